"""The probabilities of a few classes of the response, from a softmax of a regression."""

from collections.abc import Callable
from typing import final

import attrs
import numpy as np
from scipy import special

from grsframework._base.arrays import Floats
from grsframework._storage.legacy.format2.continuous import Regressed

# Least squares can go negative, so this is added before the logarithm.
_LEAST = 0.01
# Added to a member's probabilities, so that smaller ones make no difference.
_UNLIKELY = 1e-4


@final
@attrs.frozen(eq=False)
class Shares:
    """Maps encoded rows to the probabilities of the classes that training saw.

    ``marginal`` ignores ``x``, ``positions`` are the classes' mean normal scores, and ``reach`` is
    the range of the held-out score. The gains are ``shared``, or a class's ``own``.
    """

    regression: Regressed
    members: tuple[Callable[[Floats, Floats | None], Floats], ...]
    marginal: Floats
    positions: Floats
    reach: tuple[float, float]
    shared: Floats
    own: Floats
    doubt: float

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
