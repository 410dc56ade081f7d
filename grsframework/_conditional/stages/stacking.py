"""The mixture of all candidate densities that has the highest held-out likelihood."""

from collections.abc import Sequence

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.warp import Warp
from grsframework._conditional.laws.experts import Forecast
from grsframework._conditional.laws.stack import Stack
from grsframework._conditional.stages.training import Training

# Starting offsets and widths for the normal mixture of an expert's standardised residuals: one
# mode, or several. The last component is for outliers that training has not seen.
_LAYOUTS = (
    ((0, 0, 0), (1, 2.5, 6)),
    ((-1, 1, 0, 0, 0, 0), (0.4, 0.4, 0.4, 1, 2.5, 6)),
)
# Imaginary rows: those that hold a component at its start, and those that give it weight.
_ANCHOR_ROWS, _SEED_ROWS = 10.0, 0.1
# In nats: the price of each component in use, and of moving all the weight off the last expert,
# which is the simplest, and so is favoured when the rows cannot tell members apart.
_PRICE = 4.0
_USED_ROWS, _KEPT_ROWS = 5, 0.5  # The rows that a component must explain to count, and to be kept.
# The warp, the blend, the scale and the mixture are all chosen on the same held-out rows, which
# flatters their errors as fitting this many numbers would. The widths are raised to match.
_FITTED, _FITTED_PER_COLUMN = 4.0, 0.1
_ITERATIONS = 60
_LEAST_FALLBACK = 1e-6  # It keeps the log-density finite however far off a response is.


def fit_stack(
    data: Training, forecasts: Sequence[Forecast], binned: Floats
) -> tuple[Stack, Floats]:
    """Return the stack, and each member's held-out density: shape ``(rows, members)``."""
    rows = data.rows.checked(data.checked)
    y, row_weights = data.dequantised[data.checked], rows.weights / rows.weights.mean()
    options = []
    for layout in _LAYOUTS:
        offsets, widths = (np.tile(np.array(v, float), (len(forecasts), 1)) for v in layout)
        members = offsets.size + binned.shape[1] + 1
        even = np.full(members, 1 / members)
        start = Stack(even, offsets, widths, Warp.straight(data.dequantised), data.support)
        stack = _improved(start, forecasts, binned, y, row_weights)
        densities = _densities(stack, forecasts, binned, y)
        used = np.count_nonzero(stack.weights[: offsets.size] * len(y) > _USED_ROWS)
        cost = _PRICE * used - row_weights @ np.log(densities @ stack.weights)
        options.append((cost, stack, densities))
    _, stack, densities = min(options, key=lambda option: option[0])
    units = len(y) if rows.groups is None else len(np.unique(rows.groups))
    columns = int(np.count_nonzero(np.ptp(rows.x, axis=0)))
    fitted = _FITTED + min(columns, units) * _FITTED_PER_COLUMN
    return attrs.evolve(stack, widths=stack.widths * (1 + fitted / units)), densities


def _densities(stack: Stack, forecasts: Sequence[Forecast], binned: Floats, y: Floats) -> Floats:
    ones = np.ones((len(y), 1))
    logs = [stack.normals(i, f, ones).log_terms(y[None])[0] for i, f in enumerate(forecasts)]
    fallback = stack.fallback(ones).pdf(y[None])[0]
    return np.column_stack([np.exp(np.maximum(np.hstack(logs), -200)), binned, fallback])


def _improved(
    start: Stack, forecasts: Sequence[Forecast], binned: Floats, y: Floats, row_weights: Floats
) -> Stack:
    """Run expectation-maximisation, then drop the members that explain no row."""
    z = np.column_stack([(f.warp(y) - f.centres) / f.scales for f in forecasts])[..., None]
    stack, size = start, start.offsets.size
    discount = np.full(len(start.weights), np.exp(-_PRICE / len(y)))
    discount[size - start.offsets.shape[1] : size] = 1
    for _ in range(_ITERATIONS):
        shares = _densities(stack, forecasts, binned, y) * stack.weights * discount
        shares *= (row_weights / shares.sum(axis=1))[:, None]
        counts, own = shares.sum(axis=0), shares[:, :size].reshape(len(y), *start.offsets.shape)
        total = own.sum(axis=0) + _ANCHOR_ROWS
        offsets = (np.sum(own * z, axis=0) + _ANCHOR_ROWS * start.offsets) / total
        squares = np.sum(own * (z - offsets) ** 2, axis=0) + _ANCHOR_ROWS * start.widths**2
        weights = (counts + _SEED_ROWS) / np.sum(counts + _SEED_ROWS)
        stack = attrs.evolve(
            start, weights=weights, offsets=offsets, widths=np.sqrt(squares / total)
        )
    kept = counts >= min(_KEPT_ROWS, counts.max())
    experts = kept[:size].reshape(start.offsets.shape)
    experts[:, -1] |= experts.any(axis=1)
    weights = weights * kept
    weights[-1] += _LEAST_FALLBACK
    return attrs.evolve(stack, weights=weights / weights.sum())
