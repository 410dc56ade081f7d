"""Fits with atoms, censoring and several responses, against the laws that made the data."""

import functools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import grsframework as grs
from grsframework import plots, scores
from grsframework._conditional.laws.distributions import batch_of, law_of
from grsframework._conditional.laws.heaps import Hurdle
from grsframework._conditional.laws.lattice import Grid, Lattice
from grsframework._conditional.responses import chain, finding
from grsframework._conditional.responses.copies import merged
from grsframework._conditional.responses.reading import Response
from grsframework._conditional.responses.scoring import fit_censored
from grsframework._conditional.stages.rows import Rows
from grsframework._tables.encoding import Column
from grsframework._tables.frames import Schema
from grsframework.estimators import GRSConditionalDensity

from .test_distributions import batch

N = 300
X = np.random.default_rng(0).uniform(-1.5, 1.5, size=(N + 1000, 2))
NEW = X[N:]
ZERO = special.expit(1 - X[:, 0])
COUNTS = stats.nbinom(3, 3 / (3 + np.exp(1.2 + 0.7 * X[:, 0])))
TIMES = stats.weibull_min(1.5, scale=np.exp(0.7 * X[:, 0]))
UNEVEN = np.array([1, 2, 3, 5, 10, 25, 100.0])
CUTS = np.array([-1.5, -0.8, -0.2, 0.4, 1, 1.6])


def draw(kind):
    """Return the responses of all the rows, and the options for them."""
    rng = np.random.default_rng(1)
    noise, coin, times = rng.normal(size=len(X)), rng.random(len(X)), TIMES.rvs(random_state=rng)
    latent, positive = X[:, 0] + 0.7 * noise, {"support": (0, None)}
    leaves = rng.exponential(2 * np.exp(X[:, 0]))
    seen = {"upper": np.where(times < leaves, times, np.inf)}
    visit, capped = np.floor(times + coin) - coin, np.minimum(times, 1.5)
    level, limit = UNEVEN[np.digitize(latent, CUTS)], 0.4 * (X[:, 1] > 0)
    hidden = (coin < 0.5) & (level >= 3)
    return {
        "zeros": ((coin > ZERO) * np.exp(6 + latent), positive),
        "both bounds": (np.clip(0.5 + latent / 2, 0, 1), {"support": (0, 1)}),
        "counts": (COUNTS.rvs(random_state=rng), {"atoms": "auto"}),
        "ratings": (1 + np.digitize(latent, CUTS[1:5]), {"atoms": "auto"}),
        "uneven": (level, {}),
        "prices": (np.where(coin < 0.3, np.round(latent), latent), {"atoms": "auto"}),
        "tenths": (np.where(coin < 0.4, np.round(latent), np.round(latent, 1)), {"atoms": "auto"}),
        "right": (np.minimum(times, leaves), positive | seen),
        "interval": (np.maximum(visit, 0), positive | {"upper": visit + 1}),
        "left": (np.where(latent < -0.3, -np.inf, latent), {"upper": np.maximum(latent, -0.3)}),
        "zeros, right": (
            np.minimum(times, leaves) * (coin > 0.3),
            positive | {"upper": np.where(coin > 0.3, seen["upper"], 0)},
        ),
        "capped, right": (
            np.minimum(capped, leaves),
            {"support": (0, 1.5), "upper": np.where(capped < leaves, capped, np.inf)},
        ),
        "zeros, left": (
            np.where(times * (coin > 0.3) < limit, -np.inf, times * (coin > 0.3)),
            positive | {"upper": np.maximum(times * (coin > 0.3), limit)},
        ),
        "uneven, right": (
            np.where(hidden, 3, level),
            {"upper": np.where(hidden, np.inf, level)},
        ),
        "joint": (
            pd.DataFrame({"b": noise**2 + 0.3 * special.ndtri(coin), "a": X[:, 0] + noise}),
            {},
        ),
        "mixed": (
            np.column_stack([latent, np.maximum(latent + special.ndtri(coin), 0)]),
            {"support": [None, (0, None)]},
        ),
    }[kind]


ATOMIC = ["zeros", "both bounds", "counts", "ratings", "uneven", "prices", "tenths"]
CENSORED = ["right", "interval", "left", "zeros, right", "capped, right", "uneven, right"]


