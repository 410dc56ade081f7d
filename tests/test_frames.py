"""Learning an encoding from data frames, and applying it again."""

import datetime as dt
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from grsframework._tables.frames import Schema, is_frame

DATA = {
    "size": [1.5, 2.0, 3.0, 4.0],
    "town": ["York", "Bath", "Ely", "Ely"],
    "sold": [True, False, True, True],
    "day": [dt.date(1970, 1, d) for d in (1, 2, 3, 11)],
    "time": [dt.datetime(1970, 1, 2, h) for h in (0, 6, 12, 18)],
    "wait": [dt.timedelta(hours=h) for h in (0, 12, 24, 48)],
}
ENCODED = np.array(
    [
        [1.5, 0, 1, 0, 1, 0, 1.0, 0.0],
        [2.0, 0, 0, 1, 0, 1, 1.25, 0.5],
        [3.0, 1, 0, 0, 1, 2, 1.5, 1.0],
        [4.0, 1, 0, 0, 1, 10, 1.75, 2.0],
    ]
)


@pytest.fixture(params=[pd.DataFrame, pl.DataFrame], ids=["pandas", "polars"])
def frame(request):
    return request.param


def encoded(table):
    return Schema.learn(table).encode(table)


def test_every_kind_of_column(frame):
    """Categories come commonest first, then as they appear; dates and durations are days."""
    schema = Schema.learn(frame(DATA))
    assert_array_equal(schema.encode(frame(DATA)), ENCODED)
    assert schema.names == tuple(DATA)
    assert schema.sources.tolist() == [0, 1, 1, 1, 2, 3, 4, 5]
    assert np.flatnonzero(schema.indicators).tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(DATA, index=[9, 2, 2, 0]),
        pd.DataFrame(DATA).astype(object),
        pd.DataFrame(DATA).convert_dtypes(),
        pd.DataFrame(DATA).convert_dtypes(dtype_backend="pyarrow"),
        pd.DataFrame(DATA).astype({"town": pd.CategoricalDtype(["Bath", "Ely", "Hull", "York"])}),
        pd.DataFrame(DATA).astype({"time": "datetime64[ns]", "day": "datetime64[s]"}),
        pd.DataFrame(DATA).assign(time=lambda t: t.time.dt.as_unit("ms")),
        pd.DataFrame(DATA).assign(size=[Decimal("1.5"), 2, 3, 4]),
        pl.DataFrame(DATA).cast({"town": pl.Categorical, "size": pl.Decimal(5, 2)}),
        pl.DataFrame(DATA).cast({"size": pl.Float32}).lazy(),
        pa.table(DATA),
        pa.RecordBatch.from_pydict(DATA),
        pa.table(DATA | {"town": pa.array(DATA["town"], getattr(pa, "string_view", pa.string)())}),
        pa.table(DATA | {"town": pa.array(DATA["town"]).dictionary_encode()}),
    ],
)
def test_storage_type_makes_no_difference(table):
    """Index, dtype and library change neither the schema nor the encoding."""
    assert Schema.learn(table) == Schema.learn(pl.DataFrame(DATA))
    assert_allclose(encoded(table), ENCODED, rtol=1e-14)


def test_columns_are_matched_by_name(frame):
    """Order and extra columns do not matter, even bad ones; a missing column is named."""
    schema = Schema.learn(frame(DATA))
    assert_array_equal(
        schema.encode(frame({"id": [None] * 4} | dict(reversed(DATA.items())))), ENCODED
    )
    with pytest.raises(ValueError, match=r"z lacks .*: 'town'"):
        schema.encode(frame({k: v for k, v in DATA.items() if k != "town"}), "z")


@pytest.mark.parametrize("labels", [[1, 0], [("a", 1), ("a", 2)], [0.5, "^.*$"]])
def test_labels_need_not_be_text(labels):
    """Integer and tuple labels are names, never positions or patterns."""
    table = pd.DataFrame([[1.0, 2.0]], columns=pd.Index(labels))
    assert_array_equal(Schema.learn(table).encode(table.iloc[:, ::-1]), [[1, 2]])


def test_arrays_go_by_position(frame):
    """Rows of source values and rows already encoded are accepted; category codes are not."""
    schema = Schema.learn(frame(DATA))
    assert_array_equal(schema.encode(list(zip(*DATA.values(), strict=True))), ENCODED)
    assert_array_equal(schema.encode(ENCODED), ENCODED)
    with pytest.raises(TypeError, match="column 1 must hold the categories 'Ely'"):
        schema.encode(np.ones((2, 6)))
    with pytest.raises(ValueError, match="numbers where fitting had categories"):
        schema.encode(ENCODED + 0.5)
    with pytest.raises(ValueError, match=r"must have 6 columns .* has 1\. A single row"):
        schema.encode(np.ones(6))


