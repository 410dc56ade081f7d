"""Rows stay paired in every entry point, or the user is told."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import grsframework as grs
from grsframework import scores
from grsframework.estimators import GRSConditionalDensity, GRSDensityRatio, GRSRegressor

A = np.random.default_rng(0).uniform(-2, 2, 240)
TABLE = pd.DataFrame({"key": np.arange(240), "a": A, "y": np.sin(A)})
X, Y = TABLE[["a"]], TABLE["y"]
SOLVER = grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0))
FITS = {
    "solver": lambda x, y: SOLVER.fit(x, y, lam=1e-8)(X),
    "chunks": lambda x, y: SOLVER.fit_chunks([(x, y)], lam=1e-8)(X),
    "estimator": lambda x, y: GRSRegressor(SOLVER.kernel, lam=1e-8).fit(x, y).predict(X).ravel(),
    "band": lambda x, y: grs.inference.band(SOLVER, x, y, at=X, lam=1e-8).estimate,
}
fits = pytest.mark.parametrize("fit", FITS.values(), ids=FITS)


class Slope(grs.Problem):
    def sampling(self, x):
        return grs.S1(x)

    def operator(self, f, x):
        return f.derivative(x, 0)


@pytest.fixture(scope="module")
def model():
    return grs.fit_conditional_density(X[:40], Y[:40] + 0.1 * A[40:80])


def dask_shuffled():
    frames = pytest.importorskip("dask.dataframe")
    return frames.from_pandas(TABLE, npartitions=4).shuffle("key", shuffle_method="disk")


def restless(table):
    """A polars query that gives its rows in another order at every run."""
    rng = np.random.default_rng(1)
    return pl.from_pandas(table).lazy().map_batches(lambda rows: rows[rng.permutation(len(rows))])


@fits
def test_columns_of_one_shuffled_dask_frame_stay_paired(fit):
    lazy = dask_shuffled()
    assert_allclose(fit(lazy[["a"]], lazy["y"]), Y, atol=0.01)


@fits
def test_columns_of_one_polars_query_stay_paired_or_are_refused(fit):
    """Whether polars runs a shared query once depends on its version."""
    lazy, refusal = pl.from_pandas(TABLE).lazy().group_by("key").mean(), "collect"
    try:
        assert_allclose(fit(lazy.select("a"), lazy.select("y")), Y, atol=0.01)
    except ValueError as error:
        refusal = str(error)
    assert "collect" in refusal


@fits
def test_a_changing_order_cannot_be_paired_with_rows_in_memory(fit):
    with pytest.raises(ValueError, match=r"another order.*\.collect\(\)"):
        fit(restless(X), Y)
    with pytest.raises(ValueError, match=r"another order.*\.persist\(\)"):
        fit(dask_shuffled()[["a"]], Y.to_numpy())


def test_the_main_job_refuses_queries_that_move_apart():
    with pytest.raises(ValueError, match="another order"):
        grs.fit_conditional_density(restless(X), pl.from_pandas(TABLE[["y"]]).lazy())


def test_predictions_need_an_order_that_stays(model):
    estimate = SOLVER.fit(X, Y, lam=1e-8)
    for predict in (estimate, model.given, GRSRegressor(SOLVER.kernel, lam=1).fit(X, Y).predict):
        for lazy in (restless(X), dask_shuffled()[["a"]]):
            with pytest.raises(ValueError, match="another order"):
                predict(lazy)
    kept = dask_shuffled().persist()
    assert_allclose(estimate(kept).compute(), kept["y"].compute(), atol=0.01)
    assert_allclose(estimate(kept.sort_values("a")).compute(), np.sin(np.sort(A)), atol=0.01)


def test_separate_samples_are_not_paired():
    solver = grs.GRSSolver(grs.DensityRatio(), grs.Gaussian(1.0))
    for numerator in (restless(X), X[::-1]):
        assert_allclose(solver.fit(numerator, X, lam=1e-4)([0.0]), 1, atol=0.05)


@pytest.mark.parametrize(
    "call",
    [
        *FITS.values(),
        lambda x, y: grs.fit_conditional_density(x, y + A[:30] / 9),
        lambda x, y: grs.inference.debiased(Slope(), x, y, folds=2),
        lambda x, y: SOLVER.fit(x, A[:30], lam=1, sample_weight=y**2),
        lambda x, y: SOLVER.fit(X, Y, lam=1).loss(x, y),
        lambda x, y: GRSRegressor(SOLVER.kernel, lam=1).fit(X, Y).score(x, y),
        lambda x, y: GRSDensityRatio(SOLVER.kernel, lam=1).fit(x, y > 0),
        lambda x, y: scores.Conformal.calibrate(grs.simulators.AR(d=1), x, y),
    ],
)
@pytest.mark.filterwarnings("ignore:no weighting")  # Fifteen rows cannot learn the weights.
def test_an_index_in_another_order_is_told(call):
    with pytest.warns(UserWarning, match="index of .* in another order"):
        call(X[:30].sort_values("a"), Y[:30])


def test_scores_compare_the_index_of_y_with_that_of_x(model):
    moved, estimator = X.sort_values("a"), GRSConditionalDensity()
    estimator.model_, estimator.feature_names_in_ = model, np.array(["a"], dtype=object)
    dist = model.given(moved)
    for score in (scores.nll, scores.crps, scores.pit, scores.coverage, type(dist).logpdf):
        with pytest.warns(UserWarning, match="index of y"):
            score(dist, Y)
        score(dist, Y.loc[moved.index])
        score(dist[:9], Y.loc[moved.index[:9]])
    with pytest.warns(UserWarning, match="index of y"):
        estimator.score(moved, Y)


def test_other_labels_are_paired_by_position_in_silence():
    assert_allclose(FITS["solver"](X.set_axis(X.index + 7), Y), Y, atol=0.01)


@pytest.mark.slow
@pytest.mark.usefixtures("client")
def test_a_merge_on_workers_stays_paired_and_predictions_are_lazy(model):
    whole = pytest.importorskip("dask.dataframe").from_pandas(TABLE, npartitions=4)
    lazy = whole[["key", "a"]].merge(whole[["key", "y"]].shuffle("y"), on="key")
    assert_allclose(FITS["estimator"](lazy[["a"]], lazy["y"]), Y, atol=0.01)
    with pytest.raises(ValueError, match="another order"):
        model.given(lazy)
    assert_allclose(model.given(whole).cdf(whole["y"]).compute(), model.given(X).cdf(Y), rtol=1e-6)
