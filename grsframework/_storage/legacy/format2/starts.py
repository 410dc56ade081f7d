"""Starts that are fitted to the data. Each maps ``(q, width)`` points to ``(q, outputs)``."""

from typing import ClassVar, final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._routes.start import Start
from grsframework._storage.legacy.format2.coordinates import Coordinates, Lookup
from grsframework._storage.legacy.format2.functions import Blend, Leaves

STEP_MIDDLES = np.array([-1.2, -0.4, 0.4, 1.2])
"""Where a log-linear start may bend, in deviations of a coordinate."""

_STEP_WIDTH = 0.4  # Half of the distance between two of those.


def polynomial(z: Floats, pairs: Indices) -> Floats:
    """Return a one, the coordinates, their squares, smooth steps in each, and some products."""
    steps = np.tanh((z[:, None] - STEP_MIDDLES[:, None]) / _STEP_WIDTH).reshape(len(z), -1)
    products = z[:, pairs[:, 0]] * z[:, pairs[:, 1]]
    return np.column_stack([np.ones(len(z)), z, z**2 - 1, steps, products])


@final
@attrs.frozen(eq=False, repr=False)
class LogLinear:
    """A sum of ``factors[s] exp(g_s)``, where each ``g_s`` is at most its ``ceilings[s]``.

    ``g`` is the `polynomial` of the coordinates times ``coefficients``, plus their ``jumps``, plus
    the ``levels``. The coordinates are held between ``low`` and ``high``, as nothing was seen
    beyond.
    """

    coordinates: Coordinates
    low: Floats
    high: Floats
    pairs: Indices
    coefficients: Floats
    levels: tuple[Lookup, ...]
    ceilings: Floats
    factors: Floats
    jumps: Leaves

    def __repr__(self) -> str:
        return "a log-linear start"

    def __call__(self, points: Floats) -> Floats:
        logs = np.empty((len(points), len(self.factors)))
        for rows in blocks(len(points), len(self.coefficients), BLOCK_BYTES):
            z = np.clip(self.coordinates(points[rows]), self.low, self.high)
            logs[rows] = polynomial(z, self.pairs) @ self.coefficients + self.jumps(z)
        logs += sum(lookup(points) for lookup in self.levels)
        return np.asarray(np.exp(np.minimum(logs, self.ceilings)) @ self.factors[:, None])


@final
@attrs.frozen(eq=False, repr=False)
class Averaged:
    """An average of regressions on learned coordinates, times ``sizes``, added to a ``base``."""

    coordinates: Coordinates
    blend: Blend
    sizes: Floats
    base: Start | None

    # `Start` reads this step of its derivatives, in deviations. It is wide as members may be rough.
    _step: ClassVar[float] = 0.1

    def __repr__(self) -> str:
        return f"an average of {len(self.blend.parts)} fits"

    def __call__(self, points: Floats) -> Floats:
        values = self.blend(self.coordinates(points)) * self.sizes
        return values if self.base is None else values + self.base.values(points)
