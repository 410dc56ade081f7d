"""Functions in a kernel space, as sums of kernel sections and their derivatives."""

import math
from collections.abc import Iterable, Sequence
from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Axes, Floats, Indices, pairs
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._kernels import evaluation, expression
from grsframework._kernels.learned import Learned
from grsframework._kernels.partitions import indicators
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike

_CELLS_PER_ROW = 100  # About how many trees a kernel has.


@final
@attrs.frozen(eq=False)
class Term:
    """A batch of ``L`` functions ``Σ coefficients[i, j] ∂^axes k(·, [points_i, u_j])``.

    ``coefficients`` has shape ``(len(points), len(u), outputs, L)``. Without ``u`` the points are
    whole and the second axis has length 1. The batch may instead be the multiples ``scale`` of
    one function, which is then evaluated once.

    If the kernel is a sum, ``k`` may be one ``part`` of it. A sparse part has no ``points``, and
    the coefficients are those of its features.
    """

    points: Floats
    coefficients: Floats
    axes: Axes = ()
    u: Floats | None = None
    scale: Floats | None = None
    part: KernelLike | None = None

    def member(self, index: int) -> "Term":
        """Return one function of the batch."""
        if self.scale is None:
            return attrs.evolve(self, coefficients=self.coefficients[..., [index]])
        return attrs.evolve(self, coefficients=self.scale[index] * self.coefficients, scale=None)

    def scaled(self, values: Floats) -> Floats:
        """Apply ``scale`` to values computed from ``coefficients``."""
        return values if self.scale is None else values * self.scale


def mix(matrix: Floats, coefficients: Floats, axis: int = 0) -> Floats:
    """Multiply one axis of ``coefficients`` by ``matrix``, as a single matrix product."""
    moved = coefficients.swapaxes(0, axis)
    product = matrix @ moved.reshape(len(moved), math.prod(moved.shape[1:]))
    return product.reshape(len(matrix), *moved.shape[1:]).swapaxes(0, axis)


