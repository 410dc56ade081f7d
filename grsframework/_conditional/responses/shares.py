"""The probabilities of a few ordered levels, which make up the whole response.

A law of the levels' ranks lets neighbours share strength. A regression of their indicators treats
them as classes, in no order. The two are pooled, with the powers that best predict held-out rows.
"""

from functools import partial
from typing import final

import attrs
import numpy as np
from scipy import optimize, special

from grsframework._base.arrays import Floats, Indices, columns
from grsframework._conditional.laws.distributions import Conditional, Distributions
from grsframework._conditional.laws.fitted import Average
from grsframework._conditional.responses.donors import Donors
from grsframework._conditional.responses.rows import cross_fit
from grsframework._conditional.stages import kernels
from grsframework._conditional.stages.continuous import cross_fit_continuous
from grsframework._conditional.stages.rows import Rows
from grsframework._conditional.stages.streamed import Targets, refitted
from grsframework._tables.batch import Batch

# What is added to each fit's probabilities before the logarithm. Least squares can go negative.
_FLOORS = (1e-2, 1e-4)
# The prior means and deviations of the powers. Least squares blurs, and may need a high one.
_POWERS, _POWER_SPREADS = np.array([0.4, 0.6]), np.array([0.6, 0.3])


@final
@attrs.frozen(eq=False)
class Ranked:
    """The probabilities of ``count`` ordered levels, from a ``latent`` law of their ranks."""

    latent: Conditional
    count: int

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Floats:
        return self.of(self.latent(x, unknown))

    def of(self, dist: Distributions) -> Floats:
        """Return shape ``(rows, count)``, given the latent laws."""
        levels = dist.cdf(np.arange(self.count + 1)[:, None] - 0.5)
        return np.maximum(np.diff(levels, axis=0), np.finfo(float).eps).T


@final
@attrs.frozen(eq=False)
class Pooled:
    """Probabilities proportional to ``exp(intercepts)`` times two fits', each to its power.

    ``floors`` are added to those first, and a share ``doubt`` of the result is spread evenly.
    """

    regression: Average
    ranked: Ranked
    floors: tuple[float, float]
    powers: Floats
    intercepts: Floats
    doubt: float
    donors: Donors

    @property
    def count(self) -> int:
        """The number of levels."""
        return self.ranked.count

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Floats:
        """Return shape ``(rows, levels)``."""
        fits = self.donors.mean(self.regression, x, unknown), self.ranked(x, unknown)
        logits = self.intercepts + _logs(fits, self.floors) @ self.powers
        return np.asarray(
            (1 - self.doubt) * special.softmax(logits, axis=1) + self.doubt / self.count
        )


def _logs(fits: tuple[Floats, Floats], floors: tuple[float, float]) -> Floats:
    return np.asarray(np.log(np.clip(np.stack(fits, axis=-1), 0, 1) + floors))


def fit_pooled(rows: Rows, ranks: Indices, seed: int) -> Pooled:
    """Fit ``ranks``, which are numbered from 0 with none left out."""
    count, y = int(ranks.max()) + 1, ranks.astype(float)
    indicators = np.eye(count)[ranks]
    splits, kernel = rows.splits(y, seed), rows.kernel or kernels.QUICK
    regression, regressed = cross_fit(rows, kernel, indicators, splits, seed)
    if rows.stream is not None:
        solver, of_batch = rows.solver(kernel, seed), partial(_indicators, count)
        regression, _ = refitted(rows, solver, regression, indicators, of_batch)
    latent, held, held_out = cross_fit_continuous(rows, y, (-0.5, count - 0.5), 1.0, seed)
    ranked = Ranked(latent, count)
    logs = _logs((regressed[held], ranked.of(held_out)), _FLOORS)
    weights = rows.weights[held] / rows.weights.mean()
    marginal = np.average(indicators, axis=0, weights=rows.weights)
    powers, intercepts = _calibrate(logs, indicators[held], weights, marginal)
    donors = Donors.of(rows, y, seed)
    return Pooled(regression, ranked, _FLOORS, powers, intercepts, 0.5 / len(y), donors)


def _indicators(count: int, batch: Batch) -> Targets:
    x, ranks = batch.samples[0], columns(batch.samples[1])
    return Targets(x, 1.0 * (ranks == np.arange(count)), np.asarray(batch.weights[0]))


def _calibrate(
    logs: Floats, indicators: Floats, weights: Floats, marginal: Floats
) -> tuple[Floats, Floats]:
    """Return the powers and intercepts of highest posterior. The latter have unit normal priors."""
    at_marginal = _logs((marginal, marginal), _FLOORS)
    relative = logs - at_marginal
    prior = np.append(_POWERS, np.log(marginal))
    precisions = np.append(_POWER_SPREADS, np.ones(len(marginal))) ** -2

    def objective(both: Floats) -> tuple[float, Floats]:
        fitted, away = special.log_softmax(relative @ both[:2] + both[2:], axis=1), both - prior
        misses = weights[:, None] * (np.exp(fitted) - indicators)
        cost = precisions @ away**2 / 2 - weights @ np.sum(fitted * indicators, axis=1)
        slopes = np.append(np.tensordot(misses, relative), misses.sum(axis=0))
        return cost, slopes + precisions * away

    bounds = [(0, None)] * 2 + [(None, None)] * len(marginal)
    found = optimize.minimize(objective, prior, jac=True, method="L-BFGS-B", bounds=bounds).x
    return found[:2], found[2:] - at_marginal @ found[:2]
