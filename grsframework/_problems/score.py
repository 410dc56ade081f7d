"""Score estimation."""

import math
from typing import ClassVar, final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, columns, numbers
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.problem import Function, Problem
from grsframework._protocols.sampling import S1


@final
@attrs.frozen
class Score(Problem):
    r"""The score :math:`\nabla \log q_X`, a function with one output per column.

    :math:`Z = X` and :math:`T f = -\operatorname{div} f`. Fit on ``(x,)`` of shape ``(n, d)``;
    values have shape ``(q, d)``. A scalar kernel acts on each output alone (the diagonal kernel).
    With :class:`CurlFree`, :meth:`Estimate.potential` is an unnormalised log-density.

    Parameters
    ----------
    mean, precision : one float per column, optional
        The natural start is the score of independent Gaussians, ``(mean - x) * precision``. By
        default they are those of the training data.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(300, 2))
    >>> solver = grs.GRSSolver(grs.Score(), grs.CurlFree(grs.Gaussian(3.0)), grs.NuMethod(nu=1))
    >>> solver.fit(x, lam=1e-3)([[1.0, -1.0]]).round()
    array([[-1.,  1.]])
    """

    mean: tuple[float, ...] | None = attrs.field(
        default=None, kw_only=True, converter=numbers, repr=False
    )
    precision: tuple[float, ...] | None = attrs.field(
        default=None, kw_only=True, converter=numbers, repr=False
    )

    allow_gaps: ClassVar[bool] = False

    def resolve(self, x: Floats) -> "Score":
        """Fix the mean and precision; a constant column has score zero."""
        variance = np.var(columns(x) - x[0], axis=0)
        precision = np.divide(1, variance, out=np.zeros_like(variance), where=variance > 0)
        return Score(mean=self.mean or x.mean(axis=0), precision=self.precision or precision)

    def output_shape(self, x: Floats) -> tuple[int, ...]:
        """Return ``(d,)``."""
        return columns(x).shape[1:]

    def sampling(self, x: Floats) -> S1:
        """Return the rows of ``x``."""
        return S1(x)

    def operator(self, f: Function, x: Floats) -> Floats:
        r"""Return :math:`-\sum_j \partial_j f_j(x_i)`."""
        slopes = (f.derivative(x, axis)[..., axis, :] for axis in range(columns(x).shape[1]))
        return -np.asarray(sum(slopes))

    def start(self, points: Floats) -> Floats:
        """Return the Gaussian score."""
        return np.asarray(np.subtract(self.mean or 0.0, points) * (self.precision or 0.0))

    def representer_bound(self, kernel: KernelLike, x: Floats) -> float:
        """Return :math:`C` of (A4): exact for a stationary kernel, else its largest on ``x``."""
        x, inner = columns(x), can.potential(kernel)
        axes = range(x.shape[1])
        if inner is None:
            square = sum(can.diagonal(kernel, x, (i,), (i,)) for i in axes)
        else:
            square = sum(can.diagonal(inner, x, (i, i), (j, j)) for i in axes for j in axes)
        return math.sqrt(np.max(square))
