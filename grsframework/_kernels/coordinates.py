"""The columns that a learned kernel sees: free of units, of skew and of a category's coding."""

from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices, indicated
from grsframework._base.warp import Warp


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
        codes = np.rint(x[:, self.columns[0]]) if self.coded else indicated(x, self.columns)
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
    last the ``lookups``. ``steps`` has, for each encoded column, the step of a numerical
    derivative. No coordinate exceeds ``farthest``: no kernel tells such distances apart.
    """

    columns: Indices
    centres: Floats
    units: Floats
    skewed: Indices
    warps: tuple[Warp, ...]
    cyclic: Indices
    periods: Floats
    lookups: tuple[Lookup, ...]
    replaced: bool
    steps: Floats
    farthest: float = 1e3

    def __call__(self, x: Floats) -> Floats:
        table = (x[:, self.columns] - self.centres) / self.units
        copies = [warp(table[:, j]) for j, warp in zip(self.skewed, self.warps, strict=True)]
        if self.replaced and copies:
            table[:, self.skewed], copies = np.transpose(copies), []
        angles = 2 * np.pi * (x[:, self.cyclic] / self.periods % 1)
        looked_up = [lookup(x) for lookup in self.lookups]
        joined = np.column_stack([table, *copies, np.cos(angles), np.sin(angles), *looked_up])
        if not joined.shape[1]:
            return np.zeros((len(x), 1))
        return np.asarray(np.clip(joined, -self.farthest, self.farthest))

    @property
    def _copied(self) -> Indices:
        return self.skewed[: 0 if self.replaced else None]

    @property
    def affine(self) -> dict[int, int]:
        """The coordinate of each encoded column that is only shifted and scaled."""
        curved = {*self.columns[self.skewed].tolist(), *self.cyclic.tolist()}
        places = enumerate(self.columns.tolist())
        return {column: place for place, column in places if column not in curved}

    def standardised(self, lengths: Floats) -> Floats:
        """Return a length for each coordinate, from one in the units of each encoded column."""
        units = np.ones(len(lengths))
        units[self.columns] = self.units
        return np.asarray((lengths / units)[self.sources])

    @property
    def width(self) -> int:
        """The number of coordinates. If it is zero, one of zeros stands in."""
        looked_up = sum(part.values.shape[1] for part in self.lookups)
        return len(self.columns) + len(self._copied) + 2 * len(self.cyclic) + looked_up

    @property
    def sources(self) -> Indices:
        """The first encoded column that each coordinate is made from."""
        looked_up = [np.full(part.values.shape[1], part.columns[0]) for part in self.lookups]
        parts = [
            self.columns,
            self.columns[self._copied],
            self.cyclic,
            self.cyclic,
            *looked_up,
        ]
        joined = np.concatenate(parts).astype(np.intp)
        return joined if len(joined) else np.zeros(1, np.intp)
