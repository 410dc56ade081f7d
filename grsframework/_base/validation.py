"""Checks on the numbers and arrays that users pass in."""

import inspect
import math
import warnings
from collections.abc import Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from grsframework._base.arrays import Floats

_NUMBERS = (Real, Decimal, np.bool_)
_FILL_IN = "Drop those rows or fill the values in."
_NULLS = ("NoneType", "NAType", "NaTType", "MaskedConstant")
_NOT_REAL = {
    "c": "complex numbers; pass their real and imaginary parts as separate columns",
    "U": "text; convert it to numbers, or pass a data frame to encode categories",
    "M": "dates; convert them to numbers, such as days",
    "m": "durations; convert them to numbers, such as days",
}
_NOT_REAL["S"] = _NOT_REAL["T"] = _NOT_REAL["U"]
_QUIET = ContextVar("quiet", default=False)


def positive(value: object, name: str) -> float:
    """Return ``value`` as a float, refusing all but finite numbers above zero."""
    number = _scalar(value)
    if isinstance(number, bool) or not isinstance(number, Real):
        raise TypeError(f"{name} must be a positive number, got {_describe(value)}.")
    if not 0 < float(number) < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {number}.")
    return float(number)


def count(value: object, name: str, minimum: int = 1) -> int:
    """Return ``value`` as an int, refusing all but integers of at least ``minimum``."""
    number = _scalar(value)
    if isinstance(number, bool) or not isinstance(number, Integral):
        raise TypeError(f"{name} must be an integer, got {_describe(value)}.")
    if int(number) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {number}.")
    return int(number)


def jobs(value: object) -> int | None:
    """Check ``n_jobs``: None, a number of workers, or -1 for every core, -2 for all but one."""
    if value is None:
        return None
    if not (number := count(value, "n_jobs", -(2**31))):
        raise ValueError("n_jobs must not be 0; pass 1 or None for one thread, or -1 for all.")
    return number


def as_floats(values: object, name: str, gaps: bool = False) -> Floats:
    """Return ``values`` as a finite float64 array of shape ``(n,)`` or ``(n, d)``.

    The shape is kept. A float64 array is not copied, so whoever keeps the result copies it.
    With ``gaps``, missing and masked values are allowed, and come back as NaN.
    """
    array = _as_array(values, name)
    labels = getattr(values, "columns", None)
    if (
        gaps
        and array.dtype.kind in "biufO"
        and (array.dtype.kind == "O" or np.ma.is_masked(values))
    ):
        array = values = np.where(
            gaps_in(values if np.ma.is_masked(values) else array), np.nan, array
        )
    if array.dtype.kind == "O":
        _check_objects(array, name, labels)
    elif array.dtype.kind not in "biuf":
        found = _NOT_REAL.get(array.dtype.kind, f"values of type {array.dtype}")
        raise TypeError(f"{name} must hold real numbers, but holds {found}.")
    refuse_masked(values, name)
    floats: Floats = array.astype(np.float64, copy=False)
    # Both extremes are finite only if every entry is, and finding them allocates nothing.
    if not (math.isfinite(floats.min()) and math.isfinite(floats.max())):
        if not gaps:
            refuse_any(np.isnan(floats), name, "missing (NaN)", labels)
        refuse_any(np.isinf(floats), name, "infinite", labels)
    return floats


def gaps_in(values: Any) -> NDArray[np.bool_]:
    """Mark what is missing in an array: NaN, NaT, None, pandas' NA, or masked."""
    array, gaps = np.asarray(values), np.ma.getmaskarray(values)
    if array.dtype.kind in "fMm":
        return np.asarray(gaps | np.isnan(array))
    if array.dtype.kind == "O" and set(map(type, array.flat)) - {str, int, bool}:
        return np.asarray(gaps | np.reshape([_is_gap(v) for v in array.flat], array.shape))
    return gaps


def as_weights(
    values: object, rows: int, name: str = "sample_weight", part: bool = False
) -> Floats:
    """Return one non-negative weight for each of ``rows`` rows, not all zero unless a ``part``."""
    weights = as_floats(values, name)
    if weights.shape not in ((rows,), (rows, 1)):
        raise ValueError(
            f"{name} must have one weight for each of the {rows} rows, got shape {weights.shape}."
        )
    weights = weights.reshape(rows)
    refuse_any(weights < 0, name, "negative", advice="Weights must be zero or more.")
    if not (part or weights.any()):
        raise ValueError(f"{name} is zero in all {rows} rows; at least one must be positive.")
    return weights


