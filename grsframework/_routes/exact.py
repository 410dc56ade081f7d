"""The exact routes: dense, Kronecker and iterative.

With ``S`` the weighted evaluation at the sampling points, ``L̂ = S* S`` and ``K = S S*``. Write
``b̂ − L̂ f₀ = S* c + r``, where ``r`` holds the terms of ``b̂`` that sit at other points. Then

    g(L̂)(b̂ − L̂ f₀) = S* [g(K) c + h(K) S r] + g(0) r,    h(σ) = (g(σ) − g(0))/σ.

Under S2 with a separable kernel, ``K`` is a Kronecker product and is kept as its two factors.
S1 is the same with a second factor of size one. Under a measurement, ``S`` is the weighted ``A``.
"""

from collections.abc import Iterable
from functools import cached_property

import attrs
import numpy as np
from scipy import linalg

from grsframework._base.arrays import Floats
from grsframework._base.blocks import require_memory
from grsframework._base.threads import serial_scipy
from grsframework._protocols import capabilities as can
from grsframework._protocols.regulariser import Iteration, Recurrence, Regulariser, is_recurrence
from grsframework._routes.design import Design
from grsframework._routes.filters import Path, has_filter, is_tikhonov, iterate, spectral
from grsframework._routes.measurement import Measurement, bound_of_gram
from grsframework._routes.space import Space, Term, mix

# A curl-free Gram matrix with more rows than this is slower to multiply by than to recompute.
_LARGEST_COUPLED = 2000
_FACTORS = 6  # So many Cholesky factorisations take less time than one eigendecomposition.


class Gram:
    """One weighted Gram matrix, formed and decomposed only if that is asked for.

    ``unweighted`` is the kernel's matrix at the points, if that is already known.
    """

    def __init__(
        self, space: Space, points: Floats, weights: Floats, unweighted: Floats | None = None
    ) -> None:
        self.unweighted = unweighted
        self.space, self.points, self.roots = space, points, np.sqrt(weights)
        self.side = len(points) * space.block

    def equals(self, other: "Gram") -> bool:
        return (
            type(other) is Gram
            and can.same(self.space, other.space)
            and np.array_equal(self.points, other.points)
            and np.allclose(self.roots, other.roots, rtol=1e-14, atol=0)
        )

    def form(self) -> Floats:
        if self.unweighted is not None:
            matrix = self.unweighted * self.roots
            matrix *= self.roots[:, None]
            return matrix
        require_memory(self.side, "an exact fit")
        return self.space.gram(self.points, self.roots)

    @cached_property
    def matrix(self) -> Floats:
        return self.form()

    @cached_property
    def spectrum(self) -> tuple[Floats, Floats]:
        matrix = self.form().T
        with serial_scipy(self.side):
            values, vectors = linalg.eigh(
                matrix, overwrite_a=True, check_finite=False, driver="evd"
            )
        if values[0] < -1e-6 * values[-1]:
            raise ValueError(
                f"{type(self.space.kernel).__name__} is not positive semidefinite: its Gram "
                f"matrix has the eigenvalue {values[0]:.3g}"
            )
        return np.maximum(values, 0), vectors

    def times(self, c: Floats) -> Floats:
        """Multiply the first axis of ``c``."""
        if not self.space.coupled or self.side <= _LARGEST_COUPLED:
            return mix(self.matrix, c)
        roots = self.roots[:, None, None, None]
        weighted = roots * c.reshape(len(self.points), 1, self.space.outputs, -1)
        return (roots * self.space.product(self.points, (), self.points, (), weighted)).reshape(
            c.shape
        )


class MeasuredGram(Gram):
    """The Gram matrix of a measurement's rows. It is dear to form, so it is formed once."""

    def __init__(self, space: Space, measurement: Measurement) -> None:
        self.space, self.roots, self.side = space, measurement.roots, len(measurement.roots)
        require_memory(self.side, "an exact fit")
        self.matrix = measurement.gram(space)

    def equals(self, other: Gram) -> bool:
        return other is self

    def form(self) -> Floats:
        return self.matrix.copy()

    def times(self, c: Floats) -> Floats:
        return mix(self.matrix, c)


