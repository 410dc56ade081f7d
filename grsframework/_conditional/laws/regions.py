"""Modes and highest-density regions, read from a fine table of each law."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import optimize, signal

from grsframework._base.arrays import Floats
from grsframework._conditional.laws.law import Law

STEPS = 6
"""The table has this many steps between two landmarks."""

# A peak is a mode only if the density falls by this fraction before it rises to a higher one.
_LEAST_DIP = 0.3
# A law with less than this off its atoms is read as a sequence of levels.
_NEGLIGIBLE = 1e-6


class Table(NamedTuple):
    """One law at distinct points: its density or probability, its ``cdf``, and any heaps.

    With ``discrete`` set, the points are all the values. Otherwise ``heights`` and ``levels`` leave
    out the atoms, whose probabilities are ``heaps``.
    """

    y: Floats
    heights: Floats
    levels: Floats
    heaps: Floats
    discrete: bool


def tabulate(law: Law) -> list[Table]:
    """Return each row's table."""
    marks = law.landmarks()
    steps = np.diff(marks, axis=0)[:, None] * (np.arange(STEPS) / STEPS)[:, None]
    y = law.snap(np.vstack([(marks[:-1, None] + steps).reshape(-1, len(law)), marks[-1:]]))
    distinct, tables = np.diff(y, axis=0, prepend=-np.inf) > 0, []
    for kept, *columns in zip(
        distinct.T, y.T, law.pmf(y).T, *(a.T for a in law.curve(y)), strict=True
    ):
        points, masses, levels, density = (column[kept] for column in columns)
        if law.step or masses.sum() > 1 - _NEGLIGIBLE:
            own = masses > 0
            tables.append(Table(points[own], masses[own], levels[own], 0 * masses[own], True))
        else:
            tables.append(Table(points, density, levels - masses.cumsum(), masses, False))
    return tables


def mode(table: Table) -> float:
    """Return the likeliest atom or, without any, the point of highest density."""
    return float(table.y[(table.heaps if table.heaps.any() else table.heights).argmax()])


def modes(table: Table, least_mass: float) -> Floats:
    """Return the heaps and then the peaks that hold ``least_mass``, the highest first."""
    y, heights, levels, heaps, _ = table
    peaks, found = signal.find_peaks(np.pad(heights, 1), prominence=0)
    peaks = peaks[found["prominences"] >= _LEAST_DIP * heights[peaks - 1]] - 1
    valleys = [a + heights[a:b].argmin() for a, b in pairwise(peaks)]
    masses = np.diff(np.concatenate([[0], levels[valleys], levels[-1:]]))
    least = min(least_mass, max(masses.max(), heaps.max()))
    peaks, atoms = peaks[masses >= least], np.flatnonzero((heaps >= least) & (heaps > 0))
    return np.append(y[atoms[np.argsort(-heaps[atoms])]], y[peaks[np.argsort(-heights[peaks])]])


def highest_density(table: Table, confidence: float) -> Floats:
    """Return the intervals, shape ``(k, 2)``, of the shortest set with that probability."""
    y, heights, levels, heaps, discrete = table
    if discrete:
        order, chosen = np.argsort(-heights, kind="stable"), np.zeros(len(y) + 2, bool)
        chosen[1 + order[: _enough(np.diff(levels, prepend=0)[order], confidence)]] = True
        runs = np.flatnonzero(np.diff(chosen)).reshape(-1, 2)
        return np.column_stack([y[runs[:, 0]], y[runs[:, 1] - 1]])
    # Atoms have no length, so they come first.
    ranked = np.argsort(-heaps, kind="stable")[: np.count_nonzero(heaps)]
    atoms, left = y[ranked[: _enough(heaps[ranked], confidence)]], confidence - heaps.sum()
    ends = _densest(y, heights, levels, left) if left > 0 else np.empty((0, 2))
    alone = atoms[~((atoms[:, None] >= ends[:, 0]) & (atoms[:, None] <= ends[:, 1])).any(axis=1)]
    ends = np.vstack([ends, np.column_stack([alone, alone])])
    return np.asarray(ends[np.argsort(ends[:, 0])])


def _enough(masses: Floats, confidence: float) -> int:
    return int(np.searchsorted(masses.cumsum(), confidence)) + 1


def _densest(y: Floats, pdf: Floats, cdf: Floats, mass: float) -> Floats:
    """Return the intervals where the density is above the threshold that gives them ``mass``."""
    # A step of no width down to zero at each end closes any interval that reaches it.
    y, cdf, pdf = np.pad(y, 1, "edge"), np.pad(cdf, 1, "edge"), np.pad(pdf / pdf.max(), 1)

    def crossings(threshold: float, values: Floats) -> Floats:
        before = np.flatnonzero(np.diff(pdf > threshold))
        part = (threshold - pdf[before]) / (pdf[before + 1] - pdf[before])
        ends = values[before] + part * (values[before + 1] - values[before])
        return np.asarray(ends.reshape(-1, 2))

    def excess(threshold: float) -> float:
        return float(np.diff(crossings(threshold, cdf)).sum()) - mass if threshold else 1.0

    return crossings(optimize.brentq(excess, 0, 1, xtol=1e-14), y)
