"""One regression tree, grown level by level from histograms of its binned columns.

The levels of a category are ordered anew within each node.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from grsframework._base.arrays import Flags, Floats, Indices, rounded
from grsframework._kernels.trees import Bytes

_COLUMN_SHARE, _FEWEST_COLUMNS = 0.5, 4  # Offered to each level, so that the trees differ.
# At full focus: so many of those are the best in the tree so far, and a split forgoes this share of
# its gain if no split above it is in the same column (a regularised tree; Deng and Runger, 2012).
_KEPT_COLUMNS, _NEW_COLUMN_COST = 2, 0.7
_LEAF_ROWS = 3.0  # The least weight in a leaf, in average rows.
_LEVEL_ROWS = 10.0  # Imaginary rows in a category's level, whose order is fitted to the noise.

PRIOR_ROWS = 3.0
"""Imaginary rows of no residual, in each child."""


class Tree(NamedTuple):
    """Each node's split, and the step in each output that its parent's split makes at it."""

    columns: NDArray[np.int32]
    right: Flags
    heights: Floats


class Binned(NamedTuple):
    """Rows by column, with each bin numbered by its rank among those that any row is in.

    A column has so many ``lengths`` of ranks, and ``places`` has the rank of each of its bins.
    """

    ranks: Bytes
    places: Indices
    lengths: Indices
    unordered: Flags

    @classmethod
    def of(cls, bins: Bytes, unordered: Flags, size: int) -> "Binned":
        is_used = np.array([np.bincount(column, minlength=size) > 0 for column in bins.T])
        is_used[unordered, -1] = True  # The bin of the levels that fitting has not seen.
        places = np.minimum(np.cumsum(is_used, axis=1) - is_used, is_used.sum(axis=1)[:, None] - 1)
        ranks = [own.astype(np.uint8)[column] for own, column in zip(places, bins.T, strict=True)]
        return cls(np.array(ranks), places, is_used.sum(axis=1), unordered)

    def take(self, rows: Indices) -> "Binned":
        return self._replace(ranks=self.ranks.take(rows, axis=1))


def grow_tree(
    table: Binned,
    residuals: Floats,
    weights: Floats,
    depth: int,
    focus: float,
    rng: np.random.Generator,
) -> tuple[Tree, Indices]:
    """Return a tree that is split level by level, and the leaf of each row.

    With more ``focus``, between 0 and 1, it keeps more closely to the columns that it has used.
    """
    size, (width, length) = table.places.shape[1], table.ranks.shape
    tree = Tree(
        np.zeros(2**depth, np.int32), np.zeros((2**depth, size), bool), np.zeros(2 ** (depth + 1))
    )
    unit = np.abs(residuals).max() or 1.0
    offered = min(width, max(_FEWEST_COLUMNS, round(_COLUMN_SHARE * width)))
    # Rounded sums are exact, so that ties between splits break alike in any units.
    sums, counts = rounded(weights * residuals / unit, 20), rounded(weights, 20)
    tiled = np.tile(sums, offered), np.tile(counts, offered)
    nodes, rows = np.zeros(length, np.intp), np.arange(length)
    on_path, gained = np.zeros((1, width), bool), np.zeros(width)
    for level in range(depth):
        columns = _offered(gained, offered, round(focus * _KEPT_COLUMNS), rng)
        columns = columns[np.argsort(~table.unordered[columns], kind="stable")]
        lengths = table.lengths[columns]
        # Most nodes of a deep tree are empty, and get no histogram.
        is_used = np.bincount(nodes, minlength=2**level) > 0
        used, firsts = np.flatnonzero(is_used), np.cumsum(lengths) - lengths
        cells = table.ranks[columns] + firsts[:, None]
        cells += ((np.cumsum(is_used) - 1) * lengths.sum()).take(nodes)
        shape = len(used), lengths.sum()
        totals, masses = (
            np.asarray(np.bincount(cells.ravel(), v, np.prod(shape)), np.float64).reshape(shape)
            for v in tiled
        )
        factors = np.where(on_path[np.ix_(used, columns)], 1.0, 1 - focus * _NEW_COLUMN_COST)
        splits = _best_splits(totals, masses, lengths, int(table.unordered[columns].sum()), factors)
        chosen, parents = columns[splits.columns], 2**level + used
        on_path[used, chosen] |= splits.gains > 0
        on_path = np.repeat(on_path, 2, axis=0)
        gained += np.bincount(chosen, splits.gains, width)
        by_rank = np.zeros((2**level, size), bool)
        by_rank[used, : splits.right.shape[1]] = splits.right
        tree.columns[parents] = chosen
        tree.right[parents] = np.take_along_axis(by_rank[used], table.places[chosen], axis=1)
        # A step's prior variance grows with its jump, and a little with its gain.
        variances = np.abs(splits.jumps * unit) * np.sqrt(np.sqrt(splits.gains) * unit)
        sizes = np.sqrt(variances)
        tree.heights[2 * parents] = -splits.shares * sizes
        tree.heights[2 * parents + 1] = (1 - splits.shares) * sizes
        own = table.ranks.take((tree.columns[2**level :] * np.intp(length)).take(nodes) + rows)
        nodes = 2 * nodes + by_rank.take(nodes * size + own)
    return tree, nodes


def _offered(gained: Floats, count: int, kept: int, rng: np.random.Generator) -> Indices:
    """Return so many columns: the ``kept`` best so far, and others at random."""
    best = np.argsort(-gained, kind="stable")[: min(kept, np.count_nonzero(gained))]
    others = rng.permutation(np.delete(np.arange(len(gained)), best))
    return np.append(best, others)[:count]


class _Splits(NamedTuple):
    """For each node: a column, its bins that go right, and their share of the weight.

    The mean ``jumps`` across the split, which lowers the sum of squares by its entry of ``gains``.
    """

    columns: Indices
    right: Flags
    shares: Floats
    jumps: Floats
    gains: Floats


def _best_splits(
    totals: Floats, masses: Floats, lengths: Indices, unordered: int, factors: Floats
) -> _Splits:
    """Choose each node's split from a row of histograms, which have these ``lengths``.

    The first ``unordered`` columns are categories, whose levels are sorted by their means. Each
    node's gains in each column are compared after multiplying them by the ``factors``.
    """
    nodes, firsts = np.arange(len(totals)), np.cumsum(lengths) - lengths
    owners, levels = np.repeat(np.arange(len(lengths)), lengths), lengths[:unordered].sum()
    total, mass = (own[:, : lengths[0]].sum(axis=1, keepdims=True) for own in (totals, masses))
    totals -= masses * (total / np.maximum(mass, _LEAF_ROWS))
    if unordered:
        means = totals[:, :levels] / (masses[:, :levels] + _LEVEL_ROWS)
        # No mean exceeds 2 in size, so this sorts each column's levels among themselves.
        order = np.argsort(means + 4 * owners[:levels], axis=1, kind="stable")
        totals[:, :levels] = np.take_along_axis(means * masses[:, :levels], order, axis=1)
        masses[:, :levels] = np.take_along_axis(masses[:, :levels], order, axis=1)
    # Each column starts by taking away the sum of the last, so one running sum serves them all.
    totals[:, firsts[1:]] -= np.add.reduceat(totals, firsts, axis=1)[:, :-1]
    masses[:, firsts[1:]] -= mass
    sums, left = np.cumsum(totals, axis=1, out=totals), np.cumsum(masses, axis=1, out=masses)
    right = mass - left
    gains = sums**2 / ((left + PRIOR_ROWS) * (right + PRIOR_ROWS))
    gains *= np.minimum(left, right) >= _LEAF_ROWS
    gains *= np.repeat(factors, lengths, axis=1)
    best = nodes, gains.argmax(axis=1)
    is_split, chosen = gains[best] > 1e-15, owners[best[1]]

    ranks = np.arange(lengths.max())
    bins = firsts[chosen, None] + np.minimum(ranks, lengths[chosen, None] - 1)
    # Empty bins beside the cut are shared between the two sides.
    beside = (left[nodes[:, None], bins] == left[best][:, None]) & (ranks < lengths[chosen, None])
    cuts = best[1] + (beside.sum(axis=1) - 1) // 2
    if len(sorted_nodes := np.flatnonzero(chosen < unordered)):
        places = np.empty((len(sorted_nodes), levels), np.intp)
        np.put_along_axis(places, order[sorted_nodes], np.arange(levels), axis=1)
        bins[sorted_nodes] = np.take_along_axis(places, bins[sorted_nodes], axis=1)
    goes_right = (bins > cuts[:, None]) & is_split[:, None]
    jumps = sums[best] * (1 / (left[best] + PRIOR_ROWS) + 1 / (right[best] + PRIOR_ROWS))
    shares = right[best] / np.maximum(mass[:, 0], _LEAF_ROWS)
    return _Splits(chosen, goes_right, shares, jumps * is_split, jumps * sums[best])
