"""Values and derivatives of ``f₀ exp(h)``."""

from collections.abc import Callable
from functools import cache

import numpy as np

from grsframework._base.arrays import Axes, Floats
from grsframework._protocols.kernel import dealt

_LARGEST_LOG = 300.0  # So that the square of an estimate is finite too.


def exponential(h: Floats) -> Floats:
    """Return ``exp(h)``, which is positive and finite however far a trend is followed."""
    return np.exp(np.clip(h, -_LARGEST_LOG, _LARGEST_LOG))


def multiplied(
    start: Callable[[Axes], Floats] | None, h: Callable[[Axes], Floats], axes: Axes
) -> Floats:
    """Differentiate ``f₀ exp(h)`` in ``axes``, given the derivatives of each; no start is 1."""
    h = cache(h)

    def of_exponential(own: Axes) -> Floats:
        if not own:
            return exponential(h(()))
        # (exp h)' = h' exp h, and Leibniz's rule shares the other axes between those two.
        terms = [h((own[0], *left)) * of_exponential(right) for left, right in dealt(own[1:])]
        return np.asarray(np.sum(terms, axis=0))

    if start is None:
        return of_exponential(axes)
    return np.asarray(np.sum([start(a) * of_exponential(b) for a, b in dealt(axes)], axis=0))
