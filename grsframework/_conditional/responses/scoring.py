"""The fit of a response that is known only to lie between two ends.

The location ``μ`` and log scale ``ν`` of :mod:`likelihood` are fitted by Fisher's scoring, each
step of which is a cross-fitted regression. All else is fitted to their held-out values. Only the
likelihood is used, so censoring may depend on ``x`` in any way.
"""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
from scipy import special

from grsframework._base.arrays import Floats, Indices, columns
from grsframework._base.jobs import each
from grsframework._base.watching import stage
from grsframework._conditional.laws.distributions import Distributions
from grsframework._conditional.laws.fitted import Average, Inputs
from grsframework._conditional.responses import likelihood
from grsframework._conditional.responses.censored import Censored
from grsframework._conditional.responses.donors import Donors
from grsframework._conditional.responses.likelihood import Ends, Head
from grsframework._conditional.responses.rows import cross_fit
from grsframework._conditional.responses.scale import Basis
from grsframework._conditional.stages import kernels
from grsframework._conditional.stages.rows import Rows, Split, checked_rows
from grsframework._conditional.stages.streamed import Targets, solve_again
from grsframework._kernels import Categorical, Linear, Standardised
from grsframework._protocols.capabilities import KernelLike
from grsframework._tables.batch import Batch

_CENTRE, _SCALE = 0, 1
_LINEAR = Standardised(Linear()) + Categorical()
_MOST_ROUNDS = 3
# The prior mean of the gain of ν. Those of μ sum to one, of which the curved terms have this share
# given many events, and half of that given this many.
_SCALE_GAIN, _CURVED, _HALF_EVENTS = 0.6, 0.9, 300
# The nats that a round must gain for another to follow, and that a link other than Cox's must gain.
_WORTHWHILE, _OTHER_LINK = 8.0, 1.0
# No row is given less than this share of the mean information, which bounds the working response.
_LEAST_INFORMATION = 0.05
_BANDS = 5  # Of the rows, by their μ, within which the information is averaged.
_NUDGE = 0.01  # The step of a numerical derivative.
# An end this much nearer to a bound than a typical one is on it, as rounding would soon put it.
_ON_BOUND = 1e-12
# A free axis has about the cube root of the number of events for its number of tents.
_TENTS = (3, 14)
_OVERLAP = 0.99  # Values fewer steps apart than this were not all rounded to the step.


class _Term(NamedTuple):
    """A regression, its values at the rows, and the prior mean of its gain."""

    fit: Average
    values: Floats
    gain: float


class _Model(NamedTuple):
    """A model in the making, with minus its log evidence on the ``checked`` rows."""

    basis: Basis
    ends: Ends
    checked: Indices
    head: Head
    link: str = "logistic"
    terms: tuple[Sequence[_Term], Sequence[_Term]] = ((), ())
    cost: float = np.inf

    def values(self) -> list[Floats]:
        """Return the terms of ``μ`` and of ``ν``, each with shape ``(rows, terms)``."""
        none = np.empty((len(self.ends.weights), 0))
        return [np.hstack([none, *(term.values for term in own)]) for own in self.terms]

    def refitted(self, link: str, reshape: bool = False) -> "_Model":
        """Fit the head to the present terms."""
        gains = (np.array([term.gain for term in own]) for own in self.terms)
        prior = Head(self.head.bends, likelihood.links()[link], self.head.shift, *gains)
        ends, (centres, scales) = self.ends.take(self.checked), self.values()
        head, cost = likelihood.maximise(
            ends, prior, centres[self.checked], scales[self.checked], reshape
        )
        # Laplace's approximation adds this for the bends of the axis.
        events, tents = np.count_nonzero(ends.open[1] == 0), len(self.basis.knots)
        cost += (tents - 1) * float(np.log1p(likelihood.BEND**2 * events / tents)) / 2
        return self._replace(head=head, link=link, cost=cost + _OTHER_LINK * (link != "Gumbel"))

    def working(self, which: int) -> tuple[Floats, Floats]:
        """Return the response and the weights of a scoring step for ``μ`` or ``ν``."""
        both, weights = np.array(self.head.predictors(*self.values())), self.ends.weights
        unit, moved = np.exp(both[_SCALE]) if which == _CENTRE else 1.0, both.copy()
        moved[which] += _NUDGE * unit
        here, there = (
            likelihood.evaluate(self.ends, self.head, *at).rows[which] for at in (both, moved)
        )
        # A row's own curvature depends on its response, so it takes the mean of rows like it.
        curvatures = np.maximum(here - there, 0) * unit / _NUDGE
        least = _LEAST_INFORMATION * max(float(np.average(curvatures, weights=weights)), _NUDGE)
        information = np.maximum(_smoothed(curvatures, both[_CENTRE], weights), least) / unit**2
        return both[which] + here / information, information * weights


