"""Lagged tables against pandas' shift, and splits against scikit-learn's."""

import numpy as np
import pytest

from grsframework.timeseries import forward_splits, lagged

pd = pytest.importorskip("pandas")

DATA = {
    "wind": [3.0, 1.0, 4.0, 1.5, 9.0, 2.0, 6.0, 5.0],
    "sales": [10, 11, 12, 13, 14, 15, 16, 17],
    "sky": ["sun", "rain", "sun", "fog", "sun", "sun", "rain", "fog"],
}
DATES = pd.date_range("2020-01-01", periods=8)


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize("horizon", [1, 3])
def test_frames_match_shift(library, horizon):
    """Names, values and types are right, and the rows for the future follow on."""
    module, source = pytest.importorskip(library), pd.DataFrame(DATA, index=DATES)
    data = source if library == "pandas" else module.DataFrame(DATA)
    x, y, x_next = lagged(data, [1, 3], target="sales", exogenous_lags=2, horizon=horizon)
    wanted = [("sales", 1), ("sales", 3), ("wind", 1), ("wind", 2), ("sky", 1), ("sky", 2)]
    assert isinstance(x, module.DataFrame)
    assert list(x.columns) == [f"{name}_lag{lag}" for name, lag in wanted]
    for name, lag in wanted:
        column = f"{name}_lag{lag}"
        assert [*x[column], *x_next[column]] == list(source[name].shift(lag - 1).iloc[2:])
        assert x[column].dtype == data[name].dtype
    assert list(y) == list(source["sales"].shift(-horizon).iloc[2:].dropna())
    assert (y.name, len(x), len(x_next)) == ("sales", len(y), horizon)


def test_arrays_match_frames():
    """An array gives the same numbers as a frame, and shares no memory with the result."""
    frame = pd.DataFrame(DATA)[["wind", "sales"]]
    array = frame.to_numpy()
    parts = lagged(array, 2, target=-1, horizon=2), lagged(frame, 2, target="sales", horizon=2)
    for ours, framed in zip(*parts, strict=True):
        np.testing.assert_array_equal(ours, framed.to_numpy())
        assert not np.shares_memory(ours, array)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_an_unnamed_series(library):
    """A series needs no target, and is called y if it has no name."""
    x, y, _ = lagged(pytest.importorskip(library).Series([1.0, 2.0, 3.0]))
    assert (list(x["y_lag1"]), list(y)) == ([1, 2], [2, 3])


def test_columns_named_by_numbers():
    """A frame made from an array is lagged by its integer labels."""
    x, y, _ = lagged(pd.DataFrame(np.arange(6).reshape(3, 2)), target=1)
    assert (list(x.columns), list(y)) == (["1_lag1", "0_lag1"], [3, 5])


@pytest.mark.parametrize(("n", "folds", "gap"), [(100, 5, 0), (23, 3, 2), (6, 5, 0)])
def test_splits_match_scikit_learn(n, folds, gap):
    """The splits are those of TimeSeriesSplit."""
    peer = pytest.importorskip("sklearn.model_selection").TimeSeriesSplit(folds, gap=gap)
    np.testing.assert_equal(forward_splits(n, folds, gap=gap), list(peer.split(np.zeros(n))))


def test_the_advised_gap_leaks_nothing():
    """With gap = horizon - 1, the last training response is the first test row's latest lag."""
    x, y, _ = lagged(np.arange(60), 2, horizon=4)
    for train, test in forward_splits(len(y), 3, gap=3):
        assert y[train].max() == x[test[0], 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lagged(pd.DataFrame(DATA)), "target must be"),
        (lambda: lagged(pd.DataFrame(DATA), target="sale"), "'sales'.*got 'sale'"),
        (lambda: lagged(pd.DataFrame(DATA, index=DATES[::-1]), target=0), "oldest first"),
        (lambda: lagged([1, 2, 3], 3), "needs at least 4"),
        (lambda: lagged([1, 2, 3], [0]), "each of lags must be at least 1"),
        (lambda: lagged([1, 2, 3], 0), "no covariates"),
        (lambda: lagged([1, 2, 3], horizon=0), "horizon"),
        (lambda: lagged([1, np.inf, 3]), "row 1"),
        (lambda: forward_splits(5, 5), "too few"),
        (lambda: forward_splits(12, 2, gap=4), "too few"),
    ],
)
def test_bad_input_is_named(call, message):
    """Each refusal names its cause."""
    with pytest.raises(ValueError, match=message):
        call()


def test_gaps_in_an_array_are_lagged_as_in_a_frame():
    x, y, _ = lagged([[1, 5], [2, np.nan], [3, 7]], target=0)
    np.testing.assert_array_equal(np.column_stack([x, y]), [[1, 5, 2], [2, np.nan, 3]])


def test_rows_that_come_newest_first_are_told():
    table = pd.DataFrame({"day": pd.date_range("2020", periods=4)[::-1], "price": range(4)})
    with pytest.warns(UserWarning, match="'day' runs backwards"):
        lagged(table, target="price")