@final
@attrs.frozen
class Space:
    """The functions with ``outputs`` components that a kernel spans.

    A scalar kernel serves each output alone, so one Gram matrix has several right-hand sides. A
    curl-free kernel couples the outputs, so each point owns ``block`` rows of its Gram matrix.
    So it does in a ``joint`` space, where it is a measurement that couples them. A learned kernel
    may then give each output its own variance.
    """

    kernel: KernelLike
    outputs: int = 1
    budget: int = BLOCK_BYTES
    joint: bool = False

    @property
    def coupled(self) -> bool:
        return can.potential(self.kernel) is not None

    @property
    def block(self) -> int:
        return self.outputs if self.coupled or self.joint else 1

    @property
    def scalar(self) -> KernelLike:
        """The kernel itself, or the one whose gradients it spans."""
        return can.potential(self.kernel) or self.kernel

    @property
    def variances(self) -> Floats:
        """What the kernel is multiplied by for each output."""
        stated = getattr(self.kernel, "output_variances", None)
        return np.ones(self.outputs) if stated is None else np.array(stated)

    def factors(self, u: Floats | None) -> tuple["Space", "Space"] | None:
        """Return the spaces on the leading columns and on those of ``u``, if it separates."""
        kernels = None if u is None else can.split(self.kernel, u.shape[1])
        if kernels is None:
            return None
        return attrs.evolve(self, kernel=kernels[0]), attrs.evolve(self, kernel=kernels[1])

    def matrix(self, a: Floats, b: Floats, da: Axes = (), db: Axes = ()) -> Floats:
        """Return the kernel matrix, with ``block`` rows and columns for each point."""
        if self.coupled:
            return can.gradient_matrix(self.scalar, a, b, da, db).reshape(a.size, b.size)
        if da or db:
            matrix = can.matrix(self.kernel, a, b, da, db)
        else:
            matrix = evaluation.matrix(self.kernel, a, b, self.budget)
        return matrix if self.block == 1 else np.asarray(np.kron(matrix, np.diag(self.variances)))

    def gram(self, points: Floats, roots: Floats) -> Floats:
        """Return the matrix of ``points`` with themselves, both sides weighted by ``roots``."""
        r, roots = self.block, np.repeat(roots, self.block)
        if r == 1 and not self.coupled:
            whole = self.matrix(points, points)
            whole *= roots
            whole *= roots[:, None]
            return whole
        out = np.empty((len(roots), len(roots)))
        for rows in blocks(len(points), r * len(roots), self.budget):
            span = slice(rows.start * r, rows.stop * r)
            np.multiply(self.matrix(points[rows], points), roots, out=out[span])
            out[span] *= roots[span, None]
        return out

    def values(self, terms: Sequence[Term], points: Floats, axes: Axes = ()) -> Floats:
        """Evaluate a sum of terms, or its derivative: shape ``(len(points), outputs, L)``."""
        parts = (term.scaled(self._at_points(term, points, axes)) for term in terms)
        return _total(parts, (len(points), self.outputs, 1))

    def outputs_at(
        self, terms: Sequence[Term], points: Floats, axes: Axes, wanted: Indices
    ) -> Floats:
        """Evaluate some outputs only. A divergence reads one per column, of terms with one each."""
        if self.coupled or len(wanted) == self.outputs or np.ptp(self.variances):
            return self.values(terms, points, axes)[:, wanted]
        kept: list[Term] = []
        for term in terms:
            own = term.coefficients.take(wanted, axis=2)
            if not kept or own.any():
                kept.append(attrs.evolve(term, coefficients=own))
        return attrs.evolve(self, outputs=len(wanted)).values(kept, points, axes)

    def grid(self, terms: Sequence[Term], x: Floats, u: Floats | None, axes: Axes = ()) -> Floats:
        """Evaluate at every ``[x_i, u_j]``: shape ``(len(x), len(u), outputs, L)``."""
        if u is None:
            return self.values(terms, x, axes)[:, None]
        factors = self.factors(u)
        if factors is None or any(t.u is not None and t.u.shape[1] != u.shape[1] for t in terms):
            values = self.values(terms, pairs(x, u), axes)
            return values.reshape(len(x), len(u), *values.shape[1:])
        parts = (term.scaled(_on_grid(*factors, term, x, u, axes)) for term in terms)
        return _total(parts, (len(x), len(u), self.outputs, 1))

    def potential(self, terms: Sequence[Term], points: Floats) -> Floats:
        """Evaluate the scalar function whose gradient is a curl-free sum of terms."""
        scalar = Space(self.scalar, 1, self.budget)
        parts = [
            Term(term.points, term.coefficients[:, :, [axis]], (*term.axes, axis))
            for term in terms
            for axis in range(self.outputs)
            if term.coefficients[:, :, axis].any()
        ]
        return scalar.values(parts, points)[:, 0, 0]

    def inner(self, first: Sequence[Term], second: Sequence[Term]) -> float:
        """Return the RKHS inner product of two single functions."""
        if all(term.part is not None for term in (*first, *second)):
            both = zip(first, second, strict=True)
            return sum(self._inner_in_part(mine, theirs) for mine, theirs in both)
        whole = [term for term in first if term.part is None]
        total: float = sum(
            float(np.vdot(t.coefficients, self.grid(second, t.points, t.u, t.axes))) for t in whole
        )
        if parts := [term for term in first if term.part is not None]:
            total += self.inner([term for term in second if term.part is None], parts)
            if others := [term for term in second if term.part is not None]:
                total += self.inner(parts, others)
        return float(total)

    def _inner_in_part(self, first: Term, second: Term) -> float:
        if not len(first.points):
            return float(np.vdot(first.coefficients, second.coefficients))
        return float(np.vdot(first.coefficients, self.grid([second], first.points, None)))

    def product(self, a: Floats, da: Axes, b: Floats, db: Axes, c: Floats) -> Floats:
        """Multiply the kernel matrix by ``c``, whose first axis runs over ``b``, in blocks."""
        if np.ptp(self.variances):
            c = c * self.variances[:, None]
        dense, sparse_terms = expression.by_storage(self.kernel)
        if not sparse_terms or da or db:
            return self._dense_product(self.kernel, a, da, b, db, c)
        out = np.zeros((len(a), *c.shape[1:]))
        if dense is not None:
            out += self._dense_product(dense, a, da, b, db, c)
        for term in sparse_terms:
            loadings = expression.loadings(term)
            at_b = indicators(expression.cells(term, b), loadings.shape[0])
            weights = loadings.T @ (at_b.T @ c.reshape(len(b), math.prod(c.shape[1:])))
            out += self._of_features(term, weights, a).reshape(out.shape)
        return out

    def _of_features(self, term: KernelLike, weights: Floats, points: Floats) -> Floats:
        """Evaluate the functions that have these weights on the features of a sparse term."""
        by_cell = expression.loadings(term) @ weights
        out = np.empty((len(points), weights.shape[1]))
        for rows in blocks(len(points), _CELLS_PER_ROW, self.budget):
            out[rows] = indicators(expression.cells(term, points[rows]), len(by_cell)) @ by_cell
        return out

    def _dense_product(
        self, kernel: KernelLike, a: Floats, da: Axes, b: Floats, db: Axes, c: Floats
    ) -> Floats:
        shape = len(a), *c.shape[1:]
        if not (self.coupled or da or db):
            flat = c.reshape(len(b), math.prod(c.shape[1:]))
            return evaluation.product(kernel, a, b, flat, self.budget).reshape(shape)
        out = np.empty(shape)
        for rows in blocks(len(a), len(b), self.budget):
            if self.coupled:
                out[rows, 0] = can.gradient_product(self.scalar, a[rows], b, da, db, c[:, 0])
            else:
                out[rows] = mix(can.matrix(kernel, a[rows], b, da, db), c)
        return out

    def _at_points(self, term: Term, points: Floats, axes: Axes) -> Floats:
        c = term.coefficients
        if term.part is not None:
            return self._in_part(term, term.part, points, axes)
        if term.u is None:
            return self.product(points, axes, term.points, term.axes, c)[:, 0]
        factors, d = self.factors(term.u), term.points.shape[1]
        assert factors is not None, "a term on a grid comes from a kernel that separates"
        (ax, au), (bx, bu) = can.split_axes(axes, d), can.split_axes(term.axes, d)
        out = np.empty((len(points), *c.shape[2:]))
        for rows in blocks(len(points), max(len(c), c[0].size), self.budget):
            along_u = factors[0].product(points[rows, :d], ax, term.points, bx, c)
            right = factors[1].matrix(points[rows, d:], term.u, au, bu)
            out[rows] = np.einsum("ij,ijkl->ikl", right, along_u)
        return out

    def _in_part(self, term: Term, part: KernelLike, points: Floats, axes: Axes) -> Floats:
        c, kernel = term.coefficients, self.kernel
        if len(term.points):
            own = kernel.only(part) if isinstance(kernel, Learned) else part
            return self._dense_product(own, points, axes, term.points, (), c)[:, 0]
        if not axes:
            values = self._of_features(part, c.reshape(len(c), -1), points)
            return values.reshape(len(points), *c.shape[2:])
        if not isinstance(kernel, Learned):
            raise TypeError(f"derivatives of the kernel are needed, and {part!r} has none")
        step = np.zeros(points.shape[1])
        step[axes[0]] = kernel.windows[axes[0]]
        above, below = (self._in_part(term, part, points + s, axes[1:]) for s in (step, -step))
        return np.asarray((above - below) / (2 * step[axes[0]]))


def _on_grid(left: Space, right: Space, term: Term, x: Floats, u: Floats, axes: Axes) -> Floats:
    c, d = term.coefficients, x.shape[1]
    (ax, au), (bx, bu) = can.split_axes(axes, d), can.split_axes(term.axes, d)
    if term.u is not None:
        return mix(right.matrix(u, term.u, au, bu), left.product(x, ax, term.points, bx, c), 1)
    out = np.zeros((len(x), len(u), *c.shape[2:]))
    for rows in blocks(len(c), len(u) * c[:1].size, left.budget):
        spread = right.matrix(u, term.points[rows, d:], au, bu).T[:, :, None, None] * c[rows]
        out += left.product(x, ax, term.points[rows, :d], bx, spread)
    return out


def _total(parts: Iterable[Floats], shape: tuple[int, ...]) -> Floats:
    return sum(parts, np.zeros(shape))
