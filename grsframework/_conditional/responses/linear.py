"""A nearly linear start: Tikhonov's filter on each column, its ranks and its common levels."""

from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.stages.rows import Rows

# Rarer levels of a category, and features past this many, are left to the kernels.
_MOST_LEVELS, _MOST_FEATURES = 30, 600
_QUANTILES = np.linspace(0, 1, 21)
# A value this many deviations out says no more than one at that distance.
_FARTHEST = 4.0
_WAVES = 6  # Of each column's ranks, damped as a smooth function's are.
_PENALTIES = np.geomspace(1e-2, 1e6, 49)


@final
@attrs.frozen(eq=False)
class Features:
    """Piecewise linear functions of single encoded columns, constant beyond their ``knots``."""

    columns: Indices
    knots: Floats
    values: Floats

    @classmethod
    def learn(cls, rows: Rows) -> tuple["Features", int]:
        """Return features, of which so many at the start are straight and the rest are waves.

        The straight ones have about unit variance, and a rare category's less.
        """
        found: list[tuple[int, Floats, Floats]] = []
        for field in rows.fields:
            own = [] if field.kind == "ignored" else [*field.columns]
            for place in own + ([] if field.gap is None else [field.gap]):
                column = rows.x[:, place]
                if np.ptp(column):
                    shapes = _levels(column) if field.kind == "codes" else _shapes(column)
                    found += [(place, *shape) for shape in shapes]
        straight = min(len(found), _MOST_FEATURES)
        for field in rows.fields:
            if field.kind in ("number", "date"):
                found += [
                    (place, *wave) for place in field.columns for wave in _waves(rows.x[:, place])
                ]
        columns, knots, values = zip(*found[:_MOST_FEATURES], strict=True) if found else ((),) * 3
        size = (len(columns), len(_QUANTILES))
        shaped = np.reshape(knots, size), np.reshape(values, size)
        return cls(np.array(columns, np.intp), *shaped), straight

    def __call__(self, x: Floats) -> Floats:
        table = np.empty((len(self.columns), len(x)))
        for row, place, knots, values in zip(
            table, self.columns, self.knots, self.values, strict=True
        ):
            row[:] = np.interp(x[:, place], knots, values)
        return table.T

    def beyond(self, x: Floats) -> Floats:
        """Return how far each row lies outside the training rows, squared, in their ranges."""
        columns, index = np.unique(self.columns[::-1], return_index=True)
        low, high = self.knots[::-1][index][:, [0, -1]].T
        past = np.abs(x[:, columns] - np.clip(x[:, columns], low, high)) / (high - low)
        return np.asarray(np.sum(np.minimum(past, 1) ** 2, axis=1))


def _levels(codes: Floats) -> list[tuple[Floats, Floats]]:
    levels, counts = np.unique(codes, return_counts=True)
    # The outer knots span all the codes, so that no level counts as lying beyond the data.
    offsets = np.concatenate(
        [[-levels[-1] - 2], np.linspace(-1, 1, len(_QUANTILES) - 2), [levels[-1] + 2]]
    )
    common = levels[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]]
    return [(level + offsets, np.sqrt(2) * np.maximum(1 - np.abs(offsets), 0)) for level in common]


def _shapes(column: Floats) -> list[tuple[Floats, Floats]]:
    low, high, centre, spread = column.min(), column.max(), column.mean(), column.std()
    if np.all((column == low) | (column == high)):
        return [(low + (high - low) * _QUANTILES, np.sqrt(2) * _QUANTILES)]
    low, high = np.clip([low, high], centre - _FARTHEST * spread, centre + _FARTHEST * spread)
    even, (knots, ranks) = low + (high - low) * _QUANTILES, _ranks(column)
    # The two are much alike, so together they count as one column of unit variance.
    return [(even, (even - centre) / spread / np.sqrt(2)), (knots, ranks * np.sqrt(6))]


def _waves(column: Floats) -> list[tuple[Floats, Floats]]:
    knots, ranks = _ranks(column)
    waves = range(1, min(_WAVES + 1, len(np.unique(knots)) - 1))
    return [(knots, 2 * np.cos(np.pi * k * ranks) / max(k - 1, 1) ** 1.5) for k in waves]


def _ranks(column: Floats) -> tuple[Floats, Floats]:
    knots = np.quantile(column, _QUANTILES)
    return knots, np.array([_QUANTILES[knots == knot].mean() for knot in knots])


def ridge(
    table: Floats, target: Floats, precisions: Floats, folds: Indices
) -> tuple[Floats, Floats]:
    """Return coefficients, with the penalty of highest evidence, and values from the other folds.

    ``table`` is centred, and ``precisions`` are one over the variance of each target's noise.
    """
    root = np.sqrt(precisions)
    centred = (table - np.average(table, axis=0, weights=precisions)) * root[:, None]
    response = (target - np.average(target, weights=precisions)) * root
    gram, pull = centred.T @ centred, centred.T @ response
    spectrum, vectors = np.linalg.eigh(gram)
    shifted = np.maximum(spectrum, 0) + _PENALTIES[:, None]
    evidence = np.sum(
        (pull @ vectors) ** 2 / shifted - np.log(shifted / _PENALTIES[:, None]), axis=1
    )
    gram += _PENALTIES[evidence.argmax()] * np.eye(len(gram))
    held_out = np.empty(len(table))
    for fold in np.unique(folds):
        own = folds == fold
        part = centred[own]
        held_out[own] = table[own] @ np.linalg.solve(
            gram - part.T @ part, pull - part.T @ response[own]
        )
    return np.asarray(np.linalg.solve(gram, pull), np.float64), held_out
