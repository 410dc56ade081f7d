"""Inputs that people really bring, tried on every problem to which they apply."""

import functools
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import grsframework as grs

# Few nodes and rows keep the hundreds of automatic fits quick.
PROBLEMS = {
    "regression": grs.Regression(),
    "ratio": grs.DensityRatio(),
    "density": grs.Density(nodes=144),
    "score": grs.Score(),
    "conditional": grs.ConditionalDensity(nodes=20),
}
SOLVED = list(PROBLEMS)
ALL = [*SOLVED, "model"]  # "model" is fit_conditional_density.
WITH_RESPONSE = ["regression", "conditional", "model"]
WITH_COVARIATES = [*WITH_RESPONSE, "ratio"]
REFUSAL = (TypeError, ValueError)


def cases(names):
    return pytest.mark.parametrize("case", names)


def examples(number):
    """Every example costs a fit, so there are few, and a failure is not shrunk."""
    phases = [Phase.generate]
    return settings(max_examples=number, deadline=None, derandomize=True, phases=phases)


def simulate(n=80, seed=0):
    """Draw y = 2 x0 + noise of deviation 0.5, beside an irrelevant x1."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 2))
    return x, 2 * x[:, 0] + 0.5 * rng.normal(size=n)


X, Y = simulate()
NEW_X, NEW_Y = 0.6 * simulate(12, seed=1)[0], 0.6 * simulate(12, seed=1)[1]


def samples_of(case, x, y):
    """Return a case's samples. The ratio compares the rows of high y with all rows."""
    if case == "ratio":
        high = np.asarray(y) >= np.median(np.asarray(y))
        return (x.filter(high) if isinstance(x, pl.DataFrame) else x[high]), x
    return (x, y) if case in WITH_RESPONSE else (x,)


def fit_samples(case, samples, **options):
    if case == "model":
        return grs.fit_conditional_density(*samples, **options)
    return grs.GRSSolver(PROBLEMS[case], seed=options.pop("seed", 0)).fit(*samples, **options)


def fit(case, x, y, **options):
    """Fit with everything left to the library."""
    return fit_samples(case, samples_of(case, x, y), **options)


def fit_fixed(case, samples, lam=1e-2, rank="auto", **options):
    """Fit with the kernel and λ given."""
    solver = grs.GRSSolver(PROBLEMS[case], grs.Gaussian(1.0), rank=rank)
    return solver.fit(*samples, lam=lam, **options)


def predict(case, fitted, x=NEW_X, y=NEW_Y):
    if case == "model":
        return fitted.given(x).pdf(y)
    if case != "conditional":
        return fitted.predict(x)
    if isinstance(x, pd.DataFrame):
        return fitted.predict(x.assign(y=y))
    if isinstance(x, pl.DataFrame):
        return fitted.predict(x.with_columns(y=y))
    return fitted.predict(np.column_stack([x, y]))


@functools.cache
def plain(case):
    return fit(case, X, Y)


def assert_same(actual, expected, tolerance=1e-3):
    """Compare relative to the largest value, since densities may be near zero."""
    assert actual.shape == expected.shape
    assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def assert_learned(case, fitted, x, y):
    """Check on new rows that the fit has found the dependence on x0."""
    if case == "regression":
        assert np.mean((fitted(x) - y) ** 2) < 0.5 * np.var(y)
    elif case == "ratio":
        assert np.corrcoef(fitted.predict(x), y)[0, 1] > 0.3
    else:
        wrong = np.roll(y, 1)
        assert predict(case, fitted, x, y).mean() > 1.3 * predict(case, fitted, x, wrong).mean()


# Degenerate columns

TIED = {
    "five rows": (np.array([1.0, 1, 1, 1, 2]), Y[:5]),
    "binary column": (np.column_stack([X[:, 0], X[:, 1] > 1]), Y),
    "duplicate rows": (np.repeat(X[:16], 5, axis=0), np.repeat(Y[:16], 5)),
    "one row repeated": (X[np.maximum(np.arange(80), 63)], Y[np.maximum(np.arange(80), 63)]),
}


@pytest.mark.slow
@cases(ALL)
@pytest.mark.parametrize("kind", TIED)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_ties_give_a_finite_fit(case, kind):
    """Ties make the plain median distance zero, which must not reach the kernel."""
    x, y = TIED[kind]
    assert np.all(np.asarray(grs.median_heuristic(x)) > 0)
    values = predict(case, fit(case, x, y), x, y)
    assert np.isfinite(values).all()
    assert np.any(values != 0)


