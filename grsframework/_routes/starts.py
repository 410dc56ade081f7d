"""Starts that are fitted to the data. Each maps ``(q, width)`` points to ``(q, outputs)``."""

from typing import ClassVar, final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._kernels.coordinates import Coordinates, Lookup
from grsframework._kernels.learned import COARSE_STEP
from grsframework._protocols.mixture import MixtureDensity
from grsframework._routes.functions import Blend, Leaves
from grsframework._routes.start import Start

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
class Slopes:
    """The score of a density of some ``columns``, times a matrix of ``factors``."""

    density: MixtureDensity
    columns: Indices
    factors: Floats

    def __repr__(self) -> str:
        return f"the score of {self.density!r}"

    def __call__(self, points: Floats) -> Floats:
        # The exact score jumps at the outermost rows, where the loss reads its derivative.
        return self.density.score(points[:, self.columns], continuous=True) @ self.factors


@final
@attrs.frozen(eq=False, repr=False)
class Averaged:
    """An average of regressions on learned coordinates, times ``sizes``, added to a ``base``."""

    coordinates: Coordinates
    blend: Blend
    sizes: Floats
    base: Start | None

    _step: ClassVar[float] = COARSE_STEP  # Its members may be rough.

    def __repr__(self) -> str:
        return f"an average of {len(self.blend.parts)} fits"

    def __call__(self, points: Floats) -> Floats:
        values = self.blend(self.coordinates(points)) * self.sizes
        return values if self.base is None else values + self.base.values(points)
