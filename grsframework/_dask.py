"""Dask arrays as samples and as points. Dask is imported only once such an array arrives."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.blocks import on_terminal
from grsframework._base.extras import require
from grsframework._protocols.problem import ProblemLike
from grsframework._tables.batch import Batch
from grsframework._tables.reader import Reader, per_sample, sample_names
from grsframework._tables.sources import BACKENDS, Offsets, Source, reduce_batches

T = TypeVar("T")

# Each task returns moments of size rank², so tiny chunks are merged until the work outweighs that.
_FEWEST_ROWS = 2000


@attrs.frozen(eq=False)
class _Arrays:
    """Samples cut into the same number of blocks of whole rows."""

    reader: Reader
    arrays: tuple[Any, ...]
    weights: tuple[Any, ...]

    @property
    def rows(self) -> Offsets:
        return tuple(len(array) for array in self.arrays)

    def reduce(self, summarise: Callable[[Batch, Offsets], T], merge: Callable[[T, T], T]) -> T:
        delayed = require("dask", "dask").delayed
        # One node holds what every block needs, so the centres travel once to each worker.
        shared = delayed(_Job(self.reader, summarise, merge), traverse=False)
        count = self.arrays[0].numblocks[0]
        starts = np.array([np.cumsum((0, *array.chunks[0])) for array in self.arrays])
        samples, weights = (
            [[None] * count if a is None else a.to_delayed().ravel() for a in group]
            for group in (self.arrays, self.weights)
        )
        level = [
            shared.run([s[i] for s in samples], [w[i] for w in weights], starts[:, i].tolist())
            for i in range(count)
        ]
        # A fixed tree gives the same sum whichever worker does what, or is lost.
        while len(level) > 1:
            merged = [shared.join(*level[i : i + 2]) for i in range(0, len(level) - 1, 2)]
            level = merged + level[2 * len(merged) :]
        result: T = _compute(level[0])
        return result


class _Job:
    def __init__(self, reader: Reader, summarise: Any, merge: Any) -> None:
        self.reader, self.summarise, self.merge = reader, summarise, merge

    def run(self, samples: list[Any], weights: list[Any], offsets: list[int]) -> Any:
        try:
            batch = self.reader.read(samples, tuple(weights), part=True)
        except ValueError as error:
            raise ValueError(f"in the block that starts at row {offsets[0]}, {error}") from error
        return reduce_batches([batch], self.summarise, self.merge, tuple(offsets))

    def join(self, first: Any, second: Any) -> Any:
        return self.merge(first, second)


def _compute(task: Any) -> Any:
    if not on_terminal():
        return task.compute()
    if require("dask.base", "dask").get_scheduler(collections=[task]).__module__.startswith("dist"):
        future = task.persist()
        require("distributed", "dask").progress(future)
        return future.compute()
    with require("tqdm.dask", "dask").TqdmCallback(desc="blocks", delay=2, leave=False):
        return task.compute()


def _sized(array: Any, name: str) -> Any:
    array = require("dask.array", "dask").asarray(array)
    if np.isnan(array.shape).any():
        array = array.copy().compute_chunk_sizes()
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"{name} must have shape (rows,) or (rows, columns); got {array.shape}")
    return array


def _cut(array: Any, ends: Floats) -> Any:
    """Rechunk into whole rows, at the given fractions of the length."""
    sizes = np.diff(np.round(ends * len(array)).astype(int), prepend=0)
    return array.rechunk((tuple(sizes.tolist()), *array.shape[1:]))


def _apply(block: Any, f: Callable[[Floats], Floats], shape: tuple[int, ...]) -> Floats:
    return f(block) if len(block) else np.zeros((0, *shape))


class _Dask:
    def handles(self, array: object) -> bool:
        module = sys.modules.get("dask.array")
        return module is not None and isinstance(array, module.Array)

    def source(self, problem: ProblemLike, samples: Sequence[Any], weights: Any) -> Source:
        names = sample_names(problem, len(samples))
        arrays = list(map(_sized, samples, names))
        given = [
            w if w is None else _sized(w, "sample_weight") for w in per_sample(weights, len(names))
        ]
        for array, w, name in zip(arrays, given, names, strict=True):
            if w is not None and len(w) != len(array):
                raise ValueError(f"sample_weight has {len(w)} rows, but {name} has {len(array)}")
        longest = max(arrays, key=lambda array: (len(array), array.numblocks[0]))
        ends = np.cumsum(longest.chunks[0])
        ends = ends[np.append(np.diff(ends // _FEWEST_ROWS, prepend=0)[:-1] > 0, True)]
        fractions = ends / len(longest)
        outlines = [np.zeros((1, *array.shape[1:])) for array in arrays]
        return _Arrays(
            Reader.learn(problem, outlines),
            tuple(_cut(array, fractions) for array in arrays),
            tuple(w if w is None else _cut(w, fractions) for w in given),
        )

    def map_rows(self, f: Callable[[Floats], Floats], array: Any, shape: tuple[int, ...]) -> Any:
        table = array[:, None] if array.ndim == 1 else array.rechunk({1: -1})
        return table.map_blocks(
            _apply,
            require("dask", "dask").delayed(f, traverse=False),
            shape,
            chunks=(table.chunks[0], *((size,) for size in shape)),
            drop_axis=[] if shape else [1],
            meta=np.zeros((0,) * (1 + len(shape))),
        )


BACKENDS.append(_Dask())
