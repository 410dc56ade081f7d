"""A centre and a scale for each row, on a warped axis."""

from typing import NamedTuple, final

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.warp import Warp
from grsframework._storage.legacy.format2.bags import Bag, Inputs
from grsframework._storage.legacy.format2.functions import Blend
from grsframework._storage.legacy.format2.neighbours import Neighbourhood, Neighbours

# The warped response has unit variance, so no conditional scale needs to be larger than this.
_WIDEST = 5.0


class Forecast(NamedTuple):
    """What an expert says of each row."""

    warp: Warp
    centres: Floats
    scales: Floats
    trend: Floats  # The bag's term of the log scale.
    near: Neighbourhood


@final
@attrs.frozen(eq=False)
class Expert:
    """A regression for the centre, and ``log scale = gains · [1, bag(inputs), scatter]``.

    The scatter is kept from the bag. A row with little of it, among rows with much, must itself
    be the outlier that they see, and a kernel would learn that from held-out rows too.
    """

    name: str
    warp: Warp
    centre: Blend
    neighbours: Neighbours
    inputs: Inputs
    bag: Bag | None
    gains: Floats
    loneliest: float  # The largest deviation among the training rows.

    def __call__(self, x: Floats) -> Forecast:
        """Forecast new rows."""
        centres = self.centre(x)[:, 0]
        near = self.neighbours(x, centres)
        z = self.inputs(x, np.column_stack([centres, near.deviation, near.gap]))
        values = np.zeros(len(x)) if self.bag is None else self.bag(z)[:, 0]
        scales = np.exp(np.column_stack([np.ones(len(x)), values, near.scatter]) @ self.gains)
        # Past the loneliest training row, the scale grows as the kernel's own deviation does.
        growth = np.exp(np.maximum(near.deviation - self.loneliest, 0))
        scales = np.minimum(scales * growth, np.maximum(scales, _WIDEST))
        return Forecast(self.warp, centres, scales, self.gains[1] * values, near)
