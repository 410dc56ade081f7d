"""The scikit-learn estimators: that library's checks, its tools, and agreement with the core."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

import grsframework as grs
from grsframework.estimators import (
    GRSConditionalDensity,
    GRSDensity,
    GRSDensityRatio,
    GRSRegressor,
    GRSScore,
)

KERNEL = grs.Gaussian(2.0)
FIXED = [
    GRSRegressor(KERNEL, lam=1e-3),
    GRSDensity(KERNEL, nodes=64, lam=1e-3),
    GRSDensityRatio(KERNEL, lam=1e-3),
    GRSScore(KERNEL, lam=1e-3),
]
RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 2))
Y = 2 * X[:, 0] + 0.5 * RNG.normal(size=120)
LABELS = (X[:, 0] + RNG.normal(size=120) > 0).astype(int)
WEIGHTS = RNG.uniform(0.1, 2, size=120)


def each(estimators):
    return pytest.mark.parametrize("estimator", estimators, ids=lambda e: type(e).__name__)


def target(estimator):
    return LABELS if isinstance(estimator, GRSDensityRatio) else Y


def expected_failures(estimator):
    if getattr(estimator, "lam", None):
        return {}
    return {
        "check_sample_weight_equivalence_on_dense_data": "Tuning holds out whole rows, and one "
        "row of weight 3 is not three rows. The check passes with the kernel and lam given."
    }


@pytest.mark.slow
@parametrize_with_checks(
    [*FIXED, GRSRegressor(), GRSDensityRatio(), GRSDensity(), GRSScore(), GRSConditionalDensity()],
    expected_failed_checks=expected_failures,
)
def test_scikit_learns_checks(estimator, check):
    """Each estimator keeps the published rules."""
    check(estimator)


@each(FIXED)
def test_feature_names(estimator):
    """Names are noted and enforced as in scikit-learn's own estimators."""
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


@pytest.mark.parametrize("y", [Y, Y[:, None], np.column_stack([Y, -Y])], ids=np.shape)
def test_regressor_is_kernel_ridge(y):
    """With weights too, and with predictions shaped as y was."""
    ours = GRSRegressor(KERNEL, lam=1e-3).fit(X, y, WEIGHTS).predict(X)
    ridge = KernelRidge(alpha=1e-3 * WEIGHTS.sum(), kernel="rbf", gamma=1 / 8).fit(X, y, WEIGHTS)
    assert ours.shape == y.shape
    assert_allclose(ours, ridge.predict(X), atol=1e-8)


@pytest.mark.parametrize(
    ("estimator", "problem"),
    [
        (GRSDensity(reference=stats.norm(0, 2), nodes=49), grs.Density(stats.norm(0, 2), nodes=49)),
        (GRSScore(), grs.Score()),
        (GRSDensityRatio(numerator="new"), grs.DensityRatio()),
    ],
)
def test_every_parameter_reaches_the_solver(estimator, problem):
    """Predictions are the core's, and the score is minus its loss."""
    y, samples, weights = np.where(LABELS, "new", "old"), (X,), WEIGHTS
    if isinstance(estimator, GRSDensityRatio):
        samples, weights = ((a[LABELS == 1], a[LABELS == 0]) for a in (X, WEIGHTS))
    solver = grs.GRSSolver(problem, KERNEL, grs.NuMethod(1), rank=9, seed=3)
    core = solver.fit(*samples, lam=1e-2, sample_weight=weights)
    estimator.set_params(
        kernel=KERNEL, regulariser=grs.NuMethod(1), lam=1e-2, rank=9, random_state=3
    )
    assert_array_equal(estimator.fit(X, y, WEIGHTS).predict(X), core.predict(X))
    assert estimator.score(X, y, WEIGHTS) == -core.loss(*samples, sample_weight=weights)


def test_log_density_is_minus_infinity_only_outside_a_stated_support():
    """Without a warning from the logarithm."""
    for own in (GRSDensity(), GRSDensity(KERNEL)):
        assert np.isfinite(own.fit(X[:, :1]).score_samples([[9.0], [1e9]])).all()
    estimator = GRSDensity(reference=grs.Uniform(-4, 4)).fit(X[:, :1])
    with np.errstate(all="raise"):
        inside, outside = estimator.score_samples([[0.0], [9.0]])
    assert (inside, outside) == (pytest.approx(stats.norm.logpdf(0), abs=0.25), -np.inf)


