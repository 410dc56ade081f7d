"""Confidence intervals for a functional of a regression, and bands for any problem's function."""

from grsframework.inference._band import band
from grsframework.inference._debiased import debiased
from grsframework.inference._results import Band, Effect

__all__ = ["Band", "Effect", "band", "debiased"]
