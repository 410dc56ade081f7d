"""Properties of our parsers: what is written reads back, and nothing else gets through."""

import contextlib
import datetime as dt
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grsframework._tables.covariates import READING
from grsframework._tables.encoding import NUMERAL, Column
from grsframework._tables.frames import Schema
from grsframework._tables.spelling import parse, parse_each

quick = settings(max_examples=120, deadline=None, derandomize=True, database=None)

PIECES = [
    *"0123456789.,:-+/ ()%$€te٣",
    "2020",
    "12",
    "000",
    "am",
    "z",
    "days",
    "p",
    "h",
    "mar",
    "w",
]
NEAR_MISSES = st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=12)
READINGS = [
    *(("number", spelling) for spelling in ("", ".", ",")),
    *(("date", spelling) for spelling in ("", "dmy", "mdy")),
    *(("duration", spelling) for spelling in ("", "h:m", "m:s")),
]
CELLS = {
    "number": ["1,200", "1.200", "999,50", "999.50", "950", "$1,200", "1.200,5", 1.234, None],
    "date": ["01/02/2020", "13/02/2020", "02/13/2020", "2020-02-01", "01-02-03", "3 May 2020"],
    "duration": ["5:30", "45:10", "5:30.2", "1:02:03", "2 days 01:00:00"],
}


def read(kind, spelling, cells):
    """Return the values of some cells at prediction, or None if they are refused."""
    schema = Schema((Column("c", kind, fill=0.0, spelling=spelling),))
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(TypeError, ValueError):
        return schema.encode(pd.Series(cells, dtype=object))[:, 0]


@quick
@given(
    st.integers(-(10**13), 10**13),
    st.sampled_from([(".", ","), (",", "."), (",", " "), (".", "'"), (".", "")]),
    st.sampled_from(["{}", " {} ", "€{}", "{} €", "{}%"]),
)
def test_amounts_read_back(cents, marks, frame):
    point, comma = marks
    text = frame.format(f"{cents / 100:,.2f}".translate({ord("."): point, ord(","): comma}))
    assert parse([text], "number").values[0] == cents / 100
    assert parse_each([text], "number", point).values[0] == cents / 100


@quick
@given(st.floats(-1e150, 1e150))
def test_floats_read_back(value):
    assert read("number", "", [repr(value)])[0] == value


@quick
@given(
    st.datetimes(dt.datetime(1000, 1, 1), dt.datetime(2999, 1, 1)),
    st.sampled_from(
        [
            ("%Y-%m-%dT%H:%M:%S.%f", ""),
            ("%Y%m%dT%H%M%S", ""),
            ("%d/%m/%Y %H:%M:%S", "dmy"),
            ("%m/%d/%Y %I:%M:%S %p", "mdy"),
            ("%A, %d %B %Y at %H:%M:%S", ""),
        ]
    ),
)
def test_dates_read_back(moment, written):
    text = moment.strftime(written[0])
    wanted = (dt.datetime.strptime(text, written[0]) - dt.datetime(1970, 1, 1)).total_seconds()
    assert 86_400 * read("date", written[1], [text])[0] == pytest.approx(wanted, abs=1e-4, rel=0)


@quick
@given(st.timedeltas(dt.timedelta(days=-9999), dt.timedelta(days=9999)))
def test_durations_read_back(length):
    texts = [str(length), str(pd.Timedelta(length)), pd.Timedelta(abs(length)).isoformat()]
    wanted = [own / dt.timedelta(days=1) for own in (length, length, abs(length))]
    assert parse(texts, "duration").values == pytest.approx(wanted, abs=1e-10, rel=0)


@pytest.mark.slow
@quick
@given(st.lists(NEAR_MISSES, min_size=1, max_size=4))
def test_any_text_is_read_or_refused(texts):
    for kind, spelling in READINGS:
        values = read(kind, spelling, texts)
        assert values is None or np.isfinite(values).all()
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(ValueError):
        Schema.learn(pd.Series(texts), policy=READING)


@quick
@given(st.sampled_from(READINGS), st.data())
def test_a_value_never_depends_on_its_batch(reading, data):
    cells = data.draw(st.lists(st.sampled_from(CELLS[reading[0]]), min_size=2, max_size=3))
    if (together := read(*reading, cells)) is not None:
        assert together.tolist() == [read(*reading, [cell])[0] for cell in cells]


def test_a_batch_that_contradicts_the_fitted_mark_is_refused():
    assert read("number", ".", ["1,200", "950.5"]).tolist() == [1200, 950.5]
    schema = Schema((Column("c", spelling="."),))
    with pytest.raises(ValueError, match=r"'1,200' is 1200 or 1\.2.*'999,50'"):
        schema.encode(pd.Series(["1,200", "999,50"]))


@pytest.mark.slow
@pytest.mark.parametrize("run", [" ", ",", "1", "1 ", "1:", ".0", "\u0301\u0316"], ids=repr)
def test_long_runs_are_read_in_linear_time(run):
    """In quadratic time each of these would take many minutes."""
    texts = [start + run * 100_000 + "!" for start in ("a", "1", "$", "1:00")]
    for kind in CELLS:
        assert np.isinf(parse(texts, kind).values).all()
    assert not any(map(NUMERAL.fullmatch, texts))
    with warnings.catch_warnings(action="ignore"):
        assert Schema.learn(pd.Series(texts * 3), policy=READING).columns[0].kind == "category"
