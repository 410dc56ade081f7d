"""The paper's grids of kernels and of λ."""

from numpy.typing import ArrayLike

from grsframework._base.validation import count, positive
from grsframework._kernels import Gaussian, Separable, median_heuristic
from grsframework._protocols.distribution import one_column
from grsframework._tables.frames import Schema

LAMS = tuple(3.0**-level for level in range(7))


def kernel_grid(
    x: ArrayLike, y: ArrayLike, *, x_ratio: float = 2.0, y_ratio: float = 1.6, levels: int = 3
) -> tuple[Separable, ...]:
    r"""Return the paper's grid of Gaussian kernels around the median heuristic :math:`M`.

    The bandwidths are :math:`h_X = M_X\, p_X^i` and :math:`h_Y = M_Y\, p_Y^j` for all
    :math:`i, j = -L, \dots, L`, and :math:`k_Y` integrates to one. Pass the result as ``kernels``
    to a baseline's ``select`` or to :meth:`grsframework.GRSSolver.select`.

    Parameters
    ----------
    x : array or data frame, shape (n, d) or (n,)
    y : array, shape (n,)
    x_ratio, y_ratio : float
        :math:`p_X` and :math:`p_Y`.
    levels : int
        :math:`L`.

    Examples
    --------
    >>> from grsframework import baselines, simulators
    >>> len(baselines.kernel_grid(*simulators.Beta().sample(100)))
    49
    """
    x_width = median_heuristic(Schema.learn(x).encode(x))
    y_width = median_heuristic(one_column(y, "y"))
    x_ratio, y_ratio = positive(x_ratio, "x_ratio"), positive(y_ratio, "y_ratio")
    powers = range(-count(levels, "levels", 0), levels + 1)
    return tuple(
        Separable(Gaussian(x_width * x_ratio**i), Gaussian(y_width * y_ratio**j, normalised=True))
        for i in powers
        for j in powers
    )
