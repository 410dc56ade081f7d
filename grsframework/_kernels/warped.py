"""A kernel on learned input warpings and projections."""

from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Axes, Floats, Indices, columns
from grsframework._kernels.composite import check_scalar
from grsframework._kernels.coordinates import Coordinates
from grsframework._kernels.differences import central_difference
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.kernel import Kernel


@final
@attrs.frozen(eq=False)
class Warping:
    """Maps encoded rows to ``[w, w @ projection]``.

    ``w`` has a rising curve of each of the ``kept`` coordinates: a straight line plus some smooth
    steps. ``middles`` and ``widths`` are ``(kept, steps)``, and ``heights`` has the slope first.
    """

    coordinates: Coordinates
    kept: Indices
    middles: Floats
    widths: Floats
    heights: Floats
    projection: Floats

    def pieces(self, points: Floats) -> Floats:
        """Return the line and each step, times its height: ``(rows, kept, 1 + steps)``."""
        z = self.coordinates(points)[:, self.kept, None]
        steps = np.tanh((z - self.middles) / self.widths)
        return np.asarray(np.concatenate([z, steps], axis=2) * self.heights)

    def __call__(self, points: Floats) -> Floats:
        z = self.coordinates(points)[:, self.kept]
        warped = z * self.heights[:, 0]
        for step, (middle, width) in enumerate(zip(self.middles.T, self.widths.T, strict=True), 1):
            warped += self.heights[:, step] * np.tanh((z - middle) / width)
        return np.hstack([warped, warped @ self.projection])


@final
@attrs.frozen(eq=False, repr=False)
class Warped(Kernel):
    r"""A kernel on learned features of the columns: :math:`k(u(a), u(b))` for :math:`u = [w, Pw]`.

    Each :math:`w_j` is an increasing function of one :class:`Standardised` coordinate (input
    warping), and :math:`P` projects onto a few directions, so that the metric is a Mahalanobis one.
    It suits a function that varies fast in part of a column's range, or along a combination of
    columns. :class:`GRSSolver` learns both by marginal likelihood, so it needs a least-squares
    problem or ``link="log"``.

    Parameters
    ----------
    kernel : Kernel

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(200, 4))
    >>> solver = grs.GRSSolver(grs.Regression(), grs.Warped(grs.Gaussian()))
    >>> solver.fit(x, np.sin(x.sum(axis=1)))([[0.5, 0.5, 0.3, 0.27]]).round(1)
    array([1.])
    """

    kernel: KernelLike = attrs.field(validator=check_scalar)
    _warping: Warping | None = attrs.field(default=None, kw_only=True, alias="_warping")

    def __repr__(self) -> str:
        return f"Warped({self.kernel!r})"

    def __call__(self, a: ArrayLike, b: ArrayLike, /) -> Floats:
        """Return the ``(len(a), len(b))`` kernel matrix."""
        left = self._transform(a)
        return self.kernel(left, left if b is a else self._transform(b))

    @property
    def _learned(self) -> Warping:
        if self._warping is None:
            raise ValueError(f"{self!r} has no warping yet: let GRSSolver learn it")
        return self._warping

    def _transform(self, points: ArrayLike) -> Floats:
        return self._learned(columns(points))

    def derivative(self, a: ArrayLike, b: ArrayLike, da: Axes, db: Axes) -> Floats:
        """Return the matrix differentiated in the columns ``da`` of ``a`` and ``db`` of ``b``."""
        steps = self._learned.coordinates.steps
        return central_difference(self, columns(a), columns(b), da, db, steps)

    @property
    def bound(self) -> float:
        r""":math:`\kappa^2`: that of the inner kernel."""
        return self.kernel.bound

    @property
    def needs_bandwidth(self) -> bool:
        """Whether the warping, or a part of the inner kernel, is still to be learned."""
        return self._warping is None or can.needs_bandwidth(self.kernel)
