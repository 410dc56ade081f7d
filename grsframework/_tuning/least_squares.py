"""The tuner of a regression, or of the Newton steps of a likelihood.

The terms of a kernel with few parameters are learned together, by marginal likelihood. A term that
can follow the noise (:class:`Trees`, :class:`Warped`) is learned apart, on the same rows. Each such
*member* is then weighted by how much it helps the predictions of held-out rows (stacking).

Every kernel here is in units of the noise, so that Tikhonov's λ is one over the total weight.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import attrs
import numpy as np

from grsframework._base import budget
from grsframework._base.arrays import Floats, Indices
from grsframework._base.stacking import stacking_weights
from grsframework._kernels import Categorical, Matern, Standardised, Trees, Warped, expression
from grsframework._kernels.categorical import Factor
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.columns import Field, restricted
from grsframework._protocols.kernel import On, Scaled
from grsframework._routes.likelihood import Logistic, Squares
from grsframework._tuning.boosting import Pools, grow
from grsframework._tuning.effective import effective_bandwidth
from grsframework._tuning.hyperparameters import Blocks, Evidence, Readings
from grsframework._tuning.open_parts.build import parameterise
from grsframework._tuning.open_parts.part import Table
from grsframework._tuning.outliers import without_outliers
from grsframework._tuning.sample import Sample, Split

_FIRST_STEPS, _STEPS, _MORE_STEPS = 12, 18, 8  # On one block, on all, and after adding rows.
_WORTH_EXTENDING = 1.1  # Fewer times the rows would hardly move the parameters.
_EVERY_ROWS = 20_000  # Enough to learn coordinates from.
# A rough kernel starts narrower. Its tail is long, so it still sees far, and can also find detail.
_ROUGH_START = 0.3
# Binary rows show little detail, so they get no such start, and blocks of this share of the size.
_BINARY_BLOCK = 0.5
_SKETCH_ROWS = 250
_SKETCH = Standardised(Matern(nu=1.5))
_COARSE_RANK = 200  # The centres for a fit that only clears the way for the categories.
_TREE_SCALES = np.logspace(2, -3, 11)
_VARIANCES = np.logspace(-5, 5, 61)  # Of a category's effects, over the noise's.


class Tried(NamedTuple):
    """A fit's values at the held-out rows, and the likeliest variance of the noise under it."""

    held_out: Floats
    noise: float


class Member(NamedTuple):
    """A kernel, the way to a trial of it, and the way to learning it from more rows."""

    kernel: KernelLike
    tried: Callable[[], Tried]
    extended: Callable[[Indices], KernelLike]


def _learns_apart(term: KernelLike) -> bool:
    return any(
        isinstance(part, Trees | Warped) and part.needs_bandwidth for part in expression.parts(term)
    )


def is_effects(term: KernelLike) -> bool:
    """Tell whether a term of a sum is the effects of categories."""
    return expression.is_sparse(term) and isinstance(list(expression.parts(term))[-1], Categorical)