class Exact:
    """The system of one design in one space. Arrays have shape (rows, len(u), right-hand sides).

    One of the ``known`` Gram matrices is reused if it is the same, as across the ``k_Y`` of a grid.
    """

    def __init__(self, space: Space, design: Design, known: Iterable[Gram] = ()) -> None:
        self.space, self.bound = space, can.bound(space.kernel)
        self.measurement = design.measurement
        self._factor: tuple[float, Floats] | None = None
        self.right: Gram | None = None
        self.rest: list[Term] = []
        if self.measurement is None:
            self._at_points(design, known)
        else:
            self._through(self.measurement, design)

    def _at_points(self, design: Design, known: Iterable[Gram]) -> None:
        space = self.space
        self.x, weights, self.u = design.points_in(space)
        factors = space.factors(self.u)
        left = Gram(factors[0] if factors else space, self.x, weights)
        self.left = next(filter(left.equals, known), left)
        if factors and self.u is not None:
            self.right = Gram(factors[1], self.u, design.u_weights)
        self.roots = np.sqrt(design.measure).reshape(len(self.x), -1, 1)
        self.shape = (self.left.side, self.roots.shape[1], space.outputs // space.block)

        inside = np.zeros((*self.roots.shape[:2], space.outputs))
        if design.start_values is not None:
            inside -= self.roots * design.start_values.reshape(inside.shape)
        for term in design.target:
            if not term.axes and np.array_equal(term.points, self.x) and self.roots.all():
                inside += term.coefficients[..., 0] / self.roots
            else:
                self.rest.append(term)
        self.inside = inside.reshape(self.shape)
        outside = self.roots * space.grid(self.rest, self.x, self.u)[..., 0]
        self.outside = outside.reshape(self.shape)

    def _through(self, measurement: Measurement, design: Design) -> None:
        self.left = MeasuredGram(self.space, measurement)
        self.bound = bound_of_gram(self.bound, self.left.matrix)
        self.roots, self.shape = measurement.roots[:, None, None], (self.left.side, 1, 1)
        self.inside, self.outside = np.zeros(self.shape), np.zeros(self.shape)
        if measurement.values is None:
            self.rest = list(design.target)
            self.outside += self.roots * measurement.of(self.space, self.rest)[:, None]
        else:
            self.inside += self.roots * measurement.values.reshape(self.shape)
        if measurement.start_values is not None:
            self.inside -= self.roots * measurement.start_values.reshape(self.shape)

    def path(self, regulariser: Regulariser, lams: Floats) -> Path:
        """Solve for every λ, by whichever route is cheapest."""
        if is_recurrence(regulariser) and self._iterates(regulariser, lams):
            return self._iterative(regulariser, lams)
        few = len(lams) <= _FACTORS and self.right is None and "spectrum" not in vars(self.left)
        if few and is_tikhonov(regulariser, self.bound):
            solved = [one for lam in lams if (one := self._ridge(lam)) is not None]
            if len(solved) == len(lams):
                return self._path(np.stack(solved, axis=-1), 1 / lams)
        g, at_zero, h = spectral(regulariser, self.eigenvalues, lams, self.bound)
        rotated = g * self.rotate(self.inside)[..., None]
        if self.rest:
            rotated += h * self.rotate(self.outside)[..., None]
        return self._path(self.rotate(rotated, back=True), at_zero)

    @property
    def eigenvalues(self) -> Floats:
        """The eigenvalues of ``K``: shape ``(rows, len(u), 1)``."""
        right = np.ones(1) if self.right is None else self.right.spectrum[0]
        return np.outer(self.left.spectrum[0], right)[:, :, None]

    def rotate(self, c: Floats, back: bool = False) -> Floats:
        """Take ``c`` to the eigenbasis of ``K``, or back from it."""
        for axis, gram in enumerate((self.left, self.right)):
            if gram is not None:
                c = mix(gram.spectrum[1] if back else gram.spectrum[1].T, c, axis)
        return c

    def cholesky(self, lam: float) -> Floats | None:
        """Return the lower factor of ``K + λ``, unless λ is too small for that to be safe."""
        if lam < 1e-13 * self.bound:
            return None
        if self._factor is None or self._factor[0] != lam:
            matrix = self.left.form().T
            matrix[np.diag_indices_from(matrix)] += lam
            with serial_scipy(len(matrix)):
                factor, failed = linalg.lapack.dpotrf(matrix, lower=True, overwrite_a=True)
            if failed:
                return None
            self._factor = (lam, factor)
        return self._factor[1]

    def _ridge(self, lam: float) -> Floats | None:
        """Solve for Tikhonov's filter, for which ``h(σ) = −g(σ)/λ``, if there is a factor."""
        if (factor := self.cholesky(lam)) is None:
            return None
        right_side = (self.inside - self.outside / lam)[:, 0]
        with serial_scipy(len(factor)):
            return np.asarray(linalg.cho_solve((factor, True), right_side, check_finite=False))

    def _path(self, solved: Floats, multiples: Floats) -> Path:
        if self.measurement is None:
            solved = solved.reshape(*self.roots.shape[:2], self.space.outputs, len(multiples))
            terms = [Term(self.x, self.roots[..., None] * solved, (), self.u)]
        else:
            weighted = self.roots[:, 0] * solved.reshape(self.left.side, len(multiples))
            terms = self.measurement.adjoint(weighted, self.space.outputs)
        terms += [attrs.evolve(term, scale=multiples) for term in self.rest if multiples.any()]
        return Path(tuple(terms), "exact" if self.right is None else "kronecker")

    def _iterates(self, regulariser: Iteration, lams: Floats) -> bool:
        steps = max(regulariser.iterations(lam, self.bound) for lam in lams.tolist())
        # A product costs about as much as 3/side of a decomposition, until it has enough
        # right-hand sides to be limited by arithmetic instead of memory.
        # Each λ taken from a decomposition costs two products too.
        products = (steps - 2 * len(lams)) * max(1, self.shape[1] * self.shape[2] / 8)
        return not has_filter(regulariser, self.bound) or products <= max(
            self.left.side / 3 * self.space.block, 50
        )

    def _iterative(self, regulariser: Recurrence, lams: Floats) -> Path:
        iterates, steps = iterate(regulariser, _Products(self), lams, self.bound)
        terms = self._path(iterates[1 : 1 + self.inside.size], iterates[0]).terms
        return Path(terms, "iterative", steps)


class _Products:
    """The system on ``f = β r + S* α``, held as ``[β, α, S f]`` so that a step is one product."""

    def __init__(self, exact: Exact) -> None:
        self.exact, self.outside = exact, exact.outside.ravel()
        inside = exact.inside.ravel()
        self.b = np.concatenate([[1.0], inside, self._times(inside) + self.outside])

    @cached_property
    def _rest_square(self) -> float:
        return self.exact.space.inner(self.exact.rest, self.exact.rest)

    def _times(self, alpha: Floats) -> Floats:
        out = self.exact.left.times(alpha.reshape(self.exact.shape))
        return (out if self.exact.right is None else mix(self.exact.right.matrix, out, 1)).ravel()

    def values(self, f: Floats) -> Floats:
        return f[1 + len(self.outside) :]

    def apply(self, f: Floats) -> Floats:
        return np.concatenate([[0.0], self.values(f), self._times(self.values(f))])

    def inner(self, f: Floats, g: Floats) -> float:
        middle = 1 + len(self.outside)
        total = f[1:middle] @ g[middle:]
        if f[0]:
            total += f[0] * (g[1:middle] @ self.outside + g[0] * self._rest_square)
        return float(total)
