"""Each departure from the paper: the library meets the definition, and the printed text fails."""

import math

import numpy as np
import pytest
from core import algebra
from scipy import integrate, special, stats
from scipy.spatial.distance import pdist

import grsframework as grs
from grsframework import baselines, bounds, simulators

from .known import Cosines, b_hat

pytestmark = pytest.mark.filterwarnings("ignore:.*lie outside the reference")  # T is zero there.

PROBLEM, KERNEL, (V, Z) = algebra.cases()["ratio"]
QUERIES = np.random.default_rng(1).normal(size=(5, 2))
K, B_HAT = KERNEL(Z, Z), KERNEL(Z, V).mean(axis=1)


def fitted(regulariser, lam):
    return grs.GRSSolver(PROBLEM, KERNEL, regulariser).fit(V, Z, lam=lam)(QUERIES)


def definition(g):
    """g(L̂) b̂ at the queries, in explicit features."""
    features, operator, b = algebra.system(PROBLEM, KERNEL, (V, Z))
    sigma, vectors = np.linalg.eigh(operator)
    return vectors @ (g(sigma) * (vectors.T @ b)) @ features(QUERIES)


def expansion(alpha, beta):
    """The paper's form of an estimate, sum alpha_i k(., z_i) + beta n b̂, at the queries."""
    return KERNEL(QUERIES, Z) @ alpha + beta * KERNEL(QUERIES, V).sum(axis=1)


def printed_landweber(delta, steps, sign):
    """The paper's recurrence for alpha, with beta = sign * (2/n) sum of the deltas."""
    alpha, beta = np.zeros(len(Z)), 0.0
    for _ in range(steps):
        alpha = alpha - 2 * delta / len(Z) * (K @ alpha + len(V) * B_HAT * beta)
        beta += sign * 2 * delta / len(V)
    return expansion(alpha, beta)


def test_tikhonov_coefficients():
    """The printed alpha and beta solve for lam / 2."""
    lam, n, one = 0.05, len(V), len(Z) * np.eye(len(Z))
    right = expansion(-np.linalg.solve(K + lam * one, B_HAT) / lam, 1 / (n * lam))
    printed = expansion(-4 / lam * np.linalg.solve(2 * K + lam * one, B_HAT), 2 / (n * lam))
    truth = pytest.approx(definition(lambda sigma: 1 / (sigma + lam)))
    assert fitted(grs.Tikhonov(), lam) == truth
    assert right == truth
    assert printed != truth
    assert printed == pytest.approx(fitted(grs.Tikhonov(), lam / 2))


def test_landweber_beta_has_the_wrong_sign():
    """The printed beta gives minus the estimate."""
    truth = definition(lambda sigma: (1 - (1 - 0.6 * sigma) ** 5) / sigma)
    assert fitted(grs.Landweber(0.6), 1 / 5) == pytest.approx(truth)
    assert printed_landweber(0.3, 5, +1) == pytest.approx(truth)
    assert printed_landweber(0.3, 5, -1) == pytest.approx(-truth)


def test_landweber_recurrence_takes_twice_the_filters_step():
    """At delta = 1/kappa^2 it is Landweber(2/kappa^2), whose residual need not decay at all."""
    delta = 1 / KERNEL.bound
    truth = pytest.approx(definition(lambda sigma: (1 - (1 - delta * sigma) ** 5) / sigma))
    assert fitted(grs.Landweber(), 1 / 5) == truth
    assert printed_landweber(delta, 5, +1) != truth
    assert printed_landweber(delta, 5, +1) == pytest.approx(fitted(grs.Landweber(2 * delta), 1 / 5))
    assert abs(1 - grs.Landweber(2.0).filter(1.0, 1e-6, 1.0)) == 1


def test_landweber_gamma_nu_needs_the_bound():
    """With kappa^2 = 7 and nu = 1, two steps need 3.11; the paper states 1."""
    sigma, lam = np.linspace(0, 7, 1000), 1.000001 / 3
    needed = np.max((1 - sigma * grs.Landweber().filter(sigma, lam, 7.0)) * sigma / lam)
    assert 1 < needed == pytest.approx(28 / 9, rel=1e-4)
    assert needed < grs.Landweber().constants(7.0).gamma_nu(1) == pytest.approx(7)


