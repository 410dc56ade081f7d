"""Measure speed and memory, each beside its peer or floor in the same run.

    python benchmarks/speed.py [--threads N] [NAME ...]

Each benchmark runs in a fresh process, so that peaks of memory are its own. Run it on an idle
machine. The exit status is 1 if a target is missed.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import grsframework as grs
from grsframework import baselines, simulators

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Line(NamedTuple):
    text: str
    met: bool | None = None


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def peak_gib() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**30 if sys.platform == "darwin" else 2**20)


def set_threads(count: int) -> None:
    """Set the BLAS threads of the processes that start from now on."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(count)))


def in_new_process(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def race(runs: list[tuple[float, float, float, float]], faster: float, error: float) -> list[Line]:
    """Compare means over runs of (our time, our error, the peer's time, the peer's error)."""
    ours, our_error, theirs, their_error = np.mean(runs, axis=0)
    speed, ratio = theirs / ours, our_error / their_error
    return [
        Line(
            f"{ours:.2f} s against {theirs:.2f} s: {speed:.1f}× faster (≥ {faster})",
            speed >= faster,
        ),
        Line(
            f"error {our_error:.3g} against {their_error:.3g}: {ratio:.2f}× (≤ {error})",
            ratio <= error,
        ),
    ]


def regression() -> list[Line]:
    """Automatic regression, n = 1,200 and then 1,500, d = 5, against GridSearchCV(KernelRidge)."""
    return _regression(1200) + _regression(1500)


def _regression(rows: int) -> list[Line]:
    from sklearn.kernel_ridge import KernelRidge
    from sklearn.model_selection import GridSearchCV

    runs = []
    for seed in range(2):
        rng = np.random.default_rng(seed)
        x, z = rng.normal(size=(2, rows, 5))
        mean, truth = (np.sin(t.sum(axis=1) / 2) + t[:, 0] * t[:, 1] / 2 for t in (x, z))
        y = mean + 0.3 * rng.normal(size=len(x))
        grid = {"gamma": 0.5 / np.geomspace(0.75, 12, 5) ** 2, "alpha": np.geomspace(1e-6, 10, 20)}
        ours, our_time = timed(grs.GRSSolver(grs.Regression()).fit, x, y)
        peer, peer_time = timed(GridSearchCV(KernelRidge(kernel="rbf"), grid, cv=5).fit, x, y)
        errors = [np.mean((f(z) - truth) ** 2) for f in (ours, peer.predict)]
        runs.append((our_time, errors[0], peer_time, errors[1]))
    return race(runs, 6, 1.0)


def ratio() -> list[Line]:
    """Automatic density ratio, 1,000 + 1,000 rows, d = 5, against densratio's defaults."""
    from densratio import densratio

    runs = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        above, below, z = rng.normal(size=(3, 1000, 5))
        # A shift of length 1/2: along one column for even seeds, in a random direction for odd.
        shift = rng.normal(size=5) if seed % 2 else np.eye(5)[0]
        shift *= 0.5 / np.linalg.norm(shift)
        above, truth = above + shift, np.exp(z @ shift - 1 / 8)
        ours, our_time = timed(grs.GRSSolver(grs.DensityRatio()).fit, above, below)
        np.random.seed(seed)  # noqa: NPY002  The peer draws its centres from the global state.
        peer, peer_time = timed(densratio, above, below, verbose=False)
        errors = [np.mean((f(z) - truth) ** 2) for f in (ours.predict, peer.compute_density_ratio)]
        runs.append((our_time, errors[0], peer_time, errors[1]))
    return race(runs, 2, 1.0)


def conditional() -> list[Line]:
    """Conditional density on the paper's grids, n = 400, d = 2, against statsmodels' cv_ml."""
    from statsmodels.nonparametric.kernel_density import KDEMultivariateConditional

    def on_grids(x: Any, y: Any) -> grs.Estimate:
        problem = grs.ConditionalDensity().resolve(x, y)
        solver = grs.GRSSolver(problem, regulariser=grs.LineSearch(), start="natural")
        best = solver.select(
            x[:300],
            y[:300],
            kernels=baselines.kernel_grid(x, y),
            lams=1 / np.arange(1, 11),
            validation=(x[300:], y[300:]),
            caution=0,
        )
        refit = grs.GRSSolver(problem, best.kernel, best.regulariser, start="natural")
        return refit.fit(x, y, lam=best.lam)

    warnings.simplefilter("ignore")  # The paper's grids are fixed, edges or not.
    runs = []
    for seed, model in enumerate([simulators.Mixture(2), simulators.AR(2), simulators.Beta(2)] * 2):
        (x, y), (z, _) = model.sample(400, seed), model.sample(100, 100 + seed)
        u = y.min() + np.ptp(y) * (np.arange(50) + 0.5) / 50
        ours, our_time = timed(on_grids, x, y)
        peer, peer_time = timed(KDEMultivariateConditional, y, x, "c", "cc", bw="cv_ml")
        rows = np.column_stack([np.repeat(z, len(u), axis=0), np.tile(u, len(z))])
        truth = model.given(z).pdf(u[:, None]).T.ravel()
        fits = ours.predict(rows), peer.pdf(rows[:, 2], rows[:, :2])
        errors = [np.mean((fit - truth) ** 2) / np.mean(truth**2) for fit in fits]
        runs.append((our_time, errors[0], peer_time, errors[1]))
    return race(runs, 15, 1.0)


def rows_of(seed: int, count: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(count, 8))
    return x, np.sin(x[:, 0]) + 0.5 * rng.normal(size=count)


def large_solver() -> grs.GRSSolver:
    kernel = grs.Separable(grs.Gaussian(2.5), grs.Gaussian(0.4))
    return grs.GRSSolver(grs.ConditionalDensity(), kernel, rank=500)


def million() -> list[Line]:
    """Conditional density, 10⁶ rows, d = 8, 500 centres, against the arithmetic that it needs."""
    a = np.random.default_rng(0).normal(size=(2000, 2000))
    rate = 2 * 2000**3 / min(timed(np.matmul, a, a.copy())[1] for _ in range(5))
    x, y = rows_of(0, 10**6)
    small = np.median(
        [timed(large_solver().fit, x[:100_000], y[:100_000], lam=1e-5)[1] for _ in range(3)]
    )
    large = np.median([timed(large_solver().fit, x, y, lam=1e-5)[1] for _ in range(3)])
    floor, peak = 1e6 * (500**2 + 2 * 500 * (50 + 8)) / rate, peak_gib()
    return [
        Line(f"matrix products run at {rate / 1e9:.0f} Gflop/s, so the floor is {floor:.1f} s"),
        Line(f"{large:.1f} s: {large / floor:.2f}× the floor (≤ 2.5)", large <= 2.5 * floor),
        Line(f"process peak {peak:.2f} GiB (< 1)", peak < 1),
        Line(f"{large / small:.1f}× the {small:.2f} s of 10⁵ rows (≤ 12)", large <= 12 * small),
    ]


def tuned() -> list[Line]:
    """Conditional density on the same 10⁶ rows, with the kernel, λ and rank left out."""
    estimate, seconds = timed(grs.GRSSolver(grs.ConditionalDensity()).fit, *rows_of(0, 10**6))
    return [Line(f"{seconds:.0f} s with {estimate.rank} centres; peak {peak_gib():.2f} GiB")]


class Stream:
    def __init__(self, rows: int) -> None:
        self.rows = rows

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        return (rows_of(seed, 100_000) for seed in range(self.rows // 100_000))


def streamed(rows: int) -> tuple[float, float]:
    return timed(large_solver().fit_chunks, Stream(rows), lam=1e-5)[1], peak_gib()


def chunks() -> list[Line]:
    """The same fit through fit_chunks, 10⁷ rows against 10⁶."""
    (_, small), (seconds, large) = (in_new_process(streamed, rows) for rows in (10**6, 10**7))
    text = f"peak {large:.3f} GiB against {small:.3f} GiB: {large / small:.2f}× (≤ 1.05)"
    return [Line(f"10⁷ rows take {seconds:.0f} s"), Line(text, large <= 1.05 * small)]


def dask() -> list[Line]:
    """The same fit on Dask arrays of 2·10⁶ rows, two single-threaded workers against one."""
    import dask.array as da
    from distributed import Client, LocalCluster, wait

    set_threads(1)
    seconds = []
    for workers in (1, 2):
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster):
            rng = da.random.default_rng(0)
            x = rng.normal(size=(2 * 10**6, 8), chunks=(100_000, 8)).persist()
            y = (da.sin(x[:, 0]) + 0.5 * rng.normal(size=len(x), chunks=100_000)).persist()
            wait([x, y])
            seconds.append(min(timed(large_solver().fit, x, y, lam=1e-5)[1] for _ in range(2)))
    one, two = seconds
    return [
        Line(f"{two:.1f} s against {one:.1f} s: {one / two:.2f}× faster (≥ 1.6)", one >= 1.6 * two)
    ]


def score() -> list[Line]:
    """Score, n = 1,000, d = 32, ν-method: the curl-free kernel beside the diagonal one."""
    rng = np.random.default_rng(0)
    covariance = 0.5 ** np.abs(np.subtract.outer(np.arange(32), np.arange(32)))
    x, z = stats.multivariate_normal(cov=covariance).rvs((2, 1000), rng)
    truth, lines = -np.linalg.solve(covariance, z.T).T, []
    scalar = grs.InverseMultiquadric(8.0)
    for name, kernel in (("curl-free", grs.CurlFree(scalar)), ("diagonal", scalar)):
        solver = grs.GRSSolver(grs.Score(), kernel, grs.NuMethod(1))
        lams = kernel.bound / np.array([8, 16, 24, 32, 48, 64, 96, 128, 256]) ** 2
        best, choosing = timed(solver.select, x[:800], lams=lams, validation=(x[800:],))
        estimate, fitting = timed(solver.fit, x, lam=best.lam)
        error = np.mean((estimate(z) - truth) ** 2) / np.mean(truth**2)
        times = f"{choosing:.1f} s to choose λ, {fitting:.1f} s to fit {len(estimate.steps)} steps"
        lines.append(Line(f"{name}: relative squared error {error:.3f}; {times}"))
    return [*lines, Line(f"process peak {peak_gib():.2f} GiB (< 1)", peak_gib() < 1)]


def wide() -> list[Line]:
    """Automatic fits to 1,000 rows of 200 columns: the main job, and a score."""
    rng = np.random.default_rng(0)
    covariance = 0.5 ** np.abs(np.subtract.outer(np.arange(200), np.arange(200)))
    x, z = stats.multivariate_normal(cov=covariance).rvs((2, 1000), rng)
    y = np.sin(x[:, 0]) + x[:, 10] * x[:, 20] + 0.5 * rng.normal(size=len(x))
    _, main_job = timed(grs.fit_conditional_density, x, y)
    estimate, seconds = timed(grs.GRSSolver(grs.Score()).fit, x)
    truth = -np.linalg.solve(covariance, z.T).T
    error = np.mean((estimate(z) - truth) ** 2) / np.mean(truth**2)
    return [
        Line(f"fit_conditional_density: {main_job:.0f} s"),
        Line(f"Score: {seconds:.0f} s, relative squared error {error:.2f}"),
    ]


def one_row() -> list[Line]:
    """The 90% interval of one new row, and of 1,000, from a model of 1,000 rows and 8 columns."""
    x, y = rows_of(0, 1000)
    model, lines = grs.fit_conditional_density(x, y), []

    def predict(rows: Any) -> Any:
        return model.given(rows).interval(0.9)

    for count in (1, 1000):
        seconds = np.median([timed(predict, rows_of(1, count)[0])[1] for _ in range(9)])
        lines.append(Line(f"{count:,} rows: {1000 * seconds:.0f} ms"))
    return lines


def automatic_seconds() -> float:
    x, y = rows_of(0, 1500)
    return min(timed(grs.fit_conditional_density, x, y)[1] for _ in range(3))


def threads() -> list[Line]:
    """fit_conditional_density, n = 1,500, d = 8, with a BLAS thread per core against one."""
    seconds = []
    for count in (1, os.cpu_count() or 1):
        set_threads(count)
        seconds.append(in_new_process(automatic_seconds))
    one, every = seconds
    return [
        Line(f"{every:.1f} s against {one:.1f} s: {every / one:.2f}× (≤ 1.3)", every <= 1.3 * one)
    ]


AGAINST_PEERS = (regression, ratio, conditional)
AT_SCALE = (million, tuned, chunks, dask, score, wide, one_row, threads)
BENCHMARKS = {f.__name__: f for f in AGAINST_PEERS + AT_SCALE}


def main() -> int:
    parser = argparse.ArgumentParser(description="Measure speed and memory.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"among {', '.join(BENCHMARKS)}")
    parser.add_argument("--threads", type=int, default=1, help="for both sides (default: 1)")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is named {', '.join(sorted(unknown))}")
    set_threads(arguments.threads)
    missed = False
    for name in arguments.names or BENCHMARKS:
        print(BENCHMARKS[name].__doc__, flush=True)
        for text, met in in_new_process(BENCHMARKS[name]):
            print(f"  {'' if met is None else 'met' if met else 'MISSED':6} {text}", flush=True)
            missed |= met is not None and not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
