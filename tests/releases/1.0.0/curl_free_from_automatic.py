"""An automatic kernel can be made curl-free, and the score that it fits has a potential."""

import numpy as np
from numpy.testing import assert_allclose

import grsframework as grs

x = np.random.default_rng(3).normal(size=(80, 2))

for problem, samples in [(grs.Score(), (x,)), (grs.Regression(), (x, np.cos(x).sum(axis=1)))]:
    kernel = grs.CurlFree(grs.GRSSolver(problem).fit(*samples).kernel)
    score = grs.GRSSolver(grs.Score(), kernel, start="zero").fit(x, lam=0.05)
    assert kernel.bound > 0
    assert score(x).shape == (80, 2)
    step = np.array([1e-3, 0])
    slope = (score.potential(x + step) - score.potential(x - step)) / 2e-3
    assert_allclose(slope, score(x)[:, 0], atol=0.02 * np.abs(slope).max())
