"""Kernels made from other kernels."""

from typing import Any, final

import attrs
from numpy.typing import ArrayLike

from grsframework._base.arrays import Axes, Floats, columns
from grsframework._base.fields import check_count
from grsframework._kernels.stationary import Gaussian
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.kernel import Kernel, On, Product, Scaled, Sum


def check_scalar(
    _instance: object, field: "attrs.Attribute[KernelLike]", kernel: KernelLike
) -> None:
    """Validate a field that holds a kernel with scalar values."""
    if isinstance(kernel, type) or not callable(kernel) or can.potential(kernel) is not None:
        raise TypeError(f"{field.name} must be a scalar kernel like Gaussian(1.0); got {kernel!r}")


@final
@attrs.frozen
class Separable(Kernel):
    r"""The product :math:`k_X(x, x')\, k_Y(y, y')` on rows ``[x, y]``.

    Under :class:`S2` it makes the Gram matrix a Kronecker product, which is never formed.

    Parameters
    ----------
    kx, ky : Kernel
    y_columns : int
        How many of the last columns ``ky`` takes.

    Examples
    --------
    >>> kernel = grs.Separable(grs.Matern(1.0), grs.Gaussian(0.5, normalised=True))
    >>> round(kernel.bound, 3)
    0.798
    """

    kx: KernelLike = attrs.field(validator=check_scalar)
    ky: KernelLike = attrs.field(validator=check_scalar)
    y_columns: int = attrs.field(default=1, validator=check_count)

    def __call__(self, a: ArrayLike, b: ArrayLike, /) -> Floats:
        """Return the ``(len(a), len(b))`` kernel matrix."""
        return self.derivative(a, b, (), ())

    def derivative(self, a: ArrayLike, b: ArrayLike, da: Axes, db: Axes) -> Floats:
        """Return the matrix differentiated in the columns ``da`` of ``a`` and ``db`` of ``b``."""
        a, b = columns(a), columns(b)
        d = a.shape[1] - self.y_columns
        if d < 1:
            raise ValueError(
                f"Separable needs more than y_columns={self.y_columns} columns; got {a.shape[1]}"
            )
        (dax, day), (dbx, dby) = can.split_axes(da, d), can.split_axes(db, d)
        left = can.matrix(self.kx, a[:, :d], b[:, :d], dax, dbx)
        return left * can.matrix(self.ky, a[:, d:], b[:, d:], day, dby)

    @property
    def bound(self) -> float:
        r""":math:`\kappa^2`: the product of the factors' bounds."""
        return self.kx.bound * self.ky.bound

    @property
    def gradient_bound(self) -> float:
        """The bound of the curl-free kernel made from this one."""
        return (
            can.gradient_bound(self.kx) * self.ky.bound
            + can.gradient_bound(self.ky) * self.kx.bound
        )

    def split(self, y_columns: int) -> tuple[KernelLike, KernelLike] | None:
        """Return ``(kx, ky)`` if ``ky`` takes that many columns."""
        return (self.kx, self.ky) if y_columns == self.y_columns else None

    @property
    def needs_bandwidth(self) -> bool:
        """Whether either factor's bandwidth is left to be learned."""
        return can.needs_bandwidth(self.kx) or can.needs_bandwidth(self.ky)

    def with_bandwidth(self, bandwidth: Floats) -> "Separable":
        """Fill in the bandwidths left out, from one per column."""
        return Separable(
            can.with_bandwidth(self.kx, bandwidth[: -self.y_columns]),
            can.with_bandwidth(self.ky, bandwidth[-self.y_columns :]),
            self.y_columns,
        )


def _differentiable(kernel: KernelLike) -> KernelLike:
    """Replace each automatic kernel that lacks derivatives by the Gaussian of its bandwidths."""
    if isinstance(kernel, Sum | Product):
        return type(kernel)(_differentiable(kernel.left), _differentiable(kernel.right))
    if isinstance(kernel, Scaled | On):
        return attrs.evolve(kernel, kernel=_differentiable(kernel.kernel))
    if isinstance(kernel, Separable):
        return attrs.evolve(kernel, kx=_differentiable(kernel.kx), ky=_differentiable(kernel.ky))
    learned: Any = kernel
    if getattr(kernel, "encoded_width", 0):
        try:
            can.gradient_bound(kernel)  # Some that release 1.1.0 saved have them.
        except TypeError:
            return Gaussian(learned.bandwidth)
    return kernel


@final
@attrs.frozen
class CurlFree(Kernel):
    r"""The matrix kernel :math:`\nabla_a \nabla_b^\top k(a, b)`, whose functions are gradients.

    It serves problems with one output per column, such as :class:`Score`, and its estimates have
    a :meth:`~Estimate.potential` (Zhou, Shi and Zhu, 2020, arXiv:2005.10099). With a scalar
    kernel instead, each output is estimated on its own.

    Parameters
    ----------
    kernel : Kernel
        The scalar :math:`k`; it needs four derivatives for a score. The kernel of an automatic
        fit has none, so it stands for the :class:`Gaussian` with its ``bandwidth``.

    Examples
    --------
    >>> grs.CurlFree(grs.Gaussian(1.0))(np.zeros((5, 2)), np.ones((3, 2))).shape
    (5, 3, 2, 2)
    """

    kernel: KernelLike = attrs.field(converter=_differentiable, validator=check_scalar)

    def __call__(self, a: ArrayLike, b: ArrayLike, /) -> Floats:
        """Return the ``d`` × ``d`` block of each pair: shape ``(len(a), len(b), d, d)``."""
        return can.gradient_matrix(self.kernel, columns(a), columns(b), (), ()).swapaxes(1, 2)

    @property
    def bound(self) -> float:
        r""":math:`\kappa^2`: the largest eigenvalue of the block at ``a = b``."""
        return can.gradient_bound(self.kernel)

    @property
    def potential(self) -> KernelLike:
        """The scalar kernel, in whose space the potentials lie."""
        return self.kernel

    @property
    def needs_bandwidth(self) -> bool:
        """Whether the bandwidth is left to be learned."""
        return can.needs_bandwidth(self.kernel)

    def with_bandwidth(self, bandwidth: Floats) -> "CurlFree":
        """Fill in the bandwidth, from one per column."""
        return CurlFree(can.with_bandwidth(self.kernel, bandwidth))
