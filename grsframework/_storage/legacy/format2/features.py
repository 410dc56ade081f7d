"""The additive part of a location and a scale."""

from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices


@final
@attrs.frozen(eq=False)
class Features:
    """Piecewise linear functions of single encoded columns, constant beyond their ``knots``."""

    columns: Indices
    knots: Floats
    values: Floats

    def __call__(self, x: Floats) -> Floats:
        table = np.empty((len(self.columns), len(x)))
        for row, place, knots, values in zip(
            table, self.columns, self.knots, self.values, strict=True
        ):
            row[:] = np.interp(x[:, place], knots, values)
        return table.T

    def beyond(self, x: Floats) -> Floats:
        """Return how far each row lies outside the training rows, squared, in their ranges."""
        columns, index = np.unique(self.columns[::-1], return_index=True)
        low, high = self.knots[::-1][index][:, [0, -1]].T
        past = np.abs(x[:, columns] - np.clip(x[:, columns], low, high)) / (high - low)
        return np.asarray(np.sum(np.minimum(past, 1) ** 2, axis=1))
