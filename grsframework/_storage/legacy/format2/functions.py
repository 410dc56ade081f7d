"""Fitted regressions, ready to evaluate: each maps ``(q, d)`` points to ``(q, outputs)`` values."""

from collections.abc import Callable
from typing import TypeAlias, final

import attrs
import numpy as np
from scipy.spatial.distance import cdist

from grsframework._base.arrays import Floats, Indices
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._storage.legacy.format2.partition import Partition
from grsframework._storage.legacy.format2.smooth import Smooth

Regressor: TypeAlias = Callable[[Floats], Floats]


def nearest(points: Floats, centres: Floats) -> Indices:
    """Return the centre that is nearest to each point."""
    parts = blocks(len(points), len(centres), BLOCK_BYTES)
    found = [cdist(points[rows], centres, "sqeuclidean").argmin(axis=1) for rows in parts]
    return np.concatenate([np.zeros(0, np.intp), *found])


@final
@attrs.frozen(eq=False)
class Cells:
    """One kernel expansion for each cell, serving the points nearest to that cell's centre.

    Cell ``c`` is ``mean + k(·, points[members[c]]) @ coefficients[c]``. ``centres`` are in the
    kernel's embedding. Small data, and a fit of low rank, have a single cell.
    """

    kernel: Smooth
    points: Floats
    centres: Floats
    members: Indices
    coefficients: Floats
    mean: Floats

    def __call__(self, x: Floats) -> Floats:
        owner, out = nearest(self.kernel.embed(x), self.centres), np.empty((len(x), len(self.mean)))
        for cell in np.unique(owner):
            own, points = np.flatnonzero(owner == cell), self.points[self.members[cell]]
            for rows in blocks(len(own), len(points), BLOCK_BYTES):
                out[own[rows]] = self.kernel(x[own[rows]], points) @ self.coefficients[cell]
        return np.asarray(out + self.mean)


@final
@attrs.frozen(eq=False)
class Leaves:
    """A function in a partition kernel's space: ``mean`` plus the ``values`` of a row's leaves."""

    kernel: Partition
    values: Floats
    mean: Floats

    def __call__(self, x: Floats) -> Floats:
        out = np.empty((len(x), len(self.mean)))
        for rows in blocks(len(x), len(self.kernel.roots), BLOCK_BYTES):
            out[rows] = self.kernel.indicators(self.kernel.leaves(x[rows])) @ self.values
        return np.asarray(out + self.mean)


@final
@attrs.frozen(eq=False)
class Blend:
    """A weighted sum of functions."""

    parts: tuple[Regressor, ...]
    weights: Floats

    def __call__(self, x: Floats) -> Floats:
        return np.asarray(
            sum(w * part(x) for w, part in zip(self.weights, self.parts, strict=True))
        )
