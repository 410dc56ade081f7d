"""fit_conditional_density on a million simulated rows, beside LightGBM in the same run.

The centre has fine detail in four columns and in a category crossed with a fifth, and the spread
varies. The excess is the pinball loss over that of the true quantiles, less one. Times are process
time on one thread. With --dask, the same rows are then fitted on two local workers. The exit status
is 1 if a target is missed.
"""

import argparse
import resource
import sys
import time

import dask.dataframe as dd
import distributed
import numpy as np
import pandas as pd
import reporting
from boosting_peer import LEVELS, Coder, boost
from cluster import describe_passes
from scipy import stats
from tables import pinball
from threadpoolctl import threadpool_limits

import grsframework as grs

TEST_ROWS, TEST_SEED = 20_000, 10**6
SHOPS, BANDS, PARTITIONS = 60, 8, 10
EFFECTS = 0.5 * np.random.default_rng(0).normal(size=(SHOPS, BANDS))


def sample(rows, seed):
    """Return covariates, responses and their true law."""
    rng = np.random.default_rng([1, seed])
    x = pd.DataFrame(rng.uniform(-1, 1, (rows, 6)), columns=list("abcdef"))
    shop, band = rng.integers(SHOPS, size=rows), (BANDS * (x["e"] + 1) / 2).astype(int)
    centre = np.sin(7 * x["a"] * x["b"]) + np.cos(5 * x["c"] + 4 * x["d"] ** 2)
    centre = centre.to_numpy() + EFFECTS[shop, band]
    spread = np.exp(x["a"] * np.sin(6 * x["c"]) / 2).to_numpy() / 2
    x["shop"] = np.char.add("s", shop.astype(str))
    return x, centre + spread * rng.normal(size=rows), stats.norm(centre, spread)


def ours(x, y):
    model = grs.fit_conditional_density(x, y)
    return lambda new: model.given(new).ppf(LEVELS[:, None])


def peer(x, y):
    """Boost the centre and the absolute error, and take the shape from the last tenth."""
    code, held = Coder(x), np.arange(len(y)) >= 0.9 * len(y)
    x, settings = code(x), {"learning_rate": 0.1, "feature_fraction": 1.0}
    centre = boost(x, y, held, settings | {"num_leaves": 127})
    errors = y - centre.predict(x, num_threads=1)
    spread = boost(x, np.abs(errors), held, settings | {"num_leaves": 31})
    shape = np.quantile(errors[held] / spread.predict(x[held], num_threads=1), LEVELS)[:, None]
    return lambda new: centre.predict(code(new)) + shape * spread.predict(code(new))


def on_dask(x, y):
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **local) as cluster, distributed.Client(cluster):
        table = dd.from_pandas(x.assign(y=y), npartitions=PARTITIONS).persist()
        with distributed.get_task_stream() as tasks:
            quantiles = ours(table.drop(columns="y"), table["y"])
        print(describe_passes(tasks.data, len(y), PARTITIONS + 1))  # The pilot is a block too.
        return quantiles


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**6)
    parser.add_argument("--dask", action="store_true")
    arguments = parser.parse_args()
    x, y, _ = sample(arguments.rows, 0)
    x_new, y_new, truth = sample(TEST_ROWS, TEST_SEED)
    least, excess, seconds = pinball(truth.ppf(LEVELS[:, None]), y_new), {}, {}
    with threadpool_limits(1):
        for fit in (ours, peer):
            quantiles, seconds[fit] = reporting.timed(fit, x, y)
            excess[fit] = pinball(quantiles(x_new), y_new) / least - 1
            if fit is ours:
                peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    losses = f"excess loss {excess[ours]:.1%}, against LightGBM's {excess[peer]:.1%}"
    times = f"{seconds[ours]:.0f} s, against LightGBM's {seconds[peer]:.0f} s (≤ 2×)"
    met = [
        reporting.verdict(excess[ours] <= excess[peer], losses),
        reporting.verdict(seconds[ours] <= 2 * seconds[peer], times),
        reporting.verdict(peak <= 2.5, f"process peak {peak:.2f} GiB (≤ 2.5)"),
    ]
    if arguments.dask:
        start = time.perf_counter()
        lazy = pinball(on_dask(x, y)(x_new), y_new) / least - 1
        text = f"on Dask {lazy:.1%} in {time.perf_counter() - start:.0f} s of wall time"
        times = f"{lazy / excess[ours]:.2f}× the excess in memory (≤ 1.25)"
        met.append(reporting.verdict(lazy <= 1.25 * excess[ours], f"{text}: {times}"))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
