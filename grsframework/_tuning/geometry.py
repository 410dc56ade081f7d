"""The columns in which a bandwidth is searched for, their scales, and the narrowest allowed."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np
from scipy.spatial.distance import cdist

from grsframework._base.arrays import Flags, Floats, Indices
from grsframework._kernels import Categorical, Separable, Standardised, expression, median_heuristic
from grsframework._kernels.coordinates import Coordinates
from grsframework._kernels.standardised import Tapered
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.columns import Field, restricted
from grsframework._protocols.kernel import On
from grsframework._protocols.mixture import MixtureDensity
from grsframework._routes.design import Design
from grsframework._tuning.coordinates import FEW_LEVELS, Skew, learn_coordinates
from grsframework._tuning.nodes import off_nodes
from grsframework._tuning.open_parts.categories import factors

_OBSERVED_ROWS = 256  # Enough to see how far most observations are from a node.
_ROUNDED = 0.25  # The narrowest bandwidth in steps of a rounded column, where no spike can grow.
_SHARP = 1.4  # Where one can: then no λ in the grid lets a ripple of one step through.
_COARSE_STEPS = 5  # With fewer steps, even a wide kernel can bend enough to reach each value.
_OFF = 1e8  # A bandwidth of so many deviations switches a column off.


@attrs.frozen(eq=False)
class Family:
    """Makes a kernel from a bandwidth for each column of `view`.

    With ``coordinates``, it is ``kernel`` on those of the first ``width`` columns and on the rest.
    The functions fade as a ``taper`` density does, below its ``level``.
    """

    kernel: KernelLike
    coordinates: Coordinates | None = None
    taper: MixtureDensity | None = None
    level: float = 0.0

    @classmethod
    def of(cls, kernel: KernelLike, design: Design, reference: MixtureDensity | None) -> "Family":
        """Learn the coordinates of a :class:`Standardised` kernel, and taper it by a reference."""
        layout, x = design.layout, design.x
        fields = [field for field in layout.fields if max(field.columns, default=0) < x.shape[1]]
        read = [reading.used[:, : x.shape[1]] for reading in design.readings[:4]]
        seen = np.vstack(read if layout.fixed and any(map(len, read)) else [x, *read])
        # A warp would change what a derivative or a distance on the user's own axis means.
        direct = layout.measured or any(reading.axes for reading in design.readings)
        skew: Skew = "kept" if direct else "replaced"
        if not isinstance(kernel, Standardised):
            return cls(with_coordinates(kernel, layout.fields, design.every_column(), skew))
        inner, coordinates = kernel.kernel, learn_coordinates(fields, seen, skew)
        simple = all(f.kind not in ("ignored", "codes") and f.levels <= FEW_LEVELS for f in fields)
        if reference is None and simple and not (coordinates.warps or len(coordinates.cyclic)):
            if design.u is not None and can.split(inner, design.u.shape[1]) is None:
                inner = Separable(inner, inner, design.u.shape[1])
            return cls(expression.covering(inner, design.every_column()))
        level = 0.0 if reference is None else float(np.median(reference.pdf(seen)))
        return cls(expression.covering(inner, coordinates(seen)), coordinates, reference, level)

    @property
    def width(self) -> int:
        """The number of leading columns that the coordinates are made from."""
        return 0 if self.coordinates is None else len(self.coordinates.steps)

    def view(self, points: Floats) -> Floats:
        """Return the columns that the bandwidths belong to."""
        if self.coordinates is None:
            return points
        first, rest = np.hsplit(points, [self.width])
        return np.hstack([self.coordinates(first), rest])

    def sources(self, width: int) -> Indices:
        """Return the column of the points that each column of `view` is made from."""
        if self.coordinates is None:
            return np.arange(width)
        return np.append(self.coordinates.sources, np.arange(self.width, width))

    def __call__(self, bandwidth: Floats) -> KernelLike:
        if self.coordinates is None:
            return can.with_bandwidth(self.kernel, bandwidth)
        first, rest = np.split(bandwidth, [len(self.coordinates.sources)])
        sized = partial(can.with_bandwidth, self.kernel)
        mapped: KernelLike = Standardised(sized(first), _coordinates=self.coordinates)
        if self.taper is not None:
            mapped = Tapered(mapped, self.taper, self.level, self.coordinates.steps)
        return Separable(mapped, sized(rest), len(rest)) if len(rest) else mapped

    def widths_of(self, kernel: KernelLike, otherwise: Floats) -> Floats:
        """Return `in_own_units` for one of its kernels, or for ``otherwise`` if that is a sum."""
        widths = [part.bandwidth for part in expression.parts(kernel) if hasattr(part, "bandwidth")]
        found = np.hstack([np.zeros(0), *widths])
        return np.array(self.in_own_units(found if len(found) == len(otherwise) else otherwise))

    def in_own_units(self, bandwidth: Floats) -> tuple[float, ...]:
        """Return about the same bandwidths for the columns of the points."""
        if self.coordinates is None:
            return tuple(bandwidth.tolist())
        first, rest = np.split(bandwidth, [len(self.coordinates.sources)])
        lengths = first / self.coordinates.standardised(np.ones(self.width))
        relevance = np.sqrt(np.bincount(self.coordinates.sources, lengths**-2, self.width))
        return (*(1 / np.where(relevance > 0, relevance, 1 / _OFF)).tolist(), *rest.tolist())


def with_coordinates(
    kernel: KernelLike, fields: Sequence[Field], x: Floats, skew: Skew
) -> KernelLike:
    """Learn what the parts of a kernel take from the covariates alone."""
    if isinstance(kernel, Standardised) and kernel._coordinates is None:
        learned = Standardised(kernel.kernel, _coordinates=learn_coordinates(fields, x, skew))
        return expression.covering(learned, x)
    if isinstance(kernel, Categorical) and kernel.needs_bandwidth:
        return Categorical(_factors=factors(fields, x, kernel._named))
    if isinstance(kernel, On):
        places = kernel._places(x.shape[1])
        fields, x = restricted(fields, places), x[:, places]
    return expression.rebuilt(kernel, lambda part: with_coordinates(part, fields, x, skew))


class Geometry(NamedTuple):
    """For each column of a family's view: a first bandwidth, and the least that is allowed."""

    spread: Floats
    floor: Floats
    varies: Flags
    on_nodes: Flags
    nodes: Floats | None
    observed: Floats

    @classmethod
    def of(cls, design: Design, family: Family) -> "Geometry":
        x, u, width = family.view(design.x), design.u, design.layout.width
        tables = [x] if u is None else [x, u]
        columns = [column for table in tables for column in table.T]
        read = [family.view(reading.used) for reading in design.readings[:4]]
        observed = np.vstack([np.zeros((0, len(columns))), *read])
        # Nodes say where the integral is taken, not how finely the function varies.
        on_nodes = np.arange(len(columns)) >= (0 if design.layout.fixed else x.shape[1])
        varies = np.array([np.ptp(column) > 0 for column in columns])
        if len(observed):
            for j in np.flatnonzero(on_nodes | ~varies):
                columns[j] = observed[:, j] if np.ptp(observed[:, j]) else columns[j]
                varies[j] = np.ptp(columns[j]) > 0
        # Below the step of a rounded column, a density or a derivative would be all spikes.
        steps = [np.diff(np.unique(column)) for column in columns]
        axes = [axis for reading in design.readings for axis in reading.axes]
        sharp = on_nodes | np.isin(family.sources(width), axes)
        floor = np.array([np.median(step) if len(step) else 0.0 for step in steps])
        spread = np.array(list(map(_spread, columns)))
        if family.taper is not None:  # Then the reference alone serves a coarse column.
            coarse = np.array([len(step) < _COARSE_STEPS for step in steps])
            spread, varies = np.where(coarse, _OFF * spread, spread), varies & ~coarse
        return cls(
            spread,
            floor * np.where(sharp, _SHARP, _ROUNDED),
            varies,
            on_nodes,
            tables[-1] if off_nodes(design) else None,
            observed[:_OBSERVED_ROWS, -tables[-1].shape[1] :],
        )

    def first(self, active: Flags) -> Floats:
        """Return a bandwidth that puts typical rows about one apart in the ``active`` columns."""
        rows = self.varies & ~self.on_nodes
        base = self.spread * np.where(rows, np.sqrt(2 * max(1, int(np.sum(rows & active)))), 1)
        base = np.maximum(base, self.floor)
        while not self.supports(base):
            base = base * np.where(self.on_nodes, 1.5, 1)
        return np.asarray(base)

    def supports(self, bandwidth: Floats) -> bool:
        """Tell whether the nodes see a bump at most observations; if not, D̂ cannot penalise it."""
        if self.nodes is None or not len(self.observed):
            return True
        widths = bandwidth[-self.nodes.shape[1] :]
        nearest = cdist(self.observed / widths, self.nodes / widths).min(axis=1)
        return bool(np.quantile(nearest, 0.9) <= 0.5 * np.sqrt(len(widths)))


def _spread(column: Floats) -> float:
    """Return the median heuristic on 100 order statistics; so wide as to be off, if constant."""
    if not np.ptp(column):
        return _OFF * max(1.0, abs(float(column[0])))
    places = np.linspace(0, len(column) - 1, min(len(column), 100)).round().astype(int)
    return float(median_heuristic(np.sort(column)[places])[0])
