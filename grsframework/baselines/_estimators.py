"""Nadaraya–Watson, the kernel mean density and the conditional density operator."""

import functools
from collections.abc import Iterable, Sequence
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special
from scipy.spatial.distance import cdist

from grsframework._base.arrays import Floats, columns
from grsframework._base.fields import check_positive
from grsframework._base.memory import memory_limit
from grsframework._base.mixture import NormalMixtures
from grsframework._base.threads import serial_scipy
from grsframework._kernels import Separable
from grsframework._protocols import reference as references
from grsframework._protocols.distribution import Distribution
from grsframework._protocols.reference import Reference
from grsframework.baselines._grids import LAMS
from grsframework.baselines._smoother import Smoother


def _factor(gram: Floats, ridge: float, name: str) -> tuple[Floats, bool]:
    gram[np.diag_indices_from(gram)] += ridge
    try:
        with serial_scipy(len(gram)):
            return linalg.cholesky(gram, overwrite_a=True, check_finite=False), False
    except linalg.LinAlgError as error:
        raise ValueError(
            f"{name} is too small: the kernel matrix is so ill-conditioned that adding {ridge:g} "
            f"to its diagonal leaves it singular. Use a larger {name}."
        ) from error


@final
@attrs.frozen(eq=False, slots=False)
class NW(Smoother):
    r"""The Nadaraya–Watson estimator, a ratio of two kernel density estimates.

    .. math:: f(x, y) = \sum_i \frac{k_X(x, x_i)}{\sum_j k_X(x, x_j)}\, k_Y(y, y_i)

    It is always a density. The weights are computed from logarithms, so far from the data they
    fall on the nearest row. Constructing it fits it; :meth:`select` also chooses the kernel.

    Parameters
    ----------
    x : array or data frame, shape (n, d) or (n,)
    y : array, shape (n,)
    kernel : Separable
        ``Separable(Gaussian(hx), Gaussian(hy, normalised=True))``.
    reference : Uniform or frozen scipy distribution, optional
        The :math:`q_U` of :meth:`loss`; by default uniform on the range of ``y``.
    nodes : int
        :math:`n_u`, the number of quadrature nodes of the reference.

    Examples
    --------
    >>> from grsframework import baselines, simulators
    >>> x, y = simulators.AR(d=2).sample(200)
    >>> nw = baselines.NW.select(x[:100], y[:100], validation=(x[100:], y[100:]))
    >>> nw([[0.0, 0.0, 0.0], [0.0, 0.0, 2.0]]).round(1)
    array([0.3, 0.1])
    """

    normalise: bool = attrs.field(default=False, init=False, repr=False)

    @classmethod
    def select(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        *,
        validation: tuple[ArrayLike, ArrayLike],
        kernels: Iterable[Separable] | None = None,
        reference: Reference | None = None,
        nodes: int = 50,
    ) -> "NW":
        """Fit on ``x, y`` with the kernel whose :meth:`loss` on ``validation`` is least.

        ``kernels`` defaults to :func:`kernel_grid`.
        """
        return cls._select(x, y, validation, kernels, [], reference=reference, nodes=nodes)

    def given(self, x: ArrayLike) -> Distribution:
        """Return a normal mixture for each row of ``x``, for :mod:`grsframework.scores`."""
        logs = self._log_weights(self._schema.encode(x))[:, np.argsort(self.y)]
        # Tied responses share one component, which makes a rounded response cheap to score.
        centres, first = np.unique(np.sort(self.y), return_index=True)
        merged = np.logaddexp.reduceat(logs, first, axis=1)
        return NormalMixtures(merged, centres, self._bandwidths[1])

    def _log_weights(self, x: Floats) -> Floats:
        widths, origin = self._bandwidths[0], self.x[0]
        squares = cdist((x - origin) / widths, (self.x - origin) / widths, "sqeuclidean")
        return np.asarray(special.log_softmax(-0.5 * np.nan_to_num(squares), axis=1))

    def _row_weights(self, x: Floats) -> Floats:
        return np.exp(self._log_weights(x))


@attrs.frozen(eq=False, slots=False)
class _Embedding(Smoother):
    """A smoother built on the ridge weights of the conditional mean embedding."""

    lam: float = attrs.field(validator=check_positive)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        # The query is slow beside a small fit, and a small fit cannot fail it.
        if len(self.x) > 2000 and 3 * 8 * len(self.x) ** 2 > memory_limit():
            raise ValueError(
                f"x has {len(self.x):,} rows, and {type(self).__name__} factorises a square "
                "matrix of that side, which does not fit in memory. Pass a subsample."
            )

    @functools.cached_property
    def _ridge(self) -> tuple[Floats, bool]:
        return _factor(self.kernel.kx(self.x, self.x), len(self.x) * self.lam, "lam")

    @property
    def _row_penalty(self) -> float:
        return self.lam

    def _row_weights(self, x: Floats) -> Floats:
        sections = self.kernel.kx(x, self.x).T
        with serial_scipy(len(sections)):
            return np.asarray(linalg.cho_solve(self._ridge, sections, check_finite=False)).T