@functools.cache
def model(kind):
    y, options = draw(kind)
    own = {key: value[:N] if key == "upper" else value for key, value in options.items()}
    return grs.fit_conditional_density(X[:N], y[:N], **own)


def plain_rows(x):
    return Rows(x, Schema((Column(),) * 2), np.ones(len(x)))


# Atoms


@pytest.mark.slow
@pytest.mark.parametrize("kind", ATOMIC)
def test_atoms_are_calibrated_and_covered(kind):
    """Randomised levels are uniform, and both kinds of interval hold the atoms at their ends."""
    y, dist = draw(kind)[0][N:], model(kind).given(NEW)
    # Each limit is about three standard errors of the training rows and the new ones together.
    assert stats.kstest(scores.pit(dist, y), "uniform").statistic < 0.12
    low, high = dist.interval(0.9)
    assert scores.coverage(dist, y) == np.mean((low <= y) & (y <= high)) > 0.84
    assert np.isfinite(dist.logpdf(y)).all()
    ends = scores.Conformal.calibrate(model(kind), NEW[:500], y[:500]).interval(NEW[500:])
    assert np.mean((ends[0] <= y[500:]) & (y[500:] <= ends[1])) > 0.84
    assert np.mean(ends[1] - ends[0]) < 2 * np.mean(high - low)


def test_the_chance_of_zero_follows_x():
    """A heap on a stated bound is an atom, with no option set."""
    dist = model("zeros").given(NEW)
    assert np.abs(dist.pmf(0) - ZERO[N:]).mean() < 0.06
    assert_allclose([dist.cdf(0), dist.pdf(0)], [dist.pmf(0)] * 2)
    assert not dist.pmf(1.0).any()


def test_a_held_out_stretch_may_lie_wholly_on_a_point_mass():
    """The last quarter of a series is a run of zeros, which is forecast as likely."""
    y = (np.arange(80) % 2) * (np.arange(80) < 60)
    fitted = grs.fit_conditional_density(X[:80], y, atoms="auto", ordered=True)
    assert fitted.given(NEW).pmf(0).mean() == pytest.approx(np.mean(y == 0), abs=0.15)


def test_counts_are_near_the_truth_and_run_on():
    """Draws are whole numbers from zero up, and a count larger than any seen is possible."""
    y, dist = draw("counts")[0], model("counts").given(NEW)
    assert np.mean(COUNTS.logpmf(y)[N:] - dist.logpdf(y[N:])) < 0.06
    draws = dist.rvs(random_state=0)
    assert_array_equal(draws, np.abs(np.round(draws)))
    assert np.isfinite(dist.logpdf([[y.max() + 1], [100 * y.max()]])).all()
    assert not dist.pmf([[-1], [2.5]]).any()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["uneven", "uneven, right"])
def test_uneven_levels_are_not_blurred(kind):
    """Each level has about its probit probability, and nothing else is drawn."""
    dist = model(kind).given(NEW)
    truth = np.diff(stats.norm.cdf(CUTS[:, None], NEW[:, 0], 0.7), axis=0, prepend=0, append=1)
    assert np.abs(dist.pmf(UNEVEN[:, None]) - truth).mean() < 0.04
    assert np.isin(dist.rvs(random_state=0), UNEVEN).all()


@pytest.mark.parametrize("kind", ["prices", "tenths"])
def test_heaps_among_other_values_get_their_share(kind):
    """Round values have the probability that they have in the training rows."""
    y, at = draw(kind)[0][:N], np.array([[-1.0], [0.0], [1.0]])
    assert_allclose(model(kind).given(X[:N]).pmf(at).mean(axis=1), np.mean(y == at, 1), atol=0.03)


def test_listed_atoms_are_the_only_ones():
    """One that was never seen is possible, and a rest too small to fit still has a law."""
    y = np.append(np.zeros(38), [2.0, 3.0])
    dist = grs.fit_conditional_density(X[:40], y, atoms=[0, 7]).given(NEW[:5])
    assert np.all(dist.pmf(0) > 0.8)
    assert np.all((dist.pmf(7) > 0) & (dist.pmf(7) < 0.02) & (dist.pmf(2) == 0) & (dist.pdf(2) > 0))


