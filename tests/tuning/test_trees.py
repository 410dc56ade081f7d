"""Growing and walking trees, against a search of every split and a walk of one row at a time."""

from itertools import combinations

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import grsframework as grs
from grsframework._base import budget
from grsframework._kernels import partitions, trees
from grsframework._tuning import splitting, task

SIZE = 8


def gain(residuals, right):
    sides = [residuals[side] - residuals.mean() for side in (right, ~right)]
    if min(map(len, sides)) < splitting._LEAF_ROWS:
        return 0.0
    return sum(side.sum() ** 2 / (len(side) + splitting.PRIOR_ROWS) for side in sides)


def grown(bins, unordered, residuals, depth, focus=0.0):
    table = splitting.Binned.of(bins, np.array(unordered), SIZE)
    weights, rng = np.ones(len(bins)), np.random.default_rng(0)
    return splitting.grow_tree(table, residuals, weights, depth, focus, rng)


@pytest.mark.parametrize("seed", range(5))
def test_each_node_takes_the_best_of_all_thresholds(seed):
    rng = np.random.default_rng(seed)
    # The columns use different numbers of bins, and not the first ones.
    bins = np.column_stack([rng.choice(own, 90) for own in ([2, 5], range(SIZE), [1, 3, 4])])
    bins, residuals = bins.astype(np.uint8), rng.normal(size=90)
    tree, leaves = grown(bins, [False] * 3, residuals, depth=4)
    nodes = np.ones(90, int)
    for _ in range(4):
        right = tree.right[nodes, bins[np.arange(90), tree.columns[nodes]]]
        for node in np.unique(nodes):
            own = nodes == node
            cuts = [column > cut for column in bins[own].T for cut in range(SIZE)]
            best = max(gain(residuals[own], cut) for cut in cuts)
            assert gain(residuals[own], right[own]) == pytest.approx(best, abs=1e-4)
        nodes = 2 * nodes + right
    assert_array_equal(leaves, nodes - 16)


@pytest.mark.parametrize("high", list(combinations(range(5), 2)))
def test_any_set_of_levels_can_be_split_off(high):
    rng = np.random.default_rng(0)
    bins = rng.integers(5, size=(200, 3), dtype=np.uint8)
    is_high = np.isin(bins[:, 2], high)
    _, leaves = grown(bins, [True, False, True], is_high + 0.1 * rng.normal(size=200), depth=1)
    assert_array_equal(leaves, is_high)


@pytest.mark.parametrize(("focus", "step", "column"), [(0, 1.3, 1), (1, 1.3, 0), (1, 2.5, 1)])
def test_under_focus_a_new_column_must_gain_much_more(focus, step, column):
    """Below the root, column 0 has a step of 1 left, and column 1 has a larger one."""
    bins = np.array([(a, b) for a in range(4) for b in range(2)] * 50, np.uint8)
    residuals = np.array([0, 1, 10, 11])[bins[:, 0]] + step * bins[:, 1]
    tree, _ = grown(bins, [False, False], residuals, depth=2, focus=focus)
    assert_array_equal(tree.columns[1:], [0, column, column])


@pytest.mark.parametrize("lazy", [False, True])
def test_trees_find_steps_that_only_further_pools_can_show(monkeypatch, lazy):
    """The rows are sorted. Neither a pool nor the pilot has enough of them to place the steps."""
    rng = np.random.default_rng(0)
    x, new = np.sort(rng.uniform(size=(6000, 1)), axis=0), rng.uniform(size=(2000, 1))
    steps = rng.normal(size=12)
    y = steps[(12 * x[:, 0]).astype(int)] + 0.1 * rng.normal(size=len(x))
    solver = grs.GRSSolver(grs.Regression(), grs.Trees())
    of_pilot = solver.fit(x[::60], y[::60])
    old_trees = grs.GRSSolver(grs.Regression(), of_pilot.kernel).fit(x, y, lam=of_pilot.lam / 60)

    monkeypatch.setattr(task, "PILOT_ROWS", 100 if lazy else len(x))
    monkeypatch.setattr(budget, "pool_rows", lambda rows: min(rows, 1000))
    monkeypatch.setattr(budget, "pool_count", lambda rows: -(-rows // 1000))
    with dask.config.set(scheduler="synchronous"):
        found = solver.fit(da.from_array(x, 2000) if lazy else x, y)
    truth = steps[(12 * new[:, 0]).astype(int)]
    assert np.abs(found(new) - truth).mean() < 0.5 * np.abs(old_trees(new) - truth).mean()


def test_blocks_of_rows_and_of_trees_reach_the_same_leaves(monkeypatch):
    rng = np.random.default_rng(0)
    bins = rng.integers(SIZE, size=(45, 3), dtype=np.uint8)
    columns, right = rng.integers(3, size=(7, 8), dtype=np.int32), rng.random((7, 8, SIZE)) < 0.5
    monkeypatch.setattr(trees, "_CACHE_BYTES", 8 * 20)
    for (tree, row), leaf in np.ndenumerate(trees.descend(bins, columns, right)):
        node = 1
        while node < 8:
            node = 2 * node + int(right[tree, node, bins[row, columns[tree, node]]])
        assert leaf == node - 8


@pytest.mark.parametrize("count", [0, 3, 2 * partitions.BAND + 1])
def test_bands_of_indicators_multiply_as_the_dense_matrix_does(count):
    rng = np.random.default_rng(0)
    cells = (rng.integers(9, size=(6, count)) + 9 * np.arange(count)).astype(np.int32)
    dense = np.zeros((6, 9 * count))
    np.put_along_axis(dense, cells, 1, axis=1)
    banded, by_cell = partitions.Indicators.of(cells, 9 * count), rng.normal(size=(9 * count, 2))
    assert_allclose(banded.at_rows(by_cell), dense @ by_cell)
    assert_allclose(banded.take([4, 1]).at_cells(np.array([2.0, 3.0])), [2, 3] @ dense[[4, 1]])
