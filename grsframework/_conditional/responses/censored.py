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
from grsframework._conditional.responses.donors import Donors
from grsframework._conditional.responses.scale import Spline


@final
@attrs.frozen(eq=False)
class Censored:
    """Maps encoded rows to distributions of ``origin + unit * y``, for ``axis(y) = μ + exp(ν) E``.

    ``[μ, ν]`` is ``regressions @ gains``, at ``x`` held within the ``box`` of the training rows,
    and ``ν`` is held within ``scales``. Beyond the box the law widens by up to ``spread``, which is
    the deviation of ``μ`` over the rows. ``link`` has the weights, centres and widths of the
    normals that mix to ``E``. The ``fallback`` keeps far tails finite: the weights and the widths
    of normals that ignore ``x``.
    """

    regressions: tuple[Average, ...]
    gains: Floats
    axis: Spline
    link: Floats
    box: Floats
    scales: tuple[float, float]
    spread: float
    donors: Donors
    origin: float
    unit: float
    support: tuple[float, float]
    fallback: Floats = attrs.field(factory=lambda: np.array([[1e-5, 1e-6], [2.0, 10.0]]))

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Distributions:
        """Return each row's law, widened beyond the data and by what a new level or gap hides."""
        inside, extents = np.clip(x, *self.box), self.box[1] - self.box[0]
        centre, square, variance = self.donors.mean(self._moments, inside, unknown).T
        beyond = np.minimum(np.abs(x - inside) / np.where(extents > 0, extents, np.inf), 1)
        doubt = self.spread**2 * np.minimum(np.sum(beyond**2, axis=1), 1)
        return self.at(centre, np.sqrt(variance), doubt + np.maximum(square - centre**2, 0))

    def _moments(self, x: Floats) -> Floats:
        centre, scale = (np.hstack([fit(x) for fit in self.regressions]) @ self.gains).T
        return np.column_stack([centre, centre**2, np.exp(2 * np.clip(scale, *self.scales))])

    def at(self, centre: Floats, scale: Floats, doubt: Floats) -> Distributions:
        """Return the laws at these ``μ`` and ``exp(ν)``, where ``μ`` has the variance ``doubt``."""
        low, high = ((end - self.origin) / self.unit for end in self.support)
        limits, ones, scale = (low, high), np.ones((len(centre), 1)), scale[:, None]
        widths = np.hypot(scale * self.link[2], np.sqrt(doubt)[:, None])
        centres = np.clip(centre[:, None] + scale * self.link[1], *self.axis(np.array(limits)))
        weights = ones * self.link[0] * (1 - self.fallback[0].sum())
        own = Normals(self.axis, limits, weights, centres, widths)
        weights, widths = ones * self.fallback[:, None]
        wide = Normals(Warp.straight(np.array([-1.0, 1.0])), limits, weights, 0 * weights, widths)
        return Distributions(
            Mixture.of(own, wide), self.origin, self.unit, self.support, centre.shape
        )

    def describe(self) -> list[str]:
        """Say what was chosen."""
        return ["A location and a scale on a learned axis, fitted by likelihood"]