@pytest.mark.parametrize(
    ("spell", "step"),
    [
        (lambda k: 0.1 * k, 0.1),
        (lambda k: np.float32(k / 10), 0.1),
        (lambda k: np.round(k / 3, 3), 1 / 3),
        (lambda k: 1e8 + 5 * k, 5),
        (lambda k: (k - 3.21) * np.pi * 1e-6, np.pi * 1e-6),
    ],
)
def test_a_lattice_is_found_however_it_is_spelt(spell, step):
    """Its values come back exactly as the data had them, and an unseen one is on it too."""
    y = spell(np.repeat([0, 1, 2, 3, 5, 6, 9], 3)).astype(float)
    grid = finding.lattice(finding.Tally.of(y))
    assert grid.step == pytest.approx(step, rel=1e-3)
    assert_array_equal(grid.value(grid.floor(y)), y)
    assert grid.tidy(spell(np.array([7])).astype(float)) == grid.value(np.array([7.0]))


def test_nothing_is_found_where_there_is_nothing():
    """A continuous sample has no lattice or heap, and the sparse tail of counts is not uneven."""
    smooth = finding.Tally.of(X[:, 0])
    assert finding.lattice(smooth) is None
    assert not len(finding.heaps(smooth, None))
    for seed in range(50):
        tally = finding.Tally.of(np.random.default_rng(seed).negative_binomial(1, 0.4, 500) * 1.0)
        assert not finding.uneven_levels(tally, finding.lattice(tally))


# Censoring


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["right", "interval", "left"])
def test_censoring_is_undone(kind):
    """The distribution function is near the truth, although censoring depends on x."""
    truth = stats.norm(X[:, 0], 0.7) if kind == "left" else TIMES
    at = np.array([[0.3], [0.7], [1.2], [2.0]])
    assert np.abs(model(kind).given(X).cdf(at) - truth.cdf(at)).mean() < 0.06


@pytest.mark.slow
def test_a_censored_end_is_no_heap_but_an_exact_one_is():
    """Rows that start at the bound make no atom there; rows that are exactly on it do."""
    assert not model("interval").given(NEW).pmf(0).any()
    assert model("zeros, right").given(NEW).pmf(0).mean() == pytest.approx(0.3, abs=0.08)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "atom", "wanted"), [("capped, right", 1.5, TIMES.sf(1.5)), ("zeros, left", 0, 0.3)]
)
def test_an_atom_gets_its_share_of_the_censored_rows(kind, atom, wanted):
    """Only about half of the rows at the atom are seen there."""
    assert np.mean(model(kind).given(X).pmf(atom) - wanted) == pytest.approx(0, abs=0.09)


@pytest.mark.slow
def test_a_weibull_law_gets_a_straight_axis():
    """With a varying shape and a curved scale too, the axis is the logarithm of time."""
    rng = np.random.default_rng(0)
    x, shape = X[:600], np.exp(0.5 + 0.4 * X[:600, 1])
    times = np.exp(np.sin(2 * x[:, 0])) * rng.weibull(shape)
    rows, high = plain_rows(x), np.where(times < 3, times, np.inf)
    law, _ = fit_censored(rows, np.minimum(times, 3), high, (0, np.inf), 0.0, 0)
    at = np.geomspace(0.1, 2.5, 9)
    steps = np.diff(law.axis((at - law.origin) / law.unit))
    assert_allclose(steps, steps.mean(), rtol=0.01)


def test_a_time_within_rounding_of_the_bound_is_on_it():
    """The fit is like that with the time at the bound, where the logarithmic axis has its pole."""
    y, options = draw("right")
    medians = []
    for first in (0.0, 1e-20):
        low, high = np.append(first, y[:50]), np.append(first, options["upper"][:50])
        fitted = grs.fit_conditional_density(X[:51], low, upper=high, support=(0, None))
        medians.append(fitted.given(X[:5]).median())
    assert_allclose(*medians, rtol=0.01)


