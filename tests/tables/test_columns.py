"""How each kind of column is read, and what the user is told of it."""

import datetime as dt
import enum
import io
import pickle
import unicodedata
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from grsframework._tables import deciding, frames, profile
from grsframework._tables.covariates import READING
from grsframework._tables.deciding import Policy
from grsframework._tables.encoding import Column
from grsframework._tables.frames import Schema

RELEASED = Policy(gaps=True)
IN_UTC = Schema((Column(kind="date", zone="UTC"),))
RNG = np.random.default_rng(0)
AMOUNTS = np.round(RNG.uniform(-3000, 3000, 40), 2)
MOMENTS = pd.Timestamp("1999-12-20") + pd.to_timedelta(RNG.integers(0, 10**6, 40), "min")
DAYS = ((MOMENTS - pd.Timestamp(0)) / pd.Timedelta(days=1)).to_numpy()


@pytest.fixture(params=[pd.DataFrame, pl.DataFrame, pa.table], ids=["pandas", "polars", "arrow"])
def frame(request):
    return request.param


def read(table, policy=READING):
    schema = Schema.learn(table, policy=policy)
    return schema, schema.read(table, encoded=False).x


def beside(**columns):
    rows = len(next(iter(columns.values())))
    return pd.DataFrame(columns).assign(size=np.random.default_rng(0).normal(size=rows))


def test_gaps_are_filled_and_flagged(frame):
    """The flags come last, a category's gap is its last level, and each library agrees."""
    days = [dt.date(1970, 1, 2), dt.date(1970, 1, 6), None, dt.date(1970, 1, 4)]
    table = {
        "a": [1.0, None, 9.0, 2.0],
        "t": ["u", "v", None, "v"],
        "d": days,
        "b": [None, True] * 2,
    }
    schema, x = read(frame(table))
    expected = [
        [1, 0, 1, 0, 1, 1, 0, 0, 1],
        [2, 1, 0, 0, 5, 1, 1, 0, 0],
        [9, 0, 0, 1, 3, 1, 0, 1, 1],
        [2, 1, 0, 0, 3, 1, 0, 0, 0],
    ]
    assert_array_equal(x, expected)
    assert [(f.gap, f.levels) for f in schema.fields] == [(6, 0), (None, 3), (7, 0), (8, 0)]
    assert schema.encoded_names[:7] == ("a", "t=v", "t=u", "t missing", "d", "b", "a missing")


@pytest.mark.parametrize("gap", [np.nan, None, pd.NA, pd.NaT, np.ma.masked], ids=str)
def test_every_spelling_of_a_gap_in_an_array(gap):
    rows = [[1, 5], [gap, 6], [3, 7]]
    if gap is np.ma.masked:
        rows = np.ma.masked_equal([[1, 5], [-9, 6], [3, 7]], -9)
    assert_array_equal(read(rows)[1], [[1, 5, 0], [2, 6, 1], [3, 7, 0]])


def test_a_new_gap_is_filled_marked_and_told(frame):
    schema, _ = read(frame({"a": [1.0, 2.0, 9.0], "t": ["u", "v", "v"]}))
    with pytest.warns(UserWarning, match="where fitting had none, in 2 of 2 rows: 'a', 't'"):
        x, unknown = schema.read(frame({"t": [None, "u"], "a": [4.0, None]}))
    assert_array_equal(x, [[4, 0, 0], [2, 0, 1]])
    assert_array_equal(unknown, [[0, 1], [1, 0]])


def test_many_levels_are_one_column_of_codes():
    towns = [f"t{i}" for i in range(300)] * 2 + ["t7", None]
    schema, x = read(beside(town=towns), RELEASED)
    assert (schema.fields[0].kind, schema.fields[0].levels, schema.width) == ("codes", 301, 2)
    assert x[[7, 0, 8, -1], 0].tolist() == [0, 1, 8, 300]
    with pytest.warns(UserWarning, match="'Hull'"):
        assert schema.encode(beside(town=["Hull"]))[0, 0] == -1


@pytest.mark.parametrize("library", ["pandas", "polars", "arrow"])
def test_order_of_a_categorical_is_kept(library):
    order, values = ["low", "mid", "high"], ["high", "high", "low", None, "mid"]
    table = pd.DataFrame({"c": pd.Categorical(values, order, ordered=True)})
    if library == "polars":
        table = pl.DataFrame({"c": pl.Series(values, dtype=pl.Enum(order))})
    (field,) = read(pa.table(table) if library == "arrow" else table)[0].fields
    assert_array_equal(field.positions, [2, 0, 1, np.nan])


