"""Laws of a measurement, on random linear ones, and the checks that catch a wrong one."""

import itertools

import attrs
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import grsframework as grs
from grsframework import strategies
from grsframework.checks import check_problem

CALLS = itertools.count(1)


@attrs.frozen
class Stencil(grs.Problem):
    """``A f(x) = Σ c ∂^axes f(x + shift)``, fitted to ``y``."""

    parts: tuple

    def sampling(self, x, y):
        return grs.S1(x)

    def measurement(self, f, x, y):
        return sum(c * f.derivative(x + shift, axes) for c, shift, axes in self.parts)

    def operator(self, f, x, y):
        return self.measurement(f, x, y) * y

    def cross(self, kernel, z, x, dz=()):
        return sum(c * kernel.derivative(z, x + shift, dz, axes) for c, shift, axes in self.parts)

    def gram(self, kernel, x):
        return sum(c * self.cross(kernel, x + shift, x, axes) for c, shift, axes in self.parts)


def blur(width, factor=1.0):
    nodes, weights = np.polynomial.legendre.leggauss(6)
    return Stencil(
        tuple((factor * w / 2, width * u, ()) for u, w in zip(nodes, weights, strict=True))
    )


PARTS = st.tuples(st.floats(0.2, 3), st.floats(-1, 1), st.sampled_from([(), (), (0,), (1,)]))
STENCILS = st.lists(PARTS, min_size=1, max_size=3).map(tuple).map(Stencil)
TABLES, KERNELS = strategies.points(2, min_rows=4), strategies.kernels(2)


def close(actual, expected, tolerance=1e-6):
    assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def test_the_natural_start_is_the_best_constant_that_is_seen():
    """Far from the data, and whatever the origin of the readings."""
    x = np.linspace(0, 3, 30)
    cancelling = Stencil(((0.1, 0, ()), (0.2, 0.5, ()), (-0.3, 1, ())))
    for problem, level in ((blur(0.5, 2), 5e5 + np.sin(x).mean() / 2), (cancelling, 0)):
        solver = grs.GRSSolver(problem, grs.Gaussian(1.0), start="natural")
        assert_allclose(solver.fit(x, 1e6 + np.sin(x), lam=0.1)([99.0]), level, atol=1e-6)


@given(STENCILS, KERNELS, TABLES, st.floats(1e-3, 1))
def test_tikhonov_is_the_representer_theorem(problem, kernel, x, share):
    y, lam, gram = np.sin(x[:, 0]) + x[:, 1], share * kernel.bound, problem.gram(kernel, x)
    alpha = np.linalg.solve(gram + len(x) * lam * np.eye(len(x)), y)
    estimate = grs.GRSSolver(problem, kernel).fit(x, y, lam=lam)
    close(estimate(x + 0.3), problem.cross(kernel, x + 0.3, x) @ alpha)
    close(estimate.loss(x, y), np.mean((gram @ alpha - y) ** 2 - y**2))
    close(grs.bounds.spectrum(problem, kernel, x, y), np.linalg.eigvalsh(gram)[::-1] / len(x))


@given(strategies.regularisers(), KERNELS, TABLES, st.sampled_from([None, 30]))
def test_the_identity_measurement_is_a_regression(regulariser, kernel, x, rank):
    fits = [
        grs.GRSSolver(problem, kernel, regulariser, rank=rank, start=0.5).fit(x, x[:, 0], lam=0.03)
        for problem in (Stencil(((1.0, 0.0, ()),)), grs.Regression())
    ]
    close(fits[0](x + 0.1), fits[1](x + 0.1))


@given(STENCILS, strategies.regularisers(), KERNELS, TABLES)
def test_every_filter_keeps_its_constants_and_lowers_the_loss(problem, regulariser, kernel, x):
    """Whatever the size of A, the bound given to the filter is one that holds."""
    estimate = grs.GRSSolver(problem, kernel, regulariser).fit(x, x[:, 0], lam=0.05)
    assert grs.bounds.attained_constants(estimate, x, x[:, 0]).gamma <= 1 + 1e-6
    assert estimate.loss(x, x[:, 0]) <= 1e-9


@given(STENCILS, KERNELS, TABLES, st.integers(1, 3))
def test_chunks_and_weights_agree_with_the_exact_fit(problem, kernel, x, cut):
    counts, lam = 1 + np.arange(len(x)) % 3, 0.05 * kernel.bound
    exact = grs.GRSSolver(problem, kernel).fit(x, x[:, 0], lam=lam, sample_weight=counts)
    chunks = [(part, part[:, 0]) for part in np.split(np.repeat(x, counts, axis=0), [cut])]
    close(grs.GRSSolver(problem, kernel, rank=400).fit_chunks(chunks, lam=lam)(x), exact(x), 1e-4)


def test_the_default_measurement_has_the_default_operator():
    class Spelt(grs.Problem):
        def sampling(self, x):
            return grs.S2(x, [0.0, 1.0], u_weights=[1, 3])

        def operator(self, f, x):
            return f(np.column_stack([x, x]))

    x, solver = np.linspace(0, 1, 9)[:, None], grs.GRSSolver(Spelt(), grs.Gaussian(1.0))
    estimate = solver.fit(x, lam=0.1)
    square, applied = Spelt().measurement(estimate, x) ** 2, Spelt().operator(estimate, x)
    assert_allclose(estimate.loss(x), square.mean() - 2 * applied.mean())


