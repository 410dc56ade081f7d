"""Dask arrays and frames as samples and as points. Dask is imported only once one arrives."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from itertools import pairwise
from typing import Any, TypeVar

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._base.extras import require
from grsframework._base.watching import Bar, bar_options, on_terminal
from grsframework._tables.opening import (
    is_dask_array,
    is_dask_frame,
    is_frame,
    join_rows,
    take_rows,
)
from grsframework._tables.pairing import check_order, in_order, partitions
from grsframework._tables.sources import BACKENDS, Offsets, Parts

T = TypeVar("T")

# Each task returns moments of size rank², so tiny chunks are merged until the work outweighs that.
_FEWEST_ROWS = 2000
_LARGE_GRAPH = "distributed.admin.large-graph-warning-threshold"


@attrs.frozen(eq=False)
class _Blocks:
    """Tables cut into the same number of blocks of whole rows; ``edges`` has a row for each."""

    blocks: tuple[Sequence[Any], ...]
    edges: Indices

    @property
    def rows(self) -> Offsets:
        return tuple(self.edges[:, -1].tolist())

    def reduce(self, summarise: Callable[[list[Any], Offsets], T], merge: Callable[[T, T], T]) -> T:
        # One node holds what every block needs, so the centres travel once to each worker.
        shared = _delayed(_Job(summarise, merge), traverse=False)
        level = [
            shared.run(list(tables), tuple(self.edges[:, i].tolist()))
            for i, tables in enumerate(zip(*self.blocks, strict=True))
        ]
        # A fixed tree gives the same sum whichever worker does what, or is lost.
        while len(level) > 1:
            merged = [shared.join(*level[i : i + 2]) for i in range(0, len(level) - 1, 2)]
            level = merged + level[2 * len(merged) :]
        result: T = _compute(level[0])
        return result

    def map(self, f: Callable[[list[Any], Offsets], Floats], shape: tuple[int, ...]) -> Any:
        array, shared = require("dask.array", "dask"), _delayed(_Job(f, None), traverse=False)
        sizes, results = np.diff(self.edges[0]).tolist(), []
        for i, tables in enumerate(zip(*self.blocks, strict=True)):
            if sizes[i]:
                values = shared.run(list(tables), tuple(self.edges[:, i].tolist()))
                results.append(array.from_delayed(values, (sizes[i], *shape), dtype=np.float64))
        return array.concatenate(results)

    @contextmanager
    def table(self, f: Callable[[list[Any], Offsets], Floats], first: Floats) -> Iterator[Any]:
        array, shared = require("dask.array", "dask"), _delayed(_Job(f, None), traverse=False)
        parts = [_delayed(first, traverse=False)]
        for i, tables in enumerate(zip(*self.blocks, strict=True)):
            parts.append(shared.run(list(tables), tuple(self.edges[:, i].tolist())))
        with _kept(parts) as kept:
            sizes = _compute(_delayed(list)([_delayed(len)(part) for part in kept]))
            yield array.concatenate(
                [
                    array.from_delayed(part, (size, first.shape[1]), dtype=np.float64)
                    for part, size in zip(kept, sizes, strict=True)
                    if size
                ]
            )


class _Job:
    def __init__(self, summarise: Any, merge: Any) -> None:
        self.summarise, self.merge = summarise, merge

    def run(self, tables: list[Any], offsets: Offsets) -> Any:
        return self.summarise(tables, offsets)

    def join(self, first: Any, second: Any) -> Any:
        return self.merge(first, second)


def _delayed(value: Any, **options: Any) -> Any:
    return require("dask", "dask").delayed(value, **options)


def _client(task: Any) -> Any:
    """Return the client of the cluster that would run a task, or None if it would run here."""
    scheduler = require("dask.base", "dask").get_scheduler(collections=[task])
    return scheduler.__self__ if scheduler.__module__.startswith("distributed") else None


@contextmanager
def _kept(tasks: list[Any]) -> Iterator[list[Any]]:
    """Keep the tasks' results on a cluster's workers, and release them even on an interrupt.

    Without a cluster nothing is kept, since it would fill the caller's own memory.
    """
    if (client := _client(tasks[0])) is None:
        yield tasks
        return
    # The pilot and the kernel travel in the graph, which unlike scattered data outlives a worker.
    with require("dask", "dask").config.set({_LARGE_GRAPH: "1 GB"}):
        kept = client.persist(tasks)
    try:
        yield kept
    finally:
        client.cancel(kept)


def _compute(task: Any) -> Any:
    if _client(task) is not None:
        with _kept([task]) as (running,):
            if on_terminal():
                with redirect_stdout(sys.stderr):  # Its bar has no option for that.
                    require("distributed", "dask").progress(running, notebook=False)
            return running.compute()
    if not on_terminal():
        return task.compute()
    with require("tqdm.dask", "dask").TqdmCallback(tqdm_class=Bar, desc="blocks", **bar_options()):
        return task.compute()


def _measured(table: Any, name: str) -> tuple[Any, Indices]:
    """Return the table in a form that can be cut, and the row at which each of its blocks ends."""
    if is_dask_frame(table):
        lengths = [_delayed(len)(part) for part in partitions(table)]
        ends = np.cumsum(_compute(_delayed(list)(lengths)))
        shape: tuple[int, ...] = (ends[-1],)
    elif is_dask_array(table):
        table = table.copy().compute_chunk_sizes() if np.isnan(table.shape).any() else table
        ends, shape = np.cumsum(table.chunks[:1]), table.shape
    else:
        table = in_order(table, name)
        table = table if is_frame(table) or isinstance(table, list) else np.asanyarray(table)
        shape = getattr(table, "shape", None) or (() if np.ndim(table) == 0 else (len(table),))
        ends = np.array(shape[:1])
    if 0 in shape:
        raise ValueError(f"{name} is empty; it needs at least one row and one column.")
    if len(shape) not in (1, 2):
        raise ValueError(f"{name} must have shape (rows,) or (rows, columns); got {shape}")
    return table, ends


def _cut(table: Any, ends: Indices, edges: Indices) -> Sequence[Any]:
    """Return the blocks of rows between ``edges``, of a table whose own blocks stop at ``ends``."""
    if is_dask_array(table):
        sizes = tuple(np.diff(edges).tolist())
        # Unoptimised, columns of one array share its tasks, so that each block is made once.
        blocks = table.rechunk((sizes, *table.shape[1:])).to_delayed(optimize_graph=False)
        return list(blocks.ravel())
    if not is_dask_frame(table):
        return [
            _delayed(take_rows(table, slice(*span)), traverse=False)
            for span in pairwise(edges.tolist())
        ]
    parts, starts, blocks = partitions(table), np.append(0, ends[:-1]), []
    for first, last in pairwise(edges.tolist()):
        used = np.flatnonzero((starts < last) & (ends > np.maximum(first, starts))).tolist()
        skip = first - int(starts[used[0]]) if used else 0
        pieces = [parts[index] for index in used or [0]]
        blocks.append(_delayed(_glued)(pieces, skip, last - first))
    return blocks


def _glued(pieces: list[Any], skip: int, rows: int) -> Any:
    return take_rows(join_rows(*pieces), slice(skip, skip + rows))


def _apply(block: Any, f: Callable[[Floats], Floats], shape: tuple[int, ...]) -> Floats:
    return f(block) if len(block) else np.zeros((0, *shape))


class _Dask:
    def handles(self, table: object) -> bool:
        return is_dask_array(table) or is_dask_frame(table)

    def cut(self, tables: Sequence[Any], names: Sequence[str]) -> Parts:
        given = {i: _measured(t, names[i]) for i, t in enumerate(tables) if t is not None}
        ends = max((ends for _, ends in given.values()), key=lambda ends: (ends[-1], len(ends)))
        if len(ends) == 1:  # The longest table is in memory, so another one sets the blocks.
            ends = max((ends for _, ends in given.values()), key=len)
        ends = ends[np.append(np.diff(ends // _FEWEST_ROWS, prepend=0)[:-1] > 0, True)]
        fractions = np.append(0, ends / ends[-1])
        edges = np.zeros((len(tables), len(fractions)), np.intp)
        blocks: list[Sequence[Any]] = [[None] * len(ends)] * len(tables)
        for i, (table, own) in given.items():
            edges[i] = np.round(fractions * own[-1])
            blocks[i] = _cut(table, own, edges[i])
        return _Blocks(tuple(blocks), edges)

    def map_rows(self, f: Callable[[Floats], Floats], table: Any, shape: tuple[int, ...]) -> Any:
        check_order(table, "the table to predict at")
        shared, meta = _delayed(f, traverse=False), np.zeros((0,) * (1 + len(shape)))
        if is_dask_frame(table):
            array = require("dask.array", "dask")
            parts = (_delayed(_apply)(part, shared, shape) for part in table.to_delayed())
            return array.concatenate(
                [array.from_delayed(part, (np.nan, *shape), meta=meta) for part in parts]
            )
        table = table[:, None] if table.ndim == 1 else table.rechunk({1: -1})
        return table.map_blocks(
            _apply,
            shared,
            shape,
            chunks=(table.chunks[0], *((size,) for size in shape)),
            drop_axis=[] if shape else [1],
            meta=meta,
        )


BACKENDS.append(_Dask())
