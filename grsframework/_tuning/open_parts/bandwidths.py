"""Parts with a bandwidth for each column (automatic relevance determination, ARD)."""

from abc import ABC
from collections.abc import Sequence
from typing import Any

import numpy as np

from grsframework._base.arrays import Floats, rounded
from grsframework._kernels import Gaussian, Linear, Matern
from grsframework._kernels.radial import Radial
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._tuning.open_parts.part import (
    Backward,
    Gradient,
    Part,
    Request,
    Table,
    parameters,
)

# The prior, in natural logarithms: how far the columns' bandwidths stray from one another, and how
# far they move together.
_COLUMN_SPREAD, _COMMON_SPREAD = 1.5, 2.5
_NARROWEST, _WIDEST = 2e-4, 1e4  # As multiples of the first bandwidth.
_OFF = 1e8  # So many times its value, a bandwidth switches a constant column off.

_FINE_COLUMNS = 3  # In more columns, rows are too sparse to show detail that a wide start misses.
_OTHER_SCALES = (
    1 / 6,
    1 / 30,
    10.0,
)  # Multiples of the bandwidths, to start from as well.
_UNKNOWN_SCALES = (0.003, 0.01, 0.03, 0.1, 0.3, 3.0)  # For a kernel that we know nothing about.
_NUDGE = 1e-5  # The step of a finite difference.

# Added to every half squared distance. A product of matrices gives those only to within rounding,
# which a rough kernel's square root would magnify; the shifted profile is still a kernel.
_BLUR = 1e-10
# Smaller kernel values would be subnormal numbers in products, which are slow.
_LARGEST_EXPONENT = {np.float64: 150.0, np.float32: 20.0}
_STEEPEST = 1e3  # At a copy of a row a rough kernel has a cusp, whose rounding is held to this.


class Bandwidths(Part, ABC):
    """The parameters are the logarithms of the bandwidths over ``first``, in columns that vary.

    At first, typical rows are a bandwidth or two apart.
    """

    def __init__(self, kernel: KernelLike, table: Table) -> None:
        self.family, self.points = kernel, table.points
        self.varies = np.ptp(table.every, axis=0) > 0
        self.centre = table.every.mean(axis=0)
        count = max(1, int(self.varies.sum()))
        spread = np.ones(len(self.centre)) if table.movable else table.every.std(axis=0)
        idle = _OFF * np.maximum(1, np.abs(self.centre))
        self.first = np.where(self.varies, spread * count**0.5, idle)
        self.scaled = self._scale(table.points)
        if not table.stencils:
            self.scaled = rounded(self.scaled)
        lowest = np.full(len(self.centre), _NARROWEST)
        if table.floor is not None:
            lowest = np.maximum(lowest, table.floor / self.first)
        lower = np.log(lowest[self.varies])
        own = parameters(np.maximum(lower, 0), lower, np.log(_WIDEST))
        self.start, self.lower, self.upper, self.units = own

    def _scale(self, points: Floats) -> Floats:
        return np.asarray(((points - self.centre) / self.first)[:, self.varies])

    def at_unit_bandwidth(self, theta: Floats, request: Request) -> Floats:
        """Return the points, each column divided by its bandwidth."""
        scaled = self.scaled if request.moved is None else self._scale(request.moved)
        return np.asarray(scaled * np.exp(-theta))

    def gradient(self, theta: Floats, request: Request, at: Floats, by_at: Floats) -> Gradient:
        """Return the gradient, from that in the points `at_unit_bandwidth`."""
        by_theta = -np.einsum("nd,nd->d", by_at, at)
        if request.moved is None:
            return Gradient(by_theta)
        by_points = np.zeros_like(request.moved)
        by_points[:, self.varies] = by_at / self.bandwidth(theta)[self.varies]
        return Gradient(by_theta, by_points)

    def bandwidth(self, theta: Floats) -> Floats:
        """Return every column's bandwidth, in its own units."""
        widths = self.first.copy()
        widths[self.varies] *= np.exp(theta)
        return np.asarray(widths)

    def prior(self, theta: Floats) -> tuple[float, Floats]:
        """The tails are exponential, so that an idle column can be switched off."""
        if not len(theta):
            return 0.0, theta
        common = theta.mean()
        apart = (theta - common) / _COLUMN_SPREAD
        roots = np.sqrt(1 + apart**2)
        slopes = apart / roots / _COLUMN_SPREAD
        slopes += common / _COMMON_SPREAD**2 / len(theta) - slopes.mean()
        return float(np.sum(roots - 1) + (common / _COMMON_SPREAD) ** 2 / 2), slopes

    def kernel(self, theta: Floats) -> KernelLike:
        return can.with_bandwidth(self.family, self.bandwidth(theta))


