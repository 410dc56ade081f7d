"""The laws of a regulariser: a search over (κ², λ, σ) for a counterexample to its constants."""

import itertools
import math
from collections.abc import Iterable

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.validation import positive
from grsframework._protocols.regulariser import Constants, Recurrence, Regulariser
from grsframework.checks._law import broken, returned
from grsframework.checks._recurrence import check_recurrence, check_search

_TOLERANCE = 1e-4  # Relative; leaves room for a filter written without expm1.
_RESIDUAL_NOISE = 1e-10  # 1 - σg is known no better, and (σ/λ)^ν would magnify the error.
_SPECTRUM = np.union1d(np.geomspace(1e-9, 1, 700), np.linspace(0, 1, 101))
_DECADES = 7
_MOST_STEPS = 3000  # A filter may loop once for each step, and by now it is near its limit.


def check_regulariser(
    regulariser: Regulariser,
    *,
    bounds: Iterable[float] = (1.0, 7.0, 0.3, 1e2, 1e-2, 1e4, 1e-4, 1e6),
) -> None:
    r"""Check a filter against the constants that it states.

    For :math:`0 \le \sigma \le \kappa^2` and :math:`0 < \lambda \le \kappa^2`, the laws are

    .. math::

        |g_\lambda| \le B / \lambda, \quad |\sigma g_\lambda| \le D, \quad
        |1 - \sigma g_\lambda| \le \gamma, \quad
        |1 - \sigma g_\lambda|\,\sigma^\nu \le \gamma_\nu \lambda^\nu,

    the last for :math:`\nu` up to the qualification. A recurrence must also equal its filter.
    One that has no filter, such as :class:`~grsframework.LineSearch`, must reduce the error on a
    well-conditioned system.

    Parameters
    ----------
    regulariser : Regulariser
        The plug-in. The search takes :math:`\lambda` down to :math:`10^{-7} \kappa^2`. For
        a filter that counts whole steps, it stops earlier if they reach a few thousand.
    bounds : iterable of float
        The values of :math:`\kappa^2` to try. One for which ``constants`` raises ``ValueError``
        is skipped, since nothing is claimed there.

    Raises
    ------
    AssertionError
        Naming the law, the :math:`(\sigma, \lambda, \kappa^2)` that break it, and by how much.

    Examples
    --------
    >>> grs.checks.check_regulariser(grs.NuMethod(nu=2))
    """
    bounds = [positive(bound, "each of bounds") for bound in bounds]
    if not bounds:
        raise ValueError("bounds is empty; give at least one value of the kernel's bound.")
    if not isinstance(regulariser, Regulariser) or isinstance(regulariser, type):
        raise TypeError(
            "regulariser must be an instance with the methods filter and constants, "
            f"such as Tikhonov(); got {regulariser!r}."
        )
    refusals = []
    with np.errstate(all="ignore"):
        for bound in bounds:
            if isinstance(regulariser, Recurrence) and not _has_filter(regulariser, bound):
                check_search(regulariser, bound)
                continue
            try:
                constants = regulariser.constants(bound)
            except ValueError as refusal:
                refusals.append(refusal)
                continue
            smallest = _smallest_lam(regulariser, bound)
            _check_constants(regulariser, constants, bound, smallest)
            _check_saturation(regulariser, constants.qualification, bound, smallest)
            check_recurrence(regulariser, bound)
    if len(refusals) == len(bounds):
        broken(
            regulariser,
            "stated constants",
            f"it states none for any of bounds={bounds}. It said: {refusals[0]}",
        )


@attrs.frozen
class _Law:
    """One inequality. ``nu`` is the power of σ/λ that multiplies its left side."""

    name: str
    text: str
    constant: float
    nu: float = 0.0

    def needed(self, sigma: Floats, lam: float, g: Floats) -> Floats:
        """The smallest constant for which the law would hold at each ``sigma``."""
        if self.name == "B":
            return lam * np.abs(g)
        if self.name == "D":
            return np.abs(sigma * g)
        residual = np.abs(1 - sigma * g) - _RESIDUAL_NOISE
        return np.where(residual > 0, residual * (sigma / lam) ** self.nu, 0.0)


def _laws(regulariser: Regulariser, constants: Constants) -> list[_Law]:
    top = constants.qualification
    if not top > 0:
        broken(regulariser, "qualification", f"it must be positive, but is {top}.")
    laws = [
        _Law("B", "|g| <= B / lam", constants.B),
        _Law("D", "|sigma g| <= D", constants.D),
        _Law("gamma", "|1 - sigma g| <= gamma", constants.gamma),
    ]
    orders = {1e-3, 0.25, 0.5, 1, 1.5, 2, 3, 4, 8, 16, top / 2, top}
    for nu in sorted(nu for nu in orders if nu <= top and nu < math.inf):
        text = f"|1 - sigma g| sigma^nu <= gamma_nu lam^nu for nu up to the qualification, {top:g}"
        try:
            laws.append(_Law(f"gamma_nu({nu:g})", text, constants.gamma_nu(nu), nu))
        except ValueError as refusal:
            broken(regulariser, text, f"gamma_nu({nu:g}) refused: {refusal}")
    for law in laws:
        if not 0 < law.constant < math.inf:
            broken(regulariser, law.text, f"{law.name} is {law.constant}, not a positive number.")
    return laws


