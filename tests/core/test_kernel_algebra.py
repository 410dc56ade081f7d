"""Products, restrictions, and the kernels that are learned from a table."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.gaussian_process import kernels as peers

import grsframework as grs
from grsframework import strategies
from grsframework.checks import check_kernel

quick = settings(max_examples=8, derandomize=True, deadline=None, database=None)
RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(2, 40, 3))
Y = np.sin(2 * A[:, 0]) + (A[:, 1] > 0) + A[:, 2] + 0.1 * RNG.normal(size=40)
FRAME = pd.DataFrame({"shop": list("abcd") * 10, "t": A[:, 0], "age": A[:, 1]})


def fit(kernel, x, **options):
    return grs.GRSSolver(grs.Regression(), kernel).fit(x, Y, **options)


def test_formulas():
    linear = grs.Linear([1.0, 2.0, 4.0], centre=0.5)
    assert_allclose(linear(A, B), 1 + ((A - 0.5) / [1, 4, 16]) @ (B - 0.5).T)
    periodic = peers.ExpSineSquared(0.7, 2.5)(A[:, :1], B[:, :1])
    assert_allclose(grs.Periodic(2.5, 0.7)(A[:, 0], B[:, 0]), periodic)


@pytest.mark.slow
@quick
@given(strategies.kernels(1), strategies.points(3, max_rows=5))
def test_a_product_of_restrictions_keeps_the_laws(right, z):
    """It is positive semidefinite and within its bound, and its derivatives are its slopes."""
    left = grs.Periodic(4, [1.0, 2.0])
    kernel = left.on(2, 0) * right.on(-1)
    assert_allclose(kernel(z, B), left(z[:, [2, 0]], B[:, [2, 0]]) * right(z[:, 2:], B[:, 2:]))
    assert not kernel.derivative(z, B, (1,), ()).any()
    check_kernel(kernel, z)


@quick
@given(strategies.points(2, min_rows=40, max_rows=40), st.floats(0.5, 3))
def test_a_linear_part_gets_a_bound_that_holds_on_the_rows(x, bandwidth):
    kernel = grs.Linear(bandwidth) * grs.Gaussian(1.0).on(1)
    check_kernel(fit(kernel, x, lam=0.1).kernel, x)


def test_a_kernel_given_in_full_is_used_as_it_is_by_name_or_position():
    def kernel(t, age):
        return grs.Linear(2.0).on(t) + grs.Periodic(3, 1.0).on(t) * grs.Gaussian(1.5).on(age, t)

    gram = kernel(0, 1)(A, A)
    expected = gram @ np.linalg.solve(gram + 0.4 * np.eye(40), Y)
    for columns in [("t", "age"), (1, 2), (-2, "age")]:
        estimate = fit(kernel(*columns), FRAME, lam=0.01)
        assert_allclose(estimate(FRAME[["age", "shop", "t"]]), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("kernel", "x", "message"),
    [
        (grs.Gaussian().on("size"), FRAME, "'size', but there are"),
        (grs.Gaussian().on("t"), A, "no names"),
        (grs.Gaussian().on(3), A, "column 3, but there are 3"),
        (grs.Categorical(), A, "no column of categories"),
        (grs.Standardised(grs.Gaussian().on(0)), A, "goes outside"),
    ],
)
def test_a_column_that_is_not_there_is_named(kernel, x, message):
    with pytest.raises(ValueError, match=message):
        fit(kernel, x)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kernel",
    [
        None,
        grs.Trees(),
        grs.Categorical().on(2),
        grs.Warped(grs.Gaussian()),
        grs.Standardised(grs.Linear() + grs.Matern(nu=2.5)),
        grs.Linear().on(2) + grs.Periodic(3).on(0) * grs.Gaussian(),
        grs.Trees().on(1) * grs.Gaussian().on(0),
    ],
    ids=repr,
)
def test_a_learned_kernel_keeps_the_laws_and_repeats_its_fit(kernel):
    x = np.column_stack([A[:, :2], A[:, 2].round()])
    first = fit(kernel, x)
    check_kernel(first.kernel, x)
    again = grs.GRSSolver(grs.Regression(), first.kernel, start="natural")
    assert_allclose(again.fit(x, Y, lam=first.lam)(B), first(B), atol=1e-7)


def test_category_effects_are_the_posterior_means_of_a_mixed_model():
    y = np.tile([2.0, -1.0, 0.0, -1.0], 10) + RNG.normal(size=40)
    estimate = grs.GRSSolver(grs.Regression(), grs.Categorical()).fit(FRAME, y)
    variance, means = estimate.kernel.bound, y.reshape(10, 4).mean(axis=0)
    share = 10 * variance / (10 * variance + 40 * estimate.lam)
    assert_allclose(estimate(FRAME[:4]), y.mean() + share * (means - y.mean()))


def test_open_parts_of_a_composed_kernel_carry_a_season_and_a_trend_forward():
    rng = np.random.default_rng(1)
    x = pd.DataFrame({"week": rng.uniform(0, 105, 300), "other": rng.normal(size=300)})
    truth = 0.04 * x["week"] + np.abs(np.sin(np.pi * x["week"] / 7)) ** 3
    past = x["week"] < 70
    kernel = grs.Linear().on("week") + grs.Periodic(7).on("week") * grs.Gaussian()
    y = truth[past] + 0.1 * rng.normal(size=past.sum())
    estimate = grs.GRSSolver(grs.Regression(), kernel).fit(x[past], y)
    assert np.mean((estimate(x[~past]) - truth[~past]) ** 2) < 0.1**2


def test_a_product_is_summed_and_scaled_as_written():
    left, right = grs.Gaussian(1.0), grs.Periodic(2, 1.0)
    assert_allclose((2 * left * right + left)(A, B), (2 * right(A, B) + 1) * left(A, B))
    with pytest.raises(TypeError, match=r"CurlFree\(k1 \* k2\)"):
        grs.CurlFree(left) * right
    assert (grs.CurlFree(grs.Gaussian()) + grs.CurlFree(grs.Matern(nu=3.5))).needs_bandwidth
