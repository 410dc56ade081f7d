"""Density ratio estimation."""

import math
from typing import ClassVar, final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, columns
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.problem import Fitted, Function, Problem
from grsframework._protocols.sampling import S1


@final
@attrs.frozen
class DensityRatio(Problem):
    r"""The ratio of the numerator's density to the denominator's.

    :math:`Z` follows the denominator and :math:`T f(x) = f(x)` on the numerator. Fit on
    ``(numerator, denominator)``, of shapes ``(n, d)`` and ``(m, d)``. :meth:`Estimate.predict`
    is non-negative. The natural start is 1.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> shifted, base = rng.normal(0.5, 1, size=400), rng.normal(size=500)
    >>> left, right = grs.GRSSolver(grs.DensityRatio()).fit(shifted, base).predict([-1.0, 1.0])
    >>> bool(left < 1 < right)
    True
    """

    same_columns: ClassVar[bool] = True
    """The two samples are points of one space."""
    any_encoding: ClassVar[bool] = True

    def sampling(self, numerator: Floats, denominator: Floats) -> S1:
        """Return the denominator's rows."""
        above, below = columns(numerator).shape[1], columns(denominator).shape[1]
        if above != below:
            raise ValueError(
                f"numerator has {above} columns and denominator has {below}; they must agree"
            )
        return S1(denominator)

    def operator(self, f: Function, numerator: Floats, denominator: Floats) -> Floats:
        """Return ``f`` at the numerator's rows."""
        return f(numerator)

    def start(self, points: Floats) -> float:
        """Return 1."""
        return 1.0

    def project(self, f: Fitted, points: Floats) -> Floats:
        """Clip at zero."""
        return np.maximum(f(points), 0)

    def representer_bound(
        self, kernel: KernelLike, numerator: Floats, denominator: Floats
    ) -> float:
        r"""Return :math:`C = \kappa` of (A4)."""
        return math.sqrt(kernel.bound)
