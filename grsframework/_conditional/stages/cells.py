"""Local cells, which restore the fine detail that a solve of low rank leaves out.

The rows are clustered in the kernel's own metric. Within each cluster, the residuals of the
low-rank fit are regressed exactly, under the same kernel and the same level of noise.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from sklearn.cluster import KMeans

from grsframework._base.arrays import Floats, Indices, rounded
from grsframework._base.watching import progress
from grsframework._conditional.laws.cells import Cells, Local
from grsframework._conditional.stages.rows import Rows
from grsframework._conditional.stages.training import Training
from grsframework._kernels import expression
from grsframework._kernels.learned import Learned
from grsframework._problems import Regression
from grsframework._protocols.capabilities import KernelLike
from grsframework._solver.estimate import Estimate
from grsframework._solver.solver import GRSSolver

_CELL_ROWS = 500  # On average. The work for each row grows with the square of this.
_MOST_ROWS = 100_000  # A model stores every row of its cells.
_LLOYD_STEPS = 5


def metric(
    rows: Rows, estimates: Sequence[Estimate], weights: Floats
) -> tuple[Indices, Floats]:
    """Return the columns that count, and a factor for each, from the estimates' bandwidths.

    Distances are in units of the rows' spread.
    """
    relevance, spreads = np.zeros(rows.x.shape[1]), rows.x.std(axis=0)
    for weight, estimate in zip(weights, estimates, strict=True):
        relevance += weight / _bandwidth(estimate.kernel, spreads)
    for field in rows.fields:
        if field.kind in ("codes", "ignored"):
            relevance[list(field.columns)] = 0
    columns = np.flatnonzero(relevance * spreads > 0)
    return columns, relevance[columns] / (np.linalg.norm(relevance * spreads) or 1.0)


def _bandwidth(kernel: object, spreads: Floats) -> Floats:
    """Return a kernel's bandwidths or, if it states none, the columns' own spreads."""
    stated = getattr(kernel, "bandwidth", None)
    if stated is None or np.size(stated) not in (1, len(spreads)):
        return np.where(spreads > 0, spreads, 1.0)
    return np.asarray(stated, dtype=np.float64)


def fit_local(data: Training, target: Floats, like: Estimate, train: Indices) -> Local:
    """Fit the ``train`` rows with the kernel of ``like``, an estimate from all the rows."""
    train = data.order[np.isin(data.order, train)][:_MOST_ROWS]
    rows, y = data.rows.take(train), target[train]

    def solve(solver: GRSSolver, own: Rows, values: Floats) -> Estimate:
        lam = like.lam * data.rows.weights.sum() / own.weights.sum()
        return solver.fit(own.table, values, lam=lam, sample_weight=own.sample_weight)

    whole = solve(rows.solver(like.kernel, data.seed), rows, y)
    residuals, cells = y - whole(rows.x), _cells(rows, like)
    solver = rows.solver(_smooth_part(like.kernel), data.seed)
    solver = attrs.evolve(solver, problem=Regression(mean=0.0), start=0.0)
    owners = cells(rows.x)
    members = [np.flatnonzero(owners == cell) for cell in range(len(cells.middles))]
    parts = [solve(solver, rows.take(own), residuals[own]) for own in progress(members, "cells")]
    return Local(whole, cells, tuple(parts))


def _smooth_part(kernel: KernelLike) -> KernelLike:
    """Leave out category effects and trees, which the low-rank solve has fitted in full."""
    dense = expression.by_storage(kernel)[0]
    assert dense is not None, "only dense terms have a rank"
    return kernel.only(dense) if isinstance(kernel, Learned) else dense


def _cells(rows: Rows, like: Estimate) -> Cells:
    """Cluster rows that are in random order by k-means, leaving no cell empty."""
    columns, factors = metric(rows, [like], np.ones(1))
    places = rows.x[:, columns] * factors
    distinct = np.sort(np.unique(rounded(places), axis=0, return_index=True)[1])
    middles = places[distinct[: -(-len(places) // _CELL_ROWS)]]
    if len(middles) > 1:
        clusters = KMeans(len(middles), init=middles, n_init=1, max_iter=_LLOYD_STEPS)
        middles = clusters.fit(places).cluster_centers_
    used = np.unique(Cells(columns, factors, middles)(rows.x))
    return Cells(columns, factors, middles[used])
