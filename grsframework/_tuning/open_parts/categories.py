"""The variances of category effects."""

from collections.abc import Sequence

import attrs
import numpy as np

from grsframework._base.arrays import Floats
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
    return tuple(found)


class OfCategories(Part):
    """The parameters are the logarithms of the factors' variances."""

    weighted = True

    def __init__(self, found: tuple[Factor, ...], table: Table) -> None:
        self.factors = found
        self.codes = []
        for factor in found:
            codes = factor.codes(table.points).astype(np.int32)
            # A row of no known level is like no other.
            self.codes.append((codes, np.where(codes < factor.levels, codes, -1)))
        start = np.full(len(found), -np.log(4 * len(found)))
        own = parameters(start, np.log(WEAKEST), np.log(STRONGEST), SIGNAL_UNIT)
        self.start, self.lower, self.upper, self.units = own

    def forward(self, theta: Floats, request: Request) -> tuple[list[Floats], Backward]:
        variances = np.exp(theta)
        same = [
            [(left[rows, None] == right[cols]).astype(request.dtype) for left, right in self.codes]
            for rows, cols in request.pairs
        ]

        def backward(by_blocks: Sequence[Floats]) -> Gradient:
            both = zip(by_blocks, same, strict=True)
            sums = [[inner_product(by_block, one) for one in own] for by_block, own in both]
            return Gradient(variances * np.sum(sums, axis=0))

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
        both = zip(self.factors, np.exp(theta).tolist(), strict=True)
        return Categorical(_factors=tuple(attrs.evolve(f, variance=v) for f, v in both))

    def variance(self, theta: Floats) -> float:
        return float(np.exp(theta).sum())
