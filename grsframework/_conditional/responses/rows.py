"""Training rows, narrowed or widened for one part of a response."""

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices, columns
from grsframework._conditional.stages.continuous import Regressed, Rows, regress
from grsframework._conditional.stages.rows import as_sample, shuffled
from grsframework._kernels import Gaussian
from grsframework._kernels.smooth import Smooth
from grsframework._protocols.columns import Field
from grsframework._tables.batch import Batch
from grsframework._tables.groups import numbered
from grsframework._tuning import committee, metrics
from grsframework._tuning.plan import Sample

FEWEST_ROWS, FEWEST_ORDERED_ROWS = 5, 20
"""Fewer rows cannot be split for validation."""

_HEAD_ROWS = 6000
_SKETCH_STEPS = 15  # Of the search for bandwidths, which has all but settled by then.


def subset(rows: Rows, kept: Any) -> Rows:
    """Return the rows in memory that a mask or a sorted index selects."""
    groups = None if rows.groups is None else numbered(rows.groups[kept])
    return attrs.evolve(rows, x=rows.x[kept], weights=rows.weights[kept], groups=groups)


def without(rows: Rows, kept: Any, atoms: Floats) -> Rows:
    """Return the ``kept`` rows in memory, and those of any stream that are off the ``atoms``."""
    return _changed(subset(rows, kept), partial(_off, atoms))


def mapped(rows: Rows, change: Callable[[Floats], Floats | Indices]) -> Rows:
    """Return the rows with ``change`` applied to the response of any stream."""
    return _changed(rows, partial(_mapped, change))


def widened(rows: Rows, y: Floats, more: Callable[[Floats, Floats], Floats]) -> Rows:
    """Return the rows with the further columns of numbers ``more(x, y)``."""
    x = np.column_stack([rows.x, more(rows.x, y)])
    fields = tuple(Field("number", (place,)) for place in range(rows.x.shape[1], x.shape[1]))
    wider = attrs.evolve(rows, x=x, fields=rows.fields + fields)
    return _changed(wider, partial(_widened, more, x.shape[1]))


def _changed(rows: Rows, change: Callable[[Batch], Batch]) -> Rows:
    return attrs.evolve(rows, stream=rows.stream and rows.stream.changed(change))


def _off(atoms: Floats, batch: Batch) -> Batch:
    return batch.take([np.flatnonzero(~np.isin(batch.samples[1], atoms))] * 2)


def _mapped(change: Callable[[Floats], Floats | Indices], batch: Batch) -> Batch:
    return attrs.evolve(batch, samples=(batch.samples[0], change(batch.samples[1]).astype(float)))


def _widened(more: Callable[[Floats, Floats], Floats], width: int, batch: Batch) -> Batch:
    x, y = batch.samples
    wider = np.column_stack([x, more(x, y)]) if len(x) else np.empty((0, width))
    return attrs.evolve(batch, samples=(wider, y))


def folds(rows: Rows, count: int, seed: int) -> Indices:
    """Return each row's fold: whole groups, and in time order a contiguous block."""
    units = np.arange(len(rows.x))
    if rows.groups is not None:
        _, first, units = np.unique(rows.groups, return_index=True, return_inverse=True)
        units = np.argsort(np.argsort(first))[units]
    total = units.max() + 1
    order = np.arange(total) if rows.ordered else np.random.default_rng(seed).permutation(total)
    return np.asarray((order * min(count, total) // total)[units])


def sketch(rows: Rows, target: Floats, seed: int) -> tuple[Regressed, Indices, Floats]:
    """Do as ``regress`` does, in a fraction of its time, with one smooth kernel only."""

    def learn(data: Sample, own: Indices) -> Smooth:
        return metrics.tuned(Smooth.vague(data.x.shape[1], Gaussian()), data, own, _SKETCH_STEPS)

    order, plan = shuffled(rows, target, np.arange(len(target)), seed)
    coordinates, sample = as_sample(
        rows, order, rows.weights[order], target[order], plan, seed, columns
    )
    found = committee.Committee((committee.smooth("sketch", sample, learn),), np.ones(1))
    return Regressed(coordinates, found.function), order[plan.checked], found.held_out


def cross_fit(
    rows: Rows, target: Floats, seed: int, quick: bool = True
) -> tuple[Regressed, Floats, Indices]:
    """Return a regression, its values at all rows, and the rows where those are held out."""
    fit, checked, held_out = (sketch if quick else regress)(rows, target, seed)
    values, others = np.empty_like(target), np.setdiff1d(np.arange(len(target)), checked)
    values[checked] = held_out
    if len(others):
        values[others] = fit(rows.x[others])
    return fit, values, np.sort(checked)


def enough(rows: Rows) -> bool:
    """Tell whether there are rows, and groups of them, enough to validate a fit."""
    groups = len(rows.x) if rows.groups is None else len(np.unique(rows.groups))
    return len(rows.x) >= (FEWEST_ORDERED_ROWS if rows.ordered else FEWEST_ROWS) and groups > 1


def thinned(checked: Indices) -> Indices:
    """Return as many of these rows as a few parameters need."""
    return checked[:: -(-len(checked) // _HEAD_ROWS)]
