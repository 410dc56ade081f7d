"""The laws of a batch of distributions, on a mixture whose density is known in closed form."""

import tracemalloc

import numpy as np
import pytest
from scipy import integrate, stats

import grsframework as grs
from grsframework._base.warp import Warp
from grsframework._conditional.laws.mixture import Mixture
from grsframework._conditional.laws.pieces import Normals, Polyline

WHOLE_LINE = (-np.inf, np.inf)
STRAIGHT = Warp.straight(np.array([-1.0, 1.0]))
TENT = (np.array([0.0, 1.0, 3.0]), np.array([[0.0, 2 / 3, 0.0]]))
CENTRES = np.array([[-2.0, 3.0], [0.0, 0.5], [1.0, 6.0]])


def batch(centres, widths, weights, support=WHOLE_LINE, warp=STRAIGHT, tent=0.0, slope=None):
    """Mix normals with a triangular density, then tilt the levels by ``1 + slope (2u - 1)``."""
    ones, n = np.ones_like(centres), len(centres)
    normals = Normals(warp, support, ones * weights * (1 - tent), centres, ones * widths)
    shape = slope and Polyline(np.array([0.0, 1.0]), np.tile([1 - slope, 1 + slope], (n, 1)))
    mixture = Mixture((normals,), *TENT, np.full((n, 1), tent), shape)
    return grs.Distributions(mixture, 0.0, 1.0, support, (n,))


NORMAL = batch(CENTRES[:, :1], 2.0, 1.0)
TWO_PEAKS = batch(CENTRES, [0.5, 0.5], [0.7, 0.3])
LOG_LIKE = Warp.standardising(np.array([0.0, 1.0, 30.0]), -0.3, 0.3)
EVERYTHING = batch(CENTRES / 6, [0.02, 0.7], [0.4, 0.6], (0.0, 50.0), LOG_LIKE, 0.2, 0.8)


def test_one_normal_component_is_scipys_normal():
    """Values, broadcasting and far tails all agree with scipy.stats."""
    truth, y = stats.norm(CENTRES[:, 0], 2.0), np.array([-300.0, -4, 0.3, 9])[:, None]
    for method in ("pdf", "logpdf", "cdf"):
        for at in (y, y[:3, 0], 0.3, np.tile(y, (2, 1, 3))):
            found, wanted = getattr(NORMAL, method)(at), getattr(truth, method)(at)
            assert found.shape == wanted.shape
            np.testing.assert_allclose(found, wanted, rtol=1e-4)
    q = np.array([0, 1e-12, 0.3, 0.999, 1, 1.5, np.nan])[:, None]
    np.testing.assert_allclose(NORMAL.ppf(q), truth.ppf(q), atol=1e-6)
    np.testing.assert_allclose(NORMAL.interval(0.9), truth.interval(0.9), atol=1e-6)
    np.testing.assert_allclose([NORMAL.mean(), NORMAL.var()], truth.stats(), atol=1e-3)
    shortest = np.vstack(NORMAL.highest_density(0.9)).T
    np.testing.assert_allclose(shortest, truth.interval(0.9), atol=0.02)


def test_truncation_the_tent_and_the_shape_follow_their_formulas():
    """The density is g f(G) for a base g that scipy can evaluate."""
    dist = batch(np.array([[1.0]]), 2.0, 1.0, (0.0, 4.0), tent=0.25, slope=0.5)[0]
    parts, y = (stats.truncnorm(-0.5, 1.5, 1, 2), stats.triang(1 / 3, 0, 3)), np.linspace(-1, 5, 41)
    g = 0.75 * parts[0].pdf(y) + 0.25 * parts[1].pdf(y)
    levels = 0.75 * parts[0].cdf(y) + 0.25 * parts[1].cdf(y)
    np.testing.assert_allclose(dist.pdf(y), g * (0.5 + levels), atol=1e-6)
    np.testing.assert_allclose(dist.cdf(y), levels * (1 + levels) / 2, atol=1e-6)


