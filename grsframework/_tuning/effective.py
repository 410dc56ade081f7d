"""About how far each column must move to matter, under any kernel."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._kernels.differences import spreads
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.columns import Field

_ROWS = 24
_MOST_FADED = 0.95  # Beyond this, a kernel has faded too far to tell how fast.
_MOVE = 0.25  # In deviations: far enough to cross a tree's split, and near enough to stay local.
_IDLE = 1e8  # In deviations: the bandwidth of a column that the kernel does not read.


def effective_bandwidth(kernel: KernelLike, fields: Sequence[Field], x: Floats) -> Floats:
    """Return the bandwidths of the Gaussian that fades as fast along each encoded column."""
    units, rows = spreads(x), x[:_ROWS]
    widths, moves = _IDLE * units, list(_moves(fields, x, units))
    if not moves:
        return widths
    base = can.matrix(kernel, rows, rows)
    variance = base.diagonal().mean() - base.mean() / 2
    moved = np.vstack([move.rows for move in moves])
    across = can.matrix(kernel, rows, moved).reshape(len(rows), len(moves), len(rows))
    squares = can.diagonal(kernel, moved).reshape(len(moves), -1) + base.diagonal()
    squares -= 2 * np.einsum("imi->mi", across)
    for move, square in zip(moves, squares.mean(axis=1), strict=True):
        if move.square > 0 and square > 1e-12 * variance > 0:
            faded = min(square / (2 * variance), _MOST_FADED)
            widths[move.columns] = np.sqrt(move.square / (-2 * np.log1p(-faded)))
    return widths


class _Move(NamedTuple):
    """Rows that were moved in some encoded columns, by this mean ``square`` distance."""

    columns: list[int]
    rows: Floats
    square: float


def _moves(fields: Sequence[Field], x: Floats, units: Floats) -> Iterator[_Move]:
    """Move each number a little, and give each category or flag another row's value."""
    rows = x[:_ROWS]
    others, signs = np.roll(rows, 1, axis=0), (-1) ** np.arange(len(rows))[:, None]

    def swapped(columns: list[int]) -> _Move:
        moved = rows.copy()
        moved[:, columns] = others[:, columns]
        return _Move(columns, moved, float(np.sum((moved - rows) ** 2)) / len(rows))

    for field in fields:
        columns = list(field.columns)
        if field.kind in ("number", "date"):
            own, moved = rows[:, columns], rows.copy()
            there = own + _MOVE * units[columns] * signs
            if np.all(own == np.round(own)):
                # Whole numbers may index something, such as the vertices of a graph.
                whole = np.where(signs > 0, np.ceil(there), np.floor(there))
                there = np.clip(whole, x[:, columns].min(), x[:, columns].max())
            moved[:, columns] = there
            yield _Move(columns, moved, float(np.mean((there - own) ** 2)))
        elif field.kind != "ignored":
            yield swapped(columns)
        if field.gap is not None and field.kind != "ignored":
            yield swapped([field.gap])
