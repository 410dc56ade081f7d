"""Two optional last stages: mixture weights that vary with ``x``, and a correction of shape."""

from typing import Any

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._conditional.laws.refinements import Gate, Shape
from grsframework._conditional.stages import kernels
from grsframework._conditional.stages.rows import Rows
from grsframework._conditional.stages.training import Training
from grsframework._kernels import Matern, Separable
from grsframework._problems import ConditionalDensity
from grsframework._protocols.reference import Uniform
from grsframework._solver.solver import GRSSolver

_WORTHWHILE = 5.0  # The held-out nats, over all rows, that either stage must gain.
_GATED_WEIGHT = 0.02  # Lighter members keep a constant weight.
# The regression is one step of expectation-maximisation, and a gain stands in for more.
_GAINS = (1.0, 2.0, 4.0)

_LEVELS = np.linspace(0, 1, 41)
_LEVEL_KERNEL = 3.6 * Matern(0.12, nu=1.5)  # Its leading eigenvalue on [0, 1] is about 1.
_SHAPE_WAVES, _SHAPE_CENTRES, _SHAPE_NODES = 4, 150, 20


def cosines(levels: Floats, count: int) -> Floats:
    """Return the slowest waves on ``[0, 1]``, whose regressions show what a density depends on."""
    return np.cos(np.pi * levels[:, None] * np.arange(1, count + 1))


def fit_gate(
    data: Training, later: Rows, densities: Floats, weights: Floats
) -> tuple[Gate | None, Floats]:
    """Return a gate if it is worthwhile, and the held-out weights of each checked row."""
    members, constant = np.flatnonzero(weights > _GATED_WEIGHT), densities @ weights
    best: tuple[Gate | None, Floats] = None, np.tile(weights, (len(constant), 1))
    if len(members) < 2:
        return best
    target = (densities[:, members] / constant[:, None] - 1) * np.sqrt(weights[members])
    solver = later.solver(kernels.ROUGH, data.seed, rank=kernels.COARSE_RANK)
    regression, held_out = later.cross_fit_sharing(solver, target, data.later_splits)
    most, row_weights = _WORTHWHILE, later.weights / later.weights.mean()
    for gate in (Gate(regression, members, gain) for gain in _GAINS):
        each = gate.adjusted(held_out, weights)
        gained = float(row_weights @ np.log(np.sum(each * densities, axis=1) / constant))
        if gained > most:
            best, most = (gate, each), gained
    return best


def fit_shape(data: Training, later: Rows, levels: Floats) -> Shape | None:
    """Estimate the conditional density of the mixture's own levels ``G(y | x)``, if worthwhile.

    This is the paper's estimator. The density is uniform wherever the mixture is right, which is
    where the estimate starts.
    """
    options: dict[str, Any] = {"sample_weight": later.sample_weight, "groups": later.groups}
    guide = later.solver(kernels.ROUGH, data.seed, rank=_SHAPE_CENTRES)
    kernel = guide.fit(later.table, cosines(levels, _SHAPE_WAVES), **options).kernel
    solver = GRSSolver(
        ConditionalDensity(Uniform(0, 1), nodes=_SHAPE_NODES),
        Separable(kernel, _LEVEL_KERNEL),
        later.regulariser,
        rank=_SHAPE_CENTRES,
        seed=data.seed,
        start="natural",
    )
    estimate = solver.select(later.table, levels, validation=len(data.later_splits), **options)
    assert estimate.selection is not None, "a search records what it tried"
    best = estimate.selection.best
    # The uniform density has the loss -1, and near it a gain in the loss is twice one in nats.
    gained = len(levels) * (-1 - best.losses[best.index]) / 2
    return Shape(estimate, _LEVELS) if gained > _WORTHWHILE else None
