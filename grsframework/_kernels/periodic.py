"""The periodic kernel."""

import math
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Axes, Floats, columns
from grsframework._base.fields import check_positive
from grsframework._kernels.radial import as_bandwidth, per_column, show
from grsframework._protocols.kernel import Kernel

_LARGEST_EXPONENT = 150.0  # Smaller kernel values would be subnormal in products, which is slow.


@final
@attrs.frozen(repr=False)
class Periodic(Kernel):
    r"""MacKay's kernel for smooth functions that repeat.

    .. math:: k = \exp \sum_j \frac{\cos(2\pi (a_j - b_j) / p) - 1}{h_j^2}

    Multiply it by a :class:`Gaussian` for a cycle whose shape drifts.

    Parameters
    ----------
    period : float
        :math:`p`, in the column's units. A date is counted in days.
    bandwidth : float, or one float per column, optional
        :math:`h`, in radians of the cycle: above 1 the functions are nearly sinusoids. If left out,
        :class:`GRSSolver` learns one per column.

    Examples
    --------
    >>> grs.Periodic(12, 1.0)([0.0], [6.0, 12.0]).round(3)
    array([[0.135, 1.   ]])
    """

    period: float = attrs.field(validator=check_positive)
    bandwidth: float | tuple[float, ...] | None = attrs.field(default=None, converter=as_bandwidth)

    def __repr__(self) -> str:
        return f"Periodic({self.period:g}, bandwidth={show(self.bandwidth)})"

    def __call__(self, a: ArrayLike, b: ArrayLike, /) -> Floats:
        """Return the ``(len(a), len(b))`` kernel matrix."""
        left, right = self._angles(a), self._angles(b)
        weights = self._widths(left.shape[1]) ** -2
        exponent = (np.cos(left) * weights) @ np.cos(right).T
        exponent += (np.sin(left) * weights) @ np.sin(right).T
        exponent -= weights.sum()
        return np.asarray(np.exp(np.clip(exponent, -_LARGEST_EXPONENT, 0)))

    def derivative(self, a: ArrayLike, b: ArrayLike, da: Axes, db: Axes) -> Floats:
        """Return the matrix differentiated in the columns ``da`` of ``a`` and ``db`` of ``b``."""
        left, right, axes = self._angles(a), self._angles(b), da + db
        widths = self._widths(left.shape[1])
        total = self(a, b) * (-1) ** len(db) * (2 * math.pi / self.period) ** len(axes)
        for axis in set(axes):
            angles = left[:, axis, None] - right[:, axis]
            total *= _relative_derivative(angles, widths[axis], axes.count(axis))
        return np.asarray(total)

    def _angles(self, points: ArrayLike) -> Floats:
        return 2 * math.pi * (columns(points) / self.period % 1)

    def _widths(self, count: int | None) -> Floats:
        if self.bandwidth is None:
            raise ValueError(f"{self!r} has no bandwidth: give one, or let GRSSolver learn it")
        return per_column(self.bandwidth, count)

    @property
    def bound(self) -> float:
        r""":math:`\kappa^2 = 1`."""
        return 1.0

    @property
    def gradient_bound(self) -> float:
        """The bound of the curl-free kernel made from this one."""
        return float((2 * math.pi / self.period / self._widths(None).min()) ** 2)

    @property
    def needs_bandwidth(self) -> bool:
        """Whether the bandwidth is left to be learned."""
        return self.bandwidth is None

    def with_bandwidth(self, bandwidth: ArrayLike) -> "Periodic":
        """Return this kernel with another bandwidth."""
        return attrs.evolve(self, bandwidth=bandwidth)


def _relative_derivative(angles: Floats, width: float, order: int) -> Floats:
    """Return ``f⁽ⁿ⁾ / f`` for ``f = exp(cos / width²)``, by Leibniz's rule."""
    of_g = [np.cos(angles + n * math.pi / 2) / width**2 for n in range(order + 1)]
    ratios = [np.ones_like(angles)]
    for n in range(order):
        terms = [math.comb(n, k) * of_g[k + 1] * ratios[n - k] for k in range(n + 1)]
        ratios.append(np.sum(terms, axis=0))
    return ratios[order]
