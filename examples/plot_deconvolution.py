"""
Plug-in: deconvolution
======================

Each reading is a noisy average of :math:`f` over a window. ``measurement`` is that average, and
the rest is least squares. A regression recovers only the blurred curve.
"""

import matplotlib.pyplot as plt
import numpy as np

import grsframework as grs
from grsframework import plots

NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)


class Deblur(grs.Problem):
    def sampling(self, x, y):
        return grs.S1(x)

    def measurement(self, f, x, y):
        return sum(w / 2 * f(x + 0.5 * node) for node, w in zip(NODES, WEIGHTS, strict=True))

    def operator(self, f, x, y):
        return self.measurement(f, x, y) * y


def truth(x):
    return np.sin(4 * x) + x / 2


def simulate(n, rng):
    x = rng.uniform(-2.5, 2.5, n)
    return x, np.sin(4 * x) * np.sin(2) / 2 + x / 2 + 0.1 * rng.normal(size=n)


grs.checks.check_problem(Deblur(), simulator=simulate, truth=truth)
x, y = simulate(400, np.random.default_rng(0))
grid = np.linspace(-2, 2, 200)
band = grs.inference.band(grs.GRSSolver(Deblur()), x, y, at=grid)
assert np.abs(band.estimate - truth(grid)).mean() < 0.08

axes = plots.confidence_band(band, xlabel="x")
axes.scatter(x, y, s=6, color="0.7", label="readings")
axes.plot(grid, truth(grid), "k--", label="truth")
axes.legend()
plt.show()
