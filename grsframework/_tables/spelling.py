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
_POINT_CURRENCIES = ("$", "£", "¥")  # Written with a decimal point.
_AMOUNT = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+−]?)\s*+(?:{_CURRENCY})?\s*+(?P<inner>[-+−]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,'’_\s]*\d)?[.,]?)(?P<power>e[-+]?\d+)?"
    r"\s*+[%$€£¥₹]?(?P<minus>-?)(?(open)\))",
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


def parse(labels: Sequence[str], kind: Kind, unit: str = "") -> Parsed:
    """Read the labels of a training column as numbers or dates, in the spelling that fits best."""
    texts, readers = _cleaned(labels, unit), _READERS[kind]
    if kind == "duration":
        way = _pairs(texts)
        return Parsed(_read(texts, kind, way), way)
    readings = {way: _read(texts, kind, way) for way in readers}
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


def parse_each(labels: Sequence[str], kind: Kind, spelling: str, unit: str = "") -> Parsed:
    """Read labels so that no value depends on the other labels.

    Each is read in the fitted ``spelling`` if it can be, and otherwise in the only one that fits
    it. If that other spelling would change another label's value, the result is in doubt.
    """
    texts, ways = _cleaned(labels, unit), list(_READERS[kind])
    if spelling in ways:
        values = _read(texts, kind, spelling)
        if kind == "duration" or not np.isinf(values).any():
            return Parsed(values, spelling)
    readings = np.array([_read(texts, kind, way) for way in ways])
    values, needed = np.full(len(texts), _UNREAD), dict[str, str]()
    for at, text in enumerate(texts):
        fitting = {w: v for w, v in zip(ways, readings[:, at], strict=True) if not np.isinf(v)}
        usual = spelling if spelling in ways else _usual(text, kind)
        if text in _BLANKS or not fitting:
            values[at] = readings[0, at]
            continue
        distinct = list(dict.fromkeys(fitting.values()))
        if usual not in fitting and len(distinct) > 1:
            return Parsed(values, doubt=_doubt(labels[at], kind, *distinct[:2]))
        way = usual if usual in fitting else next(iter(fitting))
        values[at] = fitting[way]
        if len(fitting) == 1 or way == "m:s":
            needed.setdefault(way, labels[at])
    for way, witness in needed.items():
        rival = readings[ways.index(way)]
        if len(differ := np.flatnonzero(np.isfinite(rival) & (rival != values))):
            at = differ[0]
            doubt = _doubt(labels[at], kind, values[at], rival[at])
            return Parsed(values, doubt=f"{doubt} The second reading is that of {witness!r:.60}.")
    return Parsed(values, next((way for way in needed if way != spelling), spelling))


def offsets(labels: Sequence[str]) -> Floats | None:
    """Return the minutes by which each written time is ahead of UTC, if any has a zone."""
    found = np.array([times.offset(text) for text in _cleaned(labels)], dtype=float)
    return None if np.isnan(found).all() else found


def units(labels: Sequence[str]) -> list[str]:
    """Return the currency and percent signs that the labels carry."""
    return sorted(set(re.findall(f"%|{_CURRENCY}", " ".join(labels).lower())))


def singular(unit: str) -> str:
    """Return 'year' for 'years', but leave 'ms' as it is."""
    return unit.removesuffix("s") if len(unit) > 3 else unit


def _cleaned(labels: Sequence[str], unit: str = "") -> list[str]:
    texts = [text.strip().strip(_FILE_MARKS).lower() for text in labels]
    return [t if t in _BLANKS else _without(unit, t) for t in texts] if unit else texts


def _read(texts: Sequence[str], kind: Kind, way: str) -> Floats:
    found = (np.nan if text in _BLANKS else _READERS[kind][way](text) for text in texts)
    return np.array([_UNREAD if value is None else value for value in found])


def _usual(text: str, kind: Kind) -> str:
    """Return the spelling that one label has by custom, where fitting settled none."""
    if kind == "duration":
        return _pairs([text])
    return "." if kind == "number" and ("," not in text or text[:1] in _POINT_CURRENCIES) else ""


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
    if kind == "duration":
        return (
            f"holds durations that can be read in two ways: {text!r:.60} is hours and minutes, or "
            "minutes and seconds. Convert it, as with pandas.to_timedelta."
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
        text[:1] in _POINT_CURRENCIES or ("," not in text and 100 <= abs(value) < _UNREAD)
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
