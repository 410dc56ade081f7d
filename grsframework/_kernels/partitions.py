"""Kernels with finitely many sparse features, which are constant on the cells of partitions."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from grsframework._base.arrays import Floats, columns
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._protocols.kernel import Kernel

Cells = NDArray[np.int32]
"""For each row, its cell in each partition. The cells of all partitions share one numbering."""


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
