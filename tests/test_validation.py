"""The checks that every number and array passes on its way in."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse

from grsframework._base.extras import require
from grsframework._base.validation import as_floats, as_weights, count, positive, same_length
from grsframework._protocols.distribution import by_name, ends


@pytest.mark.parametrize("value", [2, 2.0, np.float32(2), np.int8(2), np.array(2.0)])
def test_positive_takes_any_real_type(value):
    """NumPy scalars are as good as Python's, and come back as plain floats."""
    assert repr(positive(value, "lam")) == "2.0"


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "1", None, True, 1j, [1.0]])
def test_positive_refuses_by_name(value):
    """Whatever is not a finite number above zero is refused under the argument's name."""
    with pytest.raises((TypeError, ValueError), match=r"lam must be .*positive"):
        positive(value, "lam")


def test_count():
    """A count is a whole number at or above its minimum; floats are never rounded to one."""
    assert count(np.int64(0), "seed", minimum=0) == 0
    with pytest.raises(ValueError, match="rank must be at least 1, got 0"):
        count(0, "rank")
    for value in (2.5, True, "3"):
        with pytest.raises(TypeError, match="rank must be an integer"):
            count(value, "rank")


@pytest.mark.parametrize(
    "values",
    [
        [1, 0],
        (True, False),
        np.float32([1, 0]),
        np.uint8([1, 0]),
        [Decimal(1), np.False_],
        np.ma.array([1, 0], mask=False),
        pd.Series([1, 0], dtype="Int64", index=[7, 3]),
        pl.Series([1, 0]),
    ],
)
def test_every_numeric_container_becomes_float64(values):
    """The container and dtype make no difference."""
    floats = as_floats(values, "x")
    assert type(floats) is np.ndarray
    np.testing.assert_array_equal(floats, np.array([1.0, 0.0]), strict=True)


def test_float64_is_not_copied():
    """A million rows cost no second million, and extreme finite values pass."""
    x = np.array([[1e308, 1e308], [-1e308, 0.0]])
    assert as_floats(x, "x") is x


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([[0, 1], [2, np.nan], [np.nan, 3]], r"2 missing \(NaN\) values, .* row 1, column 1"),
        ([0, 1, -np.inf], "1 infinite value, at row 2"),
        ([0, None, None], r"2 missing \(None\) values, the first at row 1"),
        (np.ma.array([1, 2], mask=[0, 1]), "1 masked value, at row 1"),
        (pd.DataFrame({"a": [1, 2], "b": [1, np.nan]}), "row 1, column 'b'"),
        (pd.Series([True, pd.NA], dtype="boolean"), "1 missing .* row 1"),
        (pl.DataFrame({"a": [1, None]}), "1 missing .* row 1, column 'a'"),
        (pd.DataFrame({"a": [1, 2], "b": ["1", " 2.0"]}), "2 text values, .* column 'b'"),
        ([1j], "complex"),
        (np.array([1, 1j], dtype=object), "1 complex value, at row 1"),
        (["1", "2"], "text"),
        (np.array(["2020-01-01"], dtype="datetime64[D]"), "dates"),
        (scipy.sparse.eye(2), "sparse"),
        ([[1, 2], [3]], "ragged"),
        ([], "empty"),
        (np.empty((3, 0)), "empty"),
        (1.0, "one row per observation"),
        (None, "got None"),
        (iter([1.0]), "list_iterator"),
        (np.zeros((2, 2, 2)), r"shape \(2, 2, 2\)"),
    ],
)
def test_bad_arrays_are_refused(values, message):
    """A refusal names the argument, and says what is wrong, where and how often."""
    with pytest.raises((TypeError, ValueError), match=f"^x .*{message}"):
        as_floats(values, "x")


@pytest.mark.parametrize(
    ("values", "message"),
    [([1, -1], "1 negative value, at row 1"), ([0, 0], "zero in all 2"), ([1], "each of the 2")],
)
def test_bad_weights_are_refused(values, message):
    """Weights are non-negative, not all zero, and one to a row."""
    with pytest.raises(ValueError, match=f"sample_weight .*{message}"):
        as_weights(values, 2)


def test_same_length_gives_each_length():
    """The message shows which argument is the odd one."""
    same_length(x=np.zeros((2, 3)), y=[1, 2])
    with pytest.raises(ValueError, match="x has 2, y has 1"):
        same_length(x=np.zeros((2, 3)), y=[1])


def test_missing_extra_says_what_to_install():
    """An optional package that is absent gives the command that installs it."""
    assert require("scipy.sparse", "plots") is scipy.sparse
    with pytest.raises(ImportError, match=r"pip install a_package_that_is_absent$"):
        require("a_package_that_is_absent", "plots")


def test_an_indicator_of_events_in_place_of_upper_gets_advice():
    with pytest.raises(ValueError, match=r"below-y.*np\.where\(event"):
        ends([2.0, 3.0], [1, 0])


def test_one_row_of_a_frame_of_responses_is_matched_by_name():
    row = pd.Series({"town": "Ely", "b": 2.0, "a": 1.0})
    assert by_name(row, ("a", "b")).tolist() == [1.0, 2.0]
    assert by_name(plain := pd.Series([2.0, 1.0]), ("a", "b")) is plain
