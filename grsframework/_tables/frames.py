"""Data frames as arrays: the encoding is learned in fitting and applied again in prediction."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, final

import attrs
import narwhals as nw
import numpy as np
from narwhals.dependencies import is_into_dataframe, is_into_series, is_polars_lazyframe
from narwhals.exceptions import DuplicateError
from numpy.typing import NDArray

from grsframework._base import arrays
from grsframework._base.arrays import Floats, Indices
from grsframework._base.validation import as_floats
from grsframework._protocols.columns import Field
from grsframework._tables.encoding import (
    Cells,
    Column,
    listing,
    read_array,
    read_series,
    training_floats,
)


def is_frame(obj: Any) -> bool:
    """Tell whether ``obj`` is a data frame or a series, without importing its library."""
    return is_into_dataframe(obj) or is_into_series(obj) or is_polars_lazyframe(obj)


@final
@attrs.frozen
class Schema:
    """The source columns of a table, and how they are encoded.

    Numbers and booleans take one encoded column each, as do dates and durations, in days. A text
    or categorical column takes one indicator for each category, the commonest first.
    """

    columns: tuple[Column, ...]

    @classmethod
    def learn(cls, *tables: object, name: str | Sequence[str] = "x") -> "Schema":
        """Learn one schema from tables with the same columns; ``name`` may give one name each."""
        names = [name] * len(tables) if isinstance(name, str) else name
        frames = [pair for pair in zip(tables, names, strict=True) if is_frame(pair[0])]
        if not frames:
            floats = list(map(training_floats, tables, names))
            return cls((Column(),) * arrays.columns(floats[0]).shape[1])
        first, *others = (_open(*pair) for pair in frames)
        for other, (_, other_name) in zip(others, frames[1:], strict=True):
            if odd := _unshared(first, other):
                raise ValueError(
                    f"{frames[0][1]} and {other_name} must have the same columns, but only one "
                    f"of them has {listing(odd)}. Select the same columns in both."
                )
        outline = cls(tuple(Column(label) for label in first))
        parts = zip(*(outline._match(*pair) for pair in frames), strict=True)
        return cls(tuple(map(Column.learn, first, parts)))

    @classmethod
    def join(cls, *schemas: "Schema") -> "Schema":
        """Put schemas side by side. A column whose name is already taken goes by position."""
        joined: list[Column] = []
        taken: set[str | None] = set()
        for column in (column for schema in schemas for column in schema.columns):
            joined.append(attrs.evolve(column, name=None) if column.name in taken else column)
            taken.add(column.name)
        return cls(tuple(joined))

    @property
    def names(self) -> tuple[str, ...] | None:
        """The name of each source column, ``""`` where it has none; None if none has one."""
        if all(column.name is None for column in self.columns):
            return None
        return tuple(column.name or "" for column in self.columns)

    @property
    def width(self) -> int:
        """The number of encoded columns."""
        return sum(column.width for column in self.columns)

    @property
    def sources(self) -> Indices:
        """The index of the source column of each encoded column."""
        return np.repeat(np.arange(len(self.columns)), [column.width for column in self.columns])

    @property
    def indicators(self) -> NDArray[np.bool_]:
        """Whether each encoded column is the indicator of a category."""
        return np.array([column.kind == "category" for column in self.columns])[self.sources]

    @property
    def fields(self) -> tuple[Field, ...]:
        """What each source column is, for the tuner."""
        kinds: dict[str, Any] = {"category": "indicators", "date": "date"}
        return tuple(
            Field(
                kinds.get(column.kind, "number"),
                tuple(np.flatnonzero(self.sources == place).tolist()),
                levels=len(column.levels),
            )
            for place, column in enumerate(self.columns)
        )

    def encode(self, table: object, name: str = "x") -> Floats:
        """Return ``table`` as finite floats of shape ``(n, width)``.

        A frame is matched by name. An array is matched by position, to the source columns or,
        if it holds numbers and is as wide as the encoding, to the encoded ones. A float64
        array is not copied.
        """
        if is_frame(table):
            return self._fill(self._match(table, name))
        if any(column.kind != "number" for column in self.columns):
            # As objects, so that NumPy does not turn the numbers in a row with text into text.
            raw = table if isinstance(table, np.ndarray) else np.array(table, dtype=object)
            if raw.ndim in (1, 2) and raw.size and not np.ma.is_masked(raw):
                raw = np.asarray(raw).reshape(len(raw), -1)
                cells = [read_array(v, f"{name} column {i}") for i, v in enumerate(raw.T)]
                if raw.shape[1] != self.width or any(c.kind != "number" for c in cells):
                    self._check_count(len(cells), name)
                    return self._fill(cells)
        encoded = arrays.columns(as_floats(table, name))
        if encoded.shape[1] != self.width:
            self._check_count(encoded.shape[1], name)
        flags = encoded[:, self.indicators]
        if ((flags != 0) & (flags != 1)).any():
            raise ValueError(
                f"{name} has numbers where fitting had categories. Pass a data frame with the "
                f"columns {listing(self.names or ())}."
            )
        return encoded

    def _fill(self, cells: Sequence[Cells]) -> Floats:
        encoded = np.zeros((len(cells[0].values), self.width))
        start = 0
        for column, part in zip(self.columns, cells, strict=True):
            column.encode(part, encoded[:, start : start + column.width])
            start += column.width
        return encoded

    def _match(self, table: object, name: str) -> list[Cells]:
        found = _open(table, name)
        wanted = [column.name for column in self.columns]
        if is_into_series(table) or self.names is None:
            self._check_count(len(found), name)
            labels = list(found)
        else:
            if missing := [label for label in wanted if label is not None and label not in found]:
                raise ValueError(
                    f"{name} lacks columns that were used in fitting: {listing(missing)}. "
                    f"It has {listing([str(label) for label in found])}."
                )
            spare = [label for label in found if label not in wanted]
            if None in wanted and len(spare) != wanted.count(None):
                raise ValueError(
                    f"{name} must have exactly {wanted.count(None)} more than the named columns "
                    f"{listing([label for label in wanted if label is not None])}, to match what "
                    f"had no name in fitting, but has {len(spare)} more."
                )
            labels = [spare.pop(0) if label is None else label for label in wanted]
        return [
            read_series(found[label], name if label is None else f"{name} column {label!r}")
            for label in labels
        ]

    def _check_count(self, found: int, name: str) -> None:
        wanted = len(self.columns)
        if found != wanted:
            names = f" ({listing(self.names)})" if self.names else ""
            hint = f" A single row has shape (1, {wanted})." if found == 1 else ""
            raise ValueError(
                f"{name} must have {wanted} column{'s' * (wanted > 1)}{names}, as in fitting, "
                f"but has {found}.{hint}"
            )


def _open(table: Any, name: str) -> "dict[str | None, nw.Series[Any]]":
    """Return the columns of a frame or series by name, in order."""
    if is_polars_lazyframe(table):
        raise TypeError(f"{name} is a lazy frame; pass {name}.collect().")
    found: dict[str | None, nw.Series[Any]]
    if is_into_series(table):
        series = nw.from_native(table, series_only=True)
        found = {None if series.name in (None, "") else str(series.name): series}
    else:
        try:
            frame = nw.from_native(table, eager_only=True)
        except DuplicateError:
            _refuse_repeats(table.columns, name)
            raise
        _refuse_repeats(frame.columns, name)
        found = dict(zip(map(str, frame.columns), frame.iter_columns(), strict=True))
    if not found or not len(next(iter(found.values()))):
        raise ValueError(f"{name} is empty; it needs at least one row and one column.")
    return found


def _refuse_repeats(labels: Sequence[object], name: str) -> None:
    if repeats := [label for label, times in Counter(map(str, labels)).items() if times > 1]:
        raise ValueError(f"{name} has more than one column named {listing(repeats)}; rename them.")


def _unshared(first: dict[str | None, Any], other: dict[str | None, Any]) -> list[str]:
    """Return the names that only one table has; single columns pair up whatever their names."""
    if len(first) == len(other) == 1:
        return []
    return sorted(map(str, first.keys() ^ other.keys()))
