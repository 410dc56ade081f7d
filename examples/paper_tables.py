"""Run the five tables of the paper (Germain, arXiv:2605.09717).

    python examples/paper_tables.py --replications 100 --insurance insurance.csv --json tables.json

Each replication trains on 100 rows, selects by D̂ on 100 more, and tests on another 100.
docs/paper_tables.rst compares the results with the printed figures. Where they differ, --points,
--range and --one-lag try other readings of the paper's text.
"""

import argparse
import csv
import json
import sys
import warnings
import zlib
from functools import partial
from pathlib import Path

import attrs
import numpy as np
from scipy import stats
from tqdm import trange

import grsframework as grs
from grsframework import baselines, simulators

ROWS, NODES = 100, 50
METHODS = ("line_search", "fixed_step", "nw", "kmd")
MIDPOINTS = (np.arange(NODES) + 0.5) / NODES
WIDE = 5.0  # Over four deviations of any AR response: about the range of all the replications.

# Each setting's model and reference. No reference means uniform on the training responses.
SIMULATIONS = {
    **{f"mixture-{d}": (simulators.Mixture(d), None) for d in (2, 6, 10)},
    "cir": (simulators.CIR(), grs.Uniform(0, 0.3)),
    **{f"ar-{d}": (simulators.AR(d), None) for d in (2, 6, 10)},
    **{f"beta-{d}": (simulators.Beta(d), grs.Uniform(0, 1)) for d in (2, 6, 10)},
}


@attrs.frozen
class OneLag:
    """An AR(1) with coefficient 1/2, whose variance is the paper's 4/3, given its last d values."""

    d: int

    def sample(self, n, seed):
        path = simulators.AR(1).sample(n + self.d, seed)[1]
        windows = np.lib.stride_tricks.sliding_window_view(path, self.d + 1)[:, ::-1]
        return windows[:, 1:], windows[:, 0]

    def given(self, x):
        return simulators.AR(1).given(x[:, :1])


@attrs.frozen(eq=False)
class Placed:
    """A uniform reference whose quadrature nodes lie at other levels than the midpoints."""

    uniform: grs.Uniform
    levels: np.ndarray

    def pdf(self, x):
        return self.uniform.pdf(x)

    def ppf(self, q):
        return self.uniform.ppf(np.interp(q, [0, *MIDPOINTS, 1], [0, *self.levels, 1]))


def fit_all(train, validation, reference, kernels, line_search_steps=10, fixed_steps=40):
    """Return the four estimators, each selected by plain D̂ on the validation sample."""
    problem = grs.ConditionalDensity(reference, nodes=NODES)

    def descend(regulariser, steps, candidates):
        solver = grs.GRSSolver(problem, regulariser=regulariser, start="natural")
        lams = 1 / np.arange(1, steps + 1)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*on the edge of its grid")  # The grids are fixed.
            return solver.select(
                *train, kernels=candidates, lams=lams, validation=validation, caution=0
            )

    # The paper's step is 2/κ², which differs between kernels. A step of 2 on k/κ² is the same.
    unit_kernels = [(1 / kernel.bound) * kernel for kernel in kernels]
    shared = {"validation": validation, "kernels": kernels, "reference": reference, "nodes": NODES}
    return {
        "line_search": descend(grs.LineSearch(), line_search_steps, kernels),
        "fixed_step": descend(grs.Landweber(step=2.0), fixed_steps, unit_kernels),
        "nw": baselines.NW.select(*train, **shared),
        "kmd": baselines.KMD.select(*train, **shared),
    }


def split(x, y, rng):
    """Return random training, validation and test samples."""
    return [(x[rows], y[rows]) for rows in rng.permutation(len(y))[: 3 * ROWS].reshape(3, ROWS)]


def simulate(model, reference, rng, points="midpoints", extent="training", marginal=False):
    """Return each estimator's mean squared error against the true density, in one replication."""
    x, y = model.sample(3 * ROWS, rng)
    train, validation, (x_test, _) = split(x, y, rng)
    spanned = {"training": train[1], "all": y, "wide": (-WIDE, WIDE)}[extent]
    reference = reference or grs.Uniform(min(spanned), max(spanned))
    if points != "midpoints":
        levels = np.linspace(0, 1, NODES) if points == "ends" else np.sort(rng.random(NODES))
        reference = Placed(reference, levels)
    u = reference.ppf(MIDPOINTS)
    truth = model.given(x_test).pdf(u[:, None]).T
    if marginal:
        return {"marginal": np.mean((stats.gaussian_kde(train[1])(u) - truth) ** 2)}
    fits = fit_all(train, validation, reference, baselines.kernel_grid(*train))
    return {name: np.mean((fit.grid(x_test, u) - truth) ** 2) for name, fit in fits.items()}


