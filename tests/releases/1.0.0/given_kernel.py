"""With the kernel and λ given, the solver computes the stated formula."""

import numpy as np
from numpy.testing import assert_allclose

import grsframework as grs

rng = np.random.default_rng(0)
x, new = rng.normal(size=(50, 2)), rng.normal(size=(7, 2))
y = np.sin(x[:, 0]) + 0.1 * rng.normal(size=50)
kernel = 2 * grs.Gaussian([1.0, 2.0]) + grs.Matern(1.5, nu=2.5)
solver = grs.GRSSolver(grs.Regression(), kernel)

estimate = solver.fit(x, y, lam=0.01)
gram = kernel(x, x)
coefficients = np.linalg.solve(gram + 50 * 0.01 * np.eye(50), y)
assert isinstance(estimate, grs.Estimate)
assert (estimate.kernel, estimate.regulariser) == (kernel, grs.Tikhonov())
assert (estimate.lam, estimate.route, estimate.rank) == (0.01, "exact", None)
assert estimate.selection is None
assert estimate.steps is None
assert_allclose(estimate(new), kernel(new, x) @ coefficients, atol=1e-8)
assert_allclose(estimate.norm() ** 2, coefficients @ gram @ coefficients)
assert_allclose(estimate.inner(estimate), estimate.norm() ** 2)
assert_allclose(estimate.loss(x, y), np.mean(estimate(x) ** 2 - 2 * y * estimate(x)))
assert_allclose(estimate.discrepancy(x, y), 0.01 * estimate.norm(), rtol=1e-4)
step = np.array([1e-5, 0])
slope = (estimate(new + step) - estimate(new - step)) / 2e-5
assert_allclose(estimate.derivative(new, 0), slope, atol=1e-6)

path = solver.path(x, y, lams=[1.0, 0.01])
assert isinstance(path, tuple)
assert [each.lam for each in path] == [1.0, 0.01]
assert_allclose(path[1](new), estimate(new), atol=1e-8)

left_out = solver.leave_one_out(x, y, lam=0.01)
without_first = solver.fit(x[1:], y[1:], lam=0.01 * 50 / 49)
assert isinstance(left_out, grs.LeaveOneOut)
assert left_out.values.shape == left_out.leverage.shape == (50,)
assert isinstance(left_out.loss, float)
assert_allclose(left_out.values[0], without_first(x[:1])[0], atol=1e-8)
assert_allclose(left_out.estimate(new), estimate(new), atol=1e-8)

chunked = solver.fit_chunks([(x[:20], y[:20]), (x[20:], y[20:])], lam=0.01)
assert_allclose(chunked(new), estimate(new), atol=1e-6)

low_rank = grs.GRSSolver(grs.Regression(), kernel, rank=10).fit(x, y, lam=0.01)
assert (low_rank.route, low_rank.rank) == ("low_rank", 10)

candidates = [grs.Gaussian(0.01), grs.Gaussian(1.0)]
chosen = solver.select(x, y, kernels=candidates, lams=[1.0, 0.01], validation=5)
assert [trial.kernel for trial in chosen.selection.trials] == candidates
assert (chosen.selection.index, chosen.kernel, chosen.lam) == (1, candidates[1], 0.01)

for regulariser in (grs.Landweber(), grs.NuMethod(1), grs.SpectralCutoff(), grs.LineSearch()):
    other = grs.GRSSolver(grs.Regression(), kernel, regulariser).fit(x, y, lam=0.01)
    assert np.mean((other(x) - y) ** 2) < y.var() / 4

papers = grs.Separable(grs.Gaussian(1.0), grs.Gaussian(0.3))
conditional = grs.GRSSolver(grs.ConditionalDensity(), papers).fit(x, y, lam=0.01)
assert conditional.grid(new, [0.0, 0.5, 1.0]).shape == (7, 3)
assert_allclose(conditional.problem.reference.low, y.min())
