"""Rows with a new level of a category, or with a gap where fitting had none."""

from collections.abc import Callable
from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._conditional.laws.continuous import unseen_levels
from grsframework._conditional.stages.rows import Rows
from grsframework._tables.frames import Schema

_DONORS = 32


@final
@attrs.frozen(eq=False)
class Donors:
    """Some encoded training rows, whose values stand in turn for those that a new row lacks."""

    schema: Schema
    x: Floats

    @classmethod
    def of(cls, rows: Rows, target: Floats, seed: int) -> "Donors":
        """Draw them in a way that does not depend on the order of the rows."""
        order = rows.shuffled(target, seed).orders[0]
        chosen = np.random.default_rng([seed, 4]).permutation(order)[:_DONORS]
        return cls(rows.schema, rows.x[chosen])

    def mean(
        self, function: Callable[[Floats], Floats], x: Floats, unknown: Floats | None
    ) -> Floats:
        """Return ``function(x)``, averaged over the donors in the rows that lack something."""
        lacking = np.column_stack([unseen_levels(field, x) for field in self.schema.fields])
        if unknown is not None:
            lacking |= unknown > 0
        values, rows = function(x), np.flatnonzero(lacking.any(axis=1))
        for part in blocks(len(rows), 8 * self.x.size, BLOCK_BYTES):
            own = rows[part]
            filled = np.where(lacking[own][:, None, self.schema.sources], self.x, x[own, None])
            each = function(filled.reshape(-1, x.shape[1]))
            values[own] = each.reshape(len(own), len(self.x), values.shape[1]).mean(axis=1)
        return values
