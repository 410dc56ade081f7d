"""The training rows of the main job, how they are held out, and the solver that fits them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from grsframework._base import budget
from grsframework._base.arrays import Floats, Indices, places_among
from grsframework._conditional.laws.fitted import Average, widened_schema
from grsframework._problems import Regression
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.columns import Field
from grsframework._protocols.regulariser import Regulariser
from grsframework._regularisers import Tikhonov
from grsframework._solver.cross_fit import CrossFit
from grsframework._solver.solver import GRSSolver
from grsframework._tables.batch import Batch
from grsframework._tables.covariates import Stream
from grsframework._tables.folds import Shuffled
from grsframework._tables.frames import Schema
from grsframework._tables.groups import numbered
from grsframework._tables.named import named

_FORWARD_FOLDS, _LEAD_IN = 4, 0.4  # In time, so many stretches are forecast after this share.


class Split(NamedTuple):
    """The rows to fit on, and those held out."""

    train: Indices
    held: Indices

    def among(self, kept: Indices) -> "Split":
        """Number the rows by their places among the sorted ``kept`` ones, dropping the others."""
        return Split(*(places_among(own, kept) for own in self))


@attrs.frozen(eq=False)
class Rows:
    """Encoded covariates, positive weights, what decides the folds, and the user's choices."""

    x: Floats
    schema: Schema
    weights: Floats
    groups: Indices | None = None
    ordered: bool = False
    n_jobs: int | None = None
    stream: Stream | None = None  # The rows that are not in memory.
    kernel: KernelLike | None = None  # That of the centre.
    regulariser: Regulariser = attrs.field(factory=Tikhonov)
    stretches: int = 60  # Later stages keep so many runs of neighbours in time together.
    late: tuple[int, ...] = ()  # Encoded columns that only the later stages see.

    @property
    def fields(self) -> tuple[Field, ...]:
        return self.schema.fields

    @property
    def used(self) -> Floats:
        """The columns that something may be learned from."""
        return self.x[:, [self.fields[place].kind != "ignored" for place in self.schema.sources]]

    @property
    def table(self) -> Floats:
        """The covariates as the solver takes them, answering to their names."""
        return named(self.x, self.schema)

    @property
    def sample_weight(self) -> Floats | None:
        return self.weights if np.ptp(self.weights) else None

    def take(self, rows: Any) -> "Rows":
        """Return the rows in memory that a mask or an index selects."""
        groups = None if self.groups is None else numbered(self.groups[rows])
        return attrs.evolve(self, x=self.x[rows], weights=self.weights[rows], groups=groups)

    def beside(self, numbers: Floats) -> "Rows":
        """Return the rows in memory with further columns of numbers."""
        schema = widened_schema(self.schema, numbers.shape[1])
        return attrs.evolve(self, x=np.hstack([self.x, numbers]), schema=schema, stream=None)

    def checked(self, rows: Indices) -> "Rows":
        """Return some held-out rows, for the stages that are fitted to held-out values."""
        own = attrs.evolve(self.take(rows), stream=None, ordered=False)
        if not self.ordered:
            return own
        runs = np.arange(len(rows)) * self.stretches // len(rows)
        return attrs.evolve(own, groups=numbered(runs))

    def solver(self, kernel: KernelLike | None, seed: int, **options: Any) -> GRSSolver:
        """Return the solver of a regression under the user's filter."""
        return GRSSolver(
            Regression(), kernel, self.regulariser, seed=seed, start="natural", **options
        )

    def cross_fit(
        self, solver: GRSSolver, target: Floats, splits: Sequence[Split], **options: Any
    ) -> CrossFit:
        """Cross-fit a regression of ``target`` on these rows."""
        weights, groups = self.sample_weight, self.groups
        return solver.cross_fit(
            self.table, target, folds=splits, groups=groups, sample_weight=weights, **options
        )

    def cross_fit_sharing(
        self, solver: GRSSolver, target: Floats, splits: Sequence[Split]
    ) -> tuple[Average, Floats]:
        """Return a regression and its held-out values. The more rows, the fewer splits learn.

        The others share the first one's kernel and λ. That kernel has seen their rows, which
        matters little while it has few parameters for each row.
        """
        searches = budget.later_searches(len(self.x))
        own, others = splits[:searches], splits[searches:]
        found = self.cross_fit(solver, target, own, refit=bool(others))
        held_out = np.array(found.held_out)
        if others:
            first, rest = found.before_refit[0], checked_rows(others)
            shared = attrs.evolve(solver, kernel=first.kernel)
            held_out[rest] = self.cross_fit(shared, target, others, lam=first.lam).held_out[rest]
        return Average(found.estimates), held_out

    def shuffled(self, target: Floats, seed: int) -> Shuffled:
        """Return the rows in an order that depends on neither their given order nor their units."""
        subjects = () if self.groups is None else (self.groups,) * 2
        return Shuffled.of(Batch((target, self.used), (self.weights,) * 2, (), subjects), seed)

    def splits(
        self, target: Floats, seed: int, count: int | None = None, shuffled: Shuffled | None = None
    ) -> list[Split]:
        """Return the folds: ``count`` of them, or as many as the rows can afford.

        A caller that has already ``shuffled`` the rows can save that work.
        """
        rows = len(self.x)
        held = budget.later_rows(rows + (self.stream.count if self.stream else 0))
        if self.ordered:
            first = max(int(_LEAD_IN * rows), rows - held)
            stretches = np.array_split(np.arange(first, rows), _FORWARD_FOLDS)
            return [Split(np.arange(stretch[0]), stretch) for stretch in stretches]
        wanted = count or budget.fold_count(rows)
        parts = wanted if count else max(wanted, 3, math.floor(wanted * rows / held))
        if shuffled is None:
            shuffled = self.shuffled(target, seed)
        folds = shuffled.folds(parts)[:wanted]
        return [Split(np.sort(fold.train[0]), np.sort(fold.held[0])) for fold in folds]


def final_fit(rows: Rows, found: CrossFit) -> Average:
    """Return the mean of the folds' fits. In time, only the last has seen all that came before."""
    return Average(found.estimates[-1:] if rows.ordered else found.estimates)


def checked_rows(splits: Sequence[Split]) -> Indices:
    """Return the rows that some split holds out, in order."""
    return np.sort(np.concatenate([split.held for split in splits]))
