"""A metric learned by maximising a Gaussian marginal likelihood.

Tikhonov regression is the posterior mean under ``target ~ N(0, σ² (K + diag(1 / weights)))``.
The likelihood of that model, with σ² at its optimum, is smooth in the kernel's coordinates and has
a cheap gradient, so it can set a thousand numbers where a grid search could set two.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import attrs
import numpy as np
from scipy import linalg, optimize

from grsframework._base.arrays import Floats, Indices, rounded
from grsframework._base.threads import serial_scipy
from grsframework._kernels.radial import Radial
from grsframework._kernels.smooth import Smooth, radial
from grsframework._routes.ridge import JITTER

# The prior, in natural logarithms: how far the columns' bandwidths stray from one another, how far
# they move together from the reference, how far a signal-to-noise ratio strays from 1, and how far
# the height of one step of a ramp strays from the others'.
_COLUMN_SPREAD, _COMMON_SPREAD, _SIGNAL_SPREAD, _HEIGHT_SPREAD = 1.5, 2.5, 5.0, 1.0
# The prior size of an entry of a turn, times the reference bandwidth; its tails are exponential.
_TURN_SPREAD, _TURN_WEIGHT = 1 / 3, 1 / 3
_ROUGH_SHARE = 0.5  # Later parts, which are the rougher, turn by this share of the first's turn.
# The optimiser's unit for a log signal and for a turn; the others' is 1. They even out curvature.
_SIGNAL_UNIT, _TURN_UNIT = 2.0, 0.1
# Single precision is twice as fast. Its rounding grows with the signal and the root of the rows,
# and below this product it stays under a tenth of the noise.
_SINGLE_SIGNAL = 1e5
_STEEPEST = 1e3  # A kernel's slope is held to this, or its rounding would swamp the gradient.
_FLAT = 0.1  # In nats: two steps that gain less than this together end the search.


class Limits(NamedTuple):
    """The range of bandwidths, as multiples of the reference, and of signal-to-noise ratios."""

    narrowest: float = 2e-4
    widest: float = 1e4
    weakest: float = 1e-4
    strongest: float = 1e8  # Keeps K + I well enough conditioned for Cholesky's method.


WIDE = Limits()


class Group(NamedTuple):
    """Rows taken to be independent of the other groups'. ``pieces`` sum to their columns."""

    pieces: Floats  # (rows, columns, pieces)
    target: Floats
    weights: Floats


class Climbed(NamedTuple):
    """The kernel that a search ended at; its ``cost`` compares with others on the same rows."""

    kernel: Smooth
    cost: float


