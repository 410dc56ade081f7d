"""Write files that hold every record added since release 1.1.0, with what each one says.

Run ``python -m storage.make_expressions`` in ``tests``. It replaces the folder ``expressions``, so
never run it once a release has those records: a later release adds a folder of its own.
"""

import json
import shutil
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import grsframework as grs
from grsframework import estimators
from grsframework._storage import records

from .make_version2 import deflate, records_in

FOLDER = Path(__file__).with_name("expressions")
RELEASED_RECORDS = set(FOLDER.with_name("release110_records.txt").read_text().split())
# Three rows among the data, and one far outside with a new level.
POINTS = np.array([[-0.8, 0.3], [0.1, -0.6], [0.7, 0.9], [7.0, -5.0]])
RESPONSES = np.array([0.0, 1.0, 2.0, 1.0])


def table(x):
    """Make a number, a skewed number, a category and a date out of two columns."""
    hours = np.round(900 * x[:, 0] * x[:, 1]).astype("timedelta64[h]")
    return pd.DataFrame(
        {
            "a": x[:, 0],
            "b": np.exp(3 * x[:, 1]),
            "shop": [f"s{round(2 * value)}" for value in x[:, 1]],
            "time": np.datetime64("2020-01-01", "s") + hours,
        }
    )


def draw(rows):
    """Return two columns, and a response with a curve, a jump and the effects of levels."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, size=(rows, 2))
    mean = np.sin(3 * x[:, 0]) + (x[:, 0] > 0.2) + np.round(2 * x[:, 1]) % 2
    return x, mean + 0.2 * rng.normal(size=rows)


def open_parts():
    return grs.Standardised(grs.Linear()) + grs.Warped(grs.Gaussian()) + grs.Categorical()


def regression(kernel=None, **settings):
    x, y = draw(80)
    return grs.GRSSolver(grs.Regression(), kernel, **settings).fit(table(x), y)


def stated():
    x, y = draw(40)
    cycle = grs.Periodic(2.0, 1.0).on(0) * grs.Gaussian(2.0)
    return grs.GRSSolver(grs.Regression(), cycle + grs.Linear(3.0).on(-1)).fit(x, y, lam=0.01)


def labels():
    x, y = draw(40)
    return grs.GRSSolver(grs.Regression(), grs.Categorical().on(1)).fit(np.round(2 * x), y)


def cross_fit():
    x, y = draw(40)
    solver = grs.GRSSolver(grs.Regression(), grs.Standardised(grs.Gaussian()))
    return solver.cross_fit(x, np.column_stack([y, x[:, 0]]), folds=2)


def ratio():
    x = draw(160)[0]
    return grs.GRSSolver(grs.DensityRatio(), link="log").fit(x[:80] ** 3, x[80:])


def still_open():
    """An estimator keeps the kernel that it was given, beside the one that it learned."""
    x, y = draw(40)
    return estimators.GRSRegressor(open_parts() + grs.Trees()).fit(table(x), y)


def refined():
    """At their usual price, varying weights and a correction of shape take far more rows."""
    x, y = draw(60)
    forks = y + np.where(np.arange(60) % 2, 3, -3) * (x[:, 0] > 0)
    with mock.patch("grsframework._conditional.stages.refinements._WORTHWHILE", -np.inf):
        return grs.fit_conditional_density(table(x), forks)


def local():
    """With their usual sizes, local cells take thousands of rows."""
    x = draw(90)[0]
    y = np.sin(4 * x[:, 0]) * np.cos(4 * x[:, 1])
    with (
        mock.patch("grsframework._tuning.sample.budget.EXACT_ROWS", 40),
        mock.patch("grsframework._tuning.sample.budget.centres", return_value=3),
        mock.patch("grsframework._tuning.sample.budget.FACTORED_ROWS", 50),
        mock.patch("grsframework._conditional.stages.cells._CELL_ROWS", 30),
        mock.patch("grsframework._conditional.stages.cells._NEIGHBOURS", 6),
    ):
        return grs.fit_conditional_density(x, y)


def censored():
    x, y = draw(60)
    return grs.fit_conditional_density(x, np.minimum(y, 2), upper=np.where(y < 2, y, np.inf))


def classes():
    x, y = draw(40)
    return grs.fit_conditional_density(x, np.digitize(y, [0.3, 1.3]), atoms=[0, 1, 2])


def zeros():
    x, y = draw(60)
    return grs.fit_conditional_density(table(x), np.maximum(y, 0), support=(0, None))


def counts():
    x = draw(80)[0]
    y = np.random.default_rng(1).binomial(20, 0.3 + x[:, 0] / 9)
    return grs.fit_conditional_density(x, y, atoms="auto")


def dated(x):
    days = np.round(500 * x[:, 0]).astype("timedelta64[D]")
    return pd.DataFrame({"day": np.datetime64("2020-01-01", "s") + days})


def growing():
    x = np.linspace(-1, 1, 70)[:, None]
    y = 1 + 2 * x[:, 0] + 0.1 * np.random.default_rng(0).normal(size=70)
    return grs.fit_conditional_density(dated(x), y, ordered=True)


# Each file, with what fits it and what makes its table out of two columns of numbers.
CASES = {
    "automatic": (regression, table),
    "parts": (lambda: regression(open_parts() + grs.Trees(), rank=20), table),
    "stated": (stated, np.asarray),
    "labels": (labels, lambda x: np.round(2 * x)),
    "cross_fit": (cross_fit, np.asarray),
    "ratio": (ratio, np.asarray),
    "density": (lambda: grs.GRSSolver(grs.Density(nodes=64)).fit(draw(60)[0] ** 3), np.asarray),
    "score": (lambda: grs.GRSSolver(grs.Score()).fit(draw(60)[0] ** 3), np.asarray),
    "open": (still_open, table),
    "law_refined": (refined, table),
    "law_local": (local, np.asarray),
    "law_censored": (censored, np.asarray),
    "law_classes": (classes, np.asarray),
    "law_zeros": (zeros, table),
    "law_counts": (counts, np.asarray),
    "law_growing": (growing, dated),
}


def readings(name, fitted):
    """Return the numbers that the fit called ``name`` gives at a few fixed points."""
    at = CASES[name][1](POINTS)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(not|every row) seen in fitting")
        if isinstance(fitted, grs.ConditionalModel):
            dist = fitted.given(at)
            return {"logpdf": dist.logpdf(RESPONSES), "quantile": dist.ppf(0.3)}
        found = {"predict": fitted.predict(at)}
        if isinstance(fitted, grs.CrossFit):
            found |= {"held_out": fitted.held_out, "folds": fitted.folds}
        if isinstance(fitted, grs.Estimate):
            found |= {"values": fitted(at), "norm": np.array(fitted.norm())}
            if name not in ("parts", "labels"):  # Their steps have no derivatives.
                found["slope"] = fitted.derivative(at, "a" if CASES[name][1] is table else 0)
    return found


def printed(fitted):
    return fitted.summary() if hasattr(fitted, "summary") else repr(fitted)


def main():
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir()
    lines = []
    for name, (fit, _) in CASES.items():
        grs.save(fitted := fit(), path := FOLDER / f"{name}.grs")
        deflate(path)
        says = {quantity: values.tolist() for quantity, values in readings(name, fitted).items()}
        lines.append(f'  "{name}": {json.dumps(says)}')
    (FOLDER / "predictions.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    if missing := records.by_name().keys() - RELEASED_RECORDS - records_in(FOLDER.glob("*.grs")):
        sys.exit(f"No file holds {', '.join(sorted(missing))}. Add a fit to CASES.")


if __name__ == "__main__":
    main()
