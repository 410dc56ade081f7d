"""Times are read on the local clock of the training rows."""

import attrs
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import grsframework as grs
from grsframework._tables.frames import Schema

TIMES = pd.Series(pd.date_range("2024-03-29", periods=100, freq="h", tz="Europe/Berlin"), name="t")
PLAIN = TIMES.dt.tz_localize(None)
FORMS = {
    "pandas": lambda t: t.to_frame(),
    "objects": lambda t: t.astype(object).to_frame(),
    "text": lambda t: t.astype(str).to_frame(),
    "polars": lambda t: pl.from_pandas(t.to_frame()),
    "arrow": lambda t: pa.table(t.to_frame()),
    "arrow in pandas": lambda t: pa.table(t.to_frame()).to_pandas(types_mapper=pd.ArrowDtype),
}
forms = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def days(times):
    return ((times - pd.Timestamp(0)) / pd.Timedelta(days=1)).to_numpy()[:, None]


def assert_clock(found, times):
    assert_allclose(found, days(times), rtol=0, atol=1e-9)


@forms
def test_the_clock_is_local_across_its_change(form):
    assert_clock(Schema.learn(form(TIMES)).encode(form(TIMES)), PLAIN)


@forms
@pytest.mark.parametrize("zone", ["UTC", "America/Denver"])
def test_another_zone_is_converted(form, zone):
    assert_clock(Schema.learn(TIMES).encode(form(TIMES.dt.tz_convert(zone))), PLAIN)


@forms
def test_zoned_and_plain_times_are_not_mixed_in_silence(form):
    with pytest.warns(UserWarning, match="without a zone.*Europe/Berlin"):
        assert_clock(Schema.learn(TIMES).encode(form(PLAIN)), PLAIN)
    with pytest.warns(UserWarning, match=r"in the zone (Europe/Berlin|\+01:00 \+02:00), but"):
        assert_clock(Schema.learn(PLAIN).encode(form(TIMES)), PLAIN)


def test_a_column_that_mixes_them_is_told():
    mixed = pd.concat([TIMES[:5].astype(str), PLAIN[5:9].astype(str)])
    with pytest.warns(UserWarning, match="without a zone, in 4 of 9 rows"):
        Schema.learn(mixed).encode(mixed)


def test_a_new_offset_is_daylight_saving_only_if_near():
    winter = Schema.learn(TIMES[:30].astype(str))
    with pytest.warns(UserWarning, match=r"offsets \+02:00"):
        assert_clock(winter.encode(TIMES.astype(str)), PLAIN)
    with pytest.warns(UserWarning, match=r"offsets \+09:00"):
        assert_clock(winter.encode(TIMES[:30].dt.tz_convert("Asia/Tokyo")), PLAIN[:30])


def test_the_zone_is_saved_and_an_older_column_stays_in_utc(tmp_path):
    solver = grs.GRSSolver(grs.Regression(), grs.Gaussian(0.1))
    estimate = solver.fit(TIMES, TIMES.dt.hour, lam=1e-3)
    grs.save(estimate, tmp_path / "fit.grs")
    assert_allclose(grs.load(tmp_path / "fit.grs")(TIMES.dt.tz_convert("UTC")), estimate(TIMES))
    older = Schema((attrs.evolve(Schema.learn(TIMES).columns[0], zone=None),))
    assert_clock(older.encode(TIMES), TIMES.dt.tz_convert(None))
    assert np.ptp(older.encode(TIMES) - days(PLAIN)) == pytest.approx(1 / 24)
