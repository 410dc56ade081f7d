"""Automatic fits of plug-ins: accuracy, units, the log link, warnings and bands."""

import attrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import grsframework as grs
from grsframework.inference import band

NODES = (np.arange(40) + 0.5) / 40
PLACES = np.linspace(0, 1, 80)


def relative(values, truth):
    return np.linalg.norm(values - truth) / np.linalg.norm(truth)


@attrs.frozen
class Blur(grs.Problem):
    """A Gaussian blur on ``[0, length]``, times a ``gain``."""

    width: float = 0.08
    length: float = 1.0
    gain: float = 1.0

    def matrix(self, s):
        gaps = np.reshape(s, (-1, 1)) / self.length - NODES
        return self.gain * stats.norm.pdf(gaps, scale=self.width) / len(NODES)

    def sampling(self, s, y):
        return grs.S1(self.length * NODES)

    def measurement(self, f, s, y):
        return f(self.length * NODES) @ self.matrix(s).T

    def operator(self, f, s, y):
        return self.measurement(f, s, y) * y


def hills(t):
    return 1.5 + np.sin(7 * t) + t


def peak(t):
    return 0.01 + np.exp(-(((t - 0.4) / 0.07) ** 2))


def readings(truth=hills, noise=0.01, seed=0, places=PLACES):
    errors = np.random.default_rng(seed).normal(size=len(places))
    return places, Blur().matrix(places) @ truth(NODES) + noise * errors


@pytest.mark.parametrize(
    "regulariser",
    [grs.Tikhonov(), grs.Landweber(), grs.NuMethod(1), grs.SpectralCutoff(), grs.LineSearch()],
)
def test_every_filter_undoes_a_blur_between_the_nodes(regulariser):
    """The readings themselves are 20% off."""
    between = (NODES[1:] + NODES[:-1]) / 2
    estimate = grs.GRSSolver(Blur(), regulariser=regulariser).fit(*readings())
    assert relative(estimate(between), hills(between)) < 0.04


def test_precise_readings_give_a_precise_fit():
    assert relative(grs.GRSSolver(Blur()).fit(*readings(noise=1e-5))(NODES), hills(NODES)) < 3e-4


def test_a_bandwidth_stays_above_the_step_of_the_nodes():
    """The values at the nodes are independent, which a bandwidth of zero would explain best."""
    values, problem = np.random.default_rng(0).normal(size=len(NODES)), Blur(0.015)
    estimate = grs.GRSSolver(problem, grs.Gaussian()).fit(PLACES, problem.matrix(PLACES) @ values)
    assert np.min(estimate.kernel.bandwidth) >= 0.999 / len(NODES)


@pytest.mark.parametrize("link", ["identity", "log"])
def test_the_units_of_points_readings_and_measurement_do_not_matter(link):
    s, y = readings()
    usual = grs.GRSSolver(Blur(), link=link).fit(s, y)
    other = grs.GRSSolver(Blur(length=1e4, gain=1e-7), link=link).fit(1e4 * s, 1e-2 * y)
    assert_allclose(other(1e4 * NODES) / 1e5, usual(NODES), rtol=5e-3)


class Varying(grs.Problem):
    def output_shape(self, t, x, y):
        return (x.shape[1],)

    def sampling(self, t, x, y):
        return grs.S1(t)

    def measurement(self, f, t, x, y):
        return (f(t) * x.T).sum(axis=-2)

    def operator(self, f, t, x, y):
        return self.measurement(f, t, x, y) * y


def test_the_units_of_the_components_matter_to_neither_fit_nor_band():
    rng, units = np.random.default_rng(0), np.array([1e3, 1e-2])
    t, x = rng.random(150), rng.normal(size=(150, 2))
    y = np.sin(5 * t) * x[:, 0] + t * x[:, 1] + 0.2 * rng.normal(size=150)
    truth = np.column_stack([np.sin(5 * NODES), NODES])
    usual, other = (band(grs.GRSSolver(Varying()), t, own, y, at=NODES) for own in (x, x * units))
    assert relative(usual.estimate, truth) < 0.1
    assert np.mean((usual.low < truth) & (truth < usual.high)) > 0.85
    assert_allclose(other.estimate * units, usual.estimate, atol=5e-3)
    assert_allclose(other.high * units, usual.high, atol=1e-2)


