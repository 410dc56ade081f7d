"""The law of a response that is known only to lie between two ends.

The location ``μ`` and log scale ``ν`` of :mod:`likelihood` are fitted by Fisher's scoring, each
step of which is a weighted GRS regression. All else is fitted to their held-out values. Only the
likelihood is used, so censoring may depend on ``x`` in any way.
"""

from typing import NamedTuple, final

import attrs
import numpy as np
from scipy import special

from grsframework._base.arrays import Floats, Indices
from grsframework._base.warp import Warp
from grsframework._conditional.laws.distributions import Distributions
from grsframework._conditional.laws.mixture import Mixture
from grsframework._conditional.laws.pieces import Normals
from grsframework._conditional.responses import likelihood
from grsframework._conditional.responses.likelihood import Ends, Head
from grsframework._conditional.responses.linear import Features, ridge
from grsframework._conditional.responses.rows import cross_fit, folds
from grsframework._conditional.responses.scale import Basis, Spline
from grsframework._conditional.stages.continuous import Regressed, Rows

_FOLDS, _LINEAR_STEPS, _MOST_KERNEL_STEPS = 10, 3, 5
# The head has few parameters, and gains little from more rows than this.
_HEAD_ROWS = 6000
# The nats that a further step, or a link other than Cox's, must gain.
_WORTHWHILE, _OTHER_LINK = 5.0, 1.0
# No row is given less than this share of the mean information, which bounds the working response.
_LEAST_INFORMATION = 0.1
# A density that ignores x keeps far tails finite: its weights, and its widths in deviations.
_FALLBACK = np.array([[1e-5, 1e-6], [2.0, 10.0]])


@final
@attrs.frozen(eq=False)
class Censored:
    """Maps encoded rows to distributions of ``origin + unit * y``.

    ``[μ, ν]`` is ``[1, features, kernels] @ coefficients``, and ``link`` has the weights, centres
    and widths of the normals that mix to ``E``. ``spread`` is the deviation of ``μ`` over the rows.
    """

    features: Features
    kernels: tuple[Regressed, ...]
    coefficients: Floats
    axis: Spline
    link: Floats
    spread: float
    origin: float
    unit: float
    support: tuple[float, float]
    share: float

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Distributions:
        """Return each row's law; ``unknown`` marks the fields, by row, that had a new gap."""
        terms = [np.ones(len(x)), self.features(x), *(kernel(x) for kernel in self.kernels)]
        centre, scale = (np.column_stack(terms) @ self.coefficients).T[..., None]
        doubt = self.features.beyond(x) + (0 if unknown is None else np.mean(unknown, axis=1))
        scale, ones = np.exp(np.clip(scale, -6, 6)), np.ones((len(x), 1))
        widths = np.hypot(
            scale * self.link[2], self.spread * np.sqrt(np.minimum(doubt, 1))[:, None]
        )
        low, high = ((end - self.origin) / self.unit for end in self.support)
        centres = np.clip(centre + scale * self.link[1], *self.axis(np.array([low, high])))
        weights = ones * self.link[0] * (1 - _FALLBACK[0].sum())
        own = Normals(self.axis, (low, high), weights, centres, widths)
        straight, fallback = Warp.straight(np.array([-1.0, 1.0])), ones * _FALLBACK[:, None]
        wide = Normals(straight, (low, high), fallback[0], 0 * fallback[0], fallback[1])
        return Distributions(Mixture.of(own, wide), self.origin, self.unit, self.support, (len(x),))

    def describe(self) -> list[str]:
        """Say what was chosen."""
        return [f"Location and scale on a learned axis; {self.share:.0%} of the rows are censored"]


class _Term(NamedTuple):
    """A function of ``x``, as coefficients of the features or a regression, and its values."""

    fit: Floats | Regressed
    values: Floats
    expected: float  # The gain that it has unless the held-out rows say otherwise.


class _State(NamedTuple):
    """A model in the making, with minus its held-out log posterior at the ``checked`` rows."""

    ends: Ends
    head: Head
    link: Floats
    centres: tuple[_Term, ...]
    scales: tuple[_Term, ...]
    checked: Indices
    cost: float = np.inf

    def tables(self) -> tuple[Floats, Floats]:
        empty = np.empty((len(self.ends.weights), 0))
        first, second = (
            np.column_stack([empty, *(t.values for t in terms)])
            for terms in (self.centres, self.scales)
        )
        return first, second

    def refitted(self, reshape: bool = False) -> "_State":
        """Fit the head to the present terms."""
        gains = [np.array([t.expected for t in terms]) for terms in (self.centres, self.scales)]
        prior = Head(self.head.bends, self.link, self.head.shift, *gains)
        tables = (table[self.checked] for table in self.tables())
        start = prior._replace(link=self.head.link)
        head, cost = likelihood.maximise(
            self.ends.take(self.checked), start, prior, *tables, reshape
        )
        return self._replace(head=head, cost=cost)

    def working(self, which: int, table: Floats, fold: Indices) -> tuple[Floats, Floats]:
        """Return the target and the precisions of a scoring step for ``μ`` (0) or ``ν`` (1)."""
        both, nudge = np.array(self.head.predictors(*self.tables())), 0.01
        steps = nudge * np.array([np.exp(both[1]), np.ones(len(table))]) * np.eye(2)[which, :, None]
        score, further = (
            likelihood.evaluate(self.ends, self.head, *at)[1 + which] for at in (both, both + steps)
        )
        # What a row shows depends on its own response, so its information is smoothed over x.
        units = np.exp(-2 * both[1]) if which == 0 else 1.0
        shown = np.maximum((score - further) / steps[which], 0) / units
        mean = max(float(np.average(shown, weights=self.ends.weights)), 1e-3)
        inputs = np.column_stack([table, 3 * _standardised(both[0])])
        smooth = ridge(
            inputs, shown / mean, self.ends.weights / max(np.var(shown / mean), 1e-3), fold
        )[1]
        information = units * mean * np.maximum(1 + smooth, _LEAST_INFORMATION)
        target = both[which] + score / information
        precisions = information * self.ends.weights
        return target - np.average(target, weights=precisions), precisions


