"""The atoms of a batch of distributions, which a plot must draw apart from the density."""

from typing import NamedTuple

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._protocols.distribution import Distribution, atoms

# An atom is seen if it holds one of these quantiles in some row.
_LEVELS = np.linspace(0.001, 0.999, 400)[:, None]
# A lattice with more atoms in sight than this is drawn as a density. Only its heaps stand apart,
# which have this multiple of the probability of either neighbour.
_MOST_ATOMS, _HEAP = 150, 2.0
_COMPLETE = 0.98  # With this share of the quantiles on atoms, there is nothing else to draw.


class Atoms(NamedTuple):
    """Sorted values, their probabilities in each row, and whether there is nothing else.

    ``step`` is the spacing of a lattice that is drawn as a density, and otherwise 0.
    """

    values: Floats
    masses: Floats
    complete: bool = False
    step: float = 0.0

    def density(self, dist: Distribution, u: Floats, width: float = 0.0) -> Floats:
        """Return the mean density off these atoms, in a cell of about ``width`` around each u."""
        if self.step:  # Every cell must hold as many values of the lattice.
            width = self.step * max(round(width / self.step), 1)
        edges = u[:, None] + np.array([-width, width])[:, None, None] / 2
        below, up_to = (dist.cdf(at) - (at >= self.values) @ self.masses for at in edges)
        return np.asarray((up_to - below) / width)


NONE = Atoms(np.empty(0), np.empty((0, 1)))


def find(dist: Distribution) -> Atoms:
    """Return the atoms that are large enough to see."""
    if not hasattr(dist, "pmf"):
        return NONE
    quantiles = dist.ppf(_LEVELS)
    own = atoms(dist, quantiles) > 0
    values, complete = np.unique(quantiles[own]), bool(own.mean() > _COMPLETE)
    if complete and len(values) > _MOST_ATOMS and (step := _step(dist, quantiles)):
        # A heap that can be seen holds two quantiles of some row.
        values = np.unique(quantiles[1:][np.diff(quantiles, axis=0) == 0])
        levels = dist.cdf(values[:, None] + step * np.arange(-1.5, 2)[:, None, None])
        before, masses, after = np.diff(levels, axis=0).sum(axis=-1)
        values = values[masses > _HEAP * np.maximum(before, after)]
        return Atoms(values, atoms(dist, values[:, None]), False, step)
    return Atoms(values, atoms(dist, values[:, None]), complete)


def _step(dist: Distribution, quantiles: Floats) -> float:
    """Return the distance from an atom to the next, if that is the same at most of them."""
    some = quantiles[len(quantiles) // 40 :: len(quantiles) // 20]
    gaps = dist.ppf(dist.cdf(some) + 1e-6 * atoms(dist, some)) - some
    once = np.diff(some, axis=0, prepend=-np.inf) > 0
    if not len(gaps := gaps[once & np.isfinite(gaps) & (gaps > 0)]):
        return 0.0
    step = float(np.median(gaps))
    return step if np.isclose(gaps, step, rtol=0.01, atol=0).mean() > 0.75 else 0.0
