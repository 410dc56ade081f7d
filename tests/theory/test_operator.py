"""The empirical operator, its spectrum, and the line searches on it."""

import numpy as np
import pytest
from core import algebra
from hypothesis import given, settings
from hypothesis import strategies as st

import grsframework as grs
from grsframework import bounds, strategies

from .known import BOX, b_hat

pytestmark = pytest.mark.filterwarnings("ignore:.*lie outside the reference")  # T is zero there.

TABLES = strategies.points(4, min_rows=8)


@st.composite
def fits(draw):
    """A built-in problem, a kernel and samples."""
    table, kernel = draw(TABLES), draw(strategies.kernels(2))
    x, other = table[:, :2], table[:, 2:]
    choices = [
        (grs.Regression(), kernel, (x, other[:, 0])),
        (grs.DensityRatio(), kernel, (x, other)),
        (grs.Density(grs.Uniform(-5, 5), nodes=16), kernel, (x,)),
        (grs.Score(), kernel, (x,)),
        (grs.Score(), grs.CurlFree(kernel), (x,)),
        (grs.ConditionalDensity(BOX, nodes=5), kernel, (x[:, 0], np.tanh(x[:, 1]))),
    ]
    return choices[draw(st.integers(0, len(choices) - 1))]


class Replay:
    """Takes the given steps, and then one of ``factor`` times a line search's."""

    def __init__(self, steps, objective, factor=1.0):
        self.steps, self.search, self.factor = steps, grs.LineSearch(objective), factor
        self.filter, self.iterations = self.search.filter, self.search.iterations

    def update(self, t, bound, moment):
        if t <= len(self.steps):
            return 0.0, self.steps[t - 1]
        return 0.0, self.factor * self.search.update(t, bound, moment)[1]


@given(fits())
def test_operator_norm_is_within_the_bound(fit):
    """0 <= L̂ <= kappa^2 for every problem and kernel."""
    problem, kernel, samples = fit
    assert 0 < bounds.spectrum(problem, kernel, *samples)[0] <= kernel.bound * (1 + 1e-9)


@pytest.mark.parametrize("name", algebra.cases())
def test_spectrum_matches_explicit_features(name):
    """The eigenvalues and N(lam) agree under S1, S2, weights, several outputs and curl-free."""
    problem, kernel, samples = algebra.cases()[name]
    operator = algebra.system(problem, kernel, samples)[1]
    sigma, size = bounds.spectrum(problem, kernel, *samples), len(operator)
    assert sigma[:size] == pytest.approx(np.linalg.eigvalsh(operator)[::-1], abs=1e-12)
    assert sigma[size:] == pytest.approx(0, abs=1e-12)
    trace = np.trace(np.linalg.solve(operator + 0.01 * np.eye(size), operator))
    assert bounds.effective_dimension(sigma, 0.01) == pytest.approx(trace)


@given(strategies.kernels(2), TABLES, TABLES)
def test_operator_is_self_adjoint(kernel, first, second):
    """<L̂ f, g> and <f, L̂ g> both equal the mean of f g, for f and g from other points."""
    problem, z = grs.Regression(), first[:, 2:]
    f, g = (b_hat(problem, kernel, table[:, :2], table[:, 2]) for table in (first, second))
    image_f, image_g = (b_hat(problem, kernel, z, h(z)) for h in (f, g))
    expected = pytest.approx(np.mean(f(z) * g(z)), abs=1e-10)
    assert kernel.bound * image_f.inner(g) == expected
    assert kernel.bound * f.inner(image_g) == expected


