"""The fitted start, found from the structure of a traced operator, whoever wrote it.

If ``T`` is a fixed sum of first derivatives at the sample's own points, integrating by parts makes
``f`` a sum of scores. The score of a fitted mixture of normals is then a candidate for ``f₀``.
"""

import numpy as np
from scipy import sparse

from grsframework._base.arrays import Floats, Indices
from grsframework._routes.design import Design
from grsframework._tuning.coordinates import FEW_LEVELS
from grsframework._tuning.mixtures import MIXTURE_ROWS

_FEWEST_ROWS = 30  # Fewer cannot tell a fitted start from the natural one.


def as_scores(design: Design) -> tuple[Indices, Floats] | None:
    """Return the columns whose density has ``f`` as its score times some factors, and those.

    Return None if the operator is of another kind. The design's rows are in random order.
    """
    if design.u is not None or design.layout.measured or len(design.weights) < _FEWEST_ROWS:
        return None
    readings = [reading for reading in design.readings if reading.matrix.nnz]
    if not all(len(r.axes) == 1 and np.array_equal(r.points, design.x) for r in readings):
        return None
    x, k, fields = design.x, design.layout.outputs, design.layout.fields
    if not (design.layout.paired and np.array_equal(design.weights, design.x_weights)):
        return None
    factors = np.zeros((x.shape[1], k))
    for reading in readings:
        first = reading.matrix[[0], :k].toarray()
        if abs(sparse.kron(sparse.identity(len(x)), first) - reading.matrix).sum():
            return None
        factors[list(reading.axes)] -= first
    kept: list[int] = []
    for field in fields:
        if field.kind in ("number", "date"):
            kept.append(field.columns[0])
        elif field.kind == "indicators" and field.levels <= FEW_LEVELS:
            kept += field.columns[1:]
    columns = np.array([c for c in sorted(kept) if np.ptp(x[:MIXTURE_ROWS, c])], dtype=np.intp)
    if not factors[columns].any():
        return None
    return columns, factors[columns]
