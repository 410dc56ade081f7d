"""The column that tells the time, when the rows are in time order."""

from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats


@final
@attrs.frozen
class Clock:
    """An encoded ``column`` that ran from ``first`` to ``last`` in fitting.

    What is fitted to held-out errors may know the season but not the date: an error that lasted for
    a while says nothing of the next one. So it sees the time modulo ``cycle``, or if that is 0, no
    time at all.
    """

    column: int
    first: float
    last: float
    cycle: float

    def horizons(self, x: Floats, last: float) -> Floats:
        """Return how far rows lie outside the times up to ``last``, as a share of all the times."""
        times = x[:, self.column]
        return np.abs(times - np.clip(times, self.first, last)) / (self.last - self.first)

    def seasons(self, x: Floats) -> Floats:
        """Return the rows with only their place in the cycle for a time."""
        x = x.copy()
        x[:, self.column] = x[:, self.column] % self.cycle if self.cycle else 0.0
        return x
