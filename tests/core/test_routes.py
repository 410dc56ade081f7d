"""Every filter on every route gives g_λ(L̂) b̂."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.kernel_ridge import KernelRidge

import grsframework as grs
from grsframework._routes import exact, low_rank

from . import algebra

pytestmark = pytest.mark.filterwarnings("ignore:.*lie outside the reference")  # T is zero there.

CASES = algebra.cases()
REGULARISERS = [
    grs.Tikhonov(),
    grs.IteratedTikhonov(3),
    grs.SpectralCutoff(),
    grs.Landweber(),
    grs.Landweber([0.02, 0.05, 0.01]),
    grs.NuMethod(1),
    grs.NuMethod(2.5),
    grs.LineSearch(),
    grs.LineSearch("error"),
    algebra.Showalter(),
]


def agree(actual, expected):
    assert actual.shape == expected.shape
    assert_allclose(actual, expected, rtol=0, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("rank", [None, 20])
@pytest.mark.parametrize("regulariser", REGULARISERS, ids=lambda r: type(r).__name__)
@pytest.mark.parametrize("case", CASES)
def test_matches_explicit_algebra(case, regulariser, rank):
    """A large λ runs the recurrences and a small one their filters; both match the definition."""
    problem, kernel, samples = CASES[case]
    z = algebra.queries(problem, samples)
    small = 1 / 8 if isinstance(regulariser, grs.LineSearch) else 2e-4
    for lam, start in [(1 / 4, 0.0), (small, 0.0), (1 / 7, 0.7)]:
        solver = grs.GRSSolver(problem, kernel, regulariser, rank=rank, start=start)
        estimate = solver.fit(*samples, lam=lam)
        expected = algebra.solution(problem, kernel, regulariser, samples, lam, start)
        agree(estimate(z), expected(z))
        agree(estimate.derivative(z, 1), expected(z, (1,)))


@pytest.mark.parametrize(
    ("case", "regulariser", "lam", "rank", "route"),
    [
        ("ratio", grs.Tikhonov(), 0.1, "auto", "exact"),
        ("ratio", grs.Landweber(), 1e-5, "auto", "exact"),
        ("ratio", grs.Landweber(), 0.1, "auto", "iterative"),
        ("kronecker", grs.SpectralCutoff(), 0.1, "auto", "kronecker"),
        ("kronecker", grs.NuMethod(1), 0.1, "auto", "iterative"),
        ("inseparable", grs.Tikhonov(), 0.1, "auto", "exact"),
        ("kronecker", grs.Tikhonov(), 0.1, 3, "low_rank"),
    ],
)
def test_route_follows_structure(case, regulariser, lam, rank, route):
    problem, kernel, samples = CASES[case]
    estimate = grs.GRSSolver(problem, kernel, regulariser, rank=rank).fit(*samples, lam=lam)
    assert (estimate.route, estimate.rank) == (route, None if rank == "auto" else rank)


@pytest.mark.parametrize("rank", [None, 20])
@pytest.mark.parametrize("case", CASES)
def test_small_blocks_and_late_whitening_change_nothing(case, rank, monkeypatch):
    """Several blocks, the last one short, give the dense answer, as large data's shortcuts do."""
    monkeypatch.setattr(low_rank, "_CHEAP_FLOPS", 0)
    monkeypatch.setattr(exact, "_LARGEST_COUPLED", 0)
    problem, kernel, samples = CASES[case]
    z, regulariser = algebra.queries(problem, samples), grs.NuMethod(1)
    solver = grs.GRSSolver(problem, kernel, regulariser, rank=rank, block_bytes=1000, start=0.3)
    expected = algebra.solution(problem, kernel, regulariser, samples, 0.02, 0.3)
    agree(solver.fit(*samples, lam=0.02)(z), expected(z))


@pytest.mark.parametrize("regulariser", [grs.Tikhonov(), grs.Landweber(), grs.LineSearch()])
@pytest.mark.parametrize("case", ["regression", "curl-free", "kronecker"])
def test_path_equals_separate_fits(case, regulariser):
    problem, kernel, samples = CASES[case]
    solver, z = grs.GRSSolver(problem, kernel, regulariser), algebra.queries(problem, samples)
    lams = [0.1, 0.5, 0.2]
    for lam, estimate in zip(lams, solver.path(*samples, lams=lams), strict=True):
        assert estimate.lam == lam
        agree(estimate(z), solver.fit(*samples, lam=lam)(z))


def test_path_costs_one_decomposition(monkeypatch):
    sides, eigh = [], exact.linalg.eigh
    monkeypatch.setattr(exact.linalg, "eigh", lambda a, **k: sides.append(len(a)) or eigh(a, **k))
    problem, kernel, samples = CASES["kronecker"]
    assert len(grs.GRSSolver(problem, kernel).path(*samples)) > 20
    assert sorted(sides) == [6, 31]


@pytest.mark.parametrize("rank", [None, 20])
@pytest.mark.parametrize("case", CASES)
def test_loss_norm_and_discrepancy(case, rank):
    """D̂, the RKHS norm and D_k are the quadratic forms of the explicit coordinates."""
    problem, kernel, samples = CASES[case]
    new = algebra.cases(n=17, seed=1)[case][2]
    estimate = grs.GRSSolver(problem, kernel, rank=rank).fit(*samples, lam=0.01)
    _, operator, b = algebra.system(problem, kernel, samples)
    w = np.linalg.solve(operator + 0.01 * np.eye(len(b)), b)
    _, operator, b = algebra.system(problem, kernel, new)
    assert_allclose(estimate.loss(*new), w @ operator @ w - 2 * w @ b, rtol=1e-7)
    assert_allclose(estimate.norm(), np.linalg.norm(w), rtol=1e-7)
    assert_allclose(estimate.discrepancy(*new), np.linalg.norm(operator @ w - b), rtol=1e-6)


