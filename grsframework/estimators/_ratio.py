"""Density ratio estimation for scikit-learn."""

from typing import Any, Self, final

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.validation import same_length
from grsframework._problems import DensityRatio
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.regulariser import Regulariser
from grsframework._tables.groups import group_keys
from grsframework._tables.opening import take_rows
from grsframework._tables.pairing import paired
from grsframework.estimators._shared import (
    RandomState,
    Rank,
    SolverEstimator,
    flat_target,
    new_table,
    training_table,
    training_target,
    weights,
)


@final
class GRSDensityRatio(SolverEstimator):
    r"""The ratio :math:`q(x \mid y = \text{numerator}) / q(x \mid y \ne \text{numerator})`.

    Stack both samples in ``X`` and label them in ``y``, so that pipelines and splitters treat
    them alike. The sizes of the samples do not enter the ratio. Cross-validate with
    ``StratifiedKFold``, since each fold needs rows of both.

    Parameters
    ----------
    kernel : Kernel, optional
        By default it is chosen from the data, with a bandwidth per column.
    regulariser : Regulariser, optional
        By default :class:`~grsframework.Tikhonov`.
    numerator : label, default 1
        The value of ``y`` in the numerator's rows. All other rows are the denominator.
    lam : float, optional
        :math:`\lambda`; by default it is chosen from the data.
    rank : "auto", None or int
        As in :class:`~grsframework.GRSSolver`.
    random_state : int, RandomState or None, default 0
        For folds, subsamples and centres.

    Attributes
    ----------
    estimate_ : Estimate
        The fit, with the kernel and :math:`\lambda` that were used.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if ``X`` was a data frame whose column names are all text.

    Examples
    --------
    >>> from grsframework.estimators import GRSDensityRatio
    >>> y = np.repeat([0, 1], 300)
    >>> X = np.random.default_rng(0).normal(0.5 * y)[:, None]
    >>> left, right = GRSDensityRatio().fit(X, y).predict([[-1.0], [1.0]])
    >>> bool(left < 1 < right)
    True
    """

    def __init__(
        self,
        kernel: KernelLike | None = None,
        regulariser: Regulariser | None = None,
        *,
        numerator: float | str = 1,
        lam: float | None = None,
        rank: Rank = "auto",
        random_state: RandomState = 0,
    ) -> None:
        super().__init__(kernel, regulariser, lam=lam, rank=rank, random_state=random_state)
        self.numerator = numerator

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit on ``X`` of shape ``(n, d)``, with the label of each row's sample in ``y``."""
        X, y, sample_weight, groups = paired(X=X, y=y, sample_weight=sample_weight, groups=groups)
        y = training_target(self, y)
        samples, parts = self._split(training_table(self, X), y, sample_weight)
        if groups is not None:
            keys, above = group_keys(groups, len(y)), y == self.numerator
            groups = keys[above], keys[~above]
        self._solve(DensityRatio(), *samples, sample_weight=parts, groups=groups)
        return self

    def predict(self, X: Any) -> Floats:
        """Return the ratio at each row: shape ``(n,)``, non-negative."""
        return self._predict(X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        r"""Return :math:`-\hat D`. The constant ratio 1 scores 1, and higher is better."""
        X, y, sample_weight = paired(X=X, y=y, sample_weight=sample_weight)
        samples, parts = self._split(new_table(self, X), flat_target(y), sample_weight)
        return -self.estimate_.loss(*samples, sample_weight=parts)

    def _split(self, X: Any, y: Any, sample_weight: Any) -> tuple[list[Any], Any]:
        same_length(X=X, y=y)
        above = y == self.numerator
        if above.all() or not above.any():
            raise ValueError(
                f"y must mark two samples, but {above.sum()} of its {len(y)} labels equal "
                f"numerator={self.numerator!r}, which leaves one class. Set numerator to the "
                "label of the numerator's rows, and cross-validate with StratifiedKFold."
            )
        sides = np.flatnonzero(above), np.flatnonzero(~above)
        given = weights(sample_weight, X)
        parts = None if given is None else tuple(given[rows] for rows in sides)
        return [take_rows(X, rows) for rows in sides], parts

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = True
        return tags