class Bending(grs.Problem):
    """Readings of the second derivative, and of the values."""

    def sampling(self, t, load, ends, values):
        return grs.S1(t)

    def measurement(self, f, t, load, ends, values):
        return f.derivative(t, (0, 0)), f(ends)

    def operator(self, f, t, load, ends, values):
        return f.derivative(t, (0, 0)) * load, f(ends) * values


@pytest.mark.parametrize("kernel", [None, grs.Matern(nu=2.5)])
def test_each_kind_of_reading_has_its_own_noise(kernel):
    """The precise values fix the line that the loads leave open. No λ is blamed on the way."""
    rng = np.random.default_rng(0)
    t, ends = rng.random(80), np.repeat([0.0, 1.0], 10) + 0.01 * rng.normal(size=20)
    load = -16 * np.sin(4 * t) + 0.5 * rng.normal(size=80)
    values = np.sin(4 * ends) + 0.005 * rng.normal(size=20)
    limits = band(grs.GRSSolver(Bending(), kernel), t, load, ends, values, at=NODES)
    truth, widths = np.sin(4 * NODES), limits.high - limits.low
    assert np.abs(limits.estimate - truth).max() < 0.02
    assert np.mean((limits.low < truth) & (truth < limits.high)) > 0.8
    assert widths[0] < 0.01 < widths.max() < 0.06


@pytest.mark.parametrize("copies", [1, 15])
def test_exact_boundary_values_are_enough(copies):
    t, ends = np.linspace(0, 1, 50), np.repeat([0.0, 1.0], copies)
    load = -(np.pi**2) * np.sin(np.pi * t) + 0.1 * np.random.default_rng(0).normal(size=50)
    for line in (0.0, 2.0):
        estimate = grs.GRSSolver(Bending()).fit(t, load, ends, line * ends)
        assert_allclose(estimate(t), np.sin(np.pi * t) + line * t, atol=0.02)


def test_exact_zeros_on_an_edge_do_not_silence_the_sources():
    class Plate(Bending):
        def measurement(self, f, x, source, edge, values):
            return -f.derivative(x, (0, 0)) - f.derivative(x, (1, 1)), f(edge)

        def operator(self, f, x, source, edge, values):
            heating, on_edge = self.measurement(f, x, source, edge, values)
            return heating * source, on_edge * values

    rng, angles = np.random.default_rng(0), np.linspace(0, 6.2, 40)
    x, edge = rng.uniform(-0.7, 0.7, (60, 2)), np.column_stack([np.cos(angles), np.sin(angles)])
    estimate = grs.GRSSolver(Plate()).fit(x, 4 + 0.5 * rng.normal(size=60), edge, np.zeros(40))
    assert relative(estimate(x), 1 - np.sum(x**2, axis=1)) < 0.1


def test_one_initial_value_is_enough():
    class Growth(Bending):
        def measurement(self, f, t, rate, first, value):
            return f.derivative(t, 0), f(first)

        def operator(self, f, t, rate, first, value):
            return f.derivative(t, 0) * rate, f(first) * value

    t = np.linspace(0, 1, 50)
    rate = np.exp(t) + 0.02 * np.random.default_rng(0).normal(size=50)
    assert_allclose(grs.GRSSolver(Growth()).fit(t, rate, [0.0], [1.0])(t), np.exp(t), atol=0.02)


class Pointwise(grs.Problem):
    def sampling(self, x, a, y):
        return grs.S1(x)

    def measurement(self, f, x, a, y):
        return f(x) * a

    def operator(self, f, x, a, y):
        return f(x) * a * y


def test_one_point_a_row_does_as_well_as_the_weighted_regression():
    """A jump and a category need the regression's whole kernel."""
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"age": rng.normal(size=300), "site": rng.choice(list("abcd"), 300)})
    truth = np.asarray(2.0 * (x["age"] > 0) + (x["site"] == "a"))
    a = rng.normal(size=300)
    y = a * truth + 0.3 * rng.normal(size=300)
    regression = grs.GRSSolver(grs.Regression()).fit(x, y / a, sample_weight=a**2)
    ours = grs.GRSSolver(Pointwise()).fit(x, 100 * a, y)
    assert relative(100 * ours(x), truth) < 1.2 * relative(regression(x), truth)


def test_rows_that_read_nothing_and_a_null_effect_are_ordinary():
    rng = np.random.default_rng(0)
    x, a, y = rng.normal(size=200), 1.0 * (rng.random(200) < 0.5), rng.normal(size=200)
    assert np.abs(grs.GRSSolver(Pointwise()).fit(x, a, y)(x)).mean() < 0.25


