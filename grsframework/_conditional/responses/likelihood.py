"""The likelihood of censored rows under ``P(Y ≤ y | x) = E((h(y) − μ(x)) exp(−ν(x)))``.

``h`` is increasing and ``E`` is a mixture of normals. With Gumbel's law for ``E`` and no ``ν``
this is Cox's model, and with a logarithm for ``h`` it is an accelerated failure time model.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special, stats

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.responses.scale import Basis

WIDEST_SCALE = 6.0
"""The bound on ``ν``."""

BEND = 0.3
"""The prior deviation of a step in the log slope of ``h``."""

# The prior deviations of E's parameters, and of a stage's gain.
_RESHAPE, _GAIN = 0.25, 0.4
# How far one search may move each part of the head, which keeps its exponentials finite.
_REACH = (8.0, 3.0, np.inf, np.inf, 3.0)
# An open end lies this far out on the axis of h.
_OPEN = 1e6
# Each row's likelihood has this much added, so that a stray one cannot decide a fit.
_STRAY = 1e-7


@functools.cache
def links() -> dict[str, Floats]:
    """Return the usual laws for ``E``: log-weights, centres and log-widths of four normals."""
    found = {"normal": np.array([np.zeros(4), np.linspace(-0.3, 0.3, 4), np.zeros(4)])}
    levels = special.ndtr(np.linspace(-4, 4, 81))
    masses = np.gradient(levels)
    for name, law in (("Gumbel", stats.gumbel_l), ("logistic", stats.logistic)):
        z = law.ppf(levels)[:, None]
        weights, centres, widths = np.ones(4), law.ppf([0.05, 0.3, 0.7, 0.95]), np.ones(4)
        for _ in range(200):
            shares = weights / widths * np.exp(-0.5 * ((z - centres) / widths) ** 2)
            shares *= (masses / shares.sum(axis=1))[:, None]
            weights = shares.sum(axis=0)
            centres = np.sum(shares * z, axis=0) / weights
            widths = np.sqrt(np.sum(shares * (z - centres) ** 2, axis=0) / weights)
        found[name] = np.array([np.log(weights), centres, np.log(widths)])
    return found


class Ends(NamedTuple):
    """The basis of ``h`` at each row's two ends, and its slope at an exact row."""

    values: Floats  # Shape (2, rows, tents).
    slopes: Floats
    open: Floats  # Shape (2, rows): far out for an open end, and else 0.
    exact: NDArray[np.bool_]
    weights: Floats

    @classmethod
    def of(cls, basis: Basis, low: Floats, high: Floats, weights: Floats) -> "Ends":
        """Evaluate the basis. An end on a pole is open."""
        both = np.array([low, high])
        closed = (both > basis.poles[0]) & (both < basis.poles[1])
        found = [basis(end) for end in np.where(closed, both, basis.points[0])]
        values = np.array([values for values, _ in found]) * closed[..., None]
        return cls(values, found[0][1], ~closed * [[-_OPEN], [_OPEN]], low == high, weights)

    def take(self, rows: Indices) -> "Ends":
        """Return some rows."""
        values, slopes, far, exact, weights = self
        return Ends(values[:, rows], slopes[rows], far[:, rows], exact[rows], weights[rows])


class Head(NamedTuple):
    """All that is not a function of ``x``. ``μ`` and ``ν`` are sums of terms, times their gains."""

    bends: Floats  # The log weights of the basis.
    link: Floats  # As from `links`.
    shift: Floats  # One number, added to μ.
    centre_gains: Floats
    scale_gains: Floats

    def predictors(self, centres: Floats, scales: Floats) -> tuple[Floats, Floats]:
        """Return ``μ`` and ``ν`` from their terms, of shape ``(rows, terms)``."""
        scale = np.clip(scales @ self.scale_gains, -WIDEST_SCALE, WIDEST_SCALE)
        return self.shift + centres @ self.centre_gains, scale


class Slopes(NamedTuple):
    """Each row's log-likelihood, and derivatives."""

    logs: Floats
    rows: tuple[Floats, Floats]  # By μ and by ν.
    bends: Floats  # These two are summed over the rows.
    link: Floats