def _smoothed(values: Floats, along: Floats, weights: Floats) -> Floats:
    """Interpolate between the means of ``values`` in some bands of ``along``."""
    edges = np.quantile(along, np.arange(1, _BANDS) / _BANDS)
    bands = np.unique(np.searchsorted(edges, along), return_inverse=True)[1]
    totals = np.bincount(bands, weights)
    places, means = (np.bincount(bands, weights * v) / totals for v in (along, values))
    return np.asarray(np.interp(along, places, means))


def _best(models: Sequence[_Model], terms: tuple[Sequence[_Term], Sequence[_Term]]) -> _Model:
    """Fit the head on the axis of each model and under each link, and keep the likeliest."""
    fits = (m._replace(terms=terms).refitted(link) for m in models for link in likelihood.links())
    return min(fits, key=lambda model: model.cost)


def _step(
    rows: Rows,
    splits: Sequence[Split],
    model: _Model,
    which: int,
    members: Sequence[tuple[KernelLike, float]],
    seed: int,
) -> list[_Term]:
    """Take a scoring step under each kernel, which comes with the prior mean of its gain."""
    target, weights = model.working(which)
    target = target - np.average(target, weights=weights)
    weighted = attrs.evolve(rows, weights=weights / weights.max(), stream=None)

    def fit(member: tuple[KernelLike, float]) -> _Term:
        kernel, gain = member
        return _Term(*cross_fit(weighted, kernel, target, splits, seed), gain)

    return list(each(fit, members, rows.n_jobs, "scoring"))


def _members(rows: Rows, events: int) -> list[tuple[KernelLike, float]]:
    """Return the kernels of ``μ``. The fewer the events, the more is expected of the linear one."""
    if rows.kernel is not None:
        return [(rows.kernel, 1.0)]
    curved, share = kernels.CENTRES.values(), _CURVED * events / (events + _HALF_EVENTS)
    return [(_LINEAR, 1 - share), *((kernel, share / len(curved)) for kernel in curved)]


def _score(
    rows: Rows, splits: Sequence[Split], starts: Sequence[_Model], events: int, seed: int
) -> _Model:
    """Take rounds of steps while they gain enough, choosing among the axes of the ``starts``."""
    # A free axis would bend to suit the first, crude μ and ν, and the later ones then suit it.
    straight = [start for start in starts if len(start.basis.knots) == 1]
    model = min((start.refitted(start.link) for start in straight), key=lambda m: m.cost)
    members = _members(rows, events)
    model = _best(starts, (_step(rows, splits, model, _CENTRE, [(members[0][0], 1.0)], seed), ()))
    for count in range(_MOST_ROUNDS):
        before, centres = model, _step(rows, splits, model, _CENTRE, members, seed)
        model = model._replace(terms=(centres, model.terms[_SCALE])).refitted(model.link)
        scales = _step(rows, splits, model, _SCALE, [(kernels.QUICK, _SCALE_GAIN)], seed)
        model = _best(starts, (centres, scales))
        if model.cost > before.cost - _WORTHWHILE:
            return before if count and before.cost < model.cost else model
    return model


@attrs.frozen(eq=False)
class _Working:
    """Makes the targets of a scoring step for ``μ``, less ``mean``, from a batch's two ends."""

    model: _Model
    mean: float
    origin: float
    unit: float
    step: float

    def __call__(self, batch: Batch) -> Targets:
        x, ends = batch.samples
        cells = (
            columns(ends)[:, [0, -1]] + [-self.step / 2, self.step / 2] - self.origin
        ) / self.unit
        centres, scales = ([t._replace(values=t.fit(x)) for t in own] for own in self.model.terms)
        own = Ends.of(self.model.basis, cells[:, 0], cells[:, 1], np.asarray(batch.weights[0]))
        target, weights = self.model._replace(ends=own, terms=(centres, scales)).working(_CENTRE)
        return Targets(x, target - self.mean, weights)


def _on_every_row(
    rows: Rows, splits: Sequence[Split], model: _Model, units: tuple[float, float, float], seed: int
) -> _Model:
    """Take one more step for ``μ``, on the stream too, given the origin, unit and step of ``y``."""
    unscaled = model.ends._replace(weights=rows.weights)  # As the stream's are.
    target, weights = model._replace(ends=unscaled).working(_CENTRE)
    mean, (centres, scales) = float(np.average(target, weights=weights)), model.terms
    predicted = model.head.predictors(*model.values())[0][model.checked] - mean
    gains = model.head.centre_gains
    used = np.flatnonzero(gains).tolist() or [0]
    kept = [centres[place]._replace(gain=gains[place]) for place in used]
    pilot, working = Targets(rows.x, target - mean, weights), _Working(model, mean, *units)
    fits, held_out = solve_again(
        rows, splits, [term.fit for term in kept], pilot, predicted, working, seed
    )
    terms = [
        term._replace(fit=fit, values=term.values.copy())
        for term, fit in zip(kept, fits, strict=True)
    ]
    if held_out is not None:
        for term, values in zip(terms, held_out, strict=True):
            term.values[model.checked, 0] = values
    return model._replace(terms=(terms, scales)).refitted(model.link)