@pytest.mark.slow
@cases([*WITH_COVARIATES, "score"])
def test_constant_covariate_changes_nothing(case):
    """A column that never varies says nothing, whatever its value."""
    x, new = (np.insert(table, 1, 0.1, axis=1) for table in (X, NEW_X))
    values = predict(case, fit(case, x, Y), new)
    assert_same(values[:, ::2] if case == "score" else values, predict(case, plain(case)))


def test_regression_predicts_a_constant_response():
    """Near the data and far from them alike."""
    assert_allclose(fit("regression", X, np.full(80, 0.1))(100 * NEW_X), 0.1, rtol=1e-12)


@cases(["density", "conditional", "model"])
def test_a_constant_has_no_density(case):
    """The refusal names the cause."""
    with pytest.raises(ValueError, match="constant"):
        fit(case, np.full(80, 0.1) if case == "density" else X, np.full(80, 0.1))


@pytest.mark.slow
@cases(WITH_COVARIATES)
@pytest.mark.parametrize(("rows", "width", "noise"), [(80, 4, 0), (150, 130, 0.3), (40, 60, 0.3)])
def test_collinear_and_wide_tables(case, rows, width, noise):
    """Copies of a column, exact or noisy, and more of them than rows, leave the signal in view."""
    x, y = simulate(rows + 200)
    copies = x[:, :1] + noise * np.random.default_rng(1).normal(size=(len(x), width))
    x = copies * np.arange(1, width + 1)
    assert_learned(case, fit(case, x[:rows], y[:rows]), x[rows:], y[rows:])


@pytest.mark.slow
def test_score_of_a_wide_table():
    """With 130 correlated columns and fewer rows, it is still nearer the truth than zero is."""
    covariance = 1 + 0.09 * np.eye(130)
    x = stats.multivariate_normal(cov=covariance).rvs(160, random_state=0)
    truth = -np.linalg.solve(covariance, x[60:].T).T
    assert np.linalg.norm(fit("score", x[:60], None)(x[60:]) - truth) < np.linalg.norm(truth)


def test_score_of_collinear_columns():
    """Rows on a line have no score to find, but the fit is finite."""
    x = np.outer(Y, [1, 2, 3])
    assert np.isfinite(fit("score", x, None)(x)).all()


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "width"), [(80, 2), (150, 130), (40, 60)])
def test_density_of_collinear_and_wide_tables(rows, width):
    """Such data have no density to find, but the fit is finite and non-negative."""
    x = np.outer(simulate(rows)[1], np.arange(1, width + 1))
    values = fit("density", x, None).predict(x)
    assert np.isfinite(values).all()
    assert values.min() >= 0
    assert values.max() > 0


# Invariances


def check_units(case, scale, shift):
    """Change the units of x0, x1 and y, and compare in the old ones."""
    x, new_x = (table * scale[:2] + shift[:2] for table in (X, NEW_X))
    y, new_y = (values * scale[2] + shift[2] for values in (Y, NEW_Y))
    values = predict(case, fit(case, x, y), new_x, new_y)
    if case == "regression":
        values = (values - shift[2]) / scale[2]
    else:
        jacobian = {"ratio": 1, "density": scale[0] * scale[1], "score": scale[:2]}
        values = values * jacobian.get(case, scale[2])
    assert_same(values, predict(case, plain(case)))


@pytest.mark.slow
@cases(ALL)
@pytest.mark.parametrize(
    ("scale", "shift"),
    [([1e-6, 1, 1e6], [0, 1e8, 0]), ([1e6, 1, 1e-6], [0, 0, 0]), ([1, 1, 1], [1e8, 0, 1e8])],
    ids=["small x", "small y", "far origin"],
)
def test_extreme_units(case, scale, shift):
    """The automatic fit is the same in any units."""
    check_units(case, np.array(scale), np.array(shift))


@pytest.mark.slow
@cases(ALL)
@examples(2)
@given(powers=st.tuples(*[st.floats(-6, 6)] * 3), origins=st.tuples(*[st.floats(-1e6, 1e6)] * 3))
def test_any_units(case, powers, origins):
    """Each column may have its own scale and origin."""
    scale = 10 ** np.array(powers)
    check_units(case, scale, scale * origins)


