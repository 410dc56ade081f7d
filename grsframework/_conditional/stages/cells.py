"""Local cells, which restore the fine detail that a fit to many rows leaves out.

A solve of low rank cannot hold that detail, and a kernel that was learned on a thin subsample has
not seen it. So a second kernel is learned on the residuals of a few dense neighbourhoods. The rows
are then clustered, and the residuals of each cluster are regressed exactly under that kernel.
"""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices, rounded
from grsframework._base.watching import progress
from grsframework._conditional.laws.cells import Cells, Local
from grsframework._conditional.laws.neighbours import nearest
from grsframework._conditional.stages import kernels
from grsframework._conditional.stages.rows import Rows
from grsframework._conditional.stages.training import Training
from grsframework._protocols.capabilities import KernelLike
from grsframework._solver.estimate import Estimate
from grsframework._solver.solver import GRSSolver

_CELL_ROWS = 500  # On average. The work for each row grows with the square of this.
_MOST_ROWS = 100_000  # A model stores every row of its cells.
_LLOYD_STEPS = 5
_NEIGHBOURHOODS, _NEIGHBOURS = 8, 200  # The cells' kernel is learned on so many, of so many rows.
_EXPLAINED = 0.01  # The share of their squared residuals that it must remove.


def metric(rows: Rows, estimates: Sequence[Estimate], weights: Floats) -> tuple[Indices, Floats]:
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


class Residuals(NamedTuple):
    """Some ``rows`` in random order, and the ``values`` that the fit of the ``whole`` leaves."""

    rows: Rows
    whole: Estimate
    values: Floats

    @classmethod
    def of(cls, data: Training, target: Floats, like: Estimate, train: Indices) -> "Residuals":
        """Fit the ``train`` rows with the kernel of ``like``, an estimate from all the rows."""
        kept = data.order[np.isin(data.order, train)][:_MOST_ROWS]
        rows = data.rows.take(kept)
        ridge = like.lam * data.rows.weights.sum()
        whole = _solve(rows.solver(like.kernel, data.seed), rows, target[kept], ridge)
        return cls(rows, whole, target[kept] - whole(rows.x))


def learn_detail(residuals: Residuals, seed: int) -> tuple[KernelLike, float] | None:
    """Return the cells' kernel and its ridge, unless the residuals look like noise."""
    columns, factors = metric(residuals.rows, [residuals.whole], np.ones(1))
    places = residuals.rows.x[:, columns] * factors
    dense = np.unique(nearest(places, places[:_NEIGHBOURHOODS], min(_NEIGHBOURS, len(places))))
    rows, values = residuals.rows.take(dense), residuals.values[dense]
    values = values - np.average(values, weights=rows.weights)
    solver = rows.solver(kernels.DETAIL, seed)
    detail = solver.fit(rows.table, values, sample_weight=rows.sample_weight)
    assert detail.selection is not None, "a search records what it tried"
    best = detail.selection.best  # Its loss is minus the fall in the held-out squared error.
    if -best.losses[best.index] <= _EXPLAINED * np.average(values**2, weights=rows.weights):
        return None
    return detail.kernel, float(detail.lam * rows.weights.sum())


def fit_local(residuals: Residuals, kernel: KernelLike, ridge: float, seed: int) -> Local:
    """Cluster the rows, and regress the residuals of each cluster."""
    rows, cells = residuals.rows, _cells(residuals)
    solver = attrs.evolve(rows.solver(kernel, seed), start=0.0)
    owners, parts = cells(rows.x), []
    for cell in progress(range(len(cells.middles)), "cells"):
        own = owners == cell
        parts.append(_solve(solver, rows.take(own), residuals.values[own], ridge))
    return Local(residuals.whole, cells, tuple(parts))


def _solve(solver: GRSSolver, rows: Rows, y: Floats, ridge: float) -> Estimate:
    """The ``ridge`` is λ times the total weight, which is the same for any rows of like noise."""
    lam = ridge / rows.weights.sum()
    return solver.fit(rows.table, y, lam=lam, sample_weight=rows.sample_weight)


def _cells(residuals: Residuals) -> Cells:
    """Cluster the rows by k-means, leaving no cell empty."""
    from sklearn.cluster import KMeans  # It is slow to import, and brings pandas.

    rows = residuals.rows
    columns, factors = metric(rows, [residuals.whole], np.ones(1))
    places = rows.x[:, columns] * factors
    distinct = np.sort(np.unique(rounded(places), axis=0, return_index=True)[1])
    middles = places[distinct[: -(-len(places) // _CELL_ROWS)]]
    if len(middles) > 1:
        clusters = KMeans(len(middles), init=middles, n_init=1, max_iter=_LLOYD_STEPS)
        middles = clusters.fit(places).cluster_centers_
    used = np.unique(Cells(columns, factors, middles)(rows.x))
    return Cells(columns, factors, middles[used])
