"""The loss D̂, observation by observation."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.blocks import blocks
from grsframework._protocols.regulariser import Regulariser
from grsframework._routes.design import Design
from grsframework._routes.filters import Path
from grsframework._routes.space import Space, Term

_ARRAYS = 4  # About this many arrays of a batch's values are alive at once.
_SHORTEST_RUN = 48  # Each run evaluates the kernel anew, so a default grid of λ is never cut.


@attrs.frozen(eq=False)
class Losses:
    """``D̂(f) − D̂(f₀)`` for ``L`` functions, as a sum of weighted means over independent samples.

    Each part is ``(values, weights)``, of shapes ``(n, L)`` and ``(n,)``. Measuring from f₀ keeps
    the differences between functions accurate when f₀ is large. ``peak`` is the largest square of
    ``f − f₀`` that ``T`` read away from a sample's own points, where that was measured.
    """

    parts: tuple[tuple[Floats, Floats], ...]
    peak: Floats | float = 0.0

    @classmethod
    def of(cls, design: Design, squares: Floats, applied: Floats) -> "Losses":
        """Combine the square at each sampling row with ``T`` at each observation."""
        weights, x_weights = design.weights, design.square_weights
        if design.layout.fixed:
            return cls(((x_weights @ squares / x_weights.sum() - 2 * applied, weights),))
        if design.layout.paired:
            share = x_weights / weights * (weights.sum() / x_weights.sum())
            return cls(((share[:, None] * squares - 2 * applied, weights),))
        return cls(((squares, x_weights), (-2 * applied, weights)))

    @classmethod
    def pooled(cls, folds: Sequence["Losses"]) -> "Losses":
        """Put the observations of several folds together."""
        parts = (zip(*same, strict=True) for same in zip(*(f.parts for f in folds), strict=True))
        joined = tuple((np.vstack(values), np.hstack(weights)) for values, weights in parts)
        return cls(joined, np.array([fold.peak for fold in folds]).max(axis=0))

    @classmethod
    def joined(cls, runs: Sequence["Losses"]) -> "Losses":
        """Put together several batches of functions, scored on the same observations."""
        parts = (zip(*same, strict=True) for same in zip(*(r.parts for r in runs), strict=True))
        peaks = [np.broadcast_to(run.peak, run.parts[0][0].shape[1]) for run in runs]
        return cls(tuple((np.hstack(v), w[0]) for v, w in parts), np.concatenate(peaks))

    def member(self, index: int) -> "Losses":
        return Losses(tuple((values[:, [index]], weights) for values, weights in self.parts))

    def __sub__(self, other: "Losses") -> "Losses":
        both = zip(self.parts, other.parts, strict=True)
        return Losses(tuple((mine - theirs, weights) for (mine, weights), (theirs, _) in both))

    def mean(self) -> Floats:
        return np.asarray(sum(weights @ values / weights.sum() for values, weights in self.parts))

    def largest_pull(self) -> Floats:
        """Return how far the most favourable observation of each part lowers the mean."""
        shares = [(values, weights / weights.sum()) for values, weights in self.parts]
        return np.asarray(sum((w[:, None] * (w @ v - v)).max(axis=0) for v, w in shares))

    def standard_error(self) -> Floats:
        shares = [(values, weights / weights.sum()) for values, weights in self.parts]
        variance = sum(share**2 @ (values - share @ values) ** 2 for values, share in shares)
        return np.asarray(np.sqrt(variance))


class Solvable(Protocol):
    """The system of any route."""

    @property
    def space(self) -> Space: ...

    def path(self, regulariser: Regulariser, lams: Floats) -> Path: ...


def along(
    system: Solvable, regulariser: Regulariser, lams: Floats, design: Design, scales: Floats
) -> Losses:
    """Score a system's path on a design, in memory that does not grow with the path."""
    paths = (system.path(regulariser, run) for run in runs(lams, design, system.space.budget))
    return Losses.joined([losses(system.space, path.terms, design, scales) for path in paths])