@pytest.mark.parametrize(
    ("name", "values", "why"),
    [
        ("id", RNG.permutation(40) + 1, "row numbers"),
        ("ID", [f" {i}" for i in range(40)], "row numbers"),
        ("Unnamed: 0", np.arange(40), "row numbers"),
        ("rownames", np.tile(np.arange(20), 2), "row numbers"),
        ("customerid", 9001 + 37 * np.arange(40), "row numbers"),
        ("Order No.", 9001 + 37 * np.arange(40), "row numbers"),
        ("subject", np.arange(40), "row numbers"),
        ("PassengerId", 7 * np.arange(40.0), "row numbers"),
        ("who", [f"Person {i}" for i in range(40)], "identifiers or free text"),
        ("none", [None] * 40, "empty"),
        ("none", [np.nan] * 40, "empty"),
    ],
)
def test_useless_columns_are_set_aside(name, values, why):
    """They are named in a warning, and not needed at prediction."""
    with pytest.warns(UserWarning, match=f"set aside as {why}: '{name}'. To keep"):
        schema, x = read(table := beside(**{name: values}))
    assert schema.fields[0].kind == "ignored"
    assert not x[:, 0].any()
    assert_array_equal(schema.encode(table[["size"]]), x)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("t", np.arange(40)),
        ("day_number", np.arange(40)),
        ("rownames", np.arange(1950, 1990)),
        ("number", np.arange(40) ** 2),
        ("acid", np.arange(40)),
        ("depth", np.arange(1, 41)),
        ("index", np.sort(RNG.random(40))),
        ("ward_id", np.arange(40) % 5),
        ("who", pd.Categorical([f"Person {i}" for i in range(40)])),
    ],
)
def test_times_measurements_and_declared_labels_are_kept(name, values):
    assert len(np.unique(read(beside(**{name: values}))[1][:, 0])) == len(set(values))


@pytest.mark.parametrize(
    "labels",
    [
        [*map(str, range(100, 130)), *(f"PC {i}" for i in range(9))],
        [f"{year}-{(year + 1) % 100:02}" for year in range(2000, 2014)],
        ["1", "2", "3 or more"],
    ],
    ids=["tickets", "seasons", "bands"],
)
def test_labels_that_resemble_values_are_labels(labels):
    assert read(pd.Series([*labels, *labels, None]))[0].columns[0].levels == tuple(labels)


def test_a_table_of_nothing_useful_is_refused():
    with pytest.raises(ValueError, match=r"(?s)'who'.*no other column"):
        read(pd.DataFrame({"who": list("abcdefghij")}))


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


@pytest.mark.parametrize(
    "spell",
    [
        " {} ".format,
        "{:,.2f}".format,
        "{:.6e}".format,
        "{}%".format,
        "USD {}".format,
        lambda v: f"{'-' * (v < 0)}${abs(v):,.2f}",
        lambda v: f"({-v:,.2f})" if v < 0 else f"{v:,.2f}",
        lambda v: f"{v:,.2f}".replace(",", "'").replace("-", "−"),
        lambda v: str(v).replace(".", ","),
        european,
        lambda v: european(v).replace(".", "\u202f") + " €",
    ],
)
def test_numbers_as_text(spell):
    """In fitting and at prediction, they are the clean column."""
    text, clean = (
        pd.DataFrame({"a": list(map(spell, AMOUNTS.tolist()))}),
        pd.DataFrame({"a": AMOUNTS}),
    )
    schema, x = read(text)
    for encoded in (x, schema.encode(clean), read(clean)[0].encode(text)):
        assert_array_equal(encoded[:, 0], AMOUNTS)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$1,200", "$2,500"], [[1200], [2500]]),
        (["1,200", "950"], [[1200], [950]]),
        (["1,200", "0,950"], [[1.2], [0.95]]),
        (["6:00", "18:00:00", None], [[0.25, 0], [0.75, 0], [0.5, 1]]),
        ([dt.time(6), dt.time(18)], [[0.25], [0.75]]),
        (["1", "?", "4"], [[1, 0], [2.5, 1], [4, 0]]),
    ],
)
def test_other_cells_settle_a_reading(cells, values):
    assert_array_equal(read(pd.Series(cells))[1], values)


