"""What the tuner gives every problem, measured against known answers."""

import attrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import grsframework as grs
from grsframework.estimators import GRSDensity


class Ratio(grs.Problem):
    """A stranger's density ratio, with no start and no projection."""

    def sampling(self, top, bottom):
        return grs.S1(bottom)

    def operator(self, f, top, bottom):
        return f(top)


class Mean(grs.Problem):
    """A stranger's regression."""

    def sampling(self, x, y):
        return grs.S1(x)

    def operator(self, f, x, y):
        return f(x) * y


class Slope(grs.Problem):
    def sampling(self, x):
        return grs.S1(x)

    def operator(self, f, x):
        return f.derivative(x, 1)


def fit(problem, *samples, **options):
    return grs.GRSSolver(problem).fit(*samples, **options)


@pytest.mark.slow
@pytest.mark.parametrize("start", ["auto", "natural"])
def test_a_change_in_two_of_forty_skewed_columns_is_found(start):
    """With a fitted start, and by the kernel alone."""
    top, bottom, new = np.random.default_rng(0).normal(size=(3, 800, 40))
    top[:, :2] *= 0.6
    truth = np.prod(stats.norm.pdf(new[:, :2], 0, 0.6) / stats.norm.pdf(new[:, :2]), axis=1)
    problem = Ratio() if start == "auto" else grs.DensityRatio()
    estimate = grs.GRSSolver(problem, start=start).fit(np.exp(top), np.exp(bottom))
    assert np.mean((estimate(np.exp(new)) - truth) ** 2) < 0.15 * np.var(truth)


def test_a_ratio_learns_the_levels_of_a_large_category():
    rng = np.random.default_rng(0)
    shares = np.exp(0.8 * rng.normal(size=300))
    shares /= shares.sum()
    top, bottom = (
        pd.DataFrame({"shop": [f"s{i}" for i in rng.choice(300, 6000, p=p)]})
        for p in (shares, None)
    )
    found = fit(grs.DensityRatio(), top, bottom).predict(
        pd.DataFrame({"shop": [f"s{i}" for i in range(300)]})
    )
    assert np.mean((found - 300 * shares) ** 2) < 0.25 * np.var(300 * shares)


def test_a_derivative_operator_starts_from_a_mixtures_score():
    rng = np.random.default_rng(0)
    x, new = rng.standard_t(4, size=(2, 800, 6))
    truth = 5 * new[:, 1] / (4 + new[:, 1] ** 2)
    assert np.mean((fit(Slope(), x)(new) - truth) ** 2) < 0.05 * np.mean(truth**2)


def test_a_regression_finds_a_direction_across_columns():
    """No bandwidth for each column could; the offset is one that the plug-in does not mention."""
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(2, 400, 10))
    wave, truth = (50 + np.sin(t.sum(axis=1) / 2) for t in (x, new))
    estimate = fit(Mean(), x, wave + 0.1 * rng.normal(size=400))
    assert np.mean((estimate(new) - truth) ** 2) < 0.05 * np.var(truth)
    slope = np.cos(new.sum(axis=1) / 2) / 2
    assert np.mean((estimate.derivative(new, 3) - slope) ** 2) < 0.2 * np.mean(slope**2)


def test_a_regression_that_states_no_start_is_given_its_mean():
    """Trees alone could not reach it."""
    x = np.random.default_rng(0).normal(size=(100, 2))
    y = 50.0 + (x[:, 0] > 0)
    own, built_in = (grs.GRSSolver(p, grs.Trees()).fit(x, y) for p in (Mean(), grs.Regression()))
    assert_allclose(own(x), built_in(x))
    assert np.abs(own(x) - y).mean() < 0.1


def test_a_regression_finds_steps():
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(2, 400, 5))
    steps, truth = (2.0 * (t[:, 0] > 0.3) * (t[:, 1] > -0.5) + (t[:, 2] > 1) for t in (x, new))
    y = steps + 0.1 * rng.normal(size=400)
    fits = (grs.GRSSolver(grs.Regression(), k).fit(x, y) for k in (None, grs.Matern(nu=0.5)))
    automatic, rough = (np.mean(np.abs(estimate(new) - truth)) for estimate in fits)
    assert automatic < 0.8 * rough


