"""Time series as regression tables, and validation that never looks ahead."""

from collections.abc import Iterable, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import is_into_series

from grsframework._base.arrays import Indices, columns
from grsframework._base.validation import as_floats, count
from grsframework._tables.opening import collected, is_frame, refuse_oversized
from grsframework._tables.pairing import in_order
from grsframework._tables.panels import Panel, series_numbers, warn_if_uneven

__all__ = ["forward_splits", "lagged"]


def lagged(
    data: Any,
    lags: int | Iterable[int] = 1,
    *,
    target: str | int | None = None,
    exogenous_lags: int | Iterable[int] | None = None,
    horizon: int = 1,
    by: str | Sequence[str] | None = None,
    time: str | None = None,
) -> tuple[Any, Any, Any]:
    """Pair each value of a series with what was known ``horizon`` steps before it.

    Lag 1 is the latest known row, lag 2 the one before it, and so on.

    Parameters
    ----------
    data : array, series or data frame, shape (T,) or (T, k)
        Without ``time``, evenly spaced rows, oldest first; dates that say otherwise get a warning.
        Missing values stay missing.
    lags : int or sequence of int
        The lags of the target: ``3`` means ``[1, 2, 3]``, and ``0`` means none.
    target : str or int, optional
        The name or position of the column to forecast, if there are several. The others are
        exogenous.
    exogenous_lags : int or sequence of int, optional
        The lags of the other columns; by default the same as ``lags``.
    horizon : int
        How many steps after lag 1 the response lies.
    by : str or list of str, optional
        The columns that tell apart several series in one table. No lag crosses between series.
    time : str, optional
        A column of dates or numbers, or the name of a pandas index (``"index"`` if it has none).
        Lags then count periods, the rows may come in any order, and an absent period is a missing
        value. The period is the longest that divides every interval, in months if the dates allow.

    Returns
    -------
    x, y
        Covariates and responses, in time order. The columns of ``x`` are the lags of the target,
        then those of each other column. A frame gives a frame of its own library, with columns
        such as ``"wind_lag2"`` of unchanged type and rows numbered from zero. The ``by`` and
        ``time`` columns of each response come last, and are not lagged.
    x_next
        The last ``horizon`` rows of covariates of each series, whose responses lie in the future.

    Examples
    --------
    >>> from grsframework.timeseries import lagged
    >>> x, y, x_next = lagged([10, 11, 12, 13], lags=2)
    >>> x.tolist(), y.tolist(), x_next.tolist()
    ([[11.0, 10.0], [12.0, 11.0]], [12.0, 13.0], [[13.0, 12.0]])
    """
    own, horizon = _lags(lags, "lags"), count(horizon, "horizon")
    other = own if exogenous_lags is None else _lags(exogenous_lags, "exogenous_lags")
    labels = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    keys = [*labels, *([] if time is None else [time])]
    table, panel = _open(data, labels, time)
    framed = isinstance(table, nw.DataFrame)
    names: list[Any] = table.columns if framed else [*range(table.shape[1])]
    lagging = [column for column, name in enumerate(names) if name not in keys]
    aim = _position(target, names, lagging)
    wanted = [(aim, lag) for lag in own]
    wanted += [(column, lag) for column in lagging if column != aim for lag in other]
    if not wanted:
        raise ValueError("lags and exogenous_lags leave no covariates; ask for at least one lag.")
    depth, longest = max(lag for _, lag in wanted), int(panel.periods.max()) + 1
    if longest < depth + horizon:
        raise ValueError(
            f"data spans {longest} {'periods' if keys else 'rows'}, but lag {depth} at horizon "
            f"{horizon} needs at least {depth + horizon}. Use shorter lags or a longer series."
        )

    places, ahead = _responses(panel, depth, horizon)
    rows, known = panel.rows[places], int(np.sum(ahead == 0))
    latest = panel.periods[places] + ahead - horizon
    sources = {lag: panel.find(panel.series[places], latest - lag + 1) for lag in {*own, *other}}
    if not framed:
        x = np.column_stack([table[sources[lag], column] for column, lag in wanted])
        return x[:known], table[rows[:known], aim], x[known:]
    parts = [
        _gather(table[:, column], sources[lag]).alias(f"{names[column]}_lag{lag}")
        for column, lag in wanted
    ]
    parts += [_gather(table.get_column(name), rows) for name in labels]
    if panel.clock is not None:
        ticks = ahead.astype(np.float64) * panel.period
        parts.append(panel.clock.column(rows, ticks, table[:, names.index(time)]))
    frame = nw.concat([part.to_frame() for part in parts], how="horizontal")
    y = _gather(table[:, aim], rows[:known])
    return frame[:known].to_native(), y.to_native(), frame[known:].to_native()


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


