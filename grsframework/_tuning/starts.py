"""The fitted start, found from the structure of a traced operator, whoever wrote it.

If ``T`` is a fixed sum of first derivatives at the sample's own points, integrating by parts makes
``f`` a sum of scores. The score of a fitted mixture of normals is then a candidate for ``f₀``.
"""

import numpy as np
from scipy import sparse

from grsframework._base.arrays import Indices
from grsframework._routes.design import Design
from grsframework._routes.starts import Slopes
from grsframework._tuning.coordinates import FEW_LEVELS
from grsframework._tuning.mixtures import MIXTURE_ROWS, fit_mixture

_FEWEST_ROWS = 30  # Fewer cannot tell a fitted start from the natural one.


def fitted_start(
    design: Design, units: Indices, seed: int, fewest_rows: int = _FEWEST_ROWS
) -> Slopes | None:
    """Return a start for a design whose rows are in random order, if its operator allows one."""
    if design.u is not None or design.layout.measured or len(design.weights) < fewest_rows:
        return None
    readings = [reading for reading in design.readings if reading.matrix.nnz]
    if readings and all(len(r.axes) == 1 and np.array_equal(r.points, design.x) for r in readings):
        return _slopes(design, units, seed)
    return None


def _slopes(design: Design, units: Indices, seed: int) -> Slopes | None:
    x, k, fields = design.x, design.layout.outputs, design.layout.fields
    if not (design.layout.paired and np.array_equal(design.weights, design.x_weights)):
        return None
    factors = np.zeros((x.shape[1], k))
    for reading in (reading for reading in design.readings if reading.matrix.nnz):
        first = reading.matrix[[0], :k].toarray()
        if abs(sparse.kron(sparse.identity(len(x)), first) - reading.matrix).sum():
            return None
        factors[list(reading.axes)] -= first
    kept = [f.columns[0] for f in fields if f.kind in ("number", "date")]
    kept += [
        c
        for f in fields
        if f.kind == "indicators" and f.levels <= FEW_LEVELS
        for c in f.columns[1:]
    ]
    columns = np.array([c for c in sorted(kept) if np.ptp(x[:MIXTURE_ROWS, c])], dtype=np.intp)
    if not factors[columns].any():
        return None
    return Slopes(
        fit_mixture(x[:, columns], design.weights, units, seed), columns, factors[columns]
    )
