"""What the estimators share: scikit-learn's rules for input, and the call to the solver."""

import threading
from numbers import Integral
from typing import Any, Literal, TypeAlias

import numpy as np
from narwhals.dependencies import is_into_dataframe
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state, get_tags
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from grsframework._base.arrays import Floats
from grsframework._base.validation import as_floats, as_weights, count, refuse_masked
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.problem import ProblemLike
from grsframework._protocols.regulariser import Regulariser
from grsframework._regularisers import Tikhonov
from grsframework._solver.estimate import Estimate
from grsframework._solver.solver import GRSSolver
from grsframework._tables.opening import refuse_oversized
from grsframework._tables.pairing import in_order

Rank: TypeAlias = int | Literal["auto"] | None
RandomState: TypeAlias = int | np.random.RandomState | None

# scikit-learn's checks set and restore the process's warning filters, so two at once can leave a
# filter behind.
CHECKING = threading.RLock()


def training_table(estimator: object, X: Any) -> Any:
    """Check ``X`` and note its feature names. A frame stays one, for the core to encode."""
    return _validated(estimator, X, ensure_min_samples=2)


def training_target(estimator: object, y: Any, **rules: bool) -> Any:
    """Check ``y``. Call this first, since it makes scikit-learn forget the feature names."""
    refuse_masked(y, "y")
    refuse_oversized(y, "y")
    with CHECKING:
        y = validate_data(estimator, y=y, **rules)
    # scikit-learn lets an array of text through, which the solver would take for classes.
    return as_floats(y, "y") if rules.get("y_numeric") and y.dtype.kind in "UST" else y


def flat_target(y: Any) -> Any:
    """Return the ``y`` of a score as a vector."""
    refuse_masked(y, "y")
    with CHECKING:
        return column_or_1d(y)


def new_table(estimator: object, X: Any) -> Any:
    """Check that the estimator is fitted, and that ``X`` has the features that it was fitted on."""
    check_is_fitted(estimator)
    return _validated(estimator, X, reset=False)


def weights(sample_weight: object, X: Any) -> Floats | None:
    """Return one weight for each row of ``X``, or None."""
    return None if sample_weight is None else as_weights(sample_weight, len(X))


def seed(random_state: RandomState) -> int:
    """Return the seed for the core: an integer as it is, else a draw, as scikit-learn has it."""
    if isinstance(random_state, Integral):
        return count(random_state, "random_state", 0)
    return int(check_random_state(random_state).randint(2**31 - 1))


def _validated(estimator: object, X: Any, **rules: Any) -> Any:
    X, gaps = in_order(X, "X"), get_tags(estimator).input_tags.allow_nan
    refuse_oversized(X, "X")
    if gaps and np.ma.isMaskedArray(X):
        X = as_floats(X, "X", gaps=True)
    refuse_masked(X, "X")
    if is_into_dataframe(X):
        return validate_data(estimator, X, skip_check_array=True, **rules)
    with CHECKING:
        return validate_data(estimator, X, ensure_all_finite="allow-nan" if gaps else True, **rules)


class SolverEstimator(BaseEstimator):  # type: ignore[misc]
    """An estimator that is one call of :class:`GRSSolver`."""

    estimate_: Estimate

    def __init__(
        self,
        kernel: KernelLike | None = None,
        regulariser: Regulariser | None = None,
        *,
        lam: float | None = None,
        rank: Rank = "auto",
        random_state: RandomState = 0,
    ) -> None:
        self.kernel = kernel
        self.regulariser = regulariser
        self.lam = lam
        self.rank = rank
        self.random_state = random_state

    def __sklearn_is_fitted__(self) -> bool:
        # A fit that failed has noted its features, and must not pass for a fitted estimator.
        return hasattr(self, "estimate_")

    def _solve(self, problem: ProblemLike, *samples: Any, sample_weight: Any, groups: Any) -> None:
        regulariser = Tikhonov() if self.regulariser is None else self.regulariser
        solver = GRSSolver(
            problem, self.kernel, regulariser, rank=self.rank, seed=seed(self.random_state)
        )
        self.estimate_ = solver.fit(
            *samples, lam=self.lam, sample_weight=sample_weight, groups=groups
        )

    def _predict(self, X: Any) -> Floats:
        X = new_table(self, X)
        return self.estimate_.predict(X)
