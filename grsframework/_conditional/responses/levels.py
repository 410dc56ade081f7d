"""Responses that are atoms throughout: a fixed set of levels, or a lattice such as the counts."""

from functools import partial

import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.distributions import Conditional
from grsframework._conditional.laws.lattice import Grid
from grsframework._conditional.responses.discrete import Heaped, Rounded, Vague
from grsframework._conditional.responses.finding import CLASSES, Tally
from grsframework._conditional.responses.odds import Continuation, fit_continuation
from grsframework._conditional.responses.reading import Response
from grsframework._conditional.responses.rows import enough, mapped
from grsframework._conditional.responses.scoring import fit_censored
from grsframework._conditional.responses.shares import Pooled, Ranked, fit_pooled
from grsframework._conditional.stages.continuous import fit_continuous
from grsframework._conditional.stages.rows import Rows

STRAY = 1e-12
"""What is left for values that the data all but rule out, so that their score is finite."""


def fit_levels(
    rows: Rows, y: Response, levels: Floats, seed: int, grid: Grid | None = None
) -> Heaped:
    """Fit a response that is one of ``levels``. New values lie on the ``grid``, if there is one."""
    tally, (first, last) = Tally.of(y.low[y.exact]), level_ranges(y, levels)
    # A censored row could be at a level that no exact one shows.
    seen = np.unique(first) if y.exact.all() else np.arange(len(levels))
    low, high = np.searchsorted(seen, [first, last]).astype(float)
    rank, span = partial(_rank, levels[seen]), (-0.5, len(seen) - 0.5)
    shares: Continuation | Pooled | Ranked
    if len(seen) > CLASSES or not y.exact.all():
        shares = Ranked(_latent(mapped(rows, rank), low, high, span, seed), len(seen))
    elif len(seen) > 2 and enough(rows):
        shares = fit_pooled(mapped(rows, rank), rank(y.low), seed)
    else:
        shares = fit_continuation(mapped(rows, rank), rank(y.low), seed)
    typical = levels[(first + last) // 2]
    base: Conditional = Vague(float(np.median(typical)), float(typical.std() or 1), y.support)
    new = 0.0 if isinstance(y.atoms, np.ndarray) else tally.unseen
    if grid is not None:
        span = _span(grid, y.support)
        base = Rounded(Vague(min(grid.places[-1] + 1, span[1]), 1.0, span), grid)
        # The rarer the last level, the likelier it is that the next one exists.
        new = np.exp(-tally.counts[-1] / 2) / len(y.low)
    return Heaped(
        base, levels, shares, seen, floors(len(levels), seen, len(y.low), max(new, STRAY))
    )


def level_ranges(y: Response, levels: Floats) -> tuple[Indices, Indices]:
    """Return the places of the first and the last level between each row's ends."""
    return np.searchsorted(levels, y.low), np.searchsorted(levels, y.high, "right") - 1


def fit_lattice(rows: Rows, y: Response, grid: Grid, apart: Floats, seed: int) -> Rounded:
    """Fit a response on the ``grid``, less the heaps that are fitted ``apart``."""
    span = _span(grid, y.support)
    if len(apart) and grid.nearest(apart[:1]) == span[0] + 0.5:
        span = (span[0] + 1, span[1])
    place = partial(_place, grid, span)
    # The ends of a censored row belong to it, and need not lie on the lattice.
    first = np.maximum(grid.floor(y.low) + (grid.value(grid.floor(y.low)) < y.low), span[0] + 0.5)
    last = np.maximum(grid.floor(y.high), first)
    return Rounded(_latent(mapped(rows, place), first, last, span, seed), grid)


def floors(atoms: int, seen: Indices, rows: int, rest: float) -> Floats:
    """Return the constant probabilities of parts not seen. Such atoms share half a row."""
    unseen = atoms - int(np.sum(seen < atoms))
    constant = np.append(np.full(atoms, 0.5 / rows / max(unseen, 1)), rest)
    constant[seen] = 0
    return constant


def _latent(
    rows: Rows, low: Floats, high: Floats, span: tuple[float, float], seed: int
) -> Conditional:
    """Fit the continuous law that is rounded to a whole number between ``low`` and ``high``."""
    if not (enough(rows) and low.max() > high.min()):
        ends = np.append(low, high)
        ends = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.clip([0.0], *span)
        return Vague(float(np.median(ends)), max(float(ends.std()), 0.5), span)
    if np.array_equal(low, high):
        return fit_continuous(rows, low, span, 1.0, seed)
    return fit_censored(rows, low, high, span, 1.0, seed)[0]


def _rank(levels: Floats, y: Floats) -> Indices:
    return np.searchsorted((levels[1:] + levels[:-1]) / 2, y)


def _place(grid: Grid, span: tuple[float, float], y: Floats) -> Floats:
    return np.clip(grid.nearest(y), span[0] + 0.5, span[1] - 0.5)


def _span(grid: Grid, support: tuple[float, float]) -> tuple[float, float]:
    """Return the ends of the latent axis. A lattice of counts, or of their multiples, ends at 0."""
    low, high, zero = grid.tidy(np.array([*support, 0.0]))
    if np.isinf(low) and grid.origin >= 0 and grid.value(grid.nearest(zero)) == zero:
        low = zero
    first, last = grid.floor(np.array([low, high]))
    return float(first + (grid.value(first) < low) - 0.5), float(last + 0.5)
