"""The marginal likelihood against scipy's multivariate normal, and its gradient against slopes."""

import numpy as np
import pytest
from core.plugins import Cauchy
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats

import grsframework as grs
from grsframework._protocols.columns import plain
from grsframework._tuning import evidence, hyperparameters
from grsframework._tuning.hyperparameters import Blocks, Evidence, Readings
from grsframework._tuning.open_parts.build import parameterise
from grsframework._tuning.open_parts.part import Table

RNG = np.random.default_rng(0)
ROWS = np.arange(24)
X = np.column_stack([RNG.normal(size=(24, 2)), ROWS % 4])
Y, WEIGHTS = RNG.normal(size=(24, 2)), RNG.uniform(0.5, 1.5, 24)
BLOCKS = {"one": Blocks([ROWS], ROWS[:0]), "three": Blocks(np.split(ROWS, [7, 16]), ROWS[::5])}
KERNELS = [
    grs.Gaussian(),
    grs.Gaussian(normalised=True),
    *(grs.Matern(nu=nu) for nu in (0.5, 1.5, 2.0)),
    grs.InverseMultiquadric(),
    grs.Linear(),
    grs.Periodic(3.0),
    Cauchy(),
    grs.Categorical(_named=True).on(2),
    grs.Gaussian(1.0) + 3 * grs.Linear().on(0),
    grs.Linear().on(0) * (2 * grs.Gaussian()),
    grs.Separable(grs.Gaussian(), grs.Matern(nu=1.5)),
    grs.Standardised(grs.Linear() + grs.Gaussian()),
    grs.Warped(grs.Gaussian() + grs.Matern(nu=1.5)),
    grs.Warped(grs.Linear() * Cauchy()),
]
MAPS = tuple(sparse.csr_array(RNG.normal(size=(24, 24)) / 5) for _ in range(2))
NOISES = {
    "weights": Readings(Y, WEIGHTS),
    "known": Readings(Y, WEIGHTS, precisions=True, variance=1.0),
    "groups": Readings(Y, WEIGHTS, groups=ROWS // 3),
    "kinds": Readings(Y[:, :1], WEIGHTS, kinds=ROWS % 3, maps=MAPS),
}


@pytest.fixture(autouse=True)
def _double_precision(monkeypatch):
    monkeypatch.setattr(hyperparameters, "_SINGLE_SIGNAL", 0.0)


def posed(kernel, readings, blocks):
    """Return an evidence, its cost, and parameters away from the start."""
    part = parameterise(kernel, Table(X, X, plain(3)), Y, 0)
    evidence = Evidence(part, readings, scale_outputs=True)
    layout = hyperparameters._Layout(readings, blocks)
    moves = 0.3 * np.random.default_rng(1).normal(size=len(evidence.start)) * evidence.units
    return evidence, lambda theta: evidence.cost(theta, layout), evidence.start + moves


def assert_gradient(cost, theta):
    slopes = [(cost(theta + h)[0] - cost(theta - h)[0]) / 2e-4 for h in 1e-4 * np.eye(len(theta))]
    assert_allclose(cost(theta)[1], slopes, atol=1e-3 * np.abs(slopes).max())


@pytest.mark.parametrize("blocks", BLOCKS)
@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_the_gradient_of_each_part_matches_finite_differences(kernel, blocks):
    """A wrong gradient would stop the search early without any error."""
    assert_gradient(*posed(kernel, NOISES["weights"], BLOCKS[blocks])[1:])


@pytest.mark.parametrize("blocks", BLOCKS)
@pytest.mark.parametrize("noise", NOISES)
def test_the_gradient_of_each_noise_matches_finite_differences(noise, blocks):
    assert_gradient(*posed(grs.Gaussian(), NOISES[noise], BLOCKS[blocks])[1:])


@pytest.mark.parametrize("blocks", BLOCKS)
@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_the_cost_is_the_normal_likelihood_of_the_finished_kernel(kernel, blocks):
    """Between blocks, the covariance is that which passes through the inducing rows."""
    evidence, cost, theta = posed(kernel, NOISES["weights"], BLOCKS[blocks])
    gram, (each, inducing) = evidence.kernel(theta)(X, X), BLOCKS[blocks]
    among = gram[np.ix_(inducing, inducing)] * (1 + 1e-4 * np.eye(len(inducing)))
    covariance = gram[:, inducing] @ np.linalg.solve(among, gram[inducing])
    for rows in each:
        covariance[np.ix_(rows, rows)] = gram[np.ix_(rows, rows)]
    covariance += np.diag(evidence.noise(theta))

    def expected(log_variance):
        law = stats.multivariate_normal(cov=np.exp(log_variance) * covariance)
        return -law.logpdf(evidence.y.T).sum()

    prior = evidence.part.prior(theta[: len(evidence.part.start)])[0]
    assert cost(theta)[0] - prior == pytest.approx(optimize.minimize_scalar(expected).fun, rel=1e-4)


@pytest.mark.parametrize("kernel", [grs.Matern(nu=2.5), Cauchy()], ids=repr)
def test_a_family_switches_idle_columns_off_in_any_units(kernel):
    rng = np.random.default_rng(1)
    z = rng.normal(size=(150, 4))
    y, units = np.sin(3 * z[:, 0]) + 0.2 * rng.normal(size=150), np.array([1e-6, 1, 1e6, 3])
    solver = grs.GRSSolver(grs.Regression(), kernel)
    usual, scaled = (
        np.array(solver.fit(*s).kernel.bandwidth) for s in ((z, y), (z * units + 5, 1e4 * y))
    )
    assert usual[1:].min() > 10 * usual[0]
    assert_allclose(scaled / units, usual, rtol=1e-3)


def test_a_wide_bandwidth_is_found_past_a_nearer_optimum():
    """From the usual start this likelihood has an optimum at which the season fades in a decade."""
    rng = np.random.default_rng(0)
    x, later = np.column_stack([rng.uniform(0, 120, 400), rng.normal(size=400)]), rng.random(400)
    y = 0.05 * x[:, 0] + np.exp(np.sin(np.pi * x[:, 0] / 6)) + 0.2 * rng.normal(size=400)
    kernel = grs.Linear().on(0) + grs.Periodic(12).on(0) * grs.Gaussian()
    t = 120 + 60 * later
    forecast = grs.GRSSolver(grs.Regression(), kernel).fit(x, y)(np.column_stack([t, x[:, 1]]))
    assert np.std(forecast - 0.05 * t - np.exp(np.sin(np.pi * t / 6))) < 0.08


@pytest.mark.parametrize("size", [1, 100, 101, 431])
def test_the_inverse_by_halves_is_numpys(size):
    roots = np.random.default_rng(0).normal(size=(size, 2 * size))
    matrix = roots @ roots.T
    inverse, log_determinant = evidence._inverse(matrix)
    assert_allclose(inverse, np.linalg.inv(matrix), atol=1e-12)
    assert log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    matrix[-1, -1] = 0
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        evidence._inverse(matrix)
