"""The likelihood loop against a direct minimisation in a finite feature space."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special

import grsframework as grs
from grsframework._tuning import task

from . import algebra, truths

quick = settings(max_examples=12, derandomize=True, deadline=None, database=None)
SEEDS, LAMS = st.integers(0, 1000), st.sampled_from([1e-3, 1e-2, 0.3])
KERNEL = algebra.Waves(2)
FILTERS = [grs.Tikhonov(), grs.Landweber(), grs.NuMethod(2), grs.SpectralCutoff(), grs.LineSearch()]


def counts(seed, rows=30, outputs=()):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, 2))
    return x, rng.poisson(np.exp(1 + np.sin(x[:, 0])), (*outputs, rows)).T


def minimiser(top, masses, bottom, offset, lam):
    """Return ``h`` at ``bottom``, by logistic regression of two sides that have equal mass."""
    above, below = KERNEL.features(top), KERNEL.features(bottom)

    def cost(w):
        loss = masses @ special.log_expit(offset + w @ above) / masses.sum()
        loss += special.log_expit(-offset - w @ below).mean()
        return -4 * loss + lam * w @ w

    return optimize.minimize(cost, np.zeros(len(above)), jac="3-point", tol=1e-10).x @ below


@quick
@given(SEEDS, LAMS, st.sampled_from([None, 20]))
def test_a_ratio_is_kernel_logistic_regression(seed, lam, rank):
    rng = np.random.default_rng(seed)
    top, bottom = rng.normal(0.5, size=(25, 2)), rng.normal(size=(35, 2))
    solver = grs.GRSSolver(grs.DensityRatio(), KERNEL, link="log", rank=rank)
    found = np.log(solver.fit(top, bottom, lam=lam)(bottom))
    assert_allclose(found, minimiser(top, np.ones(25), bottom, 0.0, lam), atol=1e-4)


@quick
@given(SEEDS, LAMS)
def test_a_regression_minimises_the_same_loss(seed, lam):
    x, y = counts(seed)
    estimate = grs.GRSSolver(grs.Regression(), KERNEL, link="log", start=2.0).fit(x, y, lam=lam)
    expected = minimiser(x, y, x, np.log(2 / y.mean()), lam)
    assert_allclose(np.log(estimate(x) / 2), expected, atol=1e-4)


@quick
@given(SEEDS, st.sampled_from(FILTERS[:3]))
def test_integer_weights_are_repeated_rows(seed, regulariser):
    (x, y), times = counts(seed), np.random.default_rng(seed).integers(4, size=30)
    solver = grs.GRSSolver(grs.Regression(), KERNEL, regulariser, link="log", start="natural")
    weighted = solver.fit(x, y, lam=0.01, sample_weight=1e9 * times)
    repeated = solver.fit(x.repeat(times, axis=0), y.repeat(times), lam=0.01)
    assert_allclose(weighted(x), repeated(x), rtol=1e-4)


def test_several_outputs_are_fitted_as_each_is_alone():
    x, y = counts(0, outputs=(2,))
    y, solver = y * [1, 50], grs.GRSSolver(grs.Regression(), KERNEL, link="log", start="natural")
    alone = [solver.fit(x, column, lam=0.01)(x) for column in y.T]
    assert_allclose(solver.fit(x, y, lam=0.01)(x).T, alone, rtol=1e-4)


def test_chunks_and_a_path_give_the_single_fit(monkeypatch):
    x, y = counts(0, 300)
    solver = grs.GRSSolver(grs.Regression(), KERNEL, link="log", rank=20, start=3.0)
    expected = solver.fit(x, y, lam=0.01)(x)
    assert_allclose(solver.path(x, y, lams=[1, 0.01])[1](x), expected, rtol=1e-4)
    monkeypatch.setattr(task, "PILOT_ROWS", 100)
    chunks = list(zip(np.split(x, 3), np.split(y, 3), strict=True))
    assert_allclose(solver.fit_chunks(chunks, lam=0.01)(x), expected, rtol=2e-3)


def test_derivatives_are_slopes():
    x, y = counts(0)
    solver = grs.GRSSolver(grs.Regression(), KERNEL, link="log", start=lambda z: 1 + z[:, 0] ** 2)
    estimate, step = solver.fit(x, y, lam=0.01), np.array([1e-5, 0])
    slopes = (estimate(x + step) - estimate(x - step)) / 2e-5
    assert_allclose(estimate.derivative(x, 0), slopes, atol=1e-5)


@pytest.mark.parametrize("regulariser", FILTERS, ids=repr)
def test_counts_are_learned_under_every_filter(regulariser):
    x, y = counts(0, 200)
    estimate = grs.GRSSolver(grs.Regression(), grs.Gaussian(), regulariser, link="log").fit(x, y)
    assert np.mean((np.log(estimate(x)) - 1 - np.sin(x[:, 0])) ** 2) < 0.05


def test_nodes_are_not_told_from_observations_by_sight():
    samples, z, truth = truths.conditional(np.random.default_rng(0), 100)
    estimate = grs.GRSSolver(grs.ConditionalDensity(nodes=20), link="log").fit(*samples)
    assert np.mean((estimate.predict(z) - truth) ** 2) < 0.3 * truth.var()


def test_what_cannot_be_positive_is_refused():
    x, y = counts(0)
    solver = grs.GRSSolver(grs.Regression(), KERNEL, link="log")
    with pytest.raises(ValueError, match="needs a positive function"):
        solver.fit(x, -y, lam=0.1)
    with pytest.raises(ValueError, match="use cross_fit"):
        solver.leave_one_out(x, y, lam=0.1)
    with pytest.raises(ValueError, match="takes derivatives"):
        grs.GRSSolver(grs.Score(), KERNEL, link="log").fit(x, lam=0.1)
