"""Numbers and dates that were written as text, in every spelling that fits them."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._tables import times
from grsframework._tables.cells import LARGEST, Kind

_BLANKS = frozenset(
    {"", "-", ".", "?", "na", "n/a", "nan", "null", "#n/a", "none", "<na>", "nat", "--", "–", "—"}
)
_FILE_MARKS = "\ufeff\x1a"  # Old tools leave these at the start and the end of a file.
_UNREAD = np.inf
_PROBES = 25  # Labels that are tried before the rest, so that ordinary text costs nothing.

_CURRENCY = r"(?:us|[acrs]|hk|nz)?\$|[€£¥₹]|usd|eur|gbp|chf|jpy|cad|aud|inr"
_AMOUNT = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+−]?)\s*(?:{_CURRENCY})?\s*(?P<inner>[-+−]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,'’_\s]*\d)?[.,]?)(?P<power>e[-+]?\d+)?"
    r"\s*[%$€£¥₹]?(?P<minus>-?)(?(open)\))",
    re.IGNORECASE,
)
_GROUPED = r"(\d*|[1-9]\d{{0,2}}([{0}'’_\s]\d\d)*([{0}'’_\s]\d{{3}})+)([{1}]\d*)?"
_DIGITS = {".": re.compile(_GROUPED.format(",", ".")), ",": re.compile(_GROUPED.format(".", ","))}


class Parsed(NamedTuple):
    """The best reading of some labels. A blank is NaN, and what cannot be read is infinite."""

    values: Floats
    spelling: str = ""
    """The decimal mark, the order of day and month, or "m:s", if the labels settle it."""
    doubt: str = ""
    """If another reading fits as well, words that give both."""
    mixed: bool = False
    """Whether no one spelling fits all the labels, though each fits some spelling."""

    @property
    def unread(self) -> list[int]:
        return np.flatnonzero(np.isinf(self.values)).tolist()


def is_blank(text: str) -> bool:
    """Tell whether a label is what people write for a missing number."""
    return text.strip().lower() in _BLANKS


def probes(labels: Sequence[str]) -> Sequence[str]:
    """Return a few of the labels, evenly spaced."""
    return labels[:: len(labels) // _PROBES + 1]


def resembles(labels: Sequence[str], kind: Kind) -> bool:
    """Tell, from a few of the labels, whether most of them are numbers or dates."""
    values = parse(probes(labels), kind).values
    return bool(np.isfinite(values).sum() > np.isinf(values).sum())


def parse(labels: Sequence[str], kind: Kind, spelling: str = "", unit: str = "") -> Parsed:
    """Read labels as numbers or dates, in the given ``spelling`` if that fits them all."""
    texts = [text.strip().strip(_FILE_MARKS).lower() for text in labels]
    if unit:
        texts = [t if t in _BLANKS else _without(unit, t) for t in texts]
    readers = _READERS[kind]

    def read(way: str) -> Floats:
        found = (np.nan if text in _BLANKS else readers[way](text) for text in texts)
        return np.array([_UNREAD if value is None else value for value in found])

    if kind == "duration":
        way = spelling if spelling in readers else _pairs(texts)
        return Parsed(read(way), way)
    if spelling in readers and not np.isinf(values := read(spelling)).any():
        return Parsed(values, spelling)
    readings = {way: read(way) for way in readers}
    fewest = min(np.isinf(values).sum() for values in readings.values())
    (way, values), *rivals = (p for p in readings.items() if np.isinf(p[1]).sum() == fewest)
    if fewest and not np.isinf(list(readings.values())).all(axis=0).any():
        return Parsed(values, mixed=True)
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
    return sorted(set(re.findall(f"%|{_CURRENCY}", "".join(labels).lower())))


def singular(unit: str) -> str:
    """Return 'year' for 'years', but leave 'ms' as it is."""
    return unit.removesuffix("s") if len(unit) > 3 else unit


def _without(unit: str, text: str) -> str:
    return text.removesuffix(unit if text.endswith(unit) else singular(unit)).rstrip()


def _pairs(texts: Sequence[str]) -> str:
    """Take '5:30' for hours and minutes, unless it is among the likes of '45:10' or '5:30.2'."""
    minutes = re.compile(r"(2[5-9]|[3-9]\d|\d{3}):\d\d|\d+:\d\d\.\d+")
    return "m:s" if any(map(minutes.fullmatch, texts)) else "h:m"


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


def _number(mark: str, text: str) -> float | None:
    found = _AMOUNT.fullmatch(text)
    if not found or not _DIGITS[mark].fullmatch(found["digits"]):
        return {"true": 1.0, "false": 0.0}.get(text)
    digits = re.sub(rf"[^\d{mark}]", "", found["digits"]).replace(",", ".")
    negative = found["open"] or found["minus"] or (found["sign"] + found["inner"]).strip("+")
    size = float(digits + (found["power"] or ""))
    return None if size > LARGEST else -size if negative else size


_READERS: dict[str, dict[str, Callable[[str], float | None]]] = {
    "number": {mark: partial(_number, mark) for mark in ".,"},
    "date": {order: partial(times.date, order) for order in ("dmy", "mdy", "ymd")},
    "duration": {pair: partial(times.duration, pair) for pair in ("h:m", "m:s")},
}
