"""The terms from which the logarithm of a density ratio is made: curves, products and jumps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grsframework._base.arrays import Flags, Floats, Indices
from grsframework._kernels.partition import Partition
from grsframework._routes.functions import Leaves
from grsframework._routes.starts import STEP_MIDDLES, polynomial
from grsframework._tuning.logistic import LogRatio, log_ratio
from grsframework._tuning.trees import one_tree

_MOST_PAIRS, _PICKED_PAIRS = 66, 12  # Past the first, only so many promising products are tried.
_LEAVES, _LEAF_ROWS = 6, 25  # More or smaller boxes are the kernel's business.
_CUTS = 30  # About how many independent places for a jump each column offers.
_JUMP_PRICE = 4.0  # In nats. The kernel can add a smooth curve later, but cannot undo a jump.
_UNUSED, _ONE, _JUMP, _LINE, _RAW, _SQUARE, _STEP, _PRODUCT = range(-1, 7)  # In order of entry.
_FIRST = np.zeros(1, np.intp)
_ONE_LEAF = Partition(_FIRST, _FIRST, np.zeros(1), np.zeros((1, 2), np.intp))


class Contrast(NamedTuple):
    """Coordinates of the rows ``above`` and of the others; ``levels`` are as `log_ratio` takes."""

    z: Floats
    levels: Sequence[tuple[Indices, int]]
    above: Flags
    weights: Floats

    @property
    def balanced(self) -> Floats:
        """Weights that sum to one on each side."""
        totals = np.bincount(self.above, self.weights)
        return np.asarray(self.weights / totals[self.above.astype(int)])


class Terms(NamedTuple):
    """A `polynomial` with some ``pairs``, then an indicator for each node of some ``trees``."""

    pairs: Indices
    trees: Partition
    kinds: Indices
    searched: Floats  # The number of candidates that each term was picked from.

    def fit(self, contrast: Contrast) -> LogRatio:
        """Return a fit with a coefficient for every term, used or not."""
        (z, levels, above, weights), used = contrast, self.kinds != _UNUSED
        nodes = self.trees.indicators(self.trees.leaves(z)) @ self.trees.paths
        values = np.hstack([polynomial(z, self.pairs), nodes.toarray()])[:, used]
        fit = log_ratio(values, self.kinds[used], self.searched[used], levels, above, weights)
        coefficients = np.zeros(len(used))
        coefficients[used] = fit.coefficients
        return fit._replace(coefficients=coefficients)

    def functions(self, fits: Sequence[LogRatio]) -> tuple[Floats, Leaves]:
        """Return the fits' coefficients of the polynomial, and the function that the nodes make."""
        every = np.column_stack([fit.coefficients for fit in fits])
        smooth, nodes = np.split(every, [-len(self.trees.cuts)])
        return smooth, Leaves(self.trees, self.trees.paths @ nodes, np.zeros(len(fits)))


def fit_terms(
    contrasts: Sequence[Contrast], raw: Indices, seed: int
) -> tuple[Terms, list[LogRatio]]:
    """Fit each contrast. The ``raw`` columns, which have warped copies, enter only as lines.

    A jump first shows as a curve. Whichever kind enters first tends to stay, so it takes a second
    fit to tell them apart.
    """
    smooth = _smooth(contrasts, raw)
    fits = list(map(smooth.fit, contrasts))
    if not any(fit.coefficients[smooth.kinds >= _SQUARE].any() for fit in fits):
        return smooth, fits
    stepped = _with_jumps(smooth, contrasts, seed)
    others = list(map(stepped.fit, contrasts))
    jumps = sum(np.count_nonzero(fit.coefficients[stepped.kinds == _JUMP]) for fit in others)
    gain = sum(new.evidence - old.evidence for new, old in zip(others, fits, strict=True))
    return (stepped, others) if gain > _JUMP_PRICE * jumps else (smooth, fits)


def _smooth(contrasts: Sequence[Contrast], raw: Indices) -> Terms:
    z = np.vstack([contrast.z for contrast in contrasts])
    main = ~np.isin(np.arange(z.shape[1]), raw)
    curved = main & np.array([len(np.unique(column)) > 2 for column in z.T], bool)
    pairs = every = np.flatnonzero(main)[np.transpose(np.triu_indices(main.sum(), 1))]
    if len(every) > _MOST_PAIRS:
        promise = np.sum([_changed_correlations(contrast) for contrast in contrasts], axis=0)
        pairs = every[np.argsort(-promise[*every.T], kind="stable")[:_PICKED_PAIRS]]
    lines, squares = np.where(main, _LINE, _RAW), np.where(curved, _SQUARE, _UNUSED)
    steps = np.tile(np.where(curved, _STEP, _UNUSED), len(STEP_MIDDLES))
    products = np.full(len(pairs), _PRODUCT)
    kinds = np.concatenate([[_ONE], lines, squares, steps, products, [_UNUSED]])
    searched = np.bincount(kinds - _UNUSED)[kinds - _UNUSED].astype(np.float64)
    searched[kinds == _PRODUCT] = len(every)
    return Terms(pairs, _ONE_LEAF, kinds, searched)


def _with_jumps(smooth: Terms, contrasts: Sequence[Contrast], seed: int) -> Terms:
    grown = [
        one_tree(c.z, c.above.astype(float), c.balanced, _LEAVES, _LEAF_ROWS, seed)
        for c in contrasts
    ]
    trees = Partition.joined(grown)
    depths = np.zeros(len(trees.cuts))
    for node, children in enumerate(trees.children):
        depths[children[children > node]] = depths[node] + 1
    kinds = np.append(smooth.kinds[:-1], np.where(depths, _JUMP, _UNUSED))
    places = _CUTS * np.count_nonzero(smooth.kinds == _LINE)
    return Terms(smooth.pairs, trees, kinds, np.append(smooth.searched[:-1], places**depths))


def _changed_correlations(contrast: Contrast) -> Floats:
    """Return the square of the change in each covariance, over the product's own variance."""
    z, _, above, _ = contrast
    moments, weights = [], contrast.balanced
    for side in (above, ~above):
        centred = z[side] - weights[side] @ z[side]
        moments.append([(centred**p * weights[side, None]).T @ centred**p for p in (1, 2)])
    (first, first_size), (second, second_size) = moments
    return np.asarray((first - second) ** 2 / (first_size + second_size + 1e-12))
