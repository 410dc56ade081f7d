"""Carry the rows' weights to the points of any sampling, so that a weight acts as repeats do.

A hazard has several points for each row, and a relative ratio pools two samples. Which row each
point comes from is found by trying the sampling on altered rows.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._tables.batch import Batch

Groups = tuple[tuple[int, ...], ...]
"""The positions of the samples, with those that share their rows together."""

MISFIT = (ArithmeticError, IndexError, ValueError)
"""What a sampling raises on rows that it cannot use, such as ones that all get no weight."""

_CHECKS = 3  # A wrong guess survives one check only by a coincidence among a few rows.


def _proportional(first: Floats, second: Floats) -> bool:
    return np.allclose(first * second.sum(), second * first.sum(), rtol=1e-9, atol=0)


@attrs.frozen(eq=False)
class Weighing:
    """A sampling, as a function that gives a batch's points and their weights.

    It is ``additive`` if twice the rows give twice the weight. Rows are numbered through the
    ``groups``, one after another.
    """

    points: Callable[[Batch], tuple[Floats, Floats]]
    batch: Batch
    groups: Groups
    additive: bool

    @property
    def sizes(self) -> list[int]:
        return [len(self.batch.samples[group[0]]) for group in self.groups]

    def owners(self) -> Indices | None:
        """Return the row that each point comes from; None if points depend on several rows."""
        points, weights = self.points(self.batch)
        if not len(points):
            return np.zeros(0, np.intp)
        try:
            guesses = (g for g in self._regular(len(points)) if self._holds(g, points, weights))
            found = next(guesses, None)
            return self._row_by_row(points, weights) if found is None else found
        except MISFIT:
            return None

    def at_nodes(self, row_weights: Floats) -> Floats | None:
        """Return the weights of fixed nodes, which may sum or average over the rows.

        None means that they depend on the rows in some other way.
        """
        nodes, weights = self.points(self.batch)
        every = list(map(np.arange, self.sizes))
        other = self.points(self._take([np.append(a, a[: len(a) // 2]) for a in every]))[1]
        if other.shape == weights.shape and _proportional(weights, other):
            return weights
        # A few rows will do to add the others to, unless the nodes are placed by the data.
        anchor = self._anchor()
        known, base = self.points(self._take(anchor))
        if not np.array_equal(nodes, known):
            anchor, base = every, weights
        total, held = np.zeros(len(nodes)), len(anchor[0])
        for level in np.unique(row_weights):
            rows = np.append(anchor[0], np.flatnonzero(row_weights == level))
            known, more = self.points(self._take([rows, *anchor[1:]]))
            if not np.array_equal(nodes, known):
                return None
            total += level * (more - base if self.additive else len(rows) * more - held * base)
        return np.maximum(total, 0)

    def _take(self, rows: Sequence[Indices]) -> Batch:
        chosen = {i: own for group, own in zip(self.groups, rows, strict=True) for i in group}
        return self.batch.take([chosen[i] for i in range(len(chosen))])

    def _regular(self, total: int) -> Iterator[Indices]:
        """Guess that each group gives a run of points: row after row, or copy after copy."""
        every, runs, first = list(map(np.arange, self.sizes)), [], 0
        for place, rows in enumerate(every):
            more = [np.append(rows, 0) if i == place else own for i, own in enumerate(every)]
            each = len(self.points(self._take(more))[0]) - total
            if each > 0:
                runs.append([np.repeat(first + rows, each), np.tile(first + rows, each)][:each])
            first += len(rows)
        if sum(len(run[0]) for run in runs) == total:
            for order in itertools.permutations(runs):
                yield from map(np.concatenate, itertools.product(*order))

    def _holds(self, owners: Indices, points: Floats, weights: Floats) -> bool:
        """Replace random rows by others, and see whether the rest keep their points."""
        rng = np.random.default_rng(0)
        for _ in range(_CHECKS):
            kept = [rng.random(size) < 0.5 for size in self.sizes]
            rows = [np.where(k, np.arange(len(k)), rng.integers(len(k), size=len(k))) for k in kept]
            moved, moved_weights = self.points(self._take(rows))
            own = np.concatenate(kept)[owners]
            if moved.shape != points.shape or not np.allclose(moved[own], points[own], 1e-12, 0):
                return False
            if not _proportional(weights[own], moved_weights[own]):
                return False
        return True

    def _anchor(self) -> list[Indices]:
        """Return the first few rows of each group: as few as the sampling accepts."""
        count = 1
        while True:
            rows = [np.arange(min(count, size)) for size in self.sizes]
            try:
                self.points(self._take(rows))
            except MISFIT:
                if count >= max(self.sizes):
                    raise
                count *= 2
            else:
                return rows

    def _row_by_row(self, points: Floats, weights: Floats) -> Indices | None:
        """Add each row in turn to a few others, and look for the points that this adds."""
        places = defaultdict(list)
        for place, key in enumerate(self._keys(points, weights)):
            places[key].append(place)
        anchor = self._anchor()
        base = Counter(self._keys(*self.points(self._take(anchor))))
        owners = np.full(len(points), -1)
        rows = ((group, row) for group, size in enumerate(self.sizes) for row in range(size))
        for number, (group, row) in enumerate(rows):
            more = [np.append(own, row) if i == group else own for i, own in enumerate(anchor)]
            added = Counter(self._keys(*self.points(self._take(more)))) - base
            for key in added.elements():
                if not places[key]:
                    return None
                owners[places[key].pop(0)] = number
        return owners if owners.min() >= 0 else None

    def _keys(self, points: Floats, weights: Floats) -> Iterator[bytes]:
        table = np.column_stack([points, weights]) if self.additive else points
        return (row.tobytes() for row in table)
