"""check_regulariser passes right filters, however written, and catches each kind of wrong one."""

import itertools
import math
import time

import attrs
import numpy as np
import pytest

import grsframework as grs
from grsframework.checks import check_regulariser

TIGHT = [
    grs.Tikhonov(),
    grs.IteratedTikhonov(3),
    grs.SpectralCutoff(),
    grs.Landweber(),
    grs.NuMethod(0.3),
    grs.NuMethod(1),
    grs.NuMethod(2),
]


class Misstated:
    """A right filter whose constants pass through ``change(constants, bound)``."""

    def __init__(self, right, change):
        self.filter = right.filter
        self.constants = lambda bound: change(right.constants(bound), bound)


class Showalter:
    """Gradient flow, written without care for cancellation, with its sharp constants."""

    def filter(self, sigma, lam, bound):
        return np.where(sigma > 0, (1 - np.exp(-sigma / lam)) / sigma, 1 / lam)

    def constants(self, bound):
        return grs.Constants(1, 1, 1, math.inf, lambda nu: (nu / math.e) ** nu)


class LateCutoff:
    """A jump at an odd multiple of lam, which no grid point hits."""

    def filter(self, sigma, lam, bound):
        return np.where(sigma >= 2.71 * lam, 1 / sigma, 0)

    def constants(self, bound):
        return grs.Constants(1 / 2.71, 1, 1, math.inf, lambda nu: 2.71**nu)


class LoopedLandweber:
    """Takes 1/lam turns of a Python loop, so the check must not ask for a tiny lam."""

    def filter(self, sigma, lam, bound):
        g = np.zeros_like(sigma)
        for _ in range(int(1 / lam)):
            g += (1 - sigma * g) / bound
        return g

    def constants(self, bound):
        return grs.Landweber().constants(bound)


def understated(constants, name):
    if name == "gamma_nu":
        return attrs.evolve(constants, gamma_nu=lambda nu: 0.98 * constants.gamma_nu(nu))
    return attrs.evolve(constants, **{name: 0.98 * getattr(constants, name)})


@pytest.mark.slow
@pytest.mark.parametrize(
    "regulariser",
    [
        *TIGHT,
        grs.IteratedTikhonov(40),
        grs.NuMethod(20),
        grs.Landweber(0.5),
        grs.Landweber([1e-7, 1e-6]),
        grs.LineSearch(),
        grs.LineSearch("error"),
        Showalter(),
        LateCutoff(),
    ],
    ids=lambda regulariser: type(regulariser).__name__,
)
def test_right_regularisers_pass(regulariser):
    """No built-in, and no right plug-in, is accused."""
    check_regulariser(regulariser)


def test_a_filter_that_loops_is_checked_without_hanging():
    """The search stops short of the 10^9 turns that its smallest lam would cost."""
    check_regulariser(LoopedLandweber(), bounds=[0.01])


def test_a_fault_at_a_tiny_lam_is_found_however_slowly_time_passes(monkeypatch):
    """Each reading of any clock is an hour after the last."""
    hours = itertools.count(step=3600)
    for clock in ("thread_time", "process_time", "monotonic", "perf_counter"):
        monkeypatch.setattr(time, clock, lambda: next(hours))
    wrong = Misstated(grs.Tikhonov(), lambda constants, bound: constants)
    wrong.filter = lambda sigma, lam, bound: 1 / (sigma + lam * (0.9 if lam < 2e-7 else 1))
    with pytest.raises(AssertionError, match="states B"):
        check_regulariser(wrong, bounds=[1.0])


@pytest.mark.parametrize("name", ["B", "D", "gamma", "gamma_nu"])
@pytest.mark.parametrize(
    "right", [*TIGHT, Showalter(), LateCutoff()], ids=lambda r: type(r).__name__
)
def test_two_per_cent_is_caught(right, name):
    """Each tight constant, understated by 2%, is named with a counterexample and its size."""
    with pytest.raises(AssertionError, match=rf"states {name}\b.*sigma=.*lam=.*1\.0\d+ times"):
        check_regulariser(Misstated(right, lambda constants, bound: understated(constants, name)))


@pytest.mark.parametrize("far", [lambda bound: bound > 500, lambda bound: bound < 0.002])
@pytest.mark.parametrize("right", [grs.Tikhonov(), grs.NuMethod(1), grs.NuMethod(2), LateCutoff()])
def test_two_per_cent_is_caught_at_one_order_and_far_from_unit_bound(right, far):
    """The error is only in gamma_nu at one high order, and only for large or small kernels."""

    def change(constants, bound):
        top = min(constants.qualification, 4)
        return attrs.evolve(
            constants,
            gamma_nu=lambda nu: constants.gamma_nu(nu) * (0.98 if nu == top and far(bound) else 1),
        )

    with pytest.raises(AssertionError, match="states gamma_nu"):
        check_regulariser(Misstated(right, change))


@pytest.mark.parametrize(
    ("right", "claimed", "gamma"),
    [
        (grs.Tikhonov(), 2, 1),
        (grs.Tikhonov(), math.inf, 100),
        (grs.Tikhonov(), 1.1, 1e6),
        (grs.IteratedTikhonov(5), 6, 1),
        (grs.NuMethod(1), 1.25, 1e6),
    ],
)
def test_overstated_qualification_is_caught(right, claimed, gamma):
    """Even when a huge gamma_nu hides it over the whole range searched."""

    def change(constants, bound):
        return attrs.evolve(constants, qualification=claimed, gamma_nu=lambda nu: gamma)

    with pytest.raises(AssertionError, match="qualification"):
        check_regulariser(Misstated(right, change))


def test_a_recurrence_that_differs_from_its_filter_is_caught():
    """The factor of two between the paper's recurrence and its filter would not pass."""
    wrong = Misstated(grs.Landweber(), lambda constants, bound: constants)
    wrong.iterations = grs.Landweber().iterations
    wrong.update = lambda t, bound, moment: (0.0, 2 / bound)
    with pytest.raises(AssertionError, match="the recurrence equals the filter"):
        check_regulariser(wrong)


def test_a_search_that_goes_uphill_is_caught():
    """A recurrence with no filter is still held to something."""
    wrong = Misstated(grs.LineSearch(), None)
    wrong.iterations = grs.LineSearch().iterations
    wrong.update = lambda t, bound, moment: (0.0, -moment(1) / moment(2))
    with pytest.raises(AssertionError, match="reduces the residual"):
        check_regulariser(wrong)


@pytest.mark.parametrize(
    ("g", "law"),
    [
        (lambda sigma, lam, bound: (1 - lam / (sigma + lam)) / sigma, "finite values"),
        (lambda sigma, lam, bound: 1 / lam, "shape"),
    ],
)
def test_bad_values_are_caught(g, law):
    """0/0 at sigma = 0, and a result that is not elementwise."""
    wrong = Misstated(grs.Tikhonov(), lambda constants, bound: constants)
    wrong.filter = g
    with pytest.raises(AssertionError, match=law):
        check_regulariser(wrong)


def test_nothing_checked_is_not_a_pass():
    """A regulariser that refuses every bound fails, until it is given one that it accepts."""
    with pytest.raises(AssertionError, match="states none"):
        check_regulariser(grs.Landweber(1e5))
    check_regulariser(grs.Landweber(1e5), bounds=[1e-5])
    with pytest.raises(TypeError, match="must be an instance"):
        check_regulariser(grs.Tikhonov)
