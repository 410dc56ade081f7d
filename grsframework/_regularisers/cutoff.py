"""The spectral cut-off."""

import math
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats
from grsframework._base.validation import positive
from grsframework._protocols.regulariser import Constants, Regulariser
from grsframework._regularisers.shared import stated


@final
@attrs.frozen
class SpectralCutoff(Regulariser):
    r"""Invert the eigenvalues that reach :math:`\lambda` and drop the rest.

    .. math:: g_\lambda(\sigma) = \frac{1}{\sigma}\,\mathbf 1\{\sigma \ge \lambda\}

    This is kernel principal component regression. Its constants are
    :math:`B = D = \gamma = \gamma_\nu = 1` and its qualification is infinite. The estimate jumps
    each time :math:`\lambda` passes an eigenvalue.

    Examples
    --------
    >>> grs.SpectralCutoff().filter([0.0, 0.05, 0.5], 0.1, 1.0)
    array([0., 0., 2.])
    """

    def filter(self, sigma: ArrayLike, lam: float, bound: float) -> Floats:
        r"""Return :math:`g_\lambda(\sigma)`, in the shape of ``sigma``."""
        sigma, lam = np.asarray(sigma, dtype=np.float64), positive(lam, "lam")
        return np.where(sigma >= lam, 1 / np.maximum(sigma, lam), 0.0)

    def constants(self, bound: float) -> Constants:
        """Return the constants, which are the same for every ``bound``."""
        return stated(qualification=math.inf)
