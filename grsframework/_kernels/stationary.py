"""The Gaussian, Matérn and inverse multiquadric kernels."""

import math
from typing import final

import attrs
import numpy as np
from scipy import special

from grsframework._base.arrays import Floats
from grsframework._base.fields import check_positive
from grsframework._kernels.radial import Differences, Radial, Tile, show

# Smaller kernel values change no sum, and their products are subnormal numbers, on which matrix
# routines run many times slower.
_LARGEST_EXPONENT = 150.0


def _decay(exponent: Floats) -> Floats:
    """Return ``exp(-exponent)``, held above ``exp(-150)``."""
    out = np.negative(exponent)
    if out.min(initial=0) < -_LARGEST_EXPONENT:
        np.maximum(out, -_LARGEST_EXPONENT, out=out)
    return np.exp(out, out=out)


@final
@attrs.frozen(repr=False)
class Gaussian(Radial):
    r"""The Gaussian kernel :math:`\exp(-\tfrac12 \|(a - b)/h\|^2)`, for very smooth functions.

    Parameters
    ----------
    bandwidth : float, or one float per column, optional
        :math:`h`. If left out, :class:`GRSSolver` learns one per column.
    normalised : bool
        Divide by :math:`\prod_j h_j \sqrt{2\pi}`, so that the kernel integrates to one, as the
        paper's :math:`k_Y` does. It then needs one bandwidth for each column.

    Examples
    --------
    >>> grs.Gaussian(2.0)([[0.0]], [[0.0], [2.0]]).round(3)
    array([[1.   , 0.607]])
    """

    normalised: bool = attrs.field(default=False, kw_only=True)

    def __repr__(self) -> str:
        return f"Gaussian(bandwidth={show(self.bandwidth)}{', normalised=True' * self.normalised})"

    def _values(self, r: Differences, tile: Tile) -> Floats:
        # Large fits spend a third of their time here, so this makes one pass over one array.
        out = r.times(-1.0, tile)
        if r.largest > _LARGEST_EXPONENT:
            np.maximum(out, -_LARGEST_EXPONENT, out=out)
        return self._scaled(np.exp(out, out=out))

    def profile(self, s: Floats, order: int = 0) -> Floats:
        r"""Return the ``order``-th derivative of :math:`\psi(s) = e^{-s}`."""
        out = self._scaled(_decay(s))
        return np.negative(out, out=out) if order % 2 else out

    def split(self, y_columns: int) -> tuple["Gaussian", "Gaussian"]:
        """Return the factors on the leading columns and on the last ``y_columns``."""
        widths = self.bandwidth
        if not isinstance(widths, tuple) or len(widths) <= y_columns:
            return self, self
        return self.with_bandwidth(widths[:-y_columns]), self.with_bandwidth(widths[-y_columns:])

    def _scaled(self, values: Floats) -> Floats:
        if self.normalised:
            values /= np.prod(self._widths() * math.sqrt(2 * math.pi))
        return values

    def _widths(self, count: int | None = None) -> Floats:
        if self.normalised and count is not None and len(super()._widths()) != count:
            raise ValueError(f"a normalised Gaussian on {count} columns needs {count} bandwidths")
        return super()._widths(count)


@final
@attrs.frozen
class Matern(Radial):
    r"""The Matérn kernel, for functions with about :math:`\nu` derivatives.

    .. math:: k = \frac{2^{1-\nu}}{\Gamma(\nu)} z^\nu K_\nu(z), \qquad
              z = \sqrt{2\nu}\, \|(a - b)/h\|

    Parameters
    ----------
    bandwidth : float, or one float per column, optional
        :math:`h`. If left out, :class:`GRSSolver` learns one per column.
    nu : float
        Any positive number; half-integers are much the fastest. Derivatives exist up to a total
        order below :math:`2\nu`: scores need :math:`\nu > 1`, and curl-free ones :math:`\nu > 2`.

    Examples
    --------
    >>> grs.Matern(1.0, nu=0.5)([[0.0]], [[1.0]]).round(3)
    array([[0.368]])
    """

    nu: float = attrs.field(default=2.5, validator=check_positive)

    @property
    def _derivatives(self) -> float:
        return 2 * self.nu

    def _values(self, r: Differences, tile: Tile) -> Floats:
        if self.nu not in (0.5, 1.5):
            return Radial._values(self, r, tile)
        # Predictions spend most of their time on these two, so they make few passes.
        z = r.times(4 * self.nu, tile)
        np.sqrt(np.abs(z, out=z), out=z)
        if 4 * self.nu * r.largest > _LARGEST_EXPONENT**2:
            np.minimum(z, _LARGEST_EXPONENT, out=z)
        minus_z = np.negative(z, out=z)
        if self.nu == 0.5:
            return np.exp(minus_z, out=minus_z)
        out = np.exp(minus_z)
        out *= np.subtract(1, minus_z, out=minus_z)
        return out

    def profile(self, s: Floats, order: int = 0) -> Floats:
        r"""Return the ``order``-th derivative in :math:`s = \tfrac12\|(a - b)/h\|^2`."""
        # (1/z) d/dz lowers μ in z^μ K_μ(z) by one and flips its sign.
        nu, mu = self.nu, self.nu - order
        z = np.multiply(s, 4 * nu)
        np.sqrt(z, out=z)
        log_scale = (1 - nu) * math.log(2) - math.lgamma(nu) + order * math.log(2 * nu)
        with np.errstate(all="ignore"):
            if nu % 1 == 0.5 and nu < 20:
                out = _half_integer(mu, z, (-1) ** order * math.exp(log_scale))
                if mu > 0:
                    return out
            else:
                logs = log_scale + mu * np.log(z) + np.log(special.kve(mu, np.minimum(z, 1e8)))
                out = (-1) ** order * _decay(z - logs)
        at_zero = math.exp(log_scale + (mu - 1) * math.log(2) + math.lgamma(mu)) if mu > 0 else 0
        out[~np.isfinite(out)] = (-1) ** order * at_zero
        return out


def _half_integer(mu: float, z: Floats, scale: float) -> Floats:
    """Return ``scale z^μ K_μ(z)``, which is a polynomial times an exponential here."""
    p, out = int(abs(mu)), _decay(z)
    terms = np.array([math.perm(p + i, 2 * i) / (math.factorial(i) * 2**i) for i in range(p + 1)])
    terms *= scale * math.sqrt(math.pi / 2)
    polynomial = terms[0]
    for term in terms[1:]:
        polynomial = polynomial * np.minimum(z, _LARGEST_EXPONENT) + term
    out *= polynomial
    return out if mu > 0 else np.divide(out, z ** (-2 * mu), out=out)


@final
@attrs.frozen
class InverseMultiquadric(Radial):
    r"""The kernel :math:`(1 + \|(a - b)/h\|^2)^{-1/2}`: smooth, with heavy tails that suit scores.

    Parameters
    ----------
    bandwidth : float, or one float per column, optional
        :math:`h`. If left out, :class:`GRSSolver` learns one per column.

    Examples
    --------
    >>> grs.InverseMultiquadric(1.0)([[0.0]], [[1.0]]).round(3)
    array([[0.707]])
    """

    def profile(self, s: Floats, order: int = 0) -> Floats:
        r"""Return the ``order``-th derivative of :math:`\psi(s) = (1 + 2s)^{-1/2}`."""
        inverse = 1 / (1 + 2 * s)
        out = np.sqrt(inverse)
        for i in range(order):
            out *= -(2 * i + 1) * inverse
        return out
