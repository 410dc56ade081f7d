"""The scikit-learn estimators, alone, in a pipeline and in a search."""

import tempfile
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import grsframework as grs
from grsframework import estimators

rng = np.random.default_rng(0)
X = rng.normal(size=(80, 2))
y = X[:, 0] + 0.2 * rng.normal(size=80)

regressor = estimators.GRSRegressor().fit(X, y)
density = estimators.GRSDensity().fit(X)
ratio = estimators.GRSDensityRatio().fit(X, (y + rng.normal(size=80) > 0).astype(int))
score = estimators.GRSScore().fit(X)
conditional = estimators.GRSConditionalDensity().fit(X, y)

for fitted in (regressor, density, ratio, score):
    assert isinstance(fitted.estimate_, grs.Estimate)
    assert len(fitted.estimate_.kernel.bandwidth) == fitted.n_features_in_ == 2
    assert clone(fitted).get_params() == fitted.get_params()
assert regressor.score(X, y) > 0.8
assert_allclose(density.score_samples(X), np.log(density.predict(X)))
assert ratio.predict(X).shape == (80,)
assert score.predict(X).shape == (80, 2)
assert isinstance(conditional.model_, grs.ConditionalModel)
assert isinstance(conditional.predict_distribution(X), grs.Distributions)
assert conditional.predict_quantiles(X).shape == (80, 3)
assert np.isfinite(conditional.score(X, y))

every = [regressor, density, ratio, score, conditional]
with tempfile.TemporaryDirectory() as folder:
    grs.save(every, Path(folder, "estimators.grs"))
    for fitted, loaded in zip(every, grs.load(Path(folder, "estimators.grs")), strict=True):
        assert type(loaded) is type(fitted)
        assert_array_equal(loaded.predict(X[:5]), fitted.predict(X[:5]))

pipeline = make_pipeline(StandardScaler(), estimators.GRSRegressor(grs.Gaussian(2.0)))
search = GridSearchCV(pipeline, {"grsregressor__lam": [100.0, 0.001]}, cv=3).fit(X, y)
assert search.best_params_ == {"grsregressor__lam": 0.001}
