"""A response that follows one of two branches: a regression for each.

The mean lies between two modes, so the sign of a residual tells which branch a row is on.
"""

from collections.abc import Sequence
from functools import partial

import attrs
import numpy as np

from grsframework._base.arrays import Flags, Floats, columns
from grsframework._conditional.laws.experts import Expert, Forecast
from grsframework._conditional.stages import kernels
from grsframework._conditional.stages.centres import stacked
from grsframework._conditional.stages.spreads import fit_expert
from grsframework._conditional.stages.stacking import fit_stack
from grsframework._conditional.stages.streamed import on_every_row
from grsframework._conditional.stages.training import Training
from grsframework._tables.batch import Batch

_WIDEST = 0.3  # Two modes make a large scale, so they are sought in this share of the rows.
_FEWEST_ROWS = 10  # On each branch, in each part of each fold.
_WORTHWHILE = 15.0  # The held-out nats that two more experts must gain, whose mixtures are fitted.

Fitted = tuple[Expert, Forecast]


def fit_branches(data: Training, fitted: Sequence[Fitted]) -> list[Fitted]:
    """Return experts above and below the first of those ``fitted``, if they are worthwhile."""
    (expert, forecast), checked = fitted[0], data.checked
    errors = (expert.warp(data.dequantised[checked]) - forecast.centres) / forecast.scales
    if not _avoid_zero(errors[forecast.scales >= np.quantile(forecast.scales, 1 - _WIDEST)]):
        return []
    centres = expert.centres(data.rows.x)
    centres[checked] = forecast.centres
    above = expert.warp(data.y) > centres
    if not (_has_rows(data, above) and _has_rows(data, ~above)):
        return []
    branches = [_branch(data, expert, above, is_upper) for is_upper in (True, False)]
    gain = _log_likelihood(data, [*fitted, *branches]) - _log_likelihood(data, fitted)
    return branches if gain > _WORTHWHILE else []


def _avoid_zero(errors: Floats) -> bool:
    """Tell whether too few errors are under half of the median size, by one standard error.

    With one mode at zero, they would be at least half of those under the median size. One mode
    beside zero leaves too few only on its own side. The test is lenient, since it only saves the
    time of fitting branches that would be dropped.
    """
    sides = [_shortfall(errors[errors > 0]), _shortfall(errors[errors < 0])]
    return _shortfall(errors) > 1 and min(sides) > 0


def _shortfall(errors: Floats) -> float:
    if not len(errors):
        return 0.0
    sizes = np.abs(errors)
    middle = np.median(sizes)
    nearest, near = np.count_nonzero(sizes < middle / 2), np.count_nonzero(sizes < middle)
    return float((near - 2 * nearest) / np.sqrt(near)) if near else 0.0


def _has_rows(data: Training, side: Flags) -> bool:
    parts = [side[part] for split in data.splits for part in split]
    parts += [side[data.checked[part]] for split in data.later_splits for part in split]
    return all(np.count_nonzero(part) >= _FEWEST_ROWS for part in parts)


def _branch(data: Training, first: Expert, above: Flags, is_upper: bool) -> Fitted:
    """Fit a centre and a scale to the rows on one side. Every checked row gets a forecast."""
    on_side = partial(_on_side, first, data.origin, data.unit, is_upper)
    stream = data.rows.stream and data.rows.stream.changed(on_side)
    rows = attrs.evolve(data.rows, weights=data.rows.weights * (above == is_upper), stream=stream)
    own = attrs.evolve(data, rows=rows)
    named = kernels.BRANCHES if rows.kernel is None else {"given kernel": rows.kernel}
    centre = stacked(rows, first.warp(data.y), data.splits, named, data.seed)
    expert, forecast = fit_expert(own, first.warp, on_every_row(own, first.warp, centre))
    name = f"{'upper' if is_upper else 'lower'} branch: {expert.name}"
    return attrs.evolve(expert, name=name), forecast


def _on_side(first: Expert, origin: float, unit: float, is_upper: bool, batch: Batch) -> Batch:
    """Take the weight off the streamed rows that lie on the other side."""
    x, y = batch.samples
    above = first.warp((columns(y)[:, 0] - origin) / unit) > first.centres(x)
    weights = np.asarray(batch.weights[0]) * (above == is_upper)
    return attrs.evolve(batch, weights=(weights, weights))


def _log_likelihood(data: Training, fitted: Sequence[Fitted]) -> float:
    """Return the held-out log-likelihood of the experts' best mixture."""
    no_bins = np.empty((len(data.checked), 0))
    stack, densities = fit_stack(data, [forecast for _, forecast in fitted], no_bins)
    weights = data.rows.weights[data.checked]
    return float(weights @ np.log(densities @ stack.weights) / weights.mean())
