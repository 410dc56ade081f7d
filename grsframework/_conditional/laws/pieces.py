"""The densities that a prediction is made of. Points have shape ``(m, rows)`` or ``(m, 1)``."""

from functools import cached_property
from typing import final

import attrs
import numpy as np
from scipy import integrate, special

from grsframework._base.arrays import Floats, Indices
from grsframework._base.warp import Warp

_LANDMARKS = np.array([-38, -8, -5.5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5.5, 8, 38])


def locate(table: Floats, values: Floats) -> Indices:
    """Return the interval of each column of ``table`` that holds that column of ``values``."""
    found = [np.searchsorted(column, v) for column, v in zip(table.T, values.T, strict=True)]
    return np.asarray(np.clip(np.transpose(found) - 1, 0, len(table) - 2))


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
    def _areas(self) -> Floats:
        return np.asarray(integrate.cumulative_trapezoid(self.heights, self.knots, initial=0))

    def pdf(self, y: Floats) -> Floats:
        """Return the values."""
        index, past = self._place(y)
        height, slope = self._line(index)
        inside = (y >= self.knots[0]) & (y <= self.knots[-1])
        return np.asarray(np.maximum(height + slope * past, 0) * inside)

    def cdf(self, y: Floats) -> Floats:
        """Return the integrals up to ``y``."""
        index, past = self._place(y)
        height, slope = self._line(index)
        before = self._areas[np.arange(len(self.heights)), index]
        return np.asarray(before + past * (height + slope * past / 2))

    def ppf(self, q: Floats) -> Floats:
        """Invert :meth:`cdf`, for positive heights and ``q`` of shape ``(m, rows)``."""
        index = locate(self._areas.T, q)
        height, slope = self._line(index)
        rest = q - self._areas[np.arange(len(self.heights)), index]
        root = np.sqrt(np.maximum(height**2 + 2 * slope * rest, 0))
        return np.asarray(self.knots[index] + 2 * rest / (height + root))

    def _place(self, y: Floats) -> tuple[Indices, Floats]:
        y = np.clip(y, self.knots[0], self.knots[-1])
        index = np.clip(np.searchsorted(self.knots, y) - 1, 0, len(self.knots) - 2)
        return index, y - self.knots[index]

    def _line(self, index: Indices) -> tuple[Floats, Floats]:
        rows = np.arange(len(self.heights))
        height = self.heights[rows, index]
        return height, (self.heights[rows, index + 1] - height) / np.diff(self.knots)[index]


@final
@attrs.frozen(eq=False)
class Normals:
    """For each row, weighted normal densities of the warped response, each cut to the support.

    The arrays have shape ``(rows, components)``, and the centres lie within the support.
    """

    warp: Warp
    support: tuple[float, float]
    weights: Floats
    centres: Floats
    widths: Floats

    def take(self, rows: slice | Indices) -> "Normals":
        """Return some rows."""
        parts = (self.weights[rows], self.centres[rows], self.widths[rows])
        return Normals(self.warp, self.support, *parts)

    @cached_property
    def _cut(self) -> tuple[Floats, Floats]:
        """The probability below the support, and each weight over the probability inside it."""
        below, up_to = special.ndtr(self._standard(np.array(self.support)[:, None]))
        return below, self.weights / (up_to - below)

    def log_terms(self, y: Floats) -> Floats:
        """Return the logarithm of each weighted component, for ``y`` within the support."""
        with np.errstate(divide="ignore", over="ignore"):
            peaks = np.log(self._cut[1] / (self.widths * np.sqrt(2 * np.pi)))
            logs = peaks - self._standard(y) ** 2 / 2
        return np.asarray(logs + np.log(self.warp.slope(y))[..., None])

    def pdf(self, y: Floats) -> Floats:
        """Return the weighted sum of the densities, for ``y`` within the support."""
        z = np.minimum(np.abs(self._standard(y)), 37)  # Subnormal numbers are slow.
        terms = np.exp(-0.5 * z * z) * (z < 37)
        peaks = self._cut[1] / (self.widths * np.sqrt(2 * np.pi))
        return np.asarray(np.einsum("mnk,nk->mn", terms, peaks) * self.warp.slope(y))

    def cdf(self, y: Floats) -> Floats:
        """Return the weighted sum of the distribution functions, for ``y`` within the support."""
        below, weights = self._cut
        return np.asarray(np.einsum("mnk,nk->mn", special.ndtr(self._standard(y)) - below, weights))

    def landmarks(self) -> Floats:
        """Return points, shape ``(m, rows)``, between which every component is smooth."""
        warped = self.centres.T + self.widths.T * _LANDMARKS[:, None, None]
        return self.warp.inverse(warped.reshape(-1, len(self.centres)))

    def _standard(self, y: Floats) -> Floats:
        return (self.warp(y)[..., None] - self.centres) / self.widths
