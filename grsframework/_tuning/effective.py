"""About how far each column must move to matter, under any kernel."""

from collections.abc import Sequence

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._kernels.differences import spreads
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.columns import Field

_ROWS = 32
_MOVE = 0.25  # In deviations: far enough to cross a tree's split, and near enough to stay local.
_IDLE = 1e8  # In deviations: the bandwidth of a column that the kernel does not read.


def effective_bandwidth(kernel: KernelLike, fields: Sequence[Field], x: Floats) -> Floats:
    """Return the bandwidths of the Gaussian that fades as fast along each encoded column.

    A number is moved a little, and a category or a flag takes another row's value.
    """
    units, rows = spreads(x), x[:_ROWS]
    others = np.roll(rows, 1, axis=0)
    base = can.matrix(kernel, rows, rows)
    variance = base.diagonal().mean() - base.mean() / 2
    widths = _IDLE * units
    for field in fields:
        if field.kind == "ignored":
            continue
        numeric = field.kind in ("number", "date")
        moves = [list(field.columns)] + ([] if field.gap is None else [[field.gap]])
        for place, columns in enumerate(moves):
            moved = rows.copy()
            if numeric and not place:
                moved[:, columns] += _MOVE * units[columns] * (-1) ** np.arange(len(rows))[:, None]
            else:
                moved[:, columns] = others[:, columns]
            distance = np.sum((moved - rows) ** 2) / len(rows)
            if field.kind == "codes":
                distance = 2 * units[columns[0]] ** 2
            both = can.matrix(kernel, moved, np.vstack([moved, rows]))
            squares = base.diagonal() + both.diagonal() - 2 * both.diagonal(len(rows))
            faded = min(squares.mean() / (2 * variance), 0.95) if variance > 0 else 0.0
            if distance > 0 and faded > 1e-12:
                widths[columns] = np.sqrt(distance / (-2 * np.log1p(-faded)))
    return widths
