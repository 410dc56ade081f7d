"""The training rows, made ready: copies merged, ties spread, and split for validation."""

from typing import NamedTuple

import numpy as np

from grsframework._base.arrays import Floats, Indices

FINEST = 2.5e-3
"""The least resolution, in units of the response's spread: no density has narrower detail."""

CROSS_FIT_ROWS = 1200
"""Up to this many rows, bandwidths overfit enough that they must be validated too."""

# A value that this share of the rows hold is an atom, and is spread over this many deviations.
_ATOM_SHARE, _ATOM_WIDTH = 0.02, 0.02
# Scales, weights and shapes are smooth, and gain little from more rows than this.
_MOST_CHECKED = 8000

Split = tuple[Indices, Indices]


class Training(NamedTuple):
    """Standardised rows in a canonical order, or in time order."""

    x: Floats
    y: Floats
    dequantised: Floats  # y, spread uniformly over its resolution; every likelihood uses it.
    weights: Floats  # With mean 1.
    support: tuple[float, float]
    ordered: bool
    splits: tuple[Split, ...]  # Rows that choose bandwidths, and rows that validate them.
    checked: Indices  # The rows whose held-out predictions train the later stages.


def merge_copies(x: Floats, y: Floats, weights: Floats) -> tuple[Indices, Floats]:
    """Turn repeated rows into weights, unless they are what a coarse response gives by chance.

    A copy left in the training set would make its twin look perfectly predictable. Returns the
    rows to keep, and their weights.
    """
    _, first, group, copies = np.unique(
        np.column_stack([y, x]), axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    same_x = _pairs(np.unique(x, axis=0, return_counts=True)[1])
    same_y = _pairs(np.unique(y[first], return_counts=True)[1])
    if len(first) < 20 or _pairs(copies) <= same_x / 2 or same_y > 0.05 * len(first) ** 2:
        return np.arange(len(y)), weights
    return first, np.bincount(group.ravel(), weights).astype(np.float64)


def _pairs(counts: Indices) -> float:
    return float(counts @ (counts - 1.0))


def find_resolution(y: Floats) -> float:
    """Return the usual gap between distinct values if a tenth of the rows are ties, else 0."""
    distinct = np.unique(y)
    return float(np.median(np.diff(distinct))) if len(distinct) < 0.9 * len(y) else 0.0


def dequantise(
    y: Floats, resolution: float, support: tuple[float, float], rng: np.random.Generator
) -> Floats:
    """Spread each value uniformly over the part of its cell that lies in the support."""
    _, group, counts = np.unique(y, return_inverse=True, return_counts=True)
    atom = counts[group] >= max(5, _ATOM_SHARE * len(y))
    half = np.maximum(resolution, atom * _ATOM_WIDTH * y.std()) / 2
    low, high = np.clip([y - half, y + half], *support)
    return np.asarray(rng.uniform(low, high))


def plan(n: int, ordered: bool, rng: np.random.Generator) -> tuple[tuple[Split, ...], Indices]:
    """Return the splits and the checked rows of :class:`Training`."""
    rows = np.arange(n)
    if ordered:
        checked = rows[max(2 * n // 5, n - _MOST_CHECKED) :]
        return tuple((rows[: held[0]], held) for held in np.array_split(checked, 4)), checked
    shuffled = rng.permutation(n)
    checked = np.sort(shuffled[:_MOST_CHECKED])
    if n > CROSS_FIT_ROWS:
        return ((rows, checked),), checked
    return tuple((np.setdiff1d(rows, held), held) for held in np.array_split(shuffled, 3)), checked
