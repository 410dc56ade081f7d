"""The densities that a prediction is made of. Points have shape ``(m, rows)`` or ``(m, 1)``."""

import math
from functools import cached_property
from typing import Protocol, final

import attrs
import numpy as np
from scipy import integrate, special

from grsframework._base.arrays import Floats, Indices

ALL = slice(None)

_LANDMARKS = np.array([-38, -8, -5.5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5.5, 8, 38])
# Past this many deviations a normal density is subnormal, and arithmetic on those is slow.
_FARTHEST = 37


class Axis(Protocol):
    """An increasing change of variable."""

    def __call__(self, values: Floats, /) -> Floats: ...

    def slope(self, values: Floats, /) -> Floats:
        """Return the derivative."""

    def inverse(self, warped: Floats, /) -> Floats:
        """Undo the change."""


@final
@attrs.frozen(eq=False)
class _Moved:
    """An axis as ``origin + unit * values`` sees it, turned round if the unit is negative."""

    axis: Axis
    origin: float
    unit: float

    def __call__(self, values: Floats) -> Floats:
        return math.copysign(1, self.unit) * self.axis((values - self.origin) / self.unit)

    def slope(self, values: Floats) -> Floats:
        return self.axis.slope((values - self.origin) / self.unit) / abs(self.unit)

    def inverse(self, warped: Floats) -> Floats:
        return self.origin + self.unit * self.axis.inverse(math.copysign(1, self.unit) * warped)


def locate(table: Floats, values: Floats) -> Indices:
    """Return the interval of each sorted column of ``table`` that holds that one of ``values``."""
    columns, last = np.arange(table.shape[1]), len(table) - 2
    index = np.zeros(np.broadcast_shapes(values.shape, columns.shape), np.intp)
    for power in reversed(range(last.bit_length())):
        further = np.minimum(index + 2**power, last)
        index = np.where(table[further, columns] < values, further, index)
    return index


@final
@attrs.frozen(eq=False)
class Polyline:
    """For each row of ``heights``, the function that is linear between ``knots`` and 0 outside."""

    knots: Floats
    heights: Floats

    @classmethod
    def normalised(cls, knots: Floats, heights: Floats) -> "Polyline":
        """Return the densities proportional to ``heights``."""
        return cls(knots, heights / integrate.trapezoid(heights, knots)[:, None])

    @cached_property
    def areas(self) -> Floats:
        """The integrals up to each knot."""
        return np.asarray(integrate.cumulative_trapezoid(self.heights, self.knots, initial=0))

    def curve(self, y: Floats, rows: slice | Indices = ALL) -> tuple[Floats, Floats]:
        """Return the integrals up to ``y`` and the values; ``rows`` are those of its columns."""
        inside, own = np.clip(y, self.knots[0], self.knots[-1]), np.arange(len(self.heights))[rows]
        index = np.clip(np.searchsorted(self.knots, inside) - 1, 0, len(self.knots) - 2)
        (height, slope), past = self._line(own, index), inside - self.knots[index]
        areas = self.areas[own, index] + past * (height + slope * past / 2)
        return areas, np.maximum(height + slope * past, 0) * (y == inside)

    def pdf(self, y: Floats) -> Floats:
        """Return the values."""
        return self.curve(y)[1]

    def cdf(self, y: Floats) -> Floats:
        """Return the integrals up to ``y``."""
        return self.curve(y)[0]

    def ppf(self, q: Floats) -> Floats:
        """Invert :meth:`cdf`, for positive heights."""
        index, own = locate(self.areas.T, q), np.arange(len(self.heights))
        (height, slope), rest = self._line(own, index), q - self.areas[own, index]
        root = np.sqrt(np.maximum(height**2 + 2 * slope * rest, 0))
        return np.asarray(self.knots[index] + 2 * rest / (height + root))

    def _line(self, rows: Indices, index: Indices) -> tuple[Floats, Floats]:
        height = self.heights[rows, index]
        return height, (self.heights[rows, index + 1] - height) / np.diff(self.knots)[index]