@cases(SOLVED)
@examples(5)
@given(order=st.permutations(range(80)))
def test_row_order_at_a_given_kernel(case, order):
    """With nothing to choose, the order of the rows is lost in a sum."""
    fits = (fit_fixed(case, samples_of(case, X[rows], Y[rows])) for rows in (order, slice(None)))
    assert_same(*(predict(case, fitted) for fitted in fits), tolerance=1e-9)


@pytest.mark.slow
@cases(ALL)
def test_sorted_rows_are_tuned_as_well_as_shuffled_ones(case):
    """Folds may fall differently, but they must not be runs of a sorted table."""
    order = np.argsort(Y)
    values = predict(case, fit(case, X[order], Y[order]))
    expected = predict(case, plain(case))
    assert np.linalg.norm(values - expected) < 0.25 * np.linalg.norm(expected)


def read_only(array):
    array = array.copy()
    array.setflags(write=False)
    return array


CONTAINERS = {
    "int64": lambda a: a.astype(np.int64),
    "uint8": lambda a: a.astype(np.uint8),
    "float16": lambda a: a.astype(np.float16),
    "float32": lambda a: a.astype(np.float32),
    "big-endian": lambda a: a.astype(">f8"),
    "objects": lambda a: a.astype(object),
    "list": lambda a: a.tolist(),
    "read-only": read_only,
    "strided": lambda a: np.repeat(a[::-1], 2, axis=0)[::-2],
    "Fortran": np.asfortranarray,
}
WHOLE_X, WHOLE_Y = np.round(15 * X + 100), np.round(15 * Y + 100)


@pytest.mark.slow
@cases(ALL)
def test_containers_in_an_automatic_fit(case):
    """Unsigned bytes would wrap round in a difference, and lists have no shape."""
    samples = samples_of(case, WHOLE_X, WHOLE_Y)
    expected = predict(case, fit_samples(case, samples), WHOLE_X, WHOLE_Y)
    for convert in (CONTAINERS["uint8"], CONTAINERS["list"]):
        fitted = fit_samples(case, [convert(sample) for sample in samples])
        assert_same(predict(case, fitted, convert(WHOLE_X), convert(WHOLE_Y)), expected, 1e-6)


@cases(SOLVED)
@examples(15)
@given(kinds=st.tuples(*[st.sampled_from(list(CONTAINERS))] * 3))
def test_any_mixture_of_containers(case, kinds):
    """Each sample, and the points, may come in a container of its own."""
    *converters, last = (CONTAINERS[kind] for kind in kinds)
    x, y = np.round(X + 5), np.round(Y + 9)
    samples = samples_of(case, x, y)
    fitted = fit_fixed(case, [f(sample) for f, sample in zip(converters, samples, strict=False)])
    expected = predict(case, fit_fixed(case, samples), x, y)
    assert_same(predict(case, fitted, last(x), last(y)), expected, 1e-10)


@pytest.mark.slow
@cases(ALL)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_booleans_are_zeros_and_ones(case):
    """NumPy refuses to subtract booleans, so they must be converted first."""
    x = X > 0
    expected = predict(case, fit(case, x.astype(float), Y), x.astype(float), Y)
    assert_same(predict(case, fit(case, x, Y), x, Y), expected, 1e-10)


@pytest.mark.slow
@cases(ALL)
def test_inputs_are_neither_changed_nor_kept(case):
    """The caller's arrays stay equal and writable, and writing to them leaves the fit alone."""
    samples = [sample.copy() for sample in samples_of(case, X, Y)]
    new_x, new_y = NEW_X.copy(), NEW_Y.copy()
    fitted = fit_samples(case, samples)
    before = predict(case, fitted, new_x, new_y)
    originals = [*samples_of(case, X, Y), NEW_X, NEW_Y]
    for array, original in zip([*samples, new_x, new_y], originals, strict=True):
        assert_array_equal(array, original)
        array[...] = 0
    assert_array_equal(predict(case, fitted), before)


@cases(SOLVED)
@pytest.mark.parametrize("rank", [None, 20])
def test_no_route_keeps_the_callers_arrays(case, rank):
    """Centres and sampling points are copies too."""
    samples = [sample.copy() for sample in samples_of(case, X, Y)]
    fitted = fit_fixed(case, samples, rank=rank)
    before = predict(case, fitted)
    for sample in samples:
        sample[...] = 0
    assert_array_equal(predict(case, fitted), before)


