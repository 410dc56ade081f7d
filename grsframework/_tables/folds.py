"""Rows in a seeded order that depends on neither their given order nor their units."""

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._tables.batch import Batch


@attrs.frozen(eq=False)
class Shuffled:
    """A shuffled batch. ``units`` number its rows from 0, giving copies of a row one number.

    ``labels`` decide the folds. They are the units, except that a row which is also in another
    sample, as when a numerator is part of its denominator, has that sample's label.
    """

    batch: Batch
    units: tuple[Indices, ...]
    labels: tuple[Indices, ...]

    @classmethod
    def of(cls, batch: Batch, seed: int) -> "Shuffled":
        orders, units, labels = ([np.zeros(0, np.intp)] * len(batch.samples) for _ in range(3))
        earlier: dict[int, tuple[Floats, Indices]] = {}
        for group in sorted(batch.groups(), key=lambda group: len(batch.samples[group[0]])):
            table = np.column_stack([batch.samples[i] for i in group])
            weights = [w for i in group if (w := batch.weights[i]) is not None]
            order = np.lexsort([*weights, *table.T[::-1]])
            table = table[order]
            unit = _units(table)
            label = unit = np.random.default_rng(seed).permutation(unit[-1] + 1)[unit]
            if table.shape[1] in earlier:
                label = _inherit(*earlier[table.shape[1]], table, unit)
            earlier.setdefault(table.shape[1], (table, label))
            shuffle = np.argsort(unit, kind="stable")
            for i in group:
                orders[i], units[i], labels[i] = order[shuffle], unit[shuffle], label[shuffle]
        return cls(batch.take(orders), tuple(units), tuple(labels))

    @property
    def count(self) -> int:
        """The number of units in the smallest sample."""
        return int(min(unit[-1] for unit in self.units)) + 1

    @property
    def has_copies(self) -> bool:
        return any(unit[-1] + 1 < len(unit) for unit in self.units)

    def head(self, rows: int) -> "Shuffled":
        """Return about the first ``rows`` rows of each sample, and five units if there are."""
        if max(map(len, self.units)) <= rows:
            return self
        ends = [slice(max(rows, int(np.searchsorted(unit, 5)))) for unit in self.units]
        units, labels = (
            tuple(values[end] for values, end in zip(part, ends, strict=True))
            for part in (self.units, self.labels)
        )
        return Shuffled(self.batch.take(ends), units, labels)

    def distinct(self, rows: int) -> Batch:
        """Return one row of each of the first ``rows`` units."""
        return self.batch.take([np.unique(u, return_index=True)[1][:rows] for u in self.units])

    def fold(self, index: int, folds: int, held_out: bool) -> Batch:
        """Return the rows inside or outside one of the folds."""
        return self.batch.take(
            [np.flatnonzero((u % folds == index) == held_out) for u in self.labels]
        )


def _inherit(source: Floats, known: Indices, table: Floats, own: Indices) -> Indices:
    """Return ``own``, but with the ``known`` label for rows of ``table`` that ``source`` has."""
    pooled = np.vstack([source, table])
    order = np.lexsort(pooled.T[::-1])
    unit = np.empty(len(pooled), np.intp)
    unit[order] = _units(pooled[order])
    label = np.full(len(pooled), -1)
    label[unit[: len(source)]] = known
    found = label[unit[len(source) :]]
    return np.where(found < 0, own, found)


def _units(table: Floats) -> Indices:
    """Number sorted rows, so that copies stay on one side of a split.

    A copy in the training rows would reward fitting noise. But where every column is coarse,
    equal rows are what independent draws look like, and they are left apart.
    """
    new = np.concatenate([[True], (table[1:] != table[:-1]).any(axis=1)])
    distinct = np.count_nonzero(new)
    if not new.all() and distinct >= 20:
        finest = max(len(np.unique(column)) for column in table[new].T)
        if 2 * finest >= distinct or 2 * distinct >= len(table):
            return np.asarray(np.cumsum(new) - 1, dtype=np.intp)
    return np.arange(len(table))
