"""Time series as regression tables, and validation that never looks ahead."""

from collections.abc import Iterable
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import is_into_series

from grsframework._base.arrays import Indices, columns
from grsframework._base.validation import as_floats, count, warn
from grsframework._tables.cells import read_series
from grsframework._tables.opening import collected, is_frame

__all__ = ["forward_splits", "lagged"]


def lagged(
    data: Any,
    lags: int | Iterable[int] = 1,
    *,
    target: str | int | None = None,
    exogenous_lags: int | Iterable[int] | None = None,
    horizon: int = 1,
) -> tuple[Any, Any, Any]:
    """Pair each value of a series with what was known ``horizon`` steps before it.

    Lag 1 is the latest known row, lag 2 the one before it, and so on.

    Parameters
    ----------
    data : array, series or data frame, shape (T,) or (T, k)
        Evenly spaced rows, oldest first. Gaps stay gaps.
    lags : int or sequence of int
        The lags of the target: ``3`` means ``[1, 2, 3]``, and ``0`` means none.
    target : str or int, optional
        The name or position of the column to forecast, if there are several. The others are
        exogenous.
    exogenous_lags : int or sequence of int, optional
        The lags of the other columns; by default the same as ``lags``.
    horizon : int
        How many steps after lag 1 the response lies.

    Returns
    -------
    x, y
        Covariates and responses, in time order. The columns of ``x`` are the lags of the target,
        then those of each other column. A frame gives a frame of its own library, with columns
        such as ``"wind_lag2"`` of unchanged type and rows numbered from zero.
    x_next
        The last ``horizon`` rows of covariates, whose responses lie in the future.

    Examples
    --------
    >>> from grsframework.timeseries import lagged
    >>> x, y, x_next = lagged([10, 11, 12, 13], lags=2)
    >>> x.tolist(), y.tolist(), x_next.tolist()
    ([[11.0, 10.0], [12.0, 11.0]], [12.0, 13.0], [[13.0, 12.0]])
    """
    own, horizon = _lags(lags, "lags"), count(horizon, "horizon")
    other = own if exogenous_lags is None else _lags(exogenous_lags, "exogenous_lags")
    table = _frame(data) if is_frame(data) else columns(as_floats(data, "data", gaps=True))
    names: list[Any] = (
        table.columns if isinstance(table, nw.DataFrame) else [*range(table.shape[1])]
    )
    aim = _position(target, names)
    wanted = [(aim, lag) for lag in own]
    wanted += [(column, lag) for column in range(len(names)) if column != aim for lag in other]
    if not wanted:
        raise ValueError("lags and exogenous_lags leave no covariates; ask for at least one lag.")
    depth, rows = max(lag for _, lag in wanted), len(table)
    if rows < depth + horizon:
        raise ValueError(
            f"data has {rows} rows, but lag {depth} at horizon {horizon} needs at least "
            f"{depth + horizon}. Use shorter lags or a longer series."
        )
    spans = [(column, lag, slice(depth - lag, rows - lag + 1)) for column, lag in wanted]
    future = slice(depth + horizon - 1, None)
    if not isinstance(table, nw.DataFrame):
        x = np.column_stack([table[span, column] for column, _, span in spans])
        return x[:-horizon], table[future, aim].copy(), x[-horizon:]
    parts = [
        nw.maybe_reset_index(table[:, column][span]).alias(f"{names[column]}_lag{lag}").to_frame()
        for column, lag, span in spans
    ]
    frame = nw.concat(parts, how="horizontal")
    y = nw.maybe_reset_index(table[:, aim][future])
    return frame[:-horizon].to_native(), y.to_native(), frame[-horizon:].to_native()


def forward_splits(n: int, folds: int = 5, *, gap: int = 0) -> list[tuple[Indices, Indices]]:
    """Return ``(train, test)`` row numbers in which training always precedes testing.

    The last ``folds`` blocks of ``n // (folds + 1)`` rows are tested in turn, each after training
    on the rows before it. The list can also be the ``cv`` of a scikit-learn search.

    Parameters
    ----------
    n : int
        The number of rows, which are in time order.
    folds : int
    gap : int
        Rows dropped from the end of each training set. Use ``horizon - 1`` with :func:`lagged`:
        their responses are not yet known when the first test forecast is made.

    Examples
    --------
    >>> from grsframework.timeseries import forward_splits
    >>> [(train.tolist(), test.tolist()) for train, test in forward_splits(6, folds=2)]
    [([0, 1], [2, 3]), ([0, 1, 2, 3], [4, 5])]
    """
    n, folds, gap = count(n, "n"), count(folds, "folds"), count(gap, "gap", 0)
    size = n // (folds + 1)
    if size == 0 or n - folds * size <= gap:
        raise ValueError(
            f"n={n} rows are too few for folds={folds} with gap={gap}: a training or test set "
            "would be empty. Use fewer folds."
        )
    starts = range(n - folds * size, n, size)
    return [(np.arange(start - gap), np.arange(start, start + size)) for start in starts]


def _lags(value: int | Iterable[int], name: str) -> list[int]:
    if not isinstance(value, Iterable):
        return list(range(1, count(value, name, 0) + 1))
    return list(dict.fromkeys(count(lag, f"each of {name}") for lag in value))


def _frame(data: Any) -> "nw.DataFrame[Any]":
    data = collected(data)
    if is_into_series(data):
        series: nw.Series[Any] = nw.from_native(data, series_only=True)
        frame = series.alias("y" if series.name in (None, "") else series.name).to_frame()
    else:
        frame = nw.from_native(data, eager_only=True)
    index = nw.maybe_get_index(frame)
    dated = index is not None and index.inferred_type in ("datetime64", "date", "period")
    if index is not None and dated and not (index.is_monotonic_increasing and index.is_unique):
        raise ValueError(
            "data must have one row per time, oldest first, but the dates of its index repeat or "
            "are out of order. Use data.sort_index(), and lag each series on its own."
        )
    if not dated and len(frame) > 1:
        _warn_if_backwards(frame)
    return frame


def _warn_if_backwards(frame: "nw.DataFrame[Any]") -> None:
    for name in (name for name, dtype in frame.schema.items() if dtype in (nw.Date, nw.Datetime)):
        if (np.diff(read_series(frame.get_column(name), "data").values) < 0).all():
            warn(f"data must be oldest first, but its column {name!r} runs backwards.")


def _position(target: str | int | None, names: list[Any]) -> int:
    if target is None and len(names) == 1:
        return 0
    if target in names:
        return names.index(target)
    if isinstance(target, int | np.integer) and -len(names) <= target < len(names):
        return int(target) % len(names)
    raise ValueError(
        f"target must be the name or position of one of the columns {names}; got {target!r}."
    )
