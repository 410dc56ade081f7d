"""Tune once, then use the kernel and λ again: on other rows, along a path, and leaving one out."""

import numpy as np

import grsframework as grs

rng = np.random.default_rng(1)
x, other = rng.uniform(-2, 2, size=(2, 100, 2))
y = np.sin(2 * x[:, 0]) + 0.1 * rng.normal(size=100)

tuned = grs.GRSSolver(grs.Regression()).fit(x, y)
solver = grs.GRSSolver(grs.Regression(), tuned.kernel, start="natural")
again = solver.fit(x, y, lam=tuned.lam)
assert np.std(again(x) - tuned(x)) < 0.2 * y.std()

# The new responses have the opposite sign, so nothing of the first fit may linger.
opposite = -np.sin(2 * other[:, 0])
assert np.std(solver.fit(other, opposite, lam=tuned.lam)(other) - opposite) < 0.3 * y.std()

path = solver.path(x, y)
lams = [estimate.lam for estimate in path]
assert len(lams) > 2
assert lams == sorted(lams, reverse=True)
assert path[0].norm() < path[-1].norm()

left_out = solver.leave_one_out(x, y, lam=tuned.lam)
assert left_out.values.shape == left_out.leverage.shape == (100,)
assert np.std(left_out.estimate(x) - y) < np.std(left_out.values - y) < 0.5 * y.std()

shifted, base = rng.normal(0.6, size=(2, 120, 2)) - [[[0.0]], [[0.6]]]
ratio = grs.GRSSolver(grs.DensityRatio()).fit(shifted, base)
solver = grs.GRSSolver(grs.DensityRatio(), ratio.kernel, start="natural")
assert np.corrcoef(solver.fit(shifted, base, lam=ratio.lam)(base), ratio(base))[0, 1] > 0.5
