"""Predictions at a Dask table are lazy, and equal to those in memory."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import grsframework as grs
from grsframework import scores

da, dd = pytest.importorskip("dask.array"), pytest.importorskip("dask.dataframe")

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.normal(size=(40, 3)).cumsum(axis=1), columns=["a", "y", "z"])
LAZY = dd.from_pandas(TABLE, npartitions=3)


@pytest.fixture(scope="module")
def model():
    return grs.fit_conditional_density(TABLE[["a"]], TABLE["y"])


@pytest.mark.slow
@pytest.mark.parametrize("x", [LAZY, da.from_array(TABLE[["a"]].to_numpy(), chunks=15)])
@pytest.mark.parametrize(
    "call",
    [
        lambda dist: dist.mean(),
        lambda dist: dist.std(),
        lambda dist: dist.ppf(q=0.3),
        lambda dist: dist.ppf([[0.1], [0.9]]),
        lambda dist: dist.interval(0.8)[1],
        lambda dist: dist.logpdf(TABLE["y"].to_numpy()),
        lambda dist: dist.cdf(LAZY["y"]),
    ],
)
def test_methods_are_lazy_and_agree(model, x, call):
    found = call(model.given(x))
    assert isinstance(found, da.Array)
    assert_allclose(found.compute(), call(model.given(TABLE)), rtol=1e-6)


def test_nothing_is_computed_until_asked(model):
    seen = []
    watched = LAZY.map_partitions(lambda part: seen.append(len(part)) or part, meta=TABLE[:0])
    low, _ = model.given(watched).interval(0.9)
    assert not seen
    low.compute()
    assert sum(seen) == len(TABLE)


def test_draws_are_seeded_and_follow_each_row(model):
    draws = model.given(LAZY).rvs((200, 40), random_state=0).compute()
    assert_allclose(draws, model.given(LAZY).rvs((200, 40), random_state=0).compute())
    assert_allclose(model.given(TABLE).cdf(draws).mean(axis=0), 0.5, atol=0.08)


def test_scores_and_other_methods_compute(model):
    lazy, dist = model.given(LAZY), model.given(TABLE)
    assert scores.crps(lazy, LAZY["y"]) == pytest.approx(scores.crps(dist, TABLE["y"]))
    assert_allclose(lazy[3].mean(), dist[3].mean())
    assert len(lazy.modes()) == len(lazy) == 40
    with pytest.raises(ValueError, match="got 2 values, but x has 40 rows"):
        lazy.cdf([0.0, 1.0])


@pytest.mark.slow
def test_joint_laws():
    model = grs.fit_conditional_density(TABLE[["a"]][:20], TABLE[["y", "z"]][:20])
    lazy, dist = model.given(LAZY), model.given(TABLE)
    assert_allclose(lazy.logpdf(LAZY[["z", "y"]]).compute(), dist.logpdf(TABLE), rtol=1e-6)
    assert_allclose(lazy.logpdf([0.0, 1.0]).compute(), dist.logpdf([0.0, 1.0]), rtol=1e-6)
    assert_allclose(lazy.marginal("z").median().compute(), dist.marginal(1).median(), atol=1e-3)
    assert lazy.mean().compute().shape == (40, 2)
    assert lazy.rvs((3, 40), 0).compute().shape == (3, 40, 2)