def blurred(n, rng):
    x = rng.uniform(-2, 2, size=n)
    return x, np.sin(3 * x) * np.sin(1.5) / 1.5 + 0.2 * rng.normal(size=n)


def wave(z):
    return np.sin(3 * z[:, 0])


@pytest.mark.slow
def test_an_automatic_fit_undoes_a_blur():
    """The blurred curve itself is 0.2 off."""
    x, y = blurred(300, np.random.default_rng(0))
    z = np.linspace(-1.5, 1.5, 50)[:, None]
    assert np.abs(grs.GRSSolver(blur(0.5)).fit(x, y)(z) - wave(z)).mean() < 0.11


def test_dask_gives_the_same_fit():
    x, y = blurred(5000, np.random.default_rng(0))
    solver = grs.GRSSolver(blur(0.5), grs.Gaussian(0.7), rank=30)
    lazy = solver.fit(da.from_array(x, chunks=2000), da.from_array(y, chunks=2000), lam=1e-4)
    close(lazy(x), solver.fit(x, y, lam=1e-4)(x))


def test_the_right_measurement_passes():
    check_problem(blur(0.5), simulator=blurred, truth=wave)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [blur(0.4), blur(0.6), blur(0.5, 1.1), blur(0.5, -1)])
def test_a_wrong_width_factor_or_sign_fails(problem):
    with pytest.raises(AssertionError, match=r"\(A3\), E\[A f · A truth\]"):
        check_problem(problem, simulator=blurred, truth=wave)


def test_gradients_are_checked_by_name():
    @attrs.frozen
    class Gradients(grs.Problem):
        order: tuple

        def sampling(self, x, g):
            return grs.S1(x)

        def measurement(self, f, x, g):
            return np.stack([f.derivative(x, name) for name in self.order], axis=-2)

        def operator(self, f, x, g):
            return (self.measurement(f, x, g) * g.T).sum(axis=-2)

    def simulator(n, rng):
        x = pd.DataFrame(rng.normal(size=(n, 2)), columns=["b", "a"])
        return x, np.column_stack([np.cos(x["a"]), np.ones(n)]) + rng.normal(size=(n, 2))

    known = {"simulator": simulator, "truth": lambda z: np.sin(z["a"]) + z["b"]}
    check_problem(Gradients(("a", "b")), **known)
    with pytest.raises(AssertionError, match="A3"):
        check_problem(Gradients(("b", "a")), **known)


@pytest.mark.parametrize(
    ("measurement", "law", "refusal"),
    [
        (lambda f, x: f(x) ** 2, "A is linear", "not linear"),
        (lambda f, x: f(x) + 1, "A is linear", "not linear"),
        (lambda f, x: f(x).T, "shape", "wrong shape"),
        (lambda f, x: f(x)[..., 1:], "shape", "wrong shape"),
        (lambda f, x: f(x).mean(axis=-1), "shape", "wrong shape"),
        (lambda f, x: f(x) * np.nan, "finite values", "NaN"),
        (lambda f, x: f(x) * next(CALLS), "same at each call", "same result"),
        (lambda f, x: f(x - x.mean()), "each row on its own", None),
        (lambda f, x: 0 * f(x), "A sees f", None),
    ],
)
@pytest.mark.filterwarnings("ignore:.*depends on the other rows")
def test_a_broken_measurement_is_named(measurement, law, refusal):
    class Mine(grs.Problem):
        def sampling(self, x, y):
            return grs.S1(x)

        def operator(self, f, x, y):
            return f(x) * y

        def measurement(self, f, x, y):
            return measurement(f, x)

    samples = blurred(40, np.random.default_rng(0))
    with pytest.raises(AssertionError, match=law):
        check_problem(Mine(), *samples)
    if refusal:
        with pytest.raises(ValueError, match=rf"Mine\.measurement.*{refusal}"):
            grs.GRSSolver(Mine(), grs.Gaussian(1.0)).fit(*samples, lam=0.1)


class Seen(grs.Problem):
    """A least-squares fit through any measurement."""

    def __init__(self, see):
        self.see = see

    def sampling(self, t, y):
        return grs.S1(t)

    def measurement(self, f, t, y):
        return self.see(f, t)

    def operator(self, f, t, y):
        return f(t) * y


def test_components_on_the_last_axis_are_refused():
    """They would pass for two nodes, and the fit would be too small by half the number of rows."""
    t, problem = np.linspace(0, 3, 20), Seen(lambda f, t: np.stack([f(t), f(t + 1)], axis=-1))
    with pytest.raises(ValueError, match="observations on the last axis"):
        grs.GRSSolver(problem, grs.Gaussian(1.0)).fit(t, t, lam=0.1)


def test_a_running_total_is_reported():
    t, problem = np.linspace(0, 3, 20), Seen(lambda f, t: np.cumsum(f(t), axis=-1))
    with pytest.warns(UserWarning, match="depends on the other rows"):
        grs.GRSSolver(problem, grs.Gaussian(1.0)).fit(t, t, lam=0.1)
    with pytest.warns(UserWarning, match="other rows"), pytest.raises(AssertionError, match="own"):
        grs.checks.check_problem(problem, t, t)