class _Search:
    """The marginal likelihood of one kernel on the first rows of a training set.

    A warping is given the ``bandwidth`` of a plainer kernel.
    """

    def __init__(
        self, sample: Sample, kernel: KernelLike, train: Indices, bandwidth: Floats | None
    ) -> None:
        self.sample = sample
        self.affordable = budget.evidence_rows if bandwidth is None else budget.warping_rows
        likelihood, count = sample.likelihood, self.affordable(len(train))
        # Rows that may join later come last, so that the parts are built once.
        others = np.delete(np.arange(len(sample.units)), train)[:count]
        first, later = self._distinct(train)[:count], self._distinct(others)
        if isinstance(likelihood, Squares):
            first, later = (without_outliers(likelihood, rows) for rows in (first, later))
        self.rows, self.seen = np.append(first, later), np.arange(len(first))
        self.h = np.zeros((len(self.rows), likelihood.outputs))
        every = likelihood.points[:_EVERY_ROWS]
        table = Table(likelihood.points[self.rows], every, sample.fields, bandwidth=bandwidth)
        self.is_binary = isinstance(likelihood, Logistic) and likelihood.is_binary
        if not self.is_binary:
            table = table._replace(rough_start=_ROUGH_START)
        readings = self._readings()
        known = np.where(np.isin(self.rows, first)[:, None], readings.y, 0)
        self.part = parameterise(kernel, table, known, sample.seed)
        self.evidence = Evidence(self.part, readings)
        self.theta, self.places = self.evidence.start, None
        if bandwidth is not None:
            self.places = table.points / bandwidth

    def _distinct(self, rows: Indices) -> Indices:
        """Keep one of each set of copies, which would pass for a response without noise."""
        if not self.sample.copies:
            return rows
        return rows[np.sort(np.unique(self.sample.units[rows], return_index=True)[1])]

    def _readings(self) -> Readings:
        sample, likelihood = self.sample, self.sample.likelihood
        y, weights = likelihood.take(self.rows).working(self.h)
        weights = np.maximum(weights * sample.weight_unit, 1e-12)
        units = sample.units[self.rows]
        if sample.copies:
            weights = weights * np.bincount(sample.units)[units]
        groups = np.unique(units, return_inverse=True)[1] if sample.grouped else None
        if isinstance(likelihood, Logistic):
            return Readings(y, weights, True, 1.0 if likelihood.is_binary else None, groups)
        return Readings(y, weights, groups=groups)

    @property
    def kernel(self) -> KernelLike:
        ridge = self.evidence.ridge(self.theta, self.evidence.readings.weights)
        kernel = self.evidence.kernel(self.theta)
        return kernel if abs(ridge - 1) < 1e-9 else expression.scaled(kernel, 1 / ridge)

    def sketch(self) -> Floats:
        """Search on a few rows, and return the bandwidths, which show who is whose neighbour."""
        few = Blocks.of(self.seen[:_SKETCH_ROWS])
        self.theta = self.evidence.leap(self.theta, few)
        self.theta = self.evidence.maximise(self.theta, few, _FIRST_STEPS)[0]
        points = self.sample.likelihood.points[self.rows[self.seen]]
        return effective_bandwidth(self.kernel, self.sample.fields, points)

    def run(self) -> KernelLike:
        """Search on every row of the budget."""
        if self.places is None:
            self.places = self.sample.likelihood.points[self.rows] / self.sketch()
        return self._refined(_STEPS)

    def extended(self, rows: Indices) -> KernelLike:
        """Go on, with as many of ``rows`` as the budget allows."""
        count = min(len(self.rows), self.affordable(len(rows)))
        if count < _WORTH_EXTENDING * len(self.seen):
            return self.kernel
        self.seen = np.arange(count)
        return self._refined(_MORE_STEPS)

    def _refined(self, steps: int) -> KernelLike:
        if not isinstance(self.sample.likelihood, Squares):
            self._relinearise()
        blocks = Blocks.of(self.seen, self.places, _BINARY_BLOCK if self.is_binary else 1.0)
        self.theta = self.evidence.maximise(self.theta, blocks, steps)[0]
        return self.kernel

    def _relinearise(self) -> None:
        """Move the working response to the present fit (Laplace's approximation)."""
        rest = np.arange(len(self.seen), len(self.rows))
        split = Split(self.rows[self.seen], self.rows[rest])
        self.h = self.sample.fitted(self.kernel, split)[..., 0]
        self.evidence = Evidence(self.part, self._readings())


