"""The budget: how much of each thing a fit may use, as a smooth function of the rows.

Each grows, or keeps the work growing, with the rows. So more rows never get a cheaper search.
"""

import math

EXACT_ROWS = 2000
"""With ``rank="auto"``, the side of the largest Gram matrix that is decomposed for a path of λ."""

AUTO_FEATURES = 1000
"""With ``rank="auto"``, the number of features beyond that size: a minute for a million rows."""

FACTORED_ROWS = 2 * EXACT_ROWS
"""The same side for a learned kernel, whose λ is known, so that a factorisation is enough."""

MOST_TREES = 120
"""Fewer are grown once held-out rows stop gaining from them."""

MOST_DIRECTIONS = 60
"""Those of the Krylov route, on few rows."""

_POOL_ROWS, _MOST_POOLS = 100_000, 6

MOST_POOLED_ROWS = _POOL_ROWS * _MOST_POOLS
"""The most rows that trees are grown on. The solve in their space sees every row."""

_DEEPEST = 10  # A tree is stored in full, so its size doubles with each level.


def _power_law(rows: int, knee: int, power: float) -> int:
    """Return every row up to the ``knee``, and beyond it a number that grows as this ``power``."""
    return min(rows, round(knee * (rows / knee) ** power))


def evidence_rows(rows: int) -> int:
    """Return the rows whose marginal likelihood is maximised."""
    return _power_law(rows, 1000, 0.25)


def warping_rows(rows: int) -> int:
    """Return the same for a warping, which has many more parameters."""
    return _power_law(rows, 3000, 0.1)


def trial_rows(rows: int) -> int:
    """Return the rows on which each smooth term of a kernel is fitted alone, to be weighed."""
    return _power_law(rows, 3000, 0.3)


def scale_rows(rows: int) -> int:
    """Return the same for a term of trees, which costs less for each row and gains more."""
    return _power_law(rows, 30_000, 0.2)


def held_out_rows(rows: int) -> int:
    """Return the rows that are held out to weigh the terms of a kernel."""
    return _power_law(rows // 4, 1500, 0.4)


def centres(rows: int) -> int:
    """Return the most Nyström centres for a learned kernel. The work grows as ``rows ** 0.6``."""
    return max(AUTO_FEATURES // 4, round(1050 * (FACTORED_ROWS / rows) ** 0.2))


def directions(rows: int) -> int:
    """Return the most Krylov directions, each of which takes a pass over the rows."""
    return round(MOST_DIRECTIONS * max(0.35, math.pow(1 + rows / _POOL_ROWS, -0.45)))


def pool_rows(rows: int) -> int:
    """Return the rows that are at hand while trees are grown."""
    return min(rows, _POOL_ROWS)


def pool_count(rows: int) -> int:
    """Return the number of pools. Each takes a pass, and a walk through the trees so far."""
    return min(math.ceil(rows / _POOL_ROWS), _MOST_POOLS)


def tree_depths(rows: int) -> list[int]:
    """Return the depths to try: the usual one, and one that leaves a few rows in each leaf.

    The first is 6 on a thousand rows and 10 on a million.
    """
    usual = min(max(2, round(2.4 + math.log2(rows) * 0.38)), _DEEPEST)
    deepest = min(math.floor(math.log2(rows / 8)), _DEEPEST)
    return [usual, deepest] if deepest > usual + 1 else [usual]


def tree_rate(rows: int) -> float:
    """Return the share of a tree's fit that is taken from what the next one is grown on.

    It is small, since the trees need only find splits. Very many rows hold more to be found in
    about as many trees, and so take longer steps.
    """
    return 0.08 * math.pow(1 + min(rows, MOST_POOLED_ROWS) / _POOL_ROWS, 0.25)


def tree_focus(rows: int) -> float:
    """Return how closely a tree keeps to the columns that it has used, from 0 to 1.

    On few rows, variety between the trees is what keeps the noise down. Many rows get deep trees,
    whose depth is better spent on resolving a few columns than on interactions of high order.
    """
    return rows / (rows + 20_000)


def tree_bins(rows: int) -> int:
    """Return the number of bins that each column is cut into, a multiple of 8."""
    return 8 * min(32, math.ceil(0.8 * rows ** (1 / 3)))


def smooth_rows(rows: int) -> int:
    """Return the rows on which the main job tries a kernel of low rank: many for each centre."""
    return pool_rows(rows)


def later_rows(rows: int) -> int:
    """Return about how many rows the main job holds out. Spreads and shapes need no more."""
    return _power_law(rows, 3000, 0.35)


def fold_count(rows: int) -> int:
    """Return the folds that the main job fits. Averaging over them gains less as the rows grow."""
    return min(max(round(4 * math.pow(1500 / rows, 0.35)), 1), 4)


def later_searches(rows: int) -> int:
    """Return the folds that each learn the kernel of a later stage, from so many held-out rows."""
    return max(fold_count(rows) - 1, 1)
