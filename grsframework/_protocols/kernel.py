"""The kernel protocol, with the sums and scalings that it is closed under."""

from __future__ import annotations

from typing import Protocol, final, runtime_checkable

import attrs

from grsframework._base.arrays import Axes, Floats
from grsframework._base.fields import check_positive, settings
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike


@runtime_checkable
class Kernel(KernelLike, Protocol):
    r"""A positive semidefinite kernel, which gives the space that estimates live in.

    ``kernel(a, b)`` and ``bound`` are required, by subclassing or on any object. Subclasses also
    get ``k1 + k2`` and ``c * k``. The solver uses these optional capabilities where it finds them:

    ``derivative(a, b, da, db)``
        The matrix differentiated in the columns ``da`` of ``a`` and ``db`` of ``b``, each a tuple
        that may be empty or repeat a column. Needed when :math:`T` takes derivatives.
    ``split(y_columns)``
        ``(kx, ky)`` if the kernel is ``kx`` on the leading columns times ``ky`` on the last
        ``y_columns``, else ``None``. It keeps :class:`S2` from being expanded.
    ``needs_bandwidth`` and ``with_bandwidth(bandwidth)``
        While the first is true, the solver learns a bandwidth per column and passes it to the
        second, which returns the finished kernel.
    ``gradient_bound``
        The bound of the :class:`CurlFree` kernel made from this one.

    Examples
    --------
    >>> class Cosine(grs.Kernel):
    ...     bound = 1.0
    ...     def __call__(self, a, b):
    ...         return np.cos(a[:, :1] - b[:, 0])
    >>> (2 * Cosine() + grs.Gaussian(1.0)).bound
    3.0
    """

    def __repr__(self) -> str:
        return settings(self)

    def __add__(self, other: KernelLike) -> Kernel:
        return Sum(self, other) if isinstance(other, KernelLike) else NotImplemented

    def __radd__(self, other: KernelLike) -> Kernel:
        return Sum(other, self) if isinstance(other, KernelLike) else NotImplemented

    def __mul__(self, scale: float) -> Kernel:
        return Scaled(self, scale)

    def __rmul__(self, scale: float) -> Kernel:
        return Scaled(self, scale)


@final
@attrs.frozen(repr=False)
class Sum(Kernel):
    """``left + right``."""

    left: KernelLike
    right: KernelLike

    def __attrs_post_init__(self) -> None:
        if (can.potential(self.left) is None) != (can.potential(self.right) is None):
            raise TypeError(f"cannot add a curl-free kernel and a scalar one: {self!r}")

    def __repr__(self) -> str:
        return f"({self.left!r} + {self.right!r})"

    def __call__(self, a: Floats, b: Floats, /) -> Floats:
        return self.left(a, b) + self.right(a, b)

    @property
    def bound(self) -> float:
        return self.left.bound + self.right.bound

    @property
    def gradient_bound(self) -> float:
        return can.gradient_bound(self.left) + can.gradient_bound(self.right)

    @property
    def potential(self) -> KernelLike | None:
        left, right = can.potential(self.left), can.potential(self.right)
        return None if left is None or right is None else Sum(left, right)

    @property
    def needs_bandwidth(self) -> bool:
        return can.needs_bandwidth(self.left) or can.needs_bandwidth(self.right)

    def with_bandwidth(self, bandwidth: Floats) -> Kernel:
        return Sum(*(can.with_bandwidth(part, bandwidth) for part in (self.left, self.right)))

    def derivative(self, a: Floats, b: Floats, da: Axes, db: Axes) -> Floats:
        return can.matrix(self.left, a, b, da, db) + can.matrix(self.right, a, b, da, db)

    def _gradient_product(self, a: Floats, b: Floats, da: Axes, db: Axes, c: Floats) -> Floats:
        left = can.gradient_product(self.left, a, b, da, db, c)
        return left + can.gradient_product(self.right, a, b, da, db, c)


@final
@attrs.frozen(repr=False)
class Scaled(Kernel):
    """``scale * kernel``."""

    kernel: KernelLike
    scale: float = attrs.field(validator=check_positive)

    def __repr__(self) -> str:
        return f"{self.scale:g} * {self.kernel!r}"

    def __call__(self, a: Floats, b: Floats, /) -> Floats:
        return self.scale * self.kernel(a, b)

    @property
    def bound(self) -> float:
        return self.scale * self.kernel.bound

    @property
    def gradient_bound(self) -> float:
        return self.scale * can.gradient_bound(self.kernel)

    @property
    def potential(self) -> KernelLike | None:
        inner = can.potential(self.kernel)
        return None if inner is None else Scaled(inner, self.scale)

    @property
    def needs_bandwidth(self) -> bool:
        return can.needs_bandwidth(self.kernel)

    def with_bandwidth(self, bandwidth: Floats) -> Kernel:
        return Scaled(can.with_bandwidth(self.kernel, bandwidth), self.scale)

    def split(self, y_columns: int) -> tuple[KernelLike, KernelLike] | None:
        factors = can.split(self.kernel, y_columns)
        return None if factors is None else (factors[0], Scaled(factors[1], self.scale))

    def derivative(self, a: Floats, b: Floats, da: Axes, db: Axes) -> Floats:
        return self.scale * can.matrix(self.kernel, a, b, da, db)

    def _gradient_product(self, a: Floats, b: Floats, da: Axes, db: Axes, c: Floats) -> Floats:
        return self.scale * can.gradient_product(self.kernel, a, b, da, db, c)
