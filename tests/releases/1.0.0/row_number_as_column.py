"""A series is smoothed against its row number, which is the only column."""

import numpy as np
import pandas as pd

import grsframework as grs

table = pd.DataFrame({"level": np.cos(np.arange(100) / 8)}).reset_index()
estimate = grs.GRSSolver(grs.Regression()).fit(table[["index"]], table["level"])
assert np.abs(estimate(table[["index"]]) - table["level"]).max() < 0.1
