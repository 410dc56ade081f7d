"""The start f₀ of an estimate."""

import math
from collections.abc import Callable
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Axes, Floats, pairs
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._protocols.capabilities import returned
from grsframework._protocols.problem import ProblemLike, optional
from grsframework._tables.frames import Schema
from grsframework._tables.named import named

_STEP = 1e-4  # Of a numerical derivative, in deviations. A rough start may ask for a wider one.


@final
@attrs.frozen(eq=False)
class Start:
    """A problem's natural start, a constant, or the user's function of the points.

    It need not lie in the kernel's space. ``centre`` and ``spread`` describe the sampling points,
    and set the scale of its numerical derivatives and integrals. ``schema`` names their columns.
    """

    source: ProblemLike | Callable[[Floats], ArrayLike] | float | Floats
    shape: tuple[int, ...]
    centre: Floats
    spread: Floats
    schema: Schema | None = None

    def values(self, points: Floats, axes: Axes = ()) -> Floats:
        """Return f₀, or its derivative by central differences: ``(len(points), outputs)``."""
        if axes:
            step = np.zeros(points.shape[1])
            step[axes[0]] = getattr(self.source, "_step", _STEP) * self.spread[axes[0]]
            above, below = points + step, points - step
            rise = self.values(above, axes[1:]) - self.values(below, axes[1:])
            run = (above - below)[:, axes[:1]]
            return np.divide(rise, run, out=np.zeros_like(rise), where=run > 0)
        source, shape = self.source, (len(points), *self.shape)
        points = named(points, self.schema)
        if hasattr(source, "operator"):
            values = optional(source, "start", points)  # type: ignore[arg-type]
        else:
            values = source(points) if callable(source) else source
        if np.shape(values) in ((), self.shape):
            values = np.broadcast_to(values, shape)
        elif np.shape(values) == (*shape, 1):
            values = np.reshape(values, shape)
        return returned(values, shape, source, "start").reshape(len(points), math.prod(self.shape))

    def grid(self, x: Floats, u: Floats | None) -> Floats:
        """Return f₀ at every ``[x_i, u_j]``: ``(len(x), len(u), outputs)``."""
        if u is None:
            return self.values(x)[:, None]
        out = np.empty((len(x), len(u), math.prod(self.shape)))
        for rows in blocks(len(x), len(u) * len(self.centre), BLOCK_BYTES):
            out[rows] = self.values(pairs(x[rows], u)).reshape(out[rows].shape)
        return out

    def potential(self, points: Floats) -> Floats:
        """Integrate f₀ along the line from the centre, by Gauss–Legendre quadrature."""
        offset, total = points - self.centre, np.zeros(len(points))
        for node, weight in zip(*np.polynomial.legendre.leggauss(16), strict=True):
            along = self.values(self.centre + (node + 1) / 2 * offset)
            total += weight / 2 * np.einsum("ij,ij->i", along, offset)
        return total
