"""(A3) holds for every built-in problem, and check_problem catches each kind of wrong one."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import grsframework as grs
from grsframework.checks import check_problem

from .known import MODELS

pytestmark = pytest.mark.filterwarnings("ignore:.*lie outside the reference")  # T is zero there.

X = np.random.default_rng(0).normal(size=(50, 2))
CALLS = itertools.count()


class Plain:
    """A problem with no base class, and only the optional methods that it is given."""

    def __init__(self, operator, **methods):
        self.operator = operator
        vars(self).update(methods)

    def sampling(self, x, *others):
        return grs.S1(x)


class Multiple:
    """Another problem, with its T multiplied by a number."""

    def __init__(self, problem, factor):
        self.sampling, self.output_shape = problem.sampling, problem.output_shape
        self.operator = lambda f, *samples: factor * problem.operator(f, *samples)


def treatments(n, rng):
    x = rng.normal(size=n)
    return np.column_stack([rng.random(n) < special.expit(x), x])


def effect(f, x):
    return f(x * [0, 1] + [1, 0]) - f(x * [0, 1])


def inverse_propensities(z):
    return z[:, 0] / special.expit(z[:, 1]) - (1 - z[:, 0]) / special.expit(-z[:, 1])


@pytest.mark.parametrize("name", MODELS)
def test_a3_holds_for_every_built_in_and_fails_with_the_wrong_sign(name):
    """E[f(Z) f*(Z)] = E[T f(V)] in every design, by a check that can tell."""
    model = MODELS[name]
    check_problem(model.problem, simulator=model.simulator, truth=model.truth)
    with pytest.raises(AssertionError, match=r"\(A3\).*a gap of.*check the sign of T"):
        check_problem(Multiple(model.problem, -1), simulator=model.simulator, truth=model.truth)


def test_a_new_problem_passes_and_a_wrong_factor_does_not():
    """Treatment weights, with no base class and a simulator that returns one array."""
    check_problem(Plain(effect), simulator=treatments, truth=inverse_propensities)
    wrong = Plain(lambda f, x: 1.2 * effect(f, x))
    with pytest.raises(AssertionError, match=r"1\.2 times the left.*missing factor"):
        check_problem(wrong, simulator=treatments, truth=inverse_propensities)


class Subgroup(grs.Problem):
    """The ratio P(g | x) / P(g), whose normaliser is estimated from the sample."""

    def __init__(self, factor, share=None):
        self.factor, self.share = factor, share

    def resolve(self, x, g):
        self.share = self.share or g.mean()
        return self

    def sampling(self, x, g):
        return grs.S1(x)

    def operator(self, f, x, g):
        return self.factor * f(x) * g / self.share


@pytest.mark.parametrize("seed", range(4))
def test_the_error_of_a_resolved_setting_is_not_blamed_on_the_problem(seed):
    """A share from 60 rows is far from the truth, and a wrong factor is still found."""

    def simulator(n, rng):
        x = rng.random(n)
        return x, 1.0 * (rng.random(n) < x**2)

    few = simulator(60, np.random.default_rng(seed))
    known = {"simulator": simulator, "truth": lambda x: 3 * x[:, 0] ** 2, "seed": seed}
    check_problem(Subgroup(1), *few, **known)
    with pytest.raises(AssertionError, match="missing factor"):
        check_problem(Subgroup(2), *few, **known)


@pytest.mark.parametrize(
    "nodes", [np.linspace(-4, 4, 40), np.random.default_rng(0).uniform(-4, 4, 2000)]
)
def test_the_error_of_fixed_nodes_is_not_blamed_on_a_measurement(nodes):
    """A normal density, whose square is integrated on a coarse grid or on random points."""

    def density(factor):
        return Plain(lambda f, x: factor * f(x) / 8, measurement=lambda f, x: f(nodes))

    known = {"simulator": lambda n, rng: rng.normal(size=n), "truth": stats.norm.pdf}
    check_problem(density(1), **known)
    with pytest.raises(AssertionError, match="missing factor"):
        check_problem(density(1.5), **known)


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e8)])
def test_units_do_not_matter(scale, shift):
    """The test functions follow the data, so a derivative's sign is seen at any scale."""
    known = {
        "simulator": lambda n, rng: shift + scale * rng.normal(size=(n, 3)),
        "truth": lambda z: (z[:, 0] - shift) / scale**2,
    }
    check_problem(Plain(lambda f, x: f.derivative(x, 0)), **known)
    with pytest.raises(AssertionError, match="sign"):
        check_problem(Plain(lambda f, x: -f.derivative(x, 0)), **known)


def test_a_column_response_is_read_as_the_solver_reads_it():
    """``f(x) * y`` is right although y comes as (n, 1)."""
    check_problem(Plain(lambda f, x, y: f(x) * y), X, X[:, :1])


def test_a_closed_form_builder_is_held_to_the_operator():
    """Reading f at one point passes when that is the mean of T, and fails when it is 2% out."""

    def at_origin(f, x):
        return f(np.zeros((1, 2))) * x[:, 0]

    def builder(factor):
        return lambda f, x: factor * f(np.zeros((1, 2)))[..., 0] * x[:, 0].mean()

    check_problem(Plain(at_origin, b_hat=builder(1)), X)
    with pytest.raises(AssertionError, match=r"b_hat is the mean of T.*a gap of"):
        check_problem(Plain(at_origin, b_hat=builder(1.02)), X)


@pytest.mark.parametrize(
    ("problem", "law"),
    [
        (Plain(lambda f, x: f(x) ** 2), "T is linear"),
        (Plain(lambda f, x: f(x) + 1e-6), "T is linear"),
        (Plain(lambda f, x: np.abs(f(x))), "T is linear"),
        (Plain(lambda f, x: np.clip(f(x), -100, 100)), "T is linear"),
        (Plain(lambda f, x: f(x + next(CALLS) % 7)), "the same at each call"),
        (Plain(lambda f, x: f(x).T), "shape"),
        (Plain(lambda f, x: f(x).mean(axis=-1)), "shape"),
        (Plain(lambda f, x: f(x) * np.nan), "finite values"),
        (Plain(effect, sampling=lambda x: x), "not S1 or S2"),
        (Plain(effect, resolve=lambda x: None), "not a problem"),
    ],
)
def test_broken_problems_are_caught_without_a_simulator(problem, law):
    """Each law can fail, and the error names it."""
    with pytest.raises(AssertionError, match=law):
        check_problem(problem, X)


def test_misuse_is_not_reported_as_a_broken_law():
    """Missing or wrong arguments are the caller's error, not the plug-in's."""
    with pytest.raises(TypeError, match="needed together"):
        check_problem(Plain(effect), X, truth=inverse_propensities)
    with pytest.raises(TypeError, match="needs samples"):
        check_problem(Plain(effect))
    with pytest.raises(ValueError, match="truth must return shape"):
        check_problem(Plain(effect), simulator=treatments, truth=lambda z: z)
