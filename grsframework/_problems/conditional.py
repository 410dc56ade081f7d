"""Conditional density estimation, as in the paper."""

import math
from typing import ClassVar, Literal, final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, columns
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._base.fields import check_count, check_seed
from grsframework._base.validation import same_length
from grsframework._protocols import reference as references
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.problem import Fitted, Function, Problem
from grsframework._protocols.reference import Reference, check_reference
from grsframework._protocols.sampling import S1, S2


@final
@attrs.frozen
class ConditionalDensity(Problem):
    r"""The density of ``y`` given ``x``, on the support of a reference density :math:`q_U`.

    :math:`Z = (X, U)` with :math:`U \sim q_U`, and :math:`T f(x, y) = f(x, y)\, q_U(y)`. Fit on
    ``(x, y)`` and evaluate at rows ``[x, y]``, or with :meth:`Estimate.grid`. ``y`` may have
    several columns. :meth:`Estimate.predict` is non-negative with mass one for each ``x``. The
    natural start is :math:`q_U`.

    This is the paper's estimator; :func:`fit_conditional_density` is more accurate on real data.

    Parameters
    ----------
    reference : Uniform or frozen scipy distribution, optional
        By default, uniform on the range of the training ``y``.
    nodes : int, optional
        :math:`n_u`: by default 50 for one column of ``y``, else 400.
    design : {"nodes", "iid", "paired"}
        The :math:`u_j` are quadrature nodes or i.i.d. draws, paired with every :math:`x_i`
        (:class:`S2`); or each row gets one draw of its own (:class:`S1`).
    seed : int
        For the draws.
    y_columns : int
        The number of columns of ``y``; fitting sets it.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(-2, 2, size=300)
    >>> estimate = grs.GRSSolver(grs.ConditionalDensity()).fit(x, x + rng.normal(size=300))
    >>> at_mode, in_tail = estimate.predict([[1.0, 1.0], [1.0, -2.0]])
    >>> bool(at_mode > 0.3 > 0.05 > in_tail)
    True
    """

    reference: Reference | None = attrs.field(
        default=None, validator=check_reference, repr=references.show
    )
    nodes: int | None = attrs.field(default=None, kw_only=True, validator=check_count)
    design: Literal["nodes", "iid", "paired"] = attrs.field(
        default="nodes", kw_only=True, validator=attrs.validators.in_(("nodes", "iid", "paired"))
    )
    seed: int = attrs.field(default=0, kw_only=True, validator=check_seed)
    y_columns: int = attrs.field(default=1, kw_only=True, repr=False)

    same_columns: ClassVar[bool] = False
    """``y`` is read on its own, whatever its columns are called."""
    any_encoding: ClassVar[bool] = True

    def resolve(self, x: Floats, y: Floats) -> "ConditionalDensity":
        """Fix the reference and the number of columns of ``y``."""
        same_length(x=x, y=y)
        references.refuse_levels(
            y, "y", "For the probability of each class, fit a Regression to it"
        )
        reference = references.resolved(self.reference, y, "y", 0.0)
        return attrs.evolve(self, reference=reference, y_columns=columns(y).shape[1])

    def sampling(self, x: Floats, y: Floats) -> S1 | S2:
        """Pair the rows of ``x`` with points of the reference."""
        same_length(x=x, y=y)
        reference, p = self._on(y), columns(y).shape[1]
        rng, size = np.random.default_rng(self.seed), self.nodes or (50 if p == 1 else 400)
        if self.design == "nodes":
            u, weights = references.quadrature(reference, size, p)
            return S2(x, u, u_weights=weights)
        if self.design == "iid":
            return S2(x, references.draws(reference, size, p, rng))
        if references.is_joint(reference):
            raise ValueError("design='paired' needs a reference with independent columns")
        levels = _uniform_per_row(np.column_stack([x, y]), p, rng)
        return S1(np.column_stack([x, references.quantiles(reference, levels)]))

    def operator(self, f: Function, x: Floats, y: Floats) -> Floats:
        r"""Return :math:`f(x_i, y_i)\, q_U(y_i)`."""
        return f(np.column_stack([x, y])) * references.density(self._on(y), y)

    def start(self, points: Floats) -> Floats:
        """Return the reference density."""
        y = points[:, -self.y_columns :]
        return references.density(self._on(y), y)

    def project(self, f: Fitted, points: Floats) -> Floats:
        """Clip at zero and normalise for each ``x``."""
        y = points[:, -self.y_columns :]
        x, row = np.unique(points[:, : -self.y_columns], axis=0, return_inverse=True)
        nodes, weights = references.volume_rule(self._on(y), self.y_columns)
        mass = np.empty(len(x))
        for rows in blocks(len(x), len(nodes), BLOCK_BYTES):
            mass[rows] = np.maximum(f.grid(x[rows], nodes), 0) @ weights
        return references.normalise(self._on(y), f(points), mass[row.ravel()], y)

    def representer_bound(self, kernel: KernelLike, x: Floats, y: Floats) -> float:
        r"""Return :math:`C = \kappa \|q_U\|_\infty` of (A4)."""
        return math.sqrt(kernel.bound) * references.peak(self._on(y), columns(y).shape[1])

    def _on(self, y: Floats) -> Reference:
        return self.reference or references.resolved(None, y, "y", 0.0)


def _uniform_per_row(rows: Floats, size: int, rng: np.random.Generator) -> Floats:
    """Hash each row to ``size`` uniform draws, so that it keeps them in any fold or chunk."""
    state = np.tile(rng.integers(2**63, size=size, dtype=np.uint64), (len(rows), 1))
    for word in np.array(rows.T, dtype=np.float64, order="C").view(np.uint64):
        state ^= word[:, None]
        for multiplier in rng.integers(2**63, size=3, dtype=np.uint64) * 2 + 1:
            state = (state ^ (state >> np.uint64(32))) * multiplier
    return np.asarray(((state >> np.uint64(12)) + 0.5) / 2**52, dtype=np.float64)
