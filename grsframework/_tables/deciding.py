"""What a column is, decided from its profile: a number, a date, a category, or of no use."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import reduce
from operator import add

import attrs
import numpy as np

from grsframework._tables.cells import label, listing
from grsframework._tables.encoding import Column, normalised, tidy
from grsframework._tables.findings import Finding
from grsframework._tables.profile import MOST_LEVELS, Profile, median
from grsframework._tables.written import as_written, mostly_numerals
from grsframework._tables.zones import common_zone

MOST_INDICATORS = 200
"""The most levels that get a dense column each; a larger category is one column of codes."""

ROW_NUMBERS, IDENTIFIERS, EMPTY = "row numbers", "identifiers or free text", "empty"

_FEWEST_IDENTIFIED, _UNIQUE = 8, 0.8  # Identifiers: over this share of at least so many rows.
_YEARS = (1500, 2100)
# The names that pandas, R and Arrow give to the index of a table that they write or read.
_INDEX = re.compile(r"row ?(names?|numbers?|num|index|id)?|unnamed 0( \d)?|(index )?level 0|1|")
_THINGS = (
    "case|client|cust|customer|doc|emp|employee|individual|invoice|member|obs|observation|order|"
    "participant|pat|patient|person|pupil|record|respondent|sample|seq|serial|student|study|subj|"
    "subject|user"
)
_NUMBER = "no|nr|num|number"
_KEY = re.compile(
    rf"(.* )?(id|uid|pid)( ?\d)?|id .*|id({_NUMBER}|{_THINGS})|(.* )?({_THINGS}) ?(id|{_NUMBER})"
)
# A measurement may have these names too, so its values must also be a run with few holes.
_COUNTER = re.compile(
    rf"(.* )?(key|{_NUMBER})|index|idx|obs|observation|case|record|serial|"
    "individual|participant|patient|person|respondent|subject"
)
_SPARSEST = 5
_TIME = re.compile(r"\b(t|time|date|year|quarter|month|week|day|hour|period|step|trial|wave)\b")
_TYPED = str.maketrans("‘’“”–—", "''\"\"--")  # What a word processor makes of typed marks.


@attrs.frozen
class Policy:
    """How freely a table may be read."""

    gaps: bool = False
    """Whether gaps, useless columns and large categories are handled, not refused."""
    released: bool = True
    """Any table that release 1.0.0 accepted keeps the encoding that it had there."""
    indicators: int = MOST_INDICATORS
    outcome: bool = False
    """The table is a response, so its levels keep a fixed order and are never merged or coded."""
    own_kernel: bool = False
    """The user gave a kernel, which may read a column that the tuner would set aside."""
    row_numbers: bool = True
    """Whether to look for columns that only number the rows."""


Decision = tuple[Column, list[Finding]]


def decide(header: str | None, parts: Sequence[Profile], where: str, policy: Policy) -> Decision:
    """Describe a column from its part in each of the tables that share it."""
    whole, largest = reduce(add, parts), max(parts, key=lambda part: part.rows - part.gaps)
    found: list[Finding] = []
    if whole.kind == "ignored":
        column = Column(header, "ignored", fill=0.0, aside=EMPTY)
    elif whole.kind == "category":
        column, found = _text(header, whole, largest, where, policy)
    else:
        column = _numeric(header, whole, policy, largest)
    if policy.gaps:
        return column, found
    if whole.gaps:
        found.append(Finding(whole.refusal, ValueError))
    return attrs.evolve(column, fill=None, gap=False), found


def _numeric(
    header: str | None, whole: Profile, policy: Policy, largest: Profile | None = None
) -> Column:
    sought = policy.row_numbers and not policy.outcome
    aside = ROW_NUMBERS if sought and _numbers_rows(header, largest or whole) else ""
    if aside and not policy.released:
        return Column(header, "ignored", fill=0.0, aside=aside)
    fill = median(whole.values, whole.weights) if policy.gaps else 0.0
    zone = common_zone(whole.zones) if whole.kind == "date" else None
    return Column(header, whole.kind, fill=fill, gap=whole.gaps > 0, aside=aside, zone=zone)


def _numbers_rows(header: str | None, profile: Profile) -> bool:
    """Tell row numbers from a time index or a sorted measurement, which only the name can do."""
    if header is None or profile.kind != "number" or len(profile.values) < _FEWEST_IDENTIFIED:
        return False
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header.removeprefix("ï»¿"))
    words = " ".join(re.findall(r"[^\W_]+", spaced)).lower()
    index = _INDEX.fullmatch(words) and header != "1"
    values = profile.values
    if not (index or _KEY.fullmatch(words) or _COUNTER.fullmatch(words)):
        return False
    if _TIME.search(words) or (values % 1).any():
        return False
    if index:  # Files that were stacked repeat their row numbers.
        years = _YEARS[0] <= values.min() and values.max() <= _YEARS[1]
        return not years and profile.distinct > (_UNIQUE if words == "row" else _UNIQUE / 4)
    if _KEY.fullmatch(words):
        return profile.distinct > _UNIQUE
    return profile.distinct == 1 and bool(np.ptp(values) < _SPARSEST * profile.rows)


def _text(
    header: str | None, whole: Profile, largest: Profile, where: str, policy: Policy
) -> Decision:
    """Decide a column of text: values written out, identifiers, or else a category."""
    unique = largest.kind == "category" and largest.distinct > _UNIQUE
    unique = unique and largest.tally.total() >= _FEWEST_IDENTIFIED
    # What release 1.0.0 took for a category is never refused, and may have to stay one.
    settled = len(whole.tally) <= MOST_INDICATORS and not (
        unique or whole.gaps or len(whole.values)
    )
    settled = settled and (whole.declared is not None or not mostly_numerals(list(whole.tally)))
    written, found = as_written(header, whole), list[Finding]()
    worth = bool(written and written.worth)
    if written and not written.fault:
        if not settled or (worth and not policy.released):
            column = _numeric(header, written.profile, policy)
            if column.kind == "ignored":
                return column, found
            released = _commonest(whole.tally) if settled else ()
            return attrs.evolve(
                column, spelling=written.spelling, unit=written.unit, released=released
            ), found
    elif written and written.sure and not settled:
        return Column(header), [Finding(f"{where} {written.fault}", ValueError)]
    elif written and not unique:
        found.append(Finding(f"{where} {written.fault} For now it is read as categories."))
    if unique and whole.declared is None:
        if not policy.gaps:
            found.append(Finding(_identifiers(largest.tally, where), ValueError))
        return Column(header, "ignored", fill=0.0, aside=IDENTIFIERS), found
    column, more = _category(header, whole, where, policy)
    if written and not written.fault and worth:
        places = dict(zip(whole.tally, written.values.tolist(), strict=True))
        column = attrs.evolve(column, positions=tuple(places[level] for level in column.levels))
    return column, found + more


def _category(header: str | None, whole: Profile, where: str, policy: Policy) -> Decision:
    # Where a part of the column came as numbers, they are labels too.
    tally = whole.tally + Counter(map(label, whole.values.tolist()))
    levels = released = _commonest(tally)
    limit = MOST_LEVELS if policy.gaps else MOST_INDICATORS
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
        plain = tidy(normalised("NFKC", level)).translate(_TYPED)
        alike[plain.casefold().removesuffix(".")].append(level)
    sets = [spellings for spellings in alike.values() if len(spellings) > 1]
    if not sets:
        return []
    shown = "; ".join(listing(spellings) for spellings in sets[:4])
    more = f"; and {len(sets) - 4} more sets" * (len(sets) > 4)
    fate = "Only spaces and composition are overlooked" if tidied else "They stay apart"
    return [
        Finding(
            f"{where} has labels that differ only by case, spaces, punctuation or Unicode "
            f"composition: {shown}{more}. {fate}; spell alike those that mean the same."
        )
    ]


def _identifiers(tally: Counter[str], where: str) -> str:
    return (
        f"{where} has {len(tally)} different values in {tally.total()} rows "
        f"({listing(list(tally), 3)}), so it looks like an identifier, from which nothing can "
        "be learned. Drop it, or convert it if it holds dates or numbers."
    )
