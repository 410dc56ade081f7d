"""Growing the trees of a kernel: each on what the earlier ones left unexplained (Friedman, 2001).

The trees' own predictions only guide the later trees. They are grown on *pools* of rows, a fresh
one after every few trees, so the work and the memory are bounded however many rows there are.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from grsframework._base import budget
from grsframework._base.arrays import Floats, Indices
from grsframework._base.blocks import progress
from grsframework._kernels.trees import Binning, Forest, descend
from grsframework._protocols.columns import Field
from grsframework._routes.likelihood import Likelihood
from grsframework._tuning.binning import learn_binning
from grsframework._tuning.splitting import PRIOR_ROWS, Binned, Tree, grow_tree

_SAMPLED = 0.7  # The share of a pool that one tree is grown on.
_PATIENCE = 15  # Growth ends after so many trees that do not help the held-out rows.
_STILL_HELPING = 0.05  # The share of the loss that the later half of the trees must remove.
_EDGE_ROWS = 20_000  # Enough to place the edges of the bins.


class Pools(NamedTuple):
    """The way to ``draw`` each pool, by its number, from so many ``rows``; and held-out rows."""

    draw: Callable[[int], Likelihood]
    rows: int
    held: Likelihood

    @classmethod
    def of(cls, likelihood: Likelihood, train: Indices, held: Indices) -> "Pools":
        """Take the pools in turn from training rows that are in random order."""
        size = budget.pool_rows(len(train))

        def draw(number: int) -> Likelihood:
            return likelihood.take(train.take(number * size + np.arange(size), mode="wrap"))

        return cls(draw, len(train), likelihood.take(held))

    def changed(self, change: Callable[[Likelihood], Likelihood]) -> "Pools":
        """Apply a function to every pool, and to the held-out rows."""
        return Pools(lambda number: change(self.draw(number)), self.rows, change(self.held))


class _Boosted(NamedTuple):
    """The trees, and the held-out loss of their own boosted fit after each."""

    forest: Forest
    losses: list[float]


class _Step(NamedTuple):
    """A tree, and what each of its leaves adds to each output."""

    tree: Tree
    values: Floats


class _Followed:
    """Some rows, with the boosted fit ``h`` at them."""

    def __init__(self, likelihood: Likelihood, binning: Binning, steps: Sequence[_Step]) -> None:
        self.bins = binning(likelihood.points)
        # The bins stand for the points, which would be copied for each tree.
        self.responses = attrs.evolve(likelihood, points=likelihood.points[:, :0])  # type: ignore[misc]
        self.h = np.zeros((len(self.bins), likelihood.outputs))
        for step in steps:
            self.add(step)

    def add(self, step: _Step) -> None:
        (leaves,) = descend(self.bins, step.tree.columns[None], step.tree.right[None])
        self.h += step.values.take(leaves, axis=0)


def grow(pools: Pools, fields: Sequence[Field], seed: int) -> Forest:
    """Grow trees until the held-out rows stop gaining.

    Trees that were still helping when their number ran out are too shallow, so deeper are tried.
    """
    found = []
    for depth in budget.tree_depths(pools.rows):
        found.append(_boosted(pools, fields, depth, seed))
        losses = found[-1].losses
        late_gain = losses[len(losses) // 2] - min(losses)
        if len(losses) < budget.MOST_TREES or late_gain < _STILL_HELPING * min(losses):
            break
    return min(found, key=lambda boosted: min(boosted.losses)).forest


def _boosted(pools: Pools, fields: Sequence[Field], depth: int, seed: int) -> _Boosted:
    rng, size = np.random.default_rng(seed), budget.tree_bins(pools.rows)
    trees_per_pool = math.ceil(budget.MOST_TREES / budget.pool_count(pools.rows))
    drawn = pools.draw(0)
    binning, unordered = learn_binning(fields, drawn.points[:_EDGE_ROWS], size)
    held = _Followed(pools.held, binning, ())
    steps: list[_Step] = []
    losses: list[float] = []
    for count in progress(range(budget.MOST_TREES), "trees"):
        if count % trees_per_pool == 0:
            drawn = pools.draw(count // trees_per_pool) if count else drawn
            pool = _Followed(drawn, binning, steps)
            table = Binned.of(pool.bins, unordered, size)
        steps.append(_next_step(pool, table, depth, pools.rows, rng))
        pool.add(steps[-1])
        held.add(steps[-1])
        losses.append(float(held.responses.losses(held.h).sum()))
        if count - np.argmin(losses) >= _PATIENCE:
            break
    kept = steps[: int(np.argmin(losses)) + 1 + _PATIENCE // 2]
    columns, right, heights = map(np.array, zip(*(step.tree for step in kept), strict=True))
    forest = Forest(binning, columns, np.packbits(right, axis=2), heights.astype(np.float32))
    return _Boosted(forest, losses)


def _next_step(
    pool: _Followed, table: Binned, depth: int, total: int, rng: np.random.Generator
) -> _Step:
    """Grow a tree on a subsample of the pool, which was drawn from a ``total`` of so many rows."""
    count = math.ceil(_SAMPLED * len(pool.h))
    rows = np.sort(rng.choice(len(pool.h), count, replace=False, shuffle=False))
    y, weights = pool.responses.take(rows).working(pool.h[rows])
    residuals, weights = y - pool.h[rows], weights / weights.mean()
    leading, focus = _leading(residuals, weights), budget.tree_focus(total)
    tree, leaves = grow_tree(table.take(rows), leading, weights, depth, focus, rng)
    totals = np.bincount(leaves, weights, 2**depth) + PRIOR_ROWS
    means = [np.bincount(leaves, weights * own, 2**depth) / totals for own in residuals.T]
    return _Step(tree, budget.tree_rate(total) * np.transpose(means))


def _leading(residuals: Floats, weights: Floats) -> Floats:
    """Return the residuals along their first principal direction."""
    if residuals.shape[1] == 1:
        return residuals[:, 0]
    axes = np.linalg.eigh(residuals.T @ (weights[:, None] * residuals))[1]
    return np.asarray(residuals @ axes[:, -1])
