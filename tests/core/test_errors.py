"""Bad settings and broken plug-ins get errors that name the cause."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import grsframework as grs

from . import algebra

RNG = np.random.default_rng(0)
X, Y, KERNEL = RNG.normal(size=(30, 2)), RNG.normal(size=30), grs.Gaussian(1.0)


def fit(problem=None, kernel=KERNEL, regulariser=None, samples=(X, Y), lam=0.1, **options):
    solver = grs.GRSSolver(
        problem or grs.Regression(), kernel, regulariser or grs.Tikhonov(), **options
    )
    return solver.fit(*samples, lam=lam)


def plugin(base, **members):
    return type("Mine", (base,), members)()


def problem(**members):
    defaults = {"sampling": lambda self, x, y: grs.S1(x), "operator": lambda self, f, x, y: f(x)}
    return plugin(grs.Problem, **defaults | members)


def kernel(call, bound=1.0):
    return plugin(grs.Kernel, __call__=lambda self, a, b: call(a, b), bound=bound)


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (lambda f, x: f(x).mean(axis=-1), "wrong shape"),
        (lambda f, x: f(x).T, "wrong shape"),
        (lambda f, x: f(x)[..., :-1], "wrong shape"),
        (lambda f, x: x[:, 0], "wrong shape"),
        (lambda f, x: f(x) * np.nan, "NaN"),
        (lambda f, x: f(x[:, :1]), "2 columns"),
        (lambda f, x: f(x * np.nan), "NaN or infinite points"),
        (lambda f, x: f(x) + 1, "not linear"),
        (lambda f, x: f(x) ** 2, "not linear"),
        (lambda f, x: np.abs(f(x)), "not linear"),
        (lambda f, x: np.tanh(f(x)), "not linear"),
        (lambda f, x: f(x) * f(x + 1), "not linear"),
        (lambda f, x: f(x) * RNG.normal(size=len(x)), "same result"),
    ],
)
@pytest.mark.parametrize("lam", [0.1, None])
def test_broken_operator(operator, message, lam):
    with pytest.raises(ValueError, match=rf"Mine\.operator.*{message}"):
        fit(problem(operator=lambda self, f, x, y: operator(f, x)), lam=lam)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: fit(lam=0), "lam must be positive"),
        (lambda: fit(lam=np.nan), "lam must be positive"),
        (lambda: fit(rank=0), "rank"),
        (lambda: fit(rank="full"), "rank"),
        (lambda: fit(start="mean"), "start must be"),
        (lambda: fit(samples=(X,)), r"Regression takes the samples \(x, y\)"),
        (lambda: fit(samples=(X, Y[:-1])), "x has 30, y has 29"),
        (lambda: fit(samples=(X[:2], Y[:2]), lam=None), "too few rows"),
        (lambda: fit(grs.DensityRatio(), samples=(X, Y)), "numerator has 2 columns"),
        (lambda: fit(grs.Regression), r"pass Regression\(\)"),
        (lambda: fit(kernel="rbf"), "kernel needs"),
        (lambda: fit(kernel=grs.Gaussian([1, 2, 3])), "3 bandwidths.*2 columns"),
        (lambda: fit(kernel=grs.Gaussian(1, normalised=True)), "needs 2 bandwidths"),
        (lambda: fit(kernel=grs.CurlFree(KERNEL)), "one output per column"),
        (lambda: fit(regulariser=grs.Landweber(5.0)), "diverge"),
        (lambda: fit(regulariser=grs.LineSearch(), lam=1e-9), "iterations"),
        (lambda: fit()(np.zeros((3, 5))), "2 columns"),
        (lambda: fit().derivative(X, 2), "axis 2"),
        (lambda: fit().potential(X), "CurlFree"),
        (lambda: fit().inner(fit(kernel=grs.Gaussian(2.0))), "different spaces"),
        (lambda: grs.Gaussian(0), "bandwidth must be positive"),
        (lambda: grs.Gaussian()(X, X), "no bandwidth"),
        (lambda: -1 * KERNEL, "scale must be positive"),
        (lambda: KERNEL + grs.CurlFree(KERNEL), "cannot add"),
        (lambda: grs.Uniform(1, 1), "low < high"),
        (lambda: grs.Density(stats.beta(0.5, 0.5)), "bounded"),
        (lambda: grs.Density(stats.poisson(3)), "continuous"),
        (lambda: fit(grs.ConditionalDensity(), samples=(X, 0 * Y)), "y is constant"),
        (lambda: fit(grs.Score(), grs.Matern(1, 0.5), samples=(X,)), "derivative.*too rough"),
        (lambda: fit(grs.Score(), kernel(KERNEL), samples=(X,)), "derivatives.*Mine has none"),
        (lambda: fit(kernel=kernel(lambda a, b: KERNEL(a, b)[0])), r"Mine\.__call__.*shape"),
        (lambda: fit(kernel=kernel(lambda a, b: KERNEL(a, b) * np.nan)), r"Mine\.__call__.*NaN"),
        (lambda: fit(kernel=kernel(KERNEL, bound=0.5)), r"Mine\.bound is 0.5"),
        (lambda: fit(kernel=kernel(lambda a, b: 2 * KERNEL(a, b) - 1), lam=None), "semidefinite"),
        (lambda: fit(problem(sampling=lambda self, x, y: x)), r"Mine\.sampling must return S1"),
        (lambda: fit(problem(sampling=lambda s, x, y: grs.S1(x * np.nan))), r"Mine\.sampling.*NaN"),
        (lambda: fit(problem(b_hat=lambda self, f, x, y: f(x))), r"Mine\.b_hat.*wrong shape"),
        (lambda: fit(problem(start=lambda self, z: z), start="natural"), r"Mine\.start.*shape"),
        (lambda: fit(problem(project=lambda self, f, z: z)).predict(X), r"Mine\.project.*shape"),
        (lambda: fit(regulariser=plugin(object, filter=lambda *_: 1.0)), r"Mine\.filter.*shape"),
    ],
)
def test_refusal_names_the_cause(attempt, message):
    with pytest.raises((ValueError, TypeError), match=message):
        attempt()


def test_diverging_recurrence_is_stopped():
    class Reckless(algebra.Showalter):
        def iterations(self, lam, bound):
            return 30

        def update(self, t, bound, moment):
            return 0.0, 50 / bound

    with pytest.raises(ValueError, match=r"Reckless\.update diverges"):
        fit(regulariser=Reckless())


@pytest.mark.parametrize("given", [KERNEL, None])
def test_exact_fit_too_large_is_refused_before_any_kernel_value(given, monkeypatch):
    monkeypatch.setattr(grs.Gaussian, "__call__", None)
    x = np.random.default_rng(1).normal(size=400_000)
    with pytest.raises(ValueError, match=r"GiB.*rank"):
        fit(kernel=given, samples=(x, x), rank=None)


def test_tiny_lam_warns_and_stays_finite():
    with pytest.warns(UserWarning, match="ill-conditioned"):
        estimate = fit(samples=(np.vstack([X, X]), np.hstack([Y, -Y])), lam=1e-15)
    assert np.isfinite(estimate(X)).all()


def test_plugin_cannot_change_the_data():
    def vandal(self, f, x, y):
        x[:, 0] = 1
        return f(x)

    before = X.copy()
    with pytest.raises(ValueError, match="read-only"):
        fit(problem(operator=vandal))
    assert np.array_equal(X, before)


def test_column_response_reaches_a_plugin_as_it_needs():
    """Written for a vector or for a table, a plug-in gets the same fit from y of shape (n, 1)."""
    for operator in (lambda self, f, x, y: f(x) * y, lambda self, f, x, y: f(x) * y[:, 0]):
        estimate = fit(problem(operator=operator), samples=(X, Y[:, None]))
        np.testing.assert_allclose(estimate(X), fit()(X))


def test_a_kernel_may_be_a_dataclass():
    @dataclasses.dataclass(frozen=True)
    class Scaled(grs.Kernel):
        bound: float
        width: float

        def __call__(self, a, b):
            return self.bound * grs.Gaussian(self.width)(a, b)

    np.testing.assert_allclose(fit(kernel=Scaled(2.0, 1.0))(X), fit(kernel=2 * KERNEL)(X))


def test_a_bound_that_fails_on_later_rows_is_caught():
    x, linear = np.linspace(0, 9, 90), kernel(lambda a, b: a @ b.T)
    with pytest.raises(ValueError, match="bound is 1, but"):
        fit(kernel=linear, regulariser=grs.SpectralCutoff(), samples=(x, x))


def test_plain_subclasses_keep_their_settings():
    class Scaled(grs.Kernel):
        def __init__(self, height):
            self.bound = height

        def __call__(self, a, b):
            return self.bound * KERNEL(a, b)

    estimate = fit(kernel=Scaled(2.0))
    np.testing.assert_allclose(estimate(X), fit(kernel=2 * KERNEL)(X))
    assert "Scaled(bound=2.0)" in repr(estimate)


@pytest.mark.parametrize("method", ["sampling", "measurement", "operator"])
def test_an_error_on_some_of_the_rows_names_the_plugin_and_keeps_its_type(method):
    """The plug-in works on all the rows, and on twice as many, but not on a fold."""

    def checked(name, y, result):
        if name == method and len(y) < 40:
            raise KeyError("a row is missing")
        return result

    mine = problem(
        sampling=lambda self, x, y: checked("sampling", y, grs.S1(x)),
        measurement=lambda self, f, x, y: checked("measurement", y, f(x)),
        operator=lambda self, f, x, y: checked("operator", y, f(x) * y),
    )
    x = np.linspace(0, 1, 40)
    with pytest.raises(KeyError, match=rf"Mine\.{method} raised this.*any selection of rows"):
        grs.GRSSolver(mine, grs.Gaussian(1.0)).select(x, x, validation=4)
