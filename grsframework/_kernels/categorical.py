"""The kernel of category effects."""

from functools import cached_property
from typing import final

import attrs
import numpy as np
from scipy import sparse

from grsframework._base.arrays import Floats, Indices, indicated
from grsframework._kernels.partitions import Cells, Partitions


@final
@attrs.frozen(eq=False)
class Factor:
    """The levels of one column, and the prior ``variance`` of each one's effect.

    The column is one encoded column of the sorted ``labels`` or, without any, one indicator for
    each level. With a ``width`` the labels number windows of the column, counted from ``origin``.
    """

    columns: Indices
    labels: Floats | None
    variance: float
    width: float = 0.0
    origin: float = 0.0

    @property
    def levels(self) -> int:
        return len(self.columns if self.labels is None else self.labels)

    def codes(self, points: Floats) -> Indices:
        """Return each row's level, or ``levels`` for one that was not seen."""
        if self.labels is None:
            found = indicated(points, self.columns)
            return np.where(found < 0, self.levels, found)
        own = points[:, self.columns[0]]
        values = np.floor((own - self.origin) / self.width) if self.width else own
        places = np.minimum(np.searchsorted(self.labels, values), self.levels - 1)
        return np.where(self.labels[places] == values, places, self.levels)


@final
@attrs.frozen(eq=False, repr=False, slots=False)
class Categorical(Partitions):
    r"""An effect for each level of each category: :math:`k = \sum_j v_j \mathbf 1\{a_j = b_j\}`.

    These are the random intercepts of a mixed model, so rare levels are shrunk towards zero.
    :class:`GRSSolver` learns the variances :math:`v_j`. It reads every column of categories, or
    with :meth:`~Kernel.on` the columns named, whose numbers are then labels too. Its features are
    sparse, so thousands of levels cost little.

    In a column of dates the levels are single dates and short, overlapping runs of them. They
    catch a holiday or a spell of weather, which is too brief for a smooth kernel.

    Examples
    --------
    >>> shop = np.tile([3.0, 7.0, 8.0], 20)
    >>> solver = grs.GRSSolver(grs.Regression(), grs.Categorical().on(0))
    >>> solver.fit(shop, 10 * (shop == 7))([3.0, 7.0]).round(1) + 0
    array([ 0., 10.])
    """

    _factors: tuple[Factor, ...] | None = attrs.field(default=None, kw_only=True, alias="_factors")
    _named: bool = attrs.field(default=False, kw_only=True, alias="_named")
    """Whether its columns were picked by `on`, and so are categories whatever they hold."""

    def __repr__(self) -> str:
        return "Categorical()"

    @property
    def _learned(self) -> tuple[Factor, ...]:
        if self._factors is None:
            raise ValueError("Categorical() has no levels yet: let GRSSolver learn them")
        return self._factors

    def _cells(self, points: Floats) -> Cells:
        cells, first = np.empty((len(points), len(self._learned)), np.int32), 0
        for column, factor in zip(cells.T, self._learned, strict=True):
            column[:] = first + factor.codes(points)
            first += factor.levels + 1
        return cells

    @cached_property
    def _loadings(self) -> sparse.csr_array:
        deviations = [np.append(np.full(f.levels, f.variance**0.5), 0) for f in self._learned]
        return sparse.csr_array(sparse.diags_array(np.concatenate(deviations)))

    @property
    def bound(self) -> float:
        r""":math:`\kappa^2 = \sum_j v_j`."""
        return 1.0 if self._factors is None else sum(f.variance for f in self._factors)

    @property
    def needs_bandwidth(self) -> bool:
        """Whether the levels and their variances are still to be learned."""
        return self._factors is None