@final
@attrs.frozen(eq=False)
class Normals:
    """For each row, weighted normal densities of the warped response, each cut to the support.

    The arrays have shape ``(rows, components)``, and the centres lie within the support. So must
    the points.
    """

    warp: Axis
    support: tuple[float, float]
    weights: Floats
    centres: Floats
    widths: Floats

    def take(self, rows: slice | Indices) -> "Normals":
        """Return some rows."""
        parts = (self.weights[rows], self.centres[rows], self.widths[rows])
        return Normals(self.warp, self.support, *parts)

    def moved(self, origin: float, unit: float, support: tuple[float, float]) -> "Normals":
        """Return the densities of ``origin + unit * y``, which has that support."""
        centres = math.copysign(1, unit) * self.centres
        return Normals(_Moved(self.warp, origin, unit), support, self.weights, centres, self.widths)

    @cached_property
    def _table(self) -> Floats:
        """Centres, precisions, probabilities below the support, and weights over those inside.

        The components come before the rows, since NumPy is slow along a short last axis.
        """
        centres, precisions = self.centres.T, 1 / self.widths.T
        ends = self.warp(np.array(self.support))[:, None, None]
        below, up_to = special.ndtr((ends - centres) * precisions)
        parts = [centres, precisions, below, self.weights.T / (up_to - below)]
        return np.ascontiguousarray(parts)[:, :, None]

    def log_terms(self, y: Floats) -> Floats:
        """Return the logarithm of each weighted component, along a new last axis."""
        centres, precisions, _, weights = self._table
        with np.errstate(divide="ignore", over="ignore"):
            peaks = np.log(weights * precisions / np.sqrt(2 * np.pi))
            logs = peaks - ((self.warp(y) - centres) * precisions) ** 2 / 2
            return np.asarray(np.moveaxis(logs + np.log(self.warp.slope(y)), 0, -1))

    def pdf(self, y: Floats) -> Floats:
        """Return the weighted sum of the densities."""
        centres, precisions, _, weights = self._table
        return self._heights((self.warp(y) - centres) * precisions, weights * precisions, y)

    def cdf(self, y: Floats) -> Floats:
        """Return the weighted sum of the distribution functions."""
        centres, precisions, below, weights = self._table
        return _total(special.ndtr((self.warp(y) - centres) * precisions) - below, weights)

    def curve(self, y: Floats, rows: slice | Indices = ALL) -> tuple[Floats, Floats]:
        """Return :meth:`cdf` and :meth:`pdf`; ``rows`` are those of the columns of ``y``."""
        centres, precisions, below, weights = (
            self._table[..., rows] if isinstance(rows, slice) else self._table.take(rows, axis=-1)
        )
        z = (self.warp(y) - centres) * precisions
        return _total(special.ndtr(z) - below, weights), self._heights(z, weights * precisions, y)

    def logcdf(self, y: Floats) -> Floats:
        """Return the logarithm of :meth:`cdf`, also where that underflows."""
        centres, precisions, _, weights = self._table
        at_y, at_end = (
            special.log_ndtr((self.warp(v) - centres) * precisions)
            for v in (y, np.array([[self.support[0]]]))
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(weights) + at_y + np.log1p(-np.exp(np.fmin(at_end - at_y, 0)))
            return np.asarray(special.logsumexp(logs, axis=0))

    def landmarks(self, deviations: Floats = _LANDMARKS) -> Floats:
        """Return points so many deviations from each centre: by default, all is smooth between."""
        warped = self.centres.T + self.widths.T * deviations[:, None, None]
        return self.warp.inverse(warped.reshape(-1, len(self.centres)))

    def _heights(self, z: Floats, peaks: Floats, y: Floats) -> Floats:
        np.clip(z, -_FARTHEST, _FARTHEST, out=z)
        z *= z
        z *= -0.5
        np.exp(z, out=z)
        z -= np.exp(-0.5 * _FARTHEST**2)
        return np.asarray(np.maximum(_total(z, peaks), 0) * self.warp.slope(y) / np.sqrt(2 * np.pi))


def _total(terms: Floats, weights: Floats) -> Floats:
    return np.asarray(np.einsum("kmn,kn->mn", terms, weights[:, 0]))
