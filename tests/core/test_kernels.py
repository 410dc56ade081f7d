"""Kernels against scikit-learn, closed forms and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import kernels as peers

import grsframework as grs
from grsframework._protocols import capabilities

RNG = np.random.default_rng(0)
A, B, WIDTHS = RNG.normal(size=(6, 3)), RNG.normal(size=(5, 3)), [0.7, 1.3, 2.0]
SMOOTH = [
    grs.Gaussian(WIDTHS),
    grs.Gaussian(WIDTHS, normalised=True),
    grs.Matern(WIDTHS, 2.5),
    grs.Matern(1.1, 3.2),
    grs.InverseMultiquadric(WIDTHS),
    grs.Separable(grs.Matern([1.0, 2.0], 3.5), grs.Gaussian(0.8)),
    grs.Gaussian(1.0) + 3 * grs.InverseMultiquadric(2.0),
]


@pytest.mark.parametrize("offset", [0.0, 1e8])
@pytest.mark.parametrize("nu", [0.5, 0.8, 1.5, 2.5, 4.0, np.inf])
def test_matches_scikit_learn(nu, offset):
    a, b = np.vstack([A, B[:1]]) + offset, B + offset
    kernel = grs.Gaussian(WIDTHS) if nu == np.inf else grs.Matern(WIDTHS, nu)
    assert_allclose(kernel(a, b), peers.Matern(WIDTHS, nu=nu)(a - offset, b - offset), atol=1e-12)
    assert kernel.bound == pytest.approx(1)


def test_inverse_multiquadric_formula():
    assert_allclose(grs.InverseMultiquadric(2.0)(A, B), (1 + cdist(A, B) ** 2 / 4) ** -0.5)


def test_narrow_kernels_keep_their_diagonal():
    """Distances by a matrix product would lose it, at a million bandwidths from the centre."""
    assert_allclose(grs.Gaussian(1e-6)(A, A), np.eye(len(A)), atol=1e-15)


def test_normalised_gaussian_has_mass_one():
    kernel, y = grs.Gaussian(0.3, normalised=True), np.linspace(-3, 3, 601)
    assert integrate.trapezoid(kernel([0.0], y)[0], y) == pytest.approx(1)
    assert kernel.bound == pytest.approx(kernel([0.0], [0.0])[0, 0])


@pytest.mark.parametrize("kernel", SMOOTH, ids=repr)
@pytest.mark.parametrize(
    ("da", "db"), [((), ()), ((), (0,)), ((2,), (2,)), ((0,), (1, 0)), ((1,), (1, 1))]
)
def test_each_derivative_is_the_slope_of_the_last(kernel, da, db):
    """Up to order four, at coincident points too."""
    a = np.vstack([A, B[:1]])
    for axis, step in enumerate(1e-6 * np.eye(3)):
        rise = kernel.derivative(a + step, B, da, db) - kernel.derivative(a - step, B, da, db)
        assert_allclose(kernel.derivative(a, B, (*da, axis), db), rise / 2e-6, atol=2e-4)


@pytest.mark.parametrize("kernel", SMOOTH, ids=repr)
@pytest.mark.parametrize(("da", "db"), [((), ()), ((1,), ()), ((0,), (2,)), ((1,), (1,))])
def test_curl_free_product_equals_the_matrix(kernel, da, db):
    a, c = np.vstack([A, B[:1]]), np.random.default_rng(1).normal(size=(5, 3, 2))
    matrix = capabilities.gradient_matrix(kernel, a, B, da, db)
    product = capabilities.gradient_product(kernel, a, B, da, db, c)
    assert_allclose(product, np.tensordot(matrix, c), atol=1e-9)


def test_curl_free_formula_and_bound():
    """For k = ψ(|r|²), the block is −2ψ'I − 4ψ''rrᵀ."""
    kernel, r = grs.CurlFree(grs.Gaussian(2.0)), A[:, None] - B
    psi = np.exp(-np.sum(r**2, axis=-1) / 8)[..., None, None]
    assert_allclose(kernel(A, B), psi * (np.eye(3) / 4 - r[..., None] * r[..., None, :] / 16))
    for scalar in SMOOTH[:5]:
        block = grs.CurlFree(scalar)(A[:1], A[:1])[0, 0]
        assert grs.CurlFree(scalar).bound == pytest.approx(np.linalg.eigvalsh(block).max())


@pytest.mark.parametrize("kernel", [SMOOTH[0], SMOOTH[1], SMOOTH[5], 2 * SMOOTH[5]], ids=repr)
def test_factors_multiply_back(kernel):
    kx, ky = kernel.split(1)
    assert_allclose(kx(A[:, :2], B[:, :2]) * ky(A[:, 2:], B[:, 2:]), kernel(A, B))


def test_median_heuristic():
    squares = [(A[i] - A[j]) ** 2 for i in range(6) for j in range(i)]
    assert_allclose(grs.median_heuristic(A), np.sqrt(np.median(squares, axis=0) / 2))
    assert_allclose(grs.median_heuristic([[0, 5]] * 9 + [[3, 5]]), [3 / np.sqrt(2), 1])
    many = np.random.default_rng(1).normal(size=100_000)
    assert grs.median_heuristic(many)[0] == pytest.approx(0.6745, rel=0.02)


def test_kernels_are_values():
    widths = np.array(WIDTHS)
    kernel = grs.Gaussian(widths)
    widths[0] = 9
    assert {kernel, grs.Gaussian(WIDTHS)} == {grs.Gaussian(tuple(WIDTHS))}