def fit_censored(
    rows: Rows, low: Floats, high: Floats, support: tuple[float, float], seed: int
) -> Censored:
    """Fit the law of a response in ``[low, high]``. Some ends lie strictly inside the support."""
    inner = np.concatenate([end[(end > support[0]) & (end < support[1])] for end in (low, high)])
    # A value exactly on a bound, where the axis ends, is taken as nearer to it than any other end.
    high = np.where(high <= support[0], (support[0] + inner.min()) / 2, high)
    low = np.where(low >= support[1], (support[1] + inner.max()) / 2, low)
    origin, unit = float(np.median(inner)), float(inner.std() or abs(inner[0]) or 1)
    inner = (
        inner
        if np.ptp(inner)
        else np.append(inner, inner[0] + min(unit, support[1] - inner[0]) / 2)
    )
    low, high, inner, limits = (
        (np.asarray(v) - origin) / unit for v in (low, high, inner, support)
    )
    features, fold = Features.learn(rows), folds(rows, _FOLDS, seed)
    means = (table := features(rows.x)).mean(axis=0)
    table, weights = table - means, rows.weights / rows.weights.mean()
    checked = np.sort(np.random.default_rng(seed).permutation(len(low))[:_HEAD_ROWS])

    def linear(state: _State, which: int, expected: float) -> _Term:
        return _Term(*ridge(table, *state.working(which, table, fold), fold), expected)

    def kernel(state: _State, which: int, start: Floats, expected: float) -> tuple[_Term, Indices]:
        target, precisions = state.working(which, table, fold)
        own = attrs.evolve(rows, weights=precisions / precisions.max())
        fit, values, held = cross_fit(own, (target - start)[:, None], seed)
        return _Term(fit, values[:, 0], expected), held[:: -(-len(held) // _HEAD_ROWS)]

    options = []
    for basis in _bases(inner, limits, -origin / unit, np.sum(high < limits[1])):
        ends = Ends.of(basis, low, high, weights)
        for name, link in likelihood.links().items():
            bends = np.full(len(basis.knots), -np.log(basis.inner(inner)[0].std()))
            shift = np.median(basis(inner)[0] @ np.exp(bends), keepdims=True)
            head = Head(bends, link, shift, np.empty(0), np.empty(0))
            state = _State(ends, head, link, (), (), checked).refitted()
            for _ in range(_LINEAR_STEPS):
                state = state._replace(centres=(linear(state, 0, 1.0),)).refitted()
            options.append((state.cost + _OTHER_LINK * (name != "Gumbel"), basis, state))
    _, basis, state = min(options, key=lambda option: option[0])

    for step in range(_MOST_KERNEL_STEPS):
        before, trend = state.cost, linear(state, 0, 0.5)
        whole, held = kernel(state, 0, np.zeros(len(low)), 0.5)
        state = state._replace(centres=(trend, whole), checked=held).refitted()
        bent, _ = kernel(state, 1, np.zeros(len(low)), 0.3)
        state = state._replace(scales=(linear(state, 1, 0.3), bent)).refitted()
        state = min(
            (
                state._replace(link=link, head=state.head._replace(link=link)).refitted()
                for link in likelihood.links().values()
            ),
            key=lambda s: s.cost,
        )
        if step and state.cost > before - _WORTHWHILE:
            break
    state = state.refitted(reshape=True)

    head, kernels, columns = state.head, [], []
    coefficients = np.zeros((1 + len(means), 2))
    for which, terms, gains in (
        (0, state.centres, head.centre_gains),
        (1, state.scales, head.scale_gains),
    ):
        for term, gain in zip(terms, gains, strict=True):
            if isinstance(term.fit, np.ndarray):
                coefficients[:, which] += gain * np.append(-means @ term.fit, term.fit)
            elif gain:
                kernels.append(term.fit)
                columns.append(gain * np.eye(2)[which])
    return Censored(
        features,
        tuple(kernels),
        np.vstack([coefficients, *columns]),
        basis.map(np.exp(head.bends), head.shift[0]),
        np.array([special.softmax(head.link[0]), head.link[1], np.exp(head.link[2])]),
        float(head.predictors(*state.tables())[0].std()),
        origin,
        unit,
        support,
        float(np.average(low < high, weights=weights)),
    )


def _bases(ends: Floats, limits: Floats, zero: float, events: int) -> list[Basis]:
    """Return the axes to try: logarithmic towards a stated bound and, without one, towards zero."""
    count = int(np.clip(1.2 * events ** (1 / 3), 3, 14))
    options = [(limits[0], limits[1])]
    if np.isinf(limits[0]) and ends.min() > zero:
        options.append((zero, limits[1]))
    return [Basis.spanning(ends, poles, count) for poles in options]


def _standardised(values: Floats) -> Floats:
    return (values - values.mean()) / (values.std() + 1e-3)
