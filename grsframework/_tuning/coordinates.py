"""Learning the coordinates of a table from what its columns are and how they are spread."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._base.warp import Warp, candidates, most_normal
from grsframework._kernels.coordinates import Coordinates, Lookup
from grsframework._kernels.differences import spreads
from grsframework._protocols.columns import Field

FEW_LEVELS = 16
"""A category with more levels is large: an effect for each serves it better than a bandwidth."""

Skew = Literal["copied", "replaced", "kept"]
Flagged = Literal["every", "common", "none"]

_SHARES = {"every": 0.0, "common": 0.025, "none": 1.0}  # Of the rows, that a level must exceed.
_MOST_FLAGS = 200  # For one category, since each is a dense column.
_FLAG_UNIT = 0.5  # The deviation of an even flag. A rare level is no further off than a common one.
_WORTH_A_COPY = 0.15  # The nats per row by which a warp must make a column more normal.
_WARP_ROWS = 5000  # Enough to choose among a dozen warps.
_STEP = 1e-3  # Of a numerical derivative, in deviations of its column.
_DAY, _WEEK, _YEAR = 1.0, 7.0, 365.2425
_CYCLES = np.array([_DAY, _WEEK, _YEAR])
_FEWEST_CYCLES = 1.5  # With fewer in the data, a cycle is only a trend.


def learn_coordinates(
    fields: Sequence[Field],
    x: Floats,
    skew: Skew = "copied",
    flagged: Flagged = "every",
) -> Coordinates:
    """Return the coordinates of encoded rows.

    ``skew`` says what becomes of a skewed column, and ``flagged`` which levels of a large category
    get indicators: fewer are needed where each level is to have an effect of its own.
    """
    numbers: list[int] = []
    flags: list[int] = []
    cyclic, lookups = [], []
    for field in fields:
        if field.kind in ("number", "date"):
            numbers += field.columns[:1]
            flags += [] if field.gap is None else [field.gap]
        if field.kind == "date":
            cyclic += [(field.columns[0], period) for period in periods(x[:, field.columns[0]])]
        if field.kind == "indicators" and field.levels <= FEW_LEVELS:
            flags += field.columns
        if field.kind in ("indicators", "codes") and (values := _of_levels(field, x, flagged)).size:
            lookups.append(lookup(field, values))
    columns = np.array([c for c in sorted(numbers + flags) if np.ptp(x[:, c]) > 0], dtype=np.intp)
    table = x[:, columns] - x[:1, columns]
    centres, units = table.mean(axis=0), table.std(axis=0)
    units[np.isin(columns, flags)] = _FLAG_UNIT
    warps = dict(skew_warps((table - centres) / units)) if skew != "kept" else {}
    return Coordinates(
        columns,
        centres + x[0, columns],
        units,
        np.array(list(warps), dtype=np.intp),
        tuple(warps.values()),
        np.array([column for column, _ in cyclic], dtype=np.intp),
        np.array([period for _, period in cyclic], dtype=np.float64),
        tuple(lookups),
        skew == "replaced",
        steps(fields, x, _STEP),
    )


def steps(fields: Sequence[Field], x: Floats, size: float) -> Floats:
    """Return ``size`` deviations of each column, as the step of a numerical derivative.

    Whole days step by whole weeks, since no row shows the weekly cycle between two of them.
    """
    found = size * spreads(x)
    for column in (field.columns[0] for field in fields if field.kind == "date"):
        cycles = periods(x[:, column])
        if _WEEK in cycles and _DAY not in cycles:
            found[column] = _WEEK * np.ceil(found[column] / _WEEK)
    return found


def lookup(field: Field, values: Floats) -> Lookup:
    """Return the lookup of ``values``, which have a row for each level and one for the unseen."""
    return Lookup(np.array(field.columns, dtype=np.intp), field.kind == "codes", values)


def codes(field: Field, x: Floats) -> Indices:
    """Return each row's level of a category, or -1."""
    return lookup(field, np.zeros((field.levels + 1, 0))).codes(x)


def periods(days: Floats) -> list[float]:
    """Return the daily, weekly and yearly cycles that some dates show, in days."""
    phases = np.exp(2j * np.pi * days[:, None] / _CYCLES)
    varies = np.abs(phases.mean(axis=0)) < 0.99
    return list(_CYCLES[varies & (np.ptp(days) > _FEWEST_CYCLES * _CYCLES)])


def _of_levels(field: Field, x: Floats, flagged: Flagged) -> Floats:
    """Describe each level by its position, by whether it is each common one, and by its count."""
    own, size = codes(field, x), field.levels + 1
    counts, numbers = np.bincount(own[own >= 0], minlength=size), []
    if field.positions is not None:
        positions = np.append(field.positions, np.nan)
        known = np.isfinite(positions[own])
        numbers.append(
            np.nan_to_num(positions, nan=np.mean(positions[own][known]) if known.any() else 0)
        )
    if field.levels > FEW_LEVELS:
        numbers.append(np.log1p(counts))
    parts = [(v - v[own].mean()) / v[own].std() for v in numbers if np.ptp(v[own])]
    if field.kind == "codes" or field.levels > FEW_LEVELS:
        share = _SHARES[flagged] if field.levels > FEW_LEVELS else 0.0
        commonest = np.sort(np.argsort(-counts, kind="stable")[:_MOST_FLAGS])
        often = commonest[counts[commonest] > share * len(x)]
        parts += [(np.arange(size) == level) / _FLAG_UNIT for level in often]
    return np.array(parts).reshape(-1, size).T


def skew_warps(table: Floats) -> list[tuple[int, Warp]]:
    """Return each skewed one of some columns of unit scale, with the warp that it needs."""
    found = []
    for index, column in enumerate(np.sort(table, axis=0).T):
        column = column[np.linspace(0, len(column) - 1, min(len(column), _WARP_ROWS)).astype(int)]
        if (warp := _skew_warp(column.tobytes())) is not None:
            found.append((index, warp))
    return found


@lru_cache(maxsize=128)
def _skew_warp(values: bytes) -> Warp | None:
    """Return the warp that a sorted column needs. Every fold and every term asks for the same."""
    column = np.frombuffer(values)
    if np.count_nonzero(np.diff(column)) <= 2:
        return None
    options = candidates(column, strongest=0.03)
    unit = np.ones((len(column), len(options)))
    best = most_normal(options, column, unit, unit[:, 0], _WORTH_A_COPY)
    return None if best is options[0] else best
