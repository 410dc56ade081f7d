"""The law of one response, of whichever kind: it is taken apart until a continuous fit is left."""

from functools import partial

import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.distributions import Conditional
from grsframework._conditional.laws.lattice import Grid
from grsframework._conditional.responses import finding
from grsframework._conditional.responses.blending import blended, members
from grsframework._conditional.responses.discrete import Heaped, Vague
from grsframework._conditional.responses.finding import Tally
from grsframework._conditional.responses.gathering import gather
from grsframework._conditional.responses.levels import (
    MANY_ROWS,
    STRAY,
    fit_lattice,
    fit_levels,
    floors,
)
from grsframework._conditional.responses.reading import Response
from grsframework._conditional.responses.rows import enough, without
from grsframework._conditional.responses.shares import Shares
from grsframework._conditional.stages.continuous import Rows, fit_continuous

# A heap is fitted apart if it has this share of the rows or, on a large lattice, this one.
_DOMINANT, _MAJORITY = 0.1, 0.5


def fit_scalar(rows: Rows, y: Response, seed: int) -> tuple[Conditional, float]:
    """Return the law, and the width over which a response off the atoms was spread."""
    auto, tally = isinstance(y.atoms, str), Tally.of(y.low[y.exact])
    grid = finding.lattice(tally, y.resolution)
    if y.exact.all() and (levels := _levels(y, tally, grid)) is not None:
        return fit_levels(rows, y, levels, seed), 0.0
    if auto and grid is not None:
        y = y._replace(low=grid.tidy(y.low), high=grid.tidy(y.high))
        tally = Tally.of(y.low[y.exact])
        if y.exact.all() and finding.few_in_a_row(tally, grid):
            return fit_levels(rows, y, tally.values, seed, grid), grid.step
        return _with_heaps(rows, y, _countable(y, finding.heaps(tally, grid)), grid, seed)
    found = np.union1d(
        finding.heaps_on(tally, y.support), finding.heaps(tally, None) if auto else []
    )
    atoms = _countable(y, found)
    if isinstance(y.atoms, np.ndarray):
        if len(hidden := np.setdiff1d(y.atoms, _countable(y, y.atoms))):
            raise ValueError(
                f"atoms has {hidden[0]:g}, which lies between the ends of a censored row. That is "
                "not supported: move those ends off the atom, or drop the atom."
            )
        atoms = np.union1d(y.atoms, atoms) if len(y.atoms) else y.atoms
    return _with_heaps(rows, y, atoms, None, seed)


def _levels(y: Response, tally: Tally, grid: Grid | None) -> Floats | None:
    """Return the atoms, if they are a fixed set that holds every response."""
    if isinstance(y.atoms, np.ndarray):
        return y.atoms if np.isin(tally.values, y.atoms).all() else None
    wanted = y.atoms == "auto" or (y.resolution is None and len(tally.values) <= finding.FEW_LEVELS)
    return tally.values if wanted and finding.uneven_levels(tally, grid) else None


def _countable(y: Response, atoms: Floats) -> Floats:
    """Return the atoms that no censored row could be at. One that starts there has passed it."""
    low, high = y.low[~y.exact], y.high[~y.exact]
    return np.array([atom for atom in atoms if not np.any((low < atom) & (atom <= high))])


def _with_heaps(
    rows: Rows, y: Response, atoms: Floats, grid: Grid | None, seed: int
) -> tuple[Conditional, float]:
    """Fit dominant and outermost heaps apart from the rest, and let the others draw on that."""
    shares = np.array([np.average(y.exact & (y.low == a), weights=rows.weights) for a in atoms])
    others = ~(y.exact & np.isin(y.low, atoms))
    low, high = y.low[others].min(initial=np.inf), y.high[others].max(initial=-np.inf)
    apart = atoms[(atoms <= low) | (atoms >= high) | (shares >= _DOMINANT) | (shares == 0)]
    if grid is not None and len(y.low) > MANY_ROWS:
        # With so many rows the lattice's own fit finds the heap, and saves a second regression.
        apart = atoms[shares >= _MAJORITY]
    kept = ~(y.exact & np.isin(y.low, apart))
    own = without(rows, kept, apart) if len(apart) else rows
    rest = y._replace(low=y.low[kept], high=y.high[kept])
    if grid is None:
        base, step = _continuous(own, rest, y, seed)
    else:
        base, step = fit_lattice(own, rest, grid, apart, seed), grid.step
    if len(drawn := np.setdiff1d(atoms, apart)):
        base = gather(base, own, rest, drawn, grid, seed)
    if not len(apart):
        return base, step
    # A censored row is ranked by a finite end, moved off any atom there.
    inside = np.where(
        np.isfinite(y.low), np.nextafter(y.low, np.inf), np.nextafter(y.high, -np.inf)
    )
    points = np.where(y.exact, y.low, np.clip(inside, -1e300, 1e300))
    seen = np.unique(_part(apart, points))
    fitted = Shares.fit(rows, points, partial(_class, apart, seen), seed) if len(seen) > 1 else None
    return Heaped(base, apart, fitted, seen, floors(len(apart), seen, len(kept), STRAY)), step


def _part(atoms: Floats, y: Floats) -> Indices:
    """Return the number of each response's atom, and one more for any other value."""
    return np.where(np.isin(y, atoms), np.searchsorted(atoms, y), len(atoms))


def _class(atoms: Floats, seen: Indices, y: Floats) -> Indices:
    return np.minimum(np.searchsorted(seen, _part(atoms, y)), len(seen) - 1)


def _continuous(rows: Rows, y: Response, whole: Response, seed: int) -> tuple[Conditional, float]:
    """Fit a law with no atoms to what the heaps have left of the ``whole`` response."""
    if len(y.low) < len(whole.low) and not (enough(rows) and y.low.max() > y.high.min()):
        left, every = (np.append(v.low, v.high) for v in (y if len(y.low) else whole, whole))
        left, every = left[np.isfinite(left)], every[np.isfinite(every)]
        centre = float(np.median(left if len(left) else every))
        width = float(max(np.std(np.append(left, centre)), np.ptp(every) / 4))
        return Vague(centre, width, y.support), 0.0
    if y.exact.all():
        law = fit_continuous(rows, y.low, y.support, y.resolution, seed)
        return law, law.resolution
    both = members(rows, y.low, y.high, y.support, y.resolution, seed)
    return blended(*both), y.resolution or 0.0
