"""Laws with atoms, and the rest of scipy's interface, against brute force and closed forms."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from grsframework import scores
from grsframework._conditional.laws.distributions import batch_of, law_of
from grsframework._conditional.laws.heaps import Gathered, Hurdle
from grsframework._conditional.laws.lattice import Grid, Lattice

from .test_distributions import CENTRES, EVERYTHING, NORMAL, batch

NORM = stats.norm(CENTRES[:, 0], 2.0)
WHOLE = Grid(0.0, 1.0, 0.0, np.zeros(1), np.zeros(1))
SHARES = np.array([[0.6, 0.1, 0.3], [0.05, 0.05, 0.9], [0.2, 0.7, 0.1]])
ATOMS, CELLS, PULLS = (
    np.array([-1.0, 2.0]),
    np.array([[-2.4, 0.6], [0.4, 3.4]]),
    np.array([0.3, 0.8]),
)
SMOOTH = law_of(NORMAL)
K = np.arange(-40.0, 41)[:, None]
FINE = np.arange(-20, 20, 2e-4)[:, None] + 1e-4


def brute(kind):
    """Return a batch, and the same laws as fine points with masses, of which some are atoms."""
    lattice = "lattice" in kind
    base = Lattice(SMOOTH, WHOLE) if lattice else SMOOTH
    y, half = (K, 0.5) if lattice else (FINE, 1e-4)
    masses, own = np.minimum(NORM.cdf(y + half) - NORM.cdf(y - half), 1), np.zeros((2, 3))
    if "hurdle" in kind:
        base, masses, own = Hurdle(base, ATOMS, SHARES), masses * SHARES[:, 2], SHARES[:, :2].T
    if "gathered" in kind:
        pulls = ((y > CELLS[0]) & (y < CELLS[1])) @ PULLS[:, None]
        inside = (CELLS[0, :, None] < y.T) & (CELLS[1, :, None] > y.T)
        base, own = Gathered(base, ATOMS, CELLS, PULLS), PULLS[:, None] * (inside @ masses)
        masses = masses * (1 - pulls)
    atoms = np.vstack([masses * lattice, own])
    y, masses = np.vstack([y, ATOMS[:, None]]), np.vstack([masses, own])
    order = np.argsort(y[:, 0], kind="stable")
    return batch_of(base), y[order], masses[order], atoms[order]


every = pytest.mark.parametrize(
    "kind", ["lattice", "hurdle", "gathered", "hurdle on a lattice", "gathered on a lattice"]
)


@every
def test_levels_and_quantiles(kind):
    """The distribution function jumps by the atom, which the quantiles return exactly."""
    dist, y, masses, atoms = brute(kind)
    for at in (-3.0, -1.0, -0.3, 1.5, 2.0, 2.7, 5.0):
        assert_allclose(dist.cdf(at), masses[y[:, 0] <= at].sum(axis=0), atol=1e-6)
        assert_allclose(dist.pmf(at), atoms[y[:, 0] == at].sum(axis=0), atol=1e-6)
        assert_allclose(dist.sf(at), 1 - dist.cdf(at), atol=1e-12)
        assert_allclose(np.exp([dist.logcdf(at), dist.logsf(at)]), [dist.cdf(at), dist.sf(at)])
    at = ATOMS[:, None] * np.ones(3)
    assert_allclose(dist.pdf(at), dist.pmf(at))
    assert_array_equal([dist.ppf(dist.cdf(at)), dist.isf(dist.sf(at))], [at, at])
    assert_array_equal(dist.ppf(dist.cdf(at) - 0.99 * dist.pmf(at)), at)
    q = np.linspace(0.003, 0.997, 77)[:, None]
    wanted = np.column_stack([y[np.searchsorted(m.cumsum(), q[:, 0]), 0] for m in masses.T])
    assert_allclose([dist.ppf(q), dist.isf(1 - q)], [wanted, wanted], atol=3e-4)
    assert np.isnan([dist.cdf(np.nan), dist.pdf(np.nan), dist.ppf(np.nan), dist.ppf(2)]).all()
    assert_array_equal(dist.cdf([[-np.inf], [np.inf]]), [[0] * 3, [1] * 3])


@every
def test_moments_and_scores(kind):
    """Each is the sum over the points."""
    dist, y, masses, _ = brute(kind)
    mean = np.sum(y * masses, axis=0)
    central = [np.sum((y - mean) ** power * masses, axis=0) for power in (2, 3, 4)]
    wanted = [mean, central[0], central[1] / central[0] ** 1.5, central[2] / central[0] ** 2 - 3]
    assert_allclose(dist.stats("mvsk"), wanted, atol=2e-4, rtol=2e-4)
    assert_allclose(dist.moment(2), central[0] + mean**2, rtol=1e-4)
    inside = masses * ((y >= -1) & (y <= 2))
    wanted = np.sum(np.cos(y) * inside, axis=0) / inside.sum(axis=0)
    assert_allclose(dist.expect(math.cos, -1, 2, conditional=True), wanted, atol=1e-4)
    heights = np.maximum(dist.pdf(y), 1e-300)
    assert_allclose(dist.entropy(), -np.sum(masses * np.log(heights), axis=0), atol=1e-4)
    for seen in (-1.0, 0.4, 2.0, 30.0):
        apart = np.sum(masses * y * (2 * masses.cumsum(axis=0) - masses - 1), axis=0)
        crps = np.sum(masses * np.abs(y - seen), axis=0) - apart
        assert scores.crps(dist, [seen] * 3) == pytest.approx(crps.mean(), rel=1e-4)
    squares = np.sum(masses * heights, axis=0) - 2 * dist.pdf(2.0)
    assert scores.cde_loss(dist, [2.0] * 3) == pytest.approx(squares.mean(), abs=1e-4)


@every
def test_regions_hold_the_atoms_and_levels_are_uniform(kind):
    """A region has at least its probability, and the likeliest atom is the mode."""
    dist, y, _, _ = brute(kind)
    for one, region in zip(dist, dist.highest_density(0.8), strict=True):
        mass = np.sum(one.cdf(region[:, 1]) - one.cdf(region[:, 0]) + one.pmf(region[:, 0]))
        assert 0.798 < mass < 0.802 + one.pmf(region).max()
    assert_allclose(dist.pmf(dist.mode()), dist.pmf(y).max(axis=0))
    assert_array_equal([found[0] for found in dist.modes()], dist.mode())
    draws = dist[0].rvs(3000, random_state=0)
    assert stats.kstest(scores.pit(dist[0], draws), "uniform").pvalue > 1e-4


def test_a_fine_lattice_is_its_latent_law():
    """With a million cells under the bulk, nothing is summed cell by cell."""
    dist = batch_of(Lattice(law_of(batch(1e6 * CENTRES[:, :1], 2e6, 1.0)), WHOLE))
    assert_allclose(dist.stats(), [1e6 * CENTRES[:, 0], [4e12] * 3], rtol=1e-4, atol=100)
    assert_allclose(dist.entropy(), stats.norm(0, 2e6).entropy(), atol=1e-3)


def test_far_tails_keep_their_precision():
    """Both tails match scipy's normal where one less the other is zero."""
    y, q = np.array([-500.0, -30, 0, 30, 500])[:, None], np.array([1e-250, 1e-20, 0.3])[:, None]
    for method in ("sf", "logsf", "logcdf"):
        assert_allclose(getattr(NORMAL, method)(y), getattr(NORM, method)(y), rtol=1e-4)
    assert_allclose([NORMAL.isf(q), NORMAL.ppf(q)], [NORM.isf(q), NORM.ppf(q)], rtol=1e-6)
    counts = batch_of(Lattice(SMOOTH, WHOLE))
    assert_allclose(counts.pmf(30.0), NORM.sf(29.5) - NORM.sf(30.5), rtol=1e-4)
    assert_allclose(counts.logsf(500.0), NORM.logsf(500.5), rtol=1e-4)