def test_numbers_with_a_unit():
    schema, x = read(pd.Series([f"{value} km/h" for value in AMOUNTS]))
    assert_array_equal(x[:, 0], AMOUNTS)
    with pytest.raises(TypeError, match="such as '3 mph' at row 1"):
        schema.encode(pd.Series(["2 km/h", "3 mph"]))


def test_one_cell_is_read_as_its_column_was():
    schema, _ = read(pd.DataFrame({"n": ["1,5", "2,25"], "d": ["13/01/1970", "14/01/1970"]}))
    assert_array_equal(
        schema.encode(pd.DataFrame({"n": ["1,250"], "d": ["01/02/1970"]})), [[1.25, 31]]
    )


@pytest.mark.parametrize(
    "spelling",
    [
        *["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%m/%d/%y", "%d-%b-%y"],
        *["%B %d, %Y", "%a, %d %b %Y", "%d%b%Y", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p"],
    ],
)
def test_dates_as_text(spelling):
    schema, x = read(pd.DataFrame({"d": MOMENTS.strftime(spelling)}))
    assert schema.fields[0].kind == "date"
    assert_allclose(x[:, 0], DAYS if "%M" in spelling else np.floor(DAYS), rtol=1e-14)
    moments = MOMENTS.tz_localize("UTC") if spelling.endswith("Z") else MOMENTS
    assert_allclose(schema.encode(pd.DataFrame({"d": moments}))[:, 0], DAYS, rtol=1e-14)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.datetimes(dt.datetime(1900, 1, 1), dt.datetime(2100, 1, 1)), st.integers(-720, 720))
def test_a_time_zone_in_text_is_applied(moment, minutes):
    moment = moment.replace(tzinfo=dt.timezone(dt.timedelta(minutes=minutes)))
    found = IN_UTC.encode(pd.Series([moment.isoformat()]))
    assert_allclose(found, moment.timestamp() / 86_400, atol=1e-9)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (
            [f"{d}/{m}/2020" for d in (2, 3, 4) for m in (5, 6, 7)],
            "swapped: '2/5/2020' is 2020-05-02 or 2020-02-05",
        ),
        (["1,234", "2,500"], "'1,234' is 1234 or 1.234"),
        ([*map(str, AMOUNTS[:17]), "#DIV/0!", "5"], "'#DIV/0!' at row 17"),
        ([None, *MOMENTS.strftime("%F"), "2021-02-30"], "'2021-02-30' at row 41"),
        ([*map(str, AMOUNTS), "c"], "header is repeated"),
        ([f"{i},5" for i in range(20)] + ["3 kg"], "'3 kg' at row 20"),
        ([*map(str, AMOUNTS), "1e200"], "'1e200' at row 40"),
        (["$5", "6%"], "several units"),
    ],
)
def test_doubtful_text_is_refused(cells, message):
    with pytest.raises(ValueError, match=f"^x column 'c' .*{message}"):
        read(pd.DataFrame({"c": cells}))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2020", "03/04/2020"] * 9, "swapped"),
        (["1", "2"] * 9 + ["#REF!"], "'#REF!' at row 18"),
        ([*map(str, range(20)), "7A"] * 2, "'7A' at row 20"),
        (["01234", "90210"] * 9, "starts with a zero"),
        (["King's Lynn", "King’s Lynn"] * 9, "punctuation"),
        (["York", "YORK", "Ely"] * 9, "'York', 'YORK'"),
    ],
)
def test_doubtful_categories_stay_with_a_warning(cells, message):
    with pytest.warns(UserWarning, match=message):
        assert read(pd.DataFrame({"c": cells}))[0].fields[0].levels == len(set(cells))


def test_spaces_and_composition_do_not_split_a_label():
    towns = ["Köln", unicodedata.normalize("NFD", "Köln"), " Köln", "Ely", "Ely"]
    with pytest.warns(UserWarning, match="' Köln'"):
        schema, x = read(pd.Series(towns))
    assert_array_equal(x[:, 0], [1, 1, 1, 0, 0])
    assert_array_equal(schema.encode(pd.Series(["Ely "])), [[0, 1]])


