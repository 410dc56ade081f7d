"""Bins of the response, of equal width and of equal count, and a regression of their indicators."""

import attrs
import numpy as np
from scipy import integrate

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.bins import Bins, borrowed
from grsframework._conditional.laws.experts import Forecast
from grsframework._conditional.laws.pieces import Polyline
from grsframework._conditional.stages.bagging import cosines
from grsframework._conditional.stages.training import FINEST, Training
from grsframework._kernels import Matern
from grsframework._kernels.smooth import Smooth
from grsframework._routes.functions import Cells
from grsframework._tuning import committee, metrics
from grsframework._tuning.committee import Committee
from grsframework._tuning.plan import KEPT_ROWS, Sample

_EVEN_BINS = 32
_MERGES = (1, 2, 4, 8)  # How many bins of equal count make one.
# Each merge, with the deviations by which it is smoothed; 0 stands for the bins of equal width.
_BLURS = ((1, 0.01), (1, 2), (1, 5), (2, 0.7), (4, 0.5), (8, 0.4), (0, 1), (0, 2.5), (0, 5))
_POWERS = (1, 2)  # Least squares blurs probabilities, and a power sharpens them again.
# Which outputs a view reads (the regression's, an expert's, or both pooled), merge, blur and power.
_VIEWS = (
    *((0, merge, blur, power) for merge, blur in _BLURS for power in _POWERS),
    *((place, merge, 0.01, power) for place in (1, 2) for merge in (1, 4) for power in _POWERS),
)
_BALANCINGS = 8
_WAVES, _STEPS = 10, 12  # The kernel is learned on so many cosines of the ranks, in so many steps.
_FIRST_ROWS = 300  # Neighbours mean little until a search on these has found the idle columns.
_CELL_ROWS = 1200
_HEAVIEST = 1.0  # In learning the kernel, no row counts for more than an average one.


def fit_bins(data: Training, forecast: Forecast, local: bool) -> tuple[Bins, Floats, Floats]:
    """Return the bins, with the checked rows' held-out outputs and views' densities.

    With ``local``, the regression is by cells, and else of low rank.
    """
    n, y = len(data.y), data.dequantised
    count = _MERGES[-1] * int(np.clip(n**0.5 / 3, 1, 8))
    levels = (np.argsort(np.argsort(y)) + 0.5) / n
    # A hard edge lies about one gap between rows beyond the last of them.
    ends = np.clip([y.min() - np.ptp(y) / n, y.max() + np.ptp(y) / n], *data.support)
    edges = np.linspace(ends[0], ends[1], _EVEN_BINS + 1)
    even = np.eye(_EVEN_BINS)[np.searchsorted(edges[1:-1], y)]
    target = np.hstack([even, np.eye(count)[(levels * count).astype(int)]])
    found = _regress(data.of(target), cosines(levels, _WAVES), local)
    firsts = _EVEN_BINS + np.cumsum([0] + [count // merge for merge in _MERGES])
    views, blurs = [], []
    for place, merge, blur, power in _VIEWS:
        first, bump = _EVEN_BINS + place * count, firsts[_MERGES.index(merge or 1)]
        views.append((first, count, merge, bump, power) if merge else (0, _EVEN_BINS, 1, 0, power))
        blurs.append(blur)
    shapes = [_tiling(y, levels, count // merge) for merge in _MERGES]
    inner, factors = np.quantile(y, np.arange(1, count) / count), np.ones(count)
    # Each bin holds the same share of the rows, but not of their weight.
    own, weights = (levels * count).astype(int), data.sample.weights
    shares = (np.bincount(own, weights, count) + 1e-9) / (np.bincount(own, minlength=count) + 1e-9)
    for _ in range(_BALANCINGS):
        lent = borrowed(inner, factors, forecast)
        factors *= shares / (count * np.average(lent, axis=0, weights=data.checked(weights)))
    tabulated = _tabulate(edges, shapes, data.support)
    bins = Bins(found.function, np.array(views), np.array(blurs), *tabulated, inner, factors)
    outputs = bins.outputs(found.held_out, forecast)
    # The centre and the width of each normal bump were set by all the rows, and cost a nat each.
    optimism = np.array([2 * count / merge if merge else 0 for _, merge, *_ in _VIEWS]) / n
    return bins, outputs, _likelihoods(bins, outputs, data.checked(y)) * np.exp(-optimism)


def _regress(sample: Sample, guide: Floats, local: bool) -> Committee:
    def learn(data: Sample, rows: Indices) -> Smooth:
        # To the evidence a heavy row is a precise one, and so its noise would pass for signal.
        guided = data._replace(target=guide, weights=np.minimum(data.weights, _HEAVIEST))
        kernel = Smooth.vague(data.x.shape[1], Matern(nu=0.5))
        for part in [rows[:_FIRST_ROWS]] * (len(rows) > 1.5 * _FIRST_ROWS) + [rows]:
            kernel = metrics.tuned(kernel, guided, part, _STEPS, local=True)
        return kernel

    if not local or len(sample.x) > KEPT_ROWS:  # Cells would keep a hundred numbers for each row.
        member = committee.pooled(sample, learn(sample, sample.plan.splits[0].train))
    else:
        member = committee.smooth("bins", sample, learn, _CELL_ROWS)
        fits = (
            attrs.evolve(f, coefficients=f.coefficients.astype(np.float32))
            for f in member.fits
            if isinstance(f, Cells)
        )
        member = member._replace(fits=tuple(fits))
    return Committee((member,), np.ones(1))


def _likelihoods(bins: Bins, probabilities: Floats, y: Floats) -> Floats:
    """Return each view's density at ``y``.

    The two extreme rows get nothing, so that the mixture keeps something for the next value
    beyond the range.
    """
    at_y = Polyline(bins.knots, bins.bumps).pdf(y[:, None])
    at_y[[y.argmin(), y.argmax()]] = 0
    views = (bins.view(probabilities, index) for index in range(len(bins.views)))
    return np.column_stack([np.sum(view * at_y, axis=1) for view in views])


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
