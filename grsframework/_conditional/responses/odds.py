"""The probabilities of a few point masses, from the odds of each against all that come after it."""

from functools import partial
from typing import ClassVar, final

import attrs
import numpy as np

from grsframework._base.arrays import Flags, Floats, Indices, columns
from grsframework._base.watching import stage
from grsframework._conditional.laws.fitted import Average
from grsframework._conditional.responses.donors import Donors
from grsframework._conditional.responses.rows import FEWEST_ROWS, enough
from grsframework._conditional.stages import kernels
from grsframework._conditional.stages.rows import Rows, final_fit
from grsframework._conditional.stages.streamed import Targets, refitted
from grsframework._kernels import Trees
from grsframework._protocols.problem import Function, Problem
from grsframework._protocols.sampling import S1
from grsframework._tables.batch import Batch

_NO_WEIGHT = 1e-100  # Sampling points cannot all have a weight of zero.


@final
@attrs.frozen
class Odds(Problem):
    """``P(A = 1 | x) / P(A = 0 | x)`` times ``P(A = 0)``, fitted on ``(x, a)``.

    Under the log link this is kernel logistic regression.
    """

    same_columns: ClassVar[bool] = False
    any_encoding: ClassVar[bool] = True

    def sampling(self, x: Floats, a: Floats) -> S1:
        """Return the rows where ``a`` is 0. A fold or a partition may have none."""
        return S1(x, weights=np.full(len(a), _NO_WEIGHT) if a.all() else 1 - a.ravel())

    def operator(self, f: Function, x: Floats, a: Floats) -> Floats:
        """Return ``a f(x)``."""
        return f(x) * a.ravel()


@final
@attrs.frozen(eq=False)
class Continuation:
    """Maps encoded rows to the probabilities of classes, by their continuation ratios.

    The odds of class ``k`` against the later ones are ``factors[k]`` times ``fits[k]``, which is
    None where too few rows show them. A share ``doubt`` of the probability is spread evenly.
    """

    fits: tuple[Average | None, ...]
    factors: Floats
    doubt: float
    donors: Donors

    @property
    def count(self) -> int:
        """The number of classes."""
        return len(self.fits) + 1

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Floats:
        """Return shape ``(rows, classes)``."""
        fitted = self.donors.mean(self._probabilities, x, unknown)
        return (1 - self.doubt) * fitted + self.doubt / self.count

    def _probabilities(self, x: Floats) -> Floats:
        ones = np.ones((len(x), 1))
        odds = self.factors * np.hstack([ones if fit is None else fit(x) for fit in self.fits])
        reached = np.cumprod(np.hstack([ones, 1 / (1 + odds)]), axis=1)
        return np.asarray(reached * np.hstack([odds / (1 + odds), ones]))


@stage("point masses")
def fit_continuation(rows: Rows, classes: Indices, seed: int) -> Continuation:
    """Fit ``classes``, which are numbered from 0 with none left out, as any stream's are."""
    found = [
        _fit_odds(rows.take(classes >= k), classes[classes >= k] == k, k, seed)
        for k in range(classes.max())
    ]
    fits, factors = zip(*found, strict=True)
    donors = Donors.of(rows, classes.astype(float), seed)
    return Continuation(fits, np.array(factors), 0.5 / len(classes), donors)


def _fit_odds(rows: Rows, flags: Flags, k: int, seed: int) -> tuple[Average | None, float]:
    a = flags.astype(float)
    share = float(np.average(a, weights=rows.weights))
    splits = rows.splits(a, seed) if enough(rows) else []
    splits = [s for s in splits if np.bincount(flags[s.train], minlength=2).min() >= FEWEST_ROWS]
    if not splits:
        return None, share / (1 - share)
    regression = rows.solver(rows.kernel or kernels.QUICK + Trees(), seed, link="log")
    solver = attrs.evolve(regression, problem=Odds())
    fit = final_fit(rows, rows.cross_fit(solver, a, splits, refit=True))
    if rows.stream is not None:
        fit, (share,) = refitted(rows, solver, fit, a, partial(_from_class, k))
    return fit, 1 / (1 - float(share))


def _from_class(k: int, batch: Batch) -> Targets:
    """Return the rows of no earlier class, and whether each is of the class ``k``."""
    x, classes = batch.samples[0], columns(batch.samples[1])[:, 0]
    kept = classes >= k
    return Targets(x[kept], 1.0 * (classes[kept] == k), np.asarray(batch.weights[0])[kept])
