"""Record what release 1.1.0 says along the paths that the files of ``version2`` leave untried.

Those paths are rows far from the data, new gaps, unseen levels, derivatives and printing, and a
few kinds of fit. It was run once, in ``tests``, with commit 3c28d22 on ``PYTHONPATH``, as
``python -m storage.make_release110 storage/release110``. Never run it with later code.
"""

import argparse
import json
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

import grsframework as grs

from .make_files import as_frame
from .make_version2 import deflate, many_labels, raw_table

HERE = Path(__file__).parent
NEAR = np.array([[-0.8, 0.3], [0.1, -0.6], [0.7, 0.9], [0.45, 0.05]])
FAR = np.array([[1.6, -1.4], [-3.0, 2.5], [7.0, 0.2], [-40.0, 25.0], [5e3, 0.1]])
RESPONSES = np.array([-30.0, -1.0, 0.0, 0.37, 1.0, 2.0, 6.0, 50.0])


def shops(x):
    """Add a skewed column, and a category with few levels."""
    shop = [f"s{round(3 * value)}" for value in x[:, 1]]
    return pd.DataFrame({"a": x[:, 0], "b": np.exp(3 * np.clip(x[:, 1], -9, 9)), "shop": shop})


def days(x):
    """Make whole days, which have a weekly cycle and no daily one."""
    day = np.datetime64("2020-01-01", "s") + np.round(60 * x[:, 1]).astype("timedelta64[D]")
    return pd.DataFrame({"a": x[:, 0], "day": day})


def wide(x):
    """Make twelve columns that all matter."""
    return np.hstack([x, np.sin(x @ np.arange(5.0, 25.0).reshape(2, 10) ** 1.5)])


def three_columns(x):
    return wide(x)[:, :3]


def first_column(x):
    return x[:, :1]


# Each file, with what makes its table out of two columns of numbers.
TABLES = {
    "version2/regression": np.asarray,
    "version2/frame": as_frame,
    "version2/model": as_frame,
    "version2/new_density": np.asarray,
    "version2/new_labels": many_labels,
    "version2/new_ratio": np.asarray,
    "version2/new_raw": raw_table,
    "version2/new_score": np.asarray,
    "version2/law_blended": np.asarray,
    "version2/law_censored": np.asarray,
    "version2/law_counts": np.asarray,
    "version2/law_gated": np.asarray,
    "version2/law_heap": np.asarray,
    "version2/law_joint": np.asarray,
    "version2/law_levels": np.asarray,
    "version2/law_rounded": np.asarray,
    "release110/regression_days": days,
    "release110/regression_long_tails": shops,
    "release110/ratio_levels": shops,
    "release110/density_one_column": first_column,
    "release110/density_three_columns": three_columns,
    "release110/density_stated": np.asarray,
    "release110/conditional_density": np.asarray,
    "release110/law_shops": shops,
    "release110/law_wide": wide,
    "release110/law_cells": np.asarray,
    "release110/law_curved_censored": shops,
    "release110/law_vague": np.asarray,
    "release110/law_classes": np.asarray,
    "release110/law_joint": shops,
    "release110/score_curl_free": np.asarray,
    "release110/score_learned_curl_free": np.asarray,
}


def fits():
    """Return the fits of ``release110``, by name."""
    rng = np.random.default_rng(0)
    x, more = rng.uniform(-1, 1, size=(100, 2)), rng.uniform(-1, 1, size=(400, 2))
    noise, fit = rng.normal(size=100), grs.fit_conditional_density
    curve = np.sin(5 * x[:, 0]) + np.round(3 * x[:, 1]) % 2 + 0.1 * noise
    weekend = days(x)["day"].dt.day_of_week >= 5
    regression, density = grs.GRSSolver(grs.Regression()), grs.GRSSolver(grs.Density())
    odds = (0.15 + 0.85 * (np.abs(more[:, 0]) < 0.4)) * (1 - 0.7 * (np.round(3 * more[:, 1]) % 2))
    numerator = more[rng.random(400) < odds]
    # Several cells take thousands of rows at their usual size.
    with mock.patch("grsframework._tuning.committee.CELL_ROWS", 60):
        cells = fit(x, curve)
    return {
        "regression_days": regression.fit(days(x), x.sum(axis=1) + weekend + 0.1 * noise),
        "regression_long_tails": regression.fit(shops(x), curve + 0.1 * rng.standard_cauchy(100)),
        "ratio_levels": grs.GRSSolver(grs.DensityRatio()).fit(shops(numerator), shops(-more)),
        "density_one_column": density.fit(np.round(x[:, 0]) + 0.2 * noise),
        "density_three_columns": grs.GRSSolver(grs.Density(nodes=100)).fit(three_columns(x)),
        "density_stated": grs.GRSSolver(grs.Density(stats.norm(0, 2), nodes=100)).fit(x / 2),
        "conditional_density": grs.GRSSolver(grs.ConditionalDensity(nodes=8)).fit(x[:, 0], curve),
        "law_shops": fit(shops(x), np.exp(curve)),
        "law_wide": fit(wide(x), wide(x).sum(axis=1) + 0.1 * noise),
        "law_cells": cells,
        "law_curved_censored": fit(
            shops(x), np.minimum(curve, 1.2), upper=np.where(curve < 1.2, curve, np.inf)
        ),
        "law_vague": fit(x[:30], np.where(np.arange(30) < 28, 0.0, np.abs(noise[:30])), atoms=[0]),
        "law_classes": fit(x[:60], np.digitize(curve[:60], [0, 1]) ** 2, atoms=[0, 1, 4]),
        "law_joint": fit(shops(x[:50]), np.column_stack([curve, curve + 0.3 * noise])[:50]),
        "score_curl_free": grs.GRSSolver(grs.Score(), grs.CurlFree(grs.Gaussian())).fit(x**3),
        "score_learned_curl_free": grs.GRSSolver(
            grs.Score(), grs.CurlFree(grs.GRSSolver(grs.Score()).fit(x**3).kernel), start="zero"
        ).fit(x, lam=0.1),
    }


