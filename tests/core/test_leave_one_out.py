"""Leave-one-out equals refitting without each row."""

import tracemalloc

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import grsframework as grs

from . import algebra

pytestmark = pytest.mark.filterwarnings("ignore:.*lie outside the reference")  # T is zero there.

N, LAM = 13, 0.02
CASES = algebra.cases(n=N)


def without(samples, row):
    return [np.delete(sample, row, axis=0) for sample in samples]


class Transposed:
    """An estimate with the axes that an operator expects."""

    def __init__(self, estimate):
        self.estimate = estimate

    def __call__(self, z):
        return self.estimate(z).T

    def derivative(self, z, axis):
        return self.estimate.derivative(z, axis).T


def seen(estimate, samples):
    problem = estimate.problem
    if "measurement" in vars(type(problem)):
        return problem.measurement(Transposed(estimate), *samples).ravel()
    return estimate(algebra.points_and_weights(problem, samples)[0]).ravel()


@pytest.mark.parametrize("rank", [None, 20])
@pytest.mark.parametrize("start", [0.0, 0.4])
@pytest.mark.parametrize(
    "case", [c for c in CASES if c not in ("ratio", "density", "awkward", "unpaired")]
)
def test_paired_rows(case, start, rank):
    problem, kernel, samples = CASES[case]
    solver = grs.GRSSolver(problem, kernel, rank=rank, start=start)
    result, losses = solver.leave_one_out(*samples, lam=LAM), []
    for row in range(N):
        refit = solver.fit(*without(samples, row), lam=LAM * N / (N - 1))
        held_out = [sample[row : row + 1] for sample in samples]
        assert_allclose(np.ravel(result.values[row]), seen(refit, held_out), atol=1e-8)
        losses.append(refit.loss(*held_out))
    assert_allclose(result.loss, np.mean(losses), rtol=1e-8)


@pytest.mark.parametrize("start", [0.0, 0.4])
def test_separate_samples(start):
    """Each sample's rows are left out in turn, here with a kernel of infinite rank."""
    problem, _, (above, below) = CASES["ratio"]
    solver, m = grs.GRSSolver(problem, grs.Gaussian(1.0), start=start), len(below)
    at_below = [
        solver.fit(above, np.delete(below, i, 0), lam=LAM * m / (m - 1))(below)[i] for i in range(m)
    ]
    at_above = [solver.fit(np.delete(above, i, 0), below, lam=LAM)(above)[i] for i in range(N)]
    result = solver.leave_one_out(above, below, lam=LAM)
    assert_allclose(result.values, at_below, atol=1e-8)
    assert_allclose(result.loss, np.mean(np.square(at_below)) - 2 * np.mean(at_above), rtol=1e-8)


@pytest.mark.parametrize("start", [0.0, "natural"])
def test_fixed_nodes(start):
    problem, kernel, (x,) = CASES["density"]
    solver = grs.GRSSolver(problem, kernel, start=start)
    losses = [solver.fit(np.delete(x, i, 0), lam=LAM).loss(x[i : i + 1]) for i in range(N)]
    assert_allclose(solver.leave_one_out(x, lam=LAM).loss, np.mean(losses), rtol=1e-8)


@pytest.mark.parametrize("rank", [None, 20])
def test_weights_and_leverage(rank):
    problem, kernel, (x, y) = CASES["regression"]
    solver, w = grs.GRSSolver(problem, kernel, rank=rank), np.arange(1.0, N + 1)
    result, gram = solver.leave_one_out(x, y, lam=LAM, sample_weight=w), kernel(x, x)
    hat = gram @ np.linalg.inv(gram + np.diag(LAM * w.sum() / w))
    assert_allclose(result.leverage, hat.diagonal(), atol=1e-9)
    assert_allclose(result.values, y - (y - hat @ y) / (1 - hat.diagonal()), atol=1e-9)
    assert_allclose(result.estimate(x), hat @ y, atol=1e-9)


@pytest.mark.parametrize("case", ["outputs", "kronecker", "treatment"])
def test_selection_reports_the_same_losses(case):
    problem, kernel, samples = CASES[case]
    solver = grs.GRSSolver(problem, kernel, start=0.2)
    trial = solver.select(*samples, lams=[0.3, 0.01], validation="loo").selection.best
    assert_allclose(trial.losses, [solver.leave_one_out(*samples, lam=x).loss for x in (0.3, 0.01)])


def test_other_filters_are_refused():
    problem, kernel, samples = CASES["regression"]
    with pytest.raises(ValueError, match="only for Tikhonov"):
        grs.GRSSolver(problem, kernel, grs.IteratedTikhonov(2)).leave_one_out(*samples, lam=LAM)


