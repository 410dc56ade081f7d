"""Growing the trees of a kernel: each on what the earlier ones left unexplained (Friedman, 2001).

Columns are cut into bins once, so a level of a tree takes one histogram. The levels of a category
are ordered anew within each node. The trees' own predictions only guide the later trees.
"""

from collections.abc import Sequence
from typing import NamedTuple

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

_RATE = 0.12  # The share of a tree's fit that is taken from what the next one is grown on.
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
    check, h = likelihood.take(held), offset.copy()
    trees, losses = [], []
    for count in progress(range(budget.tree_count(len(train))), "trees"):
        rows = np.sort(
            rng.choice(train, budget.tree_rows(len(train)), replace=False, shuffle=False)
        )
        y, weights = likelihood.take(rows).working(h[rows])
        residuals, weights = y - h[rows], weights / weights.mean()
        tree, leaves = _grow_one(
            bins[rows], unordered, _leading(residuals, weights), weights, depth, size, rng
        )
        totals = np.bincount(leaves, weights, 2**depth) + _PRIOR_ROWS
        steps = [np.bincount(leaves, weights * own, 2**depth) / totals for own in residuals.T]
        h += _RATE * np.transpose(steps)[_leaves(bins, tree)]
        trees.append(tree)
        losses.append(float(check.losses(h[held]).sum()))
        if count - np.argmin(losses) >= _PATIENCE:
            break
    best = int(np.argmin(losses))
    columns, right, heights = map(np.array, zip(*trees[: best + 1 + _PATIENCE // 2], strict=True))
    forest = Forest(binning, columns, np.packbits(right, axis=2), heights.astype(np.float32))
    return _Boosted(forest, losses)


def _leaves(bins: Bytes, tree: _Tree) -> Indices:
    parts = np.array_split(bins, -(-len(bins) // 2**15))  # Each stays in the cache.
    return np.concatenate([descend(own, tree.columns[None], tree.right[None])[0] for own in parts])


def _leading(residuals: Floats, weights: Floats) -> Floats:
    """Return the residuals along their first principal direction."""
    if residuals.shape[1] == 1:
        return residuals[:, 0]
    axes = np.linalg.eigh(residuals.T @ (weights[:, None] * residuals))[1]
    return np.asarray(residuals @ axes[:, -1])


def _grow_one(
    bins: Bytes,
    unordered: Flags,
    residuals: Floats,
    weights: Floats,
    depth: int,
    size: int,
    rng: np.random.Generator,
) -> tuple[_Tree, Indices]:
    """Return a tree that is split level by level, and the leaf of each row."""
    tree = _Tree(
        np.zeros(2**depth, np.int32), np.zeros((2**depth, size), bool), np.zeros(2 ** (depth + 1))
    )
    width, unit = bins.shape[1], np.abs(residuals).max() or 1.0
    offered = min(width, max(_FEWEST_COLUMNS, round(_COLUMN_SHARE * width)))
    # Rounded sums are exact, so that ties between splits break alike in any units.
    sums = np.tile(rounded(weights * residuals / unit, 20), offered)
    counts = np.tile(rounded(weights, 20), offered)
    by_column, nodes, rows = bins.T.copy(), np.zeros(len(bins), np.intp), np.arange(len(bins))
    for level in range(depth):
        count, columns = 2**level, rng.permutation(width)[:offered]
        cells = by_column[columns] + (np.arange(offered) * count * size)[:, None]
        cells += nodes * size
        shape = (offered, count, size)
        totals, masses = (
            np.bincount(cells.ravel(), v, np.prod(shape)).reshape(shape) for v in (sums, counts)
        )
        chosen, right, shares, jumps = _best_splits(totals, masses, unordered[columns])
        tree.columns[count : 2 * count], tree.right[count : 2 * count] = columns[chosen], right
        sizes = np.sqrt(np.abs(jumps * unit))  # So a large jump has a large prior variance.
        children = np.column_stack([-shares * sizes, (1 - shares) * sizes])
        tree.heights[2 * count : 4 * count] = children.ravel()
        own = by_column.take(columns[chosen].take(nodes) * len(bins) + rows)
        nodes = 2 * nodes + right.take(nodes * size + own)
    return tree, nodes


def _best_splits(
    totals: Floats, masses: Floats, unordered: Flags
) -> tuple[Indices, Flags, Floats, Floats]:
    """Choose each node's split from histograms of shape ``(columns, nodes, bins)``.

    Return its column, the bins that go right, their share of the weight, and the jump in the mean.
    """
    _, count, size = totals.shape
    nodes, order = np.arange(count), None
    total, mass = totals[0].sum(axis=1)[:, None], masses[0].sum(axis=1)[:, None]
    totals -= masses * (total / np.maximum(mass, _LEAF_ROWS))
    if unordered.any():
        means = totals[unordered] / (masses[unordered] + _LEVEL_ROWS)
        order = np.argsort(means, axis=2, kind="stable")
        shrunk = means * masses[unordered]
        totals[unordered] = np.take_along_axis(shrunk, order, axis=2)
        masses[unordered] = np.take_along_axis(masses[unordered], order, axis=2)
    sums, left = totals.cumsum(axis=2), masses.cumsum(axis=2)
    right = mass - left
    gains = sums**2 * (1 / (left + _PRIOR_ROWS) + 1 / (right + _PRIOR_ROWS))
    gains[np.minimum(left, right) < _LEAF_ROWS] = 0
    chosen, cuts = np.divmod(gains.swapaxes(0, 1).reshape(count, -1).argmax(axis=1), size)
    best = chosen, nodes, cuts
    splits = gains[best] > 1e-12

    # Empty bins beside the cut are shared between the two sides.
    cuts = cuts + (np.sum(left[chosen, nodes] == left[best][:, None], axis=1) - 1) // 2
    places = np.tile(np.arange(size), (count, 1))
    if order is not None:
        own = unordered[chosen]
        places[own] = np.argsort(order[np.cumsum(unordered)[chosen[own]] - 1, nodes[own]], axis=1)
    goes_right = (places > cuts[:, None]) & splits[:, None]
    jumps = sums[best] * (1 / (left[best] + _PRIOR_ROWS) + 1 / (right[best] + _PRIOR_ROWS))
    return chosen, goes_right, right[best] / np.maximum(mass[:, 0], _LEAF_ROWS), jumps * splits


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
