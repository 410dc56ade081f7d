"""How one column of a table becomes numbers."""

import re
import unicodedata
from functools import cached_property
from typing import Literal, final

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.validation import as_floats, refuse_any, warn
from grsframework._tables.cells import LARGEST, Cells, Kind, listing
from grsframework._tables.spelling import offsets, parse, parse_each, units
from grsframework._tables.zones import on_clock, zones_of

NUMERAL = re.compile(r"[-+−(]?[$€£¥]?\s*+[-+]?[.,]?\d[\d.,'_\s]*+(e[-+]?\d+)?\s*+[%$€£¥)]?", re.I)
"""What looks like a number, loosely."""

TRUTHS = {"True": "1", "False": "0"}
"""A boolean and its number are one level."""

_LONGEST_NORMALISED = 1000  # Normalising a run of accents takes quadratic time.
_MOMENT = re.compile(r"\d{4}-\d\d-\d\d([ T][\d:.+-]+)?")
_NANOSECONDS = re.compile(r"-?\d{6,10}0{9}")


@final
@attrs.frozen
class Column:
    """What was learned of one source column; ``name`` is None if it goes by position.

    Every field after ``levels`` defaults to what release 1.0.0 did.
    """

    name: str | None = None
    kind: Kind = "number"
    levels: tuple[str, ...] = ()
    fill: float | None = None
    """What stands in for a missing number. None refuses gaps, in a category too."""
    gap: bool = False
    """Whether fitting had gaps: they then have an indicator, or are the last level."""
    coded: bool = False
    """Whether a category is one column of level numbers, not one indicator for each level."""
    positions: tuple[float, ...] | None = None
    """Where each level lies, if the levels are ordered."""
    spelling: str = ""
    """For a column that came as text, its decimal mark, or the order of its parts."""
    unit: str = ""
    """The word or sign that went with the numbers in such text."""
    aside: str = ""
    """Why nothing is to be learned from the column, if that is so."""
    tidied: bool = False
    """Whether labels that differ only by spaces or Unicode composition are one level."""
    released: tuple[str, ...] = ()
    """The indicators that release 1.0.0 made of the column, where they are not ``levels``."""
    zone: str | None = None
    """The zone whose clock dates are read on, or "" if they had none. None reads all in UTC."""

    @property
    def count(self) -> int:
        """The number of levels, counting that of the gaps."""
        return len(self.levels) + self.gap if self.kind == "category" else 0

    @property
    def width(self) -> int:
        """The number of encoded columns, apart from the indicator of a missing number."""
        return 1 if self.coded else self.count or 1

    @property
    def flagged(self) -> bool:
        """Whether there is an indicator of a missing number."""
        return self.gap and self.kind != "category"

    def values(self, cells: Cells) -> Floats:
        """Return numbers, days or level numbers: NaN for a gap, and -1 for an unseen level."""
        if self.kind == "ignored":
            return np.zeros(len(cells.values))
        if cells.kind == "ignored" or cells.kind == self.kind != "category":
            values = self._on_clock(cells)
            if self.unit == "%" and self._beyond_shares and 0 < np.nan_to_num(values).max() < 1:
                warn(f"{cells.where} seems to hold shares, but in fitting '12%' was read as 12.")
        elif self.kind == "category":
            values = self._codes(cells)
        elif cells.kind == "category":
            values = self._parsed(cells)
        else:
            raise self._mismatch(cells)
        if self.fill is None:
            refuse_any(np.isnan(values), cells.where, "missing")
        return values

    def write(self, values: Floats, out: Floats) -> None:
        """Write the encoding of `values` into ``out``, of shape ``(n, width)``."""
        if self.kind != "category":
            out[:, 0] = np.where(np.isnan(values), self.fill or 0.0, values)
            return
        codes = np.nan_to_num(values, nan=len(self.levels) if self.gap else -1)
        out[:] = codes[:, None] if self.coded else codes[:, None] == np.arange(self.width)

    def code(self, text: str) -> int:
        """Return the number of the level with this label, or -1."""
        place = self._places.get(text)
        return self._near.get(self._key(text), -1) if place is None else place

    def describe(self) -> str:
        """Say how the column is read."""
        if self.aside:
            return f"set aside as {self.aside}"
        if self.kind == "category":
            order = "" if self.positions is None else "ordered "
            plural = "s" * (len(self.levels) != 1)
            return f"{order}category, {len(self.levels):,} level{plural}" + " and gaps" * self.gap
        return (
            self.kind
            + SPELLINGS[self.spelling]
            + f", in {self.unit}" * bool(self.unit)
            + f", in the zone {self.zone}" * bool(self.zone)
            + ", with gaps" * self.gap
        )

    @property
    def _beyond_shares(self) -> bool:
        """Whether the median in fitting was too large for a share of one."""
        return abs(self.fill or 0) > 1

    @cached_property
    def _places(self) -> dict[str, int]:
        return {level: place for place, level in enumerate(self.levels)}

    @cached_property
    def _near(self) -> dict[object, int]:
        return {self._key(level): place for level, place in reversed(self._places.items())}

    def _key(self, text: str) -> object:
        """Return what different spellings of one level share."""
        if _MOMENT.fullmatch(text) and np.isfinite(day := parse([text], "date").values[0]):
            return round(day * 86_400e3)
        if _NANOSECONDS.fullmatch(text):  # As release 1.0.0 spelt dates of that unit.
            return int(text) // 10**6
        text = TRUTHS.get(text, text)
        return tidy(text) if self.tidied else text

    def _codes(self, cells: Cells) -> Floats:
        if cells.kind != "category" and not any(map(_is_value, self.levels)):
            raise self._mismatch(cells)
        cells = cells.labelled()
        known = [self.code(text) for text in cells.labels]
        codes = cells.lookup(known)
        if unseen := [text for text, code in zip(cells.labels, known, strict=True) if code < 0]:
            warn(
                f"{cells.where} has categories not seen in fitting, in {np.sum(codes < 0)} of "
                f"{len(codes)} rows: {listing(unseen)}. They count as none of the known ones."
            )
        return codes

    def _parsed(self, cells: Cells) -> Floats:
        # A categorical dtype may hold numbers, whose labels are then Python's.
        spelling = "." if cells.declared and self.spelling in ("", "text") else self.spelling
        numerals = cells.numerals if self.kind == "number" else frozenset()
        texts = ["" if text in numerals else text for text in cells.labels]
        parsed = parse_each(texts, self.kind, spelling, self.unit)
        if parsed.doubt:
            raise ValueError(f"{cells.where} {parsed.doubt}")
        for place, text in enumerate(cells.labels):
            if text in numerals:
                parsed.values[place] = float(text)
        if self.released and parsed.unread:  # Release 1.0.0 took these for unseen categories.
            odd = listing([cells.labels[index] for index in parsed.unread])
            warn(f"{cells.where} has text that is no {self.kind}, and counts as missing: {odd}.")
            return self._by_row(cells, np.where(np.isinf(parsed.values), np.nan, parsed.values))
        if unread := parsed.unread:
            row = int(np.argmax(cells.values == unread[0]))
            raise self._mismatch(cells, f", such as {cells.labels[unread[0]]!r:.60} at row {row}")
        signs = [sign for sign in units(cells.labels) if sign not in self.unit]
        if signs and self.unit:
            raise ValueError(
                f"{cells.where} is in {listing(signs)}, but was in {self.unit!r} in fitting. "
                "Convert it."
            )
        if "%" in signs and not self._beyond_shares:
            warn(f"{cells.where} has percent signs, unlike in fitting. '12%' is 12, not 0.12.")
        if {self.spelling, parsed.spelling} == {"dmy", "mdy"}:
            warn(f"{cells.where} is read as dates{SPELLINGS[parsed.spelling]}, unlike in fitting.")
        if {self.spelling, parsed.spelling} == {".", ","}:
            warn(f"{cells.where} has the decimal mark {parsed.spelling!r}, unlike in fitting.")
        return self._by_row(cells, parsed.values)

    def _by_row(self, cells: Cells, per_label: Floats) -> Floats:
        """Return the value of each row of a column of text."""
        if self.kind != "date":
            return cells.lookup(per_label)
        return self._on_clock(written_dates(cells, per_label))

    def _on_clock(self, cells: Cells) -> Floats:
        if self.zone is None or cells.zones is None:
            return cells.values
        return on_clock(self.zone, cells.values, cells.offsets, cells.zones, cells.where)

    def _mismatch(self, cells: Cells, example: str = "") -> TypeError:
        found = "text" if cells.kind == "category" else f"{cells.kind}s"
        wanted = f"the categories {listing(self.levels)}" if self.levels else f"{self.kind}s"
        return TypeError(
            f"{cells.where} must hold {wanted}, as in fitting, but holds {found}{example}. "
            "Convert it."
        )


