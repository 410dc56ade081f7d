"""The paper's four simulated models, with their true conditional distributions.

Each has ``sample(n, seed)``, which returns ``x`` of shape ``(n, d)`` and ``y`` of shape ``(n,)``,
and ``given(x)``, which returns the true distribution of ``y`` for each row of ``x``. That batch
broadcasts as a fitted model's does, so :mod:`grsframework.scores` accepts it.
"""

import math
from typing import TypeAlias, final

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import signal, special, stats

from grsframework._base.arrays import Floats, columns
from grsframework._base.fields import check_count, check_positive
from grsframework._base.mixture import NormalMixtures
from grsframework._base.validation import as_floats, count, refuse_any
from grsframework._protocols.distribution import Distribution

__all__ = ["AR", "CIR", "Beta", "Mixture"]

_Seed: TypeAlias = int | np.random.Generator

_ANGLES = 2 * np.pi * np.arange(1, 51) / 50
_BURN_IN = 100


def _rows(x: ArrayLike, d: int) -> Floats:
    table = columns(as_floats(x, "x"))
    if table.shape[1] != d:
        raise ValueError(f"x must have shape (rows, {d}) for this model, got {np.shape(x)}.")
    return table


@final
@attrs.frozen
class Mixture:
    r"""Fifty unit Gaussians in :math:`d + 1` dimensions, centred on a circle.

    The circle lies in the plane of the last covariate and the response, so the other covariates
    are noise. With :math:`a_i = 2\pi i / 50` and :math:`\varphi` the standard normal density,

    .. math:: q(y \mid x) \propto \sum_i \varphi(x_d - \cos a_i)\, \varphi(y - \sin a_i).

    Parameters
    ----------
    d : int
        The number of covariates.

    Examples
    --------
    >>> from grsframework.simulators import Mixture
    >>> x, y = Mixture(d=2).sample(100, seed=0)
    >>> Mixture(d=2).given(x).pdf(y).shape
    (100,)
    """

    d: int = attrs.field(default=2, validator=check_count)

    def sample(self, n: int, seed: _Seed = 0) -> tuple[Floats, Floats]:
        """Return ``n`` independent rows ``x, y``."""
        rng = np.random.default_rng(seed)
        angle = rng.choice(_ANGLES, size=count(n, "n"))
        x = rng.normal(size=(n, self.d))
        x[:, -1] += np.cos(angle)
        return x, rng.normal(np.sin(angle))

    def given(self, x: ArrayLike) -> Distribution:
        """Return the true distribution of ``y`` for each row of ``x``."""
        logs = -0.5 * (_rows(x, self.d)[:, -1:] - np.cos(_ANGLES)) ** 2
        return NormalMixtures(special.log_softmax(logs, axis=1), np.sin(_ANGLES), 1.0)


