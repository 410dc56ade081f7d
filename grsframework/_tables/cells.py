"""One column as it arrived, in a form that is the same for every library and dtype."""

import datetime as dt
from collections.abc import Sequence
from decimal import Decimal
from enum import Enum
from numbers import Real
from typing import Any, Literal, TypeAlias
from uuid import UUID

import attrs
import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import ArrayLike, NDArray

from grsframework._base.arrays import Floats
from grsframework._base.validation import as_floats, gaps_in
from grsframework._tables.dtypes import plain_storage
from grsframework._tables.zones import EPOCH, offset_of, zones_of

Kind: TypeAlias = Literal["number", "category", "date", "duration", "ignored"]

LARGEST = 1e150
"""The largest number to fit on: its square must not overflow."""

_DAY = dt.timedelta(days=1)


@attrs.frozen(eq=False)
class Cells:
    """``values`` are numbers, days, or places in ``labels``; a gap is NaN.

    A column of nothing but gaps has the kind ``"ignored"``, whatever its dtype.
    """

    values: Floats
    kind: Kind
    where: str
    labels: tuple[str, ...] = ()
    """The distinct labels, in order of first appearance."""
    declared: tuple[str, ...] | None = None
    """Not None if the dtype is categorical, so that numerals are labels; its categories if any."""
    ordered: bool = False
    exact: NDArray[Any] | None = None
    """Numbers as they came, without the gaps: as labels, long integers must keep every digit."""
    numerals: frozenset[str] = frozenset()
    """The labels that came as numbers among text, and so are spelt as Python spells them."""
    zones: tuple[str, ...] | None = None
    """The zones of dates, whose ``values`` are in UTC. None for days that are already encoded."""
    offsets: Floats | None = None
    """The minutes by which each date's own clock is ahead of UTC, if any date has a zone."""

    @property
    def gaps(self) -> NDArray[np.bool_]:
        return np.isnan(self.values)

    def lookup(self, per_label: ArrayLike) -> Floats:
        """Return, for each row, the number that its label stands for."""
        places = np.nan_to_num(self.values, nan=-1).astype(np.intp)
        return np.append(np.asarray(per_label, dtype=float), np.nan)[places]

    def labelled(self) -> "Cells":
        """Return the column with each distinct value as a label."""
        if self.kind in ("category", "ignored"):
            return self
        present = self.values[~self.gaps] if self.exact is None else self.exact
        if self.kind == "date":
            present = np.round(present * 86_400e3).astype("datetime64[ms]")
        return _with_gaps(_factorised(present, self.where), self.gaps)


def read_series(series: "nw.Series[Any]", where: str) -> Cells:
    """Take a column out of a data frame."""
    if series.dtype.is_nested():
        raise TypeError(
            f"{where} holds values of type {series.dtype}; split it into plain columns."
        )
    try:
        # polars takes a name such as "^a.*$" for a pattern.
        return _read_series(plain_storage(series.alias("column")), where)
    except NotImplementedError as error:
        raise TypeError(
            f"{where} has a type that cannot be read ({error}). Convert it to numbers or text."
        ) from error


def _read_series(series: "nw.Series[Any]", where: str) -> Cells:
    dtype = series.dtype
    gaps = np.asarray(series.is_null().to_numpy(), dtype=bool)
    if gaps.all():
        return Cells(np.full(len(gaps), np.nan), "ignored", where)
    filled = series.drop_nulls() if gaps.any() else series
    if isinstance(dtype, nw.Datetime) and dtype.time_zone is not None:
        instants = filled.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        offsets = (filled.dt.replace_time_zone(None).to_numpy() - instants) / np.timedelta64(1, "m")
        zones = zones_of(offsets, dtype.time_zone)
        cells = attrs.evolve(read_array(instants, where), zones=zones, offsets=offsets)
        return _with_gaps(cells, gaps)
    present = filled.to_numpy()
    if dtype not in (nw.Categorical, nw.Enum):
        return _with_gaps(read_array(present, where), gaps)
    cells = _factorised(present, where)
    return _with_gaps(attrs.evolve(cells, **_declaration(series)), gaps)


