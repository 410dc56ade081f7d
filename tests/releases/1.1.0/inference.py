"""An interval for an average slope, and a band around a regression."""

import tempfile
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import grsframework as grs
from grsframework import inference


class AverageSlope(grs.Problem):
    def sampling(self, x):
        return grs.S1(x)

    def operator(self, f, x):
        return f.derivative(x, 0)


rng = np.random.default_rng(0)
x = rng.normal(size=(150, 2))
y = 2 * x[:, 0] + np.cos(x[:, 1]) + 0.3 * rng.normal(size=150)

effect = inference.debiased(AverageSlope(), x, y, confidence=0.9, folds=3)
low, high = effect.interval
assert isinstance(effect, inference.Effect)
assert isinstance(effect.value, float)
assert effect.confidence == 0.9
assert 0 < effect.standard_error < 0.3
assert abs(effect.value - 2) < 0.4
assert_allclose((low + high) / 2, effect.value)

at, solver = np.column_stack([np.linspace(-1, 1, 5), np.zeros(5)]), grs.GRSSolver(grs.Regression())
band = inference.band(solver, x, y, at=at)
wider = inference.band(solver, x, y, at=at, simultaneous=True)
assert isinstance(band, inference.Band)
assert (band.confidence, band.simultaneous, wider.simultaneous) == (0.95, False, True)
assert band.estimate.shape == band.low.shape == band.high.shape == (5,)
assert np.all((band.low < band.estimate) & (band.estimate < band.high))
assert np.all(wider.high - wider.low >= band.high - band.low)
assert np.abs(band.estimate - 2 * at[:, 0] - 1).max() < 0.6

with tempfile.TemporaryDirectory() as folder:
    grs.save([effect, band], Path(folder, "results.grs"))
    loaded_effect, loaded_band = grs.load(Path(folder, "results.grs"))
assert loaded_effect.interval == effect.interval
assert_array_equal(loaded_band.low, band.low)