def test_dates_as_categories_match_in_any_unit():
    """So do those that release 1.0.0 stored, which spelt nanoseconds as integers."""
    days = pd.to_datetime(["1970-06-01", "2020-01-01"])
    stored = Schema((Column("d", "category", tuple(map(str, days.as_unit("ns").asi8))),))
    tables = [pd.DataFrame({"d": pd.Categorical(days.as_unit(unit))}) for unit in ("s", "ns")]
    for table in [*tables, pd.DataFrame({"d": days}), pd.DataFrame({"d": days.date})]:
        assert_array_equal(Schema.learn(tables[0]).encode(table), np.eye(2))
        assert_array_equal(stored.encode(table), np.eye(2))


def test_the_released_encoding_is_kept_and_still_understood():
    """A supplied kernel sees it, and a fit with a better reading takes arrays in it."""
    step = np.arange(40)
    table = pd.DataFrame(
        {
            "id": step,
            "day": [f"1970-01-0{2 + i % 2}" for i in step],
            "c": [f"c{i % 20}" for i in step],
        }
    )
    released = np.column_stack([step, np.eye(2)[step % 2], np.eye(20)[step % 20]])
    with pytest.warns(UserWarning, match="row numbers"):
        (old, x), (best, better) = read(table, RELEASED), read(table)
    assert_array_equal(x, released)
    assert (old.fields[0].kind, old.fields[1].positions) == ("ignored", (1, 2))
    assert_array_equal(better, np.column_stack([0 * step, 1 + step % 2, step % 20]))
    for array in (released, table.to_numpy(), table.to_numpy().tolist()):
        assert_array_equal(pickle.loads(pickle.dumps(best)).read(array, encoded=False).x, better)


SHOP = pd.DataFrame({"town": ["Ely", "York"] * 10, "a": AMOUNTS[:20] ** 2, "b": np.arange(20) % 7})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHOP.to_csv(index=False, sep=";"), "wrong separator. Read it with sep=';'"),
        (SHOP.to_csv(index=False, sep="\t"), "wrong separator"),
        (
            "Sales in 2020,,\n,,\n" + SHOP.to_csv(index=False),
            "title seems to have been read as the header",
        ),
        ("Sales in 2020\n" + SHOP.to_csv(index=False), "title"),
        (SHOP.to_csv(index=False) + ",,\n,,\n", "2 wholly empty rows, the first at row 20"),
        (SHOP.to_csv(index=False) + f",{SHOP.a.sum()},{SHOP.b.sum()}\n", "totals row: row 20"),
        (SHOP.to_csv(index=False) + "Total,1,2\n", "totals row: row 20 is labelled 'Total'"),
        (SHOP.to_csv(index=False, header=False), "header=None"),
    ],
)
def test_accidents_with_files_are_named(text, message):
    with pytest.raises((ValueError, UserWarning), match=message):
        read(pd.read_csv(io.StringIO(text)))


def test_scattered_gaps_are_no_accident():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((500, 3)) < 0.3, np.nan, rng.normal(size=(500, 3)))
    assert np.isnan(values).all(axis=1).any()
    assert read(pd.DataFrame(values))[0].width == 6


def test_limits_are_refused_before_the_work(monkeypatch):
    with pytest.raises(ValueError, match="100,001 columns, and the limit is 100,000"):
        read(np.broadcast_to(0.0, (10**6, 100_001)))
    for module in (profile, deciding):
        monkeypatch.setattr(module, "MOST_LEVELS", 50)
    with pytest.raises(ValueError, match="'c' has over 50 categories"):
        read(pd.DataFrame({"c": [f"c{i}" for i in range(51)] * 2}))
    with pytest.raises(ValueError, match=r"GiB of memory.*Dask"):
        frames.refuse_large(10**12, 1000, "x")


LENGTHS = pd.to_timedelta(RNG.integers(0, 300_000, 40), "s")


@pytest.mark.parametrize(
    "spell",
    [
        str,
        pd.Timedelta.isoformat,
        lambda v: str(v.to_pytimedelta()),
        lambda v: f"{24 * v.days + v.seconds // 3600}{str(v)[-6:]}",
    ],
)
def test_durations_as_text(spell):
    schema, x = read(pd.Series(map(spell, LENGTHS)))
    for encoded in (x, schema.encode(pd.Series(LENGTHS))):
        assert_allclose(encoded[:, 0], LENGTHS / pd.Timedelta(days=1))


def test_a_pair_among_race_times_is_minutes_and_seconds():
    """It stays so in a later row that could be a time of day."""
    schema, x = read(pd.Series(["48:30", "1:02:00", "19:10.5", None]))
    assert_allclose(86_400 * x[:3, 0], [2910, 3720, 1150.5])
    assert_allclose(86_400 * schema.encode(pd.Series(["20:00"]))[0, 0], 1200)


