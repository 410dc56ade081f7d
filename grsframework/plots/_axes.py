"""Axes, and text on them that is never read as mathematics or as TeX."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any
from weakref import WeakSet

from numpy.typing import NDArray

from grsframework._base.extras import require

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
# Our curves whose names start with "_", which Matplotlib would leave out of a legend.
_UNDERSCORED: WeakSet[Artist] = WeakSet()


def labelled(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    """Return ``ax``, or new axes, with these labels."""
    if ax is None:
        ax = require("matplotlib.pyplot", "plots").subplots(layout="constrained")[1]
    ax.set_xlabel(xlabel, **_PLAIN)
    ax.set_ylabel(ylabel, **_PLAIN)
    return ax


def across(ax: Axes | None, positions: NDArray[Any], xlabel: str, ylabel: str) -> Axes:
    """Return labelled axes whose horizontal ticks suit ``positions``: numbers, dates or text."""
    ax = labelled(ax, xlabel, ylabel)
    if positions.dtype.kind == "M":
        dates = require("matplotlib.dates", "plots")
        ax.xaxis.axis_date()
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    elif len(positions) and all(isinstance(position, str) for position in positions):
        names = list(dict.fromkeys(positions.tolist()))
        axis: Any = ax.xaxis
        axis.update_units(names)
        ax.set_xticks(axis.convert_units(names), names, **_PLAIN)
    return ax


def curve(ax: Axes, x: Any, y: Any, label: str, **style: Any) -> None:
    """Draw a curve whose name in the legend is the user's own."""
    (line,) = ax.plot(x, y, label=label, **style)
    if str(label).startswith("_"):
        _UNDERSCORED.add(line)


def with_legend(ax: Axes) -> Axes:
    """Add a legend of everything labelled on ``ax``."""
    handles = ax.get_legend_handles_labels()[0]
    handles += [line for line in ax.lines if line in _UNDERSCORED]
    legend = ax.legend(handles, ["name"] * len(handles), fontsize="small")
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), **_PLAIN)
    return ax
