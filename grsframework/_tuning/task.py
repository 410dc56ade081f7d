"""One problem on one data set, as a frozen value, and the route that suits each kernel."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any, Literal

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.blocks import require_memory
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.mixture import MixtureDensity
from grsframework._protocols.problem import ProblemLike, optional
from grsframework._protocols.regulariser import Regulariser, is_recurrence
from grsframework._routes.design import Design, Layout, row_weights
from grsframework._routes.exact import Exact, Gram
from grsframework._routes.layout import discover, resolve
from grsframework._routes.low_rank import Basis, LowRank, Moments
from grsframework._routes.space import Space
from grsframework._tables.batch import Batch
from grsframework._tables.folds import Shuffled
from grsframework._tables.pilot import PILOT_ROWS, Pilot
from grsframework._tables.sources import InMemory, Offsets, Source
from grsframework._tuning.mixtures import fit_mixture

Rank = int | Literal["auto"] | None

EXACT_ROWS = 2000
"""With ``rank="auto"``, the side of the largest Gram matrix decomposed: about a second's work."""

AUTO_FEATURES = 1000
"""With ``rank="auto"``, the number of features beyond that size: a minute for a million rows."""

_TRIAL_ROWS = 101  # Enough to show a problem's shapes, and a length that no table's width shares.
_WRONG_SHAPE = (AssertionError, IndexError, TypeError, ValueError)
"""What NumPy, or a plug-in's own check, raises on a column where a vector was expected."""


@attrs.frozen
class Settings:
    """What the user fixed for every kernel that is tried."""

    regulariser: Regulariser
    rank: Rank
    start: Any
    seed: int
    budget: int
    fits_start: bool = False
    reference: MixtureDensity | bool = False
    """For a problem that takes a fitted reference: whether to fit one, or one to fit again."""


@attrs.frozen(eq=False, slots=False)
class Task:
    """The data and the resolved problem. ``pilot`` holds every row if ``complete``."""

    settings: Settings
    source: Source
    layout: Layout
    pilot: Batch
    rows: Offsets
    complete: bool
    reference: MixtureDensity | None
    stated: ProblemLike  # As the user gave it, before it was resolved.

    @classmethod
    def open(cls, problem: ProblemLike, source: Source, settings: Settings) -> "Task":
        """Draw the pilot, resolve the problem on it, and see how the problem uses its samples."""
        rank = settings.rank
        size = max(PILOT_ROWS, 4 * rank if isinstance(rank, int) else 0)
        drawn = Pilot.draw(source, size, settings.seed)
        if not all(drawn.rows):
            empty = source.reader.names[drawn.rows.index(0)]
            raise ValueError(f"{empty} has no rows of any weight")
        source = _shaped_for(problem, source, drawn.batch)
        shaped, complete = source.reader.shaped, drawn.complete
        probe = pilot = shaped(drawn.batch)
        seen = pilot if complete else shaped(drawn.batch + drawn.extremes)
        if rank is None and isinstance(source, InMemory):
            seen = pilot = shaped(source.batch)
            complete = True
        problem, reference = _with_reference(problem, probe, settings)
        layout = discover(resolve(problem, seen), probe, settings.start, drawn.rows)
        task = cls(settings, source, layout, pilot, drawn.rows, complete, reference, problem)
        if rank is None:
            task._require_exact()
        return task

    def starting_from(self, source: Callable[[Floats], Floats]) -> "Task":
        """Return the same task with another f₀."""
        start = discover(self.layout.problem, self.pilot, source, self.rows).start
        return attrs.evolve(self, layout=attrs.evolve(self.layout, start=start))

    def _require_exact(self) -> None:
        layout = self.layout
        points = len(self.design.x) if layout.fixed else self.rows[layout.sampled or 0]
        require_memory(points, "an exact fit")
        if not self.complete:
            raise ValueError(
                f"an exact fit needs all {max(self.rows):,} rows in memory: pass rank='auto' "
                "or a number of centres"
            )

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
        """The pilot in an order that depends on neither its given order nor its units."""
        return Shuffled.of(self.pilot, self.settings.seed)

    @cached_property
    def shuffled_design(self) -> Design:
        return self.layout.design(self.shuffled.batch)

    def space(self, kernel: KernelLike) -> Space:
        """Return the kernel's space, having checked that it suits the problem."""
        space, layout = Space(kernel, self.layout.outputs, self.settings.budget), self.layout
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
        rank = self.settings.rank
        if isinstance(rank, int):
            return rank
        side = self.design.side(space)
        if is_recurrence(self.settings.regulariser):  # Products never form a curl-free matrix.
            side //= space.block
        if rank is None:
            require_memory(side, "an exact fit")
        elif not self.complete or side > EXACT_ROWS:
            # A measurement may mix the outputs, so each then has features of its own.
            return -(-AUTO_FEATURES // (space.outputs if self.layout.measured else space.block))
        return None

    def sums(self, space: Space, rank: int) -> tuple[Basis, Moments]:
        """Return the centres for a kernel and the moments of all the data: one pass."""
        basis = Basis.choose(space, self.shuffled_design, rank, max(self.rows), self.settings.seed)
        return basis, self.source.reduce(partial(_moments, self.layout, basis), _add)

    def system(self, space: Space, known: Iterable[Gram] = ()) -> Exact | LowRank:
        """Return the system of all the data, reusing a ``known`` Gram matrix that is the same."""
        rank = self.rank_in(space)
        return (
            Exact(space, self.design, known) if rank is None else LowRank(*self.sums(space, rank))
        )


def _with_reference(
    problem: Any, pilot: Batch, settings: Settings
) -> tuple[ProblemLike, MixtureDensity | None]:
    """Offer a problem a fitted reference; return the problem, and the density if it took one."""
    if settings.reference is False or not hasattr(problem, "_with_reference"):
        return problem, None
    rows, fitted = Shuffled.of(pilot, settings.seed), []

    def fit(points: Floats) -> MixtureDensity:
        weights = row_weights(rows.batch, 0)
        fitted.append(fit_mixture(np.asarray(points), weights, rows.units[0], settings.seed))
        return fitted[0]

    problem = problem._with_reference(fit, settings.reference, rows.batch.samples[0])
    return problem, next(iter(fitted), None)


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


def _shaped_for(problem: ProblemLike, source: Any, pilot: Batch) -> Source:
    """Give a later sample of shape ``(n, 1)`` as a vector if the problem fails on it as it is.

    If it fails on both, the fit goes on with the shape that came, and reports the error.
    """
    flat, few = source.reader.flattened(), pilot.take([slice(_TRIAL_ROWS)] * len(pilot.samples))
    if (
        flat.vectors != source.reader.vectors
        and not _accepts(problem, source.reader.shaped(few))
        and _accepts(problem, flat.shaped(few))
    ):
        source = attrs.evolve(source, reader=flat)
    found: Source = source
    return found


def _accepts(problem: ProblemLike, batch: Batch) -> bool:
    try:
        resolved = optional(problem, "resolve", *batch.views())
        layout = discover(resolved, batch, "zero", tuple(map(len, batch.samples)))
        _ = layout.design(batch).readings
    except _WRONG_SHAPE:
        return False
    return True
