"""A function with its confidence band."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import columns
from grsframework._base.validation import same_length
from grsframework._tables.cells import listing
from grsframework.inference import Band
from grsframework.plots._axes import across, with_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def confidence_band(
    band: Band,
    along: str | ArrayLike | None = None,
    *,
    xlabel: str | None = None,
    ylabel: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Draw an estimate inside its band, once for each output.

    Parameters
    ----------
    band : Band
        From :func:`grsframework.inference.band`.
    along : str, or an array with a position for each point, optional
        The horizontal axis. By default it is the one column that varies, or else the row number.
    xlabel, ylabel : str, optional
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from grsframework import plots
    >>> x = np.linspace(0, 3, 100)
    >>> y = x + np.random.default_rng(0).normal(size=100)
    >>> band = grs.inference.band(grs.GRSSolver(grs.Regression(), grs.Gaussian(2.0)), x, y, at=x)
    >>> len(plots.confidence_band(band).lines)
    1
    """
    if not isinstance(band, Band):
        raise TypeError(f"band must be the result of inference.band; got {type(band).__name__}.")
    varied = np.flatnonzero(np.ptp(band._points, axis=0) > 0)
    if isinstance(along, str):
        if along not in band._columns:
            raise ValueError(f"along is {along!r}, but the columns are {listing(band._columns)}.")
        positions, name = band._points[:, band._columns.index(along)], along
    elif along is not None:
        positions, name = np.ravel(along), str(getattr(along, "name", None) or "")
        same_length(along=positions, band=band._points)
    elif len(varied) == 1:
        positions, name = band._points[:, varied[0]], band._columns[varied[0]]
    else:
        positions, name = np.arange(len(band._points), dtype=np.float64), "row"
    order = np.argsort(positions, kind="stable")
    ax = across(ax, positions[order], name if xlabel is None else xlabel, ylabel)
    level = f"{100 * band.confidence:g}% {'simultaneous' if band.simultaneous else 'pointwise'}"
    curves = (columns(values)[order].T for values in (band.estimate, band.low, band.high))
    for output, (estimate, low, high) in enumerate(zip(*curves, strict=True)):
        label = "estimate" if band.estimate.ndim == 1 else f"output {output}"
        (line,) = ax.plot(positions[order], estimate, label=f"{label}, with a {level} band")
        ax.fill_between(positions[order], low, high, color=line.get_color(), alpha=0.2, lw=0)
    return with_legend(ax)
