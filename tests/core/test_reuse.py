"""What an automatic fit returns serves wherever the kernels and references of 1.0.0 did."""

import attrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import grsframework as grs

RNG = np.random.default_rng(0)
X, OTHER = RNG.normal(size=(2, 200, 1))
Z = np.array([[-0.7], [0.0], [0.7]])


class Ratio(grs.Problem):
    """It has no start of its own to fall back on."""

    def sampling(self, top, bottom):
        return grs.S1(bottom)

    def operator(self, f, top, bottom):
        return f(top)


@pytest.mark.parametrize("start", ["auto", "natural"])
@pytest.mark.parametrize(
    ("problem", "first", "second", "truth"),
    [
        (grs.DensityRatio(), (OTHER + 0.7, X), (OTHER - 0.7, X), np.exp(-0.7 * Z - 0.245)),
        (Ratio(), (OTHER + 0.7, X), (X, X), np.ones(3)),
        (grs.Score(), (X + 2,), (OTHER,), -Z),
        (grs.Density(), (X + 2,), (OTHER,), stats.norm.pdf(Z)),
    ],
    ids=["ratio", "no change", "score", "density"],
)
def test_a_reused_search_follows_the_new_samples(problem, first, second, truth, start):
    """The first fit's λ leaves the kernel nothing to do, so its start must not be kept."""
    found = grs.GRSSolver(problem).fit(*first)
    again = grs.GRSSolver(found.problem, found.kernel, start=start).fit(*second, lam=found.lam)
    assert_allclose(again(Z).ravel(), truth.ravel(), atol=0.25 * np.abs(truth).max())


def test_a_reused_average_of_regressions_follows_the_new_responses():
    shop = np.arange(200) % 20
    x = pd.DataFrame({"shop": [f"s{i}" for i in shop], "size": X[:, 0]})
    mean = np.cos(shop) + X[:, 0]
    found = grs.GRSSolver(grs.Regression()).fit(x, mean + 0.1 * OTHER[:, 0])
    again = grs.GRSSolver(found.problem, found.kernel).fit(x, -mean, lam=found.lam)
    assert np.mean((again(x) + mean) ** 2) < 0.02


def test_a_learned_kernel_is_a_value_that_keeps_the_laws(tmp_path):
    x = np.hstack([X, OTHER])[:80]
    found, other = (grs.GRSSolver(grs.Regression()).fit(x, y) for y in np.abs(x).T)
    grs.save(found, tmp_path / "fit.grs")
    loaded = grs.load(tmp_path / "fit.grs")
    assert len({found.kernel, loaded.kernel, other.kernel}) == 2
    assert found.inner(loaded) == pytest.approx(found.norm() ** 2)
    grs.checks.check_kernel(found.kernel, x)
    assert found.kernel.derivative([[0, 1]], [[1, 1]], (0,), ()).shape == (1, 1)
    with pytest.raises(ValueError, match="learned on 2 encoded columns, but the points have 3"):
        grs.GRSSolver(grs.Regression(), found.kernel).fit(np.hstack([x, X[:80]]), x[:, 0], lam=1)


def test_a_fitted_reference_has_quantiles_and_stays_once_stated():
    reference = grs.GRSSolver(grs.Density(nodes=64)).fit(np.exp(X)).problem.reference
    grid = np.linspace(*reference.ppf([0.1, 0.7]), 500)
    assert integrate.trapezoid(reference.pdf(grid), grid) == pytest.approx(0.6, abs=2e-3)
    stated = grs.GRSSolver(grs.Density(reference, nodes=64)).fit(np.exp(OTHER))
    assert stated.problem.reference is reference


@attrs.frozen(eq=False)
class Anchored(Ratio):
    anchors: object = None

    def resolve(self, top, bottom):
        return Anchored(top[:5].copy())


def test_a_problem_that_keeps_rows_of_its_sample_can_be_saved(tmp_path):
    grs.save(grs.GRSSolver(Anchored(), grs.Gaussian(1.0)).fit(X, OTHER, lam=1), tmp_path / "a.grs")
    assert_allclose(grs.load(tmp_path / "a.grs", plugins=[Anchored]).problem.anchors, X[:5])


class Released:
    """A plug-in with each method of release 1.0.0, and its own use for a later name."""

    b_hat, resolve, start = grs.Problem.b_hat, grs.Problem.resolve, grs.Problem.start
    output_shape, project = grs.Problem.output_shape, grs.Problem.project

    def sampling(self, x, y):
        return grs.S1(x)

    def operator(self, f, x, y):
        return f(x) * y


class Doubled(Released):
    def measurement(self, y):
        return 2 * y

    def operator(self, f, x, y):
        return f(x) * self.measurement(y)


def test_later_members_of_the_protocol_ask_nothing_of_a_released_plug_in():
    assert isinstance(Released(), grs.Problem)
    assert issubclass(Released, grs.Problem)
    assert not issubclass(dict, grs.Problem)
    assert not isinstance(Released(), grs.Regression)
    x = np.linspace(0, 3, 20)
    doubled, plain = (grs.GRSSolver(p, grs.Gaussian(1.0)) for p in (Doubled(), grs.Regression()))
    assert_allclose(doubled.fit(x, x, lam=0.1)(x), plain.fit(x, 2 * x, lam=0.1)(x))
