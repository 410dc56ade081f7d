r"""
Plug-in: a surface from its gradients
=====================================

Only slopes are observed: :math:`G = \nabla f_*(X) + \text{noise}`. So for every :math:`f`,

.. math:: E[\nabla f(X) \cdot \nabla f_*(X)] = E[\nabla f(X) \cdot G].

The measurement has two components, which fix the surface up to a constant.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import grsframework as grs


class Surface(grs.Problem):
    def sampling(self, x, slopes):
        return grs.S1(x)

    def measurement(self, f, x, slopes):
        return np.stack([f.derivative(x, "east"), f.derivative(x, "north")], axis=-2)

    def operator(self, f, x, slopes):
        return (self.measurement(f, x, slopes) * slopes.T).sum(axis=-2)


rng = np.random.default_rng(0)
east, north = rng.uniform(-2, 2, size=(2, 200))
slopes = np.column_stack([np.cos(east) * np.cos(north), -np.sin(east) * np.sin(north)])
slopes += 0.1 * rng.normal(size=slopes.shape)
x = pd.DataFrame({"east": east, "north": north})

height = grs.GRSSolver(Surface()).fit(x, slopes)(x)
truth = np.sin(east) * np.cos(north)
print(f"The heights have deviation {truth.std():.2f}, and error {np.std(height - truth):.3f}")

figure, axes = plt.subplots(layout="constrained", subplot_kw={"xlabel": "east", "ylabel": "north"})
figure.colorbar(axes.tricontourf(east, north, height - height.mean()), label="height")
axes.quiver(east, north, *slopes.T)
plt.show()
