"""Automatic regression, density, ratio and score, beside what a practitioner would pick.

Each error is a mean over two seeds, and lower is better. The target is that each problem is within
its margin of the best peer on all its cases but one. The exit status is 1 if one is missed.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import public_data
import reporting
from scipy import stats
from sklearn.ensemble import (
    ExtraTreesRegressor,
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
)
from sklearn.linear_model import LogisticRegression
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

import grsframework as grs

SEEDS = (0, 1)
DRAWS = 3000  # For a density or a score: the rows to fit on, and the rest to test on.
LEAST_DENSITY = 1e-12


def automatic(problem, *samples):
    return grs.GRSSolver(problem).fit(*samples)


def best_mixture(x):
    """Return the Gaussian mixture of up to ten components that has the least BIC."""
    mixtures = [GaussianMixture(count, random_state=0).fit(x) for count in range(1, 11)]
    return mixtures[np.argmin([mixture.bic(x) for mixture in mixtures])]


def regression(name, rng, folder):
    """Root mean squared error, from at most 2,000 rows."""
    x, y = public_data.load(name, folder)
    rows, count = rng.permutation(len(y))[:4000], min(2000, 4 * len(y) // 5)
    seen, new, numbers = rows[:count], rows[count:], pd.get_dummies(x).to_numpy(float)
    peers = {
        "boosting": HistGradientBoostingRegressor(random_state=0),
        "forest": ExtraTreesRegressor(200, random_state=0),
    }
    guesses = {"ours": automatic(grs.Regression(), x.iloc[seen], y[seen]).predict(x.iloc[new])}
    for method, peer in peers.items():
        guesses[method] = peer.fit(numbers[seen], y[seen]).predict(numbers[new])
    return {method: np.mean((guess - y[new]) ** 2) ** 0.5 for method, guess in guesses.items()}


def two_scales(d, rng, _folder):
    broad = rng.normal(size=(DRAWS, d))
    return np.where(rng.random((DRAWS, 1)) < 0.5, broad, 1 + broad / 10)


def skewed(d, rng, _folder):
    common = rng.normal(0, 0.45, (DRAWS, 1))
    return np.exp(common + rng.normal(0, 0.6, (DRAWS, d)))


def covariates(name, d, rng, folder):
    x = public_data.load(name, folder)[0].to_numpy(float)
    return x[rng.permutation(len(x))[:DRAWS], :d]


def density(draw, rng, folder):
    """Negative log-likelihood, from 1,500 standardised rows."""
    seen, new = np.split(draw(rng, folder), 2)
    seen, new = ((part - seen.mean(axis=0)) / seen.std(axis=0) for part in (seen, new))
    heights = {
        "ours": automatic(grs.Density(), seen).predict(new),
        "KDE": stats.gaussian_kde(seen.T).pdf(new.T),
        "mixture": np.exp(best_mixture(seen).score_samples(new)),
    }
    return {method: -np.log(h.clip(LEAST_DENSITY)).mean() for method, h in heights.items()}


def ratio(changed, d, rng, _folder, shift=0.0, scale=1.0, skew=False):
    """Mean absolute error, from 1,000 + 1,000 rows; the first ``changed`` columns differ."""
    top, bottom, new = np.split(rng.normal(size=(6000, d)), [1000, 2000])
    top[:, :changed] = shift + scale * top[:, :changed]
    differing = new[:, :changed]
    truth = np.prod(stats.norm.pdf(differing, shift, scale) / stats.norm.pdf(differing), axis=1)
    if skew:
        top, bottom, new = (np.exp(1.5 * sample) for sample in (top, bottom, new))
    peers = {
        "logistic": make_pipeline(StandardScaler(), LogisticRegression()),
        "boosting": HistGradientBoostingClassifier(
            learning_rate=0.05, max_iter=300, max_depth=3, early_stopping=True, random_state=0
        ),
    }
    guesses = {"ours": automatic(grs.DensityRatio(), top, bottom).predict(new)}
    for method, peer in peers.items():
        peer.fit(np.vstack([top, bottom]), [1] * len(top) + [0] * len(bottom))
        guesses[method] = np.exp(peer.decision_function(new))
    return {method: np.abs(guess - truth).mean() for method, guess in guesses.items()}


def two_modes(d, rng):
    centre = np.ones(d) * 2 / d**0.5
    x = rng.choice([-1, 1], (DRAWS, 1)) * centre + rng.normal(size=(DRAWS, d))
    return x, np.outer(np.tanh(x @ centre), centre) - x


def heavy_tails(d, rng, freedom=4):
    x = rng.standard_t(freedom, (DRAWS, d))
    return x, -(freedom + 1) * x / (freedom + x**2)


def score(draw, d, rng, _folder):
    """Squared error over the true score's square, from 1,000 rows."""
    (seen, new), (_, truth) = (np.split(part, [1000]) for part in draw(d, rng))
    mixture = best_mixture(seen)
    parts = zip(mixture.predict_proba(new).T, mixture.means_, mixture.precisions_, strict=True)
    guesses = {
        "ours": automatic(grs.Score(), seen).predict(new),
        "mixture": sum(share[:, None] * (mean - new) @ matrix for share, mean, matrix in parts),
    }
    return {m: np.sum((guess - truth) ** 2) / np.sum(truth**2) for m, guess in guesses.items()}


