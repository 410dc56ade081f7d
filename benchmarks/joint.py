"""Time the draws, means and marginals of joint laws, beside release 1.1.0.

    python benchmarks/joint.py [CHECKOUT]

CHECKOUT is a folder with that release; without it, one is made by ``git archive``. Each version
fits the same two laws in a process of its own, on one thread. The time is the least of three runs.
The exit status is 1 if a target is missed.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from posteriors import two_moons
from reporting import each, show, timed

ROOT, RELEASE = Path(__file__).resolve().parents[1], "3c28d22"
ROWS, DRAWS, MEANS, RUNS = 1000, (5000, 3), 100, 3
TARGET = 5.0


def curved(rng, rows):
    """Three responses, each of which bends with the covariates and with the one before it."""
    x, noise = rng.normal(size=(rows, 4)), rng.normal(size=(3, rows))
    first = np.sin(x[:, 0]) + 0.5 * noise[0]
    second = first**2 + x[:, 1] + 0.3 * np.exp(x[:, 2] / 3) * noise[1]
    return x, np.column_stack([first, second, np.tanh(second) + 0.4 * noise[2]]), None


def questions(model, x):
    """Return what is timed. Each starts from ``given``, so that nothing is cached."""
    return {
        "draws": lambda: model.given(x[: DRAWS[1]]).rvs(DRAWS, random_state=0),
        "means": lambda: model.given(x).mean(),
        "marginals": lambda: [marginal.interval(0.9) for marginal in _marginals(model.given(x))],
    }


def _marginals(joint):
    return [joint.marginal(j) for j in range(joint.responses)]


def measure():
    """Print the seconds that the version on the path takes."""
    import grsframework as grs

    seconds = {}
    for law in (two_moons, curved):
        x, y, support = law(np.random.default_rng(0), ROWS + MEANS)
        model = grs.fit_conditional_density(x[:ROWS], y[:ROWS], support=support)
        for name, work in questions(model, x[ROWS:]).items():
            seconds[f"{law.__name__} {name}"] = min(timed(work)[1] for _ in range(RUNS))
    print(json.dumps(seconds))


def seconds_of(checkout):
    settings = {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "--measure"]
    return json.loads(subprocess.check_output(command, env=os.environ | settings))


def unpacked(folder):
    archive = subprocess.check_output(["git", "archive", RELEASE, "grsframework"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        for member in filter(tarfile.TarInfo.isfile, files):
            path = Path(folder, member.name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(files.extractfile(member).read())
    return folder


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("checkout", nargs="?", type=Path)
    parser.add_argument("--measure", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        return measure()
    if options.checkout and not (options.checkout / "grsframework").is_dir():
        parser.error(f"{options.checkout} has no folder grsframework")
    with tempfile.TemporaryDirectory() as folder:
        released = seconds_of(options.checkout or unpacked(folder))
    table = pd.DataFrame({"released": released, "now": seconds_of(ROOT)})
    table["ratio"] = table["released"] / table["now"]
    show(
        table,
        "Case",
        released=("1.1.0 (s)", ".2f"),
        now=("Now (s)", ".2f"),
        ratio=("Times faster", ".1f"),
    )
    return int(not each(table["ratio"] >= TARGET, f"at least {TARGET:g}× faster than 1.1.0"))


if __name__ == "__main__":
    sys.exit(main())