def test_the_upper_tail_of_a_warped_and_tilted_law():
    """It is the integral of the density, and isf undoes it."""
    y = np.linspace(40, 50, 2001)[:, None]
    assert_allclose(
        EVERYTHING.sf(40.0), integrate.simpson(EVERYTHING.pdf(y), x=y[:, 0], axis=0), rtol=1e-6
    )
    assert_allclose(EVERYTHING.isf(EVERYTHING.sf(40.0)), 40)
    assert_allclose(
        [NORMAL.entropy(), NORMAL.moment(3)], [NORM.entropy(), NORM.moment(3)], atol=1e-4
    )


def test_the_quick_crps_is_the_adaptive_one():
    """The general quadrature, which sees only the four methods, gives the same."""

    class Plain:
        pdf, logpdf, cdf, ppf = EVERYTHING.pdf, EVERYTHING.logpdf, EVERYTHING.cdf, EVERYTHING.ppf

    y = [0.3, 4.0, 60.0]
    for score in scores.crps, scores.cde_loss:
        assert score(EVERYTHING, y) == pytest.approx(score(Plain, y), rel=1e-4)


def test_censored_scores_follow_their_formulas():
    """Open ends, a far interval, and an atom at an end, which belongs to the interval."""
    low, high = [1.0, -np.inf, 2.0, 60.0], [1.0, 0.5, np.inf, 61.0]
    logs = [stats.norm.logpdf(1), stats.norm.logcdf(0.5), stats.norm.logsf(2), stats.norm.logsf(60)]
    assert scores.nll(stats.norm(), low, upper=high) == pytest.approx(-np.mean(logs))
    counts = batch_of(Lattice(SMOOTH, WHOLE))[1]
    assert scores.nll(counts, [1], upper=[2]) == pytest.approx(-np.log(counts.pmf([1, 2]).sum()))


def test_censoring_does_not_bias_the_brier_score_or_the_levels():
    """With independent censoring both are as if nothing were censored."""
    times, leaves = np.random.default_rng(0).exponential([[1], [2]], size=(2, 20_000))
    y, upper = np.minimum(times, leaves), np.where(times < leaves, times, np.inf)
    at, dist = np.linspace(0.2, 2, 10), stats.expon(scale=1.5)
    wanted = np.mean((dist.cdf(at) - (times[:, None] <= at)) ** 2, axis=0)
    assert_allclose(scores.brier(dist, y, upper=upper, times=at), wanted, atol=4e-3)
    found = scores.integrated_brier(dist, y, upper=upper, times=at)
    assert found == pytest.approx(integrate.trapezoid(wanted, at) / 1.8, abs=2e-3)
    assert stats.kstest(scores.pit(stats.expon(), y, upper=upper), "uniform").pvalue > 1e-4
    with pytest.raises(ValueError, match="right censoring only"):
        scores.brier(dist, y, upper=y + 1, times=at)


def test_the_energy_score_of_a_normal():
    """At the mean it is (1 − 1/√2) times the mean length, which Rayleigh's law gives."""
    found = scores.energy_score(stats.multivariate_normal([0, 0]), np.zeros((500, 2)))
    assert found == pytest.approx((1 - 0.5**0.5) * stats.rayleigh.mean(), abs=0.01)
