"""The balancing principle and quasi-optimality, against the best lam on their grid."""

import numpy as np
import pytest
from core import algebra

import grsframework as grs
from grsframework import bounds

from .known import MODELS

pytestmark = pytest.mark.filterwarnings("ignore:.*lie outside the reference")  # T is zero there.

RULES = [bounds.balancing_principle, bounds.quasi_optimality]
LAMS = np.geomspace(10, 1e-6, 18)


def regrets(name, seeds, n=150, lams=LAMS):
    """The squared error of each rule, over the least on the grid."""
    model, rows = MODELS[name], []
    solver = grs.GRSSolver(model.problem, grs.Gaussian(model.bandwidth))
    for seed in seeds:
        rng = np.random.default_rng(seed)
        samples = model.simulator(n, rng)
        z = algebra.points_and_weights(model.problem, model.simulator(200, rng))[0]
        z = rng.permutation(z)[:200]
        chosen = [rule(solver, *samples, lams=lams) for rule in RULES]
        fits = [*chosen, *solver.path(*samples, lams=lams)]
        errors = np.array([np.mean((f(z) - model.truth(z)) ** 2) for f in fits])
        rows.append(errors[:2] / errors[2:].min())
    return np.array(rows)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["regression", "density", "score", "conditional"])
def test_rules_come_near_the_best_lam(name):
    """In the median, each rule's error is within three times the oracle's."""
    assert np.all(np.median(regrets(name, range(3)), axis=0) < 3)


@pytest.mark.parametrize("rule", RULES)
def test_more_noise_gets_more_regularisation(rule):
    """The rules respond to the data, and not to the order of the grid or the units of y."""
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(-2, 2, 150), rng.normal(size=150)
    solver = grs.GRSSolver(grs.Regression(), grs.Gaussian(0.6))
    lams = np.geomspace(10, 1e-11, 25)
    quiet, loud = (rule(solver, x, np.sin(2 * x) + s * noise, lams=lams).lam for s in (0.05, 0.5))
    assert quiet < loud / 2
    assert rule(solver, x, 1e6 * (np.sin(2 * x) + 0.5 * noise), lams=lams[::-1]).lam == loud


@pytest.mark.parametrize("rule", RULES)
def test_rules_work_with_a_learned_kernel_and_its_natural_start(rule):
    """A response far from zero does not pass for noise."""
    x, y = MODELS["regression"].simulator(150, np.random.default_rng(0))
    estimate = rule(grs.GRSSolver(grs.Regression()), x, y + 1e6)
    assert np.mean((estimate(x) - 1e6 - np.sin(2 * x)) ** 2) < 0.03


@pytest.mark.parametrize("rule", RULES)
def test_a_grid_that_is_too_narrow_is_reported(rule):
    """All of it oversmooths, or it has too few values to compare."""
    samples = MODELS["regression"].simulator(150, np.random.default_rng(0))
    solver = grs.GRSSolver(grs.Regression(), grs.Gaussian(0.6))
    with pytest.warns(UserWarning, match="Widen the grid"):
        rule(solver, *samples, lams=[100, 10, 1])
    with pytest.raises(ValueError, match="at least three different"):
        rule(solver, *samples, lams=[0.1, 0.1, 0.01])


if __name__ == "__main__":  # The table in docs/theory.rst.
    for name in ("regression", "density", "ratio", "score", "conditional"):
        table = regrets(name, range(100, 120))
        print(name, "median", np.median(table, axis=0).round(1), "worst", table.max(0).round(1))
