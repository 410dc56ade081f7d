"""The average of two fits of one response."""

from typing import final

import attrs

from grsframework._base.arrays import Floats
from grsframework._conditional.laws.distributions import (
    Conditional,
    Distributions,
    batch_of,
    law_of,
)
from grsframework._conditional.laws.mixture import Mixture
from grsframework._conditional.laws.pieces import Polyline


@final
@attrs.frozen(eq=False)
class Blended:
    """A mixture of two continuous laws. Only the first, of weight ``share``, has bumps."""

    first: Conditional
    second: Conditional
    share: float

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Distributions:
        one, other = (law_of(law(x, unknown)) for law in (self.first, self.second))
        both = ((other, 1 - self.share), (one, self.share))
        normals = [attrs.evolve(p, weights=p.weights * w) for law, w in both for p in law.normals]
        shape = one.shape and Polyline(one.shape.knots, 1 + self.share * (one.shape.heights - 1))
        weights = one.bump_weights * self.share
        return batch_of(Mixture(tuple(normals), one.knots, one.bumps, weights, shape))

    def describe(self) -> list[str]:
        """Say what was chosen."""
        (second,) = self.second.describe()
        return [f"{second}, with weight {1 - self.share:.0%}; and", *self.first.describe()]
