"""An effect for each level of a large category, shrunk towards zero.

It is a Tikhonov fit with a sum of kernels: one for each category, under which rows are alike when
their levels are equal, and an additive one for the other columns. Its features are sparse and its
moments add, so one pass over any number of rows is enough. The effects then serve as coordinates.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from grsframework._base.arrays import Floats, Indices
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._kernels.coordinates import Coordinates
from grsframework._protocols.columns import Field
from grsframework._routes.starts import polynomial
from grsframework._tuning.coordinates import FEW_LEVELS, codes, lookup

_FOLDS = 10  # A row's own coordinate is learned from the other nine tenths.
_ROUNDS = 6  # Of learning how large each category's effects are.
_PENALTIES = (0.05, 1e4)  # In rows: from next to no shrinkage, to none of the effect left.
_DENSE_PENALTY = 3.0  # In rows. It only settles collinear terms.
_CURVED_COLUMNS = 40  # With more other columns, each enters as a straight line.
_FARTHEST = 5.0  # In deviations: an outlier has no more leverage than this.
_MOST_OUTPUTS = 4  # Effects follow the leading principal components of a wider target.


@attrs.frozen(eq=False)
class Sums:
    """Weighted sums of products of the level indicators ``L`` and ``D = [dense terms, target]``."""

    levels: sparse.csr_array
    cross: Floats
    dense: Floats

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*map(operator.add, _parts(self), _parts(other)))

    def __sub__(self, other: "Sums") -> "Sums":
        return Sums(*map(operator.sub, _parts(self), _parts(other)))


_parts = operator.attrgetter(*attrs.fields_dict(Sums))


@attrs.frozen(eq=False)
class Summariser:
    """Turns rows into sums; it travels to wherever the rows are."""

    fields: tuple[Field, ...]
    others: Coordinates
    axes: Floats

    def __call__(self, x: Floats, target: Floats, weights: Floats) -> Sums:
        firsts = np.cumsum([0] + [field.levels for field in self.fields])
        own = np.column_stack([codes(field, x) for field in self.fields])
        rows, which = np.nonzero(own >= 0)
        entries = (np.sqrt(weights)[rows], (rows, own[rows, which] + firsts[which]))
        levels = sparse.csr_array(entries, shape=(len(x), firsts[-1]))
        size = self._dense(x[:1], target[:1]).shape[1] if len(x) else self._width
        cross, dense = np.zeros((firsts[-1], size)), np.zeros((size, size))
        for part in blocks(len(x), size, 4 * BLOCK_BYTES):
            terms = self._dense(x[part], target[part]) * np.sqrt(weights[part, None])
            cross += levels[part].T @ terms
            dense += terms.T @ terms
        return Sums(sparse.csr_array(levels.T @ levels), cross, dense)

    @property
    def _width(self) -> int:
        blank = np.zeros((1, 1 + int(self.others.sources.max())))
        return int(self._dense(blank, np.zeros((1, len(self.axes)))).shape[1])

    def _dense(self, x: Floats, target: Floats) -> Floats:
        z = np.clip(self.others(x), -_FARTHEST, _FARTHEST)
        if z.shape[1] > _CURVED_COLUMNS:
            return np.column_stack([np.ones(len(z)), z, target @ self.axes])
        return np.column_stack([polynomial(z, np.zeros((0, 2), np.intp)), target @ self.axes])


Everything: TypeAlias = Callable[[Summariser], Sums]
"""Sums every row of data that are not all in memory, the rows at hand among them."""


def is_large(field: Field) -> bool:
    """Tell whether a column is a category with too many levels for a bandwidth each."""
    return field.kind in ("indicators", "codes") and field.levels > FEW_LEVELS


def with_effects(
    coordinates: Coordinates,
    fields: Sequence[Field],
    x: Floats,
    target: Floats,
    weights: Floats,
    units: Indices,
    everything: Everything | None = None,
) -> tuple[Coordinates, Floats]:
    """Add the effects to some coordinates; return also those of the rows at hand.

    A row's own effects are learned without its unit, or they would give its response away.
    """
    large, table = tuple(filter(is_large, fields)), coordinates(x)
    if not large:
        return coordinates, table
    small = tuple(part for part in coordinates.lookups if len(part.values) <= FEW_LEVELS + 1)
    axes = np.eye(target.shape[1])
    if target.shape[1] > _MOST_OUTPUTS:
        axes = np.linalg.eigh(np.cov(target.T))[1][:, -_MOST_OUTPUTS:]
    summarise, k = Summariser(large, attrs.evolve(coordinates, lookups=small), axes), axes.shape[1]
    total = summarise(x, target, weights) if everything is None else everything(summarise)
    owner = np.repeat(np.arange(len(large)), [field.levels for field in large])
    penalties, effects = map(
        np.array, zip(*(_learn(total, j - k, k, owner) for j in range(k)), strict=True)
    )
    places = np.column_stack([codes(field, x) for field in large])
    places = np.where(places < 0, -1, places + np.searchsorted(owner, range(len(large))))
    unseen = np.empty((len(x), len(large), k))
    for fold in range(_FOLDS):
        if len(rows := np.flatnonzero(units % _FOLDS == fold)):
            rest = total - summarise(x[rows], target[rows], weights[rows])
            for j in range(k):
                unseen[rows, :, j] = np.append(_solve(rest, j - k, k, penalties[j])[0], 0)[
                    places[rows]
                ]
    lookups, columns = [], [table] if coordinates.width else []
    for place, field in enumerate(large):
        values, own = np.vstack([effects.T[owner == place], np.zeros(k)]), unseen[:, place]
        # Where no level is seen in two units, nothing says what a known level's effect is worth.
        if (kept := own.std(axis=0) > 0.1 * values[codes(field, x)].std(axis=0) + 1e-9).any():
            lookups.append(lookup(field, values[:, kept] / own[:, kept].std(axis=0)))
            columns.append(own[:, kept] / own[:, kept].std(axis=0))
    if not lookups:
        return coordinates, table
    return attrs.evolve(coordinates, lookups=(*coordinates.lookups, *lookups)), np.hstack(columns)


def _learn(sums: Sums, output: int, outputs: int, owner: Indices) -> tuple[Floats, Floats]:
    """Return each level's penalty, by MacKay's fixed point for its category, and its effect."""
    counts, penalties = sums.levels.diagonal(), np.full(len(owner), 5.0)
    for _ in range(_ROUNDS):
        effects, misfit = _solve(sums, output, outputs, penalties)
        used = np.bincount(owner, counts / (counts + penalties))
        noise = misfit / max(sums.dense[0, 0] - used.sum(), 0.1 * sums.dense[0, 0])
        penalties = np.clip(noise * used / (np.bincount(owner, effects**2) + 1e-30), *_PENALTIES)[
            owner
        ]
    return penalties, _solve(sums, output, outputs, penalties)[0]


def _solve(sums: Sums, output: int, outputs: int, penalties: Floats) -> tuple[Floats, float]:
    """Return the effects and the sum of squared residuals, with the dense terms eliminated."""
    cross, size = sums.cross[:, :-outputs], len(penalties)
    ridge = np.append(1e-6, np.full(cross.shape[1] - 1, _DENSE_PENALTY))
    inverse = np.linalg.inv(sums.dense[:-outputs, :-outputs] + np.diag(ridge))
    explained = inverse @ sums.dense[:-outputs, output]
    right = sums.cross[:, output] - cross @ explained

    def apply(f: Any) -> Any:
        return sums.levels @ f + penalties * f - cross @ (inverse @ (f @ cross))

    scaling = sparse.diags_array(1 / (np.maximum(sums.levels.diagonal(), 0) + penalties))
    system = LinearOperator((size, size), apply, dtype=np.float64)
    effects = cg(system, right, rtol=1e-4, maxiter=100, M=scaling)[0]
    misfit = sums.dense[output, output] - explained @ sums.dense[:-outputs, output]
    return effects, max(float(misfit - effects @ (right + penalties * effects)), 0.0)
