"""fit_conditional_density on 18 sets of a published comparison (arXiv:2603.26611), and on few rows.

record  The first 1,000 rows of each set, against the figures that the study gives for its winner,
        TabPFN-2.5, which is not run here.
large   The same at 5,000 rows, on the 14 sets that have as many.
few     The first 50 rows, for the coverage of intervals.
wide    40 simulated rows of 25 columns.

On real sets a quarter of the rows is held out, several times, and densities are scored on 200
points. The exit status is 1 if a target is missed.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import public_data
import reporting
from scipy import integrate
from threadpoolctl import threadpool_limits

import grsframework as grs

PUBLISHED, PUBLISHED_LARGE = reporting.quoted("record"), reporting.quoted("record_5000")
ROWS, LARGE_ROWS = 1000, 5000
ONE_DIGIT = ["NavalPropulsion"]  # Its published CRPS is too coarse for a ratio.
GRID_POINTS, LEAST_DENSITY = 200, 1e-10
FEW_ROWS, FEW_REPEATS = 50, 20
WIDE_ROWS, WIDE_COLUMNS, WIDE_TEST_ROWS = 40, 25, 500

# The mean of the response, to which standard normal noise is added.
WIDE = {
    "noise": lambda x: np.zeros(len(x)),
    "sparse": lambda x: 2 * x[:, 0] - x[:, 1],
    "five": lambda x: x[:, :5].sum(axis=1),
    "dense": lambda x: 0.4 * x.sum(axis=1),
    "curved": lambda x: 2 * np.sin(x[:, 0]) + x[:, 1] * x[:, 2],
}


def coverage(dist, y):
    low, high = dist.interval(0.9)
    return np.mean((low <= y) & (y <= high))


def study_scores(dist, seen, y, lattice):
    """Score a batch as the study does, on a grid that reaches 5% past the ``seen`` responses."""
    margin = 0.05 * np.ptp(seen)
    grid = np.linspace(seen.min() - margin, seen.max() + margin, GRID_POINTS)[:, None]
    step = grid[1, 0] - grid[0, 0]
    # An atom has no density, so on a lattice each point takes the mean over its cell.
    pdf = (
        (dist.cdf(grid + step / 2) - dist.cdf(grid - step / 2)) / step
        if lattice
        else dist.pdf(grid)
    )
    pdf = pdf / integrate.trapezoid(pdf, dx=step, axis=0)
    cdf = integrate.cumulative_trapezoid(pdf, dx=step, axis=0, initial=0)
    heights = [np.interp(value, grid[:, 0], pdf[:, row], 0, 0) for row, value in enumerate(y)]
    return {
        "crps": integrate.trapezoid((cdf - (y <= grid)) ** 2, dx=step, axis=0).mean(),
        "log_lik": np.log(np.maximum(heights, LEAST_DENSITY)).mean(),
    }


def real(name, rows, repeats, arguments):
    (x, y), lattice, runs = public_data.load(name, arguments.data), PUBLISHED["lattice"][name], []
    options = {"atoms": "auto"} if lattice and not arguments.no_atoms else {}
    for seed in range(arguments.repeats or repeats):
        order = np.random.RandomState(seed).permutation(rows)
        new, seen = np.split(order, [int(np.ceil(rows / 4))])
        fit = partial(grs.fit_conditional_density, **options)
        model, seconds = reporting.timed(fit, x.iloc[seen], y[seen])
        dist = model.given(x.iloc[new])
        extras = {"coverage": coverage(dist, y[new]), "seconds": seconds}
        runs.append(study_scores(dist, y[seen], y[new], lattice) | extras)
    return pd.DataFrame(runs).mean().to_dict()


def simulated(name, repeats):
    runs = []
    for seed in range(repeats):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(WIDE_ROWS + WIDE_TEST_ROWS, WIDE_COLUMNS))
        y = rng.normal(WIDE[name](x))
        model = grs.fit_conditional_density(x[:WIDE_ROWS], y[:WIDE_ROWS])
        runs.append(coverage(model.given(x[WIDE_ROWS:]), y[WIDE_ROWS:]))
    return {"coverage": np.mean(runs)}


def report_record(published, allowed, table):
    table = table.rename(lambda name: name.removesuffix(f"-{LARGE_ROWS}"))
    table, part = table.join(published), len(table) < len(published)
    crps = table[["crps", "tabicl_crps", "other_crps"]].div(table["tabpfn_crps"], axis=0)
    crps = crps.drop(ONE_DIGIT, errors="ignore")
    # The study's likelihood rewards spikes on a lattice.
    leads = table[["log_lik", "other_log_lik"]].sub(table["tabpfn_log_lik"], axis=0)
    leads = leads[~table["lattice"]]
    shown = table[["coverage", "seconds"]].join([crps, leads])
    mean = shown.loc["mean"] = {**shown.mean(), **np.exp(np.log(crps).mean())}
    reporting.show(
        shown,
        "Set",
        crps=("CRPS over TabPFN's", ".3f"),
        tabicl_crps=("TabICL's", ".3f"),
        other_crps=("Best other's", ".3f"),
        log_lik=("Log-likelihood less TabPFN's", "+.3f"),
        other_log_lik=("Best other's", "+.3f"),
        coverage=("Coverage", ".1%"),
        seconds=("Fit s", ".1f"),
    )
    if len(crps):
        text = f"geometric mean CRPS {mean['crps']:.3f}× the record's (≤ {allowed})"
        yield reporting.verdict(mean["crps"] <= allowed, text, part)
    if len(leads):
        text = f"mean log-likelihood {mean['log_lik']:+.3f} from the record's (≥ 0)"
        yield reporting.verdict(mean["log_lik"] >= 0, text, part)


def report_few(table):
    table = table.rename(lambda name: name.removesuffix(f"-{FEW_ROWS}"))
    part = len(table) < len(PUBLISHED)
    reporting.show(
        table,
        "Set",
        crps=("CRPS", ".5g"),
        coverage=("Coverage", ".1%"),
    )
    covered = table["coverage"].mean()
    text = f"90% intervals cover {covered:.1%} at {FEW_ROWS} rows (≥ 88%)"
    yield reporting.verdict(covered >= 0.88, text, part)
    # An interval that ends on an atom covers more than it must, which could hide a shortfall.
    if len(smooth := table[~PUBLISHED["lattice"][table.index]]):
        covered = smooth["coverage"].mean()
        yield reporting.verdict(covered >= 0.88, f"and {covered:.1%} off lattices (≥ 88%)", part)


def report_wide(table):
    reporting.show(table, "Law", coverage=("Coverage", ".1%"))
    text = f"90% intervals cover at least 85% at {WIDE_ROWS} rows of {WIDE_COLUMNS} columns"
    yield reporting.each(table["coverage"] >= 0.85, text)


def main():
    few = {f"{name}-{FEW_ROWS}": name for name in PUBLISHED.index}
    large = {f"{name}-{LARGE_ROWS}": name for name in PUBLISHED_LARGE.index}
    groups = {"record": list(PUBLISHED.index), "large": large, "few": few, "wide": WIDE}
    parser = reporting.parser_for(__doc__, groups)
    parser.add_argument("--repeats", type=int, help="fewer splits, for a rough and quick figure")
    parser.add_argument("--no-atoms", action="store_true", help="treat lattices as continuous")
    arguments, met = parser.parse_args(), []
    if arguments.repeats is not None and arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    warnings.filterwarnings("ignore", ".*not seen in fitting")  # Usual with so few rows.
    jobs = {
        "record": (
            lambda n: real(n, ROWS, PUBLISHED["repeats"][n], arguments),
            partial(report_record, PUBLISHED, 1.0),
        ),
        "large": (
            lambda n: real(large[n], LARGE_ROWS, PUBLISHED_LARGE["repeats"][large[n]], arguments),
            partial(report_record, PUBLISHED_LARGE, 1.02),
        ),
        "few": (lambda n: real(few[n], FEW_ROWS, FEW_REPEATS, arguments), report_few),
        "wide": (lambda n: simulated(n, arguments.repeats or FEW_REPEATS), report_wide),
    }
    for group, (measure, report) in jobs.items():
        with threadpool_limits(1):
            table = reporting.run(group, groups[group], arguments.names, measure)
        if len(table):
            met += report(table)
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
