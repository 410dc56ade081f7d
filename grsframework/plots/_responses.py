"""Pictures of survival times and of pairs of responses."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from grsframework._base.arrays import Floats
from grsframework._protocols.distribution import Model, atoms, central_levels, given, in_memory
from grsframework.plots import _atoms
from grsframework.plots._axes import labelled, with_legend
from grsframework.plots._rows import few_descriptions, grid_values, response

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TIMES, _CELLS = 300, 100
# The draws that frame a contour plot, and that make one when there is no density to draw.
_FRAMING, _DRAWS = 500, 10_000
_BLUR = 2.0  # In cells.


def survival_curves(
    model: Model, x: Any, *, grid: ArrayLike | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the probability that the response exceeds each value, for at most ten rows of ``x``.

    Parameters
    ----------
    model
        Anything with ``given(x)``.
    x : array or data frame
    grid : array, optional
        The times; by default until the middle row's curve is down to a tenth. Past the end of
        follow-up the curves are extrapolated.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from grsframework import plots, simulators
    >>> plots.survival_curves(simulators.Beta(d=1), [0, 1]).get_ylabel()
    'probability of exceeding'
    """
    names, dist = few_descriptions(model, x), given(model, x)
    if grid is None:
        start, (first, last) = np.min(dist.ppf(0.0)), dist.ppf(np.array([[0.001], [0.9]]))
        u = np.linspace(start if np.isfinite(start) else first.min(), np.median(last), _TIMES)
    else:
        u = grid_values(model, grid)
    jumps = _atoms.find(dist).values
    u = np.union1d(u, jumps[(jumps >= u[0]) & (jumps <= u[-1])])[:, None]
    after = 1 - dist.cdf(u)
    # Each value is drawn just before and just after it, which makes a jump upright.
    curves = np.stack([after + atoms(dist, u), after], axis=1).reshape(2 * len(u), -1)
    ax = labelled(ax, response(model), "probability of exceeding")
    for name, curve in zip(names, curves.T, strict=True):
        ax.plot(np.repeat(u, 2), curve, label=name)
    ax.set_ylim(0, 1.02)
    return with_legend(ax)


def joint_contours(
    model: Any,
    x: Any,
    *,
    responses: Sequence[int | str] = (0, 1),
    confidences: Sequence[float] = (0.5, 0.9),
    ax: Axes | None = None,
) -> Axes:
    """Draw the smallest regions that hold two responses, for at most ten rows of ``x``.

    With more than two responses, or with atoms, the regions come from smoothed draws.

    Parameters
    ----------
    model : ConditionalModel
        Of several responses.
    x : array or data frame
    responses : pair of positions or names
        The horizontal one and the vertical one.
    confidences : sequence of float
        The probability inside each contour. The lowest has the thickest line.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from grsframework import plots
    >>> table = np.random.default_rng(0).normal(size=(60, 3)).cumsum(axis=1)
    >>> model = grs.fit_conditional_density(table[:, 0], table[:, 1:])
    >>> plots.joint_contours(model, [-1.0, 1.0]).get_ylabel()
    'y[1]'
    """
    names, dist = few_descriptions(model, x), in_memory(model.given(x))
    if not hasattr(dist, "marginal"):
        raise TypeError("model has one response; fit it to a y of several, or use density_slices.")
    wanted = np.unique([-np.subtract(*central_levels(c))[0] for c in np.ravel(confidences)])[::-1]
    samples = dist.rvs((_FRAMING, len(dist)), random_state=0)
    labels = list(dist.names or (f"y[{j}]" for j in range(samples.shape[-1])))
    pair = _pair(responses, labels)
    ax = labelled(ax, labels[pair[0]], labels[pair[1]])
    for name, one, sample in zip(names, dist, samples.swapaxes(0, 1), strict=True):
        u, v, heights, masses = _surface(one, sample, pair)
        order = np.argsort(-heights, axis=None)
        levels = heights.flat[order[np.searchsorted(masses.flat[order].cumsum()[:-1], wanted)]]
        (key,) = ax.plot([], [], label=name)
        levels, widths = np.unique(levels), np.linspace(0.8, 2, len(np.unique(levels)))
        ax.contour(u, v, heights, levels, colors=[key.get_color()], linewidths=widths)
    ax.use_sticky_edges = False
    return with_legend(ax)


def _pair(responses: Sequence[int | str], labels: list[str]) -> list[int]:
    known = {key: j for j, label in enumerate(labels) for key in (label, j, j - len(labels))}
    pair = [known.get(key, -1) for key in responses] if np.ndim(responses) == 1 else []
    if len(pair) != 2 or min(pair) < 0 or pair[0] == pair[1]:
        raise ValueError(
            f"responses must be two names or positions of {labels}; got {responses!r}."
        )
    return pair


def _surface(dist: Any, sample: Floats, pair: list[int]) -> tuple[Floats, ...]:
    """Return the middles of a grid's cells, and the height and the probability of each."""
    low, high = np.quantile(sample[:, pair], [0.005, 0.995], axis=0)
    margin = 0.2 * np.where(high > low, high - low, 1)
    edges = np.linspace(low - margin, high + margin, _CELLS + 1).T
    u, v = (edges[:, 1:] + edges[:, :-1]) / 2
    if sample.shape[1] == 2 and len(np.unique(sample)) == sample.size:
        points = np.stack(np.meshgrid(u, v), axis=-1)[..., pair]
        heights = dist.pdf(points)
        return u, v, heights, heights * (u[1] - u[0]) * (v[1] - v[0])
    across, up = dist.rvs(_DRAWS, random_state=0)[:, pair].T
    counts = np.histogram2d(up, across, bins=list(edges[::-1]))[0]
    return u, v, ndimage.gaussian_filter(counts, _BLUR), counts / _DRAWS
