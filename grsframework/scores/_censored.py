"""Scores for responses that are known only to lie between two ends."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate

from grsframework._base.arrays import Floats
from grsframework._base.validation import refuse_any
from grsframework._protocols.distribution import (
    Distribution,
    atoms,
    ends,
    in_unit,
    one_column,
    responses,
    scored,
)

# Further out, few rows are still observed and their large weights make the score noisy.
_SPAN, _TIMES = (0.1, 0.9), 100


def log_likelihoods(dist: Any, low: Floats, high: Floats) -> Floats:
    """Return the log-density of each exact row, and the log-probability of each other one."""
    exact = low == high
    responses(dist, points := np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0)))
    with np.errstate(divide="ignore", invalid="ignore"):
        if hasattr(dist, "logsf") and hasattr(dist, "logcdf"):
            below, above = dist.logcdf(np.array([high, low])), dist.logsf(np.array([low, high]))
        else:
            levels = dist.cdf(np.array([high, low]))
            below, above = np.log(levels), np.log1p(-levels[::-1])
        # The difference is taken in the nearer tail, where it keeps its digits.
        more, less = np.where(below[0] < above[0], below, above)
        between = more + np.log1p(-np.exp(np.fmin(less - more, 0)))
        between = np.logaddexp(between, np.log(atoms(dist, low)))
    return np.asarray(np.where(exact, dist.logpdf(points), between))


def brier(dist: Distribution, y: ArrayLike, *, upper: ArrayLike, times: ArrayLike) -> Floats:
    r"""Return the Brier score of right-censored responses at each of ``times``.

    It is the mean of :math:`(F_i(t) - 1\{y_i \le t\})^2` over the rows whose state at :math:`t` is
    known, each weighted by one over its probability of being so. That is the Kaplan–Meier estimate
    from these rows, so if censoring depends on ``x``, prefer :func:`nll`. Lower is better.

    Parameters
    ----------
    dist, y
        As for :func:`nll`.
    upper : array
        Equal to ``y`` for an event, and infinite for a row that was censored at ``y``.
    times : array

    Examples
    --------
    >>> from scipy import stats
    >>> from grsframework import scores
    >>> scores.brier(stats.uniform(0, 4), [1, 2, 3], upper=[1, np.inf, 3], times=[2.5])
    array([0.30729167])
    """
    dist, y, upper = scored(dist, y, upper)
    values, event = _right_censored(dist, y, upper)
    at = one_column(np.atleast_1d(in_unit(dist, times, "times")), "times")[:, None]
    distinct, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    lost = np.bincount(index, ~event)
    # An event tied with a censoring came first, so it was not at risk of being censored.
    at_risk = len(values) - counts.cumsum() + lost
    kept = np.append(1.0, np.cumprod(1 - lost / np.maximum(at_risk, 1)))
    still = kept[np.searchsorted(distinct, at, side="right")]
    advice = f"No row is followed past {values.max():g}; use earlier times."
    refuse_any(still[:, 0] == 0, "times", "unobserved", advice=advice)
    levels = dist.cdf(at)
    ended = (event & (values <= at)) * (1 - levels) ** 2 / kept[index]
    return np.asarray(np.mean(ended + (values > at) * levels**2 / still, axis=1))


def integrated_brier(
    dist: Distribution, y: ArrayLike, *, upper: ArrayLike, times: ArrayLike | None = None
) -> float:
    """Return the average of :func:`brier` over the span of ``times``.

    By default that runs from the 10% to the 90% quantile of ``y``.

    Examples
    --------
    >>> from scipy import stats
    >>> from grsframework import scores
    >>> round(scores.integrated_brier(stats.uniform(0, 4), [1, 2, 3], upper=[1, np.inf, 3]), 2)
    0.26
    """
    dist, y, upper = scored(dist, y, upper)
    times = in_unit(dist, times, "times")
    if times is None:
        span = np.quantile(_right_censored(dist, y, upper)[0], _SPAN)
        times = np.linspace(span[0], span[1], _TIMES, endpoint=False)
    at = np.unique(one_column(np.atleast_1d(times), "times"))
    if len(at) < 2:
        raise ValueError(f"times must hold at least two different values; got only {at[0]:g}.")
    return float(integrate.trapezoid(brier(dist, y, upper=upper, times=at), at) / np.ptp(at))


def _right_censored(dist: Distribution, y: ArrayLike, upper: ArrayLike) -> tuple[Floats, Any]:
    low, high = ends(y, upper)
    advice = "The Brier score takes right censoring only; use nll(dist, y, upper=upper)."
    refuse_any((low < high) & (high < np.inf), "upper", "left- or interval-censored", advice=advice)
    return responses(dist, low), low == high
