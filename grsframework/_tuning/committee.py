"""Regressions in several learned spaces, each validated on rows that it has not seen, averaged."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np
from scipy import optimize

from grsframework._base.arrays import Floats, Indices
from grsframework._base.jobs import each
from grsframework._kernels.smooth import Smooth
from grsframework._routes import ridge
from grsframework._routes.functions import Blend, Cells, Leaves
from grsframework._tuning import metrics
from grsframework._tuning.coordinates import skew_warps
from grsframework._tuning.plan import CROSS_FIT_ROWS, KEPT_ROWS, Sample, Split
from grsframework._tuning.trees import cross_fit


class Reweighted(NamedTuple):
    """A kernel, and the weights that the rows are to have under it."""

    kernel: Smooth
    weights: Floats


Learner = Callable[[Sample, Indices], Smooth | Reweighted]
"""Learns a kernel from some rows of a sample."""

CELL_ROWS = 2000
"""The most rows that are solved for at once: a cell takes about a tenth of a second."""

POOLED_ROWS = 8000
"""Beyond this many rows a cell holds too few of them, and a fit of low rank joins in."""

LINEAR_ROWS = 300
"""Beyond this many rows, the other spaces hold a linear trend at no cost."""

# In more effective dimensions than this, most of a cell is border, so one exact fit is worth its
# cost until the rows are pooled.
_DIMENSIONS = 5
_REWEIGHTINGS = 3  # Rounds of least squares that stand for least absolute errors.
# With many rows a second smooth fit is costly. On cells of this size it must first show that it
# would leave no more than this share of the error; the second, once a fit takes many seconds.
_TRIAL_ROWS, _WORTH_A_FIT = 800, (0.98, 0.93)
_RANK = 500  # Of the fit that pools every row, for which a coarse picture is enough.
# Kernels that go on from the aligned one; a brief plan has time for the first alone.
_SEQUELS = {"oblique": metrics.oblique, "creased": metrics.creased}
_LOCAL = 0.95  # The share of the pooled fit's error below which cells have found detail.
_TAMED_SIGNALS = (1.0, 0.2)  # A target is noisier than its tamed copy, so it may need the weaker.
_LEAST_WEIGHT = 0.05  # A lighter member is not worth storing and evaluating.
_EVEN_ROWS = 3.0  # So many imaginary rows pull the members' weights towards equality.


class Member(NamedTuple):
    """The mean of ``fits`` in spaces of one kind, with its held-out values at the checked rows.

    ``kernels`` has the smooth kernel of each split, if it is of that kind.
    """

    name: str
    fits: tuple[Cells | Leaves, ...]
    held_out: Floats
    kernels: tuple[Smooth, ...] = ()


class Committee(NamedTuple):
    """Members and their weights, which sum to one."""

    members: tuple[Member, ...]
    weights: Floats

    @classmethod
    def of(cls, data: Sample, members: Sequence[Member], absolute: bool = False) -> "Committee":
        """Weight the members to give the least held-out error, squared or ``absolute``."""
        checked = data.plan.checked
        errors = np.array([m.held_out - data.target[checked] for m in members])
        if len(data.plan.splits[0].train) == len(data.x):  # The metrics have seen the last rows.
            fresh = checked < len(data.x) - metrics.TURN_ROWS
            checked, errors = checked[fresh], errors[:, fresh]
        weights = _least_squares(errors, data.weights[checked])
        for _ in range(_REWEIGHTINGS * absolute):
            sizes = np.linalg.norm(np.tensordot(weights, errors, 1), axis=1)
            weights = _least_squares(
                errors, data.weights[checked] / (sizes + np.median(sizes) + 1e-12)
            )
        weights *= weights >= _LEAST_WEIGHT * weights.sum()
        return cls(tuple(members), weights / weights.sum())

    @property
    def held_out(self) -> Floats:
        return np.asarray(np.tensordot(self.weights, [m.held_out for m in self.members], 1))

    @property
    def function(self) -> Blend:
        shares = zip(self.members, self.weights, strict=True)
        parts = [(fit, w / len(m.fits)) for m, w in shares if w for fit in m.fits]
        return Blend(tuple(fit for fit, _ in parts), np.array([w for _, w in parts]))

    @property
    def kernels(self) -> tuple[Smooth, ...]:
        """Each split's kernel, from the weightiest member that has them."""
        ranked = sorted(zip(-self.weights, range(len(self.weights)), strict=True))
        return next(self.members[i].kernels for _, i in ranked if self.members[i].kernels)

    @property
    def relevance(self) -> Floats:
        """For each column, about one over the distance at which the first member's kernel fades."""
        return np.asarray(np.mean([kernel.relevance for kernel in self.members[0].kernels], axis=0))

    def is_local(self, data: Sample) -> bool:
        """Tell whether fits by cells see much that the one of low rank, if there is one, misses."""
        errors = {
            m.name: np.mean((m.held_out - data.target[data.plan.checked]) ** 2)
            for m in self.members
        }
        return bool(errors["aligned"] < _LOCAL * errors.get("pooled", np.inf))

    def describe(self) -> str:
        shares = zip(self.members, self.weights, strict=True)
        return " + ".join(f"{w:.0%} {member.name}" for member, w in shares if w)