def same_length(**named_arrays: Sized) -> None:
    """Refuse arrays whose rows should pair up but differ in number."""
    if len({len(array) for array in named_arrays.values()}) > 1:
        found = ", ".join(f"{name} has {len(array)}" for name, array in named_arrays.items())
        raise ValueError(
            f"{' and '.join(named_arrays)} must have the same number of rows, but {found}."
        )


def refuse_any(
    bad: NDArray[np.bool_],
    name: str,
    kind: str,
    labels: Any = None,
    advice: str = _FILL_IN,
) -> None:
    """Raise ``ValueError`` if any entry is ``bad``, saying how many are and where the first is."""
    if bad.any():
        raise ValueError(describe_bad(bad, name, kind, labels, advice))


def refuse_masked(values: Any, name: str) -> None:
    """Refuse masked entries, since converting them would uncover the numbers beneath."""
    if np.ma.isMaskedArray(values):
        refuse_any(np.atleast_1d(np.ma.getmaskarray(values)), name, "masked")


def describe_bad(
    bad: NDArray[np.bool_], name: str, kind: str, labels: Any = None, advice: str = _FILL_IN
) -> str:
    """Return the message of `refuse_any`."""
    return f"{name} has {_locate(bad, kind, labels)}. {advice}"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the line that called into the package, however deep the cause lies."""
    if _QUIET.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "grsframework":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def quiet() -> Iterator[None]:
    """Drop our own warnings and NumPy's floating-point ones, in this thread alone.

    ``warnings.catch_warnings`` would change the filters of the whole process.
    """
    token = _QUIET.set(True)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _QUIET.reset(token)


def _locate(bad: NDArray[np.bool_], kind: str, labels: Any) -> str:
    row, *rest = (int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
    place = f"row {row}"
    if rest:
        place += f", column {rest[0] if labels is None else list(labels)[rest[0]]!r}"
    total = np.count_nonzero(bad)
    if total == 1:
        return f"1 {kind} value, at {place}"
    return f"{total} {kind} values, the first at {place}"


def _as_array(values: Any, name: str) -> NDArray[Any]:
    if scipy.sparse.issparse(values):
        raise TypeError(f"{name} is sparse, but must be dense; pass {name}.toarray().")
    if type(getattr(values, "dtype", None)).__name__ in ("Int128", "UInt128"):
        values = values.to_list()  # polars does not give these to NumPy.
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(
            f"{name} is ragged: its rows differ in length. Give every row the same columns."
        ) from error
    if array.ndim == 0:
        raise (TypeError if array.dtype.kind in "OUS" else ValueError)(
            f"{name} must be an array with one row per observation, got {_describe(values)}. "
            "Pass a list or an array, even for a single value."
        )
    if array.ndim > 2:
        raise ValueError(
            f"{name} must have shape (rows,) or (rows, columns), got shape {array.shape}. "
            "Reshape it to one row per observation."
        )
    if array.size == 0:
        raise ValueError(
            f"{name} is empty, with shape {array.shape}; it needs at least one row and one column."
        )
    return array


def _check_objects(array: NDArray[np.object_], name: str, labels: Any) -> None:
    # NumPy would quietly parse text such as " 2.0", and turn None into NaN.
    others = [kind for kind in set(map(type, array.flat)) if not issubclass(kind, _NUMBERS)]
    if not others:
        return
    bad = np.reshape([type(value) in others for value in array.flat], array.shape)
    first = array[bad][0]
    alike = np.reshape([type(value) is type(first) for value in array.flat], array.shape)
    if type(first).__name__ in _NULLS:
        refuse_any(alike, name, f"missing ({first})", labels)
    kind = "text" if isinstance(first, str | bytes) else type(first).__name__
    raise TypeError(
        f"{name} must hold real numbers, but has {_locate(alike, kind, labels)}: {first!r:.40}. "
        "Convert that column to numbers."
    )


def _is_gap(value: object) -> bool:
    if isinstance(value, float | np.floating | Decimal):
        return math.isnan(value)
    return type(value).__name__ in _NULLS


def _scalar(value: object) -> object:
    return value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value


def _describe(value: object) -> str:
    return "None" if value is None else f"the {type(value).__name__} {value!r:.60}"
