"""Two ways to give some values of another law a probability of their own. See :class:`Law`."""

from functools import cached_property
from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.law import Law
from grsframework._conditional.laws.pieces import ALL, locate


@attrs.frozen(eq=False)
class _Atoms:
    """Sorted ``atoms`` on top of a ``base``, whose lattice, if it has one, holds them."""

    base: Law
    atoms: Floats

    def __len__(self) -> int:
        return len(self.base)

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.base.support
        return min(low, float(self.atoms[0])), max(high, float(self.atoms[-1]))

    @property
    def components(self) -> int:
        return self.base.components

    @property
    def detail(self) -> int:
        return self.base.detail + 4 * len(self.atoms)

    @property
    def step(self) -> float:
        return self.base.step

    @property
    def atomic(self) -> bool:
        return True

    def snap(self, y: Floats) -> Floats:
        return self.base.snap(y)

    def tidy(self, y: Floats) -> Floats:
        return self.base.tidy(y)

    def marks(self) -> Floats:
        return np.vstack([self.base.marks(), self._around(self.atoms)])

    def landmarks(self) -> Floats:
        return np.sort(np.vstack([self.base.landmarks(), self._around(self.atoms)]), axis=0)

    def _around(self, values: Floats) -> Floats:
        """Return for each row the ``values``, and the last possible value before each."""
        return self._each(self.snap(np.append(values, np.nextafter(values, -np.inf))))

    def _each(self, values: Floats) -> Floats:
        return np.repeat(values[:, None], len(self), axis=1)

    def _at(self, table: Floats, index: Indices, rows: slice | Indices = ALL) -> Floats:
        return table[np.arange(len(self))[rows], index]


