"""Any library's frame or series as named columns, without importing the library."""

import math
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import is_into_dataframe, is_into_series
from narwhals.exceptions import DuplicateError

from grsframework._base.arrays import Indices
from grsframework._base.memory import memory_limit
from grsframework._tables.cells import listing

MOST_COLUMNS = 100_000
"""Past this many columns, a table is almost surely the transpose of what was meant."""

_SURE_TO_FIT = 2**26  # Bytes, for which the system need not be asked.


class RowLabels(NamedTuple):
    """Stands for a table of which only the pandas index has been kept, if it had one."""

    labels: Any = None


def is_frame(obj: Any) -> bool:
    """Tell whether ``obj`` is a data frame or a series, lazy or not."""
    return (
        is_into_dataframe(obj)
        or is_series(obj)
        or _is_lazy(obj)
        or _is(obj, "pyarrow", "RecordBatch")
    )


def is_series(obj: Any) -> bool:
    """Tell whether ``obj`` is one column of a frame."""
    return (
        is_into_series(obj) or _is(obj, "pyarrow", "Array") or _is(obj, "dask.dataframe", "Series")
    )


def is_dask_frame(obj: Any) -> bool:
    """Tell whether ``obj`` is a Dask frame or series."""
    return _is(obj, "dask.dataframe", "DataFrame", "Series")


def is_dask_array(obj: Any) -> bool:
    """Tell whether ``obj`` is a Dask array."""
    return _is(obj, "dask.array", "Array")


def is_lazy_polars(obj: Any) -> bool:
    """Tell whether ``obj`` is a polars query."""
    return _is(obj, "polars", "LazyFrame")


def index_of(table: Any) -> Any:
    """Return the labels of a pandas table's rows, or such labels themselves; otherwise None."""
    if isinstance(table, RowLabels):
        return table.labels
    return table.index if _is(table, "pandas", "DataFrame", "Series") else None


def collected(table: Any) -> Any:
    """Return a lazy frame's rows in any order, and anything else as it is."""
    if is_dask_frame(table) or is_dask_array(table):
        return table.compute()
    if _is_lazy(table):
        return table.collect()
    if _is(table, "pyarrow", "RecordBatch"):
        return sys.modules["pyarrow"].Table.from_batches([table])
    if _is(table, "pyarrow", "Array"):
        return sys.modules["pyarrow"].chunked_array([table])
    return table


def open_frame(table: Any, name: str) -> "dict[str | None, nw.Series[Any]]":
    """Return the columns of a frame or series by name, in order."""
    table = collected(table)
    found: dict[str | None, nw.Series[Any]]
    if is_into_series(table):
        series = nw.from_native(table, series_only=True)
        found = {None if series.name in (None, "") else str(series.name): series}
    else:
        refuse_wide(table.shape, name)
        try:
            frame = nw.from_native(table, eager_only=True)
        except DuplicateError:
            _refuse_repeats(getattr(table, "column_names", table.columns), name)
            raise
        _refuse_repeats(frame.columns, name)
        found = dict(zip(map(str, frame.columns), frame.iter_columns(), strict=True))
    if not found or not len(next(iter(found.values()))):
        raise ValueError(f"{name} is empty; it needs at least one row and one column.")
    return found


def as_row(table: Any, names: Sequence[str]) -> Any:
    """Return a pandas series labelled by column names, such as ``frame.iloc[0]``, as a frame."""
    labelled = _is(table, "pandas", "Series") and table.index.inferred_type == "string"
    return table.to_frame().T if labelled and table.index.isin(names).any() else table


def take_rows(table: Any, rows: slice | Indices) -> Any:
    """Return rows by position, of a frame, a series, an array or a list."""
    if is_frame(table):
        return nw.from_native(collected(table), allow_series=True)[rows].to_native()
    if isinstance(table, list) and not isinstance(rows, slice):
        return [table[row] for row in rows]
    return table[rows]


def join_rows(*parts: Any) -> Any:
    """Put the rows of the parts of one table end to end."""
    if isinstance(parts[0], list):
        return [row for part in parts for row in part]
    if not is_frame(parts[0]):
        return (np.ma if np.ma.isMaskedArray(parts[0]) else np).concatenate(parts)
    if "dask.dataframe" in sys.modules and _is(parts[0], "pandas", "DataFrame", "Series"):
        # Unlike pandas' own, this keeps a categorical whose parts have different categories.
        return sys.modules["dask.dataframe"].dispatch.concat(list(parts))
    if not is_series(parts[0]):
        return nw.concat([nw.from_native(part) for part in parts]).to_native()
    series = [nw.from_native(part, series_only=True) for part in parts]
    joined = nw.concat([part.alias("rows").to_frame() for part in series])
    return joined.get_column("rows").alias(series[0].name).to_native()


def place(name: str, column: str | None) -> str:
    """Name a column of an argument, for a message."""
    return name if column is None else f"{name} column {column!r}"


def refuse_wide(shape: Sequence[int], name: str) -> None:
    """Refuse a table of too many columns, before any of them is read."""
    if len(shape) == 2 and shape[1] > MOST_COLUMNS:
        raise ValueError(
            f"{name} has {shape[1]:,} columns, and the limit is {MOST_COLUMNS:,}. Rows are "
            "observations: transpose it, or select or compress its columns."
        )


def refuse_large(rows: int, width: int, name: str) -> None:
    """Refuse a table whose encoding, and one working copy of it, cannot fit in memory."""
    needed = 2 * 8 * rows * width
    if needed > _SURE_TO_FIT and needed > (limit := memory_limit()):
        raise ValueError(
            f"{name} has {rows:,} rows of {width:,} encoded columns and needs about "
            f"{needed / 2**30:,.1f} GiB of memory, but there are {limit / 2**30:.1f} GiB. Pass it "
            "in parts, as a Dask frame or to fit_chunks."
        )


def refuse_oversized(table: Any, name: str) -> None:
    """Refuse an array, list or frame in memory that is past a limit, without converting it."""
    shape = getattr(table, "shape", ())
    if isinstance(table, list | tuple | range) and table:
        row: Any = table[0]
        nested = isinstance(row, list | tuple | range) or getattr(row, "ndim", 0) > 0
        shape = (len(table), len(row)) if nested else (len(table),)
    refuse_wide(shape, name)
    if shape:
        refuse_large(shape[0], math.prod(shape[1:]), name)


def refuse_records(table: Any, name: str) -> None:
    """Refuse a table that has names but is no frame: a dict, a list of them, or NumPy's records."""
    first = table[0] if isinstance(table, list | tuple) and table else table
    if isinstance(first, Mapping) or (isinstance(table, np.ndarray) and table.dtype.names):
        raise TypeError(
            f"{name} holds named records, but must be an array or a data frame. Make a frame of "
            "it, as with pandas.DataFrame."
        )


def _refuse_repeats(labels: Sequence[object], name: str) -> None:
    if repeats := [label for label, times in Counter(map(str, labels)).items() if times > 1]:
        raise ValueError(f"{name} has more than one column named {listing(repeats)}; rename them.")


def _is_lazy(obj: Any) -> bool:
    return is_lazy_polars(obj) or is_dask_frame(obj)


def _is(obj: Any, module: str, *kinds: str) -> bool:
    return any(isinstance(obj, getattr(sys.modules.get(module), kind, ())) for kind in kinds)
