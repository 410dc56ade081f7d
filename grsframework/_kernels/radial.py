"""What all kernels of the form ψ(½‖(a − b)/bandwidth‖²) share: distances and derivatives."""

from abc import abstractmethod
from functools import cached_property
from itertools import permutations
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from grsframework._base.arrays import Axes, Floats, Indices, columns
from grsframework._base.validation import positive
from grsframework._protocols.kernel import Kernel

# A matrix product gives each s to within the rounding error of the largest, so that is limited.
_LARGEST_BY_PRODUCT = 4e3
_CLOSE = 1e-6  # Below this share of the largest, a rough kernel's s is found from the differences.


Tile = tuple[slice, slice]
"""Some rows and some columns of a kernel matrix."""

_WHOLE = slice(None), slice(None)


def as_bandwidth(value: ArrayLike | None) -> float | tuple[float, ...] | None:
    if value is None:
        return None
    if np.ndim(value) == 0:
        return positive(np.asarray(value).item(), "bandwidth")
    if np.ndim(value) > 1 or np.size(value) == 0:
        raise ValueError(f"bandwidth must be a number or one per column; got {np.shape(value)}")
    return tuple(positive(entry, "bandwidth") for entry in np.asarray(value).tolist())


def show(bandwidth: float | tuple[float, ...] | None) -> str:
    if not isinstance(bandwidth, tuple):
        return "None" if bandwidth is None else f"{bandwidth:.4g}"
    shown = [f"{entry:.4g}" for entry in bandwidth[:8]] + ["..."] * (len(bandwidth) > 8)
    return f"[{', '.join(shown)}]"


def per_column(
    values: float | tuple[float, ...], count: int | None, name: str = "bandwidths"
) -> Floats:
    """Return one of a kernel's settings for each of ``count`` columns."""
    given = np.array(values, ndmin=1, dtype=np.float64)
    if count is None or count == len(given):
        return given
    if len(given) > 1:
        raise ValueError(f"the kernel has {len(given)} {name}, but the points have {count} columns")
    return given.repeat(count)


@attrs.frozen
class Radial(Kernel):
    """A kernel given by its profile ψ, a function of ``s = ½‖(a − b)/bandwidth‖²``."""

    bandwidth: float | tuple[float, ...] | None = attrs.field(
        default=None, converter=as_bandwidth, repr=show
    )

    @abstractmethod
    def profile(self, s: Floats, order: int = 0) -> Floats:
        """Return the ``order``-th derivative of ψ; zero at ``s = 0`` where it is unbounded."""

    @property
    def _derivatives(self) -> float:
        """The kernel has the derivatives whose total order is below this."""
        return np.inf

    @property
    def bound(self) -> float:
        r""":math:`\kappa^2 = k(z, z)`."""
        return float(self.profile(np.zeros(1))[0])

    @property
    def gradient_bound(self) -> float:
        """The bound of the curl-free kernel made from this one."""
        self._require(2)
        return float(-self.profile(np.zeros(1), 1)[0] / self._widths().min() ** 2)

    @property
    def needs_bandwidth(self) -> bool:
        """Whether the bandwidth is left to be learned."""
        return self.bandwidth is None

    def with_bandwidth(self, bandwidth: ArrayLike) -> Self:
        """Return this kernel with another bandwidth."""
        return attrs.evolve(self, bandwidth=bandwidth)

    def __call__(self, a: ArrayLike, b: ArrayLike, /) -> Floats:
        """Return the ``(len(a), len(b))`` kernel matrix."""
        return self._values(Differences(self, a, b), _WHOLE)

    def _values(self, r: "Differences", tile: Tile) -> Floats:
        """Return a new array with one tile of the kernel matrix."""
        return self.profile(np.abs(r.times(1.0, tile)))

    def derivative(self, a: ArrayLike, b: ArrayLike, da: Axes, db: Axes) -> Floats:
        """Return the matrix differentiated in the columns ``da`` of ``a`` and ``db`` of ``b``."""
        self._require(len(da) + len(db))
        r = Differences(self, a, b)
        return r.chain_rule(da, db) * r.derivative(0, da + db)

    def _gradient_product(self, a: Floats, b: Floats, da: Axes, db: Axes, c: Floats) -> Floats:
        """Multiply the curl-free kernel's matrix by ``c`` in ``O(len(a) len(b) d)``."""
        axes = da + db
        self._require(len(axes) + 2)
        r = Differences(self, a, b)
        out = np.empty((len(a), *c.shape[1:]))
        # Leibniz's rule on ψ' I + ψ'' r rᵀ, where each derivative falls on ψ or on one r.
        for member in range(c.shape[2]):
            v = c[:, :, member] / r.widths
            along = r.a @ v.T - np.einsum("jd,jd->j", r.b, v)
            total, radial = r.derivative(1, axes) @ v, r.derivative(2, axes) * along
            for i, axis in enumerate(axes):
                lower = r.derivative(2, axes[:i] + axes[i + 1 :])
                total[:, axis] += np.einsum("ij,ij->i", lower, along)
                radial += lower * v[:, axis]
            for i, j in permutations(range(len(axes)), 2):
                rest = tuple(axis for place, axis in enumerate(axes) if place not in (i, j))
                total[:, axes[i]] += r.derivative(2, rest) @ v[:, axes[j]]
            total += r.a * radial.sum(axis=1, keepdims=True) - radial @ r.b
            out[:, :, member] = total * (-r.chain_rule(da, db) / r.widths)
        return out

    def _require(self, order: int) -> None:
        if order >= self._derivatives:
            raise ValueError(
                f"a derivative of order {order} is needed, and {self!r} is too rough to have one: "
                f"use a smoother kernel, such as Gaussian or Matern with nu above {order / 2:g}"
            )

    def _widths(self, count: int | None = None) -> Floats:
        if self.bandwidth is None:
            raise ValueError(f"{self!r} has no bandwidth: give one, or let GRSSolver learn it")
        return per_column(self.bandwidth, count)


