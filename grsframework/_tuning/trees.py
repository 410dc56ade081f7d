"""Learning a partition kernel: each tree is grown on what the earlier ones left unexplained.

The trees only say which rows are alike. Their own values are thrown away, and one GRS fit in the
space of all their nodes takes their place.
"""

from typing import Any, NamedTuple

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices, rounded
from grsframework._base.jobs import each
from grsframework._kernels.partition import Partition
from grsframework._regularisers import Tikhonov
from grsframework._routes.functions import Leaves
from grsframework._routes.sparse import Krylov
from grsframework._tuning.plan import Sample, Split

_RATE = 0.15  # The share of a tree's fit that is taken from what the next one is grown on.
# So that the trees differ from each other.
_ROW_SHARE, _COLUMN_SHARE, _LEAF_ROWS = 0.7, 0.4, 3
_MOST_ROWS = 20_000  # For one tree; more would only cost time.
_SORTED_ROWS = 3000  # Up to here the best cut is searched for; beyond, a random one does as well.
# The leaves of a tree and the number of trees, over the root of the rows; and their ranges.
_LEAVES, _TREES, _LEAF_RANGE, _TREE_RANGE = 0.6, 1.5, (4, 200), (20, 200)
_PATIENCE = 20  # Growth ends after so many trees that do not help the held-out rows.
_BEHIND = 1.25  # With this many times a rival's squared error, trees add next to nothing to it.
_MOST_OUTPUTS = 6  # Trees follow the leading principal components of a wider target.
_LANCZOS_STEPS = 40

PENALTIES = np.logspace(3, -2, 16)
"""The values of ``nλ`` that are tried: from a thousand rows' worth of shrinkage to next to none."""


class Grown(NamedTuple):
    """A kernel, with the leaves of every row of the sample."""

    kernel: Partition
    leaves: Indices


