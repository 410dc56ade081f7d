"""Counts, a heap at zero, censored times and two responses at once."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

import grsframework as grs
from grsframework import scores

rng = np.random.default_rng(0)
x, noise = rng.uniform(-1, 1, size=(100, 2)), rng.normal(size=(2, 100))
ends = np.array([[-0.8, 0.0], [0.8, 0.0]])

counts = grs.fit_conditional_density(x, rng.poisson(np.exp(1 + x[:, 0])), atoms="auto")
dist = counts.given(ends)
whole = np.arange(300.0)[:, None]
assert counts.resolution == 1
assert_allclose(dist.pmf(whole).sum(axis=0), 1, atol=1e-3)
assert_allclose(dist.cdf(2), dist.pmf(whole[:3]).sum(axis=0), atol=1e-6)
assert_array_equal(dist.pmf(0.5), 0)
assert_array_equal(dist.rvs((20, 2), random_state=0) % 1, 0)
assert dist.mean()[0] < dist.mean()[1]

heaped = grs.fit_conditional_density(x, np.maximum(x[:, 0] + noise[0] / 2, 0), support=(0, None))
dist = heaped.given(ends)
assert dist.pmf(0)[0] > 0.5 > dist.pmf(0)[1]
assert_allclose(dist.logpdf(0), np.log(dist.pmf(0)))

times = np.exp(x[:, 0] + noise[0] / 3)
seen, upper = np.minimum(times, 1.8), np.where(times < 1.8, times, np.inf)
survival = grs.fit_conditional_density(x, seen, upper=upper, support=(0, None), n_jobs=2)
dist = survival.given(ends)
assert dist.sf(1.0)[0] < 0.5 < dist.sf(1.0)[1]
assert_allclose(dist.logsf(1.0), np.log(dist.sf(1.0)), atol=1e-6)
assert_allclose(dist.logcdf(1.0), np.log(dist.cdf(1.0)), atol=1e-6)
assert_allclose(dist.isf(0.2), dist.ppf(0.8), rtol=1e-6)
assert dist.entropy().shape == dist.moment(1).shape == (2,)
assert len(dist.stats("mv")) == 2
assert_allclose(dist.expect(lambda t: t < np.inf), 1, atol=1e-3)
fitted = survival.given(x)
assert np.isfinite(scores.nll(fitted, seen, upper=upper))
assert scores.pit(fitted, seen, upper=upper).shape == (100,)
assert scores.brier(fitted, seen, upper=upper, times=[0.5, 1.0]).shape == (2,)
assert 0 < scores.integrated_brier(fitted, seen, upper=upper) < 0.25

pair = pd.DataFrame({"u": 2 * x[:, 0] + noise[0] / 2, "v": noise[0] + noise[1] / 3})
joint = grs.fit_conditional_density(x, pair)
dist = joint.given(ends)
draws = dist.rvs((200, 2), random_state=0)
assert isinstance(dist, grs.JointDistributions)
assert (joint.response, dist.names, dist.responses, len(dist)) == ("u, v", ("u", "v"), 2, 2)
assert (draws.shape, dist.mean().shape, dist.logpdf(pair[:2]).shape) == ((200, 2, 2), (2, 2), (2,))
assert np.corrcoef(draws[:, 0].T)[0, 1] > 0.4
assert isinstance(dist.marginal("v"), grs.Distributions)
assert scores.energy_score(dist, pair[:2], draws=20) > 0

models = [counts, heaped, survival, joint]
with tempfile.TemporaryDirectory() as folder:
    grs.save(models, Path(folder, "models.grs"))
    for model, loaded in zip(models, grs.load(Path(folder, "models.grs")), strict=True):
        assert_array_equal(loaded.given(ends).logpdf([1, 1]), model.given(ends).logpdf([1, 1]))
