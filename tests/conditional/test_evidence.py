"""Bandwidths learned by marginal likelihood."""

import numpy as np
import pytest
from scipy import optimize, stats

import grsframework as grs
from grsframework._tuning.evidence import _likelihood, _prior, learn_bandwidth

FAMILIES = [grs.Gaussian(), grs.Matern(nu=0.5)]
RNG = np.random.default_rng(0)
GROUPS = [
    (RNG.normal(size=(n, 3)), RNG.normal(size=(n, 2)), RNG.uniform(0.5, 2, n)) for n in (9, 14)
]
THETA = RNG.normal(size=8)


def likelihood(theta):
    return _likelihood(FAMILIES, GROUPS, np.exp(theta[:6].reshape(2, 3)), np.exp(theta[6:]))


def test_the_cost_is_the_gaussian_likelihood_at_its_best_variance():
    """The evidence of a weighted sum of kernels matches scipy's multivariate normal."""
    widths, signals = np.exp(THETA[:6].reshape(2, 3)), np.exp(THETA[6:])
    kernel = signals[0] * grs.Gaussian(widths[0]) + signals[1] * grs.Matern(widths[1], nu=0.5)

    def cost(log_variance):
        covariances = [np.exp(log_variance) * (kernel(z, z) + np.diag(1 / w)) for z, _, w in GROUPS]
        laws = [stats.multivariate_normal(cov=covariance) for covariance in covariances]
        return -sum(law.logpdf(t.T).sum() for law, (_, t, _) in zip(laws, GROUPS, strict=True))

    assert likelihood(THETA)[0] == pytest.approx(optimize.minimize_scalar(cost).fun, rel=1e-8)


@pytest.mark.parametrize("f", [likelihood, lambda t: _prior(t[:6].reshape(2, 3), t[6:])])
def test_gradients_match_finite_differences(f):
    """A wrong gradient would stop the search early without any error."""
    numerical = optimize.approx_fprime(THETA, lambda theta: f(theta)[0], 1e-7)
    np.testing.assert_allclose(f(THETA)[1], numerical, atol=1e-5)


def test_irrelevant_columns_are_switched_off_in_any_units():
    """Only the column that matters keeps a short bandwidth, and units change nothing."""
    rng = np.random.default_rng(1)
    z = rng.normal(size=(150, 4))
    target = np.sin(3 * z[:, :1]) + 0.2 * rng.normal(size=(150, 1))
    target -= target.mean()
    units, family = np.array([1e-6, 1, 1e6, 3]), grs.Matern(nu=2.5)
    plain = learn_bandwidth(family, z, target, np.ones(150), np.full(4, 2.0))
    scaled = learn_bandwidth(family, z * units + 5, 1e4 * target, np.ones(150), 2 * units)
    assert plain[0][1:].min() > 10 * plain[0][0]
    np.testing.assert_allclose(scaled[0] / units, plain[0], rtol=1e-3)
    assert scaled[1] == pytest.approx(plain[1], rel=1e-3)
