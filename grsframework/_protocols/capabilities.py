"""Checked calls to any kernel, with a fallback or a clear error for each optional capability."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from grsframework._base.arrays import Axes, Floats
from grsframework._base.validation import positive


@runtime_checkable
class KernelLike(Protocol):
    r"""The two members that make any object a kernel, with no base class.

    Attributes
    ----------
    bound : float
        :math:`\kappa^2`, an upper bound on :math:`k(z, z)`.
    """

    @abstractmethod
    def __call__(self, a: Floats, b: Floats, /) -> Floats:
        """Return the ``(len(a), len(b))`` matrix of the kernel between the rows of two tables."""

    # Read-only to a type checker, so that frozen classes fit; at run time only an annotation, so
    # that a subclass may make it a field, an attribute or a property.
    if TYPE_CHECKING:

        @property
        def bound(self) -> float:
            return 0.0

    else:
        bound: float


def returned(values: Any, shape: tuple[int, ...], plugin: object, method: str) -> Floats:
    """Return what a plug-in's method gave as floats, or name it in an error."""
    name = f"{type(plugin).__name__}.{method}"
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must return real numbers; it returned {array.dtype} values")
    if array.shape != shape:
        raise ValueError(f"{name} returned shape {array.shape}; expected shape {shape}")
    if not np.isfinite(array).all():
        count = np.count_nonzero(~np.isfinite(array))
        raise ValueError(f"{name} returned {count} non-finite values (NaN or infinite)")
    return array.astype(np.float64, copy=False)


def bound(kernel: KernelLike) -> float:
    """Return the kernel's bound, checked."""
    return positive(kernel.bound, f"{type(kernel).__name__}.bound")


def matrix(kernel: KernelLike, a: Floats, b: Floats, da: Axes = (), db: Axes = ()) -> Floats:
    """Return a scalar kernel's matrix, differentiated in the columns ``da`` and ``db``."""
    if not (da or db):
        return returned(kernel(a, b), (len(a), len(b)), kernel, "__call__")
    if not hasattr(kernel, "derivative"):
        raise TypeError(
            f"derivatives of the kernel are needed, and {type(kernel).__name__} has none: give it "
            "a method derivative(a, b, da, db), or use a kernel such as Gaussian"
        )
    return returned(kernel.derivative(a, b, da, db), (len(a), len(b)), kernel, "derivative")


def diagonal(kernel: KernelLike, points: Floats, da: Axes = (), db: Axes = ()) -> Floats:
    """Return the diagonal of ``matrix`` between a table and itself."""
    parts = np.array_split(points, len(points) // 128 + 1)
    return np.concatenate([matrix(kernel, part, part, da, db).diagonal() for part in parts])


def gradient_matrix(kernel: KernelLike, a: Floats, b: Floats, da: Axes, db: Axes) -> Floats:
    """Return the mixed second derivatives of ``matrix``, shape ``(len(a), d, len(b), d)``."""
    d = a.shape[1]
    out = np.empty((len(a), d, len(b), d))
    for i, j in np.ndindex(d, d):
        out[:, i, :, j] = matrix(kernel, a, b, (*da, i), (*db, j))
    return out


def gradient_product(
    kernel: KernelLike, a: Floats, b: Floats, da: Axes, db: Axes, c: Floats
) -> Floats:
    """Contract ``gradient_matrix`` with ``c`` of shape ``(len(b), d, L)``, never forming it."""
    if hasattr(kernel, "_gradient_product"):
        return np.asarray(kernel._gradient_product(a, b, da, db, c))
    out = np.zeros((len(a), *c.shape[1:]))
    for i, j in np.ndindex(a.shape[1], a.shape[1]):
        out[:, i] += matrix(kernel, a, b, (*da, i), (*db, j)) @ c[:, j]
    return out


def gradient_bound(kernel: KernelLike) -> float:
    """Return the bound of the curl-free kernel made from ``kernel``."""
    if not hasattr(kernel, "gradient_bound"):
        raise TypeError(
            f"CurlFree needs {type(kernel).__name__} to have derivatives and a `gradient_bound`: "
            "the largest eigenvalue of its mixed second derivative at a = b"
        )
    return float(kernel.gradient_bound)


def potential(kernel: KernelLike) -> KernelLike | None:
    """Return the scalar kernel whose gradients a curl-free kernel spans; None for any other."""
    return getattr(kernel, "potential", None)


def split(kernel: KernelLike, y_columns: int) -> tuple[KernelLike, KernelLike] | None:
    """Return the factors on the leading and the last ``y_columns`` columns, if there are any."""
    return kernel.split(y_columns) if hasattr(kernel, "split") else None


def split_axes(axes: Axes, x_columns: int) -> tuple[Axes, Axes]:
    """Share the columns of a derivative between two factors."""
    return (
        tuple(axis for axis in axes if axis < x_columns),
        tuple(axis - x_columns for axis in axes if axis >= x_columns),
    )


def needs_bandwidth(kernel: KernelLike) -> bool:
    """Tell whether the kernel's bandwidth is left to be learned."""
    return bool(getattr(kernel, "needs_bandwidth", False))


def with_bandwidth(kernel: Any, bandwidth: Floats) -> KernelLike:
    """Fill in the kernel's bandwidth where it is left out."""
    filled: KernelLike = kernel.with_bandwidth(bandwidth) if needs_bandwidth(kernel) else kernel
    return filled


def same(first: object, second: object) -> bool:
    """Tell whether two plug-ins are known to be equal; one that holds arrays may not say."""
    try:
        return first is second or bool(first == second)
    except ValueError:
        return False
