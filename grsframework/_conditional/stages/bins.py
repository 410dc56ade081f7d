"""Conditional densities with no centre or scale, for several modes, edges and atoms.

One GRS regression gives the probability of each bin of the response, for bins of equal count and
bins of equal width. Merging, smoothing and sharpening those gives many densities to choose from.
"""

from typing import NamedTuple, final

import attrs
import numpy as np
from scipy import integrate, ndimage

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.pieces import Polyline
from grsframework._conditional.stages.bagging import cosines
from grsframework._conditional.stages.smoother import Committee, Setting
from grsframework._conditional.stages.training import FINEST, Training
from grsframework._conditional.stages.tuning import Prior
from grsframework._kernels import Matern


class View(NamedTuple):
    """One way to make a density from the probabilities of the bins."""

    merge: int  # How many bins of equal count make one; 0 takes the bins of equal width.
    blur: float  # The deviation of the smoothing, in those bins.
    power: int


_MERGES = (1, 2, 4, 8)
_BLURS = ((1, 0.01), (1, 2), (1, 5), (2, 0.7), (4, 0.5), (8, 0.4), (0, 1), (0, 2.5), (0, 5))
VIEWS = tuple(View(merge, blur, power) for merge, blur in _BLURS for power in (1, 2))
_EVEN_BINS = 32
_CELL_ROWS = 1200


@final
@attrs.frozen(eq=False)
class Bins:
    """The regression, and for each bin of each kind a bump of mass one, tabulated at ``knots``."""

    committee: Committee
    knots: Floats
    bumps: Floats

    @classmethod
    def fit(cls, data: Training, rng: np.random.Generator) -> tuple["Bins", Floats]:
        """Return the model, and the held-out probabilities of the checked rows."""
        (n, d), y = data.x.shape, data.dequantised
        count = _MERGES[-1] * int(np.clip(n**0.5 / 3, 1, 8))
        levels = (np.argsort(np.argsort(y)) + 0.5) / n
        guide = cosines(levels, 6)

        def learn(rows: Indices) -> Setting:
            prior, sample = Prior.vague(d, Matern(nu=0.5)), (data.x, guide, data.weights)
            # Neighbours mean little until a first search has found the columns that matter.
            for part in [rng.permutation(rows)[:300]] * (len(rows) > 450) + [rows]:
                x, target, weights = (array[part] for array in sample)
                prior = prior.tuned(x, target, weights, rng, steps=12)
            return Setting(prior, data.weights, _CELL_ROWS)

        # A hard edge lies about one gap between rows beyond the last of them.
        ends = np.clip([y.min() - np.ptp(y) / n, y.max() + np.ptp(y) / n], *data.support)
        edges = np.linspace(ends[0], ends[1], _EVEN_BINS + 1)
        even = np.eye(_EVEN_BINS)[np.searchsorted(edges[1:-1], y)]
        target = np.hstack([even, np.eye(count)[(levels * count).astype(int)]])
        committee, held_out = Committee.fit(data, target, learn)
        shapes = [_tiling(y, levels, count // merge) for merge in _MERGES]
        return cls(committee, *_tabulate(edges, shapes, data.support)), held_out

    def view(self, probabilities: Floats, view: View) -> Floats:
        """Return the weight on each bump, for each row of bin probabilities."""
        own, first = probabilities[:, :_EVEN_BINS], 0
        if view.merge:
            own = probabilities[:, _EVEN_BINS:]
            first = _EVEN_BINS + sum(own.shape[1] // m for m in _MERGES if m < view.merge)
            own = own.reshape(len(own), -1, view.merge).sum(axis=2)
        shares = (np.maximum(ndimage.gaussian_filter1d(own, view.blur), 0) + 1e-9) ** view.power
        weights = np.zeros((len(own), len(self.bumps)))
        weights[:, first : first + own.shape[1]] = shares / shares.sum(axis=1, keepdims=True)
        return weights

    def likelihoods(self, probabilities: Floats, y: Floats, rows: int) -> Floats:
        """Return each view's density at ``y``, less the optimism of bins set by all ``rows``.

        The centre and the width of each normal bump cost a nat each. The two extreme rows get
        nothing, so that the mixture keeps something for the next value beyond the range.
        """
        at_y = Polyline(self.knots, self.bumps).pdf(y[:, None])
        at_y[[y.argmin(), y.argmax()]] = 0
        count = probabilities.shape[1] - _EVEN_BINS
        fitted = np.array([2 * count / view.merge if view.merge else 0 for view in VIEWS])
        views = [np.sum(self.view(probabilities, view) * at_y, axis=1) for view in VIEWS]
        return np.asarray(np.column_stack(views) * np.exp(-fitted / rows))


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
