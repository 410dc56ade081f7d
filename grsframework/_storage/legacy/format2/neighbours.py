"""What the nearest training rows say about how sure a prediction is."""

from functools import cached_property
from typing import NamedTuple, final

import attrs
import numpy as np
from scipy.spatial import KDTree

from grsframework._base.arrays import Floats, Indices
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._storage.legacy.format2.smooth import Smooth, radial

COUNT = 16
"""Rows further down the list hardly change a prediction's variance."""

_TINY = 1e-3  # Added to a distance, so that its logarithm is finite at a copy of a training row.
_ROUNDING = 1e-7  # Of the signal, added to the noise: it makes up for rounded distances.
_RUN = 16  # Rows are compared in runs of this many.
_LEAF = 32  # With fewer rows in a leaf, walking the tree costs more than it saves.
_TREE_COLUMNS = 6  # In more columns that matter, comparing with every row is quicker than a tree.


class Neighbourhood(NamedTuple):
    """Three logarithms for each row."""

    deviation: Floats  # The kernel's predictive deviation given the nearest rows, over the noise's.
    scatter: Floats  # The distance of those rows' responses from the predicted centre.
    gap: Floats  # The distance to the nearest row, over the spread of the rows.


@final
@attrs.frozen(eq=False)
class Neighbours:
    """Training rows in random order, searched in the metric of each of some ``kernels``."""

    kernels: tuple[Smooth, ...]
    x: Floats
    target: Floats

    def __call__(self, x: Floats, centres: Floats) -> Neighbourhood:
        """Return the features of new rows, given their predicted centres."""
        found = [self.around(k, x, centres, self._searches[k](x, COUNT)) for k in self.kernels]
        return Neighbourhood(*np.mean(found, axis=0))

    def around(self, kernel: Smooth, x: Floats, centres: Floats, near: Indices) -> Neighbourhood:
        """Return the features of rows whose neighbours are known, the nearest first."""
        count, deviation = near.shape[1], np.empty(len(x))
        seen, places = np.unique(near, return_inverse=True)
        both = kernel.coordinates(self.x[seen]), kernel.coordinates(x)
        parts = list(zip(kernel.families, kernel.signals, *both, strict=True))
        for rows in blocks(len(x), 16 * count * (count + x.shape[1]), BLOCK_BYTES):
            covariance = np.eye(count + 1) * (1 + _ROUNDING * kernel.bound)
            for family, signal, known, new in parts:
                points = np.concatenate(
                    [known[places.reshape(near.shape)[rows]], new[rows, None]], axis=1
                )
                covariance = covariance + signal * radial(family, points, points)
            deviation[rows] = np.linalg.cholesky(covariance)[:, -1, -1]
        misses = np.abs(self.target[near] - centres[:, None])
        scatter = np.average(misses, axis=1, weights=1 / np.arange(1, count + 1))
        gap = np.linalg.norm(kernel.embed(self.x[near[:, 0]]) - kernel.embed(x), axis=1)
        gap /= np.linalg.norm(self._searches[kernel].spreads) or 1.0
        return Neighbourhood(*np.log([deviation, scatter + _TINY, gap + _TINY]))

    @cached_property
    def _searches(self) -> dict[Smooth, "_Search"]:
        return {kernel: _Search(kernel, kernel.embed(self.x)) for kernel in self.kernels}


@final
@attrs.frozen(eq=False)
class _Search:
    """Finds the nearest of some ``points``, which are rows as the kernel embeds them."""

    kernel: Smooth
    points: Floats

    @cached_property
    def spreads(self) -> Floats:
        return np.asarray(self.points.std(axis=0))

    def __call__(self, x: Floats, count: int) -> Indices:
        x, count = self.kernel.embed(x), min(count, len(self.points))
        if self.spreads.sum() ** 2 > _TREE_COLUMNS * np.sum(self.spreads**2):
            return _compared(self.points, x, count)
        # Near rows are asked one after another, so that what they visit is still in the cache.
        order, out = _tree(x).indices, np.empty((len(x), count), np.intp)
        out[order] = self._tree.query(x[order], list(range(1, count + 1)))[1]
        return out

    @cached_property
    def _tree(self) -> KDTree:
        return _tree(self.points)


def _tree(points: Floats) -> KDTree:
    return KDTree(points, _LEAF, balanced_tree=False)


def _compared(known: Floats, x: Floats, count: int) -> Indices:
    # The nearest rows lie in the runs whose own nearest rows are nearest, and minima are cheap.
    runs = max(count, -(-len(known) // _RUN))
    length, out = -(-len(known) // runs), np.empty((len(x), count), np.intp)
    right = np.zeros((known.shape[1] + 1, runs * length))
    right[-1], centre = np.finfo(float).max, known.mean(axis=0)
    right[:, : len(known)] = np.vstack(
        [(centre - known).T, np.sum((known - centre) ** 2, axis=1) / 2]
    )
    for rows in blocks(len(x), len(known), BLOCK_BYTES):
        distances = np.column_stack([x[rows] - centre, np.ones(len(x[rows]))]) @ right
        best = np.argpartition(distances.reshape(-1, length, runs).min(axis=1), count - 1, axis=1)
        found = (np.sort(best[:, None, :count]) + runs * np.arange(length)[:, None]).reshape(
            len(best), -1
        )
        order = np.argsort(np.take_along_axis(distances, found, 1), axis=1, kind="stable")
        out[rows] = np.take_along_axis(found, order[:, :count], 1)
    return out
