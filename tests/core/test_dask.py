"""Dask arrays, on the local scheduler and on two worker processes."""

import os
from contextlib import suppress

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import grsframework as grs
from grsframework._tuning import task

RNG = np.random.default_rng(0)
X = RNG.normal(size=(24_000, 3))
Y = np.sin(X[:, 0]) + 0.5 * RNG.normal(size=len(X))
KERNEL = grs.Gaussian(1.5)


@pytest.mark.parametrize(
    ("x_chunks", "y_chunks"),
    [((5000, 3), 5000), ((7001, 1), 999), (((0, 1, 23_999), (2, 1)), -1), (-1, 300)],
)
def test_any_chunking_gives_the_fit_in_memory(x_chunks, y_chunks):
    solver = grs.GRSSolver(grs.ConditionalDensity(), KERNEL, rank=30)
    lazy = solver.fit(da.from_array(X, x_chunks), da.from_array(Y, y_chunks), lam=1e-3)
    z = np.column_stack([X, Y])[:50]
    assert_allclose(lazy(z), solver.fit(X, Y, lam=1e-3)(z), atol=1e-9)


def test_unknown_sizes_unequal_samples_and_weights():
    x, solver = da.from_array(X, (5000, 3)), grs.GRSSolver(grs.DensityRatio(), KERNEL, rank=30)
    weights = (None, np.exp(Y))
    lazy = solver.fit(x[x[:, 0] > 0], x, lam=1e-3, sample_weight=weights)
    eager = solver.fit(X[X[:, 0] > 0], X, lam=1e-3, sample_weight=weights)
    assert_allclose(lazy(X[:50]), eager(X[:50]), atol=1e-9)


@pytest.mark.slow
def test_selection(monkeypatch):
    monkeypatch.setattr(task, "PILOT_ROWS", 2000)
    solver = grs.GRSSolver(grs.Regression())
    estimate = solver.fit(da.from_array(X, (5000, 2)), da.from_array(Y, 4000))
    assert np.mean((estimate(X) - np.sin(X[:, 0])) ** 2) < 1.5e-3
    # Rows in memory all take part in the tuning, so the like fit is that of other chunks.
    chunks = [(X[:3000], Y[:3000]), (X[3000:], Y[3000:])]
    assert_allclose(estimate(X[:50]), solver.fit_chunks(chunks)(X[:50]), atol=1e-6)


def test_bad_block_is_located():
    y = Y.copy()
    y[6000] = np.nan
    with pytest.raises(ValueError, match=r"row 5000, y has 1 missing.*row 1000"):
        grs.GRSSolver(grs.Regression(), KERNEL).fit(da.from_array(X, (5000, 3)), y, lam=0.1)


@pytest.mark.parametrize("problem", [grs.Regression(), grs.Score()])
def test_prediction_is_lazy(problem):
    samples = (X[:200], Y[:200])[: 2 if problem == grs.Regression() else 1]
    estimate, reads = grs.GRSSolver(problem, KERNEL).fit(*samples, lam=0.01), []
    z = da.from_array(X[:90], ((40, 0, 50), (2, 1)))
    z = z.map_blocks(lambda block: reads.append(1) or block, meta=X[:0, :0])
    for method in (estimate, estimate.predict):
        reads.clear()
        lazy = method(z)
        assert not reads
        assert lazy.shape == method(X[:90]).shape
        assert_allclose(lazy.compute(), method(X[:90]))


@pytest.mark.slow
def test_workers_do_the_work_and_one_may_be_lost(client, tmp_path):
    """A worker dies part of the way through the moments; the client never sees all the rows."""
    home, log, died = os.getpid(), tmp_path / "log", tmp_path / "died"

    class Fragile(grs.Problem):
        def sampling(self, x, y):
            with log.open("a") as file:
                print(os.getpid(), len(x), file=file)
            workers_rows = log.read_text().count(" 3000\n")
            if os.getpid() != home and workers_rows >= 4:
                with suppress(FileExistsError):  # Of two workers here at once, one lives.
                    died.touch(exist_ok=False)
                    os._exit(1)
            return grs.S1(x)

        def operator(self, f, x, y):
            return f(x) * y

    x, y = da.from_array(np.tile(X, (2, 1)), (3000, 3)), da.from_array(np.tile(Y, 2), 3000)
    solver = grs.GRSSolver(Fragile(), KERNEL, rank=30)
    interrupted = solver.fit(x, y, lam=1e-3)
    assert died.exists()
    calls = np.loadtxt(log, dtype=int)
    assert len(set(calls[:, 0]) - {home}) >= 2
    assert calls[calls[:, 0] == home, 1].max() < len(x)
    client.wait_for_workers(2, timeout=300)
    assert_allclose(interrupted(X[:50]), solver.fit(x, y, lam=1e-3)(X[:50]), atol=1e-12)
    eager = grs.GRSSolver(grs.Regression(), KERNEL, rank=30).fit(x.compute(), y.compute(), lam=1e-3)
    assert_allclose(interrupted(x).compute()[:50], eager(X[:50]), atol=1e-9)
