"""Growing the trees of a kernel: each on what the earlier ones left unexplained (Friedman, 2001).

Columns are cut into bins once, so a level of a tree takes one histogram. The levels of a category
are ordered anew within each node. The trees' own predictions only guide the later trees.
"""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from grsframework._base.arrays import Flags, Floats, Indices, rounded
from grsframework._base.blocks import progress
from grsframework._kernels.coordinates import Lookup
from grsframework._kernels.trees import Binning, Bytes, Forest, descend
from grsframework._protocols.columns import Field
from grsframework._routes.likelihood import Likelihood
from grsframework._tuning import budget
from grsframework._tuning.coordinates import codes, lookup, periods

_COLUMN_SHARE, _FEWEST_COLUMNS = 0.5, 4  # Offered to each level, so that the trees differ.
_LEAF_ROWS = 3.0  # The least weight in a leaf, in average rows.
_PRIOR_ROWS = 3.0  # Imaginary rows of no residual, in each child.
_LEVEL_ROWS = 10.0  # The same for a category's level, whose order is itself fitted to the noise.
_PATIENCE = 15  # Growth ends after so many trees that do not help the held-out rows.
_STILL_HELPING = 0.05  # The share of the loss that the later half of the trees must remove.
_EDGE_ROWS = 20_000  # Enough to place the edges of the bins.


class _Boosted(NamedTuple):
    """The trees, and the held-out loss of their own boosted fit after each."""

    forest: Forest
    losses: list[float]


class _Tree(NamedTuple):
    """Each node's split, and the step in each output that its parent's split makes at it."""

    columns: NDArray[np.int32]
    right: Flags
    heights: Floats


class _Binned(NamedTuple):
    """Rows by column, with each bin numbered by its rank among those that any row is in.

    A column has so many ``lengths`` of ranks, and ``places`` has the rank of each of its bins.
    """

    ranks: Bytes
    places: Indices
    lengths: Indices
    unordered: Flags

    @classmethod
    def of(cls, bins: Bytes, unordered: Flags, size: int) -> "_Binned":
        is_used = np.array([np.bincount(column, minlength=size) > 0 for column in bins.T])
        is_used[unordered, -1] = True  # The bin of the levels that fitting has not seen.
        places = np.minimum(np.cumsum(is_used, axis=1) - is_used, is_used.sum(axis=1)[:, None] - 1)
        ranks = [own.astype(np.uint8)[column] for own, column in zip(places, bins.T, strict=True)]
        return cls(np.array(ranks), places, is_used.sum(axis=1), unordered)

    def take(self, rows: Indices) -> "_Binned":
        return self._replace(ranks=self.ranks.take(rows, axis=1))


