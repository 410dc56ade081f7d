"""The atoms of a batch of distributions, which a plot must draw apart from the density."""

from typing import NamedTuple

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._protocols.distribution import Distribution, atoms

# An atom is seen if it holds one of these quantiles in some row.
_LEVELS = np.linspace(0.001, 0.999, 400)[:, None]
_MOST_ATOMS = 2000


class Atoms(NamedTuple):
    """Sorted values, their probabilities in each row, and whether there is nothing else."""

    values: Floats
    masses: Floats
    complete: bool


def find(dist: Distribution) -> Atoms:
    """Return the atoms that are large enough to see."""
    values, complete = np.empty(0), False
    if hasattr(dist, "pmf"):
        quantiles = dist.ppf(_LEVELS)
        own = atoms(dist, quantiles) > 0
        values = np.unique(quantiles[own])
        values, complete = values[:: len(values) // _MOST_ATOMS + 1], own.mean() > 0.98
    return Atoms(values, atoms(dist, values[:, None]), bool(complete))
