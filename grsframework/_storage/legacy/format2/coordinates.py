"""The columns that a learned kernel sees: free of units, of skew and of a category's coding."""

from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._base.warp import Warp

_FARTHEST = 1e3  # In deviations. No kernel tells such distances apart, and their squares are exact.


@final
@attrs.frozen(eq=False)
class Lookup:
    """Some numbers for each level of a category; the last row of ``values`` is for unseen ones.

    The category is one column of codes if ``coded``, and else a column for each level.
    """

    columns: Indices
    coded: bool
    values: Floats

    def codes(self, x: Floats) -> Indices:
        """Return each row's level, or -1."""
        own = x[:, self.columns]
        codes = np.rint(own[:, 0]) if self.coded else np.where(own.any(1), own.argmax(1), -1)
        return np.where((codes >= 0) & (codes < len(self.values) - 1), codes, -1).astype(np.intp)

    def __call__(self, x: Floats) -> Floats:
        return self.values[self.codes(x)]


@final
@attrs.frozen(eq=False)
class Coordinates:
    """Maps encoded rows to columns of unit scale.

    First come the standardised ``columns``. Then comes a warped copy of each ``skewed`` one among
    them, so that the learned bandwidths may pick whichever suits; or the warped one has
    ``replaced`` the original. Then come a cosine and a sine of each ``cyclic`` encoded column, and
    last the ``lookups``.
    """

    columns: Indices
    centres: Floats
    units: Floats
    skewed: Indices
    warps: tuple[Warp, ...]
    cyclic: Indices
    periods: Floats
    lookups: tuple[Lookup, ...]
    replaced: bool = False

    def __call__(self, x: Floats) -> Floats:
        table = (x[:, self.columns] - self.centres) / self.units
        copies = [warp(table[:, j]) for j, warp in zip(self.skewed, self.warps, strict=True)]
        if self.replaced and copies:
            table[:, self.skewed], copies = np.transpose(copies), []
        angles = 2 * np.pi * (x[:, self.cyclic] / self.periods % 1)
        looked_up = [lookup(x) for lookup in self.lookups]
        joined = np.column_stack([table, *copies, np.cos(angles), np.sin(angles), *looked_up])
        return np.clip(joined, -_FARTHEST, _FARTHEST) if joined.shape[1] else np.zeros((len(x), 1))
