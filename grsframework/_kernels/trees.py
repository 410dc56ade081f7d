"""A kernel made from trees: two rows are alike when they fall on the same side of many splits."""

from functools import cached_property
from typing import final

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from grsframework._base.arrays import Flags, Floats, Indices
from grsframework._base.blocks import blocks
from grsframework._kernels.coordinates import Lookup
from grsframework._kernels.partitions import Cells, Partitions

Bytes = NDArray[np.uint8]

_CACHE_BYTES = 2**17  # Walking trees is all random reads, so a block must stay in the cache.


@final
@attrs.frozen(eq=False)
class Binning:
    """Turns encoded rows into small whole numbers.

    First come the ``columns``, each taken modulo its entry of ``periods`` if that is positive, and
    cut at its row of ``edges``. Then come the ``lookups``, which bin the levels of a category.
    """

    columns: Indices
    periods: Floats
    edges: Floats
    lookups: tuple[Lookup, ...]

    @property
    def width(self) -> int:
        return len(self.columns) + len(self.lookups)

    def __call__(self, points: Floats) -> Bytes:
        bins = np.zeros((len(points), max(self.width, 1)), np.uint8)
        for place, (column, period) in enumerate(zip(self.columns, self.periods, strict=True)):
            values = points[:, column] % period if period else points[:, column]
            bins[:, place] = np.searchsorted(self.edges[place], values)
        for place, lookup in enumerate(self.lookups, len(self.columns)):
            bins[:, place] = lookup(points)[:, 0]
        return bins


@final
@attrs.frozen(eq=False, slots=False)
class Forest:
    """Complete binary trees of one depth. Node 1 is the root, and node i has children 2i, 2i + 1.

    At node ``i`` of tree ``t`` a row goes right if the bit of ``right[t, i]`` is set for its bin in
    column ``columns[t, i]``. Each split is one feature, which is ``heights[t, child]`` on the rows
    of each child and zero elsewhere.
    """

    binning: Binning
    columns: NDArray[np.int32]
    right: Bytes
    heights: NDArray[np.float32]

    def __getstate__(self) -> dict[str, object]:
        """Leave out what is cached, which a worker makes sooner than it would receive it."""
        return attrs.asdict(self, recurse=False)

    @property
    def leaves(self) -> int:
        """The number of leaves in each tree."""
        return int(self.columns.shape[1])

    @cached_property
    def _unpacked(self) -> Flags:
        return np.unpackbits(self.right, axis=2).view(bool)

    def cells(self, points: Floats) -> Cells:
        """Return the leaf of each tree that holds each row."""
        leaves = descend(self.binning(points), self.columns, self._unpacked)
        leaves += np.arange(len(leaves), dtype=np.int32)[:, None] * self.leaves
        return leaves.T

    @cached_property
    def loadings(self) -> sparse.csr_array:
        """For each leaf, the features of the splits above it; trees are averaged."""
        trees, depth = len(self.columns), self.leaves.bit_length() - 1
        children = np.arange(self.leaves, 2 * self.leaves)[:, None] >> np.arange(depth)[::-1]
        splits = children // 2 + self.leaves * np.arange(trees)[:, None, None]
        values = self.heights[:, children].astype(np.float64) / trees**0.5
        ends, size = np.arange(trees * self.leaves + 1) * depth, trees * self.leaves
        matrix = sparse.csr_array((values.ravel(), splits.ravel(), ends), shape=(size, size))
        matrix.eliminate_zeros()
        return matrix


def descend(bins: Bytes, columns: NDArray[np.int32], right: Flags) -> NDArray[np.int32]:
    """Return the leaf, counted from 0, of each row in each tree: ``(trees, rows)``."""
    out = np.empty((len(columns), len(bins)), np.int32)
    for rows in blocks(len(bins), 1, _CACHE_BYTES):
        together = _CACHE_BYTES // (8 * (rows.stop - rows.start))
        for first in range(0, len(columns), together):
            own = slice(first, first + together)
            out[own, rows] = _walk(bins[rows], columns[own].astype(np.intp), right[own])
    return out


def _walk(bins: Bytes, columns: Indices, right: Flags) -> Indices:
    """Every place is in range, and ``take`` is quicker in a mode that raises no error."""
    trees, leaves, size = right.shape
    roots = np.arange(trees)[:, None] * leaves
    firsts = np.arange(len(bins)) * bins.shape[1]
    nodes = np.ones((trees, len(bins)), np.intp)
    for _ in range(leaves.bit_length() - 1):
        places = nodes + roots
        entries = columns.take(places, mode="clip")
        entries += firsts
        places *= size
        places += bins.take(entries, mode="clip")
        nodes += nodes
        nodes += right.take(places, mode="clip")
    return np.asarray(nodes - leaves)


@final
@attrs.frozen(eq=False, repr=False, slots=False)
class Trees(Partitions):
    r"""A kernel learned from boosted regression trees, for jumps, thresholds and interactions.

    Each split :math:`s` of each tree gives one feature :math:`\phi_s`: a step across the split
    that has mean zero within its node, and is zero outside it. Then
    :math:`k(a, b) = \sum_s \phi_s(a) \phi_s(b)`. The solver grows the trees, more and deeper
    as the rows grow. They only define the space: their own predictions are discarded, and the
    filter fits all the steps at once.

    It needs a least-squares problem or ``link="log"``. Its functions have no derivatives.

    Examples
    --------
    >>> x = np.random.default_rng(0).uniform(-1, 1, size=(300, 2))
    >>> estimate = grs.GRSSolver(grs.Regression(), grs.Trees()).fit(x, 1.0 * (x[:, 0] > 0.2))
    >>> estimate([[0.1, 0.0], [0.3, 0.0]]).round(1) + 0
    array([0., 1.])
    """

    _forest: Forest | None = attrs.field(default=None, kw_only=True, alias="_forest")

    def __repr__(self) -> str:
        return "Trees()"

    @property
    def _grown(self) -> Forest:
        if self._forest is None:
            raise ValueError("Trees() has no trees yet: let GRSSolver grow them")
        return self._forest

    def _cells(self, points: Floats) -> Cells:
        return self._grown.cells(points)

    @property
    def _loadings(self) -> sparse.csr_array:
        return self._grown.loadings

    @cached_property
    def bound(self) -> float:
        r""":math:`\kappa^2`: the sum over the trees of the largest :math:`\|\phi\|^2` in a leaf."""
        if self._forest is None:
            return 1.0
        squares = np.ravel(self._loadings.power(2).sum(axis=1))
        return float(squares.reshape(-1, self._forest.leaves).max(axis=1).sum()) or 1.0

    @property
    def needs_bandwidth(self) -> bool:
        """Whether the trees are still to be grown."""
        return self._forest is None
