r"""
Plug-in: Poisson's equation
===========================

The temperature :math:`f_*` of a plate satisfies :math:`-\Delta f_* = q`. The source :math:`q` is
read roughly at points :math:`X` inside, and the temperature :math:`V` precisely at points :math:`B`
on the edge. For every :math:`f`,

.. math:: E[\Delta f(X)\, \Delta f_*(X)] = E[-\Delta f(X)\, Q], \qquad
          E[f(B)\, f_*(B)] = E[f(B)\, V].

Each method returns a tuple, with an array for each kind of reading. The solver finds the noise of
each kind, so their units do not matter.
"""

import matplotlib.pyplot as plt
import numpy as np

import grsframework as grs


class Poisson(grs.Problem):
    def sampling(self, inside, source, edge, values):
        return grs.S1(inside)

    def measurement(self, f, inside, source, edge, values):
        return -f.derivative(inside, (0, 0)) - f.derivative(inside, (1, 1)), f(edge)

    def operator(self, f, inside, source, edge, values):
        heating, on_edge = self.measurement(f, inside, source, edge, values)
        return heating * source, on_edge * values


def truth(points):
    return np.sin(np.pi * points).prod(axis=1) + points[:, 0] * points[:, 1]


rng = np.random.default_rng(0)
inside, edge = rng.random((100, 2)), rng.random((40, 2))
edge[np.arange(40), rng.integers(2, size=40)] = rng.integers(2, size=40)
source = 2 * np.pi**2 * np.sin(np.pi * inside).prod(axis=1) + rng.normal(size=100)
values = truth(edge) + 0.02 * rng.normal(size=40)

estimate = grs.GRSSolver(Poisson()).fit(inside, source, edge, values)
side = np.linspace(0, 1, 30)
grid = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
error = np.abs(estimate(grid) - truth(grid)).max()
print(f"The temperature reaches {truth(grid).max():.2f}, and the largest error is {error:.3f}")

figure, axes = plt.subplots(layout="constrained", subplot_kw={"aspect": "equal"})
figure.colorbar(axes.contourf(side, side, estimate(grid).reshape(30, 30)), label="temperature")
axes.plot(*inside.T, "w.", label="source read")
axes.plot(*edge.T, "rs", clip_on=False, label="temperature read")
figure.legend(facecolor="0.7", loc="outside lower center", ncols=2)
plt.show()