def with_gaps(table):
    """Leave out the first column of one row, and the second of the next."""
    frame = pd.DataFrame(table).copy()
    frame.iloc[0, 0] = frame.iloc[1, 1] = None
    return frame


def with_new_levels(frame):
    """Give every other row a label that no fit has seen."""
    labels = [name for name in ("town", "shop") if name in frame]
    kept = np.arange(len(frame)) % 2 == 0
    return frame.assign(**{name: frame[name].where(kept, "new") for name in labels})


def readings(name, fitted):
    """Return arrays of what the file called ``name`` says, by the rows and the quantity."""
    as_table = TABLES[name]
    tables = {"near": as_table(NEAR), "far": as_table(FAR)}
    if isinstance(tables["near"], pd.DataFrame):
        tables["new levels"] = with_new_levels(tables["near"])
    if isinstance(fitted, grs.ConditionalModel):
        tables["new gaps"] = with_gaps(tables["near"])
        read, found = _read_model, {"importance": fitted.importance}
    else:
        if isinstance(fitted.problem, grs.Regression | grs.DensityRatio):
            tables["new gaps"] = with_gaps(tables["near"])
        read, found = _read_estimate, _read_kernel(fitted.kernel) | {"norm": fitted.norm()}
        if hasattr(reference := getattr(fitted.problem, "reference", None), "warps"):
            found |= _read_mixture(reference)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Gaps and new levels are meant.
        for rows, table in tables.items():
            found |= {f"{rows}: {what}": values for what, values in read(fitted, table).items()}
    return found


def _read_model(model, table):
    dist = model.given(table)
    if isinstance(dist, grs.JointDistributions):
        points = np.column_stack([RESPONSES, RESPONSES + 0.5])[:, None]
        marginals = [dist[:2].marginal(j).logcdf(points[..., 0]) for j in range(2)]
        return {"logpdf": dist.logpdf(points), "marginals": marginals}
    return {
        "logpdf": dist.logpdf(RESPONSES[:, None]),
        "cdf": dist.cdf(RESPONSES[:, None]),
        "ppf": dist.ppf([[0.01], [0.4], [0.95]]),
    }


def _read_estimate(estimate, table):
    first = table.columns[0] if isinstance(table, pd.DataFrame) else 0
    found = {
        "values": estimate(table),
        "predict": estimate.predict(table),
        "derivative": estimate.derivative(table, first),
    }
    if "day" in getattr(table, "columns", ()):
        found["derivative by day"] = estimate.derivative(table, "day")
    if isinstance(estimate.kernel, grs.CurlFree):
        found["potential"] = estimate.potential(table)
    return found


def _read_kernel(kernel):
    return {"bound": kernel.bound, "bandwidth": getattr(kernel, "bandwidth", ())}


def _read_mixture(reference):
    rows = np.outer([0, 1, 1e3, 1e200], np.ones(np.size(reference.low)))
    return {
        "reference: box": [reference.low, reference.high],
        "reference: ppf": reference.ppf([[0.1], [0.7]]),
        "reference: log of pdf": np.log(reference.pdf(rows)),
    }


def _printed(fitted):
    """Return pieces of text that printing the fit must keep."""
    if isinstance(fitted, grs.ConditionalModel):
        return fitted._law.describe()
    return [repr(fitted.kernel)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a new folder, named release110")
    folder = parser.parse_args().folder
    if grs.__version__ != "1.1.0":
        parser.error(f"this is release {grs.__version__}, and these files are those of 1.1.0")
    folder.mkdir()
    for name, fitted in fits().items():
        grs.save(fitted, folder / f"{name}.grs")
        deflate(folder / f"{name}.grs")
    lines = []
    for name in TABLES:
        fitted = grs.load(HERE / f"{name}.grs")
        says = {what: np.asarray(said).tolist() for what, said in readings(name, fitted).items()}
        lines.append(f'  "{name}": {json.dumps({"prints": _printed(fitted), "says": says})}')
    (folder / "predictions.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
