"""A regression of low rank, plus an exact one of its residuals within each cell of the space."""

from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices, columns
from grsframework._conditional.laws.fitted import each_stripped, stripped
from grsframework._conditional.laws.neighbours import nearest
from grsframework._solver.estimate import Estimate


@final
@attrs.frozen(eq=False)
class Cells:
    """A row lies in the cell of the nearest of the ``middles`` to ``x[:, columns] * factors``."""

    columns: Indices
    factors: Floats
    middles: Floats

    def __call__(self, x: Floats) -> Indices:
        return nearest(self.middles, x[:, self.columns] * self.factors, 1)[:, 0]


@final
@attrs.frozen(eq=False)
class Local:
    """The estimate of the ``whole``, plus that of the row's cell among the ``parts``."""

    whole: Estimate = attrs.field(converter=stripped)
    cells: Cells
    parts: tuple[Estimate, ...] = attrs.field(converter=each_stripped)

    @property
    def estimates(self) -> tuple[Estimate, ...]:
        """What stands for the member wherever its kernel or its sizes are asked for."""
        return (self.whole,)

    def __call__(self, x: Floats) -> Floats:
        if not len(x):
            return np.zeros((0, 1))
        values, owners = np.array(self.whole(x)), self.cells(x)
        for cell in np.unique(owners):
            values[owners == cell] += self.parts[cell](x[owners == cell])
        return columns(values)
