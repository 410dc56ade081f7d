"""Ways to measure D̂ on rows that a fit has not seen."""

from functools import cached_property
from typing import NamedTuple, Protocol

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.blocks import progress
from grsframework._base.budget import EXACT_ROWS
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._routes import leave_one_out
from grsframework._routes.design import Design
from grsframework._routes.exact import Exact, Gram
from grsframework._routes.filters import is_tikhonov
from grsframework._routes.leave_one_out import LeftOut
from grsframework._routes.loss import Losses, along, start_loss
from grsframework._routes.low_rank import Basis, LowRank
from grsframework._routes.restarts import Restarts
from grsframework._routes.space import Space
from grsframework._tables.batch import Batch
from grsframework._tables.folds import Shuffled
from grsframework._tuning import nodes
from grsframework._tuning.task import Task

FOLDS = 5
_MOST_NODE_FOLDS = 20  # With more, a fold of scattered nodes is too small to stand for them all.


class Scored(NamedTuple):
    """Losses along a path of λ, with the work that they took, for others to use again."""

    losses: Losses
    system: Exact | LowRank | None = None  # That of all the data.
    grams: tuple[Gram, ...] = ()


class Validator(Protocol):
    """Scores a space along a path of λ; ``baseline`` is ``D̂(f₀)`` on the same rows."""

    @property
    def task(self) -> Task: ...

    @property
    def method(self) -> str: ...

    @property
    def baseline(self) -> float: ...

    def score(self, space: Space, lams: Floats, scales: Floats, known: tuple[Gram, ...]) -> Scored:
        """Weight the outputs by ``scales``; a ``known`` Gram matrix is not decomposed again."""


def _worth_keeping(*systems: Exact | LowRank) -> tuple[Gram, ...]:
    """Return the Gram matrices that the next kernel of a grid may share, if they are small."""
    return tuple(s.left for s in systems if isinstance(s, Exact) and s.left.side <= EXACT_ROWS)


@attrs.frozen(eq=False, slots=False)
class HeldOut:
    """A separate validation sample. ``careful`` also validates between quadrature nodes."""

    task: Task
    batch: Batch
    careful: bool
    method: str = "validation sample"

    @cached_property
    def _test(self) -> Design:
        design = self.task.layout.design(self.batch)
        return nodes.refined(design) if self.careful and nodes.off_nodes(design) else design

    @cached_property
    def baseline(self) -> float:
        return start_loss(self._test)

    def score(self, space: Space, lams: Floats, scales: Floats, known: tuple[Gram, ...]) -> Scored:
        system = self.task.system(space, known)
        found = along(system, self.task.settings.regulariser, lams, self._test, scales)
        return Scored(found, system, _worth_keeping(system))