def resample(x, y, steps, rng):
    """Return each estimator's test D̂ on the insurance data, in one replication."""
    train, validation, test = split(x, y, rng)
    kernels = baselines.kernel_grid(*train, y_ratio=2.0)
    fits = fit_all(train, validation, grs.Uniform(y.min(), y.max()), kernels, *steps)
    return {name: fit.loss(*test) for name, fit in fits.items()}


def read_insurance(path):
    """Return age, sex, BMI, children and smoker status, and the charges."""
    sexes, smokers = {"female": 0, "male": 1}, {"no": 0, "yes": 1}
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = [
            [r["age"], sexes[r["sex"]], r["bmi"], r["children"], smokers[r["smoker"]], r["charges"]]
            for r in csv.DictReader(file)
        ]
    table = np.array(rows, dtype=float)
    if len(table) < 3 * ROWS or not np.isfinite(table).all():
        raise ValueError(f"it needs at least {3 * ROWS} rows and no missing values")
    return table[:, :-1], table[:, -1]


def summarise(name, experiment, replications, seed):
    """Return each estimator's mean and standard deviation. A run's seed depends on no other."""
    runs = [
        experiment(np.random.default_rng([seed, zlib.crc32(name.encode()), replication]))
        for replication in trange(replications, desc=name, leave=False, disable=None)
    ]
    values = {method: [run[method] for run in runs] for method in runs[0]}
    return {
        method: {"mean": float(np.mean(v)), "sd": float(np.std(v, ddof=min(1, len(v) - 1)))}
        for method, v in values.items()
    }


def main(argv=None):
    """Print a row for each setting as it finishes."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--replications", type=int, default=100, metavar="N", help="default: 100, as in the paper")
    add("--insurance", type=Path, metavar="CSV", help="the data for the last table")
    add("--json", type=Path, metavar="OUT", help="where to write the means and deviations")
    add("--only", nargs="+", choices=[*SIMULATIONS, "insurance"], help="run just these settings")
    add(
        "--insurance-steps",
        type=int,
        nargs=2,
        default=(5, 5),
        metavar=("LINE_SEARCH", "FIXED"),
        help="the most iterations of each; default: 5 and 5, as in the table's caption",
    )
    add(
        "--points",
        choices=["midpoints", "ends", "random"],
        default="midpoints",
        help="the simulations' points u: evenly spaced without or with the ends, or drawn",
    )
    add(
        "--range",
        choices=["training", "all", "wide"],
        default="training",
        help="the mixture's and AR's reference spans 100 responses, all 300, or [-5, 5]",
    )
    add("--one-lag", action="store_true", help="AR depends on its first lag alone, by 1/2")
    add("--marginal", action="store_true", help="score a density estimate that ignores x instead")
    add("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    if min(args.replications, *args.insurance_steps) < 1 or args.seed < 0:
        parser.error("--replications and --insurance-steps must be at least 1, and --seed 0")
    if args.json and (args.json.is_dir() or not args.json.parent.is_dir()):
        parser.error(f"--json must name a file in an existing directory; got {args.json}")
    if args.marginal and args.insurance:
        parser.error("--marginal applies to the simulations only; leave out --insurance")

    reading = {"points": args.points, "extent": args.range, "marginal": args.marginal}
    experiments = {}
    for name, (model, reference) in SIMULATIONS.items():
        if args.one_lag and isinstance(model, simulators.AR):
            model = OneLag(model.d)
        experiments[name] = partial(simulate, model, reference, **reading)
    if args.insurance:
        try:
            data = read_insurance(args.insurance)
        except (OSError, KeyError, ValueError) as error:
            parser.error(
                f"cannot read {args.insurance} as a CSV with the columns age, sex (female or "
                f"male), bmi, children, smoker (yes or no) and charges: {error!r}"
            )
        experiments["insurance"] = partial(resample, *data, args.insurance_steps)
    elif not args.only or "insurance" in args.only:
        print("Skipping the insurance table: pass --insurance CSV to run it.", file=sys.stderr)

    print(f"Mean (standard deviation) of the MSE, or loss for insurance; N = {args.replications}")
    print(f"{'':10}", *(f"{method:>21}" for method in (["marginal"] if args.marginal else METHODS)))
    tables = {}
    for name, experiment in experiments.items():
        if not args.only or name in args.only:
            tables[name] = summarise(name, experiment, args.replications, args.seed)
            cells = (f"{cell['mean']:.3g} ({cell['sd']:.2g})" for cell in tables[name].values())
            print(f"{name:10}", *(f"{cell:>21}" for cell in cells), flush=True)
    if args.json:
        args.json.write_text(json.dumps(tables, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
