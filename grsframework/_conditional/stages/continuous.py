"""The law of one continuous response: each stage is fitted to held-out values of those before."""

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices, columns
from grsframework._conditional.laws.continuous import Continuous, Regressed, summaries
from grsframework._conditional.laws.distributions import Distributions
from grsframework._conditional.stages import locations, training
from grsframework._conditional.stages.bagging import learn_inputs
from grsframework._conditional.stages.bins import fit_bins
from grsframework._conditional.stages.refinements import fit_gate, fit_shape
from grsframework._conditional.stages.rows import Rows, as_sample, shuffled
from grsframework._conditional.stages.scales import fit_expert
from grsframework._conditional.stages.stacking import fit_stack
from grsframework._tuning import committee

__all__ = ["Regressed", "Rows", "cross_fit_continuous", "fit_continuous", "regress"]

_DONORS = 32  # They stand for the values that a gap may hide.
_REACH = 0.99  # The share of training rows whose nearest neighbour counts as within reach.


def fit_continuous(
    rows: Rows, y: Floats, support: tuple[float, float], resolution: float | None, seed: int
) -> Continuous:
    """Fit the law of ``y``, each value of which is spread evenly over ``resolution``."""
    return cross_fit_continuous(rows, y, support, resolution, seed)[0]


def cross_fit_continuous(
    rows: Rows, y: Floats, support: tuple[float, float], resolution: float | None, seed: int
) -> tuple[Continuous, Indices, Distributions]:
    """Do the same, and return also some rows with their held-out laws before any shape."""
    data, scale, coordinates, order = training.prepare(rows, y, support, resolution, seed)
    regressions = list(locations.fit(data))
    experts, forecasts = zip(*(fit_expert(data, found) for found in regressions), strict=True)
    bins, probabilities, binned = fit_bins(data, forecasts[0], regressions[0].local)
    stack, densities = fit_stack(data, forecasts, binned)
    inputs, z = learn_inputs(data.checked(data.sample.x), summaries(forecasts, stack))
    gate, weights = fit_gate(data.sample, z, densities, stack.weights)
    mixture = stack.mixture(forecasts, bins, probabilities, weights)
    shape = fit_shape(data.sample, z, mixture.cdf(data.checked(data.dequantised)[None])[0])
    if not stack.shares()[-2]:
        bins = attrs.evolve(bins, probabilities=None)
    reach = float(np.exp(np.quantile(forecasts[0].near.gap, _REACH)))
    law = Continuous(
        *(coordinates, experts, bins, stack, inputs, gate, shape, reach),
        rows.x[order[:_DONORS]],
        rows.sources,
        *(scale.origin, scale.unit, support, scale.step),
    )
    checked = order[data.sample.plan.checked]
    held_out = mixture.take(np.argsort(checked))
    return (
        law,
        np.sort(checked),
        Distributions(held_out, scale.origin, scale.unit, support, checked.shape),
    )


def regress(rows: Rows, target: Floats, seed: int) -> tuple[Regressed, Indices, Floats]:
    """Regress ``(n, k)`` targets of one scale; return also some rows and their held-out values.

    The responses in ``rows.stream`` must be the targets too.
    """
    order, plan = shuffled(rows, target, np.arange(len(target)), seed)
    coordinates, sample = as_sample(
        rows, order, rows.weights[order], target[order], plan, seed, columns
    )
    found, checked = committee.regress(sample), order[plan.checked]
    return (
        Regressed(coordinates, found.function),
        np.sort(checked),
        found.held_out[np.argsort(checked)],
    )
