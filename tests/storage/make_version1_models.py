"""Write format 1 conditional models that between them use every stage of release 1.0.0.

It needs that release, and was run once, from a checkout of commit 2060894, as
``PYTHONPATH=. python /path/to/make_version1_models.py FOLDER``. To keep the files small, it lowers
the release's private sizes (which only fitting reads) and deflates what ``save`` wrote.
"""

import argparse
import contextlib
import json
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import grsframework as grs

ONE_MEMBER = {"training.CROSS_FIT_ROWS": 0}
# At their usual price, varying weights and a correction of shape take far more rows.
CHEAP = ONE_MEMBER | {"refinements.WORTHWHILE": -5.0}
CELLS = ONE_MEMBER | {"bins._CELL_ROWS": 40, "locations._CELL_ROWS": 40, "locations._EXACT_ROWS": 0}


def forked(rng, rows):
    """The skew changes sign with the first column, and the second is skewed itself."""
    x = np.column_stack([rng.uniform(-1, 1, rows), rng.lognormal(size=rows)])
    return x, np.sign(x[:, 0]) * (rng.exponential(size=rows) - 1) + 0.1 * x[:, 1]


def regimes(rng, rows):
    """One mode on the left, and two on the right."""
    x = rng.uniform(-1, 1, size=(rows, 1))
    return x, (x[:, 0] > 0) * rng.choice([-3, 3], size=rows) + 0.3 * rng.normal(size=rows)


def tied(rng, rows):
    """Few distinct rows, so that which of them are the nearest is decided by the tie-break."""
    x = pd.DataFrame({"dose": rng.integers(2, size=rows), "arm": rng.choice(["a", "b"], rows)})
    spread = 0.1 + x["dose"] * (1 + (x["arm"] == "a"))
    return x, pd.Series(20 + x["dose"] + spread * rng.normal(size=rows), name="level")


def series(rng, rows):
    """An autoregression, in time order."""
    y = np.zeros(rows + 1)
    for t in range(rows):
        y[t + 1] = 0.7 * y[t] + rng.normal()
    return y[:-1, None], y[1:]


def constant(rng, rows):
    """No column varies."""
    return np.ones((rows, 1)), rng.gamma(2, size=rows)


def has_shape(fitted):
    middle = (fitted.inputs.low + fitted.inputs.high) / 2 / fitted.inputs.units
    return fitted.shape is not None and np.ptp(fitted.shape(middle[None])) > 0.02


def has_cells(fitted):
    return all(len(member.estimates) > 1 for member in fitted.experts[0].committee.members)


def uses_ties(fitted):
    shares = fitted.stack.shares()
    return any(e.gains[2] * share > 0.02 for e, share in zip(fitted.experts, shares, strict=False))


def has_gate(fitted):
    if fitted.gate is None:
        return False
    ends = np.array([fitted.inputs.low, fitted.inputs.high]) / fitted.inputs.units
    return np.ptp(fitted.gate(ends, fitted.stack.weights), axis=0).max() > 0.02


def is_ordered(fitted):
    """So few rows would give three members, were they not in time order."""
    return len(fitted.bins.committee.members) == 1


def has_no_column(fitted):
    return not fitted.experts[0].neighbours.x.any()


# For each name: the law, its rows, the options, the lowered sizes, and what the fit must have.
MODELS = {
    "shape": (forked, 50, {}, CHEAP, has_shape),
    "gate": (regimes, 60, {}, CHEAP, has_gate),
    "cells": (forked, 50, {}, CELLS, has_cells),
    "ties": (tied, 100, {"support": (0, None)}, ONE_MEMBER, uses_ties),
    "ordered": (series, 40, {"ordered": True}, {}, is_ordered),
    "constant": (constant, 20, {"support": (0, 50)}, ONE_MEMBER, has_no_column),
}


def predictions(model, x, y):
    """Return all that a model says of some rows."""
    dist = model.given(x if model.columns is None else pd.DataFrame(x))
    return {
        "logpdf": dist.logpdf(y).tolist(),
        "cdf": dist.cdf(y).tolist(),
        "quantiles": dist.ppf([[0.05], [0.5], [0.9]]).tolist(),
        "mean": dist.mean().tolist(),
        "std": dist.std().tolist(),
        "importance": model.importance.tolist(),
    }


def fit(name):
    """Return the model of the first seed that gives it its feature, and some new rows."""
    law, rows, options, sizes, has_feature = MODELS[name]
    for seed in range(50):
        rng = np.random.default_rng(seed)
        with contextlib.ExitStack() as stack:
            for constant_name, value in (sizes | {"bagging._FOLDS": 3}).items():
                stack.enter_context(mock.patch(f"grsframework._conditional.{constant_name}", value))
            model = grs.fit_conditional_density(*law(rng, rows), **options)
        if has_feature(model._predictor):
            return model, *law(rng, 8)
    raise AssertionError(f"no fit has the feature {name}")


def deflate(path):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert json.loads(members["manifest.json"])["version"] == 1
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, 9)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir()
    lines = []
    for name in MODELS:
        model, x, y = fit(name)
        if model.columns is None:
            x[-2:] *= [[3], [30]]  # Far from the data, the fallback takes over.
        x, y = x.tolist() if model.columns is None else x.to_dict("list"), y.tolist()
        grs.save(model, folder / f"{name}.grs")
        deflate(folder / f"{name}.grs")
        entry = {"x": x, "y": y, "summary": model.summary(), "says": predictions(model, x, y)}
        lines.append(f'  "{name}": {json.dumps(entry)}')
    (folder / "predictions.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
