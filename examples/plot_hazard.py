"""
Plug-in: a hazard
=================

The hazard satisfies :math:`E[\\int_0^T f(t)\\, h(t)\\, dt] = E[\\text{died} \\cdot f(T)]`. Each row
is sampled along its time at risk. Those weights are normalised, so the operator is divided by their
mean.
"""

import attrs
import matplotlib.pyplot as plt
import numpy as np

import grsframework as grs
from grsframework import plots

NODES, WEIGHTS = np.polynomial.legendre.leggauss(6)


@attrs.frozen
class Hazard(grs.Problem):
    exposure: float = 1.0

    def resolve(self, time, died):
        return Hazard(float(time.mean()))

    def sampling(self, time, died):
        return grs.S1((time * (NODES + 1) / 2).ravel(), weights=(time * WEIGHTS).ravel())

    def operator(self, f, time, died):
        return f(time) * died / self.exposure


def truth(time):
    return 2 * time


def simulate(n, rng):
    death, dropout = rng.weibull(2, n), rng.uniform(0, 2, n)
    return np.minimum(death, dropout), death < dropout


grs.checks.check_problem(Hazard(), simulator=simulate, truth=truth)
grid = np.linspace(0.1, 1.3, 100)
samples = simulate(1000, np.random.default_rng(0))
band = grs.inference.band(grs.GRSSolver(Hazard(), rank=40), *samples, at=grid, simultaneous=True)
assert np.abs(band.estimate - truth(grid)).mean() < 0.2

axes = plots.confidence_band(band, xlabel="time", ylabel="hazard")
axes.plot(grid, truth(grid), "k--")
plt.show()