@final
@attrs.frozen(eq=False)
class Hurdle(_Atoms):
    """Each row of ``shares`` has the probability of each atom, and last that of the base."""

    shares: Floats

    def mirrored(self) -> "Hurdle":
        shares = np.column_stack([self.shares[:, -2::-1], self._rest])
        return Hurdle(self.base.mirrored(), -self.atoms[::-1], shares)

    def take(self, rows: slice | Indices) -> "Hurdle":
        return Hurdle(self.base.take(rows), self.atoms, self.shares[rows])

    def pmf(self, y: Floats) -> Floats:
        return self._own(y) + self._rest * self.base.pmf(y)

    def logpdf(self, y: Floats) -> Floats:
        own, logs = self._own(y), np.log(self._rest) + self.base.logpdf(y)
        if not (heaped := own > 0).any():
            return np.asarray(logs)
        return np.where(heaped, np.log(np.where(heaped, self.pmf(y), 1)), logs)

    def cdf(self, y: Floats) -> Floats:
        levels = np.minimum(self._passed(y) + self._rest * self.base.cdf(y), 1)
        return np.where(y >= self.support[1], 1.0, levels)

    def logcdf(self, y: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.logaddexp(np.log(self._passed(y)), np.log(self._rest) + self.base.logcdf(y))
        return np.asarray(np.minimum(logs, 0))

    def ppf(self, q: Floats) -> Floats:
        tops = self._running[:, 1:].T + self._rest * self.base.cdf(self.atoms[:, None])
        ends = np.full((1, len(self)), np.inf)
        index = locate(np.vstack([-ends, tops, ends]), q)
        levels = np.clip((q - self._at(self._running, index)) / self._rest, 0, 1)
        # Rounding must not carry a level short of 1 to the end of the support.
        y = self.base.ppf(np.minimum(levels, np.nextafter(1, 0)))
        bottoms = np.vstack([tops - self.shares[:, :-1].T, ends]).T
        atom = np.append(self.atoms, np.inf)[index]
        y = np.where(q > self._at(bottoms, index), atom, np.minimum(y, atom))
        return np.select([(q > 0) & (q < 1), q == 0, q == 1], [y, *self.support], np.nan)

    def curve(self, y: Floats, rows: slice | Indices = ALL) -> tuple[Floats, Floats]:
        (levels, slopes), rest = self.base.curve(y, rows), self._rest[rows]
        return self._passed(y, rows) + rest * levels, rest * slopes

    def nodes(self, breaks: Floats) -> tuple[Floats, Floats]:
        y, masses = self.base.nodes(breaks)
        own = self.shares[:, :-1].T
        return np.vstack([self._each(self.atoms), y]), np.vstack([own, self._rest * masses])

    @property
    def _rest(self) -> Floats:
        return self.shares[:, -1]

    @cached_property
    def _running(self) -> Floats:
        return np.column_stack([np.zeros(len(self)), self.shares[:, :-1].cumsum(axis=1)])

    def _passed(self, y: Floats, rows: slice | Indices = ALL) -> Floats:
        return self._at(self._running, np.searchsorted(self.atoms, y, side="right"), rows)

    def _own(self, y: Floats) -> Floats:
        index = np.minimum(np.searchsorted(self.atoms, y), len(self.atoms) - 1)
        return np.asarray(self._at(self.shares, index) * (self.atoms[index] == y))


@final
@attrs.frozen(eq=False)
class Gathered(_Atoms):
    """Each atom draws in a share, ``pulls``, of the base's probability in a cell around it.

    ``cells`` has the lower ends and the upper ones. Cells do not overlap, and end off any lattice.
    """

    cells: Floats
    pulls: Floats

    def mirrored(self) -> "Gathered":
        cells = -self.cells[::-1, ::-1]
        return Gathered(self.base.mirrored(), -self.atoms[::-1], cells, self.pulls[::-1])

    def take(self, rows: slice | Indices) -> "Gathered":
        return Gathered(self.base.take(rows), self.atoms, self.cells, self.pulls)

    def pmf(self, y: Floats) -> Floats:
        index, pull = self._cell(y)
        own = self._at(self._masses, index) * (self.atoms[index] == y)
        return np.asarray(own + (1 - pull) * self.base.pmf(y))

    def logpdf(self, y: Floats) -> Floats:
        index, pull = self._cell(y)
        logs = np.log1p(-pull) + self.base.logpdf(y)
        if not (heaped := self.atoms[index] == y).any():
            return np.asarray(logs)
        return np.where(heaped, np.log(np.maximum(self.pmf(y), np.finfo(float).tiny)), logs)

    def cdf(self, y: Floats) -> Floats:
        return np.where(y >= self.support[1], 1.0, self._moved(y, self.base.cdf(y)))

    def logcdf(self, y: Floats) -> Floats:
        levels = self.cdf(y)
        return np.where(levels > 0, np.log(np.where(levels > 0, levels, 1)), self.base.logcdf(y))

    def ppf(self, q: Floats) -> Floats:
        lows, highs = self._edges
        index = locate(np.vstack([lows.T, highs.T[-1:]]), q)
        low, mass = self._at(lows, index), self._at(self._masses, index)
        pull = self.pulls[index] * ((q > low) & (q < self._at(highs, index)))
        centre = self._at(self.base.cdf(self.atoms[:, None]).T, index)
        before = low + (q - low) / (1 - pull)
        after = np.maximum(low + (q - mass - low) / (1 - pull), centre)
        y = self.base.ppf(np.where(pull == 0, q, np.where(before <= centre, before, after)))
        return np.where((pull > 0) & (before > centre) & (after == centre), self.atoms[index], y)

    def curve(self, y: Floats, rows: slice | Indices = ALL) -> tuple[Floats, Floats]:
        levels, slopes = self.base.curve(y, rows)
        return self._moved(y, levels, rows), (1 - self._cell(y)[1]) * slopes

    def marks(self) -> Floats:
        jumps = np.append(self.cells[0], np.nextafter(self.cells[1], np.inf))
        return np.vstack([super().marks(), self._around(jumps)])

    def nodes(self, breaks: Floats) -> tuple[Floats, Floats]:
        y, masses = self.base.nodes(np.vstack([breaks, self._each(self.cells.ravel())]))
        left = (1 - self._cell(y)[1]) * masses
        return np.vstack([self._each(self.atoms), y]), np.vstack([self._masses.T, left])

    @cached_property
    def _edges(self) -> Floats:
        """The base's levels at the ends of the cells: shape ``(2, rows, atoms)``."""
        return np.array([self.base.cdf(ends[:, None]).T for ends in self.cells])

    @cached_property
    def _masses(self) -> Floats:
        return np.asarray(self.pulls * np.maximum(self._edges[1] - self._edges[0], 0))

    def _cell(self, y: Floats) -> tuple[Indices, Floats]:
        """Return the cell that may hold each value, and its pull if it does."""
        index = np.maximum(np.searchsorted(self.cells[0], y, side="right") - 1, 0)
        inside = (y >= self.cells[0][index]) & (y <= self.cells[1][index])
        return index, self.pulls[index] * inside

    def _moved(self, y: Floats, levels: Floats, rows: slice | Indices = ALL) -> Floats:
        index, pull = self._cell(y)
        own = self._at(self._masses, index, rows) * ((pull > 0) & (y >= self.atoms[index]))
        taken = pull * (levels - self._at(self._edges[0], index, rows))
        return np.asarray(np.clip(levels - taken + own, 0, 1))
