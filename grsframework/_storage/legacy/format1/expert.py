"""The regressions of a format 1 conditional model."""

from collections.abc import Sequence
from typing import NamedTuple, final

import attrs
import numpy as np
from scipy.spatial import KDTree

from grsframework._base.arrays import Floats, Indices
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._base.warp import Warp
from grsframework._kernels.radial import Radial
from grsframework._solver.estimate import Estimate

_NEIGHBOURS = 16
_LEAST_DISTANCE = 1e-3  # Keeps logarithms finite.
_JITTER = 1e-7  # Makes up for the rounding of distances that come from a matrix product.
_WIDEST_SCALE = 5.0  # In deviations of the warped response.


@final
@attrs.frozen(eq=False)
class Cells:
    """One estimate for the points nearest to each centre. Its last output served only the fit."""

    metric: Floats
    centres: Floats
    estimates: tuple[Estimate, ...]
    mean: Floats

    def __call__(self, x: Floats) -> Floats:
        owner = KDTree(self.centres).query(x * self.metric)[1]
        values = np.empty((len(x), len(self.mean)))
        for cell in np.unique(owner):
            values[owner == cell] = self.estimates[cell](x[owner == cell])[:, :-1]
        return np.asarray(values + self.mean)


def average(members: Sequence[Cells | Estimate], x: Floats) -> Floats:
    """Return the mean of several regressions: ``(rows, outputs)``."""
    return np.asarray(np.mean([member(x).reshape(len(x), -1) for member in members], axis=0))


def joined(inputs: Floats, *columns: Floats) -> Floats:
    """Stack columns, and clip and scale them by the lows, highs and units in ``inputs``."""
    low, high, units = inputs
    return np.asarray(np.clip(np.column_stack(columns), low, high) / units)


class Forecast(NamedTuple):
    """What an expert says of each row. The last three are logarithms."""

    centres: Floats
    scales: Floats
    trend: Floats
    deviation: Floats
    gap: Floats


@final
@attrs.frozen(eq=False)
class Expert:
    """A regression for the centre, and ``log scale = gains · [1, scale(inputs), scatter]``.

    ``x`` and ``target`` are the training rows, in the order that settles ties in distance.
    """

    name: str
    warp: Warp
    committee: tuple[Cells, ...]
    families: tuple[Radial, ...]
    bandwidths: Floats
    signals: Floats
    x: Floats
    target: Floats
    inputs: Floats
    scale: tuple[Estimate, ...]
    gains: Floats
    loneliest: float

    def __call__(self, x: Floats) -> Forecast:
        centres, count = average(self.committee, x)[:, 0], min(_NEIGHBOURS, len(self.x))
        metric = np.sqrt(np.average(self.bandwidths**-2, axis=0, weights=np.sqrt(self.signals)))
        nearest = np.asarray(KDTree(self.x * metric).query(x * metric, count)[1])
        misses = np.abs(self.target[nearest] - centres[:, None])
        scatter = np.average(misses, axis=1, weights=1 / np.arange(1, count + 1))
        gap = np.linalg.norm((self.x[nearest[:, 0]] - x) * metric, axis=1)
        scatter, gap = np.log([scatter + _LEAST_DISTANCE, gap + _LEAST_DISTANCE])
        deviation = np.log(self._deviation(x, nearest))
        trend = average(self.scale, joined(self.inputs, x, centres, deviation, gap))[:, 0]
        scales = np.exp(np.column_stack([np.ones(len(x)), trend, scatter]) @ self.gains)
        growth = np.exp(np.maximum(deviation - self.loneliest, 0))
        scales = np.minimum(scales * growth, np.maximum(scales, _WIDEST_SCALE))
        return Forecast(centres, scales, self.gains[1] * trend, deviation, gap)

    def _deviation(self, x: Floats, nearest: Indices) -> Floats:
        """Return the kernel's predictive deviation given the nearest rows, over the noise's."""
        count, deviation = nearest.shape[1], np.empty(len(x))
        for rows in blocks(len(x), 4 * count * (count + x.shape[1]), BLOCK_BYTES):
            points = np.concatenate([self.x[nearest[rows]], x[rows, None]], axis=1)
            points -= points[:, :1].copy()
            covariance = np.eye(count + 1) * (1 + _JITTER * self.signals.sum())
            for family, h, signal in zip(self.families, self.bandwidths, self.signals, strict=True):
                products = (points / h) @ (points / h).swapaxes(1, 2)
                half = np.einsum("nii->ni", products) / 2
                squares = np.abs(half[:, :, None] + half[:, None] - products)
                covariance = covariance + signal * family.profile(squares)
            deviation[rows] = np.linalg.cholesky(covariance)[:, -1, -1]
        return deviation
