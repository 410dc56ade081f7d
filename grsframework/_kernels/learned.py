"""The kernel of an automatic fit: an expression, with what a later fit must know to repeat it."""

from typing import ClassVar, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Axes, Floats, columns
from grsframework._base.fields import alike
from grsframework._kernels import expression
from grsframework._kernels.differences import central_difference
from grsframework._kernels.stationary import Gaussian
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.kernel import Kernel


@final
@attrs.frozen(eq=False, repr=False)
class Learned(Kernel):
    """A ``kernel`` that was learned on a table with ``encoded_width`` columns.

    ``bandwidth`` is about how far each encoded column must move to matter. A rough term has no
    derivative, so its slope is taken over each column's entry of ``windows`` to either side. A
    solver that is given this kernel uses its ``link``, and fits a mixture again if it was chosen
    for one (``with_mixture``), as a start or as a reference. Where a measurement mixes the
    outputs, each has the kernel times its entry of ``output_variances``, none above 1. Where it
    has several kinds of reading, their weights are multiplied by the ``precisions``.
    """

    kernel: KernelLike
    bandwidth: tuple[float, ...]
    encoded_width: int
    windows: Floats
    link: str = "identity"
    with_mixture: bool = False
    output_variances: tuple[float, ...] | None = None
    precisions: tuple[float, ...] | None = None

    _wraps_expression: ClassVar[bool] = True

    def __repr__(self) -> str:
        return expression.written(self.kernel)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Learned) and alike(self.kernel, other.kernel)

    def __hash__(self) -> int:
        return hash(self.bandwidth)

    def __call__(self, a: ArrayLike, b: ArrayLike, /) -> Floats:
        first = self.table(a)
        return self.kernel(first, first if b is a else self.table(b))

    def only(self, part: KernelLike) -> "Learned":
        """Return some of the kernel's terms, which take their slopes over the same windows."""
        return attrs.evolve(self, kernel=part)

    def table(self, points: ArrayLike) -> Floats:
        """Return the points, once they are known to have the kernel's columns."""
        table = columns(points)
        if table.shape[1] != len(self.bandwidth):
            raise ValueError(
                f"the kernel was learned on {len(self.bandwidth)} encoded columns, but the points "
                f"have {table.shape[1]}. Leave the kernel out, to learn one for these"
            )
        return table

    @property
    def bound(self) -> float:
        return self.kernel.bound

    def derivative(self, a: ArrayLike, b: ArrayLike, da: Axes, db: Axes) -> Floats:
        left, right = self.table(a), self.table(b)
        total = np.zeros((len(left), len(right)))
        for term in expression.expanded(self.kernel):
            if expression.smoothness(term) > len(da) + len(db):
                total += can.matrix(term, left, right, da, db)
            else:
                total += central_difference(term, left, right, da, db, self.windows)
        return total

    @property
    def needs_bandwidth(self) -> bool:
        return False

    def with_bandwidth(self, bandwidth: ArrayLike) -> Gaussian:
        """Return a plain Gaussian, since nothing else that was learned suits another bandwidth."""
        return Gaussian(bandwidth)

    def split(self, y_columns: int) -> tuple[KernelLike, KernelLike] | None:
        return can.split(self.kernel, y_columns)
