"""What the scores and plots ask of a batch of distributions, and of a model that makes one."""

from numbers import Real
from typing import Any, Protocol

import narwhals as nw
import numpy as np
from narwhals.dependencies import is_into_dataframe, is_pandas_series
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats
from grsframework._base.validation import as_floats, refuse_any, refuse_masked, same_length

_EVENTS = "For an indicator of events, pass upper=np.where(event, y, np.inf)."


class Distribution(Protocol):
    """One distribution, or a batch on the last axis, broadcasting as scipy's do.

    One with atoms also has ``pmf``, and at an atom its ``pdf`` equals that.
    """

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


def in_memory(dist: Any) -> Any:
    """Return the distributions at the rows of a Dask table as an ordinary batch."""
    return dist.compute() if hasattr(dist, "compute") else dist


def in_unit(dist: Any, values: Any, name: str) -> Any:
    """Return values of the response as ``dist`` was fitted to them, such as durations in days."""
    reader = getattr(dist, "_reader", None)
    return values if reader is None or values is None else reader.read(values, name)


def scored(dist: Any, y: Any, upper: Any = None) -> tuple[Any, Any, Any]:
    """Return the arguments of a score in memory, and in the unit of the distributions."""
    dist = in_memory(dist)
    return dist, in_unit(dist, y, "y"), in_unit(dist, upper, "upper")


def responses(dist: Distribution, y: ArrayLike) -> Floats:
    """Return ``y`` with shape ``(n,)``, once ``dist`` is known to pair up with it."""
    if hasattr(dist, "marginal"):
        raise TypeError("dist is a joint law; pass dist.marginal(j) and that column of y.")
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
    dist: Distribution = in_memory(model.given(x))
    if hasattr(dist, "marginal"):
        raise TypeError("model has several responses, and this takes one. Fit that response alone.")
    return dist


def atoms(dist: Distribution, y: Floats) -> Floats:
    """Return the probability of exactly ``y``, which is 0 unless ``dist`` has a ``pmf``."""
    return np.asarray(dist.pmf(y) if hasattr(dist, "pmf") else np.zeros_like(y), dtype=np.float64)


def ends(y: Any, upper: Any) -> tuple[Floats, Floats]:
    """Return the ends between which each censored response lies; either may be infinite."""
    low, high = _end(y, "y"), _end(upper, "upper")
    same_length(y=low, upper=high)
    advice = "The response lies between y and upper, so upper is at least y."
    if np.isin(high, (0, 1)).all():
        advice += f" {_EVENTS}"
    refuse_any(high < low, "upper", "below-y", advice=advice)
    advice = "A response above t has y=t and upper=inf; one below t has y=-inf and upper=t."
    refuse_any(np.isinf(low) & (low == high), "y", "infinite exact", advice=advice)
    return low, high


def _end(values: Any, name: str) -> Floats:
    refuse_masked(values, name)
    array = np.asarray(values)
    if array.dtype.kind == "b" and name == "upper":
        raise TypeError(
            f"upper holds True and False, but must be the upper end of each response. {_EVENTS}"
        )
    if array.dtype.kind == "O" and all(isinstance(value, Real) for value in array.flat):
        array = array.astype(np.float64)
    if array.dtype.kind != "f":
        return one_column(array, name)
    advice = "Use inf or -inf for an end that is not known."
    refuse_any(np.isnan(np.atleast_1d(array)), name, "missing (NaN)", advice=advice)
    finite = one_column(np.nan_to_num(array, posinf=0, neginf=0), name)
    return np.where(np.isinf(array).ravel(), np.ravel(array), finite)


def by_name(y: Any, names: tuple[str, ...] | None) -> Any:
    """Return a frame of responses, or one row of it, in the order of ``names``; else ``y``."""
    if names is not None and is_pandas_series(y) and y.index.astype(str).isin(names).any():
        return by_name(y.to_frame().T.infer_objects(), names)[0]
    if names is None or not is_into_dataframe(y):
        return y
    found = {str(column.name): column for column in nw.from_native(y).iter_columns()}
    if missing := [name for name in names if name not in found]:
        raise ValueError(f"y lacks the responses {missing}; it has {list(found)}.")
    return np.column_stack([found[name].to_numpy() for name in names])
