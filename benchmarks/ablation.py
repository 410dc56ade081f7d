"""What each mechanism of fit_conditional_density is worth: the cost in CRPS of going without it.

Each table gives 750 rows to fit on, and up to 1,250 to score. A mechanism earns its place if the
geometric mean of the CRPS rises by more than 0.5% without it, or if some kind of input needs it;
the tests pin those. The exit status is 1 if one does neither.
"""

import sys
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import public_data
import reporting
from boosting_peer import LEVELS
from tables import pinball
from threadpoolctl import threadpool_limits

import grsframework as grs
from grsframework._conditional.stages import centres, continuous, kernels, spreads

TABLES = [name for name in public_data.STUDY if name != "NavalPropulsion"]
TABLES += ["energy", "concrete", "insurance", "photoz"]
FIT_ROWS, ALL_ROWS = 750, 2000
WORTHWHILE = 0.005


def without_member(name):
    return mock.patch.object(
        kernels, "CENTRES", {k: v for k, v in kernels.CENTRES.items() if k != name}
    )


def without_bins(data, later, forecast, fit_bins=continuous.fit_bins):
    bins, outputs, densities = fit_bins(data, later, forecast)
    return bins, outputs, 0 * densities


def without_gate(_data, _later, densities, weights):
    return None, np.tile(weights, (len(densities), 1))


def without_spread(data, warp, centre, fit_expert=continuous.fit_expert):
    """Fit the scale under a kernel that is constant."""
    flat = grs.Gaussian(1e12)
    with (
        mock.patch.object(kernels, "SMOOTH", flat),
        mock.patch.object(spreads, "Categorical", return_value=flat),
        mock.patch.object(spreads, "Linear", return_value=flat),
    ):
        return fit_expert(data, warp, centre)


def straight(data):
    return centres.Warp.straight(data.dequantised)


REMOVALS = {
    "smooth-kernel": without_member("smooth"),
    "warped-kernel": without_member("warped"),
    "trees": without_member("trees"),
    "response-warp": mock.patch.object(centres, "_choose_warp", straight),
    "robust-centre": mock.patch.object(centres, "_HEAVY_TAILS", np.inf),
    "spread": mock.patch.object(continuous, "fit_expert", without_spread),
    "branches": mock.patch.object(continuous, "fit_branches", return_value=[]),
    "bins": mock.patch.object(continuous, "fit_bins", without_bins),
    "gate": mock.patch.object(continuous, "fit_gate", without_gate),
    "shape": mock.patch.object(continuous, "fit_shape", return_value=None),
}
NEEDED_FOR = {
    "response-warp": "skewed responses",
    "robust-centre": "outliers around a sharp ridge",
    "spread": "noise whose size changes with x",
    "branches": "two narrow modes, as in posteriors",
    "bins": "several modes, and hard edges",
    "gate": "modes that come and go with x",
    "shape": "it is the paper's estimator",
}


def remembered(function, key):
    """Return ``function`` with a cache, so that an unchanged stage is fitted once for a table."""
    known = {}

    def cached(*arguments, **options):
        own = key(*arguments, **options)
        if own not in known:
            known[own] = function(*arguments, **options)
        return known[own]

    return cached


def measure(name, folder):
    x, y = public_data.load(name, folder)
    rows = np.random.default_rng(0).permutation(len(y))[:ALL_ROWS]
    seen, new = np.split(rows, [min(FIT_ROWS, 3 * len(rows) // 4)])

    def crps():
        model = grs.fit_conditional_density(x.iloc[seen], y[seen])
        return pinball(model.given(x.iloc[new]).ppf(LEVELS[:, None]), y[new])

    def of_fit(rows, solver, target, splits, **options):
        """Every stage's cross-fit is known by its kernel and its data."""
        data = (rows.x, rows.weights, target, *(split.held for split in splits))
        return repr(solver.kernel), repr(options), *(part.tobytes() for part in data)

    with mock.patch.object(centres.Rows, "cross_fit", remembered(centres.Rows.cross_fit, of_fit)):
        whole, costs = crps(), {}
        for mechanism, removal in REMOVALS.items():
            with removal:
                costs[mechanism] = crps() / whole
    return costs


def main():
    arguments = reporting.parser_for(__doc__, {"all": TABLES}).parse_args()
    warnings.filterwarnings("ignore", ".*not seen in fitting")
    with threadpool_limits(1):
        table = reporting.run("all", TABLES, arguments.names, lambda n: measure(n, arguments.data))
    costs = pd.DataFrame({"mean": table.apply(reporting.geometric_mean), "worst": table.max()}) - 1
    costs["needed"] = pd.Series(NEEDED_FOR)
    reporting.show(
        costs,
        "Without",
        mean=("Mean cost", "+.1%"),
        worst=("Largest", "+.1%"),
        needed=("Also needed for", ""),
    )
    earned = (costs["mean"] > WORTHWHILE) | costs["needed"].notna()
    return int(not reporting.each(earned, "each mechanism earns its place"))


if __name__ == "__main__":
    sys.exit(main())
