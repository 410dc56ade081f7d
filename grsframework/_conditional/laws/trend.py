"""A regression that continues beyond the rows seen, with a scale that grows with the distance."""

from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._base.warp import Warp
from grsframework._conditional.laws.clock import Clock
from grsframework._conditional.laws.experts import Expert, Forecast
from grsframework._conditional.laws.pieces import Normals
from grsframework._conditional.laws.stack import Stack


def logarithms(x: Floats, columns: Indices, warps: tuple[Warp, ...]) -> Floats:
    """Return the rows with each of some columns warped."""
    x = x.copy()
    for column, warp in zip(columns, warps, strict=True):
        x[:, column] = warp(x[:, column])
    return x


def excess(values: Floats, low: float, high: float) -> Floats:
    """Return how far each value lies outside a range."""
    return np.abs(values - np.clip(values, low, high))


def growth(rates: Floats, horizons: Floats, beyond: Floats) -> Floats:
    """Return the factor by which errors grow with the distance in time, and in the response.

    The variance has a term for a random walk whose drift was estimated, one for an error in the
    slope, and one for a centre that lies ``beyond`` the responses seen.
    """
    walk, slope, level = rates
    variances = 1 + walk * horizons * (1 + horizons) + slope * horizons**2 + level * beyond**2
    return np.asarray(np.sqrt(variances))


@final
@attrs.frozen(eq=False)
class Trend:
    """An ``expert`` that reads the ``logged`` columns through ``warps``, and its errors' ``stack``.

    Among the rows seen it has the ``share`` of the probability that forward validation gave it. It
    takes the rest too past the ``validated`` horizon, or as its centre leaves the range ``seen``.
    It answers for each column outside ``low`` and ``high``, which are finite for those that drift.
    """

    expert: Expert
    stack: Stack
    logged: Indices
    warps: tuple[Warp, ...]
    clock: Clock | None
    rates: Floats
    share: float
    validated: float
    seen: tuple[float, float]
    low: Floats
    high: Floats

    def __call__(self, x: Floats) -> Forecast:
        """Forecast new rows."""
        forecast = self.expert(logarithms(x, self.logged, self.warps))
        factors = growth(self.rates, self._horizons(x), excess(forecast.centres, *self.seen))
        return forecast._replace(scales=forecast.scales * factors)

    def shares(self, x: Floats, forecast: Forecast) -> Floats:
        """Return the share of each row's probability that follows the trend."""
        later = np.maximum(self._horizons(x) / self.validated - 1, 0)
        beyond = excess(forecast.centres, *self.seen) / forecast.scales
        return np.asarray(1 - (1 - self.share) * np.exp(-(later**2) - beyond**2))

    def normals(self, forecast: Forecast, shares: Floats) -> Normals:
        """Return the components, which have a column of total weights."""
        weights = self.stack.weights[:-1]
        return self.stack.normals(0, forecast, shares * weights / weights.sum())

    def _horizons(self, x: Floats) -> Floats:
        return np.zeros(len(x)) if self.clock is None else self.clock.horizons(x, self.clock.last)

    def describe(self) -> str:
        """Say what was chosen."""
        warp = self.expert.warp
        axis = "in logarithms" if warp.pivot <= warp.low else "unwarped"
        return (
            f"Trend ({self.expert.name}), {axis}, with weight {self.share:.0%} among the rows seen "
            "and all of it far beyond them; and"
        )
