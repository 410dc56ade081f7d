"""A function is recovered from averages of it, by a problem with a measurement."""

import numpy as np

import grsframework as grs

OFFSETS = (-0.3, 0.0, 0.3)


class Blurred(grs.Problem):
    def sampling(self, x, y):
        return grs.S1(x)

    def measurement(self, f, x, y):
        return sum(f(x + offset) for offset in OFFSETS) / len(OFFSETS)

    def operator(self, f, x, y):
        return self.measurement(f, x, y) * y.ravel()


rng = np.random.default_rng(0)
x, inside = rng.uniform(-2, 2, size=(100, 1)), np.linspace(-1.5, 1.5, 20)
y = np.mean([np.sin(2 * (x[:, 0] + offset)) for offset in OFFSETS], axis=0)
y += 0.05 * rng.normal(size=100)

estimate = grs.GRSSolver(Blurred()).fit(x, y)
assert np.abs(estimate(inside) - np.sin(2 * inside)).mean() < 0.15
assert len(estimate.kernel.bandwidth) == 1
assert estimate.selection.best.lams[estimate.selection.best.index] == estimate.lam

left_out = grs.GRSSolver(Blurred(), grs.Gaussian(1.0)).leave_one_out(x, y, lam=1e-4)
assert left_out.values.shape == (100,)
assert np.std(left_out.values - y) < 0.15
