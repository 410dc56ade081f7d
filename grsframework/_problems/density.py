"""Density estimation."""

import math
from typing import ClassVar, final

import attrs
import numpy as np
from scipy import stats

from grsframework._base.arrays import Floats, columns
from grsframework._base.fields import check_count
from grsframework._protocols import reference as references
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.problem import Fitted, Function, Problem
from grsframework._protocols.reference import Reference, check_reference
from grsframework._protocols.sampling import S1


@final
@attrs.frozen
class Density(Problem):
    r"""The density of ``x``, on the support of a reference density :math:`q_Z`.

    :math:`Z \sim q_Z` and :math:`T f(x) = f(x)\, q_Z(x)`. Fit on ``(x,)`` of shape ``(n, d)``.
    :meth:`Estimate.predict` is non-negative, has mass one, and is zero outside the support. The
    natural start is :math:`q_Z`.

    The nodes must resolve the density, which suits up to three or four columns. With more, the
    estimate stays near the reference, and a :class:`Score` is the better tool.

    Parameters
    ----------
    reference : Uniform or frozen scipy distribution, optional
        By default, uniform on the range of the training data widened by 5% at each end. Past two
        columns most of that box is empty, so it is normal instead, with each column's mean and
        1.2 times its standard deviation.
    nodes : int, optional
        How many quadrature nodes stand for :math:`Z`: by default 512 for one column, else 1,600.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=500)
    >>> grs.GRSSolver(grs.Density()).fit(x).predict([0.0]).round(1)
    array([0.4])
    """

    reference: Reference | None = attrs.field(
        default=None, validator=check_reference, repr=references.show
    )
    nodes: int | None = attrs.field(default=None, kw_only=True, validator=check_count)

    allow_gaps: ClassVar[bool] = False

    def resolve(self, x: Floats) -> "Density":
        """Fix the reference."""
        return attrs.evolve(self, reference=self._resolved(x))

    def sampling(self, x: Floats) -> S1:
        """Return quadrature nodes of the reference."""
        d = columns(x).shape[1]
        return S1(*references.quadrature(self._on(x), self.nodes or (512 if d == 1 else 1600), d))

    def operator(self, f: Function, x: Floats) -> Floats:
        r"""Return :math:`f(x_i)\, q_Z(x_i)`."""
        return f(x) * references.density(self._on(x), x)

    def start(self, points: Floats) -> Floats:
        """Return the reference density."""
        return references.density(self._on(points), points)

    def project(self, f: Fitted, points: Floats) -> Floats:
        """Clip at zero and normalise."""
        reference = self._on(points)
        nodes, weights = references.volume_rule(reference, points.shape[1])
        return references.normalise(reference, f(points), np.maximum(f(nodes), 0) @ weights, points)

    def representer_bound(self, kernel: KernelLike, x: Floats) -> float:
        r"""Return :math:`C = \kappa \|q_Z\|_\infty` of (A4)."""
        return math.sqrt(kernel.bound) * references.peak(self._on(x), columns(x).shape[1])

    def _on(self, x: Floats) -> Reference:
        return self.reference or self._resolved(x)

    def _resolved(self, x: Floats) -> Reference:
        reference = references.resolved(self.reference, x, "x", 0.05)
        if self.reference is None and columns(x).shape[1] > 2:
            rows = np.unique(x, axis=0)  # So that repeating a row is the same as weighting it.
            return stats.norm(rows.mean(axis=0), 1.2 * rows.std(axis=0))
        return reference