def read_array(values: NDArray[Any], where: str) -> Cells:
    """Tell the kind of a column from its dtype or, for Python objects, from their types."""
    gaps = gaps_in(values)
    if gaps.all():
        return Cells(np.full(len(gaps), np.nan), "ignored", where)
    values = np.asarray(values)
    present = values[~gaps] if gaps.any() else values
    types = set(map(type, present)) if values.dtype.kind == "O" else {values.dtype.type}
    if types in ({np.datetime64}, {np.timedelta64}) and values.dtype.kind == "O":
        present = np.array(present.tolist())
    if present.dtype.kind == "M":
        since = (present - np.datetime64(0, "D")) / np.timedelta64(1, "D")
        cells = Cells(since, "date", where, zones=())
    elif present.dtype.kind == "m":
        cells = Cells(present / np.timedelta64(1, "D"), "duration", where)
    elif all(issubclass(kind, dt.date) for kind in types):
        cells = _dates(present, where)
    elif all(hasattr(kind, "start_time") for kind in types):  # The periods of pandas.
        cells = _dates([value.start_time for value in present], where)
    elif all(issubclass(kind, dt.timedelta) for kind in types):
        cells = Cells(np.array([value / _DAY for value in present]), "duration", where)
    elif all(issubclass(kind, dt.time) for kind in types):
        cells = Cells(
            np.array([days(dt.datetime.combine(EPOCH, v)) for v in present]), "duration", where
        )
    elif all(issubclass(kind, bytes) for kind in types):
        texts = [value.decode(errors="backslashreplace") for value in present]
        cells = _factorised(np.array(texts, dtype=object), where)
    elif any(issubclass(kind, str) for kind in types) or all(map(_is_label, types)):
        cells = _factorised(present, where)
    else:
        # A refusal must count rows as the user does, so the gaps stay in for now.
        numbers = np.ma.array(values, mask=gaps) if gaps.any() else values
        return Cells(as_floats(numbers, where, gaps=True), "number", where, exact=present)
    return _with_gaps(cells, gaps)


def days(value: dt.date) -> float:
    """Return the days since 1970; a time with no zone counts as UTC."""
    moment = value if isinstance(value, dt.datetime) else dt.datetime.combine(value, dt.time())
    return (moment.replace(tzinfo=moment.tzinfo or dt.UTC) - EPOCH) / _DAY


def label(value: object) -> str:
    """Spell a category. The category 3 stays the same when a later table holds it as 3.0."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = value.astype(f"{value.dtype.kind}8[us]").item()
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def listing(labels: Sequence[str], most: int = 8) -> str:
    """Quote the first few labels, for a message."""
    shown = ", ".join(f"{label!r:.60}" for label in labels[:most])
    return shown if len(labels) <= most else f"{shown} and {len(labels) - most} more"


def _is_label(kind: type) -> bool:
    """Tell the objects that name something: UUIDs, enumerations and the intervals of pandas."""
    named = issubclass(kind, UUID | Enum) or hasattr(kind, "closed_left")
    return named and not issubclass(kind, Real)


def _dates(moments: Any, where: str) -> Cells:
    values, offsets = np.array(list(map(days, moments))), np.array(list(map(offset_of, moments)))
    if np.isnan(offsets).all():
        return Cells(values, "date", where, zones=())
    names = {str(moment.tzinfo) for moment in moments if getattr(moment, "tzinfo", None)}
    zones = zones_of(offsets, names.pop() if len(names) == 1 else "")
    return Cells(values, "date", where, zones=zones, offsets=offsets)


def _factorised(values: NDArray[Any], where: str) -> Cells:
    # Dates in nanoseconds would otherwise be listed as integers.
    items = (
        values.astype(f"{values.dtype.kind}8[us]") if values.dtype.kind in "Mm" else values
    ).tolist()
    try:
        distinct = dict.fromkeys(items)
    except TypeError as error:
        raise TypeError(f"{where} holds nested values ({error}); make them plain.") from None
    places: dict[str, int] = {}
    index = {item: places.setdefault(label(item), len(places)) for item in distinct}
    codes = np.fromiter(map(index.__getitem__, items), float, len(items))
    numerals = frozenset(label(item) for item in distinct if isinstance(item, float | Decimal))
    return Cells(codes, "category", where, tuple(places), numerals=numerals)


def _with_gaps(cells: Cells, gaps: NDArray[np.bool_]) -> Cells:
    if not gaps.any():
        return cells

    def spread(present: Floats) -> Floats:
        every = np.full(len(gaps), np.nan)
        every[~gaps] = present
        return every

    offsets = None if cells.offsets is None else spread(cells.offsets)
    return attrs.evolve(cells, values=spread(cells.values), offsets=offsets)


def _declaration(series: "nw.Series[Any]") -> dict[str, Any]:
    """Return the categories that a dtype lists, and whether it calls them ordered."""
    if isinstance(series.dtype, nw.Enum):
        return {"declared": tuple(map(label, series.dtype.categories)), "ordered": True}
    if series.implementation.is_polars():  # Its categories are shared, and in no useful order.
        return {"declared": ()}
    categories = tuple(map(label, series.cat.get_categories().to_list()))
    return {"declared": categories, "ordered": nw.is_ordered_categorical(series)}