@attrs.frozen(eq=False, slots=False)
class Folds:
    """K-fold: exact refits, or one pass of moments from which each fold's are subtracted.

    Without ``rank`` it measures the task's own fit: on folds of ``rows``, trained on all other
    rows. With one, it is a cheaper stand-in on ``rows`` alone.
    """

    task: Task
    wanted: int
    careful: bool
    rows: Shuffled
    rank: int | None = None

    @property
    def folds(self) -> int:
        return nodes.fold_count(self.task.layout, self.rows, self.wanted)

    @property
    def method(self) -> str:
        cheaper = f" on {max(map(len, self.rows.units))} rows, {self.rank} centres"
        return f"{self.folds}-fold{'' if self.rank is None else cheaper}"

    @cached_property
    def whole(self) -> Design:
        task = self.task
        own = self.rows is task.shuffled
        return task.shuffled_design if own else task.layout.design(self.rows.batch)

    @cached_property
    def baseline(self) -> float:
        return self.loss_of_start()

    def loss_of_start(self, scales: Floats | None = None) -> float:
        """Return the held-out ``D̂(f₀)``, weighting the outputs by any ``scales``."""
        if not self.task.has_mixture:
            return start_loss(self.whole, scales)
        losses = [start_loss(test, scales) for test in self._tests]
        return float(np.average(losses, weights=[test.weights.sum() for test in self._tests]))

    @cached_property
    def _splits_nodes(self) -> bool:
        return self.careful and nodes.scattered(self.whole) and self.folds <= _MOST_NODE_FOLDS

    def _designs(self, held_out: bool) -> list[Design]:
        count, task = self.folds, self.task
        layouts = task.layouts_without(count) if task.has_mixture else [task.layout] * count
        designs = [
            nodes.fold_design(own, self.rows, i, count, held_out) for i, own in enumerate(layouts)
        ]
        if self._splits_nodes:
            return [nodes.fold(design, i, count, held_out) for i, design in enumerate(designs)]
        return designs

    @cached_property
    def _parts(self) -> list[Design]:
        return self._designs(held_out=True)

    @cached_property
    def _trains(self) -> list[Design]:
        return self._designs(held_out=False)

    @cached_property
    def _tests(self) -> list[Design]:
        between = self.careful and nodes.off_nodes(self.whole)
        return list(map(nodes.refined, self._parts)) if between else self._parts

    def score(self, space: Space, lams: Floats, scales: Floats, known: tuple[Gram, ...]) -> Scored:
        task, rank = self.task, self.rank or self.task.rank_in(space)
        whole: LowRank | None = None
        found = []
        grams: list[Gram] = []
        if rank is not None:
            whole, trained = self._by_subtraction(space, rank)
        for fold, test in enumerate(progress(self._tests, "folds")):
            system = Exact(space, self._trains[fold], known) if rank is None else trained[fold]
            found.append(along(system, task.settings.regulariser, lams, test, scales))
            grams += _worth_keeping(system) if self.folds <= FOLDS else ()
        return Scored(Losses.pooled(found), whole, tuple(grams))

    def resolves(self, kernel: KernelLike, lam: float) -> bool:
        """Tell whether what the centres miss of a kernel is too small to pass ``lam``."""
        basis = self._basis(self.task.space(kernel), self.rank or 1)
        return basis.missed * self.whole.bound(basis.space) <= lam

    def _basis(self, space: Space, rank: int) -> Basis:
        rows = max(map(len, self.rows.units))
        return Basis.choose(space, self.whole, rank, rows, self.task.settings.seed)

    def _by_subtraction(self, space: Space, rank: int) -> tuple[LowRank | None, list[LowRank]]:
        """Return the system of all the data, if that took a pass over them, and each fold's."""
        if self.task.has_mixture:  # Each fold has its own, so their moments do not add.
            basis = self._basis(space, rank)
            return None, [LowRank(basis, basis.moments(train)) for train in self._trains]
        # Rows outside the pilot may be of the groups that are held out.
        if self.rank is None and not (self.task.complete or self.rows.grouped):
            basis, everything = self.task.sums(space, rank)
        else:
            basis, everything = self._basis(space, rank), None
        parts = [basis.moments(part) for part in self._parts]
        total, systems = sum(parts[1:], parts[0]), []
        for part in parts:
            train = (everything or total) - part
            if self._splits_nodes:  # The nodes' share comes from the other folds alone.
                train = attrs.evolve(total - part, target=train.target, observed=train.observed)
            systems.append(LowRank(basis, train))
        return None if everything is None else LowRank(basis, everything), systems


@attrs.frozen(eq=False, slots=False)
class EachRow:
    """Exact leave-one-out."""

    task: Task
    starts: Restarts | None = None
    method: str = "leave-one-out"

    @cached_property
    def baseline(self) -> float:
        return start_loss(self.task.whole_design)

    def score(self, space: Space, lams: Floats, scales: Floats, known: tuple[Gram, ...]) -> Scored:
        task, system = self.task, self.task.system(space, known)
        out = left_out(task, space, system, lams, scales, self.starts).losses
        if task.design.response is None:
            whole = along(system, task.settings.regulariser, lams, task.design, scales)
            out = attrs.evolve(out, peak=whole.peak)
        return Scored(out, system, _worth_keeping(system))


def left_out(
    task: Task,
    space: Space,
    system: Exact | LowRank,
    lams: Floats,
    scales: Floats,
    starts: Restarts | None = None,
) -> LeftOut:
    """Leave each row out of a system of all the task's data."""
    regulariser = task.settings.regulariser
    if not is_tikhonov(regulariser, can.bound(space.kernel)):
        raise ValueError(
            f"leave-one-out is exact only for Tikhonov, not {regulariser!r}; use folds, as "
            "in validation=5"
        )
    if min(task.rows) < 2:
        raise ValueError("leave-one-out needs at least 2 rows in each sample; got 1")
    design, seed = task.whole_design, task.settings.seed
    return leave_one_out.left_out(system, design, lams, scales, seed, starts)
