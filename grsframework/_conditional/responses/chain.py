"""Several responses, by the chain rule: each is fitted given ``x`` and those before it.

A link's spread and shape also see the normal scores of those responses, since errors often share a
scale. Its centre does not: at the training rows the scores come from a fit that has seen them, and
a sharp regression would learn the difference.
"""

from collections.abc import Sequence
from functools import partial
from itertools import permutations
from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.validation import quiet
from grsframework._base.watching import stage
from grsframework._conditional.laws.distributions import Conditional
from grsframework._conditional.laws.joint import JointDistributions, normal_score, shown
from grsframework._conditional.responses.reading import Response
from grsframework._conditional.responses.rows import cross_fit, mapped, widened
from grsframework._conditional.responses.scalar import fit_scalar
from grsframework._conditional.stages import kernels
from grsframework._conditional.stages.rows import Rows, checked_rows
from grsframework._kernels import Linear, Matern, Standardised
from grsframework._protocols.kernel import On

# The order is chosen on this many rows. Past this many responses, trying all pairs is too slow.
_ORDER_ROWS, _MOST_ORDERED = 600, 5
# Residuals are cut at this many deviations, so that no few rows decide the order.
_FARTHEST = 3.0
# At a link's own training rows, normal scores that deviate less than this have been overfitted.
_LEAST_DEVIATION = 0.8
_CALIBRATION_ROWS = 5000
_EARLIER = Standardised(Linear() + Matern(nu=1.5))


@final
@attrs.frozen(eq=False)
class Chain:
    """Maps encoded rows to joint distributions.

    Link ``i`` is the law of response ``order[i]``, whose deviation is ``spreads[order[i]]``.
    """

    names: tuple[str, ...] | None
    links: tuple[Conditional, ...]
    order: tuple[int, ...]
    spreads: Floats

    def __call__(self, x: Floats, unknown: Floats | None = None) -> JointDistributions:
        # The laws are evaluated later, by when the caller may have changed x.
        return JointDistributions(self.names, self.links, self.order, x.copy(), unknown, (len(x),))

    def quartiles(self, x: Floats) -> Floats:
        """Return two typical values of each response, in its deviations, with the rows last."""
        levels = np.multiply.outer([0.25, 0.75], np.ones((len(x), len(self.order))))
        return np.moveaxis(self(x)._draw(levels) / self.spreads, 1, 2)

    def describe(self) -> list[str]:
        """Say what was chosen."""
        names = [self.names[place] if self.names else f"y[{place}]" for place in self.order]
        lines = []
        for step, link in enumerate(self.links):
            lines.append(f"{names[step]} given {', '.join(['x', *names[:step]])}:")
            lines += [f"  {line}" for line in link.describe()]
        return lines


def fit_chain(
    rows: Rows, responses: Sequence[Response], names: tuple[str, ...] | None, seed: int
) -> tuple[Chain, float]:
    """Return the law, and the coarsest of the responses' resolutions."""
    table = np.column_stack([y.low for y in responses])
    order, links, steps = _order(rows, table, seed), [], []
    for count, place in enumerate(order, 1):
        with stage(f"response {count} of {len(order)}"):
            link, step = fit_scalar(mapped(rows, partial(_column, place)), responses[place], seed)
        links.append(link)
        steps.append(step)
        if count < len(order):
            rows = _given(rows, table, place, link, seed)
    return Chain(names, tuple(links), order, table.std(axis=0)), max(steps)


def _column(place: int, y: Floats) -> Floats:
    return y[:, place]


def _given(rows: Rows, y: Floats, place: int, link: Conditional, seed: int) -> Rows:
    """Return the rows beside one response. A kernel that the user gave gains a term for it."""
    count, kernel = len(rows.schema.columns), rows.kernel
    if kernel is not None:
        kernel = On(kernel, tuple(range(count))) + _EARLIER.on(count)
    if _deviation_of_scores(rows, y[:, place], link, seed) < _LEAST_DEVIATION:
        wider = widened(rows, y, partial(_without_score, place))
    else:
        wider = widened(rows, y, partial(_with_score, place, link))
    return attrs.evolve(wider, kernel=kernel, late=(*rows.late, wider.x.shape[1] - 1))


def _deviation_of_scores(rows: Rows, y: Floats, link: Conditional, seed: int) -> float:
    """Return that of some training rows' normal scores. For new rows it would be 1."""
    rng, order = np.random.default_rng(seed), rows.shuffled(y, seed).orders[0]
    kept = rng.permutation(order)[:_CALIBRATION_ROWS]
    with quiet():
        dist = link(rows.x[kept])
    levels = dist.cdf(y[kept]) - rng.random(len(kept)) * dist.pmf(y[kept])
    return float(normal_score(levels).std())


def _with_score(place: int, link: Conditional, x: Floats, y: Floats) -> Floats:
    with quiet():
        return shown(link(x), y[:, place])


def _without_score(place: int, x: Floats, y: Floats) -> Floats:
    return np.column_stack([y[:, place], np.zeros(len(y))])


def _order(rows: Rows, y: Floats, seed: int) -> tuple[int, ...]:
    """Return the order in which, pair by pair, earlier responses best predict later ones.

    Any order is exact, but one is easier to learn: a parabola is simple only one way round.
    """
    k = y.shape[1]
    if k > _MOST_ORDERED:
        return tuple(range(k))
    kept = np.sort(np.random.default_rng(seed).permutation(len(y))[:_ORDER_ROWS])
    rows, y = attrs.evolve(rows, stream=None).take(kept), _standard(y[kept])
    splits = rows.splits(y, seed)
    held = checked_rows(splits)
    centres = [cross_fit(rows, kernels.QUICK, own, splits, seed)[1] for own in y.T]
    left = _standard(y - np.hstack(centres))
    gains = np.zeros((k, k))
    for first, second in permutations(range(k), 2):
        target = np.column_stack([left[:, second], _standard(np.abs(left[:, second]))])
        wider = widened(rows, np.column_stack([y[:, first], left[:, first]]), lambda _, more: more)
        _, values = cross_fit(wider, kernels.QUICK, target, splits, seed)
        errors = np.average((target - values)[held] ** 2, axis=0, weights=rows.weights[held])
        gains[first, second] = -np.log(errors + 1e-6).sum()
    return max(permutations(range(k)), key=lambda o: np.triu(gains[np.ix_(o, o)]).sum())


def _standard(values: Floats) -> Floats:
    spread = values.std(axis=0)
    standard = (values - values.mean(axis=0)) / np.where(spread > 0, spread, 1)
    return np.asarray(np.clip(standard, -_FARTHEST, _FARTHEST))
