"""Joint laws against exact posteriors, on four tasks of sbibm (Lueckmann et al., 2021).

The law of the parameters given simulated data is fitted, and sampled at the study's first three
observations. The score is the accuracy of a classifier that tells those draws from the study's
reference draws, so 0.5 is perfect. It moves by about 0.03 with the seed. The held-out
log-likelihood is steadier, and is the figure to develop on.

The reference draws are in sbi-benchmark/sbibm at f0bc440, and are not downloaded. ``--data FOLDER``
must hold ``posteriors/TASK.npz``, there or in its ``data``, with ``observations`` (one row each)
and ``samples`` (10,000 draws for each). The study's methods are not run here. The exit status is 1
unless every case beats its neural posterior estimator (NPE).
"""

import sys

import numpy as np
import public_data
import reporting
from sklearn.model_selection import KFold, cross_val_score
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

import grsframework as grs

PUBLISHED = reporting.quoted("posteriors")
TEST_ROWS = 2000


def two_moons(rng, rows):
    """Two parameters, whose law given the data has two crescents (Greenberg et al., 2019)."""
    theta = rng.uniform(-1, 1, (rows, 2))
    radius, angle = rng.normal(0.1, 0.01, rows), rng.uniform(-np.pi / 2, np.pi / 2, rows)
    along, across = theta.sum(axis=1) / 2**0.5, (theta[:, 1] - theta[:, 0]) / 2**0.5
    x = [radius * np.cos(angle) + 0.25 - abs(along), radius * np.sin(angle) + across]
    return np.column_stack(x), theta, (-1, 1)


def gaussian_mixture(rng, rows):
    """Two means, read with a noise that is either wide or ten times narrower."""
    theta = rng.uniform(-10, 10, (rows, 2))
    deviations = rng.choice([1, 0.1], (rows, 1))
    return theta + deviations * rng.normal(size=theta.shape), theta, (-10, 10)


def gaussian_linear(rng, rows):
    """Ten means, whose prior and noise both have the variance 0.1."""
    theta, noise = np.sqrt(0.1) * rng.normal(size=(2, rows, 10))
    return theta + noise, theta, None


def slcp(rng, rows):
    """Four readings of a normal pair, with its means, root deviations and correlation unknown."""
    theta = rng.uniform(-3, 3, (rows, 5))
    first, other = rng.normal(size=(2, 4, rows))
    correlation = np.tanh(theta[:, 4])
    second = correlation * first + np.sqrt(1 - correlation**2) * other
    standard = np.transpose([first, second])
    readings = theta[:, None, :2] + theta[:, None, 2:4] ** 2 * standard
    return readings.reshape(rows, -1), theta, (-3, 3)


TASKS = {task.__name__: task for task in (two_moons, gaussian_mixture, gaussian_linear, slcp)}


def two_sample_score(reference, draws):
    """Return the accuracy of the study's classifier: on five folds, or one past two parameters."""
    width = reference.shape[1]
    points = StandardScaler().fit(reference).transform(np.concatenate([reference, draws]))
    is_reference = np.repeat([True, False], [len(reference), len(draws)])
    folds = list(KFold(5, shuffle=True, random_state=1).split(points))
    classifier = MLPClassifier([10 * width, 10 * width], max_iter=10_000, random_state=1)
    used = folds if width == 2 else folds[:1]
    return cross_val_score(classifier, points, is_reference, cv=used).mean()


def measure(case, folder):
    name, rows = case.split("-")
    x, theta, support = TASKS[name](np.random.default_rng(0), int(rows))
    x_new, theta_new, _ = TASKS[name](np.random.default_rng(1), TEST_ROWS)
    known = np.load(folder / f"{name}.npz")
    model, fit_seconds = reporting.timed(grs.fit_conditional_density, x, theta, support=support)
    observations, size, _ = known["samples"].shape
    posteriors = model.given(known["observations"])
    draws, draw_seconds = reporting.timed(posteriors.rvs, (size, observations), random_state=0)
    scores = map(two_sample_score, known["samples"], draws.swapaxes(0, 1))
    return {
        "score": np.mean(list(scores)),
        "log_lik": model.given(x_new).logpdf(theta_new).mean(),
        "fit": fit_seconds,
        "draw": draw_seconds,
    }


def main():
    parser = reporting.parser_for(__doc__, {"all": list(PUBLISHED.index)})
    arguments = parser.parse_args()
    folder = public_data.local_folder(arguments.data, "posteriors")
    if folder is None:
        parser.error("--data must name a folder that holds posteriors/TASK.npz; see --help")
    with threadpool_limits(1):
        table = reporting.run("all", PUBLISHED.index, arguments.names, lambda n: measure(n, folder))
    table = table.join(PUBLISHED)
    reporting.show(
        table,
        "Task and rows",
        score=("Score", ".3f"),
        npe=("NPE (quoted)", ".3f"),
        best=("Best of eight (quoted)", ".3f"),
        log_lik=("Log-likelihood", ".2f"),
        fit=("Fit s", ".0f"),
        draw=("Draws s", ".0f"),
    )
    return int(not reporting.each(table["score"] < table["npe"], "ahead of NPE"))


if __name__ == "__main__":
    sys.exit(main())
