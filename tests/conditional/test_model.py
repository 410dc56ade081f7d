"""The automatic model against known conditional densities."""

import numpy as np
import pandas as pd
import pytest
from core.plugins import Dead
from scipy import stats

import grsframework as grs
from grsframework._conditional.stages import spreads


def two_branches(x, rng):
    side = np.where(rng.random(len(x)) < 0.5, 1, -1)
    y = x[:, 0] + side + 0.2 * rng.normal(size=len(x))
    return y, np.log(sum(stats.norm.pdf(y, x[:, 0] + s, 0.2) for s in (1, -1)) / 2)


def from_law(law):
    def draw(x, rng):
        y = law(x).rvs(random_state=rng)
        return y, law(x).logpdf(y)

    return draw


# Each truth, and the divergence from it in nats that 300 rows may leave.
TRUTHS = {
    "varying scale": (
        from_law(lambda x: stats.norm(np.sin(2 * x[:, 0]), np.exp(x[:, 1]) / 4)),
        0.2,
    ),
    "skewed": (from_law(lambda x: stats.lognorm(0.7, scale=np.exp(x[:, 0]))), 0.1),
    "heavy tails": (from_law(lambda x: stats.t(1.5, 2 * x[:, 0], 0.3)), 0.15),
    "two branches": (two_branches, 0.25),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUTHS)
def test_it_comes_close_to_the_truth(name):
    """Held-out likelihood is near the truth's, and the 90% interval covers about 90%."""
    (draw, allowed), rng = TRUTHS[name], np.random.default_rng(0)
    x = rng.uniform(-1.5, 1.5, size=(1800, 3))
    y, truth = draw(x, rng)
    dist = grs.fit_conditional_density(x[:300], y[:300]).given(x[300:])
    assert np.mean(truth[300:] - dist.logpdf(y[300:])) < allowed
    assert 0.85 < np.mean(np.abs(dist.cdf(y[300:]) - 0.5) < 0.45) < 0.95


@pytest.mark.slow
def test_outliers_do_not_blur_a_sharp_ridge():
    """With a tenth of the rows thrown far off, the rest keep their narrow density."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, size=250)
    y = np.sin(x) + 0.01 * rng.normal(size=250) + (rng.random(250) < 0.1) * rng.uniform(1, 5, 250)
    new = np.linspace(-1.8, 1.8, 30)
    dist = grs.fit_conditional_density(x, y).given(new)
    assert np.all(dist.cdf(np.sin(new) + 0.03) - dist.cdf(np.sin(new) - 0.03) > 0.7)
    assert np.mean(dist.sf(np.sin(new) + 0.5)) > 0.015  # And the outliers keep some.


def test_a_hard_edge_leaves_room_beyond_it():
    """Without a stated support, about one row in n is expected past each end of the sample."""
    x, y = np.random.default_rng(0).random((2, 200))
    dist = grs.fit_conditional_density(x, y).given(x)
    assert np.mean(dist.pdf(0.95)) > 0.7  # The truth is 1; a smooth edge would give less.
    assert 0.1 / 200 < np.mean(dist.cdf(-0.03) + dist.sf(1.03)) < 10 / 200


@pytest.mark.slow
def test_weights_tilt_the_distribution():
    """Weights exp(y) turn a standard normal into one with mean 1."""
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 300))
    dist = grs.fit_conditional_density(x, y, sample_weight=np.exp(y)).given(x[:100])
    assert dist.median().mean() == pytest.approx(np.average(y, weights=np.exp(y)), abs=0.2)


@pytest.mark.slow
def test_ordered_rows_forecast_a_series():
    """Validation in time order still finds the conditional law of an autoregression."""
    rng, series = np.random.default_rng(0), [0.0]
    for noise in rng.normal(size=700):
        series.append(0.8 * series[-1] + noise)
    x, y = np.array(series[:-1]), np.array(series[1:])
    dist = grs.fit_conditional_density(x[:250], y[:250], ordered=True).given(x[250:])
    assert np.mean(stats.norm.logpdf(y[250:], 0.8 * x[250:]) - dist.logpdf(y[250:])) < 0.1


def test_the_summary_ranks_the_columns_by_name():
    """A category with a large effect comes first, and noise last with almost none."""
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"noise": rng.normal(size=150), "dose": rng.normal(size=150)})
    x["site"] = rng.choice(["a", "b", "c"], size=150)
    y = (8 * (x["site"] == "b") + x["dose"] + 0.3 * rng.normal(size=150)).rename("yield")
    model = grs.fit_conditional_density(x, y)
    assert (model.columns, model.response) == (("noise", "dose", "site"), "yield")
    assert [line.split()[-1] for line in model.summary().splitlines()[-3:]] == list(x)[::-1]
    assert model.importance[0] < 0.1 * model.importance[1]


@pytest.mark.parametrize(
    ("y", "options", "error", "message"),
    [
        (np.ones((9, 2)), {}, ValueError, "y column 0 is constant"),
        (pd.Series(list("aabbaabba")), {}, TypeError, "numeric response"),
        (np.arange(9), {"support": 0}, TypeError, "must be a pair"),
        (np.arange(9), {"support": (9, 0)}, ValueError, "low < high"),
        (np.arange(9), {"resolution": 0}, ValueError, "resolution must be positive"),
        (np.arange(9), {"ordered": True}, ValueError, "at least 20"),
    ],
)
def test_bad_arguments_are_named(y, options, error, message):
    """Each refusal says what was wrong, before any fitting."""
    with pytest.raises(error, match=message):
        grs.fit_conditional_density(np.arange(9), y, **options)


@pytest.mark.slow
def test_a_new_gap_widens_the_distribution_to_match():
    """Without the column that matters, the law is about the response's own."""
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(200, 2)), columns=["a", "b"])
    model = grs.fit_conditional_density(x, 3 * x["a"] + 0.3 * rng.normal(size=200))
    new = pd.DataFrame({"a": [np.nan, 1.0, 1.0], "b": [0.0, np.nan, 0.0]})
    with pytest.warns(UserWarning, match="'a'"):
        low, high = model.given(new).interval(0.9)
    np.testing.assert_allclose(high - low, 3.29 * np.array([3, 0.3, 0.3]), rtol=0.3)


