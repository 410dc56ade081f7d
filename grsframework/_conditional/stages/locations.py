"""Regressions for the centre of the response, each suited to another kind of noise."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._base.warp import Warp, candidates
from grsframework._conditional.stages.training import FINEST, Training
from grsframework._kernels import Matern
from grsframework._kernels.smooth import Smooth
from grsframework._routes.ridge import by_cells
from grsframework._tuning import committee, metrics
from grsframework._tuning.committee import Committee, Learner, Reweighted
from grsframework._tuning.plan import Sample

_PILOT_ROWS = 560  # The rows that choose a warp, and that the robust fit iterates on.
_PILOT_STEPS, _ROUND_STEPS, _ROUNDS = 14, 6, 9
_WARP_PRICE = 2.0  # In nats.
# So many bands of centres, of at least so many rows, have a scale each.
_BANDS, _BAND_ROWS = 5, 100
_ROBUST_CELL_ROWS = 1000  # A ridge is seen from close by.
# The mean error over the median one is 1.18 for a normal and 1.44 for a Laplace law. Below this
# there are no outliers to speak of, and a robust fit would only repeat the first. With many
# rows it is costly, and more is asked.
_HEAVY_TAILS = (1.33, 1.6)
_CAUCHY_WIDTH = 2.0  # In median errors: a row this far off has half of its weight.
_SETTLED = 0.9  # The robust fit ends once a round leaves this share of the median error.


class Location(NamedTuple):
    """A regression of the warped response."""

    warp: Warp
    committee: Committee
    local: bool = True  # Whether there is detail that a fit of low rank would miss.


def fit(data: Training) -> Iterator[Location]:
    """Yield the most flexible regression first, and the simplest last."""
    warp = _choose_warp(data, _pilot)
    sample = data.of(warp(data.y))
    found = committee.regress(sample, absolute=True)
    yield Location(warp, found, found.is_local(sample))
    errors = np.abs(found.held_out - data.checked(sample.target))
    if errors.mean() > _HEAVY_TAILS[len(data.y) > committee.POOLED_ROWS] * np.median(errors):
        yield _robust(data)
    if len(data.y) <= committee.LINEAR_ROWS:
        warp = _choose_warp(data, metrics.linear)
        sample = data.of(warp(data.y))
        yield Location(
            warp, Committee.of(sample, [committee.smooth("linear", sample, metrics.linear)])
        )


def _pilot(data: Sample, rows: Indices) -> Smooth:
    return metrics.tuned(Smooth.vague(data.x.shape[1], Matern(nu=1.5)), data, rows, _PILOT_STEPS)


def _choose_warp(data: Training, learn: Learner) -> Warp:
    """Alternate between the kernel, and the warp with the likeliest leave-one-out residuals."""
    rows, warps = np.arange(len(data.y))[:_PILOT_ROWS], candidates(data.dequantised, strongest=0.01)
    x, weights, spread = data.sample.x[rows], data.sample.weights[rows], data.dequantised[rows]
    targets, observed = (
        np.column_stack([warp(v) for warp in warps]) for v in (data.y[rows], spread)
    )
    best = warps[0]
    for _ in range(2):
        kernel = learn(data.of(best(data.y)), rows)
        assert isinstance(kernel, Smooth), "these learners leave the weights alone"
        left_out = by_cells(kernel, x, targets, weights, _PILOT_ROWS)[1]
        slopes = np.column_stack([warp.slope(spread) for warp in warps])
        costs = _costs(left_out, observed - left_out, weights) - np.average(
            np.log(slopes), 0, weights
        )
        costs[0] -= _WARP_PRICE / len(x)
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


def _robust(data: Training) -> Location:
    """Fit the ridge that most rows lie on, by Cauchy weights at a shrinking scale."""
    warp = Warp.straight(data.dequantised)
    floor = FINEST / 2 * float(warp.slope(np.zeros(1))[0])

    def learn(sample: Sample, train: Indices) -> Reweighted:
        rows, kernel = train[:_PILOT_ROWS], Smooth.vague(sample.x.shape[1], Matern(nu=2.5))
        x, target, weights, scale = (
            sample.x[rows],
            sample.target[rows],
            sample.weights.copy(),
            np.inf,
        )
        for steps in [2 * _ROUND_STEPS] + [_ROUND_STEPS] * _ROUNDS:
            kernel = metrics.tuned(kernel, sample._replace(weights=weights), rows, steps)
            fitted, left_out = by_cells(kernel, x, target, weights[rows], _PILOT_ROWS)
            residuals = (target - left_out)[:, 0]
            previous, scale = scale, max(float(np.median(np.abs(residuals))), floor)
            weights[rows] = _downweighted(sample.weights[rows], residuals / scale)
            if scale > _SETTLED * previous or scale == floor:
                break
        errors = (sample.target - fitted(sample.x))[:, 0]
        errors[rows] = residuals
        return Reweighted(kernel, _downweighted(sample.weights, errors / scale))

    sample = data.of(warp(data.y))
    return Location(
        warp, Committee.of(sample, [committee.smooth("robust", sample, learn, _ROBUST_CELL_ROWS)])
    )


def _downweighted(weights: Floats, residuals: Floats) -> Floats:
    weights = weights / (1 + np.minimum((residuals / _CAUCHY_WIDTH) ** 2, 1e12))
    return np.asarray(weights / weights.mean())
