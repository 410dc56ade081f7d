"""Fit a conditional density to a frame, read its distributions, score them, and save it."""

import pickle
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

import grsframework as grs
from grsframework import scores

rng = np.random.default_rng(0)
table = pd.DataFrame({"size": rng.uniform(1, 3, 270), "town": rng.choice(["Ely", "Rye"], 270)})
price = pd.Series(rng.gamma(30, table["size"] / 3), name="price")
x, y = table[150:], price[150:].to_numpy()

model = grs.fit_conditional_density(table[:150], price[:150], support=(0, None))
assert isinstance(model, grs.ConditionalModel)
assert (model.response, model.columns, model.rows) == ("price", ("size", "town"), 150)
assert model.support == (0, np.inf)
assert isinstance(model.resolution, float)
assert model.importance.shape == (2,)
assert model.importance.argmax() == 0
assert "size" in model.summary()

dist = model.given(x)
assert isinstance(dist, grs.Distributions)
assert (len(dist), len(dist[:5])) == (120, 5)
for values in (dist.mean(), dist.median(), dist.std(), dist.pdf(y), dist.ppf(0.1)):
    assert isinstance(values, np.ndarray)
    assert values.shape == (120,)
few = dist[:5]
assert np.ndim(dist[0].mean()) == 0
assert few.mode().shape == (5,)
assert len(few.modes()) == len(few.highest_density(0.8)) == 5
assert few.rvs((3, 5), random_state=0).shape == (3, 5)
assert_array_equal(few.rvs(random_state=1), few.rvs(random_state=1))
assert_allclose(few.var(), few.std() ** 2)
assert_allclose(dist.cdf(dist.ppf(0.3)), 0.3, atol=1e-6)
assert_allclose(dist.sf(y), 1 - dist.cdf(y), atol=1e-9)
assert_allclose(dist.interval(0.8), [dist.ppf(0.1), dist.ppf(0.9)])
assert_array_equal(dist.pdf(-1.0), 0)
grid = np.linspace(0, 150, 3001)
assert_allclose(few.pdf(grid[:, None]).sum(axis=0) * 0.05, 1, atol=0.01)
assert_array_equal(model.given(x[["town", "size"]]).median(), dist.median())

assert_allclose(scores.nll(dist, y), -dist.logpdf(y).mean())
assert_allclose(scores.pit(dist, y), dist.cdf(y))
assert 0 < scores.crps(dist, y) < np.abs(y - np.median(y)).mean()
assert scores.cde_loss(dist, y) < 0
assert 0.7 < scores.coverage(dist, y) <= 1

conformal = scores.Conformal.calibrate(model, x, y, confidence=0.8)
low, high = conformal.interval(x)
assert (conformal.model, conformal.confidence) == (model, 0.8)
assert 0.78 <= np.mean((low <= y) & (y <= high)) <= 0.85

with tempfile.TemporaryDirectory() as folder:
    grs.save([model, conformal], Path(folder, "price.grs"))
    loaded, loaded_conformal = grs.load(Path(folder, "price.grs"))
for copy in (loaded, pickle.loads(pickle.dumps(model))):
    assert_array_equal(copy.given(x).logpdf(y), dist.logpdf(y))
assert_array_equal(loaded_conformal.interval(x), (low, high))
