"""Lone responses far in a tail, which a normal likelihood would explain by a narrow kernel."""

import numpy as np
from scipy.spatial.distance import cdist

from grsframework._base.arrays import Indices
from grsframework._routes.likelihood import Squares

_TAIL, _MARGIN = 0.05, 0.25  # The margin is a share of the range between the two tails.


def without_outliers(likelihood: Squares, rows: Indices) -> Indices:
    """Drop the rows whose response lies well beyond both the bulk and their nearest neighbour's.

    They are only kept from the choice of a kernel. A true peak has neighbours, and stays.
    """
    if len(rows) * _TAIL < 1:
        return rows
    x, y = likelihood.points[rows], likelihood.y[rows]
    low, high = np.quantile(y, [_TAIL, 1 - _TAIL], axis=0)
    margin = np.where(high > low, _MARGIN * (high - low), np.inf)
    far = np.flatnonzero(np.any((y < low - margin) | (y > high + margin), axis=1))
    x = (x - x[0]) / np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1)
    distances = cdist(x[far], x)
    distances[np.arange(len(far)), far] = np.inf
    beside = y[distances.argmin(axis=1)]
    below = y[far] < np.minimum(low, beside) - margin
    above = y[far] > np.maximum(high, beside) + margin
    return np.delete(rows, far[np.any(below | above, axis=1)])
