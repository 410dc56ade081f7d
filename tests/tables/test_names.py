"""What a plug-in sees of a sample that came as a frame."""

import datetime as dt
import pickle
from collections import deque

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import grsframework as grs
from grsframework._tables.reader import Reader

TABLE = pd.DataFrame(
    {
        "age": [30.0, np.nan, 50.0, 70.0],
        "arm": ["treated", "control", "control", None],
        "dose": pd.Categorical([10, 5, 5, 20]),
        "size": pd.Categorical(["s", "l", "m", "s"], ["s", "m", "l"], ordered=True),
        "day": pd.to_datetime([0, 1, 2, 3], unit="D"),
    }
)


class Treatment(grs.Problem):
    def sampling(self, x):
        return grs.S1(x)

    def operator(self, f, x):
        return f(x.assign(arm="treated")) - f(x.assign(arm="control"))


def seen(table, like=TABLE):
    return Reader.learn(Treatment(), [like]).read([table]).views()[0]


def test_columns_come_back_as_they_went_in():
    x = seen(TABLE)
    assert_array_equal(x["age"], TABLE["age"])
    assert x["arm"].tolist() == ["treated", "control", "control", None]
    assert_array_equal(2 * x["dose"], [20, 10, 10, 40])
    assert_array_equal(x["day"], range(4))
    assert (x["arm"] == "treated").tolist() == [True, False, False, False]
    assert (x["dose"] != 5).tolist() == [True, False, False, True]
    assert (x["size"] >= "m").tolist() == [False, True, True, False]
    assert np.isin(x["arm"], ["control"]).tolist() == [False, True, True, False]


def test_habits_from_pandas_and_numpy_work_or_say_what_does():
    x = seen(TABLE)
    assert_array_equal(np.concatenate(deque([x, x]))[4:], x)
    assert np.isin(x["dose"], [5, 20], invert=True).tolist() == [True, False, False, False]
    with pytest.raises(ValueError, match="no level 'contrl'"):
        np.isin(x["arm"], ["treated", "contrl"])
    with pytest.raises(TypeError, match=r"x\.assign\(arm="):
        x.copy()["arm"] = "treated"
    with pytest.raises(TypeError, match="one at a time"):
        x[["age", "dose"]]


@pytest.mark.parametrize(
    "change",
    [
        {"arm": "treated", "dose": 20},
        {"age": [1.0, 2.0, np.nan, 4.0], "size": np.array(list("mmls"))},
        {"age": lambda x: x["age"] + 1, "arm": lambda x: x["arm"]},
        {"day": dt.datetime(1971, 1, 1)},
    ],
)
def test_assign_is_the_encoding_of_the_changed_frame(change):
    x = seen(TABLE)
    assert_array_equal(x.assign(**change), seen(TABLE.assign(**change)))
    assert_array_equal(x, seen(TABLE))


def test_a_large_category_answers_too():
    table = pd.DataFrame({"town": [f"t{i % 250}" for i in range(500)]})
    x = seen(table, table)
    assert x.shape == (500, 1)
    assert x["town"].tolist() == table["town"].tolist()
    assert (x.assign(town="t9")["town"] == "t9").all()