@pytest.mark.slow
@cases(ALL)
def test_a_vector_is_one_column(case):
    """Shapes (n,) and (n, 1) agree, and neither broadcasts to (n, n)."""
    samples = samples_of(case, X[:, 0], Y)
    flat = predict(case, fit_samples(case, samples), NEW_X[:, 0])
    tall = predict(case, fit_samples(case, [sample[:, None] for sample in samples]), NEW_X[:, :1])
    assert flat.shape == ((12, 1) if case == "score" else (12,))
    assert_same(tall, flat, 1e-10)


@pytest.mark.slow
@cases(ALL)
def test_one_seed_gives_one_fit(case):
    """Nothing draws from NumPy's global generator, nor depends on it."""
    np.random.seed(1)  # noqa: NPY002
    assert_array_equal(predict(case, fit(case, X, Y)), predict(case, plain(case)))
    assert np.random.random() == np.random.RandomState(1).random()  # noqa: NPY002


# Data frames

TOWNS = ("York", "Bath", "Ely")
TOWN = np.random.default_rng(2).integers(3, size=80)
PRICE = Y + 4 * (TOWN == 1)


def houses(towns=TOWNS, library="pandas"):
    data = {
        "size": X[:, 0],
        "town": np.array(towns, dtype=object)[TOWN].tolist(),
        "kind": ["flat", "house"] * 40,
        "sold": X[:, 1] > 0,
        "day": np.datetime64("2020-01-01", "ms") + np.arange(80).astype("timedelta64[D]"),
    }
    if library == "polars":
        return pl.DataFrame(data).cast({"kind": pl.Categorical, "day": pl.Date})
    index = np.random.default_rng(3).permutation(80)
    return pd.DataFrame(data, index=index).astype({"kind": "category"})


@functools.cache
def fitted_on_houses(case):
    return fit(case, houses(), pd.Series(PRICE, index=houses().index, name="y"))


def on_houses(case, table):
    return predict(case, fitted_on_houses(case), table, PRICE)


@pytest.mark.slow
@cases(WITH_COVARIATES)
def test_frames_fit_and_use_their_categories(case):
    """Both libraries give one fit, in which the town matters as it does in the data."""
    table = houses(library="polars")
    values = predict(case, fit(case, table, pl.Series("y", PRICE)), table, PRICE)
    assert_same(values, on_houses(case, houses()), 1e-8)
    moved = on_houses(case, houses(("York", "Ely", "Bath")))
    assert values[TOWN == 1].mean() > 1.3 * moved[TOWN == 1].mean()


@cases(["density", "score"])
def test_numeric_frames_fit_as_arrays_do(case):
    """A density and a score need continuous columns, which they match by name."""
    fitted = fit(case, pd.DataFrame(X, columns=["a", "b"], index=houses().index), None)
    new = pl.DataFrame({"b": NEW_X[:, 1], "a": NEW_X[:, 0]})
    assert_same(fitted.predict(new), plain(case).predict(NEW_X), 1e-8)
    with pytest.raises(ValueError, match="'a'"):
        fitted.predict(new.drop("a"))


@pytest.mark.slow
@cases(WITH_COVARIATES)
@examples(2)
@given(st.lists(st.text(max_size=4).map("{}town".format), min_size=3, max_size=3, unique=True))
def test_category_names_change_nothing(case, towns):
    """Not even the last digit, whichever way the new names sort."""
    table = houses(towns)
    values = predict(case, fit(case, table, pd.Series(PRICE, table.index, name="y")), table, PRICE)
    assert_array_equal(values, on_houses(case, houses()))


@cases(WITH_COVARIATES)
def test_columns_are_matched_by_name(case):
    """Their order is free, and a missing one is named."""
    assert_array_equal(on_houses(case, houses().iloc[:, ::-1]), on_houses(case, houses()))
    with pytest.raises(ValueError, match="'town'"):
        on_houses(case, houses().drop(columns="town"))


@pytest.mark.parametrize("columns", [["b", "a"], ["a", "c"], ["c", "d"]], ids="".join)
def test_the_two_samples_of_a_ratio_are_matched_by_name(columns):
    """Position would silently compare one variable with another."""
    top, bottom = samples_of("ratio", X, Y)
    samples = pd.DataFrame(top, columns=["a", "b"]), pd.DataFrame(bottom[:, ::-1], columns=columns)
    if "c" in columns:
        with pytest.raises(ValueError, match=r"'c'"):
            fit_samples("ratio", samples)
    else:
        assert_same(fit_samples("ratio", samples)(NEW_X), plain("ratio")(NEW_X), 1e-8)


