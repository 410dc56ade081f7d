"""The one splitter: rows in a seeded order, and folds that never part a group or copies of a row.

The order depends on neither the given order of the rows nor their units.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from grsframework._base.arrays import Flags, Floats, Indices
from grsframework._tables.batch import Batch
from grsframework._tables.groups import numbered

_ENOUGH_GROUPS = 100  # Twenty in each of five folds.


class Fold(NamedTuple):
    """For each sample, the rows to fit on and the rows held out, numbered in the given order."""

    train: tuple[Indices, ...]
    held: tuple[Indices, ...]


@attrs.frozen(eq=False)
class Shuffled:
    """A shuffled batch. ``units`` number its rows from 0: one number for a group, or for copies.

    ``labels`` decide the folds. They are the units, except that a group or a row which is also
    in another sample, as when a numerator is part of its denominator, has that sample's label.
    ``orders`` say where each row stood in the given order.
    """

    batch: Batch
    units: tuple[Indices, ...]
    labels: tuple[Indices, ...]
    orders: tuple[Indices, ...]

    @classmethod
    def of(cls, batch: Batch, seed: int) -> "Shuffled":
        orders, units, labels = ([np.zeros(0, np.intp)] * len(batch.samples) for _ in range(3))
        earlier: dict[int, tuple[Floats, Indices]] = {}
        known = (np.zeros(0, np.intp),) * 2  # The groups so far, and their labels.
        for paired, keys in sorted(_paired(batch), key=lambda p: len(batch.samples[p[0][0]])):
            table = np.column_stack([batch.samples[i] for i in paired])
            weights = [w for i in paired if (w := batch.weights[i]) is not None]
            order, rng = _sorted(table, weights), np.random.default_rng(seed)
            if keys is not None:  # So that the first rows of a group are a fair sample of it.
                order = order[rng.permutation(len(order))]
            table = table[order]
            unit = _units(table) if keys is None else numbered(keys[order])
            label = unit = rng.permutation(unit.max() + 1)[unit]
            if keys is not None:
                label = _inherit(known[0][:, None], known[1], keys[order, None], unit)
                known = np.append(known[0], keys[order]), np.append(known[1], label)
            elif table.shape[1] in earlier:
                label = _inherit(*earlier[table.shape[1]], table, unit, _units)
            earlier.setdefault(table.shape[1], (table, label))
            shuffle = np.argsort(unit, kind="stable")
            for i in paired:
                orders[i], units[i], labels[i] = order[shuffle], unit[shuffle], label[shuffle]
        return cls(batch.take(orders), tuple(units), tuple(labels), tuple(orders))

    @property
    def grouped(self) -> bool:
        """Whether the user gave groups; rows outside this batch may then belong to its folds."""
        return bool(self.batch.subjects)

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
        return self._only([self._first(unit, rows) for unit in self.units])

    def _only(self, ends: list[Indices]) -> "Shuffled":
        units, labels, orders = (
            tuple(values[end] for values, end in zip(part, ends, strict=True))
            for part in (self.units, self.labels, self.orders)
        )
        return Shuffled(self.batch.take(ends), units, labels, orders)

    def _first(self, unit: Indices, rows: int) -> Indices:
        if not self.grouped:
            return np.arange(min(len(unit), max(rows, int(np.searchsorted(unit, 5)))))
        # Large groups are thinned, since it is their number that a validation rests on.
        within = np.arange(len(unit)) - np.searchsorted(unit, unit)
        most = max(1, rows // min(int(unit[-1]) + 1, _ENOUGH_GROUPS))
        return np.flatnonzero(within < most)[:rows]

    def fold(self, index: int, folds: int, held_out: bool) -> Batch:
        """Return the rows inside or outside one of the folds."""
        return self.batch.take(
            [np.flatnonzero((u % folds == index) == held_out) for u in self.labels]
        )

    def without(self, index: int, folds: int) -> "Shuffled":
        """Return the rows outside one of the folds."""
        return self._only([np.flatnonzero(label % folds != index) for label in self.labels])

    def folds(self, count: int) -> list[Fold]:
        """Return the same folds as `fold`, or one for each unit if those are fewer."""
        count = min(count, self.count)
        return [self._split([u % count == index for u in self.labels]) for index in range(count)]

    def hold_out(self, rows: int) -> Fold:
        """Hold out whole units that have about ``rows`` rows of the longest sample, but not all."""
        longest = max(self.units, key=len)
        share = rows / len(longest)
        every = max(2, min(round(1 / share) if share else self.count, self.count))
        return self._split([label % every == 0 for label in self.labels])

    def _split(self, held: list[Flags]) -> Fold:
        both = list(zip(self.orders, held, strict=True))
        return Fold(tuple(order[~h] for order, h in both), tuple(order[h] for order, h in both))


def _sorted(table: Floats, weights: list[Floats]) -> Indices:
    """Sort rows by their columns in turn, the first of which is often enough."""
    order = np.argsort(table[:, 0], kind="stable")
    tied = np.diff(table[order, 0]) == 0
    places = np.flatnonzero(np.append(tied, False) | np.append(False, tied))
    rows = order[places]
    order[places] = rows[np.lexsort([*(w[rows] for w in weights), *table[rows].T[::-1]])]
    return order


def _paired(batch: Batch) -> Iterator[tuple[list[int], Indices | None]]:
    """Yield the samples that share their rows, with their groups: other groups mean other rows."""
    for alike in batch.groups():
        given = {
            i: keys for i in alike if batch.subjects and (keys := batch.subjects[i]) is not None
        }
        first = next(iter(given.values()), None)
        apart = [i for i, keys in given.items() if not np.array_equal(keys, first)]  # type: ignore[arg-type]
        yield [i for i in alike if i not in apart], first
        yield from (([i], given[i]) for i in apart)


def _runs(table: NDArray[Any]) -> Indices:
    """Number sorted rows, giving equal ones one number."""
    return np.cumsum(np.concatenate([[False], (table[1:] != table[:-1]).any(axis=1)]))


def _inherit(
    source: NDArray[Any],
    known: Indices,
    table: NDArray[Any],
    own: Indices,
    number: Callable[[NDArray[Any]], Indices] = _runs,
) -> Indices:
    """Return ``own``, but with the ``known`` label for rows of ``table`` that ``source`` has."""
    pooled = np.vstack([source, table])
    order = np.lexsort(pooled.T[::-1])
    unit = np.empty(len(pooled), np.intp)
    unit[order] = number(pooled[order])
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