class _Factors(NamedTuple):
    """``left @ right.T`` is ``s`` without the ``far`` columns, and is at most ``largest``."""

    left: Floats
    right: Floats
    far: Indices
    largest: float


def _halves(table: Floats) -> Floats:
    return np.asarray(np.einsum("id,id->i", table, table) / 2)


def _largest(a: Floats, b: Floats) -> float:
    """Return a number that no ``s`` between the two tables exceeds."""
    return 4 * max(float(_halves(table).max(initial=0)) for table in (a, b))


def _by_differences(factor: float, a: Floats, b: Floats) -> Floats:
    squares: Floats = cdist(a, b, "sqeuclidean")
    return np.multiply(squares, factor / 2, out=squares)


class Differences:
    """The scaled differences ``r = (a − b)/bandwidth`` of two tables, never stored in full."""

    def __init__(self, kernel: Radial, a: ArrayLike, b: ArrayLike) -> None:
        a, b = columns(a), columns(b)
        if a.shape[1] != b.shape[1]:
            raise ValueError(f"the points have {a.shape[1]} and {b.shape[1]} columns; must agree")
        self.kernel, self.widths = kernel, kernel._widths(a.shape[1])
        # Measuring from a central point keeps an offset such as 1e8 from costing precision.
        centre = b.sum(axis=0) / max(len(b), 1)
        self.a, self.b = (a - centre) / self.widths, (b - centre) / self.widths
        self.largest = _largest(self.a, self.b)
        self._known: dict[Any, Floats] = {}

    @cached_property
    def s(self) -> Floats:
        s = self.times(1.0)
        return np.abs(s, out=s)

    def times(self, factor: float, tile: Tile = _WHOLE) -> Floats:
        """Return a new array of ``factor * s``, where ``s`` may be a rounding error below zero."""
        (rows, others), (left, right, far, largest) = tile, self._factors
        a, b = self.a[rows], self.b[others]
        values: Floats = (factor * left[rows]) @ right[others].T
        if len(far):
            values += _by_differences(factor, a[:, far], b[:, far])
        if self.kernel._derivatives > 2:
            return values
        # A rough kernel takes a square root, which would turn a rounding error of 1e-16 into 1e-8.
        limit = factor * _CLOSE * largest
        close = np.flatnonzero(values <= limit if factor > 0 else values >= limit)
        if len(close) * len(self.widths) > values.size:
            return _by_differences(factor, a, b)
        if len(close):
            i, j = np.divmod(close, len(b))
            values[i, j] = factor / 2 * np.sum((a[i] - b[j]) ** 2, axis=1)
        return values

    @cached_property
    def _factors(self) -> "_Factors":
        a, b, far = self.a, self.b, np.zeros(0, np.intp)
        if not self.largest <= _LARGEST_BY_PRODUCT:
            extents = np.abs(np.vstack([a, b])).max(axis=0)
            reaches = 2 * np.minimum(extents, _LARGEST_BY_PRODUCT) ** 2
            order = np.argsort(reaches)
            is_near = np.cumsum(reaches[order]) <= _LARGEST_BY_PRODUCT
            a, b, far = a[:, order[is_near]], b[:, order[is_near]], order[~is_near]
        left = np.column_stack([_halves(a), np.ones(len(a)), a])
        right = np.column_stack([np.ones(len(b)), _halves(b), -b])
        return _Factors(left, right, far, min(self.largest, _LARGEST_BY_PRODUCT))

    def chain_rule(self, da: Axes, db: Axes) -> float:
        """Return the factor between derivatives in ``r`` and those in ``a`` and ``b``."""
        return float((-1) ** len(db) / np.prod(self.widths[list(da + db)]))

    def derivative(self, order: int, axes: Axes) -> Floats:
        """Differentiate ψ^(order)(s) in the given components of ``r``."""
        key = (order, tuple(sorted(axes)))
        if key not in self._known:
            if not axes:
                self._known[key] = self.kernel.profile(self.s, order)
                return self._known[key]
            axis, rest = axes[0], list(axes[1:])
            value = self.a[:, axis, None] - self.b[:, axis]
            value *= self.derivative(order + 1, tuple(rest))
            if repeats := rest.count(axis):
                rest.remove(axis)
                value += repeats * self.derivative(order + 1, tuple(rest))
            self._known[key] = value
        return self._known[key]
