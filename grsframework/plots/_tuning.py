"""Pictures of the choice of kernel, λ and filter."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.validation import positive
from grsframework._protocols.regulariser import Regulariser
from grsframework._solver.estimate import Estimate
from grsframework.plots._axes import curve, labelled, with_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def selection_path(estimate: Estimate, *, ax: Axes | None = None) -> Axes:
    r"""Draw the held-out loss against :math:`\lambda` for each kernel that a search tried.

    The chosen kernel has a band of one standard error. Trials measured by another method are left
    out, since their losses do not compare, and the view is cut where overfitting explodes.

    Examples
    --------
    >>> from grsframework import plots
    >>> x = np.random.default_rng(0).normal(size=100)
    >>> plots.selection_path(grs.GRSSolver(grs.Density(), grs.Gaussian(1.0)).fit(x)).get_xscale()
    'log'
    """
    selection = getattr(estimate, "selection", None)
    if selection is None:
        raise ValueError(
            "estimate has no selection to draw: pass the result of GRSSolver.select, or of "
            "GRSSolver.fit with the kernel or lam left out."
        )
    best = selection.best
    ax = labelled(ax, "λ", f"loss ({best.method})")
    others = [t for t in selection.trials if t is not best and t.method == best.method]
    for place, trial in enumerate(others):
        order, label = np.argsort(trial.lams), "" if place else "other kernels"
        ax.plot(
            trial.lams[order], trial.losses[order], ".-", color="0.7", lw=0.7, ms=2, label=label
        )
    order, chosen = np.argsort(best.lams), best.losses[best.index]
    lams, losses, errors = best.lams[order], best.losses[order], best.standard_errors[order]
    (line,) = ax.plot(lams, losses, label="chosen kernel")
    ax.fill_between(lams, losses - errors, losses + errors, color=line.get_color(), alpha=0.2, lw=0)
    ax.plot(best.lams[best.index], chosen, "ko", label=f"λ = {best.lams[best.index]:.3g}")
    ax.set_xscale("log")
    gain = max(losses[-1] - chosen, 3 * best.standard_errors[best.index])
    if len(lams) > 1 and gain > 0:
        bottom, top = ax.get_ylim()
        ax.set_ylim(max(bottom, chosen - 0.5 * gain), min(top, chosen + 1.5 * gain))
    return with_legend(ax)


def filters(
    regularisers: Regulariser | Iterable[Regulariser],
    lam: ArrayLike,
    *,
    bound: float = 1.0,
    ax: Axes | None = None,
) -> Axes:
    r"""Draw :math:`\sigma g_\lambda(\sigma)`: the share of each eigendirection that is fitted.

    Parameters
    ----------
    regularisers : Regulariser, or several
    lam : float, or several
        Each regulariser is drawn at each :math:`\lambda`.
    bound : float
        :math:`\kappa^2`, the top of the spectrum.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from grsframework import plots
    >>> len(plots.filters([grs.Tikhonov(), grs.NuMethod(nu=1)], lam=0.01).lines)
    2
    """
    lams, bound = [positive(one, "lam") for one in np.ravel(lam)], positive(bound, "bound")
    sigma = np.geomspace(min(bound, bound * min(lams), *lams) / 100, bound, 1000)
    several = regularisers if isinstance(regularisers, Iterable) else [regularisers]
    curves = [(r, one, sigma * r.filter(sigma, one, bound)) for r in several for one in lams]
    ax = labelled(ax, "eigenvalue σ", "share fitted, σ g(σ)")
    for regulariser, one, share in curves:
        curve(ax, sigma, share, repr(regulariser) + (f", λ = {one:.3g}" if lams[1:] else ""))
    ax.set_xscale("log")
    return with_legend(ax)
