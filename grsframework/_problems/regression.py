"""Regression."""

import math
from typing import ClassVar, final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, columns, numbers
from grsframework._base.validation import same_length
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.problem import Function, Problem
from grsframework._protocols.sampling import S1


@final
@attrs.frozen
class Regression(Problem):
    r"""The conditional mean :math:`E[Y \mid X = x]`.

    :math:`Z = X` and :math:`T f(x, y) = f(x) \cdot y`. Fit on ``(x, y)``, where ``y`` has shape
    ``(n,)``, or ``(n, k)`` for several outputs. With :class:`Tikhonov` it is kernel ridge
    regression with penalty :math:`n\lambda`.

    Parameters
    ----------
    mean : float, or one per output, optional
        The natural start; by default the mean of the training ``y``.

    Examples
    --------
    >>> x = np.linspace(0, 3, 50)
    >>> grs.GRSSolver(grs.Regression()).fit(x, np.sin(x))([1.0]).round(2)
    array([0.84])
    """

    mean: tuple[float, ...] | None = attrs.field(
        default=None, kw_only=True, converter=numbers, repr=False
    )

    same_columns: ClassVar[bool] = False
    """``y`` is read on its own, whatever its columns are called."""
    any_encoding: ClassVar[bool] = True

    def resolve(self, x: Floats, y: Floats) -> "Regression":
        """Fix the mean."""
        same_length(x=x, y=y)
        # Measured from one row, so that a constant response is met exactly.
        return Regression(mean=self.mean or y[0] + np.mean(y - y[0], axis=0))

    def output_shape(self, x: Floats, y: Floats) -> tuple[int, ...]:
        """Return ``(k,)`` if ``y`` has several columns."""
        return y.shape[1:] if columns(y).shape[1] > 1 else ()

    def sampling(self, x: Floats, y: Floats) -> S1:
        """Return the rows of ``x``."""
        same_length(x=x, y=y)
        return S1(x)

    def operator(self, f: Function, x: Floats, y: Floats) -> Floats:
        r"""Return :math:`f(x_i) \cdot y_i`."""
        if self.output_shape(x, y):
            return np.asarray(np.einsum("...kn,nk->...n", f(x), y))
        return f(x) * y.ravel()

    def start(self, points: Floats) -> Floats:
        """Return the mean."""
        return np.squeeze(self.mean or 0.0)

    def representer_bound(self, kernel: KernelLike, x: Floats, y: Floats) -> float:
        r"""Return :math:`C = \kappa \max_i \|y_i\|` of (A4), taking the sample's bound on ``y``."""
        return math.sqrt(kernel.bound) * float(np.linalg.norm(columns(y), axis=1).max())
