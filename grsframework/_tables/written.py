"""Whether a column of text holds numbers or dates, and if not quite, what is in the way."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._tables.cells import Kind, listing
from grsframework._tables.encoding import NUMERAL
from grsframework._tables.profile import Profile
from grsframework._tables.spelling import (
    Parsed,
    is_blank,
    offsets,
    parse,
    probes,
    resembles,
    singular,
    units,
)
from grsframework._tables.zones import local, zones_of

_FEWEST_VALUES = 10  # "1", "2", "3 or more" are categories; dozens and an "unknown" are not.
# More kinds of odd cell than both of these make a column of codes, such as ticket numbers.
_MOST_SLIPS, _SLIP_SHARE = 5, 0.02
_STRAY = 0.1  # Text in under this share of the rows, once each, is a slip and not a level.
_CENTURY = 100
# The days of a month, if taken for years, are among these, and are at least so many.
_DAYS_AS_YEARS, _FEWEST_DAYS = set(range(2001, 2032)), 20
# Release 1.0.0 knew only these, and took a column with other blanks for categories.
_RELEASED_BLANKS = {"", "-", ".", "?", "na", "n/a", "nan", "null", "inf", "-inf"}
_MEASURED = re.compile(r"\s*[-+]?\d[\d.,]*\s*((?:°|[^\W\d])[^\s\d]{0,9})\s*")


class Written(NamedTuple):
    """A column's text as values: one for each label, and the profile that they make."""

    kind: Kind
    values: Floats
    profile: Profile
    spelling: str
    unit: str
    fault: str
    """What stops the reading, as the rest of a sentence about the column; empty if nothing does."""
    sure: bool
    """Whether the column is meant as values all the same, so that categories would be wrong."""

    @property
    def worth(self) -> bool:
        """Whether the values say more than categories would, even where the labels repeat."""
        many = len(self.values) > _FEWEST_VALUES
        return self.kind == "date" or (many and (self.kind == "duration" or bool(self.unit)))


def as_written(header: str | None, whole: Profile) -> Written | None:
    """Read a column of text as values; None if it is plainly something else."""
    labels, numbers = list(whole.tally), len(np.unique(whole.values))
    unit = _unit(labels) if whole.declared is None else ""
    kind = "number" if unit else _likely(labels, whole)
    if kind is None:
        return None
    parsed = parse(labels, kind, unit=unit)
    unread = [labels[index] for index in parsed.unread]
    if unit and any(map(_MEASURED.fullmatch, unread)):  # Such as '1st' among '4th' and '5th'.
        return None
    read = np.isfinite(parsed.values)
    slips = len(unread) <= max(_MOST_SLIPS, _SLIP_SHARE * len(labels))
    sure = not unread or ((slips or parsed.mixed) and read.sum() + numbers > _FEWEST_VALUES)
    if not (sure or parsed.mixed or (slips and _strays(whole, unread))):
        return None
    fault = _fault(header, whole, labels, parsed, kind)
    if kind == "number" and not fault and (code := _padded(labels)):
        fault, sure = f"holds digits, but {code!r} starts with a zero, as a postcode may.", False
    if unread and all(re.fullmatch(r"\d+[A-Z]", text) for text in unread):
        sure = False  # They are numbered as houses are.
    if kind == "number" and not unit:
        unit = next(iter(units(labels)), "")
    counts = np.array(list(whole.tally.values()), dtype=float)
    ahead = offsets(labels) if kind == "date" else None
    profile = attrs.evolve(
        whole,
        kind=kind,
        gaps=whole.gaps + int(counts[~read].sum()),
        values=np.append(local(parsed.values, ahead)[read], whole.values),
        weights=np.append(counts[read], whole.masses),
        zones=whole.zones + zones_of(ahead),
    )
    sure = sure and whole.declared is None
    return Written(kind, parsed.values, profile, parsed.spelling or "text", unit, fault, sure)


def mostly_numerals(labels: Sequence[str]) -> bool:
    """Tell whether release 1.0.0 refused these labels as numbers stored as text."""
    filled = [t.strip() for t in labels if t.strip().lower() not in _RELEASED_BLANKS]
    numerals = sum(NUMERAL.fullmatch(text) is not None for text in filled)
    return 0 < numerals == len(filled) or numerals > max(_FEWEST_VALUES, len(filled) / 2)


