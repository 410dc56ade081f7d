"""The stages of the automatic model, each against a slow and plain version."""

from unittest import mock

import numpy as np
import pytest
from scipy import stats

import grsframework as grs
from grsframework._base import budget
from grsframework._base.warp import candidates, most_normal
from grsframework._conditional.laws.neighbours import Neighbours, nearest
from grsframework._conditional.stages import branches, cells, centres, training
from grsframework._conditional.stages.centres import fit_centres
from grsframework._conditional.stages.refinements import fit_gate, fit_shape
from grsframework._conditional.stages.rows import Rows
from grsframework._conditional.stages.spreads import fit_expert
from grsframework._conditional.stages.training import Training
from grsframework._tables.encoding import Column
from grsframework._tables.frames import Schema


def sample(n, **options):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, size=(n, 2))
    y = np.sin(2 * x[:, 0]) + 0.2 * rng.normal(size=n)
    rows = Rows(x, Schema((Column(),) * 2), np.ones(n), **options)
    return Training.of(rows, y, (-np.inf, np.inf), None, 0)


def test_folds_in_time_never_see_the_future():
    for train, held in sample(60, ordered=True).splits:
        assert train.max() < held.min()


def test_folds_keep_a_group_together():
    groups = np.arange(90) % 15
    for train, held in sample(90, groups=groups).splits:
        assert not set(groups[train]) & set(groups[held])


def test_neighbours_give_weighted_distances_and_misses():
    points, target = np.array([[0.0], [1.0], [9.0]]), np.array([5.0, 7.0, 100.0])
    near = Neighbours(np.array([0]), np.ones(1), points, target, count=2, least=0.0)
    gap, scatter = near(np.array([[-1.0]]), np.array([4.0]))
    np.testing.assert_allclose(np.exp(gap), (1 + 2 / 4) / (1 + 1 / 4))
    np.testing.assert_allclose(np.exp(scatter), (1 + 3 / 2) / (1 + 1 / 2))


def test_copies_are_merged_but_chance_ties_are_not():
    """Repeated rows become weights; equal counts at equal covariates stay separate rows."""
    data, rng = sample(40), np.random.default_rng(0)
    rows = np.append(np.arange(40), [3, 3, 7])
    kept, weights = training.merge_copies(data.rows.x[rows], data.y[rows], np.ones(43))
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
    assert fit_shape(data, data.rows, rng.random(500)) is None
    levels = rng.beta(np.where(data.rows.x[:, 0] > 0, 3, 1), 1)
    shape = fit_shape(data, data.rows, levels)(np.array([[-1.5, 0], [1.5, 0]]), np.ones((2, 1)))
    np.testing.assert_allclose(shape.cdf(np.array([[0.5]])), [[0.5, 0.125]], atol=0.1)


def test_the_gate_follows_the_better_member():
    """Each member gets most of the weight where it explains the rows."""
    data, even = sample(300), np.array([0.5, 0.5])
    densities = np.where(data.rows.x[:, :1] > 0, [1.0, 0.1], [0.1, 1.0])
    gate = fit_gate(data, data.rows, densities, even)[0]
    assert np.all(np.diag(gate(np.array([[1.0, 0], [-1.0, 0]]), even)) > 0.85)


@pytest.mark.parametrize(("rows", "columns"), [(10, 30), (37, 30), (700, 30), (700, 2)])
def test_the_nearest_rows_are_those_of_a_full_sort(rows, columns):
    known, new = np.split(np.random.default_rng(0).normal(size=(rows + 9, columns)), [rows])
    expected = np.argsort(np.sum((new[:, None] - known) ** 2, axis=2), axis=1)[:, :17]
    found = nearest(known, new, min(rows, 17))
    np.testing.assert_array_equal(found, expected)


def test_the_spread_does_not_take_numbers_for_labels():
    x = np.random.default_rng(0).normal(size=(60, 2))
    model = grs.fit_conditional_density(x[:, 0], x[:, 1], kernel=grs.Gaussian())
    assert "Categorical" not in repr(model._law.experts[0].spread.estimates[0].kernel)


