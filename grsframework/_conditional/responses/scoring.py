"""The fit of a response that is known only to lie between two ends.

The location ``μ`` and log scale ``ν`` of :mod:`likelihood` are fitted by Fisher's scoring, each
step of which is a weighted GRS regression. All else is fitted to their held-out values. Only the
likelihood is used, so censoring may depend on ``x`` in any way.
"""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import special

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.distributions import Distributions
from grsframework._conditional.laws.fitted import Average
from grsframework._conditional.responses import likelihood
from grsframework._conditional.responses.censored import Censored
from grsframework._conditional.responses.likelihood import Ends, Head
from grsframework._conditional.responses.linear import Features, ridge
from grsframework._conditional.responses.rows import cross_fit, folds, thinned
from grsframework._conditional.responses.scale import Basis
from grsframework._conditional.stages.rows import Rows

_CENTRE, _SCALE = 0, 1
_FOLDS, _LINEAR_STEPS, _MOST_KERNEL_STEPS = 10, 2, 3
# Unless the held-out rows say otherwise, the gains of μ and of ν have these totals. Each curved
# term has this share of it given many events, and half of that given this many.
_TOTAL, _CURVED, _HALF_EVENTS = (1.0, 0.6), 0.45, 300
# The nats that a step must gain for another to follow, and that a link other than Cox's must gain.
_WORTHWHILE, _OTHER_LINK = 8.0, 1.0
# No row is given less than this share of the mean information, which bounds the working response.
_LEAST_INFORMATION = 0.05
_NUDGE = 0.01  # The step of a numerical derivative.
# An end this much nearer to a bound than a typical one is on it, as rounding would soon put it.
_ON_BOUND = 1e-12
# The axis has about the cube root of the number of events for its number of tents.
_TENTS = (3, 14)


class _Term(NamedTuple):
    """A function of ``x``, as coefficients of the features or a regression, and its values."""

    fit: Floats | Average
    values: Floats
    expected: float


class _State(NamedTuple):
    """A model in the making, with minus its held-out log posterior at the ``checked`` rows."""

    rows: Rows
    table: Floats  # The centred features.
    straight: int  # How many of them make the linear trend.
    folds: Indices
    checked: Indices
    basis: Basis
    ends: Ends
    head: Head
    link: str
    terms: tuple[tuple[_Term, ...], tuple[_Term, ...]] = ((), ())
    cost: float = np.inf

    def values(self, rows: Indices | slice = slice(None)) -> list[Floats]:
        """Return the terms of ``μ`` and of ``ν``, each with shape ``(rows, terms)``."""
        return [
            np.column_stack([self.table[:, :0], *(t.values for t in own)])[rows]
            for own in self.terms
        ]

    def refitted(self, link: str | None = None, reshape: bool = False) -> "_State":
        """Fit the head to the present terms."""
        link, rows = link or self.link, thinned(self.checked)
        gains = (np.array([term.expected for term in own]) for own in self.terms)
        prior = Head(self.head.bends, likelihood.links()[link], self.head.shift, *gains)
        centres, scales = self.values(rows)
        head, cost = likelihood.maximise(self.ends.take(rows), prior, centres, scales, reshape)
        return self._replace(head=head, link=link, cost=cost + _OTHER_LINK * (link != "Gumbel"))

    def relinked(self) -> "_State":
        """Fit the head with each link, and keep the best."""
        return min(map(self.refitted, likelihood.links()), key=lambda state: state.cost)

    def curved(self, seed: int, brief: bool) -> "_State":
        """Take steps by kernels while they gain enough."""
        state = self
        for step in range(1 if brief else _MOST_KERNEL_STEPS):
            before, state = state, state.stepped(_CENTRE, seed)
            state = state.stepped(_SCALE, None if brief else seed).relinked()
            if len(state.checked) == len(before.checked) and state.cost > before.cost - _WORTHWHILE:
                return before if step and before.cost < state.cost else state
        return state

    def evidence_cost(self) -> float:
        """Return the cost, with what Laplace's approximation adds for the bends of the axis."""
        events = np.count_nonzero(self.ends.open[1, thinned(self.checked)] == 0)
        tents = len(self.basis.knots)
        return self.cost + (tents - 1) * float(np.log1p(likelihood.BEND**2 * events / tents)) / 2

    def stepped(self, which: int, seed: int | None) -> "_State":
        """Take a scoring step for ``μ`` or ``ν``: linear and, given a seed, curved too."""
        (target, precisions), checked = self._working(which), self.checked
        events = np.count_nonzero(self.ends.open[1] == 0)
        curved = 0.0 if seed is None else _CURVED * events / (events + _HALF_EVENTS)
        trend = ridge(self.table[:, : self.straight], target, precisions, self.folds)
        own = [_Term(*trend, _TOTAL[which] * (1 - 2 * curved))]
        if seed is not None:
            expected = _TOTAL[which] * curved
            own.append(_Term(*ridge(self.table, target, precisions, self.folds), expected))
            rows = attrs.evolve(self.rows, weights=precisions / precisions.max(), stream=None)
            fit, values, checked = cross_fit(rows, target[:, None], seed)
            own.append(_Term(fit, values[:, 0], expected))
        terms = (tuple(own), self.terms[1]) if which == _CENTRE else (self.terms[0], tuple(own))
        return self._replace(terms=terms, checked=checked).refitted()

    def _working(self, which: int) -> tuple[Floats, Floats]:
        """Return the target and the precisions of a step."""
        both, weights = np.array(self.head.predictors(*self.values())), self.ends.weights
        unit, moved = np.exp(both[_SCALE]) if which == _CENTRE else 1.0, both.copy()
        moved[which] += _NUDGE * unit
        here, there = (
            likelihood.evaluate(self.ends, self.head, *at).rows[which] for at in (both, moved)
        )
        # What a row shows depends on its own response, so its information is smoothed over x.
        shown = np.maximum(here - there, 0) * unit / _NUDGE
        mean = max(float(np.average(shown, weights=weights)), _NUDGE)
        ramps = np.clip(
            np.argsort(np.argsort(both[_CENTRE]))[:, None] * 5 / len(shown) - range(5), 0, 1
        )
        inputs = np.column_stack(
            [self.table, 4 * (ramps - ramps.mean(axis=0)) * (np.ptp(both[_CENTRE]) > 0)]
        )
        relative = shown / mean
        _, smooth = ridge(inputs, relative, weights / (relative.var() + _NUDGE), self.folds)
        information = mean * np.maximum(1 + smooth, _LEAST_INFORMATION) / unit**2
        target, precisions = both[which] + here / information, information * weights
        return target - np.average(target, weights=precisions), precisions


