"""Kernel matrices that are made in tiles, against formulas on the differences themselves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import grsframework as grs
from grsframework._kernels import evaluation

RNG = np.random.default_rng(0)
B = RNG.normal(size=(1100, 3))
A = np.vstack([RNG.normal(size=(150, 3)), B[::100], B[::100] + 1e-7])


@pytest.mark.parametrize("budget", [2**12, 2**23])
@pytest.mark.parametrize("widths", [(1.0, 2.0, 0.5), (1.0, 1e-4, 0.5), (1e-4, 1e-4, 1e-4)])
def test_a_sum_and_its_product_are_exact_however_narrow_a_bandwidth(widths, budget):
    r, first = cdist(A / widths, B / widths), cdist(A[:, :1], B[:, :1])
    wanted = 2 * (np.exp(-r) + np.exp(-(first**2) / 2)) + (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)
    kernel = 2 * (grs.Matern(widths, nu=0.5) + grs.Gaussian(1.0).on(0)) + grs.Matern(widths, nu=1.5)
    c = np.random.default_rng(1).normal(size=(len(B), 2))
    assert_allclose(evaluation.matrix(kernel, A, B, budget), wanted, atol=1e-10)
    assert_allclose(evaluation.product(kernel, A, B, c, budget), wanted @ c, atol=1e-9)


@pytest.mark.parametrize(
    "kernel",
    [
        grs.Standardised(grs.Linear() + grs.Matern()),
        grs.Warped(grs.Gaussian()),
        grs.Gaussian().on(0) * grs.Matern().on(1, 2) + grs.Trees(),
    ],
)
def test_taking_a_learned_kernel_apart_changes_nothing(kernel):
    y = np.sin(2 * B[:, 0]) + B[:, 1] + (B[:, 2] > 0)
    learned = grs.GRSSolver(grs.Regression(), kernel).fit(B[:80], y[:80]).kernel
    wanted = learned(A, B)
    assert_allclose(evaluation.matrix(learned, A, B, 2**16), wanted, atol=1e-9)
    assert_allclose(evaluation.product(learned, A, B, B, 2**16), wanted @ B, atol=1e-7)
