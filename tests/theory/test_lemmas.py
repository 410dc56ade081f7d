"""The two concentration lemmas, with their left sides exact.

The lemmas are loose enough to pass wrong code, so each comes with an identity that is not.
"""

import itertools
import math

import numpy as np
import pytest
from core import algebra
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import grsframework as grs
from grsframework import bounds, strategies

from .known import Cosines, b_hat

pytestmark = pytest.mark.filterwarnings("ignore:.*lie outside the reference")  # T is zero there.

KX, KU = Cosines([1.0, 0.3]), Cosines([2.0, 0.5])
KERNEL = grs.Separable(KX, KU)
ANCHORS = np.array(list(itertools.product([0.1, 0.7], repeat=2)))


@pytest.mark.parametrize("name", list(algebra.cases())[:11])
def test_representer_bound_holds(name):
    """C bounds the norm of T k(., v), found from explicit features, for every built-in."""
    problem, kernel, samples = algebra.cases()[name]
    f = algebra.Features(kernel, problem.output_shape(*samples))
    largest = np.linalg.norm(problem.operator(f, *samples), axis=0).max()
    assert 0.4 <= largest / bounds.representer_bound(problem, kernel, *samples) <= 1 + 1e-9


def test_representer_bound_is_attained_by_a_stationary_kernel():
    """Against closed forms: for a score, C^2 is c d / h^2, or c d (d + 2) / h^4 if curl-free."""
    x, y = np.random.default_rng(0).normal(size=(9, 3)), np.linspace(-5, 2, 9)
    kernel = 4 * grs.Gaussian(0.5)
    expected = [
        (grs.DensityRatio(), kernel, (x, x), 2),
        (grs.Regression(), kernel, (x, y), 10),
        (grs.ConditionalDensity(), kernel, (x, y), 2 / 7),
        (grs.Density(stats.norm(0, 3)), kernel, (y,), 2 * stats.norm(0, 3).pdf(0)),
        (grs.Score(), kernel, (x,), math.sqrt(4 * 3 * 4)),
        (grs.Score(), grs.CurlFree(kernel), (x,), math.sqrt(4 * 15 * 16)),
    ]
    for problem, k, samples, constant in expected:
        assert bounds.representer_bound(problem, k, *samples) == pytest.approx(constant)
    with pytest.raises(TypeError, match="give it a method representer_bound"):
        bounds.representer_bound(algebra.AverageDerivative(), kernel, x)


