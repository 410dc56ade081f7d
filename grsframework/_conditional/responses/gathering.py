"""Small heaps among other values, such as round prices, which follow the density around them."""

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._conditional.laws.distributions import Conditional
from grsframework._conditional.laws.lattice import Grid
from grsframework._conditional.responses.discrete import Pulled
from grsframework._conditional.stages.rows import Rows

_PROBE_ROWS = 2000
# The half-widths to try for a cell, in deviations of the response.
_WIDTHS = np.geomspace(0.003, 1, 12)
# A cell is wide enough once the heap leaves this share of what the other rows in it need.
_LEFT = 0.8
_PULLS = (1e-6, 0.95)


def gather(
    base: Conditional, rows: Rows, y: Floats, atoms: Floats, grid: Grid | None, seed: int
) -> Pulled:
    """Give each atom the narrowest cell over which ``base``, fitted to all rows, has smeared it."""
    weights = rows.weights / rows.weights.sum()
    heaped = np.array([weights @ (y == atom) for atom in atoms])
    between = np.concatenate([[-np.inf], (atoms[1:] + atoms[:-1]) / 2, [np.inf]])
    half = _WIDTHS[:, None] * y.std()
    cells = np.clip([atoms - half, atoms + half], between[:-1], np.nextafter(between[1:], -np.inf))
    if grid is not None:
        cells = grid.value(grid.floor(cells)) + grid.step * np.array([0.6, 0.4])[:, None, None]
        cells[0] = np.minimum(cells[0], atoms - 0.4 * grid.step)
    probe = np.random.default_rng(seed).permutation(len(y))[:_PROBE_ROWS]
    dist = base(rows.x[probe])
    below, up_to = np.average(dist.cdf(cells[..., None]), axis=-1, weights=weights[probe])
    modelled = up_to - below
    already = np.average(dist.pmf(atoms[:, None]), axis=-1, weights=weights[probe])
    order = np.argsort(y)
    running = np.append(0, weights[order].cumsum())
    others = np.diff(running[np.searchsorted(y[order], cells)], axis=0)[0] - heaped
    pulls = (heaped - already) / np.maximum(modelled - already, np.finfo(float).tiny)
    fits = (modelled - heaped >= _LEFT * others) & (pulls <= _PULLS[1])
    fits[-1] = True
    chosen = fits.argmax(axis=0), np.arange(len(atoms))
    return Pulled(
        base, atoms, np.array([ends[chosen] for ends in cells]), np.clip(pulls[chosen], *_PULLS)
    )
