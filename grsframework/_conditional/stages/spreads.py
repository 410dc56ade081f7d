"""A scale for each row, from the held-out errors of a regression."""

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.warp import Warp
from grsframework._conditional.laws.experts import Expert, Forecast, summaries
from grsframework._conditional.laws.neighbours import Neighbours
from grsframework._conditional.stages import kernels
from grsframework._conditional.stages.cells import metric
from grsframework._conditional.stages.centres import Stacked
from grsframework._conditional.stages.training import Training
from grsframework._kernels import Categorical, Linear

_NEIGHBOUR_ROWS = 6000  # Each prediction is compared with them all.
_OUTLYING = 5.0  # In a robust fit's Cauchy widths: a larger error says no more about the scale.


def fit_expert(
    data: Training, warp: Warp, centre: Stacked, growth: Floats | float = 1.0
) -> tuple[Expert, Forecast]:
    """Add a scale to a regression; return also the held-out forecast of the checked rows.

    The scale is that of the errors over their known ``growth``.
    """
    rows, checked, members = data.rows, data.checked, centre.held_out[..., 0]
    kept = np.sort(data.order[rows.weights[data.order] > 0][:_NEIGHBOUR_ROWS])
    neighbours = _neighbours(data, centre, warp).take(kept)
    own = np.empty((len(checked), 4))
    for train, held in data.splits:
        places, unseen = (
            np.searchsorted(checked, held),
            neighbours.take(np.flatnonzero(np.isin(kept, train))),
        )
        own[places] = summaries(members[:, places], centre.weights, unseen, rows.x[held])
    later, inputs = data.later(own)

    # A row with little scatter, among rows with much, must itself be the outlier that they see. A
    # flexible kernel would learn that from held-out rows too, so the scatter enters linearly.
    *others, scatter = range(len(later.schema.columns))
    kernel = kernels.SMOOTH.on(*others) + Linear().on(scatter) + Categorical()
    # The root of an absolute error is nearly normal, so that no outlier decides the fit.
    errors = np.abs(warp(data.dequantised[checked]) - own[:, 0]) / growth
    roots = np.minimum(errors, _OUTLYING * (centre.cauchy_width or np.inf)) ** 0.5
    solver = later.solver(kernel, data.seed, link="log", rank=kernels.COARSE_RANK)
    spread, held_out = later.cross_fit_sharing(solver, roots, data.later_splits)
    expert = Expert(
        centre.name,
        warp,
        centre.members,
        centre.weights,
        neighbours,
        inputs,
        spread,
    )
    return expert, Forecast(warp, own[:, 0], held_out**2, own[:, 1])


def _neighbours(data: Training, centre: Stacked, warp: Warp) -> Neighbours:
    """Measure distances by the bandwidths of the centre's kernels."""
    estimates = [estimate for member in centre.members for estimate in member.estimates]
    counts = [len(member.estimates) for member in centre.members]
    columns, factors = metric(data.rows, estimates, np.repeat(centre.weights / counts, counts))
    return Neighbours(columns, factors, data.rows.x[:, columns] * factors, warp(data.y))
