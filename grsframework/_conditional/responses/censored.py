"""The fitted law of a response that has a location and a scale on a learned axis."""

from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.warp import Warp
from grsframework._conditional.laws.distributions import Distributions
from grsframework._conditional.laws.fitted import Average
from grsframework._conditional.laws.mixture import Mixture
from grsframework._conditional.laws.pieces import Normals
from grsframework._conditional.responses.likelihood import WIDEST_SCALE
from grsframework._conditional.responses.linear import Features
from grsframework._conditional.responses.scale import Spline

# A density that ignores x keeps far tails finite: its weights, and its widths in deviations.
_FALLBACK = np.array([[1e-5, 1e-6], [2.0, 10.0]])


@final
@attrs.frozen(eq=False)
class Censored:
    """Maps encoded rows to distributions of ``origin + unit * y``, as in :mod:`likelihood`.

    ``[μ, ν]`` is ``[1, features, kernels] @ coefficients``, and ``link`` has the weights, centres
    and widths of the normals that mix to ``E``. ``spread`` is the deviation of ``μ`` over the rows.
    """

    features: Features
    kernels: tuple[Average, ...]
    coefficients: Floats
    axis: Spline
    link: Floats
    spread: float
    origin: float
    unit: float
    support: tuple[float, float]

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Distributions:
        """Return each row's law, widened beyond the data and where ``unknown`` marks new gaps."""
        terms = [np.ones(len(x)), self.features(x), *(kernel(x) for kernel in self.kernels)]
        centre, scale = (np.column_stack(terms) @ self.coefficients).T
        doubt = self.features.beyond(x) + (0 if unknown is None else np.mean(unknown, axis=1))
        return self.at(centre, scale, np.minimum(doubt, 1))

    def at(self, centre: Floats, scale: Floats, doubt: Floats) -> Distributions:
        """Return the laws at these ``μ`` and ``ν``, where a share ``doubt`` of ``μ`` is unknown."""
        low, high = ((end - self.origin) / self.unit for end in self.support)
        limits, ones = (low, high), np.ones((len(centre), 1))
        scale = np.exp(np.clip(scale, -WIDEST_SCALE, WIDEST_SCALE))[:, None]
        widths = np.hypot(scale * self.link[2], self.spread * np.sqrt(doubt)[:, None])
        centres = np.clip(centre[:, None] + scale * self.link[1], *self.axis(np.array(limits)))
        own = Normals(
            self.axis, limits, ones * self.link[0] * (1 - _FALLBACK[0].sum()), centres, widths
        )
        weights, widths = ones * _FALLBACK[:, None]
        wide = Normals(Warp.straight(np.array([-1.0, 1.0])), limits, weights, 0 * weights, widths)
        return Distributions(
            Mixture.of(own, wide), self.origin, self.unit, self.support, centre.shape
        )

    def describe(self) -> list[str]:
        """Say what was chosen."""
        return ["A location and a scale on a learned axis, fitted by likelihood"]