class OfRadial(Bandwidths):
    """A radial kernel, whose gradient follows from its profile."""

    family: Radial

    def __init__(self, kernel: Radial, table: Table) -> None:
        super().__init__(kernel, table)
        if kernel._derivatives <= 1:
            self.start = np.maximum(self.start + np.log(table.rough_start), self.lower)

    def forward(self, theta: Floats, request: Request) -> tuple[list[Floats], Backward]:
        at = self.at_unit_bandwidth(theta, request)
        found = [
            _radial(self.family, at[rows], at[cols], request.dtype) for rows, cols in request.pairs
        ]

        def backward(by_blocks: Sequence[Floats]) -> Gradient:
            by_at = np.zeros_like(at)
            extended = np.column_stack([at, np.ones(len(at))]).astype(request.dtype)
            for (rows, cols), (_, falls), by_block in zip(
                request.pairs, found, by_blocks, strict=True
            ):
                weights = falls * by_block
                if rows is cols:  # The block is symmetric, so its two sides add alike.
                    np.fill_diagonal(weights, 0)
                    sides = [(rows, 2 * (weights @ extended[cols]))]
                else:
                    sides = [(rows, weights @ extended[cols]), (cols, weights.T @ extended[rows])]
                for own, sums in sides:
                    by_at[own] += sums[:, :-1] - sums[:, -1:] * extended[own, :-1]
            return self.gradient(theta, request, at, by_at)

        return [values for values, _ in found], backward

    def height(self, theta: Floats) -> float:
        return 1 / self.kernel(theta).bound

    def leaps(self) -> list[list[Floats]]:
        if not 0 < len(self.start) <= _FINE_COLUMNS:
            return []
        return [[np.full(len(self.start), np.log(scale)) for scale in _OTHER_SCALES]]


def _half_squares(a: Floats, b: Floats, factor: float, dtype: Any) -> Floats:
    """Return ``factor`` times the blurred half squared distances, found in double precision."""
    left, right = (np.einsum("ij,ij->i", t, t) / 2 for t in (a, b))
    blur = _BLUR + 1e-15 * max(left.max(), right.max())
    first = np.column_stack([a, left + blur, np.ones(len(a))])
    second = np.column_stack([-b, np.ones(len(b)), right])
    return np.asarray(first @ (factor * second.T)).astype(dtype, copy=False)


def _radial(family: Radial, a: Floats, b: Floats, dtype: Any) -> tuple[Floats, Floats]:
    """Return a family's matrix at bandwidth and height 1, and minus its profile's derivative.

    Searches spend most of their time here, so the commonest families make few passes.
    """
    largest = _LARGEST_EXPONENT[dtype]
    if isinstance(family, Gaussian):
        values = _half_squares(a, b, -1.0, dtype)
        np.exp(np.maximum(values, -largest, out=values), out=values)
        return values, values
    if not (isinstance(family, Matern) and family.nu in (0.5, 1.5)):
        s = np.abs(_half_squares(a, b, 1.0, np.float64))
        falls = np.minimum(-family.profile(s, 1), _STEEPEST)
        return family.profile(s).astype(dtype, copy=False), falls.astype(dtype, copy=False)
    r = _half_squares(a, b, 4 * family.nu, dtype)
    np.sqrt(np.clip(r, _BLUR, largest**2, out=r), out=r)
    decay = np.exp(-r)
    if family.nu == 0.5:
        return decay, np.divide(decay, np.maximum(r, 1 / _STEEPEST, out=r), out=r)
    r += 1
    r *= decay
    return r, np.multiply(decay, 3, out=decay)


