"""The variances of category effects."""

from collections.abc import Sequence
from functools import reduce

import attrs
import numpy as np
from numpy.typing import NDArray

from grsframework._base.arrays import Floats, Indices
from grsframework._kernels.categorical import Categorical, Factor
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.columns import Field
from grsframework._tuning.open_parts.combinations import (
    SIGNAL_UNIT,
    STRONGEST,
    WEAKEST,
    signal_prior,
)
from grsframework._tuning.open_parts.part import (
    Backward,
    Gradient,
    Pair,
    Part,
    Request,
    Table,
    parameters,
)

# The widths of the windows of a date, in usual gaps between dates, and how many grids of each.
_WINDOWS = ((1, 1), (3, 3), (9, 3))
_ROWS_PER_WINDOW = 1.5  # With fewer, a window's effect could not be told from the noise.
_BITS = np.arange(256)[:, None] >> np.arange(8) & 1  # Those of each byte.


def factors(fields: Sequence[Field], points: Floats, numbers_too: bool) -> tuple[Factor, ...]:
    """Return a factor of variance 1 for each category and, if asked, for each other column."""
    found = []
    for field in fields:
        columns = np.array(field.columns, dtype=np.intp)
        if field.kind == "indicators":
            found.append(Factor(columns, None, 1.0))
        elif field.kind == "codes":
            found.append(Factor(columns, np.arange(float(field.levels)), 1.0))
        elif numbers_too:
            found.append(Factor(columns, np.unique(points[:, columns[0]]), 1.0))
        elif field.kind == "date":
            found += _windows(columns[:1], points[:, columns[0]])
    return tuple(found)


def _windows(column: Indices, dates: Floats) -> list[Factor]:
    """Cut time into windows. Shifted grids of one width add up to a triangular kernel."""
    distinct = np.unique(dates)
    gap = float(np.median(np.diff(distinct))) if len(distinct) > 1 else 1.0
    found = []
    for steps, grids in _WINDOWS:
        for grid in range(grids):
            width, origin = steps * gap, float(distinct[0] - gap * (0.5 + grid * steps / grids))
            labels = np.unique(np.floor((distinct - origin) / width))
            if len(dates) >= _ROWS_PER_WINDOW * len(labels) or steps == _WINDOWS[-1][0]:
                found.append(Factor(column, labels, 1.0, width, origin))
    return found


class OfCategories(Part):
    """The parameters are the logarithms of the factors' variances; a window's grids share one."""

    weighted = True

    def __init__(self, found: tuple[Factor, ...], table: Table) -> None:
        self.factors = found
        self._pairs: Sequence[Pair] = ()  # A search asks for the same blocks at every step.
        self._matches: list[NDArray[np.uint8]] = []
        self.codes = []
        for factor in found:
            codes = factor.codes(table.points).astype(np.int32)
            # A row of no known level is like no other.
            self.codes.append((codes, np.where(codes < factor.levels, codes, -1)))
        kinds = [(factor.columns[0], factor.width) for factor in found]
        self.shared = np.unique(kinds, axis=0, return_inverse=True)[1].ravel()
        start = -np.log(4.0 * (self.shared.max() + 1) * np.bincount(self.shared))
        own = parameters(start, np.log(WEAKEST), np.log(STRONGEST), SIGNAL_UNIT)
        self.start, self.lower, self.upper, self.units = own

    def forward(self, theta: Floats, request: Request) -> tuple[list[Floats], Backward]:
        if request.pairs is not self._pairs:
            self._pairs, self._matches = request.pairs, list(map(self._matched, request.pairs))
        variances = np.exp(theta)[self.shared]
        padded = np.pad(variances, (0, -len(variances) % 8)).reshape(-1, 8)
        by_byte = (padded @ _BITS.T).astype(request.dtype)

        def backward(by_blocks: Sequence[Floats]) -> Gradient:
            sums = np.zeros(by_byte.shape)
            for by_block, matches in zip(by_blocks, self._matches, strict=True):
                weights = by_block.astype(np.float64).ravel()
                sums += [np.bincount(own.ravel(), weights, len(_BITS)) for own in matches]
            by_variances = (sums @ _BITS).ravel()[: len(variances)]
            return Gradient(np.bincount(self.shared, variances * by_variances).astype(np.float64))

        return [reduce(np.add, map(np.take, by_byte, own)) for own in self._matches], backward

    def _matched(self, pair: Pair) -> NDArray[np.uint8]:
        """Tell which factors each two rows share, eight to a byte: ``(bytes, rows, columns)``."""
        rows, cols = pair
        matches = np.zeros((-(-len(self.codes) // 8), len(rows), len(cols)), np.uint8)
        for place, (left, right) in enumerate(self.codes):
            matches[place // 8] += (left[rows, None] == right[cols]) * np.uint8(2 ** (place % 8))
        return matches

    def prior(self, theta: Floats) -> tuple[float, Floats]:
        return signal_prior(theta)

    def kernel(self, theta: Floats) -> KernelLike:
        both = zip(self.factors, np.exp(theta)[self.shared].tolist(), strict=True)
        return Categorical(_factors=tuple(attrs.evolve(f, variance=v) for f, v in both))

    def variance(self, theta: Floats) -> float:
        return float(np.exp(theta)[self.shared].sum())
