"""Fitting a mixture to rows: where it is nearly right, a kernel need only estimate the rest."""

from typing import Literal, NamedTuple

import numpy as np
from scipy import optimize

from grsframework._base.arrays import Flags, Floats, Indices, rounded
from grsframework._base.warp import Warp, candidates, most_normal
from grsframework._protocols.mixture import MixtureDensity

Kind = Literal["full", "tied", "diagonal"]

MIXTURE_ROWS = 5000
"""More rows than this cost time, and the kernel learns from them all."""

_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24)  # Tried in turn, until two in a row do no better.
_PRICE = 0.8  # The share of BIC's penalty that is charged: the aim is to predict, not to count.
_ITERATIONS, _SETTLED = 60, 3e-4  # The search ends at a gain of so many nats per row.
# One imaginary row in each component has this share of the covariance, so that none collapses.
_PRIOR_SHARE = 0.1
_FAR = 30.0  # Rows this many robust deviations out have no say in a column's scale.
_RESTARTS = 4  # Fits of three or more components vary with their start, so several are averaged.


class _Rows(NamedTuple):
    """Warped rows, with what every mixture on them shares."""

    warps: tuple[Warp, ...]
    u: Floats
    weights: Floats
    floor: Floats  # The variance that rounding alone gives each column.
    gain: float  # The log-likelihood that the warps' slopes add, less their price.


class _Fit(NamedTuple):
    merit: float
    density: MixtureDensity
    rows: _Rows
    kind: Kind


def fit_mixture(x: Floats, weights: Floats, units: Indices, seed: int) -> MixtureDensity:
    """Fit rows in random order, none of whose columns is constant. A unit's rows count as one."""
    x, weights = x[:MIXTURE_ROWS], weights[:MIXTURE_ROWS]
    weights = weights * (weights.sum() / np.sum(np.bincount(units[: len(x)], weights) ** 2))
    rng, price = np.random.default_rng(seed), _PRICE * np.log(max(weights.sum(), 3)) / 2
    straight = [Warp.straight(_bulk(column)) for column in x.T]
    bent = [_bent(*pair, 2 * price / weights.sum()) for pair in zip(x.T, straight, strict=True)]
    changed = sum(a is not b for a, b in zip(bent, straight, strict=True))
    tables = [_rows(x, weights, straight, 0.0)]
    tables += [_rows(x, weights, bent, 2 * price * changed)] * (changed > 0)
    kinds: list[Kind] = ["full", "tied", "diagonal"] if x.shape[1] > 1 else ["full", "tied"]
    fits = (_best_count(rows, kind, price, rng) for rows in tables for kind in kinds)
    _, density, rows, kind = max(fits, key=lambda fit: fit.merit)
    if (count := len(density.means)) < 3:
        return density
    counts = np.linspace(count, 1.5 * count, _RESTARTS).round().astype(int)
    parts = [density, *(_climb(rows, kind, k, rng)[1] for k in counts.tolist())]
    shares = [part.weights[:-1] for part in parts] + [[sum(part.weights[-1] for part in parts)]]
    return MixtureDensity(
        density.warps,
        np.concatenate(shares) / len(parts),
        np.concatenate([part.means for part in parts]),
        np.concatenate([part.whiteners for part in parts]),
    )


def _bulk(column: Floats) -> Floats:
    low, middle, high = np.quantile(column, [0.05, 0.5, 0.95])
    kept = column[np.abs(column - middle) <= _FAR * (high - low) / 3.3]
    return kept if np.ptp(kept) else column


def _bent(column: Floats, straight: Warp, margin: float) -> Warp:
    """Return the warp that makes a column most normal, if it gains ``margin`` nats per row."""
    values = _bulk(column)
    z = rounded(straight(values))
    if len(np.unique(z)) < 10:
        return straight
    options = candidates(z, strongest=0.01)[1:]
    unit = np.ones((len(z), len(options)))
    first = most_normal(options, z, unit, unit[:, 0], 0.0)
    # A narrower bend than the gaps between values would put a spike on a heap.
    least = np.log(max(np.median(np.diff(np.unique(z))), 1e-3))

    def cost(theta: Floats) -> float:
        bend = np.exp(np.clip(theta[1], least, 5))
        spread = np.arcsinh((z - theta[0]) / bend).std()
        return float(np.log(spread) + np.log(np.hypot(z - theta[0], bend)).mean())

    start = np.array([first.pivot, np.log(first.bend)])
    simplex = start + np.array([[0, 0], [0.3 * first.bend, 0], [0, -0.5]])
    settings = {"initial_simplex": simplex, "xatol": 0.03, "fatol": 1e-4, "maxfev": 80}
    found = optimize.minimize(cost, start, method="Nelder-Mead", options=settings)  # type: ignore[call-overload]
    if found.fun > -margin:
        return straight
    centre, scale = values.mean(), values.std()
    bend = scale * np.exp(np.clip(found.x[1], least, 5))
    return Warp.standardising(values, centre + scale * found.x[0], bend)


