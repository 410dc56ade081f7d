"""The kernel protocol, with the sums, products and restrictions that it is closed under."""

from __future__ import annotations

from itertools import product
from numbers import Integral
from typing import Protocol, TypeGuard, cast, final, runtime_checkable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Axes, Floats, columns
from grsframework._base.fields import check_positive, settings
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike


@runtime_checkable
class Kernel(KernelLike, Protocol):
    r"""A positive semidefinite kernel, which gives the space that estimates live in.

    ``kernel(a, b)`` and ``bound`` are required, by subclassing or on any object. Subclasses also
    get ``k1 + k2``, ``k1 * k2``, ``c * k`` and :meth:`on`. The solver uses these optional
    capabilities where it finds them:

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
        return Sum(self, other) if _is_kernel(other) else NotImplemented

    def __radd__(self, other: KernelLike) -> Kernel:
        return Sum(other, self) if _is_kernel(other) else NotImplemented

    def __mul__(self, scale: float | KernelLike) -> Kernel:
        return Product(self, scale) if _is_kernel(scale) else Scaled(self, cast(float, scale))

    def __rmul__(self, scale: float | KernelLike) -> Kernel:
        return Product(scale, self) if _is_kernel(scale) else Scaled(self, cast(float, scale))

    def on(self, *columns: int | str) -> Kernel:
        """Return this kernel on some columns of the table, each given by name or by position.

        Examples
        --------
        >>> grs.Gaussian(1.0).on(1)([[9.0, 0.0]], [[0.0, 0.0]])
        array([[1.]])
        """
        return On(self, columns)

    @classmethod
    def __subclasshook__(cls, other: type) -> bool:
        # A protocol's own test would also ask for `on`, which release 1.1.0 did not have.
        members = ("__call__", "bound", "__add__", "__radd__", "__mul__", "__rmul__")
        return (cls is Kernel and all(hasattr(other, name) for name in members)) or NotImplemented


def _is_kernel(value: object) -> TypeGuard[KernelLike]:
    # The class is asked first, since an open kernel may not be able to compute its bound yet.
    return callable(value) and (hasattr(type(value), "bound") or hasattr(value, "bound"))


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


@final
@attrs.frozen(repr=False)
class Product(Kernel):
    """``left * right``."""

    left: KernelLike
    right: KernelLike

    def __attrs_post_init__(self) -> None:
        if can.potential(self.left) is not None or can.potential(self.right) is not None:
            raise TypeError(
                f"cannot multiply a curl-free kernel: {self!r}. Write CurlFree(k1 * k2) instead"
            )

    def __repr__(self) -> str:
        return f"{self.left!r} * {self.right!r}"

    def __call__(self, a: Floats, b: Floats, /) -> Floats:
        return self.left(a, b) * self.right(a, b)

    @property
    def bound(self) -> float:
        return self.left.bound * self.right.bound

    @property
    def gradient_bound(self) -> float:
        left = can.gradient_bound(self.left) * self.right.bound
        right = can.gradient_bound(self.right) * self.left.bound
        return float((np.sqrt(left) + np.sqrt(right)) ** 2)

    @property
    def needs_bandwidth(self) -> bool:
        return can.needs_bandwidth(self.left) or can.needs_bandwidth(self.right)

    def with_bandwidth(self, bandwidth: Floats) -> Kernel:
        return Product(*(can.with_bandwidth(part, bandwidth) for part in (self.left, self.right)))

    def derivative(self, a: Floats, b: Floats, da: Axes, db: Axes) -> Floats:
        """Apply Leibniz's rule: each derivative falls on one factor or on the other."""
        total = np.zeros((len(a), len(b)))
        for (left_a, right_a), (left_b, right_b) in product(dealt(da), dealt(db)):
            left = can.matrix(self.left, a, b, left_a, left_b)
            total += left * can.matrix(self.right, a, b, right_a, right_b)
        return total


def dealt(axes: Axes) -> list[tuple[Axes, Axes]]:
    """List every way to deal some axes to two factors."""
    ways: list[tuple[Axes, Axes]] = [((), ())]
    for axis in axes:
        to_left = [((*left, axis), right) for left, right in ways]
        ways = to_left + [(left, (*right, axis)) for left, right in ways]
    return ways


def _check_columns(_kernel: object, _field: object, given: tuple[int | str, ...]) -> None:
    if not given:
        raise ValueError("on() needs at least one column, as in kernel.on('age') or kernel.on(0)")
    for column in given:
        if isinstance(column, bool) or not isinstance(column, str | Integral):
            raise TypeError(
                f"on() takes names and positions, each as its own argument; got {column!r}"
            )
    if len(set(given)) < len(given):
        raise ValueError(f"on() was given a column twice: {given}")


@final
@attrs.frozen(repr=False)
class On(Kernel):
    """``kernel.on(*columns)``. A fit sets ``places``: the encoded columns that those stand for."""

    kernel: KernelLike
    columns: tuple[int | str, ...] = attrs.field(validator=_check_columns)
    places: tuple[int, ...] | None = None

    def __attrs_post_init__(self) -> None:
        if can.potential(self.kernel) is not None:
            raise TypeError("cannot restrict a curl-free kernel. Write CurlFree(kernel.on(...))")

    def __repr__(self) -> str:
        inner = f"({self.kernel!r})" if isinstance(self.kernel, Product | Scaled) else self.kernel
        return f"{inner}.on({', '.join(map(repr, self.columns))})"

    def __call__(self, a: ArrayLike, b: ArrayLike, /) -> Floats:
        return self.kernel(self.transform(a), self.transform(b))

    def transform(self, points: ArrayLike) -> Floats:
        """Return the columns that the kernel sees."""
        table = columns(points)
        return table[:, self._places(table.shape[1])]

    def _places(self, width: int) -> list[int]:
        if self.places is not None:
            return list(self.places)
        places = [column for column in self.columns if not isinstance(column, str)]
        if len(places) < len(self.columns):
            raise ValueError(
                f"{self!r} reads columns by name, which needs a fit on a data frame. Give it to "
                "GRSSolver, or give positions"
            )
        if not all(-width <= place < width for place in places):
            raise ValueError(f"{self!r} asks for a column that is not among the {width} there are")
        return [place % width for place in places]

    @property
    def bound(self) -> float:
        return self.kernel.bound

    @property
    def gradient_bound(self) -> float:
        return can.gradient_bound(self.kernel)

    @property
    def needs_bandwidth(self) -> bool:
        return can.needs_bandwidth(self.kernel)

    def with_bandwidth(self, bandwidth: Floats) -> Kernel:
        own = np.asarray(bandwidth)[self._places(len(bandwidth))]
        return attrs.evolve(self, kernel=can.with_bandwidth(self.kernel, own))

    def derivative(self, a: Floats, b: Floats, da: Axes, db: Axes) -> Floats:
        places = self._places(columns(a).shape[1])
        if not set(da + db) <= set(places):
            return np.zeros((len(a), len(b)))
        own_a, own_b = (tuple(map(places.index, axes)) for axes in (da, db))
        return can.matrix(self.kernel, self.transform(a), self.transform(b), own_a, own_b)
