"""The training rows, made ready: copies merged, the response standardised and its ties spread."""

from typing import NamedTuple

import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._base.warp import Warp, candidates, most_normal
from grsframework._conditional.stages.rows import Rows, as_sample, shuffled
from grsframework._kernels.coordinates import Coordinates
from grsframework._tuning.plan import Sample

FINEST = 2.5e-3
"""The least resolution, in units of the response's spread: no density has narrower detail."""

# A value that this share of the rows hold is a heap, and is spread over this many deviations.
_ATOM_SHARE, _ATOM_WIDTH = 0.02, 0.02
_NORMAL_RANGE = 3.3  # The deviations between a normal's 5% and 95% points.
_WORTH_A_WARP = 0.1  # The nats per row that make categories' effects additive on a warped axis.
_FARTHEST = 5.0  # In deviations: an outlier has no more say in an effect than this.


class Scale(NamedTuple):
    """The response is ``origin + unit * y``, known to within ``step``."""

    origin: float
    unit: float
    step: float
    warp: Warp

    def level_and_spread(self, response: Floats) -> Floats:
        """Return the two things on which each level of a large category has an effect."""
        level = np.clip(
            self.warp((response.ravel() - self.origin) / self.unit), -_FARTHEST, _FARTHEST
        )
        return np.column_stack([level, np.abs(level)])


class Training(NamedTuple):
    """A sample, and its standardised response."""

    sample: Sample
    y: Floats
    dequantised: Floats  # y, spread uniformly over its resolution; every likelihood uses it.
    support: tuple[float, float]
    step: float

    def checked(self, values: Floats) -> Floats:
        """Keep the rows whose held-out predictions train the later stages."""
        return values[self.sample.plan.checked]

    def of(self, target: Floats) -> Sample:
        """Return the sample for a regression of ``target``."""
        return self.sample._replace(target=target.reshape(len(target), -1))


def prepare(
    rows: Rows, y: Floats, support: tuple[float, float], resolution: float | None, seed: int
) -> tuple[Training, Scale, Coordinates, Indices]:
    """Return the training rows, their response's scale, their coordinates and their order."""
    kept, weights = np.arange(len(y)), rows.weights.copy()
    if not rows.ordered and rows.groups is None:
        kept, merged = merge_copies(rows.used, y, weights)
        weights[kept] = merged
    order, plan = shuffled(rows, y[:, None], kept, seed)
    y = y[order]
    lower, origin, upper = np.quantile(y, [0.05, 0.5, 0.95]).tolist()
    unit = (upper - lower) / _NORMAL_RANGE or float(np.ptp(y))
    step = max(resolution or find_resolution(y), FINEST * unit)
    limits = ((support[0] - origin) / unit, (support[1] - origin) / unit)
    standard = (y - origin) / unit
    spread = dequantise(standard, step / unit, limits, np.random.default_rng([seed, 1]))
    warps, ones = candidates(spread, strongest=0.1), np.ones(len(y))
    unit_residuals = np.broadcast_to(1.0, (len(y), len(warps)))
    scale = Scale(
        origin, unit, step, most_normal(warps, spread, unit_residuals, ones, _WORTH_A_WARP)
    )
    of_response = scale.level_and_spread
    coordinates, sample = as_sample(
        rows, order, weights[order], of_response(y), plan, seed, of_response
    )
    return (
        Training(sample, standard, spread, limits, step / unit),
        scale,
        coordinates,
        order,
    )


def merge_copies(x: Floats, y: Floats, weights: Floats) -> tuple[Indices, Floats]:
    """Turn repeated rows into weights, unless they are what a coarse response gives by chance.

    A copy left in the training set would make its twin look perfectly predictable. Returns the
    rows to keep, and their weights.
    """
    _, first, group, copies = np.unique(
        np.column_stack([y, x]), axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    same_x = _pairs(np.unique(x, axis=0, return_counts=True)[1])
    same_y = _pairs(np.unique(y[first], return_counts=True)[1])
    if len(first) < 20 or _pairs(copies) <= same_x / 2 or same_y > 0.05 * len(first) ** 2:
        return np.arange(len(y)), weights
    return first, np.bincount(group.ravel(), weights).astype(np.float64)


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
