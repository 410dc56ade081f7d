"""The automatic choice of kernel and λ."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import grsframework as grs

from . import algebra, truths

pytestmark = pytest.mark.filterwarnings("ignore:.*lie outside the reference")  # T is zero there.

FILTERS = [
    grs.IteratedTikhonov(2),
    grs.SpectralCutoff(),
    grs.Landweber(),
    grs.NuMethod(2),
    grs.LineSearch(),
    algebra.Showalter(),
]


@pytest.mark.slow
@pytest.mark.parametrize("name", truths.BUILT_IN)
def test_error_falls_as_the_sample_grows(name):
    small = np.mean([truths.error(*truths.BUILT_IN[name], 60, seed) for seed in range(2)])
    large = truths.error(*truths.BUILT_IN[name], 900)
    assert large < min(0.6 * small, 0.15)


@pytest.mark.slow
@pytest.mark.parametrize("name", truths.OUTSIDE)
def test_a_two_method_problem_is_tuned_well(name):
    errors = [truths.error(*truths.OUTSIDE[name], 600, seed) for seed in range(6)]
    assert np.mean(errors) < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("regulariser", FILTERS, ids=lambda r: type(r).__name__)
@pytest.mark.parametrize("name", ["regression", "density", "ratio", "score", "conditional"])
def test_every_problem_is_tuned_with_every_filter(name, regulariser):
    solver, simulate = truths.BUILT_IN[name]
    assert truths.error(attrs.evolve(solver, regulariser=regulariser), simulate, 400) < 0.2


def test_poor_overlap_does_not_give_a_wild_fit():
    """Where an arm has no data, D̂ falls without limit; the plain minimiser follows it."""
    rng = np.random.default_rng(1)
    w = rng.normal(size=600)
    x = np.column_stack([rng.random(600) < 1 / (1 + np.exp(-4 * w)), w])
    solver = grs.GRSSolver(algebra.TreatmentWeights(), grs.Gaussian(0.3))
    flipped = np.column_stack([1 - x[:, 0], w])
    plain, cautious = solver.select(x, caution=0), solver.fit(x)
    assert np.abs(plain(flipped)).max() > 4 * np.abs(cautious(flipped)).max()


@pytest.mark.parametrize("rank", [None, 20])
@pytest.mark.parametrize("case", ["outputs", "ratio", "density", "curl-free", "kronecker"])
def test_validation_sample_gives_the_plain_minimiser(case, rank):
    problem, kernel, samples = algebra.cases()[case]
    held_out, lams = algebra.cases(seed=1)[case][2], [0.3, 0.01]
    kernels = [kernel, 30 * kernel if case == "curl-free" else grs.Gaussian(1.0)]
    solver = grs.GRSSolver(problem, rank=rank, start=0.1)
    chosen = solver.select(*samples, kernels=kernels, lams=lams, validation=held_out, caution=0)
    fits = [attrs.evolve(solver, kernel=k).fit(*samples, lam=x) for k in kernels for x in lams]
    losses = [fit.loss(*held_out) for fit in fits]
    assert_allclose(np.ravel([t.losses for t in chosen.selection.trials]), losses, rtol=1e-7)
    assert chosen.loss(*held_out) == pytest.approx(min(losses))


@pytest.mark.parametrize("rank", [None, 20])
@pytest.mark.parametrize("case", ["outputs", "density", "curl-free", "kronecker", "paired"])
def test_as_many_folds_as_rows_are_single_refits(case, rank):
    """Folds by subtracting moments, and by refitting, both equal brute force."""
    problem, kernel, samples = algebra.cases(n=9)[case]
    solver = grs.GRSSolver(problem, kernel, grs.NuMethod(1), rank=rank, start=0.1)
    chosen = solver.select(*samples, lams=[0.05], validation=9, caution=0)
    losses = [
        solver.fit(*(np.delete(s, i, 0) for s in samples), lam=0.05).loss(
            *(s[[i]] for s in samples)
        )
        for i in range(9)
    ]
    assert_allclose(chosen.selection.best.losses, np.mean(losses), rtol=1e-7)


def test_the_result_shows_what_was_tried():
    samples = truths.ratio(np.random.default_rng(0), 200)[0]
    estimate = grs.GRSSolver(grs.DensityRatio()).fit(*samples)
    selection, best = estimate.selection, estimate.selection.best
    assert (best.kernel, best.lams[best.index]) == (estimate.kernel, estimate.lam)
    assert len(str(selection).splitlines()) == len(selection.trials) + 1
    assert len(best.losses) == len(best.lams) > 3
    again = grs.GRSSolver(grs.DensityRatio(), estimate.kernel, start="natural")
    assert_allclose(again.fit(*samples, lam=estimate.lam)(samples[0]), estimate(samples[0]))


def test_the_edge_of_a_given_grid_warns():
    x, y = truths.regression(np.random.default_rng(0), 100)[0]
    solver = grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0))
    with pytest.warns(UserWarning, match="lam, 1, is on the edge"):
        solver.select(x, y, lams=[100, 10, 1])
    with pytest.warns(UserWarning, match="kernel.*on the edge"):
        solver.select(x, y, kernels=[grs.Gaussian(h) for h in (0.01, 0.1, 1)])


@pytest.mark.parametrize("problem", [grs.Regression(), grs.ConditionalDensity()])
def test_idle_columns_are_switched_off(problem):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 4))
    estimate = grs.GRSSolver(problem).fit(x, rng.normal(np.sin(2 * x[:, 0]), 0.3))
    widths = estimate.kernel.bandwidth
    assert estimate.norm() > 0
    assert min(widths[1:4]) > 5 * widths[0]


def test_fine_detail_on_a_trend_is_found():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(size=(2, 400))
    estimate = grs.GRSSolver(grs.Regression()).fit(x, rng.normal(5 * x + np.sin(150 * x), 0.3))
    assert np.mean((estimate(z) - 5 * z - np.sin(150 * z)) ** 2) < 0.1


def test_numerator_may_be_part_of_the_denominator():
    """A held-out row's twin in the other sample's training rows would punish every fit."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(600, 2))
    chance = 1 / (1 + np.exp(-x[:, 0]))
    estimate = grs.GRSSolver(grs.DensityRatio()).fit(x[rng.random(600) < chance], x)
    assert np.mean((estimate(x) - 2 * chance) ** 2) < 0.15 * np.var(2 * chance)


