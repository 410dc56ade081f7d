"""Two fits of one response, averaged by how well each predicts rows that it did not see.

The likelihood fit has few parameters and takes intervals as they are. The continuous fit can take
any shape, but needs points, which for censored rows are drawn from the first.
"""

from typing import NamedTuple

import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.distributions import Conditional, Distributions
from grsframework._conditional.responses.discrete import Blended
from grsframework._conditional.responses.scoring import fit_censored
from grsframework._conditional.stages.continuous import cross_fit_continuous, fit_continuous
from grsframework._conditional.stages.rows import Rows
from grsframework.scores._censored import log_likelihoods

_SHARES = np.linspace(0.025, 0.975, 39)
# Imaginary rows for each fit, which decide where the real ones cannot. Drawn responses only add
# noise to what the likelihood fit knows, so with censoring that is favoured.
_EVEN_ROWS, _CENSORED_ROWS = (2.0, 2.0), (0.5, 8.0)
# A fit with less of the weight than this is dropped.
_LEAST_SHARE = 0.08
# If the continuous fit earns this share, its own draws are better, and it is fitted again.
_REDRAW = 0.75
_OVERLAP = 0.99  # Values fewer steps apart than this were not all rounded to the step.
_FARTHEST_LEVEL = 1e-6  # No draw lies further into a tail.


class Member(NamedTuple):
    """A fitted law, with some rows and their held-out distributions."""

    law: Conditional
    checked: Indices
    held_out: Distributions


def fit_blend(
    rows: Rows,
    low: Floats,
    high: Floats,
    support: tuple[float, float],
    step: float | None,
    seed: int,
) -> Conditional:
    """Return the average of the :func:`members`, or the one that has nearly all the weight."""
    if np.array_equal(low, high):
        return fit_continuous(rows, low, support, step, seed)
    first, second, share = members(rows, low, high, support, step, seed)
    if min(share, 1 - share) < _LEAST_SHARE:
        return (first if share > 0.5 else second).law
    return Blended(first.law, second.law, share)


def members(
    rows: Rows,
    low: Floats,
    high: Floats,
    support: tuple[float, float],
    step: float | None,
    seed: int,
) -> tuple[Member, Member, float]:
    """Return the continuous fit, the likelihood fit, and the share of the first.

    With a ``step``, each end stands for the cell of that width around it.
    """
    # A stream of its own, lest the covariates were simulated from the same seed.
    rng = np.random.default_rng(np.random.SeedSequence(seed).spawn(1)[0])
    wide = _cells(low, high, support, step or 0.0, rng)
    law, checked, every = fit_censored(
        rows, wide[0], wide[1], support, seed, brief=not (low < high).any()
    )
    second, y = Member(law, checked, every[checked]), low.copy()
    drawn, source = np.flatnonzero(low < high), every[low < high]
    prior = _CENSORED_ROWS if len(drawn) else _EVEN_ROWS
    for again in (True, False):
        if len(drawn):
            y[drawn] = np.clip(draw_between(source, wide[:, drawn], rng), low[drawn], high[drawn])
        first = Member(*cross_fit_continuous(rows, y, support, step, seed))
        held = first.checked
        logs = [log_likelihoods(d, *wide[:, held]) for d in (first.held_out, every[held])]
        share = _share(np.array(logs), rows.weights[held] * np.isin(held, checked), prior)
        own = (low < high)[held]
        drawn, source = held[own], first.held_out[own]
        if not (again and len(drawn) and share > _REDRAW):
            break
    return first, second, share


def draw_between(dist: Distributions, ends: Floats, rng: np.random.Generator) -> Floats:
    """Draw from each law between two ends or, if those are far in a tail, towards them."""
    levels = rng.uniform(*np.sort(dist.cdf(ends), axis=0))
    return dist.ppf(np.clip(levels, _FARTHEST_LEVEL, 1 - _FARTHEST_LEVEL))


def _cells(
    low: Floats, high: Floats, support: tuple[float, float], step: float, rng: np.random.Generator
) -> Floats:
    """Return the ends that the likelihood takes, each moved out by half a step."""
    cells, exact = np.array([low - step / 2, high + step / 2]), low == high
    if np.any(np.diff(np.unique(low[exact])) < _OVERLAP * step):
        # The likelihood would pile mass where cells overlap, so each row gets a point of its own.
        cells[:, exact] = rng.uniform(*np.clip(cells[:, exact], *support))
    return cells


def _share(logs: Floats, weights: Floats, prior: tuple[float, float]) -> float:
    logs = np.maximum(logs, np.log(np.finfo(float).tiny))
    ratios = np.exp(logs - logs.max(axis=0))
    mixed = np.log(_SHARES[:, None] * ratios[0] + (1 - _SHARES[:, None]) * ratios[1])
    gains = mixed @ weights * (np.count_nonzero(weights) / (weights.sum() or 1))
    return float(_SHARES[np.argmax(gains + np.dot(prior, np.log([_SHARES, 1 - _SHARES])))])
