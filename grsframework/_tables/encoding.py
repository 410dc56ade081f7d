"""How one column of a table becomes numbers."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, TypeAlias, final

import attrs
import narwhals as nw
import numpy as np
from numpy.typing import NDArray

from grsframework._base.arrays import Floats
from grsframework._base.validation import as_floats, refuse_any, warn

Kind: TypeAlias = Literal["number", "category", "date", "duration"]

MAX_LEVELS = 200
"""The most categories that one column may have: each becomes a dense column of its own."""

_LARGEST = 1e150
_NUMERAL = re.compile(r"[-+−(]?[$€£¥]?\s*[-+]?[.,]?\d[\d.,'_\s]*(e[-+]?\d+)?\s*[%$€£¥)]?", re.I)
_PLACEHOLDERS = frozenset({"", "-", ".", "?", "na", "n/a", "nan", "null", "inf", "-inf"})
_DAY = dt.timedelta(days=1)
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)


class Cells(NamedTuple):
    """One column as it arrived, with dates and durations already in days."""

    values: NDArray[Any]
    kind: Kind
    where: str
    declared: bool = False
    """Whether its dtype says that it is categorical, so that numerals are meant as labels."""


def read_series(series: "nw.Series[Any]", where: str) -> Cells:
    """Take a column out of a data frame, refusing nulls."""
    dtype = series.dtype
    if dtype.is_nested():
        raise TypeError(f"{where} holds values of type {dtype}; split it into plain columns.")
    refuse_any(np.asarray(series.is_null().to_numpy(), dtype=bool), where, "missing")
    if isinstance(dtype, nw.Datetime) and dtype.time_zone is not None:
        series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    if dtype in (nw.Categorical, nw.Enum):
        return Cells(series.to_numpy(), "category", where, declared=True)
    return read_array(series.to_numpy(), where)


def read_array(values: NDArray[Any], where: str) -> Cells:
    """Tell the kind of a column from its dtype or, for Python objects, from their types."""
    if values.dtype.kind == "M":
        return Cells((values - np.datetime64(0, "D")) / np.timedelta64(1, "D"), "date", where)
    if values.dtype.kind == "m":
        return Cells(values / np.timedelta64(1, "D"), "duration", where)
    if values.dtype.kind in "OUST":
        types = set(map(type, values))
        if all(issubclass(kind, dt.date) for kind in types):
            return Cells(np.array([_days(value) for value in values]), "date", where)
        if all(issubclass(kind, dt.timedelta) for kind in types):
            return Cells(np.array([value / _DAY for value in values]), "duration", where)
        if any(issubclass(kind, str) for kind in types):
            missing = [v is None or (isinstance(v, float) and np.isnan(v)) for v in values]
            refuse_any(np.array(missing), where, "missing")
            return Cells(values, "category", where)
    return Cells(values, "number", where)


@final
@attrs.frozen
class Column:
    """What was learned of one source column; ``name`` is None if it goes by position."""

    name: str | None = None
    kind: Kind = "number"
    levels: tuple[str, ...] = ()

    @classmethod
    def learn(cls, name: str | None, parts: Sequence[Cells]) -> "Column":
        """Describe a column from its part in each table. The first part decides its kind."""
        if parts[0].kind != "category":
            for part in parts:
                if part.kind == "number":
                    training_floats(part.values, part.where)
            return cls(name, parts[0].kind)
        tallies = [Counter(_labels(part)) for part in parts]
        # Ties keep their order of first appearance, so the labels' spelling plays no part.
        levels = tuple(label for label, _ in sum(tallies, Counter()).most_common())
        where = parts[0].where
        if not parts[0].declared:
            _refuse_numerals(levels, where)
        _refuse_identifiers(max(tallies, key=Counter.total), where)
        if len(levels) > MAX_LEVELS:
            raise ValueError(
                f"{where} has {len(levels)} categories, and the limit is {MAX_LEVELS}. "
                "Merge the rare ones, replace them by numbers that describe them, or drop it."
            )
        return cls(name, "category", levels)

    @property
    def width(self) -> int:
        """The number of encoded columns."""
        return len(self.levels) or 1

    def encode(self, cells: Cells, out: Floats) -> None:
        """Write the encoding of ``cells`` into ``out``: zeros of shape ``(n, width)``."""
        if self.kind == "category":
            self._indicate(cells, out)
        elif cells.kind == self.kind or (cells.declared and self.kind == "number"):
            out[:, 0] = as_floats(cells.values, cells.where)
        else:
            raise self._mismatch(cells)

    def _indicate(self, cells: Cells, out: Floats) -> None:
        if cells.kind != "category" and not any(map(_is_value, self.levels)):
            raise self._mismatch(cells)
        labels = _labels(cells)
        position = {level: i for i, level in enumerate(self.levels)}
        codes = np.array([position.get(label, -1) for label in labels])
        seen = codes >= 0
        out[seen, codes[seen]] = 1
        if not seen.all():
            unseen = list(dict.fromkeys(labels[i] for i in np.flatnonzero(~seen)))
            warn(
                f"{cells.where} has categories not seen in fitting, in {np.sum(~seen)} of "
                f"{len(seen)} rows: {listing(unseen)}. They count as none of the known ones."
            )

    def _mismatch(self, cells: Cells) -> TypeError:
        found = "text" if cells.kind == "category" else f"{cells.kind}s"
        wanted = f"the categories {listing(self.levels)}" if self.levels else f"{self.kind}s"
        return TypeError(
            f"{cells.where} must hold {wanted}, as in fitting, but holds {found}. Convert it."
        )


def training_floats(values: object, name: str) -> Floats:
    """Check numbers to be fitted on, whose squares must not overflow."""
    floats = as_floats(values, name)
    if max(floats.max(), -floats.min()) > _LARGEST:
        advice = f"The limit is {_LARGEST:g}: change the units, or drop codes for missing values."
        refuse_any(np.abs(floats) > _LARGEST, name, "huge", advice=advice)
    return floats


def listing(labels: Sequence[str], most: int = 8) -> str:
    """Quote the first few labels, for a message."""
    shown = ", ".join(f"{label!r:.60}" for label in labels[:most])
    return shown if len(labels) <= most else f"{shown} and {len(labels) - most} more"


def _days(value: dt.date) -> float:
    moment = value if isinstance(value, dt.datetime) else dt.datetime.combine(value, dt.time())
    return (moment.replace(tzinfo=moment.tzinfo or dt.UTC) - _EPOCH) / _DAY


def _labels(cells: Cells) -> list[str]:
    if cells.kind != "category":
        as_floats(cells.values, cells.where)
    # The category 3 stays the same category when a later table holds it as 3.0.
    return [
        str(int(value) if isinstance(value, float) and value.is_integer() else value)
        for value in cells.values.tolist()
    ]


def _is_value(label: str) -> bool:
    return label in ("True", "False") or _NUMERAL.fullmatch(label.strip()) is not None


def _refuse_numerals(levels: Sequence[str], where: str) -> None:
    filled = [level for level in levels if level.strip().lower() not in _PLACEHOLDERS]
    numerals = [level for level in filled if _NUMERAL.fullmatch(level.strip())]
    # "1", "2", "3 or more" are categories; dozens of numerals and an "unknown" are not.
    if numerals and (len(numerals) == len(filled) or len(numerals) > max(10, len(filled) / 2)):
        raise ValueError(
            f"{where} holds numbers stored as text: {listing(numerals, 3)}. Convert it to "
            "numbers or, if they are labels, give it a categorical dtype."
        )


def _refuse_identifiers(tally: Counter[str], where: str) -> None:
    rows = tally.total()
    if rows >= 8 and len(tally) > 0.8 * rows:
        raise ValueError(
            f"{where} has {len(tally)} different values in {rows} rows "
            f"({listing(list(tally), 3)}), so it looks like an identifier, from which nothing can "
            "be learned. Drop it, or convert it if it holds dates or numbers."
        )
