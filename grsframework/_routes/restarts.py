"""What each row does to the settings that `resolve` fits: to the start, and to ``T``."""

import copy
from typing import Any, NamedTuple

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices, Samples
from grsframework._base.blocks import progress
from grsframework._base.validation import quiet
from grsframework._protocols import capabilities as can
from grsframework._protocols.problem import ProblemLike, by_kind, call, has_measurement, overrides
from grsframework._routes.design import Design, sample
from grsframework._routes.layout import repeated, resolve
from grsframework._routes.points import Ripple
from grsframework._routes.start import Start
from grsframework._routes.weighing import MISFIT
from grsframework._tables.batch import Batch

MOST_ROWS = 5000
"""Resolving without each row takes quadratic time, and past this one row barely moves a start."""

_BASE_ROWS = 2000  # A mean of this many is within a few percent, which is enough for an error bar.
_TRIAL_ROWS = 64  # A setting that reaches L̂ or b̂ shows on any few rows.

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
    observed: Starts = {}
    for kind, size in enumerate(design.sizes):
        first = sum(design.sizes[:kind])
        observed |= {first + row: start for row, start in _without(problem, design, size).items()}
    sampled = observed if layout.paired else {}
    if layout.sampled is not None and not layout.paired:
        sampled = _without(problem, design, lengths[layout.sampled])
    return Restarts(sampled, observed) if sampled or observed else None


def _without(problem: ProblemLike, design: Design, size: int) -> Starts:
    """Leave each row out of the samples that have ``size`` rows."""
    layout, batch, starts = design.layout, design.batch, {}
    assert layout.start is not None
    trial = _Trial.of(design)
    whole = np.concatenate(trial.outcome(layout.problem))
    for row in range(size):
        others = np.delete(np.arange(size), row)
        rest = batch.take([others if len(s) == size else slice(None) for s in batch.samples])
        try:
            resolved = _again(problem, rest)
        except MISFIT:  # The other rows alone admit no fit, as when they are all equal.
            continue
        if not can.same(resolved, layout.problem) and np.array_equal(
            np.concatenate(trial.outcome(resolved)), whole
        ):
            starts[row] = attrs.evolve(layout.start, source=resolved)
    return starts


def _again(problem: ProblemLike, batch: Batch) -> ProblemLike:
    """Resolve a copy, in case it changes itself, without repeating the fit's warnings."""
    with quiet():
        return resolve(copy.copy(problem), batch)


def rescalings(problem: ProblemLike, design: Design) -> Floats:
    """Return the share by which each observation enlarges ``T``, through a fitted normaliser.

    A hazard is divided by the mean exposure, and an effect on the treated by their share. Settings
    that do anything else are taken as known, and give zeros.
    """
    batch, size = design.batch, len(design.weights)
    shares = np.zeros(size)
    if not overrides(problem, "resolve") or len(design.sizes) > 1:
        return shares
    plain, trial = attrs.evolve(batch, weights=(None,) * len(batch.samples)), _Trial.of(design)
    base = np.random.default_rng(0).permutation(repeated(design.weights))[:_BASE_ROWS]

    def outcome(rows: Indices) -> tuple[Floats, Floats]:
        chosen = plain.take([rows if len(s) == size else slice(None) for s in batch.samples])
        return trial.outcome(_again(problem, chosen))

    square, applied = outcome(base)
    other_square, other = outcome(np.append(base, base[: len(base) // 2]))
    if np.array_equal(other, applied) or not np.array_equal(other_square, square):
        return shares
    if not (
        applied.any()
        and np.allclose(other * (applied @ applied), applied * (applied @ other), atol=0)
    ):
        return shares
    for row in progress(range(size), "rows"):
        shares[row] = outcome(np.append(base, row))[1] @ applied / (applied @ applied)
    weights = design.weights / design.weights.sum()
    return np.asarray(weights * (len(base) + 1) * (shares - weights @ shares))


@attrs.frozen(eq=False)
class _Trial:
    """A function and some rows, by which to tell whether two problems act alike."""

    f: Ripple
    samples: Samples

    @classmethod
    def of(cls, design: Design) -> "_Trial":
        rows = [
            np.linspace(0, len(s) - 1, _TRIAL_ROWS).astype(np.intp) for s in design.batch.samples
        ]
        return cls(
            Ripple(design.layout.points, design.layout.shape), design.batch.take(rows).views()
        )

    def outcome(self, problem: Any) -> tuple[Floats, Floats]:
        """Return numbers that tell one ``L̂`` from another, and the operator's values."""
        try:
            parts = [part for part in sample(problem, self.samples) if part is not None]
        except MISFIT:
            parts = [np.zeros(0)]
        if has_measurement(problem):
            parts.extend(by_kind(call(problem, "measurement", self.f, *self.samples)))
        applied = np.hstack(by_kind(call(problem, "operator", self.f, *self.samples))).ravel()
        return np.concatenate([np.ravel(part) for part in parts]), applied
