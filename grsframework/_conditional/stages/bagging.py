"""Smooth, low-rank GRS fits to what the regressions left over: scales, weights and shapes."""

from collections.abc import Callable, Sequence
from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._conditional.stages.training import CROSS_FIT_ROWS, Training
from grsframework._conditional.stages.tuning import Prior
from grsframework._kernels import Matern, Separable
from grsframework._problems import ConditionalDensity, Regression
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.reference import Uniform
from grsframework._solver.estimate import Estimate
from grsframework._solver.solver import GRSSolver
from grsframework._tuning.evidence import Limits

LEVELS = np.linspace(0, 1, 41)
"""The points of ``[0, 1]`` at which a conditional density is read."""

WORTHWHILE = 5.0
"""The held-out nats, over all rows, that an optional stage must gain."""

_FOLDS = 6
# A held-out prediction carries a faint trace of its own row's response. These stages take such
# predictions as inputs, and a narrower kernel could read the trace.
_NARROWEST = 0.4
# Scaled so that its leading eigenvalue on [0, 1] is about 1.
_LEVEL_KERNEL = 3.6 * Matern(0.12, nu=1.5)


@final
@attrs.frozen(eq=False)
class Inputs:
    """Joins covariates to summaries of a regression, held to the range that training saw."""

    low: Floats
    high: Floats
    units: Floats

    @classmethod
    def learn(cls, x: Floats, summaries: Floats) -> tuple["Inputs", Floats]:
        """Return the map, and the training rows under it.

        Rows with equal ``x`` share their mean summary: the differences between them come only
        from their own responses. For the same reason a flat summary is not magnified.
        """
        group = np.unique(x, axis=0, return_inverse=True)[1].ravel()
        shared = np.column_stack([np.bincount(group, c) / np.bincount(group) for c in summaries.T])
        table = np.column_stack([x, shared[group]])
        units = np.append(np.ones(x.shape[1]), np.maximum(shared[group].std(axis=0), 0.7))
        return cls(table.min(axis=0), table.max(axis=0), units), table / units

    def __call__(self, x: Floats, summaries: Floats) -> Floats:
        return np.clip(np.column_stack([x, summaries]), self.low, self.high) / self.units


@final
@attrs.frozen(eq=False)
class Bag:
    """The mean of estimates that each left out one fold."""

    estimates: tuple[Estimate, ...]

    def __call__(self, z: Floats) -> Floats:
        """Return one row for each of ``z``: the outputs, or the density at ``LEVELS``."""
        return np.asarray(np.mean([_read(estimate, z) for estimate in self.estimates], axis=0))


def _read(estimate: Estimate, z: Floats) -> Floats:
    if isinstance(estimate.kernel, Separable):
        return estimate.grid(z, LEVELS)
    return estimate(z).reshape(len(z), -1)


def regressions(
    data: Training,
    z: Floats,
    target: Floats,
    penalties: Sequence[float],
    strongest: float,
    rng: np.random.Generator,
) -> list[tuple[Bag, Floats]]:
    """Return a bag and its held-out values for each multiple of the learned penalty."""

    def solver(kernel: KernelLike) -> GRSSolver:
        return GRSSolver(Regression(), kernel, start="natural")

    return _bags(data, solver, z, target, target, penalties, strongest, rng)


def densities(
    data: Training, z: Floats, levels: Floats, penalties: Sequence[float], rng: np.random.Generator
) -> list[tuple[Bag, Floats]]:
    """Likewise for the conditional density of ``levels`` in ``[0, 1]``, from the uniform one."""

    def solver(kernel: KernelLike) -> GRSSolver:
        problem = ConditionalDensity(Uniform(0, 1), nodes=len(LEVELS) - 1)
        return GRSSolver(problem, Separable(kernel, _LEVEL_KERNEL), start="natural")

    return _bags(data, solver, z, levels, cosines(levels, 4), penalties, 1.0, rng)


def cosines(levels: Floats, count: int) -> Floats:
    """Return the slowest waves on ``[0, 1]``, whose regressions show what a density depends on."""
    return np.cos(np.pi * levels[:, None] * np.arange(1, count + 1))


def _bags(
    data: Training,
    solver_for: Callable[[KernelLike], GRSSolver],
    z: Floats,
    response: Floats,
    guide: Floats,
    penalties: Sequence[float],
    strongest: float,
    rng: np.random.Generator,
) -> list[tuple[Bag, Floats]]:
    (n, d), weights = z.shape, data.weights[data.checked]
    count, small = min(n, _FOLDS), n <= CROSS_FIT_ROWS
    fold = (np.arange(n) if data.ordered else rng.permutation(n)) * count // n
    limits = Limits(narrowest=_NARROWEST / d**0.5, weakest=0.01, strongest=strongest)
    start, paths, values = Prior.vague(d, Matern(nu=1.5)), [], []
    for index in range(count):
        if index == 0 or (small and index % 2 == 0):
            rows = fold // 2 != index // 2 if small else fold >= 0
            prior = start.tuned(
                z[rows], guide[rows], weights[rows], rng, 12, local=False, limits=limits
            )
        rows = fold != index
        solver = attrs.evolve(solver_for(prior.kernel), rank=120 if small else 250)
        lams = np.divide(penalties, weights[rows].sum())
        paths.append(solver.path(z[rows], response[rows], lams=lams, sample_weight=weights[rows]))
        values.append([_read(estimate, z[~rows]) for estimate in paths[-1]])
    place = np.argsort(np.argsort(fold, kind="stable"))
    return [
        (Bag(estimates), np.vstack(parts)[place])
        for estimates, parts in zip(
            zip(*paths, strict=True), zip(*values, strict=True), strict=True
        )
    ]