def test_copies_of_rows_do_not_reward_overfitting():
    rng = np.random.default_rng(0)
    (x, y), (_, z, truth) = truths.regression(rng, 150)[0], truths.regression(rng, 500)
    once = grs.GRSSolver(grs.Regression()).fit(x, y)
    thrice = grs.GRSSolver(grs.Regression()).fit(np.tile(x, (3, 1)), np.tile(y, 3))
    assert np.mean((thrice(z) - truth) ** 2) < 1.5 * np.mean((once(z) - truth) ** 2)
    assert np.mean((thrice(z) - truth) ** 2) < 0.1 * truth.var()


@pytest.mark.parametrize("design", ["nodes", "iid"])
def test_a_reference_may_have_dependent_columns(design):
    reference = stats.multivariate_normal([0, 0], [[1, -0.4], [-0.4, 1]])
    rng, side = np.random.default_rng(0), np.linspace(-6, 6, 121)
    (x, y), (_, z, truth) = truths.two_responses(rng, 600)[0], truths.two_responses(rng, 500)
    problem = grs.ConditionalDensity(reference, design=design, nodes=900)
    estimate = grs.GRSSolver(problem, grs.Gaussian(0.8)).fit(x, y, lam=1e-3)
    assert np.mean((estimate(z) - truth) ** 2) < 0.1 * np.mean(truth**2)
    plane = [[0.2, u, v] for u in side for v in side]
    assert estimate.predict(plane).sum() * 0.1**2 == pytest.approx(1, abs=0.01)


def test_nodes_do_not_hide_a_wild_density():
    """In four columns there is room between the nodes for a fit of any size."""
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 300, 4))
    estimate = grs.GRSSolver(grs.Density(grs.Uniform(-3.5, 3.5), nodes=800)).fit(x)
    truth = stats.norm.pdf(z).prod(axis=1)
    assert np.mean((estimate(z) - truth) ** 2) < 0.5 * np.mean(truth**2)


@pytest.mark.parametrize("reference", [None, grs.Uniform(-1, 2), stats.norm(0, 1.5), stats.t(5)])
def test_predictions_are_densities(reference):
    x, y = truths.conditional(np.random.default_rng(0), 100)[0]
    u = np.concatenate(
        [np.linspace(-60, -6, 200), np.linspace(-6, 6, 12_001), np.linspace(6, 60, 200)]
    )
    marginal = grs.GRSSolver(grs.Density(reference), grs.Gaussian(0.5)).fit(y, lam=1e-3)
    solver = grs.GRSSolver(grs.ConditionalDensity(reference), grs.Gaussian(0.5))
    given = solver.fit(x, y, lam=1e-3)
    rows = [given.predict(np.column_stack([np.full_like(u, value), u])) for value in (0.3, 1e3)]
    for values in (marginal.predict(u), *rows):
        assert values.min() >= 0
        assert integrate.trapezoid(values, u) == pytest.approx(1, abs=2e-3)