@pytest.mark.parametrize("lam", [1e-2, 1e-9])
def test_regression_is_kernel_ridge(lam):
    rng = np.random.default_rng(0)
    x, y, weights = rng.normal(size=(80, 3)), rng.normal(size=(80, 2)), rng.uniform(1, 3, 80)
    peer = KernelRidge(alpha=lam * weights.sum(), kernel="rbf", gamma=0.5 / 0.9**2)
    solver = grs.GRSSolver(grs.Regression(), grs.Gaussian(0.9))
    estimate = solver.fit(x, y, lam=lam, sample_weight=weights)
    agree(estimate(x + 0.1), peer.fit(x, y, sample_weight=weights).predict(x + 0.1))


@pytest.mark.parametrize("rank", [None, 20])
@pytest.mark.parametrize("case", [c for c in CASES if c not in ("ratio", "unpaired")])
def test_integer_weights_are_repeated_rows(case, rank):
    problem, kernel, samples = CASES[case]
    weights = np.random.default_rng(0).integers(0, 4, size=len(samples[0]))
    solver, z = grs.GRSSolver(problem, kernel, rank=rank), algebra.queries(problem, samples)
    repeated = [np.repeat(sample, weights, axis=0) for sample in samples]
    weighted = solver.fit(*samples, lam=0.01, sample_weight=1e11 * weights)
    agree(weighted(z), solver.fit(*repeated, lam=0.01)(z))


@pytest.mark.parametrize("rows", [31, 40])
def test_each_sample_has_its_own_weights(rows):
    """Weights reach the right side of a ratio even when the samples are equally long."""
    problem, kernel, (above, below) = CASES["ratio"]
    rng, below = np.random.default_rng(0), below[:rows]
    weights = rng.integers(1, 4, size=31), rng.integers(1, 4, size=rows)
    repeated = [np.repeat(s, w, axis=0) for s, w in zip((above, below), weights, strict=True)]
    solver = grs.GRSSolver(problem, kernel)
    weighted = solver.fit(above, below, lam=0.01, sample_weight=weights)
    agree(weighted(above), solver.fit(*repeated, lam=0.01)(above))


@pytest.mark.parametrize("rank", [None, 20])
def test_own_b_hat_is_used(rank):
    class Doubled(algebra.TreatmentWeights):
        def b_hat(self, f, x):
            return 2 * super().b_hat(f, x)

    problem, kernel, (x,) = CASES["treatment"]
    doubled = grs.GRSSolver(Doubled(), kernel, rank=rank).fit(x, lam=0.01)
    agree(doubled(x), 2 * grs.GRSSolver(problem, kernel).fit(x, lam=0.01)(x))


@pytest.mark.parametrize("kernel", [grs.Gaussian(1.0), grs.Matern(1.5, nu=3.5)])
@pytest.mark.parametrize("case", ["regression", "ratio", "score", "curl-free", "kronecker"])
def test_more_centres_converge_to_the_exact_answer(case, kernel):
    problem, _, samples = algebra.cases(n=80)[case]
    kernel = {"curl-free": grs.CurlFree(kernel), "kronecker": grs.Separable(kernel, kernel)}.get(
        case, kernel
    )
    z = algebra.queries(problem, samples)
    fits = [
        grs.GRSSolver(problem, kernel, rank=r).fit(*samples, lam=0.01) for r in (None, 8, 40, 400)
    ]
    errors = [np.abs(fit(z) - fits[0](z)).max() / np.abs(fits[0](z)).max() for fit in fits[1:]]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 1e-5


def test_centres_are_never_duplicates():
    x = np.repeat(np.arange(6.0), 50)
    solver = grs.GRSSolver(grs.Regression(), grs.Gaussian(0.5), rank=40)
    assert solver.fit(x, np.sin(x), lam=1e-3).rank == 6


@pytest.mark.parametrize("start", ["zero", "natural"])
def test_potential_has_the_estimate_as_its_gradient(start):
    problem, _, (x,) = CASES["curl-free"]
    kernel = 2 * grs.CurlFree(grs.Gaussian([1.0, 2.0])) + grs.CurlFree(grs.InverseMultiquadric(2))
    estimate = grs.GRSSolver(problem, kernel, start=start).fit(x, lam=0.05)
    slopes = [
        (estimate.potential(x + e) - estimate.potential(x - e)) / 2e-5 for e in 1e-5 * np.eye(2)
    ]
    assert_allclose(np.transpose(slopes), estimate(x), atol=1e-6)


@pytest.mark.parametrize("rank", [None, 20])
@pytest.mark.parametrize("case", ["kronecker", "paired", "inseparable", "grid slope"])
def test_grid_is_the_value_at_each_pair(case, rank):
    problem, kernel, (x, y) = CASES[case]
    estimate = grs.GRSSolver(problem, kernel, rank=rank, start="natural").fit(x, y, lam=0.01)
    expected = np.array([estimate([[*row, u] for u in y[:4]]) for row in x[:3]])
    agree(estimate.grid(x[:3], y[:4]), expected)
