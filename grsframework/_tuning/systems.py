"""The system that solves a task in one space, by whichever route suits its size and its link."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.budget import AUTO_FEATURES, EXACT_ROWS
from grsframework._base.validation import warn
from grsframework._kernels import expression
from grsframework._kernels.learned import Learned
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._routes.design import Design, Layout
from grsframework._routes.exact import Exact
from grsframework._routes.filters import Path, equivalent_ridge
from grsframework._routes.gauss_newton import Linearisation, System
from grsframework._routes.krylov import Block, Features, Krylov, add_sums
from grsframework._routes.likelihood import (
    PRECISE,
    ROUGH,
    Likelihood,
    Logistic,
    Squares,
    Totals,
    minimise,
    newton,
)
from grsframework._routes.low_rank import Basis, LowRank
from grsframework._routes.rows import Solution
from grsframework._routes.space import Space, Term
from grsframework._routes.spectrum import Spectrum
from grsframework._routes.streamed import Streamed
from grsframework._tables.batch import Batch
from grsframework._tables.sources import Offsets
from grsframework._tuning.sample import Sample, rank_for
from grsframework._tuning.task import Task

_APPROACH = (1e4, 1e2)  # Multiples of λ, whose smoother fits lead Gauss–Newton steps to its own.
_STREAMED_TOLERANCE = 1e-3  # Each Newton step on streamed rows is at least one pass over them.


class Solved(NamedTuple):
    """The solutions for several λ, with the number of centres and what is known of ``L̂``."""

    path: Path
    rank: int | None
    spectrum: Spectrum


def solve(
    task: Task, kernel: KernelLike, lams: Floats, known: Exact | LowRank | None = None
) -> Solved:
    """Fit every row for each λ. ``known`` is the system of all the data, if a search built it."""
    space = task.space(kernel)
    if task.link == "log" and task.layout.measured:
        return _by_gauss_newton(task, space, lams)
    learned = isinstance(kernel, Learned) or bool(expression.by_storage(kernel)[1])
    if task.link == "log" or (learned and task.shuffled_design.response is not None):
        sample = Sample.of(task)
        if task.in_memory:
            return on_sample(task, sample, kernel, lams)
        return _in_passes(task, sample, space, lams)
    system = known or task.system(space)
    return _described(system, system.path(task.settings.regulariser, lams))


def _described(system: Exact | LowRank, path: Path) -> Solved:
    if isinstance(system, LowRank):
        return Solved(path, system.basis.rank, Spectrum(system.eigenvalues.ravel(), system.bound))
    left = system.left
    if system.measurement is not None or "spectrum" in vars(left):
        return Solved(path, None, Spectrum(system.eigenvalues.ravel(), system.bound))
    spectrum = Spectrum.of(left.space, left.points, left.roots**2, system.bound)
    if system.right is not None:
        spectrum = attrs.evolve(spectrum, known=system.right.spectrum[0])
    return Solved(path, None, spectrum)


def ridge_of(task: Task, kernel: KernelLike, lams: Floats) -> float:
    """Return Tikhonov's λ for about the middle of a path."""
    return equivalent_ridge(task.settings.regulariser, float(np.median(lams)), can.bound(kernel))


def on_sample(task: Task, sample: Sample, kernel: KernelLike, lams: Floats) -> Solved:
    """Fit every row of a sample."""
    likelihood, least = sample.likelihood, ridge_of(task, kernel, lams.min(keepdims=True))
    rows, used = sample.rows_for(kernel, slice(None), least), np.ones(len(likelihood.points))
    solutions: list[Solution] = []
    for own, ridge in _stretches(task, kernel, lams):
        solutions += minimise(likelihood, rows, used, task.settings.regulariser, own, ridge)
    return described(solutions, likelihood, used, rows.space, rows.rank)


def _stretches(task: Task, kernel: KernelLike, lams: Floats) -> list[tuple[Floats, float]]:
    """Cut a path into what one solve serves, each with its ridge: Krylov directions suit one λ."""
    has_sparse_terms = bool(expression.by_storage(kernel)[1])
    stretches = np.split(lams, len(lams)) if has_sparse_terms else [lams]
    return [(own, ridge_of(task, kernel, own)) for own in stretches]


def described(
    solutions: list[Solution], likelihood: Likelihood, used: Floats, space: Space, rank: int | None
) -> Solved:
    """Put together the fits to the ``used`` rows of a likelihood."""
    kept = np.flatnonzero(used)
    weights = likelihood.weights[kept]
    if not isinstance(likelihood, Squares):
        weights = likelihood.working(solutions[-1].values).weights[kept]
    spectrum = Spectrum.of(space, likelihood.points[kept], weights, can.bound(space.kernel))
    curvature = float(weights.sum() / likelihood.weights[kept].sum())
    path = Path.joined([solution.path for solution in solutions])
    return Solved(path, rank, attrs.evolve(spectrum, curvature=curvature))


