"""Intervals and bands, against closed forms, invariances and short simulations."""

import attrs
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import grsframework as grs
from grsframework import plots, strategies
from grsframework.inference import band, debiased

from .known import MODELS
from .test_measurement import blur, blurred, wave


class Treatment(grs.Problem):
    def sampling(self, x):
        return grs.S1(x)

    def operator(self, f, x):
        return f(x.assign(arm="treated")) - f(x.assign(arm="control"))


@attrs.frozen
class OnTheTreated(Treatment):
    share: float = 1.0

    def resolve(self, x):
        return OnTheTreated(float(np.mean(x["arm"] == "treated")))

    def operator(self, f, x):
        return super().operator(f, x) * (x["arm"] == "treated") / self.share


class Flat(grs.Kernel):
    """Under it, every problem estimates one number."""

    bound = 1.0

    def __call__(self, a, b):
        return np.ones((len(a), len(b)))


def trial(n=200, confounding=0.0, effect=1.0):
    rng = np.random.default_rng(0)
    age = rng.normal(size=n)
    treated = rng.random(n) < special.expit(confounding * age - 0.4)
    x = pd.DataFrame({"arm": np.where(treated, "treated", "control"), "age": age})
    return x, effect * treated + confounding * np.tanh(2 * age) + rng.normal(size=n), treated


@pytest.mark.parametrize("problem", [Treatment(), OnTheTreated()])
def test_a_randomised_trial_gives_the_difference_of_means(problem):
    """The effect is large, so that ignoring the noise of the treated share would show."""
    x, y, treated = trial(effect=5.0)
    error = np.hypot(stats.sem(y[treated]), stats.sem(y[~treated]))
    effect = debiased(problem, x, y, confidence=0.8)
    assert abs(effect.value - y[treated].mean() + y[~treated].mean()) < 0.5 * error
    assert_allclose(effect.standard_error, error, rtol=0.15)
    wanted = stats.t.interval(0.8, len(y) - 1, effect.value, effect.standard_error)
    assert_allclose(effect.interval, wanted)


def test_confounding_is_removed_in_any_units_and_order():
    x, y, treated = trial(confounding=1.0)
    effect = debiased(Treatment(), x, y)
    assert effect.interval[0] < 1 < effect.interval[1] < y[treated].mean() - y[~treated].mean()
    other = debiased(Treatment(), pl.from_pandas(x[["age", "arm"]]), 1e3 * y + 1e6)
    assert abs(other.value / 1e3 - effect.value) < 0.5 * effect.standard_error


def test_a_jump_in_a_confounder_leaves_little_bias():
    """There is almost no noise, so the error is the bias."""
    rng = np.random.default_rng(0)
    w = rng.uniform(-2, 2, size=(300, 4))
    cause = np.sign(w[:, 0]) + np.sign(w[:, 1] - 0.5) + np.abs(w[:, 2])
    treated = rng.random(300) < special.expit(0.7 * cause - 0.5)
    x = pd.DataFrame(w).add_prefix("w").assign(arm=np.where(treated, "treated", "control"))
    effect = debiased(Treatment(), x, cause + treated + 0.05 * rng.normal(size=300))
    assert abs(effect.value - 1) < 0.1


def test_an_effect_with_no_overlap_warns():
    x, y, _ = trial()
    with pytest.warns(UserWarning, match="overlap"):
        debiased(Treatment(), x.assign(arm=np.where(x["age"] > 0, "treated", "control")), y)


def test_copies_in_groups_are_no_new_evidence():
    x, y, _ = trial(100)
    rows = np.repeat(np.arange(100), 4)
    grouped = debiased(Treatment(), x.iloc[rows], y[rows], groups=rows)
    assert_allclose(grouped.standard_error, debiased(Treatment(), x, y).standard_error, rtol=0.2)
    solver = grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0))
    once = band(solver, x, y, at=x, lam=0.01)
    assert_allclose(
        band(solver, x.iloc[rows], y[rows], at=x, lam=0.01, groups=rows).low, once.low, atol=1e-4
    )


def error_of(limits):
    return (limits.high - limits.low)[0] / 2 / 1.96


def test_a_flat_kernel_gives_the_error_of_a_weighted_mean():
    rng = np.random.default_rng(0)
    y, w = rng.normal(size=2000), rng.exponential(size=2000)
    limits = band(grs.GRSSolver(grs.Regression(), Flat()), y, y, at=[0], lam=1e-6, sample_weight=w)
    mean = np.average(y, weights=w)
    assert_allclose(limits.estimate, mean, rtol=1e-5)
    assert_allclose(error_of(limits), np.linalg.norm(w * (y - mean)) / w.sum(), rtol=0.02)


