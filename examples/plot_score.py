"""
Score: the slope of a log-density
=================================

Two measurements of the 178 wines in scikit-learn's data set, which come from three cultivars. The
score points towards higher density. With a curl-free kernel it is a gradient, so the same fit gives
the log-density up to a constant, and no integral is ever computed.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine

import grsframework as grs

wine = load_wine(as_frame=True)
x = wine.data[["alcohol", "flavanoids"]].to_numpy()

estimate = grs.GRSSolver(grs.Score(), grs.CurlFree(grs.Gaussian())).fit(x)
print(estimate.summary())

# %%
# The fit never sees the cultivars. They only colour the points.


def grid(side):
    axes = np.linspace(x.min(axis=0) - 0.2, x.max(axis=0) + 0.2, side).T
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)


fine, coarse = grid(80), grid(18)
log_density = estimate.potential(fine)

figure, axes = plt.subplots(figsize=(6.5, 5.5), layout="constrained")
filled = axes.tricontourf(
    *fine.T, log_density - log_density.max(), np.linspace(-6, 0, 13), cmap="Blues", extend="min"
)
axes.quiver(*coarse.T, *estimate(coarse).T, angles="xy", color="0.3", width=0.003)
axes.scatter(*x.T, c=wine.target, s=16, cmap="autumn", edgecolors="black", linewidths=0.4)
axes.set(xlabel="alcohol", ylabel="flavanoids", aspect="equal")
figure.colorbar(filled, label="log-density, relative to its peak")
plt.show()
