"""Solve integral equations of the first kind with no settings, and measure errors and bands.

    python benchmarks/inverse.py [--draws N] [--band-draws N] [NAME ...]

Each equation has 150 readings of a function on 100 quadrature nodes. Its mean error is divided by
that of matrix Tikhonov with the λ that is best for each draw, which no user could know. The exit
status is 1 if a target is missed.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import reporting

import grsframework as grs

NOISES = (0.001, 0.01, 0.05)
"""The deviation of the noise, as a share of the readings' root mean square."""

BAND_NOISE, READINGS, NODES = 0.01, 150, 100


def midpoints(span, count):
    edges = np.linspace(*span, count + 1)
    return (edges[:-1] + edges[1:]) / 2


class Equation(NamedTuple):
    """``y(s) = ∫ weight(s, t) truth(t) dt``, for ``t`` in ``span`` and ``s`` in ``seen``."""

    weight: Callable
    truth: Callable
    span: tuple = (0, 1)
    seen: tuple | None = None

    @property
    def nodes(self):
        return midpoints(self.span, NODES)

    def matrix(self, s):
        return self.weight(np.reshape(s, (-1, 1)), self.nodes) * np.ptp(self.span) / NODES

    def draw(self, noise, seed):
        s = midpoints(self.seen or self.span, READINGS)
        exact = self.matrix(s) @ self.truth(self.nodes)
        errors = np.random.default_rng(seed).normal(size=READINGS)
        return s, exact + noise * np.sqrt(np.mean(exact**2)) * errors


class Integral(grs.Problem):
    def __init__(self, equation):
        self.equation = equation

    def sampling(self, s, y):
        return grs.S1(self.equation.nodes)

    def measurement(self, f, s, y):
        return f(self.equation.nodes) @ self.equation.matrix(s).T

    def operator(self, f, s, y):
        return self.measurement(f, s, y) * y


def bump(t, centre, width):
    return np.exp(-(((t - centre) / width) ** 2))


def blur(width):
    return lambda s, t: bump(t, s, width * np.sqrt(2))


def running_total(s, t):
    return 1.0 * (t < s)


def raised_cosine(t):
    return np.where(np.abs(t) < 3, 1 + np.cos(np.pi * t / 3), 0)


def heat(s, t):
    lag = np.maximum(s - t, 1e-9)
    return lag**-1.5 * np.exp(-1 / (4 * lag))


# The first four are from Hansen's Regularization Tools, as are Baart's, Fox and Goodwin's and wing.
CLASSIC = {
    "gravity": Equation(
        lambda s, t: (1 / 16 + (s - t) ** 2) ** -1.5 / 4,
        lambda t: np.sin(np.pi * t) + np.sin(2 * np.pi * t) / 2,
    ),
    "shaw": Equation(
        lambda s, t: (np.cos(s) + np.cos(t)) ** 2 * np.sinc(np.sin(s) + np.sin(t)) ** 2,
        lambda t: 2 * bump(t, 0.8, 6**-0.5) + bump(t, -0.5, 2**-0.5),
        (-np.pi / 2, np.pi / 2),
    ),
    "phillips": Equation(lambda s, t: raised_cosine(s - t), raised_cosine, (-6, 6)),
    "deriv2": Equation(lambda s, t: np.minimum(s, t) * (np.maximum(s, t) - 1), np.exp),
}
SMOOTH = {
    "peaks": Equation(blur(0.06), lambda t: bump(t, 0.3, 0.06) + 0.6 * bump(t, 0.65, 0.15)),
    "slope": Equation(running_total, lambda t: np.cos(9 * t) + t),
    "baart": Equation(lambda s, t: np.exp(s * np.cos(t)), np.sin, (0, np.pi), (0, np.pi / 2)),
    "foxgood": Equation(np.hypot, lambda t: t),
    "heat": Equation(heat, lambda t: bump(t, 0.3, 0.1)),
    "laplace": Equation(lambda s, t: np.exp(-s * t), lambda t: t**2 * np.exp(-t), (0, 10), (0, 5)),
}
ROUGH = {
    "tent": Equation(blur(0.08), lambda t: np.maximum(0, 1 - np.abs(t - 0.45) / 0.3)),
    "kink": Equation(running_total, lambda t: np.abs(t - 0.6) + 0.2),
    "box": Equation(blur(0.05), lambda t: 0.3 + (np.abs(t - 0.4) < 0.2)),
    "step": Equation(lambda s, t: np.exp(-3 * np.abs(s - t)), lambda t: np.sin(3 * t) + (t > 0.55)),
    "wing": Equation(lambda s, t: t * np.exp(-s * t**2), lambda t: 1.0 * (np.abs(t - 0.5) < 1 / 6)),
}
EQUATIONS = CLASSIC | SMOOTH | ROUGH
GROUPS = {"classic": CLASSIC, "smooth": SMOOTH, "rough": ROUGH}
BANDS = {f"{name}-band": EQUATIONS[name] for name in ("gravity", "peaks", "slope", "box")}
JUDGED_BANDS = ["gravity-band", "peaks-band", "slope-band"]


