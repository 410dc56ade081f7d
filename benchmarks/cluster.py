"""Check that the main job learns from every row of a Dask frame, while a worker is lost.

    python benchmarks/cluster.py [--shrink 10]

There are 600,000 rows and 3,000 categories, on two local workers. The error of the fitted effects
is set beside that of the categories' own means with the rest of the model known, from all rows and
from as many as are brought into memory. The work of the passes is printed too. The exit status is 1
if the target is missed.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import dask
import dask.dataframe as dd
import distributed
import numpy as np
import pandas as pd

import grsframework as grs
from grsframework._tables import covariates

PARTITIONS, ROWS, LEVELS, IN_MEMORY = 12, 50_000, 3000, 100_000
TARGET = 1.3  # Times the error from all rows; the rows in memory alone give about 2.4.
EFFECTS = np.random.default_rng(0).normal(size=LEVELS)
SHOPS = np.array([f"shop {level}" for level in range(LEVELS)])


def draw(index: int, shrink: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return one partition's categories, covariate and noise."""
    rng, rows = np.random.default_rng([1, index]), ROWS // shrink
    return rng.integers(LEVELS // shrink, size=rows), rng.normal(size=rows), rng.normal(size=rows)


def partition(index: int, folder: str, shrink: int) -> pd.DataFrame:
    """Make a partition. The worker that is asked for the first one a fourth time dies."""
    if index == 0:
        with Path(folder, "reads").open("a") as reads:
            reads.write(".")
            fourth = reads.tell() == 4
        if fourth:
            os._exit(1)
    level, a, noise = draw(index, shrink)
    return pd.DataFrame({"shop": SHOPS[level], "a": a, "y": EFFECTS[level] + np.sin(a) + noise})


def error_of_means(partitions: int, shrink: int) -> float:
    """Return the error of each category's mean over the first partitions."""
    level, _, noise = np.concatenate([draw(index, shrink) for index in range(partitions)], axis=1)
    counts = np.bincount(level.astype(int))
    return float(np.std(np.bincount(level.astype(int), noise) / np.maximum(counts, 1)))


def describe_passes(tasks: list[dict], rows: int, partitions: int) -> str:
    """Sum up the tasks that each summarised one block."""
    blocks = [task for task in tasks if str(task["key"]).startswith("run-")]
    spans = [span for task in tasks for span in task["startstops"] if span["action"] == "compute"]
    seconds = sum(span["stop"] - span["start"] for span in spans)
    return (
        f"about {len(blocks) / partitions:.0f} passes, {1e6 * seconds / rows:.0f} µs of the workers"
        f" for each row, at most {max(task['nbytes'] for task in blocks) / 1e6:.1f} MB from a block"
    )


def report(model: grs.ConditionalModel, tasks: list[dict], shrink: int) -> bool:
    """Print the work and the error, and tell whether the target is met."""
    levels = LEVELS // shrink
    fitted = model.given(pd.DataFrame({"shop": SHOPS[:levels], "a": 0.0})).median()
    error = float(np.sqrt(np.mean((fitted - EFFECTS[:levels]) ** 2)))
    floor, of_pilot = (error_of_means(count, shrink) for count in (PARTITIONS, IN_MEMORY // ROWS))
    print(describe_passes(tasks, model.rows, PARTITIONS))
    print(f"error of the effects: {error:.3f}, {error / floor:.2f}× that of the means (≤ {TARGET})")
    print(f"means of all rows: {floor:.3f}; of {IN_MEMORY // shrink:,}: {of_pilot:.3f}")
    return error <= TARGET * floor


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--shrink", type=int, default=1, help="divide rows and categories by this")
    shrink = parser.parse_args().shrink
    covariates.PILOT_ROWS //= shrink
    local = {"host": "127.0.0.1", "dashboard_address": None}
    # A busy machine may take longer than the usual 30 seconds to start a worker.
    dask.config.set({f"distributed.comm.timeouts.{name}": "300s" for name in ("connect", "tcp")})
    dask.config.set({"distributed.deploy.lost-worker-timeout": "300s"})
    with (
        tempfile.TemporaryDirectory() as folder,
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, worker_dashboard_address="127.0.0.1:0", **local
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        meta = pd.DataFrame({"shop": SHOPS[:1], "a": 0.0, "y": 0.0})[:0]
        table = dd.from_map(partition, range(PARTITIONS), args=[folder, shrink], meta=meta)
        start = time.perf_counter()
        with distributed.get_task_stream() as tasks:
            model = grs.fit_conditional_density(table[["shop", "a"]], table["y"])
        seconds, lost = time.perf_counter() - start, Path(folder, "reads").stat().st_size > 4
        met = report(model, tasks.data, shrink)
        print(
            f"{model.rows:,} rows in {seconds:.0f} s, {'one' if lost else 'NO'} worker lost",
            flush=True,
        )
        client.wait_for_workers(2, timeout=300)  # It cannot close while a worker restarts.
    return int(not (lost and met))


if __name__ == "__main__":
    sys.exit(main())
