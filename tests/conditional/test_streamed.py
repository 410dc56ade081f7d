"""On a Dask frame, the last solve of the centre sees the rows outside the pilot too."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import grsframework as grs
from grsframework import _dask
from grsframework._tables import covariates
from grsframework._tuning import task

ROWS, PILOT, LEVELS = 12_000, 400, 300
RNG = np.random.default_rng(0)
EFFECTS, SHOP = RNG.normal(size=LEVELS), RNG.integers(LEVELS, size=ROWS)
NAMES = np.array([f"shop {level}" for level in range(LEVELS)])
A, NOISE = np.sort(RNG.uniform(-2, 2, ROWS)), 0.5 * RNG.normal(size=ROWS)
TABLE = pd.DataFrame({"shop": NAMES[SHOP], "a": A, "y": EFFECTS[SHOP] + np.sin(2 * A) + NOISE})
NEW = pd.DataFrame({"shop": NAMES, "a": np.linspace(-1.9, 1.9, LEVELS)})
TRUTH = EFFECTS + np.sin(2 * NEW["a"].to_numpy())
KERNEL = grs.Standardised(grs.Gaussian()) + grs.Categorical()
# Each level's own mean has an error of 0.08. A quarter of the levels are not in the pilot, which
# alone gives about 0.6.


@pytest.fixture(autouse=True)
def small_pilots(monkeypatch):
    monkeypatch.setattr(covariates, "PILOT_ROWS", PILOT)
    monkeypatch.setattr(task, "PILOT_ROWS", 1000)
    with dask.config.set(scheduler="synchronous"):
        yield


def fit(table, upper=None, **options):
    lazy = dd.from_pandas(table, npartitions=3)
    upper = upper and lazy[upper]
    return grs.fit_conditional_density(lazy[["shop", "a"]], lazy["y"], upper=upper, **options)


def error(model):
    return np.sqrt(np.mean((model.given(NEW).median() - TRUTH) ** 2))


@pytest.mark.slow
def test_levels_outside_the_pilot_are_learned_from_a_sorted_frame(tmp_path):
    """The intervals are those of the fit to every row, and the model can be saved."""
    model = fit(TABLE)
    assert error(model) < 0.15
    low, high = model.given(NEW).interval(0.9)
    assert np.mean(high - low) == pytest.approx(2 * 1.645 * 0.5, rel=0.2)
    grs.save(model, tmp_path / "model.grs")
    assert_allclose(grs.load(tmp_path / "model.grs").given(NEW).interval(0.9), (low, high))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"ordered": True}, {"groups": np.arange(ROWS) % 1000}, {"regulariser": grs.NuMethod(2)}],
)
def test_every_row_is_seen_whatever_the_folds_and_the_filter(options):
    shuffled = TABLE.sample(frac=1, random_state=0, ignore_index=True)
    assert error(fit(shuffled, kernel=KERNEL, **options)) < 0.25


@pytest.mark.slow
def test_weights_reach_the_stream():
    spoilt = np.arange(ROWS) % 3 == 0
    table = TABLE.assign(y=TABLE["y"] - 2 * spoilt * EFFECTS[SHOP])
    assert error(fit(table, kernel=KERNEL, sample_weight=np.where(spoilt, 1e-3, 1))) < 0.25


@pytest.mark.slow
def test_an_outlier_outside_the_pilot_moves_little():
    table = TABLE.copy()
    table.loc[5001, "y"] = 1e9
    assert error(fit(table, kernel=KERNEL)) < 0.2


@pytest.mark.slow
def test_censored_rows_are_streamed():
    limit = np.random.default_rng(1).normal(1, 1, ROWS)
    y = TABLE["y"]
    table = TABLE.assign(y=np.minimum(y, limit), upper=np.where(y > limit, np.inf, y))
    assert error(fit(table, upper="upper", kernel=KERNEL)) < 0.3
    table.loc[5001, "upper"] = -99
    with pytest.raises(ValueError, match="block that starts at row 4000, upper has 1 below-y"):
        fit(table, upper="upper")


@pytest.mark.slow
def test_the_chance_of_a_point_mass_is_learned_from_every_row():
    """A level's 40 rows give its chance within about 0.07. The pilot alone is off by 0.2."""
    chances = special.expit(1.5 * EFFECTS)
    is_zero = np.random.default_rng(1).random(ROWS) < chances[SHOP]
    table = TABLE.assign(y=np.where(is_zero, 0, np.exp(NOISE)), first=~is_zero)
    model = fit(table.sort_values("first"), kernel=KERNEL, atoms=[0])
    assert np.sqrt(np.mean((model.given(NEW).pmf(0) - chances) ** 2)) < 0.1


@pytest.mark.slow
def test_a_few_levels_of_the_response_are_learned_from_every_row():
    """The shops change only the chance of the middle level, which no centre can show."""
    chances, rng = special.expit(1.5 * EFFECTS), np.random.default_rng(1)
    y = np.where(rng.random(ROWS) < chances[SHOP], 1, rng.choice([0, 2], ROWS))
    model = fit(TABLE.assign(y=y), kernel=KERNEL, atoms=[0, 1, 2])
    assert np.sqrt(np.mean((model.given(NEW).pmf(1) - chances) ** 2)) < 0.6 * chances.std()


@pytest.mark.slow
def test_each_of_two_branches_is_solved_on_its_own_rows():
    """The levels move the upper branch alone, by much more than its noise."""
    rng = np.random.default_rng(1)
    upper, lower = 3 + A + 0.2 * EFFECTS[SHOP], -3 + np.sin(2 * A)
    table = TABLE.assign(y=np.where(rng.random(ROWS) < 0.5, upper, lower) + 0.1 * NOISE)
    dist = fit(table, kernel=KERNEL).given(NEW)
    assert np.std(dist.ppf(0.8) - NEW["a"] - 0.2 * EFFECTS) < 0.08


def test_a_streamed_solve_agrees_with_dense_algebra_in_few_passes(monkeypatch):
    x, y = TABLE[["shop", "a"]], TABLE["y"]
    kernel = grs.GRSSolver(grs.Regression(), grs.Trees()).fit(x[::40], y[::40]).kernel
    x, y = x[::8].assign(shop=np.resize(x["shop"][::40], ROWS // 8)), y[::8]
    passes, compute = [], _dask._compute
    monkeypatch.setattr(_dask, "_compute", lambda graph: passes.append(1) or compute(graph))
    solver = grs.GRSSolver(grs.Regression(), kernel, start="zero")
    found = solver.fit(dd.from_pandas(x, npartitions=2), y, lam=1e-3)
    points = found._schema.encode(x)
    gram = kernel(points, points)
    wanted = gram @ np.linalg.solve(gram + len(y) * 1e-3 * np.eye(len(y)), y)
    assert np.std(found(x) - wanted) < 0.01 * np.std(y - wanted)
    assert len(passes) < 15