@final
@attrs.frozen
class CIR:
    r"""The Cox–Ingersoll–Ross interest rate: ``y`` is the rate one step after ``x``.

    .. math:: dX_t = \mu(\theta - X_t)\,dt + \sigma \sqrt{X_t}\, dW_t

    With :math:`c = 2\mu / ((1 - e^{-\mu\,dt})\sigma^2)`, :math:`2cY` is non-central
    :math:`\chi^2` with :math:`4\mu\theta/\sigma^2` degrees of freedom and non-centrality
    :math:`2cxe^{-\mu\,dt}`. A path starts from the stationary gamma distribution.

    Parameters
    ----------
    mu, theta, sigma, dt : float
        By default the paper's, with monthly steps.

    Examples
    --------
    >>> from grsframework.simulators import CIR
    >>> x, y = CIR().sample(100, seed=0)
    >>> bool((x[1:, 0] == y[:-1]).all())
    True
    """

    mu: float = attrs.field(default=0.21459, validator=check_positive)
    theta: float = attrs.field(default=0.08571, validator=check_positive)
    sigma: float = attrs.field(default=0.0783, validator=check_positive)
    dt: float = attrs.field(default=1 / 12, validator=check_positive)

    def sample(self, n: int, seed: _Seed = 0) -> tuple[Floats, Floats]:
        """Return ``n`` consecutive steps ``x, y`` of one path, in time order."""
        rng = np.random.default_rng(seed)
        freedom, pull, scale = self._transition()
        path = np.empty(count(n, "n") + 1)
        path[0] = rng.gamma(freedom / 2, self.sigma**2 / (2 * self.mu))
        for t in range(n):
            path[t + 1] = scale * rng.noncentral_chisquare(freedom, pull * path[t])
        return path[:-1, None].copy(), path[1:]

    def given(self, x: ArrayLike) -> Distribution:
        """Return the true distribution of ``y`` for each row of ``x``."""
        rate = _rows(x, 1)[:, 0]
        refuse_any(rate < 0, "x", "negative", advice="A CIR rate is zero or more.")
        freedom, pull, scale = self._transition()
        return stats.ncx2(freedom, pull * rate, scale=scale)

    def _transition(self) -> tuple[float, float, float]:
        """Return the degrees of freedom, the non-centrality per unit of ``x``, and the scale."""
        scale = -math.expm1(-self.mu * self.dt) * self.sigma**2 / (4 * self.mu)
        return 4 * self.mu * self.theta / self.sigma**2, math.exp(-self.mu * self.dt) / scale, scale


@final
@attrs.frozen
class AR:
    r"""The autoregression :math:`X_t = \frac{1}{2d} \sum_{i=1}^d X_{t-i} + \varepsilon_t`.

    The noise is standard normal. ``y`` is :math:`X_t` and column :math:`i` of ``x``, counting
    from 1, is :math:`X_{t-i}`. The first 100 values of a path are discarded.

    Parameters
    ----------
    d : int
        The order, which is the number of covariates.

    Examples
    --------
    >>> from grsframework.simulators import AR
    >>> AR(d=2).given([[1.0, 3.0]]).ppf(0.5)
    array([1.])
    """

    d: int = attrs.field(default=2, validator=check_count)

    def sample(self, n: int, seed: _Seed = 0) -> tuple[Floats, Floats]:
        """Return ``n`` consecutive rows ``x, y`` of one path, in time order."""
        noise = np.random.default_rng(seed).normal(size=_BURN_IN + self.d + count(n, "n"))
        noise[0] *= math.sqrt(4 / 3)
        path = signal.lfilter([1.0], [1.0] + [-0.5 / self.d] * self.d, noise)[_BURN_IN:]
        windows = np.lib.stride_tricks.sliding_window_view(path, self.d + 1)[:, ::-1]
        return windows[:, 1:].copy(), windows[:, 0].copy()

    def given(self, x: ArrayLike) -> Distribution:
        """Return the true distribution of ``y`` for each row of ``x``."""
        return stats.norm(_rows(x, self.d).mean(axis=1) / 2)


@final
@attrs.frozen
class Beta:
    r""":math:`Y \sim \mathrm{Beta}(1 + \frac1d \sum_i X_i^2,\ 1)`, with ``x`` uniform on a cube.

    Parameters
    ----------
    d : int
        The number of covariates, each in :math:`[0, 1]`.

    Examples
    --------
    >>> from grsframework.simulators import Beta
    >>> Beta(d=1).given([0.0, 1.0]).pdf(0.25)
    array([1. , 0.5])
    """

    d: int = attrs.field(default=2, validator=check_count)

    def sample(self, n: int, seed: _Seed = 0) -> tuple[Floats, Floats]:
        """Return ``n`` independent rows ``x, y``."""
        rng = np.random.default_rng(seed)
        x = rng.random((count(n, "n"), self.d))
        return x, rng.beta(1 + np.mean(x**2, axis=1), 1)

    def given(self, x: ArrayLike) -> Distribution:
        """Return the true distribution of ``y`` for each row of ``x``."""
        return stats.beta(1 + np.mean(_rows(x, self.d) ** 2, axis=1), 1)
