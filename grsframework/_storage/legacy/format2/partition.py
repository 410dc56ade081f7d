"""A kernel made from trees: two rows are alike when the same nodes hold them both."""

from functools import cached_property
from typing import final

import attrs
import numpy as np
from scipy import sparse

from grsframework._base.arrays import Floats, Indices
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._protocols.kernel import Kernel

_CACHE_BYTES = 2**19  # Walking the trees is all random reads, so a block must stay in the cache.


@final
@attrs.frozen(eq=False, repr=False, slots=False)
class Partition(Kernel):
    """``scale`` times the mean, over the trees, of the number of nodes that hold both rows.

    The nodes of all trees share one numbering, with children after their parent. A row goes to
    ``children[node, 1]`` if its value in ``columns[node]`` exceeds ``cuts[node]``, and else to
    ``children[node, 0]``. A leaf is its own child.
    """

    roots: Indices
    columns: Indices
    cuts: Floats
    children: Indices
    scale: float = 1.0

    def __repr__(self) -> str:
        return f"{self.scale:.3g} * Partition({len(self.roots)} trees)"

    def __call__(self, a: Floats, b: Floats, /) -> Floats:
        left = self.indicators(self.leaves(a))
        right = left if b is a else self.indicators(self.leaves(b))
        out = np.empty((len(a), len(b)))
        for rows in blocks(len(b), len(self.cuts), BLOCK_BYTES):
            out[:, rows] = left @ (self.paths @ (right[rows] @ self.paths).T).toarray()
        return np.multiply(out, self.scale / len(self.roots), out=out)

    @property
    def bound(self) -> float:
        depths = np.maximum.reduceat(np.diff(self.paths.indptr), self.roots)
        return self.scale * float(depths.mean())

    @cached_property
    def paths(self) -> sparse.csr_array:
        """For each leaf, a one at every node from its root down to it; other rows are empty."""
        count = len(self.cuts)
        nodes, parents = np.arange(count), np.full(count, -1)
        inner = self.children[:, 0] != nodes
        parents[self.children[inner]] = nodes[inner, None]
        leaves = above = nodes[~inner]
        entries = []
        while len(leaves):
            entries.append(np.array([leaves, above]))
            leaves, above = leaves[parents[above] >= 0], parents[above][parents[above] >= 0]
        rows, columns = np.hstack(entries)
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(count, count))

    def leaves(self, x: Floats) -> Indices:
        """Return the leaf of each tree that holds each row: ``(rows, trees)``."""
        out, children = np.empty((len(x), len(self.roots)), np.intp), self.children.ravel()
        for rows in blocks(len(x), len(self.roots), _CACHE_BYTES):
            values = x[rows].astype(np.float32)  # As the trees were grown.
            first = np.arange(len(values))[:, None] * x.shape[1]
            nodes, before = np.broadcast_to(self.roots, out[rows].shape), None
            while before is None or not np.array_equal(nodes, before):
                right = values.take(first + self.columns.take(nodes)) > self.cuts.take(nodes)
                nodes, before = children.take(2 * nodes + right), nodes
            out[rows] = nodes
        return out

    def indicators(self, leaves: Indices) -> sparse.csr_array:
        """Return a row of ones at the ``leaves`` of each row: ``(rows, nodes)``."""
        ends = np.arange(len(leaves) + 1, dtype=leaves.dtype) * leaves.shape[1]
        shape = (len(leaves), len(self.cuts))
        return sparse.csr_array((np.ones(leaves.size), leaves.ravel(), ends), shape=shape)
