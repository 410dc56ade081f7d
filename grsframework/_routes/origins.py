"""Trace each column of a problem's points back to the column of a sample that it came from.

The evidence is the sampling points, and the points at which the operators read ``f``. A column
is recognised by its values or, if the problem transforms it, by moving when its source does.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import attrs
import numpy as np

from grsframework._base.arrays import Floats, columns
from grsframework._protocols.columns import Field
from grsframework._routes.points import Points
from grsframework._routes.weighing import MISFIT
from grsframework._tables.batch import Batch
from grsframework._tables.encoding import Column
from grsframework._tables.frames import Schema

Evidence = tuple[int, Floats]
"""Some points' columns, with the place of the first among all."""


class _Source(NamedTuple):
    """One source column of a sample or, as a ``flag``, the indicator of its gaps."""

    sample: int
    column: Column
    encoded: tuple[int, ...]
    flag: bool = False


def locate(
    batch: Batch,
    schemas: Sequence[Schema],
    width: int,
    evidence: Sequence[Evidence],
    sampling: Callable[[Batch], Floats],
) -> Points:
    """Describe points of ``width`` columns; ``sampling`` gives their leading ones for any batch."""
    if all(column == Column() for schema in schemas for column in schema.columns):
        return Points.plain(width)
    counts = range(1, len(schemas) + 1)
    count = next((n for n in counts if Schema.join(*schemas[:n]).width == width), 0)
    sources = [s for sample, schema in enumerate(schemas) for s in _sources(sample, schema)]
    if count and any(_is_side_by_side(table, batch.samples[:count]) for _, table in evidence):
        schema, copied = Schema.join(*schemas[:count]), set(range(width))
    else:
        found = _by_value(batch, sources, evidence)
        copied = {j + k for j, source in found.items() for k in range(len(source.encoded))}
        if len(copied) < width:
            unused = [source for source in sources if source not in found.values()]
            moved = _by_movement(batch, unused, sampling)
            found |= {j: source for j, source in moved if j not in copied}
        starts = np.cumsum([0, *(schema.width for schema in schemas)])
        in_place = (
            s.sample < count and j == starts[s.sample] + s.encoded[0] for j, s in found.items()
        )
        schema = Schema.join(*schemas[:count]) if count and all(in_place) else _schema(found, width)
    return Points(schema, tuple(_fields(schema, copied, evidence)))


def _sources(sample: int, schema: Schema) -> Iterator[_Source]:
    for column, field in zip(schema.columns, schema.fields, strict=True):
        yield _Source(sample, column, field.columns)
        if field.gap is not None:
            yield _Source(sample, column, (field.gap,), flag=True)


def _is_side_by_side(table: Floats, samples: Sequence[Floats]) -> bool:
    alike = all(len(sample) == len(table) for sample in samples)
    return alike and np.array_equal(table, np.column_stack(samples))


def _by_value(
    batch: Batch, sources: Sequence[_Source], evidence: Sequence[Evidence]
) -> dict[int, _Source]:
    """Return the source that starts at each column, where some table holds a copy of it."""
    found: dict[int, _Source] = {}
    taken: set[int] = set()
    unused = {
        source: columns(batch.samples[source.sample])[:, source.encoded] for source in sources
    }
    for first, table in evidence:
        for j in range(table.shape[1]):
            for source, values in unused.items():
                span = range(first + j, first + j + len(source.encoded))
                block = table[:, j : j + len(span)]
                if taken.isdisjoint(span) and _equal(block, values):
                    found[first + j] = source
                    taken.update(span)
                    del unused[source]
                    break
    return found


def _equal(first: Floats, second: Floats) -> bool:
    return np.array_equal(first[:1], second[:1]) and np.array_equal(first, second)


def _by_movement(
    batch: Batch, sources: Sequence[_Source], sampling: Callable[[Batch], Floats]
) -> Iterator[tuple[int, _Source]]:
    """Shift each source by a row; yield it if it alone moves a run of columns of its own width."""
    points, moves = sampling(batch), {}
    for source in sources:
        samples = list(batch.samples)
        table = columns(samples[source.sample]).copy()
        table[:, source.encoded] = np.roll(table[:, source.encoded], 1, axis=0)
        samples[source.sample] = table.reshape(samples[source.sample].shape)
        with suppress(*MISFIT):  # The shifted rows may break a rule, such as entry before exit.
            moved = sampling(attrs.evolve(batch, samples=tuple(samples)))
            if moved.shape == points.shape:
                moves[source] = np.flatnonzero((moved != points).any(axis=0))
    for source, run in moves.items():
        rivals = (
            other
            for s, other in moves.items()
            if (s.column, s.flag) != (source.column, source.flag)
        )
        whole = len(run) == len(source.encoded) and run[-1] - run[0] < len(run)
        if whole and not any(np.isin(run, other).any() for other in rivals):
            yield int(run[0]), source


def _schema(found: dict[int, _Source], width: int) -> Schema:
    """Put the sources in the points' order, with an unnamed number wherever there is none."""
    tables: list[Schema] = []
    j = 0
    while j < width:
        run: list[_Source] = []
        while j in found and not found[j].flag and (not run or found[j].sample == run[0].sample):
            run.append(found[j])
            j += len(found[j].encoded)
        if not run:
            tables.append(Schema((Column(),)))
            j += 1
            continue
        own = []  # A table's flags follow its columns; a column whose flag does not has none.
        for source in run:
            flagged = Schema((source.column,)).fields[0].gap is not None
            follows = j in found and found[j].flag and found[j].column is source.column
            own.append(
                attrs.evolve(source.column, gap=False) if flagged and not follows else source.column
            )
            j += follows
        tables.append(Schema(tuple(own)))
    return Schema.join(*tables)


def _fields(schema: Schema, copied: set[int], evidence: Sequence[Evidence]) -> Iterator[Field]:
    """Yield each field that the points keep as it was encoded, and plain numbers for the rest."""
    for field in schema.fields:
        flags = () if field.gap is None else (field.gap,)
        levels = field.columns if field.levels else flags
        allowed = np.arange(-1, field.levels) if field.kind == "codes" else (0, 1)
        kept = all(
            np.isin(table[:, j - first], allowed).all()
            for first, table in evidence
            for j in levels
            if 0 <= j - first < table.shape[1]
        )
        if kept and (field.levels or copied.issuperset(field.columns)):
            yield field
        else:
            yield from (Field("number", (j,)) for j in (*field.columns, *flags))