def test_censored_counts_stay_on_their_lattice():
    """Counts top-coded at five are known to be five or more."""
    y = draw("counts")[0][:N]
    upper = np.where(y >= 5, np.inf, y)
    dist = grs.fit_conditional_density(X[:N], np.minimum(y, 5), upper=upper, atoms="auto").given(X)
    k = np.arange(8)[:, None]
    assert np.abs(dist.pmf(k) - COUNTS.pmf(k)).mean() < 0.025


# Several responses


@pytest.mark.slow
def test_a_curved_dependence_is_learned():
    """The parabola is fitted the easy way round, and a frame is matched by name."""
    y, dist = draw("joint")[0][N:], model("joint").given(NEW)
    noise = y["a"] - NEW[:, 0]
    truth = stats.norm.logpdf(noise) + stats.norm.logpdf(y["b"], noise**2, 0.3)
    assert truth.mean() + scores.nll(dist, y) < 0.3
    assert_array_equal(dist[:9].logpdf(y[:9][["a", "b"]]), dist[:9].logpdf(y[:9].to_numpy()))
    assert scores.energy_score(dist[:50], y[:50]) < scores.energy_score(dist[50:100], y[:50])


@pytest.mark.slow
def test_errors_may_share_a_scale():
    """A small first error shows that the second is small too, which its raw value cannot."""
    rng = np.random.default_rng(0)
    x, scale = rng.uniform(-10, 10, size=(1600, 1)), rng.choice([1, 0.05], size=(1600, 1))
    y = x + scale * rng.normal(size=(1600, 2))
    each = np.array([stats.norm.pdf(y[600:], x[600:], own) for own in (1, 0.05)])
    independent = np.log(each.mean(axis=0).prod(axis=1)).mean()
    dist = grs.fit_conditional_density(x[:600], y[:600]).given(x[600:])
    assert dist.logpdf(y[600:]).mean() > independent + 0.1


def test_overfitted_scores_are_not_shown_to_later_responses():
    """A link that knew its training rows would teach the next one to expect no errors."""
    y = np.random.default_rng(0).normal(size=(200, 2))
    rows = plain_rows(X[:200])

    def scores_under(width):
        def link(x):
            dist = stats.norm(0, width)
            return SimpleNamespace(cdf=dist.cdf, pmf=np.zeros_like)

        return chain._given(rows, y, 0, link, seed=0).x[:, -1]

    assert not scores_under(3.0).any()
    assert_allclose(scores_under(1.1), y[:, 0] / 1.1)


def test_a_given_kernel_leaves_the_responses_dependent():
    """It was written for the columns of x, and knows nothing of the earlier responses."""
    y = draw("mixed")[0][:80, :1] + 0.1 * X[-80:]
    fitted = grs.fit_conditional_density(X[:80], y, kernel=grs.Gaussian([2.0, 9.0]))
    draws = fitted.given(ACROSS)[1].rvs(500, random_state=0)
    assert stats.spearmanr(draws).statistic > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["joint", "mixed"])
def test_marginals_and_means_are_those_of_the_draws(kind):
    """The numerical integrals agree with sampling the chain, at an atom too."""
    dist = model(kind).given(NEW[:2])
    draws = dist.rvs((3000, 2), random_state=0)
    assert_allclose(dist.mean(), draws.mean(axis=0), atol=0.1)
    for j in range(2):
        at = np.quantile(draws[..., j], [0.05, 0.3, 0.6, 0.95], axis=0)
        assert_allclose(
            dist.marginal(j).cdf(at), np.mean(draws[..., j] <= at[:, None], 1), atol=0.03
        )


def test_a_joint_batch_may_be_empty_but_must_match_its_responses():
    """The scores say what does not fit."""
    y, dist = draw("joint")[0][:4], model("joint").given(NEW[:3])
    assert dist[:0].mean().shape == (0, 2)
    with pytest.raises(ValueError, match="each of the 4 rows of y"):
        scores.energy_score(dist, y)
    with pytest.raises(ValueError, match="dist is a joint law"):
        scores.nll(dist, y[:3], upper=y[:3])
    with pytest.raises(ValueError, match="each of the 3 rows"):
        dist.marginal("a").expect(lb=[0, 1])


