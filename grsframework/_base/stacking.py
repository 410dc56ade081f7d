"""Stacking: the convex combination of some predictions that has the least held-out error."""

import numpy as np
from scipy import optimize

from grsframework._base.arrays import Floats

_EVEN_ROWS = 3.0  # So many imaginary rows pull the weights towards equality.
_LEAST_WEIGHT = 0.05  # A lighter member is not worth storing and evaluating.
_REWEIGHTINGS = 3


def stacking_weights(errors: Floats, row_weights: Floats, robust: bool = True) -> Floats:
    """Return weights that sum to one, for ``errors`` of shape ``(members, rows, outputs)``.

    A ``robust`` loss lies between the squared and the absolute error, lest a few rows decide.
    """
    weights = _least_squares(errors, row_weights)
    for _ in range(_REWEIGHTINGS if robust else 0):
        sizes = np.linalg.norm(np.tensordot(weights, errors, 1), axis=1)
        weights = _least_squares(errors, row_weights / (sizes + np.median(sizes) + 1e-12))
    weights *= weights >= _LEAST_WEIGHT
    return np.asarray(weights / weights.sum())


def _least_squares(errors: Floats, row_weights: Floats) -> Floats:
    products = np.einsum("ank,bnk->ab", errors, errors * row_weights[:, None])
    products /= products.diagonal().min() or 1.0
    products += np.eye(len(errors)) * (1e-9 * products.max() + _EVEN_ROWS / len(row_weights))
    products /= products.diagonal().min()  # SciPy 1.12 fails on a solution that is all but zero.
    # The least of w'Pw on the simplex is the least of v'Pv − 2 Σv over v ≥ 0, rescaled.
    root = np.linalg.cholesky(products)
    weights = optimize.nnls(root.T, np.linalg.solve(root, np.ones(len(errors))))[0]
    return np.asarray(weights / weights.sum())
