"""The eigenvalues of L̂, and what is read from them."""

import math

import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats, pairs
from grsframework._base.blocks import require_memory
from grsframework._base.validation import as_floats, positive, refuse_any
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.problem import ProblemLike, has_measurement, optional
from grsframework._protocols.regulariser import Constants, Recurrence
from grsframework._routes.design import sample
from grsframework._routes.filters import has_filter
from grsframework._routes.layout import discover
from grsframework._routes.measurement import bound_of
from grsframework._routes.space import Space
from grsframework._solver.estimate import Estimate
from grsframework.bounds._data import resolved


def spectrum(problem: ProblemLike, kernel: KernelLike, *samples: ArrayLike) -> Floats:
    r"""Return the eigenvalues of :math:`\hat L`, largest first, with their multiplicities.

    There is one for each sampling point and output, or for each value of a measurement; all
    others are zero. The cost is cubic in
    the number of points. Under :class:`~grsframework.S2` with a separable kernel, they are the
    products of two small sets, and the pairs are never formed.

    Parameters
    ----------
    problem : Problem
    kernel : Kernel
    *samples : arrays
        As for :meth:`~grsframework.GRSSolver.fit`.

    Examples
    --------
    >>> x = [0.0, 0.0, 0.0, 50.0]
    >>> grs.bounds.spectrum(grs.Regression(), grs.Gaussian(1.0), x, x).round(6)
    array([0.75, 0.25, 0.  , 0.  ])
    """
    problem, batch = resolved(problem, samples)
    space = Space(kernel, math.prod(optional(problem, "output_shape", *batch.views())))
    if has_measurement(problem):
        layout = discover(problem, batch, "zero", tuple(map(len, batch.samples)))
        measurement = layout.design(batch).measurement
        assert measurement is not None
        require_memory(len(measurement.roots), "the spectrum")
        return np.asarray(np.maximum(np.linalg.eigvalsh(measurement.gram(space)), 0)[::-1], float)
    x, x_weights, u, u_weights = sample(problem, batch.views())
    if u is None:
        values = _eigenvalues(space, x, x_weights)
    elif (factors := space.factors(u)) is None:
        values = _eigenvalues(space, pairs(x, u), np.outer(x_weights, u_weights).ravel())
    else:
        left, right = factors
        values = _eigenvalues(left, x, x_weights)[:, None] * _eigenvalues(right, u, u_weights)
    return np.repeat(np.sort(values, axis=None)[::-1], space.outputs // space.block)


def effective_dimension(eigenvalues: ArrayLike, lam: float) -> float:
    r"""Return :math:`N(\lambda) = \sum_j \sigma_j / (\sigma_j + \lambda)`.

    It counts the directions that a fit at :math:`\lambda` is free to move in.

    Parameters
    ----------
    eigenvalues : array, shape (m,)
        Those of :math:`L` if they are known, or of :math:`\hat L` from :func:`spectrum`.
    lam : float

    Examples
    --------
    >>> grs.bounds.effective_dimension([0.75, 0.25, 0.0], 0.25)
    1.25
    """
    sigma = as_floats(eigenvalues, "eigenvalues")
    if sigma.ndim != 1:
        raise ValueError(f"eigenvalues must have shape (m,), as from spectrum; got {sigma.shape}.")
    negative = sigma < -1e-10 * sigma.max()
    refuse_any(negative, "eigenvalues", "negative", advice="A kernel's operator has none.")
    sigma = np.maximum(sigma, 0)
    return float(np.sum(sigma / (sigma + positive(lam, "lam"))))


def attained_constants(estimate: Estimate, *samples: ArrayLike) -> Constants:
    r"""Return the least constants that hold for one fit, on the spectrum of its :math:`\hat L`.

    A :class:`~grsframework.LineSearch` run with steps :math:`\omega_j` has realised the filter
    whose residual is :math:`\prod_j (1 - \omega_j \sigma)`. Whether its constants stay bounded
    as the steps go on is an open question; these are the values for this run and these data.
    For any other regulariser they show how much of its stated constants the fit uses.

    The spectrum includes zero, so ``gamma`` is at least 1. A finite spectrum has a ``gamma_nu``
    for every :math:`\nu`, so ``qualification`` is infinite, which claims nothing about the method.

    Parameters
    ----------
    estimate : Estimate
        An exact fit (``rank=None``), made without sample weights.
    *samples : arrays
        Those that it was fitted on.

    Examples
    --------
    >>> x = np.linspace(0, 3, 50)
    >>> solver = grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0), grs.LineSearch())
    >>> attained = grs.bounds.attained_constants(solver.fit(x, x**2, lam=1 / 5), x, x**2)
    >>> attained.B > grs.Landweber().constants(1.0).B
    True
    """
    if estimate.rank is not None:
        raise ValueError(
            f"estimate was fitted on {estimate.rank} centres, so its filter acted on another "
            "spectrum than that of the samples. Fit with rank=None."
        )
    lam, bound = estimate.lam, can.bound(estimate.kernel)
    sigma = np.append(spectrum(estimate.problem, estimate.kernel, *samples), 0.0)
    if has_measurement(estimate.problem):
        bound = bound_of(bound, sigma.max(), sigma.sum())
    if has_filter(estimate.regulariser, bound):
        g = estimate.regulariser.filter(np.minimum(sigma, bound), lam, bound)
    else:
        g = _realised_filter(estimate, sigma, bound)
    residual = np.abs(1 - sigma * g)
    return Constants(
        B=float(lam * np.abs(g).max()),
        D=float(np.abs(sigma * g).max()),
        gamma=float(residual.max()),
        qualification=math.inf,
        gamma_nu=lambda nu: float(np.max(residual * (sigma / lam) ** (nu and positive(nu, "nu")))),
    )


def _realised_filter(estimate: Estimate, sigma: Floats, bound: float) -> Floats:
    regulariser, g, residual = estimate.regulariser, np.zeros_like(sigma), np.ones_like(sigma)
    assert isinstance(regulariser, Recurrence), "only a recurrence may lack a filter"
    assert estimate.steps is not None, "a recurrence without a filter is always iterated"
    for t, step in enumerate(estimate.steps, start=1):
        # Only whether there is momentum matters, so the moments of any spectrum will do.
        if regulariser.update(t, bound, lambda power: bound**power / (1 + power))[0]:
            raise ValueError(
                f"{type(regulariser).__name__} uses momentum, and an estimate records only the "
                "steps, so its filter cannot be rebuilt."
            )
        g += step * residual
        residual *= 1 - step * sigma
    return g


def _eigenvalues(space: Space, points: Floats, weights: Floats) -> Floats:
    require_memory(len(points) * space.block, "the spectrum")
    gram = space.gram(points, np.sqrt(weights / weights.sum()))
    return np.asarray(np.maximum(np.linalg.eigvalsh(gram), 0), dtype=np.float64)
