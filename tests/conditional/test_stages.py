"""The stages of the automatic model, each against a slow and plain version."""

import numpy as np
import pytest

import grsframework as grs
from grsframework._base.warp import candidates, most_normal
from grsframework._conditional.laws.bags import as_shape
from grsframework._conditional.laws.neighbours import Neighbours, nearest
from grsframework._conditional.stages import training
from grsframework._conditional.stages.refinements import fit_gate, fit_shape
from grsframework._conditional.stages.scales import held_out_neighbours
from grsframework._kernels.smooth import Smooth
from grsframework._tuning.plan import Plan, Sample

KERNEL = Smooth((grs.Matern(nu=1.5),), np.array([4.0]), np.array([[0.5, 1.0]]), np.zeros((1, 2, 0)))


def sample(n, plan=None):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, size=(n, 2))
    y = np.sin(2 * x[:, :1]) + 0.2 * rng.normal(size=(n, 1))
    return Sample.of(x, y, np.ones(n), plan or Plan.of(n), 0, np.arange(2))


def test_held_out_neighbours_never_see_the_future():
    """Changing later responses leaves the earlier rows' features alone."""
    data = sample(60, Plan.forward(np.arange(60)))
    first, centres = data.plan.splits[0].held, np.zeros(len(data.plan.checked))

    def features(y):
        neighbours = Neighbours((KERNEL,), data.x, y)
        return np.array(held_out_neighbours(neighbours, (KERNEL,) * 4, data, centres))

    y = data.target[:, 0]
    before, after = features(y), features(y + 5 * (np.arange(60) >= first[0]))
    np.testing.assert_array_equal(before[:, : len(first)], after[:, : len(first)])
    assert not np.allclose(before, after)


def test_neighbours_give_the_gaussian_process_deviation():
    """With no more rows than neighbours, the first feature is the exact predictive deviation."""
    data, new = sample(12), np.array([[0.1, 0.2], [40.0, 0.0]])
    cross = KERNEL(data.x, new)
    explained = cross.T @ np.linalg.solve(KERNEL(data.x, data.x) + np.eye(12), cross)
    found = Neighbours((KERNEL,), data.x, data.target[:, 0])(new, np.zeros(2)).deviation
    np.testing.assert_allclose(np.exp(2 * found), 5 - np.diag(explained), rtol=1e-6)


def test_copies_are_merged_but_chance_ties_are_not():
    """Repeated rows become weights; equal counts at equal covariates stay separate rows."""
    data, rng = sample(40), np.random.default_rng(0)
    rows = np.append(np.arange(40), [3, 3, 7])
    kept, weights = training.merge_copies(data.x[rows], data.target[rows, 0], np.ones(43))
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
    assert fit_shape(data, data.x, rng.random(500)) is None
    levels = rng.beta(np.where(data.x[:, 0] > 0, 3, 1), 1)
    shape = as_shape(fit_shape(data, data.x, levels)(np.array([[-1.5, 0], [1.5, 0]])))
    np.testing.assert_allclose(shape.cdf(np.array([[0.5]])), [[0.5, 0.125]], atol=0.1)


def test_the_gate_follows_the_better_member():
    """Each member gets most of the weight where it explains the rows."""
    data, even = sample(300), np.array([0.5, 0.5])
    densities = np.where(data.x[:, :1] > 0, [1.0, 0.1], [0.1, 1.0])
    gate = fit_gate(data, data.x, densities, even)[0]
    assert np.all(np.diag(gate(np.array([[1.0, 0], [-1.0, 0]]), even)) > 0.85)


@pytest.mark.parametrize(("rows", "columns"), [(10, 30), (37, 30), (700, 30), (700, 2)])
def test_the_nearest_rows_are_those_of_a_full_sort(rows, columns):
    known, new = np.split(np.random.default_rng(0).normal(size=(rows + 9, columns)), [rows])
    expected = np.argsort(np.sum((new[:, None] - known) ** 2, axis=2), axis=1)[:, :17]
    found = nearest(Smooth.vague(columns, grs.Gaussian()), known, new, 17)
    np.testing.assert_array_equal(found, expected)
