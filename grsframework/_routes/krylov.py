"""The Krylov route: a least-squares fit in a kernel's features, of which many may be sparse.

The dense terms of the kernel get Nyström features ``D``, and sparse terms have features ``S`` of
their own, too many to decompose. Conjugate gradients on Tikhonov's equations, with the dense
coefficients eliminated, give directions ``P`` among the sparse ones. The filter then acts on ``L̂``
compressed to the span of ``[D, S P]`` (Rayleigh–Ritz), as it acts on the span of ``D`` alone in the
Nyström route. The data enter through sums over blocks of rows: one pass, and one per direction.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import attrs
import numpy as np
from scipy import sparse

from grsframework._base.arrays import Flags, Floats
from grsframework._base.blocks import blocks, progress, require_memory
from grsframework._base.budget import MOST_DIRECTIONS
from grsframework._kernels import expression
from grsframework._kernels.partitions import Cells, Indicators
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.regulariser import Regulariser
from grsframework._routes.centres import Centres, choose
from grsframework._routes.filters import Diagonal, Path, is_tikhonov
from grsframework._routes.space import Space, Term, mix

_DEPENDENT = 1e-10  # A centre this close to the span of the others would only add rounding error.
# The search for directions ends once the last few have together added this share of the gain.
_SETTLED, _LAST_FEW = 1e-5, 3
_ROUNDING = 1e-12


@attrs.frozen(eq=False, slots=False)
class Features:
    """Nyström ``centres`` for the dense terms of a kernel, and its ``sparse_terms``."""

    space: Space
    centres: Centres | None
    sparse_terms: tuple[KernelLike, ...]
    width: int

    @classmethod
    def of(cls, space: Space, points: Floats, rank: int, seed: int) -> "Features":
        """Choose at most ``rank`` of the points as centres."""
        dense, sparse_terms = expression.by_storage(space.kernel)
        centres = None
        if dense is not None:
            require_memory(min(rank, len(points)), f"a fit with rank={rank}")
            centres = choose(Space(dense, 1, space.budget), [(points, ())], rank, _DEPENDENT, seed)
        return cls(space, centres, tuple(sparse_terms), points.shape[1])

    def __getstate__(self) -> dict[str, object]:
        """Leave out what is cached, which a worker makes sooner than it would receive it."""
        return attrs.asdict(self, recurse=False)

    @property
    def rank(self) -> int:
        """The number of centres."""
        return 0 if self.centres is None else len(self.centres.whitener)

    @property
    def route(self) -> str:
        return "krylov" if self.sparse_terms else "low_rank"

    @cached_property
    def whitener(self) -> Floats:
        """Combines the sections at the centres into orthonormal features."""
        return np.zeros((0, 0)) if self.centres is None else self.centres.whitener

    @cached_property
    def loadings(self) -> sparse.csr_array:
        """The sparse features of each cell, for all the sparse terms together."""
        each = [expression.loadings(term) for term in self.sparse_terms]
        return sparse.csr_array(sparse.block_diag(each)) if each else sparse.csr_array((0, 0))

    def sections(self, points: Floats) -> Floats:
        """Evaluate the dense terms at the centres: ``(rows, rank)``."""
        if self.centres is None or not len(points):  # A user's kernel need not take an empty table.
            return np.zeros((len(points), self.rank))
        return self.centres.sections(points)

    def cells(self, points: Floats) -> Cells:
        """Return the rows of `loadings` that each point sums."""
        found, first = [np.zeros((len(points), 0), np.int32)], 0
        for term in self.sparse_terms:
            found.append(expression.cells(term, points) + np.int32(first))
            first += expression.loadings(term).shape[0]
        return np.vstack([own.T for own in found]).T  # Each partition's cells stay together.

    def terms(self, dense: Floats, of_sparse: Floats) -> tuple[Term, ...]:
        """Return the functions with these coefficients, each ``(features, outputs, L)``."""
        terms, first = [], 0
        if self.centres is not None:
            part = self.centres.space.kernel if self.sparse_terms else None
            terms.append(Term(self.centres.groups[0][0], dense[:, None], part=part))
        for part in self.sparse_terms:
            last = first + expression.loadings(part).shape[1]
            terms.append(Term(np.zeros((0, self.width)), of_sparse[first:last, None], part=part))
            first = last
        return tuple(terms)


class Block(NamedTuple):
    """Some rows: a one at each of their cells, their ``(rows, outputs)`` targets, and weights."""

    sections: Callable[[], Floats]
    cells: Indicators
    y: Floats
    weights: Floats

    @classmethod
    def of(cls, features: Features, points: Floats, y: Floats, weights: Floats) -> "Block":
        cells = Indicators.of(features.cells(points), features.loadings.shape[0])
        return cls(partial(features.sections, points), cells, y, weights)

    def take(self, rows: Flags) -> "Block":
        """Return some of the rows."""
        if rows.all():
            return self
        kept = np.flatnonzero(rows)
        return Block(
            lambda: self.sections()[kept], self.cells.take(kept), self.y[kept], self.weights[kept]
        )

    @classmethod
    def cut(
        cls, features: Features, points: Floats, y: Floats, weights: Floats
    ) -> "Iterator[Block]":
        """Yield the blocks of some rows, which fit the budget of memory."""
        for rows in block_rows(features, len(points)):
            yield cls.of(features, points[rows], y[rows], weights[rows])


def block_rows(features: Features, rows: int) -> list[slice]:
    """Cut rows into blocks. Each adds a sum as large as all the cells, so they are not small."""
    return list(blocks(rows, max(features.rank, 256), 8 * features.space.budget))


class Passes(Protocol):
    """Rows in blocks, wherever they are."""

    def __call__(self, summarise: Callable[[Block], tuple[Any, ...]]) -> tuple[Any, ...]:
        """Return the sum of each part of the blocks' summaries."""