def test_names_follow_rows_and_nothing_else():
    x = seen(TABLE)
    for rows in (slice(2, None), [2, 3], np.arange(4) > 1, (slice(2, None), slice(None))):
        assert_array_equal(x[rows].copy()["age"], [50, 70])
    assert_array_equal(np.vstack([x[2:], x[3:]])["age"], [50, 70, 70])
    for other in (x[:, ::-1], x[..., ::-1], x[0], x + 1, np.roll(x, 1, axis=1), x.T, np.sort(x)):
        with pytest.raises((IndexError, TypeError)):
            other["age"]
    assert type(x.sum()) is np.float64
    assert type(pickle.loads(pickle.dumps(x))) is np.ndarray


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x["Age"], "no column 'Age'; there are 'age', 'arm'"),
        (lambda x: x["arm"] == "treat", "no level 'treat'; it has 'control', 'treated'"),
        (lambda x: x["arm"][:, None] == ["treated", "treat"], "no level 'treat'"),
        (lambda x: np.isin(x["arm"], test_elements={"treat"}), "no level 'treat'"),
        (lambda x: x[:, "age"], r"as in x\['age'\]"),
        (lambda x: x.assign(arm=1), "no level '1'"),
        (lambda x: x["arm"] < "treated", "no order"),
        (lambda x: x.assign(age=[1, 2]), "each of 4 rows"),
        (lambda x: x.assign(age="old"), "must hold numbers"),
        (lambda x: x.assign(day=np.nan), "none in fitting"),
        (lambda x: seen(np.eye(2), np.eye(2))["age"], "pass the sample as a data frame"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(seen(TABLE))


@pytest.mark.parametrize("share", [0.4, 0.6])
def test_an_operator_means_the_same_on_every_route(share):
    """The representer of a treatment effect is 1/p in one arm, and -1/(1 - p) in the other."""
    treated = np.arange(5000) < share * 5000
    x = pd.DataFrame({"arm": np.where(treated, "treated", "control")})
    solver = grs.GRSSolver(Treatment(), grs.Gaussian(1.0))
    fits = [
        solver.fit(x[::20], lam=1e-8),
        solver.fit(x, lam=1e-8),
        solver.select(x[::20], lams=[1e-8, 1.0]),
        solver.fit_chunks([(x[:1000],), (x[1000:],)], lam=1e-8),
        solver.fit(dd.from_pandas(x, npartitions=2), lam=1e-8),
    ]
    for estimate in fits:
        assert_allclose(estimate(x.iloc[[0, -1]]), [1 / share, -1 / (1 - share)], rtol=1e-5)


@pytest.mark.parametrize(
    ("convert", "order"),
    [
        (list, "abc"),
        (np.array, "abc"),
        (pd.Series, "abc"),
        (lambda y: pd.Series(pd.Categorical(y, list("cab"))), "cab"),
    ],
)
def test_a_text_response_is_indicators_in_a_fixed_order(convert, order):
    """Sorted, or as the dtype has them: never by how common they are."""
    x, y = np.arange(6.0), list("bbbcca")
    solver = grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0))
    indicators = np.array(y)[:, None] == np.array(list(order))
    assert_allclose(solver.fit(x, convert(y), lam=0.1)(x), solver.fit(x, indicators, lam=0.1)(x))


@pytest.mark.parametrize(
    "convert", [pd.Timestamp, np.datetime64, dt.date.fromisoformat, str], ids=lambda f: f.__name__
)
def test_a_date_column_meets_dates(convert):
    """Days never equal a date, so such a comparison would be false in every row."""
    day, second = seen(TABLE)["day"], convert("1970-01-02")
    assert (day == second).tolist() == [False, True, False, False]
    assert (second < day[:, None]).tolist() == [[False], [False], [True], [True]]
    assert np.isin(day, [second]).tolist() == [False, True, False, False]
    assert np.isin(day, np.array([second], "M8[ns]")).tolist() == [False, True, False, False]
    assert_array_equal(day - second, [-1, 0, 1, 2])
    assert_array_equal(day + pd.Timedelta(hours=12), [0.5, 1.5, 2.5, 3.5])


def test_numbers_that_came_as_text_meet_text():
    table = pd.DataFrame({"treated": ["1", "0", "1"]})
    treated = seen(table, table)["treated"]
    assert (treated == "1").tolist() == [True, False, True]
    with pytest.raises(TypeError, match="must hold numbers"):
        np.equal(treated, "yes")


def test_ordered_levels_compare_by_their_order_not_their_spelling():
    size = seen(TABLE)["size"]
    assert (size > size[::-1]).tolist() == [False, True, False, False]
    assert (size[:, None] == ["s", "m"]).sum(axis=0).tolist() == [2, 1]
