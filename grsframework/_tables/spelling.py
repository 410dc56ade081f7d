"""Numbers and dates that were written as text, in every spelling that fits them."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._tables.cells import LARGEST, Kind, days

BLANKS = frozenset({"", "-", ".", "?", "na", "n/a", "nan", "null"})
"""What people write for a missing number."""

_MORE_BLANKS = BLANKS | {"#n/a", "none", "<na>", "nat", "--", "–", "—"}
_FILE_MARKS = "\ufeff\x1a"  # Old tools leave these at the start and the end of a file.
_UNREAD = np.inf
_PROBES = 25  # Labels that are tried before the rest, so that ordinary text costs nothing.

_AMOUNT = re.compile(
    r"(?P<open>\()?(?P<sign>[-+−]?)\s*(?P<before>[$€£¥₹]?)\s*(?P<inner>[-+−]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,'’_\s]*\d)?[.,]?)(?P<power>e[-+]?\d+)?"
    r"\s*(?P<after>[%$€£¥₹]?)(?P<minus>-?)(?(open)\))",
    re.IGNORECASE,
)
_GROUPED = r"(\d*|[1-9]\d{{0,2}}([{0}'’_\s]\d\d)*([{0}'’_\s]\d{{3}})+)([{1}]\d*)?"
_DIGITS = {".": re.compile(_GROUPED.format(",", ".")), ",": re.compile(_GROUPED.format(".", ","))}

_CLOCK = re.compile(
    r"[t\s,]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?\s*(?:z|utc|gmt)?(?:([-+]\d\d):?(\d\d))?$"
)
_NUMERIC_DAY = re.compile(r"(\d{4}|\d\d?)([-/.])\s?(\d\d?)\2\s?(\d{4}|\d\d?)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:letters]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for letters in (3, 4, None)
}


class Parsed(NamedTuple):
    """The best reading of some labels. A blank is NaN, and what cannot be read is infinite."""

    values: Floats
    spelling: str = ""
    """The decimal mark or the order of day and month, if the labels settle it."""
    doubt: str = ""
    """If another reading fits as well, words that give both."""

    @property
    def unread(self) -> list[int]:
        return np.flatnonzero(np.isinf(self.values)).tolist()


def resembles(labels: Sequence[str], kind: Kind) -> bool:
    """Tell, from a few of the labels, whether most of them are numbers or dates."""
    values = parse(labels[:: len(labels) // _PROBES + 1], kind).values
    return bool(np.isfinite(values).sum() > np.isinf(values).sum())


def parse(labels: Sequence[str], kind: Kind, spelling: str = "", unit: str = "") -> Parsed:
    """Read labels as numbers or dates, in the given ``spelling`` if that fits them all."""
    texts = [text.strip().strip(_FILE_MARKS).lower() for text in labels]
    texts = [t if t in _MORE_BLANKS else t.removesuffix(unit).rstrip() for t in texts]
    readers = _READERS[kind]

    def read(way: str) -> Floats:
        return np.array([np.nan if t in _MORE_BLANKS else readers[way](t) for t in texts])

    if spelling in readers and not np.isinf(values := read(spelling)).any():
        return Parsed(values, spelling)
    readings = {way: read(way) for way in readers}
    fewest = min(np.isinf(values).sum() for values in readings.values())
    (way, values), *rivals = (p for p in readings.items() if np.isinf(p[1]).sum() == fewest)
    for _, rival in rivals:
        differ = np.flatnonzero(np.isfinite(values) & np.isfinite(rival) & (values != rival))
        if len(differ) and kind == "number" and _commas_group(texts, values):
            return Parsed(values, way)
        if len(differ):
            at = differ[0]
            return Parsed(values, "", _doubt(labels[at], kind, values[at], rival[at]))
    return Parsed(values, "" if len(rivals) + 1 == len(readers) else way)


def units(labels: Sequence[str]) -> list[str]:
    """Return the currency and percent signs that the labels carry."""
    return sorted(set(re.findall("[%$€£¥₹]", "".join(labels))))


def _doubt(text: str, kind: Kind, first: float, second: float) -> str:
    if kind == "number":
        return (
            f"holds numbers stored as text that can be read in two ways: {text!r} is {first:.12g} "
            f"or {second:.12g}. Convert it, or read the file with its decimal= and thousands=."
        )
    one, other = (np.datetime64(int(value // 1), "D") for value in (first, second))
    return (
        f"holds dates whose day and month could be swapped: {text!r} is {one} or {other}. "
        "Convert it, as with pandas.to_datetime(column, format=...)."
    )


def _commas_group(texts: Sequence[str], values: Floats) -> bool:
    """Tell whether '1,200' is over a thousand: it is in dollars or pounds, or next to '950'."""
    if any("." in text for text in texts):
        return False
    return any(
        text[:1] in ("$", "£", "¥") or ("," not in text and 100 <= abs(value) < _UNREAD)
        for text, value in zip(texts, values, strict=True)
    )


def _number(mark: str, text: str) -> float:
    found = _AMOUNT.fullmatch(text)
    if not found or not _DIGITS[mark].fullmatch(found["digits"]):
        return {"true": 1.0, "false": 0.0}.get(text, _UNREAD)
    digits = re.sub(rf"[^\d{mark}]", "", found["digits"]).replace(",", ".")
    negative = found["open"] or found["minus"] or (found["sign"] + found["inner"]).strip("+")
    size = float(digits + (found["power"] or ""))
    return _UNREAD if size > LARGEST else -size if negative else size


def _date(order: str, text: str) -> float:
    clock = _CLOCK.search(text)
    if not clock:
        return _day(order, text)
    hour, minute, second, half, zone, zone_minutes = clock.groups()
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    if hours > 24 or int(minute) > 59:
        return _UNREAD
    minutes = 60 * hours + int(minute)
    if zone:
        minutes -= 60 * int(zone) + int(zone[0] + zone_minutes)
    midnight = _day(order, text[: clock.start()])
    return (86_400 * midnight + 60 * minutes + float(second or 0)) / 86_400


def _duration(text: str) -> float:
    """Read hours and minutes, as a length of time or as the time since midnight."""
    return _date("ymd", f"1970-01-01 {text}") if ":" in text else _UNREAD


@lru_cache(maxsize=2**15)  # Times of day share their dates.
def _day(order: str, text: str) -> float:
    parts = _calendar(order, text)
    if parts is None:
        return _UNREAD
    year, month, day = parts
    if len(year) == 2:  # The POSIX rule for the century.
        year = ("19" if year >= "69" else "20") + year
    try:
        return (
            days(dt.date(int(year), month, day))
            if "1" <= year[0] <= "2" and len(year) == 4
            else _UNREAD
        )
    except ValueError:
        return _UNREAD


def _calendar(order: str, text: str) -> tuple[str, int, int] | None:
    """Return the year as written, the month and the day."""
    if found := _NUMERIC_DAY.fullmatch(text):
        first, separator, second, third = found.groups()
        if len(first) == 4 or (order == "ymd" and separator == "-" and len(third) == 2):
            return first, int(second), int(third)
        if order == "ymd":
            return None
        day, month = (first, second) if order == "dmy" else (second, first)
        return third, int(month), int(day)
    if found := re.fullmatch(r"(\d{4})[-/m](\d\d)", text):
        return found[1], int(found[2]), 1
    if found := re.fullmatch(r"(\d\d?)/(\d{4})", text):
        return found[2], int(found[1]), 1
    if found := re.fullmatch(r"(\d{4})[- ]?q([1-4])", text):
        return found[1], 3 * int(found[2]) - 2, 1
    plain = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text))
    words, numbers = re.findall(r"[^\W\d]+", plain), re.findall(r"\d{1,9}", plain)
    if len(words) != 1 or words[0] not in _MONTHS or not 1 <= len(numbers) <= 2:
        return None
    if len(numbers) == 1:
        return (numbers[0], _MONTHS[words[0]], 1) if len(numbers[0]) == 4 else None
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return year, _MONTHS[words[0]], int(day)


_READERS: dict[str, dict[str, Callable[[str], float]]] = {
    "number": {mark: partial(_number, mark) for mark in ".,"},
    "date": {order: partial(_date, order) for order in ("dmy", "mdy", "ymd")},
    "duration": {"": _duration},
}
