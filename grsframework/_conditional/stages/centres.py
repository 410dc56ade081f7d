"""Regressions for the centre of the response, each suited to another kind of noise."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices, columns
from grsframework._base.budget import smooth_rows
from grsframework._base.jobs import each
from grsframework._base.stacking import stacking_weights
from grsframework._base.warp import Warp, candidates
from grsframework._conditional.laws.cells import Local
from grsframework._conditional.laws.fitted import Average
from grsframework._conditional.stages import kernels
from grsframework._conditional.stages.cells import Residuals, fit_local, learn_detail
from grsframework._conditional.stages.rows import Rows, Split, checked_rows, final_fit
from grsframework._conditional.stages.training import FINEST, Training
from grsframework._protocols.capabilities import KernelLike
from grsframework._solver.estimate import Estimate
from grsframework._solver.solver import GRSSolver

_PILOT_ROWS = 400  # The rows that choose a warp, and that the robust fit iterates on.
_PILOT_FOLDS = 5
_WARP_PENALTY = 2.0  # In nats.
# So many bands of centres, of at least so many rows, have a scale each.
_BANDS, _BAND_ROWS = 5, 100

_LOCAL_GAIN = 0.003  # The share of the held-out error that local cells must remove.

# The mean error over the median one is 1.18 for a normal and 1.44 for a Laplace law. Below this
# there are no outliers to speak of, and a robust fit would only repeat the first.
_HEAVY_TAILS = 1.4
_CAUCHY_WIDTH = 2.0  # In median errors: a row this far off has half of its weight.
_ROUNDS = 8
_SETTLED = 0.9  # The robust fit ends once a round leaves this share of the median error.


class _Member(NamedTuple):
    """A regression's values at the checked rows, and its fit to each split's training rows.

    ``fit`` makes the fit to every row, which only a member with some weight is asked for.
    """

    name: str
    fit: Callable[[], Average | Local]
    held_out: Floats
    by_split: tuple[Estimate, ...]


class Stacked(NamedTuple):
    """Weighted regressions, and their ``(members, rows, outputs)`` values at the checked rows."""

    names: tuple[str, ...]
    members: tuple[Average | Local, ...]
    weights: Floats
    held_out: Floats
    cauchy_width: float | None = None  # In a robust fit, the error that halves a row's weight.

    @property
    def name(self) -> str:
        return " + ".join(
            f"{w:.0%} {name}" for w, name in zip(self.weights, self.names, strict=True)
        )

    @property
    def blended(self) -> Floats:
        """The weighted sum of the held-out values."""
        return np.asarray(np.tensordot(self.weights, self.held_out, 1))


def stacked(
    rows: Rows, target: Floats, splits: Sequence[Split], named: Mapping[str, KernelLike], seed: int
) -> Stacked:
    """Cross-fit a regression under each kernel, and weight them by their held-out errors."""

    def fit(name: str) -> _Member:
        return _member(name, rows.solver(named[name], seed), rows, target, splits)

    return _weighed(each(fit, list(named), rows.n_jobs, "centre"), rows, target, splits)


def _member(
    name: str, solver: GRSSolver, rows: Rows, target: Floats, splits: Sequence[Split]
) -> _Member:
    found = rows.cross_fit(solver, target, splits, refit=True)
    held_out = columns(found.held_out)[checked_rows(splits)]
    return _Member(name, lambda: final_fit(rows, found), held_out, found.before_refit)


def _smooth_member(name: str, solver: GRSSolver, data: Training, target: Floats) -> _Member:
    """Try a kernel of low rank on as many rows as it can use. The others join its last fit."""
    rows = data.rows
    kept = np.union1d(data.order[: smooth_rows(len(target))], data.checked)
    if len(kept) == len(target):
        return _member(name, solver, rows, target, data.splits)
    splits = [split.among(kept) for split in data.splits]
    tried = _member(name, solver, rows.take(kept), target[kept], splits)

    @cache
    def fit() -> Average:
        estimate = tried.fit().estimates[-1]
        lam = estimate.lam * rows.weights[kept].sum() / rows.weights.sum()
        again = attrs.evolve(solver, kernel=estimate.kernel)
        return Average((again.fit(rows.table, target, lam=lam, sample_weight=rows.sample_weight),))

    return tried._replace(fit=fit)


def _weighed(
    members: Sequence[_Member], rows: Rows, target: Floats, splits: Sequence[Split]
) -> Stacked:
    checked, held_out = checked_rows(splits), np.array([member.held_out for member in members])
    weights = stacking_weights(held_out - columns(target)[checked], rows.weights[checked])
    kept = np.flatnonzero(weights).tolist()
    names, fits = tuple(members[i].name for i in kept), tuple(members[i].fit() for i in kept)
    return Stacked(names, fits, weights[kept], held_out[kept])


def _local(data: Training, target: Floats, members: Sequence[_Member]) -> list[_Member]:
    """Return the smooth member with local cells, if it is of low rank and they help on one fold."""
    rows, estimates, (first, *others) = data.rows, members[0].by_split, data.splits
    if rows.kernel is not None or not estimates[0].rank:
        return []
    residuals, unseen = (Residuals.of(data, target, estimates[0], own) for own in first)
    if (detail := learn_detail(residuals, unseen, data.seed)) is None:
        return []
    held_out = np.empty((len(target), 1))
    held_out[first.held] = fit_local(residuals, detail, data.seed)(rows.x[first.held])

    places, weights = np.searchsorted(data.checked, first.held), rows.weights[first.held]
    predictions = [*(member.held_out[places] for member in members), held_out[first.held]]
    errors = np.array(predictions) - target[first.held, None]
    if _stacked_error(errors, weights) > (1 - _LOCAL_GAIN) * _stacked_error(errors[:-1], weights):
        return []

    def fit(whole: Estimate, train: Indices) -> Local:
        return fit_local(Residuals.of(data, target, whole, train), detail, data.seed)

    for estimate, (train, held) in zip(estimates[1:], others, strict=True):
        held_out[held] = fit(estimate, train)(rows.x[held])

    def final() -> Local:
        return fit(members[0].fit().estimates[-1], np.arange(len(target)))

    return [_Member("local cells", final, held_out[data.checked], ())]


def _stacked_error(errors: Floats, weights: Floats) -> float:
    blended = np.tensordot(stacking_weights(errors, weights), errors, 1)
    return float(weights @ np.abs(blended[:, 0]))


def fit_centres(data: Training) -> Iterator[tuple[Warp, Stacked]]:
    """Yield a regression of the warped response and, for long-tailed errors, a robust one."""
    rows, warp = data.rows, _choose_warp(data)
    named = kernels.CENTRES if rows.kernel is None else {"given kernel": rows.kernel}
    target = warp(data.y)

    def fit(name: str) -> _Member:
        solver = rows.solver(named[name], data.seed)
        if name in kernels.OF_LOW_RANK:
            return _smooth_member(name, solver, data, target)
        return _member(name, solver, rows, target, data.splits)

    members = each(fit, list(named), rows.n_jobs, "centre")
    found = _weighed(members + _local(data, target, members), rows, target, data.splits)
    yield warp, found
    errors = np.abs(found.blended[:, 0] - target[data.checked])
    if errors.mean() > _HEAVY_TAILS * np.median(errors):
        yield _robust(data)


def _pilot(data: Training) -> tuple[Rows, Indices, list[Split]]:
    """Return a few of the rows, which of them those are, and their folds."""
    chosen = np.sort(data.order[:_PILOT_ROWS])
    rows = data.rows.checked(chosen)
    return rows, chosen, rows.splits(data.y[chosen], data.seed, _PILOT_FOLDS)


def _choose_warp(data: Training) -> Warp:
    """Alternate between the kernel, and the warp with the likeliest held-out residuals."""
    (rows, chosen, splits), warps = _pilot(data), candidates(data.dequantised, strongest=0.01)
    y, spread = data.y[chosen], data.dequantised[chosen]
    targets, observed = (np.column_stack([warp(v) for warp in warps]) for v in (y, spread))
    slopes = np.column_stack([warp.slope(spread) for warp in warps])
    best = warps[0]
    for _ in range(2):
        solver = rows.solver(data.rows.kernel or kernels.QUICK, data.seed)
        first = solver.fit(
            rows.table, best(y), sample_weight=rows.sample_weight, groups=rows.groups
        )
        solver = rows.solver(first.kernel, data.seed)
        centres = rows.cross_fit(solver, targets, splits, lam=first.lam).held_out
        costs = _costs(centres, observed - centres, rows.weights)
        costs -= np.average(np.log(slopes), axis=0, weights=rows.weights)
        costs[0] -= _WARP_PENALTY / len(y)
        previous, best = best, warps[int(costs.argmin())]
        if best is previous:
            break
    return best


def _costs(centres: Floats, residuals: Floats, weights: Floats) -> Floats:
    """Return each column's normal cost per row, under a scale that may change with the centre.

    A later stage fits the scale, so a warp gets no credit for evening it out.
    """
    costs = np.zeros(centres.shape[1])
    for j, order in enumerate(np.argsort(centres, axis=0).T):
        for rows in np.array_split(order, int(np.clip(len(order) // _BAND_ROWS, 1, _BANDS))):
            squares = np.average(residuals[rows, j] ** 2, weights=weights[rows])
            costs[j] += weights[rows].sum() * np.log(squares) / 2
    return np.asarray(costs / weights.sum())


def _robust(data: Training) -> tuple[Warp, Stacked]:
    """Fit the ridge that most rows lie on, by Cauchy weights at a shrinking scale."""
    warp, (pilot, chosen, splits) = Warp.straight(data.dequantised), _pilot(data)
    target, floor = warp(data.y), FINEST / 2 * float(warp.slope(np.zeros(1))[0])
    kernel = data.rows.kernel or kernels.QUICK
    rows, scale = pilot, np.inf
    for _ in range(_ROUNDS):
        solver = rows.solver(kernel, data.seed)
        fit = solver.fit(
            rows.table, target[chosen], sample_weight=rows.sample_weight, groups=rows.groups
        )
        found = rows.cross_fit(
            rows.solver(fit.kernel, data.seed), target[chosen], splits, lam=fit.lam
        )
        errors = target[chosen] - found.held_out
        previous, scale = scale, max(float(np.median(np.abs(errors))), floor)
        rows = _downweighted(pilot, errors / scale)
        if scale > _SETTLED * previous or scale == floor:
            break
    every = target - fit(data.rows.x)
    every[chosen] = errors
    weighted = _downweighted(data.rows, every / scale)
    centre = stacked(weighted, target, data.splits, {"robust": kernel}, data.seed)
    return warp, centre._replace(cauchy_width=_CAUCHY_WIDTH * scale)


def _downweighted(rows: Rows, errors: Floats) -> Rows:
    weights = rows.weights / (1 + np.minimum((errors / _CAUCHY_WIDTH) ** 2, 1e12))
    return attrs.evolve(rows, weights=weights / weights.max())
