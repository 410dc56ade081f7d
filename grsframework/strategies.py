"""Hypothesis strategies for property tests of your own plug-ins.

This module needs the ``hypothesis`` extra. Its values are well conditioned, so that tests built
on them can keep tight tolerances.
"""

import math
import operator
from typing import TYPE_CHECKING

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.extras import require
from grsframework._base.validation import count, positive
from grsframework._kernels import Gaussian, InverseMultiquadric, Matern, Periodic, Separable
from grsframework._protocols.kernel import Kernel
from grsframework._protocols.regulariser import Regulariser
from grsframework._regularisers import (
    IteratedTikhonov,
    Landweber,
    NuMethod,
    SpectralCutoff,
    Tikhonov,
)

if TYPE_CHECKING:
    from hypothesis import strategies as st
else:
    st = require("hypothesis.strategies", "hypothesis")

__all__ = ["filter_arguments", "kernels", "points", "regularisers"]


def filter_arguments(*, decades: float = 6) -> st.SearchStrategy[tuple[Floats, float, float]]:
    r"""Generate ``(sigma, lam, bound)``, the arguments of a regulariser's ``filter``.

    ``bound`` lies between :math:`10^{-4}` and :math:`10^4`. ``sigma`` is a rising array that
    holds 0, ``lam``, ``bound`` and values in between.

    Parameters
    ----------
    decades : float
        ``lam`` lies between ``bound`` and this many powers of ten below it.

    Examples
    --------
    >>> from hypothesis import given
    >>> from grsframework import strategies
    >>> @given(strategies.filter_arguments())
    ... def test_never_overshoots(arguments):
    ...     assert np.all(arguments[0] * grs.Tikhonov().filter(*arguments) <= 1)
    >>> test_never_overshoots()
    """

    def build(bound: float, ratio: float, spectrum: list[float]) -> tuple[Floats, float, float]:
        return bound * np.unique([0.0, ratio, 1.0, *spectrum]), bound * ratio, bound

    smallest = 0.1 ** positive(decades, "decades")
    eigenvalues = _scales(smallest / 1e3, 1) | st.floats(0, 1, allow_subnormal=False)
    spectra = st.lists(eigenvalues, min_size=1, max_size=12)
    return st.builds(build, _scales(1e-4, 1e4), _scales(smallest, 1), spectra)


def regularisers(bound: float | None = None) -> st.SearchStrategy[Regulariser]:
    r"""Generate the built-in regularisers that have a filter and constants.

    Parameters
    ----------
    bound : float, optional
        The kernel's :math:`\kappa^2`. If given, :class:`~grsframework.Landweber` also comes with
        steps and sequences of steps that are valid for it.

    Examples
    --------
    >>> from hypothesis import given
    >>> from grsframework import strategies
    >>> @given(strategies.regularisers(bound=2.0))
    ... def test_qualified(regulariser):
    ...     assert regulariser.constants(2.0).qualification > 0
    >>> test_qualified()
    """
    choices: list[st.SearchStrategy[Regulariser]] = [
        st.sampled_from([Tikhonov(), SpectralCutoff(), Landweber()]),
        st.builds(IteratedTikhonov, st.integers(1, 6)),
        st.builds(NuMethod, st.sampled_from([0.5, 1.0, 2.0]) | _scales(0.1, 6)),
    ]
    if bound is not None:
        steps = _scales(0.05 / positive(bound, "bound"), 1 / bound)
        choices.append(st.builds(Landweber, steps | st.lists(steps, min_size=1, max_size=4)))
    return st.one_of(choices)


def kernels(columns: int) -> st.SearchStrategy[Kernel]:
    r"""Generate built-in scalar kernels, with their sums, scalings, products and restrictions.

    Each has four derivatives and bandwidths between 0.5 and 3, which suit :func:`points`.
    :class:`~grsframework.Linear` is not among them, since it has no bound before a fit.

    Parameters
    ----------
    columns : int
        The number of columns that the kernel takes.

    Examples
    --------
    >>> from hypothesis import given
    >>> from grsframework import strategies
    >>> @given(strategies.kernels(2), strategies.points(2))
    ... def test_symmetric(kernel, z):
    ...     assert np.allclose(kernel(z, z), kernel(z, z).T)
    >>> test_symmetric()
    """
    columns = count(columns, "columns")
    simple = _radial(columns)
    if columns > 1:
        simple |= st.builds(Separable, _radial(columns - 1), _radial(1))
    simple |= st.builds(Periodic, _scales(3, 12), _scales(0.5, 3))
    simple |= st.builds(lambda kernel, at: kernel.on(at), _radial(1), st.integers(0, columns - 1))
    scaled = st.builds(lambda kernel, scale: scale * kernel, simple, _scales(1e-3, 1e3))
    added, multiplied = (st.builds(join, simple, scaled) for join in (operator.add, operator.mul))
    return st.one_of(simple, scaled, added, multiplied)


def points(columns: int, *, min_rows: int = 3, max_rows: int = 20) -> st.SearchStrategy[Floats]:
    """Generate tables of distinct rows, from the standard normal distribution.

    Parameters
    ----------
    columns : int
    min_rows, max_rows : int
        The range of the number of rows.

    Examples
    --------
    >>> from hypothesis import find
    >>> from grsframework import strategies
    >>> find(strategies.points(2, min_rows=5), lambda z: True).shape
    (5, 2)
    """
    columns, min_rows = count(columns, "columns"), count(min_rows, "min_rows")
    return st.builds(
        lambda rows, seed: np.random.default_rng(seed).normal(size=(rows, columns)),
        st.integers(min_rows, count(max_rows, "max_rows", min_rows)),
        st.integers(0, 2**32 - 1),
    )


def _scales(low: float, high: float) -> st.SearchStrategy[float]:
    """Numbers spread evenly on a logarithmic scale."""
    exponents = st.floats(math.log(low), math.log(high))
    return exponents.map(lambda exponent: min(max(math.exp(exponent), low), high))


def _radial(columns: int) -> st.SearchStrategy[Kernel]:
    widths = st.lists(_scales(0.5, 3), min_size=columns, max_size=columns)
    return st.one_of(
        st.builds(Gaussian, widths, normalised=st.booleans()),
        st.builds(Matern, widths, st.sampled_from([2.5, 3.0, 3.5])),
        st.builds(InverseMultiquadric, widths),
    )