def fit_censored(
    rows: Rows, low: Floats, high: Floats, support: tuple[float, float], seed: int, brief: bool
) -> tuple[Censored, Indices, Distributions]:
    """Return the law, the rows that were held out, and the law of every row, without it if so.

    A ``brief`` fit takes one step by a kernel, for ``μ`` alone.
    """
    low, high, inner = _off_the_bounds(np.array([low, high]), support)
    origin, unit = float(np.median(inner)), float(inner.std())
    low, high, inner, limits = (np.subtract(v, origin) / unit for v in (low, high, inner, support))

    features, straight = Features.learn(rows)
    table, weights = features(rows.x), rows.weights / rows.weights.mean()
    means, events = table.mean(axis=0), int(np.sum(high < limits[1]))
    shared = (rows, table - means, straight, folds(rows, _FOLDS, seed), np.arange(len(low)))

    def started(basis: Basis) -> _State:
        bends = np.full(len(basis.knots), -np.log(basis.inner(inner)[0].std()))
        shift = np.median(basis(inner)[0] @ np.exp(bends), keepdims=True)
        head = Head(bends, np.empty(0), shift, np.empty(0), np.empty(0))
        state = _State(*shared, basis, Ends.of(basis, low, high, weights), head, "logistic")
        state = state.refitted()
        for _ in range(_LINEAR_STEPS):
            state = state.stepped(_CENTRE, None).relinked()
        return state

    def fitted(tents: int) -> _State:
        bases = (Basis.spanning(inner, poles, tents) for poles in _poles(inner, limits, zero))
        return min(map(started, bases), key=lambda start: start.cost).curved(seed, brief)

    zero = -origin / unit
    state = fitted(int(np.clip(1.2 * events ** (1 / 3), *_TENTS))).refitted(reshape=True)
    if not brief:
        # A free axis bends to suit the first, crude μ and ν, and the later ones then suit it. So
        # a straight one, which is that of the usual parametric laws, has a search of its own.
        state = min(fitted(tents=1), state, key=_State.evidence_cost)

    head, (centre, scale) = state.head, state.head.predictors(*state.values())
    axis = state.basis.map(np.exp(head.bends), head.shift[0])
    link = np.array([special.softmax(head.link[0]), head.link[1], np.exp(head.link[2])])
    law = Censored(
        features, *_summed(state, means), axis, link, float(centre.std()), origin, unit, support
    )
    return law, state.checked, law.at(centre - head.shift, scale, np.zeros(len(low)))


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


def _summed(state: _State, means: Floats) -> tuple[tuple[Average, ...], Floats]:
    """Return the regressions in use, and the coefficients of one, the features and those."""
    linear, kernels, gains = np.zeros((1 + len(means), 2)), [], []
    for which, own in enumerate((state.head.centre_gains, state.head.scale_gains)):
        for term, gain in zip(state.terms[which], own, strict=True):
            if isinstance(term.fit, np.ndarray):
                used = len(term.fit)
                linear[: 1 + used, which] += gain * np.append(-means[:used] @ term.fit, term.fit)
            elif gain:
                kernels.append(term.fit)
                gains.append(gain * np.eye(2)[which])
    return tuple(kernels), np.vstack([linear, *gains])


def _poles(ends: Floats, limits: Floats, zero: float) -> list[tuple[float, float]]:
    """Return the axes to try: logarithmic towards a stated bound and, without one, towards zero."""
    positive = np.isinf(limits[0]) and ends.min() > zero
    return [(limits[0], limits[1]), *[(zero, limits[1])] * bool(positive)]
