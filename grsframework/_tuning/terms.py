"""The terms from which the logarithm of a density ratio is made: curves, products and jumps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grsframework._base.arrays import Flags, Floats, Indices
from grsframework._kernels.partition import Partition
from grsframework._routes.functions import Leaves
from grsframework._routes.starts import STEP_MIDDLES, polynomial
from grsframework._tuning import logistic
from grsframework._tuning.trees import one_tree

_MOST_PAIRS, _PICKED_PAIRS = 66, 12  # Past the first, only so many promising products are tried.
_LEAVES, _LEAF_ROWS = 6, 25  # More or smaller boxes are the kernel's business.
_CUTS = 30  # About how many independent places for a jump each column offers.
_JUMP_PRICE = 4.0  # In nats. The kernel can add a smooth curve later, but cannot undo a jump.
_ONE, _JUMP, _LINE, _RAW, _SQUARE, _STEP, _PRODUCT = range(7)  # Kinds, in the order of entry.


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
    kinds: Indices  # Of each term; -1 for one that is left out.
    searched: Floats  # The number of candidates that each term was picked from.

    @classmethod
    def suited(cls, contrasts: Sequence[Contrast], raw: Indices, seed: int) -> "Terms":
        """Choose terms. The ``raw`` columns, which have warped copies, enter only as lines."""
        z = np.vstack([contrast.z for contrast in contrasts])
        main = ~np.isin(np.arange(z.shape[1]), raw)
        curved = main & np.array([len(np.unique(column)) > 2 for column in z.T], bool)
        every = np.flatnonzero(main)[np.transpose(np.triu_indices(main.sum(), 1))]
        pairs = every
        if len(every) > _MOST_PAIRS:
            promise = sum(_changed_correlations(contrast) for contrast in contrasts)
            pairs = every[np.argsort(-np.asarray(promise)[*every.T], kind="stable")[:_PICKED_PAIRS]]
        trees = Partition.joined(
            [
                one_tree(c.z, c.above.astype(float), c.balanced, _LEAVES, _LEAF_ROWS, seed)
                for c in contrasts
            ]
        )
        kinds = np.concatenate(
            [
                [_ONE],
                np.where(main, _LINE, _RAW),
                np.where(curved, _SQUARE, -1),
                np.tile(np.where(curved, _STEP, -1), len(STEP_MIDDLES)),
                np.full(len(pairs), _PRODUCT),
                np.where(np.isin(np.arange(len(trees.cuts)), trees.roots), -1, _JUMP),
            ]
        )
        searched = np.bincount(kinds + 1)[kinds + 1].astype(np.float64)
        searched[kinds == _PRODUCT] = len(every)
        searched[-len(trees.cuts) :] = (_CUTS * main.sum()) ** _depths(trees)
        return cls(pairs, trees, kinds, searched)

    def fit(self, contrast: Contrast) -> logistic.LogRatio:
        """Fit without jumps and with them, as whichever kind enters first tends to stay."""
        z, levels, above, weights = contrast
        nodes = self.trees.indicators(self.trees.leaves(z)) @ self.trees.paths
        values = np.hstack([polynomial(z, self.pairs), nodes.toarray()])
        fits = []
        for used in ((self.kinds >= 0) & (self.kinds != _JUMP), self.kinds >= 0):
            fit = logistic.log_ratio(
                values[:, used], self.kinds[used], self.searched[used], levels, above, weights
            )
            coefficients = np.zeros(len(used))
            coefficients[used] = fit.coefficients
            fits.append(fit._replace(coefficients=coefficients))
        smooth, stepped = fits
        price = _JUMP_PRICE * np.count_nonzero(stepped.coefficients[self.kinds == _JUMP])
        return stepped if stepped.evidence > smooth.evidence + price else smooth

    def functions(self, coefficients: Floats) -> tuple[Floats, Leaves]:
        """Part the coefficients of the polynomial from the function that the nodes make."""
        smooth, nodes = np.split(coefficients, [len(coefficients) - len(self.trees.cuts)])
        return smooth, Leaves(self.trees, self.trees.paths @ nodes, np.zeros(nodes.shape[1]))


def _depths(trees: Partition) -> Floats:
    depths = np.zeros(len(trees.cuts))
    for node, children in enumerate(trees.children):
        depths[children[children > node]] = depths[node] + 1
    return depths


def _changed_correlations(contrast: Contrast) -> Floats:
    """Return the square of the change in each covariance, over the product's own variance."""
    z, _, above, _ = contrast
    moments, weights = [], contrast.balanced
    for side in (above, ~above):
        centred = z[side] - weights[side] @ z[side]
        moments.append([(centred**p * weights[side, None]).T @ centred**p for p in (1, 2)])
    (first, first_size), (second, second_size) = moments
    return np.asarray((first - second) ** 2 / (first_size + second_size + 1e-12))
