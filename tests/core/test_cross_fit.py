"""Cross-fitting against fits that are made by hand without each fold."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import grsframework as grs
from grsframework import strategies

from .plugins import Differences

RNG = np.random.default_rng(0)
X, OTHER = RNG.normal(size=(2, 60, 2))
Y = np.exp(np.sin(X[:, 0]) + 0.2 * RNG.normal(size=60))
KERNEL = grs.Gaussian(1.0)
SOLVER = grs.GRSSolver(grs.Regression(), KERNEL)


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(strategies.regularisers(), st.integers(0, 59), st.sampled_from(["identity", "log"]))
def test_a_held_out_value_does_not_move_with_its_own_response(regulariser, row, link):
    solver = grs.GRSSolver(grs.Regression(), KERNEL, regulariser, link=link, start="natural")
    before = solver.cross_fit(X, Y, lam=0.02, folds=3)
    after = solver.cross_fit(X, Y + 5 * (np.arange(60) == row), lam=0.02, folds=3)
    own = before.folds == before.folds[row]
    assert_array_equal(before.held_out[own], after.held_out[own])
    assert not np.allclose(before.held_out[~own], after.held_out[~own])


@pytest.mark.parametrize(
    ("problem", "samples", "read"),
    [
        (grs.Regression(), (X, OTHER), lambda f: f(X)),
        (grs.Density(), (X[:, 0],), lambda f: f(X[:, 0])),
        (grs.Score(), (X,), lambda f: f(X)),
        (grs.DensityRatio(), (OTHER, X), lambda f: f(X)),
        (grs.ConditionalDensity(), (X, Y), lambda f: f(np.column_stack([X, Y]))),
        (Differences(), (X, OTHER, Y), lambda f: f(X) - f(OTHER) / 2),
    ],
    ids=["outputs", "density", "score", "ratio", "conditional", "measurement"],
)
def test_each_row_has_the_value_of_the_fit_without_its_fold(problem, samples, read):
    solver = grs.GRSSolver(problem, KERNEL, start="natural")
    found = solver.cross_fit(*samples, lam=0.01, folds=3)
    assert_array_equal(np.bincount(found.folds), [20, 20, 20])
    for fold in range(3):
        held = found.folds == fold
        by_hand = solver.fit(*(sample[~held] for sample in samples), lam=0.01)
        assert_allclose(found.held_out[held], read(by_hand)[held], atol=1e-9)
    assert_allclose(read(found), np.mean([read(own) for own in found.estimates], axis=0))


def test_a_ratio_of_unequal_samples_is_held_out_at_the_denominator():
    found = grs.GRSSolver(grs.DensityRatio(), grs.Gaussian(), link="log").cross_fit(
        OTHER[:45] + 1, X
    )
    values = np.array([estimate(X) for estimate in found.estimates])
    assert_allclose(found.held_out, values[found.folds, np.arange(60)])
    assert np.corrcoef(np.log(found.held_out), X.sum(axis=1))[0, 1] > 0.7


@pytest.mark.parametrize("kernel", [grs.Gaussian(0.05), grs.Gaussian()], ids=repr)
@pytest.mark.parametrize("told", [True, False], ids=["groups", "copies"])
def test_groups_and_copies_stay_together(kernel, told):
    """The response is noise, which only a row's twin could give away."""
    unit = np.arange(180) % 60
    x, y = X[unit], OTHER[unit, 0] + told * 1e-3 * np.arange(180) / 180
    solver = grs.GRSSolver(grs.Regression(), kernel)
    found = solver.cross_fit(x, y, lam=1e-6, folds=4, groups=unit if told else None)
    assert not np.ptp(found.folds.reshape(3, 60), axis=0).any()
    assert np.std(found.held_out - y) > 0.9 * y.std()


@pytest.mark.parametrize("kernel", [KERNEL, grs.Gaussian()], ids=repr)
def test_rows_of_no_weight_are_predicted_and_never_fitted(kernel):
    weights, solver = 1.0 * (np.arange(60) % 4 > 0), grs.GRSSolver(grs.Regression(), kernel)
    usual, spoilt = (
        solver.cross_fit(X, y, folds=3, sample_weight=weights) for y in (Y, Y + 99 * (weights == 0))
    )
    assert_allclose(spoilt.held_out, usual.held_out)
    assert np.std((usual.held_out - Y)[weights == 0]) < 0.7 * Y.std()


@pytest.mark.parametrize("kernel", [KERNEL, grs.Gaussian()], ids=repr)
@pytest.mark.parametrize("refit", [False, True])
def test_given_folds_and_refits(kernel, refit):
    rows = np.arange(60)
    folds = [(rows[:20], rows[20:35]), (rows[:35], rows[35:50])]
    solver = grs.GRSSolver(grs.Regression(), kernel, start=1.0)
    found = solver.cross_fit(X, Y, lam=0.01, folds=folds, refit=refit)
    assert_array_equal(found.folds, np.repeat([-1, 0, 1, -1], [20, 15, 15, 10]))
    assert_array_equal(np.isnan(found.held_out), found.folds < 0)
    for (train, test), estimate in zip(folds, found.estimates, strict=True):
        by_hand = grs.GRSSolver(grs.Regression(), estimate.kernel, start=1.0)
        unseen = by_hand.fit(X[train], Y[train], lam=0.01)
        assert_allclose(found.held_out[test], unseen(X[test]), atol=1e-8)
        used = np.append(train, test) if refit else train
        assert_allclose(estimate(X), by_hand.fit(X[used], Y[used], lam=0.01)(X), atol=1e-8)
    assert len(found.before_refit) == 2 * refit
    for (_, test), estimate in zip(folds, found.before_refit, strict=False):
        assert_allclose(estimate(X[test]), found.held_out[test], atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "folds must be"),
        ({"folds": 61}, "61 folds need as many distinct rows"),
        ({"groups": np.arange(60) % 3}, "5 folds need as many groups, but there are 3"),
        ({"folds": []}, "folds is empty"),
        ({"folds": [([0, 1], [60])]}, "row numbers below 60"),
        ({"folds": [([0, 1], [1])]}, "both the train and the test"),
        ({"folds": [([0], [1])], "sample_weight": np.arange(60)}, "no training rows of any weight"),
    ],
)
def test_bad_folds(options, message):
    with pytest.raises(ValueError, match=message):
        SOLVER.cross_fit(X, Y, lam=0.1, **options)
