"""Conditional density estimation for scikit-learn."""

from typing import Any, Self, final

import numpy as np
from narwhals.dependencies import is_into_series
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import column_or_1d

from grsframework._base.arrays import Floats
from grsframework._base.validation import as_floats, same_length
from grsframework._conditional import Distributions, fit_conditional_density
from grsframework.estimators._shared import (
    RandomState,
    new_table,
    seed,
    training_table,
    training_target,
    weights,
)


@final
class GRSConditionalDensity(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    r"""The whole distribution of ``y`` given ``X``: :func:`~grsframework.fit_conditional_density`.

    Unlike other regressors', its ``score`` is the mean log-likelihood
    :math:`\frac1n \sum_i \log \hat q(y_i \mid x_i)`. Pass ``scoring="r2"`` for :math:`R^2`.

    Parameters
    ----------
    support, resolution, ordered, n_jobs : optional
        As in :func:`~grsframework.fit_conditional_density`.
    random_state : int, RandomState or None, default 0
        For folds, subsamples and centres.

    Attributes
    ----------
    model_ : ConditionalModel
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if ``X`` was a data frame whose column names are all text.

    Examples
    --------
    >>> from grsframework.estimators import GRSConditionalDensity
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(-2, 2, size=(300, 1))
    >>> model = GRSConditionalDensity().fit(X, 3 * X[:, 0] + rng.normal(size=300))
    >>> model.predict_quantiles([[1.0]], [0.16, 0.5, 0.84]).round()
    array([[2., 3., 4.]])
    """

    def __init__(
        self,
        *,
        support: tuple[float | None, float | None] | None = None,
        resolution: float | None = None,
        ordered: bool = False,
        random_state: RandomState = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.support = support
        self.resolution = resolution
        self.ordered = ordered
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit on ``X`` of shape ``(n, d)`` and ``y`` of shape ``(n,)``."""
        checked = training_target(self, y, y_numeric=True)
        X = training_table(self, X)
        self.model_ = fit_conditional_density(
            X,
            y if is_into_series(y) else checked,  # A series keeps its name, for plots.
            support=self.support,
            resolution=self.resolution,
            ordered=self.ordered,
            sample_weight=weights(sample_weight, X),
            seed=seed(self.random_state),
            groups=groups,
            n_jobs=self.n_jobs,
        )
        return self

    def predict_distribution(self, X: Any) -> Distributions:
        """Return the batch of ``n`` distributions, one for each row of ``X``."""
        X = new_table(self, X)
        return self.model_.given(X)

    def predict(self, X: Any) -> Floats:
        """Return the conditional mean at each row: shape ``(n,)``."""
        return self.predict_distribution(X).mean()

    def predict_quantiles(self, X: Any, quantiles: ArrayLike = (0.05, 0.5, 0.95)) -> Floats:
        """Return shape ``(n, len(quantiles))``, or ``(n,)`` for a single number."""
        levels = as_floats(np.atleast_1d(quantiles), "quantiles")
        if levels.ndim > 1 or levels.min() < 0 or levels.max() > 1:
            raise ValueError(
                f"quantiles must be a number or a flat list, within [0, 1]; got {quantiles!r}."
            )
        values = self.predict_distribution(X).ppf(levels[:, None]).T
        return values if np.ndim(quantiles) else values[:, 0]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the mean log-density of ``y``; higher is better."""
        distributions, y = self.predict_distribution(X), as_floats(column_or_1d(y), "y")
        same_length(X=distributions, y=y)
        given = weights(sample_weight, y)
        given = np.ones(len(y)) if given is None else given
        # A row of no weight may lie outside the support, and 0 * -inf is NaN.
        return float(np.average(distributions.logpdf(y)[given > 0], weights=given[given > 0]))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # This tag promises score() > 0.5 on a test set, which means nothing for a log-likelihood.
        tags.regressor_tags.poor_score = True
        tags.input_tags.allow_nan = True
        return tags
