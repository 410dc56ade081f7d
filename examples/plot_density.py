"""
Density: where the airports are
===============================

The positions of the airports in the contiguous United States, from vega-datasets. The kernel
estimates what a fitted mixture of normals misses, and the summary says how much that is.
``predict`` makes the result positive with mass one.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats
from vega_datasets import local_data

import grsframework as grs

airports = local_data.airports().query("24 < latitude < 50 and -125 < longitude < -66")
positions = np.random.default_rng(0).permutation(airports[["longitude", "latitude"]].to_numpy())
train, test = positions[:1500], positions[1500:]

estimate = grs.GRSSolver(grs.Density()).fit(train)
print(estimate.summary())

# %%
# Compare it with SciPy's kernel density estimate, at its default bandwidth, on the other airports.
# The loss is the integrated squared error less a constant, so lower is better.

low, high = train.min(axis=0) - 3, train.max(axis=0) + 3
longitude, latitude = np.meshgrid(*np.linspace(low, high, 120).T)
grid = np.column_stack([longitude.ravel(), latitude.ravel()])
area = np.prod(high - low)

kde = stats.gaussian_kde(train.T)
for name, density in {"GRS": estimate.predict, "gaussian_kde": lambda z: kde(z.T)}.items():
    print(f"{name:>12}: {area * np.mean(density(grid) ** 2) - 2 * np.mean(density(test)):.3e}")

# %%

figure, axes = plt.subplots(figsize=(8, 4), layout="constrained")
heights = estimate.predict(grid).reshape(longitude.shape)
filled = axes.contourf(longitude, latitude, heights, levels=10, cmap="Blues")
axes.scatter(*test.T, s=2, color="black", linewidths=0, label="held-out airports")
axes.set(xlabel="longitude (°)", ylabel="latitude (°)")
axes.legend(loc="lower left", markerscale=3)
figure.colorbar(filled, label="density, per square degree")
plt.show()
