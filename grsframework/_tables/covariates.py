"""The table of the main job: read whole, or as a pilot and a stream of the other rows."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, NamedTuple, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from grsframework._base.arrays import Floats, Indices
from grsframework._base.validation import as_weights, quiet, same_length
from grsframework._tables.batch import Batch
from grsframework._tables.deciding import Policy
from grsframework._tables.findings import Finding, report
from grsframework._tables.frames import Schema
from grsframework._tables.groups import group_keys
from grsframework._tables.learning import learn_columns
from grsframework._tables.opening import join_rows, take_rows
from grsframework._tables.pairing import check_shuffles, paired, warn_if_reordered
from grsframework._tables.sources import Offsets, Parts, backend_of, in_block, survey_parts
from grsframework._tables.survey import Survey

T = TypeVar("T")

PILOT_ROWS = 100_000
"""The rows that are brought into memory: where accuracy has all but stopped growing with them."""

# No plug-in sees this encoding, and codes take far less memory than indicators.
READING = Policy(gaps=True, released=False, indicators=16)

_NAMES = ("x", "y", "upper", "sample_weight", "groups")

ReadEnds = Callable[[Any, Any], Any]
"""Checks ``y`` and ``upper``, and returns first the lower and the upper ends, as columns."""

Schemas = tuple[Schema, Schema | ReadEnds]
"""How to read ``x``, and the responses or the ends of a censored one."""


class Given(NamedTuple):
    """The arguments of the main job that have a row for each observation."""

    x: Any
    y: Any
    upper: Any = None
    sample_weight: Any = None
    groups: Any = None


@attrs.frozen(eq=False)
class Draw:
    """Which rows are in the pilot: those at ``places``, or else a ``share`` of the groups."""

    seed: int
    places: Indices | None = None
    share: float = 0.0

    def __call__(self, block: Given, first: int) -> NDArray[np.bool_]:
        rows = len(block.x)
        if not rows:
            return np.zeros(0, bool)
        if self.places is None:
            keys = group_keys(block.groups, rows, in_block("groups", first)).astype(np.uint64)
            odd = np.random.default_rng(self.seed).integers(2**63, dtype=np.uint64) | np.uint64(1)
            return np.asarray((keys * odd) >> np.uint64(32) < self.share * 2**32)
        chosen = np.zeros(rows, bool)
        chosen[self.places[slice(*np.searchsorted(self.places, [first, first + rows]))] - first] = 1
        return chosen


@attrs.frozen(eq=False)
class Stream:
    """The rows of positive weight outside the pilot, which are never all in one place.

    A batch has the encoded ``x``, and ``y`` in its own units, of shape ``(n,)`` for one response.
    A censored one has a column for each end.
    Both have the same weights, which ``scale`` multiplies; they are ones if the user gave none.
    """

    parts: Parts
    draw: Draw
    schemas: Schemas
    count: int
    extremes: Floats
    """The least and the greatest value of each response in the stream: shape ``(2, k)``."""
    scale: float = 1.0
    changes: tuple[Callable[[Batch], Batch], ...] = ()

    def reduce(self, summarise: Callable[[Batch, Offsets], T], merge: Callable[[T, T], T]) -> T:
        """Merge the summaries of the partitions in a fixed tree. A batch may have no rows."""
        return self.parts.reduce(self._of_block(summarise), merge)

    def table(
        self, rows_of: Callable[[Batch], Floats], first: Floats
    ) -> AbstractContextManager[Any]:
        """Open the lazy array of the rows ``first``, and then of the ``rows_of`` each batch."""
        return self.parts.table(self._of_block(partial(_rows, rows_of, first.shape[1])), first)

    def _of_block(
        self, summarise: Callable[[Batch, Offsets], T]
    ) -> Callable[[list[Any], Offsets], T]:
        read = partial(_rest, self.draw, self.schemas, self.scale)
        return partial(_summary, read, self.changes, summarise)

    def within(self, support: tuple[float, float]) -> "Stream":
        """Refuse responses outside a stated support."""
        low, high = self.extremes[0].min(), self.extremes[1].max()
        if low < support[0] or high > support[1]:
            raise ValueError(
                f"y has out-of-support values, such as {low if low < support[0] else high:g}. "
                f"Widen support={support}, or drop those rows."
            )
        return self

    def scaled(self, factor: float) -> "Stream":
        """Multiply the weights, to match those of the pilot."""
        return attrs.evolve(self, scale=self.scale * factor)

    def changed(self, change: Callable[[Batch], Batch]) -> "Stream":
        """Apply a function to each batch, such as one that keeps the rows off the atoms."""
        return attrs.evolve(self, changes=(*self.changes, change))


class Table(NamedTuple):
    """The rows in memory. ``x`` is encoded; ``y``, ``upper`` and the weights are as they came."""

    schema: Schema
    x: Floats
    y: Any
    upper: Any
    sample_weight: Any
    groups: Indices | None
    stream: Stream | None = None


def read_table(given: Given, seed: int, check: ReadEnds) -> Table:
    """Read ``x``, telling what is wrong with it together with what ``check(y, upper)`` refuses."""
    if backend := backend_of(*given):
        check_shuffles(given._asdict())
        parts = backend.cut(given, _NAMES)
        same_length(**{n: range(rows) for n, rows in zip(_NAMES, parts.rows, strict=True) if rows})
        if parts.rows[0] > PILOT_ROWS:
            return _piloted(parts, given, seed, check)
        given = Given(*parts.reduce(_whole, _joined))
    given = Given(*paired(**given._asdict()))
    columns, findings = learn_columns([Survey.of(given.x, "x")], ["x"], READING)
    try:
        check(given.y, given.upper)
    except (TypeError, ValueError) as error:
        if not findings:
            raise
        findings.append(Finding(str(error), type(error)))
    report(findings)
    schema = Schema(columns)
    return _table(schema, given._replace(x=schema.read(given.x, "x", encoded=False).x))


def _table(schema: Schema, rows: Given, stream: Stream | None = None) -> Table:
    groups = None if rows.groups is None else group_keys(rows.groups, len(rows.x))
    return Table(schema, rows.x, rows.y, rows.upper, rows.sample_weight, groups, stream)


def _piloted(parts: Parts, given: Given, seed: int, read_ends: ReadEnds) -> Table:
    censored = given.upper is not None
    x, *y = survey_parts(parts, _NAMES[: 1 if censored else 2])
    columns, findings = learn_columns([x], ["x"], READING)
    schemas: Schemas = (Schema(columns), read_ends)
    if not censored:
        responses, more = learn_columns(y, ["y"], Policy(outcome=True))
        if any(column.kind == "category" for column in responses):
            message = "y holds text or categories, but a density needs numbers."
            more.append(Finding(message, TypeError))
        schemas, findings = (schemas[0], Schema(responses)), findings + more
    report(findings)
    draw = _draw(parts, given, seed)
    pilot, count, extremes = parts.reduce(partial(_split, draw, schemas), _merged)
    stream = Stream(parts, draw, schemas, count, extremes) if count else None
    return _table(schemas[0], Given(*pilot), stream)


def _draw(parts: Parts, given: Given, seed: int) -> Draw:
    """Draw whole groups if that fills most of the pilot, so that the stream has other subjects."""
    rows = parts.rows[0]
    if given.groups is not None:
        draw = Draw(seed, share=0.9 * PILOT_ROWS / rows)
        if PILOT_ROWS / 2 <= parts.reduce(partial(_drawn, draw), int.__add__) <= PILOT_ROWS:
            return draw
    return Draw(seed, np.sort(np.random.default_rng(seed).choice(rows, PILOT_ROWS, replace=False)))


def _drawn(draw: Draw, tables: list[Any], offsets: Offsets) -> int:
    return int(draw(Given(*tables), offsets[0]).sum())


def _whole(tables: list[Any], _offsets: Offsets) -> list[Any]:
    return tables


def _joined(first: list[Any], second: list[Any]) -> list[Any]:
    return [a if a is None else join_rows(a, b) for a, b in zip(first, second, strict=True)]


def _encoded(schemas: Schemas, block: Given, first: int) -> Batch:
    rows, names = len(block.x), [in_block(name, first) for name in _NAMES]
    weights, response = np.ones(rows), schemas[1]
    if not rows:
        widths = schemas[0].width, response.width if isinstance(response, Schema) else 2
        return Batch(tuple(np.zeros((0, width)) for width in widths), (weights, weights))
    x = schemas[0].read(block.x, names[0], encoded=False).x
    if isinstance(response, Schema):
        y = response.encode(block.y, names[1])
    else:
        try:
            y = np.hstack(response(block.y, block.upper)[:2])
        except ValueError as error:
            raise ValueError(in_block(str(error), first)) from error
    if block.sample_weight is not None:
        weights = as_weights(block.sample_weight, rows, names[3], part=True)
    return Batch((x, y), (weights, weights))


Gathered = tuple[list[Any], int, Floats]


def _split(draw: Draw, schemas: Schemas, tables: list[Any], offsets: Offsets) -> Gathered:
    """Return a block's part of the pilot, and the count and extremes of its other responses."""
    block = Given(*tables)
    warn_if_reordered(block._asdict())
    batch = _encoded(schemas, block, offsets[0])
    chosen = draw(block, offsets[0])
    x, y = batch.samples
    rest = y[~chosen & (np.asarray(batch.weights[0]) > 0)]
    low, high = (rest, rest) if block.upper is None else np.hsplit(rest, 2)
    extremes = np.array([high.min(axis=0, initial=np.inf), low.max(axis=0, initial=-np.inf)])
    places = np.flatnonzero(chosen)
    return [t if t is None else take_rows(t, places) for t in (x, *block[1:])], len(rest), extremes