def test_every_method_agrees_with_the_density():
    """With a warp, a spike, a support and a shape at once, each method matches brute force."""
    y = np.linspace(0, 50, 400_001)[:, None]
    pdf, q = EVERYTHING.pdf(y), np.array([1e-6, 0.05, 0.5, 0.97])[:, None]
    running = integrate.cumulative_trapezoid(pdf, y, axis=0, initial=0)
    np.testing.assert_allclose(EVERYTHING.cdf(y[::1000]), running[::1000], atol=1e-4)
    np.testing.assert_allclose(EVERYTHING.cdf(EVERYTHING.ppf(q)), np.tile(q, 3), rtol=1e-8)
    mean = integrate.trapezoid(pdf * y, y, axis=0)
    variance = integrate.trapezoid(pdf * (y - mean) ** 2, y, axis=0)
    np.testing.assert_allclose([EVERYTHING.mean(), EVERYTHING.var()], [mean, variance], rtol=3e-3)
    assert np.all(EVERYTHING.pdf(EVERYTHING.mode()) > 0.99 * pdf.max(axis=0))
    draws = EVERYTHING.rvs((2000, 3), random_state=0)
    assert stats.kstest(draws[:, 2], EVERYTHING[2].cdf).pvalue > 1e-4


def test_separate_peaks_give_separate_modes_and_intervals():
    """Modes come highest first, and a region has the right mass and equal density at its ends."""
    modes, regions = TWO_PEAKS.modes(), TWO_PEAKS.highest_density(0.8)
    assert [len(found) for found in modes] == [len(found) for found in regions] == [2, 1, 2]
    np.testing.assert_allclose(modes[0], [-2, 3], atol=0.05)
    assert len(TWO_PEAKS.modes(least_mass=0.4)[0]) == 1
    for dist, region in zip(TWO_PEAKS, regions, strict=True):
        assert np.diff(dist.cdf(region)).sum() == pytest.approx(0.8, abs=2e-3)
        np.testing.assert_allclose(dist.pdf(region), dist.pdf(region).mean(), rtol=0.02)


def test_a_region_may_end_at_the_support():
    """The densest half of a half-normal starts at zero."""
    (region,) = batch(np.zeros((1, 1)), 1.0, 1.0, (0.0, np.inf)).highest_density(0.5)
    np.testing.assert_allclose(region, [[0, stats.halfnorm.median()]], atol=5e-3)


def test_indexing_selects_rows():
    """An integer drops the batch axis; slices, masks and empty selections keep it."""
    full = EVERYTHING.pdf(2.0)
    for index in (-1, slice(1, None), [2, 0, 2], np.array([True, False, True]), slice(0)):
        assert np.shape(EVERYTHING[index].mean()) == np.shape(full[index])
        np.testing.assert_allclose(EVERYTHING[index].pdf(2.0), full[index])
    assert EVERYTHING[0].rvs(5, random_state=1).shape == (5,)


def test_blocks_bound_the_memory_and_change_no_value(monkeypatch):
    """A small budget cuts both rows and points, and the work arrays stay below the result."""
    many, y = EVERYTHING[np.arange(50) % 3], np.linspace(0, 9, 4001)[:, None]
    whole = many.pdf(y)
    monkeypatch.setattr("grsframework._conditional.laws.batch.BLOCK_BYTES", 2**15)
    tracemalloc.start()
    blocked = many.pdf(y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(blocked, whole)
    assert peak < 3 * whole.nbytes


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: NORMAL.pdf(np.zeros(5)), r"y\[:, None\]"),
        (lambda: NORMAL.rvs(10), r"size=\(k, 3\)"),
        (lambda: NORMAL.interval(90), "between 0 and 1"),
        (lambda: NORMAL.highest_density(1.0), "between 0 and 1"),
    ],
)
def test_mistakes_say_what_to_pass(call, message):
    """The usual slips in shape and scale get advice."""
    with pytest.raises(ValueError, match=message):
        call()
