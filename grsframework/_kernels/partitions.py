"""Kernels with finitely many sparse features, which are constant on the cells of partitions."""

import operator
from abc import abstractmethod
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from grsframework._base.arrays import Floats, Indices, columns
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._protocols.kernel import Kernel

Cells = NDArray[np.int32]
"""For each row, its cell in each partition. The partitions' cells are numbered in turn."""

BAND = 16
"""The partitions in one band of `Indicators`."""


class Partitions(Kernel):
    """``k(a, b) = φ(a) · φ(b)``, where ``φ`` sums the ``_loadings`` of a row's cells."""

    @abstractmethod
    def _cells(self, points: Floats) -> Cells:
        """Return the cells of each row: ``(rows, partitions)``."""

    @property
    @abstractmethod
    def _loadings(self) -> sparse.csr_array:
        """The features of each cell: ``(cells, features)``."""

    def __call__(self, a: ArrayLike, b: ArrayLike, /) -> Floats:
        """Return the ``(len(a), len(b))`` kernel matrix."""
        loadings = self._loadings
        left, right = (indicators(self._cells(columns(t)), loadings.shape[0]) for t in (a, b))
        if right.nnz < loadings.shape[0]:  # Most cells are empty, so most features are zero.
            return np.asarray(((left @ loadings) @ (right @ loadings).T).toarray())
        out = np.empty((left.shape[0], right.shape[0]))
        for rows in blocks(len(out), loadings.shape[0], BLOCK_BYTES):
            features = (left[rows] @ loadings).T.toarray(order="C")
            out[rows] = (right @ (loadings @ features)).T
        return out


def indicators(cells: Cells, count: int, ones: Floats | None = None) -> sparse.csr_array:
    """Return a one at each row's cells: ``(rows, count)``. Matrices may share their ``ones``."""
    ends = np.arange(len(cells) + 1, dtype=np.int32) * cells.shape[1]
    entries = np.ones(cells.size) if ones is None else ones[: cells.size]
    return sparse.csr_array((entries, cells.ravel(), ends), shape=(len(cells), count))


class Indicators(NamedTuple):
    """The same matrix, for many products. Each of its ``bands`` has a few partitions' columns.

    A band's cells stay in the cache, which makes a product about twice as fast.
    """

    bands: tuple[sparse.csr_array, ...]

    @classmethod
    def of(cls, cells: Cells, count: int, ones: Floats | None = None) -> "Indicators":
        """``ones`` has at least `BAND` entries for each row."""
        ones = np.ones(len(cells) * BAND) if ones is None else ones
        if not cells.size:
            return cls((indicators(cells, count),))
        parts = np.split(cells, range(BAND, cells.shape[1], BAND), axis=1)
        firsts = [0, *(int(part[:, 0].min()) for part in parts[1:]), count]
        each = zip(parts, pairwise(firsts), strict=True)
        return cls(tuple(indicators(p - a, b - a, ones) for p, (a, b) in each))

    def take(self, rows: Indices) -> "Indicators":
        return Indicators(tuple(band[rows] for band in self.bands))

    def at_rows(self, by_cell: Floats) -> Floats:
        """Return the sum of the values of each row's cells."""
        ends = np.cumsum([band.shape[1] for band in self.bands[:-1]], dtype=np.intp)
        products = (b @ own for b, own in zip(self.bands, np.split(by_cell, ends), strict=True))
        return np.asarray(reduce(operator.iadd, products))

    def at_cells(self, by_row: Floats) -> Floats:
        """Return the sum of the values of each cell's rows."""
        return np.concatenate([band.T @ by_row for band in self.bands])
