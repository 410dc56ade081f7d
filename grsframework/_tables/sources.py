"""Where the rows are: in memory, in chunks, or with a backend such as Dask."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from typing import Any, Protocol, TypeVar

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.blocks import progress
from grsframework._protocols.problem import ProblemLike
from grsframework._tables.batch import Batch
from grsframework._tables.reader import Kernels, Reader

T = TypeVar("T")
Offsets = tuple[int, ...]

PART_ROWS = 2**17
"""A problem is applied to this many rows at a time at most, which bounds its own arrays."""


class Source(Protocol):
    """Rows that can be summarised part by part."""

    @property
    def reader(self) -> Reader: ...

    @property
    def rows(self) -> Offsets | None:
        """The length of each sample, if that is known without a pass."""

    def reduce(self, summarise: Callable[[Batch, Offsets], T], merge: Callable[[T, T], T]) -> T:
        """Merge the summaries of the parts in order. ``Offsets`` count the rows before a part."""


class Backend(Protocol):
    """An adapter for a type of array that is not in memory."""

    def handles(self, array: object) -> bool: ...

    def source(self, problem: ProblemLike, samples: Sequence[Any], weights: Any) -> Source: ...

    def map_rows(self, f: Callable[[Floats], Floats], array: Any, shape: tuple[int, ...]) -> Any:
        """Apply ``f`` lazily to blocks of rows; it gives a result of ``shape`` for each row."""


BACKENDS: list[Backend] = []
"""Adapters add themselves here when the package is imported, so that imports point down."""


def backend_of(*arrays: object) -> Backend | None:
    return next((backend for backend in BACKENDS if any(map(backend.handles, arrays))), None)


def open_samples(
    problem: ProblemLike, samples: Sequence[Any], sample_weight: Any, kernels: Kernels = ()
) -> Source:
    """Return the source for the arguments of ``fit``."""
    if backend := backend_of(*samples):
        return backend.source(problem, samples, sample_weight)
    reader = Reader.learn(problem, samples, kernels)
    return InMemory(reader, reader.read(samples, sample_weight))


def reduce_batches(
    batches: Iterable[Batch],
    summarise: Callable[[Batch, Offsets], T],
    merge: Callable[[T, T], T],
    before: Offsets,
) -> T:
    """Summarise batches one after another, cutting long ones into parts."""

    def summaries() -> Iterator[T]:
        offsets = np.array(before)
        for batch in batches:
            lengths = np.array([len(sample) for sample in batch.samples])
            count = max(1, -(-lengths.max() // PART_ROWS))
            for part in progress(range(count), "parts"):
                first, last = lengths * part // count, lengths * (part + 1) // count
                rows = list(map(slice, first, last))
                yield summarise(batch.take(rows), tuple((offsets + first).tolist()))
            offsets += lengths

    return reduce(merge, summaries())


@attrs.frozen(eq=False)
class InMemory:
    reader: Reader
    batch: Batch

    @property
    def rows(self) -> Offsets:
        return tuple(map(len, self.batch.samples))

    def reduce(self, summarise: Callable[[Batch, Offsets], T], merge: Callable[[T, T], T]) -> T:
        batch = self.reader.shaped(self.batch)
        return reduce_batches([batch], summarise, merge, (0,) * len(self.rows))


@attrs.frozen(eq=False)
class Chunks:
    reader: Reader
    chunks: Iterable[Sequence[Any]]
    rows: None = None

    @classmethod
    def open(cls, problem: ProblemLike, chunks: Iterable[Sequence[Any]]) -> "Chunks":
        if isinstance(chunks, Iterator):
            raise TypeError(
                "chunks is a one-shot iterator, but it is read more than once: pass a list, or an "
                "object whose __iter__ starts again each time"
            )
        for chunk in map(_checked, chunks):
            if all(map(len, chunk)):
                reader = Reader.learn(problem, chunk)
                if any(schema.indicators.any() for schema in reader.schemas):
                    raise TypeError(
                        "chunks must be numeric, since one chunk need not hold every category: "
                        "encode the text columns as indicators first"
                    )
                return cls(reader, chunks)
        raise ValueError("chunks is empty: no chunk has rows in every sample")

    def reduce(self, summarise: Callable[[Batch, Offsets], T], merge: Callable[[T, T], T]) -> T:
        return reduce_batches(self._batches(), summarise, merge, (0,) * len(self.reader.names))

    def _batches(self) -> Iterator[Batch]:
        number = -1
        for number, chunk in enumerate(progress(self.chunks, "chunks")):
            try:
                batch = self.reader.read(_checked(chunk), part=True)
            except ValueError as error:
                raise ValueError(f"in chunk {number}, {error}") from error
            yield batch
        if number < 0:
            raise ValueError("chunks was empty when read again; its __iter__ must start afresh")


def _checked(chunk: Any) -> Sequence[Any]:
    if not isinstance(chunk, tuple | list):
        raise TypeError(
            f"each of the chunks must be a tuple of samples, such as (x, y) or (x,); "
            f"got {type(chunk).__name__}"
        )
    return chunk
