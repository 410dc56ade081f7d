"""Fitted starts, found from the structure of a traced operator, whoever wrote it.

If ``T`` only reads values, ``b̂`` is a weighted sample, or the difference of two, and ``f`` is made
of density ratios: a logistic model starts each. If ``T`` is a fixed sum of first derivatives at the
sample's own points, integrating by parts makes ``f`` a sum of scores: a mixture starts it.
"""

import numpy as np
from scipy import sparse

from grsframework._base.arrays import Indices
from grsframework._routes.design import Design
from grsframework._routes.starts import LogLinear, Slopes
from grsframework._tuning.coordinates import FEW_LEVELS, codes, learn_coordinates, lookup
from grsframework._tuning.mixtures import MIXTURE_ROWS, fit_mixture
from grsframework._tuning.terms import Contrast, fit_terms

_FEWEST_ROWS = 30  # Fewer cannot tell a fitted start from the natural one.
_MOST_COLUMNS = 300  # Newton's method is cubic in the number of terms.
_LOGISTIC_ROWS = 10_000


def fitted_start(design: Design, units: Indices, seed: int) -> LogLinear | Slopes | None:
    """Return a start for a design whose rows are in random order, if its operator allows one."""
    readings = [reading for reading in design.readings if reading.matrix.nnz]
    if design.u is not None or not readings or len(design.weights) < _FEWEST_ROWS:
        return None
    if all(len(r.axes) == 1 and np.array_equal(r.points, design.x) for r in readings):
        return _slopes(design, units, seed)
    if design.layout.outputs == 1 and not any(reading.axes for reading in readings):
        return _log_linear(design, seed)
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


def _log_linear(design: Design, seed: int) -> LogLinear | None:
    fields = design.layout.fields
    points = np.vstack([reading.points for reading in design.readings])
    masses = np.concatenate([design.weights @ reading.matrix for reading in design.readings])
    masses /= design.weights.sum()
    x, x_weights = design.x[:_LOGISTIC_ROWS], design.x_weights[:_LOGISTIC_ROWS]
    sides = [np.flatnonzero(sign * masses > 0) for sign in (1, -1)]
    factors = np.array([masses[side].sum() for side in sides if len(side)])
    sides = [side[:: -(-len(side) // _LOGISTIC_ROWS)] for side in sides if len(side)]
    seen = np.vstack([x, *(points[side] for side in sides)])
    coordinates = learn_coordinates(fields, seen, "copied", "none")
    z, many = coordinates(seen), [f for f in fields if f.kind == "codes" or f.levels > FEW_LEVELS]
    if z.shape[1] - len(coordinates.warps) > _MOST_COLUMNS:
        return None
    contrasts = []
    for side in sides:
        rows, above = np.vstack([x, points[side]]), np.repeat([False, True], [len(x), len(side)])
        levels = [(codes(field, rows), field.levels) for field in many]
        weights = np.append(x_weights, np.abs(masses[side]))
        contrasts.append(Contrast(coordinates(rows), levels, above, weights))
    terms, fits = fit_terms(contrasts, coordinates.skewed, seed)
    if not any(fit.found for fit in fits):
        return None
    coefficients, jumps = terms.functions(fits)
    effects = (np.column_stack([fit.effects[i] for fit in fits]) for i in range(len(many)))
    return LogLinear(
        coordinates,
        z.min(axis=0),
        z.max(axis=0),
        terms.pairs,
        coefficients,
        tuple(map(lookup, many, effects)),
        np.array([fit.ceiling for fit in fits]),
        factors,
        jumps,
    )
