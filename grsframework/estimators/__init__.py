"""The five problems as scikit-learn estimators."""

from grsframework.estimators._conditional import GRSConditionalDensity
from grsframework.estimators._ratio import GRSDensityRatio
from grsframework.estimators._regressor import GRSRegressor
from grsframework.estimators._unsupervised import GRSDensity, GRSScore

__all__ = ["GRSConditionalDensity", "GRSDensity", "GRSDensityRatio", "GRSRegressor", "GRSScore"]
