"""A centre and a scale for each row, on a warped axis."""

from typing import NamedTuple, final

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.warp import Warp
from grsframework._conditional.laws.cells import Local
from grsframework._conditional.laws.fitted import Average, Inputs
from grsframework._conditional.laws.neighbours import Neighbours


class Forecast(NamedTuple):
    """What an expert says of each row. ``gaps`` are log distances to the nearest training rows."""

    warp: Warp
    centres: Floats
    scales: Floats
    gaps: Floats


def summaries(members: Floats, weights: Floats, neighbours: Neighbours, x: Floats) -> Floats:
    """Return the centre, the gap, the members' disagreement and the neighbours' scatter."""
    centres = weights @ members
    gaps, scatter = neighbours(x, centres)
    disagreement = np.log(np.sqrt(weights @ (members - centres) ** 2) + neighbours.least)
    return np.column_stack([centres, gaps, disagreement, scatter])


@final
@attrs.frozen(eq=False)
class Expert:
    """The centre is a weighted sum of ``members``, and the scale is the square of ``spread``.

    ``spread`` is a regression of the root of the absolute error, on ``x`` and the `summaries`.
    """

    name: str
    warp: Warp
    members: tuple[Average | Local, ...]
    weights: Floats
    neighbours: Neighbours
    inputs: Inputs
    spread: Average

    def centres(self, x: Floats) -> Floats:
        """Return the centres alone."""
        return np.asarray(self.weights @ [member(x)[:, 0] for member in self.members])

    def __call__(self, x: Floats) -> Forecast:
        """Forecast new rows."""
        members = np.array([member(x)[:, 0] for member in self.members])
        own = summaries(members, self.weights, self.neighbours, x)
        scales = self.spread(self.inputs(x, own))[:, 0] ** 2
        return Forecast(self.warp, own[:, 0], scales, own[:, 1])