def runs(lams: Floats, design: Design, budget: int) -> Iterator[Floats]:
    """Cut a path into runs whose values on a design fit the budget."""
    floats = len(design.x) * len(design.u_weights) * design.layout.outputs
    size = max(_SHORTEST_RUN, budget // (8 * _ARRAYS * max(1, floats)))
    return (lams[first : first + size] for first in range(0, len(lams), size))


def losses(space: Space, terms: Sequence[Term], design: Design, scales: Floats) -> Losses:
    """Score the batch ``f₀ + terms`` on a design, weighting the outputs by ``scales``.

    A measurement may mix the outputs, so under one they all weigh the same.
    """
    count = max(len(t.scale) if t.scale is not None else t.coefficients.shape[-1] for t in terms)
    at_x = None
    if (measurement := design.measurement) is None:
        square, at_x = _at_sampling(space, terms, design, scales, count)
    else:
        h = measurement.of(space, terms)
        h = h.reshape(-1, 1, measurement.components, h.shape[-1])
        square, scales = squares(design, h, scales), np.ones_like(scales)
        if measurement.values is not None:
            return Losses.of(design, square, np.einsum("nc,ncl->nl", measurement.values, h[:, 0]))
    applied = np.zeros((len(design.weights), count))
    peak, sampled = np.zeros(count), design.u is None and not design.layout.fixed
    for reading in design.readings:
        known = not reading.axes and np.array_equal(reading.points, design.x)
        read = reading.outputs
        if known and at_x is not None:
            values = at_x[:, read]
        else:
            values = space.outputs_at(terms, reading.points, reading.axes, read)
        applied += reading.compact @ (values * scales[read, None]).reshape(-1, count)
        if sampled and not (known or reading.axes):
            peak = np.maximum(peak, np.max(scales[read] @ values**2, axis=0, initial=0))
    return attrs.evolve(Losses.of(design, square, applied), peak=peak)


def _at_sampling(
    space: Space, terms: Sequence[Term], design: Design, scales: Floats, count: int
) -> tuple[Floats, Floats | None]:
    """Return the `squares` and, under S1, the values that they came from."""
    square = np.empty((len(design.x), count))
    at_x = np.empty((len(design.x), space.outputs, count)) if design.u is None else None
    floats = len(design.u_weights) * space.outputs * count
    for rows in blocks(len(design.x), floats, _ARRAYS * space.budget):
        h = space.grid(terms, design.x[rows], design.u)
        square[rows] = squares(design, h, scales, rows)
        if at_x is not None:
            at_x[rows] = h[:, 0]
    return square, at_x


def squares(design: Design, h: Floats, scales: Floats, rows: slice = slice(None)) -> Floats:
    """Return ``(f₀ + h)² − f₀²`` for each row of ``L̂``, from ``h`` as those rows see it."""
    start = design.seen_start
    other = h if start is None else h + 2 * start[rows, ..., None]
    scales = np.ones(h.shape[2]) if design.layout.measured else scales
    return np.asarray(
        np.outer(design.u_weights, scales).ravel()
        @ (h * other).reshape(len(h), len(design.u_weights) * len(scales), h.shape[-1])
    )


def start_loss(design: Design, scales: Floats | None = None) -> float:
    """Return ``D̂(f₀)``, weighting the outputs by any ``scales``."""
    start, seen, weights = design.layout.start, design.seen_start, design.square_weights
    if start is None or seen is None:
        return 0.0
    factors = 1.0 if scales is None or design.layout.measured else scales
    applied = sum(
        design.weights @ (r.matrix @ (factors * start.values(r.points, r.axes)).ravel())
        for r in design.readings
    )
    square = weights @ np.sum(factors * seen**2, axis=2) @ design.u_weights / weights.sum()
    return float(square - 2 * applied / design.weights.sum())