def test_schema_of_an_array(frame):
    """An array gives no names, so that a later frame goes by position."""
    x = np.array([[1.0, 2.0]])
    schema = Schema.learn(x)
    assert schema.names is None
    assert np.shares_memory(schema.encode(x), x)
    assert_array_equal(schema.encode(frame({"b": [1], "a": [2]})), x)
    with pytest.raises(ValueError, match="must have 2 columns, as in fitting, but has 3"):
        schema.encode(np.ones((1, 3)))


def test_unseen_category_warns_from_the_callers_line(frame):
    """A new category is named, and is none of the known ones."""
    schema = Schema.learn(frame({"town": ["Ely", "York"]}))
    with pytest.warns(UserWarning, match="'town' .* 1 of 2 rows: 'Hull'") as caught:
        assert_array_equal(schema.encode(frame({"town": ["Hull", "York"]})), [[0, 0], [0, 1]])
    assert caught[0].filename == __file__


def test_several_tables_share_one_schema(frame):
    """Categories are pooled, and a column that only one table has is refused."""
    a, b = frame({"u": ["p"], "v": [1]}), frame({"v": [2, 3], "u": ["q", "q"]})
    assert_array_equal(Schema.learn(a, b).encode(a), [[0, 1, 1]])
    with pytest.raises(ValueError, match=r"top and bottom .* only one of them has 'v'"):
        Schema.learn(frame({"u": ["p"]}), b, name=("top", "bottom"))


@pytest.mark.parametrize("y", [[0.0], pd.Series([0.0]), pl.Series([0.0]), pd.Series([0], name="a")])
def test_unnamed_part_takes_the_column_left_over(frame, y):
    """A response with no name of its own is found in rows [x, y], if there is no doubt."""
    schema = Schema.join(Schema.learn(frame({"a": [1], "b": [2]})), Schema.learn(y))
    assert_array_equal(schema.encode(frame({"y": [3], "b": [2], "a": [1]})), [[1, 2, 3]])
    with pytest.raises(ValueError, match="exactly 1 more"):
        schema.encode(frame({"y": [3], "z": [4], "b": [2], "a": [1]}))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,500", "2,500"] * 5, "numbers stored as text"),
        (["$1,200", "5 %"] * 5, "numbers stored as text"),
        ([*map(str, range(30)), "unknown"] * 5, "numbers stored as text"),
        ([f"id{i}" for i in range(20)], "identifier"),
        ([f"c{i}" for i in range(201)] * 3, "limit is 200"),
        (["a", None, None], "2 missing values, the first at row 1"),
        ([1.0, None], "1 missing value, at row 1"),
        ([1.0, np.nan], "1 missing .*at row 1"),
        ([1.0, -1.7e308], "1 huge value, at row 1"),
        ([1.0, np.inf], "1 infinite value, at row 1"),
        ([dt.datetime(2020, 1, 1), None], "1 missing value, at row 1"),
        ([[1, 2], [3, 4]], "(?i:list)"),
    ],
)
def test_bad_columns_are_refused_by_name(frame, values, message):
    """A column that would give a meaningless fit is refused under its own name."""
    with pytest.raises((TypeError, ValueError), match=f"x column 'c' .*{message}"):
        encoded(frame({"c": values}))


def test_numerals_can_be_labels():
    """A categorical dtype says that numbers are labels, and so does a label such as '3+'."""
    schema = Schema.learn(pd.Series([7, 3, 3], dtype="category"))
    assert_array_equal(schema.encode(pd.Series([3.0, 7.0])), np.eye(2))
    assert Schema.learn(pl.Series(["1", "2"], dtype=pl.Categorical)).width == 2
    assert Schema.learn(pd.Series(["1", "2", "3+"])).width == 3


def test_a_column_may_not_change_kind(frame):
    """Words or dates where fitting had numbers are refused."""
    schema = Schema.learn(frame({"c": [1.0]}))
    for value in ("two", dt.datetime(2020, 1, 1)):
        with pytest.raises(TypeError, match="column 'c' must hold numbers"):
            schema.encode(frame({"c": [value]}))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "more than one column named 'a'"),
        (pd.DataFrame([[1, 2]], columns=[1, "1"]), "more than one column named '1'"),
        (pd.DataFrame({"a": []}), "empty"),
        (pl.DataFrame(), "empty"),
    ],
)
def test_bad_frames_are_refused(table, message):
    """Frames that cannot be read say why."""
    assert is_frame(table)
    with pytest.raises((TypeError, ValueError), match=f"^x .*{message}"):
        encoded(table)


def test_no_frame_library_is_imported():
    """Users of plain arrays need neither pandas nor polars."""
    code = (
        "import sys; from grsframework._tables.frames import Schema; Schema.learn([1]).encode([2]);"
        "assert not {'pandas', 'polars', 'sklearn'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