@settings(max_examples=settings().max_examples // 2)
@given(fits(), st.lists(st.floats(0.1, 1), max_size=3))
def test_line_searches_are_ordered_and_minimise_their_objectives(fit, earlier):
    """From any iterate, delta1 >= delta2 >= 1 / (2 |L̂|), and 5% more or less does worse."""
    problem, kernel, samples = fit

    def run(objective, factor=1.0):
        method = Replay(np.array(earlier) / kernel.bound, objective, factor)
        return grs.GRSSolver(problem, kernel, method).fit(*samples, lam=1 / (len(earlier) + 1))

    first, second = run("error"), run("discrepancy")
    assert first.steps[-1] * (1 + 1e-9) >= second.steps[-1]
    assert second.steps[-1] * (1 + 1e-9) >= 1 / bounds.spectrum(problem, kernel, *samples)[0]
    for factor in (0.95, 1.05):
        assert first.loss(*samples) < run("error", factor).loss(*samples)
        assert second.discrepancy(*samples) < run("discrepancy", factor).discrepancy(*samples)


@pytest.mark.parametrize("name", algebra.cases())
def test_norm_and_discrepancy_match_explicit_features(name):
    """The RKHS norm is the length of the coordinates, and D_k that of L̂ f - b̂."""
    problem, kernel, samples = algebra.cases()[name]
    _, operator, b = algebra.system(problem, kernel, samples)
    w = np.linalg.solve(operator + 0.03 * np.eye(len(b)), b)
    estimate = grs.GRSSolver(problem, kernel).fit(*samples, lam=0.03)
    assert estimate.norm() == pytest.approx(np.linalg.norm(w))
    assert estimate.discrepancy(*samples) == pytest.approx(np.linalg.norm(operator @ w - b))


@pytest.mark.parametrize("objective", ["error", "discrepancy"])
def test_attained_constants_of_a_line_search(objective):
    """They are the operator norms of the realised polynomial in an explicit L̂."""
    problem, kernel, samples = algebra.cases()["ratio"]
    operator = np.pad(algebra.system(problem, kernel, samples)[1], (0, 1))
    estimate = grs.GRSSolver(problem, kernel, grs.LineSearch(objective)).fit(*samples, lam=1 / 6)
    one = np.eye(len(operator))
    residuals = [one]
    for step in estimate.steps:
        residuals.append(residuals[-1] @ (one - step * operator))
    g = np.tensordot(estimate.steps, residuals[:-1], 1)
    expected = [g / 6, operator @ g, residuals[-1], 36 * residuals[-1] @ operator @ operator]
    attained = bounds.attained_constants(estimate, *samples)
    found = [attained.B, attained.D, attained.gamma, attained.gamma_nu(2)]
    assert found == pytest.approx(np.linalg.norm(expected, 2, axis=(1, 2)))


@given(fits(), strategies.regularisers(), st.floats(1e-3, 1))
def test_attained_constants_are_within_the_stated_ones(fit, regulariser, ratio):
    """No fit needs more than its regulariser states."""
    problem, kernel, samples = fit
    estimate = grs.GRSSolver(problem, kernel, regulariser).fit(*samples, lam=ratio * kernel.bound)
    stated = regulariser.constants(kernel.bound)
    attained, nu = bounds.attained_constants(estimate, *samples), min(1, stated.qualification)
    for name in ("B", "D", "gamma"):
        assert getattr(attained, name) <= getattr(stated, name) * (1 + 1e-9)
    assert attained.gamma_nu(nu) <= stated.gamma_nu(nu) * (1 + 1e-9)


def test_attained_constants_refuse_what_they_cannot_rebuild():
    """A low-rank fit has another spectrum, and momentum is not recorded."""
    problem, kernel, samples = algebra.cases()["ratio"]
    low_rank = grs.GRSSolver(problem, kernel, grs.LineSearch(), rank=3).fit(*samples, lam=0.5)
    with pytest.raises(ValueError, match="rank=None"):
        bounds.attained_constants(low_rank, *samples)
    heavy = Replay([], "error")
    heavy.update = lambda t, bound, moment: (0.5, moment(0) / moment(1))
    with pytest.raises(ValueError, match="momentum"):
        bounds.attained_constants(
            grs.GRSSolver(problem, kernel, heavy).fit(*samples, lam=0.5), *samples
        )