def test_a_regression_finds_what_only_the_next_days_share():
    rng = np.random.default_rng(0)
    weather = np.convolve(rng.normal(size=1504), np.ones(5), "valid") / 5**0.5
    x = np.column_stack([np.arange(1500.0), rng.normal(size=(1500, 5))])
    y, seen = weather + x[:, 1], rng.random(1500) < 0.8
    assert np.mean((fit(grs.Regression(), x[seen], y[seen])(x[~seen]) - y[~seen]) ** 2) < 0.45


def shops(rng, rows, effects):
    shop, size = rng.integers(len(effects), size=rows), rng.normal(size=rows)
    return pd.DataFrame({"shop": [f"s{i}" for i in shop], "size": size}), effects[shop] + np.sin(
        2 * size
    )


@pytest.mark.parametrize("problem", [grs.Regression(), Mean()], ids=repr)
def test_a_regression_shrinks_the_levels_of_a_large_category(problem):
    """Four rows a level and unit noise leave a fifth of the effects' variance, at best."""
    rng = np.random.default_rng(0)
    x, mean = shops(rng, 1200, rng.normal(size=300))
    assert np.mean((fit(problem, x, mean + rng.normal(size=1200))(x) - mean) ** 2) < 0.28


@pytest.mark.slow
@pytest.mark.parametrize("case", ["regression", "category", "ratio", "score", "density"])
def test_the_learned_kernel_repeats_the_fit(case):
    rng = np.random.default_rng(0)
    x, (table, mean) = rng.lognormal(size=(150, 2)), shops(rng, 150, rng.normal(size=25))
    problem, *samples = {
        "regression": (grs.Regression(), x, np.log(x[:, 0]) + 0.1 * rng.normal(size=150)),
        "category": (grs.Regression(), table, mean),
        "ratio": (grs.DensityRatio(), x, 2 * x[:100]),
        "score": (grs.Score(), x),
        "density": (grs.Density(), x),
    }[case]
    first = fit(problem, *samples)
    again = grs.GRSSolver(problem, first.kernel, start="natural").fit(*samples, lam=first.lam)
    assert_allclose(again(samples[0]), first(samples[0]), rtol=1e-6, atol=1e-9)


def test_a_density_is_unharmed_by_a_distant_value():
    x = np.append(np.random.default_rng(0).normal(size=300), 1e4)
    estimate = fit(grs.Density(), x)
    assert estimate.predict([0.0])[0] == pytest.approx(0.399, abs=0.04)
    grid = np.sinh(np.linspace(-12, 12, 20_001))
    assert integrate.trapezoid(estimate.predict(grid), grid) == pytest.approx(1, abs=2e-3)
    assert estimate.problem.reference.low < x.min()  # As the uniform one of release 1.0.0 had.


def test_a_density_has_mass_one_where_the_kernel_corrects_its_reference():
    """A mixture of normals rounds off the corners of a square."""
    x = np.random.default_rng(0).random((1000, 2))
    solver = grs.GRSSolver(grs.Density())
    estimate, side = solver.fit(x, lam=1e-4), np.linspace(-0.5, 1.5, 201)
    grid = np.dstack(np.meshgrid(side, side)).reshape(-1, 2)
    values = estimate.predict(grid)
    assert np.abs(values - estimate.problem.reference.pdf(grid)).max() > 0.05
    assert values.min() > 0
    assert values.sum() * 0.01**2 == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_a_density_in_eight_skewed_columns_is_near_the_truth_and_has_tails():
    law = stats.multivariate_normal(cov=0.5 + 0.5 * np.eye(8))
    logs, new = law.rvs((2, 800), random_state=0)
    fitted = GRSDensity().fit(np.exp(logs))
    assert np.mean(law.logpdf(new) - new.sum(axis=1) - fitted.score_samples(np.exp(new))) < 0.15
    far = fitted.score_samples(np.outer([30, 1e3, 1e6], np.ones(8)))
    assert np.isfinite(far).all()
    assert np.all(np.diff(far) < 0)


