"""The reported bandwidth and λ, written down and used in a Gaussian, give a like fit."""

import numpy as np

import grsframework as grs

rng = np.random.default_rng(2)
shifted, base = rng.normal(0.6, size=(150, 2)), rng.normal(size=(140, 2))
y = np.sin(base[:, 0]) + 0.1 * rng.normal(size=140)

for problem, samples in [(grs.Regression(), (base, y)), (grs.DensityRatio(), (shifted, base))]:
    tuned = grs.GRSSolver(problem).fit(*samples)
    kernel = grs.Gaussian(list(tuned.kernel.bandwidth))
    again = grs.GRSSolver(problem, kernel, start="natural").fit(*samples, lam=tuned.lam)
    assert again(base).std() > 0.3 * tuned(base).std(), f"the refit of {problem} is flat"
    assert np.corrcoef(again(base), tuned(base))[0, 1] > 0.5
