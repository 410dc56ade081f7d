"""The linear kernel."""

import math
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Axes, Floats, columns, numbers
from grsframework._kernels.radial import as_bandwidth, per_column, show
from grsframework._protocols.kernel import Kernel


@final
@attrs.frozen(repr=False)
class Linear(Kernel):
    r"""The kernel :math:`1 + \sum_j (a_j - c_j)(b_j - c_j) / h_j^2`, whose functions are planes.

    It follows a trend beyond the data, where the other kernels return to the start. It has no bound
    of its own, so a fit sets ``bound`` to the largest :math:`k(z, z)` among its points.

    Parameters
    ----------
    bandwidth : float, or one float per column, optional
        :math:`h`: a wide one shrinks that column's slope. If left out, :class:`GRSSolver` learns
        one per column.
    centre : float, or one float per column, optional
        :math:`c`. It is zero if the bandwidth is given, and otherwise the columns' means.

    Examples
    --------
    >>> t = np.arange(20.0)
    >>> grs.GRSSolver(grs.Regression(), grs.Linear()).fit(t, 3 + 2 * t)([100.0]).round(1)
    array([203.])
    """

    bandwidth: float | tuple[float, ...] | None = attrs.field(default=None, converter=as_bandwidth)
    centre: tuple[float, ...] | None = attrs.field(default=None, kw_only=True, converter=numbers)
    _reach: tuple[float, ...] | None = attrs.field(
        default=None, kw_only=True, converter=numbers, alias="_reach"
    )
    """How far each column of a fit's points lies from the centre, at most."""

    def __repr__(self) -> str:
        return f"Linear(bandwidth={show(self.bandwidth)})"

    def __call__(self, a: ArrayLike, b: ArrayLike, /) -> Floats:
        """Return the ``(len(a), len(b))`` kernel matrix."""
        return self.derivative(a, b, (), ())

    def derivative(self, a: ArrayLike, b: ArrayLike, da: Axes, db: Axes) -> Floats:
        """Return the matrix differentiated in the columns ``da`` of ``a`` and ``db`` of ``b``."""
        return self._features(columns(a), da) @ self._features(columns(b), db).T

    def _features(self, points: Floats, axes: Axes) -> Floats:
        widths = self._widths(points.shape[1])
        features = np.zeros((len(points), 1 + points.shape[1]))
        if not axes:
            features[:, 0] = 1
            features[:, 1:] = self._centred(points) / widths
        elif len(axes) == 1:
            features[:, 1 + axes[0]] = 1 / widths[axes[0]]
        return features

    def _centred(self, points: Floats) -> Floats:
        return points - per_column(self.centre or 0.0, points.shape[1], "centres")

    def _widths(self, count: int | None) -> Floats:
        if self.bandwidth is None:
            raise ValueError("Linear() has no bandwidth: give one, or let GRSSolver learn it")
        return per_column(self.bandwidth, count)

    def _covering(self, points: Floats) -> "Linear":
        """Return this kernel with a centre, and with a bound that holds at ``points`` too."""
        kernel = self
        if self.bandwidth is None and self.centre is None:
            kernel = attrs.evolve(self, centre=points.mean(axis=0))
        reach = np.abs(kernel._centred(points)).max(axis=0)
        return attrs.evolve(kernel, _reach=np.maximum(reach, self._reach or 0.0))

    @property
    def bound(self) -> float:
        r""":math:`\kappa^2` on the box around a fit's points; infinite before any fit."""
        if self._reach is None or self.bandwidth is None:
            return math.inf
        return 1 + float(np.sum((np.array(self._reach) / self._widths(len(self._reach))) ** 2))

    @property
    def gradient_bound(self) -> float:
        """The bound of the curl-free kernel made from this one."""
        return float(self._widths(None).min() ** -2)

    @property
    def needs_bandwidth(self) -> bool:
        """Whether the bandwidth is left to be learned."""
        return self.bandwidth is None

    def with_bandwidth(self, bandwidth: ArrayLike) -> "Linear":
        """Return this kernel with another bandwidth."""
        return attrs.evolve(self, bandwidth=bandwidth)