def test_a_flat_kernel_gives_the_error_of_a_constant_hazard():
    """It is the rate over the root of the deaths, and all of it comes through the exposure."""

    @attrs.frozen
    class Hazard(grs.Problem):
        exposure: float = 1.0

        def resolve(self, t):
            return Hazard(t.mean())

        def sampling(self, t):
            return grs.S1((t * [0.25, 0.75]).ravel(), np.repeat(t, 2))

        def operator(self, f, t):
            return f(t) / self.exposure

    t = np.random.default_rng(0).exponential(2, size=900)
    limits = band(grs.GRSSolver(Hazard(), Flat()), t, at=[1], lam=1e-6)
    assert_allclose(error_of(limits), t.std() / t.mean() ** 2 / 30, rtol=0.03)


@pytest.mark.filterwarnings("ignore:.*outside the reference")
@pytest.mark.parametrize("name", [*MODELS, "curl-free", "blur"])
def test_bands_cover_and_narrow_for_every_kind_of_problem(name):
    model = MODELS.get(name.replace("curl-free", "score"), MODELS["regression"])
    kernel = grs.Gaussian(model.bandwidth)
    if name == "blur":
        model = attrs.evolve(model, problem=blur(0.5), simulator=blurred, truth=wave)
    elif name == "curl-free":
        kernel = grs.CurlFree(kernel)
    elif name.startswith("conditional"):
        kernel = grs.Separable(kernel, kernel)
    solver, rng = grs.GRSSolver(model.problem, kernel, rank=40), np.random.default_rng(0)
    wide = name in ("outputs", "score", "curl-free") or "plane" in name or "conditional" in name
    z, covered, widths = rng.uniform(-1, 1, size=(12, 1 + wide)), [], []
    for n in (100, 100, 100, 100, 900):
        limits = band(solver, *model.simulator(n, rng), at=z, lam=0.3 / n)
        covered.append((limits.low <= model.truth(z)) & (model.truth(z) <= limits.high))
        widths.append(np.mean(limits.high - limits.low))
    assert np.mean(covered) > 0.85
    # More rows do nothing for the error of 50 random u.
    assert (widths[-1] < 0.7 * np.mean(widths[:-1])) == (name != "conditional, iid")


def test_simultaneous_limits_hold_everywhere_and_beat_bonferroni():
    model, rng, z = MODELS["regression"], np.random.default_rng(0), np.linspace(-2, 2, 80)[:, None]
    solver, held = grs.GRSSolver(model.problem, grs.Gaussian(0.6), rank=20), []
    for _ in range(40):
        x, y = model.simulator(150, rng)
        limits = band(solver, x, y, at=z, lam=1e-3, simultaneous=True, confidence=0.9)
        held.append(np.all((limits.low <= model.truth(z)) & (model.truth(z) <= limits.high)))
    assert np.mean(held) >= 0.8
    pointwise, crude = (
        band(solver, x, y, at=z, lam=1e-3, confidence=c) for c in (0.9, 1 - 0.1 / 80)
    )
    assert np.all((crude.low < limits.low) & (limits.low < pointwise.low))


def test_a_band_follows_the_noise_and_the_data():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 400)
    y = np.sin(2 * x) + np.where(x > 0, 1, 0.1) * rng.normal(size=400)
    limits = band(grs.GRSSolver(grs.Regression()), x, y, at=[-1.2, 1.2, 9])
    quiet, noisy, far = limits.high - limits.low
    assert 4 * quiet < 2 * noisy < far


def test_row_numbers_play_no_part():
    """The file is sorted by its response, so its row numbers would predict it exactly."""
    x, y, _ = trial(120)
    x, y = x.iloc[np.argsort(y)], np.sort(y)
    numbered, solver = x.assign(id=np.arange(1, 121)), grs.GRSSolver(grs.Regression())
    with pytest.warns(UserWarning, match="'id'"):
        limits = band(solver, numbered, y, at=numbered)
    assert_allclose(limits.high, band(solver, x, y, at=x).high, atol=0.15)
    with pytest.warns(UserWarning, match="'id'"):
        effect = debiased(Treatment(), numbered, y)
    assert_allclose(effect.interval, debiased(Treatment(), x, y).interval, atol=0.1)


