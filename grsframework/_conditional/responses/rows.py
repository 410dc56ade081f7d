"""Training rows, narrowed or widened for one part of a response."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices, columns
from grsframework._conditional.laws.fitted import Average
from grsframework._conditional.stages.rows import Rows, Split, final_fit
from grsframework._protocols.capabilities import KernelLike
from grsframework._tables.batch import Batch

FEWEST_ROWS, FEWEST_ORDERED_ROWS = 5, 20
"""Fewer rows cannot be split for validation."""


def without(rows: Rows, kept: Any, atoms: Floats) -> Rows:
    """Return the ``kept`` rows in memory, and those of any stream that are off the ``atoms``."""
    return _changed(rows.take(kept), partial(_off, atoms))


def mapped(rows: Rows, change: Callable[[Floats], Floats | Indices]) -> Rows:
    """Return the rows with ``change`` applied to the response of any stream."""
    return _changed(rows, partial(_mapped, change))


def widened(rows: Rows, y: Floats, more: Callable[[Floats, Floats], Floats]) -> Rows:
    """Return the rows with the further columns of numbers ``more(x, y)``."""
    wider = attrs.evolve(rows.beside(more(rows.x, y)), stream=rows.stream)
    return _changed(wider, partial(_widened, more, wider.x.shape[1]))


def _changed(rows: Rows, change: Callable[[Batch], Batch]) -> Rows:
    return attrs.evolve(rows, stream=rows.stream and rows.stream.changed(change))


def _off(atoms: Floats, batch: Batch) -> Batch:
    return batch.take([np.flatnonzero(~np.isin(columns(batch.samples[1])[:, 0], atoms))] * 2)


def _mapped(change: Callable[[Floats], Floats | Indices], batch: Batch) -> Batch:
    return attrs.evolve(batch, samples=(batch.samples[0], change(batch.samples[1]).astype(float)))


def _widened(more: Callable[[Floats, Floats], Floats], width: int, batch: Batch) -> Batch:
    x, y = batch.samples
    wider = np.column_stack([x, more(x, y)]) if len(x) else np.empty((0, width))
    return attrs.evolve(batch, samples=(wider, y))


def cross_fit(
    rows: Rows, kernel: KernelLike, target: Floats, splits: Sequence[Split], seed: int
) -> tuple[Average, Floats]:
    """Return a regression, and its values at all rows: held-out ones, wherever there are any."""
    found = rows.cross_fit(rows.solver(kernel, seed), target, splits, refit=True)
    fit, values = final_fit(rows, found), np.array(columns(found.held_out))
    values[found.folds < 0] = fit(rows.x[found.folds < 0])
    return fit, values


def enough(rows: Rows) -> bool:
    """Tell whether there are rows, and groups of them, enough to validate a fit."""
    groups = len(rows.x) if rows.groups is None else len(np.unique(rows.groups))
    return len(rows.x) >= (FEWEST_ORDERED_ROWS if rows.ordered else FEWEST_ROWS) and groups > 1
