"""A user's own problem and kernel are checked, fitted, tuned and saved."""

import tempfile
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import grsframework as grs
from grsframework import checks


class Mean(grs.Problem):
    def sampling(self, x, y):
        return grs.S1(x)

    def operator(self, f, x, y):
        return f(x) * y.ravel()


class Cauchy(grs.Kernel):
    bound = 1.0

    def __init__(self, width):
        self.width = width

    def __call__(self, a, b):
        return 1 / (1 + ((a[:, None] - b) ** 2).sum(axis=2) / self.width**2)


rng = np.random.default_rng(0)
x = rng.uniform(-2, 2, size=(80, 1))
y = np.sin(2 * x[:, 0]) + 0.1 * rng.normal(size=80)
checks.check_kernel(Cauchy(1.0), x)
checks.check_problem(Mean(), x, y)

own = grs.GRSSolver(Mean(), Cauchy(1.0)).fit(x, y, lam=0.01)
built_in = grs.GRSSolver(grs.Regression(), Cauchy(1.0)).fit(x, y, lam=0.01)
assert_allclose(own(x), built_in(x), atol=1e-8)

tuned = [grs.GRSSolver(Mean(), Cauchy(1.0)).fit(x, y), grs.GRSSolver(Mean()).fit(x, y)]
assert tuned[0].kernel.width == 1.0
assert len(tuned[1].kernel.bandwidth) == 1
with tempfile.TemporaryDirectory() as folder:
    for estimate in tuned:
        assert np.std(estimate(x) - y) < 0.5 * y.std()
        grs.save(estimate, Path(folder, "own.grs"))
        loaded = grs.load(Path(folder, "own.grs"), plugins=[Mean, Cauchy])
        assert_array_equal(loaded(x), estimate(x))
        assert str(loaded.selection) == str(estimate.selection)