@pytest.mark.slow
def test_two_branches_get_a_regression_each():
    """Narrow branches are far below the bins' resolution, so only regressions can follow them."""
    rng = np.random.default_rng(0)
    x, upper = rng.uniform(0, 2, size=(900, 2)), rng.random(900) < 0.4
    high, low = 1 + x[:, 0] + x[:, 1] ** 2, -np.sin(2 * x[:, 0]) - x[:, 1]
    y = np.where(upper, high, low) + 0.03 * rng.normal(size=900)
    truth = 0.4 * stats.norm.pdf(y, high, 0.03) + 0.6 * stats.norm.pdf(y, low, 0.03)
    model = grs.fit_conditional_density(x[:300], y[:300])
    assert "upper branch" in model.summary()
    assert np.mean(np.log(truth[300:]) - model.given(x[300:]).logpdf(y[300:])) < 0.5


@pytest.mark.slow
def test_one_mode_gets_no_branches():
    data = sample(300)
    first = [fit_expert(data, warp, centre) for warp, centre in fit_centres(data)]
    with mock.patch.object(branches, "_avoid_zero", return_value=True):
        assert branches.fit_branches(data, first) == []


def test_skewed_errors_are_not_taken_for_two_modes():
    rng = np.random.default_rng(0)
    assert not branches._avoid_zero(rng.exponential(size=2000) - 1)
    assert branches._avoid_zero(rng.choice([-1, 1], 2000) + 0.3 * rng.normal(size=2000))


def test_each_cell_adds_a_ridge_regression_of_the_residuals(monkeypatch):
    data, kernel, lam = sample(300), grs.Gaussian(0.3), 1e-3
    x, y, new = data.rows.x, data.y, np.random.default_rng(1).uniform(-2, 2, size=(200, 2))
    monkeypatch.setattr(cells, "_CELL_ROWS", 100)
    like = grs.GRSSolver(grs.Regression(), kernel, start="natural").fit(x, y, lam=lam)
    fine, ridge = grs.Gaussian(0.1), 0.5
    residuals = cells.Residuals.of(data, y, like, np.arange(300))
    local = cells.fit_local(residuals, cells.Detail(fine, ridge), 0)
    assert len(local.parts) == 3
    expected, residuals = np.array(like(new)), y - like(x)
    for cell in range(3):
        own, asked = local.cells(x) == cell, local.cells(new) == cell
        gram = fine(x[own], x[own]) + ridge * np.eye(own.sum())
        expected[asked] += fine(new[asked], x[own]) @ np.linalg.solve(gram, residuals[own])
    np.testing.assert_allclose(local(new)[:, 0], expected, atol=1e-8)


@pytest.mark.parametrize("ordered", [False, True])
def test_a_kernel_that_is_tried_on_some_rows_is_solved_on_all(monkeypatch, ordered):
    monkeypatch.setattr(centres, "smooth_rows", lambda _: 60)
    monkeypatch.setattr(budget, "later_rows", lambda _: 40)
    data = sample(300, ordered=ordered)
    x, y = data.rows.x, data.y
    member = centres._smooth_member("", data.rows.solver(grs.Gaussian(), 0), data, y)
    assert np.std(member.held_out[:, 0] - y[data.checked]) < 0.5 * y.std()
    tried, (final,) = member.by_split[-1], member.fit().estimates
    assert len(tried._terms[0].points) < 100
    gram = final.kernel(x, x)
    ridge = gram + 300 * final.lam * np.eye(300)
    expected = y.mean() + gram @ np.linalg.solve(ridge, y - y.mean())
    np.testing.assert_allclose(final(x), expected, atol=1e-6)
    # Five times the rows have the same prior, and so about a fifth of the λ.
    assert 3 < tried.lam / final.lam < 8


@pytest.fixture
def low_rank(monkeypatch):
    """Make a few hundred rows as hard for the budget as many thousands are."""
    monkeypatch.setattr(budget, "EXACT_ROWS", 300)
    monkeypatch.setattr(budget, "FACTORED_ROWS", 300)
    monkeypatch.setattr(budget, "centres", lambda _: 15)
    monkeypatch.setattr(cells, "_CELL_ROWS", 80)
    monkeypatch.setattr(cells, "_NEIGHBOURS", 20)


@pytest.mark.slow
@pytest.mark.usefixtures("low_rank")
def test_local_cells_restore_the_detail_that_a_low_rank_leaves_out(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, size=(700, 2))
    mean = np.sin(3 * x[:, 0]) * np.cos(3 * x[:, 1])
    y = mean[:500] + 0.05 * rng.normal(size=500)

    def error():
        model = grs.fit_conditional_density(x[:500], y)
        return np.abs(model.given(x[500:]).median() - mean[500:]).mean()

    with_cells = error()
    monkeypatch.setattr(cells, "_EXPLAINED", 1.0)
    assert with_cells < 0.7 * error()