def _rows(x: Floats, weights: Floats, warps: list[Warp], price: float) -> _Rows:
    u = np.array([warp(column) for warp, column in zip(warps, x.T, strict=True)]).T
    slopes = sum(np.log(warp.slope(column)) for warp, column in zip(warps, x.T, strict=True))
    floor = np.array([np.median(np.diff(np.unique(column))) ** 2 / 4 for column in u.T])
    return _Rows(tuple(warps), rounded(u), weights, floor, float(weights @ slopes) - price)


def _best_count(rows: _Rows, kind: Kind, price: float, rng: np.random.Generator) -> _Fit:
    d = rows.u.shape[1]
    fits: list[_Fit] = []
    shape = d if kind == "diagonal" else d * (d + 1) / 2
    for count in _COUNTS:
        size = count * (1 + d) + shape * (1 if kind == "tied" else count)
        if fits and size > rows.weights.sum() / 2:
            break
        likelihood, density = _climb(rows, kind, count, rng)
        fits.append(_Fit(likelihood + rows.gain - price * size, density, rows, kind))
        if int(np.argmax([fit.merit for fit in fits])) < len(fits) - 2:
            break
    return max(fits, key=lambda fit: fit.merit)


def _climb(
    rows: _Rows, kind: Kind, count: int, rng: np.random.Generator
) -> tuple[float, MixtureDensity]:
    """Run expectation-maximisation; return the log-likelihood of the warped rows, and the fit."""
    u, weights, (n, d) = np.clip(rows.u, -_FAR, _FAR), rows.weights, rows.u.shape
    inside = np.abs(rows.u).max(axis=1) < _FAR
    inside |= not inside.any()
    spread = np.atleast_2d(np.cov(u[inside].T, aweights=weights[inside], ddof=0))
    # With as many columns as rows the sample's covariance is singular, and the identity takes over.
    prior = _PRIOR_SHARE * spread + (d * min(d / n, 1) ** 2 + 1e-9) * np.eye(d)
    shares = np.eye(count + 1)[np.where(inside, _clusters(u, inside, count, rng), count)]
    before = -np.inf
    for _ in range(_ITERATIONS):
        shares = shares * weights[:, None]
        totals = shares.sum(axis=0) + 1e-9
        means = shares[:, :-1].T @ u / totals[:-1, None]
        centred = (u - means[:, None]) * np.sqrt(shares[:, :-1].T)[:, :, None]
        sums, sizes = centred.swapaxes(1, 2) @ centred, totals[:-1, None, None]
        if kind == "tied":
            sums, sizes = np.repeat(sums.sum(axis=0)[None], count, axis=0), sizes.sum()
        covariances = (sums + prior) / (sizes + 1) * (np.eye(d) if kind == "diagonal" else 1)
        short = np.maximum(rows.floor - np.einsum("kii->ki", covariances), 0)
        roots = np.linalg.cholesky(covariances + short[:, :, None] * np.eye(d))
        totals[-1] += 1  # The next row may be an outlier, though none has been seen.
        whiteners = np.triu(np.linalg.inv(roots).swapaxes(1, 2))
        density = MixtureDensity(rows.warps, totals / totals.sum(), means, whiteners)
        logs = density.terms(rows.u)[0]
        peaks = logs.max(axis=1, keepdims=True)
        shares = np.exp(np.maximum(logs - peaks, -100))
        each = shares.sum(axis=1, keepdims=True)
        shares /= each
        likelihood = float(weights @ (np.log(each) + peaks)[:, 0])
        if likelihood - before < _SETTLED * weights.sum():
            break
        before = likelihood
    return likelihood, density


def _clusters(u: Floats, inside: Flags, count: int, rng: np.random.Generator) -> Indices:
    """Return a few rounds of k-means, from rows drawn with a preference for distant ones."""
    pool, distances, centres = u[inside], np.ones(int(inside.sum())), []
    for _ in range(count):
        centres.append(pool[np.searchsorted(np.cumsum(distances), rng.random() * distances.sum())])
        own = np.minimum(np.sum((pool - centres[-1]) ** 2, axis=1), 4 * u.shape[1]) + 1e-9
        distances = own if len(centres) == 1 else np.minimum(distances, own)
    means = np.array(centres)
    for _ in range(8):
        labels = np.argmax(u @ means.T - np.sum(means**2, axis=1) / 2, axis=1)
        members = np.eye(count)[labels[inside]]
        means = (members.T @ pool + 1e-6 * means) / (members.sum(axis=0) + 1e-6)[:, None]
    return np.asarray(labels, dtype=np.intp)
