"""Holding out quadrature nodes.

Nodes are the same in training and validation. A fit can therefore grow without limit between
them, where the observations reward it and its square is never measured. So a grid of nodes is
validated in between, and scattered nodes are split into folds as if they were a sample.
"""

import math

import attrs
import numpy as np

from grsframework._base.arrays import Floats, columns
from grsframework._routes.design import Design, Layout
from grsframework._tables.batch import Batch
from grsframework._tables.folds import Shuffled


def scattered(design: Design) -> bool:
    """Tell whether the sampling points are nodes in several columns that form no grid."""
    x = design.x
    distinct = (len(np.unique(column)) for column in x.T)
    return design.layout.fixed and x.shape[1] > 1 and len(x) >= 50 and 2 * min(distinct) > len(x)


def fold_count(layout: Layout, rows: Shuffled, wanted: int) -> int:
    """Return how many folds the rows allow. A rare kind of reading need not be in each."""
    if len(layout.kinds) > 1:
        return min(wanted, max(int(units[-1]) + 1 for units in rows.units))
    return min(wanted, rows.count)


def fold_design(layout: Layout, rows: Shuffled, index: int, folds: int, held_out: bool) -> Design:
    """Return the design inside or outside a fold. A grid that came as a sample is kept whole."""
    part, grid = rows.fold(index, folds, held_out), layout.sampled
    if not layout.measured or grid is None or layout.paired or not _is_grid(rows.batch, grid):
        return layout.design(part)
    chosen = [np.flatnonzero((label % folds == index) == held_out) for label in rows.labels]
    chosen[grid] = np.arange(len(rows.labels[grid]))
    return attrs.evolve(layout, sampled=None, fixed=True).design(rows.batch.take(chosen))


def _is_grid(batch: Batch, sample: int) -> bool:
    """Tell whether a sample, alone and unweighted, has each point of an even lattice once."""
    if [sample] not in map(list, batch.groups()) or batch.weights[sample] is not None:
        return False
    table = columns(batch.samples[sample])
    steps = [np.diff(np.unique(column)) for column in table.T]
    even = all(len(step) and np.ptp(step) < 1e-6 * step[0] for step in steps)
    return even and math.prod(len(step) + 1 for step in steps) == len(table)


def fold(design: Design, index: int, folds: int, held_out: bool) -> Design:
    """Keep the nodes inside or outside a fold. Runs of a low-discrepancy sequence stay even."""
    kept = (np.arange(len(design.x)) * folds // len(design.x) == index) == held_out
    weights = design.x_weights[kept]
    return attrs.evolve(
        design,
        layout=attrs.evolve(design.layout, fixed=False),
        x=design.x[kept],
        x_weights=weights * (design.x_weights.sum() / weights.sum()),
    )


def off_nodes(design: Design) -> bool:
    """Tell whether ``T`` reads ``f`` between nodes, which then stand for a continuum."""
    nodes = design.x if design.u is None else design.u
    if design.u is None and (not design.layout.fixed or scattered(design)):
        return False
    return any(not np.isin(r.points[:, -nodes.shape[1] :], nodes).all() for r in design.readings)


def refined(design: Design) -> Design:
    """Replace each node by two, a quarter of a step to either side."""
    if design.u is None:
        x, weights = _halved(design.x, design.x_weights)
        return attrs.evolve(design, x=x, x_weights=weights)
    u, weights = _halved(design.u, design.u_weights)
    return attrs.evolve(design, u=u, u_weights=weights)


def _halved(nodes: Floats, weights: Floats) -> tuple[Floats, Floats]:
    shift = np.zeros_like(nodes)
    for j, column in enumerate(nodes.T):
        levels, place = np.unique(column, return_inverse=True)
        if len(levels) > 1:
            shift[:, j] = np.gradient(levels)[place] / 4
    return np.vstack([nodes - shift, nodes + shift]), np.tile(weights, 2) / 2
