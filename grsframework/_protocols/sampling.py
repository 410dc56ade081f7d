"""The two ways to sample the points of the empirical operator."""

from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats, columns, frozen
from grsframework._base.validation import as_floats, as_weights


def _points(values: ArrayLike, name: str) -> Floats:
    # One chunk of a data set may hold none of the points; the solver refuses an empty total.
    return frozen(columns(values if np.size(values) == 0 else as_floats(values, name)))


def _weights(values: ArrayLike | None, rows: int, name: str) -> Floats:
    if values is None or rows == 0:
        return frozen(np.ones(rows))
    return frozen(as_weights(values, rows, name))


@final
@attrs.frozen(init=False, eq=False)
class S1:
    r"""One sample of points: :math:`\hat L f = \sum_i w_i\, k(\cdot, z_i) f(z_i) / \sum_i w_i`.

    Parameters
    ----------
    z : array, shape (n, d) or (n,)
        Draws of :math:`Z`, or the nodes of a quadrature rule for it.
    weights : array, shape (n,), optional
        Non-negative; only their ratios matter.

    Examples
    --------
    >>> grs.S1([0.0, 0.5, 1.0], weights=[1, 4, 1]).z.shape
    (3, 1)
    """

    z: Floats
    weights: Floats

    def __init__(self, z: ArrayLike, weights: ArrayLike | None = None) -> None:
        points = _points(z, "S1's z")
        self.__attrs_init__(points, _weights(weights, len(points), "S1's weights"))


@final
@attrs.frozen(init=False, eq=False)
class S2:
    r"""Every pair :math:`z = [x_i, u_j]` of two samples, for independent ``X`` and ``U``.

    Under a separable kernel the pairs are never formed.

    Parameters
    ----------
    x : array, shape (n, d) or (n,)
    u : array, shape (n_u, p) or (n_u,)
    x_weights, u_weights : array, optional
        Non-negative, one per row; a pair weighs their product. Only ratios matter.

    Examples
    --------
    >>> grs.S2(np.zeros((100, 3)), np.linspace(0, 1, 50)).u.shape
    (50, 1)
    """

    x: Floats
    u: Floats
    x_weights: Floats
    u_weights: Floats

    def __init__(
        self,
        x: ArrayLike,
        u: ArrayLike,
        x_weights: ArrayLike | None = None,
        u_weights: ArrayLike | None = None,
    ) -> None:
        left, right = _points(x, "S2's x"), _points(as_floats(u, "S2's u"), "S2's u")
        self.__attrs_init__(
            left,
            right,
            _weights(x_weights, len(left), "S2's x_weights"),
            _weights(u_weights, len(right), "S2's u_weights"),
        )