def grow(data: Sample, split: Split, seed: int) -> Grown:
    """Grow trees on the training rows of a split; its held rows only say when to stop."""
    from sklearn import config_context, tree

    (train, held), rng = split, np.random.RandomState(seed)
    ranks, values = _ranks(data.x, train)
    rest = _guide(data.target, train)
    size = min(int(np.ceil(_ROW_SHARE * len(train))), _MOST_ROWS)
    kind = tree.DecisionTreeRegressor if size <= _SORTED_ROWS else tree.ExtraTreeRegressor
    grower = kind(
        max_leaf_nodes=int(np.clip(_LEAVES * len(train) ** 0.5, *_LEAF_RANGE)),
        min_samples_leaf=max(_LEAF_ROWS, size // 2000),
        max_features=_COLUMN_SHARE if data.x.shape[1] > 3 else None,
        random_state=rng,
    )
    parts, leaves, errors, nodes = [], [], [], 0
    with config_context(skip_parameter_validation=True):
        for count in range(int(np.clip(_TREES * len(train) ** 0.5, *_TREE_RANGE))):
            rows = np.sort(train[rng.permutation(len(train))[:size]])
            grown = grower.fit(ranks[rows], rest[rows], data.weights[rows], check_input=False).tree_
            reached = grown.apply(ranks)
            rest = rest - _RATE * grown.value[reached, :, 0]
            leaves.append(reached.astype(np.int32) + nodes)
            nodes += grown.node_count
            parts.append(_as_partition(grown, values))
            errors.append(data.weights[held] @ np.sum(rest[held] ** 2, axis=1))
            if count - np.argmin(errors) >= _PATIENCE:
                break
    return Grown(Partition.joined(parts), np.column_stack(leaves))


def one_tree(
    x: Floats, target: Floats, weights: Floats, leaves: int, least: int, seed: int
) -> Partition:
    """Return the best tree of so many ``leaves``, each of which holds at ``least`` so many rows."""
    from sklearn import tree

    ranks, values = _ranks(x, np.arange(len(x)))
    grower = tree.DecisionTreeRegressor(
        max_leaf_nodes=leaves, min_samples_leaf=least, random_state=seed
    )
    return _as_partition(grower.fit(ranks, target, weights).tree_, values)


def _ranks(x: Floats, train: Indices) -> tuple[Any, list[Floats]]:
    """Number each row by how many of a column's cuts it exceeds; return also those cuts.

    The cuts follow the quantiles, so that a random one suits a skewed column too.
    """
    ranks, values = np.empty(x.shape, np.float32), []
    for j, column in enumerate(x.astype(np.float32).T):
        seen = np.unique(np.sort(column[train])[:: max(1, len(train) // 1024)]).astype(np.float64)
        values.append((seen[:-1] + seen[1:]) / 2)
        ranks[:, j] = np.searchsorted(values[-1], column)
    return ranks, values


def _guide(target: Floats, train: Indices) -> Floats:
    centred = target - target[train].mean(axis=0)
    if centred.shape[1] > _MOST_OUTPUTS:
        axes = np.linalg.eigh(centred[train].T @ centred[train])[1]
        centred = centred @ axes[:, -_MOST_OUTPUTS:]
    return rounded(centred / (centred[train].std() or 1))


def _as_partition(grown: Any, values: list[Floats]) -> Partition:
    nodes, leaf = np.arange(grown.node_count), grown.children_left < 0
    both = zip(grown.feature.tolist(), grown.threshold.tolist(), strict=True)
    cuts = np.array([values[j][int(rank)] if j >= 0 else 0.0 for j, rank in both])
    children = np.column_stack([grown.children_left, grown.children_right])
    children[leaf] = nodes[leaf, None]
    return Partition(np.zeros(1, np.intp), np.where(leaf, 0, grown.feature), cuts, children)


def path(grown: Grown, data: Sample, rows: Indices, penalties: Floats) -> tuple[Floats, Floats]:
    """Fit some rows for each ``nλ``: return the leaves' values, ``(nodes, k, L)``, and the mean."""
    kernel, weights = grown.kernel, data.weights[rows]
    mean = np.average(data.target[rows], axis=0, weights=weights)
    at_rows, paths = kernel.indicators(grown.leaves[rows]), kernel.paths / len(kernel.roots) ** 0.5
    back, up, measure = at_rows.T, paths.T, weights[:, None] / weights.sum()

    def apply(f: Floats) -> Floats:
        return np.asarray(up @ (back @ (measure * (at_rows @ (paths @ f)))))

    b = up @ (back @ (measure * (data.target[rows] - mean)))
    solved = Krylov.of(apply, b, _LANCZOS_STEPS).path(
        Tikhonov(), penalties / weights.sum(), kernel.bound
    )
    return (paths @ solved.reshape(len(b), -1)).reshape(solved.shape), mean


def cross_fit(data: Sample, rival: Floats | None = None) -> tuple[Leaves, Floats] | None:
    """Return the fit, and at each checked row the value of one whose trees never saw that row.

    Give up after one fold if that is far behind the held-out values of a ``rival``.
    """

    def one(fold: int) -> tuple[Grown, Floats, Floats, Floats]:
        split = data.plan.folds[fold]
        grown = grow(data, split, data.seed + fold)
        values, mean = path(grown, data, split.train, PENALTIES)
        held = grown.kernel.indicators(grown.leaves[split.held]) @ values.reshape(len(values), -1)
        return grown, values, mean, held.reshape(-1, *values.shape[1:]) + mean[:, None]

    folds, checked = data.plan.folds, data.plan.checked
    fits = [one(0)] if rival is not None else []
    if rival is not None:
        target = data.target[folds[0].held]
        theirs = np.mean((rival[np.searchsorted(checked, folds[0].held)] - target) ** 2)
        if np.mean((fits[0][3] - target[..., None]) ** 2, axis=(0, 1)).min() > _BEHIND * theirs:
            return None
    fits += each(one, range(len(fits), len(folds)), data.jobs, "trees")
    grown, values, means, held = zip(*fits, strict=True)
    held_out = np.concatenate(held)[np.argsort(np.concatenate([fold.held for fold in folds]))]
    errors = np.sum((held_out - data.target[checked, :, None]) ** 2, axis=1)
    best = int(np.argmin(data.weights[checked] @ errors))
    kernel = Partition.joined([part.kernel for part in grown])
    if len(folds[0].train) >= 0.9 * len(data.x) and len(folds) == 1:
        fitted, mean = values[0][:, :, best], means[0]
    else:
        firsts = np.cumsum([0] + [len(part.kernel.cuts) for part in grown], dtype=np.int32)
        leaves = np.hstack(
            [part.leaves + first for part, first in zip(grown, firsts, strict=False)]
        )
        fitted, mean = path(Grown(kernel, leaves), data, np.arange(len(data.x)), PENALTIES[[best]])
        fitted = fitted[:, :, 0]
    kernel = attrs.evolve(kernel, scale=float(1 / PENALTIES[best]))
    return Leaves(kernel, np.ascontiguousarray(fitted), mean), held_out[:, :, best]
