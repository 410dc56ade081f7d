"""What a fit with no kernel returns, for each problem."""

import numpy as np
from numpy.testing import assert_allclose

import grsframework as grs

rng = np.random.default_rng(0)
x, new = rng.normal(size=(120, 2)), rng.uniform(-1, 1, size=(30, 2))
y = np.sin(x[:, 0]) + 0.1 * rng.normal(size=120)
shifted = rng.normal(0.7, size=(100, 2))

regression = grs.GRSSolver(grs.Regression()).fit(x, y)
ratio = grs.GRSSolver(grs.DensityRatio()).fit(shifted, x)
density = grs.GRSSolver(grs.Density()).fit(x)
score = grs.GRSSolver(grs.Score()).fit(x)

for estimate, shape in [(regression, (30,)), (ratio, (30,)), (density, (30,)), (score, (30, 2))]:
    assert estimate(new).shape == estimate.predict(new).shape == shape
    assert estimate.derivative(new, 1).shape == shape
    assert isinstance(estimate.lam, float)
    assert isinstance(estimate.route, str)
    assert isinstance(estimate.norm(), float)
    assert repr(estimate).startswith("Estimate(")

    kernel = estimate.kernel
    gram = kernel(new, new)
    assert isinstance(kernel, grs.Kernel)
    assert isinstance(kernel.bandwidth, tuple)
    assert len(kernel.bandwidth) == 2
    assert min(kernel.bandwidth) > 0
    assert not kernel.needs_bandwidth
    assert kernel.with_bandwidth([1.0, 2.0]).bandwidth == (1.0, 2.0)
    assert kernel.derivative(new, x, (0,), ()).shape == (30, 120)
    assert gram.diagonal().max() <= kernel.bound * (1 + 1e-9)
    assert_allclose(
        (2 * kernel + grs.Gaussian(1.0))(new, new), 2 * gram + grs.Gaussian(1.0)(new, new)
    )

    selection = estimate.selection
    assert isinstance(selection, grs.Selection)
    assert selection.best is selection.trials[selection.index]
    assert selection.best.lams[selection.best.index] == estimate.lam
    assert len(str(selection).splitlines()) > len(selection.trials)
    for trial in selection.trials:
        assert isinstance(trial, grs.Trial)
        assert isinstance(trial.method, str)
        assert trial.lams.shape == trial.losses.shape == trial.standard_errors.shape

assert np.abs(regression(new) - np.sin(new[:, 0])).mean() < 0.15
assert np.abs(regression.derivative(new, 0) - np.cos(new[:, 0])).mean() < 0.4
assert regression.kernel.bandwidth[0] < regression.kernel.bandwidth[1]
assert_allclose(regression.problem.mean, y.mean())
assert ratio.predict(x).min() >= 0
assert ratio([[1.0, 1.0]]) > ratio([[-1.0, -1.0]])
assert density.predict(5 * new).min() >= 0
assert np.all(np.less(density.problem.reference.low, x.min(axis=0)))
assert np.all(np.greater(density.problem.reference.high, x.max(axis=0)))
assert np.corrcoef(score(new).ravel(), -new.ravel())[0, 1] > 0.7

# A family with no bandwidth gets one, and stays that family.
matern = grs.GRSSolver(grs.Regression(), grs.Matern(nu=2.5)).fit(x, y).kernel
assert isinstance(matern, grs.Matern)
assert (matern.nu, len(matern.bandwidth)) == (2.5, 2)
curl_free = grs.GRSSolver(grs.Score(), grs.CurlFree(grs.Gaussian())).fit(x[:60])
assert len(curl_free.kernel.kernel.bandwidth) == 2
assert curl_free.potential(new).shape == (30,)
