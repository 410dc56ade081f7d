"""Derivatives of a kernel by central differences."""

import numpy as np

from grsframework._base.arrays import Axes, Floats
from grsframework._protocols.capabilities import KernelLike


def central_difference(
    kernel: KernelLike, a: Floats, b: Floats, da: Axes, db: Axes, steps: Floats
) -> Floats:
    """Return the slope of the kernel's matrix over each column's step to either side."""
    if not da:
        return central_difference(kernel, b, a, db, da, steps).T if db else kernel(a, b)
    step = np.zeros(a.shape[1])
    step[da[0]] = steps[da[0]]
    above = central_difference(kernel, a + step, b, da[1:], db, steps)
    below = central_difference(kernel, a - step, b, da[1:], db, steps)
    return np.asarray((above - below) / (2 * step[da[0]]))


def spreads(x: Floats) -> Floats:
    """Return a robust standard deviation of each column, or 1 where it is constant."""
    spread = np.subtract(*np.quantile(x, [0.84, 0.16], axis=0)) / 2
    spread = np.where(spread > 0, spread, x.std(axis=0))
    return np.asarray(np.where(np.ptp(x, axis=0) > 0, spread, 1.0))
