"""Gradient descent stopped early, with given steps or by exact line search."""

import math
import sys
from collections.abc import Callable, Sequence
from typing import Literal, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats
from grsframework._base.validation import positive
from grsframework._protocols.regulariser import Constants, Recurrence, Regulariser
from grsframework._regularisers.shared import over_sigma, stated, whole_steps

# A step typed as 2 / bound must not be refused because step * bound rounds upwards.
_ROUNDING = 1 + 1e-12


def _iterations(lam: float) -> int:
    return whole_steps(1 / positive(lam, "lam"), lam)


def _step(value: float | Sequence[float] | Floats | None) -> float | tuple[float, ...] | None:
    if value is None:
        return None
    given = np.asarray(value, dtype=object)
    if given.ndim == 0:
        return positive(given.item(), "step")
    if given.ndim > 1 or given.size == 0:
        raise ValueError(
            f"step must be a number or a flat sequence of at least one; got shape {given.shape}."
        )
    return tuple(positive(step, f"step[{i}]") for i, step in enumerate(given))


@final
@attrs.frozen
class Landweber(Regulariser, Recurrence):
    r"""Gradient descent on :math:`\hat D`, stopped after :math:`t = \lfloor 1/\lambda \rfloor`.

    .. math::

        f_j = f_{j-1} + \delta_j (\hat b - \hat L f_{j-1}), \qquad
        g_\lambda(\sigma) = \frac{1 - \prod_{j=1}^t (1 - \delta_j \sigma)}{\sigma}

    For steps of at most :math:`1/\kappa^2`, :math:`B` is the largest running mean of the steps,
    :math:`D = \gamma = 1`, :math:`\gamma_\nu = \max(1, \nu^\nu) / \min_j \delta_j^\nu`, and the
    qualification is infinite. A :math:`\lambda` above 1 means no step at all.

    Parameters
    ----------
    step : float or sequence of float, optional
        The :math:`\delta_j` above, by default :math:`1/\kappa^2`. A sequence is repeated as
        often as needed. Steps up to :math:`2/\kappa^2` run, but past :math:`1/\kappa^2` they
        have no constants; a larger step can diverge and is refused. The paper's recurrence
        writes :math:`2\delta_j` for this step.

    Examples
    --------
    >>> grs.Landweber().filter([0.0, 0.5, 1.0], 1 / 3, 1.0)
    array([3.  , 1.75, 1.  ])
    >>> grs.Landweber().iterations(1 / 93, 1.0)
    93
    """

    step: float | tuple[float, ...] | None = attrs.field(default=None, converter=_step)

    def filter(self, sigma: ArrayLike, lam: float, bound: float) -> Floats:
        r"""Return :math:`g_\lambda(\sigma)`, in the shape of ``sigma``, at a cost free of ``t``."""
        sigma, cycle, t = np.asarray(sigma, dtype=np.float64), self._cycle(bound), _iterations(lam)
        rounds, extra = divmod(t, len(cycle))
        log_size, negative, total = np.zeros_like(sigma), np.zeros(sigma.shape, dtype=bool), 0.0
        for j, step in enumerate(cycle[:t]):
            uses, reach = rounds + (j < extra), step * sigma
            with np.errstate(divide="ignore"):  # A factor of zero has log -inf, which is right.
                log_size += float(uses) * np.log1p(-np.minimum(reach, 2 - reach))
            negative ^= (reach > 1) & (uses % 2 == 1)
            total += uses * step
        fitted = np.where(negative, 1 + np.exp(log_size), -np.expm1(log_size))
        return over_sigma(fitted, sigma, total)

    def constants(self, bound: float) -> Constants:
        r"""Return the constants for :math:`\kappa^2` = ``bound``; refuse if a step is too long."""
        cycle = self._cycle(bound)
        if max(cycle) * bound > _ROUNDING:
            raise ValueError(
                f"Landweber has no constants for step={max(cycle):g}: above 1/bound = "
                f"{1 / bound:g} the factor 1 - step*sigma turns negative, which the theory does "
                "not cover. The iteration still runs; for constants, use a step of at most 1/bound."
            )
        return stated(
            B=float(np.max(np.cumsum(cycle) / np.arange(1, len(cycle) + 1))),
            qualification=math.inf,
            gamma_nu=lambda nu: math.pow(max(1.0, nu) / min(cycle), nu),
        )

    def iterations(self, lam: float, bound: float) -> int:
        r"""Return :math:`\lfloor 1/\lambda \rfloor`."""
        return _iterations(lam)

    def update(self, t: int, bound: float, moment: Callable[[int], float]) -> tuple[float, float]:
        r"""Return no momentum, and the step :math:`\delta_t`."""
        cycle = self._cycle(bound)
        return 0.0, cycle[(t - 1) % len(cycle)]

    def _cycle(self, bound: float) -> tuple[float, ...]:
        bound = positive(bound, "bound")
        if self.step is None:
            return (1 / bound,)
        cycle = self.step if isinstance(self.step, tuple) else (self.step,)
        if max(cycle) * bound > 2 * _ROUNDING:
            raise ValueError(
                f"step={max(cycle):g} makes Landweber diverge on a kernel with bound {bound:g}: "
                f"it must be at most 2/bound = {2 / bound:g}. Leave step out to get 1/bound."
            )
        return cycle