class Job(NamedTuple):
    """A case passes if our error is at most ``factor`` times the best peer's, plus ``margin``."""

    cases: dict[str, Callable]
    factor: float = 1.0
    margin: float = 0.0


_LAWS = {
    **{f"two-scales-{d}": partial(two_scales, d) for d in (1, 2, 8)},
    **{f"skewed-{d}": partial(skewed, d) for d in (1, 2, 8)},
    **{
        f"{name}-{d}": partial(covariates, name, d)
        for name, d in (("power", 4), ("photoz", 4), ("protein", 8))
    },
}
JOBS = {
    "regression": Job({name: partial(regression, name) for name in public_data.CLEAN}, 1.02),
    "density": Job({name: partial(density, draw) for name, draw in _LAWS.items()}, margin=0.03),
    "ratio": Job(
        {
            "means-5-of-5": partial(ratio, 5, 5, shift=0.36),
            "means-2-of-20": partial(ratio, 2, 20, shift=0.57),
            "skewed-means-5-of-5": partial(ratio, 5, 5, shift=0.36, skew=True),
            "scales-2-of-5": partial(ratio, 2, 5, scale=0.6),
            "scales-2-of-30": partial(ratio, 2, 30, scale=0.6),
        },
        1.25,
    ),
    "score": Job(
        {
            **{f"two-modes-{d}": partial(score, two_modes, d) for d in (2, 8)},
            **{f"heavy-tails-{d}": partial(score, heavy_tails, d) for d in (2, 8)},
        },
        1.25,
    ),
}


def measure(job, folder, name):
    runs = [job.cases[name](np.random.default_rng(seed), folder) for seed in SEEDS]
    errors = pd.DataFrame(runs).mean()
    peers = errors.drop("ours")
    passed = errors["ours"] <= job.factor * peers.min() + job.margin
    return {**errors, "result": "within" if passed else "behind"}


def main():
    groups = {problem: job.cases for problem, job in JOBS.items()}
    arguments, met = reporting.parser_for(__doc__, groups).parse_args(), True
    for problem, job in JOBS.items():
        with threadpool_limits(1):
            one = partial(measure, job, arguments.data)
            table = reporting.run(problem, job.cases, arguments.names, one)
        if len(table):
            headings = {key: (key[0].upper() + key[1:], ".4g") for key in table}
            reporting.show(table, problem.capitalize(), **headings)
            behind = (table["result"] == "behind").sum()
            text = f"{problem} is behind on {behind} of {len(table)} cases (≤ 1)"
            met &= reporting.verdict(behind <= 1, text, len(table) < len(job.cases))
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
