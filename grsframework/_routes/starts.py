"""The one start that is fitted to the data: the score of a mixture of normals."""

from typing import final

import attrs

from grsframework._base.arrays import Floats, Indices
from grsframework._protocols.mixture import MixtureDensity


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
