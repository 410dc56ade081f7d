"""Where the rows are: in memory, in chunks, or with a backend such as Dask."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial, reduce
from typing import Any, Protocol, TypeVar

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.blocks import progress
from grsframework._protocols.problem import ProblemLike
from grsframework._tables.batch import Batch
from grsframework._tables.frames import Schema
from grsframework._tables.pairing import check_shuffles, computed
from grsframework._tables.reader import Kernels, Reader, per_sample, sample_names, survey_sample
from grsframework._tables.survey import Survey

T = TypeVar("T")
Offsets = tuple[int, ...]
Surveys = list[Survey | None]
"""One for each sample, or None where a part has none of its rows."""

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


class Parts(Protocol):
    """Tables as they came, each cut into the same number of blocks of rows."""

    @property
    def rows(self) -> Offsets:
        """The length of each table; zero for None."""

    def reduce(self, summarise: Callable[[list[Any], Offsets], T], merge: Callable[[T, T], T]) -> T:
        """Merge in order the summaries of the blocks, which have one piece of each table."""

    def map(self, f: Callable[[list[Any], Offsets], Floats], shape: tuple[int, ...]) -> Any:
        """Apply ``f`` lazily to the blocks; it gives a result of ``shape`` for each row."""

    def table(
        self, f: Callable[[list[Any], Offsets], Floats], first: Floats
    ) -> AbstractContextManager[Any]:
        """Open the lazy array of the rows ``first``, and then of those that ``f`` makes of blocks.

        A cluster keeps it on its workers while it is open.
        """


@attrs.frozen(eq=False)
class LazyNamed:
    """A lazy array of rows that ``schema`` has already encoded."""

    array: Any
    schema: Schema


class Backend(Protocol):
    """An adapter for a type of table that is not in memory."""

    def handles(self, table: object) -> bool: ...

    def cut(self, tables: Sequence[Any], names: Sequence[str]) -> Parts:
        """Cut each table at the same fractions of its length. Some may be in memory, or None."""

    def map_rows(self, f: Callable[[Floats], Floats], table: Any, shape: tuple[int, ...]) -> Any:
        """Apply ``f`` lazily to blocks of rows; it gives a result of ``shape`` for each row."""


BACKENDS: list[Backend] = []
"""Adapters add themselves here when the package is imported, so that imports point down."""


def backend_of(*arrays: object) -> Backend | None:
    return next((backend for backend in BACKENDS if any(map(backend.handles, arrays))), None)


def open_samples(
    problem: ProblemLike,
    samples: Sequence[Any],
    sample_weight: Any,
    kernels: Kernels = (),
    groups: Any = None,
) -> Source:
    """Return the source for the arguments of ``fit``, which will try ``kernels``."""
    names = sample_names(problem, len(samples))
    reader = None
    if isinstance(samples[0], LazyNamed):
        like = [np.zeros((1, *sample.shape[1:])) for sample in samples[1:]]
        reader = Reader.of_encoded(names, samples[0].schema, like)
        samples = [samples[0].array, *samples[1:]]
    backend = backend_of(*samples)
    if backend is None:
        samples, sample_weight, groups = in_memory(problem, samples, sample_weight, groups)
        reader = Reader.learn(problem, samples, kernels)
        return InMemory(reader, reader.read(samples, sample_weight, groups=groups))
    for tables in _sharing_rows(problem, samples, sample_weight, groups):
        check_shuffles(tables)
    count = len(names)
    extras = [*per_sample(sample_weight, count), *per_sample(groups, count, "groups")]
    labels = ["sample_weight"] * count + ["groups"] * count
    parts = backend.cut([*samples, *extras], [*names, *labels])
    for index, (rows, label) in enumerate(zip(parts.rows[count:], labels, strict=True)):
        if rows and rows != (own := parts.rows[index % count]):
            raise ValueError(f"{label} has {rows} rows, but {names[index % count]} has {own}")
    return Partitioned(reader or Reader.of(problem, survey_parts(parts, names), kernels), parts)


def in_memory(
    problem: ProblemLike, samples: Sequence[Any], sample_weight: Any = None, groups: Any = None
) -> tuple[tuple[Any, ...], Any, Any]:
    """Compute lazy samples, weights and groups, so that their rows stay paired."""
    names, found = sample_names(problem, len(samples)), dict[str, Any]()
    for tables in _sharing_rows(problem, samples, sample_weight, groups):
        found.update(zip(tables, computed(tables), strict=True))

    def extra(argument: str, given: Any) -> Any:
        each = tuple(found[f"{argument} of {name}"] for name in names)
        return given if all(own is given for own in each) else each

    ready = tuple(found[name] for name in names)
    return ready, extra("sample_weight", sample_weight), extra("groups", groups)


def _sharing_rows(
    problem: ProblemLike, samples: Sequence[Any], sample_weight: Any, groups: Any
) -> list[dict[str, Any]]:
    """Return the sets of arguments whose rows may be paired. Samples of one space are not."""
    count = len(samples)
    extras = per_sample(sample_weight, count), per_sample(groups, count, "groups")
    sets = [
        {name: sample, f"sample_weight of {name}": weights, f"groups of {name}": labels}
        for name, sample, weights, labels in zip(
            sample_names(problem, count), samples, *extras, strict=True
        )
    ]
    if getattr(problem, "same_columns", False):
        return sets
    return [{name: table for tables in sets for name, table in tables.items()}]


def in_block(name: str, first: int) -> str:
    """Name a block of an argument, since messages count its rows from the block's start."""
    return f"in the block that starts at row {first}, {name}"