def _unit(labels: Sequence[str]) -> str:
    """Return the word that follows most of the numbers, as in '39.1 mm', if there are many."""
    if len(labels) <= _FEWEST_VALUES:
        return ""
    found = [_MEASURED.fullmatch(text) for text in probes(labels) if not is_blank(text)]
    words = Counter(match[1].lower() for match in found if match)
    unit = max(words, key=words.__getitem__, default="")
    return unit if 2 * sum(words[word] for word in {unit, singular(unit)}) > len(found) else ""


def _likely(labels: Sequence[str], whole: Profile) -> Kind | None:
    if resembles(labels, "date") and not _seasons(labels):
        return "date"
    if whole.declared is not None:
        return None
    if len(whole.values) or resembles(labels, "number"):  # Another part may have come as numbers.
        return "number"
    return "duration" if resembles(labels, "duration") else None


def _fault(
    header: str | None, whole: Profile, labels: Sequence[str], parsed: Parsed, kind: Kind
) -> str:
    """Say what stops the labels from being numbers or dates, if anything does."""
    if unread := [labels[index] for index in parsed.unread]:
        row, cells = whole.first_rows[unread[0]], sum(whole.tally[text] for text in unread)
        wrong = "is spelt unlike the rest" if parsed.mixed else "is not one"
        message = f"holds {kind}s stored as text, but {unread[0]!r:.60} at row {row} {wrong}"
        if cells > 1:
            message += f" ({cells} such cells: {listing(unread, 4)})"
        if unread[0].strip() == (header or "").strip():
            return f"{message}. The header is repeated there; drop that row."
        advice = "Correct or blank such cells or, for labels, use a categorical dtype."
        title = " If a title was read as the header, skip it with skiprows=."
        return f"{message}. {advice}{title * (row == 0)}"
    if kind == "number" and len(signs := units(labels)) > 1:
        return f"holds numbers stored as text in several units: {listing(signs)}. Convert it."
    if kind == "number" and signs == ["%"] and (bare := _fractions(whole, labels, parsed.values)):
        return f"holds percentages, and {bare[0]!r} with no sign, which may be a share. Convert it."
    return parsed.doubt or (_short_years(labels, parsed.values) if kind == "date" else "")


def _fractions(whole: Profile, labels: Sequence[str], values: Floats) -> list[str]:
    """Return the numbers with no percent sign, if all could be shares, as 0.12 is for '12%'."""
    bare = {t: v for t, v in zip(labels, values, strict=True) if "%" not in t and abs(v) > 0}
    bare |= {f"{value:g}": value for value in np.unique(whole.values) if value}
    return list(bare) if all(abs(value) <= 1 for value in bare.values()) else []


def _short_years(labels: Sequence[str], values: Floats) -> str:
    """Say if years of two digits seem to have been given the wrong century, or to be the days."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known) or any(re.search(r"\d{4}", t) for t in probes(labels)):
        return ""
    dates = np.floor(values[known]).astype("datetime64[D]")
    years = np.unique(dates.astype("datetime64[Y]")).astype(int)
    places = np.unique(dates - dates.astype("datetime64[M]"))
    if np.diff(years).max(initial=0) > _CENTURY - np.ptp(years):
        cause = "some seem to be in the wrong century"
    elif len(years) >= max(_FEWEST_DAYS, 2 * len(places)) and set(years + 1970) <= _DAYS_AS_YEARS:
        cause = "the year may come first"
    else:
        return ""
    return (
        f"holds dates with two-digit years, and {cause}: {labels[known[dates.argmax()]]!r} would "
        f"be {dates.max()}. Write the years in full, or convert it."
    )


def _strays(whole: Profile, unread: Sequence[str]) -> bool:
    if any(text.startswith("#") for text in unread):  # A spreadsheet's errors.
        return True
    return len(unread) == sum(whole.tally[text] for text in unread) < _STRAY * whole.rows


def _seasons(labels: Sequence[str]) -> bool:
    """Tell whether labels such as '2010-11' are pairs of years, not months."""
    pairs = (re.fullmatch(r"\d\d(\d\d)[-/](\d\d)", text) for text in labels)
    return all(pair and int(pair[2]) == (int(pair[1]) + 1) % 100 for pair in pairs)


def _padded(labels: Sequence[str]) -> str:
    """Return a label such as '007', if all are digits: a postcode, not an amount."""
    digits = [text.strip() for text in labels if not is_blank(text)]
    padded = (text for text in digits if len(text) > 2 and text[0] == "0")
    return next(padded, "") if all(map(str.isdigit, digits)) else ""
