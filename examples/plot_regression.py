"""
Regression: fuel economy under three filters
============================================

Miles per gallon against horsepower, for the cars of 1970 to 1982 in vega-datasets. Once
:math:`\\lambda` is tuned, the three means are close. The derivative shows what sets them apart: the
sharper a filter's cut-off, the more it rings.
"""

import matplotlib.pyplot as plt
import numpy as np
from vega_datasets import local_data

import grsframework as grs

cars = local_data.cars()[["Horsepower", "Miles_per_Gallon"]].dropna()
power, economy = cars.to_numpy().T

automatic = grs.GRSSolver(grs.Regression(), grs.Gaussian()).fit(power, economy)
print(automatic.summary())

# %%
# Keep that kernel, and tune each filter on the same five folds. With a Gaussian kernel, an
# estimate has exact derivatives.

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
left.scatter(power, economy, s=8, color="0.7")
grid = np.linspace(power.min(), power.max(), 200)

for regulariser in grs.Tikhonov(), grs.SpectralCutoff(), grs.NuMethod(nu=1):
    solver = grs.GRSSolver(grs.Regression(), automatic.kernel, regulariser, start="natural")
    estimate = solver.select(power, economy, validation=5)
    name = f"{type(regulariser).__name__}, λ = {estimate.lam:.1g}"
    left.plot(grid, estimate(grid), label=name)
    right.plot(grid, estimate.derivative(grid, 0))

left.set(xlabel="horsepower", ylabel="miles per gallon", title="Conditional mean")
right.set(xlabel="horsepower", ylabel="miles per gallon, per horsepower", title="Its derivative")
right.axhline(0, color="0.7", linewidth=0.8)
left.legend()
plt.show()