def test_the_log_link_minimises_the_penalised_squares():
    s, y = readings(peak)
    kernel, lam, matrix = grs.Gaussian(0.15), 1e-4, Blur().matrix(s)
    values, vectors = np.linalg.eigh(kernel(NODES[:, None], NODES[:, None]))
    root = vectors * np.sqrt(np.maximum(values, 0))

    def residuals(c):
        return np.append((matrix @ np.exp(root @ c) - y) / np.sqrt(len(y)), np.sqrt(lam) * c)

    direct = np.exp(root @ optimize.least_squares(residuals, np.zeros(len(NODES)), ftol=1e-12).x)
    estimate = grs.GRSSolver(Blur(), kernel, link="log").fit(s, y, lam=lam)
    assert_allclose(estimate(NODES), direct, rtol=1e-3)


def test_the_log_link_sharpens_a_peak_and_has_a_positive_band():
    plain = grs.GRSSolver(Blur()).fit(*readings(peak))
    limits = band(grs.GRSSolver(Blur(), link="log"), *readings(peak), at=NODES)
    truth = peak(NODES)
    assert relative(limits.estimate, truth) < 0.7 * relative(plain(NODES), truth)
    assert np.mean((limits.low < truth) & (truth < limits.high)) > 0.8
    assert limits.low.min() > 0
    assert (limits.high - limits.low)[truth.argmax()] < 0.5


class Deconvolution(grs.Problem):
    """The density of ``w`` less an error of ±0.5, with the square integrated on a grid."""

    def blurred(self, f, points):
        return (f(points - 0.5) + f(points + 0.5)) / 2

    def sampling(self, w, grid):
        return grs.S1(grid)

    def measurement(self, f, w, grid):
        return self.blurred(f, grid)

    def operator(self, f, w, grid):
        return self.blurred(f, w) / 8


def contaminated():
    rng = np.random.default_rng(0)
    return 0.7 * rng.normal(size=300) + rng.choice([-0.5, 0.5], 300)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["identity", "log"])
def test_a_grid_that_is_a_sample_deconvolves_a_density(link):
    grid = np.linspace(-4, 4, 50)
    estimate = grs.GRSSolver(Deconvolution(), link=link).fit(contaminated(), grid)
    assert relative(estimate(grid), stats.norm.pdf(grid, scale=0.7)) < 0.2


def test_observations_beyond_the_nodes_are_reported():
    with pytest.warns(
        UserWarning, match=r"Deconvolution\.operator puts .* Give measurement points"
    ):
        grs.GRSSolver(Deconvolution()).fit(contaminated(), np.linspace(-8, -1, 50))


def test_a_weak_instrument_is_reported():
    class Instrumental(grs.Problem):
        def sampling(self, mean, y):
            return grs.S1(mean)

        def measurement(self, f, mean, y):
            return (f(mean - 1) + f(mean + 1)) / 2

        def operator(self, f, mean, y):
            return self.measurement(f, mean, y) * y

    w, noise = np.random.default_rng(0).normal(size=(2, 100))
    grs.GRSSolver(Instrumental()).fit(w, w + noise)
    with pytest.warns(UserWarning, match=r"Instrumental\.measurement all but hides a trend"):
        grs.GRSSolver(Instrumental()).fit(0.02 * w, 0.02 * w + noise)


def test_a_fit_that_the_measurement_hides_is_reported_if_it_is_unstable():
    """A wave that the blur all but removes, from precise readings and from rough ones."""

    def wave(t):
        return np.sin(30 * t) * np.sin(np.pi * t) ** 2

    solver = grs.GRSSolver(Blur(), grs.Gaussian(0.05))
    assert relative(solver.fit(*readings(wave, 1e-4))(NODES), wave(NODES)) < 0.1
    with pytest.warns(UserWarning, match=r"hidden by Blur\.measurement.* Give more"):
        solver.fit(*readings(wave, 0.03))


def test_a_band_is_narrow_where_the_readings_determine_the_function():
    """They see only the left half."""
    seen, unseen, solver = NODES[4:16], NODES[-6:], grs.GRSSolver(Blur())
    at, places = np.append(seen, unseen), np.linspace(0, 0.5, 60)
    bands = [band(solver, *readings(seed=i, places=places), at=at) for i in range(6)]
    widths = np.mean([limits.high - limits.low for limits in bands], axis=0)
    errors = np.array([limits.estimate - hills(at) for limits in bands])[:, : len(seen)]
    assert widths[: len(seen)].mean() < 8 * np.sqrt(np.mean(errors**2))
    assert widths[len(seen) :].mean() > 10 * widths[: len(seen)].mean()
    assert np.mean([(b.low < hills(at)) & (hills(at) < b.high) for b in bands]) > 0.85


