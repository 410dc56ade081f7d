"""Repeated rows, which would pass for heaps and make their held-out twins look predictable."""

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.responses.reading import Response
from grsframework._conditional.stages.rows import Rows

# Rows that share x are copies if their responses differ this much less often than others' do.
_DISAGREEMENT = 0.05
# With fewer values of x, or more rows at each, they are more likely the cells of a design.
_FEWEST_VALUES, _MOST_REPEATS = 20, 10


def merged(rows: Rows, y: Response) -> tuple[Rows, Response]:
    """Turn copies into weights. Unlike the continuous fit's own test, this allows for atoms."""
    if rows.ordered or rows.groups is not None:
        return rows, y
    if len(np.unique(rows.used[:, 0])) == len(y.low):  # This is far quicker than sorting rows.
        return rows, y
    n, by_x = len(y.low), _labels(rows.used)
    if not max(_FEWEST_VALUES, n / _MOST_REPEATS) <= by_x.max() + 1 < n:
        return rows, y
    by_y = _labels(np.column_stack([y.low, y.high]))
    _, first, by_both = np.unique(by_y * n + by_x, return_index=True, return_inverse=True)
    usual = 1 - _pairs(by_y) / (n * (n - 1))
    if 1 - _pairs(by_both) / _pairs(by_x) > _DISAGREEMENT * usual:
        return rows, y
    kept = np.isin(np.arange(n), first)
    weights = np.bincount(by_both, rows.weights).astype(np.float64)[by_both[kept]]
    return attrs.evolve(rows, x=rows.x[kept], weights=weights), y.take(kept)


def _labels(table: Floats) -> Indices:
    return np.unique(table, axis=0, return_inverse=True)[1].ravel()


def _pairs(labels: Indices) -> float:
    counts = np.bincount(labels)
    return float(counts @ (counts - 1.0))
