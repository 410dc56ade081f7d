"""Scores and calibration of predictive distributions.

``dist`` is any batch of distributions whose ``pdf``, ``logpdf``, ``cdf`` and ``ppf``
broadcast as scipy's do: ``model.given(x)``, or a frozen :mod:`scipy.stats` distribution. It has one
member for each row of ``y``, or one for them all. Score on rows that the model has not seen. A
distribution with atoms also needs ``pmf``.
"""

from grsframework.scores._censored import brier, integrated_brier
from grsframework.scores._conformal import Conformal
from grsframework.scores._joint import energy_score
from grsframework.scores._rules import cde_loss, coverage, crps, nll, pit

__all__ = [
    "Conformal",
    "brier",
    "cde_loss",
    "coverage",
    "crps",
    "energy_score",
    "integrated_brier",
    "nll",
    "pit",
]