def _open(data: Any, labels: list[Any], time: Any) -> tuple[Any, Panel]:
    """Return the data as a narwhals frame or an array, and the series and period of each row."""
    keys = [*labels, *([] if time is None else [time])]
    data = collected(data) if time is not None else in_order(data, "data")
    if not is_frame(data):
        if keys:
            raise TypeError("by= and time= name columns, so data must be a data frame.")
        refuse_oversized(data, "data")
        table = columns(as_floats(data, "data", gaps=True))
        return table, Panel.by_position(np.zeros(len(table), np.intp))
    frame = _frame(data)
    levels = _index_levels(frame)
    for key in keys:
        if key not in frame.columns and key not in levels:
            raise ValueError(
                f"by and time must name columns of data, which has {frame.columns}; got {key!r}."
            )
    from_index = [levels[key].to_frame() for key in keys if key not in frame.columns]
    index, frame = nw.maybe_get_index(frame), nw.maybe_reset_index(frame)
    frame = nw.concat([frame, *from_index], how="horizontal") if from_index else frame
    series = series_numbers([frame.get_column(name) for name in labels], len(frame))
    if time is not None:
        return frame, Panel.by_clock(series, frame.get_column(time))
    dated = index is not None and index.inferred_type in ("datetime64", "date", "period")
    ordered = index is not None and index.is_monotonic_increasing and index.is_unique
    if dated and not (labels or ordered):
        raise ValueError(
            "data must have one row per time, oldest first, but the dates of its index repeat or "
            f"are out of order. Pass time={next(iter(levels))!r}, and by= for several series."
        )
    warn_if_uneven([*levels.values(), *(() if dated else frame.iter_columns())], series)
    return frame, Panel.by_position(series)


def _frame(data: Any) -> "nw.DataFrame[Any]":
    if is_into_series(data):
        series: nw.Series[Any] = nw.from_native(data, series_only=True)
        frame = series.alias("y" if series.name in (None, "") else series.name).to_frame()
    else:
        frame = nw.from_native(data, eager_only=True)
    if not len(frame):
        raise ValueError("data is empty; it needs at least two rows.")
    return frame


def _index_levels(frame: "nw.DataFrame[Any]") -> "dict[Any, nw.Series[Any]]":
    """Return each level of a pandas index as a column. One without a name is called "index"."""
    index = nw.maybe_get_index(frame)
    if index is None:
        return {}
    names = ["index" if name is None else name for name in index.names]
    levels = (
        index.get_level_values(j).to_series().reset_index(drop=True) for j in range(len(names))
    )
    both = zip(names, levels, strict=True)
    return {name: nw.from_native(level, series_only=True).alias(name) for name, level in both}


def _responses(panel: Panel, depth: int, horizon: int) -> tuple[Indices, Indices]:
    """Return a place in the panel for each response, and how many periods after it that lies.

    First come the observed responses, oldest first, and then those that follow each series' end.
    """
    observed = np.flatnonzero(panel.periods >= depth + horizon - 1)
    rows = panel.rows[observed]
    times = rows if panel.clock is None else panel.clock.ticks[rows]
    places = np.append(observed[np.argsort(times, kind="stable")], np.tile(panel.last, horizon))
    ahead = np.repeat(np.arange(1, horizon + 1), len(panel.last))
    return places, np.append(np.zeros_like(observed), ahead)


def _gather(column: "nw.Series[Any]", rows: Indices) -> "nw.Series[Any]":
    """Return some rows of a column, and a missing value for each -1."""
    values = nw.maybe_reset_index(column.alias("values")[np.maximum(rows, 0)])
    if (rows < 0).any():
        found = nw.new_series("found", rows >= 0, backend=column.implementation)
        both = nw.concat([values.to_frame(), found.to_frame()], how="horizontal")
        values = both.select(nw.when(nw.col("found")).then(nw.col("values")))[:, 0]
    return values.alias(column.name)


def _position(target: str | int | None, names: list[Any], lagging: list[int]) -> int:
    """Return the position of the target, which must be one of the columns that are ``lagging``."""
    position = None
    if target is None and len(lagging) == 1:
        position = lagging[0]
    elif target in names:
        position = names.index(target)
    elif isinstance(target, int | np.integer) and -len(names) <= target < len(names):
        position = int(target) % len(names)
    if position is None or position not in lagging:
        raise ValueError(
            "target must be the name or position of one of the columns "
            f"{[names[column] for column in lagging]}; got {target!r}."
        )
    return position
