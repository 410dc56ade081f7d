"""Pictures of calibration on held-out rows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from grsframework._base.validation import count
from grsframework._protocols.distribution import Distribution
from grsframework.plots._axes import curve, labelled, with_legend
from grsframework.scores import pit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHANCE = "95% range if calibrated"


def pit_histogram(
    dist: Distribution,
    y: ArrayLike,
    *,
    bins: int = 10,
    label: str = "",
    ax: Axes | None = None,
    upper: ArrayLike | None = None,
) -> Axes:
    """Draw a histogram of the probability integral transform, which should be flat.

    A U shape means distributions that are too narrow, a hump too wide, and a slope biased. The
    band holds 95% of the heights of one bar for calibrated, independent rows.

    Parameters
    ----------
    dist, y, upper
        As for :func:`grsframework.scores.pit`, which draws levels for atoms and censored rows.
    bins : int
    label : str
        The name in the legend, for comparing models on the same rows and axes.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from grsframework import plots, simulators
    >>> x, y = simulators.AR().sample(500)
    >>> plots.pit_histogram(simulators.AR().given(x), y).get_xlim() == (0, 1)
    True
    """
    levels = pit(dist, y, upper=upper)
    heights, edges = np.histogram(np.clip(levels, 0, 1), count(bins, "bins"), (0, 1), density=True)
    ax = labelled(ax, "probability integral transform", "density")
    low, high = np.multiply(stats.binom.interval(0.95, len(levels), 1 / bins), bins / len(levels))
    _chance(ax, [0, 1], low, high)
    curve(ax, edges, np.append(heights, heights[-1]), label, drawstyle="steps-post")
    ax.update_datalim([(0, 0)])
    ax.set_xlim(0, 1)
    return with_legend(ax)


def coverage_curve(
    dist: Distribution,
    y: ArrayLike,
    *,
    label: str = "",
    ax: Axes | None = None,
    upper: ArrayLike | None = None,
) -> Axes:
    """Draw the coverage of central intervals against their confidence, which should be equal.

    The band holds 95% of the coverages at one confidence for calibrated, independent rows. The
    arguments are those of :func:`pit_histogram`.

    Examples
    --------
    >>> from grsframework import plots, simulators
    >>> x, y = simulators.AR().sample(500)
    >>> plots.coverage_curve(simulators.AR().given(x), y).get_ylabel()
    'observed coverage'
    """
    needed, stated = np.sort(np.abs(2 * pit(dist, y, upper=upper) - 1)), np.linspace(0, 1, 101)
    ax = labelled(ax, "confidence of the central interval", "observed coverage")
    low, high = stats.binom.interval(0.95, len(needed), stated)
    _chance(ax, stated, low / len(needed), high / len(needed))
    curve(ax, stated, np.searchsorted(needed, stated, side="right") / len(needed), label)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    return with_legend(ax)


def _chance(ax: Axes, x: ArrayLike, low: Any, high: Any) -> None:
    """Shade the range of chance, once for all the models on these axes."""
    if _CHANCE not in ax.get_legend_handles_labels()[1]:
        ax.fill_between(x, low, high, color="0.88", linewidth=0, label=_CHANCE)
