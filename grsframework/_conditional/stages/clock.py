"""Finding the column that tells the time."""

import numpy as np
from scipy import stats

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.clock import Clock
from grsframework._conditional.stages.rows import Rows

_IN_ORDER = 0.9  # The rank correlation of a date with the rows' order, which some gaps may lower.
_CYCLES = (364.0, 7.0, 1.0)  # In days. This year is whole weeks, so that it keeps the weekday too.
_REPEATS = 4


def find_clock(rows: Rows, checked: Indices) -> Clock | None:
    """Return a date that follows the order of the rows, or else a number that never falls."""
    if not rows.ordered:
        return None
    order = np.arange(len(rows.x))
    for kind in ("date", "number"):
        found = []
        for column in (field.columns[0] for field in rows.fields if field.kind == kind):
            times = rows.x[:, column]
            if (count := len(np.unique(times))) <= 2:
                continue
            if kind == "date" and stats.spearmanr(times, order).statistic > _IN_ORDER:
                found.append((count, column, _cycle(times[checked])))
            elif np.all(np.diff(times) >= 0):
                found.append((count, column, 0.0))
        if found:
            _, column, cycle = max(found)
            times = rows.x[:, column]
            return Clock(column, float(times.min()), float(times.max()), cycle)
    return None


def _cycle(days: Floats) -> float:
    """Return two of the longest cycle that often repeats: a kernel needs two to see one."""
    step = np.median(np.diff(np.unique(days))) if np.ptp(days) else np.inf
    seen = [cycle for cycle in _CYCLES if 2 * step <= cycle <= np.ptp(days) / _REPEATS]
    return 2 * max(seen, default=0.0)
