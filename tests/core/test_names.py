"""Columns go by name in operators and on estimates, whatever order a problem puts them in."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import grsframework as grs
from grsframework._routes.layout import discover
from grsframework._tables.reader import Reader

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "town": RNG.choice(["Ely", "York", "Bath"], 60),
        "age": RNG.normal(size=60),
        "t": RNG.uniform(1, 2, 60),
        "arm": RNG.choice(["treated", "control"], 60),
    }
)
X, T, Y = TABLE[["town", "age", "arm"]], TABLE["t"], RNG.normal(size=60)
GAPS = X.assign(age=X["age"].mask(np.arange(60) % 7 == 0))
KERNEL = grs.Gaussian(1.5)


def fit(problem, *samples, **options):
    return grs.GRSSolver(problem, KERNEL, **options).fit(*samples, lam=0.01)


class Slope(grs.Problem):
    def __init__(self, axis):
        self.axis = axis

    def sampling(self, x):
        return grs.S1(x)

    def operator(self, f, x):
        return f.derivative(x, self.axis)


class Arranged(grs.Problem):
    """A regression on any arrangement of two samples, sampled ``copies`` times."""

    def __init__(self, arrange, copies=1):
        self.arrange, self.copies = arrange, copies

    def sampling(self, x, t, y):
        return grs.S1(np.tile(self.arrange(x, t), (self.copies, 1)))

    def operator(self, f, x, t, y):
        return f(self.arrange(x, t)) * y


def time_first(x, t):
    return np.column_stack([t, x])


def encoded(problem, *samples):
    return Reader.learn(problem, samples).read(samples)


@pytest.mark.parametrize("rank", [None, 60])
def test_a_derivative_by_name_ignores_the_order_of_columns(rank):
    first = fit(Slope("age"), X, rank=rank)
    assert_allclose(first(X), fit(Slope(0), X[["age", "arm", "town"]], rank=rank)(X), atol=1e-6)
    rise = first(X.assign(age=X["age"] + 1e-5)) - first(X.assign(age=X["age"] - 1e-5))
    assert_allclose(first.derivative(X, "age"), rise / 2e-5, atol=1e-5)
    assert first.derivative(X, ("age", "age")).shape == (60,)


@pytest.mark.parametrize(
    ("axis", "meaning"),
    [(0, "an indicator or code of column 'town'"), (1, "of column 'town'"), (3, "is column 'age'")],
)
def test_a_number_that_is_not_the_frames_own_warns(axis, meaning):
    with pytest.warns(UserWarning, match=rf"Slope\.operator.*axis {axis}.*{meaning}"):
        estimate = fit(Slope(axis), X)
    with pytest.warns(UserWarning, match=meaning):
        estimate.derivative(X, axis)


@pytest.mark.parametrize(("order", "axis"), [(["age", "town"], 0), (["town", "age"], -1)])
def test_the_frames_own_number_is_silent(order, axis):
    with warnings.catch_warnings(action="error"):
        estimate = fit(Slope(axis), X[order])
        assert_allclose(estimate.derivative(X, axis), estimate.derivative(X, "age"))


@pytest.mark.parametrize(
    ("x", "name", "message"),
    [
        (X, "town", "a category"),
        (X, "Age", "have the columns 'town', 'age', 'arm'"),
        (Y, "age", "no names"),
    ],
)
def test_a_name_with_no_derivative_is_refused(x, name, message):
    with pytest.raises(ValueError, match=message):
        fit(Slope(name), x)
    with pytest.raises(ValueError, match=message):
        fit(grs.Regression(), x, Y).derivative(x, name)


@pytest.mark.parametrize("copies", [1, 3])
@pytest.mark.parametrize("x", [X, GAPS], ids=["whole", "gaps"])
@pytest.mark.parametrize(
    "arrange",
    [
        time_first,
        lambda x, t: np.column_stack([x, t]),
        lambda x, t: np.column_stack([x[:, 4:6], t, x[:, :3]]),
        lambda x, t: t[:, None],
    ],
)
def test_a_frame_follows_the_problems_columns(arrange, x, copies, tmp_path):
    problem = Arranged(arrange, copies)
    estimate = fit(problem, x, T, Y)
    points = arrange(*encoded(problem, x, T, Y).samples[:2])
    for order in (["t", "town", "age", "arm"], ["arm", "age", "town", "t"]):
        assert_allclose(estimate(x.assign(t=T)[order]), estimate(points))


def test_transformed_columns_keep_their_names():
    problem = Arranged(lambda x, t: np.column_stack([np.log(t), x[:, ::-1] ** 2]))
    table = pd.DataFrame(np.random.default_rng(1).normal(size=(60, 3)), columns=["a", "b", "t"])
    estimate = fit(problem, table[["a", "b"]], T, Y)
    assert_allclose(estimate(table), estimate(table[["t", "b", "a"]].to_numpy()))


def test_an_unnamed_sample_takes_the_spare_column():
    estimate = fit(Arranged(time_first), X, T.to_numpy(), Y)
    assert_allclose(estimate(TABLE), fit(Arranged(time_first), X, T, Y)(TABLE))
    with pytest.raises(ValueError, match="exactly 1 more"):
        estimate(X)


def test_part_of_a_category_is_refused_by_name():
    estimate = fit(Arranged(lambda x, t: np.column_stack([t, x[:, 1:]])), X, T, Y)
    with pytest.raises(ValueError, match="had no name"):
        estimate(TABLE)


def test_the_tuner_is_told_only_of_columns_that_are_kept_whole():
    def kinds(arrange):
        batch = encoded(Arranged(arrange), X, T, Y)
        layout = discover(Arranged(arrange), batch, "zero", (60, 60, 60))
        return [(field.kind, field.columns) for field in layout.fields]

    assert kinds(time_first) == [
        ("number", (0,)),
        ("indicators", (1, 2, 3)),
        ("number", (4,)),
        ("indicators", (5, 6)),
    ]
    assert kinds(lambda x, t: 2 * x) == [("number", (j,)) for j in range(6)]


class TimeFirst(grs.Problem):
    def sampling(self, x, t):
        return grs.S2(t, x)

    def operator(self, f, x, t):
        return f.derivative(time_first(x, t), "t")

    def start(self, points):
        return points["age"] * (points["arm"] == "treated")

    def project(self, f, points):
        return f(points) - f(points.assign(arm="control"))


def test_names_serve_the_start_the_projection_and_a_grid():
    estimate = grs.GRSSolver(TimeFirst(), KERNEL, start="natural", rank=5).fit(X, T, lam=1e12)
    expected = X["age"] * (X["arm"] == "treated")
    assert_allclose(estimate.predict(TABLE), expected, atol=1e-9)
    u = encoded(TimeFirst(), X, T).samples[0]
    assert_allclose(estimate.grid(TABLE[["t"]][:1], u)[0], expected, atol=1e-9)


def test_the_order_of_the_points_is_saved(tmp_path):
    estimate = fit(TimeFirst(), X[:15], T[:15], start="natural")
    grs.save(estimate, tmp_path / "fit.grs")
    loaded = grs.load(tmp_path / "fit.grs", plugins=[TimeFirst])
    assert np.array_equal(loaded.predict(TABLE), estimate.predict(TABLE))


def test_a_missing_value_has_no_slope():
    """So a derivative is the limit of differences, which leave a gap as it is."""

    class Difference(Slope):
        def operator(self, f, x):
            up, down = (f(x.assign(age=x["age"] + step)) for step in (1e-4, -1e-4))
            return (up - down) / 2e-4

    estimate = fit(Slope("age"), GAPS)
    assert_allclose(estimate(GAPS), fit(Difference(None), GAPS)(GAPS), atol=1e-5)
    assert_allclose(
        estimate.derivative(GAPS, "age"),
        (estimate(GAPS.assign(age=GAPS["age"] + 1e-6)) - estimate(GAPS)) / 1e-6,
        atol=1e-4,
    )


def test_a_density_and_a_score_say_that_a_category_does_not_suit():
    with pytest.raises(ValueError, match="'arm' holds categories"):
        fit(grs.Density(nodes=50), X[["age", "arm"]]).predict(X)
    with pytest.warns(UserWarning, match="column 'arm'. Only numbers without gaps have slopes"):
        fit(grs.Score(), X[["age", "arm"]])


def test_outputs_are_named_after_a_text_response():
    estimate = fit(grs.Regression(), T, TABLE["town"])
    assert estimate.output_names == ("Bath", "Ely", "York")
    assert fit(grs.Regression(), T, Y).output_names is None
    assert fit(grs.Score(), TABLE[["age", "t"]]).output_names is None


def test_a_frame_passed_to_f_is_matched_by_name():
    """The plug-in builds its own points, in another order than the sample's."""

    class Treated(Slope):
        def operator(self, f, x):
            return f(pd.DataFrame({"arm": "treated", "age": x["age"], "town": list(x["town"])}))

    class Assigned(Slope):
        def operator(self, f, x):
            return f(x.assign(arm="treated"))

    class Unnamed(Slope):
        def operator(self, f, x):
            return f(pd.DataFrame(x.assign(arm="treated")))

    for problem in (Treated(None), Unnamed(None)):
        assert_allclose(fit(problem, X)(X), fit(Assigned(None), X)(X))
        grs.checks.check_problem(problem, X)


