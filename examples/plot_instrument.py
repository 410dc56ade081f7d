"""
Plug-in: instrumental variables
===============================

A hidden cause moves both :math:`X` and :math:`Y`, but not the instrument :math:`W`, so
:math:`E[Y \\mid W] = E[f(X) \\mid W]`. A conditional density gives the quantiles of :math:`X` for
each :math:`W`, and the measurement averages :math:`f` over them.
"""

import matplotlib.pyplot as plt
import numpy as np

import grsframework as grs


class Instrumental(grs.Problem):
    def sampling(self, quantiles, y):
        return grs.S1(quantiles.ravel())

    def measurement(self, f, quantiles, y):
        return np.mean([f(column) for column in quantiles.T], axis=0)

    def operator(self, f, quantiles, y):
        return self.measurement(f, quantiles, y) * y


rng = np.random.default_rng(0)
w, hidden = rng.uniform(-3, 3, 800), rng.normal(size=800)
x = w + 0.7 * hidden + 0.2 * rng.normal(size=800)
y = np.sin(x) - hidden + 0.1 * rng.normal(size=800)

first_stage = grs.fit_conditional_density(w, x).given(w)
quantiles = np.column_stack([first_stage.ppf(level) for level in (np.arange(12) + 0.5) / 12])
grid = np.linspace(-3, 3, 100)
causal = grs.GRSSolver(Instrumental(), rank=60).fit(quantiles, y)(grid)
naive = grs.GRSSolver(grs.Regression()).fit(x, y)(grid)
assert np.mean((causal - np.sin(grid)) ** 2) < np.mean((naive - np.sin(grid)) ** 2) / 2

_, axes = plt.subplots(layout="constrained", subplot_kw={"xlabel": "x", "ylabel": "y"})
axes.scatter(x, y, s=4, color="0.8")
axes.plot(grid, causal, label="with the instrument")
axes.plot(grid, naive, label="regression")
axes.plot(grid, np.sin(grid), "k--", label="truth")
axes.legend()
plt.show()
