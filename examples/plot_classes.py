"""
Plug-in: class probabilities
============================

A text response arrives as indicator columns, whose regression is the probability of each class.
``project`` makes those non-negative with sum one. The dashed lines are the true probabilities.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import softmax

import grsframework as grs


class Classes(grs.Problem):
    def output_shape(self, x, y):
        return y.shape[1:]

    def sampling(self, x, y):
        return grs.S1(x)

    def operator(self, f, x, y):
        return (f(x) * y.T).sum(axis=-2)

    def project(self, f, points):
        positive = np.maximum(f(points), 1e-6)
        return positive / positive.sum(axis=1, keepdims=True)


def truth(x):
    return softmax(np.column_stack([-2 * x, 1 - x**2, 2 * x - 1]), axis=1)


rng = np.random.default_rng(0)
x = rng.uniform(-2, 2, 500)
tree = pd.Series([rng.choice(["ash", "elm", "oak"], p=p) for p in truth(x)], name="tree")

estimate = grs.GRSSolver(Classes(), grs.Gaussian()).fit(x, tree)
grid = np.linspace(-2, 2, 100)
error = np.abs(estimate.predict(grid) - truth(grid)).mean()
print(f"mean error of the probabilities: {error:.3f}")
assert error < 0.05

_, axes = plt.subplots(layout="constrained", subplot_kw={"xlabel": "x", "ylabel": "probability"})
axes.plot(grid, estimate.predict(grid), label=estimate.output_names)
axes.plot(grid, truth(grid), "k--", linewidth=0.8)
axes.legend()
plt.show()
