"""What the nearest training rows say about how sure a prediction is."""

from typing import NamedTuple, final

import attrs
import numpy as np
from scipy.spatial import KDTree

from grsframework._base.arrays import Floats, Indices
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._conditional.stages.training import Training
from grsframework._conditional.stages.tuning import Prior

_COUNT = 16
_TINY = 1e-3


class Neighbourhood(NamedTuple):
    """Three logarithms for each row."""

    deviation: Floats  # The kernel's predictive deviation given the nearest rows, over the noise's.
    scatter: Floats  # The distance of those rows' responses from the predicted centre.
    gap: Floats  # The distance to the nearest row.


@final
@attrs.frozen(eq=False)
class Neighbours:
    """The training rows, searched in the metric of a regression's kernel."""

    prior: Prior
    x: Floats
    target: Floats

    def __call__(self, x: Floats, centres: Floats) -> Neighbourhood:
        """Return the features of new rows, given their predicted centres."""
        return self._features(x, centres, self._nearest(x, len(self.x), _COUNT))

    def held_out(self, data: Training, centres: Floats) -> Neighbourhood:
        """Return the features of the checked rows, each without itself or, in time, its future."""
        x = data.x[data.checked]
        if data.ordered:
            count = min(_COUNT, len(data.splits[0][0]))
            parts = [self._nearest(data.x[held], len(past), count) for past, held in data.splits]
            return self._features(x, centres, np.vstack(parts))
        nearest = self._nearest(x, len(self.x), _COUNT + 1)
        itself = nearest == data.checked[:, None]
        itself[~itself.any(axis=1), -1] = True
        return self._features(x, centres, nearest[~itself].reshape(len(x), -1))

    def _nearest(self, x: Floats, among: int, count: int) -> Indices:
        # Rows come sorted by their response, so ties in distance must not go by position.
        order, metric = np.random.default_rng(0).permutation(among), self.prior.metric
        return order[KDTree(self.x[order] * metric).query(x * metric, min(count, among))[1]]

    def _features(self, x: Floats, centres: Floats, nearest: Indices) -> Neighbourhood:
        prior, count = self.prior, nearest.shape[1]
        deviation = np.empty(len(x))
        for rows in blocks(len(x), 4 * count * (count + x.shape[1]), BLOCK_BYTES):
            points = np.concatenate([self.x[nearest[rows]], x[rows, None]], axis=1)
            points -= points[:, :1].copy()
            # Distances from a matrix product are rounded, which the second term makes up for.
            covariance = np.eye(count + 1) * (1 + 1e-7 * prior.signals.sum())
            for family, h, signal in zip(
                prior.families, prior.bandwidths, prior.signals, strict=True
            ):
                products = (points / h) @ (points / h).swapaxes(1, 2)
                half = np.einsum("nii->ni", products) / 2
                s = np.abs(half[:, :, None] + half[:, None] - products)
                covariance = covariance + signal * family.profile(s)
            deviation[rows] = np.linalg.cholesky(covariance)[:, -1, -1]
        misses = np.abs(self.target[nearest] - centres[:, None])
        scatter = np.average(misses, axis=1, weights=1 / np.arange(1, count + 1))
        gap = np.linalg.norm((self.x[nearest[:, 0]] - x) * prior.metric, axis=1)
        return Neighbourhood(*np.log([deviation, scatter + _TINY, gap + _TINY]))
