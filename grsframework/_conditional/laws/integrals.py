"""Means, variances and the CRPS, as integrals of the gap between ``cdf`` and a unit step.

A panel is integrated by the trapezoid rule with Euler and Maclaurin's correction, which is of
fourth order, and is halved until that changes little. On a lattice the same formula gives the sum,
and is exact for neighbouring points. No row's result depends on the rest of the batch.
"""

from collections.abc import Callable

import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.law import Law

Integrand = Callable[[Floats, Floats, Floats, Indices], tuple[Floats, Floats]]
"""From points, the gaps and their slopes there, and their rows: values and their slopes."""

POINTS = 50
"""About how many points of one row are at hand together."""

# What halving a panel may reveal, relative to the whole. The results err by at most about 1e-4.
_TOLERANCE = 3e-4
_NEGLIGIBLE = 1e-5  # A panel with less of the whole than this is not worth checking.
_MOST_ROUNDS = 60  # By then a panel is as narrow as floats allow.


def mean(law: Law) -> Floats:
    """Return the means."""
    table = _table(law, law.marks())
    centre = table[0, np.argmax(table[1] >= 0.5, axis=0), np.arange(len(law))]
    below = _integral(law, table, centre, lambda _y, gaps, slopes, _rows: (gaps, slopes))
    return np.asarray(centre - below)


def variance(law: Law, means: Floats) -> Floats:
    """Return the variances, given the means."""

    def levered(y: Floats, gaps: Floats, slopes: Floats, rows: Indices) -> tuple[Floats, Floats]:
        lever = 2 * (y - means[rows]) + law.step
        return lever * gaps, lever * slopes + 2 * gaps

    centre = law.snap(means)
    total = _integral(law, _table(law, np.vstack([law.marks(), centre])), centre, levered)
    return np.asarray(np.maximum((centre - means) ** 2 - total, 0))


def crps(law: Law, observed: Floats) -> Floats:
    """Return the continuous ranked probability score of one value for each row."""
    marks = law.marks()
    inside = np.clip(observed, marks.min(axis=0), marks.max(axis=0))
    centre = law.snap(inside)
    table = _table(law, np.vstack([marks, centre]))
    total = _integral(law, table, centre, lambda _y, g, slopes, _rows: (g * g, 2 * g * slopes))
    level = table[1, np.argmax(table[0] >= centre, axis=0), np.arange(len(law))]
    return np.asarray(total + (inside - centre) * (2 * level - 1) + np.abs(observed - inside))


def _table(law: Law, marks: Floats) -> Floats:
    """Return the marks in order, with the curve's levels and slopes there."""
    y = np.sort(marks, axis=0)
    return np.array([y, *law.curve(y)])


def _integral(law: Law, table: Floats, centre: Floats, integrand: Integrand) -> Floats:
    """Integrate over the table's span, with the step at ``centre``, which is one of its points.

    The panels of all rows are kept in one list. Each end is a point, a value and a slope.
    """
    n, step = len(law), law.step
    rows, above = np.tile(np.arange(n), table.shape[1] - 1), (table[0, :-1] >= centre).ravel()

    def end(y: Floats, levels: Floats, slopes: Floats) -> Floats:
        return np.array([y, *integrand(y, levels - above, slopes, rows)])

    def rule(left: Floats, right: Floats) -> Floats:
        width, rise, bend = right - left
        plain = width * (left[1] + right[1]) / 2 - step * rise / 2
        return np.asarray(plain - np.maximum(width**2 - step**2, 0) * bend / 12)

    left, right = end(*table[:, :-1].reshape(3, -1)), end(*table[:, 1:].reshape(3, -1))
    whole = rule(left, right)
    total, size = np.bincount(rows, whole, n), np.bincount(rows, np.abs(whole), n)
    bound = np.abs(whole) + (right[0] - left[0]) * (np.abs(left[1]) + np.abs(right[1]))
    going = bound > _NEGLIGIBLE * size[rows]
    for _ in range(_MOST_ROUNDS):
        y = law.snap((left[0] + right[0] + step / 2) / 2)
        if not len(kept := np.flatnonzero(going & (y > left[0]) & (y < right[0]))):
            break
        y, whole, rows, above = y[kept], whole[kept], rows[kept], above[kept]
        left, right = left.take(kept, axis=1), right.take(kept, axis=1)
        middle = end(y, *(part[0] for part in law.curve(y[None], rows)))
        first, second = rule(left, middle), rule(middle, right)
        change, width = first + second - whole, right[0] - left[0]
        total += np.bincount(rows, change, n)
        size += np.bincount(rows, np.abs(first) + np.abs(second) - np.abs(whole), n)
        # The halves' errors can cancel, but then the slope between them is not the cubic's.
        crooked = 1.5 * (right[1] - left[1]) - width * (middle[2] + (left[2] + right[2]) / 4)
        going = np.abs(change) + width * np.abs(crooked) > _TOLERANCE * size[rows]
        left, right = np.hstack([left, middle]), np.hstack([middle, right])
        whole = np.append(first, second)
        going, rows, above = np.tile(going, 2), np.tile(rows, 2), np.tile(above, 2)
    return np.asarray(total)
