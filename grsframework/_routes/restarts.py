"""The natural start without each row, which exact leave-one-out needs if `resolve` fits it."""

import copy
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats, Samples, columns
from grsframework._protocols import capabilities as can
from grsframework._protocols.problem import Axis, ProblemLike, has_measurement, overrides
from grsframework._routes.design import Design, sample
from grsframework._routes.layout import resolve
from grsframework._routes.points import Points
from grsframework._routes.start import Start
from grsframework._routes.weighing import MISFIT

MOST_ROWS = 5000
"""Resolving without each row takes quadratic time, and past this one row barely moves a start."""

_TRIAL_ROWS = 16  # A setting that reaches L̂ or b̂ shows on any few rows.

Starts = dict[int, Start]


class Restarts(NamedTuple):
    """The start without each row of ``L̂`` and without each observation, where it differs."""

    sampled: Starts
    observed: Starts


def restarts(problem: ProblemLike, design: Design) -> Restarts | None:
    """Resolve the user's ``problem`` without each row in turn; None if no start moves.

    A row keeps the common start if the settings that it moves also reach ``L̂`` or ``b̂``, as a
    reference does: no update of the one decomposition gives that fit.
    """
    layout, lengths = design.layout, list(map(len, design.batch.samples))
    fitted = layout.start is not None and layout.start.source is layout.problem
    if not (fitted and overrides(problem, "resolve")) or max(lengths) > MOST_ROWS:
        return None
    if layout.sampled is None and not layout.fixed:
        return None
    observed = _without(problem, design, lengths[layout.observed])
    sampled = observed if layout.paired else {}
    if layout.sampled is not None and not layout.paired:
        sampled = _without(problem, design, lengths[layout.sampled])
    return Restarts(sampled, observed) if sampled or observed else None


def _without(problem: ProblemLike, design: Design, size: int) -> Starts:
    """Leave each row out of the samples that have ``size`` rows."""
    layout, batch, starts = design.layout, design.batch, {}
    assert layout.start is not None
    few = batch.take(
        [np.linspace(0, len(s) - 1, _TRIAL_ROWS).astype(np.intp) for s in batch.samples]
    )
    trial = _Trial(layout.points, layout.shape, few.views())
    whole = trial.outcome(layout.problem)
    for row in range(size):
        others = np.delete(np.arange(size), row)
        rest = batch.take([others if len(s) == size else slice(None) for s in batch.samples])
        try:
            resolved = resolve(copy.copy(problem), rest)
        except MISFIT:  # The other rows alone admit no fit, as when they are all equal.
            continue
        if not can.same(resolved, layout.problem) and np.array_equal(
            trial.outcome(resolved), whole
        ):
            starts[row] = attrs.evolve(layout.start, source=resolved)
    return starts


@attrs.frozen(eq=False)
class _Trial:
    """One arbitrary function, by which to tell whether two problems act alike on some rows."""

    points: Points
    shape: tuple[int, ...]
    samples: Samples

    def outcome(self, problem: ProblemLike) -> Floats:
        try:
            parts = [part for part in sample(problem, self.samples) if part is not None]
        except MISFIT:
            parts = []
        parts.append(problem.operator(self, *self.samples))
        if has_measurement(problem):
            parts.append(problem.measurement(self, *self.samples))  # type: ignore[attr-defined]
        return np.concatenate([np.ravel(part) for part in parts])

    def __call__(self, points: ArrayLike, /) -> Floats:
        return self.derivative(points, ())

    def derivative(self, points: ArrayLike, axis: Axis) -> Floats:
        phases = np.arange(np.prod(self.shape, dtype=int)).reshape(1, *self.shape, 1)
        turn = sum(1 + entry for entry in self.points.axes(axis))
        return np.asarray(np.cos(columns(points).sum(axis=1) + phases + turn))
