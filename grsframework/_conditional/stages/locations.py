"""Three regressions for the centre of the response, each suited to another kind of data."""

from typing import NamedTuple

import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._base.warp import Warp, candidates, most_normal
from grsframework._conditional.stages.smoother import Committee, Setting, Smoother
from grsframework._conditional.stages.training import FINEST, Training
from grsframework._conditional.stages.tuning import Prior
from grsframework._kernels import Gaussian, Matern
from grsframework._tuning.evidence import WIDE, Limits

# The rows that choose a warp, and that the robust fit iterates on.
_PILOT_ROWS = 600
_CELL_ROWS, _EXACT_ROWS = 2000, 8000
# A Gaussian kernel this many reference bandwidths wide spans little more than linear functions.
_FLAT = 10.0


class Location(NamedTuple):
    """A regression of the warped response, with its held-out values at the checked rows."""

    name: str
    warp: Warp
    committee: Committee
    held_out: Floats


def linear(data: Training, rng: np.random.Generator) -> Location:
    """Fit a nearly linear trend, which is all that few or noisy rows can support."""
    start = Prior.vague(data.x.shape[1], Gaussian())
    limits = Limits(narrowest=_FLAT, widest=_FLAT, weakest=1e-2, strongest=1e5)
    warp, prior = _choose_warp(data, start, limits, rng)
    target = warp(data.y)[:, None]
    # One learned number cannot overfit, so a single member serves all the rows.
    whole = data if data.ordered else data._replace(splits=((data.checked, data.checked),))
    setting = Setting(prior, data.weights, _CELL_ROWS)
    return Location("linear", warp, *Committee.fit(whole, target, lambda _: setting))


def two_scale(data: Training, rng: np.random.Generator) -> Location:
    """Fit a smooth function plus a rough one, each with its own bandwidth per column."""
    n, d = data.x.shape
    warp, pilot = _choose_warp(data, Prior.vague(d, Matern(nu=2.5)), WIDE, rng)
    target = warp(data.y)[:, None]
    # With few rows the pilot has seen them all, and starting from it would leak the held-out ones.
    widths = pilot.bandwidths if len(data.splits) == 1 else np.full((1, d), d**0.5)
    families = (Gaussian(), Matern(nu=0.5))
    start = Prior(families, widths * [[0.8], [1.0]], np.append(pilot.signals / 2, 1.0))

    def learn(rows: Indices) -> Setting:
        prior = start.tuned(data.x[rows], target[rows], data.weights[rows], rng, steps=30)
        # In many dimensions most of a cell is border, and one exact fit is worth its cost.
        dimensions = prior.metric.sum() ** 2 / np.sum(prior.metric**2)
        exact = n <= _EXACT_ROWS and dimensions > 5
        return Setting(prior, data.weights, _EXACT_ROWS if exact else _CELL_ROWS)

    return Location("two-scale", warp, *Committee.fit(data, target, learn))


def robust(data: Training, rng: np.random.Generator) -> Location:
    """Fit the ridge that most rows lie on, by Cauchy weights at a shrinking scale."""
    x, warp = data.x, Warp.straight(data.dequantised)
    target = warp(data.y)[:, None]
    floor = FINEST / 2 * float(warp.slope(np.zeros(1))[0])

    def learn(train: Indices) -> Setting:
        rows = rng.permutation(train)[:_PILOT_ROWS]
        prior, weights = Prior.vague(x.shape[1], Matern(nu=2.5)), data.weights[rows]
        scale = np.inf
        for steps in [12] + [6] * 9:
            prior = prior.tuned(x[rows], target[rows], weights, rng, steps)
            fit, left_out = Smoother.fit(
                Setting(prior, weights, _PILOT_ROWS), x[rows], target[rows]
            )
            residuals = (target[rows] - left_out)[:, 0]
            previous, scale = scale, max(float(np.median(np.abs(residuals))), floor)
            weights = _downweighted(data.weights[rows], residuals / scale)
            if scale > 0.9 * previous or scale == floor:
                break
        errors = (target - fit(x))[:, 0]
        errors[rows] = residuals
        return Setting(prior, _downweighted(data.weights, errors / scale), _CELL_ROWS // 2)

    return Location("robust", warp, *Committee.fit(data, target, learn))


def _downweighted(weights: Floats, residuals: Floats) -> Floats:
    weights = weights / (1 + np.minimum((residuals / 2) ** 2, 1e12))
    return np.asarray(weights / weights.mean())


def _choose_warp(
    data: Training, prior: Prior, limits: Limits, rng: np.random.Generator
) -> tuple[Warp, Prior]:
    """Alternate between the kernel, and the warp with the likeliest leave-one-out residuals."""
    rows = rng.permutation(len(data.y))[:_PILOT_ROWS]
    x, y, spread, weights = (a[rows] for a in (data.x, data.y, data.dequantised, data.weights))
    warps = candidates(data.dequantised, strongest=0.01)
    targets, observed = (np.column_stack([warp(v) for warp in warps]) for v in (y, spread))
    best = warps[0]
    for _ in range(2):
        prior = prior.tuned(x, best(y)[:, None], weights, rng, 15, local=False, limits=limits)
        left_out = Smoother.fit(Setting(prior, weights, _PILOT_ROWS), x, targets)[1]
        previous, best = best, most_normal(warps, spread, observed - left_out, weights, 2 / len(y))
        if best is previous:
            break
    return best, prior
