"""Find out what a problem's operator does, by calling it on probes.

``T`` is linear and reads ``f`` only through values and derivatives at points, so it is a sparse
matrix applied to those readings. Recovering that matrix makes ``b̂`` an explicit kernel expansion,
for any plug-in. Every route then gets its structure (Kronecker products, ``b̂`` in the span of the
sample, additive moments) from the expansion, and checking the matrix checks linearity.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from grsframework._base.arrays import Axes, Floats, Indices, frozen
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._protocols.problem import Axis, Function, by_kind
from grsframework._routes.points import Points, has_headers

_DENSE_SHARE = 1 / 8  # With more entries than this, BLAS beats a sparse product.


def for_products(matrix: sparse.csr_array) -> Floats | sparse.csr_array:
    """Return a matrix in the form, dense or sparse, that is quicker to multiply by."""
    rows, columns = matrix.shape
    return matrix.toarray() if matrix.nnz > _DENSE_SHARE * rows * columns else matrix


@attrs.frozen(eq=False, slots=False)
class Reading:
    """One part of ``T f``: ``matrix`` times the derivative ``axes`` of ``f`` at ``points``.

    ``matrix`` has a row per observation, and a column per point and output, outputs fastest.
    """

    points: Floats
    axes: Axes
    matrix: sparse.csr_array

    @property
    def per_point(self) -> int:
        """The number of outputs."""
        return max(1, int(self.matrix.shape[1]) // max(len(self.points), 1))

    @cached_property
    def used(self) -> Floats:
        """The points that have a coefficient other than zero."""
        return self.points[np.unique(self.matrix.indices // self.per_point)]

    @cached_property
    def outputs(self) -> Indices:
        """The outputs that have a coefficient other than zero, and at least one."""
        read = np.unique(self.matrix.indices % self.per_point).astype(np.intp)
        return read if len(read) else np.zeros(1, np.intp)

    @cached_property
    def compact(self) -> sparse.csr_array:
        """The matrix without the columns of the other outputs."""
        if len(self.outputs) == self.per_point:
            return self.matrix
        kept = np.arange(len(self.points))[:, None] * self.per_point + self.outputs
        return sparse.csr_array(self.matrix[:, kept.ravel()])

    def reads_as(self, other: "Reading") -> bool:
        """Tell whether both read the same derivative at the same points."""
        return self.axes == other.axes and np.array_equal(self.points, other.points)

    def head(self, rows: int) -> "Reading":
        """Keep the first rows of the matrix, and the points that they use."""
        return self.take(np.arange(min(rows, self.matrix.shape[0])))

    def take(self, rows: Indices) -> "Reading":
        """Keep some rows of the matrix, and the points that they use."""
        matrix, k = self.matrix[rows], self.per_point
        used = np.unique(matrix.indices // k)
        kept = (used[:, None] * k + np.arange(k)).ravel()
        return Reading(self.points[used], self.axes, sparse.csr_array(matrix[:, kept]))


@attrs.frozen(eq=False)
class Linear:
    """A plug-in's linear map, on functions of ``points`` with outputs of ``shape``.

    Errors blame ``name``. If it ``may_be_vector``, it may give each observation several components.
    It returns an array, or a tuple with an array for each kind of reading.
    """

    apply: Callable[[Function], Any]
    name: str
    points: Points
    shape: tuple[int, ...]
    may_be_vector: bool = False


class Outline(NamedTuple):
    """The shape of a map's values, and where and in which axes it reads ``f``.

    ``sizes`` has the number of observations of each kind.
    """

    sizes: tuple[int, ...]
    components: int
    calls: list[tuple[Floats, Axis]]


class Traced(NamedTuple):
    """A map as readings, whose matrices have a row for each component of each observation.

    The kinds, of ``sizes`` observations, follow one another. One with fewer components than
    another is padded with rows of zeros.
    """

    sizes: tuple[int, ...]
    components: int
    readings: tuple[Reading, ...]


def outline(linear: Linear) -> Outline:
    """Call the map once. It need not yet be known which column a name stands for."""

    def table(points: ArrayLike) -> Floats:
        if has_headers(points):  # Its order says nothing of the points'.
            return np.zeros((np.shape(points)[0], linear.points.width))
        return linear.points.table(points)

    tracer = _Tracer(linear, table)
    return Outline(tracer.sizes, tracer.components, tracer.calls)


def trace(linear: Linear) -> Traced:
    """Recover the matrices of a map, and so check that it is linear."""
    tracer = _Tracer(linear, linear.points.table)
    kinds = [tracer.matrices(kind) for kind in range(len(tracer.sizes))]
    readings: list[Reading] = []
    for (points, axis), *parts in zip(tracer.calls, *kinds, strict=True):
        matrix = parts[0] if len(parts) == 1 else sparse.csr_array(sparse.vstack(parts))
        axes = linear.points.axes(axis)
        if (missing := linear.points.missing(points, axes)).any():
            matrix.data[missing[matrix.indices // tracer.outputs]] = 0
            matrix.eliminate_zeros()
        reading = Reading(points, axes, matrix)
        for place, known in enumerate(readings):
            if known.reads_as(reading):
                readings[place] = attrs.evolve(known, matrix=known.matrix + matrix)
                break
        else:
            readings.append(reading)
    return Traced(tracer.sizes, tracer.components, tuple(readings))


@lru_cache(maxsize=8)
def _zeros(shape: tuple[int, ...]) -> Floats:
    return np.broadcast_to(0.0, shape)


class _Probe:
    """A batch of ``size`` functions that answer the operator's n-th call with ``answers[n]``."""

    def __init__(self, tracer: "_Tracer", size: int, answers: dict[int, Floats]) -> None:
        self.tracer, self.size, self.answers = tracer, size, answers
        self.calls: list[tuple[Floats, Axis]] = []

    def __call__(self, points: ArrayLike, /) -> Floats:
        return self.derivative(points, ())

    def derivative(self, points: ArrayLike, axis: Axis) -> Floats:
        tracer, table = self.tracer, self.tracer.table(points)
        if table.ndim != 2 or table.shape[1] != tracer.width:
            raise ValueError(
                f"{tracer.name} evaluated f at points of shape {np.shape(points)}, but the "
                f"sampling points have {tracer.width} columns"
            )
        answer = self.answers.get(len(self.calls))
        if not self.answers:
            if not np.isfinite(table).all():
                raise ValueError(f"{tracer.name} evaluated f at NaN or infinite points")
            # Derivatives in several columns usually share their points; so do their copies.
            shared = self.calls and np.array_equal(self.calls[-1][0], table)
            table = self.calls[-1][0] if shared else frozen(table)
        self.calls.append((table, axis))
        shape = (self.size, *tracer.shape, len(table))
        if answer is not None and answer.shape[-1] != len(table):
            raise tracer.not_linear()
        if answer is not None:
            return answer.reshape(shape)
        return np.zeros(shape) if tracer.writes else _zeros(shape)


