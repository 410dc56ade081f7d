"""Nyström features: centres chosen by pivoted Cholesky, and the map that whitens them."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import linalg

from grsframework._base.arrays import Axes, Floats, Indices, pairs
from grsframework._base.threads import serial_scipy
from grsframework._protocols import capabilities as can
from grsframework._routes.design import Design
from grsframework._routes.space import Space

Group = tuple[Floats, Axes]
"""Kernel sections at some points, differentiated in the same columns."""


@attrs.frozen(eq=False)
class Centres:
    """Sections of a kernel, and the ``whitener`` that combines them into an orthonormal basis."""

    space: Space
    groups: tuple[Group, ...]
    whitener: Floats
    missed: float

    def sections(self, points: Floats, axes: Axes = ()) -> Floats:
        """Evaluate each section, or its derivative: ``(len(points) * block, len(whitener))``."""
        parts = [self.space.matrix(points, centres, axes, own) for centres, own in self.groups]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def features(self, points: Floats, axes: Axes = ()) -> Floats:
        """Evaluate the orthonormal basis."""
        return self.sections(points, axes) @ self.whitener

    def spans(self) -> list[slice]:
        """Return where each group lies among the sections."""
        ends = np.cumsum([0] + [len(points) * self.space.block for points, _ in self.groups])
        return list(map(slice, ends[:-1], ends[1:]))


def choose(
    space: Space, groups: Sequence[Group], rank: int, tolerance: float, seed: int
) -> Centres:
    """Pick at most ``rank`` of the sections, none within ``tolerance`` of the others' span.

    Greedy pivoting alone would spend the centres on outliers, so it runs on a random shortlist,
    which follows the data. Derivatives of sections join only where the plain ones run out.
    """
    rng, room = np.random.default_rng(seed), rank + min(2 * rank, 1000)
    shortlist, orders = [], sorted(dict.fromkeys(axes for _, axes in groups), key=len)
    for place, axes in enumerate(orders):
        points = np.vstack([points for points, own in groups if own == axes])
        share = room if not axes else -(-room // (len(orders) - place))
        points = _distinct(points[rng.permutation(len(points))[: 10 * share]])[:share]
        room = room - len(points) if axes else 3 * max(0, rank - len(points))
        if len(points):
            shortlist.append((points, axes))
    scalar = Space(space.scalar, 1, space.budget)
    # Uneven priorities break the ties between distant points, which rounding would break
    # differently in other units.
    kept, _, missed = _pivot(_gram(scalar, shortlist), tolerance, rng, rank)
    ends = np.cumsum([0] + [len(points) for points, _ in shortlist])
    chosen = tuple(
        (points[own], axes)
        for (points, axes), first, last in zip(shortlist, ends, ends[1:], strict=False)
        if len(own := np.sort(kept[(first <= kept) & (kept < last)]) - first)
    )
    gram = _gram(space, chosen)
    kept, factor, _ = _pivot(gram, tolerance, rng, len(gram))
    whitener = np.zeros((len(gram), len(kept)))
    with serial_scipy(len(kept)):
        whitener[kept] = linalg.lapack.dtrtri(factor, lower=True)[0].T
    return Centres(space, chosen, whitener, missed)


def _distinct(points: Floats) -> Floats:
    rows = np.ascontiguousarray(points).view(f"V{points.itemsize * points.shape[1]}")
    return points[np.sort(np.unique(rows, return_index=True)[1])]


def _gram(space: Space, groups: Sequence[Group]) -> Floats:
    return np.block([[space.matrix(a, b, da, db) for b, db in groups] for a, da in groups])


def _pivot(
    gram: Floats, tolerance: float, rng: np.random.Generator, most: int
) -> tuple[Indices, Floats, float]:
    """Return the first pivots of a Cholesky factorisation, their factor, and the share left."""
    diagonal = gram.diagonal()
    if not diagonal.max() > 0:
        raise ValueError("the kernel is zero or negative at every point; it spans no functions")
    scale = np.sqrt(rng.uniform(0.5, 1, len(gram)) / np.where(diagonal > 0, diagonal, np.inf))
    scaled = (gram * scale * scale[:, None]).T
    with serial_scipy(len(gram)):
        factor, pivots, rank, _ = linalg.lapack.dpstrf(
            scaled, tolerance, lower=True, overwrite_a=True
        )
    kept = np.asarray(pivots[: min(rank, most)] - 1, dtype=np.intp)
    lower = np.tril(factor[:, : len(kept)])
    missed = 1 - np.sum(lower**2) / (diagonal @ scale**2)
    return kept, lower[: len(kept)] / scale[kept, None], float(missed)


def candidates(space: Space, design: Design, most: int) -> tuple[list[Group], list[Group] | None]:
    """List the sections that an exact solution is made of; per factor, if the kernel separates.

    About ``most`` pairs stand for an S2 design under a kernel that does not.
    """
    measurement, readings = design.measurement, design.readings
    if measurement is not None:
        readings = measurement.readings + (readings if measurement.values is None else ())
    groups = [(reading.used, reading.axes) for reading in readings]
    x, u = design.x, design.u
    if u is None:
        return [(x, ()), *groups], None
    if not space.factors(u):
        return [(pairs(x[:: max(1, len(x) * len(u) // most)], u), ()), *groups], None
    d = x.shape[1]
    halves = [(points, can.split_axes(axes, d)) for points, axes in groups]
    return (
        [(x, ()), *((points[:, :d], axes[0]) for points, axes in halves)],
        [(u, ()), *((points[:, d:], axes[1]) for points, axes in halves)],
    )
