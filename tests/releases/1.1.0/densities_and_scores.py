"""An automatic density has a fitted reference, and automatic kernels serve on new samples."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

import grsframework as grs

rng = np.random.default_rng(0)
x = rng.normal(size=150)
grid = np.linspace(-30, 30, 6001)

density = grs.GRSSolver(grs.Density()).fit(x)
reference = density.problem.reference
assert density.predict(grid).min() > 0
assert_allclose(density.predict(grid).sum() * 0.01, 1, atol=0.02)
assert reference.low < x.min() < x.max() < reference.high
assert reference.pdf(x).shape == (150,)
assert reference.ppf(0.25) < reference.ppf(0.75)

# With the kernel comes a new reference, so a sample that lies elsewhere is followed.
solver = grs.GRSSolver(grs.Density(), density.kernel, start="natural")
moved = solver.fit(x + 2, lam=density.lam)
assert abs(grid[moved.predict(grid).argmax()] - 2) < 1

stated = grs.GRSSolver(grs.Density(stats.norm(0, 3))).fit(x)
assert stated.problem.reference.std() == 3
assert stated.predict([0.0]) > 1.5 * stats.norm(0, 3).pdf(0)

points = rng.normal(size=(100, 2))
score = grs.GRSSolver(grs.Score()).fit(points)
narrow = grs.GRSSolver(grs.Score(), score.kernel, start="natural").fit(points / 2, lam=score.lam)
assert np.corrcoef(narrow(points / 2).ravel(), -points.ravel())[0, 1] > 0.7
for kernel in (score.kernel, grs.Gaussian(score.kernel.bandwidth)):
    curl_free = grs.GRSSolver(grs.Score(), grs.CurlFree(kernel)).fit(points, lam=0.1)
    assert curl_free.potential(points).shape == (100,)
