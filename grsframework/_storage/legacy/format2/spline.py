"""The increasing map from a response to the axis on which it has a location and a scale."""

from functools import cached_property
from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._conditional.laws.pieces import Polyline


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
