"""Density and score estimation for scikit-learn."""

from typing import Any, Self, final

import numpy as np
from sklearn.base import DensityMixin

from grsframework._base.arrays import Floats
from grsframework._problems import Density, Score
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.reference import Reference
from grsframework._protocols.regulariser import Regulariser
from grsframework._tables.pairing import paired
from grsframework.estimators._shared import (
    RandomState,
    Rank,
    SolverEstimator,
    new_table,
    training_table,
    weights,
)


@final
class GRSDensity(DensityMixin, SolverEstimator):  # type: ignore[misc]
    r"""The density of the rows of ``X``.

    Parameters
    ----------
    kernel : Kernel, optional
        By default it is chosen from the data, with a bandwidth per column.
    regulariser : Regulariser, optional
        By default :class:`~grsframework.Tikhonov`.
    reference, nodes : optional
        As in :class:`~grsframework.Density`.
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
    >>> from grsframework.estimators import GRSDensity
    >>> X = np.random.default_rng(0).normal(size=(500, 1))
    >>> GRSDensity().fit(X).predict([[0.0]]).round(1)
    array([0.4])
    """

    def __init__(
        self,
        kernel: KernelLike | None = None,
        regulariser: Regulariser | None = None,
        *,
        reference: Reference | None = None,
        nodes: int | None = None,
        lam: float | None = None,
        rank: Rank = "auto",
        random_state: RandomState = 0,
    ) -> None:
        super().__init__(kernel, regulariser, lam=lam, rank=rank, random_state=random_state)
        self.reference = reference
        self.nodes = nodes

    def fit(self, X: Any, y: object = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit on ``X`` of shape ``(n, d)``; ``y`` is ignored."""
        X, sample_weight, groups = paired(X=X, sample_weight=sample_weight, groups=groups)
        X = training_table(self, X)
        problem = Density(self.reference, nodes=self.nodes)
        self._solve(problem, X, sample_weight=weights(sample_weight, X), groups=groups)
        return self

    def predict(self, X: Any) -> Floats:
        """Return the density at each row: shape ``(n,)``."""
        return self._predict(X)

    def score_samples(self, X: Any) -> Floats:
        """Return the log-density at each row, which is finite unless you gave a ``reference``."""
        least = np.finfo(float).tiny if self.reference is None else 0.0
        with np.errstate(divide="ignore", under="ignore"):
            return np.log(np.maximum(self._predict(X), least))

    def score(self, X: Any, y: object = None, sample_weight: Any = None) -> float:
        r"""Return :math:`-\hat D`, which compares only between fits with one reference."""
        X, sample_weight = paired(X=X, sample_weight=sample_weight)
        X = new_table(self, X)
        return -self.estimate_.loss(X, sample_weight=weights(sample_weight, X))


@final
class GRSScore(SolverEstimator):
    r"""The score :math:`\nabla \log q(x)` of the distribution of the rows of ``X``.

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
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if ``X`` was a data frame whose column names are all text.

    Examples
    --------
    >>> from grsframework.estimators import GRSScore
    >>> X = np.random.default_rng(0).normal(size=(300, 2))
    >>> GRSScore().fit(X).predict([[1.0, -1.0]]).round()
    array([[-1.,  1.]])
    """

    def fit(self, X: Any, y: object = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit on ``X`` of shape ``(n, d)``; ``y`` is ignored."""
        X, sample_weight, groups = paired(X=X, sample_weight=sample_weight, groups=groups)
        X = training_table(self, X)
        self._solve(Score(), X, sample_weight=weights(sample_weight, X), groups=groups)
        return self

    def predict(self, X: Any) -> Floats:
        """Return the gradient of the log-density at each row: shape ``(n, d)``."""
        return self._predict(X)

    def score(self, X: Any, y: object = None, sample_weight: Any = None) -> float:
        r"""Return :math:`-\hat D`: minus twice Hyvärinen's score-matching loss."""
        X, sample_weight = paired(X=X, sample_weight=sample_weight)
        X = new_table(self, X)
        return -self.estimate_.loss(X, sample_weight=weights(sample_weight, X))
