"""Ways to measure D̂ on rows that a fit has not seen."""

from collections.abc import Iterator
from functools import cached_property
from typing import Protocol

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.blocks import progress
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._routes import leave_one_out
from grsframework._routes.design import Design
from grsframework._routes.exact import Exact
from grsframework._routes.filters import is_tikhonov
from grsframework._routes.leave_one_out import LeftOut
from grsframework._routes.loss import Losses, losses, start_loss
from grsframework._routes.low_rank import Basis, LowRank
from grsframework._routes.space import Space
from grsframework._tables.batch import Batch
from grsframework._tables.folds import Shuffled
from grsframework._tuning import nodes
from grsframework._tuning.task import Task


class Validator(Protocol):
    """Scores a space along a path of λ; ``baseline`` is ``D̂(f₀)`` on the same rows."""

    @property
    def method(self) -> str: ...

    @property
    def baseline(self) -> float: ...

    def losses(self, space: Space, lams: Floats, scales: Floats) -> Losses: ...


class HeldOut:
    """A separate validation sample. ``careful`` also validates between quadrature nodes."""

    method = "validation sample"

    def __init__(self, task: Task, batch: Batch, careful: bool) -> None:
        self.task, self.design = task, task.layout.design(batch)
        if careful and nodes.off_nodes(self.design):
            self.design = nodes.refined(self.design)
        self.baseline = start_loss(self.design)

    def losses(self, space: Space, lams: Floats, scales: Floats) -> Losses:
        path = self.task.system(space).path(self.task.regulariser, lams)
        return losses(space, path.terms, self.design, scales)


class Folds:
    """K-fold: exact refits, or one pass of moments from which each fold's are subtracted.

    By default it measures the task's own fit: on the pilot's folds, trained on all other rows.
    Given ``rows`` and ``rank``, it is a cheaper stand-in on those rows alone.
    """

    def __init__(
        self,
        task: Task,
        folds: int,
        careful: bool,
        rows: Shuffled | None = None,
        rank: int | None = None,
    ) -> None:
        self.task, self.rows, self.rank = task, rows or task.shuffled, rank
        self.folds = min(folds, self.rows.count)
        self.whole = task.design_of(self.rows)
        self.baseline = start_loss(self.whole)
        self.method = f"{self.folds}-fold"
        if rank is not None:
            self.method += f" on {max(map(len, self.rows.units))} rows, {rank} centres"
        self.splits_nodes = careful and nodes.scattered(self.whole) and self.folds <= 20
        self.parts = self.tests = [self._design(i, held_out=True) for i in range(self.folds)]
        if careful and nodes.off_nodes(self.whole):
            self.tests = list(map(nodes.refined, self.parts))

    def _design(self, index: int, held_out: bool) -> Design:
        design = self.task.design_of(self.rows, index, self.folds, held_out)
        return nodes.fold(design, index, self.folds, held_out) if self.splits_nodes else design

    @cached_property
    def _trains(self) -> list[Design]:
        return [self._design(index, held_out=False) for index in range(self.folds)]

    def losses(self, space: Space, lams: Floats, scales: Floats) -> Losses:
        paths = (system.path(self.task.regulariser, lams) for system in self._systems(space))
        both = zip(paths, progress(self.tests, "folds"), strict=True)
        return Losses.pooled([losses(space, path.terms, test, scales) for path, test in both])

    def resolves(self, kernel: KernelLike, lam: float) -> bool:
        """Tell whether what the centres miss of a kernel is too small to pass ``lam``."""
        basis = self._basis(self.task.space(kernel), self.rank or 1)
        return basis.missed * can.bound(kernel) <= lam

    def _basis(self, space: Space, rank: int) -> Basis:
        return Basis.choose(space, self.whole, rank, max(map(len, self.rows.units)), self.task.seed)

    def _systems(self, space: Space) -> Iterator[Exact | LowRank]:
        task, rank = self.task, self.rank or self.task.rank_in(space)
        if rank is None:
            yield from (task.exact(space, train) for train in self._trains)
            return
        if self.rank is None and not task.complete:
            basis, everything = task.sums(space, rank)
        else:
            basis, everything = self._basis(space, rank), None
        parts = [basis.moments(part) for part in self.parts]
        total = sum(parts[1:], parts[0])
        for part in parts:
            train = (everything or total) - part
            if self.splits_nodes:  # The nodes' share comes from the other folds alone.
                train = attrs.evolve(total - part, target=train.target, observed=train.observed)
            yield LowRank(basis, train)


class EachRow:
    """Exact leave-one-out."""

    method = "leave-one-out"

    def __init__(self, task: Task) -> None:
        self.task, self.baseline = task, start_loss(task.whole_design)

    def losses(self, space: Space, lams: Floats, scales: Floats) -> Losses:
        task, system = self.task, self.task.system(space)
        out = left_out(task, space, system, lams, scales).losses
        if task.design.response is not None:
            return out
        whole = losses(space, system.path(task.regulariser, lams).terms, task.design, scales)
        return attrs.evolve(out, peak=whole.peak)


def left_out(
    task: Task, space: Space, system: Exact | LowRank, lams: Floats, scales: Floats
) -> LeftOut:
    """Leave each row out of a system of all the task's data."""
    if not is_tikhonov(task.regulariser, can.bound(space.kernel)):
        raise ValueError(
            f"leave-one-out is exact only for Tikhonov, not {task.regulariser!r}; use folds, as "
            "in validation=5"
        )
    if min(task.rows) < 2:
        raise ValueError("leave-one-out needs at least 2 rows in each sample; got 1")
    design = task.whole_design
    if isinstance(system, Exact):
        if design.response is not None and not space.coupled:
            return leave_one_out.of_regression(system, design, lams, scales)
        # With every section of the solution as a centre, features lose nothing.
        every = design.side(space) + int(np.sum([len(r.points) for r in design.readings]))
        basis = Basis.choose(space, design, every + len(design.u_weights), 0, task.seed)
        system = LowRank(basis, basis.moments(design))
    return leave_one_out.in_features(system, design, lams, scales)