REGULARISERS = strategies.regularisers() | st.just(grs.LineSearch())


@settings(max_examples=max(1, settings().max_examples // 2))
@given(REGULARISERS, strategies.kernels(2), strategies.points(2, min_rows=12), st.floats(0.01, 100))
def test_bands_nest_and_follow_the_units_of_the_response(regulariser, kernel, x, unit):
    solver, y = grs.GRSSolver(grs.Regression(), kernel, regulariser), np.sin(9 * x[:, 0]) + x[:, 1]
    inner, outer = (band(solver, x, y, at=x + 0.1, lam=0.1, confidence=c) for c in (0.5, 0.99))
    assert_allclose(inner.estimate, solver.fit(x, y, lam=0.1)(x + 0.1))
    assert np.all(
        np.diff([outer.low, inner.low, inner.estimate, inner.high, outer.high], axis=0) >= 0
    )
    mirrored = band(solver, x, -unit * y, at=x + 0.1, lam=0.1, confidence=0.5)
    assert_allclose(mirrored.low / -unit, inner.high, atol=1e-6)


def test_results_print_plot_and_save(tmp_path):
    x, y, _ = trial(60)
    x = x.rename(columns={"age": "$a_{"})
    at = x.assign(arm="treated")
    limits = band(grs.GRSSolver(grs.Regression(), grs.Gaussian(2.0)), x, y, at=at, lam=0.1)
    heading, names, first, *_ = str(limits).splitlines()
    assert heading.startswith("Band(95% pointwise, at 60 points")
    assert names.split() == ["row", "$a_{", "estimate", "low", "high"]
    assert_allclose(float(first.split()[-1]), limits.high[0], rtol=1e-3)
    ax = plots.confidence_band(limits)
    ax.figure.canvas.draw()
    assert ax.get_xlabel() == "$a_{"
    assert_allclose(ax.lines[0].get_ydata(), limits.estimate[np.argsort(x["$a_{"])])
    assert_allclose(ax.collections[0].get_paths()[0].vertices[:, 1].max(), limits.high.max())
    effect = grs.inference.Effect(1.23e-9, 4.56e-10, (3e-10, 2.1e-9), 0.9)
    assert repr(effect).startswith("Effect(1.23e-09, standard error 4.6e-10, 90% interval")
    for result in (limits, effect):
        grs.save(result, tmp_path / "result.grs")
        assert str(grs.load(tmp_path / "result.grs")) == str(result)


def test_a_narrow_band_far_from_zero_prints_its_width():
    x, y, _ = trial(60)
    solver = grs.GRSSolver(grs.Regression(), grs.Gaussian(2.0), start="natural")
    limits = band(solver, x, 1e6 + y, at=x[:1], lam=0.1)
    low, high = map(float, str(limits).split()[-2:])
    assert_allclose(high - low, limits.high - limits.low, rtol=1e-2)


class Nobody(Treatment):
    def operator(self, f, x):
        return super().operator(f, x) * (x["age"] > 99)


X, Y, _ = trial(30)
SOLVER = grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: debiased(Treatment(), X, Y, confidence=95), "between 0 and 1"),
        (lambda: debiased(Treatment(), X, Y, folds=1), "folds must be at least 2"),
        (lambda: debiased(Treatment(), X, Y, folds=10), "at least 40 rows"),
        (lambda: debiased(Treatment(), X, Y[1:]), "x has 30, y has 29"),
        (lambda: debiased(Treatment(), X, np.c_[Y, Y]), "one column"),
        (lambda: debiased(Nobody(), X, Y), "zero at every row"),
        (lambda: debiased(Treatment, X, Y), r"pass Treatment\(\)"),
        (lambda: debiased(grs.Regression(), X, Y), r"takes only \(x,\)"),
        (lambda: debiased(grs.Density(), Y, Y), r"sampling is S1\(x\)"),
        (lambda: band(grs.Regression(), X, Y, at=X), "must be a GRSSolver"),
        (lambda: band(SOLVER, X, Y, at=X, confidence=0), "confidence"),
        (lambda: band(SOLVER, X, Y, at=X[["age"]]), "at lacks.*'arm'"),
        (lambda: band(SOLVER, Y[:5], Y[:5], at=[0]), "at least 10"),
        (lambda: plots.confidence_band(band(SOLVER, X, Y, at=X), "height"), "columns are"),
    ],
)
def test_refusal_names_the_cause(attempt, message):
    with pytest.raises((TypeError, ValueError), match=message):
        attempt()
