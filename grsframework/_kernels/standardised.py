"""A kernel on standardised columns."""

from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Axes, Floats, columns
from grsframework._kernels.composite import check_scalar
from grsframework._kernels.coordinates import Coordinates
from grsframework._kernels.differences import central_difference
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.kernel import Kernel
from grsframework._protocols.mixture import MixtureDensity


@final
@attrs.frozen(eq=False, repr=False)
class Standardised(Kernel):
    """A kernel on a table's columns, after they are freed of their units and of their coding.

    :class:`GRSSolver` learns these coordinates from the covariates alone:

    - each number has mean 0 and variance 1, and a skewed one gets a copy with its tail drawn in;
    - a date also gives the sine and cosine of each daily, weekly or yearly cycle that it spans;
    - a category gives indicators of its common levels and, if it has many, their frequency;
    - a column that was set aside, such as an identifier, gives nothing.

    Parameters
    ----------
    kernel : Kernel
        It acts on the coordinates.

    Examples
    --------
    >>> x = np.linspace(0, 3e6, 50)
    >>> solver = grs.GRSSolver(grs.Regression(), grs.Standardised(grs.Gaussian(1.0)))
    >>> solver.fit(x, np.sin(x / 1e6))([1e6]).round(2)
    array([0.84])
    """

    kernel: KernelLike = attrs.field(validator=check_scalar)
    _coordinates: Coordinates | None = attrs.field(default=None, kw_only=True, alias="_coordinates")

    def __repr__(self) -> str:
        return f"Standardised({self.kernel!r})"

    def __call__(self, a: ArrayLike, b: ArrayLike, /) -> Floats:
        """Return the ``(len(a), len(b))`` kernel matrix."""
        left = self._transform(a)
        return self.kernel(left, left if b is a else self._transform(b))

    @property
    def _learned(self) -> Coordinates:
        if self._coordinates is None:
            raise ValueError(f"{self!r} has no coordinates yet: let GRSSolver learn them")
        return self._coordinates

    def _transform(self, points: ArrayLike) -> Floats:
        return self._learned(columns(points))

    def derivative(self, a: ArrayLike, b: ArrayLike, da: Axes, db: Axes) -> Floats:
        """Return the matrix differentiated in the columns ``da`` of ``a`` and ``db`` of ``b``."""
        coordinates, axes = self._learned, da + db
        if not np.isin(axes, coordinates.sources[: coordinates.width]).all():
            return np.zeros((len(columns(a)), len(columns(b))))
        places = coordinates.affine
        if not set(axes) <= places.keys():
            return central_difference(self, columns(a), columns(b), da, db, coordinates.steps)
        own_a, own_b = (tuple(places[axis] for axis in side) for side in (da, db))
        matrix = can.matrix(self.kernel, self._transform(a), self._transform(b), own_a, own_b)
        return np.asarray(matrix / np.prod(coordinates.units[list(own_a + own_b)]))

    @property
    def bound(self) -> float:
        r""":math:`\kappa^2`: that of the inner kernel."""
        return self.kernel.bound

    @property
    def needs_bandwidth(self) -> bool:
        """Whether the coordinates, or a part of the inner kernel, are still to be learned."""
        return self._coordinates is None or can.needs_bandwidth(self.kernel)

    def with_bandwidth(self, bandwidth: ArrayLike) -> "Standardised":
        """Fill in the inner kernel's bandwidths, from one for each column in its own units."""
        own = self._learned.standardised(np.asarray(bandwidth, dtype=np.float64))
        return attrs.evolve(self, kernel=can.with_bandwidth(self.kernel, own))


@final
@attrs.frozen(eq=False, repr=False)
class Tapered(Kernel):
    """``t(a) kernel(a, b) t(b)`` for ``t = q / (q + level)``: it fades with the density ``q``."""

    kernel: KernelLike
    density: MixtureDensity
    level: float
    steps: Floats

    def __repr__(self) -> str:
        return f"Tapered({self.kernel!r})"

    def __call__(self, a: Floats, b: Floats, /) -> Floats:
        left, right = (1 - self.level / (self.density.pdf(t) + self.level) for t in (a, b))
        return np.asarray(left[:, None] * self.kernel(a, b) * right)

    def derivative(self, a: Floats, b: Floats, da: Axes, db: Axes) -> Floats:
        return central_difference(self, a, b, da, db, self.steps)

    @property
    def bound(self) -> float:
        return self.kernel.bound
