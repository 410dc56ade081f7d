"""
Conditional density: what households spend on food
==================================================

Engel's survey of 235 Belgian households, from statsmodels. Both the level and the spread of
spending grow with income. The paper's estimator has one bandwidth in ``y`` for all incomes, while
:func:`~grsframework.fit_conditional_density` also learns how the spread changes.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import PowerNorm
from statsmodels.datasets import engel

import grsframework as grs

households = engel.load_pandas().data
income, food = households["income"].to_numpy(), households["foodexp"].to_numpy()

plain = grs.GRSSolver(grs.ConditionalDensity()).fit(income, food)
model = grs.fit_conditional_density(
    households[["income"]], households["foodexp"], support=(0, np.inf)
)
print(model.summary())

# %%
# The plain estimate is a function of rows ``[x, y]``. The model returns distributions, which
# broadcast as SciPy's do. The few richest households are off the plot.

incomes, spending = np.linspace(400, 2600, 100), np.linspace(200, 1800, 150)
rows = np.stack(np.meshgrid(incomes, spending), axis=-1).reshape(-1, 2)
densities = {
    "GRSSolver(ConditionalDensity())": plain.predict(rows).reshape(len(spending), -1),
    "fit_conditional_density": model.given(incomes).pdf(spending[:, None]),
}

figure, panels = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for axes, (title, density) in zip(panels, densities.items(), strict=True):
    mesh = axes.pcolormesh(incomes, spending, density, cmap="Blues", norm=PowerNorm(0.5, 0, 0.01))
    axes.scatter(income, food, s=5, color="black", linewidths=0)
    axes.set(title=title, xlabel="income (francs)", xlim=(400, 2600), ylim=(200, 1800))
panels[0].set_ylabel("spending on food (francs)")
figure.colorbar(mesh, label="density, per franc", extend="max")
plt.show()
