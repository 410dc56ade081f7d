"""Integer weights are repeated rows, however a sampling makes its points."""

import attrs
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import grsframework as grs

from . import algebra

RNG = np.random.default_rng(0)
X, OTHER = RNG.integers(0, 3, size=(40, 1)).astype(float), RNG.normal(size=(55, 1))
TIME, DIED = RNG.integers(1, 9, 40) / 4, 1.0 * (RNG.random(40) < 0.7)
W, V = RNG.integers(0, 4, size=40), RNG.integers(1, 5, size=55)
GRID = np.linspace(0.1, 2, 7)


def row_after_row(x, t):
    times = np.outer(t, [1 / 6, 0.5, 5 / 6]).ravel()
    return grs.S1(np.column_stack([np.repeat(x, 3, 0), times]), np.repeat(t, 3))


def copy_after_copy(x, t):
    times = np.outer([0.25, 0.5, 1], t).ravel()
    return grs.S1(np.column_stack([np.tile(x, (3, 1)), times]), np.tile(t, 3) / t.sum())


def masked_grid(x, t):
    points = np.column_stack([np.repeat(0 * x, 7, 0), np.tile(GRID, len(x))])
    return grs.S1(points, (t[:, None] >= GRID).ravel())


def ragged_by_time(x, t):
    step, row = np.nonzero(GRID[:, None] <= t)
    return grs.S1(np.column_stack([x[row], GRID[step]]), np.minimum(t[row] - GRID[step], 0.3) + 0.1)


def subset(x, t):
    return grs.S1(np.column_stack([x, t])[t > 1])


def counts_at_risk(x, t):
    return grs.S1(np.column_stack([0 * GRID, GRID]), (t[:, None] >= GRID).sum(axis=0))


def share_at_risk(x, t):
    return grs.S1(np.column_stack([0 * GRID, GRID]), (t[:, None] >= GRID).mean(axis=0))


def distinct_rows(x, t):
    return grs.S1(*np.unique(np.column_stack([x, t]), axis=0, return_counts=True))


def every_pair(x, t):
    return grs.S2(x, t)


@attrs.frozen
class Hazard(grs.Problem):
    points: object
    exposure: float = 1.0

    def resolve(self, x, t, died):
        return Hazard(self.points, t.mean())

    def sampling(self, x, t, died):
        return self.points(x, t)

    def operator(self, f, x, t, died):
        return f(np.column_stack([x, t])) * died / self.exposure


class RelativeRatio(grs.Problem):
    def sampling(self, above, below):
        n, m = len(above), len(below)
        return grs.S1(np.vstack([below, above]), np.repeat([0.7 / m, 0.3 / n], [m, n]))

    def operator(self, f, above, below):
        return f(above)


ADDITIVE = [row_after_row, masked_grid, ragged_by_time, subset, counts_at_risk, distinct_rows]


@pytest.mark.parametrize("rank", [None, 20])
@pytest.mark.parametrize("points", [*ADDITIVE, copy_after_copy, share_at_risk, every_pair])
def test_a_hazard(points, rank):
    solver, samples = grs.GRSSolver(Hazard(points), algebra.Waves(2), rank=rank), (X, TIME, DIED)
    weighted = solver.fit(*samples, lam=0.01, sample_weight=1e11 * W)
    repeated = [np.repeat(sample, W, axis=0) for sample in samples]
    z = np.column_stack([X, TIME])
    assert_allclose(weighted(z), solver.fit(*repeated, lam=0.01)(z), atol=1e-8)
    assert_allclose(weighted.loss(*samples, sample_weight=W), weighted.loss(*repeated))


@pytest.mark.parametrize("points", ADDITIVE)
def test_chunks_of_a_hazard_add_up(points):
    solver = grs.GRSSolver(Hazard(points), algebra.Waves(2), rank=20)
    order, z = np.argsort(TIME)[::-1], np.column_stack([X, TIME])
    chunks = [(X[rows], TIME[rows], DIED[rows]) for rows in (order[:7], order[7:])]
    whole = solver.fit(X, TIME, DIED, lam=0.01)
    assert_allclose(solver.fit_chunks(chunks, lam=0.01)(z), whole(z), atol=1e-8)


@pytest.mark.parametrize("rows", [40, 55])
@pytest.mark.parametrize("both", [True, False])
def test_a_relative_ratio(rows, both):
    above, below, w = TIME[:, None], OTHER[:rows], np.maximum(W, 1)
    solver = grs.GRSSolver(RelativeRatio(), grs.Gaussian(1.0))
    weighted = solver.fit(
        above, below, lam=0.01, sample_weight=(1e6 * w, V[:rows] if both else None)
    )
    repeated = np.repeat(above, w, 0), np.repeat(below, V[:rows] if both else 1, 0)
    assert_allclose(weighted(below), solver.fit(*repeated, lam=0.01)(below), atol=1e-9)


def test_a_weighted_relative_ratio_is_the_same_in_blocks():
    rng = np.random.default_rng(1)
    above, below = rng.normal(size=(4000, 1)), rng.normal(1, size=(6000, 1))
    weights = np.linspace(1, 9, 4000), np.linspace(5, 1, 6000)
    solver = grs.GRSSolver(RelativeRatio(), algebra.Waves(1), rank=20)
    lazy = da.from_array(above, chunks=2000), da.from_array(below, chunks=3000)
    first, second = (
        solver.fit(*s, lam=0.01, sample_weight=weights) for s in (lazy, (above, below))
    )
    assert_allclose(first(OTHER), second(OTHER), atol=1e-8)


def test_tuning_follows_the_weights():
    """Weighting exponential times by exp(t / 2) halves their hazard."""
    rng = np.random.default_rng(2)
    x, t = rng.normal(size=(500, 1)), rng.exponential(size=500)
    samples = x, np.minimum(t, 2), 1.0 * (t < 2)
    weights = np.exp(samples[1] / 2) * np.where(t < 2, 1, 2)
    solver = grs.GRSSolver(Hazard(row_after_row), grs.Gaussian(20.0), rank=10)
    assert abs(solver.fit(*samples, sample_weight=weights)([[0, 0.8]])[0] - 0.5) < 0.1


def test_points_made_of_several_rows_are_refused():
    midpoints = Hazard(lambda x, t: grs.S1(np.column_stack([x[1:], t[1:] + t[:-1]])))
    with pytest.raises(ValueError, match=r"sample_weight cannot be applied: Hazard\.sampling"):
        grs.GRSSolver(midpoints, grs.Gaussian(1.0)).fit(X, TIME, DIED, lam=0.1, sample_weight=W)


def test_a_natural_start_is_weighted():
    weights = np.exp(TIME)
    solver = grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0), start="natural")
    far = solver.fit(X, TIME, lam=0.1, sample_weight=weights)([1e3])
    assert_allclose(far, np.average(TIME, weights=weights), rtol=0.01)
