"""The law of one continuous response: each stage is fitted to held-out values of those before."""

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._base.watching import stage
from grsframework._conditional.laws.continuous import Continuous, later_inputs
from grsframework._conditional.laws.distributions import Distributions
from grsframework._conditional.stages.bins import fit_bins
from grsframework._conditional.stages.branches import fit_branches
from grsframework._conditional.stages.centres import fit_centres
from grsframework._conditional.stages.new_levels import choose_donors, novel_columns
from grsframework._conditional.stages.refinements import fit_gate, fit_shape
from grsframework._conditional.stages.rows import Rows
from grsframework._conditional.stages.spreads import fit_expert
from grsframework._conditional.stages.stacking import fit_stack
from grsframework._conditional.stages.streamed import on_every_row
from grsframework._conditional.stages.training import Training
from grsframework._conditional.stages.trend import fit_trend

_REACH = 0.999  # The share of training rows whose nearest neighbours count as within reach.


def fit_continuous(
    rows: Rows, y: Floats, support: tuple[float, float], resolution: float | None, seed: int
) -> Continuous:
    """Fit the law of ``y``, each value of which is spread evenly over ``resolution``."""
    return cross_fit_continuous(rows, y, support, resolution, seed)[0]


def cross_fit_continuous(
    rows: Rows, y: Floats, support: tuple[float, float], resolution: float | None, seed: int
) -> tuple[Continuous, Indices, Distributions]:
    """Do the same, and return also some rows with their held-out laws before any shape."""
    data = Training.of(rows, y, support, resolution, seed)
    with stage("centre"):
        centres = [(warp, on_every_row(data, warp, centre)) for warp, centre in fit_centres(data)]
    with stage("spread"):
        fitted = [fit_expert(data, warp, centre) for warp, centre in centres]
    with stage("branches"):
        fitted += fit_branches(data, fitted)
    experts, forecasts = zip(*fitted, strict=True)
    later, inputs = data.later(later_inputs(forecasts))

    with stage("bins"):
        bins, probabilities, binned = fit_bins(data, later, forecasts[0])
    with stage("mixture"):
        stack, densities = fit_stack(data, forecasts, binned)
        gate, weights = fit_gate(data, later, densities, stack.weights)
        mixture = stack.mixture(forecasts, bins, probabilities, weights)
    with stage("shape"):
        shape = fit_shape(data, later, mixture.cdf(data.dequantised[None, data.checked])[0])

    if not stack.shares()[-2]:
        bins = attrs.evolve(bins, probabilities=None)
    law = Continuous(
        schema=rows.schema,
        experts=experts,
        bins=bins,
        stack=stack,
        inputs=inputs,
        gate=gate,
        shape=shape,
        donors=choose_donors(data),
        novel=novel_columns(data),
        reach=float(np.exp(np.quantile(forecasts[0].gaps, _REACH))),
        origin=data.origin,
        unit=data.unit,
        support=support,
        resolution=data.step,
        trend=fit_trend(data, mixture) if rows.ordered else None,
    )
    checked = data.kept[data.checked]
    return law, checked, Distributions(mixture, data.origin, data.unit, support, checked.shape)