def test_the_slope_in_a_date_is_its_trend_whatever_the_weekday():
    rng = np.random.default_rng(0)
    day = rng.integers(0, 400, 200)
    x = pd.DataFrame({"when": pd.Timestamp("2020-01-01") + pd.to_timedelta(day, "D")})
    y = 0.01 * day + (day % 7 < 2) + 0.1 * rng.normal(size=200)
    slopes = grs.GRSSolver(grs.Regression()).fit(x, y).derivative(x, "when")
    assert np.median(np.abs(slopes - 0.01)) < 0.005


def test_a_text_response_says_why_it_does_not_suit():
    with pytest.raises(ValueError, match=r"'town' holds categories.*Regression"):
        fit(grs.ConditionalDensity(), T, TABLE["town"])
    with pytest.raises(ValueError, match=r"Arranged\.operator.*\(60, 3\)\. Text"):
        fit(Arranged(time_first), X, T, TABLE["town"])


def test_a_text_response_keeps_its_own_levels_beside_one_text_covariate():
    class Mean(grs.Problem):
        def output_shape(self, x, y):
            return y.shape[1:]

        def sampling(self, x, y):
            return grs.S1(x)

        def operator(self, f, x, y):
            return (f(x) * y.T).sum(axis=-2)

    assert fit(Mean(), TABLE[["arm"]], TABLE["town"]).output_names == ("Bath", "Ely", "York")
