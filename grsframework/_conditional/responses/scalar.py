"""The law of one response, of whichever kind: it is taken apart until a continuous fit is left."""

from functools import partial

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.distributions import Conditional
from grsframework._conditional.laws.lattice import Grid
from grsframework._conditional.responses import finding
from grsframework._conditional.responses.completing import completed
from grsframework._conditional.responses.copies import merged
from grsframework._conditional.responses.discrete import Heaped, Vague
from grsframework._conditional.responses.finding import Tally
from grsframework._conditional.responses.gathering import gather
from grsframework._conditional.responses.levels import (
    STRAY,
    fit_lattice,
    fit_levels,
    floors,
    level_ranges,
)
from grsframework._conditional.responses.odds import fit_continuation
from grsframework._conditional.responses.reading import Response
from grsframework._conditional.responses.rows import enough, mapped, without
from grsframework._conditional.responses.scoring import fit_censored
from grsframework._conditional.stages.continuous import fit_continuous
from grsframework._conditional.stages.rows import Rows

_DOMINANT = 0.1  # A heap with this share of the rows is fitted apart.


def fit_scalar(rows: Rows, y: Response, seed: int) -> tuple[Conditional, float]:
    """Return the law, and the width over which a response off the atoms was spread."""
    rows, y = merged(rows, y)
    auto, tally = isinstance(y.atoms, str), Tally.of(y.low[y.exact])
    grid = finding.lattice(tally, y.resolution)
    if (levels := _levels(y, tally, grid)) is not None:
        return fit_levels(rows, y, levels, seed), 0.0
    if auto and grid is not None:
        y = y._replace(low=grid.tidy(y.low), high=grid.tidy(y.high))
        tally = Tally.of(y.low[y.exact])
        if y.exact.all() and finding.few_in_a_row(tally, grid):
            return fit_levels(rows, y, tally.values, seed, grid), grid.step
        return _with_heaps(rows, y, finding.heaps(tally, grid), grid, seed)
    atoms = finding.heaps_on(tally, y.support)
    if isinstance(y.atoms, np.ndarray):
        atoms = np.union1d(y.atoms, atoms) if len(y.atoms) else y.atoms
    elif auto:
        atoms = np.union1d(finding.heaps(tally, None), atoms)
    return _with_heaps(rows, y, atoms, None, seed)


def _levels(y: Response, tally: Tally, grid: Grid | None) -> Floats | None:
    """Return the atoms, if they are a fixed set that holds every response."""
    if isinstance(y.atoms, np.ndarray):
        levels = y.atoms
    else:
        few = y.resolution is None and len(tally.values) <= finding.FEW_LEVELS
        if not ((few or y.atoms == "auto") and finding.uneven_levels(tally, grid)):
            return None
        levels = tally.values
        # A row that is censored at the last level seen suggests that there are more.
        if np.any(y.low[~y.exact] >= levels[-1]):
            return None
    first, last = level_ranges(y, levels)
    return levels if np.all(first <= last) else None


def _with_heaps(
    rows: Rows, y: Response, atoms: Floats, grid: Grid | None, seed: int
) -> tuple[Conditional, float]:
    """Fit dominant and outermost heaps apart from the rest, and let the others draw on that."""
    points = completed(rows, y, atoms, seed)
    shares = np.array([np.average(points == atom, weights=rows.weights) for atom in atoms])
    others = points[~np.isin(points, atoms)]
    outermost = (atoms <= others.min(initial=np.inf)) | (atoms >= others.max(initial=-np.inf))
    apart = atoms[outermost | (shares >= _DOMINANT) | (shares == 0)]
    kept = ~np.isin(points, apart)
    if len(apart) and not y.exact.all():  # Only the rows in memory were `completed`.
        rows = attrs.evolve(rows, stream=None)
    own = without(rows, kept, apart) if len(apart) else rows
    if grid is None:
        base, step = _continuous(own, y.take(kept), y, seed)
    else:
        base, step = fit_lattice(own, y.take(kept), grid, apart, seed), grid.step
    if len(drawing := np.setdiff1d(atoms, apart)):
        base = gather(base, own, points[kept], drawing, grid, seed)
    if not len(apart):
        return base, step
    seen, classes = np.unique(_part(apart, points), return_inverse=True)
    classified = mapped(rows, partial(_class, apart, seen))
    fitted = fit_continuation(classified, classes, seed) if len(seen) > 1 else None
    return Heaped(base, apart, fitted, seen, floors(len(apart), seen, len(kept), STRAY)), step


def _part(atoms: Floats, y: Floats) -> Indices:
    """Return the number of each response's atom, and one more for any other value."""
    return np.where(np.isin(y, atoms), np.searchsorted(atoms, y), len(atoms))


def _class(atoms: Floats, seen: Indices, y: Floats) -> Indices:
    """Return the place of each response's part among those ``seen``, or -1."""
    parts = _part(atoms, y)
    return np.where(np.isin(parts, seen), np.searchsorted(seen, parts), -1)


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
    step = y.resolution or 0.0
    return fit_censored(rows, y.low, y.high, y.support, step, seed)[0], step
