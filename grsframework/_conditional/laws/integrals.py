"""Means, variances and the CRPS, from a short table of each distribution function.

Each is an integral of the gap between ``cdf`` and a unit step. Between two points of the table it
is taken by the trapezoid rule with Euler and Maclaurin's correction, which is of fourth order. On
a lattice the same formula gives the sum, and is exact for neighbouring points.
"""

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._conditional.laws.law import Law

# Each round halves this many of each row's worst panels. Rows stop on their own, so that no result
# depends on the rest of the batch.
_SPLITS, _MOST_ROUNDS = 24, 40
# The plain trapezoid rule's defect, relative to the spread. The corrected rule errs far less.
_TOLERANCE, _CROOKED = 1.5e-3, 0.02

POINTS = 100
"""About how many points of one row are at hand together."""


def mean(law: Law) -> Floats:
    """Return the means."""
    y, levels, slopes = _table(law, law.marks(), 0)
    return np.asarray(y[0] + _integral(law, y, 1 - levels, -slopes).sum(axis=0))


def variance(law: Law) -> Floats:
    """Return the variances."""
    y, levels, slopes = _table(law, law.marks(), 1)
    centre = y[np.argmax(levels >= 0.5, axis=0), np.arange(len(law))]
    lever, first, second = 2 * (y - centre) + law.step, 0.0, 0.0
    for side, gaps in _sides(y, levels, centre):
        first += np.sum(side * _integral(law, y, gaps, slopes), axis=0)
        second += np.sum(side * _integral(law, y, lever * gaps, lever * slopes + 2 * gaps), axis=0)
    return np.asarray(np.maximum(-second - np.square(first), 0))


def crps(law: Law, observed: Floats) -> Floats:
    """Return the continuous ranked probability score of one value for each row."""
    marks = law.marks()
    inside = np.clip(observed, marks.min(axis=0), marks.max(axis=0))
    centre = law.snap(inside[None])
    y, levels, slopes = _table(law, np.vstack([marks, centre]), 0)
    total = np.abs(observed - inside)
    for side, gaps in _sides(y, levels, centre[0]):
        total += np.sum(side * _integral(law, y, gaps**2, 2 * gaps * slopes), axis=0)
    return np.asarray(total + (inside - centre[0]) * (2 * law.cdf(centre)[0] - 1))


def _sides(y: Floats, levels: Floats, centre: Floats) -> list[tuple[Floats, Floats]]:
    """Return the panels below ``centre`` and those above, each with ``cdf`` less a step there."""
    above = (y[:-1] >= centre).astype(float)
    return [(1 - above, levels), (above, levels - 1)]


def _integral(law: Law, y: Floats, values: Floats, slopes: Floats) -> Floats:
    width, step = np.diff(y, axis=0), law.step
    plain = width * (values[1:] + values[:-1]) / 2 - step * np.diff(values, axis=0) / 2
    return np.asarray(plain - np.maximum(width**2 - step**2, 0) * np.diff(slopes, axis=0) / 12)


def _table(law: Law, marks: Floats, power: int) -> Floats:
    """Return sorted points with the curve there, for an integrand that grows with this power."""
    y = np.sort(marks, axis=0)
    table = np.array([y, *law.curve(y)])
    middle = y[np.argmax(table[1] >= 0.5, axis=0), np.arange(len(law))]
    for _ in range(_MOST_ROUNDS):
        (y, levels, slopes), width = table, np.diff(table[0], axis=0)
        spread = np.sum(width * np.minimum(levels[1:], 1 - levels[:-1]), axis=0)
        spread = np.maximum(spread, np.finfo(float).tiny)
        rise = np.diff(levels, axis=0)
        left, right = rise - width * slopes[:-1], rise - width * slopes[1:]
        # The two can cancel by chance in a panel that is far from straight.
        defect = np.abs(left + right) / 2 + _CROOKED * np.abs(left - right)
        defect *= (width > 1.5 * law.step) * width / spread
        if power:
            defect *= 1 + np.maximum(np.abs(y[1:] - middle), np.abs(y[:-1] - middle)) / spread / 4
        going = defect.sum(axis=0) > _TOLERANCE
        if not going.any():
            break
        count = min(_SPLITS, len(defect))
        worst = np.argpartition(-defect.T[going], count - 1, axis=1)[:, :count].T
        part = law if going.all() else law.take(np.flatnonzero(going))
        halves = np.take_along_axis((y[1:] + y[:-1] + law.step / 2)[:, going] / 2, worst, axis=0)
        more, halves = np.repeat(table[:, -1:], count, axis=1), part.snap(halves)
        more[:, :, going] = [halves, *part.curve(halves)]
        table = np.concatenate([table, more], axis=1)
        order = np.argsort(table[0].T.copy(), axis=1).T * len(law) + np.arange(len(law))
        table = np.take(table.reshape(3, -1), order, axis=1)
    return table
