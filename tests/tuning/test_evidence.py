"""A metric learned by marginal likelihood."""

import numpy as np
import pytest
from scipy import optimize, stats

import grsframework as grs
from grsframework._kernels.smooth import Ramps, Smooth, radial
from grsframework._tuning.evidence import Group, _Point, likelihood, prior

FAMILIES = (grs.Gaussian(1.0), grs.Matern(1.0, nu=0.5))
RNG = np.random.default_rng(0)
RAMPS = Ramps(np.arange(3), RNG.normal(size=(3, 2)), np.ones((3, 2)), RNG.uniform(size=(3, 3)))
ROWS = [(RNG.normal(size=(n, 3)), RNG.normal(size=(n, 2)), RNG.uniform(0.5, 2, n)) for n in (9, 14)]
GROUPS = [Group(RAMPS.pieces(x), target, weights) for x, target, weights in ROWS]
POINT = _Point(*(RNG.normal(size=shape) / 2 for shape in (2, (2, 3), (3, 3), (3, 2))))


@pytest.mark.parametrize(
    "family",
    [*FAMILIES, *(grs.Matern(1.0, nu) for nu in (1.5, 2.5, 2.0)), grs.InverseMultiquadric(1.0)],
    ids=repr,
)
def test_the_quick_kernel_is_the_public_one(family):
    a, b = RNG.normal(size=(2, 7, 3))
    values, falls = radial(family, a, b, slope=True)
    squares = np.sum((a[:, None] - b) ** 2, axis=2) / 2
    np.testing.assert_allclose(values, family(a, b), rtol=1e-8)
    np.testing.assert_allclose(falls, -family.profile(squares, 1), rtol=1e-8)


def test_the_cost_is_the_gaussian_likelihood_at_its_best_variance():
    """The evidence of the kernel that a point stands for matches scipy's multivariate normal."""
    ramps = Ramps(RAMPS.columns, RAMPS.middles, RAMPS.widths, RAMPS.heights * POINT.factors)
    turns = POINT.shares[:, None, None] * POINT.turn
    kernel = Smooth(FAMILIES, np.exp(POINT.signals), 3**0.5 * np.exp(POINT.widths), turns, ramps)

    def cost(log_variance):
        covariances = [np.exp(log_variance) * (kernel(z, z) + np.diag(1 / w)) for z, _, w in ROWS]
        laws = [stats.multivariate_normal(cov=covariance) for covariance in covariances]
        return -sum(law.logpdf(t.T).sum() for law, (_, t, _) in zip(laws, ROWS, strict=True))

    found = likelihood(FAMILIES, GROUPS, POINT)[0]
    assert found == pytest.approx(optimize.minimize_scalar(cost).fun, rel=1e-5)


@pytest.mark.parametrize("f", [lambda point: likelihood(FAMILIES, GROUPS, point), prior])
def test_gradients_match_finite_differences(f):
    """A wrong gradient would stop the search early without any error."""
    numerical = optimize.approx_fprime(POINT.flat(), lambda theta: f(POINT.like(theta))[0], 1e-7)
    np.testing.assert_allclose(f(POINT)[1], numerical, atol=1e-5)


def test_a_family_switches_idle_columns_off_in_any_units():
    rng = np.random.default_rng(1)
    z = rng.normal(size=(150, 4))
    y, units = np.sin(3 * z[:, 0]) + 0.2 * rng.normal(size=150), np.array([1e-6, 1, 1e6, 3])
    solver = grs.GRSSolver(grs.Regression(), grs.Matern(nu=2.5))
    plain, scaled = (
        np.array(solver.fit(*s).kernel.bandwidth) for s in ((z, y), (z * units + 5, 1e4 * y))
    )
    assert plain[1:].min() > 10 * plain[0]
    np.testing.assert_allclose(scaled / units, plain, rtol=1e-3)


def test_copies_of_rows_stay_alike_under_a_very_narrow_bandwidth():
    """A product of matrices would round their distance to far more than the noise allows."""
    x = np.tile(RNG.normal(size=(40, 3)) * [1e4, 1, 1], (2, 1))
    values = radial(FAMILIES[1], x, x)[0]
    np.testing.assert_allclose(values, FAMILIES[1](x, x), atol=2e-5)
    assert np.ptp(np.diagonal(values, 40)) < 1e-9