@each(FIXED)
def test_grid_search_in_a_pipeline_finds_the_sensible_setting(estimator):
    """Higher scores are better: a kernel far too narrow and a huge λ both lose."""
    step = type(estimator).__name__.lower()
    grid = {f"{step}__kernel": [grs.Gaussian(0.01), KERNEL], f"{step}__lam": [1e3, 1e-2]}
    search = GridSearchCV(make_pipeline(StandardScaler(), estimator), grid, error_score="raise")
    search.fit(X, target(estimator), **{f"{step}__sample_weight": WEIGHTS})
    assert search.best_params_ == {f"{step}__kernel": KERNEL, f"{step}__lam": 1e-2}


@pytest.mark.slow
@each(
    [GRSRegressor(), GRSDensity(nodes=100), GRSDensityRatio(), GRSScore(), GRSConditionalDensity()]
)
def test_automatic_fits_cross_validate_on_frames(estimator):
    """With weights routed to both the fit and the score."""
    table, folds = pd.DataFrame(X, columns=["a", "b"]), StratifiedKFold(2).split(X, LABELS)
    with config_context(enable_metadata_routing=True):
        routed = clone(estimator).set_fit_request(sample_weight=True)
        routed.set_score_request(sample_weight=True)
        options = {"cv": list(folds), "params": {"sample_weight": WEIGHTS}, "error_score": "raise"}
        assert np.isfinite(cross_val_score(routed, table, target(estimator), **options)).all()


@pytest.mark.slow
@each([GRSRegressor(), GRSDensityRatio(), GRSConditionalDensity()])
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame], ids=["pandas", "polars"])
def test_text_columns_need_no_encoder(estimator, frame):
    """A frame reaches the core as it is, and the category carries the signal."""
    table = frame({"noise": X[:, 1], "sign": np.where(X[:, 0] > 0, "up", "down")})
    fitted = clone(estimator).fit(table, target(estimator))
    assert fitted.feature_names_in_.tolist() == ["noise", "sign"]
    up, down = fitted.predict(frame({"noise": [0.0, 0.0], "sign": ["up", "down"]}))
    assert up > down + 0.5


@pytest.mark.slow
def test_conditional_density_is_the_automatic_model():
    """Its four kinds of prediction come from one fit, with every option passed on."""
    options = {"support": (-20, None), "resolution": 0.01, "ordered": True}
    estimator = GRSConditionalDensity(random_state=2, **options)
    estimator.fit(X[:60], pd.Series(Y[:60], name="price"), WEIGHTS[:60])
    model = grs.fit_conditional_density(
        X[:60], Y[:60], sample_weight=WEIGHTS[:60], seed=2, **options
    )
    dist = model.given(X)
    assert estimator.model_.response == "price"
    assert_array_equal(estimator.predict(X), dist.mean())
    assert_array_equal(estimator.predict_distribution(X).cdf(Y), dist.cdf(Y))
    assert_allclose(estimator.predict_quantiles(X, [0.1, 0.9]).T, dist.interval(0.8))
    assert_allclose(estimator.predict_quantiles(X, 0.5), dist.median())
    assert estimator.score(X, Y[:, None]) == pytest.approx(dist.logpdf(Y).mean())
    assert estimator.score(X[:2], [Y[0], -99], [1, 0]) == pytest.approx(dist.logpdf(Y)[0])
    assert np.mean((estimator.predict(X[60:]) - Y[60:]) ** 2) < 0.2 * Y.var()
    with pytest.raises(ValueError, match=r"quantiles .*\[0, 1\]"):
        estimator.predict_quantiles(X, [5, 95])
    with pytest.raises(ValueError, match="X has 120, y has 1"):
        estimator.score(X, Y[:1])


def test_masked_values_are_refused():
    """scikit-learn's own validation would fit on the numbers under the mask."""
    with pytest.raises(ValueError, match=r"X has \d+ masked"):
        GRSScore().fit(np.ma.masked_greater(X, 1))
    with pytest.raises(ValueError, match=r"y has \d+ masked"):
        GRSRegressor().fit(X, np.ma.masked_greater(Y, 1))


def test_a_ratio_needs_both_samples():
    """The refusal says how to mark them, and leaves the estimator unfitted."""
    estimator = GRSDensityRatio()
    with pytest.raises(ValueError, match="0 of its 120 labels equal numerator=1"):
        estimator.fit(X, np.where(LABELS, "new", "old"))
    with pytest.raises(NotFittedError):
        estimator.predict(X)


def test_a_regressor_refuses_a_response_of_text():
    """The solver would give one output for each label, and so too many predictions."""
    with pytest.raises(TypeError, match="y must hold real numbers, but holds text"):
        GRSRegressor().fit(X, np.where(LABELS, "a", "b"))
