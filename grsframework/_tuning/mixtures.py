"""Fitting a mixture to rows: where it is nearly right, a kernel need only estimate the rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, spatial, special

from grsframework._base.arrays import Floats, Indices, rounded
from grsframework._base.warp import Warp, candidates, most_normal
from grsframework._protocols.mixture import MixtureDensity
from grsframework._tuning.em import FAR, Fit, Kind, WarpedRows, afresh, maximise, parameters, warped
from grsframework._tuning.rest import Rest

MIXTURE_ROWS = 5000
"""More rows than this cost time, and the kernel learns from them all."""

_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24)  # Tried in turn, until two in a row do no better.
_BIC_SHARE = 0.8  # The share of BIC's penalty that is charged: the aim is to predict, not to count.
_MOST_STRETCH = 4.0  # In bends from the middle: a steeper edge would leave new rows far outside.
_REPAIRS = 8  # So many components at most are added to a fit, or dropped from it.
# A new component grows from so many rows, and two more for each column, found among the first few.
_CLUMP_ROWS, _CLUMP_SEARCH = 12, 2000
_RESTARTS = 4  # Fits of three or more components vary with their start, so several are averaged.
# A fit that is so many nats behind has 1/e of the best one's share; a small share is dropped.
_TOLERATED, _LEAST_SHARE = 25.0, 0.03


class Mixture(NamedTuple):
    """An average of some ``fits``, in these ``shares``, on all the columns but the ``rest``."""

    fits: Sequence[Fit]
    shares: Floats
    rest: Rest | None

    @property
    def density(self) -> MixtureDensity:
        parts = [fit.density for fit in self.fits]
        weights = [share * part.weights for share, part in zip(self.shares, parts, strict=True)]
        tail = sum(own[-1] for own in weights)
        average = MixtureDensity(
            parts[0].warps,
            np.concatenate([*(own[:-1] for own in weights), [tail]]),
            np.concatenate([part.means for part in parts]),
            np.concatenate([part.whiteners for part in parts]),
        )
        return average if self.rest is None else self.rest.joined(average)

    def refitted(self, x: Floats, weights: Floats, units: Indices) -> "Mixture":
        """Fit other rows, such as a fold's, with the same warps and numbers of components."""
        x, weights = _counted(x, weights, units)
        rows, rest = warped(x, weights, list(self.density.warps), 0), None
        if self.rest is not None:
            rest = Rest.regressed(rows, self.rest.shaped)
            rows = rest.shaping
        fits = []
        for fit in self.fits:
            memberships = special.softmax(fit.density.terms(rows.u)[0], axis=1)
            fits.append(maximise(rows, fit.kind, memberships))
        return Mixture(fits, self.shares, rest)


def fit_mixture(x: Floats, weights: Floats, units: Indices, seed: int) -> Mixture:
    """Fit rows in random order, none of whose columns is constant."""
    x, weights = _counted(x, weights, units)
    rng, total = np.random.default_rng(seed), weights.sum()
    penalty = _BIC_SHARE * np.log(max(total, 3)) / 2

    straight = [Warp.straight(_bulk(column)) for column in x.T]
    bent = [_bent(*pair, 2 * penalty / total) for pair in zip(x.T, straight, strict=True)]
    tables = [warped(x, weights, straight, 0)]
    if changed := sum(a is not b for a, b in zip(bent, straight, strict=True)):
        tables.append(warped(x, weights, bent, 2 * changed))

    fits = [_best(rows, penalty, rng) for rows in tables]
    options: list[tuple[float, Fit, Rest | None]] = [(f.merit(penalty), f, None) for f in fits]
    for others in filter(None, [Rest.of(fit, penalty, rng) for fit in fits]):
        fit = _best(others.shaping, penalty, rng)
        options.append((fit.merit(penalty) + others.merit(penalty), fit, others))
    _, best, rest = max(options, key=lambda option: option[0])
    return Mixture(*_averaged(best, rng), rest)


def _counted(x: Floats, weights: Floats, units: Indices) -> tuple[Floats, Floats]:
    """Return the rows to fit, with weights by which the rows of a unit count as one."""
    x, weights = x[:MIXTURE_ROWS], weights[:MIXTURE_ROWS]
    return x, weights * (weights.sum() / np.sum(np.bincount(units[: len(x)], weights) ** 2))


def _best(rows: WarpedRows, penalty: float, rng: np.random.Generator) -> Fit:
    kinds: list[Kind] = ["full", "tied", "diagonal"] if rows.u.shape[1] > 1 else ["full", "tied"]
    fits = (_repaired(_best_count(rows, kind, penalty, rng), penalty) for kind in kinds)
    return max(fits, key=lambda fit: fit.merit(penalty))


