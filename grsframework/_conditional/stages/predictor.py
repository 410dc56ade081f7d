"""The stages joined up, on standardised data."""

from collections.abc import Sequence
from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.blocks import progress
from grsframework._conditional.laws.mixture import Mixture
from grsframework._conditional.stages import locations
from grsframework._conditional.stages.bagging import Bag, Inputs
from grsframework._conditional.stages.bins import Bins
from grsframework._conditional.stages.experts import Expert, Forecast
from grsframework._conditional.stages.refinements import Gate, as_shape, fit_gate, fit_shape
from grsframework._conditional.stages.stack import Stack
from grsframework._conditional.stages.training import CROSS_FIT_ROWS, Training


@final
@attrs.frozen(eq=False)
class Predictor:
    """Maps standardised rows to their densities.

    In the metric of the first expert, which is the most flexible, ``reach`` is how far training
    rows get from one another and ``radius`` is their spread.
    """

    experts: tuple[Expert, ...]
    bins: Bins
    stack: Stack
    inputs: Inputs
    gate: Gate | None
    shape: Bag | None
    reach: float
    radius: float

    @classmethod
    def fit(cls, data: Training, rng: np.random.Generator) -> "Predictor":
        """Fit each stage to the held-out predictions of those before it."""
        recipes = [locations.two_scale, locations.robust]
        recipes += [locations.linear] * (len(data.y) <= CROSS_FIT_ROWS)
        fits = [Expert.fit(data, recipe(data, rng), rng) for recipe in progress(recipes, "experts")]
        experts, forecasts = zip(*fits, strict=True)
        bins, probabilities = Bins.fit(data, rng)
        x, y = data.x[data.checked], data.dequantised[data.checked]
        binned = bins.likelihoods(probabilities, y, len(data.y))
        stack, densities = Stack.fit(data, forecasts, binned)
        inputs, z = Inputs.learn(x, _summaries(forecasts, stack))
        gate, weights = fit_gate(data, z, densities, stack.weights, rng)
        levels = stack.mixture(forecasts, bins, probabilities, weights).cdf(y[None])[0]
        shape = fit_shape(data, z, levels, rng)
        reach = float(np.exp(np.quantile(forecasts[0].near.gap, 0.99)))
        radius = float(np.linalg.norm(experts[0].committee.prior.metric))
        return cls(experts, bins, stack, inputs, gate, shape, reach, radius)

    def __call__(self, x: Floats) -> Mixture:
        """Return the densities of new rows."""
        forecasts = [expert(x) for expert in self.experts]
        z = self.inputs(x, _summaries(forecasts, self.stack))
        weights = self.stack.weights if self.gate is None else self.gate(z, self.stack.weights)
        # Nothing was validated far from the data, so there the fallback takes over.
        beyond = np.maximum(np.exp(forecasts[0].near.gap[:, None]) - self.reach, 0) / self.radius
        trust = 1 / (1 + (beyond / 2) ** 6)
        weights = weights * trust
        weights[:, -1:] += 1 - trust
        mixture = self.stack.mixture(forecasts, self.bins, self.bins.committee(x), weights)
        if self.shape is None:
            return mixture
        return attrs.evolve(mixture, shape=as_shape(1 + trust * (self.shape(z) - 1)))


def _summaries(forecasts: Sequence[Forecast], stack: Stack) -> Floats:
    """Return what the weightiest expert tells the last stages."""
    forecast = forecasts[int(stack.shares()[: len(forecasts)].argmax())]
    return np.column_stack([forecast.centres, forecast.trend, forecast.near.deviation])
