"""Cutting a table's columns into the bins between which trees may split."""

from collections.abc import Sequence

import numpy as np

from grsframework._base.arrays import Flags, Floats
from grsframework._kernels.coordinates import Lookup
from grsframework._kernels.trees import Binning
from grsframework._protocols.columns import Field
from grsframework._tuning.coordinates import codes, lookup, periods


def learn_binning(fields: Sequence[Field], x: Floats, size: int) -> tuple[Binning, Flags]:
    """Return ``size`` bins for each column and cycle, and which have no order."""
    numbers: list[tuple[int, float]] = []
    lookups: list[Lookup] = []
    unordered: list[bool] = []
    for field in fields:
        if field.kind in ("number", "date"):
            numbers += [(column, 0.0) for column in field.places if np.ptp(x[:, column])]
        if field.kind == "date":
            numbers += [(field.columns[0], period) for period in periods(x[:, field.columns[0]])]
        if field.levels and field.kind != "ignored":
            lookups.append(lookup(field, _bins_of_levels(field, x, size)[:, None]))
            unordered.append(field.positions is None)
    edges = np.full((len(numbers), size - 1), np.inf)
    for row, (column, period) in zip(edges, numbers, strict=True):
        values = np.sort(x[:, column] % period if period else x[:, column])
        distinct = np.unique(values)
        middles = (distinct[1:] + distinct[:-1]) / 2
        if len(middles) >= size:
            quantiles = values[np.arange(1, size) * len(values) // size]
            middles = middles[np.unique(np.maximum(np.searchsorted(distinct, quantiles), 1)) - 1]
        row[: len(middles)] = middles
    columns, cycles = np.reshape(numbers, (-1, 2)).T
    binning = Binning(columns.astype(np.intp), cycles.copy(), edges, tuple(lookups))
    return binning, np.array([False] * len(numbers) + unordered or [False])


def _bins_of_levels(field: Field, x: Floats, size: int) -> Floats:
    """Give the commonest levels a bin each, and the others the last; ordered ones keep order."""
    if field.positions is not None:
        positions = np.append(field.positions, np.nan)
        known = np.isfinite(positions)
        ranks = np.argsort(np.argsort(positions))
        return np.where(known, ranks * (size - 1) // max(known.sum(), size - 1), size - 1.0)
    own = codes(field, x)
    counts = np.bincount(own[own >= 0], minlength=field.levels)
    # Levels of equal count go in the order of the rows, which renaming them does not change.
    first = np.full(field.levels + 1, len(own))
    first[own[::-1]] = np.arange(len(own))[::-1]
    ranks = np.argsort(np.lexsort([first[:-1], -counts]))
    return np.append(np.where(counts > 0, np.minimum(ranks, size - 1), size - 1), size - 1.0)
