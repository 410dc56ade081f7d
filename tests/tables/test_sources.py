"""One table gives one fit, whichever library holds it and however it is cut."""

import operator
import os
import warnings
from contextlib import suppress

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import grsframework as grs
from grsframework import _dask
from grsframework._conditional.importance import shuffled_moves
from grsframework._tables import covariates
from grsframework._tables.covariates import Given, read_table
from grsframework._tables.frames import Schema
from grsframework._tables.profile import median
from grsframework._tables.survey import Survey
from grsframework.estimators import GRSRegressor
from grsframework.plots._rows import sweep

RNG = np.random.default_rng(0)
ROWS = 4500
# The last town and the gaps come only in the last rows.
TABLE = pd.DataFrame(
    {
        "a": np.append(RNG.normal(size=ROWS - 9), [np.nan] * 9),
        "town": [*RNG.choice(["Ely", "York"], ROWS - 20), *["Hull", None] * 10],
        "b": RNG.normal(size=ROWS),
    }
)
Y = pd.Series(TABLE["b"] + (TABLE["town"] == "Hull") + RNG.normal(size=ROWS), name="y")
SOLVER = grs.GRSSolver(grs.Regression(), grs.Gaussian(2.0), rank=20)
FRAMES = {
    "polars": pl.from_pandas,
    "lazy": lambda table: pl.from_pandas(table).lazy(),
    "arrow": pa.table,
    "batch": pa.RecordBatch.from_pandas,
    "dask": lambda table: dd.from_pandas(table, npartitions=7),
}
SERIES = [pa.array(Y), da.from_array(Y.to_numpy(), 2100), dd.from_pandas(Y, npartitions=2)]


@pytest.fixture(scope="module")
def clean():
    return SOLVER.fit(TABLE, Y, lam=1e-3)


@pytest.mark.parametrize("convert", FRAMES.values(), ids=FRAMES)
def test_every_frame_is_matched_by_name(clean, convert):
    expected, swapped = clean(TABLE), convert(TABLE.iloc[:, ::-1])
    assert_allclose(np.asarray(clean.predict(swapped)), expected)
    for y in SERIES:
        assert_allclose(SOLVER.fit(convert(TABLE), y, lam=1e-3)(TABLE), expected, atol=1e-9)
    estimator = GRSRegressor(SOLVER.kernel, lam=1e-3, rank=20).fit(convert(TABLE), Y)
    assert_allclose(estimator.predict(convert(TABLE)), expected, atol=1e-9)


def test_samples_of_a_ratio_may_come_from_different_libraries():
    solver = grs.GRSSolver(grs.DensityRatio(), grs.Gaussian(2.0), rank=20)
    mixed = solver.fit(pa.table(TABLE[:900]), FRAMES["dask"](TABLE.iloc[:, ::-1]), lam=1e-3)
    assert_allclose(mixed(TABLE), solver.fit(TABLE[:900], TABLE, lam=1e-3)(TABLE), atol=1e-9)


def test_two_samples_of_a_plug_in_share_their_gaps():
    class Ratio(grs.Problem):
        def sampling(self, top, bottom):
            return grs.S1(bottom)

        def operator(self, f, top, bottom):
            return f(top)

    top, bottom = TABLE["a"].to_numpy()[:50], TABLE["a"].to_numpy()[-80:]
    ours, built_in = (
        grs.GRSSolver(problem, SOLVER.kernel).fit(top, bottom, lam=0.1)
        for problem in (Ratio(), grs.DensityRatio())
    )
    assert_allclose(ours(bottom), built_in(bottom))


def test_chunks_learn_levels_and_gaps_from_every_chunk(clean):
    chunks = [
        (TABLE[:0], Y[:0]),
        (TABLE[:99], Y[:99]),
        (pl.from_pandas(TABLE[99:-1])[:, ::-1], Y[99:-1]),
    ]
    chunks.append((TABLE[-1:], Y[-1:]))  # Its town and its `a` are nothing but gaps.
    assert_allclose(SOLVER.fit_chunks(chunks, lam=1e-3)(TABLE), clean(TABLE), atol=1e-9)


def test_a_bad_cell_in_one_chunk_is_placed_in_the_whole_table():
    chunks = [(pd.DataFrame({"a": a}), Y[: len(a)]) for a in (Y[:20], ["7", "#REF!"])]
    with pytest.raises(ValueError, match="'#REF!' at row 21"):
        SOLVER.fit_chunks(chunks, lam=1.0)


def test_the_median_of_many_parts_is_close_and_small():
    values = np.sort(np.random.default_rng(0).lognormal(size=300_000))
    survey = Survey.of(values[:9], "x")
    for part in np.array_split(values[9:], 11):
        survey = survey.extended(Survey.of(part, "x"), "x")
    (profile,) = survey.profiles
    assert len(profile.values) <= 2**16
    assert_allclose(median(profile.values, profile.weights), np.median(values), rtol=2e-3)


def test_prediction_on_a_dask_frame_is_lazy(clean):
    reads = []
    frame = FRAMES["dask"](TABLE)
    lazy = clean(frame.map_partitions(lambda part: reads.append(1) or part, meta=frame._meta))
    assert not reads
    assert_allclose(lazy.compute(), clean(TABLE))


