"""Plots, which need the ``plots`` extra.

Each draws on ``ax``, or on new axes if it is left out, and returns the axes.
"""

from grsframework.plots._bands import confidence_band
from grsframework.plots._calibration import coverage_curve, pit_histogram
from grsframework.plots._conditional import density_map, density_slices, quantile_fan
from grsframework.plots._responses import joint_contours, survival_curves
from grsframework.plots._tuning import filters, selection_path

__all__ = [
    "confidence_band",
    "coverage_curve",
    "density_map",
    "density_slices",
    "filters",
    "joint_contours",
    "pit_histogram",
    "quantile_fan",
    "selection_path",
    "survival_curves",
]
