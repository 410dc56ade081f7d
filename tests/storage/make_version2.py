"""Write format 2 files that between them hold every record, with their predictions.

Release 1.1.0 wrote the folder ``version2`` with this script, whose ``main`` needs that release.
Released files are never written again: a later release that adds records adds a folder.
"""

import argparse
import json
import sys
import warnings
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

import grsframework as grs
from grsframework import estimators, inference
from grsframework._storage import records

from . import make_files

X = np.array([[-0.8, 0.3], [0.1, -0.6], [0.7, 0.9]])


def raw_table(x):
    """Add gaps, an ordered category, numbers as text and an identifier."""
    table = make_files.as_frame(x)
    grades = pd.cut(x[:, 0], [-9, -0.3, 0.3, 9], labels=["low", "middle", "high"])
    return table.assign(
        size=table["size"].where(x[:, 1] < 0.8),
        grade=grades,
        price=[f"{1000 * value + 5000:,.2f}" for value in x[:, 1]],
        key=[f"row-{value:.9f}" for value in x[:, 0]],
    )


def many_labels(x):
    """Add a column of more categories than become indicators."""
    return make_files.as_frame(x).assign(shop=[f"s{round(130 * value)}" for value in x[:, 0]])


def new_fits():
    """Return the fits that release 1.0.0 could not make or save, by name."""
    rng = np.random.default_rng(0)
    x, large = rng.uniform(-1, 1, size=(60, 2)), rng.uniform(-1, 1, size=(700, 2))
    y, fit = x[:, 0] + 0.3 * rng.normal(size=60), grs.fit_conditional_density
    reference = stats.multivariate_normal([0, 0], stats.Covariance.from_diagonal([1.0, 2.0]))
    fixed = {"kernel": grs.Gaussian(1.0), "lam": 0.01, "random_state": np.random.RandomState(0)}
    regression = grs.GRSSolver(grs.Regression())
    rounded = np.where(rng.random(60) < 0.6, np.round(y), y)
    # One mode on the left and two on the right, so that the mixture's weights vary.
    side = np.random.default_rng(1).choice([-3, 3], size=700) * (large[:, 0] > 0)
    forks = np.random.default_rng(2).normal(side, 0.3)
    # At their usual price, varying weights and a correction of shape take far more rows.
    stage = "grsframework._conditional.stages.refinements"
    with mock.patch.multiple(stage, _WORTHWHILE=-np.inf, _FEWEST_ROWS=0):
        refined = fit(large[:100], forks[:100])
    uneven = np.round(20 * y) ** 3
    return {
        "effect": inference.debiased(make_files.Shift(0.1), x, y, folds=2),
        "band": inference.band(grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0)), x, y, at=X),
        "new_density": grs.GRSSolver(grs.Density()).fit(np.exp(x) - 1.5),
        "new_ratio": grs.GRSSolver(grs.DensityRatio()).fit(x + 0.5, x),
        "new_score": grs.GRSSolver(grs.Score()).fit(x),
        "new_settings": estimators.GRSDensity(reference=reference, nodes=25, **fixed).fit(x),
        "new_raw": regression.fit(raw_table(x), y),
        "new_labels": regression.fit(many_labels(large), np.sign(large.prod(axis=1))),
        "limits_band": grs.inference.band(regression, x, y, at=x[:3]),
        "limits_effect": grs.inference.Effect(1.0, 0.25, (0.51, 1.49), 0.95),
        "law_counts": fit(x, rng.poisson(np.exp(1 + y)), atoms="auto"),
        "law_levels": fit(x, uneven, atoms=np.union1d(uneven, [0, 1, 2])),
        "law_rounded": fit(x, rounded, atoms=[-1, 0, 1]),
        "law_heap": fit(x, np.maximum(y, 0), support=(0, None)),
        "law_censored": fit(x, np.minimum(y, 0.6), upper=np.where(y < 0.6, y, np.inf)),
        "law_joint": fit(x, np.column_stack([y, y + rng.normal(size=60)])),
        # Its two latent laws are blended only if they agree, as they do on a plain line.
        "law_blended": fit(large[:150], rng.binomial(20, 0.3 + large[:150, 0] / 9), atoms="auto"),
        "law_gated": refined,
        "law_format1": grs.load(Path(__file__).with_name("version1_models") / "cells.grs"),
    }


def predictions(name, fitted):
    """Return what the fit called ``name`` says at a few fixed points."""
    if name == "effect":
        return np.array([fitted.value, fitted.standard_error, *fitted.interval])
    if name == "band":
        return np.array([fitted.estimate, fitted.low, fitted.high])
    if name.startswith("law_"):
        dist, y = fitted.given(X), np.array([0.0, 1.0, 2.0])
        at = np.column_stack([y, y]) if name == "law_joint" else y
        return np.append(dist.logpdf(at), dist.mean())
    if name == "limits_band":
        return np.array([fitted.estimate, fitted.low, fitted.high])
    if name == "limits_effect":
        return np.array([fitted.value, fitted.standard_error, *fitted.interval])
    if name.startswith("new_"):
        as_table = {"new_raw": raw_table, "new_labels": many_labels}.get(name, np.asarray)
        return fitted.predict(as_table(X))
    return make_files.predictions(name, fitted)


def records_in(paths):
    """Return the names of the records that some files hold."""
    names = set()
    for path in paths:
        with zipfile.ZipFile(path) as archive:
            names |= {r.get("type") for r in json.loads(archive.read("manifest.json"))["objects"]}
    return names - {None}


def deflate(path):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, 9)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a new folder")
    folder = parser.parse_args().folder
    folder.mkdir()
    warnings.filterwarnings("ignore", ".*(set aside|not seen in fitting)")  # Both are meant.
    lines = []
    for name, fitted in (make_files.fits() | new_fits()).items():
        grs.save(fitted, path := folder / f"{name}.grs")
        deflate(path)
        said = predictions(name, fitted)
        again = predictions(name, grs.load(path, plugins=make_files.PLUGINS))
        np.testing.assert_array_equal(again, said, err_msg=name)
        lines.append(f'  "{name}": {json.dumps(said.tolist())}')
    (folder / "predictions.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    if missing := records.by_name().keys() - records_in(folder.glob("*.grs")):
        sys.exit(f"No file holds {', '.join(sorted(missing))}. Add a fit to new_fits().")


if __name__ == "__main__":
    main()
