"""The columns that the kernels see: free of units, and of the order of categories."""

from typing import Any, final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._base.warp import Warp, candidates, most_normal

# A column gets a warped copy if that makes it more normal by this many nats per row.
_WORTH_A_COPY = 0.15
# No kernel tells such distances apart, and their squares are safe.
_FARTHEST = 1e6


def snapped(values: Floats) -> Floats:
    """Round standardised values to 2⁻²⁰, so that ties break alike in any units."""
    return np.round(np.clip(values, -_FARTHEST, _FARTHEST) * 2**20) / 2**20


def canonical_columns(sources: Indices, indicators: Indices, x: Floats, y: Floats) -> Indices:
    """Return the columns that vary, with categories in an order that their names do not affect."""
    ranks = np.unique(y, return_inverse=True)[1].astype(float)
    flags = x * indicators
    order = np.lexsort((ranks**2 @ flags, ranks @ flags, sources))
    return np.asarray(order[np.ptp(x, axis=0)[order] > 0])


@final
@attrs.frozen(eq=False)
class Covariates:
    """Standardises the encoded ``columns``, and appends a warped copy of each skewed one.

    With both versions at hand, the learned bandwidths pick whichever suits the response.
    """

    columns: Indices
    centres: Floats
    units: Floats
    skewed: tuple[int, ...]
    warps: tuple[Warp, ...]

    @classmethod
    def learn(cls, indicators: Any, x: Floats, columns: Indices) -> "Covariates":
        """Learn from the encoded training rows."""
        table = x[:, columns]
        # A rare category is no further from the rest than a common one is.
        centres, units = table.mean(axis=0), table.std(axis=0)
        units[indicators[columns]] = 0.5
        skewed, warps = [], []
        for index, column in enumerate(((table - centres) / units).T):
            if len(np.unique(column)) > 3:
                options = candidates(column, strongest=0.03)
                unit = np.ones((len(column), len(options)))
                best = most_normal(options, column, unit, unit[:, 0], _WORTH_A_COPY)
                if best is not options[0]:
                    skewed.append(index)
                    warps.append(best)
        return cls(columns, centres, units, tuple(skewed), tuple(warps))

    def __call__(self, x: Floats) -> Floats:
        """Return at least one column for each encoded row."""
        if not len(self.columns):
            return np.zeros((len(x), 1))
        table = (x[:, self.columns] - self.centres) / self.units
        copies = [warp(table[:, j]) for j, warp in zip(self.skewed, self.warps, strict=True)]
        return snapped(np.column_stack([table, *copies]))
