"""A value for each censored row, which says whether it is at an atom."""

import attrs
import numpy as np
from scipy import special

from grsframework._base.arrays import Floats
from grsframework._conditional.responses.reading import Response
from grsframework._conditional.responses.scoring import fit_censored
from grsframework._conditional.stages.rows import Rows

# In the ranks, an end of a censored row counts as this much of an exact row.
_END = 0.1
_FARTHEST_LEVEL = 1e-6  # No draw lies further into a tail.


def completed(rows: Rows, y: Response, atoms: Floats, seed: int) -> Floats:
    """Return each exact response, and for each other row a finite value between its ends.

    A row that is stated to start at an atom has passed it. Where rows could be at an atom, the
    values are drawn from a fit; otherwise only their order is used, and an end will do.
    """
    passed = ~y.exact & ~y.from_below & np.isin(y.low, atoms)
    ends = np.array([np.where(passed, np.nextafter(y.low, np.inf), y.low), y.high])
    held = np.searchsorted(atoms, ends[1], "right") - np.searchsorted(atoms, ends[0])
    if held[~y.exact].any():
        points = _drawn(rows, ends, seed)
    else:
        points = np.where(np.isfinite(ends[0]), *ends)
    finite = ends[np.isfinite(ends)]
    return np.clip(points, np.nextafter(finite.min(), -np.inf), np.nextafter(finite.max(), np.inf))


def _drawn(rows: Rows, ends: Floats, seed: int) -> Floats:
    """Draw one of all the ends for each row. On their normal scores, an atom is a wide cell."""
    values, places = np.unique(ends, return_inverse=True)
    first, last = places.reshape(ends.shape)
    sizes = np.bincount(places.ravel(), np.tile(np.where(first == last, 1, _END), 2))
    running = np.append(0, sizes.cumsum())
    edges = special.ndtri(running / running[-1])
    cells = np.array([edges[first], edges[last + 1]])
    pilot = attrs.evolve(rows, stream=None)
    _, laws = fit_censored(pilot, cells[0], cells[1], (-np.inf, np.inf), 0.0, seed)
    levels = np.random.default_rng([seed, 2]).uniform(*np.sort(laws.cdf(cells), axis=0))
    scores = laws.ppf(np.clip(levels, _FARTHEST_LEVEL, 1 - _FARTHEST_LEVEL))
    return np.asarray(values[np.clip(np.searchsorted(edges, scores) - 1, first, last)])
