"""Forecasts from rows in time order: trends are followed, and intervals widen with the distance."""

import numpy as np
import pandas as pd
import pytest

import grsframework as grs
from grsframework.estimators import GRSRegressor
from grsframework.timeseries import lagged


def dates(count, step="D", **options):
    return pd.DataFrame({"when": pd.date_range("2020-01-06", periods=count, freq=step, **options)})


def coverage(dist, y):
    low, high = dist.interval(0.9)
    return np.mean((low <= y) & (y <= high))


def widths(dist):
    low, high = dist.interval(0.9)
    return high - low


@pytest.fixture(scope="module")
def growing():
    """Monthly sales that grow by 1% a month, with a season; fitted on 96 months of 132."""
    x, t = dates(132, "MS"), np.arange(132)
    truth = 100 * np.exp(0.01 * t + 0.2 * np.sin(t * np.pi / 6))
    y = truth * np.exp(0.03 * np.random.default_rng(0).normal(size=132))
    model = grs.fit_conditional_density(x[:96], y[:96], ordered=True, support=(0, None))
    return model, x[96:], y[96:], truth[96:]


@pytest.mark.slow
def test_exponential_growth_keeps_its_rate_and_its_season(growing):
    model, x, y, truth = growing
    dist = model.given(x)
    np.testing.assert_allclose(dist.median(), truth, rtol=0.07)
    assert coverage(dist, y) > 0.8
    assert "in logarithms" in model.summary()


def test_a_forecast_is_a_distribution_however_far_ahead(growing):
    dist = growing[0].given(pd.DataFrame({"when": pd.to_datetime(["2029-01-01", "2200-01-01"])}))
    levels = np.array([[0.01], [0.5], [0.99]])
    np.testing.assert_allclose(dist.cdf(dist.ppf(levels)), np.tile(levels, 2), atol=1e-6)
    assert np.all(dist.cdf(0.0) == 0)
    assert np.isfinite([dist.mean(), dist.logpdf(1.0)]).all()


def test_a_saved_model_forecasts_the_same(growing, tmp_path):
    model, x, y, _ = growing
    grs.save(model, tmp_path / "model.grs")
    again = grs.load(tmp_path / "model.grs")
    np.testing.assert_array_equal(again.given(x).logpdf(y), model.given(x).logpdf(y))


def test_a_line_in_a_plain_number_is_followed_with_ever_wider_intervals():
    t = np.arange(100.0)
    y = -0.5 * t + np.random.default_rng(0).normal(size=100)
    ahead = np.array([101.0, 150.0, 300.0, 1000.0])
    dist = grs.fit_conditional_density(t, y, ordered=True).given(ahead)
    np.testing.assert_allclose(dist.median(), -0.5 * ahead, rtol=0.05)
    assert np.all(np.diff(widths(dist)) > 0)
    assert widths(dist)[0] < 1.5 * 3.29


@pytest.mark.slow
def test_a_random_walk_starts_where_it_ended_and_fans_out():
    x, y = dates(260), np.cumsum(np.random.default_rng(0).normal(size=200))
    dist = grs.fit_conditional_density(x[:200], y, ordered=True).given(x[200:])
    assert abs(dist.median()[0] - y[-1]) < 2
    assert widths(dist)[-1] > 2.5 * widths(dist)[0]
    assert 0.5 < widths(dist)[-1] / (3.29 * 60**0.5) < 2.5


def test_lags_carry_a_series_past_its_range():
    steps = 0.01 + 0.01 * np.random.default_rng(0).normal(size=250)
    x, y, _ = lagged(pd.Series(50 * np.exp(np.cumsum(steps)), name="users"), lags=2)
    dist = grs.fit_conditional_density(x[:150], y[:150], ordered=True).given(x[150:])
    np.testing.assert_allclose(dist.median(), y[150:], rtol=0.08)
    assert coverage(dist, np.asarray(y[150:])) > 0.8


@pytest.mark.slow
def test_each_series_of_a_panel_keeps_its_own_slope():
    shop, t = np.tile(np.arange(3), 50), np.repeat(np.arange(50), 3)
    x = dates(50, "MS").iloc[t].assign(shop=np.array(["a", "b", "c"])[shop]).reset_index(drop=True)
    truth = np.array([1.0, -0.5, 0.0])[shop] * t
    y = truth + 0.5 * np.random.default_rng(0).normal(size=150)
    dist = grs.fit_conditional_density(x[:105], y[:105], ordered=True).given(x[105:])
    np.testing.assert_allclose(dist.median(), truth[105:], atol=2)


@pytest.mark.slow
def test_growing_counts_are_followed_as_atoms():
    x, rate = dates(180), 5 + 0.4 * np.arange(180)
    y = np.random.default_rng(0).poisson(rate)
    dist = grs.fit_conditional_density(x[:120], y[:120], ordered=True, atoms="auto").given(x[120:])
    np.testing.assert_allclose(dist.median(), rate[120:], rtol=0.15)
    assert np.all(dist.pmf(y[120:]) > 0)


@pytest.mark.slow
def test_a_daily_cycle_follows_the_local_clock_after_it_changes():
    when = pd.date_range("2024-10-17", periods=360, freq="h", tz="Europe/Paris")
    x, truth = pd.DataFrame({"when": when}), 5.0 * np.isin(when.hour, range(7, 19))
    y = truth + 0.3 * np.random.default_rng(0).normal(size=360)
    median = grs.fit_conditional_density(x[:240], y[:240], ordered=True).given(x[240:]).median()
    assert np.sqrt(np.mean((median - truth[240:]) ** 2)) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("ordered", [False, True])
def test_falling_back_to_the_marginal_warns_but_a_stray_row_does_not(ordered):
    """The covariate does not drift, so no trend answers for it."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=100)
    model = grs.fit_conditional_density(x, np.cos(x) + 0.1 * rng.normal(size=100), ordered=ordered)
    model.given(np.append(rng.normal(size=99), 50.0))
    with pytest.warns(UserWarning, match="1 of 2 rows of x lie far from every row"):
        assert np.diff(widths(model.given([0.0, 50.0]))) > 0.5


def test_rates_weighted_by_exposure_are_not_memorised():
    rng = np.random.default_rng(1)
    x, exposure = rng.normal(size=(400, 2)), np.minimum(rng.uniform(0.02, 2, 400), 1)
    rate = 0.5 * np.exp(0.6 * x[:, 0])
    model = GRSRegressor().fit(x, rng.poisson(rate * exposure) / exposure, sample_weight=exposure)
    assert np.sqrt(np.mean((model.predict(x) - rate) ** 2)) < 0.7 * rate.std()
