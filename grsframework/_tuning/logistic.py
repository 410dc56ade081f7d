"""The logarithm of a density ratio as a sparse sum of terms, by logistic regression.

Each term has a normal prior. Terms of one kind share a variance, learned from the evidence, which
suits many small effects. A term that stands out from the noise gets a variance of its own, which
suits a few large ones among any number of idle columns.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from grsframework._base.arrays import Flags, Floats, Indices

_ROUNDS = 12  # Of Newton's method, with the variances learned again in each.
_FREE = 100.0  # The variance of the intercept, and the most that any term may have.
_SHARED_PRICE = 2.0  # The nats of evidence that a kind's shared variance must gain.
_SHARED = np.logspace(-4, 0.5, 19)  # The variances that a kind may share.
_FALSE_ALARMS = 0.05  # About how many idle terms of a kind may stand out by chance.
_NEW_TERMS = 3  # Terms that overlap stand out together, so only so many join in a round.


class LogRatio(NamedTuple):
    """``found`` tells whether it is other than zero; ``ceiling`` is the most that can be known.

    ``evidence`` compares with that of other terms on the same rows.
    """

    coefficients: Floats
    effects: list[Floats]
    ceiling: float
    found: bool
    evidence: float


def log_ratio(
    terms: Floats,
    kinds: Indices,
    searched: Floats,
    levels: Sequence[tuple[Indices, int]],
    above: Flags,
    weights: Floats,
) -> LogRatio:
    """Fit the rows ``above`` against the others.

    The first term is a one. Each was picked from ``searched`` candidates of its kind.
    ``levels`` has the code of each row, and the number of levels, for each category that gets an
    effect for every level.
    """
    weights = weights.copy()
    for side in (above, ~above):  # Each side weighs as much as its effective number of rows.
        weights[side] *= weights[side].sum() / np.sum(weights[side] ** 2)
    offset = np.log(weights[above].sum() / weights[~above].sum())
    theta, variances = np.zeros((2, terms.shape[1]))
    variances[0], alone = _FREE, np.zeros(len(theta), bool)
    effects, logs = [np.zeros(count + 1) for _, count in levels], np.zeros(len(terms))

    def working() -> tuple[Floats, Floats]:
        chance = special.expit(logs + offset)
        # The floor keeps a step short where the samples do not overlap.
        return weights * (above - chance), weights * np.maximum(chance * (1 - chance), 0.01)

    for round_number in range(_ROUNDS):
        before, (misses, curvature) = logs.copy(), working()
        rooted = terms * np.sqrt(curvature)[:, None]
        gram = rooted.T @ rooted
        pull = terms.T @ misses + gram @ theta
        if round_number < _ROUNDS - 2:
            variances, alone = _variances(gram, pull, kinds, searched, variances, alone)
        step = _posterior(gram, variances) @ pull - theta
        theta, logs = theta + step, logs + terms @ step
        for effect, (own, _) in zip(effects, levels, strict=True):
            misses, curvature = working()
            sums, sizes = (
                np.asarray(np.bincount(own % len(effect), v, len(effect)), float)
                for v in (misses, curvature)
            )
            sums += sizes * effect
            variance = _shared(sizes, sums)
            step = variance * sums / (1 + variance * sizes) - effect
            effect[:-1] += step[:-1]
            logs += np.append(step[:-1], 0)[own]
        if np.abs(logs - before).max() < 0.01:
            break
    found = bool(variances[1:].any() or any(effect.any() for effect in effects))
    # A ratio above the number of rows below it cannot be told from infinity.
    ceiling = min(logs.max(), np.log(weights[~above].sum()))
    on = variances > 0
    growth = np.eye(on.sum()) + variances[on, None] * gram[np.ix_(on, on)]
    evidence = weights @ special.log_expit(np.where(above, 1, -1) * (logs + offset))
    evidence -= (np.sum(theta[on] ** 2 / variances[on]) + np.linalg.slogdet(growth)[1]) / 2
    evidence -= np.log(searched[alone]).sum()
    return LogRatio(theta * found, effects, float(ceiling) * found, found, float(evidence))


def _posterior(gram: Floats, variances: Floats) -> Floats:
    on, out = np.ix_(variances > 0, variances > 0), np.zeros_like(gram)
    out[on] = np.linalg.inv(gram[on] + np.diag(1 / variances[variances > 0]))
    return out


def _shared(sizes: Floats, sums: Floats) -> float:
    """Return the likeliest variance of effects that are each seen as ``sums / sizes``, or zero."""
    growth = 1 + _SHARED[:, None] * sizes
    gains = np.sum(_SHARED[:, None] * sums**2 / growth - np.log(growth), axis=1) / 2
    return float(_SHARED[gains.argmax()]) if gains.max() > _SHARED_PRICE else 0.0


def _variances(
    gram: Floats, pull: Floats, kinds: Indices, searched: Floats, variances: Floats, alone: Flags
) -> tuple[Floats, Flags]:
    """Learn each kind's variances in turn, the simplest kind first, given the other terms'."""
    variances, alone = variances.copy(), alone.copy()
    for kind in np.unique(kinds)[1:]:
        own = kinds == kind
        threshold = special.chdtri(1, _FALSE_ALARMS / searched[own])
        variances[own & ~alone] = 0
        for joined in range(_NEW_TERMS + 1):
            # What the data say of each term once the others in the model have had their say.
            explained = gram[own] @ _posterior(gram, variances)
            sizes = np.maximum(gram.diagonal()[own] - np.sum(explained * gram[own], axis=1), 1e-9)
            sums = pull[own] - explained @ pull
            itself = np.maximum(1 - variances[own] * sizes, 1e-9)
            sizes, sums = sizes / itself, sums / itself
            evidence = sums**2 / sizes
            stays = alone[own] & (evidence > threshold)
            best = np.argmax(np.where(alone[own], -np.inf, evidence - threshold))
            joins = (
                joined < _NEW_TERMS and not alone[own][best] and evidence[best] > threshold[best]
            )
            stays[best] |= joins
            alone[own], variances[own] = stays, np.minimum((evidence - 1) / sizes, _FREE) * stays
            if not joins:
                break
        rest = own & ~alone
        # Terms that were picked for their promise would only seem to share a size.
        if rest.any() and (searched[own] == own.sum()).all():
            explained = gram[rest] @ _posterior(gram, variances)
            sizes, axes = np.linalg.eigh(gram[np.ix_(rest, rest)] - explained @ gram[:, rest])
            variances[rest] = _shared(
                np.maximum(sizes, 0), axes.T @ (pull[rest] - explained @ pull)
            )
    return variances, alone
