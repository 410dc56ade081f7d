"""One problem on one data set: picks the route for each kernel, and solves."""

from contextlib import suppress
from functools import cached_property, partial
from typing import Any, Literal

import attrs
import numpy as np

from grsframework._base.blocks import require_memory
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.problem import ProblemLike, optional
from grsframework._protocols.regulariser import Regulariser, is_recurrence
from grsframework._routes.design import Design, Layout
from grsframework._routes.exact import Exact, Gram
from grsframework._routes.layout import discover
from grsframework._routes.low_rank import Basis, LowRank, Moments
from grsframework._routes.space import Space
from grsframework._tables.batch import Batch
from grsframework._tables.folds import Shuffled
from grsframework._tables.pilot import PILOT_ROWS, Pilot
from grsframework._tables.sources import InMemory, Offsets, Source

Rank = int | Literal["auto"] | None

EXACT_ROWS = 2000
"""With ``rank="auto"``, the side of the largest Gram matrix that is decomposed."""

AUTO_FEATURES = 1000
"""With ``rank="auto"``, the number of features beyond that size."""


class Task:
    """The data, the resolved problem and the settings that every kernel is tried with."""

    def __init__(
        self,
        problem: ProblemLike,
        source: Source,
        regulariser: Regulariser,
        rank: Rank,
        start: Any,
        seed: int,
        budget: int,
    ) -> None:
        self.regulariser, self.rank, self.seed, self.budget = regulariser, rank, seed, budget
        size = max(PILOT_ROWS, 4 * rank if isinstance(rank, int) else 0)
        pilot = Pilot.draw(source, size, seed)
        self.rows, self.complete = pilot.rows, pilot.complete
        self.source = _with_shapes_that_work(problem, source, pilot.batch)
        self.pilot = self.source.reader.shaped(pilot.batch)
        seen = pilot.batch if self.complete else pilot.batch + pilot.extremes
        if rank is None and isinstance(source, InMemory):
            seen = self.pilot = self.source.reader.shaped(source.batch)
            self.complete = True
        if not all(self.rows):
            raise ValueError(f"{source.reader.names[self.rows.index(0)]} has no rows of any weight")
        resolved = optional(problem, "resolve", *self.source.reader.shaped(seen).views())
        if not isinstance(resolved, ProblemLike):
            raise TypeError(f"{type(problem).__name__}.resolve must return a problem")
        probe = self.pilot if max(self.rows) <= size else self.source.reader.shaped(pilot.batch)
        self.layout = discover(resolved, probe, start, self.rows)
        if rank is None:
            points = (
                len(self.design.x) if self.layout.fixed else self.rows[self.layout.sampled or 0]
            )
            require_memory(points, "an exact fit")
            if not self.complete:
                raise ValueError(
                    f"an exact fit needs all {max(self.rows):,} rows in memory: pass rank='auto' "
                    "or a number of centres"
                )
        self._designs: dict[tuple[Shuffled, tuple[Any, ...]], Design] = {}
        self._grams: list[Gram] = []
        self._sums: list[tuple[Basis, Moments]] = []

    @cached_property
    def design(self) -> Design:
        """The design of the pilot, with its rows in their given order."""
        return self.layout.design(self.pilot)

    @cached_property
    def whole_design(self) -> Design:
        """The design of every row, for what cannot be done part by part."""
        if self.complete:
            return self.design
        if not isinstance(self.source, InMemory):
            raise ValueError("leave-one-out needs the samples in memory; use folds")
        return self.layout.design(self.source.reader.shaped(self.source.batch))

    @cached_property
    def shuffled(self) -> Shuffled:
        return Shuffled.of(self.pilot, self.seed)

    def design_of(self, rows: Shuffled, *fold: Any) -> Design:
        """Return the design of shuffled rows or of a `Shuffled.fold`; each is traced once."""
        if (rows, fold) not in self._designs:
            self._designs[rows, fold] = self.layout.design(rows.fold(*fold) if fold else rows.batch)
        return self._designs[rows, fold]

    def space(self, kernel: KernelLike) -> Space:
        """Return the kernel's space, having checked that it suits the problem."""
        space, layout = Space(kernel, self.layout.outputs, self.budget), self.layout
        if space.coupled and layout.shape != (layout.width,):
            raise ValueError(
                f"a curl-free kernel needs a problem with one output per column, such as Score; "
                f"{type(layout.problem).__name__} has {layout.outputs} for {layout.width} columns"
            )
        x, u = self.design.x[:8], self.design.u
        points = x if u is None else np.column_stack([x, np.resize(u, (len(x), u.shape[1]))])
        largest, bound = space.matrix(points, points).diagonal().max(), can.bound(kernel)
        if largest > bound * (1 + 1e-8):
            raise ValueError(
                f"{type(kernel).__name__}.bound is {bound:g}, but k(z, z) reaches {largest:g}"
            )
        return space

    def rank_in(self, space: Space) -> int | None:
        """Return the number of centres to use, or None for an exact fit."""
        if isinstance(self.rank, int):
            return self.rank
        side = self.design.side(space)
        if is_recurrence(self.regulariser):  # Products never form a curl-free matrix.
            side //= space.block
        if self.rank is None:
            require_memory(side, "an exact fit")
        elif not self.complete or side > EXACT_ROWS:
            return -(-AUTO_FEATURES // space.block)
        return None

    def exact(self, space: Space, design: Design) -> Exact:
        """Return an exact system, reusing a recent Gram matrix where it is the same."""
        system = Exact(space, design, self._grams)
        if system.left not in self._grams:
            kept = 5 if system.left.side <= EXACT_ROWS else 0
            self._grams = [system.left, *self._grams[:kept]]
        return system

    def sums(self, space: Space, rank: int) -> tuple[Basis, Moments]:
        """Return the centres for a kernel and the moments of all the data: one pass."""
        for basis, moments in self._sums:
            if basis.space.kernel is space.kernel:
                return basis, moments
        basis = Basis.choose(space, self.design_of(self.shuffled), rank, max(self.rows), self.seed)
        moments = self.source.reduce(partial(_moments, self.layout, basis), _add)
        self._sums = [(basis, moments), *self._sums[:7]]
        return basis, moments

    def system(self, space: Space) -> Exact | LowRank:
        """Return the system of all the data."""
        rank = self.rank_in(space)
        return self.exact(space, self.design) if rank is None else LowRank(*self.sums(space, rank))


def _moments(layout: Layout, basis: Basis, batch: Batch, _offsets: Offsets) -> Moments:
    return basis.moments(layout.design(batch))


def _add(first: Moments, second: Moments) -> Moments:
    gap = first.u_gram * second.sampled - second.u_gram * first.sampled
    if np.abs(gap).max() > 1e-6 * np.abs(first.u_gram).max() * second.sampled:
        raise ValueError(
            "the problem's sampling gives a different u for each part of the data; fix whatever "
            "u depends on in its resolve method"
        )
    return first + second


def _with_shapes_that_work(problem: ProblemLike, source: Any, pilot: Batch) -> Source:
    """Give a later sample of shape ``(n, 1)`` as a vector if the problem fails on it as it is."""
    readers = dict.fromkeys([source.reader.vectors, source.reader.flattened().vectors])
    for vectors in readers if len(readers) > 1 else ():
        reader = attrs.evolve(source.reader, vectors=vectors)
        few = reader.shaped(pilot.take([slice(101)] * len(vectors)))
        with suppress(Exception):  # If both fail, the real fit reports the error.
            resolved = optional(problem, "resolve", *few.views())
            _ = discover(resolved, few, "zero", tuple(map(len, few.samples))).design(few).readings
            source = attrs.evolve(source, reader=reader)
            break
    found: Source = source
    return found
