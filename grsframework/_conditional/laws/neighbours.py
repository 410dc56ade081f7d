"""What the nearest training rows say about how sure a prediction is."""

from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._base.blocks import blocks

# Rows are compared in runs of so many, in blocks that stay in the cache. Both are for speed alone.
_RUN, _BLOCK_BYTES = 8, 2**21


@final
@attrs.frozen(eq=False)
class Neighbours:
    """Training ``points``, which are rows ``x[:, columns] * factors``, and their responses.

    The ``count`` nearest are used. ``least`` is added to a distance before its logarithm is taken.
    A training row is not its own neighbour, or its response would set its own spread.
    """

    columns: Indices
    factors: Floats
    points: Floats
    target: Floats
    count: int = 16
    least: float = 1e-3

    def take(self, rows: Indices) -> "Neighbours":
        """Keep some of the training rows."""
        return attrs.evolve(self, points=self.points[rows], target=self.target[rows])

    def __call__(self, x: Floats, centres: Floats) -> tuple[Floats, Floats]:
        """Return the log distance to the nearest rows, and from their responses to ``centres``."""
        places = x[:, self.columns] * self.factors
        near = nearest(self.points, places, min(self.count + 1, len(self.points)))
        if near.shape[1] > 1:
            same = np.isclose(self.points[near[:, 0]], places, rtol=1e-12, atol=1e-9)
            is_itself = same.all(axis=1, keepdims=True)
            near = np.where(is_itself, near[:, 1:], near[:, :-1])
        weights = 1 / np.arange(1, near.shape[1] + 1)
        distances = np.array([np.linalg.norm(self.points[own] - places, axis=1) for own in near.T])
        misses = np.abs(self.target[near] - centres[:, None])
        gap = np.average(distances, axis=0, weights=weights**2)
        return np.log(gap + self.least), np.log(np.average(misses, 1, weights) + self.least)


def nearest(known: Floats, x: Floats, count: int) -> Indices:
    """Return the ``count`` rows of ``known`` that are nearest to each row, the nearest first."""
    # The nearest rows lie in the runs whose own nearest rows are nearest, and minima are cheap.
    runs = max(count, -(-len(known) // _RUN))
    length, out = -(-len(known) // runs), np.empty((len(x), count), np.intp)
    right, centre = np.zeros((known.shape[1] + 1, runs * length)), known.mean(axis=0)
    right[-1] = np.finfo(float).max
    right[:-1, : len(known)] = (centre - known).T
    right[-1, : len(known)] = np.sum((known - centre) ** 2, axis=1) / 2
    for rows in blocks(len(x), len(known), _BLOCK_BYTES):
        distances = np.column_stack([x[rows] - centre, np.ones(len(x[rows]))]) @ right
        best = np.argpartition(distances.reshape(-1, length, runs).min(axis=1), count - 1, axis=1)
        found = np.sort(best[:, None, :count]) + runs * np.arange(length)[:, None]
        found = found.reshape(len(best), -1)
        own = distances.take(found + right.shape[1] * np.arange(len(found))[:, None])
        # A stable sort is slow unless most of the values are equal.
        own[own > np.partition(own, count - 1, axis=1)[:, [count - 1]]] = np.inf
        order = np.argsort(own, axis=1, kind="stable")
        out[rows] = np.take_along_axis(found, order[:, :count], 1)
    return out
