"""One date or length of time that was written as text, in days; None if the text is not one."""

import datetime as dt
import re
from functools import lru_cache

from grsframework._tables.cells import days

_DAY_SECONDS = 86_400

# Hours ahead of UTC, for the abbreviations that mail headers define and those of Europe.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONES |= {"edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}

_CLOCK = re.compile(
    r"(?:^|(?<=\d)t|(?<=\d{4}):|(?<![\s,])[\s,]++(?:at\s++)?)"
    r"(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-6]\d(?:[.,]\d+)?))?"
    rf"(?:\s*(?P<half>[ap])\.?m\.?)?(?:\s*(?P<zone>{'|'.join(_ZONES)}))?"
    r"(?:\s*(?P<sign>[-+])(?P<hours>\d\d)(?::?(?P<minutes>\d\d))?)?(?=[\s,]|$)"
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)t(\d\d)(\d\d)(\d\d)")
# As pandas and Python print them, and as ISO 8601 has them.
_LENGTH = re.compile(r"(?:(-?\d{1,9}) days?,? \+?)?(-?)(\d{1,9}):([0-5]\d)(?::([0-5]\d))?(\.\d+)?")
_ISO_LENGTH = re.compile(
    r"p(?:(\d{1,15})d)?t(?=\d)(?:(\d{1,15})h)?(?:(\d{1,15})m)?(?:(\d{1,15}(?:\.\d+)?)s)?"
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


def date(order: str, text: str) -> float | None:
    """Read a date, with its time of day if it has one; ``order`` is such as ``"dmy"``."""
    text = _expanded(text)
    clock = _CLOCK.search(text)
    if not clock:
        return _midnight(order, text)
    midnight = _midnight(order, (text[: clock.start()] + text[clock.end() :]).strip(", "))
    seconds = _since_midnight(clock)
    if midnight is None or seconds is None:
        return None
    return (_DAY_SECONDS * midnight + seconds) / _DAY_SECONDS


def offset(text: str) -> float | None:
    """Return the minutes by which a written time is ahead of UTC; None if it has no zone."""
    clock = _CLOCK.search(_expanded(text))
    return _ahead(clock) if clock else None


def duration(pair: str, text: str) -> float | None:
    """Read a length of time or a time of day. ``"5:30"`` is as ``pair`` says, h:m or m:s."""
    if found := _LENGTH.fullmatch(text):
        whole, sign, first, second, third, fraction = found.groups()
        if not third and pair == "m:s":
            first, second, third = "0", first, second
        if fraction and not third:
            return None
        seconds = 3600 * int(first) + 60 * int(second) + float((third or "0") + (fraction or ""))
        return float(whole or 0) + (-seconds if sign else seconds) / _DAY_SECONDS
    if found := _ISO_LENGTH.fullmatch(text):
        whole, hours, minutes, seconds = (float(part or 0) for part in found.groups())
        return whole + (3600 * hours + 60 * minutes + seconds) / _DAY_SECONDS
    return date("ymd", f"1970-01-01 {text}") if _CLOCK.fullmatch(text) else None


def _expanded(text: str) -> str:
    found = _COMPACT.match(text)
    return found.expand(r"\1-\2-\3 \4:\5:\6") + text[found.end() :] if found else text


def _ahead(clock: re.Match[str]) -> int | None:
    if clock["sign"]:  # It says more than a name does.
        return int(clock["sign"] + "1") * (60 * int(clock["hours"]) + int(clock["minutes"] or 0))
    return 60 * _ZONES[clock["zone"]] if clock["zone"] else None


def _since_midnight(clock: re.Match[str]) -> float | None:
    """Return the seconds from the day's start in UTC."""
    hour = int(clock["hour"])
    if hour > (12 if clock["half"] else 24):
        return None
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    ahead = _ahead(clock) or 0
    second = float((clock["second"] or "0").replace(",", "."))
    return 60 * (60 * hour + int(clock["minute"]) - ahead) + second


@lru_cache(maxsize=2**15)  # Times of day share their dates.
def _midnight(order: str, text: str) -> float | None:
    try:
        if found := re.fullmatch(r"([12]\d{3})[- ]?w(\d\d)", text):
            return days(dt.date.fromisocalendar(int(found[1]), int(found[2]), 1))
        year, month, day = _calendar(order, _WEEKDAY.sub("", text)) or ("", 0, 0)
        if len(year) == 2:  # The POSIX rule for the century.
            year = ("19" if year >= "69" else "20") + year
        return days(dt.date(int(year), month, day)) if re.fullmatch(r"[12]\d{3}", year) else None
    except ValueError:  # The calendar has no such day.
        return None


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
    if found := re.fullmatch(r"(\d{4})\s?[年년]\s?(\d\d?)[月월]\s?(?:(\d\d?)[日일])?", text):
        return found[1], int(found[2]), int(found[3] or 1)
    if found := re.fullmatch(r"(\d{4})[-/m](\d\d)", text):
        return found[1], int(found[2]), 1
    if found := re.fullmatch(r"(\d\d?)/(\d{4})", text):
        return found[2], int(found[1]), 1
    if found := re.fullmatch(r"(\d{4})[- ]?q([1-4])|q([1-4])[- /](\d{4})", text):
        return found[1] or found[4], 3 * int(found[2] or found[3]) - 2, 1
    plain = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    words, numbers = re.findall(r"[^\W\d]+", plain), re.findall(r"\d{1,9}", plain)
    if len(words) != 1 or words[0] not in _MONTHS or not 1 <= len(numbers) <= 2:
        return None
    if len(numbers) == 1:
        return (numbers[0], _MONTHS[words[0]], 1) if len(numbers[0]) == 4 else None
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return year, _MONTHS[words[0]], int(day)
