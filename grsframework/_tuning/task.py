"""One problem on one data set, as a frozen value, and the route that suits each kernel."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any, Literal

import attrs
import numpy as np

from grsframework._base.arrays import Floats, columns
from grsframework._base.blocks import require_memory
from grsframework._base.budget import AUTO_FEATURES, EXACT_ROWS
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.mixture import MixtureDensity
from grsframework._protocols.problem import ProblemLike, optional, takes_reference
from grsframework._protocols.regulariser import Regulariser, is_recurrence
from grsframework._routes.design import Design, Layout, row_weights
from grsframework._routes.exact import Exact, Gram
from grsframework._routes.layout import discover, resolve
from grsframework._routes.low_rank import Basis, LowRank, Moments
from grsframework._routes.space import Space
from grsframework._routes.starts import Slopes
from grsframework._routes.weighing import MISFIT
from grsframework._tables.batch import Batch
from grsframework._tables.folds import Shuffled
from grsframework._tables.pilot import PILOT_ROWS, Pilot
from grsframework._tables.sources import InMemory, Offsets, Source
from grsframework._tuning.mixtures import MIXTURE_ROWS, Mixture, fit_mixture
from grsframework._tuning.starts import as_scores

Rank = int | Literal["auto"] | None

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
    fits_reference: bool = False


@attrs.frozen(eq=False, slots=False)
class Task:
    """The data and the resolved problem. ``pilot`` holds every row if ``complete``.

    The ``mixtures`` were fitted to the rows: those that the problem asked for, or the start's.
    """

    settings: Settings
    source: Source
    layout: Layout
    pilot: Batch
    rows: Offsets
    complete: bool
    mixtures: tuple[Mixture, ...]
    given: ProblemLike  # As the user gave it.
    stated: ProblemLike  # With any fitted reference, before it was resolved.
    link: str = "identity"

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
        stated = problem
        mixtures: tuple[Mixture, ...] = ()
        if settings.fits_reference and takes_reference(problem):
            rows = Shuffled.of(probe, settings.seed)
            stated, mixtures = _with_reference(problem, rows, settings.seed)
        layout = discover(resolve(stated, seen), probe, settings.start, drawn.rows)
        task = cls(settings, source, layout, pilot, drawn.rows, complete, mixtures, problem, stated)
        if rank is None:
            task._require_exact()
        return task

    def starting_from(self, source: Callable[[Floats], Floats] | Floats) -> "Task":
        """Return the same task with another f₀."""
        start = discover(self.layout.problem, self.pilot, source, self.rows).start
        return attrs.evolve(self, layout=attrs.evolve(self.layout, start=start))

    def with_fitted_start(self) -> "Task | None":
        """Return the task that starts from a mixture's score, if its operator allows one."""
        design, units = self.shuffled_design, self.shuffled.units[self.layout.observed]
        if (scores := as_scores(design)) is None:
            return None
        columns, factors = scores
        mixture = fit_mixture(design.x[:, columns], design.weights, units, self.settings.seed)
        started = self.starting_from(Slopes(mixture.density, columns, factors))
        return attrs.evolve(started, mixtures=(mixture,))

    @property
    def has_mixture(self) -> bool:
        """Whether the start or the reference is a mixture that was fitted to the rows."""
        return bool(self.mixtures)

    @cached_property
    def reference(self) -> MixtureDensity | None:
        """The fitted density that the problem took, if it took one."""
        if not self.mixtures or self._slopes is not None:
            return None
        return self.mixtures[-1].density

    @property
    def _slopes(self) -> Slopes | None:
        source = getattr(self.layout.start, "source", None)
        return source if isinstance(source, Slopes) else None

    def layouts_without(self, folds: int) -> list[Layout]:
        """Return the layout for each fold, with any mixture refitted to the other folds alone."""
        if folds not in self._cross_fitted:
            trains = (self.shuffled.without(index, folds) for index in range(folds))
            self._cross_fitted[folds] = [self._refitted(rows) for rows in trains]
        return self._cross_fitted[folds]

    @cached_property
    def _cross_fitted(self) -> dict[int, list[Layout]]:
        return {}

    def _refitted(self, rows: Shuffled) -> Layout:
        """Refit the mixture, unless these rows admit none, as when a column is constant in them."""
        layout, start = self.layout, self.layout.start
        if start is not None and (slopes := self._slopes) is not None:
            design = layout.design(rows.batch)
            x = design.x[:, slopes.columns]
            if not np.ptp(x[:MIXTURE_ROWS], axis=0).all():
                return layout
            mixture = self.mixtures[0].refitted(x, design.weights, rows.units[layout.observed])
            source = attrs.evolve(slopes, density=mixture.density)
            return attrs.evolve(layout, start=attrs.evolve(start, source=source))
        try:
            taken, _ = _with_reference(self.given, rows, self.settings.seed, self.mixtures)
            problem = resolve(taken, rows.batch)
        except MISFIT:
            return layout
        if start is not None and start.source is layout.problem:
            start = attrs.evolve(start, source=problem)
        return attrs.evolve(layout, problem=problem, start=start)

    @property
    def in_memory(self) -> bool:
        """Whether every row is at hand."""
        return self.complete or isinstance(self.source, InMemory)

    @cached_property
    def at_hand(self) -> Shuffled:
        """Every row if they are in memory, and else the pilot."""
        if self.complete or not isinstance(self.source, InMemory):
            return self.shuffled
        return Shuffled.of(self.source.reader.shaped(self.source.batch), self.settings.seed)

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
            raise ValueError(
                "leave-one-out needs the samples in memory, as does link='log' with a measurement"
            )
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
    problem: ProblemLike, rows: Shuffled, seed: int, known: Sequence[Mixture] = ()
) -> tuple[ProblemLike, tuple[Mixture, ...]]:
    """Offer a problem a fitted reference; return the problem, and the mixtures that it asked for.

    Those that are ``known`` from more rows are only refitted.
    """
    fitted: list[Mixture] = []

    def fit(points: Floats) -> MixtureDensity:
        table, weights = columns(points), row_weights(rows.batch, 0)
        if len(table) != len(weights) or not np.ptp(table, axis=0).all():
            raise ValueError(
                f"{type(problem).__name__}.with_reference must fit one point for each of the "
                f"{len(weights)} rows of its first sample, with no constant column"
            )
        if len(fitted) < len(known):
            fitted.append(known[len(fitted)].refitted(np.array(table), weights, rows.units[0]))
        else:
            fitted.append(fit_mixture(np.array(table), weights, rows.units[0], seed))
        return fitted[-1].density

    taken = optional(problem, "with_reference", fit, *rows.batch.views())
    if not isinstance(taken, ProblemLike):
        raise TypeError(f"{type(problem).__name__}.with_reference must return a problem")
    return taken, tuple(fitted)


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
