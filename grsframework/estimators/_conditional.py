"""Conditional density estimation for scikit-learn."""

from typing import Any, Literal, Self, cast, final

import numpy as np
from narwhals.dependencies import is_into_dataframe, is_into_series
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin

from grsframework._base.arrays import Floats
from grsframework._base.validation import as_floats, same_length
from grsframework._conditional import JointDistributions, fit_conditional_density
from grsframework._protocols.distribution import in_unit
from grsframework._tables.opening import refuse_oversized
from grsframework._tables.pairing import computed, paired, warn_if_reordered
from grsframework._tables.responses import is_temporal
from grsframework.estimators._shared import (
    RandomState,
    flat_target,
    new_table,
    seed,
    training_table,
    training_target,
    weights,
)
from grsframework.scores._rules import log_likelihoods


@final
class GRSConditionalDensity(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    r"""The whole distribution of ``y`` given ``X``: :func:`~grsframework.fit_conditional_density`.

    Unlike other regressors', its ``score`` is the mean log-likelihood
    :math:`\frac1n \sum_i \log \hat q(y_i \mid x_i)`. Pass ``scoring="r2"`` for :math:`R^2`.

    Parameters
    ----------
    support, resolution, ordered, n_jobs, atoms : optional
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
        atoms: Literal["auto"] | ArrayLike | None = None,
    ) -> None:
        self.support = support
        self.resolution = resolution
        self.ordered = ordered
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.atoms = atoms

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, upper: Any = None
    ) -> Self:
        """Fit on ``X`` of shape ``(n, d)`` and ``y`` of shape ``(n,)`` or ``(n, k)``.

        ``groups`` and ``upper`` are as in :func:`~grsframework.fit_conditional_density`.
        """
        X, y, sample_weight, groups, upper = paired(
            X=X, y=y, sample_weight=sample_weight, groups=groups, upper=upper
        )
        refuse_oversized(y, "y")
        # scikit-learn would refuse durations, and the infinite ends of censored rows.
        several = _several(y)
        plain = y is None or (upper is None and not is_temporal(y))
        checked = training_target(self, y, y_numeric=True, multi_output=several) if plain else y
        X = training_table(self, X)
        self.model_ = fit_conditional_density(
            X,
            y if is_into_series(y) or (several and is_into_dataframe(y)) else checked,  # For names.
            support=self.support,
            resolution=self.resolution,
            ordered=self.ordered,
            sample_weight=weights(sample_weight, X),
            seed=seed(self.random_state),
            groups=groups,
            n_jobs=self.n_jobs,
            atoms=self.atoms,
            upper=upper,
        )
        return self

    def predict_distribution(self, X: Any) -> Any:
        """Return the batch of ``n`` distributions, one for each row of ``X``."""
        X = new_table(self, X)
        return self.model_.given(X)

    def predict(self, X: Any) -> Floats:
        """Return the conditional mean at each row: shape ``(n,)``, or ``(n, k)``."""
        return cast(Floats, self.predict_distribution(X).mean())

    def predict_quantiles(self, X: Any, quantiles: ArrayLike = (0.05, 0.5, 0.95)) -> Floats:
        """Return shape ``(n, len(quantiles))``, or ``(n,)`` for a single number.

        Several responses add a last axis, with the quantiles of each marginal.
        """
        levels = as_floats(np.atleast_1d(quantiles), "quantiles")
        if levels.ndim > 1 or levels.min() < 0 or levels.max() > 1:
            raise ValueError(
                f"quantiles must be a number or a flat list, within [0, 1]; got {quantiles!r}."
            )
        dist = self.predict_distribution(X)
        if isinstance(dist, JointDistributions):
            each = [dist.marginal(j).ppf(levels[:, None]).T for j in range(dist.responses)]
            values: Floats = np.stack(each, axis=-1)
        else:
            values = dist.ppf(levels[:, None]).T
        return values if np.ndim(quantiles) else values[:, 0]

    def score(self, X: Any, y: Any, sample_weight: Any = None, upper: Any = None) -> float:
        """Return the mean log-likelihood of ``y``, which ``upper`` may censor; higher is better."""
        tables = {"X": X, "y": y, "sample_weight": sample_weight, "upper": upper}
        X, y, sample_weight, upper = computed(tables)
        warn_if_reordered({"y": y, "sample_weight": sample_weight})  # The distributions know X.
        dist = self.predict_distribution(X)
        if upper is None and not isinstance(dist, JointDistributions):
            y = as_floats(flat_target(in_unit(dist, y, "y")), "y")
        same_length(X=dist, y=y)
        logs, given = log_likelihoods(dist, y, upper), weights(sample_weight, y)
        given = np.ones(len(y)) if given is None else given
        # A row of no weight may lie outside the support, and 0 * -inf is NaN.
        return float(np.average(logs[given > 0], weights=given[given > 0]))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # This tag promises score() > 0.5 on a test set, which means nothing for a log-likelihood.
        tags.regressor_tags.poor_score = True
        tags.input_tags.allow_nan = True
        tags.target_tags.multi_output = True
        return tags


def _several(y: Any) -> bool:
    shape = y.shape if hasattr(y, "shape") else np.asarray(y, dtype=object).shape
    return len(shape) == 2 and shape[1] > 1
