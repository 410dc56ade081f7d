"""Automatic fits on a frame with gaps, categories and dates, and on a text response."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_array_equal

import grsframework as grs

rng = np.random.default_rng(0)
size = rng.uniform(-2, 2, 120)
table = pd.DataFrame(
    {
        "size": size,
        "age": np.where(rng.random(120) < 0.1, np.nan, rng.normal(size=120)),
        "town": rng.choice(["Ely", "Rye", "Wem"], 120),
        "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 90, 120), unit="D"),
    }
)
y = 2 * size + 3 * (table["town"] == "Ely") + 0.2 * rng.normal(size=120)

estimate = grs.GRSSolver(grs.Regression()).fit(table, y, groups=np.arange(120) // 3)
assert np.std(estimate(table) - y) < 0.3 * y.std()
assert_array_equal(estimate(table[table.columns[::-1]]), estimate(table))
assert estimate.output_names is None
assert abs(estimate.derivative(table, "size").mean() - 2) < 0.6
assert estimate.derivative(table, "day").shape == (120,)
assert_array_equal(estimate.derivative(table, "age")[table["age"].isna()], 0)
assert len(estimate.kernel.bandwidth) > len(table.columns)  # One for each encoded column.

solver = grs.GRSSolver(grs.Regression(), estimate.kernel, start="natural")
assert np.std(solver.fit(table, y, lam=estimate.lam)(table) - estimate(table)) < 0.2 * y.std()
assert np.std(solver.fit(table, -y, lam=estimate.lam)(table) + y) < 0.3 * y.std()

labels = pd.Series(np.where(size > 0, "large", "small"))
classes = grs.GRSSolver(grs.Regression()).fit(table[["size"]], labels)
assert classes.output_names == ("large", "small")
assert np.mean(np.array(classes.output_names)[classes(table).argmax(axis=1)] == labels) > 0.9

with tempfile.TemporaryDirectory() as folder:
    grs.save((estimate, classes), Path(folder, "fits.grs"))
    loaded, loaded_classes = grs.load(Path(folder, "fits.grs"))
assert_array_equal(loaded(table), estimate(table))
assert loaded.kernel.bandwidth == estimate.kernel.bandwidth
assert loaded_classes.output_names == classes.output_names
