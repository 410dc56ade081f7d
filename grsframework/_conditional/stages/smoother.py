"""Exact GRS regression on every training row, with honest predictions for those same rows."""

from collections.abc import Callable
from typing import NamedTuple, final

import attrs
import numpy as np
from scipy.spatial import KDTree

from grsframework._base.arrays import Floats, Indices
from grsframework._base.blocks import progress
from grsframework._conditional.stages.training import Training
from grsframework._conditional.stages.tuning import Prior, partition
from grsframework._problems import Regression
from grsframework._solver.estimate import Estimate
from grsframework._solver.solver import GRSSolver


class Setting(NamedTuple):
    """What was learned for one regression, and the most rows to solve for at once."""

    prior: Prior
    weights: Floats
    cell_rows: int


@final
@attrs.frozen(eq=False)
class Smoother:
    """One estimate for each cell of rows, serving the points nearest to that cell's centre.

    A cell also holds the rows just beyond its border, so neighbouring estimates nearly agree.
    Unlike a low rank, this keeps the fine detail that dense data allow, in linear time.
    """

    metric: Floats
    centres: Floats
    estimates: tuple[Estimate, ...]
    mean: Floats

    @classmethod
    def fit(cls, setting: Setting, x: Floats, target: Floats) -> tuple["Smoother", Floats]:
        """Return the smoother, and its leave-one-out values of shape ``target.shape``."""
        prior, weights, size = setting
        mean, points = np.average(target, axis=0, weights=weights), x * prior.metric
        leaves = partition(points, np.arange(len(x)), size if len(x) <= size else size // 2)
        centres = np.unique([points[rows].mean(axis=0) for rows in leaves], axis=0)
        nearest, owner = map(np.asarray, KDTree(centres).query(points))
        solver = GRSSolver(Regression(), prior.kernel, rank=None)
        # Rows come sorted by their response, so ties in distance must not go by position.
        shuffled = np.random.default_rng(0).permutation(len(x))
        # The last output shows how much of each prediction is left to the mean.
        outputs = np.column_stack([target - mean, np.ones(len(x))])
        estimates, left_out = [], np.empty_like(outputs)
        for cell in progress(range(len(centres)), "cells"):
            beyond = np.linalg.norm(points - centres[cell], axis=1) - nearest
            beyond[owner == cell] = -1
            rows = shuffled[np.argsort(beyond[shuffled], kind="stable")[:size]]
            # The second term keeps λ clear of the rounding error, however strong the signal.
            lam = 1 / weights[rows].sum() + 2e-13 * prior.signals.sum()
            fit = solver.leave_one_out(x[rows], outputs[rows], lam=lam, sample_weight=weights[rows])
            own = owner[rows] == cell
            left_out[rows[own]] = fit.values[own]
            if len(unused := np.setdiff1d(np.flatnonzero(owner == cell), rows)):
                left_out[unused] = fit.estimate(x[unused])
            estimates.append(fit.estimate)
        others = np.maximum(weights.sum() - weights, 1e-9 * weights)
        pull_on_mean = outputs[:, :-1] * (weights / others)[:, None]
        values = mean + left_out[:, :-1] - (1 - left_out[:, -1:]) * pull_on_mean
        return cls(prior.metric, centres, tuple(estimates), mean), values

    def __call__(self, x: Floats) -> Floats:
        """Return the values at ``q`` rows: shape ``(q, outputs)``."""
        owner = KDTree(self.centres).query(x * self.metric)[1]
        values = np.empty((len(x), len(self.mean)))
        for cell in np.unique(owner):
            rows = owner == cell
            values[rows] = self.estimates[cell](x[rows])[:, :-1]
        return np.asarray(values + self.mean)


@final
@attrs.frozen(eq=False)
class Committee:
    """The mean of smoothers whose kernels were learned on different rows."""

    members: tuple[Smoother, ...]
    prior: Prior  # The geometric mean of theirs.

    @classmethod
    def fit(
        cls, data: Training, target: Floats, learn: Callable[[Indices], Setting]
    ) -> tuple["Committee", Floats]:
        """Return the committee, and at each checked row a prediction made without that row.

        In time order, the prediction is made without any later row either.
        """
        members, priors, held_out = [], [], np.empty_like(target)
        for train, held in data.splits:
            setting = learn(train)
            if data.ordered:
                past = setting._replace(weights=setting.weights[train])
                held_out[held] = Smoother.fit(past, data.x[train], target[train])[0](data.x[held])
            if not data.ordered or held is data.splits[-1][1]:
                member, left_out = Smoother.fit(setting, data.x, target)
                members.append(member)
                priors.append(setting.prior)
                if not data.ordered:
                    held_out[held] = left_out[held]
        bandwidths = np.exp(np.mean([np.log(prior.bandwidths) for prior in priors], axis=0))
        signals = np.exp(np.mean([np.log(prior.signals) for prior in priors], axis=0))
        typical = Prior(priors[0].families, bandwidths, signals)
        return cls(tuple(members), typical), held_out[data.checked]

    def __call__(self, x: Floats) -> Floats:
        """Return the values at ``q`` rows: shape ``(q, outputs)``."""
        return np.asarray(np.mean([member(x) for member in self.members], axis=0))