@stage("censored likelihood")
def fit_censored(
    rows: Rows, low: Floats, high: Floats, support: tuple[float, float], step: float, seed: int
) -> tuple[Censored, Distributions]:
    """Return the law, and that of each row, from the fits that held it out if there are any.

    With a ``step``, each end stands for the cell of that width around it.
    """
    low, high, inner = _off_the_bounds(_cells(low, high, support, step, seed), support)
    origin, unit = float(np.median(inner)), float(inner.std())
    low, high, inner, limits = (np.subtract(v, origin) / unit for v in (low, high, inner, support))
    typical = np.clip([low, high], inner.min(), inner.max()).mean(axis=0)
    splits, events = rows.splits(typical, seed), int(np.sum(high < limits[1]))

    def start(basis: Basis) -> _Model:
        bends = np.full(len(basis.knots), -np.log(basis.inner(inner)[0].std()))
        shift = np.median(basis(inner)[0] @ np.exp(bends), keepdims=True)
        head = Head(bends, np.empty(0), shift, np.empty(0), np.empty(0))
        ends = Ends.of(basis, low, high, rows.weights / rows.weights.mean())
        return _Model(basis, ends, checked_rows(splits), head)

    starts = [
        start(Basis.spanning(inner, poles, tents))
        for poles in _poles(inner, limits, -origin / unit)
        for tents in (1, int(np.clip(1.2 * events ** (1 / 3), *_TENTS)))
    ]
    model = _score(rows, splits, starts, events, seed)
    if rows.stream is not None:
        model = _on_every_row(rows, splits, model, (origin, unit, step), seed)
    if len(model.basis.knots) > 1:
        model = model.refitted(model.link, reshape=True)

    head, (centre, scale) = model.head, model.head.predictors(*model.values())
    gains = np.vstack([np.outer(head.centre_gains, [1, 0]), np.outer(head.scale_gains, [0, 1])])
    fits = [term.fit for own in model.terms for term in own]
    used = np.union1d(np.flatnonzero(head.centre_gains), [len(fits) - 1])  # The last is that of ν.
    box = Inputs.of(rows.x, [c for field in rows.fields if field.levels for c in field.columns])
    law = Censored(
        regressions=tuple(fits[place] for place in used),
        gains=gains[used],
        axis=model.basis.map(np.exp(head.bends), head.shift[0]),
        link=np.array([special.softmax(head.link[0]), head.link[1], np.exp(head.link[2])]),
        box=np.array([box.low, box.high]),
        scales=(float(scale.min()), float(scale.max())),
        spread=float(centre.std()),
        donors=Donors.of(rows, typical, seed),
        origin=origin,
        unit=unit,
        support=support,
    )
    return law, law.at(centre - head.shift, np.exp(scale), np.zeros(len(low)))


def _cells(
    low: Floats, high: Floats, support: tuple[float, float], step: float, seed: int
) -> Floats:
    """Return the ends that the likelihood takes, each moved out by half a step."""
    cells, exact = np.array([low - step / 2, high + step / 2]), low == high
    if np.any(np.diff(np.unique(low[exact])) < _OVERLAP * step):
        # The likelihood would pile mass where cells overlap, so each row gets a point of its own.
        rng = np.random.default_rng([seed, 3])
        cells[:, exact] = rng.uniform(*np.clip(cells[:, exact], *support))
    return cells


def _off_the_bounds(ends: Floats, support: tuple[float, float]) -> tuple[Floats, Floats, Floats]:
    """Return the ends as an axis that stops at the bounds can take them, and those inside it."""
    typical = np.median(ends[(ends > support[0]) & (ends < support[1])])
    for bound in filter(np.isfinite, support):
        ends = np.where(np.abs(ends - bound) < _ON_BOUND * abs(typical - bound), bound, ends)
    inner = ends[(ends > support[0]) & (ends < support[1])]
    if not np.ptp(inner):  # One time of inspection shows no axis, so any will do.
        inner = np.append(inner, typical + min(abs(typical) or 1, support[1] - typical) / 2)
    # A value exactly on a bound is taken as nearer to it than any other end.
    low = np.where(ends[0] >= support[1], (support[1] + inner.max()) / 2, ends[0])
    high = np.where(ends[1] <= support[0], (support[0] + inner.min()) / 2, ends[1])
    return low, high, inner


def _poles(ends: Floats, limits: Floats, zero: float) -> list[tuple[float, float]]:
    """Return the axes to try: logarithmic towards a stated bound and, without one, towards zero."""
    positive = np.isinf(limits[0]) and ends.min() > zero
    return [(limits[0], limits[1]), *[(zero, limits[1])] * bool(positive)]
