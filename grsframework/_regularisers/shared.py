"""What several filters need: their constants, a count of steps, and division by sigma."""

import math
from collections.abc import Callable

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._protocols.regulariser import Constants


def stated(
    *,
    B: float = 1.0,
    D: float = 1.0,
    qualification: float,
    gamma_nu: Callable[[float], float] = lambda nu: 1.0,
) -> Constants:
    """Return constants with ``gamma = 1`` whose ``gamma_nu`` refuses to go past qualification."""

    def within_qualification(nu: float) -> float:
        if not (0 <= nu <= qualification and math.isfinite(nu)):
            raise ValueError(
                f"nu must be finite and between 0 and the qualification, {qualification:g}; "
                f"got {nu!r}. For a larger nu, use a regulariser of higher qualification."
            )
        return gamma_nu(nu)

    return Constants(B, D, 1.0, qualification, within_qualification)


def whole_steps(steps: float, lam: float) -> int:
    """Round down, but not past a whole number missed by rounding: ``1 / (1 / 93)`` is below 93."""
    if math.isinf(steps):
        raise ValueError(f"lam={lam!r} stands for infinitely many steps; use a larger lam.")
    nearest = round(steps)
    return nearest if math.isclose(steps, nearest, rel_tol=1e-12) else math.floor(steps)


def over_sigma(fitted: Floats, sigma: Floats, at_zero: float) -> Floats:
    """Return ``fitted / sigma``, or its limit ``at_zero`` where the two agree to rounding."""
    resolved = np.abs(sigma) * at_zero > 1e-17
    return np.where(resolved, fitted / np.where(resolved, sigma, 1.0), at_zero)