def evaluate(ends: Ends, head: Head, centre: Floats, scale: Floats) -> Slopes:
    """Return the log-likelihoods at these ``μ`` and ``ν``."""
    tents, precision = np.exp(head.bends), np.exp(-scale)
    weights, widths = special.softmax(head.link[0])[:, None], np.exp(head.link[2])[:, None]
    z = (ends.values @ tents + ends.open - centre) * precision
    t = np.clip((z[:, None] - head.link[1][:, None]) / widths, -30, 30)  # (2, components, rows)
    heights, steep = np.exp(-0.5 * t * t) / np.sqrt(2 * np.pi), ends.slopes @ tents
    # An interval's probability is a difference in the nearer tail.
    side = np.where(t[0] > 0, -1.0, 1.0)
    between = side * np.diff(special.ndtr(side * t), axis=0)[0]
    at = heights[0] / widths * precision * steep
    parts = weights * np.where(ends.exact, at, between)
    total = parts.sum(axis=0) + _STRAY * np.where(ends.exact, steep, 1)
    shares = parts / total
    by_t = weights * heights * np.array([-1, 1])[:, None, None] / total
    by_t = np.where(ends.exact, [-t[0] * shares, 0 * shares], by_t)
    by_z, own = np.sum(by_t / widths, axis=1), shares * ends.exact
    by_tents = np.einsum("en,enk->k", by_z * precision * ends.weights, ends.values)
    by_tents += (ends.weights * ends.exact / steep) @ ends.slopes
    by_link = [
        shares - weights * shares.sum(axis=0),
        -by_t.sum(axis=0) / widths,
        -np.sum(by_t * t, axis=0) - own,
    ]
    return Slopes(
        np.log(total),
        (
            -by_z.sum(axis=0) * precision,
            -np.sum(by_z * z * (ends.open == 0), axis=0) - own.sum(axis=0),
        ),
        by_tents * tents,
        np.array(by_link) @ ends.weights,
    )


def maximise(
    ends: Ends, prior: Head, centres: Floats, scales: Floats, reshape: bool
) -> tuple[Head, float]:
    """Return the head of highest posterior, and minus its log posterior.

    The gains of ``μ`` stay positive. The link stays the prior's unless ``reshape`` is set.
    """
    sizes, start, total = [part.size for part in prior], _flat(prior), ends.weights.sum()
    precisions = np.repeat([np.inf, _RESHAPE, np.inf, _GAIN, _GAIN], sizes) ** -2

    def unpacked(vector: Floats) -> Head:
        parts = zip(np.split(vector, np.cumsum(sizes)[:-1]), prior, strict=True)
        return Head(*(part.reshape(like.shape) for part, like in parts))

    def objective(vector: Floats) -> tuple[float, Floats]:
        head, away = unpacked(vector), vector - start
        found, steps = evaluate(ends, head, *head.predictors(centres, scales)), np.diff(head.bends)
        by_centre, by_scale = ends.weights * found.rows
        # Student's prior lets the data bend h sharply where they insist.
        rough = 2 * np.log1p(steps**2 / (4 * BEND**2)).sum()
        by_bends = found.bends + np.diff(4 * steps / (4 * BEND**2 + steps**2), prepend=0, append=0)
        by_shift = by_centre.sum(keepdims=True)
        slopes = Head(
            by_bends, found.link * reshape, by_shift, by_centre @ centres, by_scale @ scales
        )
        cost = rough + precisions @ away**2 / 2 - ends.weights @ found.logs
        return float(cost / total), (precisions * away - _flat(slopes)) / total

    reach = np.repeat(_REACH, sizes)
    lows = unpacked(start - reach)._replace(centre_gains=0 * prior.centre_gains)
    bounds = optimize.Bounds(_flat(lows), start + reach)
    found = optimize.minimize(
        objective, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-7
    )
    return unpacked(found.x), float(found.fun * total)


def _flat(head: Head) -> Floats:
    return np.concatenate([part.ravel() for part in head])