def _least_squares(errors: Floats, row_weights: Floats) -> Floats:
    """Return the weights, which sum to one, of the members' blend with the least squared error."""
    products = np.einsum("ank,bnk->ab", errors, errors * row_weights[:, None])
    products /= products.diagonal().min() or 1.0
    products += np.eye(len(errors)) * (1e-9 * products.max() + _EVEN_ROWS / len(row_weights))
    products /= products.diagonal().min()  # SciPy 1.12 fails on a solution that is all but zero.
    # The least of w'Pw on the simplex is the least of v'Pv − 2 Σv over v ≥ 0, rescaled.
    root = np.linalg.cholesky(products)
    weights = optimize.nnls(root.T, np.linalg.solve(root, np.ones(len(errors))))[0]
    return np.asarray(weights / weights.sum())


def regress(data: Sample, trees: bool = True, absolute: bool = False) -> Committee:
    """Try every kind of space that suits the number of rows."""
    rows = len(data.x)
    members = [smooth("aligned", data, metrics.aligned)]
    splits, first = data.plan.splits, members[0].kernels
    for name, learn in list(_SEQUELS.items())[: 1 if data.plan.brief else None]:
        starts = list(zip(splits, first, strict=True))
        kernels = each(partial(_go_on, learn, data), starts, data.jobs, name)
        if rows <= CROSS_FIT_ROWS or _adds(data, first[-1], kernels[-1]):
            members.append(smooth(name, data, kernels))
    if rows <= LINEAR_ROWS:
        members.append(smooth("linear", data, metrics.linear))
    if rows > POOLED_ROWS:
        members.append(pooled(data, Committee.of(data, members).kernels[-1]))
    rival = Committee.of(data, members).held_out if rows > CROSS_FIT_ROWS else None
    if trees and (grown := cross_fit(data, rival)):
        members.append(Member("trees", grown[:1], grown[1]))
    return Committee.of(data, members, absolute)


def tamed(data: Sample) -> list[Member]:
    """If the target is skewed, fit it under a kernel learned with its long tails drawn in.

    A marginal likelihood would otherwise bend the kernel to explain the few largest values.
    """
    warps, guide = dict(skew_warps(data.target)), data.target.copy()
    for column, warp in warps.items():
        guide[:, column] = warp(guide[:, column])

    def learn(_: Sample, rows: Indices) -> Smooth:
        kernel, few = metrics.aligned(data._replace(target=guide), rows), rows[:_TRIAL_ROWS]
        x, target, weights = (part[few] for part in data[:3])
        options = [attrs.evolve(kernel, signals=kernel.signals * share) for share in _TAMED_SIGNALS]
        fits = (ridge.by_cells(option, x, target, weights, _TRIAL_ROWS)[1] for option in options)
        return options[int(np.argmin([weights @ np.sum((f - target) ** 2, 1) for f in fits]))]

    return [smooth("tamed", data, learn)] if warps else []


