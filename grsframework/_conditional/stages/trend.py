"""For rows in time order: a regression under a structural kernel, which can be extrapolated."""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import optimize, stats

from grsframework._base.arrays import Floats, Indices
from grsframework._base.stacking import stacking_weights
from grsframework._base.warp import Warp
from grsframework._base.watching import stage
from grsframework._conditional.laws.experts import Forecast
from grsframework._conditional.laws.mixture import Mixture
from grsframework._conditional.laws.stack import Stack
from grsframework._conditional.laws.trend import Trend, excess, growth, logarithms
from grsframework._conditional.stages.centres import Stacked, stacked
from grsframework._conditional.stages.spreads import fit_expert
from grsframework._conditional.stages.stacking import fit_stack
from grsframework._conditional.stages.training import FINEST, Training
from grsframework._kernels import Categorical, Gaussian, Linear, Matern, Standardised, expression
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.kernel import Kernel

_LOG_PENALTY = 0.02  # In nats for each row: exponential growth is the bolder forecast.
_LOG_REACH = 100.0  # A logarithm goes on as a straight line past this multiple of the values seen.
_PERIODS, _DRIFT = 5, 0.25  # A column drifts if so many periods explain this share of its variance.
# Errors that are close in time are alike, so that they count as at most so many independent ones.
_INDEPENDENT_ROWS = 100
_USUAL_RATES, _RATE_SPREAD = np.array([0.5, 0.5, 0.25]), 2.5  # The rates' log-normal prior.
_FEWEST_STRETCHES = 12
_SHARES = np.linspace(0, 1, 21)
_OTHERS_PENALTY = 0.15  # In nats for each row: laws without a trend have more to overfit with.


class _Axis(NamedTuple):
    """A warp of the response, and the rows with their ``logged`` columns warped to match."""

    data: Training
    warp: Warp
    logged: Indices
    warps: tuple[Warp, ...]


@stage("trend")
def fit_trend(data: Training, others: Mixture) -> Trend | None:
    """Fit a trend, and weigh it against ``others``: the checked rows' held-out laws without it."""
    if not (named := _kernels(data)):
        return None
    axis, centre = _fit_centre(data, named)
    target, centres = axis.warp(data.dequantised), centre.blended[:, 0]
    horizons, beyond = _distances(data, target, centres)
    errors = target[data.checked] - centres
    rates = _fit_rates(errors, horizons, beyond, data)
    factors = growth(rates, horizons, beyond)
    persistence = _autocorrelation(errors / factors)
    own = _with_stretches(axis.data, persistence)
    expert, forecast = fit_expert(own, axis.warp, centre, factors)
    forecast = forecast._replace(scales=forecast.scales * factors)
    stack, densities = _fit_errors(own, forecast)
    low, high = _followed(data)
    return Trend(
        expert=expert,
        stack=stack,
        logged=axis.logged,
        warps=axis.warps,
        clock=data.clock,
        rates=rates,
        share=_share(data, densities, others, persistence),
        validated=float(horizons.max()) or 1.0,
        seen=(float(target.min()), float(target.max())),
        low=low,
        high=high,
    )


def _kernels(data: Training) -> dict[str, KernelLike]:
    """Return a kernel that is linear in the covariates, and one that may bend."""
    rows = data.rows
    if rows.kernel is not None:
        straight = any(isinstance(part, Linear) for part in expression.parts(rows.kernel))
        return {"given kernel": rows.kernel} if straight else {}
    kernel: Kernel = Standardised(Linear()) + Categorical()
    others = [place for place, field in enumerate(rows.fields) if field.kind != "ignored"]
    if data.clock is not None:
        time = int(rows.schema.sources[data.clock.column])
        others.remove(time)
        # Seasons that may change slowly, and a level that wanders as a random walk does.
        kernel += Standardised(Gaussian()).on(time) + Matern(nu=0.5).on(time)
        if any(field.levels for field in rows.fields):
            kernel += Categorical() * (Linear() + Matern(nu=0.5)).on(time)
    if not others:
        return {"straight": kernel}
    return {"straight": kernel, "curved": kernel + Standardised(Matern(nu=1.5))}


def _fit_centre(data: Training, named: dict[str, KernelLike]) -> tuple[_Axis, Stacked]:
    """Choose between the response and its logarithm under the first kernel, then stack them all."""
    axes = [_Axis(data, Warp.straight(data.dequantised), np.zeros(0, np.intp), ())]
    zero = -data.origin / data.unit
    if data.y.min() > zero - FINEST:
        axes.append(_logarithmic(data, zero))

    def fit(axis: _Axis, name: str) -> Stacked:
        kernels = {name: named[name]}
        return stacked(axis.data.rows, axis.warp(data.y), data.splits, kernels, data.seed)

    first, *others = named
    centres, costs = [fit(axis, first) for axis in axes], []
    y, weights = data.dequantised[data.checked], data.rows.weights[data.checked]
    for axis, centre in zip(axes, centres, strict=True):
        size = np.average(np.abs(axis.warp(y) - centre.blended[:, 0]), weights=weights)
        costs.append(np.log(size) - np.average(np.log(axis.warp.slope(y)), weights=weights))
    costs[0] -= _LOG_PENALTY
    best = int(np.argmin(costs))
    axis = axes[best]
    fits = [centres[best], *(fit(axis, name) for name in others)]
    held_out = np.concatenate([own.held_out for own in fits])
    shares = stacking_weights(held_out - axis.warp(y)[:, None], weights)
    kept = np.flatnonzero(shares)
    names, members = tuple(fits[i].names[0] for i in kept), tuple(fits[i].members[0] for i in kept)
    return axis, Stacked(names, members, shares[kept], held_out[kept])


