"""The scores against closed forms."""

import numpy as np
import pytest
from scipy import special, stats

from grsframework import scores


class Modes:
    """One mixture of normals, each with its own width, whose scores have closed forms."""

    def __init__(self, weights, means, scales):
        self.w, self.m, self.s = map(np.array, (weights, means, scales))
        self.pair_w, self.pair_m = np.outer(self.w, self.w), self.m[:, None] - self.m
        self.pair_s = np.hypot(self.s[:, None], self.s)

    def pdf(self, y):
        return stats.norm.pdf(np.asarray(y)[..., None], self.m, self.s) @ self.w

    def logpdf(self, y):
        return np.log(self.pdf(y))

    def cdf(self, y):
        return special.ndtr((np.asarray(y)[..., None] - self.m) / self.s) @ self.w

    def ppf(self, q):
        low, width = np.full(np.shape(q), -1e7), 2e7
        for _ in range(90):
            width /= 2
            low += width * (self.cdf(low + width) < q)
        return low

    def crps(self, y):
        spread = np.sum(self.pair_w * mean_absolute(self.pair_m, self.pair_s))
        return np.mean(mean_absolute(y[:, None] - self.m, self.s) @ self.w) - spread / 2

    def cde_loss(self, y):
        square = np.sum(self.pair_w * stats.norm.pdf(self.pair_m, 0, self.pair_s))
        return square - 2 * np.mean(self.pdf(y))


def mean_absolute(mean, scale):
    """Return E|N(mean, scale²)|."""
    return 2 * scale * stats.norm.pdf(mean / scale) + mean * special.erf(mean / scale / 2**0.5)


@pytest.mark.parametrize(("shift", "unit"), [(0, 1), (0, 1e-9), (0, 1e9), (1e8, 1)])
def test_normal_batch(shift, unit):
    """All three rules match the normal's closed forms, whatever the units."""
    rng = np.random.default_rng(0)
    mean, scale = shift + unit * rng.normal(size=40), unit * 10 ** rng.uniform(-2, 2, size=40)
    y = rng.normal(mean, 3 * scale)
    z, dist = (y - mean) / scale, stats.norm(mean, scale)
    crps = mean_absolute(y - mean, scale) - scale / np.pi**0.5
    cde = (0.5 / np.pi**0.5 - 2 * stats.norm.pdf(z)) / scale
    nll = z**2 / 2 + np.log(scale * (2 * np.pi) ** 0.5)
    assert scores.crps(dist, y) == pytest.approx(crps.mean(), rel=1e-6, abs=0)
    assert scores.cde_loss(dist, y) == pytest.approx(cde.mean(), rel=1e-5, abs=0)
    assert scores.nll(dist, y) == pytest.approx(nll.mean())


@pytest.mark.parametrize(
    "dist",
    [
        Modes([0.5, 0.5], [-1, 1], [0.3, 0.1]),
        Modes([0.33, 0.67], [0, 1e4], [1e-3, 1]),
        Modes([0.43, 0.002, 0.568], [-100, 3.7, 100], [1, 1e-5, 1]),
        Modes([0.99, 0.01], [0, 0.37], [1, 1e-6]),
        Modes(np.full(30, 1 / 30), np.arange(30), np.full(30, 1e-3)),
    ],
    ids=["two", "far apart", "spike in a gap", "spike on a mode", "comb"],
)
def test_sharp_and_multimodal(dist):
    """Modes that no fixed grid would find are integrated to five digits."""
    y = np.array([-1.0, 0.5, 2.25, 99.0])
    assert scores.crps(dist, y) == pytest.approx(dist.crps(y), rel=1e-5)
    assert scores.cde_loss(dist, y) == pytest.approx(dist.cde_loss(y), rel=1e-5)


def student_crps(nu, y):
    """Return the CRPS of Student's t, for nu above 1."""
    t = stats.t(nu)
    spread = 2 * nu**0.5 * special.beta(0.5, nu - 0.5) / special.beta(0.5, nu / 2) ** 2
    return y * (2 * t.cdf(y) - 1) + (2 * t.pdf(y) * (nu + y**2) - spread) / (nu - 1)