@serial_scipy()
def maximise_evidence(
    start: Smooth,
    x: Floats,
    target: Floats,
    weights: Floats,
    groups: Sequence[Indices],
    steps: int,
    limits: Limits = WIDE,
) -> Climbed:
    """Climb from ``start``, on standardised columns and a centred target.

    The cost of a step is cubic in the size of a group, and linear in their number.
    """
    size = np.sqrt(np.mean(target[np.concatenate(groups)] ** 2))
    if not size:
        return Climbed(
            attrs.evolve(start, signals=np.full_like(start.signals, limits.weakest)), 0.0
        )
    pieces = (
        x[rows, :, None] if start.ramps is None else start.ramps.pieces(x[rows]) for rows in groups
    )
    data = [
        Group(rounded(part), rounded(target[rows] / size), np.exp(rounded(np.log(weights[rows]))))
        for part, rows in zip(pieces, groups, strict=True)
    ]
    reference = start.columns**0.5
    first = _Point(
        np.log(start.signals),
        np.log(start.bandwidths / reference),
        np.zeros(data[0].pieces.shape[1:]),
        start.turns[0],
    )
    units = first.filled(_SIGNAL_UNIT, 1, 1, _TURN_UNIT)
    lowest = first.filled(np.log(limits.weakest), np.log(limits.narrowest), -np.inf, -np.inf)
    highest = first.filled(np.log(limits.strongest), np.log(limits.widest), np.inf, np.inf)
    # L-BFGS-B's first step is the gradient itself, which this unit keeps to a sensible length.
    unit = sum(group.target.size for group in data) / 10

    heaviest = max(group.weights.max() * len(group.weights) ** 0.5 for group in data)

    def objective(theta: Floats) -> tuple[float, Floats]:
        point = first.like(theta * units)
        single = np.exp(point.signals).sum() * heaviest < _SINGLE_SIGNAL
        try:
            cost, slope = likelihood(
                start.families, data, point, np.float32 if single else np.float64
            )
        except np.linalg.LinAlgError:  # Many copies of a row add up their rounding errors.
            cost, slope = likelihood(start.families, data, point)
        penalty, pull = prior(point)
        return (cost + penalty) / unit, (slope + pull) * units / unit

    history = [np.inf] * 2

    def stop_when_flat(intermediate_result: optimize.OptimizeResult) -> None:
        history.append(intermediate_result["fun"] * unit)
        if history[-3] - history[-1] < _FLAT:
            raise StopIteration

    result = optimize.minimize(
        objective,
        np.clip(first.flat(), lowest, highest) / units,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(lowest / units, highest / units),
        callback=stop_when_flat,
        options={"maxiter": steps, "maxfun": 3 * steps // 2, "maxcor": 20},
    )
    found, ramps = first.like(result.x * units), start.ramps
    kernel = Smooth(
        start.families,
        np.exp(found.signals),
        reference * np.exp(found.widths),
        found.shares[:, None, None] * found.turn,
        ramps and attrs.evolve(ramps, heights=ramps.heights * found.factors),
    )
    return Climbed(kernel, float(result.fun))


class _Point(NamedTuple):
    """What is learned. All but the turn are logarithms."""

    signals: Floats  # (parts,)
    widths: Floats  # (parts, columns), as multiples of the reference
    heights: Floats  # (columns, pieces)
    turn: Floats  # (columns, directions)

    def flat(self) -> Floats:
        return np.concatenate([part.ravel() for part in self])

    def like(self, theta: Floats) -> "_Point":
        parts = np.split(theta, np.cumsum([part.size for part in self])[:-1])
        return _Point(*(new.reshape(old.shape) for new, old in zip(parts, self, strict=True)))

    def filled(self, *values: float) -> Floats:
        return np.repeat(np.array(values, dtype=float), [part.size for part in self])

    @property
    def factors(self) -> Floats:
        """What each piece is multiplied by; the mean is 1, as the bandwidth sets the scale."""
        raised = np.exp(self.heights - self.heights.max(axis=1, keepdims=True))
        return np.asarray(raised / raised.mean(axis=1, keepdims=True))

    @property
    def shares(self) -> Floats:
        return np.where(np.arange(len(self.signals)), _ROUGH_SHARE, 1.0)


def prior(point: _Point) -> tuple[float, Floats]:
    """Return the negative log prior and its gradient; its tails let a column be switched off."""
    signals, widths, heights, turn = point
    common, columns = widths.mean(axis=1, keepdims=True), widths.shape[1]
    apart = (widths - common) / _COLUMN_SPREAD
    root = np.sqrt(1 + apart**2)
    pull = apart / root / _COLUMN_SPREAD
    pull += common / _COMMON_SPREAD**2 / columns - pull.mean(axis=1, keepdims=True)
    spread = _TURN_SPREAD / columns**0.5
    turned = np.sqrt(1 + (turn / spread) ** 2)
    normal = (common / _COMMON_SPREAD, signals / _SIGNAL_SPREAD, heights / _HEIGHT_SPREAD)
    cost = np.sum(root - 1) + _TURN_WEIGHT * np.sum(turned - 1)
    slope = _Point(
        signals / _SIGNAL_SPREAD**2,
        pull,
        heights / _HEIGHT_SPREAD**2,
        _TURN_WEIGHT * turn / turned / spread**2,
    )
    return float(cost + sum(np.sum(z**2) for z in normal) / 2), slope.flat()


def likelihood(
    families: Sequence[Radial], data: Sequence[Group], point: _Point, dtype: Any = np.float64
) -> tuple[float, Floats]:
    """Return the negative log evidence, and its gradient, with matrices of the given ``dtype``."""
    entries, outputs = sum(group.target.size for group in data), data[0].target.shape[1]
    columns, factors, signals = len(point.turn), point.factors, np.exp(point.signals)
    inverses, shares = np.exp(-point.widths) / columns**0.5, point.shares
    heights = [family.bound if getattr(family, "normalised", False) else 1.0 for family in families]
    peaks = signals * heights * (1 + JITTER)
    solve, invert = cast(Any, linalg.get_lapack_funcs(("potrs", "potri"), dtype=dtype))
    add, update = cast(Any, linalg.get_blas_funcs(("axpy", "syrk"), dtype=dtype))
    solved, misfit, log_determinant = [], 0.0, 0.0
    for pieces, target, weights in data:
        bent = np.einsum("ndp,dp->nd", pieces, factors)
        turned = bent @ point.turn
        places = [np.hstack([bent * f, turned * s]) for f, s in zip(inverses, shares, strict=True)]
        matrices = [radial(f, u, u, True, dtype) for f, u in zip(families, places, strict=True)]
        covariance = float(signals[0]) * matrices[0][0]
        for signal, (values, _) in zip(signals[1:], matrices[1:], strict=True):
            add(values.ravel(), covariance.ravel(), a=signal)
        np.fill_diagonal(covariance, 1 / weights + peaks.sum())
        factor = linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        alpha = solve(factor, target, lower=True)[0]
        misfit += float(np.vdot(alpha, target))
        log_determinant += 2 * float(np.log(np.diag(factor), dtype=np.float64).sum())
        solved.append((pieces, bent, places, matrices, factor, alpha))

    variance, slope = misfit / entries, _Point(*map(np.zeros_like, point))
    for pieces, bent, places, matrices, factor, alpha in solved:
        # One triangle of C⁻¹ − ααᵀ/σ², which is twice the derivative in the covariance C.
        lower = invert(factor, lower=True, overwrite_c=True)[0]
        triangle = update(
            -1 / variance, alpha, beta=outputs, c=lower, lower=True, overwrite_c=True
        ).T
        slope.signals[:] += peaks * np.trace(triangle, dtype=np.float64) / 2
        np.fill_diagonal(triangle, 0)
        by_bent = np.zeros_like(bent)
        for i, (u, (values, falls)) in enumerate(zip(places, matrices, strict=True)):
            by_row = np.einsum("ij,ij->i", triangle, values)
            slope.signals[i] += signals[i] * by_row.sum(dtype=np.float64)
            if falls is not values:  # At a copy of a row, a rough kernel has a cusp.
                np.minimum(falls, _STEEPEST, out=falls)
            falls *= triangle
            u = u - u.mean(axis=0)
            wide = np.column_stack([u, np.ones(len(u))]).astype(dtype)
            sums = (falls @ wide + (wide.T @ falls).T).astype(np.float64)
            by_place = signals[i] * (sums[:, :-1] - sums[:, -1:] * wide[:, :-1])
            straight, oblique = by_place[:, :columns], shares[i] * by_place[:, columns:]
            slope.widths[i] -= np.einsum("nd,nd->d", straight, u[:, :columns])
            slope.turn[:] += bent.T @ oblique
            by_bent += straight * inverses[i] + oblique @ point.turn.T
        by_factor = np.einsum("nd,ndp->dp", by_bent, pieces) * factors
        slope.heights[:] += by_factor - factors * by_factor.mean(axis=1, keepdims=True)
    cost = (entries * (1 + np.log(2 * np.pi * variance)) + outputs * log_determinant) / 2
    return float(cost), slope.flat()
