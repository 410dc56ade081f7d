"""One mixture of normals on warped rows, fitted by expectation-maximisation."""

from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from grsframework._base.arrays import Flags, Floats, Indices, rounded
from grsframework._base.warp import Warp
from grsframework._protocols.mixture import MixtureDensity

Kind = Literal["full", "tied", "diagonal"]

_ITERATIONS, _SETTLED = 60, 3e-4  # The search ends at a gain of so many nats per row.
# One imaginary row in each component has this share of the covariance, so that none collapses.
# Past so many rows for each column a component can be trusted to be tight, and the share fades.
_PRIOR_SHARE, _TRUSTED_ROWS, _FADING = 0.1, 3, 4
FAR = 30.0  # Rows this many robust deviations out have no say in a column's scale.


class WarpedRows(NamedTuple):
    """Warped rows, with what every mixture on them shares."""

    warps: tuple[Warp, ...]
    u: Floats
    weights: Floats
    floor: Floats  # The variance that rounding alone gives each column.
    gain: float  # The log-likelihood that the warps' slopes add.
    parameters: int  # Of the warps.

    @property
    def inside(self) -> Flags:
        """Which rows are not far out; all of them, if none is."""
        inside = np.abs(self.u).max(axis=1) < FAR
        return np.asarray(inside | (not inside.any()))


class Fit(NamedTuple):
    rows: WarpedRows
    kind: Kind
    density: MixtureDensity
    logs: Floats  # Of each weighted component, at each row.

    def merit(self, penalty: float) -> float:
        """Return the log-likelihood, less ``penalty`` for each parameter."""
        size = parameters(self.kind, *self.density.means.shape) + self.rows.parameters
        likelihood = self.rows.weights @ special.logsumexp(self.logs, axis=1) + self.rows.gain
        return float(likelihood - penalty * size)


def warped(x: Floats, weights: Floats, warps: list[Warp], parameters: int) -> WarpedRows:
    u = np.array([warp(column) for warp, column in zip(warps, x.T, strict=True)]).T
    slopes = sum(np.log(warp.slope(column)) for warp, column in zip(warps, x.T, strict=True))
    floor = np.array([np.median(np.diff(np.unique(column))) ** 2 / 4 for column in u.T])
    return WarpedRows(tuple(warps), rounded(u), weights, floor, float(weights @ slopes), parameters)


def parameters(kind: Kind, count: int, d: int) -> float:
    shape = d if kind == "diagonal" else d * (d + 1) / 2
    return count * (1 + d) + shape * (1 if kind == "tied" else count)


def afresh(rows: WarpedRows, kind: Kind, count: int, rng: np.random.Generator) -> Fit:
    labels = _clusters(np.clip(rows.u, -FAR, FAR), rows.inside, count, rng)
    return maximise(rows, kind, np.eye(count + 1)[np.where(rows.inside, labels, count)])


def maximise(rows: WarpedRows, kind: Kind, shares: Floats) -> Fit:
    """Run expectation-maximisation from each row's ``shares`` in the components and the tail."""
    u, weights, (n, d) = np.clip(rows.u, -FAR, FAR), rows.weights, rows.u.shape
    inside, count = rows.inside, shares.shape[1] - 1
    spread = np.atleast_2d(np.cov(u[inside].T, aweights=weights[inside], ddof=0))
    # With as many columns as rows the sample's covariance is singular, and the identity takes over.
    prior = _PRIOR_SHARE * spread + (d * min(d / n, 1) ** 2 + 1e-9) * np.eye(d)
    before = -np.inf
    for _ in range(_ITERATIONS):
        shares = shares * weights[:, None]
        totals = shares.sum(axis=0) + 1e-9
        means = shares[:, :-1].T @ u / totals[:-1, None]
        centred = (u - means[:, None]) * np.sqrt(shares[:, :-1].T)[:, :, None]
        sums, sizes = centred.swapaxes(1, 2) @ centred, totals[:-1, None, None]
        if kind == "tied":
            sums, sizes = np.repeat(sums.sum(axis=0)[None], count, axis=0), sizes.sum()
        doubt = 1 / (1 + (sizes / (_TRUSTED_ROWS * (d + 1))) ** _FADING)
        covariances = (sums + doubt * prior) / (sizes + doubt)
        covariances *= np.eye(d) if kind == "diagonal" else 1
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
    return Fit(rows, kind, density, logs)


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
