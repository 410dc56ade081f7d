"""Density estimation."""

import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple, final

import attrs
import numpy as np
from scipy import stats

from grsframework._base.arrays import Floats, columns
from grsframework._base.fields import check_count
from grsframework._protocols import reference as references
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.mixture import MixtureDensity
from grsframework._protocols.problem import Fitted, Function, Problem
from grsframework._protocols.reference import Reference, check_reference
from grsframework._protocols.sampling import S1

# A fitted reference is nearly right, so a much lower estimate is an error. A stated one may be
# far too wide, and only keeps the estimate from zero.
_FITTED_FLOOR, _STATED_FLOOR = 0.2, 1e-3


def _share(_instance: object, _field: object, value: float | None) -> None:
    if value is not None and not (isinstance(value, int | float) and 0 <= value < 1):
        raise ValueError(f"floor must be at least 0 and below 1; got {value!r}")


class _Damped(NamedTuple):
    """The law ∝ ``q / (q + level)²``, where ``level`` is the median height of a fitted ``q``.

    Under ``q`` itself the highest peak would be all that the loss sees, and the rest of the mass
    would pay for a slight gain there. Under this law an error on a peak counts as a share of it.
    """

    reference: MixtureDensity
    nodes: S1
    level: float

    @classmethod
    def of(cls, reference: MixtureDensity, count: int) -> "_Damped":
        nodes, weights = reference.rule(count)
        level = float(np.median(q := reference.pdf(nodes)))
        return cls(reference, S1(nodes, weights * (level / (q + level)) ** 2), level)

    def pdf(self, points: Floats) -> Floats:
        q = self.reference.pdf(points)
        return np.asarray(q * (self.level / (q + self.level)) ** 2 / self.nodes.weights.sum())

    @property
    def peak(self) -> float:
        return self.level / 4 / float(self.nodes.weights.sum())


@final
@attrs.frozen
class Density(Problem):
    r"""The density of ``x``, on the support of a reference density :math:`q_Z`.

    :math:`Z \sim q_Z` and :math:`T f(x) = f(x)\, q_Z(x)`. Fit on ``(x,)`` of shape ``(n, d)``.
    :meth:`Estimate.predict` is non-negative, has mass one, and is zero outside the support. The
    natural start is :math:`q_Z`.

    When the bandwidth is left to the solver, so is the reference: a mixture of normals on warped
    columns, with heavy tails. :math:`Z` follows it with its peaks damped, lest the highest one be
    all that the loss sees. The kernel estimates what the mixture misses, and the density is
    positive everywhere: before it is normalised, it is raised to 0.2 of that reference, or to
    0.001 of yours.

    Parameters
    ----------
    reference : Uniform or frozen scipy distribution, optional
        With a kernel of your own, the default is uniform on the range of the training data widened
        by 5% at each end. Past two columns most of that box is empty, so it is normal instead,
        with each column's mean and 1.2 times its standard deviation.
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
    _floor: float | None = attrs.field(
        default=None, kw_only=True, repr=False, validator=_share, alias="_floor"
    )

    allow_gaps: ClassVar[bool] = False

    def with_reference(self, fit: Callable[[Floats], Reference], x: Floats) -> "Density":
        """Take a fitted mixture, in place of no reference or of one that an earlier fit took."""
        if self.reference is None or self._floor == _FITTED_FLOOR:
            references.resolved(None, x, "x", 0.0)  # For its refusal of a constant column.
            return attrs.evolve(self, reference=fit(x), _floor=_FITTED_FLOOR)
        return attrs.evolve(self, _floor=_STATED_FLOOR if self._floor is None else self._floor)

    def resolve(self, x: Floats) -> "Density":
        """Fix the reference."""
        return attrs.evolve(self, reference=self._resolved(x))

    def sampling(self, x: Floats) -> S1:
        """Return quadrature nodes of the reference."""
        if damped := self._damped(x):
            return damped.nodes
        return S1(*references.quadrature(self._on(x), self._count(x), columns(x).shape[1]))

    def operator(self, f: Function, x: Floats) -> Floats:
        r"""Return :math:`f(x_i)\, q_Z(x_i)`."""
        damped = self._damped(x)
        return f(x) * (damped.pdf(x) if damped else references.density(self._on(x), x))

    def start(self, points: Floats) -> Floats:
        """Return the reference density."""
        return references.density(self._on(points), points)

    def project(self, f: Fitted, points: Floats) -> Floats:
        """Raise to the floor and normalise."""
        references.refuse_levels(points, "x", "Leave it out, or fit a density for each level")
        reference = self._on(points)
        nodes, weights = references.volume_rule(reference, points.shape[1])
        mass = self._floored(f, nodes) @ weights
        if isinstance(reference, MixtureDensity) and mass > 0:
            return np.asarray(self._floored(f, points) / mass)
        return references.normalise(reference, self._floored(f, points), mass, points)

    def _floored(self, f: Fitted, points: Floats) -> Floats:
        return np.maximum(f(points), self._floor * self.start(points) if self._floor else 0)

    def representer_bound(self, kernel: KernelLike, x: Floats) -> float:
        r"""Return :math:`C = \kappa \|q_Z\|_\infty` of (A4)."""
        damped = self._damped(x)
        peak = damped.peak if damped else references.peak(self._on(x), columns(x).shape[1])
        return math.sqrt(kernel.bound) * peak

    def _count(self, x: Floats) -> int:
        return self.nodes or (512 if columns(x).shape[1] == 1 else 1600)

    def _damped(self, x: Floats) -> _Damped | None:
        fitted = self.reference
        return _Damped.of(fitted, self._count(x)) if isinstance(fitted, MixtureDensity) else None

    def _on(self, x: Floats) -> Reference:
        return self.reference or self._resolved(x)

    def _resolved(self, x: Floats) -> Reference:
        reference = references.resolved(self.reference, x, "x", 0.05)
        if self.reference is None and columns(x).shape[1] > 2:
            rows = np.unique(x, axis=0)  # So that repeating a row is the same as weighting it.
            return stats.norm(rows.mean(axis=0), 1.2 * rows.std(axis=0))
        return reference
