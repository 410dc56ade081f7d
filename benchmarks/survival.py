"""Censored times on 24 tables of a published comparison of 17 tuned learners (arXiv:2406.04098).

The tables are the study's of at most 2,300 rows, in slds-lmu/paper_2023_survival_benchmark at
68e5563. They are not downloaded. ``--data FOLDER`` must hold ``survival/NAME.csv``, there or in its
``data``, with the covariates, ``time``, ``status`` (1 for an event) and ``fold`` (1 to 3, from the
first repeat of the study's cross-validation).

The score is the integrated Brier score. The study's learners are not run here, and their quoted
scores are means over all its repeats. So each side is divided by the score of Kaplan and Meier's
estimate on its own folds, which leaves an error of about 1% on one table. The exit status is 1
unless the geometric mean is the lowest of all.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import public_data
import reporting
from scipy import integrate, stats
from threadpoolctl import threadpool_limits

import grsframework as grs

PUBLISHED = reporting.quoted("survival")
HORIZON = 0.8  # The score is averaged over time, until this share of the test rows have left.
LEAST_FOLLOWED = 1e-3  # Of the probability of not yet being censored, which bounds the weights.


def kaplan_meier(times, ended):
    return stats.ecdf(stats.CensoredData.right_censored(times, ~ended)).sf.evaluate


def integrated_brier(alive, grid, test, followed):
    """Score the probabilities of being ``alive`` on a ``grid``, weighted for censoring."""
    times, died = test["time"].to_numpy(float), test["status"].to_numpy() == 1
    has_left = times <= grid[:, None]
    weights = np.where(
        has_left,
        died / np.maximum(followed(times), LEAST_FOLLOWED),
        1 / np.maximum(followed(grid), LEAST_FOLLOWED)[:, None],
    )
    losses = np.mean(weights * (alive - ~has_left) ** 2, axis=1)
    return integrate.trapezoid(losses, grid) / np.ptp(grid)


def fold_scores(train, test):
    covariates = train.columns.drop(["time", "status", "fold"])
    times, died = train["time"].to_numpy(float), train["status"].to_numpy() == 1
    model, seconds = reporting.timed(
        grs.fit_conditional_density,
        train[covariates],
        times,
        upper=np.where(died, times, np.inf),
        support=(0, None),
    )
    grid = np.unique(test["time"].to_numpy(float))
    grid = grid[grid <= np.quantile(test["time"], HORIZON, method="higher")]
    followed, marginal = kaplan_meier(times, ~died), kaplan_meier(times, died)(grid)[:, None]
    alive = model.given(test[covariates]).sf(grid[:, None])
    return {
        "ours": integrated_brier(alive, grid, test, followed),
        "marginal": integrated_brier(marginal, grid, test, followed),
        "seconds": seconds,
    }


def measure(name, folder):
    table = pd.read_csv(folder / f"{name}.csv")
    folds = [fold_scores(table.drop(test.index), test) for _, test in table.groupby("fold")]
    ours, marginal, seconds = pd.DataFrame(folds).mean()
    over_cox = ours / marginal * PUBLISHED["KM"][name] / PUBLISHED["CPH"][name]
    return {"rows": len(table), "ours": over_cox, "seconds": seconds}


def report(table):
    published = PUBLISHED.loc[table.index]
    over_cox = published.div(published["CPH"], axis=0).assign(ours=table["ours"])
    means = over_cox.apply(reporting.geometric_mean).sort_values()
    best = means.drop("ours").index[0]
    reporting.show(
        table.assign(best=over_cox[best]),
        "Table",
        rows=("Rows", ",.0f"),
        ours=("Ours", ".3f"),
        best=(f"{best} (quoted)", ".3f"),
        seconds=("Fit s", ".1f"),
    )
    reporting.show(means.to_frame("mean"), "Learner", mean=("Score over Cox's", ".3f"))
    place = means.index.get_loc("ours") + 1
    text = f"place {place} of {len(means)}, at {means['ours']:.3f}× Cox's score (first)"
    return reporting.verdict(place == 1, text, len(table) < len(PUBLISHED))


def main():
    parser = reporting.parser_for(__doc__, {"survival": list(PUBLISHED.index)})
    arguments = parser.parse_args()
    folder = public_data.local_folder(arguments.data, "survival")
    if folder is None:
        parser.error("--data must name a folder that holds survival/NAME.csv; see --help")
    warnings.filterwarnings("ignore", ".*not seen in fitting")  # Usual with rare levels.
    with threadpool_limits(1):
        table = reporting.run(
            "survival", PUBLISHED.index, arguments.names, lambda name: measure(name, folder)
        )
    return int(not report(table))


if __name__ == "__main__":
    sys.exit(main())