def _averaged(best: Fit, rng: np.random.Generator) -> tuple[list[Fit], Floats]:
    """Return fits from other starts too, in shares that fall with Akaike's criterion."""
    count = len(best.density.means)
    if count < 3:
        return [best], np.ones(1)
    counts = np.linspace(count, 1.5 * count, _RESTARTS).round().astype(int).tolist()
    fits = [best, *(afresh(best.rows, best.kind, k, rng) for k in counts)]
    behind = np.array([max(best.merit(1) - fit.merit(1), 0) for fit in fits])
    shares = special.softmax(-behind / _TOLERATED)
    kept = np.flatnonzero(shares > _LEAST_SHARE)
    return [fits[place] for place in kept], shares[kept] / shares[kept].sum()


def _bulk(column: Floats) -> Floats:
    low, middle, high = np.quantile(column, [0.05, 0.5, 0.95])
    kept = column[np.abs(column - middle) <= FAR * (high - low) / 3.3]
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
    # A narrower bend than the gaps between values would put a spike on a point mass.
    least = np.log(max(np.median(np.diff(np.unique(z))), 1e-3))
    starts = {False: [first.pivot, np.log(first.bend)], True: [0.0, 0.0]}
    cost, pivot, bend, stretch = min(
        (*_likeliest(z, np.array(start), least, stretch), stretch)
        for stretch, start in starts.items()
    )
    if cost > -margin:
        return straight
    centre, scale = values.mean(), values.std()
    return Warp.standardising(values, centre + scale * pivot, scale * bend, stretch)


def _likeliest(z: Floats, start: Floats, least: float, stretch: bool) -> tuple[float, float, float]:
    """Return a warp's least normal cost per row, with its pivot and its bend."""
    least = np.log(np.abs(z).max() / _MOST_STRETCH) if stretch else least

    def shape(theta: Floats) -> tuple[float, float]:
        pivot = 0.0 if stretch else theta[0]  # Skew is better mended by a logarithm.
        return float(pivot), float(np.exp(np.clip(theta[1], least, 5)))

    def cost(theta: Floats) -> float:
        return -float(np.log(Warp.standardising(z, *shape(theta), stretch).slope(z)).mean())

    simplex = start + np.array([[0, 0], [0.3 * np.exp(start[1]), 0], [0, -0.5]])
    settings = {"initial_simplex": simplex, "xatol": 0.03, "fatol": 1e-4, "maxfev": 80}
    found = optimize.minimize(cost, start, method="Nelder-Mead", options=settings)  # type: ignore[call-overload]
    return found.fun, *shape(found.x)


def _best_count(rows: WarpedRows, kind: Kind, penalty: float, rng: np.random.Generator) -> Fit:
    fits: list[Fit] = []
    merits: list[float] = []
    for count in _COUNTS:
        if fits and parameters(kind, count, rows.u.shape[1]) > rows.weights.sum() / 2:
            break
        fits.append(afresh(rows, kind, count, rng))
        merits.append(fits[-1].merit(penalty))
        if np.argmax(merits) < len(fits) - 2:
            break
    return fits[int(np.argmax(merits))]


def _repaired(fit: Fit, penalty: float) -> Fit:
    """Add a component where rows crowd, or drop an idle one, for as long as either pays."""
    for _ in range(_REPAIRS):
        moves = [_with_clump(fit)]
        if len(fit.density.means) > 1:
            moves.append(_without_idlest(fit))
        tried = (maximise(fit.rows, fit.kind, shares) for shares in moves)
        better = next((new for new in tried if new.merit(penalty) > fit.merit(penalty) + 1), None)
        if better is None:
            break
        fit = better
    return fit


def _with_clump(fit: Fit) -> Floats:
    """Return shares with a new component, on the neighbours that the fit least expects."""
    shares: Floats = special.softmax(fit.logs, axis=1)
    u, size = fit.rows.u[:_CLUMP_SEARCH], _CLUMP_ROWS + 2 * fit.rows.u.shape[1]
    owner: Indices = fit.logs[: len(u), :-1].argmax(axis=1)
    best, logs = (-np.inf, np.zeros(0, np.intp)), special.logsumexp(fit.logs, axis=1)
    for k, whitener in enumerate(fit.density.whiteners):
        if len(own := np.flatnonzero(owner == k)) > size:
            white = u[own] @ whitener
            radii, near = map(np.asarray, spatial.KDTree(white).query(white, size))
            volumes = u.shape[1] * np.log(radii[:, -1] + 1e-9) - np.log(whitener.diagonal()).sum()
            surplus = -volumes - logs[own[near]].mean(axis=1)
            best = max(best, (surplus.max(), own[near[surplus.argmax()]]), key=lambda pair: pair[0])
    if not len(best[1]):  # Every component is too small to hold a clump.
        return shares
    shares = np.column_stack([np.zeros(len(shares)), shares])
    shares[best[1]] = np.eye(shares.shape[1])[0]
    return shares


def _without_idlest(fit: Fit) -> Floats:
    shares, kept = special.softmax(fit.logs, axis=1)[:, :-1], 1 - fit.density.weights[:-1]
    left = fit.rows.weights @ np.log(np.maximum(1 - shares, 1e-12) / kept)
    return np.asarray(special.softmax(np.delete(fit.logs, left.argmax(), axis=1), axis=1))
