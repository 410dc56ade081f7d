"""Modes and highest-density regions, read from a fine table of each density."""

from itertools import pairwise

import numpy as np
from scipy import optimize, signal

from grsframework._base.arrays import Floats
from grsframework._conditional.laws.mixture import Mixture

STEPS = 6
"""The table has this many steps between two landmarks."""

# A peak is a mode only if the density falls by this fraction before it rises to a higher one.
_LEAST_DIP = 0.3

Table = tuple[Floats, Floats, Floats]


def tabulate(mixture: Mixture) -> list[Table]:
    """Return each row's distinct points, with the density and distribution function there."""
    marks = mixture.landmarks()
    steps = np.diff(marks, axis=0)[:, None] * (np.arange(STEPS) / STEPS)[:, None]
    y = np.vstack([(marks[:-1, None] + steps).reshape(-1, len(mixture)), marks[-1:]])
    distinct = np.diff(y, axis=0, prepend=-np.inf) > 0
    columns = zip(distinct.T, y.T, mixture.pdf(y).T, mixture.cdf(y).T, strict=True)
    return [(points[kept], pdf[kept], cdf[kept]) for kept, points, pdf, cdf in columns]


def modes(table: Table, least_mass: float) -> Floats:
    """Return the distinct peaks whose basins hold ``least_mass``, the highest first."""
    y, pdf, cdf = table
    peaks, found = signal.find_peaks(np.pad(pdf, 1), prominence=0)
    peaks = peaks[found["prominences"] >= _LEAST_DIP * pdf[peaks - 1]] - 1
    valleys = [a + pdf[a:b].argmin() for a, b in pairwise(peaks)]
    masses = np.diff(np.concatenate([[0], cdf[valleys], [1]]))
    peaks = peaks[masses >= min(least_mass, masses.max())]
    return np.asarray(y[peaks[np.argsort(-pdf[peaks])]])


def highest_density(table: Table, confidence: float) -> Floats:
    """Return the intervals, shape ``(k, 2)``, where the density is above the right threshold."""
    y, pdf, cdf = table
    # A step of no width down to zero at each end closes any interval that reaches it.
    y, cdf, pdf = np.pad(y, 1, "edge"), np.pad(cdf, 1, "edge"), np.pad(pdf, 1)

    def crossings(threshold: float, values: Floats) -> Floats:
        before = np.flatnonzero(np.diff(pdf > threshold))
        part = (threshold - pdf[before]) / (pdf[before + 1] - pdf[before])
        ends = values[before] + part * (values[before + 1] - values[before])
        return np.asarray(ends.reshape(-1, 2))

    def excess(threshold: float) -> float:
        return float(np.diff(crossings(threshold, cdf)).sum()) - confidence if threshold else 1.0

    return crossings(optimize.brentq(excess, 0, pdf.max(), xtol=1e-14), y)
