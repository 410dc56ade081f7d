"""Responses that are durations, are masked, or hold a code for a missing value."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import grsframework as grs
from grsframework import scores
from grsframework._tables.sentinels import sentinel_message
from grsframework.estimators import GRSConditionalDensity, GRSRegressor

RNG = np.random.default_rng(0)
X = RNG.normal(size=(40, 1))
MINUTES = np.round(30 * np.exp(0.5 * X[:, 0] + 0.1 * RNG.normal(size=40)), 2)
WAIT, DAYS = pd.Series(pd.to_timedelta(MINUTES, unit="min"), name="wait"), MINUTES / 1440
FORMS = [WAIT, WAIT.to_numpy(), list(WAIT), pl.from_pandas(WAIT), WAIT.astype(object)]
KERNEL = grs.Gaussian(1.0)


@pytest.fixture(scope="module")
def model():
    return grs.fit_conditional_density(X, WAIT, support=(dt.timedelta(0), pd.Timedelta(hours=12)))


def test_the_unit_is_stated_and_saved(model, tmp_path):
    grs.save(model, tmp_path / "model.grs")
    for own in (model, grs.load(tmp_path / "model.grs")):
        assert "wait is a duration, in days" in own.summary()
        assert "wait in days" in repr(own)
        assert own.support == (0, 0.5)
        assert_allclose(own.given(X).cdf(WAIT), model.given(X).cdf(DAYS))


def test_an_estimate_states_the_unit_too():
    solver = grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0))
    assert "wait is a duration, in days" in solver.fit(X, WAIT, lam=0.1).summary()
    assert "Unit" not in solver.fit(X, DAYS, lam=0.1).summary()


@pytest.mark.parametrize("y", FORMS)
def test_methods_and_scores_take_durations(model, y):
    dist = model.given(X)
    for method in (dist.pdf, dist.cdf, dist.sf, dist.logsf):
        assert_allclose(method(y), method(DAYS))
    for score in (scores.nll, scores.crps, scores.cde_loss, scores.pit, scores.coverage):
        assert_allclose(score(dist, y), score(dist, DAYS))
    assert_allclose(
        scores.integrated_brier(dist, y, upper=y, times=y[:5]),
        scores.integrated_brier(dist, DAYS, upper=DAYS, times=DAYS[:5]),
    )
    stretches = [scores.Conformal.calibrate(model, X, own).stretch for own in (y, DAYS)]
    assert_allclose(*stretches)
    regressor = GRSRegressor(KERNEL, lam=1e-3)
    assert_allclose(regressor.fit(X, y).score(X, y), regressor.fit(X, DAYS).score(X, DAYS))


def test_one_duration_and_a_grid_of_them(model):
    dist = model.given(X[:3])
    assert_allclose(dist.cdf(dt.timedelta(minutes=36)), dist.cdf(0.025))
    assert_allclose(dist.cdf(WAIT.to_numpy()[:, None]), dist.cdf(DAYS[:, None]))
    assert_allclose(dist.expect(lb=np.timedelta64(36, "m")), dist.expect(lb=0.025))


def test_a_model_of_numbers_refuses_durations():
    with pytest.raises(TypeError, match="real numbers"):
        grs.fit_conditional_density(X[:12], DAYS[:12]).given(X).cdf(WAIT)


def test_censored_durations():
    lost = np.arange(40) % 5 == 0
    upper = WAIT.astype(object).mask(lost, np.inf)
    estimator = GRSConditionalDensity().fit(X, WAIT.to_numpy(), upper=upper)
    assert "in days" in estimator.model_.summary()
    wanted = estimator.score(X, DAYS, upper=np.where(lost, np.inf, DAYS))
    assert_allclose(estimator.score(X, WAIT, upper=upper), wanted)


@pytest.mark.slow
def test_a_duration_among_several_responses():
    y = pd.DataFrame({"cost": RNG.normal(size=20), "wait": WAIT[:20]})
    dist = grs.fit_conditional_density(X[:20], y).given(X[:20])
    assert_allclose(
        scores.nll(dist, y[["wait", "cost"]]), scores.nll(dist, y.assign(wait=DAYS[:20]))
    )
    assert_allclose(dist.marginal("wait").cdf(y["wait"]), dist.marginal(1).cdf(DAYS[:20]))


def test_a_line_break_in_a_name_makes_no_line_of_the_summary():
    x, y = pd.DataFrame({"a\nb": X[:12, 0]}), pd.Series(DAYS[:12], name="c\u2028d")
    summary = grs.fit_conditional_density(x, y).summary()
    assert r"a\nb: number" in summary
    assert r"c\u2028d given" in summary.splitlines()[0]


def test_masked_responses_are_refused(model):
    y, dist = np.ma.array(DAYS, mask=np.arange(40) == 3), model.given(X)
    regressor = GRSRegressor(KERNEL, lam=1).fit(X, DAYS)
    for call in (
        lambda: dist.logpdf(y),
        lambda: dist.ppf(y),
        lambda: scores.crps(dist, y),
        lambda: scores.nll(dist, DAYS, upper=y),
        lambda: regressor.score(X, y),
    ):
        with pytest.raises(ValueError, match="1 masked value, at row 3"):
            call()


@pytest.mark.parametrize(
    "fit",
    [
        grs.fit_conditional_density,
        GRSRegressor(KERNEL, lam=1).fit,
        lambda x, y: grs.GRSSolver(grs.Regression(), KERNEL).fit(x, pd.Series(y), lam=1),
    ],
)
def test_a_code_in_the_response_is_quoted(fit):
    with pytest.warns(UserWarning, match="y holds -9999, which may be a code"):
        fit(X[:20], np.append(X[:18, 0], [-9999, -9999]))


@pytest.mark.parametrize(
    ("values", "codes", "quoted"),
    [
        (RNG.integers(18, 90, 300), [999], "999"),
        (RNG.integers(1, 6, 300), [98, 99, 99, 98], "98 and 99"),
        (RNG.lognormal(10, 1, 300), [-999], "-999"),
        (RNG.integers(18, 90, 300), [-1, -1], "-1"),
        (RNG.normal(size=300), [np.float32(-999.9)], "-999.9"),
    ],
)
def test_kinds_of_code(values, codes, quoted):
    assert f"holds {quoted}, which" in sentinel_message(np.append(values, codes) * 1.0, "y")


@pytest.mark.parametrize(
    "values",
    [
        np.arange(100).repeat(3),
        np.arange(-1, 6).repeat(9),
        [-1, 1] * 20,
        [9, 19, 29, 99] * 20,
        np.minimum(RNG.lognormal(5.5, 1, 500).round(), 999),
        np.append(RNG.lognormal(6, 1, 500).clip(max=7000), 9999),
    ],
)
def test_ordinary_values_are_no_codes(values):
    assert not sentinel_message(np.asarray(values, dtype=float), "y")
