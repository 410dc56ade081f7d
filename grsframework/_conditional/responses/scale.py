"""The increasing map from a response to the axis on which it has a location and a scale."""

from functools import cached_property
from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._conditional.laws.pieces import Polyline

# A logarithm turns straight this near a bound, and this far from it, relative to the data's reach.
_NEAREST, _FARTHEST = 1e-3, 30.0
# The ratio between tabulated points, which keeps the table's error near 1e-4.
_RATIO = 1.03


@final
@attrs.frozen(eq=False)
class Spline:
    """The map that is ``start`` at the first knot, with slopes that are linear between knots."""

    knots: Floats
    slopes: Floats
    start: float

    def __call__(self, values: Floats) -> Floats:
        inside = np.clip(values, self.knots[0], self.knots[-1])
        areas, slopes = self._line.curve(inside[..., None])
        return np.asarray(self.start + areas[..., 0] + (values - inside) * slopes[..., 0])

    def slope(self, values: Floats) -> Floats:
        """Return the derivative."""
        return np.asarray(np.interp(values, self.knots, self.slopes))

    def inverse(self, warped: Floats) -> Floats:
        """Undo the map."""
        inside = np.clip(warped - self.start, 0, self._line.areas[0, -1])
        values = self._line.ppf(inside.reshape(-1, 1)).reshape(np.shape(warped))
        return np.asarray(values + (warped - self.start - inside) / self.slope(values))

    @cached_property
    def _line(self) -> Polyline:
        return Polyline(self.knots, self.slopes[None])


@final
@attrs.frozen(eq=False)
class Basis:
    """Increasing functions of the response, whose sums with positive weights are the maps.

    Each is the integral of a tent on an inner axis: the logarithm of the distance to each finite
    one of the ``poles``, or with none the response itself. So equal weights give that axis.
    """

    poles: tuple[float, float]
    knots: Floats
    points: Floats  # Where a map is tabulated.

    @classmethod
    def spanning(cls, ends: Floats, poles: tuple[float, float], count: int) -> "Basis":
        """Put about ``count`` tents at quantiles of ``ends``, which lie between the poles."""
        levels = np.linspace(0, 1, max(count, 2))
        quantiles = np.unique(np.quantile(ends, levels, method="nearest"))
        points = [np.linspace(quantiles[:-1], quantiles[1:], 8).ravel()]
        for pole, side in zip(poles, (1, -1), strict=True):
            if np.isfinite(pole):
                near, far = np.sort(np.abs(quantiles[[0, -1]] - pole)) * [_NEAREST, _FARTHEST]
                near = max(near, 1e3 * np.spacing(abs(pole)), 1e-14 * far)
                steps = int(np.log(far / near) / np.log(_RATIO))
                points.append(pole + side * np.geomspace(near, far, steps))
        table = np.unique(np.concatenate(points))
        bare = cls(poles, quantiles, table[(table > poles[0]) & (table < poles[1])])
        return attrs.evolve(bare, knots=bare.inner(quantiles)[0][:count])

    def inner(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the inner axis at ``y``, and its slope."""
        sides = [
            (s, s * (y - p)) for p, s in zip(self.poles, (1, -1), strict=True) if np.isfinite(p)
        ]
        if not sides:
            return y, np.ones_like(y)
        logs = np.sum([side * np.log(distance) for side, distance in sides], axis=0)
        return logs, np.sum([1 / distance for _, distance in sides], axis=0)

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the functions and their slopes at ``y``, each with shape ``(len(y), tents)``."""
        u, slope = self.inner(y)
        if len(self.knots) == 1:  # A lone tent is level.
            return u[:, None] - self.knots, slope[:, None]
        tents = Polyline(self.knots, np.eye(len(self.knots)))
        inside = np.clip(u, self.knots[0], self.knots[-1])[:, None]
        areas, heights = tents.curve(inside)
        return areas + (u[:, None] - inside) * heights, heights * slope[:, None]

    def map(self, weights: Floats, shift: float) -> Spline:
        """Return the sum with these weights, less ``shift``."""
        values, slopes = (table @ weights for table in self(self.points))
        middle, spline = len(values) // 2, Spline(self.points, slopes, 0.0)
        start = values[middle] - spline(self.points[[middle]])[0] - shift
        return Spline(self.points, slopes, float(start))