def test_the_joint_density_integrates_to_its_marginal():
    """Summing out one response over a grid leaves the other's density, of mass one."""
    dist, u = model("joint").given(NEW[:1])[0], np.linspace(-7, 14, 200)
    density = integrate.trapezoid(dist.pdf(np.stack(np.meshgrid(u, u), axis=-1)), u, axis=0)
    assert_allclose(
        integrate.cumulative_trapezoid(density, u), dist.marginal("b").cdf(u[1:]), atol=0.02
    )


# All of them


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*ATOMIC, *CENSORED, "joint", "mixed"])
def test_each_is_saved_and_summarised(kind, tmp_path):
    """A saved model draws the same values, and the column that matters comes first."""
    grs.save(model(kind), tmp_path / "model.grs")
    both = [
        m.given(NEW[:9]).rvs(random_state=0)
        for m in (model(kind), grs.load(tmp_path / "model.grs"))
    ]
    assert_array_equal(*both)
    assert model(kind).summary().splitlines()[-2].endswith("column 0")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["zeros", "ratings", "left"])
def test_weights_groups_and_frames(kind):
    """Weights that favour high responses give the weighted share of them."""
    y, options = draw(kind)
    x = pd.DataFrame({"a": X[:N, 1], "town": np.where(X[N : 2 * N, 1] > 0, "Ely", "York")})
    own = {key: value[:N] if key == "upper" else value for key, value in options.items()}
    at = np.median(y)
    weights = np.where(y[:N] > at, 4, 1)
    fitted = grs.fit_conditional_density(
        x, pd.Series(y[:N]), sample_weight=weights, groups=np.arange(N) // 2, **own
    )
    wanted = np.average(y[:N] > at, weights=weights)
    assert fitted.given(x).sf(at).mean() == pytest.approx(wanted, abs=0.09)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["zeros", "counts", "right"])
def test_copies_of_rows_are_weights(kind):
    """A copy does not vouch for its twin: three of each row give the fit that one of each does."""
    y, options = draw(kind)
    found = []
    for rows in np.arange(60), np.tile(np.arange(60), 3):
        own = {key: value[rows] if key == "upper" else value for key, value in options.items()}
        found.append(grs.fit_conditional_density(X[rows], y[rows], **own).given(NEW[:9]).cdf(2))
    assert_allclose(*found, atol=1e-3)


class PassesNothing(grs.Regulariser):
    def filter(self, sigma, lam, bound):
        return np.zeros(np.shape(sigma))

    def constants(self, bound):
        return grs.Constants(B=1, D=1, gamma=1, qualification=0, gamma_nu=lambda nu: 1.0)


def small_fit(kind, rows=80, **more):
    y, options = draw(kind)
    own = {key: value[:rows] if key == "upper" else value for key, value in options.items()}
    return grs.fit_conditional_density(X[:rows], y[:rows], **own, **more)


ACROSS = np.array([[-1.0, 0.0], [0.0, 0.0], [1.0, 0.0]])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["zeros", "counts", "ratings", "interval", "capped, right"])
def test_a_filter_that_passes_nothing_learns_nothing(kind):
    """Each kind of response depends on x only through the user's filter."""
    at = np.median(draw(kind)[0])
    assert np.ptp(model(kind).given(ACROSS).cdf(at)) > 0.2
    assert np.ptp(small_fit(kind, regulariser=PassesNothing()).given(ACROSS).cdf(at)) < 1e-3


def test_a_censored_centre_has_the_kernel_that_was_given():
    """One that sees only the idle column leaves the other's effect unlearned."""
    medians = small_fit("left", kernel=grs.Gaussian().on(1)).given(ACROSS).median()
    assert np.ptp(medians) < 0.3 * np.ptp(model("left").given(ACROSS).median())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*not seen in fitting")
@pytest.mark.parametrize("kind", ["censored", "counts"])
def test_a_new_level_includes_the_spread_between_levels(kind):
    """Its interval covers most of the shops, while a known shop keeps a narrow one."""
    rng = np.random.default_rng(0)
    shop, effects = np.arange(160) % 16, np.linspace(-1.5, 1.5, 16)
    y = np.exp(4 + effects[shop] + 0.15 * rng.normal(size=160))
    if kind == "counts":
        y, options = np.round(y), {"atoms": "auto"}
    else:
        y, options = np.minimum(y, 180), {"upper": np.where(y < 180, y, np.inf)}
    x = pd.DataFrame({"shop": [f"s{k}" for k in shop]})
    fitted = grs.fit_conditional_density(x, y, support=(0, None), **options)
    low, high = fitted.given(pd.DataFrame({"shop": ["s8", "new"]})).interval(0.9)
    assert high[0] / low[0] < 3
    assert np.mean((low[1] <= y) & (y <= high[1])) > 0.8