def survey_parts(parts: Parts, names: Sequence[str]) -> list[Survey]:
    """Look at every row of the first tables, which have these names: one pass."""
    surveys = parts.reduce(partial(_survey_block, names), partial(_extended, names))
    return [survey for survey in surveys if survey is not None]


def _survey_block(names: Sequence[str], tables: list[Any], offsets: Offsets) -> Surveys:
    return _surveys(tables, list(map(in_block, names, offsets)))


def _surveys(tables: Sequence[Any], names: Sequence[str]) -> Surveys:
    return [
        survey_sample(table, name, index) if len(table) else None
        for index, (table, name) in enumerate(zip(tables, names, strict=False))
    ]


def _extended(names: Sequence[str], earlier: Surveys, later: Surveys) -> Surveys:
    return [
        first.extended(second, name) if first and second else first or second
        for first, second, name in zip(earlier, later, names, strict=True)
    ]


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
class Partitioned:
    """Samples in blocks, followed by the weights of each and then the groups of each."""

    reader: Reader
    parts: Parts

    @property
    def rows(self) -> Offsets:
        return self.parts.rows[: len(self.reader.names)]

    def reduce(self, summarise: Callable[[Batch, Offsets], T], merge: Callable[[T, T], T]) -> T:
        return self.parts.reduce(partial(_reduce_block, self.reader, summarise, merge), merge)


def _reduce_block(
    reader: Reader,
    summarise: Callable[[Batch, Offsets], T],
    merge: Callable[[T, T], T],
    tables: list[Any],
    offsets: Offsets,
) -> T:
    count = len(reader.names)
    weights, groups = tuple(tables[count : 2 * count]), tuple(tables[2 * count :])
    try:
        batch = reader.read(tables[:count], weights, part=True, groups=groups)
    except ValueError as error:
        raise ValueError(in_block(str(error), offsets[0])) from error
    return reduce_batches([batch], summarise, merge, offsets[:count])


@attrs.frozen(eq=False)
class Chunks:
    reader: Reader
    chunks: Iterable[Sequence[Any]]
    rows: None = None

    @classmethod
    def open(
        cls, problem: ProblemLike, chunks: Iterable[Sequence[Any]], kernels: Kernels = ()
    ) -> "Chunks":
        """Learn the encoding from every chunk, since one need not hold each category or gap."""
        if isinstance(chunks, Iterator):
            raise TypeError(
                "chunks is a one-shot iterator, but it is read more than once: pass a list, or an "
                "object whose __iter__ starts again each time"
            )
        surveys: Surveys = []
        for number, chunk in enumerate(map(_checked, progress(chunks, "chunks"))):
            names = sample_names(problem, len(chunk))
            own = _surveys(chunk, [f"in chunk {number}, {name}" for name in names])
            try:
                surveys = _extended(names, surveys or [None] * len(own), own)
            except ValueError as error:
                raise ValueError(f"in chunk {number}, {error}") from error
        if not (surveys and all(surveys)):
            raise ValueError("chunks is empty: no chunk has rows in every sample")
        return cls(Reader.of(problem, [survey for survey in surveys if survey], kernels), chunks)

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
    return computed({f"sample {i} of a chunk": sample for i, sample in enumerate(chunk)})
