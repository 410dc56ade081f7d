"""The pilot: a random subsample that is the same however the rows are chunked.

Settings are resolved, centres chosen and losses measured on it. Small data are their own pilot.
"""

from functools import partial

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices, columns
from grsframework._tables.batch import Batch
from grsframework._tables.sources import Offsets, Source

PILOT_ROWS = 20_000


@attrs.frozen(eq=False)
class Pilot:
    """The rows with the lowest random ``keys``, and those that hold each column's extremes."""

    batch: Batch
    keys: tuple[Floats, ...]
    extremes: Batch
    rows: Offsets

    @classmethod
    def draw(cls, source: Source, size: int, seed: int) -> "Pilot":
        summarise = partial(_of_part, size, seed, source.rows)
        pilot: Pilot = source.reduce(summarise, partial(_merge, size))
        return pilot

    @property
    def complete(self) -> bool:
        return self.rows == tuple(map(len, self.batch.samples))


def between_keys(source: Source, low: float, high: float, seed: int) -> Batch:
    """Return the rows whose random keys, which are uniform on ``[0, 1)``, lie in an interval."""
    found: Batch = source.reduce(partial(_between, low, high, seed), Batch.__add__)
    return found


def _between(low: float, high: float, seed: int, batch: Batch, offsets: Offsets) -> Batch:
    keys = _keys(seed, batch, offsets)
    return batch.take([np.flatnonzero((low <= own) & (own < high)) for own in keys])


def _keys(seed: int, batch: Batch, offsets: Offsets) -> list[Floats]:
    """A row's key is the draw at its position in the whole sample."""
    return [
        np.random.Generator(np.random.PCG64(seed).advance(offset)).random(len(sample))
        for offset, sample in zip(offsets, batch.samples, strict=True)
    ]


def _of_part(size: int, seed: int, total: Offsets | None, batch: Batch, offsets: Offsets) -> Pilot:
    rows = tuple(map(len, batch.samples))
    keys = _keys(seed, batch, offsets)
    # With the total known, rows that are sure to lose need not leave their worker.
    cuts = [1.1 * size / max(count, 1) for count in total or (1,) * len(rows)]
    return _keep(
        batch, keys, [_lowest(k, size, c) for k, c in zip(keys, cuts, strict=True)], batch, rows
    )


def _merge(size: int, first: Pilot, second: Pilot) -> Pilot:
    keys = list(map(np.concatenate, zip(first.keys, second.keys, strict=True)))
    rows = tuple(np.add(first.rows, second.rows).tolist())
    kept = [_lowest(key, size, 1.0) for key in keys]
    return _keep(first.batch + second.batch, keys, kept, first.extremes + second.extremes, rows)


def _lowest(keys: Floats, size: int, cut: float) -> Indices:
    if len(keys) > size:
        cut = min(cut, np.partition(keys, size)[size])
    return np.flatnonzero(keys < cut)


def _keep(
    batch: Batch, keys: list[Floats], kept: list[Indices], wide: Batch, rows: Offsets
) -> Pilot:
    ends = [np.zeros(0, np.intp)] * len(rows)
    for group in wide.groups():
        tables = [columns(wide.samples[i]) for i in group]
        found = [f(t, axis=0) for t in tables for f in (np.argmin, np.argmax) if len(t)]
        for i in group:
            ends[i] = np.unique(np.concatenate([ends[i], *found]))
    lowest = tuple(key[index] for key, index in zip(keys, kept, strict=True))
    return Pilot(batch.take(kept), lowest, wide.take(ends), rows)
