"""The regulariser protocol."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Protocol, TypeGuard, final, runtime_checkable

import attrs

from grsframework._base.arrays import Floats
from grsframework._base.fields import settings


@final
@attrs.frozen
class Constants:
    r"""The constants that make a filter a regulariser on :math:`(0, \kappa^2]`.

    Attributes
    ----------
    B : float
        :math:`|g_\lambda(\sigma)| \le B / \lambda`.
    D : float
        :math:`|\sigma g_\lambda(\sigma)| \le D`.
    gamma : float
        :math:`|1 - \sigma g_\lambda(\sigma)| \le \gamma`.
    qualification : float
        The largest :math:`\nu` for which ``gamma_nu`` exists; may be ``math.inf``.
    gamma_nu : callable
        Maps :math:`\nu` to :math:`\gamma_\nu`, where
        :math:`|1 - \sigma g_\lambda(\sigma)|\,\sigma^\nu \le \gamma_\nu \lambda^\nu`.

    Examples
    --------
    >>> grs.Constants(B=1, D=1, gamma=1, qualification=1, gamma_nu=lambda nu: 1).gamma_nu(0.5)
    1
    """

    B: float
    D: float
    gamma: float
    qualification: float
    gamma_nu: Callable[[float], float] = attrs.field(repr=False, eq=False)


@runtime_checkable
class Regulariser(Protocol):
    r"""A filter :math:`g_\lambda`: a bounded stand-in for :math:`1/\sigma`.

    Subclass it, or give any object these two methods. One that also has the methods of
    :class:`Recurrence` can be run by products alone.

    Examples
    --------
    >>> class Floor(grs.Regulariser):
    ...     def filter(self, sigma, lam, bound):
    ...         return 1 / np.maximum(sigma, lam)
    ...     def constants(self, bound):
    ...         return grs.Constants(1, 1, 1, np.inf, lambda nu: 1)
    >>> Floor().filter(np.array([0.0, 0.5]), 0.1, 1.0)
    array([10.,  2.])
    """

    @abstractmethod
    def filter(self, sigma: Floats, lam: float, bound: float, /) -> Floats:
        r"""Return :math:`g_\lambda(\sigma)` elementwise, for ``0 <= sigma <= bound``."""

    @abstractmethod
    def constants(self, bound: float, /) -> Constants:
        r"""Return the constants that hold for a kernel with :math:`\kappa^2` = ``bound``."""

    def __repr__(self) -> str:
        return settings(self)


@runtime_checkable
class Recurrence(Protocol):
    r"""The optional capability of a regulariser that is an iteration.

    .. math:: f_t = f_{t-1} + u_t (f_{t-1} - f_{t-2}) + \omega_t (\hat b - \hat L f_{t-1})

    A recurrence whose steps depend on the data has no filter: its ``filter`` raises
    ``NotImplementedError``, and the solver always iterates.

    Examples
    --------
    >>> isinstance(grs.NuMethod(nu=1), grs.Recurrence), isinstance(grs.Tikhonov(), grs.Recurrence)
    (True, False)
    """

    @abstractmethod
    def iterations(self, lam: float, bound: float, /) -> int:
        """Return the number of steps that ``lam`` stands for."""

    @abstractmethod
    def update(
        self, t: int, bound: float, moment: Callable[[int], float], /
    ) -> tuple[float, float]:
        r"""Return :math:`(u_t, \omega_t)` for step ``t = 1, 2, ...``.

        ``moment(p)`` is :math:`\langle r, \hat L^p r\rangle_H` for the current residual
        :math:`r = \hat b - \hat L f_{t-1}` and ``p`` in 0, 1, 2. It is computed only if asked for.
        """


class Iteration(Regulariser, Recurrence, Protocol):
    """A regulariser that is also a recurrence."""


def is_recurrence(regulariser: Regulariser) -> TypeGuard[Iteration]:
    """Do what ``isinstance(regulariser, Recurrence)`` does, a hundred times faster."""
    return hasattr(regulariser, "update") and hasattr(regulariser, "iterations")
