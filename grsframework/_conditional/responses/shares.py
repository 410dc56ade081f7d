"""The probabilities of a few classes of the response: its atoms, and all the rest.

One GRS regression fits the indicator of each class and the rank of the response, through which
neighbouring classes share strength. A softmax, fitted to its held-out values, calibrates it,
and pools it with any other fits of the same classes.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import final

import attrs
import numpy as np
from scipy import optimize, special

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.distributions import Conditional, Distributions
from grsframework._conditional.laws.fitted import Average
from grsframework._conditional.responses.rows import cross_fit, mapped, thinned
from grsframework._conditional.stages.rows import Rows

# Least squares can go negative, so this is added before the logarithm.
_LEAST = 0.01
# The prior means and deviations of the gains that all classes share; see `_terms`.
_SHARED = np.array([[0.5, 0.0, 0.5, 0.0, 0.0], [0.5, 2.0, 3.0, 0.3, 0.3]])
# The prior deviations of a class's own intercept, and of its own slope in the rank.
_OWN = (10.0, 0.3)
# The prior deviation of a member's gain, and the probability below which its word is not taken.
_MEMBER, _UNLIKELY = 0.3, 1e-4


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
class Shares:
    """Maps encoded rows to the probabilities of the classes that training saw.

    ``marginal`` ignores ``x``, ``positions`` are the classes' mean normal scores, and ``reach`` is
    the range of the held-out score. The gains are ``shared``, or a class's ``own``.
    """

    regression: Average
    members: tuple[Ranked, ...]
    marginal: Floats
    positions: Floats
    reach: tuple[float, float]
    shared: Floats
    own: Floats
    doubt: float

    @classmethod
    def fit(
        cls,
        rows: Rows,
        y: Floats,
        classify: Callable[[Floats], Indices],
        seed: int,
        others: Sequence[tuple[Conditional, Indices, Distributions]] = (),
    ) -> "Shares":
        """Fit to the classes of ``y``, which are numbered from 0 with none left out.

        ``others`` are laws of that number, each with some rows and their held-out distributions.
        """
        classes = classify(y)
        flags = np.eye(classes.max() + 1)[classes]
        weights = rows.weights / rows.weights.mean()
        values, counts = np.unique(y, return_counts=True)
        ranks = special.ndtri((counts.cumsum() - counts / 2) / len(y))
        ranks -= np.average(ranks, weights=counts)
        ranks /= np.sqrt(np.average(ranks**2, weights=counts))
        target = partial(_target, values, ranks, classify, flags.shape[1])
        scores = np.interp(y, values, ranks)
        marginal = weights @ flags / len(y)
        positions = (weights * scores) @ flags / (weights @ flags)
        fit, values, held = cross_fit(mapped(rows, target), target(y), seed, quick=False)
        held = thinned(reduce(np.intersect1d, [checked for _, checked, _ in others], held))
        members = tuple(Ranked(law, len(marginal)) for law, _, _ in others)
        said = [
            m.of(d[np.searchsorted(c, held)]) for m, (_, c, d) in zip(members, others, strict=True)
        ]
        reach = (float(2 * values[:, 0].min()), float(2 * values[:, 0].max()))
        bare = cls(fit, members, marginal, positions, reach, np.empty(0), np.empty(0), 0.5 / len(y))
        terms, flags, weights = bare._terms(values[held], said), flags[held], weights[held]
        # The regression and each member start with an even say.
        shared = np.append(_SHARED[0], np.ones(len(members))) / (1 + len(members))
        means = np.append(shared, np.zeros(2 * len(marginal)))
        precisions = (
            np.concatenate([_SHARED[1], [_MEMBER] * len(members), np.repeat(_OWN, len(marginal))])
            ** -2
        )

        def with_gains(gains: Floats) -> "Shares":
            shared, own = np.split(gains, [len(terms) - 1])
            return attrs.evolve(bare, shared=shared, own=own.reshape(2, -1))

        def objective(gains: Floats) -> tuple[float, Floats]:
            logs, away = with_gains(gains)._logs(terms), gains - means
            misses = weights[:, None] * (np.exp(logs) - flags)
            slopes = [
                np.einsum("pnk,nk->p", terms[1:], misses),
                misses.sum(axis=0),
                terms[0, :, 0] @ misses,
            ]
            cost = precisions @ away**2 / 2 - weights @ np.sum(logs * flags, axis=1)
            return cost / len(held), (np.concatenate(slopes) + precisions * away) / len(held)

        found = optimize.minimize(
            objective, means, jac=True, method="L-BFGS-B", options={"maxiter": 300}
        )
        return with_gains(found.x)

    @property
    def count(self) -> int:
        """The number of classes."""
        return len(self.marginal)

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Floats:
        """Return shape ``(rows, classes)``; a new gap moves a row towards the marginal."""
        said = [member(x, unknown) for member in self.members]
        own = np.exp(self._logs(self._terms(self.regression(x), said)))
        doubt = self.doubt + (0 if unknown is None else np.mean(unknown, axis=1)[:, None] / 2)
        return np.asarray((1 - doubt) * own + doubt * self.marginal)

    def _terms(self, values: Floats, said: list[Floats]) -> Floats:
        """Return the score, then what each shared gain multiplies: ``(terms, rows, classes)``."""
        score, place = np.clip(2 * values[:, :1], *self.reach), self.positions
        fitted = np.clip(np.column_stack([1 - values[:, 1:].sum(axis=1), values[:, 1:]]), 0, 1)
        ratio = np.log((fitted + _LEAST) / (self.marginal + _LEAST))
        parts = (
            score,
            ratio,
            fitted - self.marginal,
            place * score,
            place**2 * score,
            place * score**2,
            *(np.log((each + _UNLIKELY) / (self.marginal + _UNLIKELY)) for each in said),
        )
        return np.array(np.broadcast_arrays(*parts))

    def _logs(self, terms: Floats) -> Floats:
        shared, (intercepts, slopes) = self.shared, self.own
        # A Gaussian score with this gain would have these intercepts.
        base = np.log(self.marginal) + intercepts - shared[2] * self.positions**2 / 4
        logits = base + slopes * terms[0] + np.tensordot(shared, terms[1:], axes=1)
        return np.asarray(special.log_softmax(logits, axis=1))


def _target(
    values: Floats, ranks: Floats, classify: Callable[[Floats], Indices], count: int, y: Floats
) -> Floats:
    """Return half the normal score, which is an indicator's scale, and all indicators but one."""
    return np.column_stack([np.interp(y, values, ranks) / 2, np.eye(count)[classify(y), 1:]])
