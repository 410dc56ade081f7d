"""A kernel and λ for a regression or a likelihood: members learned on splits, then validated."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from grsframework._base import budget
from grsframework._base.arrays import Floats
from grsframework._base.blocks import progress
from grsframework._kernels import expression
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.kernel import Scaled
from grsframework._routes.filters import equivalent_lam, has_filter
from grsframework._routes.likelihood import ROUGH, Squares, minimise
from grsframework._routes.loss import Losses, start_loss
from grsframework._routes.rows import Rows, Solution
from grsframework._routes.space import Space
from grsframework._tuning import automatic
from grsframework._tuning.effective import effective_bandwidth
from grsframework._tuning.least_squares import Learner, member_weights
from grsframework._tuning.regrowing import regrown
from grsframework._tuning.sample import Sample, Split
from grsframework._tuning.selection import Trial
from grsframework._tuning.systems import Solved, described, ridge_of
from grsframework._tuning.task import Task
from grsframework._tuning.trials import default_lams

_MULTIPLES = np.array([9.0, 3.0, 1.0, 1 / 3])
"""Of the λ that the marginal likelihood gives, which held-out rows may overrule."""

_OWN = 2  # Where that λ itself is among them.
_TYPICAL_ROWS = 128
_LEAST_RIDGE = 1e-2  # Times the rows. The prior then gives log f a deviation of 20.


class Tuned(NamedTuple):
    """A finished kernel, and what it was in units of the noise divided by."""

    kernel: KernelLike
    scale: float


def finished(
    kernel: KernelLike, stated: KernelLike, task: Task, points: Floats, wrap: bool = False
) -> Tuned:
    """Return a kernel as users get it: the ``stated`` one filled in, with ``k(z, z)`` about 1."""
    if isinstance(kernel, Scaled) and len(expression.summands(stated)) == 1:
        scale = kernel.scale
        kernel = kernel.kernel
    else:
        scale = float(can.diagonal(kernel, points[:_TYPICAL_ROWS]).mean()) or 1.0
        kernel = expression.scaled(kernel, 1 / scale)
    kernel = expression.covering(kernel, points)
    if wrap or automatic.reads_fields(stated):
        bandwidth = effective_bandwidth(kernel, task.layout.fields, points[: budget.EXACT_ROWS])
        kernel = automatic.as_learned(kernel, bandwidth, task)
    return Tuned(kernel, scale)


def candidates(task: Task, kernel: KernelLike, ridge: float) -> Floats:
    """Return the values of the task's λ that fit about as the multiples of ``ridge`` do."""
    regulariser, bound = task.settings.regulariser, can.bound(kernel)
    if not has_filter(regulariser, bound):
        return default_lams(task, task.space(kernel))
    return np.array(
        [equivalent_lam(regulariser, own, bound) for own in (ridge * _MULTIPLES).tolist()]
    )


@attrs.frozen(eq=False)
class Checked:
    """The fits of one kernel to the training rows of a split, along a path of λ."""

    task: Task
    sample: Sample
    split: Split
    rows: Rows
    lams: Floats
    solutions: list[Solution]

    @classmethod
    def of(
        cls, task: Task, sample: Sample, kernel: KernelLike, split: Split, lams: Floats
    ) -> "Checked":
        rows, ridge = np.concatenate(split), ridge_of(task, kernel, lams)
        system, used = sample.rows_for(kernel, rows, ridge), split.used
        likelihood, regulariser = sample.likelihood.take(rows), task.settings.regulariser
        solutions = minimise(likelihood, system, used, regulariser, lams, ridge, ROUGH)
        return cls(task, sample, split, system, lams, solutions)

    @property
    def losses(self) -> Losses:
        """The held-out rows' losses, less those of the start."""
        held = self.sample.likelihood.take(self.split.held)
        values = [solution.values_from(len(self.split.train)) for solution in self.solutions]
        changes = np.transpose([held.losses(h) - held.losses(0 * h) for h in values])
        weights = np.maximum(held.weights, np.finfo(float).tiny)
        return Losses(((changes / weights[:, None], weights),))

    def solved(self, index: int) -> Solved:
        """Return one of the fits."""
        likelihood = self.sample.likelihood.take(np.concatenate(self.split))
        own = [self.solutions[index]]
        return described(own, likelihood, self.split.used, self.rows.space, self.rows.rank)

    def refitted(self, index: int, lam: float) -> Solved:
        """Fit the held-out rows too, from one of the fits."""
        likelihood = self.sample.likelihood.take(np.concatenate(self.split))
        task, rows, lams = self.task, self.rows, np.array([lam])
        used, ridge = np.ones(len(likelihood.points)), ridge_of(task, rows.space.kernel, lams)
        guess = None if isinstance(likelihood, Squares) else self.solutions[index].values
        own = minimise(likelihood, rows, used, task.settings.regulariser, lams, ridge, ROUGH, guess)
        return described(own, likelihood, used, rows.space, rows.rank)