def oracle_error(matrix, y, truth):
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    lams = singular[0] ** 2 * np.logspace(-14, 0, 57)[:, None]
    path = (y @ left * singular / (singular**2 + lams)) @ right
    return np.linalg.norm(path - truth, axis=1).min()


def errors(draws, name):
    equation, row = EQUATIONS[name], {}
    solver, truth = grs.GRSSolver(Integral(equation)), equation.truth(equation.nodes)
    for noise in NOISES:
        ours, oracle = [], []
        for seed in range(draws):
            s, y = equation.draw(noise, seed)
            ours.append(np.linalg.norm(solver.fit(s, y)(equation.nodes) - truth))
            oracle.append(oracle_error(equation.matrix(s), y, truth))
        row[f"ratio_{noise}"] = np.mean(ours) / np.mean(oracle)
        row[f"error_{noise}"] = np.mean(ours) / np.linalg.norm(truth)
    return row


def coverage(draws, name):
    equation = BANDS[name]
    solver, truth = grs.GRSSolver(Integral(equation)), equation.truth(equation.nodes)
    samples = (equation.draw(BAND_NOISE, seed) for seed in range(draws))
    bands = [grs.inference.band(solver, *own, at=equation.nodes) for own in samples]
    covered = np.mean([(band.low <= truth) & (truth <= band.high) for band in bands], axis=0)
    width = np.mean([band.high - band.low for band in bands])
    error = np.sqrt(np.mean([(band.estimate - truth) ** 2 for band in bands]))
    # Limits of 1.96 times the error to either side would be ideal.
    excess = width / (2 * 1.96 * error)
    return {"coverage": covered.mean(), "worst": covered.min(), "width": width, "excess": excess}


def main():
    parser = reporting.parser_for(__doc__, GROUPS | {"bands": BANDS})
    parser.add_argument("--draws", type=int, default=15)
    parser.add_argument("--band-draws", type=int, default=100)
    options, met = parser.parse_args(), []
    columns = {f"ratio_{noise}": (f"Ratio at {noise:.1%}", ".2f") for noise in NOISES}
    for group, members in GROUPS.items():
        table = reporting.run(group, members, options.names, partial(errors, options.draws))
        if table.empty:
            continue
        reporting.show(table, "Equation", **columns, **{"error_0.01": ("Error at 1.0%", ".3f")})
        ratios = table[list(columns)].to_numpy().ravel()
        mean, part = reporting.geometric_mean(ratios), len(table) < len(members)
        text = f"{group}: geometric mean {mean:.2f}, worst case {ratios.max():.2f}"
        if group == "classic":
            met.append(reporting.verdict(mean <= 0.6 and ratios.max() <= 3, text, part))
        else:
            print(text)
    table = reporting.run("bands", BANDS, options.names, partial(coverage, options.band_draws))
    if not table.empty:
        reporting.show(
            table,
            "Equation",
            coverage=("Coverage", ".1%"),
            worst=("Worst point", ".0%"),
            width=("Mean width", ".3f"),
            excess=("Width over ideal", ".1f"),
        )
        judged = table["coverage"].filter(JUDGED_BANDS)
        met.append(
            reporting.each(judged >= 0.9, "95% bands cover at least 90% of smooth functions")
        )
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
