"""Every kernel that a search tried has a bandwidth for each column."""

import numpy as np

import grsframework as grs

rng = np.random.default_rng(4)
x = rng.normal(size=(100, 2))

for problem, samples in [
    (grs.Regression(), (x, np.sin(x[:, 0]))),
    (grs.DensityRatio(), (rng.normal(0.5, size=(90, 2)), x)),
    (grs.Score(), (x,)),
    (grs.Density(), (x,)),
]:
    trials = grs.GRSSolver(problem).fit(*samples).selection.trials
    table = np.array([trial.kernel.bandwidth for trial in trials])
    assert table.shape == (len(trials), 2)
    assert table.min() > 0
