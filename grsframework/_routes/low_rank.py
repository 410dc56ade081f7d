"""The low-rank route: the scheme in the span of some centres, from moments that add.

The data enter only through ``Σ φφᵀ`` and ``Σ Tφ``. Those sums give streaming, folds by
subtraction and a distributed reduction from this one piece of code.
"""

import copy
import operator
from collections.abc import Sequence

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.blocks import blocks, require_memory
from grsframework._protocols import capabilities as can
from grsframework._protocols.regulariser import Regulariser
from grsframework._routes.centres import Centres, candidates, choose
from grsframework._routes.design import Design
from grsframework._routes.filters import Diagonal, Path
from grsframework._routes.measurement import Measurement, bound_of
from grsframework._routes.space import Space, Term, mix

# Whitening each block triples the arithmetic, and is done while that is cheap. Whitening the sum
# once squares its conditioning, so the centres must then be further from dependent.
_CHEAP_FLOPS = 5e9
_TOLERANCE = {True: 1e-14, False: 1e-10}

_U_CENTRES = 128  # The second factor may have this many centres, however low the rank.


@attrs.frozen(eq=False)
class Moments:
    """Weighted sums over the sampling points and the observations, with their total weights."""

    gram: Floats
    u_gram: Floats
    start: Floats
    sampled: float
    target: Floats
    observed: float

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(*map(operator.add, _parts(self), _parts(other)))

    def __sub__(self, other: "Moments") -> "Moments":
        return Moments(*map(operator.sub, _parts(self), _parts(other)))


_parts = operator.attrgetter(*attrs.fields_dict(Moments))


@attrs.frozen(eq=False)
class Basis:
    """Centres for the leading columns and, under S2 with a separable kernel, for the others."""

    space: Space
    left: Centres
    right: Centres | None
    precise: bool

    @classmethod
    def choose(cls, space: Space, design: Design, rank: int, rows: int, seed: int) -> "Basis":
        """Choose at most ``rank`` centres from a design, to serve a data set of ``rows`` rows."""
        space = attrs.evolve(space, joint=design.layout.measured)
        left, right = candidates(space, design, 20 * rank)
        side = min(rank, sum(len(points) for points, _ in left)) * space.block
        require_memory(side, f"a fit with rank={rank}")
        precise = rows * space.block * side**2 <= _CHEAP_FLOPS
        tolerance, factors = _TOLERANCE[precise], space.factors(design.u)
        if factors is None or right is None:
            return cls(space, choose(space, left, rank, tolerance, seed), None, precise)
        return cls(
            space,
            choose(factors[0], left, rank, tolerance, seed),
            choose(factors[1], right, max(rank, _U_CENTRES), tolerance, seed),
            precise,
        )

    @property
    def rank(self) -> int:
        return sum(len(points) for points, _ in self.left.groups)

    @property
    def missed(self) -> float:
        """The share of a typical section's squared norm that lies outside the centres' span."""
        return self.left.missed + (self.right.missed if self.right else 0.0)

    def u_features(self, design: Design) -> Floats:
        """Return the second factor's features at ``u``; a single one under S1."""
        if self.right is None or design.u is None:
            return np.ones((1, 1))
        return self.right.features(design.u)

    def moments(self, design: Design) -> Moments:
        """Sum one design, in one pass over blocks of its sampling points."""
        if design.measurement is not None:
            return self._measured(design, design.measurement)
        left, r = self.left, self.space.block
        psi, sides = self.u_features(design), self.space.outputs // r
        size = left.whitener.shape[1 if self.precise else 0]
        gram = np.zeros((size, size))
        start, target = np.zeros((2, len(left.whitener), psi.shape[1], sides))
        x, weights, u = design.points_in(self.space)
        weighted_psi = psi if u is None else psi * design.u_weights[:, None]

        # A term of b̂ at the sampling points reuses their kernel values, which halves the work.
        d = x.shape[1]
        shared: list[Term] = []
        others: list[Term] = []
        for term in design.target:
            reuses = min(term.axes, default=d) >= d and np.array_equal(term.points[:, :d], x)
            (shared if reuses else others).append(term)
        for rows in blocks(len(x), r * len(left.whitener), self.space.budget):
            phi, w = left.sections(x[rows]), np.repeat(weights[rows], r)
            for term in shared:
                target += mix(phi.T, self._spread(term, rows, d).reshape(len(phi), -1, sides))
            if design.start_values is not None:
                values = design.start_values.reshape(len(x), len(psi), -1)[rows]
                values = mix(weighted_psi.T, values, 1).reshape(len(phi), -1, sides)
                start += mix(phi.T, w[:, None, None] * values)
            if self.precise:
                phi = phi @ left.whitener
            if np.ptp(w) == 0:
                gram += w[0] * (phi.T @ phi)
            else:
                phi = phi * np.sqrt(w)[:, None]
                gram += phi.T @ phi
        if others:
            target += self.at_centres(others)
        sampled, observed = float(design.x_weights.sum()), float(design.weights.sum())
        u_gram = psi.T @ weighted_psi
        return Moments(
            sampled * gram, sampled * u_gram, sampled * start, sampled, observed * target, observed
        )

    def _measured(self, design: Design, measurement: Measurement) -> Moments:
        left, m = self.left, measurement.components
        size, sections = left.whitener.shape[1 if self.precise else 0], len(left.whitener)
        gram, (start, target) = np.zeros((size, size)), np.zeros((2, sections, 1, 1))
        sampled, observed = float(measurement.weights.sum()), float(design.weights.sum())
        floats = measurement.floats_per_row * sections
        for rows in blocks(len(measurement.weights), floats, self.space.budget):
            if not measurement.readings:
                break
            phi = measurement.features(left.sections, rows)
            w = np.repeat(measurement.weights[rows], m)
            for total, values in ((start, measurement.start_values), (target, measurement.values)):
                if values is not None:
                    total[:, 0, 0] += (w * values[rows].ravel()) @ phi
            phi = (phi @ left.whitener if self.precise else phi) * np.sqrt(w)[:, None]
            gram += phi.T @ phi
        if measurement.values is None and design.target:
            target += observed * self.at_centres(design.target)
        return Moments(gram, np.full((1, 1), sampled), start, sampled, target, observed)

    def _spread(self, term: Term, rows: slice, d: int) -> Floats:
        """Return some coefficients of a term, times the second factor's features."""
        coefficients = term.coefficients[rows, ..., 0]
        if self.right is None:
            return coefficients
        psi = self.right.features(term.points[rows, d:], can.split_axes(term.axes, d)[1])
        return psi[:, :, None] * coefficients

    def at_centres(self, terms: Sequence[Term]) -> Floats:
        """Return the inner products of a sum of terms with each section: its values there."""
        rows = []
        for x, axes in self.left.groups:
            if self.right is None:
                values = self.space.values(terms, x, axes).reshape(len(x) * self.space.block, 1, -1)
            else:
                parts = [
                    self.space.grid(terms, x, u, axes + tuple(x.shape[1] + a for a in own))[..., 0]
                    for u, own in self.right.groups
                ]
                values = mix(self.right.whitener.T, np.concatenate(parts, axis=1), 1)
            rows.append(values)
        return np.concatenate(rows)

    def terms(self, weights: Floats) -> tuple[Term, ...]:
        """Return the functions with coordinates ``(features, u features, sides, L)``."""
        c, terms = mix(self.left.whitener, weights), []
        for (x, axes), rows in zip(self.left.groups, self.left.spans(), strict=True):
            if self.right is None:
                terms.append(Term(x, c[rows].reshape(len(x), 1, self.space.outputs, -1), axes))
                continue
            for (u, own), span in zip(self.right.groups, self.right.spans(), strict=True):
                both = axes + tuple(x.shape[1] + axis for axis in own)
                terms.append(Term(x, mix(self.right.whitener[span], c[rows], 1), both, u))
        return tuple(terms)


