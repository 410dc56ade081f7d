"""Monotone changes of variable that remove skew and heavy tails."""

from collections.abc import Sequence
from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats

# A bend this many standard deviations wide is a straight line to within 1e-6.
_STRAIGHT = 1e4


@final
@attrs.frozen
class Warp:
    """``(asinh((v − pivot)/bend) − mean)/sd`` on ``[low, high]``, continued as straight lines.

    It is a logarithm far from the pivot and linear near it. The straight ends keep the inverse
    from growing exponentially where there are no data. With ``stretch``, ``sinh`` takes the place
    of ``asinh``, and draws short tails out.
    """

    pivot: float
    bend: float
    low: float
    high: float
    mean: float
    sd: float
    stretch: bool = False

    @classmethod
    def standardising(
        cls, values: Floats, pivot: float, bend: float, stretch: bool = False
    ) -> "Warp":
        """Return the warp that gives ``values`` mean 0 and variance 1."""
        bent = (np.sinh if stretch else np.arcsinh)((values - pivot) / bend)
        low, high, mean, sd = map(float, (values.min(), values.max(), bent.mean(), bent.std()))
        return cls(float(pivot), float(bend), low, high, mean, sd, stretch)

    @classmethod
    def straight(cls, values: Floats) -> "Warp":
        """Return the warp that only standardises."""
        return cls.standardising(values, values.mean(), _STRAIGHT * np.ptp(values))

    def __call__(self, values: Floats) -> Floats:
        inside = np.clip(values, self.low, self.high)
        curve = np.sinh if self.stretch else np.arcsinh
        bent = (curve((inside - self.pivot) / self.bend) - self.mean) / self.sd
        return np.asarray(bent + (values - inside) * self.slope(inside))

    def slope(self, values: Floats) -> Floats:
        """Return the derivative."""
        away = np.clip(values, self.low, self.high) - self.pivot
        if self.stretch:
            return np.asarray(np.cosh(away / self.bend) / (self.sd * self.bend))
        return np.asarray(1 / (self.sd * np.sqrt(away**2 + self.bend**2)))

    def log_slope_change(self, values: Floats) -> Floats:
        """Return the derivative of the logarithm of the slope."""
        away, inside = values - self.pivot, (self.low <= values) & (values <= self.high)
        if self.stretch:
            return np.asarray(np.tanh(away / self.bend) / self.bend * inside)
        return np.asarray(-away / (away**2 + self.bend**2) * inside)

    def faded_change(self, values: Floats) -> Floats:
        """Return `log_slope_change`, but fading to zero past each end instead of jumping."""
        inside = np.clip(values, self.low, self.high)
        beyond = np.abs(values - inside) * self.slope(inside)
        return np.asarray(self.log_slope_change(inside) * np.exp(-beyond))

    def inverse(self, warped: Floats) -> Floats:
        """Undo the warp."""
        inside = np.clip(warped, *self(np.array([self.low, self.high])))
        curve = np.arcsinh if self.stretch else np.sinh
        values = self.pivot + self.bend * curve(inside * self.sd + self.mean)
        return np.asarray(values + (warped - inside) / self.slope(values))

    def describe(self) -> str:
        """Say in words what it does."""
        if self.bend > self.high - self.low and self.low < self.pivot < self.high:
            return "unwarped"
        side = "upper" if self.pivot < self.low else "lower" if self.pivot > self.high else "each"
        return f"{side} tail drawn in"


def candidates(values: Floats, strongest: float) -> list[Warp]:
    """List warps for non-constant ``values``: none, then for each skew, then for two long tails.

    ``strongest`` is the narrowest bend, relative to the distance from the median to an end.
    """
    low, lower, median, upper, high = np.quantile(values, [0, 0.1, 0.5, 0.9, 1])
    spread = (upper - lower) / 2.5 or values.std()
    factors = np.array([f for f in (0.01, 0.03, 0.1, 0.3, 1, 3) if f >= strongest])
    shapes = [(low - bend, bend) for bend in factors * (median - low or 0.1 * spread)]
    shapes += [(high + bend, bend) for bend in factors * (high - median or 0.1 * spread)]
    shapes += [(median, factor * spread) for factor in (0.1, 0.3, 1, 2)]
    return [Warp.straight(values), *(Warp.standardising(values, *shape) for shape in shapes)]


def most_normal(
    warps: Sequence[Warp], values: Floats, residuals: Floats, weights: Floats, margin: float
) -> Warp:
    """Return the warp whose column of ``residuals`` has the highest Gaussian likelihood.

    Any but the first must win by ``margin`` nats per row.
    """
    slopes = np.column_stack([warp.slope(values) for warp in warps])
    cost = np.log(np.average(residuals**2, axis=0, weights=weights)) / 2
    cost -= np.average(np.log(slopes), axis=0, weights=weights)
    cost[0] -= margin
    return warps[int(cost.argmin())]