class _Tracer:
    def __init__(self, linear: Linear, table: Callable[[ArrayLike], Floats]) -> None:
        self.linear, self.name, self.table = linear, linear.name, table
        self.width, self.shape = linear.points.width, linear.shape
        self.outputs = int(np.prod(self.shape, dtype=int))
        self.rng = np.random.default_rng(0)
        self.writes = False
        try:
            of_zero = self.run(recorder := _Probe(self, 3, {}))
        except ValueError:  # Shared zeros cost no memory, but an operator may work in place.
            self.writes = True
            of_zero = self.run(recorder := _Probe(self, 3, {}))
        if any(values.any() for values in of_zero):
            raise self.not_linear()
        self.calls = recorder.calls
        self.sizes = tuple(values.shape[1] for values in of_zero)
        self.components = of_zero[0].shape[2]

    def not_linear(self) -> ValueError:
        return ValueError(
            f"{self.name} is not linear in f: T(a f + b g) must equal a T(f) + b T(g), and "
            "repeated calls must give the same result"
        )

    def run(self, probe: _Probe) -> list[Floats]:
        """Return the map's values for each kind: ``(functions, observations, components)``."""
        with np.errstate(all="ignore"):
            kinds = [self._checked(out, probe) for out in by_kind(self.linear.apply(probe))]
        if not kinds:
            raise ValueError(f"{self.name} returned an empty tuple; give an array for each kind")
        components = max(out.shape[2] for out in kinds)
        for kind, out in enumerate(kinds):
            if missing := components - out.shape[2]:
                kinds[kind] = np.pad(out, [(0, 0), (0, 0), (0, missing)])
        return kinds

    def _checked(self, values: ArrayLike, probe: _Probe) -> Floats:
        out = np.asarray(values)
        if out.ndim not in (2, 2 + self.linear.may_be_vector) or len(out) != probe.size:
            raise ValueError(
                f"{self.name} returned the wrong shape: {out.shape} for a batch of {probe.size} "
                "functions. Keep the leading axis of f(points), with the observations last"
            )
        if out.dtype.kind not in "biuf" or not np.isfinite(out).all():
            raise ValueError(
                f"{self.name} returned NaN, infinite or non-real values for a finite f; it must "
                "be finite and linear in f"
            )
        out = out[..., None] if out.ndim == 2 else out.swapaxes(1, 2)
        return out.astype(np.float64, copy=False)

    def matrices(self, kind: int) -> list[sparse.csr_array]:
        """Return the coefficients of every call in one kind of reading."""
        calls = range(len(self.calls))
        matrices = [next(self.guesses(kind, call)) for call in calls]
        if not self.reproduces(kind, dict(enumerate(matrices))):
            matrices = [self.matrix(kind, call) for call in calls]
            if not self.reproduces(kind, dict(enumerate(matrices))):
                raise self.not_linear()
        return matrices

    def matrix(self, kind: int, call: int) -> sparse.csr_array:
        """Return the coefficients of one call, by the cheapest layout that proves right."""
        for matrix in self.guesses(kind, call):
            if self.reproduces(kind, {call: matrix}):
                return matrix
        raise self.not_linear()

    def guesses(self, kind: int, call: int) -> Iterator[sparse.csr_array]:
        """Yield the coefficients of one call as each layout would have them.

        A layout guesses which observation owns each point, and gives the points colours. Those of
        one colour are probed together.
        """
        rows, size = self.sizes[kind], len(self.calls[call][0])
        if len(self.sizes) > 1:  # The call may serve only the other kinds.
            yield sparse.csr_array((rows * self.components, size * self.outputs))
        index = np.arange(size)
        if size and rows and size % rows == 0:
            yield self._read(kind, call, index // rows, index % rows)
            if size > rows:
                yield self._read(kind, call, index % (size // rows), index // (size // rows))
        yield self._read(kind, call, index, None)  # Any observation may read any point.

    def _read(
        self, kind: int, call: int, colour: Indices, owner: Indices | None
    ) -> sparse.csr_array:
        k, m, size = self.outputs, self.components, len(colour)
        entries = [(np.zeros(0), np.zeros(0, np.intp), np.zeros(0, np.intp))]
        # Probe number c k + j is one in output j at the points of colour c.
        probes = (colour.max(initial=-1) + 1) * k
        numbers = (colour[:, None] * k + np.arange(k)).ravel()
        is_uniform = probes == k and not self.writes  # The points can then share their memory.
        floats = max(0 if is_uniform else k * size, m * sum(self.sizes))
        for block in blocks(probes, floats, BLOCK_BYTES):
            probe_of = numbers - block.start
            count = block.stop - block.start
            column = np.flatnonzero((probe_of >= 0) & (probe_of < count))
            if is_uniform:
                answer = np.broadcast_to(np.eye(k)[block, :, None], (count, k, size))
            else:
                answer = np.zeros((count, k, size))
                answer[probe_of[column], column % k, column // k] = 1
            out = self.run(_Probe(self, count, {call: answer}))[kind]
            if owner is None:
                probe, row = np.nonzero(out.any(axis=2))
                column = probe + block.start
            else:
                probe, row = probe_of[column], owner[column // k]
            kept, part = np.nonzero(values := out[probe, row])
            entries.append((values[kept, part], row[kept] * m + part, column[kept]))
        values, row, column = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (row, column)), shape=(self.sizes[kind] * m, size * k))

    def reproduces(self, kind: int, matrices: dict[int, sparse.csr_array]) -> bool:
        """Compare the operator with ``matrices`` on random readings of both signs."""
        answers, (expected, scale) = {}, np.zeros((2, self.sizes[kind] * self.components, 2))
        for call, matrix in matrices.items():
            readings = self.rng.uniform(-3, 3, size=(matrix.shape[1], 1)) * [1.0, -30.0]
            answers[call] = readings.reshape(-1, self.outputs, 2).T
            expected += matrix @ readings
            scale += abs(matrix) @ np.abs(readings)
        out = self.run(_Probe(self, 2, answers))[kind].reshape(2, -1).T
        return out.shape == expected.shape and bool(
            np.all(abs(out - expected) <= 1e-6 * scale + 1e-12 * scale.max(initial=0))
        )
