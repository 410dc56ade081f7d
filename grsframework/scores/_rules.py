"""Proper scoring rules, and the two measures of calibration."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats
from grsframework._base.validation import count
from grsframework._protocols.distribution import (
    Distribution,
    atoms,
    central_levels,
    ends,
    one_column,
    responses,
    scored,
)
from grsframework.scores import _censored, _joint
from grsframework.scores import _quadrature as quadrature


def nll(dist: Any, y: ArrayLike, *, upper: ArrayLike | None = None) -> float:
    r"""Return the mean negative log-likelihood, :math:`-\frac1n \sum_i \log f_i(y_i)`.

    Lower is better. It is infinite if any response has density zero. For a joint law ``y`` has
    shape ``(n, k)``. With ``upper``, a censored row scores the probability between its two ends,
    which is proper also when censoring depends on ``x``.

    Examples
    --------
    >>> from scipy import stats
    >>> from grsframework import scores
    >>> round(scores.nll(stats.norm([0.0, 1.0]), [0.0, 1.0]), 3)
    0.919
    """
    return -float(np.mean(log_likelihoods(dist, y, upper)))


def log_likelihoods(dist: Any, y: ArrayLike, upper: ArrayLike | None) -> Floats:
    """Return each row's term of :func:`nll`, with the opposite sign."""
    dist, y, upper = scored(dist, y, upper)
    joint = hasattr(dist, "marginal")
    if upper is not None:
        if joint:
            raise ValueError("upper= takes one response, but dist is a joint law.")
        return _censored.log_likelihoods(dist, *ends(y, upper))
    values = _joint.vectors(dist, y) if joint else responses(dist, y)
    return np.asarray(dist.logpdf(values))


def cde_loss(dist: Distribution, y: ArrayLike) -> float:
    r"""Return the mean of :math:`\int f_i(t)^2\, dt - 2 f_i(y_i)`.

    It estimates the integrated squared error of the density, less a constant that does not
    depend on the model. Lower is better; the unit is that of ``1 / y``. An atom adds its squared
    probability to the integral.

    Examples
    --------
    >>> from scipy import stats
    >>> from grsframework import scores
    >>> round(scores.cde_loss(stats.uniform(0, 2), [0.5, 1.5]), 6)
    -0.5
    """
    dist, y, _ = scored(dist, y)
    values = responses(dist, y)
    if hasattr(dist, "_mean_height"):
        return float(np.mean(dist._mean_height() - 2 * dist.pdf(values)))

    def squared(a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
        heights = quadrature.evaluate(dist.pdf, quadrature.OPEN, a, b)
        # A node can round onto a pole at the end of the support.
        heights = np.where(np.isinf(heights), 0.0, heights)
        seen, _ = quadrature.apply(quadrature.OPEN, heights, b - a)
        missed = np.abs(dist.cdf(b) - dist.cdf(a) - seen)
        return *quadrature.apply(quadrature.OPEN, heights**2, b - a), missed

    knots = quadrature.quantile_knots(dist)
    mass, _ = quadrature.tail_panels(knots)
    # Each tail is about its mass times the density at the last knot.
    heights = dist.pdf(knots[[0, -1]])
    beyond = mass * np.sum(np.where(np.isinf(heights), 0.0, heights), axis=0)
    squares = quadrature.integrate(squared, knots, beyond, "the squared density")
    return float(np.mean(squares - 2 * dist.pdf(values)))


def crps(dist: Distribution, y: ArrayLike) -> float:
    r"""Return the mean continuous ranked probability score.

    .. math:: \frac1n \sum_i \int \big(F_i(t) - 1\{y_i \le t\}\big)^2\, dt

    Lower is better. It has the unit of ``y``, and is the absolute error of a point forecast.

    Examples
    --------
    >>> from scipy import stats
    >>> from grsframework import scores
    >>> round(scores.crps(stats.norm(), [0.0]), 4)
    0.2337
    """
    dist, y, _ = scored(dist, y)
    if hasattr(dist, "_crps"):
        return float(np.mean(dist._crps(one_column(y, "y"))))
    values = responses(dist, y)
    knots = quadrature.quantile_knots(dist) * np.ones(len(values))
    inside = np.clip(values, knots[0], knots[-1])

    def squared(a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
        gaps = quadrature.evaluate(dist.cdf, quadrature.CLOSED, a, b) - (a >= inside)
        return *quadrature.apply(quadrature.CLOSED, gaps**2, b - a), np.zeros_like(a)

    mass, widths = quadrature.tail_panels(knots)
    knots = np.sort(np.vstack([knots, inside]), axis=0)
    within = quadrature.integrate(squared, knots, mass**2 * widths.sum(axis=0), "the CRPS")
    return float(np.mean(within + np.abs(values - inside)))


def pit(
    dist: Distribution, y: ArrayLike, *, upper: ArrayLike | None = None, seed: int = 0
) -> Floats:
    """Return the probability integral transform :math:`F_i(y_i)`, with shape ``(n,)``.

    The values are uniform on [0, 1] if the distributions are right. For that, a response at an atom
    gets a level drawn evenly from the jump there, and a censored one, given ``upper``, from the
    levels between its ends. ``seed`` sets those draws.

    Examples
    --------
    >>> from scipy import stats
    >>> from grsframework import scores
    >>> scores.pit(stats.uniform(0, [2, 4]), [1.0, 1.0])
    array([0.5 , 0.25])
    """
    dist, y, upper = scored(dist, y, upper)
    low, high = (responses(dist, y),) * 2 if upper is None else ends(y, upper)
    responses(dist, np.zeros(len(low)))
    top = np.asarray(dist.cdf(high), dtype=np.float64)
    bottom = np.maximum((top if upper is None else dist.cdf(low)) - atoms(dist, low), 0)
    # A stream of its own, lest the responses were simulated from the same seed.
    rng = np.random.default_rng(np.random.SeedSequence(count(seed, "seed", 0)).spawn(1)[0])
    return np.asarray(top - rng.random(len(low)) * (top - bottom))


def coverage(dist: Distribution, y: ArrayLike, confidence: float = 0.9) -> float:
    """Return the share of responses inside their central interval, ends included.

    An interval holds the whole of an atom at its end, so with atoms a right model covers more.

    Examples
    --------
    >>> from scipy import stats
    >>> from grsframework import scores
    >>> scores.coverage(stats.norm(), [-2.0, 0.0, 1.0, 1.6], confidence=0.9)
    0.75
    """
    dist, y, _ = scored(dist, y)
    (low,), (high,) = central_levels(confidence)
    values = responses(dist, y)
    levels = dist.cdf(values)
    return float(np.mean((low <= levels) & (levels - atoms(dist, values) <= high)))
