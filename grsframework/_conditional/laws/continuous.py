"""The fitted law of one continuous response, on encoded rows."""

from collections.abc import Sequence
from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Flags, Floats, Indices
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._conditional.laws.bins import Bins
from grsframework._conditional.laws.distributions import Distributions
from grsframework._conditional.laws.experts import Expert, Forecast
from grsframework._conditional.laws.fitted import Inputs
from grsframework._conditional.laws.refinements import Gate, Shape
from grsframework._conditional.laws.stack import Stack
from grsframework._protocols.columns import Field
from grsframework._tables.frames import Schema


def later_inputs(forecasts: Sequence[Forecast]) -> Floats:
    """Return what the bins, the gate and the shape are told besides ``x``."""
    return np.column_stack([forecasts[0].centres, np.log(forecasts[0].scales)])


def unseen_levels(field: Field, x: Floats) -> Flags:
    """Tell which rows have a level of this column that fitting did not see."""
    own = x[:, field.columns]
    if field.kind == "codes":
        return np.asarray(own[:, 0] < 0)
    return np.asarray(~own.any(axis=1) & (field.kind == "indicators"))


@final
@attrs.frozen(eq=False)
class Continuous:
    """The density ``g(y) shape(G(y))`` of ``(y − origin) / unit``, where ``g`` is the stack's.

    ``donors`` are some encoded training rows, whose values stand for those that a row lacks: a gap
    where fitting had none, or a new level of one of the ``novel`` columns. In the other columns of
    categories, held-out rows had new levels often enough for the scale to have learned of them.

    Trust in the fit halves once a row is ``trusted`` further from the training rows than they get
    from one another (``reach``), and then falls with the power ``steepness``.
    """

    schema: Schema
    experts: tuple[Expert, ...]
    bins: Bins
    stack: Stack
    inputs: Inputs
    gate: Gate | None
    shape: Shape | None
    donors: Floats
    novel: Indices
    reach: float
    origin: float
    unit: float
    support: tuple[float, float]
    resolution: float
    trusted: float = 2.0
    steepness: float = 6.0

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Distributions:
        """Return each row's law; ``unknown`` marks the fields, by row, that had a new gap."""
        forecasts = [expert(x) for expert in self.experts]
        z = self.inputs(x, later_inputs(forecasts))
        probabilities = self._binned(z)
        weights = self.stack.weights if self.gate is None else self.gate(z, self.stack.weights)

        # Nothing was validated far from the data, so there the fallback takes over.
        beyond = np.maximum(np.exp(forecasts[0].gaps[:, None]) - self.reach, 0)
        trust = 1 / (1 + (beyond / self.trusted) ** self.steepness)
        weights = weights * trust
        weights[:, -1:] += 1 - trust

        lacking = self._lacking(x, unknown)
        if len(rows := np.flatnonzero(lacking.any(axis=1))):
            self._widen(
                forecasts, probabilities, rows, x[rows], lacking[rows][:, self.schema.sources]
            )
        if self.bins.probabilities is not None:
            probabilities = self.bins.outputs(probabilities, forecasts[0])
        mixture = self.stack.mixture(forecasts, self.bins, probabilities, weights)
        if self.shape is not None:
            shape = self.shape(z, trust * ~lacking.any(axis=1, keepdims=True))
            mixture = attrs.evolve(mixture, shape=shape)
        return Distributions(mixture, self.origin, self.unit, self.support, (len(x),))

    def _lacking(self, x: Floats, unknown: Floats | None) -> Flags:
        fields = self.schema.fields
        lacking = np.zeros((len(x), len(fields)), bool) if unknown is None else unknown > 0
        for place in self.novel:
            lacking[:, place] |= unseen_levels(fields[place], x)
        return lacking

    def _binned(self, z: Floats) -> Floats:
        regression = self.bins.probabilities
        return np.zeros((len(z), 0)) if regression is None else regression(z)

    def _widen(
        self,
        forecasts: list[Forecast],
        probabilities: Floats,
        rows: Indices,
        x: Floats,
        lacking: Flags,
    ) -> None:
        """Give rows the mean and variance of their forecasts over the donors' values."""
        count = len(self.donors)
        for part in blocks(len(rows), 8 * self.donors.size, BLOCK_BYTES):
            filled = np.where(lacking[part, None], self.donors, x[part, None]).reshape(
                -1, x.shape[1]
            )
            own, each = rows[part], [expert(filled) for expert in self.experts]
            binned = self._binned(self.inputs(filled, later_inputs(each)))
            probabilities[own] = binned.reshape(len(own), count, binned.shape[1]).mean(axis=1)
            for index, (forecast, donated) in enumerate(zip(forecasts, each, strict=True)):
                centres, scales = np.reshape(
                    [donated.centres, donated.scales], (2, len(own), count)
                )
                between = centres.var(axis=1, ddof=1) / self.stack.typical_width(index) ** 2
                forecast.centres[own] = centres.mean(axis=1)
                forecast.scales[own] = np.sqrt(np.mean(scales**2, axis=1) + between)

    def describe(self) -> list[str]:
        """Say what was chosen."""
        parts = [f"regression ({e.name}), {e.warp.describe()}" for e in self.experts]
        parts += ["bins of the response", "fallback that ignores x"]
        shares = sorted(zip(self.stack.shares(), parts, strict=True), reverse=True)
        return [
            f"Mixture, with {'constant' if self.gate is None else 'varying'} weights and "
            f"{'no' if self.shape is None else 'a'} correction of shape:",
            *(f"  {share:4.0%}  {part}" for share, part in shares if share >= 0.005),
        ]