def test_the_constant_of_a4_is_a_square_root():
    """Under a reference of height 0.001, the printed C breaks the first lemma in every draw."""
    kernel, problem = Cosines([0.4, 0.1]), grs.Density(grs.Uniform(0, 1000), nodes=8)
    rng, n = np.random.default_rng(0), 100
    for _ in range(20):
        x = rng.random(n)  # Each cosine has mean zero, so b = 0.
        error = b_hat(problem, kernel, x).norm() * kernel.bound
        right, printed = bounds.representer_bound(problem, kernel, x), kernel.bound * 0.001**2
        assert bounds.b_hat_error(printed, n) < error < bounds.b_hat_error(right, n)


def test_the_definitions_inequalities_are_not_strict():
    """The cut-off attains D = 1, so with a strict inequality it would be no regulariser."""
    cutoff = grs.SpectralCutoff()
    assert 0.5 * cutoff.filter(0.5, 0.1, 1.0) == cutoff.constants(1.0).D == 1


def test_tikhonov_for_a_conditional_density_has_one_parameter():
    """The Kronecker route inverts L̂ + lam; no pair of penalties on the factors does."""
    problem, kernel, samples = algebra.cases()["kronecker"]
    features, operator, b = algebra.system(problem, kernel, samples)
    z, lam = algebra.queries(problem, samples), 0.01
    estimate = grs.GRSSolver(problem, kernel).fit(*samples, lam=lam)
    assert estimate.route == "kronecker"
    regularised = operator + lam * np.eye(len(b))
    assert estimate(z) == pytest.approx(np.linalg.solve(regularised, b) @ features(z))
    # Rearranged like this, any (L_X + lam_1) ⊗ (L_U + lam_2) has rank one.
    rearranged = regularised.reshape(4, 3, 4, 3).swapaxes(1, 2).reshape(16, 9)
    assert np.linalg.matrix_rank(rearranged, tol=1e-8) == 2


def test_cdo_weights_need_another_factor():
    """With n_u q_U the mass is 1; with the printed 1/n_u^2 it is about 1e-5."""
    x, y = simulators.Beta(d=1).sample(300)
    kx, ky = grs.Gaussian(0.5), grs.Gaussian(0.1, normalised=True)
    u, grid = (np.arange(50) + 0.5) / 50, np.linspace(0, 1, 201)
    w = np.linalg.solve(kx(x, x) + 300 * 1e-3 * np.eye(300), kx(x, [0.5]))
    inverse = np.linalg.inv(ky(u, u) + 0.1 * np.eye(50))
    printed = (ky(grid, u) @ inverse @ inverse @ ky(u, y) @ w / 50**2).ravel()
    cdo = baselines.CDO(x, y, grs.Separable(kx, ky), 1e-3, 0.1, reference=grs.Uniform(0, 1))
    assert integrate.trapezoid(cdo.grid([0.5], grid)[0], grid) == pytest.approx(1, abs=0.05)
    assert cdo.grid([0.5], grid)[0] == pytest.approx(50**3 * printed)


def test_cir_constant_is_the_one_that_gives_the_right_mean():
    """The paper leaves c undefined; the diffusion's own mean fixes it."""
    model, x = simulators.CIR(), 0.05
    pull = math.exp(-model.mu * model.dt)
    c, freedom = 2 * model.mu / ((1 - pull) * model.sigma**2), 4 * model.mu * model.theta
    mean = pytest.approx(model.theta + (x - model.theta) * pull)
    assert model.given([x]).mean()[0] == mean
    for factor in (0.5, 1, 2):
        law = stats.ncx2(freedom / model.sigma**2, 2 * factor * c * x * pull, scale=1 / (2 * c))
        assert (law.mean() == mean) == (factor == 1)