@pytest.mark.parametrize("outputs", [[1, 0, 2], [0, 1]], ids=["reordered", "fewer"])
def test_outputs_may_share_the_names_of_covariates(outputs):
    """As default labels do, or tomorrow's values of today's columns; they keep their own order."""
    x = pd.DataFrame(np.column_stack([X, Y]))
    assert_same(fit("regression", x, x[outputs])(x), x[outputs].to_numpy(), 0.05)


@cases(WITH_COVARIATES)
def test_an_unseen_category_warns(case):
    """Its rows get a valid prediction, and the other rows the same as before."""
    with pytest.warns(UserWarning, match="'town'.*'Hull'"):
        values = on_houses(case, houses(("York", "Bath", "Hull")))
    assert np.isfinite(values).all()
    assert case == "regression" or values.min() >= 0
    assert_same(values[TOWN < 2], on_houses(case, houses())[TOWN < 2], 1e-10)


@pytest.mark.slow
@cases(ALL)
def test_numbers_as_text_fit_as_numbers_do(case):
    """They never become a heap of indicators."""
    text = pd.DataFrame({"a": [f" {value}".replace(".", ",") for value in X[:, 0]], "b": X[:, 1]})
    assert_same(predict(case, fit(case, text, Y)), predict(case, plain(case)), 1e-6)


@pytest.mark.slow
@cases(ALL)
def test_identifiers_are_set_aside(case):
    """A density or a score is of every column, and so refuses them."""
    table = pd.DataFrame({"size": X[:, 0], "code": [f"id-{i}" for i in range(80)]})
    if case not in WITH_COVARIATES:
        with pytest.raises(REFUSAL, match="'code'"):
            fit(case, table, Y)
        return
    with pytest.warns(UserWarning, match="'code'"):
        fitted = fit(case, table, Y)
    assert_learned(case, fitted, table[["size"]], Y)


@cases(WITH_COVARIATES)
def test_a_gap_is_information(case):
    """Here the response is high just where the second column is missing."""
    x, y = np.column_stack([X[:, 1], np.where(X[:, 0] > 0, np.nan, 1.0)]), Y + 4 * (X[:, 0] > 0)
    assert_learned(case, fit(case, x, y), x, y)


# Refusals


def spoilt(array, value):
    array = np.ma.array(array, copy=True) if value is np.ma.masked else array.astype(object)
    array[(3, 1)[: array.ndim]] = array[(7, 0)[: array.ndim]] = value
    return array if value is np.ma.masked else array.tolist()


def names_of(case):
    return ("numerator", "denominator") if case == "ratio" else ("x", "y")


@cases(ALL)
@pytest.mark.parametrize("value", [np.nan, np.inf, None, np.ma.masked], ids=str)
def test_missing_values_are_located(case, value):
    """A refusal says where and how many. Only covariates may have gaps, and nothing infinities."""
    samples, lenient = samples_of(case, X, Y), case in WITH_COVARIATES and value is not np.inf
    for i, sample in enumerate(samples):
        if not lenient or names_of(case)[i] == "y":
            with pytest.raises(REFUSAL, match=rf"^{names_of(case)[i]} has 2 .* row 3"):
                fit_samples(case, [*samples[:i], spoilt(sample, value), *samples[i + 1 :]])
    points = np.column_stack([NEW_X, NEW_Y]) if case == "conditional" else NEW_X
    told = pytest.raises(REFUSAL, match=r"has 2 .* row 3, column 1")
    with pytest.warns(UserWarning, match="in 2 of 12 rows") if lenient else told:
        (plain(case).given if case == "model" else plain(case).predict)(spoilt(points, value))


@cases(ALL)
def test_complex_empty_and_huge_samples_are_refused(case):
    """An imaginary part is never dropped, and no square overflows."""
    samples = samples_of(case, X, Y)
    for i, sample in enumerate(samples):
        for bad, cause in (
            (sample + 1j, "complex"),
            (sample[:0], "empty"),
            (1e200 * sample, "huge"),
        ):
            with pytest.raises(REFUSAL, match=rf"^{names_of(case)[i]} .*{cause}"):
                fit_samples(case, [*samples[:i], bad, *samples[i + 1 :]])


@cases(WITH_RESPONSE)
@pytest.mark.parametrize("rows", [1, 79])
def test_lengths_that_differ_are_given(case, rows):
    """A response of one row is not broadcast."""
    with pytest.raises(ValueError, match=f"x has 80, y has {rows}"):
        fit(case, X, Y[:rows])


