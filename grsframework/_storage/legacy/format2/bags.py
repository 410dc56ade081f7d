"""Smooth corrections that vary with the row: of scales, of a mixture's weights and of its shape."""

from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.pieces import Polyline
from grsframework._kernels import Separable
from grsframework._solver.estimate import Estimate

LEVELS = np.linspace(0, 1, 41)
"""The points of ``[0, 1]`` at which a conditional density is read."""

# Least squares can go negative; no weight or density is cut below this fraction of itself.
_LEAST_WEIGHT, _LEAST_DENSITY = 0.1, 0.2


@final
@attrs.frozen(eq=False)
class Inputs:
    """Joins covariates to summaries of a regression, held to the range that training saw."""

    low: Floats
    high: Floats
    units: Floats

    def __call__(self, x: Floats, summaries: Floats) -> Floats:
        return np.clip(np.column_stack([x, summaries]), self.low, self.high) / self.units


@final
@attrs.frozen(eq=False)
class Bag:
    """The mean of estimates that each left out one fold."""

    estimates: tuple[Estimate, ...]

    def __call__(self, z: Floats) -> Floats:
        """Return one row for each of ``z``: the outputs, or the density at ``LEVELS``."""
        return np.asarray(np.mean([read(estimate, z) for estimate in self.estimates], axis=0))


def read(estimate: Estimate, z: Floats) -> Floats:
    """Evaluate one member of a bag."""
    if isinstance(estimate.kernel, Separable):
        return estimate.grid(z, LEVELS)
    return estimate(z).reshape(len(z), -1)


@final
@attrs.frozen(eq=False)
class Gate:
    """A regression of the share of each row that some ``members`` of the stack explain."""

    bag: Bag
    members: Indices
    gain: float

    def __call__(self, z: Floats, weights: Floats) -> Floats:
        """Turn the stack's weights into each row's own."""
        each, base = np.tile(weights, (len(z), 1)), weights[self.members]
        moved = base + self.gain * self.bag(z) * np.sqrt(base)
        each[:, self.members] = np.maximum(moved, _LEAST_WEIGHT * base)
        return np.asarray(each / each.sum(axis=1, keepdims=True))


def as_shape(values: Floats) -> Polyline:
    """Make a bag's raw values a positive density on ``[0, 1]``."""
    return Polyline.normalised(LEVELS, np.maximum(values, _LEAST_DENSITY))