class LowRank:
    """The system in a basis, diagonalised: ``target`` is ``b̂``, ``coordinates`` ``b̂ − L̂f₀``."""

    def __init__(self, basis: Basis, moments: Moments) -> None:
        if not (moments.sampled > 0 and moments.observed > 0):
            raise ValueError("the problem has no sampling points or no observations in these data")
        self.basis, self.space, self.bound = basis, basis.space, can.bound(basis.space.kernel)
        whitener = basis.left.whitener
        gram = moments.gram if basis.precise else whitener.T @ moments.gram @ whitener
        sigma, self.vectors = np.linalg.eigh(gram / moments.sampled)
        tau, self.u_vectors = np.linalg.eigh(moments.u_gram / moments.sampled)
        self.eigenvalues = np.outer(np.maximum(sigma, 0), np.maximum(tau, 0))[:, :, None]
        if basis.space.joint:
            self.bound = bound_of(self.bound, self.eigenvalues.max(), self.eigenvalues.sum())
        target = moments.target / moments.observed
        self.target = self._rotate(target)
        self.coordinates = self._rotate(target - moments.start / moments.sampled)

    def aimed_at(self, target: Sequence[Term]) -> "LowRank":
        """Return the system with this ``L̂``, another ``b̂`` and no start."""
        other = copy.copy(self)
        other.target = other.coordinates = self._rotate(self.basis.at_centres(target))
        return other

    def _rotate(self, c: Floats) -> Floats:
        """Take inner products with the sections to coordinates in the eigenbasis."""
        return mix(self.u_vectors.T, mix(self.vectors.T, mix(self.basis.left.whitener.T, c)), 1)

    def path(self, regulariser: Regulariser, lams: Floats) -> Path:
        """Solve for every λ."""
        system = Diagonal(self.eigenvalues, self.coordinates)
        solved, steps = system.filtered(regulariser, lams, self.bound)
        terms = self.basis.terms(mix(self.vectors, mix(self.u_vectors, solved, 1)))
        return Path(terms, "low_rank", steps)
