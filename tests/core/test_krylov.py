"""The Krylov route against the filter applied to the whole Gram matrix."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import grsframework as grs
from grsframework._routes.rows import on_rows
from grsframework._routes.space import Space
from grsframework._tuning import task

from . import algebra

RNG = np.random.default_rng(0)
X = np.column_stack([RNG.normal(size=(240, 2)), RNG.integers(12, size=240)])
Y = np.column_stack([(X[:, 0] > 0) + np.cos(X[:, 2]), X[:, 1]]) + 0.3 * RNG.normal(size=(240, 2))
FILTERS = [grs.Tikhonov(), grs.IteratedTikhonov(3), grs.Landweber(), grs.NuMethod(2)]


@cache
def kernel_with(part):
    """The dense term has seven features, so that twenty centres lose nothing of it."""
    stated = {"levels": grs.Categorical().on(2), "trees": grs.Trees()}[part]
    learned = grs.GRSSolver(grs.Regression(), stated).fit(X, Y).kernel.kernel
    return (1 / learned.bound) * learned + algebra.Waves(3)


def by_eigenvectors(kernel, regulariser, lam):
    sigma, vectors = np.linalg.eigh(kernel(X, X) / len(X))
    sigma = np.maximum(sigma, 1e-12)
    return vectors * (sigma * regulariser.filter(sigma, lam, kernel.bound)) @ vectors.T @ Y


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("regulariser", FILTERS, ids=repr)
@pytest.mark.parametrize("part", ["levels", "trees"])
def test_any_filter_gives_the_dense_answer(part, regulariser, streamed, monkeypatch):
    kernel = kernel_with(part)
    solver = grs.GRSSolver(grs.Regression(), kernel, regulariser, rank=20)
    if streamed:
        monkeypatch.setattr(task, "PILOT_ROWS", 100)
        chunks = list(zip(np.split(X, [30, 170]), np.split(Y, [30, 170]), strict=True))
        estimate = solver.fit_chunks(chunks, lam=3e-3)
    else:
        estimate = solver.fit(X, Y, lam=3e-3)
    assert estimate.route == "krylov"
    expected, ridge = (by_eigenvectors(kernel, own, 3e-3) for own in (regulariser, FILTERS[0]))
    # The directions are those of Tikhonov's fit, so another filter is only nearly reproduced.
    share = 0.4 if streamed else 0.2  # A stream has fewer directions, since each takes a pass.
    assert np.std(estimate(X) - expected) < 1e-3 + share * np.std(ridge - expected)


@pytest.mark.parametrize("change", ["more rows", "other weights", "other targets"])
def test_a_second_solve_of_the_same_points_gives_the_dense_answer(change):
    """It may add to the first one's sums only if the rows in those are unchanged."""
    kernel, tikhonov, lams = kernel_with("levels"), grs.Tikhonov(), np.array([3e-3])
    rows = on_rows(Space(kernel, 2, 2**14), X, 20, seed=0)
    weights = (np.arange(240) < 150) * (3.0 if change == "other weights" else 1.0)
    rows.solve(-Y if change == "other targets" else Y, weights, tikhonov, lams, 3e-3)
    found = rows.solve(Y, np.ones(240), tikhonov, lams, 3e-3)
    assert_allclose(found.values[..., 0], by_eigenvectors(kernel, tikhonov, 3e-3), atol=2e-3)


@pytest.mark.parametrize("part", ["levels", "trees"])
def test_a_path_gives_the_dense_answer_at_its_ends_too(part):
    kernel, lams = kernel_with(part), [1.0, 1e-2, 1e-4]
    path = grs.GRSSolver(grs.Regression(), kernel, rank=20).path(X, Y, lams=lams)
    for lam, estimate in zip(lams, path, strict=True):
        assert_allclose(estimate(X), by_eigenvectors(kernel, grs.Tikhonov(), lam), atol=0.02)
