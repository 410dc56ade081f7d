"""The last solve of a regression whose rows are not all in memory.

Each regression keeps the bandwidths and weights that it learned on the pilot. Its trees are grown
again on draws from all the rows, and it is solved on every row, with λ divided by their growth.

Later stages need held-out values of a centre, and leaving rows out would double its passes. So its
solve has a second output, in which each held-out row's response is replaced by the pilot's held-out
prediction of it. At those rows, that output has not seen their responses.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np

from grsframework._base.arrays import Floats, columns
from grsframework._base.stacking import stacking_weights
from grsframework._base.warp import Warp
from grsframework._base.watching import progress, stage
from grsframework._conditional.laws.fitted import Average
from grsframework._conditional.stages.centres import Stacked
from grsframework._conditional.stages.rows import Rows, Split, checked_rows
from grsframework._conditional.stages.training import Training
from grsframework._kernels import Trees, expression
from grsframework._problems import Regression
from grsframework._solver.estimate import Estimate
from grsframework._solver.solver import GRSSolver
from grsframework._tables.batch import Batch
from grsframework._tables.sources import LazyNamed


class Targets(NamedTuple):
    """The rows of a regression."""

    x: Floats
    y: Floats
    weights: Floats


class Resolved(NamedTuple):
    """Regressions on every row and, if the checked rows can judge them, their held-out values."""

    members: tuple[Average, ...]
    held_out: Floats | None


@stage("every row")
def solve_again(
    rows: Rows,
    splits: Sequence[Split],
    members: Sequence[Average],
    pilot: Targets,
    predicted: Floats,
    of_batch: Callable[[Batch], Targets],
    seed: int,
) -> Resolved:
    """Fit the ``pilot`` and the targets ``of_batch`` of the stream, under each member's kernels.

    ``predicted`` has the pilot's held-out predictions of the checked rows.
    """
    assert rows.stream is not None, "rows in memory have been solved for already"
    checked, width = checked_rows(splits), rows.x.shape[1]
    used = splits[-len(members[0].estimates) :]  # In time, only the last split's fit is kept.
    first = _table(len(used), pilot)
    for column, split in enumerate(used, width + 2):
        first[split.held, column] = predicted[np.searchsorted(checked, split.held)]
    first[checked, -1] = 0
    start = float(np.average(pilot.y, weights=pilot.weights))

    solver = attrs.evolve(
        rows.solver(rows.kernel, seed), problem=Regression(mean=start), start=start
    )

    def solve(table: Any, estimate: Estimate, place: int) -> Estimate:
        x: Any = LazyNamed(table[:, :width], rows.schema)
        both, lam = table[:, [width + 1, width + 2 + place]], estimate.lam * len(first) / len(table)
        grown = _regrown(solver, estimate, x, table[:, width + 1], table[:, -1], lam)
        return grown.fit(x, both, lam=lam, sample_weight=table[:, width])

    with rows.stream.table(partial(_of_batch, len(used), of_batch), first) as table:
        fits = [
            [solve(table, estimate, place) for place, estimate in enumerate(member.estimates)]
            for member in progress(members, "kernels")
        ]
    solved = tuple(Average([fit._first_output() for fit in own]) for own in fits)

    # If the stream has the checked rows' future, or their groups, they cannot judge a fit to it.
    if rows.ordered or (rows.groups is not None and rows.stream.draw.places is not None):
        return Resolved(solved, None)
    held_out = np.empty((len(members), len(rows.x)))
    for values, own in zip(held_out, fits, strict=True):
        for fit, split in zip(own, splits, strict=True):
            values[split.held] = fit(rows.x[split.held])[:, 1]
    return Resolved(solved, held_out[:, checked])


@stage("every row")
def refitted(
    rows: Rows, solver: GRSSolver, fit: Average, y: Floats, of_batch: Callable[[Batch], Targets]
) -> tuple[Average, Floats]:
    """Solve a ``fit`` of the pilot's ``y`` again on every row, where no later stage reads it.

    Returns also the mean of the target over those rows.
    """
    assert rows.stream is not None, "rows in memory have been solved for already"
    pilot, width = np.column_stack(Targets(rows.x, y, rows.weights)), rows.x.shape[1]
    with rows.stream.table(partial(_side_by_side, of_batch), pilot) as table:
        x: Any = LazyNamed(table[:, :width], rows.schema)
        target, weights, estimate = table[:, width:-1], table[:, -1], fit.estimates[-1]
        mean = np.asarray((weights[:, None] * target).sum(axis=0) / weights.sum())
        target = target[:, 0] if y.ndim == 1 else target
        lam = estimate.lam * len(pilot) / len(table)
        solver = _regrown(solver, estimate, x, target, weights, lam)
        return Average((solver.fit(x, target, lam=lam, sample_weight=weights),)), mean


def _side_by_side(of_batch: Callable[[Batch], Targets], batch: Batch) -> Floats:
    return np.column_stack(of_batch(batch))


def _regrown(
    solver: GRSSolver, estimate: Estimate, x: Any, y: Any, weights: Any, lam: float
) -> GRSSolver:
    """Return the solver with an estimate's kernel, and with any trees of it grown on these rows."""
    kernel = estimate.kernel
    if any(isinstance(part, Trees) for part in expression.parts(kernel)):
        kernel = solver._regrown(kernel, x, y, lam=lam, sample_weight=weights)
    return attrs.evolve(solver, kernel=kernel)