def systems_like(task: Task, space: Space, design: Design) -> Callable[[Design], System]:
    """Return the way to build systems for a design's folds and steps. They share any centres."""
    rank = task.rank_in(space)
    # A Gauss–Newton step evaluates h at every point that is read.
    reads_many = task.link == "log" and len(Linearisation(design).points) > EXACT_ROWS
    if rank is None and task.settings.rank == "auto" and reads_many:
        rank = AUTO_FEATURES // space.outputs
    if rank is None:
        return partial(Exact, space)
    basis = Basis.choose(space, design, rank, max(task.rows), task.settings.seed)
    return lambda step: LowRank(basis, basis.moments(step))


def _by_gauss_newton(task: Task, space: Space, lams: Floats) -> Solved:
    steps = Linearisation(task.whole_design)
    system, h, paths = systems_like(task, space, steps.design), steps.zero, []
    regulariser = task.settings.regulariser
    for multiple in _APPROACH:
        h = steps.minimise(system, regulariser, multiple * float(lams[0]), h, ROUGH).h
    for lam in lams.tolist():
        found = steps.minimise(system, regulariser, lam, h, PRECISE)
        if not found.settled:
            warn(
                f"the log link's steps for {type(task.layout.problem).__name__} did not settle, so "
                "the estimate may be far off. Give a start that is nearer the function, a "
                "smoother kernel, or link='identity'."
            )
        h = found.h
        paths.append(found.path)
    return _described(system(steps.at(h)), Path.joined(paths))


def _in_passes(task: Task, pilot: Sample, space: Space, lams: Floats) -> Solved:
    """Fit rows that are never all in one place. The loop watches ``h`` at the pilot's rows."""
    regulariser, points = task.settings.regulariser, pilot.likelihood.points
    ridge = ridge_of(task, space.kernel, lams)
    rank = rank_for(space.kernel, points, max(task.rows), ridge, task.settings.rank)
    features = Features.of(space, points, rank or len(points), task.settings.seed)
    totals = None
    if task.link == "log":
        totals = task.source.reduce(partial(_totals, task.layout), Totals.plus)

    def system(terms: tuple[Term, ...]) -> Krylov:
        def passes(summarise: Callable[[Block], tuple[Any, ...]]) -> tuple[Any, ...]:
            of_part = partial(_summary, task.layout, totals, features, terms, summarise)
            sums: tuple[Any, ...] = task.source.reduce(of_part, add_sums)
            return sums

        working = pilot.likelihood.working(space.values(terms, points)[..., 0])
        return Streamed(features, passes, Block.of(features, points, *working))

    def solution(path: Path) -> Solution:
        return Solution.known(path, space.values(path.terms, points)[..., 0])

    used = np.ones(len(points))
    if totals is None:
        whole, stretches = system(()), _stretches(task, space.kernel, lams)
        solutions = []
        for stretch, aim in stretches:
            path = whole.path(regulariser, stretch, aim)
            solutions += [solution(path.member(index)) for index in range(len(stretch))]
        return described(solutions, pilot.likelihood, used, space, features.rank)
    rows = pilot.rows_for(space.kernel, slice(None), ridge)
    solutions = minimise(pilot.likelihood, rows, used, regulariser, lams, ridge, ROUGH)
    for index, lam in enumerate(lams.tolist()):

        def step(_: Floats, index: int = index, lam: float = lam) -> tuple[Solution, Floats]:
            own, lams = system(solutions[index].path.terms), np.array([lam])
            aim = ridge_of(task, space.kernel, lams)
            path = own.path(regulariser, lams / own.total, aim / own.total)
            solutions[index] = solution(path)
            return solutions[index], solutions[index].values

        newton(step, solutions[index].values, _STREAMED_TOLERANCE)
    return described(solutions, pilot.likelihood, used, space, features.rank)


def _totals(layout: Layout, batch: Batch, _offsets: Offsets) -> Totals:
    return Totals.of(layout.design(batch))


def _summary(
    layout: Layout,
    totals: Totals | None,
    features: Features,
    terms: tuple[Term, ...],
    summarise: Callable[[Block], tuple[Any, ...]],
    batch: Batch,
    _offsets: Offsets,
) -> tuple[Any, ...]:
    """Summarise one part's working regression at the function ``terms``."""
    design, likelihood = layout.design(batch), None
    if totals is not None:
        likelihood = Logistic.of(design, totals)[0]
    response = design.response if len(design.x) else np.zeros((0, layout.outputs))
    own: Likelihood = likelihood or Squares(design.x, np.asarray(response), design.x_weights)
    y, weights = own.working(features.space.values(terms, own.points)[..., 0])
    total = summarise(Block.of(features, own.points[:0], y[:0], weights[:0]))
    for block in Block.cut(features, own.points, y, weights):
        total = add_sums(total, summarise(block))
    return total