def test_the_fitted_reference_has_the_score_of_its_density():
    rng = np.random.default_rng(0)
    x = np.exp(0.4 * rng.normal(size=(300, 2)) + rng.choice([-1, 1], (300, 1)))
    reference = fit(grs.Density(), x).problem.reference
    slopes = [
        optimize.approx_fprime(row, lambda z: np.log(reference.pdf([z])[0]), 1e-7) for row in x[:5]
    ]
    assert_allclose(reference.score(x[:5]), slopes, rtol=1e-3, atol=1e-4)


def test_a_stated_reference_counts_the_rows_outside_it_and_keeps_the_density_positive():
    x = np.append(np.random.default_rng(0).normal(0.2, 0.03, 200), [1.5, 2.5])
    with pytest.warns(UserWarning, match="2 of 202 rows of x lie outside"):
        estimate = fit(grs.Density(grs.Uniform(0, 1)), x)
    assert estimate.predict(np.linspace(0, 1, 200)).min() > 0
    with pytest.raises(ValueError, match="floor must be"):
        attrs.evolve(estimate.problem, _floor=1)


@pytest.mark.parametrize("options", [{"start": "natural"}, {"rank": None}], ids=str)
def test_levels_still_count_where_no_start_may_be_fitted(options):
    rng = np.random.default_rng(0)
    x, mean = shops(rng, 300, 2 * rng.normal(size=60))
    estimate = grs.GRSSolver(grs.Regression(), **options).fit(x, mean + 0.3 * rng.normal(size=300))
    assert np.mean((estimate(x) - mean) ** 2) < 0.2


def test_a_learned_kernel_serves_where_a_released_one_did():
    x = np.random.default_rng(0).normal(size=(100, 2))
    kernel = fit(grs.Score(), x).kernel
    plain = kernel.with_bandwidth(kernel.bandwidth)
    fits = (grs.GRSSolver(grs.Score(), grs.CurlFree(k)).fit(x, lam=0.1) for k in (kernel, plain))
    assert_allclose(*(estimate(x) for estimate in fits))


def test_whole_numbers_give_a_density_without_spikes():
    estimate = fit(grs.Density(), np.random.default_rng(0).poisson(5, 500))
    assert_allclose(estimate.predict([4, 4.5, 5]), 0.177, rtol=0.2)


@pytest.mark.parametrize(("share", "width"), [(0.3, 0.005), (0.03, 0.01)])
def test_a_density_resolves_a_tight_cluster_inside_a_wide_one(share, width):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(2000, 3)) * np.where(rng.random((2000, 1)) < share, width, 1)
    x, new = np.split(rows, 2)
    truth = sum(w * stats.norm.pdf(new, 0, s).prod(1) for w, s in [(share, width), (1 - share, 1)])
    estimate = fit(grs.Density(), x)
    assert abs(np.log(truth / estimate.predict(new)).mean()) < 0.05


def test_the_nodes_of_a_fitted_reference_follow_the_law_in_its_operator():
    """E[T f(X)] = E[f(Z) p(Z)], and that law is flatter than the reference at its peak."""
    x = np.random.default_rng(0).normal(size=(200_000, 1))
    problem = fit(grs.Density(), x[:300]).problem
    nodes, wave = problem.sampling(x), lambda t: np.cos(t[:, 0] - 1)
    expected = np.average(wave(nodes.z) * stats.norm.pdf(nodes.z[:, 0]), weights=nodes.weights)
    assert problem.operator(wave, x).mean() == pytest.approx(expected, rel=0.01)
    peak, side = problem.operator(lambda t: np.ones(len(t)), np.array([[0.0], [1.0]]))
    assert peak / side == pytest.approx(1, abs=0.1)


def error_on_a_box(kernel, seed):
    rng = np.random.default_rng(seed)
    pool, bottom, new = (rng.normal(size=(n, 8)) for n in (2400, 1000, 1000))
    heights = [1 + 3 * (t[:, :2] > 0).all(axis=1) for t in (pool, new)]
    top = pool[4 * rng.random(len(pool)) < heights[0]]
    estimate = grs.GRSSolver(Ratio(), kernel, link="log").fit(top, bottom)
    return np.abs(estimate(new) - heights[1] / 1.75).mean()