def _check_constants(
    regulariser: Regulariser, constants: Constants, bound: float, smallest: float
) -> None:
    laws = _laws(regulariser, constants)
    found = dict.fromkeys(laws, (0.0, bound, bound))  # The largest (needed, lam, sigma) so far.

    def probe(lam: float, sigma: Floats) -> None:
        g = _filter(regulariser, sigma, lam, bound)
        for law in laws:
            needed = law.needed(sigma, lam, g)
            found[law] = max(found[law], (needed.max(), lam, sigma[needed.argmax()]))

    for lam in _lams(bound, smallest):
        around = np.minimum(lam * np.array([1 - 1e-9, 1, 1 + 1e-9]), bound)
        probe(lam, np.concatenate([bound * _SPECTRUM, around]))
    # A supremum often sits at a jump, which a grid only approaches: close in on the near misses.
    close = [law for law in laws if 0.5 < found[law][0] / law.constant < 1 - _TOLERANCE]
    for law, width in itertools.product(close, 0.3 / 2 ** np.arange(9)):
        _, lam, sigma = found[law]
        nearby = bound * np.clip(sigma / bound * np.exp(np.linspace(-2, 2, 81) * width), 1e-9, 1)
        for factor in (math.exp(-width), 1, math.exp(width)):
            probe(min(max(lam * factor, smallest), bound), nearby)
    for law, (needed, lam, sigma) in found.items():
        if needed > law.constant * (1 + _TOLERANCE):
            broken(
                regulariser,
                law.text,
                f"it states {law.name} = {law.constant:.6g}, but sigma={sigma:.10g}, "
                f"lam={lam:.10g}, bound={bound:g} need {needed:.6g}, "
                f"which is {needed / law.constant:.4g} times as much.",
            )


def _check_saturation(
    regulariser: Regulariser, qualification: float, bound: float, smallest: float
) -> None:
    """Catch an overstated qualification hidden behind a huge gamma_nu, by the rate of decay."""
    if smallest > bound * 0.1**_DECADES:
        return
    sigma, sizes = bound * np.linspace(0.99, 1, 201), []
    for lam in (bound * 0.1**decade for decade in range(1, _DECADES + 1)):
        size = np.abs(1 - sigma * _filter(regulariser, sigma, lam, bound)).max()
        if size < 10 * _RESIDUAL_NOISE:
            return
        sizes.append(size)
    rates = -np.diff(np.log10(sizes))[-3:]
    if np.ptp(rates) < 0.01 and 0.05 < rates[-1] < qualification - 0.02:
        broken(
            regulariser,
            "qualification",
            f"it states {qualification:g}, but near sigma=bound={bound:g} the residual "
            f"|1 - sigma g| falls only as lam^{rates[-1]:.3g}, down to lam={lam:g}.",
        )


def _lams(bound: float, smallest: float) -> list[float]:
    """A falling grid, with both sides of the places where an iteration count usually jumps."""
    jumps = [lam for t in range(1, 6) for lam in (1 / t, bound / t**2)]
    sides = [lam * side for lam in jumps for side in (1 - 1e-9, 1 + 1e-9)]
    grid = bound * np.geomspace(1, 0.1**_DECADES, 8 * _DECADES + 2)
    return sorted((lam for lam in [*grid, *sides] if smallest <= lam <= bound), reverse=True)


def _smallest_lam(regulariser: Regulariser, bound: float) -> float:
    """Return how far down to search: all the way, unless that takes an iteration too many steps.

    The filter of an iteration is a step function of λ. After ``t`` steps, it jumps about once for
    each relative change of ``1/t`` in λ.
    """

    def changes_every(spacing: float, lam: float) -> bool:
        lams = lam * (1 - spacing * np.arange(4))
        at_zero = [_filter(regulariser, np.zeros(1), own, bound)[0] for own in lams.tolist()]
        return bool(np.diff(at_zero).all())

    continuous = changes_every(1e-10, bound)
    if not continuous:
        for lam in (bound * np.geomspace(1, 0.1**_DECADES, 4 * _DECADES + 1)[:-1]).tolist():
            if changes_every(1 / _MOST_STEPS, lam):
                return float(lam)
    return bound * 0.1**_DECADES


def _filter(regulariser: Regulariser, sigma: Floats, lam: float, bound: float) -> Floats:
    call = f"filter(sigma, lam={lam:g}, bound={bound:g}), for sigma from {sigma[0]:g} up,"
    return returned(regulariser, call, regulariser.filter(sigma.copy(), lam, bound), sigma.shape)


def _has_filter(regulariser: Regulariser, bound: float) -> bool:
    try:
        regulariser.filter(np.array([bound]), bound, bound)
    except NotImplementedError:
        return False
    except ValueError:  # It has one, and refuses this bound.
        pass
    return True
