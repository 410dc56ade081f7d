"""What a column is, decided from its profile: a number, a date, a category, or of no use."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import reduce
from operator import add

import attrs
import numpy as np

from grsframework._tables.cells import Kind, label, listing
from grsframework._tables.encoding import NUMERAL, Column, tidy
from grsframework._tables.findings import Finding
from grsframework._tables.profile import MOST_LEVELS, Profile, median
from grsframework._tables.spelling import BLANKS, Parsed, parse, resembles, units

MOST_INDICATORS = 200
"""The most levels that get a dense column each; a larger category is one column of codes."""

ROW_NUMBERS, IDENTIFIERS, EMPTY = "row numbers", "identifiers or free text", "empty"

_FEWEST_IDENTIFIED, _UNIQUE = 8, 0.8  # Identifiers: over this share of at least so many rows.
_FEWEST_NUMERALS = 10  # "1", "2", "3 or more" are categories; dozens and an "unknown" are not.
_STRAY = 0.1  # Text in under this share of the rows, once each, is a slip and not a level.
_YEARS = (1500, 2100)
# The names that pandas, R and Arrow give to the index of a table that they write or read.
_INDEX = re.compile(r"row ?(names?|numbers?|num|index|id)?|unnamed 0( \d)?|(index )?level 0|1|")
_KEY = re.compile(
    r"(.* )?(id|uid|key|no|nr|number)|id .*|index|idx|obs|observation|case|record|serial|num"
)
_TIME = re.compile(r"\b(t|time|date|year|quarter|month|week|day|hour|period|step|trial|wave)\b")


@attrs.frozen
class Policy:
    """How freely a table may be read."""

    gaps: bool = False
    """Gaps are filled in and useless columns set aside; otherwise both are refused."""
    released: bool = True
    """Any table that release 1.0.0 accepted keeps the encoding that it had there."""
    indicators: int = MOST_INDICATORS
    outcome: bool = False
    """The table is a response, so its levels keep a fixed order and are never merged or coded."""


Decision = tuple[Column, list[Finding]]


def decide(header: str | None, parts: Sequence[Profile], where: str, policy: Policy) -> Decision:
    """Describe a column from its part in each of the tables that share it."""
    whole, largest = reduce(add, parts), max(parts, key=lambda part: part.rows - part.gaps)
    if whole.kind == "ignored":
        column, found = Column(header, "ignored", fill=0.0, aside=EMPTY), []
    elif whole.kind == "category":
        column, found = _text(header, whole, largest, where, policy)
    else:
        fill = median(whole.values, whole.weights) if policy.gaps and len(whole.values) else 0.0
        column, found = Column(header, whole.kind, fill=fill, gap=whole.gaps > 0), []
        if not policy.outcome and _numbers_rows(header, largest):
            column = attrs.evolve(column, aside=ROW_NUMBERS)
            if not policy.released:
                column = Column(header, "ignored", fill=0.0, aside=ROW_NUMBERS)
    if policy.gaps:
        return column, found
    if whole.gaps:
        found.append(Finding(whole.refusal, ValueError))
    return attrs.evolve(column, fill=None, gap=False), found


def _numbers_rows(header: str | None, profile: Profile) -> bool:
    """Tell row numbers from a time index or a sorted measurement, which only the name can do."""
    if header is None or profile.kind != "number" or len(profile.values) < _FEWEST_IDENTIFIED:
        return False
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header.removeprefix("ï»¿"))
    words = " ".join(re.findall(r"[^\W_]+", spaced)).lower()
    index = _INDEX.fullmatch(words) and header != "1"
    if not (index or _KEY.fullmatch(words)) or _TIME.search(words) or (profile.values % 1).any():
        return False
    if index and _YEARS[0] <= profile.values.min() and profile.values.max() <= _YEARS[1]:
        return False
    # Files that were stacked repeat their row numbers.
    return profile.distinct > (_UNIQUE / 4 if index and words != "row" else _UNIQUE)


def _text(
    header: str | None, whole: Profile, largest: Profile, where: str, policy: Policy
) -> Decision:
    """Decide a column of text, which was a category in release 1.0.0 unless it was refused."""
    unique = largest.kind == "category" and largest.distinct > _UNIQUE
    unique = unique and largest.tally.total() >= _FEWEST_IDENTIFIED and whole.declared is None
    labels, found = list(whole.tally), list[Finding]()
    numeric = whole.declared is None and _mostly_numerals(labels, len(whole.values))
    settled = not (numeric or unique or whole.gaps) and len(labels) <= MOST_INDICATORS
    kind: Kind = "date" if resembles(labels, "date") else "number"
    if kind == "date" or (whole.declared is None and resembles(labels, kind)) or numeric:
        parsed = parse(labels, kind)
        fault = _fault(header, whole, labels, parsed, kind)
        if kind == "number" and not fault and (code := _padded(labels)):
            found.append(Finding(f"{where} is read as labels, since {code!r} starts with a zero."))
        elif not fault and kind == "date" and policy.released and settled:
            column, found = _category(header, whole, where, policy)
            days = dict(zip(labels, parsed.values.tolist(), strict=True))
            positions = tuple(days.get(level, np.nan) for level in column.levels)
            return attrs.evolve(column, positions=positions), found
        elif not fault and (kind == "date" or not settled):
            return _parsed(header, whole, parsed, kind, settled), []
        elif fault and not settled and (numeric or unique or len(labels) > _FEWEST_NUMERALS):
            if np.isfinite(parsed.values).sum() > len(parsed.unread) and whole.declared is None:
                return Column(header, kind), [Finding(f"{where} {fault}", ValueError)]
        elif fault and (parsed.doubt or _strays(whole, labels, parsed)):
            found.append(Finding(f"{where} {fault} For now it is read as categories."))
    if unique:
        if not policy.gaps:
            found.append(Finding(_identifiers(largest.tally, where), ValueError))
        return Column(header, "ignored", fill=0.0, aside=IDENTIFIERS), found
    column, more = _category(header, whole, where, policy)
    return column, found + more


def _mostly_numerals(labels: Sequence[str], numbers: int) -> bool:
    some = [text.strip() for text in labels[: 10 * MOST_INDICATORS]]
    filled = [text for text in some if text.lower() not in BLANKS | {"inf", "-inf"}]
    numerals = sum(NUMERAL.fullmatch(text) is not None for text in filled)
    if numbers and not filled:  # Another part of the column came as numbers.
        return True
    return numerals > 0 and (
        numerals == len(filled) or numerals > max(_FEWEST_NUMERALS, len(filled) / 2)
    )


def _fault(
    header: str | None, whole: Profile, labels: Sequence[str], parsed: Parsed, kind: Kind
) -> str:
    """Say what stops the labels from being numbers or dates, if anything does."""
    if unread := [labels[index] for index in parsed.unread]:
        row, cells = whole.first_rows[unread[0]], sum(whole.tally[text] for text in unread)
        message = f"holds {kind}s stored as text, but {unread[0]!r:.60} at row {row} is not one"
        if cells > 1:
            message += f" ({cells} such cells: {listing(unread, 4)})"
        if unread[0].strip() == (header or "").strip():
            return f"{message}. The header is repeated there; drop that row."
        if row == 0 and cells == 1:
            return f"{message}. If a title was read as the header, skip it with skiprows=."
        return f"{message}. Correct or blank such cells or, for labels, use a categorical dtype."
    if kind == "number" and len(signs := units(labels)) > 1:
        return f"holds numbers stored as text in several units: {listing(signs)}. Convert it."
    return parsed.doubt


def _strays(whole: Profile, labels: Sequence[str], parsed: Parsed) -> bool:
    unread = [labels[index] for index in parsed.unread]
    if any(text.startswith("#") for text in unread):  # A spreadsheet's errors.
        return True
    return len(unread) == sum(whole.tally[text] for text in unread) < _STRAY * whole.rows


def _padded(labels: Sequence[str]) -> str:
    """Return a label such as '007', if all are digits: a postcode, not an amount."""
    digits = [text.strip() for text in labels if text.strip().lower() not in BLANKS]
    padded = (text for text in digits if len(text) > 2 and text[0] == "0")
    return next(padded, "") if all(map(str.isdigit, digits)) else ""


def _parsed(
    header: str | None, whole: Profile, parsed: Parsed, kind: Kind, settled: bool
) -> Column:
    read = ~np.isnan(parsed.values)
    counts = np.array(list(whole.tally.values()), dtype=float)
    fill = median(
        np.append(parsed.values[read], whole.values), np.append(counts[read], whole.masses)
    )
    return Column(
        header,
        kind,
        fill=fill,
        gap=whole.gaps > 0 or not read.all(),
        spelling=parsed.spelling or "text",
        released=_commonest(whole.tally) if settled else (),
    )


def _category(header: str | None, whole: Profile, where: str, policy: Policy) -> Decision:
    # Where a part of the column came as numbers, they are labels too.
    tally = whole.tally + Counter(map(label, whole.values.tolist()))
    levels = released = _commonest(tally)
    limit = MOST_INDICATORS if policy.outcome else MOST_LEVELS
    if len(levels) > limit:
        message = (
            f"{where} has {'over ' * (limit == MOST_LEVELS)}{min(len(levels), MOST_LEVELS):,} "
            f"categories, and the limit is {limit:,}. Merge the rare ones, replace them by numbers "
            "that describe them, or drop it."
        )
        return Column(header), [Finding(message, ValueError)]
    tidied = not policy.released and not whole.ordered
    found = _variants(levels, where, tidied)
    if tidied:
        spelt = {tidy(level): level for level in reversed(levels)}
        merged: Counter[str] = Counter()
        for level, count in tally.items():
            merged[spelt[tidy(level)]] += count
        levels = _commonest(merged)
    rank = {level: float(place) for place, level in enumerate(whole.declared or ())}
    if policy.outcome:
        levels = tuple(sorted(levels, key=lambda level: (rank.get(level, np.inf), level)))
    return Column(
        header,
        "category",
        levels,
        fill=0.0,
        gap=whole.gaps > 0,
        coded=len(levels) > policy.indicators,
        positions=tuple(rank.get(level, np.nan) for level in levels) if whole.ordered else None,
        tidied=tidied,
        released=released if len(levels) < len(released) <= MOST_INDICATORS else (),
    ), found


def _commonest(tally: Counter[str]) -> tuple[str, ...]:
    # Ties keep their order of first appearance, so the labels' spelling plays no part.
    return tuple(level for level, _ in tally.most_common())


def _variants(levels: Sequence[str], where: str, tidied: bool) -> list[Finding]:
    alike = defaultdict(list)
    for level in levels:
        alike[tidy(level).casefold()].append(level)
    sets = [spellings for spellings in alike.values() if len(spellings) > 1]
    if not sets:
        return []
    shown = "; ".join(listing(spellings) for spellings in sets[:4])
    more = f"; and {len(sets) - 4} more sets" * (len(sets) > 4)
    fate = (
        "Those that differ in case stay apart, and the rest are merged"
        if tidied
        else "They stay apart"
    )
    return [
        Finding(
            f"{where} has labels that differ only by case, spaces or Unicode composition: "
            f"{shown}{more}. {fate}; spell alike those that mean the same."
        )
    ]


def _identifiers(tally: Counter[str], where: str) -> str:
    return (
        f"{where} has {len(tally)} different values in {tally.total()} rows "
        f"({listing(list(tally), 3)}), so it looks like an identifier, from which nothing can "
        "be learned. Drop it, or convert it if it holds dates or numbers."
    )