def grow(
    likelihood: Likelihood,
    fields: Sequence[Field],
    offset: Floats,
    train: Indices,
    held: Indices,
    seed: int,
) -> Forest:
    """Grow trees on ``train``, from the values ``offset``; the ``held`` rows say when to stop.

    Trees that were still helping when their number ran out are too shallow, so deeper are tried.
    """
    found = []
    for depth in budget.tree_depths(len(train)):
        found.append(_boosted(likelihood, fields, offset, train, held, depth, seed))
        losses = found[-1].losses
        late_gain = losses[len(losses) // 2] - min(losses)
        if len(losses) < budget.tree_count(len(train)) or late_gain < _STILL_HELPING * min(losses):
            break
    return min(found, key=lambda boosted: min(boosted.losses)).forest


def _boosted(
    likelihood: Likelihood,
    fields: Sequence[Field],
    offset: Floats,
    train: Indices,
    held: Indices,
    depth: int,
    seed: int,
) -> _Boosted:
    rng, size = np.random.default_rng(seed), budget.tree_bins(len(train))
    binning, unordered = _binning(fields, likelihood.points[train[:_EDGE_ROWS]], size)
    bins = binning(likelihood.points)
    table = _Binned.of(bins, unordered, size)
    # The bins stand for the points, which would be copied for each tree.
    responses = attrs.evolve(likelihood, points=likelihood.points[:, :0])  # type: ignore[misc]
    check, h = responses.take(held), offset.copy()
    trees, losses = [], []
    for count in progress(range(budget.tree_count(len(train))), "trees"):
        rows = np.sort(
            rng.choice(train, budget.tree_rows(len(train)), replace=False, shuffle=False)
        )
        y, weights = responses.take(rows).working(h[rows])
        residuals, weights = y - h[rows], weights / weights.mean()
        leading = _leading(residuals, weights)
        tree, leaves = _grow_one(table.take(rows), leading, weights, depth, rng)
        totals = np.bincount(leaves, weights, 2**depth) + _PRIOR_ROWS
        steps = [np.bincount(leaves, weights * own, 2**depth) / totals for own in residuals.T]
        (reached,) = descend(bins, tree.columns[None], tree.right[None])
        h += (budget.tree_rate(len(train)) * np.transpose(steps)).take(reached, axis=0)
        trees.append(tree)
        losses.append(float(check.losses(h[held]).sum()))
        if count - np.argmin(losses) >= _PATIENCE:
            break
    best = int(np.argmin(losses))
    columns, right, heights = map(np.array, zip(*trees[: best + 1 + _PATIENCE // 2], strict=True))
    forest = Forest(binning, columns, np.packbits(right, axis=2), heights.astype(np.float32))
    return _Boosted(forest, losses)


def _leading(residuals: Floats, weights: Floats) -> Floats:
    """Return the residuals along their first principal direction."""
    if residuals.shape[1] == 1:
        return residuals[:, 0]
    axes = np.linalg.eigh(residuals.T @ (weights[:, None] * residuals))[1]
    return np.asarray(residuals @ axes[:, -1])


def _grow_one(
    table: _Binned, residuals: Floats, weights: Floats, depth: int, rng: np.random.Generator
) -> tuple[_Tree, Indices]:
    """Return a tree that is split level by level, and the leaf of each row."""
    size, (width, length) = table.places.shape[1], table.ranks.shape
    tree = _Tree(
        np.zeros(2**depth, np.int32), np.zeros((2**depth, size), bool), np.zeros(2 ** (depth + 1))
    )
    unit = np.abs(residuals).max() or 1.0
    offered = min(width, max(_FEWEST_COLUMNS, round(_COLUMN_SHARE * width)))
    # Rounded sums are exact, so that ties between splits break alike in any units.
    sums, counts = rounded(weights * residuals / unit, 20), rounded(weights, 20)
    tiled = np.tile(sums, offered), np.tile(counts, offered)
    nodes, rows = np.zeros(length, np.intp), np.arange(length)
    for level in range(depth):
        columns = rng.permutation(width)[:offered]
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
        splits = _best_splits(totals, masses, lengths, int(table.unordered[columns].sum()))
        chosen, parents = columns[splits.columns], 2**level + used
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


class _Splits(NamedTuple):
    """For each node: a column, its bins that go right, and their share of the weight.

    The mean ``jumps`` across the split, which lowers the sum of squares by its entry of ``gains``.
    """

    columns: Indices
    right: Flags
    shares: Floats
    jumps: Floats
    gains: Floats


def _best_splits(totals: Floats, masses: Floats, lengths: Indices, unordered: int) -> _Splits:
    """Choose each node's split from a row of histograms, which have these ``lengths``.

    The first ``unordered`` columns are categories, whose levels are sorted by their means.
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
    gains = sums**2 / ((left + _PRIOR_ROWS) * (right + _PRIOR_ROWS))
    gains *= np.minimum(left, right) >= _LEAF_ROWS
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
    jumps = sums[best] * (1 / (left[best] + _PRIOR_ROWS) + 1 / (right[best] + _PRIOR_ROWS))
    shares = right[best] / np.maximum(mass[:, 0], _LEAF_ROWS)
    return _Splits(chosen, goes_right, shares, jumps * is_split, jumps * sums[best])


def _binning(fields: Sequence[Field], x: Floats, size: int) -> tuple[Binning, Flags]:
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
