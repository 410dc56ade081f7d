"""The variances of category effects."""

from collections.abc import Sequence

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._kernels.categorical import Categorical, Factor
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.columns import Field
from grsframework._tuning.open_parts.combinations import (
    SIGNAL_UNIT,
    STRONGEST,
    WEAKEST,
    inner_product,
    signal_prior,
)
from grsframework._tuning.open_parts.part import (
    Backward,
    Gradient,
    Part,
    Request,
    Table,
    parameters,
)

# The widths of the windows of a date, in usual gaps between dates, and how many grids of each.
_WINDOWS = ((1, 1), (3, 3), (9, 3))
_ROWS_PER_WINDOW = 1.5  # With fewer, a window's effect could not be told from the noise.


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
        variances = np.exp(theta)[self.shared]
        same = [
            [(left[rows, None] == right[cols]).astype(request.dtype) for left, right in self.codes]
            for rows, cols in request.pairs
        ]

        def backward(by_blocks: Sequence[Floats]) -> Gradient:
            both = zip(by_blocks, same, strict=True)
            sums = [[inner_product(by_block, one) for one in own] for by_block, own in both]
            by_shared = np.bincount(self.shared, variances * np.sum(sums, axis=0))
            return Gradient(by_shared.astype(np.float64))

        blocks = []
        for own in same:
            total = np.zeros_like(own[0])
            for variance, one in zip(variances.tolist(), own, strict=True):
                total += variance * one
            blocks.append(total)
        return blocks, backward

    def prior(self, theta: Floats) -> tuple[float, Floats]:
        return signal_prior(theta)

    def kernel(self, theta: Floats) -> KernelLike:
        both = zip(self.factors, np.exp(theta)[self.shared].tolist(), strict=True)
        return Categorical(_factors=tuple(attrs.evolve(f, variance=v) for f, v in both))

    def variance(self, theta: Floats) -> float:
        return float(np.exp(theta)[self.shared].sum())