SPELLINGS = {
    "": "",
    "text": " from text",
    ".": " from text",
    ",": " from text with a decimal comma",
    "dmy": " from text, day first",
    "mdy": " from text, month first",
    "ymd": " from text, year first",
    "h:m": " from text",
    "m:s": " from text, as minutes and seconds",
}


def tidy(text: str) -> str:
    """Return a label with its spaces and its Unicode composition made regular."""
    return normalised("NFC", " ".join(text.split()))


def normalised(form: Literal["NFC", "NFKC"], text: str) -> str:
    """Return a label in a normal form of Unicode, unless it is too long to be a label."""
    return text if len(text) > _LONGEST_NORMALISED else unicodedata.normalize(form, text)


def written_dates(cells: Cells, per_label: Floats) -> Cells:
    """Return a column of text as dates with their zones, given the instant of each label."""
    ahead = offsets(cells.labels)
    by_row = None if ahead is None else cells.lookup(ahead)
    return Cells(
        cells.lookup(per_label), "date", cells.where, zones=zones_of(ahead), offsets=by_row
    )


def training_floats(values: object, name: str, gaps: bool = False) -> Floats:
    """Check numbers to be fitted on, whose squares must not overflow."""
    floats = as_floats(values, name, gaps)
    if not max(floats.max(), -floats.min()) <= LARGEST:
        advice = f"The limit is {LARGEST:g}: change the units, or drop codes for missing values."
        refuse_any(np.abs(floats) > LARGEST, name, "huge", advice=advice)
    return floats


def _is_value(text: str) -> bool:
    return text in TRUTHS or bool(NUMERAL.fullmatch(text.strip()) or _MOMENT.match(text))