def _merged(first: Gathered, second: Gathered) -> Gathered:
    ends = np.minimum(first[2][0], second[2][0]), np.maximum(first[2][1], second[2][1])
    return _joined(first[0], second[0]), first[1] + second[1], np.array(ends)


def _rest(draw: Draw, schemas: Schemas, scale: float, block: Given, first: int) -> Batch:
    batch = _encoded(schemas, block, first)
    (x, y), weights = batch.samples, np.asarray(batch.weights[0]) * scale
    kept = np.flatnonzero(~draw(block, first) & (weights > 0))
    return Batch((x, y[:, 0] if y.shape[1] == 1 else y), (weights, weights)).take([kept, kept])


def _rows(
    rows_of: Callable[[Batch], Floats], width: int, batch: Batch, _offsets: Offsets
) -> Floats:
    return rows_of(batch) if len(batch.samples[0]) else np.zeros((0, width))


def _summary(
    read: Callable[[Given, int], Batch],
    changes: tuple[Callable[[Batch], Batch], ...],
    summarise: Callable[[Batch, Offsets], T],
    tables: list[Any],
    offsets: Offsets,
) -> T:
    with quiet():  # What the rows give cause to say was said when the pilot was drawn.
        batch = read(Given(*tables), offsets[0])
        for change in changes:
            batch = change(batch)
        return summarise(batch, offsets[:2])
