"""Rows are paired by position, so the tables of one call must agree on their order.

A lazy table may come out in another order each time that it is computed: polars after ``unique``,
``group_by`` or a join, and Dask after a shuffle. Such tables are computed together, or refused.
"""

import re
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from grsframework._base.validation import warn
from grsframework._tables.opening import (
    collected,
    index_of,
    is_dask_array,
    is_dask_frame,
    is_lazy_polars,
    join_rows,
)

Tables = Mapping[str, Any]
"""The arguments of a call that have a row for each observation, by name. Some may be None."""

# Dask's tasks that gather rows in whichever order they arrive, and those that order them again.
_SHUFFLE = re.compile(r"(diskshuffle|shuffle-collect|p2pshuffle|hashjoinp2p)-")
_SORT = re.compile(r"set_partitions_pre|sort_?(values|index)")


def paired(**tables: Any) -> list[Any]:
    """Return the tables in memory with their rows paired, and warn if their indexes disagree."""
    found = computed(tables)
    warn_if_reordered(dict(zip(tables, found, strict=True)))
    return found


def computed(tables: Tables) -> list[Any]:
    """Return the tables in memory. Lazy ones are computed together, so that rows stay paired."""
    check_shuffles(tables)
    found = {**tables, **_polars_together(tables), **_dask_together(tables)}
    return list(map(collected, found.values()))


def in_order(table: Any, name: str) -> Any:
    """Return one table in memory, refusing it if results could not be matched to its rows."""
    return computed(_beside_results(table, name))[0]


def check_order(table: Any, name: str) -> None:
    """Refuse a Dask table if lazy results could not be matched to its rows."""
    check_shuffles(_beside_results(table, name))


def check_shuffles(tables: Tables) -> None:
    """Refuse a shuffled Dask table, unless all the tables come from that same shuffle."""
    tasks = {name: _task_names(table) for name, table in tables.items() if table is not None}
    shuffles = {name: frozenset(filter(_SHUFFLE.match, own)) for name, own in tasks.items()}
    if len(set(shuffles.values())) < 2:
        return
    for name in (name for name in tasks if shuffles[name]):
        # A sort restores one order, unless its key has ties.
        if not (any(map(_SORT.search, tasks[name])) and _repeats_itself(tables[name])):
            raise _unordered(name, "a shuffle or a merge", "persist")


def warn_if_reordered(tables: Tables) -> None:
    """Warn if two pandas tables, or indexes, have the same labels in different orders."""
    indexes = [(name, index_of(table)) for name, table in tables.items()]
    indexes = [(name, index) for name, index in indexes if index is not None]
    for name, index in indexes[1:]:
        lead, first = indexes[0]
        if len(index) != len(first) or index.nlevels != first.nlevels or index.equals(first):
            continue
        if index.isin(first).all() and first.isin(index).all():
            warn(
                f"The index of {name} has the same labels as that of {lead}, in another order. "
                f"Rows are paired by position. To pair them by label, pass {name}.loc[{lead}.index]"
                "; to keep the positions, reset both indexes."
            )


def partitions(frame: Any) -> Any:
    """Return the partitions of a Dask frame, as delayed values."""
    # Unoptimised, columns of one frame share its tasks, and so its order of rows after a shuffle.
    # Dask 2024 optimises in to_delayed whatever it is told, so the tasks are taken directly.
    delayed, graph = sys.modules["dask.delayed"].Delayed, dict(frame.__dask_graph__())
    return [delayed(key, graph) for key in frame.__dask_keys__()]


def _beside_results(table: Any, name: str) -> Tables:
    """Pair a table with what is returned for its rows, whose order is fixed as an array's is."""
    return {name: table, "the results": ()}


def _unordered(name: str, causes: str, method: str) -> ValueError:
    return ValueError(
        f"{name} is lazy, and its rows can come in another order each time that it is computed, as "
        f"after {causes}. They cannot be paired with other rows or with predictions. Call "
        f".{method}() on the whole table first, and take every argument from the result."
    )


def _task_names(table: Any) -> set[str]:
    if not (is_dask_frame(table) or is_dask_array(table)):
        return set()
    graph = (partitions(table)[0] if is_dask_frame(table) else table).__dask_graph__()
    return {str(key[0] if isinstance(key, tuple) else key) for key in graph}


def _repeats_itself(table: Any) -> bool:
    """Tell whether a Dask table comes out the same when computed twice."""
    dask = sys.modules["dask"]

    def digests() -> Any:
        blocks = np.ravel(table.to_delayed()) if is_dask_array(table) else table.to_delayed()
        return dask.compute(*map(dask.delayed(_digest), blocks))

    return bool(digests() == digests())


def _digest(block: Any) -> int:
    pandas = sys.modules["pandas"]
    rows = pandas.util.hash_pandas_object(pandas.DataFrame(block), index=False).to_numpy()
    return int(rows @ np.arange(1, len(rows) + 1, dtype=np.uint64))


def _dask_together(tables: Tables) -> Tables:
    frames = {name: partitions(table) for name, table in tables.items() if is_dask_frame(table)}
    arrays = {name: table for name, table in tables.items() if is_dask_array(table)}
    if not (frames or arrays):
        return {}
    parts, found = sys.modules["dask"].compute(frames, arrays, optimize_graph=False)
    return {**found, **{name: join_rows(*own) for name, own in parts.items()}}


def _polars_together(tables: Tables) -> Tables:
    """Collect lazy frames in one query. A second run shows whether that keeps their rows paired."""
    lazy = {name: table for name, table in tables.items() if is_lazy_polars(table)}
    given = sum(table is not None for table in tables.values())
    if not lazy or given == 1:
        return {}
    polars = sys.modules["polars"]
    first, second = (polars.collect_all(list(lazy.values())) for _ in range(2))
    if not np.array_equal(_pairs(first, len(lazy) < given), _pairs(second, len(lazy) < given)):
        raise _unordered(" or ".join(lazy), "unique, group_by or a join", "collect")
    return dict(zip(lazy, first, strict=True))


def _pairs(frames: Sequence[Any], positional: bool) -> Any:
    """Return a hash of each row across the frames of one length, sorted unless order matters."""
    polars = sys.modules["polars"]
    hashes: dict[int, Any] = defaultdict(int)
    for frame in frames:
        for column in frame.iter_columns():
            if column.dtype.is_float():  # A parallel sum may differ in its last digits.
                column = column.cast(polars.Float32)
            if column.dtype == polars.Categorical:  # Its codes depend on the order.
                column = column.cast(polars.String)
            if not (column.dtype.is_nested() or column.dtype == polars.Object):
                own = column.alias("rows").hash().to_numpy()
                hashes[len(frame)] = 31 * hashes[len(frame)] + own
    return np.concatenate(
        [np.zeros(0, np.uint64), *(h if positional else np.sort(h) for h in hashes.values())]
    )
