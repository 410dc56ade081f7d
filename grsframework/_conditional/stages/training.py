"""The training rows, made ready: copies merged, the response standardised and its ties spread."""

from functools import cached_property

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices, rounded
from grsframework._conditional.laws.clock import Clock
from grsframework._conditional.laws.fitted import Inputs
from grsframework._conditional.stages.clock import find_clock
from grsframework._conditional.stages.rows import Rows, Split, checked_rows

FINEST = 2.5e-3
"""The least resolution, in units of the response's spread: no density has narrower detail."""

# A value that this share of the rows hold is a point mass, and is spread over this many deviations.
_ATOM_SHARE, _ATOM_WIDTH = 0.02, 0.02
_NORMAL_RANGE = 3.3  # The deviations between a normal's 5% and 95% points.
_LATER_FOLDS = 3
_BITS = 24  # Far finer than any noise, and far coarser than a change of units' rounding.


@attrs.frozen(eq=False, slots=False)
class Training:
    """The ``kept`` rows, and their response as ``origin + unit * y``, known to within ``step``.

    ``dequantised`` is ``y`` spread evenly over its resolution, and every likelihood uses it.
    ``order`` is a random one, which depends on neither the given order nor the units. The late
    columns of the ``rows`` are zero, so that a centre ignores them; ``late_values`` has their own.
    """

    rows: Rows
    kept: Indices
    order: Indices
    splits: list[Split]
    y: Floats
    dequantised: Floats
    support: tuple[float, float]
    origin: float
    unit: float
    step: float
    seed: int
    late_values: Floats

    @classmethod
    def of(
        cls,
        rows: Rows,
        y: Floats,
        support: tuple[float, float],
        resolution: float | None,
        seed: int,
    ) -> "Training":
        kept = np.arange(len(y))
        if not rows.ordered and rows.groups is None:
            kept, weights = merge_copies(rows.used, y, rows.weights)
            rows, y = attrs.evolve(rows.take(kept), weights=weights), y[kept]
        late_values = rows.x[:, rows.late]
        if rows.late:
            rows = attrs.evolve(rows, x=rows.x * ~np.isin(np.arange(rows.x.shape[1]), rows.late))
        lower, origin, upper = np.quantile(y, [0.05, 0.5, 0.95]).tolist()
        unit = (upper - lower) / _NORMAL_RANGE or float(np.ptp(y))
        step = max(resolution or find_resolution(y), FINEST * unit)
        limits = ((support[0] - origin) / unit, (support[1] - origin) / unit)
        standard = np.clip(rounded((y - origin) / unit, _BITS), *limits)

        shuffled, rng = rows.shuffled(y, seed), np.random.default_rng([seed, 1])
        # It is permuted, so that its first rows span the groups.
        order = shuffled.orders[0][rng.permutation(len(y))]
        spread = np.empty(len(y))
        spread[order] = dequantise(standard[order], step / unit, limits, rng)
        splits = rows.splits(y, seed, shuffled=shuffled)
        return cls(
            rows,
            kept,
            order,
            splits,
            standard,
            spread,
            limits,
            origin,
            unit,
            step,
            seed,
            late_values,
        )

    @cached_property
    def checked(self) -> Indices:
        """The rows whose held-out predictions train the later stages."""
        return checked_rows(self.splits)

    @cached_property
    def clock(self) -> Clock | None:
        """The column that tells the time, if the rows are in its order."""
        return find_clock(self.rows, self.checked)

    @cached_property
    def later_splits(self) -> list[Split]:
        """The folds of the later stages, among the checked rows."""
        checked = self.checked
        return self.rows.checked(checked).splits(
            self.dequantised[checked], self.seed + 1, _LATER_FOLDS
        )

    def later(self, summaries: Floats) -> tuple[Rows, Inputs]:
        """Return the checked rows beside their ``summaries``, and how to join those to new rows.

        Rows with equal ``x`` share their mean summary: the differences between them come only from
        their own responses.
        """
        rows = self.rows.checked(self.checked)
        x = rows.x.copy()
        x[:, rows.late] = self.late_values[self.checked]
        rows = attrs.evolve(rows, x=x)
        same = np.unique(rows.used, axis=0, return_inverse=True)[1].ravel()
        shared = np.column_stack(
            [np.bincount(same, own) / np.bincount(same) for own in summaries.T]
        )
        if self.clock is not None:
            rows = attrs.evolve(rows, x=self.clock.seasons(rows.x))
        rows = rows.beside(rounded(shared[same], _BITS))
        coded = [c for field in rows.fields if field.levels for c in field.columns]
        return rows, Inputs.of(rows.x, coded, self.clock)


def merge_copies(x: Floats, y: Floats, weights: Floats) -> tuple[Indices, Floats]:
    """Turn repeated rows into weights, unless they are what a coarse response gives by chance.

    A copy left in the training set would make its twin look perfectly predictable. Returns the
    rows to keep, and their weights.
    """
    if len(np.unique(y)) == len(y):
        return np.arange(len(y)), weights
    _, first, group, copies = np.unique(
        np.column_stack([y, x]), axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    same_x = _pairs(np.unique(x, axis=0, return_counts=True)[1])
    same_y = _pairs(np.unique(y[first], return_counts=True)[1])
    if len(first) < 20 or _pairs(copies) <= same_x / 2 or same_y > 0.05 * len(first) ** 2:
        return np.arange(len(y)), weights
    kept = np.sort(first)
    return kept, np.bincount(group.ravel(), weights).astype(np.float64)[group.ravel()[kept]]


def _pairs(counts: Indices) -> float:
    return float(counts @ (counts - 1.0))


def find_resolution(y: Floats) -> float:
    """Return the usual gap between distinct values if a tenth of the rows are ties, else 0."""
    distinct = np.unique(y)
    return float(np.median(np.diff(distinct))) if len(distinct) < 0.9 * len(y) else 0.0


def dequantise(
    y: Floats, resolution: float, support: tuple[float, float], rng: np.random.Generator
) -> Floats:
    """Spread each value uniformly over the part of its cell that lies in the support."""
    _, group, counts = np.unique(y, return_inverse=True, return_counts=True)
    atom = counts[group] >= max(5, _ATOM_SHARE * len(y))
    half = np.maximum(resolution, atom * _ATOM_WIDTH * y.std()) / 2
    low, high = np.clip([y - half, y + half], *support)
    return np.asarray(rng.uniform(low, high))