def test_times_of_day_that_repeat_are_times():
    hours = np.arange(120) % 24
    assert_allclose(read(pd.Series([f"{hour}:00" for hour in hours]))[1][:, 0], hours / 24)


@pytest.mark.parametrize(
    ("text", "moment"),
    [
        ("2021-03-14 09:30:00-05", "2021-03-14 14:30"),
        ("14/Mar/2021:09:30:00 +0100", "2021-03-14 08:30"),
        ("Sun Mar 14 09:30:00 PDT 2021", "2021-03-14 16:30"),
        ("20210314T093000Z", "2021-03-14 09:30"),
        ("March 14, 2021 at 12:30 a.m.", "2021-03-14 00:30"),
        ("09:30:00,5 Sunday 14.03.2021", "2021-03-14 09:30:00.5"),
        ("2021年3月14日", "2021-03-14"),
        ("2021-W01", "2021-01-04"),
        ("Q3 2021", "2021-07-01"),
    ],
)
def test_dates_as_programs_print_them(text, moment):
    days = pd.Timestamp(moment).timestamp() / 86_400
    (column,) = read(pd.Series([text]))[0].columns
    schema = IN_UTC if column.zone else Schema((column,))
    assert_allclose(schema.encode(pd.Series([text])), days, rtol=1e-14)


@pytest.mark.parametrize(
    ("start", "step", "spelling", "cause"),
    [("1955", "200D", "%d/%m/%y", "wrong century"), ("2019", "11D", "%y/%m/%d", "year may come")],
)
def test_short_years_that_would_be_misread_are_refused(start, step, spelling, cause):
    with pytest.raises(ValueError, match=f"two-digit years, and .*{cause}"):
        read(pd.Series(pd.date_range(start, periods=60, freq=step).strftime(spelling)))


def test_ends_of_months_with_short_years_are_read():
    ends = pd.date_range("2005-02", periods=180, freq="MS") - pd.Timedelta(days=1)
    assert_array_equal(read(pd.Series(ends.strftime("%d/%m/%y")))[1], read(pd.Series(ends))[1])


def test_a_spelling_that_changes_at_prediction_is_told():
    schema, _ = read(pd.DataFrame({"n": ["$5", "$6"], "d": ["13/01/1970", "14/01/1970"]}))
    with pytest.warns(UserWarning, match="'d' is read as dates from text, month first, unlike"):
        schema.encode(pd.DataFrame({"n": [5], "d": ["01/13/1970"]}))
    with pytest.raises(ValueError, match="could be swapped: '01/02/1970'"):
        schema.encode(pd.DataFrame({"n": [5, 6], "d": ["01/02/1970", "01/13/1970"]}))
    with pytest.raises(ValueError, match=r"'n' is in '€', but was in '\$'"):
        schema.encode(pd.DataFrame({"n": ["5 €"], "d": ["13/01/1970"]}))
    same = pd.DataFrame({"n": ["$7"], "d": ["01/02/1970"]}).astype("category")
    assert_array_equal(schema.encode(same), [[7, 31]])


def test_a_unit_survives_blanks_and_its_singular_but_ordinals_are_labels():
    ages = pd.Series(["1 year", *(f"{age} years" for age in range(2, 20)), "#N/A"])
    assert_array_equal(read(ages)[1][:, 0], [*range(1, 20), 10])
    with pytest.raises(ValueError, match="'#REF!' at row 19"):
        read(ages.replace("#N/A", "#REF!"))
    places = ["1st", "2nd", "3rd", *(f"{place}th" for place in range(4, 20))]
    assert read(pd.Series([*places, *places, None]))[0].columns[0].levels == tuple(places)


@pytest.mark.parametrize(
    "column",
    [
        [b"a", b"\xff", b"\xff"],
        [uuid.UUID(int=i) for i in (1, 2, 2)],
        [enum.Enum("Arm", "a b")(i) for i in (1, 2, 2)],
        pd.arrays.IntervalArray.from_tuples([(0, 1), (1, 2), (1, 2)]),
        pd.arrays.ArrowExtensionArray(pa.array(list("abb")).dictionary_encode()),
    ],
    ids=["bytes", "uuid", "enum", "interval", "arrow dictionary"],
)
def test_labels_that_are_not_text(column):
    assert_array_equal(read(pd.Series(column))[1], [[0, 1], [1, 0], [1, 0]])