def trial(kernel: KernelLike, lams: Floats, checks: Sequence[Checked], prefer_own: bool) -> Trial:
    """Pool the splits' losses, and pick a λ.

    With ``prefer_own``, another must beat the marginal likelihood's by a standard error.
    """
    losses, task, sample = (
        Losses.pooled([c.losses for c in checks]),
        checks[0].task,
        checks[0].sample,
    )
    scores = losses.mean()
    if prefer_own and has_filter(task.settings.regulariser, can.bound(kernel)):
        scores = scores + (losses - losses.member(_OWN)).standard_error()
        scores[_OWN] -= 1e-12 * abs(scores[_OWN])
    index = int(np.lexsort([-lams, np.nan_to_num(scores, nan=np.inf)])[0])
    method = (
        f"{len(checks)}-fold" if len(checks) > 1 else f"{len(checks[0].split.held)} rows held out"
    )
    if isinstance(sample.likelihood, Squares):
        baseline = start_loss(task.design)
    else:
        likelihood, method = sample.likelihood, f"{method}, logistic loss"
        at_start = likelihood.losses(np.zeros((len(likelihood.points), likelihood.outputs)))
        baseline = float(at_start.sum() / likelihood.weights.sum())
    return Trial(kernel, method, lams, losses.mean() + baseline, losses.standard_error(), index)


def learn(task: Task, sample: Sample, kernel: KernelLike) -> tuple[Tuned, Tuned, Split]:
    """Return the kernel of every row; then that of one split's training rows, and the split."""
    rows, points = task.at_hand, sample.likelihood.points
    split = sample.split(rows.hold_out(budget.held_out_rows(max(sample.lengths))))
    learner = Learner(sample, kernel, split)
    weights = member_weights([learner])
    unseen = finished(learner.combined(weights), kernel, task, points)
    whole = learner.combined(weights, np.arange(len(points)))
    return finished(whole, kernel, task, points), unseen, split


def choose(task: Task, kernel: KernelLike) -> Trial:
    """Learn the kernel and λ for a fit to every row."""
    sample = Sample.of(task)
    whole, unseen, split = learn(task, sample, kernel)
    own = candidates(task, unseen.kernel, sample.ridge(split.train) / unseen.scale)
    checked = Checked.of(task, sample, unseen.kernel, split, own)
    at_hand = max(sample.lengths) / max(task.rows)
    ridge = at_hand * sample.ridge() / whole.scale
    final = regrown(task, whole.kernel, kernel, ridge)
    return trial(final, candidates(task, final, ridge), [checked], prefer_own=True)


def likelihood_lams(task: Task, space: Space) -> Floats:
    """Return a grid of λ for the log link. Each takes a loop, and a tiny one has no use."""
    regulariser, bound = task.settings.regulariser, can.bound(space.kernel)
    lams = default_lams(task, space)
    if has_filter(regulariser, bound) and not task.layout.measured:
        typical = float(
            can.diagonal(space.kernel, task.design.every_column()[:_TYPICAL_ROWS]).mean()
        )
        least = equivalent_lam(regulariser, _LEAST_RIDGE * typical / max(task.rows), bound)
        lams = lams[lams >= min(least, lams.max())]
    return lams[::-2][::-1]


def cross_validate(
    task: Task, sample: Sample, kernel: KernelLike, splits: Sequence[Split], lams: Floats | None
) -> Trial:
    """Score a finished kernel along a path of λ."""
    if lams is None:
        lams = likelihood_lams(task, task.space(kernel))
    checks = [Checked.of(task, sample, kernel, split, lams) for split in progress(splits, "folds")]
    return trial(kernel, lams, checks, prefer_own=False)


class FoldFit(NamedTuple):
    """The fit of one fold, and the one that stands for it in the end."""

    trial: Trial
    unseen: Solved
    lam: float
    final: Solved


def cross_fit(
    task: Task,
    kernel: KernelLike,
    sample: Sample,
    splits: Sequence[Split],
    lam: float | None,
    refit: bool,
) -> list[FoldFit]:
    """Learn a kernel on each split's training rows. All the held-out rows weigh the members."""
    learners = [Learner(sample, kernel, split) for split in progress(splits, "folds")]
    weights, points = member_weights(learners), sample.likelihood.points
    kernels = [finished(learner.combined(weights), kernel, task, points) for learner in learners]

    def lams_for(tuned: Tuned, ridge: float) -> Floats:
        return (
            candidates(task, tuned.kernel, ridge / tuned.scale) if lam is None else np.array([lam])
        )

    checks = [
        Checked.of(task, sample, tuned.kernel, split, lams_for(tuned, sample.ridge(split.train)))
        for tuned, split in zip(kernels, splits, strict=True)
    ]
    pooled, fits = trial(kernels[0].kernel, checks[0].lams, checks, prefer_own=lam is None), []
    for tuned, checked in zip(kernels, checks, strict=True):
        lams, final = checked.lams, checked.solved(pooled.index)
        unseen = final
        if refit:
            lams = lams_for(tuned, sample.ridge(np.concatenate(checked.split)))
            final = checked.refitted(pooled.index, float(lams[pooled.index]))
        own = attrs.evolve(pooled, kernel=tuned.kernel, lams=lams)
        fits.append(FoldFit(own, unseen, float(lams[pooled.index]), final))
    return fits