def _refined_effects(
    sample: Sample, kernel: KernelLike, train: Indices
) -> tuple[KernelLike, Floats]:
    """Learn the categories' variances again from every row; return also each row's effects.

    A subsample holds few rows of each level. Given the rest of the fit, a category is a one-way
    random-effects model, whose likelihood needs only a sum for each level.
    """
    likelihood, terms = sample.likelihood, expression.summands(kernel)
    effects = np.zeros((len(sample.units), likelihood.outputs))
    if not any(map(is_effects, terms)):
        return kernel, effects
    coarse = attrs.evolve(sample, rank=_COARSE_RANK) if sample.rank == "auto" else sample
    h = coarse.fitted(kernel, Split(train, train[:0]))[..., 0]
    y, weights = likelihood.take(train).working(h)
    weights = weights * sample.weight_unit
    weighted = weights[:, None] * (y - h)
    noise = max(float(np.mean(weighted * y)), 1e-15 * float(np.mean(y**2)), 1e-300)
    share = budget.evidence_rows(len(train)) / len(train)

    def refined(factor: Factor, points: Floats) -> Factor:
        codes = factor.codes(points)
        masses = np.bincount(codes[train], weights, factor.levels + 1)[:-1, None]
        sums = np.transpose(
            [np.bincount(codes[train], w, factor.levels + 1)[:-1] for w in weighted.T]
        )
        sums *= 1 + factor.variance * masses  # As if the level's own effect had not been fitted.
        growth = 1 + _VARIANCES[:, None, None] * masses
        gains = np.sum(
            _VARIANCES[:, None, None] * sums**2 / noise / growth - np.log(growth), (1, 2)
        )
        variance = factor.variance**share * _VARIANCES[gains.argmax()] ** (1 - share)
        levels = variance * sums / (1 + variance * masses)
        effects[:] += np.vstack([levels, np.zeros(likelihood.outputs)])[codes]
        return attrs.evolve(factor, variance=float(variance))

    def again(term: KernelLike, points: Floats, scale: float = 1.0) -> KernelLike:
        if isinstance(term, Scaled):
            return again(term.kernel, points, scale * term.scale)
        if isinstance(term, On):
            return attrs.evolve(term, kernel=again(term.kernel, term.transform(points), scale))
        assert isinstance(term, Categorical), "only the effects come here"
        factors = (attrs.evolve(f, variance=scale * f.variance) for f in term._learned)
        return Categorical(_factors=tuple(refined(factor, points) for factor in factors))

    terms = [again(term, likelihood.points) if is_effects(term) else term for term in terms]
    return expression.added(terms), effects


def with_trees(term: KernelLike, pools: Pools, fields: Sequence[Field], seed: int) -> KernelLike:
    """Return the term with each of its open :class:`Trees` grown on the columns that it sees."""
    if isinstance(term, Trees) and term.needs_bandwidth:
        return Trees(_forest=grow(pools, fields, seed))
    if isinstance(term, On):
        places = term._places(pools.held.points.shape[1])
        pools = pools.changed(lambda own: attrs.evolve(own, points=own.points[:, places]))  # type: ignore[misc]
        fields = restricted(fields, places)
    return expression.rebuilt(term, lambda part: with_trees(part, pools, fields, seed))


