"""The fitted law of one continuous response, and a fitted regression, on encoded rows."""

from collections.abc import Sequence
from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Flags, Floats, Indices, rounded
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._conditional.laws.distributions import Distributions
from grsframework._storage.legacy.format2.bags import Bag, Gate, Inputs, as_shape
from grsframework._storage.legacy.format2.bins import Bins
from grsframework._storage.legacy.format2.coordinates import Coordinates
from grsframework._storage.legacy.format2.experts import Expert, Forecast
from grsframework._storage.legacy.format2.functions import Blend
from grsframework._storage.legacy.format2.stack import Stack

_BITS = 20  # Far finer than any noise, and far coarser than a change of units' rounding.
# Trust in the fit halves this many spreads of the rows beyond their reach, and then falls fast.
_TRUSTED, _STEEPNESS = 2.0, 6


def snapped(values: Floats) -> Floats:
    """Round standardised values, so that ties break alike in any units."""
    return rounded(values, _BITS)


def summaries(forecasts: Sequence[Forecast], stack: Stack) -> Floats:
    """Return what the weightiest expert tells the gate and the shape."""
    forecast = forecasts[int(stack.shares()[: len(forecasts)].argmax())]
    return np.column_stack([forecast.centres, forecast.trend, forecast.near.deviation])


@final
@attrs.frozen(eq=False)
class Continuous:
    """The density ``g(y) shape(G(y))`` of ``(y − origin) / unit``, where ``g`` is the stack's.

    ``reach`` is how far training rows get from one another, for the first expert. ``donors`` are
    some encoded training rows, and ``sources`` says which field each encoded column is part of.
    """

    coordinates: Coordinates
    experts: tuple[Expert, ...]
    bins: Bins
    stack: Stack
    inputs: Inputs
    gate: Gate | None
    shape: Bag | None
    reach: float
    donors: Floats
    sources: Indices
    origin: float
    unit: float
    support: tuple[float, float]
    resolution: float

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Distributions:
        """Return each row's law; ``unknown`` marks the fields, by row, that had a new gap."""
        table = snapped(self.coordinates(x))
        forecasts, probabilities = [expert(table) for expert in self.experts], self._binned(table)
        z = self.inputs(table, summaries(forecasts, self.stack))
        weights = self.stack.weights if self.gate is None else self.gate(z, self.stack.weights)
        # Nothing was validated far from the data, so there the fallback takes over.
        beyond = np.maximum(np.exp(forecasts[0].near.gap[:, None]) - self.reach, 0)
        shaped = trust = 1 / (1 + (beyond / _TRUSTED) ** _STEEPNESS)
        if unknown is not None and len(rows := np.flatnonzero(unknown.any(axis=1))):
            self._widen(forecasts, probabilities, rows, x[rows], unknown[rows][:, self.sources] > 0)
            shaped = trust * ~unknown.any(axis=1, keepdims=True)
        weights = weights * trust
        weights[:, -1:] += 1 - trust
        if self.bins.probabilities is not None:
            probabilities = self.bins.outputs(probabilities, forecasts[0])
        mixture = self.stack.mixture(forecasts, self.bins, probabilities, weights)
        if self.shape is not None:
            mixture = attrs.evolve(mixture, shape=as_shape(1 + shaped * (self.shape(z) - 1)))
        return Distributions(mixture, self.origin, self.unit, self.support, (len(x),))

    def _binned(self, table: Floats) -> Floats:
        regression = self.bins.probabilities
        return np.zeros((len(table), 0)) if regression is None else regression(table)

    def _widen(
        self,
        forecasts: list[Forecast],
        probabilities: Floats,
        rows: Indices,
        x: Floats,
        missing: Flags,
    ) -> None:
        """Give rows with gaps the mean and variance of their forecasts over the donors' values."""
        count = len(self.donors)
        for part in blocks(len(rows), 8 * self.donors.size, BLOCK_BYTES):
            filled = np.where(missing[part, None], self.donors, x[part, None])
            table, own = snapped(self.coordinates(filled.reshape(-1, x.shape[1]))), rows[part]
            probabilities[own] = (
                self._binned(table).reshape(len(own), count, probabilities.shape[1]).mean(axis=1)
            )
            for index, (expert, forecast) in enumerate(zip(self.experts, forecasts, strict=True)):
                centres, scales = np.reshape(expert(table)[1:3], (2, len(own), count))
                between = centres.var(axis=1, ddof=1) / self.stack.typical_width(index) ** 2
                forecast.centres[own] = centres.mean(axis=1)
                forecast.scales[own] = np.sqrt(np.mean(scales**2, axis=1) + between)

    def describe(self) -> list[str]:
        """Say what was chosen."""
        parts = [
            f"regression ({expert.name}), {expert.warp.describe()}, "
            f"{'varying' if expert.gains[1:].any() else 'constant'} scale"
            for expert in self.experts
        ]
        parts += ["bins of the response", "fallback that ignores x"]
        shares = sorted(zip(self.stack.shares(), parts, strict=True), reverse=True)
        return [
            f"Mixture, with {'constant' if self.gate is None else 'varying'} weights and "
            f"{'no' if self.shape is None else 'a'} correction of shape:",
            *(f"  {share:4.0%}  {part}" for share, part in shares if share >= 0.005),
        ]


@final
@attrs.frozen(eq=False)
class Regressed:
    """Maps encoded rows to the values of a regression: ``(rows, outputs)``."""

    coordinates: Coordinates
    blend: Blend

    def __call__(self, x: Floats) -> Floats:
        return self.blend(snapped(self.coordinates(x)))