def test_one_row_at_prediction():
    """It may be a series labelled by the columns, or a list with its numbers still as text."""
    schema, x = read(SHOP)
    assert_array_equal(schema.encode(SHOP.iloc[3][::-1]), x[[3]])
    schema, _ = read(pd.DataFrame({"a": ["1,5", "2,5"], "b": [1, 2]}))
    assert_array_equal(schema.encode([["3,5", 4]]), [[3.5, 4]])


@pytest.mark.parametrize("table", [SHOP.to_dict(), SHOP.to_dict("records"), SHOP.to_records()])
def test_records_are_sent_to_a_frame(table):
    for use in (read, read(SHOP)[0].encode):
        with pytest.raises(TypeError, match=r"named records.*pandas\.DataFrame"):
            use(table)


@pytest.mark.parametrize("levels", [[True, False], [2**60 + 1, 2**60 + 2]], ids=str)
def test_a_categorical_matches_its_plain_values_at_prediction(levels):
    schema, _ = read(pd.Series(levels, dtype="category"))
    assert_array_equal(schema.encode(pd.Series(levels)), np.eye(2))


@pytest.mark.parametrize(
    "texts",
    [
        [f"{a}".replace(".", ".,"[i % 2]) for i, a in enumerate(AMOUNTS)],
        [f"{day}/01/2020" if day % 2 else f"01/{day}/2020" for day in range(13, 32)] * 12 + [None],
    ],
    ids=["numbers", "dates"],
)
def test_two_spellings_in_one_column_are_told(texts):
    """They would otherwise pass for categories."""
    with pytest.raises((ValueError, UserWarning), match="spelt unlike the rest"):
        read(beside(a=texts * 2))


def test_percentages_are_not_mixed_with_shares_unnoticed():
    shares, texts = beside(a=np.arange(20) / 20), beside(a=[f"{5 * i}%" for i in range(20)])
    with pytest.warns(UserWarning, match="'12%' is 12, not 0.12"):
        read(shares)[0].encode(texts)
    with pytest.warns(UserWarning, match="seems to hold shares"):
        read(texts)[0].encode(shares)
    with pytest.raises(ValueError, match=r"'0\.05' with no sign"):
        read(pd.concat([texts, shares]))
    assert_array_equal(read(beside(a=["0", "5%", "12", "20%"]))[1][:, 0], [0, 5, 12, 20])


def test_samples_that_list_different_ordered_levels_keep_their_order():
    parts = [pd.Series(pd.Categorical(list(p), list(p), ordered=True)) for p in ("ml", "tsmnlx")]
    (column,) = Schema.learn(*parts).columns
    assert "".join(np.array(column.levels)[np.argsort(column.positions)]) == "tsmnlx"


@pytest.mark.parametrize("kind", ["dictionary", "view", "view in pandas", "pattern", "wide"])
def test_uncommon_columns_are_read_as_common_ones(kind):
    text, view = ["u", None, "v", "u"], getattr(pa, "string_view", pa.string)()
    tables = {
        "dictionary": pa.table({"c": pa.array(text).dictionary_encode(null_encoding="encode")}),
        "view": pa.table({"c": pa.array(text, view)}),
        "view in pandas": pd.DataFrame({"c": pd.arrays.ArrowExtensionArray(pa.array(text, view))}),
        "pattern": pl.DataFrame({"^c.*$": text}),
        "wide": pl.DataFrame({"*": pl.Series([1, None, 2**100, 3], dtype=pl.Int128)}),
    }
    plain = pd.Series([1, None, 2.0**100, 3] if kind == "wide" else text)
    assert_array_equal(read(tables[kind])[1], read(plain)[1])


@pytest.mark.parametrize("policy", [READING, RELEASED])
def test_row_numbers_alone_are_the_covariate(policy):
    schema, x = read(pd.DataFrame({"index": np.arange(40)}), policy)
    assert schema.fields[0].kind == "number"
    assert_array_equal(x[:, 0], np.arange(40))


def test_row_numbers_that_a_kernel_reads_are_not_called_set_aside():
    with pytest.warns(UserWarning, match="reads them as plain numbers") as caught:
        read(beside(id=np.arange(40)), Policy(gaps=True, own_kernel=True))
    assert "set aside" not in str(caught[0].message)