def _logarithmic(data: Training, zero: float) -> _Axis:
    """Take the logarithm of the response and of each size that may scale with it."""
    rows, logged = data.rows, []
    for field in rows.fields if rows.kernel is None else ():
        column = field.columns[0]
        if field.kind == "number" and (data.clock is None or column != data.clock.column):
            values = rows.x[:, column]
            if values.min() >= 0 and len(np.unique(values)) > 2:
                logged.append(column)
    columns = np.array(logged, dtype=np.intp)
    warps = tuple(_logarithm(rows.x[:, column], 0.0) for column in columns)
    warped = attrs.evolve(rows, x=logarithms(rows.x, columns, warps), stream=None)
    return _Axis(attrs.evolve(data, rows=warped), _logarithm(data.y, zero), columns, warps)


def _logarithm(values: Floats, zero: float) -> Warp:
    """Return the logarithm of the distance from ``zero``, but straight near it."""
    sizes = values - zero
    positive = sizes[sizes > 1e-6 * sizes.max()]
    bend = np.quantile(positive, 0.1) if len(positive) < len(sizes) else sizes.min() / _LOG_REACH
    warp = Warp.standardising(values, zero, float(bend))
    return attrs.evolve(warp, low=zero, high=zero + _LOG_REACH * float(sizes.max()))


def _distances(data: Training, target: Floats, centres: Floats) -> tuple[Floats, Floats]:
    """Return how far each checked row lay beyond its training rows: in time, and in its centre."""
    x, clock = data.rows.x, data.clock
    horizons, beyond = np.zeros((2, len(centres)))
    for train, held in data.splits:
        places = np.searchsorted(data.checked, held)
        beyond[places] = excess(centres[places], target[train].min(), target[train].max())
        if clock is not None:
            horizons[places] = clock.horizons(x[held], x[train, clock.column].max())
    return horizons, beyond


def _fit_rates(errors: Floats, horizons: Floats, beyond: Floats, data: Training) -> Floats:
    """Return the most probable rates of `growth`, for errors of Laplace's law."""
    weights, count = data.rows.weights[data.checked], min(len(errors), _INDEPENDENT_ROWS)

    def cost(logs: Floats) -> float:
        factors = growth(_USUAL_RATES * np.exp(logs), horizons, beyond)
        size = np.average(np.abs(errors) / factors, weights=weights)
        each = np.log(size) + np.average(np.log(factors), weights=weights)
        return float(count * each + logs @ logs / (2 * _RATE_SPREAD**2))

    found = optimize.minimize(cost, np.zeros(3), bounds=[(-20, 20)] * 3)
    return np.asarray(_USUAL_RATES * np.exp(found.x))


def _autocorrelation(errors: Floats) -> float:
    """Return the rank correlation of each error with the next, or 0 if it is not positive."""
    ranks = stats.rankdata(errors) - (len(errors) + 1) / 2
    return max(float(ranks[1:] @ ranks[:-1]), 0.0) / (float(ranks @ ranks) or 1.0)


def _with_stretches(data: Training, persistence: float) -> Training:
    """Cut the checked rows into no more stretches than they are worth in independent errors."""
    worth = len(data.checked) * (1 - persistence) / (1 + persistence)
    stretches = int(np.clip(worth, _FEWEST_STRETCHES, data.rows.stretches))
    return attrs.evolve(data, rows=attrs.evolve(data.rows, stretches=stretches))


def _fit_errors(data: Training, forecast: Forecast) -> tuple[Stack, Floats]:
    """Return the mixture of the errors, and each checked row's density under it.

    A few forecasts may all err to one side. The next one need not, so their bias becomes spread.
    """
    stack, _ = fit_stack(data, [forecast], np.zeros((len(data.checked), 0)))
    weights = stack.weights[:-1] + 1e-9
    weights /= weights.sum()
    bias = float(stack.offsets[0] @ weights)
    stack = attrs.evolve(
        stack,
        weights=np.append(weights, 0.0),
        offsets=stack.offsets - bias,
        widths=np.hypot(stack.widths, bias),
    )
    normals = stack.normals(0, forecast, np.tile(weights, (len(data.checked), 1)))
    return stack, normals.pdf(data.dequantised[None, data.checked])[0]


def _share(data: Training, own: Floats, others: Mixture, persistence: float) -> float:
    """Return the trend's weight in the mixture that has the highest held-out likelihood.

    The later stages of the others have learned from errors on both sides of each row, which no
    forecast can. So they are charged the information that one error holds about the next.
    """
    discount = np.exp(-_OTHERS_PENALTY) * np.sqrt(1 - persistence**2)
    rival = discount * others.pdf(data.dequantised[None, data.checked])[0]
    mixed = _SHARES[:, None] * own + (1 - _SHARES[:, None]) * rival
    logs = np.log(np.maximum(mixed, np.finfo(float).tiny))
    return float(_SHARES[np.argmax(logs @ data.rows.weights[data.checked])])


def _followed(data: Training) -> tuple[Floats, Floats]:
    """Return the range of each number or date that drifts, and no limits for any other column."""
    x = data.rows.x
    means = np.array([period.mean(axis=0) for period in np.array_split(x, _PERIODS)])
    drifts = np.zeros(x.shape[1], bool)
    drifts[[f.columns[0] for f in data.rows.fields if f.kind in ("number", "date")]] = True
    drifts &= means.var(axis=0) > _DRIFT * x.var(axis=0)
    return np.where(drifts, x.min(axis=0), -np.inf), np.where(drifts, x.max(axis=0), np.inf)
