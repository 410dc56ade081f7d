"""What the scores and plots ask of a batch of distributions, and of a model that makes one."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats
from grsframework._base.validation import as_floats


class Distribution(Protocol):
    """One continuous distribution, or a batch on the last axis, broadcasting as scipy's do."""

    def pdf(self, y: Any, /) -> Any:
        """Return the density."""

    def logpdf(self, y: Any, /) -> Any:
        """Return the log-density."""

    def cdf(self, y: Any, /) -> Any:
        """Return the distribution function."""

    def ppf(self, q: Any, /) -> Any:
        """Return the quantiles."""


class Model(Protocol):
    """A conditional distribution."""

    def given(self, x: Any, /) -> Distribution:
        """Return one distribution for each row of ``x``."""


def one_column(values: ArrayLike, name: str) -> Floats:
    """Return finite values of shape ``(n,)`` or ``(n, 1)`` with shape ``(n,)``."""
    array = as_floats(values, name)
    if array.size != len(array):
        raise ValueError(f"{name} must have one column, got shape {array.shape}.")
    return array.reshape(-1)


def responses(dist: Distribution, y: ArrayLike) -> Floats:
    """Return ``y`` with shape ``(n,)``, once ``dist`` is known to pair up with it."""
    if not all(hasattr(dist, method) for method in ("pdf", "logpdf", "cdf", "ppf")):
        raise TypeError(
            "dist must have pdf, logpdf, cdf and ppf, as model.given(x) and frozen continuous "
            f"scipy distributions do; got a {type(dist).__name__}."
        )
    values = one_column(y, "y")
    probe = np.asarray(dist.cdf(values[0]))
    if probe.shape not in ((), (1,), values.shape):
        raise ValueError(
            f"dist must be one distribution, or one for each of the {len(values)} rows of y, "
            f"but its batch has shape {probe.shape}."
        )
    if np.isnan(probe).any():
        raise ValueError(
            f"dist is not valid: its cdf is NaN at row {np.isnan(probe).argmax()}. "
            "Check its parameters."
        )
    return values


def central_levels(confidence: float) -> Floats:
    """Return the two quantile levels of a central interval, with shape ``(2, 1)``."""
    if np.ndim(confidence) or not 0 < confidence < 1:
        raise ValueError(
            f"confidence must be a number strictly between 0 and 1, such as 0.9; got {confidence}."
        )
    return np.array([[(1 - confidence) / 2], [(1 + confidence) / 2]])


def given(model: Model, x: object) -> Distribution:
    """Return ``model.given(x)``, refusing an object that has no such method."""
    if not hasattr(model, "given"):
        raise TypeError(
            "model must have a given(x) method, as the result of fit_conditional_density does; "
            f"got a {type(model).__name__}."
        )
    return model.given(x)
