"""Rows of one group stay on one side of every split."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.model_selection import GroupKFold, cross_validate

import grsframework as grs
from grsframework._tables.folds import Shuffled
from grsframework._tables.reader import Reader
from grsframework.estimators import GRSDensityRatio, GRSRegressor

RNG = np.random.default_rng(0)
SUBJECT = np.repeat(np.arange(30), 5)
X = RNG.normal(size=(30, 2))[SUBJECT] + 0.01 * RNG.normal(size=(150, 2))
Y = RNG.normal(size=30)[SUBJECT] + 0.05 * RNG.normal(size=150)  # Nothing holds for new subjects.
KERNEL, LAMS = grs.Gaussian(0.3), [1e-5, 1.0]
SOLVER = grs.GRSSolver(grs.Regression(), KERNEL)


def shuffled(problem, samples, groups):
    return Shuffled.of(Reader.learn(problem, samples).read(samples, groups=groups), 0)


def test_groups_stop_a_fit_from_memorising_subjects():
    assert SOLVER.select(X, Y, lams=LAMS).lam == 1e-5
    assert SOLVER.select(X, Y, lams=LAMS, groups=SUBJECT).lam == 1
    assert SOLVER.fit(X, Y, groups=SUBJECT).lam > 100 * SOLVER.fit(X, Y).lam


@pytest.mark.parametrize(
    "labels",
    [
        [f"p{99 - s}" for s in SUBJECT],
        [("ward", s) for s in SUBJECT.tolist()],
        pd.Series(SUBJECT, index=SUBJECT[::-1], dtype="category"),
        pl.Series(SUBJECT / 2),
        SUBJECT.astype("datetime64[D]"),
        (None, SUBJECT[:, None]),
        da.from_array(SUBJECT, 40),
    ],
    ids=lambda labels: type(labels).__name__,
)
def test_the_spelling_of_labels_changes_nothing(labels):
    first, second = (shuffled(grs.Regression(), (X, Y), g) for g in (SUBJECT, labels))
    assert_array_equal(first.batch.samples[0], second.batch.samples[0])
    assert_array_equal(first.labels, second.labels)


@pytest.mark.parametrize("rows", [100, 150])
def test_a_group_in_both_samples_is_in_one_fold(rows):
    rng = np.random.default_rng(0)
    groups = SUBJECT, rng.integers(10, 50, rows)
    split = shuffled(grs.DensityRatio(), [g + rng.random(len(g)) for g in groups], groups)
    assert split.has_copies
    for part in (split, split.head(40)):
        for fold in range(5):
            held, rest = (
                np.concatenate(part.fold(fold, 5, side).samples, None) // 1
                for side in (True, False)
            )
            assert len(held)
            assert not np.intersect1d(held, rest).size


def test_groups_follow_rows_through_weights_and_dask():
    weights = (np.arange(150) % 5 > 0) * 1.0
    kept = SOLVER.fit(X[weights > 0], Y[weights > 0], groups=SUBJECT[weights > 0])
    for x in (X, da.from_array(X, 40)):
        assert_allclose(SOLVER.fit(x, Y, sample_weight=weights, groups=SUBJECT)(X), kept(X))


def test_estimators_take_groups_by_routing():
    with config_context(enable_metadata_routing=True):
        estimator = GRSRegressor(KERNEL).set_fit_request(groups=True)
        options = {"return_estimator": True, "return_indices": True}
        found = cross_validate(
            estimator, X, Y, cv=GroupKFold(2), params={"groups": SUBJECT}, **options
        )
    train = found["indices"]["train"][0]
    direct = SOLVER.fit(X[train], Y[train], groups=SUBJECT[train])
    assert_allclose(found["estimator"][0].predict(X), direct(X))


def test_the_ratio_estimator_splits_groups_with_its_rows():
    top = SUBJECT % 2 == 1
    solver = grs.GRSSolver(grs.DensityRatio(), KERNEL)
    direct = solver.fit(X[top], X[~top], groups=(SUBJECT[top], SUBJECT[~top]))
    assert_allclose(
        GRSDensityRatio(KERNEL).fit(X, top, groups=SUBJECT).predict(X), direct.predict(X)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": SUBJECT[1:]}, "each of the 150 rows"),
        ({"groups": [None, *SUBJECT[1:]]}, "1 missing value, at row 0"),
        ({"groups": 0 * SUBJECT}, "at least two"),
        ({"groups": "patient"}, "not the name 'patient'"),
        ({"groups": [[s] for s in SUBJECT]}, "hashable"),
        ({"groups": (SUBJECT, SUBJECT[::-1])}, "share their rows"),
        ({"groups": SUBJECT, "validation": "loo"}, "would split groups"),
    ],
)
def test_bad_groups_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SOLVER.select(X, Y, **options)


@pytest.mark.parametrize("n_jobs", [0, 1.5, "all"])
def test_bad_n_jobs_is_refused(n_jobs):
    with pytest.raises((TypeError, ValueError), match="n_jobs"):
        grs.fit_conditional_density(X, Y, n_jobs=n_jobs)
