"""The smooth kernels that a regression tries, at a cost that stops growing with the rows."""

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._kernels import Gaussian, Matern
from grsframework._kernels.smooth import Ramps, Smooth
from grsframework._routes.ridge import partition
from grsframework._tuning.evidence import WIDE, Limits, maximise_evidence
from grsframework._tuning.plan import Sample

# Bandwidths are few and are learned well from small groups, whose cost is cubic in their size.
_GROUP_ROWS, _MOST_ROWS = 280, 2000
# A full metric has many more numbers, and needs each row to have near neighbours in its group.
_TURN_GROUP_ROWS, TURN_ROWS = 560, 1680
_STEPS = 30  # Half as many again gained nothing on held-out rows.
_BRIEF_ROWS, _BRIEF_STEPS = 480, 20  # For a full metric under a brief plan: a quarter of a second.
_WIDER = 2.0  # Wide bandwidths at the start leave the directions something to explain.
_SIGNALS = np.array([4.0, 1.0])  # Where the search for the two families starts.
_CREASED_WIDTH = 1.8  # That Matérn kernel is about as smooth as a Gaussian this much narrower.
# Fine detail is sought in so many rows, as so many standard errors between lag 1 and a far lag.
_SCANNED_ROWS, _FINE_DEVIATIONS, _FAR_LAG = 20_000, 5.0, 12
_MOST_COLUMNS = 64  # A full metric spans so many of the most relevant columns.
_LEAN = 0.5  # Its search starts from this power of their relevance: some use, but no commitment.
_FINE_COLUMNS, _NARROWER = 2, (1, 6, 30)  # In more columns, rows are too sparse for fine detail.
_RAMP_STEPS, _DIRECTIONS = 6, 6  # More of either fitted no better.
# At the start of a search: the shares of a ramp's deviation that its line and its steps have,
# and the deviation along a direction that is drawn at random and along the linear trend.
_LINE, _STAIR, _RANDOM_TURN, _TREND_TURN = 0.35, 0.7, 0.15, 0.5
# A Gaussian kernel this many reference bandwidths wide spans little more than linear functions.
_LINEAR = Limits(narrowest=10.0, widest=10.0, weakest=1e-2, strongest=1e5)
_LINEAR_SIGNAL = np.array([30.0])  # At that width, a trend about half as large as the noise.

FAMILIES = (Gaussian(), Matern(nu=0.5))
"""The first is far the best on smooth functions, and the second on kinks and jumps."""


