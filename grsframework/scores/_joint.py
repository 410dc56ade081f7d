"""Scores for several responses at once."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats
from grsframework._base.validation import as_floats, count
from grsframework._protocols.distribution import by_name, scored

# Each draw is compared with this many others. Comparing with all would add little but time.
_PARTNERS = 10


def vectors(dist: Any, y: ArrayLike) -> Floats:
    """Return ``y`` with shape ``(n, k)``, its columns in the order that ``dist`` has them."""
    values = as_floats(by_name(y, getattr(dist, "names", None)), "y")
    if values.ndim != 2:
        raise ValueError(f"y must have a column for each response, but has shape {values.shape}.")
    if (batch := getattr(dist, "_shape", ())) not in ((), (1,), values.shape[:1]):
        raise ValueError(
            f"dist must be one distribution, or one for each of the {len(values)} rows of y, "
            f"but its batch has shape {batch}."
        )
    return values


def energy_score(dist: Any, y: ArrayLike, *, draws: int = 100, seed: int = 0) -> float:
    r"""Return the mean of :math:`E\|Y_i - y_i\| - \tfrac12 E\|Y_i - Y_i'\|`, estimated from draws.

    It is the CRPS for vectors: proper, and lower is better. The responses should share a unit.

    Parameters
    ----------
    dist
        A joint law for each row, or one for all, such as a frozen scipy one: anything whose
        ``rvs(size=(draws, n), random_state=...)`` has shape ``(draws, n, k)``.
    y : array of shape (n, k), or data frame
    draws : int
        For each row. The estimate is unbiased however few they are.
    seed : int

    Examples
    --------
    >>> from scipy import stats
    >>> from grsframework import scores
    >>> round(scores.energy_score(stats.multivariate_normal([0, 0]), np.zeros((200, 2))), 1)
    0.4
    """
    dist, y, _ = scored(dist, y)
    values, draws = vectors(dist, y), count(draws, "draws", 2)
    rng = np.random.default_rng(np.random.SeedSequence(count(seed, "seed", 0)).spawn(1)[0])
    sample = np.asarray(dist.rvs(size=(draws, len(values)), random_state=rng))
    if sample.size != draws * values.size:
        found = sample.size // (draws * len(values))
        raise ValueError(f"y has {values.shape[1]} columns, but dist draws {found}.")
    sample = sample.reshape(draws, *values.shape)
    others = range(1, min(draws, _PARTNERS + 1))
    apart = [np.linalg.norm(sample - np.roll(sample, k, axis=0), axis=-1).mean() for k in others]
    return float(np.linalg.norm(sample - values, axis=-1).mean() - np.mean(apart) / 2)
