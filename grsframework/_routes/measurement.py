"""An operator inside L: ``L̂ = Σ wᵢ Aᵢ* Aᵢ``, with each ``Aᵢ`` traced into readings of ``f``."""

from collections.abc import Callable, Sequence
from functools import cached_property

import attrs
import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import eigsh

from grsframework._base.arrays import Axes, Floats, Indices
from grsframework._base.blocks import blocks
from grsframework._routes.space import Space, Term
from grsframework._routes.start import Start
from grsframework._routes.trace import Reading, for_products

_LOOSEST_BOUND = 100  # Times the trace of L̂. A looser bound would leave iterations standing still.
_ROUNDING = 1e-12  # Relative: a sum of products that differs by less is the same sum.


@attrs.frozen(eq=False, slots=False)
class Measurement:
    """``A f`` at weighted observations. Its rows are their ``components``, which run fastest.

    ``values`` are the ``y`` of ``T f = y · A f``, if ``T`` has that form: ``(n, components)``.
    """

    readings: tuple[Reading, ...]
    weights: Floats
    components: int
    start: Start | None
    values: Floats | None = None

    @cached_property
    def roots(self) -> Floats:
        """The square root of each row's share of the weight."""
        return np.repeat(np.sqrt(self.weights / self.weights.sum()), self.components)

    @cached_property
    def start_values(self) -> Floats | None:
        """``A f₀``: shape ``(n, components)``."""
        return None if self.start is None else self.of_start(self.start)

    @property
    def response(self) -> Floats | None:
        """``y − A f₀``, if the problem is a least-squares fit of ``A f`` to ``y``."""
        if self.values is None or self.start_values is None:
            return self.values
        return self.values - self.start_values

    def of_start(self, start: Start) -> Floats:
        """Apply ``A`` to a start: shape ``(n, components)``."""
        parts = (r.matrix @ start.values(r.points, r.axes).ravel() for r in self.readings)
        return sum(parts, np.zeros(len(self.roots))).reshape(-1, self.components)

    def solve_constant(self, target: Floats) -> Floats:
        """Return the least constant ``c`` that minimises ``mean ‖A c‖² − 2 c · target``."""
        k = len(target)
        seen, gross = np.zeros((2, len(self.roots), k))
        for reading in (reading for reading in self.readings if not reading.axes):
            ones = np.tile(np.eye(k), (len(reading.points), 1))
            seen += reading.matrix @ ones
            gross += abs(reading.matrix) @ ones
        # A difference sees no constant, though its coefficients may cancel only to rounding.
        sizes = np.linalg.norm(self.roots[:, None] * gross, axis=0)
        sizes[sizes == 0] = 1
        seen *= self.roots[:, None] / sizes
        return np.asarray(linalg.pinvh(seen.T @ seen, atol=_ROUNDING) @ (target / sizes) / sizes)

    def of(self, space: Space, terms: Sequence[Term]) -> Floats:
        """Apply ``A`` to a batch of functions: shape ``(rows, L)``."""
        total = np.zeros((len(self.roots), 1))
        for reading in self.readings:
            values = space.outputs_at(terms, reading.points, reading.axes, reading.outputs)
            total = total + for_products(reading.compact) @ values.reshape(-1, values.shape[-1])
        return total

    def adjoint(self, c: Floats, outputs: int) -> list[Term]:
        """Return the functions ``A* c``, for ``c`` of shape ``(rows, L)``."""
        return [
            Term(
                r.points, (for_products(r.matrix).T @ c).reshape(-1, 1, outputs, c.shape[1]), r.axes
            )
            for r in self.readings
        ]

    def features(self, sections: Callable[[Floats, Axes], Floats], rows: slice) -> Floats:
        """Apply some observations' ``A`` to the sections of a joint space, one to a column."""
        span = slice(rows.start * self.components, rows.stop * self.components)
        parts = []
        for reading in self.readings:
            matrix, k = reading.matrix[span], reading.per_point
            # A part that reads nothing still needs one point, to give its zeros their shape.
            used = np.unique(matrix.indices // k) if matrix.nnz else np.zeros(1, np.intp)
            matrix = matrix[:, (used[:, None] * k + np.arange(k)).ravel()]
            parts.append(for_products(matrix) @ sections(reading.points[used], reading.axes))
        return np.asarray(sum(parts[1:], parts[0]))

    @property
    def floats_per_row(self) -> int:
        """About how many values of ``f`` one observation adds to a block of them."""
        read = sum(int(reading.matrix.shape[1]) for reading in self.readings)
        return max(self.components, read // max(1, len(self.weights)))

    def head(self, rows: int) -> "Measurement":
        """Keep the first observations, with only the points that they read."""
        return self.take(np.arange(min(rows, len(self.weights))))

    def take(self, observations: Indices) -> "Measurement":
        """Keep some observations, with only the points that they read."""
        rows = observations[:, None] * self.components + np.arange(self.components)
        readings = (reading.take(rows.ravel()) for reading in self.readings)
        kept = tuple(reading for reading in readings if len(reading.points))
        return Measurement(kept, self.weights[observations], self.components, None)

    def gram(self, space: Space) -> Floats:
        """Return the weighted matrix ``A k A*``, which has the eigenvalues of ``L̂``."""
        space, side = attrs.evolve(space, joint=True), len(self.roots)
        out, k = np.zeros((side, side)), space.outputs
        for place, left in enumerate(self.readings):
            columns = left.matrix.tocsc()
            for right in self.readings[place:]:
                matrix = for_products(right.matrix)
                for rows in blocks(len(left.points), k * right.matrix.shape[1], space.budget):
                    part = columns[:, rows.start * k : rows.stop * k].tocsr()
                    touched = np.flatnonzero(np.diff(part.indptr))
                    kernel = space.matrix(right.points, left.points[rows], right.axes, left.axes)
                    block = for_products(part[touched]) @ (matrix @ kernel).T
                    out[touched] += block / 2 if right is left else block
        out += out.T
        out *= self.roots
        out *= self.roots[:, None]
        return out


def multiples(
    measured: Sequence[Reading], observed: Sequence[Reading], rows: int, components: int
) -> Floats | None:
    """Return the ``y`` for which ``T f = y · A f`` at each observation, if there is one."""
    twins = [next((t for t in observed if t.reads_as(a)), None) for a in measured]
    if any(t.matrix.nnz and not any(t is twin for twin in twins) for t in observed):
        return None
    a = sparse.csr_array(sparse.hstack([reading.matrix for reading in measured]))
    t = sparse.csr_array(
        sparse.hstack(
            [
                sparse.csr_array((rows, own.matrix.shape[1])) if twin is None else twin.matrix
                for own, twin in zip(measured, twins, strict=True)
            ]
        )
    )
    parts = [a[c::components] for c in range(components)]
    normal = np.array([[np.ravel(p.multiply(q).sum(axis=1)) for p in parts] for q in parts]).T
    right = np.array([np.ravel(p.multiply(t).sum(axis=1)) for p in parts]).T
    y = np.einsum("nij,nj->ni", np.linalg.pinv(normal, hermitian=True), right)
    for c, part in enumerate(parts):
        t = t - part.multiply(y[:, [c]])
    size = max((np.abs(reading.matrix.data).max(initial=0) for reading in observed), default=0)
    return np.asarray(y) if np.abs(t.data).max(initial=0) <= _ROUNDING * size else None


def bound_of(kernel_bound: float, largest: float, trace: float) -> float:
    """Return the bound on L̂ that filters get: the kernel's, unless ``A`` makes that unfit."""
    return max(largest, min(kernel_bound, _LOOSEST_BOUND * trace)) or kernel_bound


def bound_of_gram(kernel_bound: float, gram: Floats) -> float:
    """Return `bound_of` a Gram matrix, finding its largest eigenvalue only if that can matter."""
    largest = trace = float(np.trace(gram))
    if trace > kernel_bound and len(gram) > 1:
        first = np.random.default_rng(0).normal(size=len(gram))
        largest = float(eigsh(gram, 1, v0=first, return_eigenvectors=False)[0])
    return bound_of(kernel_bound, largest, trace)
