"""The choice of kernel and λ for a function that is seen through a measurement.

If ``T f = y · A f``, the marginal likelihood gives both. Under the log link it is that of the
Gauss–Newton step at the present fit, and is maximised again as the fit moves.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._kernels import expression
from grsframework._kernels.learned import Learned
from grsframework._kernels.radial import Radial
from grsframework._protocols.capabilities import KernelLike
from grsframework._regularisers import Tikhonov
from grsframework._routes.design import Design
from grsframework._routes.filters import equivalent_lam, has_filter
from grsframework._routes.gauss_newton import Linearisation, System
from grsframework._routes.likelihood import ROUGH, Squares
from grsframework._routes.loss import Losses, start_loss
from grsframework._routes.space import Space
from grsframework._tuning import automatic, measured, nodes, validated
from grsframework._tuning.sample import Sample
from grsframework._tuning.selection import Trial
from grsframework._tuning.systems import systems_like
from grsframework._tuning.task import Task

_LINEARISATIONS = 4  # The most rounds of learning a kernel under the log link.
_SETTLED = 0.05  # The relative change in f, from one round to the next, that ends them.
_PATIENCE = 3  # So many values of λ in a row that do not beat the best end a path.
_WIDENINGS = (4.0, 2.0, 1.0)


class Learning(NamedTuple):
    """A finished kernel, the task with its precisions, and the λ that suits the task's filter.

    A recurrence with no filter has no such λ.
    """

    task: Task
    kernel: KernelLike
    lams: Floats | None


def learn(task: Task, kernel: KernelLike) -> Learning:
    """Fill in a kernel by marginal likelihood, for a least-squares problem."""
    design = task.shuffled_design
    if automatic.is_weighted_regression(task):
        done, ridge = _as_regression(task, kernel)
    elif task.link == "log":
        found, design = _relinearised(task, kernel)
        task, done, ridge = _finished(task, kernel, found)
    else:
        task, done, ridge = _finished(task, kernel, _evidence(task, kernel, design))
        design = task.shuffled_design
    regulariser, bound = task.settings.regulariser, design.bound(task.space(done))
    if not has_filter(regulariser, bound):
        return Learning(task, done, None)
    return Learning(task, done, np.array([equivalent_lam(regulariser, ridge, bound)]))


def _evidence(task: Task, kernel: KernelLike, design: Design) -> measured.Measured:
    share_seen = max(map(len, task.pilot.samples)) / max(task.rows)
    scale_outputs = automatic.reads_fields(kernel)
    return measured.learn(design, kernel, share_seen, scale_outputs, task.settings.seed)


def _finished(
    task: Task, stated: KernelLike, found: measured.Measured
) -> tuple[Task, KernelLike, float]:
    """Return the task with each kind's precision, the kernel as users get it, and Tikhonov's λ."""
    several_kinds = len(found.precisions) > 1
    points = task.shuffled_design.every_column()
    done, scale = validated.finished(found.kernel, stated, task, points, several_kinds)
    if isinstance(done, Learned):
        variances = found.output_variances if np.ptp(found.output_variances) else None
        precisions = found.precisions if several_kinds else None
        done = attrs.evolve(done, output_variances=variances, precisions=precisions)
        if several_kinds:
            task = attrs.evolve(task, layout=attrs.evolve(task.layout, precisions=precisions))
    return task, done, found.ridge / scale


def _relinearised(task: Task, kernel: KernelLike) -> tuple[measured.Measured, Design]:
    """Alternate learning and fitting; return what was learned, and the step that it suits."""
    steps = Linearisation(task.shuffled_design)
    h = steps.zero
    for _ in range(_LINEARISATIONS):
        step = steps.at(h)
        found = _evidence(task, kernel, step)
        own, done, ridge = _finished(task, kernel, found)
        weighted, before = Linearisation(own.shuffled_design), steps.values(h)
        system = systems_like(own, own.space(done), weighted.design)
        h = weighted.minimise(system, Tikhonov(), ridge, h, ROUGH).h
        if np.linalg.norm(steps.values(h) - before) < _SETTLED * np.linalg.norm(before):
            break
    return found, weighted.at(h)


def _as_regression(task: Task, kernel: KernelLike) -> tuple[KernelLike, float]:
    """Learn from readings ``y = a f(x)`` as from a regression of ``y / a`` with weights ``a²``."""
    rows, settings, measurement = task.shuffled, task.settings, task.shuffled_design.measurement
    assert measurement is not None, "only a measurement comes here"
    assert measurement.response is not None, "and only one that is least squares"
    (reading,), observed = measurement.readings, task.layout.observed
    entries = reading.matrix.tocoo()
    kept, factors = entries.row[entries.data != 0], entries.data[entries.data != 0]
    squares = Squares(
        reading.points[entries.col[entries.data != 0]],
        measurement.response[kept] / factors[:, None],
        measurement.weights[kept] * factors**2,
    )
    lengths = tuple(map(len, rows.orders))
    sample = Sample(
        likelihood=squares,
        fields=task.layout.fields,
        units=rows.labels[observed][kept],
        sources=sum(lengths[:observed]) + rows.orders[observed][kept],
        lengths=lengths,
        copies=rows.has_copies and not rows.grouped,
        grouped=rows.grouped,
        rank=settings.rank,
        seed=settings.seed,
        block_bytes=settings.budget,
    )
    at_hand = attrs.evolve(task, complete=True)  # So that the split is of these same rows.
    done, scale = validated.learn(at_hand, sample, kernel)[0]
    mean_square = squares.weights.sum() / measurement.weights.sum()
    share_seen = max(lengths) / max(task.rows)
    return done, float(share_seen * mean_square * sample.ridge() / scale)


def widened(
    task: Task, kernel: KernelLike, stated: Floats | None, folds: int, caution: float
) -> tuple[list[Trial], Trial]:
    """Return the trials, and the best, of a kernel that suits ``f`` as one for ``log f``.

    The logarithm of a peak is much wider than the peak, so a narrower kernel must clearly win.
    """
    tried: list[Trial] = []
    best: tuple[Trial, Losses] | None = None
    for factor in _WIDENINGS:
        trial, losses = log_trial(task, _times_as_wide(kernel, factor), stated, folds, caution)
        tried.append(trial)
        if best is not None and not _beats(losses, best[1], caution):
            break
        best = trial, losses
    assert best is not None, "the first trial has nothing to beat"
    return tried, best[0]


def _times_as_wide(kernel: KernelLike, factor: float) -> KernelLike:
    if isinstance(kernel, Radial):
        return kernel.with_bandwidth(factor * np.asarray(kernel.bandwidth))
    return expression.rebuilt(kernel, partial(_times_as_wide, factor=factor))


def _beats(losses: Losses, others: Losses, caution: float) -> bool:
    change = losses - others
    return bool(change.mean()[0] + caution * change.standard_error()[0] < 0)


def log_trial(
    task: Task, kernel: KernelLike, stated: Floats | None, folds: int, caution: float
) -> tuple[Trial, Losses]:
    """Score a finished kernel under the log link, by the Gauss–Newton fits of each fold.

    A measurement hides spikes from the loss, so a later λ must clearly beat the best so far. If no
    values are ``stated``, λ is lowered only for as long as that may happen.
    """
    space, folds = task.space(kernel), nodes.fold_count(task.layout, task.shuffled, folds)
    lams = validated.likelihood_lams(task, space) if stated is None else stated
    system = systems_like(task, space, task.shuffled_design)
    paths = [_held_out_path(task, space, system, lams, index, folds) for index in range(folds)]
    found: list[Losses] = []
    best = 0
    for index, of_folds in enumerate(zip(*paths, strict=True)):
        losses, settled = zip(*of_folds, strict=True)
        found.append(Losses.pooled(losses))
        if all(settled) and _beats(found[index], found[best], caution):
            best = index
        if stated is None and (not all(settled) or 0 < best <= index - _PATIENCE):
            break
    pooled = Losses.joined(found)
    means, errors = pooled.mean() + start_loss(task.shuffled_design), pooled.standard_error()
    return Trial(kernel, f"{folds}-fold", lams[: len(found)], means, errors, best), found[best]


def _held_out_path(
    task: Task,
    space: Space,
    system: Callable[[Design], System],
    lams: Floats,
    index: int,
    folds: int,
) -> Iterator[tuple[Losses, bool]]:
    """Yield one fold's losses for each λ, and whether its steps settled."""
    steps, test = (
        Linearisation(nodes.fold_design(task.layout, task.shuffled, index, folds, held_out))
        for held_out in (False, True)
    )
    h = steps.zero
    for lam in lams.tolist():
        path, h, settled = steps.minimise(system, task.settings.regulariser, lam, h, ROUGH)
        yield test.losses(test.h_of(space, path.terms)), settled
