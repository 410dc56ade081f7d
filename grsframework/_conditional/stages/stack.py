"""The mixture of all candidate densities that has the highest held-out likelihood."""

from collections.abc import Sequence
from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.warp import Warp
from grsframework._conditional.laws.mixture import Mixture
from grsframework._conditional.laws.pieces import Normals
from grsframework._conditional.stages.bins import VIEWS, Bins
from grsframework._conditional.stages.experts import Forecast
from grsframework._conditional.stages.training import Training

# Starting offsets and widths for the normal mixture of an expert's standardised residuals: one
# mode, or several. The last component is for outliers that training has not seen.
_LAYOUTS = (
    ((0, 0, 0), (1, 2.5, 6)),
    ((-1, 1, 0, 0, 0, 0), (0.4, 0.4, 0.4, 1, 2.5, 6)),
)
# Imaginary rows: those that hold a component at its start, and those that give it weight.
_ANCHOR_ROWS, _SEED_ROWS = 10.0, 0.1
# The price of each component in use, and of moving all the weight off the simplest expert.
_PRICE = 4.0
_ITERATIONS = 60
# In deviations of the warped response. Under a warp, a wider component would swamp the variance.
_WIDEST = 1.5
# The fallback ignores x. Its weights, and its widths in deviations of the response:
_FALLBACK = np.array([[0.9, 0.09, 0.01], [1.0, 3.0, 10.0]])
_LEAST_FALLBACK = 1e-6


@final
@attrs.frozen(eq=False)
class Stack:
    """Weights for each expert's components, then each view of the bins, then the fallback.

    ``offsets`` and ``widths`` have shape ``(experts, components)``, in units of the row's scale.
    The last expert is the simplest, and is favoured when the rows cannot tell members apart.
    """

    weights: Floats
    offsets: Floats
    widths: Floats
    marginal: Warp
    support: tuple[float, float]

    @classmethod
    def fit(
        cls, data: Training, forecasts: Sequence[Forecast], binned: Floats
    ) -> tuple["Stack", Floats]:
        """Return the stack, and each member's held-out density: shape ``(rows, members)``."""
        y, row_weights = data.dequantised[data.checked], data.weights[data.checked]
        options = []
        for layout in _LAYOUTS:
            offsets, widths = (np.tile(np.array(v, float), (len(forecasts), 1)) for v in layout)
            members = offsets.size + len(VIEWS) + 1
            even = np.full(members, 1 / members)
            start = cls(even, offsets, widths, Warp.straight(data.dequantised), data.support)
            stack = start._improved(forecasts, binned, y, row_weights)
            densities = stack._densities(forecasts, binned, y)
            used = np.count_nonzero(stack.weights[: offsets.size] * len(y) > 5)
            cost = _PRICE * used - row_weights @ np.log(densities @ stack.weights)
            options.append((cost, stack, densities))
        return min(options, key=lambda option: option[0])[1:]

    def shares(self) -> Floats:
        """Return the total weight of each expert, of the bins, and of the fallback."""
        size, each = self.offsets.size, self.offsets.shape[1]
        return np.add.reduceat(self.weights, [*range(0, size + 1, each), len(self.weights) - 1])

    def mixture(
        self, forecasts: Sequence[Forecast], bins: Bins, probabilities: Floats, weights: Floats
    ) -> Mixture:
        """Assemble the densities, given ``weights`` of shape ``(rows, members)``."""
        normals, size = [], self.offsets.size
        for index, own in enumerate(np.split(weights[:, :size], len(forecasts), axis=1)):
            if (used := self.weights[:size].reshape(self.offsets.shape)[index] > 0).any():
                part = self._normals(index, forecasts[index], own)
                arrays = (part.weights[:, used], part.centres[:, used], part.widths[:, used])
                normals.append(Normals(part.warp, self.support, *arrays))
        bump_weights = np.zeros((len(weights), len(bins.bumps)))
        for view, own in zip(VIEWS, weights.T[size:-1], strict=True):
            if own.any():
                bump_weights += own[:, None] * bins.view(probabilities, view)
        normals.append(self._fallback(weights[:, -1:]))
        return Mixture(tuple(normals), bins.knots, bins.bumps, bump_weights)

    def _normals(self, index: int, forecast: Forecast, weights: Floats) -> Normals:
        scales = forecast.scales[:, None]
        centres = forecast.centres[:, None] + scales * self.offsets[index]
        centres = np.clip(centres, *forecast.warp(np.array(self.support)))
        widths = np.minimum(scales * self.widths[index], np.maximum(scales, _WIDEST))
        return Normals(forecast.warp, self.support, weights, centres, widths)

    def _fallback(self, weights: Floats) -> Normals:
        ones = np.ones_like(weights)
        parts = (weights * _FALLBACK[0], ones * np.zeros(3), ones * _FALLBACK[1])
        return Normals(self.marginal, self.support, *parts)

    def _densities(self, forecasts: Sequence[Forecast], binned: Floats, y: Floats) -> Floats:
        ones = np.ones((len(y), 1))
        logs = [self._normals(i, f, ones).log_terms(y[None])[0] for i, f in enumerate(forecasts)]
        fallback = self._fallback(ones).pdf(y[None])[0]
        return np.column_stack([np.exp(np.maximum(np.hstack(logs), -200)), binned, fallback])

    def _improved(
        self, forecasts: Sequence[Forecast], binned: Floats, y: Floats, row_weights: Floats
    ) -> "Stack":
        """Run expectation-maximisation from here, then drop the members that explain no row."""
        z = np.column_stack([(f.warp(y) - f.centres) / f.scales for f in forecasts])[..., None]
        stack, size = self, self.offsets.size
        discount = np.full(len(self.weights), np.exp(-_PRICE / len(y)))
        discount[size - self.offsets.shape[1] : size] = 1
        for _ in range(_ITERATIONS):
            shares = stack._densities(forecasts, binned, y) * stack.weights * discount
            shares *= (row_weights / shares.sum(axis=1))[:, None]
            counts, own = shares.sum(axis=0), shares[:, :size].reshape(len(y), *self.offsets.shape)
            total = own.sum(axis=0) + _ANCHOR_ROWS
            offsets = (np.sum(own * z, axis=0) + _ANCHOR_ROWS * self.offsets) / total
            squares = np.sum(own * (z - offsets) ** 2, axis=0) + _ANCHOR_ROWS * self.widths**2
            weights = (counts + _SEED_ROWS) / np.sum(counts + _SEED_ROWS)
            stack = attrs.evolve(
                self, weights=weights, offsets=offsets, widths=np.sqrt(squares / total)
            )
        kept = counts >= min(0.5, counts.max())
        experts = kept[:size].reshape(self.offsets.shape)
        experts[:, -1] |= experts.any(axis=1)
        weights = weights * kept
        weights[-1] += _LEAST_FALLBACK
        return attrs.evolve(stack, weights=weights / weights.sum())
