"""Corrections that vary with the row: of a mixture's weights, and of its shape."""

from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.fitted import Average, stripped
from grsframework._conditional.laws.pieces import Polyline
from grsframework._solver.estimate import Estimate


@final
@attrs.frozen(eq=False)
class Gate:
    """A regression of the share of each row that some ``members`` of the stack explain.

    Least squares can go negative, so no weight is cut below the share ``floor`` of itself.
    """

    regression: Average
    members: Indices
    gain: float
    floor: float = 0.1

    def __call__(self, z: Floats, weights: Floats) -> Floats:
        """Turn the stack's weights into each row's own."""
        return self.adjusted(self.regression(z), weights)

    def adjusted(self, values: Floats, weights: Floats) -> Floats:
        """Do the same from the regression's values."""
        each, base = np.tile(weights, (len(values), 1)), weights[self.members]
        moved = base + self.gain * values * np.sqrt(base)
        each[:, self.members] = np.maximum(moved, self.floor * base)
        return np.asarray(each / each.sum(axis=1, keepdims=True))


@final
@attrs.frozen(eq=False)
class Shape:
    """The conditional density of the mixture's level, read at ``levels``, at least ``floor``."""

    estimate: Estimate = attrs.field(converter=stripped)
    levels: Floats
    floor: float = 0.2

    def __call__(self, z: Floats, trust: Floats) -> Polyline:
        """Return each row's density on ``[0, 1]``; with no ``trust`` it is uniform."""
        values = self.estimate.grid(z, self.levels) if len(z) else np.ones((0, len(self.levels)))
        return Polyline.normalised(self.levels, np.maximum(1 + trust * (values - 1), self.floor))
