"""Rules for λ that compare the estimates along a path, and hold out no data."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from grsframework._base.arrays import Floats
from grsframework._base.validation import positive, warn
from grsframework._kernels import Gaussian
from grsframework._protocols import capabilities as can
from grsframework._routes.design import sample
from grsframework._solver.estimate import Estimate
from grsframework._solver.solver import GRSSolver
from grsframework._tables.batch import Batch
from grsframework._tables.folds import Shuffled
from grsframework.bounds._data import resolved

_SPLITS = 3
_NORM_ROWS = 500


def balancing_principle(
    solver: GRSSolver, *samples: ArrayLike, lams: ArrayLike | None = None, threshold: float = 1.0
) -> Estimate:
    r"""Fit at the largest :math:`\lambda` whose bias is hidden by noise (Lepskii's rule).

    .. math::

        \lambda_+ = \max \{\lambda : \|\hat f_\lambda - \hat f_\mu\|_Z \le c\, \rho(\mu)
        \text{ for every } \mu < \lambda \text{ on the grid}\}

    The theorem's bound on the noise :math:`\rho` is too loose to use, so it is measured: half the
    distance between fits on two halves of the data, over three random splits. The norm is taken
    on the sampling points of at most 500 rows.

    Parameters
    ----------
    solver : GRSSolver
        Its seed fixes the splits.
    *samples : arrays
        As for :meth:`~grsframework.GRSSolver.fit`.
    lams : sequence of float, optional
        At least three, in any order; by default those of :meth:`~grsframework.GRSSolver.path`.
    threshold : float
        :math:`c`. A larger one gives a smoother fit. The classical proof takes 4, which
        oversmooths at ordinary sample sizes.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(-2, 2, size=200)
    >>> y = np.sin(2 * x) + 0.3 * rng.normal(size=200)
    >>> solver = grs.GRSSolver(grs.Regression(), grs.Gaussian(0.6))
    >>> estimate = grs.bounds.balancing_principle(solver, x, y)
    >>> bool(np.mean((estimate(x) - np.sin(2 * x)) ** 2) < 0.02)
    True
    """
    threshold, path = positive(threshold, "threshold"), _path(solver, samples, lams)
    batch, grid = resolved(path[0].problem, samples)[1], [estimate.lam for estimate in path]
    splits = [Shuffled.of(batch, solver.seed + split) for split in range(_SPLITS)]
    if splits[0].count < 4:
        raise ValueError("the balancing principle halves each sample, so it needs four rows.")
    probe, fixed = splits[0].head(_NORM_ROWS).batch, _fixed(solver, path[0])
    squares = []
    for split in splits:
        halves = (fixed.path(*split.fold(i, 2, True).samples, lams=grid) for i in range(2))
        first, second = (_coordinates(half, probe) for half in halves)
        squares.append(np.sum((first - second) ** 2, axis=1) / 4)
    noise = np.maximum.accumulate(np.sqrt(np.mean(squares, axis=0)))
    points = _coordinates(path, probe)
    best = int(np.argmin(np.triu(cdist(points, points) > threshold * noise, 1).any(axis=1)))
    return _chosen(path, best, at_edge=best == len(path) - 1)


def quasi_optimality(
    solver: GRSSolver, *samples: ArrayLike, lams: ArrayLike | None = None
) -> Estimate:
    r"""Fit at the :math:`\lambda` where the estimate settles, before noise moves it again.

    .. math::

        \lambda_* = \lambda_j \text{ at a minimum of }
        \|\hat f_{\lambda_j} - \hat f_{\lambda_{j-1}}\|_Z

    On a long grid the global minimum is useless: the change also dies away at both ends, where
    the estimate is :math:`f_0` or is no longer regularised. So this takes the first local minimum
    after the largest change in the upper half of the grid. Neighbours with the same estimate count
    as one. The rule costs one path and needs no noise level, but it has no guarantee.

    Parameters
    ----------
    solver : GRSSolver
    *samples : arrays
        As for :meth:`~grsframework.GRSSolver.fit`.
    lams : sequence of float, optional
        A geometric grid of at least three, in any order; by default that of
        :meth:`~grsframework.GRSSolver.path`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(-2, 2, size=200)
    >>> y = np.sin(2 * x) + 0.3 * rng.normal(size=200)
    >>> solver = grs.GRSSolver(grs.Regression(), grs.Gaussian(0.6))
    >>> estimate = grs.bounds.quasi_optimality(solver, x, y)
    >>> bool(np.mean((estimate(x) - np.sin(2 * x)) ** 2) < 0.02)
    True
    """
    path = _path(solver, samples, lams)
    probe = Shuffled.of(resolved(path[0].problem, samples)[1], solver.seed).head(_NORM_ROWS).batch
    points = _coordinates(path, probe)
    changes = np.linalg.norm(np.diff(points, axis=0), axis=1)
    moved = np.flatnonzero(changes > 1e-6 * changes[: len(changes) // 2].max())
    if not len(moved):
        return path[0]
    changes = changes[moved]
    peak = int(changes[: max(1, len(changes) // 2)].argmax())
    falling = np.diff(changes[peak:]) < 0
    dips = np.flatnonzero(falling[:-1] & ~falling[1:])
    best = peak + (dips[0] + 1 if len(dips) else changes[peak:].argmin())
    return _chosen(path, int(moved[best]) + 1, at_edge=not len(dips))


def _path(
    solver: GRSSolver, samples: Sequence[ArrayLike], lams: ArrayLike | None
) -> list[Estimate]:
    """The estimates for the distinct ``lams``, from the largest down."""
    if solver.kernel is None:  # A rough part would fit the noise at once, and hide where it starts.
        solver = attrs.evolve(solver, kernel=Gaussian())
    by_lam = {estimate.lam: estimate for estimate in solver.path(*samples, lams=lams)}
    if len(by_lam) < 3:
        raise ValueError(f"lams must hold at least three different values; got {list(by_lam)}.")
    return [by_lam[lam] for lam in sorted(by_lam, reverse=True)]


def _fixed(solver: GRSSolver, estimate: Estimate) -> GRSSolver:
    """The solver with what it settled on the whole data held, so that only the rows change."""
    learned = solver.kernel is None or can.needs_bandwidth(solver.kernel)
    start = "natural" if learned and solver.start == "auto" else solver.start
    return attrs.evolve(solver, problem=estimate.problem, kernel=estimate.kernel, start=start)


def _coordinates(path: Sequence[Estimate], probe: Batch) -> Floats:
    """A row for each estimate, such that distances between rows are those of L²(Z)."""
    x, x_weights, u, u_weights = sample(path[0].problem, probe.views())
    roots = np.sqrt(np.outer(x_weights / x_weights.sum(), u_weights)).reshape(-1, 1)
    values = np.array([estimate(x) if u is None else estimate.grid(x, u) for estimate in path])
    return np.asarray(values.reshape(len(path), len(roots), -1) * roots).reshape(len(path), -1)


def _chosen(path: Sequence[Estimate], index: int, *, at_edge: bool) -> Estimate:
    if at_edge:
        warn(
            f"the rule is not met inside lams, which run from {path[0].lam:.3g} to "
            f"{path[-1].lam:.3g}, so lam={path[index].lam:.3g} is at an edge. Widen the grid."
        )
    return path[index]
