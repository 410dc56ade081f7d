"""The automatic regression and fit_conditional_density under each filter, on small tables.

Each table gives 500 rows to train on and up to 1,000 others to test on. Errors are shown as
multiples of those under Tikhonov's filter. Times are process time on one thread. The exit status is
1 if a fit under any filter is no better than ignoring x.
"""

import sys

import numpy as np
import pandas as pd
import public_data
import reporting
from threadpoolctl import threadpool_limits

import grsframework as grs

TABLES = ("concrete", "insurance", "kin8nm")
TRAIN_ROWS, TEST_ROWS = 500, 1000
FILTERS = {
    "Tikhonov()": grs.Tikhonov(),
    "IteratedTikhonov(3)": grs.IteratedTikhonov(3),
    "SpectralCutoff()": grs.SpectralCutoff(),
    "Landweber()": grs.Landweber(),
    "NuMethod(nu=1)": grs.NuMethod(nu=1),
    "LineSearch()": grs.LineSearch(),
}


def samples(name, folder):
    """Return the covariates and responses to train on, and those to test on."""
    x, y = public_data.load(name, folder)
    order = np.random.RandomState(0).permutation(len(y))[: TRAIN_ROWS + TEST_ROWS]
    return [(x.iloc[rows], y[rows]) for rows in np.split(order, [TRAIN_ROWS])]


def measure(regulariser, train, test):
    """Return each job's time, and its error as a share of the error of ignoring x."""
    (x_new, y_new), y = test, train[1]
    solver = grs.GRSSolver(grs.Regression(), regulariser=regulariser)
    estimate, mean_seconds = reporting.timed(solver.fit, *train)
    model, law_seconds = reporting.timed(
        grs.fit_conditional_density, *train, regulariser=regulariser
    )
    marginal_crps = np.abs(y_new[:, None] - y).mean() - np.abs(y[:, None] - y).mean() / 2
    return {
        "rmse": np.linalg.norm(y_new - estimate(x_new)) / np.linalg.norm(y_new - y.mean()),
        "mean_seconds": mean_seconds,
        "crps": grs.scores.crps(model.given(x_new), y_new) / marginal_crps,
        "law_seconds": law_seconds,
    }


def under_each_filter(name, folder):
    print(name, file=sys.stderr)
    train, test = samples(name, folder)
    return reporting.run("filters", FILTERS, [], lambda own: measure(FILTERS[own], train, test))


def report(results):
    """Print the table, for ``results`` indexed by table and then by filter."""
    errors = results[["rmse", "crps"]]
    over_tikhonov = errors.div(errors.xs("Tikhonov()", level=1), level=0)
    by_filter = over_tikhonov.groupby(level=1, sort=False)
    seconds = results[["mean_seconds", "law_seconds"]].groupby(level=1, sort=False).mean()
    reporting.show(
        by_filter.agg(reporting.geometric_mean).join(
            [by_filter.max().add_prefix("worst_"), seconds]
        ),
        "Filter",
        rmse=("RMSE", ".3f"),
        worst_rmse=("Worst", ".2f"),
        mean_seconds=("Seconds", ".1f"),
        crps=("CRPS", ".3f"),
        worst_crps=("Worst", ".2f"),
        law_seconds=("Seconds", ".1f"),
    )
    learns = (errors < 1).all(axis=1).groupby(level=1, sort=False).all()
    return reporting.each(learns, "both jobs beat ignoring x under every filter")


def main():
    arguments = reporting.parser_for(__doc__, {"tables": TABLES}).parse_args()
    names = [name for name in arguments.names if name in TABLES] or TABLES
    with threadpool_limits(1):
        results = pd.concat({name: under_each_filter(name, arguments.data) for name in names})
    return int(not report(results))


if __name__ == "__main__":
    sys.exit(main())