def tuned(
    start: Smooth,
    data: Sample,
    rows: Indices,
    steps: int,
    local: bool = False,
    limits: Limits = WIDE,
) -> Smooth:
    """Climb the evidence of some rows.

    Groups of neighbours (``local``) show detail that a thin random sample would miss.
    """
    if len(rows) <= 1.25 * _GROUP_ROWS:
        groups = [rows]
    elif local:
        leaves = partition(start.embed(data.x), rows, _GROUP_ROWS)
        groups = sorted(leaves, key=np.min)[: 2 if data.plan.brief else _MOST_ROWS // _GROUP_ROWS]
        if len(groups) < len(leaves):
            groups.append(rows[: _GROUP_ROWS if data.plan.brief else 3 * _GROUP_ROWS // 2])
    else:
        groups = _dealt(rows[:_MOST_ROWS], _GROUP_ROWS)
    return maximise_evidence(
        start, data.x, _centred(data, rows), data.weights, groups, steps, limits
    ).kernel


def _dealt(rows: Indices, size: int) -> list[Indices]:
    return np.array_split(rows, -(-len(rows) // size))


def _centred(data: Sample, rows: Indices) -> Floats:
    return np.asarray(data.target - np.average(data.target[rows], 0, data.weights[rows]))


def linear(data: Sample, rows: Indices) -> Smooth:
    """Learn a nearly linear trend, which is all that few or noisy rows can support."""
    start = Smooth.vague(data.x.shape[1], Gaussian())
    return tuned(attrs.evolve(start, signals=_LINEAR_SIGNAL), data, rows, 10, limits=_LINEAR)


def aligned(data: Sample, rows: Indices) -> Smooth:
    """Learn a smooth function plus a rough one, each with its own bandwidth for every column."""
    start = Smooth.vague(data.x.shape[1], *FAMILIES)
    start = attrs.evolve(start, signals=_SIGNALS)
    if start.columns <= _FINE_COLUMNS:
        start = _fine_or_coarse(start, data, rows[: 3 * _GROUP_ROWS // 2])
    elif len(rows) > 2 * _GROUP_ROWS:  # Neighbours mean little until the idle columns are known.
        start = tuned(start, data, rows[: 2 * _GROUP_ROWS], _STEPS // 2)
    return tuned(_with_fine_detail(start, data, rows), data, rows, _STEPS, local=True)


def _with_fine_detail(kernel: Smooth, data: Sample, rows: Indices) -> Smooth:
    """Narrow the rough part in a column along which neighbours are alike, as days may be.

    No gradient leads there from a wide start. It shows when the residuals of next neighbours
    agree far more than those a little further apart.
    """
    x, target = data.x[rows[:_SCANNED_ROWS]], _centred(data, rows)[rows[:_SCANNED_ROWS], 0]
    if len(x) < 10 * _FAR_LAG:
        return kernel
    x = x - x.mean(axis=0)
    rest = target - x @ np.linalg.solve(x.T @ x + np.eye(x.shape[1]), x.T @ target)
    order = np.argsort(x, axis=0, kind="stable")
    along = np.argsort(np.argsort(rest))[order] / len(x) - 0.5
    near, far = (12 * np.mean(along[lag:] * along[:-lag], axis=0) for lag in (1, _FAR_LAG))
    column = int(np.argmax(near - far))
    if (near - far)[column] < _FINE_DEVIATIONS * (2 / len(x)) ** 0.5:
        return kernel
    gaps, widths = np.diff(np.unique(x[:, column])), kernel.bandwidths.copy()
    widths[-1, column] = min(widths[-1, column], _FAR_LAG / 4 * np.median(gaps))
    return attrs.evolve(kernel, bandwidths=widths, signals=np.maximum(kernel.signals, [0, 1]))


def creased(data: Sample, rows: Indices, known: Smooth) -> Smooth:
    """Go on from an aligned kernel, with a smooth part that has only two derivatives."""
    widths = known.bandwidths * [[_CREASED_WIDTH], [1]]
    start = attrs.evolve(known, families=(Matern(nu=2.5), FAMILIES[1]), bandwidths=widths)
    return tuned(start, data, rows, _STEPS // 2, local=True)


def _fine_or_coarse(start: Smooth, data: Sample, rows: Indices) -> Smooth:
    """Take a few steps from narrow starts too: fine detail looks like noise from a wide one."""
    narrowed = (attrs.evolve(start, bandwidths=start.bandwidths / [[f], [1]]) for f in _NARROWER)
    target = _centred(data, rows)
    fits = (maximise_evidence(s, data.x, target, data.weights, [rows], 6) for s in narrowed)
    return min(fits, key=lambda fit: fit.cost).kernel


def oblique(data: Sample, rows: Indices, known: Smooth) -> Smooth:
    """Go on from an aligned kernel, with a curve for each column and directions across them."""
    rows = rows[: _BRIEF_ROWS if data.plan.brief else TURN_ROWS]
    # The ramps do what a warped copy would, and a direction is best sought without both.
    squares = np.bincount(data.originals, known.relevance**2, data.x.shape[1])
    order = np.argsort(-squares, kind="stable")[
        : min(_MOST_COLUMNS, len(np.unique(data.originals)))
    ]
    columns = np.sort(order)
    d, target = len(columns), _centred(data, rows)
    lean = (squares[columns] / squares[columns].mean()) ** (_LEAN / 2)
    lean /= np.sqrt(np.mean(lean**2))
    ramps, count = _ramps(data.x[rows], columns), min(_DIRECTIONS, d - 1)
    bent = ramps(data.x[rows]) * lean
    bent -= bent.mean(axis=0)
    turn = np.random.default_rng(data.seed).normal(size=(d, count)) * _RANDOM_TURN / d**0.5
    trends = np.linalg.solve(bent.T @ bent / len(rows) + 0.01 * np.eye(d), bent.T @ target[rows])
    _, sizes, axes = np.linalg.svd(bent @ trends, full_matrices=False)
    for j, (size, axis) in enumerate(zip(sizes[:count], axes, strict=False)):
        if size > 0.1 * sizes[0]:
            trend = trends @ axis * (_TREND_TURN * len(rows) ** 0.5 / sizes[0])
            turn[:, j] = trend * np.sign(trend[np.abs(trend).argmax()])
    widths, turns = np.tile(d**0.5 / lean * _WIDER, (2, 1)), np.array([turn * lean[:, None]] * 2)
    start = Smooth(FAMILIES, _SIGNALS, widths, turns, ramps)
    groups = _dealt(rows, _TURN_GROUP_ROWS)
    steps = _BRIEF_STEPS if data.plan.brief else _STEPS
    return maximise_evidence(start, data.x, target, data.weights, groups, steps).kernel


def _ramps(x: Floats, columns: Indices) -> Ramps:
    """Place the steps between quantiles, so that equal heights give about a column's ranks."""
    levels, edges = np.linspace(0, 1, _RAMP_STEPS + 1), []
    for column in x.T[columns]:
        # Counting each distinct value again keeps a heap from taking every step.
        edges.append(np.quantile(np.append(column, np.repeat(np.unique(column), 3)), levels))
    low, high = np.array(edges)[:, :-1], np.array(edges)[:, 1:]
    rises = high - low > 1e-4
    heights = np.column_stack([np.zeros(len(low)), rises])
    ramps = Ramps(columns, (low + high) / 2, np.where(rises, 0.4 * (high - low), 1.0), heights)
    heights = heights * _STAIR / np.maximum(ramps(x).std(axis=0), 0.1)[:, None]
    heights[:, 0] = _LINE
    return attrs.evolve(ramps, heights=heights)