def add_sums(first: tuple[Any, ...], second: tuple[Any, ...]) -> tuple[Any, ...]:
    """Add two summaries part by part."""
    return tuple(a + b for a, b in zip(first, second, strict=True))


def moments(block: Block) -> tuple[Any, ...]:
    """Return the sums over a block that a :class:`Krylov` system is made from."""
    sections, weighted_y = block.sections(), block.weights[:, None] * block.y
    rooted = sections * np.sqrt(block.weights)[:, None]
    at_cells = block.cells.at_cells
    return (
        block.weights.sum(),
        rooted.T @ rooted,
        sections.T @ weighted_y,
        at_cells(block.weights),
        at_cells(weighted_y),
        at_cells(sections * block.weights[:, None]),
        np.sum(weighted_y * block.y, axis=0),
    )


def _image(by_cell: Floats, block: Block) -> tuple[Floats]:
    return (block.cells.at_cells(block.weights[:, None] * block.cells.at_rows(by_cell)),)


class Krylov:
    """The system of some rows. The dense features are turned so that their ``L̂`` is diagonal.

    The ``sums`` of their `moments` take a pass, unless they are given. So does each direction, of
    which there are at ``most`` so many.
    """

    def __init__(
        self,
        features: Features,
        passes: Passes,
        sums: tuple[Any, ...] | None = None,
        most: int = MOST_DIRECTIONS,
    ) -> None:
        self.features, self.passes, self.most = features, passes, most
        self.space, self.bound = features.space, can.bound(features.space.kernel)
        sums = sums or passes(moments)
        self.total, gram, dense_target, counts, sparse_target, cross, square = sums
        self.square = square / self.total
        whitener, loadings = features.whitener, features.loadings
        sigma, vectors = np.linalg.eigh(whitener.T @ gram @ whitener / self.total)
        self.sigma, self.turn = np.maximum(sigma, 0), whitener @ vectors
        self.dense_target = self.turn.T @ dense_target / self.total
        self.sparse_target = loadings.T @ sparse_target / self.total
        self.diagonal = loadings.power(2).T @ counts / self.total
        self._cross = loadings.T @ cross  # Between the sparse features and the sections.

    def path(self, regulariser: Regulariser, lams: Floats, ridge: float) -> Path:
        """Solve for every λ, in directions that suit Tikhonov's filter at ``ridge``."""
        dense, of_sparse, steps = self.coefficients(regulariser, lams, ridge)
        return Path(self.features.terms(dense, of_sparse), self.features.route, steps)

    def coefficients(
        self, regulariser: Regulariser, lams: Floats, ridge: float, earlier: Floats | None = None
    ) -> tuple[Floats, Floats, Floats | None]:
        """Return those of the sections and of the sparse features, and a recurrence's steps.

        The sparse coefficients of an ``earlier`` solve of much the same rows shorten the search,
        under Tikhonov's filter. Any other needs the whole Krylov space.
        """
        if not self.features.sparse_terms:
            system = Diagonal(self.sigma[:, None], self.dense_target)
            dense, steps = system.filtered(regulariser, lams, self.bound)
            return mix(self.turn, dense), np.zeros((0, *dense.shape[1:])), steps
        guess = None
        if earlier is not None and is_tikhonov(regulariser, self.bound):
            guess = earlier[..., earlier.shape[2] // 2]
        directions, images = self._directions(ridge, guess)
        cross = np.array([self._to_dense(own) for own in directions])
        gram = directions.swapaxes(1, 2) @ images
        target = np.einsum("kfp,fk->kp", directions, self.sparse_target)
        if is_tikhonov(regulariser, self.bound):
            dense, small = self._eliminated(cross, gram, target, lams)
            steps = None
        else:
            dense, small, steps = self._filtered(cross, gram, target, regulariser, lams)
        return mix(self.turn, dense), (directions @ small).swapaxes(0, 1), steps

    def _to_dense(self, of_sparse: Floats) -> Floats:
        return np.asarray(self.turn.T @ (self._cross.T @ of_sparse) / self.total)

    def _to_sparse(self, dense: Floats) -> Floats:
        return np.asarray(self._cross @ (self.turn @ dense) / self.total)

    def _directions(self, ridge: float, guess: Floats | None) -> tuple[Floats, Floats]:
        """Return each output's orthonormal directions and images: ``(k, features, count)``."""
        loadings, inverse = self.features.loadings, 1 / (self.sigma[:, None] + ridge)
        residual = self.sparse_target - self._to_sparse(inverse * self.dense_target)
        directions, images, gains = [], [], []

        def descend(direction: Floats) -> None:
            """Take the best step along a direction."""
            (summed,) = self.passes(partial(_image, loadings @ direction))
            image = loadings.T @ summed / self.total
            schur = image + ridge * direction - self._to_sparse(inverse * self._to_dense(direction))
            slope = np.sum(residual * direction, axis=0)
            step = _ratio(slope, np.sum(direction * schur, axis=0))
            residual[:] -= step * schur
            directions.append(direction)
            images.append(image)
            gains.append(step * slope)

        if guess is not None:
            descend(guess)
        direction, before = np.zeros_like(residual), np.ones(residual.shape[1])
        for _ in progress(range(self.most), "directions"):
            preconditioned = residual / (self.diagonal[:, None] + ridge)
            size = np.sum(residual * preconditioned, axis=0)
            direction, before = preconditioned + _ratio(size, before) * direction, size
            descend(direction)
            if np.all(np.sum(gains[-_LAST_FEW:], axis=0) <= _SETTLED * np.sum(gains, axis=0)):
                break
        return _orthonormal(np.transpose(directions), np.transpose(images))

    def _eliminated(
        self, cross: Floats, gram: Floats, target: Floats, lams: Floats
    ) -> tuple[Floats, Floats]:
        """Solve Tikhonov's compressed equations by block elimination, with no decomposition."""
        dense, small, identity = [], [], np.eye(gram.shape[1])
        for lam in lams:
            damped = cross / (self.sigma[:, None] + lam)
            schur = gram + lam * identity - cross.swapaxes(1, 2) @ damped
            rest = target - np.einsum("kmp,mk->kp", damped, self.dense_target)
            small.append(np.linalg.solve(schur, rest[..., None])[..., 0])
            alone = self.dense_target / (self.sigma[:, None] + lam)
            dense.append(alone - np.einsum("kmp,kp->mk", damped, small[-1]))
        return np.stack(dense, axis=-1), np.stack(small, axis=-1)

    def _filtered(
        self, cross: Floats, gram: Floats, target: Floats, regulariser: Regulariser, lams: Floats
    ) -> tuple[Floats, Floats, Floats | None]:
        """Apply any filter to the compressed system of each output."""
        count = len(self.sigma)
        corner = np.broadcast_to(np.diag(self.sigma), (len(gram), count, count))
        values, vectors = np.linalg.eigh(np.block([[corner, cross], [cross.swapaxes(1, 2), gram]]))
        coordinates = np.einsum("kij,ki->kj", vectors, np.hstack([self.dense_target.T, target]))
        system = Diagonal(np.clip(values, 0, self.bound), coordinates)
        solved, steps = system.filtered(regulariser, lams, self.bound)
        solved = vectors @ solved
        return solved[:, :count].swapaxes(0, 1), solved[:, count:], steps


def _ratio(above: Floats, below: Floats) -> Floats:
    """Divide, with zero for an output that has been solved exactly."""
    return np.asarray(np.divide(above, below, out=np.zeros_like(above), where=below > 0))


def _orthonormal(directions: Floats, images: Floats) -> tuple[Floats, Floats]:
    """Combine each output's directions into orthonormal ones; dependent ones become zero."""
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    lengths[lengths == 0] = 1
    directions, images = directions / lengths, images / lengths
    values, vectors = np.linalg.eigh(directions.swapaxes(1, 2) @ directions)
    change = vectors / np.sqrt(np.where(values > _ROUNDING, values, np.inf))[:, None]
    return directions @ change, images @ change
