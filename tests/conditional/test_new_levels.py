"""A level that fitting did not see gets the spread between levels; known ones stay narrow."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import grsframework as grs
from grsframework.estimators import GRSConditionalDensity

pytestmark = pytest.mark.filterwarnings("ignore:.*not seen in fitting")

NEW = 200


def shops(levels, rows, decay=0.0):
    """Return rows with their shops' effects: to fit on, of known shops, and of new ones.

    The known shops and the new ones both have a standard normal's quantiles for effects.
    """
    rng = np.random.default_rng(0)
    effects = [rng.permutation(stats.norm.ppf((np.arange(n) + 0.5) / n)) for n in (levels, NEW)]
    often = np.arange(1, levels + 1) ** -decay
    seen = rng.choice(levels, rows, p=often / often.sum())
    return [
        (
            pd.DataFrame({"shop": [f"s{k}" for k in shop], "a": rng.normal(size=len(shop))}),
            np.concatenate(effects)[shop],
        )
        for shop in (seen, rng.choice(seen, NEW), levels + np.arange(NEW))
    ]


def additive(rng, effect, a):
    return 3 * effect + a + 0.5 * rng.normal(size=len(a))


def multiplicative(rng, effect, a):
    return np.exp(effect + 0.3 * a + 0.15 * rng.normal(size=len(a)))


def slopes(rng, effect, a):
    return 3 * effect * a + 0.3 * rng.normal(size=len(a))


def counts(rng, effect, a):
    return rng.poisson(np.exp(3.5 + 0.7 * effect + 0.1 * a))


def check(parts, law, fit):
    rng = np.random.default_rng(1)
    training, *tests = [(x, law(rng, effect, x["a"].to_numpy())) for x, effect in parts]
    given, widths = fit(*training), []
    for x, y in tests:
        low, high = given(x).interval(0.9)
        assert 0.8 < np.mean((low <= y) & (y <= high)) < 0.995
        widths.append(np.median(high - low))
    assert widths[0] < widths[1] / 2.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "levels", "decay", "options"),
    [
        (additive, 10, 0.0, {}),
        (additive, 200, 1.2, {}),  # A few common levels, and many rare ones.
        (additive, 15, 0.0, {"ordered": True}),
        (multiplicative, 15, 0.0, {"support": (0, None)}),
        (slopes, 12, 0.0, {}),
        (counts, 15, 0.0, {"atoms": "auto"}),
    ],
)
def test_intervals_cover_new_levels_and_stay_narrow_for_known_ones(law, levels, decay, options):
    def fit(x, y):
        return grs.fit_conditional_density(x, y, **options).given

    check(shops(levels, 250, decay), law, fit)


def test_the_estimator_does_the_same():
    def fit(x, y):
        return GRSConditionalDensity().fit(x, y).predict_distribution

    check(shops(15, 150), additive, fit)
