"""The mixture of the experts' normals, the views of the bins and a fallback."""

from collections.abc import Sequence
from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.warp import Warp
from grsframework._conditional.laws.bins import Bins
from grsframework._conditional.laws.experts import Forecast
from grsframework._conditional.laws.mixture import Mixture
from grsframework._conditional.laws.pieces import Normals

# A body, and tails that keep outliers possible. Stored laws that ignore x imply these numbers.
_VAGUE_SHARES, _VAGUE_WIDTHS = (0.9, 0.09, 0.01), (1.0, 3.0, 10.0)


def vague(
    axis: Warp,
    support: tuple[float, float],
    weights: Floats,
    shares: tuple[float, ...] = _VAGUE_SHARES,
    widths: tuple[float, ...] = _VAGUE_WIDTHS,
) -> Normals:
    """Return normals about the middle of the axis, with a column of total weights."""
    ones = np.ones((len(weights), len(shares)))
    return Normals(axis, support, weights * shares, 0 * ones, ones * widths)


@final
@attrs.frozen(eq=False)
class Stack:
    """Weights for each expert's components, then each view of the bins, then the fallback.

    ``offsets`` and ``widths`` have shape ``(experts, components)``, in units of the row's scale.
    ``widest`` caps a component, in deviations of the warped response: under a warp, a wider one
    would swamp the variance. The fallback ignores ``x``, and its widths are in the same units.
    """

    weights: Floats
    offsets: Floats
    widths: Floats
    marginal: Warp
    support: tuple[float, float]
    widest: float = 1.5
    fallback_shares: tuple[float, ...] = _VAGUE_SHARES
    fallback_widths: tuple[float, ...] = _VAGUE_WIDTHS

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
                part = self.normals(index, forecasts[index], own)
                arrays = (part.weights[:, used], part.centres[:, used], part.widths[:, used])
                normals.append(Normals(part.warp, self.support, *arrays))
        bump_weights = np.zeros((len(weights), len(bins.bumps)))
        for index, own in enumerate(weights.T[size:-1]):
            if own.any():
                bumps, shares = bins.view(probabilities, index)
                bump_weights[:, bumps] += own[:, None] * shares
        normals.append(self.fallback(weights[:, -1:]))
        return Mixture(tuple(normals), bins.knots, bins.bumps, bump_weights)

    def normals(self, index: int, forecast: Forecast, weights: Floats) -> Normals:
        """Return one expert's components."""
        scales = forecast.scales[:, None]
        centres = forecast.centres[:, None] + scales * self.offsets[index]
        centres = np.clip(centres, *forecast.warp(np.array(self.support)))
        widths = np.minimum(scales * self.widths[index], np.maximum(scales, self.widest))
        return Normals(forecast.warp, self.support, weights, centres, widths)

    def fallback(self, weights: Floats) -> Normals:
        """Return the components that ignore ``x``."""
        return vague(
            self.marginal, self.support, weights, self.fallback_shares, self.fallback_widths
        )

    def typical_width(self, index: int) -> float:
        """Return about the deviation of an expert's mixture, in its scale, tails aside."""
        weights = self.weights[: self.offsets.size].reshape(self.offsets.shape)[index] + 1e-12
        return float(
            np.exp(np.average(np.log(np.hypot(self.widths, self.offsets)[index]), weights=weights))
        )
