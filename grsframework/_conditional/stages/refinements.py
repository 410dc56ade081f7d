"""Two optional last stages: mixture weights that vary with ``x``, and a correction of shape."""

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._conditional.laws.bags import Bag, Gate, as_shape
from grsframework._conditional.stages import bagging
from grsframework._tuning.plan import Sample

_WORTHWHILE = 5.0  # The held-out nats, over all rows, that either stage must gain.
_FEWEST_ROWS = 40  # Fewer rows cannot gain that much except by luck.
_GATED_WEIGHT = 0.02  # Lighter members keep a constant weight.
# The regression is one step of expectation-maximisation, and a gain stands in for more.
_GAINS = (1.0, 2.0, 4.0)
_GATE_PENALTIES, _SHAPE_PENALTIES = (0.3, 1, 3), (0.1, 0.3, 1, 3, 10)  # Multiples of the learned λ.


def fit_gate(
    data: Sample, z: Floats, densities: Floats, weights: Floats
) -> tuple[Gate | None, Floats]:
    """Return a gate if it is worthwhile, and the held-out weights of each checked row."""
    members, row_weights = np.flatnonzero(weights > _GATED_WEIGHT), data.weights[data.plan.checked]
    constant = densities @ weights
    target = (densities[:, members] / constant[:, None] - 1) * np.sqrt(weights[members])
    best: tuple[Gate | None, Floats] = None, np.tile(weights, (len(z), 1))
    if len(z) < _FEWEST_ROWS or len(members) < 2:
        return best
    most = _WORTHWHILE
    for bag, values in bagging.regressions(data, z, target, _GATE_PENALTIES, 1.0):
        for gate in (Gate(bag, members, gain) for gain in _GAINS):
            each = gate.adjusted(values, weights)
            gained = float(row_weights @ np.log(np.sum(each * densities, axis=1) / constant))
            if gained > most:
                best, most = (gate, each), gained
    return best


def fit_shape(data: Sample, z: Floats, levels: Floats) -> Bag | None:
    """Estimate the conditional density of the mixture's own levels ``G(y | x)``, if worthwhile.

    It is uniform wherever the mixture is right, which is where the estimate starts.
    """
    best, most = None, _WORTHWHILE
    for bag, values in (
        bagging.densities(data, z, levels, _SHAPE_PENALTIES) if len(z) >= _FEWEST_ROWS else ()
    ):
        gained = float(data.weights[data.plan.checked] @ np.log(as_shape(values).pdf(levels)))
        if gained > most:
            best, most = bag, gained
    return best