def test_the_tables_kde_is_kmd():
    """The third method has a lam and can be negative, which no kernel density estimate can."""
    x, y = simulators.Beta(d=1).sample(50)
    kernel = grs.Separable(grs.Gaussian(0.1), grs.Gaussian(0.05, normalised=True))
    grid = np.linspace(0, 1, 30)
    assert baselines.KMD(x, y, kernel, 3.0**-6).grid(grid, grid).min() < 0
    assert baselines.NW(x, y, kernel).grid(grid, grid).min() >= 0


def test_the_filter_also_acts_outside_the_span_of_the_sample():
    """Summing over the non-zero eigenvalues alone, as printed, drops the term g(0) b̂."""
    few = Z[:3]
    features, operator, b = algebra.system(PROBLEM, KERNEL, (V, few))
    sigma, vectors = np.linalg.eigh(operator)
    parts = (vectors.T @ b / (sigma + 0.1))[:, None] * (vectors.T @ features(QUERIES))
    estimate = grs.GRSSolver(PROBLEM, KERNEL).fit(V, few, lam=0.1)(QUERIES)
    assert estimate == pytest.approx(parts.sum(axis=0))
    assert estimate != pytest.approx(parts[sigma > 1e-9].sum(axis=0), rel=0.1)


def test_the_floor_survives_rounding():
    """Taken literally, lam = 1/93 gives 92 steps."""
    assert math.floor(1 / (1 / 93)) == 92
    assert all(grs.Landweber().iterations(1 / t, 1.0) == t for t in range(1, 2000))
    assert all(grs.NuMethod(1).iterations(7 / t**2, 7.0) == t for t in range(1, 2000))
    assert grs.Landweber().iterations(1 / 92.999, 1.0) == 92


def test_the_nu_method_is_scaled_by_the_bound_and_overshoots():
    """Its residual is the Jacobi polynomial in sigma/kappa^2; unscaled, that explodes."""
    sigma, method = np.linspace(0, 7, 50), grs.NuMethod(1)
    scaled, unscaled = (special.jacobi(6, 1.5, -0.5)(1 - 2 * s) for s in (sigma / 7, sigma))
    assert 1 - sigma * method.filter(sigma, 7 / 36, 7.0) == pytest.approx(scaled / scaled[0])
    assert np.abs(unscaled / unscaled[0]).max() > 1e3
    assert 7 * method.filter(7.0, 7.0, 7.0) == pytest.approx(1.2)


def test_the_median_heuristic_ignores_ties_where_they_would_make_it_zero():
    """On a mostly tied column the printed bandwidth is zero."""
    column = np.array([0.0] * 8 + [1.0] * 2)
    assert np.median(pdist(column[:, None], "sqeuclidean")) == 0
    assert grs.median_heuristic(column) == pytest.approx([0.5**0.5])


def test_t_vanishes_outside_the_support_of_the_reference():
    """Rows outside it count in n but add nothing, so the mass is the share inside."""
    x = np.random.default_rng(0).uniform(0, 2, 2000)
    solver = grs.GRSSolver(grs.Density(grs.Uniform(0, 1), nodes=100), grs.Gaussian(1.0))
    mass = solver.fit(x, lam=1e-4)(np.linspace(0.005, 0.995, 100)).mean()
    assert mass == pytest.approx(np.mean(x <= 1), abs=0.005)


def test_nodes_beat_independent_draws():
    """With the 50 i.i.d. points of the text, the error is several times that with midpoints."""
    model, errors = simulators.Mixture(d=2), {"nodes": 0.0, "iid": 0.0}
    kernel, u = grs.Separable(grs.Gaussian(3.0), grs.Gaussian(0.8)), np.linspace(-3, 3, 40)
    for seed in range(8):
        x, y = model.sample(200, seed)
        for design in errors:
            problem = grs.ConditionalDensity(design=design, seed=seed)
            fit = grs.GRSSolver(problem, kernel, start="natural").fit(x, y, lam=0.01)
            errors[design] += np.mean((fit.grid(x, u).T - model.given(x).pdf(u[:, None])) ** 2)
    assert errors["iid"] > 2 * errors["nodes"]