def test_a_ratio_finds_a_box():
    """A constant errs by 0.64. The error of trees varies by about 0.03 between samples."""
    assert error_on_a_box(None, 0) < 0.35
    assert np.mean([error_on_a_box(grs.Trees(), seed) for seed in range(4)]) < 0.2


def test_a_ratio_finds_one_changed_correlation_among_many_columns():
    top, bottom, new = np.random.default_rng(0).normal(size=(3, 1000, 25))
    top[:, 7] = 0.6 * top[:, 19] + 0.8 * top[:, 7]
    truth = stats.norm.pdf(new[:, 7], 0.6 * new[:, 19], 0.8) / stats.norm.pdf(new[:, 7])
    estimate = fit(Ratio(), top, bottom)
    assert np.abs(estimate(new) - truth).mean() < 0.2


@pytest.mark.parametrize(("levels", "rows"), [(2, 80), (3, 800)])
def test_a_coarse_column_costs_a_density_nothing(levels, rows):
    rng = np.random.default_rng(levels)
    x = np.column_stack([rng.normal(size=rows), rng.integers(levels, size=rows)])
    estimate = fit(grs.Density(), x)
    assert np.log(estimate.predict(x) / estimate.problem.reference.pdf(x)).mean() > -0.01


def test_a_regression_does_not_chase_a_long_tail():
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(2, 600, 6))
    y = np.exp(x[:, 0] / 2 + rng.normal(size=600) - 0.5)
    estimate, truth = fit(Mean(), x, y), np.exp(new[:, 0] / 2)
    assert np.mean((estimate(new) - truth) ** 2) < 0.25 * truth.var()
    again = grs.GRSSolver(Mean(), estimate.kernel)
    left_out = again.leave_one_out(x, y, lam=estimate.lam)
    assert_allclose(left_out.estimate(new), estimate(new))


def test_a_density_keeps_to_hard_edges_in_eight_columns():
    """The truth is 1, and the best normal law loses 1.4 nats."""
    x, new = np.random.default_rng(0).random((2, 1000, 8))
    estimate = fit(grs.Density(), x)
    assert -0.7 < np.log(estimate.predict(new)).mean() < 0
    reference, step = estimate.problem.reference, 1e-6 * np.eye(8)[0]
    slopes = np.log(reference.pdf(new + step) / reference.pdf(new - step)) / 2e-6
    assert_allclose(reference.score(new)[:, 0], slopes, rtol=1e-4, atol=1e-4)
    assert stats.kstest(reference.rvs(2000, 0)[:, 0], "uniform").statistic < 0.06


@pytest.mark.slow
def test_idle_columns_do_not_hide_the_shape_of_two():
    z = np.random.default_rng(0).normal(size=(2000, 8))
    x, truth = z.copy(), -z
    x[:, 1] = (z[:, 1] + z[:, 0] ** 2) / 2
    truth[:, 0], truth[:, 1] = z[:, 0] * (2 * z[:, 1] - 1), -2 * z[:, 1]
    x[:, 5] += x[:, 1]  # Normal around a line, which the mixture need not pay for.
    truth[:, 1] += z[:, 5]
    errors = fit(grs.Score(), x[:1000])(x[1000:]) - truth[1000:]
    assert np.sum(errors**2) < 0.15 * np.sum(truth[1000:] ** 2)


def test_a_fitted_score_has_no_jump_at_the_outermost_rows():
    """Its derivative enters the loss at every row, so a jump there would outweigh all the rest."""
    x = np.random.default_rng(0).lognormal(0, 0.5, size=(500, 1))
    ends = np.array([[x.min()], [x.max()]])
    estimate = fit(grs.Score(), x)
    assert_allclose(estimate(ends - 1e-7), estimate(ends + 1e-7), atol=1e-3)
    # The true derivative at the largest row is 4 (log x − 3/4) / x², which is under 1.
    assert abs(estimate.derivative(ends[1:], 0)) < 2
