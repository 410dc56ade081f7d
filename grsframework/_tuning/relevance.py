"""Which columns matter to a problem, however many there are.

If the start were right, ``T φ − f₀ φ`` would have mean zero for every test function ``φ``. So a few
slow waves in each column give a χ² statistic for it, from one pass over the rows. Columns in which
``T`` acts, such as a treatment or a response on nodes, multiply the other columns' waves.
"""

import numpy as np
from scipy import special

from grsframework._base.arrays import Flags, Floats, Indices, pairs
from grsframework._routes.design import Design
from grsframework._tuning.geometry import Family

_WAVES = 3
_MOST_ANCHORS = 2  # If T acts in more columns than this, it has no favourites among them.
_FALSE_ALARMS = 0.2  # About how many idle columns may pass by chance; a trial then has its say.
_STEP = 0.05  # In deviations: the window of a test function's derivative.


def relevant(design: Design, family: Family) -> Flags | None:
    """Return a flag for each column of the family's view, or None if the test does not apply."""
    layout, x = design.layout, design.x
    if layout.outputs > 1 or layout.measured or layout.fixed or not design.readings:
        return None
    if any(len(reading.axes) > 1 for reading in design.readings):
        return None
    u = np.zeros((1, 0)) if design.u is None else design.u
    known = np.vstack([r.points for r in design.readings[:2]])
    ordered = np.sort(family.view(known), axis=0)
    anchors = np.flatnonzero(np.isin(family.sources(layout.width), _acted_on(design)))
    anchors = anchors[: len(anchors) * (len(anchors) <= _MOST_ANCHORS)]

    def waves(points: Floats, columns: Indices) -> Floats:
        view = family.view(points)
        levels = np.empty((len(points), len(columns)))
        for place, j in enumerate(columns):
            below = np.searchsorted(ordered[:, j], view[:, j], "left")
            levels[:, place] = (below + np.searchsorted(ordered[:, j], view[:, j], "right")) / 2
        levels /= len(ordered)
        return np.cos(np.pi * levels[:, :, None] * np.arange(1, _WAVES + 1))

    def factors(points: Floats) -> Floats:
        return np.column_stack(
            [np.ones(len(points)), waves(points, anchors).reshape(len(points), -1)]
        )

    every = np.arange(ordered.shape[1])
    centre = waves(known, every).mean(axis=0)

    def tests(points: Floats, factor: Floats) -> Floats:
        products = (waves(points, every) - centre)[..., None] * factor[:, None, None]
        return np.reshape(products, (len(points), -1))

    applied = 0.0
    for reading in design.readings:
        step = np.zeros(layout.width)
        step[list(reading.axes)] = _STEP * known[:, list(reading.axes)].std(axis=0)
        above, below = reading.points + step, reading.points - step
        values = tests(above, factors(above))
        if reading.axes:
            values = (values - tests(below, factors(below))) / (2 * step.sum() or 1)
        applied = applied + reading.matrix @ values
    parts = [(np.asarray(applied), design.weights)]
    if design.start_values is not None:
        weighted = design.start_values[:, :, 0] * design.u_weights
        summed = np.einsum("nu,nuf->nf", weighted, factors(pairs(x, u)).reshape(len(x), len(u), -1))
        started = -tests(pairs(x, u[:1]), summed)
        parts = (
            [(applied + started, design.weights)]
            if layout.paired
            else [*parts, (started, design.x_weights)]
        )
    chances = _chances([(v.reshape(len(v), len(every), -1), w / w.sum()) for v, w in parts])
    return np.asarray((chances < _FALSE_ALARMS / len(every)) | np.isin(every, anchors))


def _acted_on(design: Design) -> list[int]:
    """Return the columns that are on nodes, differentiated, or changed by the operator."""
    x, acted = design.x, set(range(design.x.shape[1], design.layout.width))
    for reading in design.readings:
        acted |= set(reading.axes)
        if design.layout.paired and len(reading.points) == len(x):
            acted |= set(
                np.flatnonzero((reading.points[:, : x.shape[1]] != x).any(axis=0)).tolist()
            )
    return sorted(acted)


def _chances(parts: list[tuple[Floats, Floats]]) -> Floats:
    """Return for each column how likely so large a sum of means is, were it truly zero."""
    means = [np.tensordot(shares, values, 1) for values, shares in parts]
    spread = [(v - mean) * w[:, None, None] for (v, w), mean in zip(parts, means, strict=True)]
    sizes, axes = np.linalg.eigh(
        sum(np.einsum("njf,njg->jfg", s, s, optimize=True) for s in spread)
    )
    kept = sizes > 1e-6 * sizes.max()
    squares = np.einsum("jf,jfg->jg", sum(means), axes) ** 2 / np.where(kept, sizes, np.inf)
    return np.asarray(special.chdtrc(np.maximum(kept.sum(axis=1), 1), squares.sum(axis=1)))
