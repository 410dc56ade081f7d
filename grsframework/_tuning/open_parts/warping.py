"""Input warping and projection: the open parts of :class:`Warped`."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices, rounded
from grsframework._kernels.coordinates import Coordinates
from grsframework._kernels.warped import Warped, Warping
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.columns import plain
from grsframework._tuning.coordinates import learn_coordinates
from grsframework._tuning.open_parts.part import (
    Backward,
    Gradient,
    Joined,
    Part,
    Request,
    Table,
    parameters,
)

_MOST_COLUMNS = 64  # The most relevant coordinates, if there are more.
_STEPS, _DIRECTIONS = 6, 6  # In each curve, and of the projection. More of either fitted no better.

# At the start: the shares of a curve's deviation in its line and in its steps, and the deviation
# along a random direction and along the linear trend.
_LINE, _STAIR, _RANDOM, _TREND = 0.35, 0.7, 0.15, 0.5
_LEAN = 0.5  # The start uses this power of the columns' relevance: some use, but no commitment.
_WIDER = 2.0  # Wide bandwidths at the start leave the directions something to explain.

# The prior deviations of a step's log height and, with exponential tails, of an entry of the
# projection times the root of the number of columns; and the weight of the second prior.
_HEIGHT_SPREAD, _ENTRY_SPREAD, _ENTRY_WEIGHT = 1.0, 1 / 3, 1 / 3
_ENTRY_UNIT = 0.1


class OfWarped(Joined):
    """Its own parameters are the log heights of the curves' pieces, and then the projection.

    The inner kernel's first bandwidth is the root of its number of columns, so the points are
    scaled by that root to make it 1.
    """

    def __init__(
        self,
        kernel: Warped,
        table: Table,
        y: Floats | None,
        seed: int,
        build: Callable[[KernelLike, Table], Part],
    ) -> None:
        coordinates = learn_coordinates(table.fields, table.every, "replaced", "common")
        kept, lean = _relevant(coordinates, table)
        self.warping = _first_curves(
            coordinates, kept, table.every, lean / _WIDER / len(kept) ** 0.5
        )
        self.pieces = self.warping.pieces(table.points)
        if not table.stencils:
            self.pieces = rounded(self.pieces, 24)
        warped = self.pieces.sum(axis=2)
        self.sizes = _WIDER * len(kept) ** 0.5
        projection = _first_projection(warped * self.sizes, y, seed)
        self.shapes = self.pieces.shape[1:], projection.shape
        self.spread = (len(kept) + projection.shape[1]) ** 0.5
        heights = np.zeros(np.prod(self.shapes[0]))
        units = np.append(np.ones(heights.size), np.full(projection.size, _ENTRY_UNIT))
        own = parameters(np.append(heights, projection), -np.inf, np.inf, units)
        points = self._moved(own[0])[0]
        inner = Table(points, points, plain(points.shape[1]), True, table.stencils)
        self.inner = build(kernel.kernel, inner)
        super().__init__([self.inner], own)
        self.weighted = self.inner.weighted

    def _unpack(self, own: Floats) -> tuple[Floats, Floats]:
        heights, projection = np.split(own, [np.prod(self.shapes[0])])
        return heights.reshape(self.shapes[0]), projection.reshape(self.shapes[1])

    def _moved(self, own: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the inner kernel's points, their warped columns, and the pieces' factors."""
        heights, projection = self._unpack(own)
        raised = np.exp(heights - heights.max(axis=1, keepdims=True))
        factors = raised / raised.mean(axis=1, keepdims=True)  # The bandwidths set the scale.
        warped = self.spread * np.einsum("ndp,dp->nd", self.pieces, factors)
        return np.hstack([warped, warped @ (self.sizes * projection)]), warped, factors

    def forward(self, theta: Floats, request: Request) -> tuple[list[Floats], Backward]:
        own, ((_, inner),) = self.split(theta)
        points, warped, factors = self._moved(own)
        blocks, back = self.inner.forward(inner, request._replace(moved=points))

        def backward(by_blocks: Sequence[Floats]) -> Gradient:
            by_inner, by_points = back(by_blocks)
            assert by_points is not None, "a part that is given moved points differentiates in them"
            direct, projected = np.hsplit(by_points, [warped.shape[1]])
            by_warped = direct + self.sizes * projected @ self._unpack(own)[1].T
            by_factors = self.spread * np.einsum("nd,ndp->dp", by_warped, self.pieces) * factors
            by_heights = by_factors - factors * by_factors.mean(axis=1, keepdims=True)
            by_projection = self.sizes * warped.T @ projected
            return Gradient(np.concatenate([by_heights.ravel(), by_projection.ravel(), by_inner]))

        return blocks, backward

    def own_prior(self, own: Floats) -> tuple[float, Floats]:
        heights, projection = self._unpack(own)
        spread = _ENTRY_SPREAD / len(projection) ** 0.5
        roots = np.sqrt(1 + (projection / spread) ** 2)
        cost = np.sum(heights**2) / 2 / _HEIGHT_SPREAD**2 + _ENTRY_WEIGHT * np.sum(roots - 1)
        by_projection = _ENTRY_WEIGHT * projection / roots / spread**2
        return float(cost), np.append(heights / _HEIGHT_SPREAD**2, by_projection)

    def kernel(self, theta: Floats) -> KernelLike:
        own, ((_, inner),) = self.split(theta)
        heights = self.spread * self.warping.heights * self._moved(own)[2]
        projection = self.sizes * self._unpack(own)[1]
        warping = attrs.evolve(self.warping, heights=heights, projection=projection)
        return Warped(self.inner.kernel(inner), _warping=warping)

    def height(self, theta: Floats) -> float:
        return self.inner.height(self.split(theta)[1][0][1])

    def variance(self, theta: Floats) -> float:
        return self.inner.variance(self.split(theta)[1][0][1])

    def leaps(self) -> list[list[Floats]]:
        return []