def panel(times):
    """Two shops with some rows absent, shuffled. Sales say the shop and the period."""
    rows = [
        (time, shop, base + period, "ab"[period % 2])
        for period, time in enumerate(times)
        for shop, base in (("north", 100), ("south", 200))
        if (shop, period) not in {("north", 3), ("south", 0), ("south", 5)}
    ]
    return pd.DataFrame(rows, columns=["when", "shop", "sales", "sky"]).sample(
        frac=1, random_state=0
    )


CLOCKS = {
    "days": pd.date_range("2024-02-25", periods=9),
    "weeks": pd.date_range("2024-02-25", periods=9, freq="W"),
    "months": pd.date_range("2023-11-01", periods=9, freq="MS"),
    "quarter ends": pd.date_range("2023-03-31", periods=9, freq="QE"),
    "zoned days": pd.date_range("2024-03-24", periods=9, tz="Europe/Berlin"),
    "zoned hours": pd.date_range("2024-10-26 20:00", periods=9, freq="h", tz="Europe/Berlin"),
    "years": range(1990, 2035, 5),
}


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
@pytest.mark.parametrize("times", CLOCKS.values(), ids=CLOCKS)
def test_panels_are_lagged_within_each_series_by_the_clock(library, times):
    table, module = panel(times[:8]).reset_index(drop=True), pytest.importorskip(library)
    data = {"pandas": pd.DataFrame, "polars": getattr(module, "from_pandas", None)}.get(
        library, getattr(module, "table", None)
    )(table)
    parts = lagged(data, 2, target="sales", exogenous_lags=1, by="shop", time="when")
    x, y, x_next = (part if library == "pandas" else part.to_pandas() for part in parts)
    assert list(x.columns) == ["sales_lag1", "sales_lag2", "sky_lag1", "shop", "when"]
    assert sorted(y) == [102, 104, 105, 106, 107, 203, 204, 206, 207]
    assert list(x["when"]) == [times[sales % 100] for sales in y] == sorted(x["when"])
    for lag in (1, 2):
        wanted = (y - lag).where((y - lag).isin(table["sales"]))
        np.testing.assert_array_equal(x[f"sales_lag{lag}"], wanted)
    assert list(x["sky_lag1"].isna()) == list(x["sales_lag1"].isna())
    assert dict(zip(x_next["shop"], x_next["sales_lag1"], strict=True)) == {
        "north": 107,
        "south": 207,
    }
    assert list(x_next["when"]) == [times[8]] * 2


def test_a_horizon_by_the_clock_agrees_with_one_by_rows():
    series = pd.Series(DATA["wind"], DATES, name="wind")
    text = pd.DataFrame({"day": DATES.strftime("%d %b %Y"), "wind": DATA["wind"]})[::-1]
    for data, time in ((series, "index"), (text, "day")):
        x, y, x_next = lagged(data, 2, horizon=3, time=time)
        for ours, plain in zip((x, y, x_next), lagged(series, 2, horizon=3), strict=True):
            np.testing.assert_array_equal(
                pd.DataFrame(ours).filter(like="wind"), pd.DataFrame(plain)
            )
        assert list(x_next[time]) == list(pd.date_range("2020-01-09", periods=3))


def test_series_without_a_clock_are_lagged_by_rows():
    table = pd.DataFrame({"shop": [*"ababab"], "sales": [1, 10, 2, 20, 3, 30]})
    x, y, x_next = lagged(table, by="shop")
    assert (list(x["sales_lag1"]), list(y)) == ([1, 10, 2, 20], [2, 20, 3, 30])
    assert list(x_next["sales_lag1"]) == [3, 30]


@pytest.mark.parametrize("spell", [lambda days: days, lambda days: days.strftime("%Y-%m-%d")])
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([0, 0, 1, 1, 2, 2], "several series"),
        ([0, 1, 2, 0, 1, 2], "several series"),
        ([0, 1, 2, 5, 6, 7], "lacks 2 of the periods of 'day', the first before row 3"),
        ([5, 4, 3, 2, 1, 0], "runs backwards"),
        ([0, 1, 3, 2, 4, 5], "out of order at row 3"),
    ],
)
def test_dates_that_do_not_advance_evenly_are_told(spell, rows, message):
    table = pd.DataFrame(
        {"day": spell(pd.date_range("2024-01-01", periods=8)[rows]), "v": range(6)}
    )
    with pytest.warns(UserWarning, match=message):
        lagged(table, target="v")


@pytest.mark.parametrize("times", [*CLOCKS.values(), pd.bdate_range("2024-01-01", periods=9)])
def test_even_times_raise_no_warning(times):
    lagged(pd.DataFrame({"year": times, "v": range(9), "launch": DATES[0]}), target="v")
    lagged(pd.Series(range(9), times))
    lagged(pd.DataFrame({"day": DATES.repeat(2), "hour": [0, 12] * 8, "v": range(16)}), target="v")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "when"}, "same time at rows .* by="),
        ({"time": "day"}, "must name columns.*got 'day'"),
        ({"time": "sky", "by": "shop"}, "'sky' holds text"),
        ({"time": "sales", "by": "shop"}, "target must be"),
    ],
)
def test_a_bad_clock_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        lagged(panel(DATES), target="sales", **options)
