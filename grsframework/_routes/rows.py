"""Regressions on one set of points, solved again and again with other targets and weights.

Newton's method, a held-out fold and a refit all change only those. So the kernel's values are found
once, and each solve takes the exact route or the Krylov one from there.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property, partial, reduce
from itertools import chain
from typing import Any, NamedTuple, Protocol

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.blocks import require_memory
from grsframework._base.budget import directions
from grsframework._kernels.partitions import BAND, Indicators
from grsframework._problems import Regression
from grsframework._protocols import capabilities as can
from grsframework._protocols.regulariser import Regulariser
from grsframework._routes.design import Design, Layout
from grsframework._routes.exact import Exact, Gram
from grsframework._routes.filters import Path, is_tikhonov
from grsframework._routes.krylov import (
    Block,
    Features,
    Krylov,
    add_sums,
    block_rows,
    moments,
)
from grsframework._routes.points import Points
from grsframework._routes.space import Space, Term, mix
from grsframework._tables.batch import Batch

_KEPT_BYTES = 2**28  # Sections that take more than this are evaluated anew in each pass.
_KEPT_SUMS = 2**25  # The same for the moments, which every fold of a cross-fit holds at once.
# A solve that only adds rows starts from the last. Its share of the directions is this times the
# root of the share of the rows that are new.
_REFIT_SHARE = 0.6


class Solution(NamedTuple):
    """The functions for several λ, and their values from some row on: ``(rows, outputs, L)``.

    Values are found only when asked for, since they cost as much as a pass over the rows.
    """

    path: Path
    values_from: Callable[[int], Floats]

    @classmethod
    def known(cls, path: Path, values: Floats) -> "Solution":
        return cls(path, lambda first: values[first:])

    @property
    def values(self) -> Floats:
        return self.values_from(0)

    def member(self, index: int) -> "Solution":
        """Return the function for one λ, whose values have shape ``(rows, outputs)``."""
        return Solution(self.path.member(index), lambda first: self.values_from(first)[..., index])


class Rows(Protocol):
    """A space on some points."""

    @property
    def space(self) -> Space: ...

    @property
    def rank(self) -> int | None:
        """The number of centres, or None if the solutions are exact."""

    def solve(
        self, y: Floats, weights: Floats, regulariser: Regulariser, lams: Floats, ridge: float
    ) -> Solution:
        """Fit ``(rows, outputs)`` targets. Rows of no weight are held out.

        ``ridge`` is Tikhonov's λ for about the same fit, which an iterative route aims at.
        """


def on_rows(space: Space, points: Floats, rank: int | None, seed: int) -> Rows:
    """Evaluate the kernel: in full without a ``rank``, and else as features."""
    if rank is None:
        return _InFull(space, points)
    return _InFeatures(Features.of(space, points, rank, seed), points)


@attrs.frozen(eq=False, slots=False)
class _RegressionDesign(Design):
    """The design of a regression, whose ``b̂`` is known without tracing."""

    @classmethod
    def of(cls, x: Floats, y: Floats, weights: Floats) -> Design:
        layout = Layout(
            problem=Regression(),
            shape=y.shape[1:],
            points=Points.plain(x.shape[1]),
            sampled=0,
            observed=0,
            crossed=None,
            fixed=False,
            paired=True,
            additive=True,
            measured=False,
            groups={(0, 1): 1.0},
            start=None,
            kinds=(0,),
        )
        return cls(layout, Batch((x, y), (weights, weights)), x, weights, None, np.ones(1), weights)

    @cached_property
    def target(self) -> tuple[Term, ...]:
        return (Term(self.x, (self.measure * self.batch.samples[1][:, None])[..., None]),)


class _InFull:
    rank = None

    def __init__(self, space: Space, points: Floats) -> None:
        require_memory(len(points), "an exact fit")
        self.space, self.points = space, points
        self.matrix = attrs.evolve(space, outputs=1).gram(points, np.ones(len(points)))

    def solve(
        self, y: Floats, weights: Floats, regulariser: Regulariser, lams: Floats, ridge: float
    ) -> Solution:
        used, points = weights > 0, self.points
        across = among = self.matrix
        if not used.all():
            points, across = points[used], self.matrix[used]
            among = across.compress(used, axis=1)
        design = _RegressionDesign.of(points, y[used], weights[used])
        gram = Gram(self.space, points, design.points_in(self.space)[1], among)
        path = Exact(self.space, design, [gram]).path(regulariser, lams)
        return Solution.known(path, mix(across.T, path.terms[0].coefficients[:, 0]))


class _Summed(NamedTuple):
    """The targets and weights of a solve, and the sums of their moments."""

    y: Floats
    weights: Floats
    sums: tuple[Any, ...]

    def is_part_of(self, y: Floats, weights: Floats) -> bool:
        """Tell whether another solve only adds rows that were held out."""
        used = self.weights > 0
        return np.array_equal(self.weights[used], weights[used]) and np.array_equal(self.y, y)


class _InFeatures:
    def __init__(self, features: Features, points: Floats) -> None:
        self.features, self.space, self.rank = features, features.space, features.rank
        self.earlier: Floats | None = None  # The last solve's sparse coefficients.
        self.used = 0  # Its number of rows.
        self.summed: _Summed | None = None
        self.parts = block_rows(features, len(points))
        count, ones = features.loadings.shape[0], np.ones(self.parts[0].stop * BAND)
        self.cells = [Indicators.of(features.cells(points[r]), count, ones) for r in self.parts]
        self.sections: list[Callable[[], Floats]] = [
            partial(features.sections, points[rows]) for rows in self.parts
        ]
        if 8 * len(points) * features.rank <= _KEPT_BYTES:
            self.sections = [partial(np.asarray, evaluate()) for evaluate in self.sections]

    def solve(
        self, y: Floats, weights: Floats, regulariser: Regulariser, lams: Floats, ridge: float
    ) -> Solution:
        each = zip(self.sections, self.cells, self.parts, strict=True)
        blocks = [Block(sections, cells, y[rows], weights[rows]) for sections, cells, rows in each]

        def passes(summarise: Callable[[Block], tuple[Any, ...]]) -> tuple[Any, ...]:
            return reduce(add_sums, map(summarise, blocks))

        features, most = self.features, directions(len(y))
        added, self.used = np.count_nonzero(weights) - self.used, int(np.count_nonzero(weights))
        if 0 < added < self.used and is_tikhonov(regulariser, can.bound(self.space.kernel)):
            most = math.ceil(most * _REFIT_SHARE * math.sqrt(added / self.used))
        system = Krylov(features, passes, self._sums(blocks, y, weights), most)
        dense, of_sparse, steps = system.coefficients(regulariser, lams, ridge, self.earlier)
        self.earlier = of_sparse
        columns = y.shape[1] * len(lams)
        by_cell = features.loadings @ of_sparse.reshape(len(of_sparse), columns)
        by_section = dense.reshape(len(dense), columns)

        @cache
        def values_from(first: int) -> Floats:
            later = [b for b, rows in zip(blocks, self.parts, strict=True) if rows.stop > first]
            parts = [b.sections() @ by_section + b.cells.at_rows(by_cell) for b in later]
            values = np.vstack(parts)
            return values[first - len(y) :].reshape(-1, y.shape[1], len(lams))

        return Solution(Path(features.terms(dense, of_sparse), features.route, steps), values_from)

    def _sums(self, blocks: list[Block], y: Floats, weights: Floats) -> tuple[Any, ...]:
        """Sum the moments of the rows with weight. A refit sums only the rows that it adds."""
        missing, known = weights > 0, []
        if self.summed is not None and self.summed.is_part_of(y, weights):
            missing, known = missing & (self.summed.weights == 0), [self.summed.sums]
        each = zip(blocks, self.parts, strict=True)
        added = (moments(block.take(missing[rows])) for block, rows in each if missing[rows].any())
        sums = reduce(add_sums, chain(known, added))
        is_small = sum(np.asarray(part).nbytes for part in sums) <= _KEPT_SUMS
        self.summed = _Summed(y, weights, sums) if is_small else None
        return sums
