"""Bins of the response, of equal width and of equal count, and a regression of their indicators."""

from typing import Any

import attrs
import numpy as np
from scipy import integrate

from grsframework._base.arrays import Floats
from grsframework._base.budget import fold_count
from grsframework._conditional.laws.bins import Bins
from grsframework._conditional.laws.experts import Forecast
from grsframework._conditional.laws.fitted import Average
from grsframework._conditional.laws.pieces import Polyline
from grsframework._conditional.stages import kernels
from grsframework._conditional.stages.refinements import cosines
from grsframework._conditional.stages.rows import Rows
from grsframework._conditional.stages.training import FINEST, Training

_EVEN_BINS = 32
_MERGES = (1, 2, 4, 8)  # How many bins of equal count make one.
# A view reads the regression's outputs (0), an expert's (1) or both pooled (2). It merges some bins
# of equal count, or with 0 takes those of equal width. It is smoothed over so many bins, and then
# sharpened by a power, since least squares blurs probabilities.
_VIEWS = (
    (0, 1, 0.01, 1),
    (0, 1, 5, 2),
    (0, 2, 0.7, 2),
    (0, 4, 0.5, 1),
    (0, 8, 0.4, 2),
    (0, 0, 1, 2),
    (0, 0, 5, 1),
    (1, 1, 0.01, 1),
    (2, 1, 0.01, 2),
    (2, 4, 0.01, 2),
)
_BALANCINGS = 8
_WAVES = 10  # The kernel is learned on so many cosines of the ranks.


def fit_bins(data: Training, later: Rows, forecast: Forecast) -> tuple[Bins, Floats, Floats]:
    """Return the bins, with the checked rows' held-out outputs and views' densities."""
    n, y = len(data.checked), data.dequantised[data.checked]
    count = _MERGES[-1] * int(np.clip(n**0.5 / 3, 1, 8))
    levels = (np.argsort(np.argsort(y)) + 0.5) / n
    # A hard edge lies about one gap between rows beyond the last of them.
    ends = np.clip([y.min() - np.ptp(y) / n, y.max() + np.ptp(y) / n], *data.support)
    edges = np.linspace(ends[0], ends[1], _EVEN_BINS + 1)
    even = np.eye(_EVEN_BINS)[np.searchsorted(edges[1:-1], y)]
    target = np.hstack([even, np.eye(count)[(levels * count).astype(int)]])
    regression, held_out = _regress(data, later, cosines(levels, _WAVES), target)
    firsts = _EVEN_BINS + np.cumsum([0] + [count // merge for merge in _MERGES])
    views, blurs = [], []
    for place, merge, blur, power in _VIEWS:
        first, bump = _EVEN_BINS + place * count, firsts[_MERGES.index(merge or 1)]
        views.append((first, count, merge, bump, power) if merge else (0, _EVEN_BINS, 1, 0, power))
        blurs.append(blur)
    shapes = [_tiling(y, levels, count // merge) for merge in _MERGES]
    inner, factors = np.quantile(y, np.arange(1, count) / count), np.ones(count)
    # Each bin holds the same share of the rows, but not of their weight.
    own, weights = (levels * count).astype(int), later.weights / later.weights.mean()
    shares = (np.bincount(own, weights, count) + 1e-9) / (np.bincount(own, minlength=count) + 1e-9)
    tabulated = _tabulate(edges, shapes, data.support)
    bins = Bins(regression, np.array(views), np.array(blurs), *tabulated, inner, factors)
    for _ in range(_BALANCINGS):
        lent = np.average(bins.borrowed(forecast), axis=0, weights=weights)
        bins = attrs.evolve(bins, factors=bins.factors * shares / (count * lent))
    outputs = bins.outputs(held_out, forecast)
    # The centre and the width of each normal bump were set by all the rows, and cost a nat each.
    optimism = np.array([2 * count / merge if merge else 0 for _, merge, *_ in _VIEWS]) / n
    return bins, outputs, _likelihoods(bins, outputs, y) * np.exp(-optimism)


def _regress(data: Training, later: Rows, guide: Floats, target: Floats) -> tuple[Average, Floats]:
    """Return a regression of the indicators and its held-out values, under the guide's kernel."""
    options: dict[str, Any] = {"sample_weight": later.sample_weight, "groups": later.groups}
    sketch = later.solver(kernels.ROUGH, data.seed, rank=kernels.COARSE_RANK)
    learned = sketch.fit(later.table, guide, **options)
    solver = later.solver(learned.kernel, data.seed)
    splits = later.splits(guide, data.seed + 2, max(3, 1 + fold_count(len(target))))
    held_out = later.cross_fit(solver, target, splits, lam=learned.lam).held_out
    return Average((solver.fit(later.table, target, lam=learned.lam, **options),)), held_out


def _likelihoods(bins: Bins, probabilities: Floats, y: Floats) -> Floats:
    """Return each view's density at ``y``.

    The two extreme rows get nothing, so that the mixture keeps something for the next value
    beyond the range.
    """
    at_y = Polyline(bins.knots, bins.bumps).pdf(y[:, None])
    at_y[[y.argmin(), y.argmax()]] = 0
    views = (bins.view(probabilities, index) for index in range(len(bins.views)))
    return np.column_stack([np.sum(shares * at_y[:, bumps], axis=1) for bumps, shares in views])


def _tiling(y: Floats, levels: Floats, count: int) -> Floats:
    """Return the centres and the widths of normal bumps that tile ``count`` quantile bins."""
    bins = (levels * count).astype(int)
    members = [y[bins == k] if k in bins else y for k in range(count)]
    centres, widths = np.array([[part.mean(), part.std()] for part in members]).T
    # Inner bins are nearly uniform, and bumps as narrow as their deviation would ripple.
    widths *= 1.2
    widths[1:-1] *= 1.4
    gaps = np.abs(np.gradient(centres)) if count > 1 else 0.0
    return np.array([centres, np.maximum(widths, np.maximum(gaps / 4, 0.4 * FINEST))])


def _tabulate(
    edges: Floats, tilings: list[Floats], support: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Return knots, and on them a tent for each even bin and a normal bump for each other one."""
    middles, drops = (edges[1:] + edges[:-1]) / 2, edges[[0, -1]] + [-FINEST, FINEST]
    fine = tilings[0][0] + tilings[0][1] * np.array([-3, -1.5, -0.7, 0, 0.7, 1.5, 3])[:, None]
    coarse = tilings[-1][0] + tilings[-1][1] * np.linspace(-4, 4, 17)[:, None]
    marks = np.concatenate([middles, edges[[0, -1]], drops, fine.ravel(), coarse.ravel()])
    knots = np.unique(np.clip(marks, *support))
    inside = np.interp(knots, [drops[0], edges[0], edges[-1], drops[1]], [0, 1, 1, 0])
    tents = [np.interp(knots, middles, row) * inside for row in np.eye(len(middles))]
    centres, widths = np.hstack(tilings)[..., None]
    normals = np.exp(-np.minimum(((knots - centres) / widths) ** 2 / 2, 50)) - np.exp(-50)
    bumps = np.vstack([tents, normals])
    return knots, bumps / integrate.trapezoid(bumps, knots)[:, None]
