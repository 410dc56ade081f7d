"""A centre and a scale for each row, on a warped axis."""

from typing import NamedTuple, final

import attrs
import numpy as np
from scipy import optimize

from grsframework._base.arrays import Floats
from grsframework._base.threads import serial_scipy
from grsframework._base.warp import Warp
from grsframework._conditional.stages import bagging
from grsframework._conditional.stages.bagging import Bag, Inputs
from grsframework._conditional.stages.locations import Location
from grsframework._conditional.stages.neighbours import Neighbourhood, Neighbours
from grsframework._conditional.stages.smoother import Committee
from grsframework._conditional.stages.training import Training

# Scales are judged by a Student likelihood with a share of strays, lest outliers decide them.
_DEGREES, _STRAY = 5, 0.01
# The held-out nats that a varying scale must gain, and the bounds on its two coefficients.
_PRICE, _LARGEST_GAINS = 1.5, np.array([1.8, 1.0])
# The warped response has unit variance, so no conditional scale needs to be larger than this.
_WIDEST = 5.0


class Forecast(NamedTuple):
    """What an expert says of each row."""

    warp: Warp
    centres: Floats
    scales: Floats
    trend: Floats  # The bag's term of the log scale.
    near: Neighbourhood


@final
@attrs.frozen(eq=False)
class Expert:
    """A regression for the centre, and ``log scale = gains · [1, bag(inputs), scatter]``.

    The scatter is kept from the bag. A row with little of it, among rows with much, must itself
    be the outlier that they see, and a kernel would learn that from held-out rows too.
    """

    name: str
    warp: Warp
    committee: Committee
    neighbours: Neighbours
    inputs: Inputs
    bag: Bag
    gains: Floats
    loneliest: float  # The largest deviation among the training rows.

    @classmethod
    def fit(
        cls, data: Training, location: Location, rng: np.random.Generator
    ) -> tuple["Expert", Forecast]:
        """Add a scale to a regression; return also the held-out forecast of the checked rows."""
        name, warp, committee, held_out = location
        centres, rows = held_out[:, 0], data.checked
        neighbours = Neighbours(committee.prior, data.x, warp(data.y))
        near = neighbours.held_out(data, centres)
        inputs, z = Inputs.learn(data.x[rows], np.column_stack([centres, near.deviation, near.gap]))
        errors, weights = np.abs(warp(data.dequantised[rows]) - centres), data.weights[rows]
        # The added term tames the logarithm's long lower tail. It also flattens the fit, which a
        # gain above 1 undoes.
        target = np.log(errors + 0.3 * np.median(errors))[:, None]
        bags = bagging.regressions(data, z, target, (0.3, 1, 3, 10), 10.0, rng)
        options = []
        for (bag, values), most in [(bags[0], 0.0), *((option, 1.0) for option in bags)]:
            terms = np.column_stack([np.ones(len(z)), values, near.scatter])
            cost, gains = _calibrate(errors, terms, weights, most * _LARGEST_GAINS)
            options.append((cost + most * _PRICE, bag, gains, terms))
        _, bag, gains, terms = min(options, key=lambda option: option[0])
        expert = cls(name, warp, committee, neighbours, inputs, bag, gains, near.deviation.max())
        return expert, Forecast(warp, centres, np.exp(terms @ gains), gains[1] * terms[:, 1], near)

    def __call__(self, x: Floats) -> Forecast:
        """Forecast new rows."""
        centres = self.committee(x)[:, 0]
        near = self.neighbours(x, centres)
        values = self.bag(self.inputs(x, np.column_stack([centres, near.deviation, near.gap])))
        scales = np.exp(np.column_stack([np.ones(len(x)), values, near.scatter]) @ self.gains)
        # Past the loneliest training row, the scale grows as the kernel's own deviation does.
        growth = np.exp(np.maximum(near.deviation - self.loneliest, 0))
        scales = np.minimum(scales * growth, np.maximum(scales, _WIDEST))
        return Forecast(self.warp, centres, scales, self.gains[1] * values[:, 0], near)


def _calibrate(
    errors: Floats, terms: Floats, weights: Floats, largest: Floats
) -> tuple[float, Floats]:
    """Return the least cost of ``errors`` at the scales ``exp(terms @ gains)``, and the gains."""

    def student(scales: Floats) -> tuple[Floats, Floats]:
        """Return the log-density up to a constant, and its derivative in the log scale."""
        squares = (errors / scales) ** 2 / _DEGREES
        logs = -np.log(scales) - (_DEGREES + 1) / 2 * np.log1p(squares)
        return logs, (_DEGREES + 1) * squares / (1 + squares) - 1

    means = np.append(0.0, terms[:, 1:].mean(axis=0))
    centred, stray = terms - means, student(np.sqrt(np.mean(errors**2)))[0] + np.log(_STRAY)

    def objective(gains: Floats) -> tuple[float, Floats]:
        logs, slopes = student(np.exp(centred @ gains))
        either, share = np.logaddexp(logs, stray), weights / len(errors)
        return -float(share @ either), -(share * np.exp(logs - either) * slopes) @ centred

    typical = np.log(np.median(errors))
    bounds = optimize.Bounds([typical - 5, 0, 0], [typical + 5, *largest])
    with serial_scipy():
        found = optimize.minimize(objective, [typical, *largest / 4], jac=True, bounds=bounds)
    return float(found.fun) * len(errors), found.x - np.array([means @ found.x, 0, 0])