@attrs.frozen
class Started:
    """Any problem, from a start that bends with statistics of all its samples."""

    inner: object
    level: float = 0.0

    def __getattr__(self, name):
        return getattr(self.inner, name)

    def resolve(self, *samples):
        return Started(self.inner, sum(float(np.mean(s**2)) for s in samples))

    def start(self, points):
        values = np.sin(self.level * points.sum(axis=1))
        several = isinstance(self.inner, algebra.Coefficients)
        return np.column_stack([values, self.level * values]) if several else values


def started(case):
    problem, kernel, samples = CASES[case]
    own = case in ("regression", "outputs", "score", "curl-free")
    return problem if own else Started(problem), kernel, samples


@pytest.mark.parametrize("rank", [None, 20])
@pytest.mark.parametrize(
    "case",
    [
        "regression",
        "outputs",
        "score",
        "curl-free",
        "kronecker",
        "inseparable",
        "derivative",
        "blurred",
        "gradients",
        "coefficients",
    ],
)
def test_a_fitted_start_is_refitted_without_each_row(case, rank):
    problem, kernel, samples = started(case)
    solver = grs.GRSSolver(problem, kernel, rank=rank, start="natural", block_bytes=20_000)
    result, losses = solver.leave_one_out(*samples, lam=LAM), []
    for row in range(N):
        refit = solver.fit(*without(samples, row), lam=LAM * N / (N - 1))
        held_out = [sample[row : row + 1] for sample in samples]
        losses.append(refit.loss(*held_out))
        plain = attrs.evolve(refit, problem=CASES[case][0])
        assert_allclose(np.ravel(result.values[row]), seen(plain, held_out), atol=1e-6)
    assert_allclose(result.loss, np.mean(losses), rtol=1e-6)


def test_a_fitted_start_with_separate_samples():
    problem, kernel, (above, below) = started("ratio")
    solver, m = grs.GRSSolver(problem, kernel, start="natural"), len(below)
    at_below = [
        solver.fit(above, np.delete(below, i, 0), lam=LAM * m / (m - 1))(below)[i] for i in range(m)
    ]
    at_above = [solver.fit(np.delete(above, i, 0), below, lam=LAM)(above)[i] for i in range(N)]
    result = solver.leave_one_out(above, below, lam=LAM)
    assert_allclose(result.values, at_below, atol=1e-8)
    assert_allclose(result.loss, np.mean(np.square(at_below)) - 2 * np.mean(at_above), rtol=1e-8)


def test_a_fitted_start_with_fixed_nodes():
    problem, kernel, (x,) = started("density")
    solver = grs.GRSSolver(problem, kernel, start="natural")
    losses = [solver.fit(np.delete(x, i, 0), lam=LAM).loss(x[i : i + 1]) for i in range(N)]
    assert_allclose(solver.leave_one_out(x, lam=LAM).loss, np.mean(losses), rtol=1e-8)


def test_a_fitted_start_with_weights():
    problem, kernel, (x, y) = CASES["regression"]
    solver, w = grs.GRSSolver(problem, kernel, start="natural"), np.arange(1.0, N + 1)
    lams = LAM * w.sum() / (w.sum() - w)
    refits = [
        solver.fit(*without((x, y), i), lam=lams[i], sample_weight=np.delete(w, i))(x)[i]
        for i in range(N)
    ]
    assert_allclose(solver.leave_one_out(x, y, lam=LAM, sample_weight=w).values, refits, atol=1e-9)


def test_settings_that_reach_the_operator_are_held():
    """Without an extreme row the default reference would shrink, and the nodes with it."""
    _, kernel, samples = CASES["kronecker"]
    solver = grs.GRSSolver(grs.ConditionalDensity(nodes=6), kernel, start="natural")
    result = solver.leave_one_out(*samples, lam=LAM)
    held = attrs.evolve(solver, problem=result.estimate.problem)
    assert_allclose(result.values, held.leave_one_out(*samples, lam=LAM).values)


@pytest.mark.parametrize("rank", [None, 30])
def test_memory_does_not_grow_with_the_path(rank):
    rng, peaks, losses = np.random.default_rng(0), [], []
    x, y = rng.uniform(-2, 2, 100), rng.normal(size=(100, 50))
    solver = grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0), rank=rank)
    for count in (51, 301):
        tracemalloc.start()
        with pytest.warns(UserWarning, match="edge"):
            estimate = solver.select(x, y, lams=np.logspace(-8, 2, count), validation="loo")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        losses.append(estimate.selection.best.losses)
    assert peaks[1] < 2 * peaks[0]
    assert_allclose(losses[1][::6], losses[0])
