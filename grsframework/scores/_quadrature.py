"""Adaptive integration over ``y``, with its own panels for each member of a batch.

scipy's vector quadrature shares one subdivision among all members, and cannot see a narrow mode
between its nodes. Here panels start at quantiles, and each rule detects what its nodes missed.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._base.validation import refuse_any, warn
from grsframework._protocols.distribution import Distribution

Rule: TypeAlias = Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]
"""From the ends of panels, ``(k, n)``: their integrals, their errors, and any mass unaccounted."""

_TAIL = np.array([1e-12, 1e-9, 1e-6, 1e-4, 1e-3, 1e-2, 0.04])
_LEVELS = np.concatenate([_TAIL, np.linspace(0.1, 0.9, 9), 1 - _TAIL[::-1]])
_TOLERANCE, _ACCEPTABLE = 1e-5, 1e-2
_MOST_ROUNDS, _MOST_SPLITS = 60, 32


def _weights(nodes: Floats) -> Floats:
    """Return the weights that integrate polynomials through ``nodes`` over [0, 1]."""
    moments = 1 / np.arange(1, len(nodes) + 1)
    return np.asarray(np.linalg.solve(np.vander(nodes, increasing=True).T, moments))


def _nested(nodes: Floats, coarse: slice) -> tuple[Floats, Floats]:
    """Return the nodes, and rows of weights for the integral and for the coarse rule's error."""
    weights = np.tile(_weights(nodes), (2, 1))
    weights[1, coarse] -= _weights(nodes[coarse])
    return nodes, weights


_CHEBYSHEV = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
# Clenshaw–Curtis includes the ends, so a monotone integrand cannot hide a step from it.
CLOSED = _nested(_CHEBYSHEV, slice(None, None, 2))
# Fejér's second rule leaves them out, where a density may jump or be infinite.
OPEN = _nested((1 - np.cos(np.linspace(0, np.pi, 13)[1:-1])) / 2, slice(1, None, 2))


def apply(rule: tuple[Floats, Floats], values: Floats, width: Floats) -> tuple[Floats, Floats]:
    """Return integrals and error estimates from the ``values`` at a rule's nodes."""
    integral, error = np.tensordot(rule[1], values, axes=1) * width
    return integral, np.abs(error)


def evaluate(
    method: Callable[[Floats], Floats], rule: tuple[Floats, Floats], a: Floats, b: Floats
) -> Floats:
    """Return ``method`` at the rule's nodes on each panel: shape ``(nodes, k, n)``."""
    points = a + rule[0][:, None, None] * (b - a)
    return np.reshape(method(points.reshape(-1, a.shape[1])), points.shape)


def quantile_knots(dist: Distribution) -> Floats:
    """Return quantiles that reach far into both tails: shape ``(k, 1)`` or ``(k, n)``."""
    knots = np.asarray(dist.ppf(_LEVELS[:, None]), dtype=np.float64)
    advice = "Its ppf must be finite at levels strictly between 0 and 1."
    refuse_any(~np.isfinite(knots.sum(axis=0)), "dist", "non-finite quantile", advice=advice)
    return np.sort(knots, axis=0)


def tail_panels(knots: Floats) -> tuple[float, Floats]:
    """Return the mass beyond each outermost knot, and the widths of the two outermost panels."""
    return float(_TAIL[0]), np.diff(knots, axis=0)[[0, -1]]


def integrate(rule: Rule, knots: Floats, beyond: Floats, what: str) -> Floats:
    """Integrate between the outermost knots of each column, halving the worst panels in turn.

    ``beyond`` estimates what lies outside the knots, to warn of an integral that diverges.
    """

    def measure(a: Floats, b: Floats) -> Floats:
        out = np.empty((5, *a.shape))
        for part in blocks(len(a), len(OPEN[0]) * a.shape[1], BLOCK_BYTES):
            out[:, part] = a[part], b[part], *rule(a[part], b[part])
        return out

    panels = measure(knots[:-1], knots[1:])
    for round_number in range(_MOST_ROUNDS + 1):
        _, _, value, error, missed = panels
        total = np.maximum(value.sum(axis=0), np.finfo(float).tiny)
        doubt = error / total + missed
        unsettled = doubt.sum(axis=0) > _TOLERANCE
        if not unsettled.any() or round_number == _MOST_ROUNDS:
            break
        wanted = np.sum(doubt[:, unsettled] > _TOLERANCE / len(doubt), axis=0).max()
        splits = int(np.clip(wanted, 1, _MOST_SPLITS))
        order = np.argpartition(-doubt, splits - 1, axis=0)
        panels = np.take_along_axis(panels, order[None], axis=1)
        a, b = panels[:2, :splits]
        middle = (a + b) / 2
        halves = measure(np.vstack([a, middle]), np.vstack([middle, b]))
        panels = np.concatenate([halves, panels[:, splits:]], axis=1)
    if (unsure := ~(doubt.sum(axis=0) + beyond / total <= _ACCEPTABLE)).any():
        warn(
            f"The integral of {what} did not converge for {unsure.sum()} of {unsure.size} "
            f"distributions, the first at row {unsure.argmax()}; it may be infinite.",
            RuntimeWarning,
        )
    return np.asarray(total)
