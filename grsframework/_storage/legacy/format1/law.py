"""The law of a format 1 conditional model, which can predict and cannot be fitted."""

from typing import final

import attrs
import numpy as np
from scipy import ndimage

from grsframework._base.arrays import Floats, Indices
from grsframework._base.warp import Warp
from grsframework._conditional.laws.distributions import Distributions
from grsframework._conditional.laws.mixture import Mixture
from grsframework._conditional.laws.pieces import Normals, Polyline
from grsframework._solver.estimate import Estimate
from grsframework._storage.legacy.format1.expert import Cells, Expert, Forecast, average, joined

EVEN_BINS = 32
MERGES = (1, 2, 4, 8)
_BLURS = ((1, 0.01), (1, 2), (1, 5), (2, 0.7), (4, 0.5), (8, 0.4), (0, 1), (0, 2.5), (0, 5))
VIEWS = tuple((merge, blur, power) for merge, blur in _BLURS for power in (1, 2))
"""How many bins of equal count to merge (0 takes those of equal width), a blur and a power."""

_FARTHEST, _GRAIN = 1e6, 2**20  # Covariates are clipped, and rounded so that ties break alike.
_LEVELS = np.linspace(0, 1, 41)  # Where the correction of shape is read.
_LEAST_WEIGHT, _LEAST_DENSITY, _LEAST_SHARE = 0.1, 0.2, 1e-9
_WIDEST_COMPONENT = 1.5
_FALLBACK_WEIGHTS, _FALLBACK_WIDTHS = np.array([[0.9, 0.09, 0.01], [1.0, 3.0, 10.0]])
_LEAST_LISTED = 0.005  # A smaller share would print as 0%.


@final
@attrs.frozen(eq=False)
class Law:
    """A mixture of each expert's normals, each view of the bins and a fallback, in that order.

    ``gate`` varies the weights of the members ``gated``, and ``shape`` corrects the mixture's
    shape; either may be empty. ``limits`` is the support on the standardised axis.
    """

    columns: Indices
    centres: Floats
    units: Floats
    skewed: tuple[int, ...]
    warps: tuple[Warp, ...]
    experts: tuple[Expert, ...]
    bins: tuple[Cells, ...]
    knots: Floats
    bumps: Floats
    weights: Floats
    offsets: Floats
    widths: Floats
    marginal: Warp
    limits: tuple[float, float]
    inputs: Floats
    gate: tuple[Estimate, ...]
    gated: Indices
    gain: float
    shape: tuple[Estimate, ...]
    reach: float
    radius: float
    origin: float
    unit: float
    support: tuple[float, float]

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Distributions:
        """Return each row's law. These models know nothing of gaps, so ``unknown`` is unused."""
        x = self._covariates(x)
        forecasts = [expert(x) for expert in self.experts]
        main = forecasts[int(self._shares()[: len(forecasts)].argmax())]
        z = joined(self.inputs, x, main.centres, main.trend, main.deviation)
        # Far from the data the fallback takes over.
        beyond = np.maximum(np.exp(forecasts[0].gap[:, None]) - self.reach, 0) / self.radius
        trust = 1 / (1 + (beyond / 2) ** 6)
        weights = self._weights(z) * trust
        weights[:, -1:] += 1 - trust
        shape = None
        if self.shape:
            heights = np.mean([estimate.grid(z, _LEVELS) for estimate in self.shape], axis=0)
            heights = np.maximum(1 + trust * (heights - 1), _LEAST_DENSITY)
            shape = Polyline.normalised(_LEVELS, heights)
        bumps = self._bump_weights(average(self.bins, x), weights[:, self.offsets.size : -1])
        mixture = Mixture(self._normals(forecasts, weights), self.knots, self.bumps, bumps, shape)
        return Distributions(
            mixture, self.origin, self.unit, self.support, (len(x),), thorough=True
        )

    def describe(self) -> list[str]:
        """Say what was chosen."""
        parts = [
            f"{expert.name} regression, {expert.warp.describe()}, "
            f"{'varying' if expert.gains[1:].any() else 'constant'} scale"
            for expert in self.experts
        ]
        parts += ["bins of the response", "fallback that ignores x"]
        shares = sorted(zip(self._shares(), parts, strict=True), reverse=True)
        return [
            f"Mixture, with {'varying' if self.gate else 'constant'} weights and "
            f"{'a' if self.shape else 'no'} correction of shape:",
            *(f"  {share:4.0%}  {part}" for share, part in shares if share >= _LEAST_LISTED),
        ]

    def _covariates(self, x: Floats) -> Floats:
        if not len(self.columns):
            return np.zeros((len(x), 1))
        table = (x[:, self.columns] - self.centres) / self.units
        copies = [warp(table[:, j]) for j, warp in zip(self.skewed, self.warps, strict=True)]
        table = np.clip(np.column_stack([table, *copies]), -_FARTHEST, _FARTHEST)
        return np.asarray(np.round(table * _GRAIN) / _GRAIN)

    def _shares(self) -> Floats:
        """Return the total weight of each expert, of the bins, and of the fallback."""
        starts = range(0, self.offsets.size + 1, self.offsets.shape[1])
        return np.add.reduceat(self.weights, [*starts, len(self.weights) - 1])

    def _weights(self, z: Floats) -> Floats:
        if not self.gate:
            return self.weights
        each, base = np.tile(self.weights, (len(z), 1)), self.weights[self.gated]
        moved = base + self.gain * average(self.gate, z) * np.sqrt(base)
        each[:, self.gated] = np.maximum(moved, _LEAST_WEIGHT * base)
        return np.asarray(each / each.sum(axis=1, keepdims=True))

    def _normals(self, forecasts: list[Forecast], weights: Floats) -> tuple[Normals, ...]:
        parts, count = [], self.offsets.shape[1]
        for index, (expert, forecast) in enumerate(zip(self.experts, forecasts, strict=True)):
            own = slice(index * count, (index + 1) * count)
            if (used := self.weights[own] > 0).any():
                scales, warp = forecast.scales[:, None], expert.warp
                centres = forecast.centres[:, None] + scales * self.offsets[index, used]
                centres = np.clip(centres, *warp(np.array(self.limits)))
                widest = np.maximum(scales, _WIDEST_COMPONENT)
                widths = np.minimum(scales * self.widths[index, used], widest)
                parts.append(Normals(warp, self.limits, weights[:, own][:, used], centres, widths))
        rest = weights[:, -1:] * _FALLBACK_WEIGHTS
        widths = np.tile(_FALLBACK_WIDTHS, (len(rest), 1))
        return *parts, Normals(self.marginal, self.limits, rest, np.zeros_like(rest), widths)

    def _bump_weights(self, probabilities: Floats, weights: Floats) -> Floats:
        total = np.zeros((len(weights), len(self.bumps)))
        for (merge, blur, power), weight in zip(VIEWS, weights.T, strict=True):
            if not weight.any():
                continue
            own, first = probabilities[:, :EVEN_BINS], 0
            if merge:
                own = probabilities[:, EVEN_BINS:]
                first = EVEN_BINS + sum(own.shape[1] // m for m in MERGES if m < merge)
                own = own.reshape(len(own), -1, merge).sum(axis=2)
            shares = (np.maximum(ndimage.gaussian_filter1d(own, blur), 0) + _LEAST_SHARE) ** power
            shares /= shares.sum(axis=1, keepdims=True)
            total[:, first : first + own.shape[1]] += weight[:, None] * shares
        return total
