"""Tables as arrays: the encoding is learned in fitting and applied again in prediction."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, final

import attrs
import numpy as np
from numpy.typing import NDArray

from grsframework._base import arrays
from grsframework._base.arrays import Floats, Indices
from grsframework._base.validation import as_floats, warn
from grsframework._protocols.columns import Field
from grsframework._tables.cells import Cells, listing, read_array, read_series
from grsframework._tables.deciding import Policy
from grsframework._tables.encoding import Column, tidy
from grsframework._tables.findings import Finding, report
from grsframework._tables.learning import learn_columns
from grsframework._tables.opening import (
    as_row,
    is_frame,
    is_series,
    open_frame,
    place,
    refuse_large,
    refuse_oversized,
    refuse_records,
)
from grsframework._tables.pairing import in_order
from grsframework._tables.survey import Survey

__all__ = ["Encoded", "Schema", "is_frame"]


class Encoded(NamedTuple):
    """Encoded rows. ``unknown`` is 1 by row and source column where a gap is new, if any is."""

    x: Floats
    unknown: Floats | None = None


@final
@attrs.frozen
class Schema:
    """The source columns of a table, and how they are encoded.

    A number, date or duration takes one encoded column, as does a column that is set aside. A
    category takes an indicator for each level, or one column of codes. The indicators of missing
    numbers come last, so that they move no other column.
    """

    columns: tuple[Column, ...]
    joints: tuple[int, ...] = ()
    """The source columns at which another table starts, if several were joined."""

    @classmethod
    def learn(
        cls, *tables: object, name: str | Sequence[str] = "x", policy: Policy | None = None
    ) -> "Schema":
        """Learn one schema from tables with the same columns; ``name`` may give one name each."""
        names = [name] * len(tables) if isinstance(name, str) else name
        surveys = list(map(Survey.of, tables, names))
        columns, findings = learn_columns(surveys, names, policy or Policy())
        report(findings)
        return cls(columns)

    @classmethod
    def join(cls, *schemas: "Schema") -> "Schema":
        """Put schemas side by side. A column whose name is already taken goes by position."""
        joined: list[Column] = []
        joints: list[int] = []
        taken: set[str | None] = {None}
        for schema in schemas:
            joints += [len(joined) + joint for joint in (0, *schema.joints)]
            for column in schema.columns:
                clash = column.name is not None and column.name in taken
                joined.append(attrs.evolve(column, name=None) if clash else column)
                taken.add(column.name)
        return cls(tuple(joined), tuple(joints[1:]))

    @property
    def names(self) -> tuple[str, ...] | None:
        """The name of each source column, ``""`` where it has none; None if none has one."""
        if all(column.name is None for column in self.columns):
            return None
        return tuple(column.name or "" for column in self.columns)

    @cached_property
    def width(self) -> int:
        """The number of encoded columns."""
        return sum(column.width + column.flagged for column in self.columns)

    @cached_property
    def fields(self) -> tuple[Field, ...]:
        """What each source column is and where it lies, for the tuner."""
        fields, start = [], 0
        for first, last in zip((0, *self.joints), (*self.joints, None), strict=True):
            table = self.columns[first:last]
            flag = start + sum(column.width for column in table)
            for column in table:
                fields.append(_field(column, start, flag))
                start, flag = start + column.width, flag + column.flagged
            start = flag
        return tuple(fields)

    @property
    def sources(self) -> Indices:
        """The index of the source column of each encoded column."""
        sources = np.zeros(self.width, np.intp)
        for index, field in enumerate(self.fields):
            sources[_places(field)] = index
        return sources

    @property
    def indicators(self) -> NDArray[np.bool_]:
        """Whether each encoded column belongs to a category."""
        return np.array([column.kind == "category" for column in self.columns])[self.sources]

    @property
    def encoded_names(self) -> tuple[str, ...]:
        """What each encoded column stands for: ``"age"``, ``"arm=treated"``, ``"age missing"``."""
        names = [""] * self.width
        for index, (column, field) in enumerate(zip(self.columns, self.fields, strict=True)):
            name = f"column {index}" if column.name is None else column.name
            own = [name] if column.coded or not column.levels else []
            own = own or [f"{name}={level}" for level in column.levels]
            for at, text in zip(_places(field), [*own, f"{name} missing"], strict=False):
                names[at] = text
        return tuple(names)

    def index(self, name: str) -> int:
        """Return the place of a source column that a plug-in may use."""
        names = self.names or ()
        if name not in names:
            raise ValueError(f"there is no column {name!r}; there are {listing(names, 20)}")
        if (column := self.columns[names.index(name)]).kind == "ignored":
            raise ValueError(f"the column {name!r} was set aside as {column.aside}")
        return names.index(name)

    def encode(self, table: object, name: str = "x") -> Floats:
        """Return ``table`` as finite floats of shape ``(n, width)``.

        A frame is matched by name. An array is matched by position, to the source columns or,
        if it holds numbers and is as wide as the encoding, to the encoded ones. A float64
        array that needs no change is not copied.
        """
        return self.read(table, name).x

    def read(self, table: object, name: str = "x", encoded: bool = True) -> Encoded:
        """Encode, and mark new gaps. Without ``encoded``, the caller never saw this encoding."""
        table = in_order(table, name)
        if is_frame(table):
            return self._fill(self._match(table, name), name)
        refuse_records(table, name)
        refuse_oversized(table, name)
        if any(column.kind != "number" or column.spelling for column in self.columns):
            # As objects, so that NumPy does not turn the numbers in a row with text into text.
            raw = np.asanyarray(table, dtype=None if hasattr(table, "dtype") else object)
            if raw.ndim in (1, 2) and raw.size and raw.dtype.kind not in "biuf":
                raw = raw.reshape(len(raw), -1)
                cells = [read_array(v, f"{name} column {i}") for i, v in enumerate(raw.T)]
                if any(part.kind not in ("number", "ignored") for part in cells):
                    self._check_count(len(cells), name)
                    return self._fill(cells, name)
        lenient = any(column.fill is not None for column in self.columns)
        numbers = arrays.columns(as_floats(table, name, gaps=lenient))
        plain = all(column.kind == "number" for column in self.columns)
        as_encoded = encoded or (plain and self.width == len(self.columns))
        if as_encoded and numbers.shape[1] == self.width and not np.isnan(numbers.min()):
            self._check_levels(numbers, name)
            return Encoded(numbers)
        return self._fill(self._split(numbers, name), name)

    def _split(self, numbers: Floats, name: str) -> list[Cells]:
        """Take apart an array of source columns, or of the columns that release 1.0.0 made."""
        levels = [column.released or column.levels for column in self.columns]
        ends = np.cumsum([len(own) or 1 for own in levels])
        if numbers.shape[1] != ends[-1]:
            self._check_count(numbers.shape[1], name)
            levels, ends = [()] * len(levels), np.arange(len(levels)) + 1
        cells = []
        for index, block in enumerate(np.split(numbers, ends[:-1], axis=1)):
            column, where = self.columns[index], f"{name} column {index}"
            if not levels[index]:
                timed = column.kind in ("date", "duration")
                cells.append(Cells(block[:, 0], column.kind if timed else "number", where))
            elif np.isin(block, (0, 1)).all():
                codes = np.where(block.any(axis=1), block.argmax(axis=1), np.nan)
                cells.append(Cells(codes, "category", where, levels[index]))
            else:
                raise self._not_categories(name)
        return cells

    def _check_levels(self, numbers: Floats, name: str) -> None:
        for field in self.fields:
            if field.levels:
                low, high = (-1, field.levels - 1) if field.kind == "codes" else (0, 1)
                own = numbers[:, field.columns[0] : field.columns[-1] + 1]
                if (own != np.rint(own.clip(low, high))).any():
                    raise self._not_categories(name)

    def _not_categories(self, name: str) -> ValueError:
        return ValueError(
            f"{name} has numbers where fitting had categories. Pass a data frame with the "
            f"columns {listing(self.names or ())}."
        )

    def _fill(self, cells: Sequence[Cells], name: str) -> Encoded:
        rows = len(cells[0].values)
        refuse_large(rows, self.width, name)
        encoded, new, faults = np.zeros((rows, self.width)), {}, []
        for index, (column, field) in enumerate(zip(self.columns, self.fields, strict=True)):
            try:
                values = column.values(cells[index])
            except (TypeError, ValueError) as error:  # The other columns are still looked at.
                faults.append(Finding(str(error), type(error)))
                continue
            column.write(values, encoded[:, field.columns[0] : field.columns[-1] + 1])
            gaps = np.isnan(values)
            if field.gap is not None:
                encoded[:, field.gap] = gaps
            elif gaps.any() and not column.gap:
                new[index] = gaps
        report(faults)
        if not new:
            return Encoded(encoded)
        unknown = np.zeros((rows, len(self.columns)))
        unknown[:, list(new)] = np.column_stack(list(new.values()))
        warn(
            f"{name} has missing values where fitting had none, in {unknown.any(axis=1).sum()} of "
            f"{rows} rows: {listing([self.columns[i].name or f'column {i}' for i in new])}. A "
            "number is taken as its median in fitting, and a category as none of the known ones."
        )
        return Encoded(encoded, unknown)

    def _match(self, table: object, name: str) -> list[Cells]:
        if len(self.columns) > 1:
            table = as_row(table, self.names or ())
        found = open_frame(table, name)
        if is_series(table) or self.names is None:
            self._check_count(len(found), name)
            headers = list(found)
        else:
            headers = self._headers(list(found), name)
        rows = len(next(iter(found.values())))
        refuse_large(rows, self.width, name)
        blank = Cells(np.full(rows, np.nan), "ignored", name)
        return [
            blank if column.kind == "ignored" else read_series(found[header], place(name, header))
            for column, header in zip(self.columns, headers, strict=True)
        ]

    def _headers(self, found: list[str | None], name: str) -> list[str | None]:
        """Return the header that stands for each source column."""
        present, near = set(found), {tidy(header or ""): header for header in found}
        wanted = [
            c.name if c.name is None or c.name in present else near.get(tidy(c.name), c.name)
            for c in self.columns
        ]
        needed = (h for h, c in zip(wanted, self.columns, strict=True) if c.kind != "ignored")
        if missing := [header for header in needed if header is not None and header not in present]:
            raise ValueError(
                f"{name} lacks columns that were used in fitting: {listing(missing)}. "
                f"It has {listing([str(header) for header in found])}."
            )
        taken = set(wanted)
        spare = [header for header in found if header not in taken]
        if None in taken and len(spare) != wanted.count(None):
            raise ValueError(
                f"{name} must have exactly {wanted.count(None)} more than the named columns "
                f"{listing([header for header in wanted if header is not None])}, to match what "
                f"had no name in fitting, but has {len(spare)} more."
            )
        return [spare.pop(0) if header is None else header for header in wanted]

    def _check_count(self, found: int, name: str) -> None:
        wanted = len(self.columns)
        if found != wanted:
            names = f" ({listing(self.names)})" if self.names else ""
            hint = f" A single row has shape (1, {wanted})." if found == 1 else ""
            raise ValueError(
                f"{name} must have {wanted} column{'s' * (wanted > 1)}{names}, as in fitting, "
                f"but has {found}.{hint}"
            )


def _places(field: Field) -> list[int]:
    """Return all the encoded columns of a source column, its indicator of gaps last."""
    return [*field.columns, *([] if field.gap is None else [field.gap])]


def _field(column: Column, start: int, flag: int) -> Field:
    kind: Any = "date" if column.kind == "date" else "number"
    if column.kind == "category":
        kind = "codes" if column.coded else "indicators"
    return Field(
        "ignored" if column.aside else kind,
        tuple(range(start, start + column.width)),
        flag if column.flagged else None,
        column.count,
        column.positions and column.positions + (np.nan,) * column.gap,
    )