def piloted(x=TABLE, seed=0, **others):
    lazy = {name: dd.from_pandas(pd.Series(v), npartitions=3) for name, v in others.items()}
    return read_table(Given(FRAMES["dask"](x), SERIES[2], **lazy), seed, lambda y, upper: None)


def rows_of(batch, _offsets):
    return np.column_stack([*batch.samples, batch.weights[0]]).tolist()


@pytest.mark.parametrize("groups", [None, np.arange(ROWS) % 500, np.arange(ROWS) % 2])
def test_the_pilot_and_the_stream_hold_each_row_once(monkeypatch, groups):
    monkeypatch.setattr(covariates, "PILOT_ROWS", 1000)
    weights = np.arange(ROWS) % 4
    table = piloted(sample_weight=weights, **({} if groups is None else {"groups": groups}))
    pilot, rest = (
        np.column_stack([table.x, table.y, table.sample_weight]),
        table.stream.reduce(rows_of, operator.add),
    )
    whole = np.column_stack([read_table(Given(TABLE, Y), 0, lambda y, upper: None).x, Y, weights])
    assert 500 <= len(pilot) <= 1000
    assert table.stream.count == len(rest)
    assert sorted(pilot[pilot[:, -1] > 0].tolist() + rest) == sorted(whole[weights > 0].tolist())
    if groups is not None and groups.max() > 1:
        assert set(np.unique(table.groups, return_counts=True)[1]) == {9}
    with pytest.raises(ValueError, match="out-of-support"):
        table.stream.within((-1.0, np.inf))


def test_a_small_dask_table_is_read_as_if_in_memory():
    table = piloted()
    assert table.stream is None
    assert_array_equal(table.x, read_table(Given(TABLE, Y), 0, lambda y, upper: None).x)


@pytest.mark.slow
def test_the_main_job_survives_the_loss_of_a_worker(client, monkeypatch, tmp_path, capfd):
    """It gives the fit of an undisturbed run, and its progress stays off standard output."""
    monkeypatch.setattr(covariates, "PILOT_ROWS", 150)
    monkeypatch.setattr(_dask, "on_terminal", lambda: True)
    home, log, died = os.getpid(), tmp_path / "log", tmp_path / "died"

    def fragile(part):
        with log.open("a") as file:
            print(os.getpid(), file=file)
        if len(log.read_text().split()) > 17 and os.getpid() != home:
            with suppress(FileExistsError):  # Of two workers here at once, one lives.
                died.touch(exist_ok=False)
                os._exit(1)
        return part

    x = FRAMES["dask"](TABLE)
    model = grs.fit_conditional_density(x.map_partitions(fragile, meta=x._meta), SERIES[2])
    assert died.exists()
    client.wait_for_workers(2, timeout=300)  # A cluster cannot close while a worker restarts.
    assert str(home) not in log.read_text().split()
    assert model.rows == ROWS
    told = capfd.readouterr()
    assert not told.out
    assert "Completed" in told.err
    monkeypatch.setattr(_dask, "on_terminal", lambda: False)
    with dask.config.set(scheduler="synchronous"):
        calm = grs.fit_conditional_density(x, SERIES[2])
    new = TABLE[-30:]
    # The workers' BLAS may have other threads than ours, and so round differently.
    assert_allclose(model.given(FRAMES["dask"](new)).median(), calm.given(new).median(), atol=1e-6)


def test_one_message_lists_everything_wrong():
    rows = np.arange(30)
    x = pd.DataFrame(
        {"id": rows, "a": [*map(str, rows[1:]), "#N/V"], "b": np.where(rows, 1, np.inf)}
    )
    with pytest.raises(ValueError, match="infinite") as caught:
        grs.fit_conditional_density(x, np.where(rows == 3, np.nan, rows))
    for words in ("'#N/V' at row 29", "row numbers: 'id'", "y has 1 missing"):
        assert words in str(caught.value)


def test_a_plot_sweeps_a_column_with_gaps():
    x = pl.DataFrame({"a": [1.0, None, 3.0, None], "b": [None, None, 5, 7]}).lazy()
    rows, positions, _ = sweep(None, x, "a")
    assert positions[[0, -1]].tolist() == [1, 3]
    assert set(rows["b"]) == {5}


def test_importance_on_a_wide_table_is_bounded_and_finds_the_columns():
    probe, sizes = np.random.default_rng(0).normal(size=(200, 1000)), []

    def predict(x):
        sizes.append(len(x))
        return 3 * x[:, 123] + x[:, 877]

    moves = shuffled_moves(predict, probe, Schema.learn(probe))
    assert np.flatnonzero(moves).tolist() == [123, 877]
    # Each is a mean over a few dozen rows, whose standard error is an eighth of it.
    assert_allclose(moves[[123, 877]], np.array([3, 1]) * 2 / np.sqrt(np.pi), rtol=0.4)
    assert sum(sizes) < 3300


def test_a_response_left_among_the_covariates_is_told():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 2)), columns=["size", "price"])
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(UserWarning, match="holds the response"),
    ):
        grs.fit_conditional_density(table, table["price"])
