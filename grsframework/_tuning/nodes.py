"""Holding out quadrature nodes.

Nodes are the same in training and validation. A fit can therefore grow without limit between
them, where the observations reward it and its square is never measured. So a grid of nodes is
validated in between, and scattered nodes are split into folds as if they were a sample.
"""

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._routes.design import Design


def scattered(design: Design) -> bool:
    """Tell whether the sampling points are nodes in several columns that form no grid."""
    x = design.x
    distinct = (len(np.unique(column)) for column in x.T)
    return design.layout.fixed and x.shape[1] > 1 and len(x) >= 50 and 2 * min(distinct) > len(x)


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
