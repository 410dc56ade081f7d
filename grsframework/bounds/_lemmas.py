"""Assumption (A4) and the two concentration lemmas."""

import math

from numpy.typing import ArrayLike

from grsframework._base.validation import count, positive
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.problem import ProblemLike
from grsframework.bounds._data import resolved


def failure_probability(eta: float) -> float:
    """Return ``eta``, refusing all but numbers strictly between 0 and 1."""
    if (eta := positive(eta, "eta")) >= 1:
        raise ValueError(
            f"eta is the probability that the bound fails, so it must be below 1; got {eta:g}. "
            "For 95% confidence, use eta=0.05."
        )
    return eta


def representer_bound(problem: ProblemLike, kernel: KernelLike, *samples: ArrayLike) -> float:
    r"""Return the constant :math:`C \ge \|T_2 k(\cdot, v)\|_H` of assumption (A4).

    It is :math:`\kappa \|q\|_\infty` for a density or conditional density with reference
    :math:`q`, :math:`\kappa` for a density ratio, and :math:`\kappa \max_i \|y_i\|` for
    regression. For a score it comes from the kernel's derivatives.

    Parameters
    ----------
    problem : Problem
        A built-in one, or yours if it has a method ``representer_bound(kernel, *samples)``.
    kernel : Kernel
    *samples : arrays
        As for :meth:`~grsframework.GRSSolver.fit`. They fix the reference, or the range of ``y``.

    Examples
    --------
    >>> problem, kernel = grs.Density(grs.Uniform(0, 10)), 4 * grs.Gaussian(1.0)
    >>> grs.bounds.representer_bound(problem, kernel, [1.0, 2.0, 7.0])
    0.2
    """
    fixed, batch = resolved(problem, samples)
    if not hasattr(fixed, "representer_bound"):
        raise TypeError(
            f"{type(problem).__name__} does not state the constant C of (A4): give it a method "
            "representer_bound(kernel, *samples) that bounds the RKHS norm of T k(., v)."
        )
    return float(fixed.representer_bound(kernel, *batch.views()))


def b_hat_error(C: float, n: int, *, eta: float = 0.05) -> float:
    r"""Bound :math:`\|\hat b - b\|_H`, with probability at least :math:`1 - \eta`.

    .. math:: \|\hat b - b\|_H \le \frac{6 C}{\sqrt n} \log\frac{2}{\eta}

    Parameters
    ----------
    C : float
        The constant of (A4), from :func:`representer_bound`.
    n : int
        The number of independent observations that :math:`T` is applied to.
    eta : float
        The probability that the bound fails.

    Examples
    --------
    >>> round(grs.bounds.b_hat_error(1.0, 10_000), 3)
    0.221
    """
    return 6 * positive(C, "C") / math.sqrt(count(n, "n")) * math.log(2 / failure_probability(eta))


def operator_error(bound: float, n: int, n_u: int | None = None, *, eta: float = 0.05) -> float:
    r"""Bound the operator norm :math:`\|\hat L - L\|`, with probability at least :math:`1 - \eta`.

    .. math::

        \text{S1: } \frac{6\kappa^2}{\sqrt n} \log\frac{2}{\eta}, \qquad
        \text{S2: } \Big(\frac{6\kappa^2}{\sqrt n} + \frac{6\kappa^2}{\sqrt{n_u}}\Big)
        \log\frac{4}{\eta}

    The points must be independent draws; quadrature nodes are not covered.

    Parameters
    ----------
    bound : float
        The kernel's :math:`\kappa^2`.
    n : int
        The number of points ``z`` under :class:`~grsframework.S1`, or of ``x`` under
        :class:`~grsframework.S2`.
    n_u : int, optional
        The number of points ``u``. Giving it selects the bound for S2.
    eta : float
        The probability that the bound fails.

    Examples
    --------
    >>> round(grs.bounds.operator_error(1.0, 10_000), 3)
    0.221
    >>> round(grs.bounds.operator_error(1.0, 10_000, 10_000), 3)
    0.526
    """
    sizes = [count(n, "n")] if n_u is None else [count(n, "n"), count(n_u, "n_u")]
    confidence = math.log(2 * len(sizes) / failure_probability(eta))
    return 6 * positive(bound, "bound") * sum(1 / math.sqrt(size) for size in sizes) * confidence
