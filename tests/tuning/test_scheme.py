"""In an automatic fit it is the scheme that learns, and the estimate says what was chosen."""

import re
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from core import algebra
from core.plugins import Dead, Relative
from numpy.testing import assert_allclose
from scipy import stats

import grsframework as grs
from grsframework._tuning.mixtures import fit_mixture
from grsframework.estimators import GRSRegressor

DEAD = Dead()
SMOOTH = grs.Standardised(grs.Linear() + grs.Gaussian() + grs.Matern(nu=0.5))
WARPED = grs.Warped(grs.Gaussian() + grs.Matern(nu=1.5))
AUTOMATIC = SMOOTH + WARPED + grs.Categorical() + grs.Trees()


def table(rows, seed=0):
    rng = np.random.default_rng(seed)
    level, size = rng.integers(8, size=rows), rng.normal(size=rows)
    x = pd.DataFrame({"town": [f"t{i}" for i in level], "size": size})
    return x, np.exp(np.cos(level) / 2 + np.tanh(size) + 0.1 * rng.normal(size=rows))


def line(estimate, name):
    return re.search(rf"^{name} +(.*)$", estimate.summary(), re.MULTILINE)[1]


@pytest.mark.parametrize("link", ["identity", "log"])
def test_a_regression_learns_nothing_under_a_filter_that_passes_nothing(link):
    x, y = table(150)
    solver = grs.GRSSolver(grs.Regression(), regulariser=DEAD, link=link)
    assert_allclose(solver.fit(x, y)(x), y.mean())
    assert_allclose(solver.cross_fit(x, y, folds=2)(x), y.mean())


def test_a_ratio_learns_nothing_under_a_filter_that_passes_nothing():
    top, bottom = np.random.default_rng(0).normal(size=(2, 100, 2))
    estimate = grs.GRSSolver(grs.DensityRatio(), regulariser=DEAD).fit(top + 1, bottom)
    assert_allclose(estimate(bottom), 1)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["regression", "ratio", "density", "score"])
def test_the_automatic_kernel_is_an_expression_that_anyone_may_give(case):
    x, y = table(80)
    problem, kernel, link, samples = {
        "regression": (grs.Regression(), AUTOMATIC, "auto", (x, y)),
        "ratio": (grs.DensityRatio(), SMOOTH + grs.Trees(), "log", (y[:40] + 1, y[40:])),
        "density": (grs.Density(), grs.Standardised(grs.Gaussian()), "auto", (y,)),
        "score": (grs.Score(), grs.Standardised(grs.Gaussian()), "auto", (y,)),
    }[case]
    automatic = grs.GRSSolver(problem).fit(*samples)
    stated = grs.GRSSolver(problem, kernel, link=link).fit(*samples)
    assert_allclose(stated(samples[0]), automatic(samples[0]))
    printed = eval(repr(automatic.kernel), vars(grs).copy())
    assert printed.needs_bandwidth


@pytest.mark.parametrize(
    "log_ratio",
    [
        lambda z: np.cos(2 * z[:, 1]) * np.tanh(2 * z[:, 3]),
        lambda z: 2.2 * np.exp(-np.sum((z[:, :2] + 0.4) ** 2, axis=1)),
    ],
    ids=["waves", "bump"],
)
def test_a_curved_ratio_is_learned(log_ratio):
    rng = np.random.default_rng(0)
    pool, bottom, new = (rng.normal(size=(rows, 4)) for rows in (50_000, 700, 2000))
    tilts = np.exp(log_ratio(pool))
    top = rng.choice(pool, 700, p=tilts / tilts.sum())
    truth = np.exp(log_ratio(new)) / tilts.mean()
    estimate = grs.GRSSolver(grs.DensityRatio()).fit(top, bottom)
    assert estimate.link == "log"
    assert np.abs(estimate(new) - truth).mean() < 0.55 * np.abs(1 - truth).mean()


@pytest.mark.parametrize("regulariser", [grs.NuMethod(1), grs.Landweber(), grs.LineSearch()])
def test_trees_are_a_kernel_under_any_filter(regulariser):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(800, 3))
    truth = 3.0 * (x[:, 0] < 0.5) * (x[:, 2] > 0)
    solver = grs.GRSSolver(grs.Regression(), grs.Trees(), regulariser)
    estimate = solver.fit(x[:400], rng.normal(truth[:400], 0.3))
    assert np.mean((estimate(x[400:]) - truth[400:]) ** 2) < 0.05 * truth.var()


@pytest.mark.parametrize("seed", range(2))
def test_rates_weighted_by_exposure_are_not_memorised(seed):
    rng = np.random.default_rng(seed)
    x, exposure = rng.normal(size=(450, 2)), np.minimum(rng.uniform(0.01, 2, 450), 1)
    rate = 0.4 * np.exp(0.5 * x[:, 1])
    model = GRSRegressor().fit(x, rng.poisson(rate * exposure) / exposure, sample_weight=exposure)
    assert np.mean((model.predict(x) - rate) ** 2) < 0.6 * rate.var()