@pytest.mark.slow
def test_few_rows_of_many_columns_still_cover():
    covered = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(340, 25))
        y = 0.4 * x.sum(axis=1) + rng.normal(size=340)
        covered.append(
            grs.scores.coverage(grs.fit_conditional_density(x[:40], y[:40]).given(x[40:]), y[40:])
        )
    assert 0.85 < np.mean(covered) < 0.97


@pytest.mark.slow
def test_the_number_of_jobs_changes_nothing():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(120, 3))
    y = rng.normal(x[:, 0], np.exp(x[:, 1] / 2))
    one, two = (
        grs.fit_conditional_density(x, y, n_jobs=jobs).given(x).logpdf(y) for jobs in (1, 2)
    )
    np.testing.assert_array_equal(one, two)


@pytest.mark.slow
def test_many_rows_are_learned_from_without_being_kept(monkeypatch):
    monkeypatch.setattr(spreads, "_NEIGHBOUR_ROWS", 900)
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4500, 3))
    truth = stats.norm(np.sin(2 * x[:, 0]), np.exp(x[:, 1] / 3) / 2)
    y = truth.rvs(random_state=rng)
    model = grs.fit_conditional_density(x[:3500], y[:3500], kernel=grs.Gaussian())
    assert np.mean(truth.logpdf(y)[3500:] - model.given(x[3500:]).logpdf(y[3500:])) < 0.04
    assert len(model._law.experts[0].neighbours.points) == 900


@pytest.mark.slow
@pytest.mark.parametrize(
    ("regulariser", "learns"), [(grs.SpectralCutoff(), True), (Dead(), False)], ids=["cut", "dead"]
)
def test_what_is_learned_comes_through_the_filter(regulariser, learns):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, size=150)
    y = np.sin(2 * x) + 0.1 * rng.normal(size=150)
    median = grs.fit_conditional_density(x, y, regulariser=regulariser).given(x).median()
    error = np.std(median - np.sin(2 * x))
    assert error < 0.07 if learns else error > 0.5


def test_the_given_kernel_shapes_the_centre():
    """Only a periodic kernel knows how the wave goes on past the last row."""
    rng = np.random.default_rng(0)
    x, new = rng.uniform(0, 3, size=150), np.linspace(3, 3.3, 7)
    y = np.sin(2 * np.pi * x) + 0.1 * rng.normal(size=150)
    model = grs.fit_conditional_density(x, y, kernel=grs.Periodic(1.0))
    np.testing.assert_allclose(model.given(new).median(), np.sin(2 * np.pi * new), atol=0.25)


def test_a_short_spell_is_found_among_years_of_dates():
    """Totals over three days share most of their noise with the days next to them."""
    rng = np.random.default_rng(0)
    y = np.convolve(rng.normal(size=902), np.ones(3), "valid")
    x = pd.DataFrame({"day": pd.date_range("2001-01-01", periods=900)})
    train, test = np.split(rng.permutation(900), [750])
    kernel = grs.Standardised(grs.Linear()) + grs.Categorical()
    fit = grs.GRSSolver(grs.Regression(), kernel).fit(x.iloc[train], y[train])
    assert np.std(fit(x.iloc[test]) - y[test]) < 0.75 * y.std()


def test_two_groups_are_enough():
    rng = np.random.default_rng(0)
    x = rng.normal(size=60)
    model = grs.fit_conditional_density(x, 3 * x + rng.normal(size=60), groups=np.arange(60) % 2)
    np.testing.assert_allclose(model.given([-1.0, 1.0]).median(), [-3, 3], atol=1)


def test_numbers_picked_for_a_sum_are_not_labels():
    x = np.random.default_rng(0).normal(size=(40, 2))
    kernel = (grs.Gaussian() + grs.Categorical()).on(0)
    assert "Categorical" not in repr(grs.GRSSolver(grs.Regression(), kernel).fit(x, x[:, 0]).kernel)
