"""The laws of a recurrence, which is run on a diagonal system."""

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._protocols.regulariser import Recurrence, Regulariser
from grsframework.checks._law import broken, returned

_MOST_STEPS = 300


def check_recurrence(regulariser: Regulariser, bound: float) -> None:
    """With ``b = 1`` in every eigendirection, the iterate is the filter itself."""
    if not isinstance(regulariser, Recurrence):
        return
    sigma = bound * np.concatenate([[0], np.geomspace(1e-5, 1, 60)])
    for lam in (scale * step for scale in (bound, 1) for step in (0.9, 0.3, 0.07, 0.011)):
        steps = regulariser.iterations(lam, bound)
        if lam > bound or steps > _MOST_STEPS:
            continue
        iterate = _run(regulariser, sigma, steps, bound)
        g = np.asarray(regulariser.filter(sigma.copy(), lam, bound))
        gaps = np.abs(iterate - g)
        if not gaps.max() <= 1e-6 * np.abs(g).max():
            i = gaps.argmax()
            broken(
                regulariser,
                "the recurrence equals the filter",
                f"at sigma={sigma[i]:.6g}, lam={lam:g}, bound={bound:g}, {steps} steps give "
                f"{iterate[i]:.6g} but the filter gives {g[i]:.6g}, a gap of {gaps[i]:.3g}.",
            )


def check_search(recurrence: Recurrence, bound: float) -> None:
    """Steps that depend on the data have no filter to meet, but they must make progress."""
    sigma, steps = bound * np.linspace(0.2, 1, 9), 30
    left = np.linalg.norm(1 - sigma * _run(recurrence, sigma, steps, bound)) / np.sqrt(len(sigma))
    if not left < 1:
        broken(
            recurrence,
            "the iteration reduces the residual",
            f"with eigenvalues from {sigma[0]:g} to {bound:g}, {steps} steps multiplied it by "
            f"{left:.3g}.",
        )


def _run(recurrence: Recurrence, sigma: Floats, steps: int, bound: float) -> Floats:
    f = previous = np.zeros_like(sigma)
    for t in range(1, steps + 1):
        residual = 1 - sigma * f
        moments = [float(residual**2 @ sigma**power) for power in range(3)]
        update = recurrence.update(t, bound, moments.__getitem__)
        momentum, step = returned(recurrence, f"update(t={t}, bound={bound:g})", update, (2,))
        f, previous = f + momentum * (f - previous) + step * residual, f
    return f
