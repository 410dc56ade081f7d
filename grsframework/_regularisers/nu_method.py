"""Brakhage's ν-method: Landweber's iteration with momentum."""

import math
from collections.abc import Callable
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from grsframework._base.arrays import Floats
from grsframework._base.validation import positive
from grsframework._protocols.regulariser import Constants, Recurrence, Regulariser
from grsframework._regularisers.shared import stated, whole_steps

_LARGEST_NU = 50  # gamma_nu is about Γ(2ν + 1/2), which overflows a little further on.
_SERIES_TERMS = 19  # Term k is at most 1 / (k + 1)! of the first.


def _nu(value: float) -> float:
    nu = positive(value, "nu")
    if nu > _LARGEST_NU:
        raise ValueError(
            f"nu must be at most {_LARGEST_NU}; got {nu:g}. "
            "For unlimited qualification, use Landweber or SpectralCutoff."
        )
    return nu


@final
@attrs.frozen
class NuMethod(Regulariser, Recurrence):
    r"""Accelerated Landweber iteration: :math:`t` steps do the work of :math:`t^2`.

    It takes :math:`t = \max(1, \lfloor \kappa / \sqrt\lambda \rfloor)` steps, and its residual
    is a Jacobi polynomial:

    .. math::

        1 - \sigma g_\lambda(\sigma) =
        \frac{P_t^{(2\nu - 1/2,\, -1/2)}(1 - 2\sigma/\kappa^2)}{P_t^{(2\nu - 1/2,\, -1/2)}(1)}.

    Its constants are :math:`B = D = 1 + 1/(4\nu + 1)` and :math:`\gamma = 1`, and its
    qualification is :math:`\nu`. Choose it when only products with :math:`\hat L` are affordable.

    Parameters
    ----------
    nu : float
        The qualification, at most 50. Values of 1 or 2 are usual.

    Examples
    --------
    >>> grs.NuMethod(nu=1).iterations(1e-4, 1.0)
    100
    >>> grs.NuMethod(nu=1).constants(1.0)
    Constants(B=1.2, D=1.2, gamma=1.0, qualification=1.0)
    """

    nu: float = attrs.field(converter=_nu)

    def filter(self, sigma: ArrayLike, lam: float, bound: float) -> Floats:
        r"""Return :math:`g_\lambda(\sigma)`, in the shape of ``sigma``, at a bounded cost."""
        t, nu = self.iterations(lam, bound), self.nu
        s = np.asarray(sigma, dtype=np.float64) / bound
        near = s * _slope(t, nu, 0) <= 1
        scaled = np.empty_like(s)
        scaled[near] = _series(t, nu, s[near])
        residual = _jacobi if t <= 200 * max(1.0, nu) else _bessel
        scaled[~near] = (1 - residual(t, nu, np.minimum(s[~near], 1))) / s[~near]
        return scaled / bound

    def constants(self, bound: float) -> Constants:
        """Return the constants, which are the same for every ``bound``."""
        overshoot, log_gamma = _slope(1, self.nu, 0), _log_gamma_nu(self.nu)
        return stated(
            B=overshoot,
            D=overshoot,
            qualification=self.nu,
            # |r| σ^μ = |r|^(1 - μ/ν) (|r| σ^ν)^(μ/ν), and |r| is at most 1.
            gamma_nu=lambda mu: math.exp(log_gamma * mu / self.nu),
        )

    def iterations(self, lam: float, bound: float) -> int:
        r"""Return :math:`\max(1, \lfloor \kappa / \sqrt\lambda \rfloor)`."""
        return max(1, whole_steps(math.sqrt(positive(bound, "bound") / positive(lam, "lam")), lam))

    def update(self, t: int, bound: float, moment: Callable[[int], float]) -> tuple[float, float]:
        r"""Return the momentum :math:`u_t` and the step :math:`\omega_t`."""
        nu = self.nu
        common = (2 * t + 2 * nu - 1) / ((t + 2 * nu - 1) * (2 * t + 4 * nu - 1))
        momentum = 0.0 if t == 1 else common * (t - 1) * (2 * t - 3) / (2 * t + 2 * nu - 3)
        return momentum, 4 * common * (t + nu - 1) / bound


def _slope(t: int, nu: float, k: int) -> float:
    """Minus the ratio of coefficient k + 1 to coefficient k in ₂F₁(-t, t + 2ν; 2ν + 1/2; s)."""
    return (t - k) * ((t + 2 * nu + k) / ((2 * nu + 0.5 + k) * (k + 1)))


def _series(t: int, nu: float, s: Floats) -> Floats:
    """The filter near zero, where ``1 - residual`` would cancel, from the residual's series."""
    total = np.ones_like(s)
    for k in range(min(t - 1, _SERIES_TERMS), 0, -1):
        total = 1 - _slope(t, nu, k) * s * total
    return _slope(t, nu, 0) * total


def _jacobi(t: int, nu: float, s: Floats) -> Floats:
    """The residual, at a cost proportional to t."""
    alpha = 2 * nu - 0.5
    values = special.eval_jacobi(t, alpha, -0.5, 1 - 2 * s)
    return np.asarray(values / special.eval_jacobi(t, alpha, -0.5, 1.0), dtype=np.float64)


def _bessel(t: int, nu: float, s: Floats) -> Floats:
    """The residual for large t: Hilb's formula, with the next term of its phase.

    With s = sin²(θ/2), u = s^ν r solves u'' + ((t + ν)² + c / (4s)) u = 0, which is Bessel's
    equation but for the smooth term c (1 / (4s) - 1 / θ²). That term is absorbed in the phase.
    """
    alpha, frequency = 2 * nu - 0.5, t + nu
    shift = (0.25 - alpha**2) / (2 * frequency)
    theta = 2 * np.arcsin(np.sqrt(s))
    phase = frequency * theta + shift * (1 / theta - 0.5 / np.tan(theta / 2))
    speed, first_speed = frequency + shift * (0.25 / s - theta**-2), frequency + shift / 12
    envelope = (phase / (2 * first_speed * np.sqrt(s))) ** (2 * nu) * np.sqrt(first_speed / speed)
    return np.asarray(special.hyp0f1(alpha + 1, -((phase / 2) ** 2)) * envelope, dtype=np.float64)


def _log_gamma_nu(nu: float) -> float:
    """The log of the supremum of (t + 1)^(2ν) s^ν |r_t(s)| over s in [0, 1] and t ≥ 1.

    It is reached at t = 1 or as t → ∞, where r_t tends to a Bessel function: a numerical
    finding, which the property tests hold. Up to ν = 1/2 the peak in s is at s = 1; past that it
    is in the first lobe.
    """
    if nu <= 0.5:
        return nu * math.log(4) - math.log(4 * nu + 1)
    first = nu * math.log(4 * nu / ((nu + 1) * _slope(1, nu, 0))) - math.log(nu + 1)
    alpha = 2 * nu - 0.5
    lobe = optimize.minimize_scalar(
        lambda x: -math.sqrt(x / 2) * float(special.jv(alpha, x)),
        bounds=(alpha, alpha + 2 * alpha ** (1 / 3) + 1),
        method="bounded",
        options={"xatol": 1e-8},
    )
    return max(first, math.lgamma(alpha + 1) + math.log(-lobe.fun))