class Flat(grs.Kernel):
    bound = 1.0

    def __call__(self, a, b):
        return np.ones((len(a), len(b)))


def test_a_log_band_has_the_error_of_the_log_of_each_mean():
    y = np.random.default_rng(0).poisson([0.3, 20], size=(1000, 2))
    solver = grs.GRSSolver(grs.Regression(), Flat(), link="log")
    limits = band(solver, np.linspace(0, 1, 1000), y, at=[0.5], lam=1e-7)
    errors = np.log(limits.high / limits.low)[0] / (2 * 1.96)
    assert_allclose(errors, stats.sem(y) / y.mean(axis=0), rtol=0.03)


def test_a_log_band_covers_a_ratio():
    rng, z, covered = np.random.default_rng(0), np.linspace(-1.5, 1.5, 9), []
    truth = stats.norm.pdf(z, 0.5) / stats.norm.pdf(z)
    solver = grs.GRSSolver(grs.DensityRatio(), grs.Gaussian(2.0), link="log")
    for _ in range(15):
        limits = band(solver, rng.normal(0.5, size=150), rng.normal(size=200), at=z, lam=3e-3)
        covered.append((limits.low < truth) & (truth < limits.high))
    assert np.mean(covered) > 0.88
    assert np.median(limits.high / limits.low) < 2


def test_a_problem_that_holds_its_matrix_is_named():
    class Held(Blur):
        def measurement(self, f, s, y):
            return f(NODES) @ self.matrix(PLACES).T

    with pytest.raises(ValueError, match="Held"):
        grs.GRSSolver(Held()).fit(*readings())


def test_a_fitted_start_does_not_spoil_a_conditional_score():
    class ConditionalScore(grs.Problem):
        def sampling(self, x, y):
            return grs.S1(np.column_stack([x, y]))

        def operator(self, f, x, y):
            return -f.derivative(np.column_stack([x, y]), 1)

    rng = np.random.default_rng(0)
    x, noise = rng.uniform(-2, 2, 400), rng.normal(size=400)
    y = np.cos(2 * x) + noise / 2
    estimate = grs.GRSSolver(ConditionalScore()).fit(x, y)
    assert relative(estimate(np.column_stack([x, y])), -2 * noise) < 0.35


def test_a_problem_that_resolves_a_share_passes_its_check():
    @attrs.frozen
    class Members(grs.Problem):
        share: float = 1.0

        def resolve(self, x, member):
            return Members(float(member.mean()))

        def sampling(self, x, member):
            return grs.S1(x)

        def operator(self, f, x, member):
            return f(x) * member / self.share

    def simulator(n, rng):
        x = rng.random(n)
        return x, 1.0 * (rng.random(n) < x**2)

    for seed in range(3):
        known = {"simulator": simulator, "truth": lambda x: 3 * np.ravel(x) ** 2}
        grs.checks.check_problem(Members(), **known, seed=seed)


class Circular(grs.Kernel):
    bound = 1.0

    def __init__(self, h=None):
        self.h, self.needs_bandwidth = h, h is None

    def with_bandwidth(self, bandwidth):
        return Circular(float(np.ravel(bandwidth)[0]))

    def __call__(self, a, b):
        return np.exp(-2 * (np.sin(np.pi * (a - b.T)) / self.h) ** 2)


def test_a_bandwidth_that_is_no_length_is_learned():
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 200, 150)
    y = np.cos(6 * np.pi * t) + 0.1 * rng.normal(size=150)
    estimate = grs.GRSSolver(grs.Regression(), Circular()).fit(t, y)
    assert relative(estimate(NODES), np.cos(6 * np.pi * NODES)) < 0.1


def test_row_numbers_that_a_kernel_reads_are_used_with_no_warning():
    ids = np.random.default_rng(0).permutation(100)
    table, y = pd.DataFrame({"id": ids}), np.cos(2 * np.pi * ids / 50)

    class Ring(grs.Kernel):
        bound = 1.0

        def __call__(self, a, b):
            return Circular(1.0)(a / 50, b / 50)

    assert relative(grs.GRSSolver(grs.Regression(), Ring()).fit(table, y)(table), y) < 0.01
