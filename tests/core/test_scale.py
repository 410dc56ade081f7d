"""Large data: chunks, the memory budget, and progress."""

import io
import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import grsframework as grs
from grsframework._tables import sources
from grsframework._tuning import task

from . import algebra, truths

pytestmark = pytest.mark.filterwarnings("ignore:.*lie outside the reference")  # T is zero there.

CASES = algebra.cases(n=300)


def chunked(samples, count):
    return list(zip(*(np.array_split(sample, count) for sample in samples), strict=True))


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture
def small_pilot(monkeypatch):
    monkeypatch.setattr(task, "PILOT_ROWS", 100)
    monkeypatch.setattr(sources, "PART_ROWS", 70)


@pytest.mark.usefixtures("small_pilot")
@pytest.mark.parametrize("case", CASES)
def test_chunks_match_explicit_algebra(case):
    problem, kernel, samples = CASES[case]
    z, regulariser = algebra.queries(problem, samples), grs.NuMethod(2)
    solver = grs.GRSSolver(problem, kernel, regulariser, rank=20, start=0.2)
    expected = algebra.solution(problem, kernel, regulariser, samples, 1e-3, 0.2)(z)
    for estimate in (solver.fit_chunks(chunked(samples, 7), 1e-3), solver.fit(*samples, lam=1e-3)):
        assert_allclose(estimate(z), expected, atol=1e-7 * np.abs(expected).max())


@pytest.mark.usefixtures("small_pilot")
def test_samples_may_arrive_in_separate_chunks():
    problem, kernel, (above, below) = CASES["ratio"]
    chunks = [(above[:9], below[:9]), (above[9:], below[:0]), ([], below[9:])]
    estimate = grs.GRSSolver(problem, kernel, rank=20).fit_chunks(chunks, lam=0.01)
    expected = algebra.solution(problem, kernel, grs.Tikhonov(), (above, below), 0.01)
    assert_allclose(estimate(above), expected(above), atol=1e-7)


def test_sorted_chunks_are_tuned_and_fitted_as_one_array(monkeypatch):
    """The reference spans every y, and the centres every x, though no chunk does."""
    monkeypatch.setattr(task, "PILOT_ROWS", 1000)
    rng = np.random.default_rng(0)
    (x, y), (_, z, truth) = truths.conditional(rng, 6000)[0], truths.conditional(rng, 500)
    x, y = x[np.argsort(y)], np.sort(y)
    solver = grs.GRSSolver(grs.ConditionalDensity(), rank=50)
    estimate = solver.fit_chunks(chunked((x, y), 11))
    assert estimate.problem.reference == grs.Uniform(y[0], y[-1])
    assert np.mean((estimate(z) - truth) ** 2) < 0.02 * np.mean(truth**2)
    assert_allclose(estimate(z), solver.fit(x, y)(z), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["regression", "ratio", "density", "score", "treatment"])
def test_selection_works_past_the_pilot(name, monkeypatch):
    monkeypatch.setattr(task, "PILOT_ROWS", 3500)
    monkeypatch.setattr(task, "AUTO_FEATURES", 100)
    assert truths.error(*(truths.BUILT_IN | truths.OUTSIDE)[name], 8000) < 0.04


def test_auto_rank_changes_route_by_size():
    solver = grs.GRSSolver(grs.Regression(), grs.Matern(0.1, nu=0.5))
    x = np.random.default_rng(0).normal(size=2001)
    small, large = solver.fit(x[:-1], x[:-1], lam=0.1), solver.fit(x, x, lam=0.1)
    assert (small.route, small.rank, large.route, large.rank) == ("exact", None, "low_rank", 1000)


@pytest.mark.parametrize(
    ("chunks", "message"),
    [
        (iter([([1.0], [1.0])]), "one-shot iterator"),
        ([], "empty"),
        ([np.zeros((5, 2))], "tuple of samples"),
        ([([1.0, 2.0], [1.0, 2.0]), ([1.0, 2.0], [1.0, np.nan])], "chunk 1.*NaN"),
        ([([1.0, 2.0], [1.0, 2.0]), (np.zeros((2, 2)), [1.0, 2.0])], "chunk 1.*column"),
        ([([1.0, 2.0, 3.0], [1.0, 2.0]), ([1.0, 2.0], [1.0, 2.0])], "same number of rows"),
    ],
)
def test_bad_chunks(chunks, message):
    with pytest.raises((TypeError, ValueError), match=message):
        grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0)).fit_chunks(chunks, lam=0.1)


def test_fit_and_prediction_keep_to_the_budget():
    """The whole kernel matrix would take 64 MB."""
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 40_000))
    kernel = grs.Separable(grs.Matern(1.0, nu=0.5), grs.Gaussian(1.0))
    solver = grs.GRSSolver(grs.ConditionalDensity(), kernel, rank=200, block_bytes=2**19)
    assert peak_bytes(lambda: solver.fit(x, y, lam=0.01)(np.column_stack([x, y]))) < 30e6


def test_streaming_memory_does_not_grow_with_the_rows():
    class Stream:
        def __init__(self, count):
            self.count = count

        def __iter__(self):
            return (
                tuple(np.random.default_rng(i).normal(size=(2, 25_000))) for i in range(self.count)
            )

    solver = grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0), rank=10)
    few, many = (peak_bytes(lambda n=n: solver.fit_chunks(Stream(n), 0.1)) for n in (3, 30))
    assert many < 1.1 * few


def test_large_matrices_are_never_formed():
    """Neither the (n n_u)² matrix of S2 (3.2 GB) nor the (n d)² one of a score (330 MB)."""
    x = np.random.default_rng(0).normal(size=(400, 16))
    conditional = grs.GRSSolver(grs.ConditionalDensity(), grs.Gaussian(3.0), grs.SpectralCutoff())
    score = grs.GRSSolver(grs.Score(), grs.CurlFree(grs.Gaussian(4.0)), grs.NuMethod(1))
    assert peak_bytes(lambda: conditional.fit(x[:, 1:], x[:, 0], lam=0.01)) < 40e6
    assert peak_bytes(lambda: score.fit(x, lam=1e-3)(x)) < 40e6


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr("grsframework._base.watching._DELAY", 0)
    problem, kernel, samples = CASES["regression"]
    grs.GRSSolver(problem, kernel).fit_chunks(chunked(samples, 3), lam=0.1)
    assert ("chunks" in screen.getvalue()) if terminal else not screen.getvalue()