def _go_on(
    learn: Callable[[Sample, Indices, Smooth], Smooth], data: Sample, start: tuple[Split, Smooth]
) -> Smooth:
    return learn(data, start[0].train, start[1])


def _adds(data: Sample, first: Smooth, second: Smooth) -> bool:
    """Tell from two neighbourhoods of unseen rows whether a second kernel is worth a fit."""
    seen = data.plan.splits[-1].train[: metrics.TURN_ROWS]
    fresh = np.setdiff1d(np.arange(len(data.x)), seen)[:KEPT_ROWS]
    cells = ridge.partition(first.embed(data.x), fresh, _TRIAL_ROWS)
    cells = sorted(cells, key=np.min)[:2]

    def errors(kernel: Smooth) -> Floats:
        x, target, weights = data[:3]
        fits = [ridge.by_cells(kernel, x[c], target[c], weights[c], _TRIAL_ROWS)[1] for c in cells]
        return np.asarray(np.concatenate(fits) - target[np.concatenate(cells)])

    one, other = errors(first), errors(second)
    return bool(
        np.mean(((one + other) / 2) ** 2)
        < _WORTH_A_FIT[len(data.x) > 2 * POOLED_ROWS] * np.mean(one**2)
    )


def smooth(
    name: str, data: Sample, learn: Learner | list[Smooth], size: int | None = None
) -> Member:
    """Learn or take a kernel for each split, and fit exactly, in cells of ``size`` rows."""
    plan, jobs = data.plan, data.jobs if len(data.plan.splits) == 1 else 1

    def fit(learned: Reweighted, rows: Indices | None = None) -> tuple[Cells, Floats]:
        own = slice(KEPT_ROWS) if rows is None else rows[:KEPT_ROWS]
        x = data.kept if rows is None else data.x[own]
        most = size or _cell_rows(learned.kernel, len(x))
        return ridge.by_cells(learned.kernel, x, data.target[own], learned.weights[own], most, jobs)

    def one(place: int) -> tuple[Reweighted, Cells | None, Floats]:
        split = plan.splits[place]
        found = learn[place] if isinstance(learn, list) else learn(data, split.train)
        learned = Reweighted(found, data.weights) if isinstance(found, Smooth) else found
        if plan.independent:
            fitted, left_out = fit(learned)
            return learned, fitted, left_out[split.held]
        return learned, None, fit(learned, split.train)[0](data.x[split.held])

    learned, fits, held = zip(*each(one, range(len(plan.splits)), data.jobs, name), strict=True)
    if not plan.independent:  # In time, the last split has seen the most.
        fits = (fit(learned[-1])[0],)
    kernels = tuple(part.kernel for part in learned)
    return Member(name, fits, _in_order(plan.splits, held), kernels)


def _cell_rows(kernel: Smooth, rows: int) -> int:
    squares = kernel.relevance**2
    spread_out = np.sqrt(squares).sum() ** 2 / squares.sum() > _DIMENSIONS
    if rows == KEPT_ROWS:  # Rows are being left out, so fine detail is not to be had anyway.
        return CELL_ROWS * 2 // 3
    return POOLED_ROWS if spread_out and rows <= POOLED_ROWS else CELL_ROWS


def pooled(data: Sample, kernel: Smooth) -> Member:
    """Fit every row at once in a low rank, which shares what cells must each learn alone."""
    folds, every = data.plan.folds, np.arange(len(data.x))
    unseen = [np.setdiff1d(every, fold.train) for fold in folds]
    fitted, values = ridge.of_low_rank(kernel, data.x, data.target, data.weights, _RANK, unseen)
    both = zip(folds, unseen, values, strict=True)
    held = [own[np.searchsorted(rows, fold.held)] for fold, rows, own in both]
    return Member("pooled", (fitted,), _in_order(folds, held))


def _in_order(splits: Sequence[Split], values: Sequence[Floats]) -> Floats:
    return np.concatenate(values)[np.argsort(np.concatenate([split.held for split in splits]))]
