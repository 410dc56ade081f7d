"""Tikhonov's filter, plain and iterated."""

from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats
from grsframework._base.validation import count, positive
from grsframework._protocols.regulariser import Constants, Regulariser
from grsframework._regularisers.shared import over_sigma, stated


@final
@attrs.frozen
class Tikhonov(Regulariser):
    r"""Ridge regularisation: the minimiser of :math:`\hat D(f) + \lambda \|f\|_H^2`.

    .. math:: g_\lambda(\sigma) = \frac{1}{\sigma + \lambda}

    It is the default, and the only filter with an exact leave-one-out formula. Its constants
    are :math:`B = D = \gamma = \gamma_\nu = 1`. Its qualification is 1, so it cannot profit from
    a very smooth target as :class:`IteratedTikhonov` can.

    Examples
    --------
    >>> grs.Tikhonov().filter([0.0, 0.4], 0.1, 1.0)
    array([10.,  2.])
    """

    def filter(self, sigma: ArrayLike, lam: float, bound: float) -> Floats:
        r"""Return :math:`g_\lambda(\sigma)`, in the shape of ``sigma``."""
        return 1 / (np.asarray(sigma, dtype=np.float64) + positive(lam, "lam"))

    def constants(self, bound: float) -> Constants:
        """Return the constants, which are the same for every ``bound``."""
        return stated(qualification=1.0)


def _order(value: int) -> int:
    return count(value, "order")


@final
@attrs.frozen
class IteratedTikhonov(Regulariser):
    r"""Tikhonov's method applied ``order`` times, each time to what the last left unfitted.

    .. math:: g_\lambda(\sigma) = \frac{1 - (\lambda / (\sigma + \lambda))^m}{\sigma}

    Its constants are :math:`B = m` and :math:`D = \gamma = \gamma_\nu = 1`, and its
    qualification is :math:`m`. Choose it for a target that is smooth relative to the kernel.

    Parameters
    ----------
    order : int
        The number of passes :math:`m`. One pass is :class:`Tikhonov`.

    Examples
    --------
    >>> grs.IteratedTikhonov(order=2).filter([0.0, 0.1], 0.1, 1.0)
    array([20. ,  7.5])
    """

    order: int = attrs.field(converter=_order)

    def filter(self, sigma: ArrayLike, lam: float, bound: float) -> Floats:
        r"""Return :math:`g_\lambda(\sigma)`, in the shape of ``sigma``."""
        sigma, lam = np.asarray(sigma, dtype=np.float64), positive(lam, "lam")
        return over_sigma(-np.expm1(-self.order * np.log1p(sigma / lam)), sigma, self.order / lam)

    def constants(self, bound: float) -> Constants:
        """Return the constants, which are the same for every ``bound``."""
        return stated(B=float(self.order), qualification=float(self.order))
