r"""
Plug-in: Shaw's equation
========================

Light of intensity :math:`f_*(t)` arrives at a slit from the angle :math:`t`, and is read with noise
at the angle :math:`s` behind it. The reading is :math:`Y = A f_*(s) + \text{noise}`, where

.. math:: A f(s) = \int_{-\pi/2}^{\pi/2} (\cos s + \cos t)^2
          \operatorname{sinc}^2(\sin s + \sin t)\, f(t)\, dt.

So :math:`E[A f \cdot A f_*] = E[Y \cdot A f]` for every :math:`f`. The ``measurement`` is
:math:`A f`, by the midpoint rule, and the ``operator`` is :math:`Y \cdot A f`. The equation is
severely ill-posed: the slit hides fine detail, which the band allows for.
"""

import matplotlib.pyplot as plt
import numpy as np

import grsframework as grs
from grsframework import plots

NODES = np.pi * ((np.arange(100) + 0.5) / 100 - 0.5)


def slit(s):
    s = np.reshape(s, (-1, 1))
    return ((np.cos(s) + np.cos(NODES)) * np.sinc(np.sin(s) + np.sin(NODES))) ** 2 * np.pi / 100


class Shaw(grs.Problem):
    def sampling(self, s, y):
        return grs.S1(NODES)

    def measurement(self, f, s, y):
        return f(NODES) @ slit(s).T

    def operator(self, f, s, y):
        return self.measurement(f, s, y) * y


truth = 2 * np.exp(-6 * (NODES - 0.8) ** 2) + np.exp(-2 * (NODES + 0.5) ** 2)
s = np.linspace(-1.5, 1.5, 150)
y = slit(s) @ truth + 0.002 * np.random.default_rng(0).normal(size=150)
band = grs.inference.band(grs.GRSSolver(Shaw()), s, y, at=NODES)

# The peer is matrix Tikhonov, with the penalty that a knowledge of the truth would choose.
normal, right = slit(s).T @ slit(s), slit(s).T @ y
path = [np.linalg.solve(normal + lam * np.eye(100), right) for lam in np.logspace(-10, 0, 41)]
best = np.linalg.norm(path - truth, axis=1).min() / np.linalg.norm(truth)
error = np.linalg.norm(band.estimate - truth) / np.linalg.norm(truth)
print(f"Relative error {error:.3f}; matrix Tikhonov at its best penalty has {best:.3f}")
print(f"The band holds the truth at {np.mean((band.low < truth) & (truth < band.high)):.0%} of t")

axes = plots.confidence_band(band, xlabel="angle", ylabel="intensity")
axes.plot(NODES, truth, "k--", label="truth")
axes.legend()
plt.show()