def rippled(rng, rows):
    """Draw from the density ``φ(x) (1 + 0.8 sin 12x)``, with more modes than a mixture affords."""
    x = rng.normal(size=3 * rows)
    return x[2 * rng.random(len(x)) < 1 + 0.8 * np.sin(12 * x)][:rows]


def ripples(z):
    return stats.norm.pdf(z) * (1 + 0.8 * np.sin(12 * z))


RIPPLED = {
    "density": grs.Density(),
    "score": grs.Score(),
    "relative": Relative(),
    "slope": algebra.AverageDerivative(),
}


@cache
def error_on_ripples(case, regulariser):
    rng = np.random.default_rng(0)
    x, z = rippled(rng, 600), rippled(rng, 1000)
    estimate = grs.GRSSolver(RIPPLED[case], regulariser=regulariser).fit(x)
    found, density = estimate(z).ravel(), ripples(z)
    score = np.log(ripples(z + 1e-6) / density) / 1e-6
    if case == "relative":
        found *= estimate.problem.reference.pdf(z)
    return np.mean((found - {"score": score, "slope": -score}.get(case, density)) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "regulariser"),
    [
        *product(RIPPLED, [grs.Tikhonov()]),
        *product(["density", "score"], [grs.Landweber(), grs.SpectralCutoff()]),
    ],
    ids=str,
)
def test_the_kernel_finds_what_the_mixture_misses(case, regulariser):
    assert error_on_ripples(case, regulariser) < 0.7 * error_on_ripples(case, DEAD)


def test_a_plug_ins_reference_is_refitted_without_each_fold():
    seen = []

    class Watched(Relative):
        def with_reference(self, fit, x):
            taken = super().with_reference(fit, x)
            seen.append((x.ravel(), taken.reference))
            return taken

    x = np.random.default_rng(0).normal(size=100)
    estimate = grs.GRSSolver(Watched()).fit(x)
    assert [len(rows) for rows, _ in seen] == [100, 80, 80, 80, 80, 80]
    for rows, reference in seen:
        assert reference.ppf(0.5) == pytest.approx(rows.mean(), abs=0.01)
    assert "mixture" in line(estimate, "Start")


def test_a_refitted_mixture_forgets_the_rows_that_are_left_out():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(600, 4))
    x[:, 0] += rng.choice([-4, 0, 4], 600)
    other = x * [1, 1, 0.5, 1] + [0.5, 0, 0, 1]
    rest = np.ones(600), np.arange(600)
    refitted = fit_mixture(x, *rest, 0).refitted(other, *rest).density
    afresh = fit_mixture(other, *rest, 0).density
    assert abs(np.log(refitted.pdf(other) / afresh.pdf(other)).mean()) < 0.02


def test_the_summary_has_the_degrees_of_freedom_and_the_held_out_loss():
    x, y = np.random.default_rng(0).normal(size=(2, 50, 1))
    kernel = grs.Gaussian(0.5)
    estimate = grs.GRSSolver(grs.Regression(), kernel).select(x, y, lams=[0.01])
    hat = np.linalg.solve(kernel(x, x) + 0.5 * np.eye(50), kernel(x, x))
    assert line(estimate, "Freedom") == f"{np.trace(hat):.1f} effective degrees"
    loss = np.mean(((y - hat @ y).ravel() / (1 - hat.diagonal())) ** 2) - np.mean(y**2)
    assert line(estimate, "Loss").startswith(f"held-out {loss:.4g}")
    assert line(estimate, "Filter").startswith("Tikhonov() at λ = 0.01")


def test_the_summary_names_a_fitted_start_and_its_share():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 2)) + rng.choice([-3, 3], (200, 1))
    told = line(grs.GRSSolver(grs.Score(), regulariser=DEAD).fit(x), "Start")
    assert re.fullmatch(r"a fitted start.*mixture of 2 normals; it supplies 100.0%.*", told)


def test_a_kernel_on_vertices_is_asked_about_vertices_only():
    ring = np.cos(2 * np.pi * np.subtract.outer(np.arange(30), np.arange(30)) / 30)

    class Ring(grs.Kernel):
        bound = 1.0

        def __call__(self, a, b):
            assert np.isin(a, np.arange(30)).all()
            assert np.isin(b, np.arange(30)).all()
            return ring[np.ix_(a[:, 0].astype(int), b[:, 0].astype(int))]

    vertices = np.arange(30.0)
    kernel = Ring() + grs.Categorical().on(0)
    estimate = grs.GRSSolver(grs.Regression(), kernel).fit(
        np.tile(vertices, 2), np.tile(ring[3], 2)
    )
    assert_allclose(estimate(vertices), ring[3], atol=0.05)