@settings(max_examples=settings().max_examples // 4)
@given(strategies.kernels(2), strategies.points(3, max_rows=3), st.integers(1, 4))
def test_first_lemma_over_every_possible_sample(kernel, atoms, n):
    """On three atoms, E|b̂ - b|^2 = (E|Tk|^2 - |b|^2) / n exactly, and the lemma holds."""
    x, y, p, problem = atoms[:, :2], atoms[:, 2], np.array([0.5, 0.3, 0.2]), grs.Regression()
    b = b_hat(problem, kernel, x, y, sample_weight=p)
    outcomes = [c for c in itertools.product(range(n + 1), repeat=3) if sum(c) == n]
    draws = [b_hat(problem, kernel, x.repeat(c, axis=0), y.repeat(c)) for c in outcomes]
    squares = kernel.bound**2 * np.array([f.inner(f) - 2 * f.inner(b) + b.inner(b) for f in draws])
    chances, gram = stats.multinomial(n, p).pmf(outcomes), kernel(x, x) * np.outer(y, y)
    assert chances @ squares == pytest.approx((p @ gram.diagonal() - p @ gram @ p) / n)
    limit = bounds.b_hat_error(bounds.representer_bound(problem, kernel, x, y), n, eta=0.1)
    assert chances @ (squares > limit**2) <= 0.1


def gaussian_errors(n, replications, rng):
    """|b̂ - b| for a unit Gaussian kernel on standard normal data, where |b|^2 = 3^(-1/2)."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    errors = []
    for _ in range(replications):
        f = b_hat(grs.DensityRatio(), grs.Gaussian(1.0), rng.normal(size=n), [0.0, 1.0])
        errors.append(f.norm() ** 2 - 2 * np.average(f(nodes), weights=weights) + 3**-0.5)
    return np.sqrt(errors)


@pytest.mark.parametrize("n", [16, 256])
def test_first_lemma_on_gaussian_data(n):
    """The error falls exactly as n^(-1/2), and the bound is 15 to 22 times its 90% quantile."""
    errors = gaussian_errors(n, 120, np.random.default_rng(n))
    assert abs(n * np.mean(errors**2) - (1 - 3**-0.5)) < 4 * stats.sem(n * errors**2)
    assert 15 < bounds.b_hat_error(1.0, n, eta=0.1) / np.quantile(errors, 0.9) < 22


class Probe:
    """Has a given sampling, and the kernel's section at anchor k as output k of its b̂."""

    def __init__(self, conditional):
        self.sampling = conditional.sampling

    def output_shape(self, x, y):
        return (len(ANCHORS),)

    def operator(self, f, x, y):
        return np.einsum("...kk->...", f(ANCHORS))[..., None] * np.ones(len(x))


def operator_gaps(design, n, n_u, replications):
    """L̂ - L in the feature basis, with L̂ read back from a Tikhonov fit: (L̂ + 1) f = b̂."""
    phi = np.einsum("ia,ib->iab", KX.features(ANCHORS[:, 0]), KU.features(ANCHORS[:, 1]))
    phi, rng, gaps = phi.reshape(4, 4), np.random.default_rng(n), []
    for seed in range(replications):
        conditional = grs.ConditionalDensity(grs.Uniform(0, 1), nodes=n_u, design=design, seed=seed)
        estimate = grs.GRSSolver(Probe(conditional), KERNEL).fit(*rng.random((2, n)), lam=1)
        operator = phi.T @ np.linalg.inv(np.linalg.solve(phi, estimate(ANCHORS))) - np.eye(4)
        gaps.append(operator - np.diag(np.kron(KX.eigenvalues, KU.eigenvalues)))
    return np.array(gaps)


def mean_square_gap(design, n, n_u):
    """E|L̂ - L|^2 in the Hilbert-Schmidt norm, in closed form."""
    z = (np.arange(64) + 0.5) / 64
    size = np.array([np.sum(k.eigenvalues**2) for k in (KX, KU)])
    single = np.array([np.mean(k(z, z).diagonal() ** 2) for k in (KX, KU)])
    if design == "paired":
        return (single.prod() - size.prod()) / n
    return np.prod(size + (single - size) / [n, n_u]) - size.prod()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "n", "n_u"),
    [("paired", 8, None), ("paired", 128, None), ("iid", 8, 8), ("iid", 128, 32)],
)
def test_second_lemma(design, n, n_u):
    """Under S1 and S2, L̂ is symmetric, has its exact mean square error, and meets the lemma."""
    gaps = operator_gaps(design, n, n_u, 100)
    assert gaps == pytest.approx(gaps.transpose(0, 2, 1), abs=1e-9)
    squares = np.sum(gaps**2, axis=(1, 2))
    assert abs(squares.mean() - mean_square_gap(design, n, n_u)) < 4 * stats.sem(squares)
    assert 4 * stats.sem(squares) < 0.5 * squares.mean()
    quantile = np.quantile(np.linalg.norm(gaps, 2, axis=(1, 2)), 0.9)
    assert 25 < bounds.operator_error(KERNEL.bound, n, n_u, eta=0.1) / quantile < 200


def test_s2_has_less_variance_than_s1():
    """Pairing each x with every u beats giving each its own."""
    s1, s2 = (np.sum(operator_gaps(d, 20, 60, 100) ** 2, axis=(1, 2)) for d in ("paired", "iid"))
    assert stats.ttest_ind(s2, s1, alternative="less").pvalue < 1e-3


def test_the_lemmas_have_the_papers_constants():
    """At eta = 2/e and 4/e^2, the logarithms are 1 and 2."""
    assert bounds.b_hat_error(5.0, 100, eta=2 / math.e) == pytest.approx(3)
    assert bounds.operator_error(5.0, 100, eta=2 / math.e) == pytest.approx(3)
    assert bounds.operator_error(5.0, 100, 25, eta=4 / math.e**2) == pytest.approx(2 * (3 + 6))
    with pytest.raises(ValueError, match="must be below 1"):
        bounds.b_hat_error(1.0, 100, eta=95)
