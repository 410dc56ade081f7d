"""Fitted functions of encoded rows, made of the solver's estimates."""

from collections.abc import Sequence
from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, columns
from grsframework._conditional.laws.clock import Clock
from grsframework._solver.estimate import Estimate
from grsframework._tables.encoding import Column
from grsframework._tables.frames import Schema


def widened_schema(schema: Schema, count: int) -> Schema:
    """Return the schema of a table with ``count`` further columns of numbers."""
    return Schema.join(schema, Schema((Column(),) * count))


def stripped(estimate: Estimate) -> Estimate:
    """Return an estimate without what only its own summary reads, which would swell a file."""
    return attrs.evolve(estimate, selection=None, spectrum=None)


def each_stripped(estimates: Sequence[Estimate]) -> tuple[Estimate, ...]:
    return tuple(map(stripped, estimates))


@final
@attrs.frozen(eq=False)
class Average:
    """The mean of some estimates, such as those of a cross-fit: ``(rows, outputs)``."""

    estimates: tuple[Estimate, ...] = attrs.field(converter=each_stripped)

    def __call__(self, x: Floats) -> Floats:
        if not len(x):
            return np.zeros((0, self.estimates[0]._space.outputs))
        return np.asarray(np.mean([columns(estimate(x)) for estimate in self.estimates], axis=0))


@final
@attrs.frozen(eq=False)
class Inputs:
    """Joins covariates to summaries of earlier stages, held to the range that training saw."""

    low: Floats
    high: Floats
    clock: Clock | None = None

    @classmethod
    def of(cls, table: Floats, coded: Sequence[int], clock: Clock | None = None) -> "Inputs":
        """Take the range of each column but the ``coded`` ones, whose numbers are only names."""
        low, high = table.min(axis=0), table.max(axis=0)
        low[list(coded)], high[list(coded)] = -np.inf, np.inf
        return cls(low, high, clock)

    def __call__(self, x: Floats, summaries: Floats) -> Floats:
        x = x if self.clock is None else self.clock.seasons(x)
        return np.asarray(np.clip(np.hstack([x, summaries]), self.low, self.high))