def lognormal_crps(s, y):
    """Return the CRPS of a log-normal with median 1."""
    z, cdf = np.log(y) / s, stats.norm.cdf
    return y * (2 * cdf(z) - 1) - 2 * np.exp(s**2 / 2) * (cdf(z - s) + cdf(s / 2**0.5) - 1)


@pytest.mark.parametrize(
    ("dist", "y", "expected"),
    [
        (stats.t(1.2), 0.7, student_crps(1.2, 0.7)),
        (stats.t(3), -1e5, student_crps(3, -1e5)),
        (stats.cauchy(), 0.0, np.log(4) / np.pi),
        (stats.lognorm(3), 5.0, lognormal_crps(3, 5.0)),
        (stats.expon(), -2.0, 2.5),
        (stats.uniform(), 4.0, 3 + 1 / 3),
        (stats.norm(), 1e6, 1e6 - np.pi**-0.5),
    ],
)
def test_crps_of_heavy_tails_and_outliers(dist, y, expected):
    """Tails with no mean, and responses outside the support, are scored exactly."""
    assert scores.crps(dist, [y]) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("dist", "square"),
    [
        (stats.cauchy(), 1 / (2 * np.pi)),
        (stats.lognorm(3), np.exp(9 / 4) / (6 * np.pi**0.5)),
        (stats.expon(), 0.5),
        (stats.laplace(), 0.25),
        (stats.beta(0.75, 1), 0.75**2 / 0.5),
        (stats.beta(1, 0.75), 0.75**2 / 0.5),
        (stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3]))(), 10 / 16),
    ],
)
def test_cde_loss_of_tails_jumps_and_poles(dist, square):
    """The squared density is right where it is heavy-tailed, discontinuous or unbounded."""
    assert scores.cde_loss(dist, [0.5]) + 2 * dist.pdf(0.5) == pytest.approx(square, rel=2e-5)


@pytest.mark.parametrize(
    ("score", "dist"),
    [
        (scores.crps, stats.levy()),
        (scores.cde_loss, stats.beta(0.4, 1)),
        (scores.cde_loss, stats.beta(1, 0.4)),
        (scores.cde_loss, stats.chi2(1)),
    ],
)
def test_a_divergent_integral_warns(score, dist):
    """An infinite score is not passed off as a finite one."""
    with pytest.warns(RuntimeWarning, match="may be infinite"):
        score(dist, [0.5])


def test_pit_and_coverage():
    """Coverage counts the responses between scipy's own interval ends."""
    rng = np.random.default_rng(0)
    dist, y = stats.gamma(rng.uniform(1, 3, size=500)), rng.exponential(2, size=500)
    low, high = dist.interval(0.8)
    assert scores.coverage(dist, y, 0.8) == np.mean((low <= y) & (y <= high))
    np.testing.assert_allclose(scores.pit(dist, y), special.gammainc(dist.args[0], y))


@pytest.mark.parametrize("score", [scores.nll, scores.cde_loss, scores.crps, scores.coverage])
def test_a_column_of_responses_is_not_broadcast(score):
    """Shape (n, 1) means the same as (n,)."""
    dist, y = stats.norm([0.0, 5.0]), np.array([0.0, 5.0])
    assert score(dist, y[:, None]) == score(dist, y)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: scores.nll(stats.norm([0, 1, 2]), [0, 1]), "each of the 2 rows"),
        (lambda: scores.nll(stats.norm([[0], [1]]), [0, 1]), r"shape \(2, 1\)"),
        (lambda: scores.crps(stats.norm(), [0, np.nan]), "missing"),
        (lambda: scores.crps(stats.norm(0, [1, -1]), [0, 1]), "NaN at row 1"),
        (lambda: scores.pit(stats.poisson(1), [1]), "must have pdf"),
        (lambda: scores.coverage(stats.norm(), [0], 90), "between 0 and 1"),
    ],
)
def test_bad_input_is_named(call, message):
    """Each refusal names its cause."""
    with pytest.raises((ValueError, TypeError), match=message):
        call()
