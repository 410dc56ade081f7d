"""Two optional last stages: mixture weights that vary with ``x``, and a correction of shape."""

from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.pieces import Polyline
from grsframework._conditional.stages import bagging
from grsframework._conditional.stages.bagging import LEVELS, WORTHWHILE, Bag
from grsframework._conditional.stages.training import Training

# Least squares can go negative; no weight or density is cut below this fraction of itself.
_LEAST_WEIGHT, _LEAST_DENSITY = 0.1, 0.2
# Lighter members keep a constant weight.
_GATED_WEIGHT = 0.02


@final
@attrs.frozen(eq=False)
class Gate:
    """A regression of the share of each row that some ``members`` of the stack explain."""

    bag: Bag
    members: Indices
    gain: float

    def __call__(self, z: Floats, weights: Floats) -> Floats:
        """Turn the stack's weights into each row's own."""
        return self.adjusted(self.bag(z), weights)

    def adjusted(self, values: Floats, weights: Floats) -> Floats:
        """Do the same from the regression's values."""
        each, base = np.tile(weights, (len(values), 1)), weights[self.members]
        each[:, self.members] = np.maximum(
            base + self.gain * values * np.sqrt(base), _LEAST_WEIGHT * base
        )
        return np.asarray(each / each.sum(axis=1, keepdims=True))


def fit_gate(
    data: Training, z: Floats, densities: Floats, weights: Floats, rng: np.random.Generator
) -> tuple[Gate | None, Floats]:
    """Return a gate if it is worthwhile, and the held-out weights of each checked row."""
    members, row_weights = np.flatnonzero(weights > _GATED_WEIGHT), data.weights[data.checked]
    constant = densities @ weights
    target = (densities[:, members] / constant[:, None] - 1) * np.sqrt(weights[members])
    best: tuple[Gate | None, Floats] = None, np.tile(weights, (len(z), 1))
    most = WORTHWHILE
    for bag, values in bagging.regressions(data, z, target, (0.3, 1, 3), 1.0, rng):
        # The regression is one step of expectation-maximisation, and a gain stands in for more.
        for gate in (Gate(bag, members, gain) for gain in (1.0, 2.0, 4.0)):
            each = gate.adjusted(values, weights)
            gained = float(row_weights @ np.log(np.sum(each * densities, axis=1) / constant))
            if gained > most:
                best, most = (gate, each), gained
    return best


def fit_shape(data: Training, z: Floats, levels: Floats, rng: np.random.Generator) -> Bag | None:
    """Estimate the conditional density of the mixture's own levels ``G(y | x)``, if worthwhile.

    It is uniform wherever the mixture is right, which is where the estimate starts.
    """
    best, most = None, WORTHWHILE
    for bag, values in bagging.densities(data, z, levels, (0.1, 0.3, 1, 3, 10), rng):
        gained = float(data.weights[data.checked] @ np.log(as_shape(values).pdf(levels)))
        if gained > most:
            best, most = bag, gained
    return best


def as_shape(values: Floats) -> Polyline:
    """Make a bag's raw values a positive density on ``[0, 1]``."""
    return Polyline.normalised(LEVELS, np.maximum(values, _LEAST_DENSITY))
