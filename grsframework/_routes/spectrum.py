"""What an estimate keeps of ``L̂``, to tell its effective degrees of freedom when asked."""

from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._protocols.capabilities import KernelLike
from grsframework._routes.space import Space

_LARGEST_SIDE = 2000  # About a second's work.


@final
@attrs.frozen(eq=False)
class Spectrum:
    """The eigenvalues are ``known``, times those of any ``kernel`` on weighted ``points``.

    ``bound`` is what the filter was given, and it acted at λ over ``curvature``. Unless the points
    are ``complete``, they are a subsample, which misses the smallest eigenvalues.
    """

    known: Floats
    bound: float
    kernel: KernelLike | None = None
    points: Floats | None = None
    weights: Floats | None = None
    complete: bool = True
    curvature: float = 1.0

    @classmethod
    def of(cls, space: Space, points: Floats, weights: Floats, bound: float) -> "Spectrum":
        """Keep as many of the points as can be decomposed quickly."""
        step = -(-len(points) * space.block // _LARGEST_SIDE)
        if step > 1:
            points, weights = points[::step].copy(), weights[::step].copy()
        return cls(np.ones(1), bound, space.kernel, points, weights, step == 1)

    def eigenvalues(self, outputs: int) -> Floats:
        """Return the eigenvalues of ``L̂``, for a function with so many outputs."""
        if self.kernel is None or self.points is None or self.weights is None:
            return self.known
        gram = Space(self.kernel, outputs).gram(
            self.points, np.sqrt(self.weights / self.weights.sum())
        )
        return np.outer(np.maximum(np.linalg.eigvalsh(gram), 0), self.known).ravel()