@pytest.mark.filterwarnings("ignore:.*not seen in fitting")
def test_a_new_level_has_the_mean_chance_of_a_point_mass():
    """That is not the chance at the mean of the log odds, which would be far lower."""
    shop = np.arange(240) % 12
    y = np.random.default_rng(0).random(240) < np.where(shop < 3, 0.95, 0.03)
    x = pd.DataFrame({"shop": [f"s{k}" for k in shop]})
    dist = grs.fit_conditional_density(x, y, atoms="auto").given(
        pd.DataFrame({"shop": ["s0", "z"]})
    )
    assert_allclose(dist.pmf(1), [0.95, y.mean()], atol=0.13)


def test_replicates_of_a_design_are_not_copies():
    """Rows that share x and agree only as often as a coin does are all kept."""
    x, y = np.repeat(X[:50], 4, axis=0), 1.0 * (X[:200, 0] > 0)
    response = Response(y, y, y < 0, (-np.inf, np.inf), None, "auto")
    assert len(merged(plain_rows(x), response)[0].x) == 200


@pytest.mark.slow
def test_a_dask_frame_streams_the_rows_off_the_atoms(monkeypatch):
    """The rows outside the pilot are cut to the atoms and widened as the chain needs."""
    dd = pytest.importorskip("dask.dataframe")
    monkeypatch.setattr("grsframework._tables.covariates.PILOT_ROWS", 150)
    rng = np.random.default_rng(0)
    shop, effects = rng.integers(40, size=4000), rng.normal(size=40)
    size = effects[shop] + 0.5 * rng.normal(size=4000)
    frame = pd.DataFrame({"shop": [f"s{k}" for k in shop], "size": size})
    frame["paid"] = (rng.random(4000) < 0.6) * np.exp(size + 0.3 * rng.normal(size=4000))
    parts = dd.from_pandas(frame, npartitions=2)
    fitted = grs.fit_conditional_density(
        parts[["shop"]], parts[["size", "paid"]], support=[None, (0, None)]
    )
    dist = fitted.given(frame[["shop"]][:30])
    assert np.abs(dist.marginal("size").median() - effects[shop[:30]]).mean() < 0.2
    assert dist.marginal("paid").pmf(0).mean() == pytest.approx(0.4, abs=0.1)


@pytest.mark.slow
def test_the_estimator_takes_every_kind():
    """It fits the same models, and its score is their log-likelihood."""
    rows, (y, options) = slice(60), draw("left")
    upper = options["upper"][rows]
    fitted = GRSConditionalDensity().fit(X[rows], y[rows], upper=upper)
    wanted = grs.fit_conditional_density(X[rows], y[rows], upper=upper).given(X[rows])
    assert fitted.score(X[rows], y[rows], upper=upper) == -scores.nll(wanted, y[rows], upper=upper)
    y = pd.DataFrame({"stars": draw("ratings")[0][rows], "size": X[rows, 1] + X[-60:, 0]})
    fitted = GRSConditionalDensity(atoms="auto").fit(X[rows], y)
    assert fitted.predict(NEW[:4]).shape == (4, 2)
    assert np.isin(fitted.predict_quantiles(NEW[:4])[..., 0], range(1, 6)).all()
    assert fitted.score(X[rows], y) == -scores.nll(fitted.predict_distribution(X[rows]), y)


# Plots


def axes():
    return Figure().subplots()