def _relevant(coordinates: Coordinates, table: Table) -> tuple[Indices, Floats]:
    """Return the coordinates to keep, and a weight of mean square 1 for each."""
    relevance = np.ones(len(coordinates.sources))
    if table.bandwidth is not None:
        relevance = 1 / coordinates.standardised(table.bandwidth)
    kept = np.sort(np.argsort(-relevance, kind="stable")[:_MOST_COLUMNS])
    lean = relevance[kept] ** _LEAN
    return kept, rounded(lean / np.sqrt(np.mean(lean**2)), 8) + 2.0**-8


def _first_curves(coordinates: Coordinates, kept: Indices, x: Floats, sizes: Floats) -> Warping:
    """Place the steps between quantiles, so that equal heights give about a column's ranks."""
    levels, edges = np.linspace(0, 1, _STEPS + 1), []
    for column in coordinates(x).T[kept]:
        # Counting each distinct value again keeps a point mass from taking every step.
        edges.append(np.quantile(np.append(column, np.repeat(np.unique(column), 3)), levels))
    low, high = np.array(edges)[:, :-1], np.array(edges)[:, 1:]
    rises = high - low > 1e-4
    heights = np.column_stack([np.zeros(len(kept)), rises])
    widths = np.where(rises, 0.4 * (high - low), 1.0)
    stairs = Warping(coordinates, kept, (low + high) / 2, widths, heights, np.zeros((len(kept), 0)))
    heights = heights * _STAIR / np.maximum(stairs(x).std(axis=0), 0.1)[:, None]
    heights[:, 0] = _LINE
    return attrs.evolve(stairs, heights=heights * sizes[:, None])


def _first_projection(warped: Floats, y: Floats | None, seed: int) -> Floats:
    """Start along the linear trends of the responses, and otherwise in random directions."""
    n, d = warped.shape
    count = min(_DIRECTIONS, d - 1)
    projection = np.random.default_rng(seed).normal(size=(d, count)) * _RANDOM / d**0.5
    if y is None:
        return np.asarray(projection)
    centred = warped - warped.mean(axis=0)
    trends = np.linalg.solve(centred.T @ centred / n + 0.01 * np.eye(d), centred.T @ y)
    _, sizes, axes = np.linalg.svd(centred @ trends, full_matrices=False)
    for place, (size, axis) in enumerate(zip(sizes[:count], axes, strict=False)):
        if size > 0.1 * sizes[0]:
            trend = trends @ axis * (_TREND * n**0.5 / sizes[0])
            projection[:, place] = trend * np.sign(trend[np.abs(trend).argmax()])
    return rounded(projection)
