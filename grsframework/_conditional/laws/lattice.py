"""Laws on evenly spaced values: a latent continuous law, rounded to the nearest whole number."""

from functools import cached_property
from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.mixture import Mixture
from grsframework._conditional.laws.pieces import ALL

# Expectations sum this many cells around the median, and use the latent law's own nodes beyond.
_WINDOW = 1024
# A difference of two levels has lost too many digits once it is this small a part of them.
_CANCELLED = 1e-7


@final
@attrs.frozen(eq=False)
class Grid:
    """The values ``origin + step * k``, for whole ``k``.

    At the sorted ``places`` they are ``seen``, exactly as the data spelt them. Any value within
    ``slack`` of one of them is taken to be that one.
    """

    origin: float
    step: float
    slack: float
    places: Floats
    seen: Floats

    def value(self, k: Floats) -> Floats:
        """Return the values at whole ``k``."""
        index = np.minimum(np.searchsorted(self.places, k), len(self.places) - 1)
        return np.where(self.places[index] == k, self.seen[index], self.origin + self.step * k)

    def nearest(self, y: Floats) -> Floats:
        """Return the place of the nearest value."""
        return np.asarray(np.round((y - self.origin) / self.step))

    def floor(self, y: Floats) -> Floats:
        """Return the place of the last value that is at most ``y``."""
        k = self.nearest(y)
        return np.asarray(k - (self.value(k) > y))

    def tidy(self, y: Floats) -> Floats:
        """Return ``y``, with whatever is within the slack of a value moved onto it."""
        near = self.value(self.nearest(y))
        with np.errstate(invalid="ignore"):
            return np.where(np.abs(y - near) <= self.slack, near, y)


@final
@attrs.frozen(eq=False)
class Lattice:
    """The value at ``k`` has the latent probability within ½ of ``k``. See :class:`Law`."""

    latent: Mixture
    grid: Grid

    def __len__(self) -> int:
        return len(self.latent)

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.grid.value(np.array(self._ends)).tolist()
        return low, high

    @property
    def components(self) -> int:
        return self.latent.components

    @property
    def detail(self) -> int:
        return self.latent.detail + _WINDOW // 4

    @property
    def step(self) -> float:
        return self.grid.step

    @property
    def atomic(self) -> bool:
        return True

    def mirrored(self) -> "Lattice":
        origin, step, slack, places, seen = attrs.astuple(self.grid)
        grid = Grid(-origin, step, slack, -places[::-1], -seen[::-1])
        return Lattice(self._turned, grid)

    def take(self, rows: slice | Indices) -> "Lattice":
        return Lattice(self.latent.take(rows), self.grid)

    def pmf(self, y: Floats) -> Floats:
        return np.exp(self.logpdf(y))

    def logpdf(self, y: Floats) -> Floats:
        k = self.grid.nearest(y)
        level = self.latent.cdf(k + 0.5)
        mass = level - self.latent.cdf(k - 0.5)
        if (upper := (mass < _CANCELLED) & (level > 0.5)).any():
            beyond = self._turned.cdf(0.5 - k)
            mass = np.where(upper, beyond - self._turned.cdf(-0.5 - k), mass)
            level = np.where(upper, beyond, level)
        lost = mass <= _CANCELLED * level + np.finfo(float).tiny
        logs = np.log(np.where(lost, 1, mass))
        if lost.any():
            logs = np.where(lost, self.latent.logpdf(k), logs)
        return np.where((self.grid.value(k) == y) | np.isnan(y), logs, -np.inf)

    def cdf(self, y: Floats) -> Floats:
        return self.latent.cdf(self.grid.floor(y) + 0.5)

    def logcdf(self, y: Floats) -> Floats:
        return self.latent.logcdf(self.grid.floor(y) + 0.5)

    def ppf(self, q: Floats) -> Floats:
        return self._rounded(self.latent.ppf(q))

    def curve(self, y: Floats, rows: slice | Indices = ALL) -> tuple[Floats, Floats]:
        levels, density = self.latent.curve(self.grid.nearest(y) + 0.5, rows)
        return levels, density / self.step

    def marks(self) -> Floats:
        return self._rounded(self.latent.marks())

    def snap(self, y: Floats) -> Floats:
        return self.grid.value(self.grid.floor(y))

    def tidy(self, y: Floats) -> Floats:
        return self.grid.tidy(y)

    def landmarks(self) -> Floats:
        return self._rounded(self.latent.landmarks())

    def nodes(self, breaks: Floats) -> tuple[Floats, Floats]:
        marks = self.latent.marks()
        first = np.maximum(np.round(marks[len(marks) // 2]) - _WINDOW // 2, self._ends[0])
        cells = np.minimum(first + np.arange(_WINDOW)[:, None], self._ends[1] + 1)
        edges = [cells[:1] - 0.5, cells[-1:] + 0.5]
        edges += [self.grid.nearest(breaks) + side for side in (-0.5, 0.5)]
        z, masses = self.latent.nodes(np.vstack(edges))
        outside = masses * ((z < edges[0]) | (z > edges[1]))
        within = self.pmf(self.grid.value(cells))
        return self._rounded(np.vstack([cells, z])), np.vstack([within, outside])

    @cached_property
    def _turned(self) -> Mixture:
        return self.latent.mirrored()

    @property
    def _ends(self) -> tuple[float, float]:
        low, high = np.round(np.add(self.latent.support, [0.5, -0.5])).tolist()
        return low, high

    def _rounded(self, z: Floats) -> Floats:
        return self.grid.value(np.clip(np.ceil(z - 0.5), *self._ends))
