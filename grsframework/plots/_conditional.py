"""Pictures of a conditional density."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats
from grsframework._protocols.distribution import (
    Distribution,
    Model,
    central_levels,
    given,
)
from grsframework.plots import _atoms
from grsframework.plots._axes import across, labelled, with_legend
from grsframework.plots._rows import few_descriptions, grid_values, response, sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID = 400


def density_map(
    model: Any, x: Any, *, along: Any = None, grid: ArrayLike | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the conditional density as a heat map, with ``y`` upwards.

    Atoms are drawn over it, on a scale of their own. If there is nothing else, as for counts, the
    map shows their probabilities. A fine lattice, such as cents, is drawn as a density.

    Parameters
    ----------
    model
        Anything with ``given(x)``. With ``grid``, also anything with ``grid(x, u)``, such as an
        estimate of :class:`~grsframework.ConditionalDensity`.
    x : array or data frame
        Covariates, as in fitting.
    along : str, int or array, optional
        A column's name or position sweeps that column over its range in ``x``, holding the others
        at their median or commonest value. An array draws the rows of ``x`` as they are, at those
        positions, such as dates. By default a lone column is swept, and other rows are numbered.
    grid : array, optional
        The values of ``y``; by default enough to hold nearly all the mass.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from grsframework import plots, simulators
    >>> plots.density_map(simulators.AR(d=1), [-3.0, 3.0]).get_ylabel()
    'y'
    """
    rows, positions, label = sweep(model, x, along)
    unit = "density"
    found = _atoms_of(model, rows)
    if found.complete and len(found.values) > 1:
        u, unit = found.values, "probability"
        heights, found = found.masses, _atoms.NONE
    elif grid is None:
        # A cell shows its mean density, so that a mode narrower than the cells is not missed.
        dist, edges = _spanning(model, rows)
        u = (edges[1:] + edges[:-1]) / 2
        heights = found.density(dist, u, edges[1] - edges[0])
    else:
        u, heights = _on_grid(model, rows, grid, found)
    ax = across(ax, positions, label, response(model))
    # A few very sharp rows would otherwise wash out all the others.
    top = np.quantile(heights.max(axis=0), 0.9)
    mesh = ax.pcolormesh(positions, u, heights, cmap="Blues", vmin=0, vmax=top, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=unit, extend="max")
    if len(found.values):
        across_, up = (part.ravel() for part in np.meshgrid(positions, found.values))
        dots = ax.scatter(
            across_, up, 12, found.masses.ravel(), marker="s", cmap="Oranges", vmin=0, lw=0
        )
        ax.figure.colorbar(dots, ax=ax, label="probability of an atom")
    return ax


def density_slices(
    model: Any, x: Any, *, grid: ArrayLike | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the density of ``y`` for each of at most ten rows of ``x``, and atoms as dots.

    The arguments are those of :func:`density_map`.

    Examples
    --------
    >>> from grsframework import plots, simulators
    >>> [line.get_label() for line in plots.density_slices(simulators.Beta(d=1), [0, 1]).lines]
    ['row 0, x = 0', 'row 1, x = 1']
    """
    names = few_descriptions(model, x)
    found = _atoms_of(model, x)
    if found.complete:
        ax = labelled(ax, response(model), "probability")
        for name, masses in zip(names, found.masses.T, strict=True):
            ax.plot(found.values, masses, "o:", markersize=4, linewidth=0.8, label=name)
        return with_legend(ax)
    if grid is None:
        # Quantiles put points on every mode, however narrow.
        dist, even = _spanning(model, x)
        grid = np.union1d(even, dist.ppf(np.linspace(0.01, 0.99, 99)[:, None]))
    u, heights = _on_grid(model, x, grid, found)
    ax = labelled(ax, response(model), "density")
    lines = [ax.plot(u, c, label=name)[0] for name, c in zip(names, heights.T, strict=True)]
    if len(found.values):
        # A probability is not in the unit of a density, so it has an axis of its own.
        side = labelled(ax.twinx(), response(model), "probability of an atom")
        for line, masses in zip(lines, found.masses.T, strict=True):
            side.plot(found.values, masses, "o", color=line.get_color())
            side.vlines(found.values, 0, masses, colors=line.get_color(), linestyles=":")
        side.set_ylim(bottom=0)
        ax.set_ylim(bottom=0)
    return with_legend(ax)


def quantile_fan(
    model: Model,
    x: Any,
    *,
    along: Any = None,
    confidences: Sequence[float] = (0.5, 0.8, 0.95),
    ax: Axes | None = None,
) -> Axes:
    """Draw the conditional median, inside a central interval for each of ``confidences``.

    ``model`` needs ``given(x)``; the other arguments are those of :func:`density_map`.

    Examples
    --------
    >>> from grsframework import plots, simulators
    >>> plots.quantile_fan(simulators.AR(d=2), [[-3, 0], [3, 0]], along=0).get_xlabel()
    'x[0]'
    """
    rows, positions, label = sweep(model, x, along)
    dist, widest_first = given(model, rows), sorted(np.ravel(confidences), reverse=True)
    bands = [dist.ppf(central_levels(confidence)) for confidence in widest_first]
    ax = across(ax, positions, label, response(model))
    (line,) = ax.plot(positions, dist.ppf(0.5), label="median")
    for rank, (confidence, band) in enumerate(zip(widest_first, bands, strict=True), 1):
        ax.fill_between(
            positions,
            *band,
            color=line.get_color(),
            alpha=0.1 + 0.25 * rank / len(bands),
            linewidth=0,
            label=f"{100 * confidence:g}%",
        )
    return with_legend(ax)


def _atoms_of(model: Any, x: Any) -> _atoms.Atoms:
    return _atoms.find(given(model, x)) if hasattr(model, "given") else _atoms.NONE


def _on_grid(model: Any, x: Any, grid: ArrayLike, found: _atoms.Atoms) -> tuple[Floats, Floats]:
    """Return the sorted grid, less any atoms, and the density on it: ``(len(grid), len(x))``."""
    u = grid_values(model, grid)
    u = u[~np.any(np.abs(u[:, None] - found.values) <= found.step / 2, axis=1)]
    if found.step:
        return u, found.density(given(model, x), u)
    return u, model.grid(x, u).T if hasattr(model, "grid") else given(model, x).pdf(u[:, None])


def _spanning(model: Any, x: Any) -> tuple[Distribution, Floats]:
    """Return the distributions, and evenly spaced values that hold nearly all their mass."""
    if hasattr(model, "grid") and not hasattr(model, "given"):
        raise TypeError(f"{type(model).__name__} has no quantiles; pass the y values as grid.")
    dist = given(model, x)
    low, high = dist.ppf(central_levels(0.98))
    margin = 0.1 * (high.max() - low.min())
    return dist, np.linspace(low.min() - margin, high.max() + margin, _GRID)