@final
@attrs.frozen
class LineSearch(Regulariser, Recurrence):
    r"""Landweber's iteration with each step chosen by exact line search.

    With the residual :math:`r = \hat b - \hat L f`, a step is :math:`f + \omega r`, where

    .. math::

        \omega_{\text{error}} = \frac{\langle r, r\rangle_H}{\langle r, \hat L r\rangle_H},
        \qquad
        \omega_{\text{discrepancy}} = \frac{\langle r, \hat L r\rangle_H}{\|\hat L r\|_H^2}.

    These are the paper's :math:`2\delta^{(1)}` and :math:`2\delta^{(2)}`. It takes
    :math:`\lfloor 1/\lambda \rfloor` steps, and needs far fewer than :class:`Landweber`. The
    steps depend on the data, so it has no filter and no constants;
    :func:`grsframework.bounds.attained_constants` measures those of one run.

    Parameters
    ----------
    objective : {"discrepancy", "error"}
        What a step minimises: :math:`\|\hat L f - \hat b\|_H`, or :math:`\hat D(f)`. The second
        is unbounded below when :math:`\hat b` is outside the range of :math:`\hat L`, and its
        steps can then be very long.

    Examples
    --------
    >>> moments = [4.0, 2.0, 1.6]
    >>> grs.LineSearch().update(1, 1.0, moments.__getitem__)
    (0.0, 1.25)
    >>> grs.LineSearch("error").update(1, 1.0, moments.__getitem__)
    (0.0, 2.0)
    """

    objective: Literal["discrepancy", "error"] = attrs.field(default="discrepancy")

    def __attrs_post_init__(self) -> None:
        if self.objective not in ("discrepancy", "error"):
            raise ValueError(f'objective must be "discrepancy" or "error"; got {self.objective!r}.')

    def filter(self, sigma: ArrayLike, lam: float, bound: float) -> Floats:
        """Raise ``NotImplementedError``: there is no filter until the data are known."""
        raise NotImplementedError(
            "LineSearch has no filter, because its steps depend on the data. "
            "Fit with it, and read the steps that it took from estimate.steps."
        )

    def constants(self, bound: float) -> Constants:
        """Raise ``ValueError``: line search is not known to be a regulariser."""
        raise ValueError(
            "LineSearch has no constants: its steps depend on the data and have no upper bound. "
            "grsframework.bounds.attained_constants measures those that one run attained."
        )

    def iterations(self, lam: float, bound: float) -> int:
        r"""Return :math:`\lfloor 1/\lambda \rfloor`."""
        return _iterations(lam)

    def update(self, t: int, bound: float, moment: Callable[[int], float]) -> tuple[float, float]:
        r"""Return no momentum, and the best step; zero once :math:`\hat L r` has vanished."""
        power = 0 if self.objective == "error" else 1
        slope, curvature = moment(power), moment(power + 1)
        # curvature / slope is a mean eigenvalue; below eps * bound it is only rounding.
        if slope <= 0 or curvature <= sys.float_info.epsilon * bound * slope:
            return 0.0, 0.0
        return 0.0, float(slope / curvature)
