"""The stages of the automatic model, each against a slow and plain version."""

import numpy as np
import pytest

import grsframework as grs
from grsframework._base.warp import candidates, most_normal
from grsframework._conditional.stages import training
from grsframework._conditional.stages.neighbours import Neighbours
from grsframework._conditional.stages.refinements import as_shape, fit_gate, fit_shape
from grsframework._conditional.stages.smoother import Committee, Setting, Smoother
from grsframework._conditional.stages.tuning import Prior

PRIOR = Prior((grs.Matern(nu=1.5),), np.array([[0.5, 1.0]]), np.array([4.0]))


def sample(n, ordered=False):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, size=(n, 2))
    y = 3 + np.sin(2 * x[:, 0]) + 0.2 * rng.normal(size=n)
    plan = training.plan(n, ordered, rng)
    return training.Training(x, y, y, np.ones(n), (-np.inf, np.inf), ordered, *plan)


def test_left_out_values_are_refits():
    """Neither the kernel part nor the mean of a left-out value has seen its row."""
    data, weights = sample(25), np.linspace(0.5, 1.5, 25)
    left_out = Smoother.fit(Setting(PRIOR, weights, 100), data.x, data.y[:, None])[1]
    for row in range(25):
        x, y, w = (np.delete(a, row, axis=0) for a in (data.x, data.y, weights))
        mean = np.average(y, weights=w)
        alpha = np.linalg.solve(PRIOR.kernel(x, x) + np.diag(1 / w), y - mean)
        assert left_out[row] == pytest.approx(mean + PRIOR.kernel(data.x[[row]], x) @ alpha)


def test_cells_nearly_give_the_exact_fit():
    """Overlapping cells differ from one exact fit by a small fraction of the noise."""
    data, new = sample(800), np.random.default_rng(1).uniform(-2, 2, size=(200, 2))
    (exact, exact_out), (cells, cells_out) = (
        Smoother.fit(Setting(PRIOR, data.weights, size), data.x, data.y[:, None])
        for size in (800, 250)
    )
    assert len(cells.estimates) > 4
    assert np.std(cells(new) - exact(new)) < 0.02
    assert np.std(cells_out - exact_out) < 0.02


def test_a_cell_of_identical_rows_stays_within_its_size():
    """Rows that no cut can separate are subsampled, and all still get a value."""
    y = np.random.default_rng(0).normal(size=(300, 1))
    smoother, left_out = Smoother.fit(Setting(PRIOR, np.ones(300), 100), np.zeros((300, 2)), y)
    assert len(smoother.estimates) == 1
    assert np.abs(left_out).max() < 0.4


def test_ordered_validation_never_sees_the_future():
    """Changing later responses leaves the earlier held-out predictions and features alone."""
    data = sample(60, ordered=True)
    first = data.splits[0][1]

    def held_out(y):
        setting = Setting(PRIOR, data.weights, 100)
        values = Committee.fit(data, y[:, None], lambda _: setting)[1]
        return np.column_stack([values, *Neighbours(PRIOR, data.x, y).held_out(data, values[:, 0])])

    before, after = held_out(data.y), held_out(data.y + 5 * (np.arange(60) >= first[0]))
    np.testing.assert_array_equal(before[: len(first)], after[: len(first)])
    assert not np.allclose(before[len(first) :], after[len(first) :])


def test_neighbours_give_the_gaussian_process_deviation():
    """With no more rows than neighbours, the first feature is the exact predictive deviation."""
    data, new = sample(12), np.array([[0.1, 0.2], [40.0, 0.0]])
    cross = PRIOR.kernel(data.x, new)
    explained = cross.T @ np.linalg.solve(PRIOR.kernel(data.x, data.x) + np.eye(12), cross)
    found = Neighbours(PRIOR, data.x, data.y)(new, np.zeros(2)).deviation
    np.testing.assert_allclose(np.exp(2 * found), 5 - np.diag(explained), rtol=1e-6)


def test_copies_are_merged_but_chance_ties_are_not():
    """Repeated rows become weights; equal counts at equal covariates stay separate rows."""
    data, rng = sample(40), np.random.default_rng(0)
    rows = np.append(np.arange(40), [3, 3, 7])
    kept, weights = training.merge_copies(data.x[rows], data.y[rows], np.ones(43))
    np.testing.assert_array_equal(weights[np.argsort(kept)], np.bincount(rows))
    x, counts = rng.integers(30, size=(600, 1)), rng.poisson(0.2, size=600)
    assert len(training.merge_copies(x, counts, np.ones(600))[0]) == 600


def test_warps_invert_and_remove_skew():
    """Each warp has the stated slope and inverse, and a log-normal sample gets a logarithm."""
    values, at = np.exp(np.random.default_rng(0).normal(size=500)), np.linspace(-5, 60, 27)
    warps = candidates(values, strongest=0.01)
    for warp in warps:
        np.testing.assert_allclose(warp.inverse(warp(at)), at, atol=1e-8)
        np.testing.assert_allclose((warp(at + 1e-7) - warp(at)) / 1e-7, warp.slope(at), rtol=1e-3)
    best = most_normal(warps, values, np.ones((500, len(warps))), np.ones(500), 0.0)
    assert np.corrcoef(best(values), np.log(values))[0, 1] > 0.995


def test_the_shape_is_corrected_only_where_it_is_wrong():
    """Uniform levels get no correction, and levels that tilt with x get that tilt."""
    data, rng = sample(500), np.random.default_rng(1)
    assert fit_shape(data, data.x, rng.random(500), rng) is None
    levels = rng.beta(np.where(data.x[:, 0] > 0, 3, 1), 1)
    shape = as_shape(fit_shape(data, data.x, levels, rng)(np.array([[-1.5, 0], [1.5, 0]])))
    np.testing.assert_allclose(shape.cdf(np.array([[0.5]])), [[0.5, 0.125]], atol=0.1)


def test_the_gate_follows_the_better_member():
    """Each member gets most of the weight where it explains the rows."""
    data, even = sample(300), np.array([0.5, 0.5])
    densities = np.where(data.x[:, :1] > 0, [1.0, 0.1], [0.1, 1.0])
    gate = fit_gate(data, data.x, densities, even, np.random.default_rng(0))[0]
    assert np.all(np.diag(gate(np.array([[1.0, 0], [-1.0, 0]]), even)) > 0.85)