class Learner:
    """The members of a kernel on one split.

    Category ``effects`` are common to all of them, and ``offset`` has their value at each row.
    """

    def __init__(self, sample: Sample, kernel: KernelLike, split: Split) -> None:
        terms = expression.summands(kernel)
        apart = list(filter(_learns_apart, terms))
        together = [term for term in terms if not _learns_apart(term)]
        self.sample, self.split = sample, split
        self.effects: list[KernelLike] = []
        self.offset = np.zeros((len(sample.units), sample.likelihood.outputs))
        self.members: list[Member] = []
        if together:
            self._learn_together(expression.added(together) if apart else kernel)
        for term in apart:
            pools = Pools.of(sample.likelihood.shifted(self.offset), *split)
            grown = with_trees(term, pools, sample.fields, sample.seed)
            if can.needs_bandwidth(grown):
                self._learn_warping(grown)
            else:
                self._learn_scale(grown)

    def _learn_together(self, kernel: KernelLike) -> None:
        search = _Search(self.sample, kernel, self.split.train, None)
        found, self.offset = _refined_effects(self.sample, search.run(), self.split.train)
        self.effects = list(filter(is_effects, expression.summands(found)))
        if len(self.effects) == len(expression.summands(found)):
            return

        def without_effects(whole: KernelLike) -> KernelLike:
            if not self.effects:
                return whole
            return expression.added([t for t in expression.summands(whole) if not is_effects(t)])

        self._add(without_effects(found), lambda rows: without_effects(search.extended(rows)))

    def _learn_warping(self, term: KernelLike) -> None:
        """A warping is sought in the columns that a plainer kernel finds to matter."""
        rest, train = self.sample.shifted(self.offset), self.split.train
        if self.members:
            points = rest.likelihood.points[train[:_SKETCH_ROWS]]
            bandwidth = effective_bandwidth(self.members[0].kernel, rest.fields, points)
        else:
            bandwidth = _Search(rest, _SKETCH, train, None).sketch()
        search = _Search(rest, term, train, bandwidth)
        self._add(search.run(), search.extended)

    def _learn_scale(self, trees: KernelLike) -> None:
        """Trees have seen the training responses, so only held-out rows can set their scale."""
        likelihood, (train, held) = self.sample.likelihood, self.split
        unit = 1 / float(can.diagonal(trees, likelihood.points[train[:128]]).mean() or 1)
        seen = train[: budget.scale_rows(len(train))]
        trials = self._tried(expression.scaled(trees, unit), seen, _TREE_SCALES)
        losses = [likelihood.take(held).losses(trial.held_out).sum() for trial in trials]
        best = int(np.argmin(losses))
        kernel = expression.scaled(trees, unit / _TREE_SCALES[best])
        self.members.append(Member(kernel, lambda: trials[best], lambda _: kernel))

    def _add(self, kernel: KernelLike, extended: Callable[[Indices], KernelLike]) -> None:
        train = self.split.train[: budget.trial_rows(len(self.split.train))]
        self.members.append(Member(kernel, cache(lambda: self._tried(kernel, train)[0]), extended))

    def _tried(
        self, kernel: KernelLike, train: Indices, scales: Floats | None = None
    ) -> list[Tried]:
        held, rest = self.split.held, self.sample.shifted(self.offset)
        seen, trials = rest.likelihood.take(train), []
        for h in np.moveaxis(rest.fitted(kernel, Split(train, held), scales), -1, 0):
            noise = 1.0  # A likelihood's own.
            if isinstance(seen, Squares):
                noise = float(np.mean(seen.weights[:, None] * seen.y * (seen.y - h[: len(train)])))
            trials.append(Tried(h[len(train) :] + self.offset[held], max(noise, 1e-300)))
        return trials

    def combined(self, weights: Floats, rows: Indices | None = None) -> KernelLike:
        """Return the weighted sum of the members, each learned further on ``rows`` if given.

        Their noises are blended too, lest one that claims to see none drown the others.
        """
        if np.count_nonzero(weights) > 1:
            noises = weights * np.array([member.tried().noise for member in self.members])
            weights = noises / noises.sum()
        terms: list[KernelLike] = []
        for weight, member in zip(weights, self.members, strict=True):
            if weight:
                kernel = member.kernel if rows is None else member.extended(rows)
                terms.append(kernel if weight == 1 else expression.scaled(kernel, weight))
        return expression.added(terms + self.effects)


def member_weights(learners: Sequence[Learner]) -> Floats:
    """Return the weights, which sum to one, of the members' blend with the least held-out loss."""
    count = len(learners[0].members)
    if count < 2:
        return np.ones(count)
    held = learners[0].sample.likelihood.take(np.concatenate([own.split.held for own in learners]))
    values = np.concatenate([[m.tried().held_out for m in own.members] for own in learners], axis=1)
    y, row_weights = held.working(values.mean(axis=0))
    return stacking_weights(values - y, row_weights, robust=isinstance(held, Squares))