def test_atoms_are_drawn_as_probabilities():
    """Counts are dots; a heap has its own axis, and leaves no spike in the density or the map."""
    (line,) = plots.density_slices(model("counts"), NEW[:1], ax=axes()).lines
    assert_allclose(line.get_ydata(), model("counts").given(NEW[:1]).pmf(line.get_xdata()))
    assert sum(line.get_ydata()) > 0.99
    ax, dist = (
        plots.density_slices(model("zeros"), NEW[:1], ax=axes()),
        model("zeros").given(NEW[:1]),
    )
    assert_allclose(ax.figure.axes[1].lines[0].get_xydata(), [[0, dist.pmf(0)[0]]])
    assert max(ax.lines[0].get_ydata()) < 0.01
    mesh, dots = plots.density_map(model("both bounds"), X, along=0, ax=axes()).collections
    assert mesh.get_array().max() < 6
    assert set(dots.get_offsets()[:, 1]) == {0, 1}


def test_a_fine_lattice_is_drawn_as_a_density():
    """A rounded normal has the normal's density, with no ripple, and its heap stands apart."""
    cents = Grid(0.0, 0.01, 1e-9, np.zeros(1), np.zeros(1))
    rounded = Lattice(law_of(batch(np.full((1, 1), 30.0), 200.0, 1.0)), cents)
    heaped = Hurdle(rounded, np.zeros(1), np.array([[0.4, 0.6]]))

    class Prices:
        def given(self, x):
            return batch_of(heaped.take(np.zeros(len(x), int)))

    ax = plots.density_slices(Prices(), [0.0], ax=axes())
    u, heights = ax.lines[0].get_xydata().T
    assert_allclose(heights, 0.6 * stats.norm.pdf(u, 0.3, 2), atol=5e-4)
    assert_allclose(ax.figure.axes[1].lines[0].get_xydata(), [[0, 0.4]], atol=0.002)
    mesh, _ = plots.density_map(Prices(), [0.0, 1.0], ax=axes()).collections
    assert mesh.get_array().max() == pytest.approx(heights.max(), rel=0.01)


def test_survival_curves_fall_from_one():
    """A curve is the survival function, with an upright jump at an atom."""
    (line,) = plots.survival_curves(model("zeros, right"), NEW[:1], ax=axes()).lines
    times, heights = line.get_xydata().T
    assert_allclose([times[0], times[1], heights[0]], [0, 0, 1])
    assert_allclose(heights[1::2], model("zeros, right").given(NEW[:1]).sf(times[1::2]))


@pytest.mark.parametrize(("kind", "pair"), [("joint", [1, 0]), ("mixed", [0, 1])])
def test_contours_hold_their_probability(kind, pair):
    """The draws fall inside as often as stated."""
    ax = plots.joint_contours(model(kind), NEW[:1], responses=pair, confidences=[0.8], ax=axes())
    draws = model(kind).given(NEW[:1]).rvs(2000, random_state=1)[:, pair]
    rings = ax.collections[0].get_paths()[0].to_polygons()
    inside = sum(Path(ring).contains_points(draws).astype(int) for ring in rings) % 2
    assert inside.mean() == pytest.approx(0.8, abs=0.05)


Y = np.arange(9.0)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (Y, {"upper": Y - (Y == 4)}, "upper has 1 below-y value, at row 4"),
        (Y, {"upper": Y + np.inf}, "Every row is censored on the right"),
        (Y - np.inf, {"upper": Y}, "Every row is censored on the left"),
        (0 * Y, {"upper": Y + 1}, "too much is censored"),
        (Y, {"upper": Y > 4}, r"np.where\(event, y, np.inf\)"),
        (Y, {"upper": np.where(Y > 4, np.nan, Y)}, "upper has 4 missing"),
        (Y, {"upper": Y[1:]}, "y has 9, upper has 8"),
        (Y, {"atoms": [-1], "support": (0, None)}, "-1, which is outside support"),
        (Y, {"atoms": "all"}, "'auto' or a list"),
        (Y, {"atoms": [np.nan]}, "atoms has 1 missing"),
        (X[:9], {"atoms": [[0], None]}, "applies to every response"),
        (pd.Series(list("abcabcabc")), {}, "pass their codes"),
        (X[:9], {"upper": X[:9]}, "several responses is not supported"),
        (X[:9], {"support": [(-9, 9)] * 3}, "each of the 2 responses"),
    ],
)
def test_bad_responses_are_named(y, options, message):
    """Each refusal says what was wrong, before any fitting."""
    with pytest.raises((ValueError, TypeError), match=message):
        grs.fit_conditional_density(Y, y, **options)
