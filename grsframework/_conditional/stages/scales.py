"""A scale for each row, from the held-out errors of a regression."""

import numpy as np
from scipy import optimize

from grsframework._base.arrays import Floats
from grsframework._base.threads import serial_scipy
from grsframework._conditional.laws.experts import Expert, Forecast
from grsframework._conditional.laws.neighbours import COUNT, Neighbourhood, Neighbours, nearest
from grsframework._conditional.stages import bagging
from grsframework._conditional.stages.locations import Location
from grsframework._conditional.stages.training import Training
from grsframework._kernels.smooth import Smooth
from grsframework._tuning.plan import Sample

# Scales are judged by a Student likelihood with a share of strays, lest outliers decide them.
_DEGREES, _STRAY = 5, 0.01
# The held-out nats that a varying scale must gain, and the bounds on its two coefficients.
_PRICE, _LARGEST_GAINS = 1.5, np.array([1.8, 1.0])
# This share of the median error tames the logarithm's long lower tail. It also flattens the fit,
# which a gain above 1 undoes.
_CUSHION = 0.3
# Multiples of the learned λ, and the signal's limit.
_PENALTIES, _STRONGEST = (0.3, 1, 3, 10), 10.0


def fit_expert(data: Training, location: Location) -> tuple[Expert, Forecast]:
    """Add a scale to a regression; return also the held-out forecast of the checked rows."""
    (warp, found, _), sample = location, data.sample
    centres, kernels = found.held_out[:, 0], found.kernels
    target = warp(data.y[: len(sample.kept)])
    neighbours = Neighbours(
        kernels if sample.plan.independent else kernels[-1:], sample.kept, target
    )
    near = held_out_neighbours(neighbours, kernels, sample, centres)
    summaries = np.column_stack([centres, near.deviation, near.gap])
    inputs, z = bagging.learn_inputs(data.checked(sample.x), summaries)
    errors, weights = (
        np.abs(warp(data.checked(data.dequantised)) - centres),
        data.checked(sample.weights),
    )
    logs = np.log(errors + _CUSHION * np.median(errors))[:, None]
    options = []
    for bag, values in [
        (None, 0 * logs),
        *bagging.regressions(sample, z, logs, _PENALTIES, _STRONGEST),
    ]:
        terms, varies = np.column_stack([np.ones(len(z)), values, near.scatter]), bag is not None
        cost, gains = _calibrate(errors, terms, weights, varies * _LARGEST_GAINS)
        options.append((cost + varies * _PRICE, bag, gains, terms))
    _, bag, gains, terms = min(options, key=lambda option: option[0])
    expert = Expert(
        found.describe(),
        warp,
        found.function,
        neighbours,
        inputs,
        bag,
        gains,
        float(near.deviation.max()),
    )
    return expert, Forecast(warp, centres, np.exp(terms @ gains), gains[1] * terms[:, 1], near)


def held_out_neighbours(
    neighbours: Neighbours, kernels: tuple[Smooth, ...], sample: Sample, centres: Floats
) -> Neighbourhood:
    """Return the features of the checked rows, each without whatever is held out with it."""
    plan, features = sample.plan, np.empty((3, len(centres)))
    for kernel, (train, held) in zip(kernels, plan.splits, strict=True):
        if plan.independent:
            near = nearest(kernel, neighbours.x, sample.x[held], COUNT + 1)
            itself = near == held[:, None]
            itself[~itself.any(axis=1), -1] = True
            near = near[~itself].reshape(len(held), -1)
        else:
            train = train[train < len(neighbours.x)]
            near = train[nearest(kernel, neighbours.x[train], sample.x[held], COUNT)]
        places = np.searchsorted(plan.checked, held)
        features[:, places] = neighbours.around(kernel, sample.x[held], centres[places], near)
    return Neighbourhood(*features)


def _calibrate(
    errors: Floats, terms: Floats, weights: Floats, largest: Floats
) -> tuple[float, Floats]:
    """Return the least cost of ``errors`` at the scales ``exp(terms @ gains)``, and the gains."""

    def student(scales: Floats) -> tuple[Floats, Floats]:
        """Return the log-density up to a constant, and its derivative in the log scale."""
        squares = (errors / scales) ** 2 / _DEGREES
        logs = -np.log(scales) - (_DEGREES + 1) / 2 * np.log1p(squares)
        return logs, (_DEGREES + 1) * squares / (1 + squares) - 1

    means = np.append(0.0, terms[:, 1:].mean(axis=0))
    centred, stray = terms - means, student(np.sqrt(np.mean(errors**2)))[0] + np.log(_STRAY)

    def objective(gains: Floats) -> tuple[float, Floats]:
        logs, slopes = student(np.exp(centred @ gains))
        either, share = np.logaddexp(logs, stray), weights / len(errors)
        return -float(share @ either), -(share * np.exp(logs - either) * slopes) @ centred

    typical = np.log(np.median(errors))
    bounds = optimize.Bounds([typical - 5, 0, 0], [typical + 5, *largest])
    with serial_scipy():
        found = optimize.minimize(objective, [typical, *largest / 4], jac=True, bounds=bounds)
    return float(found.fun) * len(errors), found.x - np.array([means @ found.x, 0, 0])
