"""Simulate the coverage and width of intervals and bands, and the recovery of a blurred function.

    python benchmarks/inference.py [--repeats N] [--jobs N] [NAME ...]

Repeat i has seed i, so the figures do not depend on the jobs. Targets are judged from 200 repeats
on, and the exit status is 1 if one is missed.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special, stats
from threadpoolctl import threadpool_limits

import grsframework as grs
from grsframework import inference

JUDGED_REPEATS = 200
Repeat = Callable[..., np.ndarray]


class Line(NamedTuple):
    text: str
    met: bool | None = None


class Treatment(grs.Problem):
    def sampling(self, x):
        return grs.S1(x)

    def operator(self, f, x):
        return f(x.assign(dose=1)) - f(x.assign(dose=0))


class Slope(Treatment):
    def operator(self, f, x):
        return f.derivative(x, "dose")


class LocalAverages(grs.Problem):
    def sampling(self, x, y):
        return grs.S1(x)

    def measurement(self, f, x, y):
        nodes, weights = np.polynomial.legendre.leggauss(8)
        return sum(w / 2 * f(x + 0.4 * node) for node, w in zip(nodes, weights, strict=True))

    def operator(self, f, x, y):
        return self.measurement(f, x, y) * y


# Each law gives x, y and the true value.


def table(w: np.ndarray, dose: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(w).add_prefix("w").assign(dose=1.0 * dose)


def smooth_treatment(rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray, float]:
    w = rng.uniform(-2, 2, size=(600, 5))
    dose = rng.random(600) < special.expit(np.sin(2 * w[:, 0]) + 0.4 * w[:, 1] * w[:, 2])
    base = 1.5 * np.sin(2 * w[:, 0]) + 0.5 * w[:, 1] * w[:, 2] + 0.3 * w[:, 3] ** 2
    return table(w, dose), base + dose * (1 + 0.5 * w[:, 1]) + rng.normal(size=600), 1.0


def rough_treatment(rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray, float]:
    w = rng.normal(size=(600, 10))
    cause = np.sign(w[:, 0]) + np.abs(w[:, 1]) - 0.8
    dose = rng.random(600) < special.expit(0.7 * cause)
    return table(w, dose), cause + 0.3 * w[:, 2] + dose + rng.normal(size=600), 1.0


def smooth_dose(rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray, float]:
    w = rng.uniform(-2, 2, size=(600, 3))
    dose = np.sin(np.pi * w[:, 0] / 2) + 0.8 * rng.normal(size=600)
    base = 2 * np.sin(np.pi * w[:, 0] / 2) + 0.5 * w[:, 1] ** 2
    y = (
        base
        + np.sin(dose)
        + dose * (0.5 + 0.3 * w[:, 1])
        + (0.7 + 0.15 * w[:, 2]) * rng.normal(size=600)
    )
    return table(w, dose), y, 0.5 + special.j0(1) * np.exp(-0.32)


def ours(problem: grs.Problem, law: Callable[..., Any], rng: np.random.Generator) -> list[float]:
    x, y, truth = law(rng)
    effect = inference.debiased(problem, x, y)
    return [effect.value - truth, effect.standard_error]


def double_ml(learner: str, law: Callable[..., Any], rng: np.random.Generator) -> list[float]:
    import doubleml
    from sklearn import ensemble, linear_model, model_selection, pipeline, preprocessing

    x, y, truth = law(rng)
    if learner == "forests":
        options = {
            "n_estimators": 50,
            "min_samples_leaf": 5,
            "max_features": 0.5,
            "random_state": 0,
        }
        pair = ensemble.RandomForestRegressor(**options), ensemble.RandomForestClassifier(**options)
    else:
        terms = pipeline.make_union(
            preprocessing.SplineTransformer(n_knots=5),
            preprocessing.PolynomialFeatures(interaction_only=True, include_bias=False),
        )
        models = (
            linear_model.RidgeCV(np.logspace(-2, 3, 11)),
            linear_model.LogisticRegressionCV(Cs=5, cv=3, scoring="neg_log_loss", max_iter=500),
        )
        pair = tuple(pipeline.make_pipeline(terms, model) for model in models)
    data = doubleml.DoubleMLData(x.assign(y=y), "y", "dose")
    fit = doubleml.DoubleMLIRM(data, *pair, draw_sample_splitting=False)
    fit.set_sample_splitting(list(model_selection.KFold(5).split(x)))
    with warnings.catch_warnings(action="ignore"):
        fit.fit()
    return [fit.coef[0] - truth, fit.se[0]]


def summary(name: str, runs: np.ndarray) -> tuple[str, float, float]:
    """Return a line, the coverage, and the width once the intervals are scaled to cover 95%."""
    errors, standard_errors, seconds = runs.T
    coverage = np.mean(np.abs(errors) <= 1.96 * standard_errors)
    scaled = 2 * np.quantile(np.abs(errors) / standard_errors, 0.95) * standard_errors.mean()
    text = (
        f"{name}: covers {coverage:.1%}, width {3.92 * standard_errors.mean():.3f}, at equal "
        f"coverage {scaled:.3f}, bias {errors.mean():+.3f}, {seconds.mean():.1f} s"
    )
    return text, coverage, scaled


def treatment(repeat: Repeat, law: Any = smooth_treatment, judged: bool = True) -> Iterator[Line]:
    text, coverage, width = summary("debiased", repeat(ours, Treatment(), law))
    yield Line(text, 0.92 <= coverage <= 0.98 if judged else None)
    for learner in ("forests", "splines"):
        text, _, theirs = summary(f"DoubleML, {learner}", repeat(double_ml, learner, law))
        yield Line(text, width <= theirs if judged else None)


def derivative(repeat: Repeat) -> Iterator[Line]:
    text, coverage, _ = summary("debiased", repeat(ours, Slope(), smooth_dose))
    yield Line(text, 0.92 <= coverage <= 0.98)


def curve(x: np.ndarray) -> np.ndarray:
    return np.sin(2 * x) + np.exp(-4 * x**2)


def one_band(name: str, rng: np.random.Generator) -> list[float]:
    z = np.linspace(-1.8, 1.8, 25)
    if name == "regression":
        x = rng.uniform(-2, 2, 800)
        problem, truth = grs.Regression(), curve(z)
        samples = x, curve(x) + (0.5 + 0.2 * x) * rng.normal(size=800)
    else:
        problem, truth = grs.DensityRatio(), stats.norm.pdf(z, 0.5, 0.8) / stats.norm.pdf(z)
        samples = rng.normal(0.5, 0.8, 800), rng.normal(size=800)
    each = inference.band(grs.GRSSolver(problem), *samples, at=z)
    whole = inference.band(grs.GRSSolver(problem), *samples, at=z, simultaneous=True)
    covered, held = ((b.low <= truth) & (truth <= b.high) for b in (each, whole))
    return [*covered, held.all(), *(np.mean(b.high - b.low) for b in (each, whole))]


def bands(name: str, repeat: Repeat) -> Iterator[Line]:
    *covered, held, width, whole_width, seconds = repeat(one_band, name).mean(axis=0)
    yield Line(
        f"pointwise: covers {np.mean(covered):.1%}, {min(covered):.1%} at the worst of 25 points, "
        f"width {width:.3f}, {seconds / 2:.1f} s",
        np.mean(covered) >= 0.92,
    )
    yield Line(f"simultaneous: covers {held:.1%}, width {whole_width:.3f}")


def deblurred(rows: int, rng: np.random.Generator) -> list[float]:
    x, z = rng.uniform(-2.5, 2.5, rows), np.linspace(-2, 2, 200)
    bump = np.sqrt(np.pi) / 4 * (special.erf(2 * (x + 0.4)) - special.erf(2 * (x - 0.4))) / 0.8
    y = np.sin(2 * x) * np.sin(0.8) / 0.8 + bump + 0.3 * rng.normal(size=rows)
    estimate = grs.GRSSolver(LocalAverages()).fit(x, y)
    return [np.sqrt(np.mean((estimate(z) - curve(z)) ** 2)), estimate.route == "low_rank"]


def blur(repeat: Repeat) -> Iterator[Line]:
    last = np.inf
    for rows in (200, 2000, 20_000):
        error, low_rank, seconds = repeat(deblurred, rows, most=5).mean(axis=0)
        text = (
            f"{rows:,} rows: RMSE {error:.3f}, {low_rank:.0%} of 5 fits low-rank, {seconds:.1f} s"
        )
        yield Line(text, error < last and (rows < 20_000 or low_rank == 1))
        last = error


BENCHMARKS = {
    "treatment": treatment,
    "rough": partial(treatment, law=rough_treatment, judged=False),
    "derivative": derivative,
    "regression": partial(bands, "regression"),
    "ratio": partial(bands, "ratio"),
    "blur": blur,
}


def once(work: Callable[..., list[float]], arguments: tuple[Any, ...], seed: int) -> list[float]:
    with threadpool_limits(1):
        start = time.process_time()
        return [*work(*arguments, np.random.default_rng(seed)), time.process_time() - start]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--repeats", type=int, default=JUDGED_REPEATS)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    if unknown := sorted(set(options.names) - set(BENCHMARKS)):
        parser.error(f"unknown benchmarks {unknown}; there are {', '.join(BENCHMARKS)}")
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")

    def repeat(work: Any, *arguments: Any, most: int = options.repeats) -> np.ndarray:
        jobs = (delayed(once)(work, arguments, seed) for seed in range(most))
        return np.array(Parallel(options.jobs)(jobs), dtype=float)

    missed = False
    for name in options.names or BENCHMARKS:
        for text, met in BENCHMARKS[name](repeat):
            judged = met is not None and options.repeats >= JUDGED_REPEATS
            print(f"{name:11}{text}", ("met" if met else "MISSED") if judged else "", flush=True)
            missed |= judged and not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
