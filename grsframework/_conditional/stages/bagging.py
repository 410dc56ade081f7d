"""Smooth, low-rank GRS fits to what the regressions left over: scales, weights and shapes."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.jobs import each
from grsframework._conditional.laws.bags import LEVELS, Bag, Inputs, read
from grsframework._kernels import Matern, Separable
from grsframework._kernels.smooth import Smooth
from grsframework._problems import ConditionalDensity, Regression
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.reference import Uniform
from grsframework._solver.solver import GRSSolver
from grsframework._tuning import metrics
from grsframework._tuning.evidence import Limits
from grsframework._tuning.plan import Sample

_STEPS = 12
# Up to this many rows bandwidths overfit, so each half of the folds gets the other's.
_FEW_ROWS = 1200
_FOLDS, _RANKS = (6, 4), (120, 250)  # With few rows, and with many.
# A held-out prediction carries a faint trace of its own row's response. These stages take such
# predictions as inputs, and a narrower kernel could read the trace.
_NARROWEST = 0.4
_WEAKEST = 0.01  # Some signal is always left, for the held-out rows to judge.
_LEAST_UNIT = 0.7  # A summary that hardly varies is not magnified, for the same reason.
_LEVEL_KERNEL = 3.6 * Matern(0.12, nu=1.5)  # Its leading eigenvalue on [0, 1] is about 1.


def learn_inputs(x: Floats, summaries: Floats) -> tuple[Inputs, Floats]:
    """Return the map of covariates and summaries, and the training rows under it.

    Rows with equal ``x`` share their mean summary: the differences between them come only from
    their own responses.
    """
    group = np.unique(x, axis=0, return_inverse=True)[1].ravel()
    shared = np.column_stack([np.bincount(group, c) / np.bincount(group) for c in summaries.T])
    table = np.column_stack([x, shared[group]])
    units = np.append(np.ones(x.shape[1]), np.maximum(shared[group].std(axis=0), _LEAST_UNIT))
    return Inputs(table.min(axis=0), table.max(axis=0), units), table / units


def regressions(
    data: Sample, z: Floats, target: Floats, penalties: Sequence[float], strongest: float
) -> list[tuple[Bag, Floats]]:
    """Return a bag and its held-out values for each multiple of the learned penalty."""

    def solver(kernel: KernelLike) -> GRSSolver:
        return GRSSolver(Regression(), kernel, start="natural")

    return _bags(data, solver, z, target, target, penalties, strongest)


def densities(
    data: Sample, z: Floats, levels: Floats, penalties: Sequence[float]
) -> list[tuple[Bag, Floats]]:
    """Likewise for the conditional density of ``levels`` in ``[0, 1]``, from the uniform one."""

    def solver(kernel: KernelLike) -> GRSSolver:
        problem = ConditionalDensity(Uniform(0, 1), nodes=len(LEVELS) - 1)
        return GRSSolver(problem, Separable(kernel, _LEVEL_KERNEL), start="natural")

    return _bags(data, solver, z, levels, cosines(levels, 4), penalties, 1.0)


def cosines(levels: Floats, count: int) -> Floats:
    """Return the slowest waves on ``[0, 1]``, whose regressions show what a density depends on."""
    return np.cos(np.pi * levels[:, None] * np.arange(1, count + 1))


def _bags(
    data: Sample,
    solver_for: Callable[[KernelLike], GRSSolver],
    z: Floats,
    response: Floats,
    guide: Floats,
    penalties: Sequence[float],
    strongest: float,
) -> list[tuple[Bag, Floats]]:
    (n, d), weights = z.shape, data.weights[data.plan.checked]
    units = np.unique(data.plan.units[data.plan.checked], return_inverse=True)[1]
    count, few = min(int(units.max()) + 1, _FOLDS[n > _FEW_ROWS]), n <= _FEW_ROWS
    fold, own = units % count, data._replace(x=z, target=guide, weights=weights)
    limits = Limits(narrowest=_NARROWEST / d**0.5, weakest=_WEAKEST, strongest=strongest)
    start = Smooth.vague(d, Matern(nu=1.5))

    def learn(half: int) -> Smooth:
        return metrics.tuned(start, own, np.flatnonzero(fold % 2 != half), _STEPS, limits=limits)

    kernels = each(learn, [0, 1] if few else [-1], data.jobs, "metrics")

    def fit(index: int) -> Any:
        rows = fold != index
        solver = attrs.evolve(solver_for(kernels[index % len(kernels)]), rank=_RANKS[n > _FEW_ROWS])
        lams = np.divide(penalties, weights[rows].sum())
        path = solver.path(z[rows], response[rows], lams=lams, sample_weight=weights[rows])
        return [(estimate, read(estimate, z[~rows])) for estimate in path]

    place = np.argsort(np.argsort(fold, kind="stable"))
    return [
        (Bag(tuple(estimate for estimate, _ in fits)), np.vstack([v for _, v in fits])[place])
        for fits in zip(*each(fit, range(count), data.jobs, "folds"), strict=True)
    ]
