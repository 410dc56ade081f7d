"""Local cells, which restore the fine detail that a fit to many rows leaves out.

A solve of low rank cannot hold that detail, and a kernel that was learned on a thin subsample has
not seen it. So a second kernel is learned on the residuals of a few dense neighbourhoods. The rows
are then clustered, and the residuals of each cluster are regressed exactly under that kernel.
"""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from grsframework._base.arrays import Flags, Floats, Indices, rounded
from grsframework._base.watching import progress
from grsframework._conditional.laws.cells import Cells, Local
from grsframework._conditional.laws.neighbours import nearest
from grsframework._conditional.stages import kernels
from grsframework._conditional.stages.rows import Rows
from grsframework._conditional.stages.training import Training
from grsframework._protocols.capabilities import KernelLike
from grsframework._solver.estimate import Estimate

_CELL_ROWS = 500  # On average. The work for each row grows with the square of this.
_MOST_ROWS = 100_000  # A model stores every row of its cells.
_LLOYD_STEPS = 5
_NEIGHBOURHOODS, _NEIGHBOURS = 8, 200  # The cells' kernel is learned on so many, of so many rows.
_ATTEMPTS = 2  # Much depends on the neighbourhoods that are drawn, so that is done so many times.
_JUDGING_CELLS = 16  # Held-out rows in so many cells choose between those kernels.
_EXPLAINED = 0.01  # The share of their absolute error that the better one must remove.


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
    def of(cls, data: Training, target: Floats, whole: Estimate, among: Indices) -> "Residuals":
        kept = data.order[np.isin(data.order, among)][:_MOST_ROWS]
        rows = data.rows.take(kept)
        return cls(rows, whole, target[kept] - whole(rows.x))


class Detail(NamedTuple):
    """The cells' kernel, and λ times the total weight, which is alike for rows of like noise."""

    kernel: KernelLike
    ridge: float

    @classmethod
    def near(cls, residuals: Residuals, attempt: int, seed: int) -> "Detail":
        """Learn them from the neighbours of a few rows, which differ with the ``attempt``."""
        columns, factors = metric(residuals.rows, [residuals.whole], np.ones(1))
        places = residuals.rows.x[:, columns] * factors
        middles = places[attempt::_ATTEMPTS][:_NEIGHBOURHOODS]
        dense = np.unique(nearest(places, middles, min(_NEIGHBOURS, len(places))))
        rows, values = residuals.rows.take(dense), residuals.values[dense]
        solver = rows.solver(kernels.DETAIL, seed)
        estimate = solver.fit(rows.table, values, sample_weight=rows.sample_weight)
        return cls(estimate.kernel, float(estimate.lam * rows.weights.sum()))

    def fit(self, residuals: Residuals, inside: Flags, seed: int) -> Estimate:
        """Regress the residuals of one cell."""
        rows, values = residuals.rows.take(inside), residuals.values[inside]
        solver = attrs.evolve(rows.solver(self.kernel, seed), start=0.0)
        lam = self.ridge / rows.weights.sum()
        return solver.fit(rows.table, values, lam=lam, sample_weight=rows.sample_weight)


def learn_detail(train: Residuals, held: Residuals, seed: int) -> Detail | None:
    """Return the kernel that best predicts the ``held`` residuals, unless they look like noise."""
    details = [Detail.near(train, attempt, seed) for attempt in range(_ATTEMPTS)]
    cells, errors = _cells(train), np.zeros(1 + len(details))
    owners, held_owners = cells(train.rows.x), cells(held.rows.x)
    for cell in np.unique(held_owners)[:_JUDGING_CELLS]:
        own = held_owners == cell
        fits = [detail.fit(train, owners == cell, seed)(held.rows.x[own]) for detail in details]
        left = held.values[own] - np.array([np.zeros(own.sum()), *fits])
        errors += np.abs(left) @ held.rows.weights[own]
    if errors.min() >= (1 - _EXPLAINED) * errors[0]:
        return None
    return details[int(errors[1:].argmin())]


def fit_local(residuals: Residuals, detail: Detail, seed: int) -> Local:
    """Cluster the rows, and regress the residuals of each cluster."""
    cells = _cells(residuals)
    owners, numbers = cells(residuals.rows.x), progress(range(len(cells.middles)), "cells")
    parts = tuple(detail.fit(residuals, owners == cell, seed) for cell in numbers)
    return Local(residuals.whole, cells, parts)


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
