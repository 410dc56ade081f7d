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

_DEEPEST = 10  # A tree is stored in full, so its size doubles with each level.


def _power_law(rows: int, knee: int, power: float) -> int:
    """Return every row up to the ``knee``, and beyond it a number that grows as this ``power``."""
    return min(rows, round(knee * (rows / knee) ** power))


def evidence_rows(rows: int) -> int:
    """Return the rows whose marginal likelihood is maximised."""
    return _power_law(rows, 1000, 0.25)


def trial_rows(rows: int) -> int:
    """Return the rows on which each smooth term of a kernel is fitted alone, to be weighed."""
    return _power_law(rows, 3000, 0.3)


def scale_rows(rows: int) -> int:
    """Return the same for a term of trees, which costs less for each row and gains more."""
    return _power_law(rows, 30_000, 0.4)


def held_out_rows(rows: int) -> int:
    """Return the rows that are held out to weigh the terms of a kernel."""
    return _power_law(rows // 4, 1500, 0.4)


def centres(rows: int) -> int:
    """Return the most Nyström centres for a learned kernel. The work grows as ``rows ** 0.6``."""
    return max(AUTO_FEATURES // 4, round(1050 * (FACTORED_ROWS / rows) ** 0.2))


def tree_rows(rows: int) -> int:
    """Return the rows that one tree is grown on: a fresh subsample for each."""
    return _power_law(math.ceil(0.7 * rows), 20_000, 0.5)


def tree_depths(rows: int) -> list[int]:
    """Return the depths to try: the usual one, and one that leaves a few rows in each leaf.

    The first is 6 on a thousand rows and 10 on a million.
    """
    usual = max(2, round(2.4 + math.log2(rows) * 0.38))
    deepest = min(math.floor(math.log2(rows / 8)), _DEEPEST)
    return [usual, deepest] if deepest > usual + 1 else [usual]


def tree_count(rows: int) -> int:
    """Return the most trees; fewer are grown once held-out rows stop gaining from them."""
    return round(120 * math.pow(rows / 1000, 0.02))


def tree_rate(rows: int) -> float:
    """Return the share of a tree's fit that is taken from what the next one is grown on.

    It is small, since the trees need only find splits. Very many rows hold more to be found in
    about as many trees, and so take longer steps.
    """
    return 0.08 * math.pow(max(1.0, rows / 100_000), 0.2)


def tree_bins(rows: int) -> int:
    """Return the number of bins that each column is cut into, a multiple of 8."""
    return 8 * min(32, math.ceil(0.8 * rows ** (1 / 3)))
