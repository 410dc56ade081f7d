"""A regression or a likelihood as a list of rows, which are solved for and held out together."""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from grsframework._base import budget
from grsframework._base.arrays import Floats, Indices
from grsframework._kernels import expression
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.columns import Field
from grsframework._regularisers import Tikhonov
from grsframework._routes.likelihood import ROUGH, Likelihood, Logistic, Squares, minimise
from grsframework._routes.rows import Rows, on_rows
from grsframework._routes.space import Space
from grsframework._tables.folds import Fold
from grsframework._tuning.task import Rank, Task

_PROBE_ROWS = 500


class Split(NamedTuple):
    """The rows to learn from, in random order, and those to validate on."""

    train: Indices
    held: Indices

    @property
    def used(self) -> Floats:
        """One for each training row, and then zero for each held-out one."""
        return np.repeat([1.0, 0.0], [len(self.train), len(self.held)])


@attrs.frozen(eq=False, slots=False)
class Sample:
    """A loss on rows in random order. Rows that share one of the ``units`` are not independent.

    They are ``copies`` of one row, or ``grouped`` by the user, or points of one observation.
    ``sources`` number the given row that each comes from, through the samples of these ``lengths``
    one after another; a quadrature node has -1.
    """

    likelihood: Likelihood
    fields: tuple[Field, ...]
    units: Indices
    sources: Indices
    lengths: tuple[int, ...]
    copies: bool
    grouped: bool
    rank: Rank
    seed: int
    block_bytes: int

    @classmethod
    def of(cls, task: Task) -> "Sample":
        """List the rows at hand of a regression, or of a problem under the log link."""
        rows, layout, settings = task.at_hand, task.layout, task.settings
        lengths = tuple(map(len, rows.orders))
        firsts = np.cumsum([0, *lengths])
        numbers = [first + order for first, order in zip(firsts, rows.orders, strict=False)]
        design = task.shuffled_design if rows is task.shuffled else layout.design(rows.batch)
        likelihood: Likelihood
        if task.link == "identity":
            assert design.response is not None, "only a regression has rows under this link"
            likelihood = Squares(np.asarray(design.x), design.response, design.x_weights)
            sources = numbers[layout.sampled or 0]
        else:
            likelihood, owners = Logistic.of(design)
            numbered = attrs.evolve(design, batch=attrs.evolve(rows.batch, subjects=tuple(numbers)))
            sources = np.concatenate(numbered.units())[owners]
            sources[sources >= firsts[-1]] = -1
        labels = np.empty(firsts[-1], np.intp)
        labels[np.concatenate(numbers)] = np.concatenate(rows.labels)
        rng = np.random.default_rng(settings.seed)
        units = np.where(
            sources < 0, rng.integers(labels.max() + 1, size=len(sources)), labels[sources]
        )
        if len(units) != len(design.weights) or rows.grouped:
            order = rng.permutation(len(units))
            likelihood, units, sources = likelihood.take(order), units[order], sources[order]
        copies = rows.has_copies and not rows.grouped and len(units) == len(design.weights)
        settled = settings.rank, settings.seed, settings.budget
        return cls(
            likelihood, layout.fields, units, sources, lengths, copies, rows.grouped, *settled
        )

    def split(self, fold: Fold) -> Split:
        """Return the rows of a fold. Nodes are held out at random, in the same proportion."""
        firsts, found = np.cumsum([0, *self.lengths]), []
        draws = np.random.default_rng([self.seed, *fold.held[0][:1]]).random(len(self.sources))
        held_share = len(fold.held[0]) / (len(fold.held[0]) + len(fold.train[0]))
        for side, nodes in zip(fold, (draws >= held_share, draws < held_share), strict=True):
            chosen = np.zeros(firsts[-1], bool)
            for first, rows in zip(firsts, side, strict=False):
                chosen[first + rows] = True
            found.append(np.flatnonzero(np.where(self.sources < 0, nodes, chosen[self.sources])))
        return Split(*found)

    def shifted(self, offset: Floats) -> "Sample":
        """Return the sample whose ``h`` is added to ``offset``."""
        return attrs.evolve(self, likelihood=self.likelihood.shifted(offset))

    @cached_property
    def weight_unit(self) -> float:
        """What a working weight is multiplied by to make it a precision."""
        weights = self.likelihood.weights
        if isinstance(self.likelihood, Squares):
            return 1 / float(weights.mean())
        # A row of the logistic loss has the information 1/4 where its two sides are even.
        return float(weights.sum() / (weights @ weights)) / 4

    def ridge(self, rows: Indices | slice = slice(None)) -> float:
        """Return Tikhonov's λ on some rows, for a kernel in units of the noise."""
        return 1 / float(self.likelihood.weights[rows].sum() * self.weight_unit)

    def rows_for(self, kernel: KernelLike, rows: Indices | slice, ridge: float) -> Rows:
        """Evaluate a kernel on some rows, exactly or on as many centres as ``ridge`` needs."""
        points = self.likelihood.points[rows]
        rank = rank_for(kernel, points, len(points), ridge, self.rank)
        space = Space(kernel, self.likelihood.outputs, self.block_bytes)
        return on_rows(space, points, rank, self.seed)

    def fitted(self, kernel: KernelLike, split: Split, scales: Floats | None = None) -> Floats:
        """Return Tikhonov's fits at the training and then the held rows, for multiples of λ.

        Falling ``scales`` are followed as a path, with one Newton step for each.
        """
        rows, ridge = np.concatenate(split), self.ridge(split.train)
        used = split.used
        lams = np.asarray(ridge * (np.ones(1) if scales is None else scales), dtype=np.float64)
        system = self.rows_for(kernel, rows, ridge)
        likelihood, tolerance = self.likelihood.take(rows), ROUGH if scales is None else np.inf
        fits = minimise(likelihood, system, used, Tikhonov(), lams, ridge, tolerance)
        return np.stack([fit.values for fit in fits], axis=-1)


def rank_for(
    kernel: KernelLike, points: Floats, rows: int, ridge: float, stated: Rank
) -> int | None:
    """Return the number of centres for ``rows`` rows like ``points``, or None for an exact fit.

    A few times the effective degrees of freedom are enough, and a few rows estimate those.
    """
    if not isinstance(stated, str):
        return stated
    dense, _ = expression.by_storage(kernel)
    if rows <= budget.EXACT_ROWS // 2:
        return None
    if dense is None:
        return 1
    probe = points[:_PROBE_ROWS]
    sigma = np.maximum(np.linalg.eigvalsh(can.matrix(dense, probe, probe)), 0) / len(probe)
    freedom = float(np.sum(sigma / (sigma + ridge)))
    needed = 100 + 3 * freedom / max(1 - freedom / len(probe), 1e-3)
    if rows <= budget.FACTORED_ROWS and needed > rows / 4:
        return None
    return min(round(needed), budget.centres(rows))