@final
@attrs.frozen(eq=False, slots=False)
class KMD(_Embedding):
    r"""The kernel mean density: a ridge regression of :math:`k_Y(y, Y)` on ``x``.

    .. math:: f(x, y) = \sum_i w_i(x)\, k_Y(y, y_i), \qquad
              w(x) = (K_X + n\lambda I)^{-1} k_X(X, x)

    It can be negative, and its mass falls to zero far from the data.

    Parameters
    ----------
    x, y, kernel, reference, nodes
        As for :class:`NW`.
    lam : float
        :math:`\lambda`.
    normalise : bool
        Clip at zero and divide by the integral over all ``y``, as the paper suggests.

    Examples
    --------
    >>> from grsframework import baselines, simulators
    >>> x, y = simulators.Beta(d=1).sample(200)
    >>> kmd = baselines.KMD.select(x[:100], y[:100], validation=(x[100:], y[100:]))
    >>> kmd.grid([0.2, 0.8], np.linspace(0, 1, 11)).shape
    (2, 11)
    """

    @classmethod
    def select(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        *,
        validation: tuple[ArrayLike, ArrayLike],
        kernels: Iterable[Separable] | None = None,
        lams: Sequence[float] = LAMS,
        reference: Reference | None = None,
        nodes: int = 50,
        normalise: bool = False,
    ) -> "KMD":
        r"""Fit on ``x, y`` with the kernel and λ whose :meth:`loss` on ``validation`` is least.

        The defaults are the paper's: :func:`kernel_grid` and :math:`1, 3^{-1}, \dots, 3^{-6}`.
        """
        return cls._select(
            x, y, validation, kernels, [lams], reference=reference, nodes=nodes, normalise=normalise
        )


@final
@attrs.frozen(eq=False, slots=False)
class CDO(_Embedding):
    r"""The conditional density operator: :class:`KMD` with the smoothing in ``y`` undone.

    .. math:: f(x, y) = \sum_j \tilde w_j(x)\, k_Y(y, u_j), \qquad
              \tilde w = n_u R\, \mathrm{diag}(q_U(u))\, R\, K_{U,Y}\, w(x), \qquad
              R = (K_U + \lambda_Y I)^{-1}

    Here :math:`w` is KMD's. The paper prints :math:`1/n_u^2` for the factor :math:`n_u q_U`,
    which does not give a density.

    Parameters
    ----------
    x, y, kernel, lam, reference, nodes, normalise
        As for :class:`KMD`. The nodes of the reference are the :math:`u_j`.
    lam_y : float
        :math:`\lambda_Y`, the paper's :math:`\lambda_2`.

    Examples
    --------
    >>> from grsframework import baselines, simulators
    >>> x, y = simulators.Beta(d=1).sample(200)
    >>> kernel = grs.Separable(grs.Gaussian(0.5), grs.Gaussian(0.1, normalised=True))
    >>> cdo = baselines.CDO(x, y, kernel, lam=1e-3, lam_y=0.1)
    >>> round(float(cdo.grid([0.5], np.linspace(0, 1, 101)).mean()), 1)
    1.0
    """

    lam_y: float = attrs.field(validator=check_positive)

    @classmethod
    def select(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        *,
        validation: tuple[ArrayLike, ArrayLike],
        kernels: Iterable[Separable] | None = None,
        lams: Sequence[float] = LAMS,
        lams_y: Sequence[float] = LAMS,
        reference: Reference | None = None,
        nodes: int = 50,
        normalise: bool = False,
    ) -> "CDO":
        """As :meth:`KMD.select`, over both penalties."""
        settings = {"reference": reference, "nodes": nodes, "normalise": normalise}
        return cls._select(x, y, validation, kernels, [lams, lams_y], **settings)

    @functools.cached_property
    def _centres(self) -> Floats:
        return self._nodes

    @functools.cached_property
    def _deconvolution(self) -> Floats:
        u, ky = columns(self._centres), self.kernel.ky
        factor = _factor(ky(u, u), self.lam_y, "lam_y")
        heights = len(u) * references.density(self._reference, u)[:, None]
        with serial_scipy(len(u)):
            once = linalg.cho_solve(factor, ky(u, columns(self.y)))
            return np.asarray(linalg.cho_solve(factor, heights * once)).T

    def _centre_weights(self, row_weights: Floats) -> Floats:
        return row_weights @ self._deconvolution