@cases(ALL)
def test_one_row_is_too_few_to_tune(case):
    """The refusal counts the rows."""
    with pytest.raises(ValueError, match=r"\b1 rows?\b|rows.*\b1\b"):
        fit(case, X[:1], Y[:1])


@cases(ALL)
def test_points_of_the_wrong_width_are_refused(case):
    """One column is not broadcast over two."""
    with pytest.raises(ValueError, match="columns"):
        predict(case, plain(case), NEW_X[:, 0])


# Conditional distributions

ROWS = simulate(200, seed=4)
RESPONSES = {
    "continuous": (ROWS[1], None),
    "rounded": (np.round(ROWS[1]), None),
    "counts": (np.random.default_rng(5).poisson(np.exp(ROWS[0][:, 0] / 2)), None),
    "zeros": (np.maximum(ROWS[1], 0), None),
    "positive": (np.abs(ROWS[1]), (0, np.inf)),
    "bounded": (stats.norm.cdf(ROWS[1] / 2), (0, 1)),
}


@functools.cache
def model_of(kind):
    y, support = RESPONSES[kind]
    return grs.fit_conditional_density(ROWS[0], y, support=support)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["rounded", "counts"])
def test_whole_numbers_do_not_become_spikes(kind):
    """Each value stands for a cell of width one, so that no density should pass one by much."""
    model = model_of(kind)
    assert model.resolution == pytest.approx(1)
    density = model.given(NEW_X).pdf(np.linspace(-3, 3, 601)[:, None])
    assert density.max() < 1.5
    assert density[300].mean() < 3 * density[350].mean()  # At 0, and half-way to 1.


@pytest.mark.slow
def test_exact_zeros_do_not_become_a_spike():
    """Half the responses are zero; the peak there is bounded by the stated resolution."""
    model = model_of("zeros")
    assert model.resolution > 1e-3 * RESPONSES["zeros"][0].std()
    assert model.given(ROWS[0]).pdf(0.0).max() < 2 / model.resolution
    assert model.given([[1.0, 0.0]]).pdf(2.0) > 0.3  # The truth is 0.8.


@pytest.mark.parametrize("distance", [30, 1e6])
def test_far_from_the_data_is_no_narrower(distance):
    """Where there are no data, the distribution is proper and wider than among them."""
    model = model_of("continuous")
    with pytest.warns(UserWarning, match="3 of 3 rows of x lie far"):
        far = model.given(distance * np.array([[1.0, 0], [-1, 0], [1, -1]]))
    low, high = far.interval(0.9)
    assert np.all(high - low > np.median(np.diff(model.given(NEW_X).interval(0.9), axis=0)))
    assert_allclose(far.cdf(high) - far.cdf(low), 0.9, atol=1e-6)


def test_the_plain_estimator_far_from_the_data():
    """It falls back on its reference, and keeps mass one."""
    estimate, y = plain("conditional"), np.linspace(Y.min(), Y.max(), 50)
    density = predict("conditional", estimate, np.full((50, 2), 1e6), y)
    assert_allclose(density, 1 / np.ptp(Y), rtol=1e-3)


@pytest.mark.parametrize("kind", ["continuous", "rounded", "counts", "zeros"])
def test_log_density_is_finite_in_the_tails(kind):
    """One outlier in a test set must not make its likelihood zero."""
    y = RESPONSES[kind][0]
    far = np.array([[y.min() - 10 * y.std()], [y.max() + 10 * y.std()]])
    assert np.isfinite(model_of(kind).given(NEW_X).logpdf(far)).all()


def test_a_stated_support_holds_all_the_mass():
    """There is none below zero, and training data there are refused."""
    dist = model_of("positive").given(NEW_X)
    assert_array_equal(dist.pdf(-1e-9), 0)
    assert_allclose(dist.cdf(0), 0, atol=1e-12)
    assert dist.rvs((100, 12), random_state=0).min() >= 0
    with pytest.raises(ValueError, match=rf"{np.sum(Y < 0)} .*support|support.* {np.sum(Y < 0)} "):
        fit("model", X, Y, support=(0, np.inf))