def _table(splits: int, targets: Targets) -> Floats:
    """Put side by side ``x``, the weights, the response, and a copy of that for each split.

    Last come the weights again, for growing trees, which must not see the checked rows.
    """
    responses = [targets.y] * (1 + splits)
    return np.column_stack([targets.x, targets.weights, *responses, targets.weights])


def _of_batch(splits: int, of_batch: Callable[[Batch], Targets], batch: Batch) -> Floats:
    return _table(splits, of_batch(batch))


@attrs.frozen(eq=False)
class _Warped:
    """Makes the targets of a centre, weighted down by its errors if it is a robust one.

    They are held within ``limits``, since the pilot cannot ask for a robust fit on account of an
    outlier that it has not seen.
    """

    origin: float
    unit: float
    warp: Warp
    limits: tuple[float, float]
    centre: Stacked

    def of_batch(self, batch: Batch) -> Targets:
        x, ends, weights = batch.samples[0], columns(batch.samples[1]), np.asarray(batch.weights[0])
        exact = ends[:, 0] == ends[:, -1]  # Censored rows may be too rare to be in the pilot.
        return self.of_rows(x[exact], (ends[exact, 0] - self.origin) / self.unit, weights[exact])

    def of_rows(self, x: Floats, standard: Floats, weights: Floats) -> Targets:
        target = np.clip(self.warp(standard), *self.limits)
        if (width := self.centre.cauchy_width) is not None:
            centres = self.centre.weights @ [member(x)[:, 0] for member in self.centre.members]
            weights = weights / (1 + ((target - centres) / width) ** 2)
        return Targets(x, target, weights)


def on_every_row(data: Training, warp: Warp, centre: Stacked) -> Stacked:
    """Return the stack with its members solved again on every row, and weighted anew."""
    rows, target = data.rows, warp(data.y)
    if rows.stream is None:
        return centre
    limits = (target.min() - np.ptp(target), target.max() + np.ptp(target))
    warped = _Warped(data.origin, data.unit, warp, limits, centre)
    pilot, predicted = warped.of_rows(rows.x, data.y, rows.weights), centre.blended[:, 0]
    # Local cells hold no more rows than the pilot has, so they stay as they are.
    whole = {i: member for i, member in enumerate(centre.members) if isinstance(member, Average)}
    if not whole:
        return centre
    solved = solve_again(
        rows, data.splits, list(whole.values()), pilot, predicted, warped.of_batch, data.seed
    )
    replaced = dict(zip(whole, solved.members, strict=True))
    members = tuple(replaced.get(i, member) for i, member in enumerate(centre.members))
    if solved.held_out is None:
        return centre._replace(members=members)
    held_out = centre.held_out[..., 0].copy()
    held_out[list(whole)] = solved.held_out
    errors = held_out - target[data.checked]
    weights = stacking_weights(errors[..., None], rows.weights[data.checked])
    kept = np.flatnonzero(weights)
    return centre._replace(
        names=tuple(centre.names[i] for i in kept),
        members=tuple(members[i] for i in kept),
        weights=weights[kept],
        held_out=held_out[kept, :, None],
    )
