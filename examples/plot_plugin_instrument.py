r"""
Plug-in: instrumental variables
===============================

A hidden cause moves both :math:`X` and :math:`Y`, but not the instrument :math:`W`. With
:math:`A f = E[f(X) \mid W]`, the causal curve has :math:`A f_* = E[Y \mid W]`, and so

.. math:: E[A f \cdot A f_*] = E[Y \cdot A f] \quad \text{for every } f.

Interpolation writes :math:`f(X)` as a weighted sum of the values at some nodes. Regressing those
weights on :math:`W` then gives :math:`A`. ``cross_fit`` keeps a row's own :math:`X`, and so its
hidden cause, out of its weights.
"""

import matplotlib.pyplot as plt
import numpy as np

import grsframework as grs

NODES = np.linspace(-5, 5, 21)


class Instrumental(grs.Problem):
    def sampling(self, weights, y):
        return grs.S1(NODES)

    def measurement(self, f, weights, y):
        return f(NODES) @ weights.T

    def operator(self, f, weights, y):
        return self.measurement(f, weights, y) * y


rng = np.random.default_rng(0)
w, hidden = rng.uniform(-3, 3, 600), rng.normal(size=600)
x = w + 0.7 * hidden + 0.2 * rng.normal(size=600)
y = np.sin(x) - hidden + 0.1 * rng.normal(size=600)

interpolation = np.column_stack([np.interp(x, NODES, unit) for unit in np.eye(len(NODES))])
regression = grs.GRSSolver(grs.Regression(), grs.Gaussian())
weights = regression.cross_fit(w, interpolation).held_out
fits = {
    "with the instrument": grs.GRSSolver(Instrumental()).fit(weights, y),
    "regression": regression.fit(x, y),
}

grid = np.linspace(-3, 3, 100)
_, axes = plt.subplots(layout="constrained", subplot_kw={"xlabel": "x", "ylabel": "y"})
axes.scatter(x, y, s=4, color="0.8")
for name, fit in fits.items():
    print(f"{name}: root mean square error {np.sqrt(np.mean((fit(grid) - np.sin(grid)) ** 2)):.3f}")
    axes.plot(grid, fit(grid), label=name)
axes.plot(grid, np.sin(grid), "k--", label="truth")
axes.legend()
plt.show()