class OfLinear(Bandwidths):
    """The linear kernel."""

    def __init__(self, kernel: Linear, table: Table) -> None:
        super().__init__(kernel, table._replace(floor=None))
        self.family = kernel = kernel._covering(table.every)
        self.centre = np.broadcast_to(np.array(kernel.centre), len(self.centre))
        self.scaled = rounded(self._scale(table.points), 40 if table.stencils else 16)

    def forward(self, theta: Floats, request: Request) -> tuple[list[Floats], Backward]:
        at = self.at_unit_bandwidth(theta, request)
        features = np.column_stack([at, np.ones(len(at))]).astype(request.dtype)

        def backward(by_blocks: Sequence[Floats]) -> Gradient:
            by_at = np.zeros_like(at)
            for (rows, cols), by_block in zip(request.pairs, by_blocks, strict=True):
                by_rows = by_block @ features[cols, :-1]
                by_at[rows] += by_rows
                by_at[cols] += by_rows if rows is cols else by_block.T @ features[rows, :-1]
            return self.gradient(theta, request, at, by_at)

        return [features[rows] @ features[cols].T for rows, cols in request.pairs], backward

    def variance(self, theta: Floats) -> float:
        return 1 + float(np.mean(np.exp(-2 * theta))) if len(theta) else 1.0


class OfAnyKernel(Bandwidths):
    """Any other kernel, open or not, whose gradient is found by finite differences.

    Its bandwidth need not be a length, so the search also leaps to other scales, and to 1.
    """

    def __init__(self, kernel: KernelLike, table: Table) -> None:
        super().__init__(kernel, table._replace(floor=None))
        if not can.needs_bandwidth(kernel):
            self.start = self.lower = self.upper = self.units = np.zeros(0)
        else:
            at_one = -np.log(self.first[self.varies])
            self.lower = np.minimum(self.lower, at_one + np.log(_NARROWEST) / 2)
            self.upper = np.maximum(self.upper, at_one + np.log(_WIDEST) / 2)
        self.unit = float(can.diagonal(self.kernel(self.start), table.points[:128]).mean()) or 1.0

    def kernel(self, theta: Floats) -> KernelLike:
        return super().kernel(theta) if can.needs_bandwidth(self.family) else self.family

    def height(self, theta: Floats) -> float:
        return 1 / self.unit

    def prior(self, theta: Floats) -> tuple[float, Floats]:
        """Only the spread between the columns is penalised, since their common scale is unknown."""
        return super().prior(theta - theta.mean()) if len(theta) else (0.0, theta)

    def forward(self, theta: Floats, request: Request) -> tuple[list[Floats], Backward]:
        points = self.points if request.moved is None else request.moved

        def blocks(at: Floats, left: Floats = points, right: Floats = points) -> list[Floats]:
            kernel = self.kernel(at)
            return [can.matrix(kernel, left[a], right[b]) / self.unit for a, b in request.pairs]

        here = blocks(theta)

        def backward(by_blocks: Sequence[Floats]) -> Gradient:
            def changes(there: list[Floats]) -> list[Floats]:
                each = zip(by_blocks, there, here, strict=True)
                return [by_block * (new - old) / _NUDGE for by_block, new, old in each]

            nudges = _NUDGE * np.eye(len(theta))
            by_theta = np.array([sum(c.sum() for c in changes(blocks(theta + n))) for n in nudges])
            if request.moved is None:
                return Gradient(by_theta)
            by_points = np.zeros_like(points)
            for column, nudge in enumerate(_NUDGE * np.eye(points.shape[1])):
                left = changes(blocks(theta, left=points + nudge))
                right = changes(blocks(theta, right=points + nudge))
                for (rows, cols), of_rows, of_cols in zip(request.pairs, left, right, strict=True):
                    by_points[rows, column] += of_rows.sum(axis=1)
                    by_points[cols, column] += of_cols.sum(axis=0)
            return Gradient(by_theta, by_points)

        return [block.astype(request.dtype) for block in here], backward

    def leaps(self) -> list[list[Floats]]:
        if not len(self.start):
            return []
        moves = [np.full(len(self.start), np.log(scale)) for scale in _UNKNOWN_SCALES]
        return [[*moves, -np.log(self.first[self.varies])]]
