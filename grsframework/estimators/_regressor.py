"""Regression for scikit-learn."""

from typing import Any, Self, final

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from grsframework._base.arrays import Floats
from grsframework._problems import Regression
from grsframework._tables.pairing import paired
from grsframework._tables.responses import ResponseReader, is_temporal
from grsframework.estimators._shared import (
    CHECKING,
    SolverEstimator,
    training_table,
    training_target,
    weights,
)


@final
class GRSRegressor(RegressorMixin, SolverEstimator):  # type: ignore[misc]
    r"""The conditional mean :math:`E[Y \mid X = x]`, for one output or several.

    With a kernel and ``lam`` given it is ``KernelRidge`` with ``alpha`` = :math:`n\lambda`.
    ``score`` is :math:`R^2`. Durations in ``y`` are predicted in days.

    Parameters
    ----------
    kernel : Kernel, optional
        By default it is chosen from the data, with a bandwidth per column.
    regulariser : Regulariser, optional
        By default :class:`~grsframework.Tikhonov`.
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
    output_shape_ : tuple
        The shape of one row of ``y``, and so of one prediction.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if ``X`` was a data frame whose column names are all text.

    Examples
    --------
    >>> from grsframework.estimators import GRSRegressor
    >>> X = np.linspace(0, 3, 50)[:, None]
    >>> GRSRegressor().fit(X, np.sin(X[:, 0])).predict([[1.0]]).round(2)
    array([0.84])
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit on ``X`` of shape ``(n, d)`` and ``y`` of shape ``(n,)`` or ``(n, k)``."""
        X, y, sample_weight, groups = paired(X=X, y=y, sample_weight=sample_weight, groups=groups)
        if not is_temporal(y):  # scikit-learn knows no durations, and the solver does.
            y = training_target(self, y, multi_output=True, y_numeric=True)
        X = training_table(self, X)
        self._solve(Regression(), X, y, sample_weight=weights(sample_weight, X), groups=groups)
        self.output_shape_ = np.shape(y)[1:]
        return self

    def predict(self, X: Any) -> Floats:
        """Return the mean at each row of ``X``, shaped as ``y`` was."""
        return self._predict(X).reshape(-1, *self.output_shape_)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return :math:`R^2`."""
        X, y, sample_weight = paired(X=X, y=y, sample_weight=sample_weight)
        predicted = self.predict(X)
        y = ResponseReader(self.estimate_._reader.schemas[1].columns).read(y, "y")
        with CHECKING:
            return float(r2_score(y, predicted, sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.input_tags.allow_nan = True
        return tags
