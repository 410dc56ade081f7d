"""Bandwidths per column, learned by maximising a Gaussian marginal likelihood.

Tikhonov regression is the posterior mean under ``target ~ N(0, σ² (K + diag(1 / weights)))``.
The likelihood of that model, with σ² at its optimum, is smooth in the bandwidths and has a cheap
gradient, so it can set a hundred of them where a grid search could set two.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import pdist, squareform

from grsframework._base.arrays import Floats, Indices
from grsframework._base.threads import serial_scipy
from grsframework._kernels.radial import Radial

# The prior, in natural logarithms: how far the columns' bandwidths stray from one another, how far
# they move together from the reference, and how far a signal-to-noise ratio strays from 1.
_COLUMN_SPREAD, _COMMON_SPREAD, _SIGNAL_SPREAD = 1.0, 1.5, 6.0
# A step that gains fewer nats than this, over all rows, ends the search.
_TOLERANCE = 0.03


class Limits(NamedTuple):
    """Bounds on a bandwidth, relative to its reference, and on a ratio of signal to noise."""

    narrowest: float = 2.5e-3
    widest: float = 1e4
    weakest: float = 1e-4
    strongest: float = 1e8  # Keeps K + I well enough conditioned for Cholesky's method.


WIDE = Limits()


class Hyperparameters(NamedTuple):
    """A sum of ``c`` radial kernels on ``d`` columns, in units of the noise variance."""

    bandwidths: Floats  # (c, d)
    signals: Floats  # (c,)
    cost: float = np.inf  # The negative log evidence per row, prior included.


def learn_bandwidth(
    family: Radial, z: Floats, target: Floats, weights: Floats, bandwidth: Floats
) -> tuple[Floats, float, float]:
    """Return a bandwidth per column, the noise-to-signal ratio ρ, and the cost per row.

    ``z`` is ``(n, d)``, ``target`` is ``(n, k)`` and centred, and ``weights`` has mean 1. The
    search starts from ``bandwidth``, on which a mild prior is centred. The matching Tikhonov
    parameter is ``λ = ρ / n``, and the cost is the negative log evidence.
    """
    reference = np.broadcast_to(bandwidth, z.shape[1])
    start = Hyperparameters(reference[None], np.ones(1))
    found = maximise_evidence([family], z, target, weights, reference, start)
    return found.bandwidths[0], float(1 / found.signals[0]), found.cost


@serial_scipy()
def maximise_evidence(
    families: Sequence[Radial],
    z: Floats,
    target: Floats,
    weights: Floats,
    reference: Floats,
    start: Hyperparameters,
    groups: Sequence[Indices] | None = None,
    steps: int = 40,
    limits: Limits = WIDE,
) -> Hyperparameters:
    """Fit a sum of radial kernels, taking the ``groups`` of rows to be independent.

    The cost of a step is cubic in the size of a group, and linear in their number. A constant
    column keeps its ``reference`` bandwidth and has no effect on the others.
    """
    groups = [rows[weights[rows] > 0] for rows in groups or [np.arange(len(z))]]
    used = np.concatenate(groups)
    varies, size = np.ptp(z[used], axis=0) > 0, np.sqrt(np.mean(target[used] ** 2))
    if not varies.any() or size == 0:
        return Hyperparameters(start.bandwidths, np.full(len(families), limits.weakest), 0.0)
    points = ((z - z[used].mean(axis=0)) / reference)[:, varies]
    data = [(points[rows], target[rows] / size, weights[rows]) for rows in groups]
    c, d = len(families), points.shape[1]
    lowest, highest = np.log([limits[:2]] * (c * d) + [limits[2:]] * c).T
    first = np.log(np.append((start.bandwidths / reference)[:, varies], start.signals))
    # L-BFGS-B's first step is the gradient itself, which this unit keeps to a sensible length.
    unit = len(used) * target.shape[1] / 10

    def objective(theta: Floats) -> tuple[float, Floats]:
        widths, signals = theta[:-c].reshape(c, d), theta[-c:]
        cost, slope = _likelihood(families, data, np.exp(widths), np.exp(signals))
        penalty, pull = _prior(widths, signals)
        return (cost + penalty) / unit, (slope + pull) / unit

    history = [np.inf] * 2

    def stop_when_flat(intermediate_result: optimize.OptimizeResult) -> None:
        history.append(intermediate_result["fun"] * unit)
        if history[-3] - history[-1] < 2 * _TOLERANCE:
            raise StopIteration

    result = optimize.minimize(
        objective,
        np.clip(first, lowest, highest),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(lowest, highest),
        callback=stop_when_flat,
        options={"maxiter": steps, "maxfun": 2 * steps, "maxcor": 30},
    )
    bandwidths = np.tile(reference, (c, 1))
    bandwidths[:, varies] *= np.exp(result.x[:-c].reshape(c, d))
    cost = result.fun * unit / len(used) + target.shape[1] * np.log(size)
    return Hyperparameters(bandwidths, np.exp(result.x[-c:]), float(cost))


def _prior(widths: Floats, signals: Floats) -> tuple[float, Floats]:
    """Return the negative log prior and its gradient; its tails let a column be switched off."""
    common = widths.mean(axis=1, keepdims=True)
    apart = (widths - common) / _COLUMN_SPREAD
    root = np.sqrt(1 + apart**2)
    pull = apart / root / _COLUMN_SPREAD
    pull += common / _COMMON_SPREAD**2 / widths.shape[1] - pull.mean(axis=1, keepdims=True)
    squares = np.sum((common / _COMMON_SPREAD) ** 2) + np.sum((signals / _SIGNAL_SPREAD) ** 2)
    return float(np.sum(root - 1) + squares / 2), np.append(pull, signals / _SIGNAL_SPREAD**2)


def _likelihood(
    families: Sequence[Radial],
    data: Sequence[tuple[Floats, Floats, Floats]],
    widths: Floats,
    signals: Floats,
) -> tuple[float, Floats]:
    """Return the negative log evidence, and its gradient in log bandwidths and log signals."""
    entries, outputs = sum(target.size for _, target, _ in data), data[0][1].shape[1]
    peaks = np.array([family.profile(np.zeros(1))[0] for family in families])
    solved, misfit, log_determinant = [], 0.0, 0.0
    for points, target, weights in data:
        scaled = [points / width for width in widths]
        # Each pair of rows is held once, which halves the time spent on kernel values.
        halves = [pdist(a * np.sqrt(0.5), "sqeuclidean") for a in scaled]
        grams = [family.profile(s) for family, s in zip(families, halves, strict=True)]
        covariance = squareform(reduce(np.add, map(np.multiply, signals, grams)))
        # The second term bounds the condition number, however uneven the weights are.
        np.fill_diagonal(covariance, 1 / weights + (1 + 1e-11) * (signals @ peaks))
        factor = linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        alpha = linalg.cho_solve((factor, True), target, check_finite=False)
        misfit += float(np.vdot(alpha, target))
        log_determinant += 2 * float(np.log(np.diag(factor)).sum())
        solved.append((scaled, halves, grams, factor, alpha))

    variance = misfit / entries
    by_width, by_signal = np.zeros_like(widths), np.zeros_like(signals)
    for scaled, halves, grams, factor, alpha in solved:
        # One triangle of C⁻¹ − ααᵀ/σ², which is twice the derivative in the covariance C.
        lower = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        triangle = linalg.blas.dsyrk(
            -1 / variance, alpha, beta=outputs, c=lower, lower=True, overwrite_c=True
        ).T
        pairs, trace = squareform(triangle, checks=False), np.trace(triangle)
        for i, (family, a) in enumerate(zip(families, scaled, strict=True)):
            by_signal[i] += signals[i] * (pairs @ grams[i] + peaks[i] * trace / 2)
            slopes = squareform(family.profile(halves[i], 1) * pairs)
            squares = slopes.sum(axis=0) @ a**2 - np.einsum("ij,ij->j", a, slopes @ a)
            by_width[i] -= signals[i] * squares
    cost = (entries * (1 + np.log(2 * np.pi * variance)) + outputs * log_determinant) / 2
    return float(cost), np.append(by_width, by_signal)
