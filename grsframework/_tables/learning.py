"""From surveys of tables to their schema, with all that the user must be told."""

from collections import defaultdict
from collections.abc import Sequence

import attrs

from grsframework._tables.cells import listing
from grsframework._tables.deciding import EMPTY, IDENTIFIERS, ROW_NUMBERS, Policy, decide
from grsframework._tables.encoding import Column
from grsframework._tables.findings import Finding
from grsframework._tables.opening import place
from grsframework._tables.survey import Survey

_TO_KEEP = {
    ROW_NUMBERS: "To keep a measurement or a time index, rename it to say what it is.",
    IDENTIFIERS: "To keep labels, give them a categorical dtype; convert dates or numbers.",
    EMPTY: "To keep a column, give it some values.",
}


def learn_columns(
    surveys: Sequence[Survey], names: Sequence[str], policy: Policy
) -> tuple[tuple[Column, ...], list[Finding]]:
    """Describe the columns that some tables share. Frames lead, since they have the names."""
    tables = sorted(zip(surveys, names, strict=True), key=lambda pair: not pair[0].framed)
    first, name = tables[0]
    # An array beside a frame may already be encoded; one of the wrong width is refused later.
    plain = not first.framed or all(profile.kind != "category" for profile in first.profiles)
    tables = [(s, n) for s, n in tables if s.framed or (plain and _as_wide(s, first))]
    parts = zip(*(first.aligned(survey, (name, other)) for survey, other in tables), strict=True)
    findings = [finding for survey in surveys for finding in survey.findings]
    columns, aside = [], defaultdict(list)
    for index, (header, profiles) in enumerate(zip(first.headers, parts, strict=True)):
        column, found = decide(header, profiles, place(name, header), policy)
        if column.aside:
            aside[column.aside].append(f"column {index}" if header is None else header)
        columns.append(column if policy.gaps else attrs.evolve(column, aside=""))
        findings += found
    numbering = aside.get(ROW_NUMBERS, [])
    if numbering and len(numbering) + len(aside.get(EMPTY, [])) == len(columns):
        # With nothing else to learn from, they were meant as the covariate.
        return learn_columns(surveys, names, attrs.evolve(policy, row_numbers=False))
    if policy.gaps:
        if policy.own_kernel and numbering:
            del aside[ROW_NUMBERS]
            message = (
                f"{name} seems to hold row numbers: {listing(numbering, 20)}. A kernel that you "
                "give in full reads them as plain numbers. Drop them, or rename a measurement or "
                "a time index to say what it is."
            )
            findings.append(Finding(message))
        findings += [
            Finding(f"{name} has columns set aside as {why}: {listing(these, 20)}. {_TO_KEEP[why]}")
            for why, these in aside.items()
        ]
        if all(column.aside in (IDENTIFIERS, EMPTY) for column in columns):
            findings.append(Finding(f"{name} has no other column to learn from.", ValueError))
    elif numbering:
        message = f"{name} seems to hold row numbers: {listing(numbering)}. Drop them."
        findings.append(Finding(message))
    return tuple(columns), findings


def _as_wide(one: Survey, other: Survey) -> bool:
    return len(one.profiles) == len(other.profiles)