@pytest.mark.parametrize("problem", [grs.Density, grs.ConditionalDensity])
def test_a_reference_holds_all_the_mass(problem):
    """Its support is the estimate's, on which the estimate integrates to one."""
    y, grid = RESPONSES["bounded"][0], np.linspace(-0.5, 1.5, 4001)
    samples, points = (y,), grid
    if problem is grs.ConditionalDensity:
        samples, points = (ROWS[0][:, 0], y), np.column_stack([np.zeros(4001), grid])
    density = grs.GRSSolver(problem(grs.Uniform(0, 1), nodes=50)).fit(*samples).predict(points)
    assert density.min() >= 0
    assert not density[(grid < 0) | (grid > 1)].any()
    assert integrate.trapezoid(density, grid) == pytest.approx(1, abs=2e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:1 of 3 rows of x lie far")
@pytest.mark.parametrize("kind", RESPONSES)
def test_every_fitted_distribution_is_proper(kind):
    """The density, distribution function, quantiles and draws describe one distribution."""
    dist = model_of(kind).given([[0.0, 0.0], [-1.5, 1.0], [50.0, 0.0]])
    levels = np.linspace(1e-4, 1 - 1e-4, 41)[:, None]
    knots = dist.ppf(levels)
    assert_allclose(dist.cdf(knots), np.broadcast_to(levels, knots.shape), atol=1e-6)
    assert_allclose(dist.cdf([[-np.inf], [np.inf]]), [[0] * 3, [1] * 3], atol=1e-12)
    grid = np.linspace(knots[:-1], knots[1:], 2000, axis=1).reshape(-1, 3)
    density = dist.pdf(grid)
    assert density.min() >= 0
    mass = integrate.cumulative_trapezoid(density, grid, axis=0, initial=0)
    assert_allclose(mass + 1e-4, dist.cdf(grid), atol=1e-3)
    uniform = dist.cdf(dist.rvs((1000, 3), random_state=0))
    assert stats.kstest(uniform, "uniform").pvalue.min() > 1e-3


# Ratios


def test_one_sample_against_itself():
    """The ratio is one, although each held-out row is in the other sample's training rows."""
    assert_allclose(fit_samples("ratio", (X, X)).predict(X), 1, atol=0.05)


@pytest.mark.parametrize("gap", [5, 100])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_samples_that_barely_overlap(gap):
    """The true ratio is all but unbounded; the estimate is finite, and points the right way."""
    top = simulate(seed=6)[0] + [gap, 0]
    values = fit_samples("ratio", (top, X)).predict(np.vstack([top, X]))
    assert np.isfinite(values).all()
    assert values.min() >= 0
    assert values[:80].mean() > values[80:].mean()


# Tuning and weights


@cases(SOLVED)
@pytest.mark.parametrize("rank", [None, 30])
def test_tiny_lam_on_a_singular_gram_matrix(case, rank):
    """Duplicate rows at λ = 1e-15 give a finite result, and a warning of the conditioning."""
    with pytest.warns(UserWarning, match="condition"):
        fitted = fit_fixed(case, samples_of(case, *TIED["duplicate rows"]), lam=1e-15, rank=rank)
    assert np.isfinite(predict(case, fitted)).all()


@cases(SOLVED)
def test_a_choice_on_the_edge_of_a_given_grid_warns(case):
    """Every λ here is far too large, and then every bandwidth."""
    solver, samples = grs.GRSSolver(PROBLEMS[case], grs.Gaussian(1.0)), samples_of(case, X, Y)
    with pytest.warns(UserWarning, match="lam|λ"):
        solver.select(*samples, lams=[10, 100, 1000])
    with pytest.warns(UserWarning, match="kernel|bandwidth"):
        solver.select(*samples, kernels=[grs.Gaussian(b) for b in (10, 30, 90)], lams=[1e-2])


def test_the_automatic_search_reaches_extremes():
    """A fast wave needs a bandwidth far below the data's spread, and no noise a tiny λ."""
    x, new = np.random.default_rng(7).uniform(size=300), np.linspace(0.1, 0.9, 200)
    assert np.std(fit("regression", x, np.sin(120 * x))(new) - np.sin(120 * new)) < 0.1
    assert np.std(fit("regression", x, x**2)(new) - new**2) < 1e-3


def weights_of(case, weights):
    return (weights[np.median(Y) <= Y], weights) if case == "ratio" else weights


@pytest.mark.slow
@cases(ALL)
def test_only_the_ratios_of_weights_matter(case):
    """Weights times 1e11 give the same automatic fit, which is not the unweighted one."""
    weights = np.random.default_rng(8).uniform(0.2, 2, size=80)
    small, large = (
        predict(case, fit(case, X, Y, sample_weight=weights_of(case, factor * weights)))
        for factor in (1, 1e11)
    )
    assert_same(large, small)
    assert not np.allclose(small, predict(case, plain(case)), rtol=1e-3)


@cases(SOLVED)
@examples(5)
@given(seed=st.integers(0, 100))
def test_integer_weights_are_repeated_rows(case, seed):
    """At a given kernel and λ; a weight of zero drops the row."""
    weights = weights_of(case, np.random.default_rng(seed).integers(4, size=80))
    samples = samples_of(case, X, Y)
    each = weights if case == "ratio" else [weights] * len(samples)
    repeated = [np.repeat(s, w, axis=0) for s, w in zip(samples, each, strict=True)]
    weighted = fit_fixed(case, samples, sample_weight=weights)
    assert_same(predict(case, weighted), predict(case, fit_fixed(case, repeated)), 1e-9)


def test_integer_weights_in_three_columns():
    """The default reference of a density must not tell them from repeated rows either."""
    x, weights = np.column_stack([X, Y]), np.random.default_rng(9).integers(4, size=80)
    repeated = fit_fixed("density", [np.repeat(x, weights, axis=0)])
    assert_same(fit_fixed("density", [x], sample_weight=weights)(x), repeated(x), 1e-9)


# Limits and plug-ins


@cases(SOLVED)
@pytest.mark.parametrize("kernel", [grs.Gaussian(1.0), None], ids=["given", "automatic"])
def test_an_exact_fit_too_large_for_memory_is_refused(case, kernel):
    """Its Gram matrix would take 2 TB; the refusal names rank, having allocated next to nothing."""
    problem = grs.Density(nodes=500_000) if case == "density" else PROBLEMS[case]
    samples = samples_of(case, *simulate(500_000))
    tracemalloc.start()
    try:
        with pytest.raises((ValueError, MemoryError), match="rank"):
            grs.GRSSolver(problem, kernel, rank=None).fit(*samples, lam=kernel and 1e-3)
        assert tracemalloc.get_traced_memory()[1] < 2**27
    finally:
        tracemalloc.stop()


class Custom(grs.Problem):
    def __init__(self, operator):
        self.rule = operator

    def sampling(self, x):
        return grs.S1(x)

    def operator(self, f, x):
        return self.rule(f, x)


BROKEN_OPERATORS = {
    "summed": lambda f, x: f(x).sum(axis=-1),
    "short": lambda f, x: f(x)[..., 1:],
    "extra axis": lambda f, x: f(x)[..., None],
    "nothing": lambda f, x: None,
    "NaN": lambda f, x: f(x) * np.where(x[:, 0] > 1, np.nan, 1),
    "square": lambda f, x: f(x) ** 2,
    "affine": lambda f, x: f(x) + 1,
    "absolute": lambda f, x: np.abs(f(x)),
    "product": lambda f, x: f(x) * f(x + 1),
}


@pytest.mark.parametrize("fault", BROKEN_OPERATORS)
@pytest.mark.parametrize("kernel", [grs.Gaussian(1.0), None], ids=["given", "automatic"])
def test_a_broken_problem_is_named(fault, kernel):
    """The wrong shape, NaN or a T that is not linear is laid at the plug-in's door."""
    with pytest.raises(REFUSAL, match=r"Custom\.operator"):
        grs.GRSSolver(Custom(BROKEN_OPERATORS[fault]), kernel).fit(X, lam=1e-2)


@cases(SOLVED)
@pytest.mark.parametrize("rank", [None, 20])
@pytest.mark.parametrize("spoil", [lambda a: a[1:], lambda a: a * np.nan], ids=["shape", "NaN"])
def test_a_broken_kernel_or_filter_is_named(case, rank, spoil):
    """On either route, the error names the class and its method."""

    class Odd(grs.Kernel):
        bound = 1.0

        def __call__(self, a, b):
            return spoil(grs.Gaussian(1.0)(a, b))

        def derivative(self, a, b, da, db):
            return spoil(grs.Gaussian(1.0).derivative(a, b, da, db))

    class Wrong:
        def filter(self, sigma, lam, bound):
            return spoil(1 / (sigma + lam))

    samples = samples_of(case, X[:20], Y[:20])
    with pytest.raises(REFUSAL, match=r"Odd\.(__call__|derivative)"):
        grs.GRSSolver(PROBLEMS[case], Odd(), rank=rank).fit(*samples, lam=1e-2)
    with pytest.raises(REFUSAL, match=r"Wrong\.filter"):
        grs.GRSSolver(PROBLEMS[case], grs.Gaussian(1.0), Wrong(), rank=rank).fit(*samples, lam=1e-2)
