"""A batch of predictive densities on the standardised axis. Points have shape ``(m, rows)``."""

from functools import cached_property
from typing import final

import attrs
import numpy as np
from scipy import special

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.pieces import ALL, Normals, Polyline, locate

# Sums of floats lose digits below this, so logarithms are summed instead.
_FAINT = 1e-280
# A rough quantile function puts each normal component on these points, with the mass nearest each.
_ROUGH = np.array([-6, -4.2, -2.8, -1.7, -0.8, 0, 0.8, 1.7, 2.8, 4.2, 6])
_ROUGH_MASSES = np.diff(special.ndtr((_ROUGH[1:] + _ROUGH[:-1]) / 2), prepend=0, append=1)
_ROUGH_KNOTS = 32
# The rough quantiles that start searches and integrals: these many deviations from a normal mean.
_LOWER = special.ndtr([-6.5, -5.5, -4.5, -3.7, -3, -2.4, -1.9, -1.5, -1.15, -0.8, -0.48, -0.16])
MARKS: Floats = np.append(_LOWER, 1 - _LOWER[::-1])
_MOST_STEPS = 100
# Relative errors in a level: one that ends a search, one that a last step makes so, and a float's.
_EXACT, _CLOSE, _ROUNDING = 1e-12, 1e-7, 1e-15


@final
@attrs.frozen(eq=False)
class Mixture:
    """The density ``g(y) · shape(G(y))``, where ``g`` sums the pieces and ``G`` is its integral.

    ``shape`` is a density on ``[0, 1]``, so the product has mass one. The last of ``normals`` is
    the widest, and has some weight in every row. The methods are those of :class:`Law`.
    """

    normals: tuple[Normals, ...]
    knots: Floats
    bumps: Floats
    bump_weights: Floats
    shape: Polyline | None = None

    @classmethod
    def of(cls, *normals: Normals) -> "Mixture":
        """Return the mixture that has no bumps."""
        rows = len(normals[0].weights)
        return cls(normals, np.array([0.0, 1.0]), np.zeros((0, 2)), np.zeros((rows, 0)))

    def __len__(self) -> int:
        return len(self.bump_weights)

    @property
    def support(self) -> tuple[float, float]:
        return self.normals[-1].support

    @property
    def components(self) -> int:
        return sum(part.weights.shape[1] for part in self.normals)

    @property
    def step(self) -> float:
        return 0.0

    @property
    def atomic(self) -> bool:
        return False

    def mirrored(self) -> "Mixture":
        return self.moved(0.0, -1.0, (-self.support[1], -self.support[0]))

    def moved(self, origin: float, unit: float, support: tuple[float, float]) -> "Mixture":
        """Return the laws of ``origin + unit * y``, which has that support."""
        normals = tuple(part.moved(origin, unit, support) for part in self.normals)
        order, shape = slice(None, None, 1 if unit > 0 else -1), self.shape
        if shape is not None and unit < 0:
            shape = Polyline(1 - shape.knots[order], shape.heights[:, order])
        knots, bumps = origin + unit * self.knots[order], self.bumps[:, order] / abs(unit)
        return Mixture(normals, knots, bumps, self.bump_weights, shape)

    def take(self, rows: slice | Indices) -> "Mixture":
        normals = tuple(part.take(rows) for part in self.normals)
        shape = self.shape and Polyline(self.shape.knots, self.shape.heights[rows])
        return Mixture(normals, self.knots, self.bumps, self.bump_weights[rows], shape)

    def pmf(self, y: Floats) -> Floats:
        return np.where(np.isnan(y), np.nan, np.zeros(len(self)))

    def logpdf(self, y: Floats) -> Floats:
        inside = np.clip(y, *self.support)
        if self.shape is None:
            density = sum((part.pdf(inside) for part in self.normals), self._binned.pdf(inside))
        else:
            levels, density = self._base(inside)
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(density)
            if (faint := density < _FAINT).any():
                terms = np.concatenate([part.log_terms(inside) for part in self.normals], axis=-1)
                logs = np.where(faint, special.logsumexp(terms, axis=-1), logs)
        if self.shape is not None:
            logs += np.log(self.shape.pdf(levels))
        return np.where((y < self.support[0]) | (y > self.support[1]), -np.inf, logs)

    def pdf(self, y: Floats) -> Floats:
        """Return the density."""
        return np.exp(self.logpdf(y))

    def cdf(self, y: Floats) -> Floats:
        inside = np.clip(y, *self.support)
        levels = sum((part.cdf(inside) for part in self.normals), self._binned.cdf(inside))
        levels = np.clip(levels if self.shape is None else self.shape.cdf(levels), 0, 1)
        return np.where(y >= self.support[1], 1.0, np.where(y <= self.support[0], 0.0, levels))

    def logcdf(self, y: Floats) -> Floats:
        levels = self.cdf(y)
        with np.errstate(divide="ignore"):
            logs = np.log(levels)
            if (faint := (levels < _FAINT) & (y > self.support[0])).any():
                parts = [part.logcdf(np.clip(y, *self.support)) for part in self.normals]
                tilt = 0 if self.shape is None else np.log(self.shape.heights[:, 0])
                logs = np.where(faint, special.logsumexp(parts, axis=0) + tilt, logs)
        return np.asarray(logs)

    def ppf(self, q: Floats) -> Floats:
        q = np.broadcast_to(q, (len(q), len(self)))
        inner = (q > 0) & (q < 1)
        levels = np.where(inner, q, 0.5)
        levels = levels if self.shape is None else self.shape.ppf(levels)
        return np.select([inner, q == 0, q == 1], [self._solve(levels), *self.support], np.nan)

    def curve(self, y: Floats, rows: slice | Indices = ALL) -> tuple[Floats, Floats]:
        inside = np.clip(y, *self.support)
        levels, density = self._base(inside, rows)
        if self.shape is not None:
            levels, tilt = self.shape.curve(levels, rows)
            density = density * tilt
        return levels, density * (y == inside)

    def marks(self) -> Floats:
        return self._rough[0]

    def snap(self, y: Floats) -> Floats:
        return y

    def tidy(self, y: Floats) -> Floats:
        return y

    def nodes(self, breaks: Floats) -> tuple[Floats, Floats]:
        marks = self.landmarks()
        marks = np.sort(np.vstack([marks, np.clip(breaks, marks[0], marks[-1])]), axis=0)
        nodes, weights = np.polynomial.legendre.leggauss(4)
        half = np.diff(marks, axis=0) / 2
        y = np.vstack([marks[:-1] + half * (1 + node) for node in nodes])
        return y, self.pdf(y) * np.vstack([half * weight for weight in weights])

    def landmarks(self) -> Floats:
        marks = [part.landmarks() for part in self.normals]
        marks.append(np.repeat(self.knots[:, None], len(self), axis=1))
        return np.sort(np.clip(np.vstack(marks), *self.support), axis=0)

    @property
    def detail(self) -> int:
        return len(self.knots) + 15 * self.components

    @cached_property
    def _binned(self) -> Polyline:
        return Polyline(self.knots, self.bump_weights @ self.bumps)

    def _base(self, y: Floats, rows: slice | Indices = ALL) -> tuple[Floats, Floats]:
        levels, density = self._binned.curve(y, rows)
        for part in self.normals:
            more = part.curve(y, rows)
            levels, density = levels + more[0], density + more[1]
        return np.clip(levels, 0, 1), density

    @cached_property
    def _rough(self) -> tuple[Floats, Floats]:
        """Quantiles of a few point masses that stand in for ``g``, and two points past them."""
        places = np.unique(np.linspace(0, len(self.knots) - 1, _ROUGH_KNOTS).astype(int))
        middles = (self.knots[places[1:]] + self.knots[places[:-1]]) / 2
        points = [np.repeat(middles[:, None], len(self), axis=1)]
        masses = [np.diff(self._binned.areas[:, places]).T]
        ends = [np.repeat(self.knots[[0, -1], None], len(self), axis=1)]
        for part in self.normals:
            points.append(part.landmarks(_ROUGH))
            masses.append((part.weights.T * _ROUGH_MASSES[:, None, None]).reshape(-1, len(self)))
            ends.append(part.landmarks(np.array([-38.0, 38.0])))
        table, far = np.vstack(points).T.copy(), np.vstack(ends)
        order = np.argsort(table, axis=1)
        running = np.take_along_axis(np.vstack(masses).T, order, axis=1).cumsum(axis=1)
        rows, index = np.arange(len(self)), locate(running.T, MARKS[:, None])
        low, high = table[rows, order[rows, index]], table[rows, order[rows, index + 1]]
        before, after = running[rows, index], running[rows, index + 1]
        share = np.clip((MARKS[:, None] - before) / np.maximum(after - before, _FAINT), 0, 1)
        marks = np.clip(low + share * (high - low), *self.support)
        return marks, np.clip([far.min(axis=0), far.max(axis=0)], *self.support)

    def _solve(self, levels: Floats) -> Floats:
        """Invert ``G``, by Newton's method within a bracket that shrinks at each step."""
        inner, ends = self._rough
        marks = np.vstack([ends[:1], inner[:: 1 if len(levels) > 2 else 3], ends[1:]])
        table, heights = self._base(marks)
        index = locate(table, levels).ravel()
        wanted, rows = levels.ravel(), np.tile(np.arange(len(self)), len(levels))
        low, high = marks[index, rows], marks[index + 1, rows]
        both = (np.array([index, index + 1]), rows)
        at = _guess(wanted, marks[both], table[both], heights[both])
        y, active = np.empty(levels.size), np.arange(levels.size)
        for _ in range(_MOST_STEPS):
            if len(active) == levels.size:
                found, density = (a.ravel() for a in self._base(at.reshape(levels.shape)))
            else:
                found, density = (a[0] for a in self._base(at[None], rows[active]))
            excess, tail = found - wanted, np.minimum(wanted, 1 - wanted)
            low, high = np.where(excess < 0, at, low), np.where(excess < 0, high, at)
            with np.errstate(all="ignore"):
                # The logarithm of the nearer tail is almost a parabola, however far out.
                own = np.where(wanted < 0.5, found, found - 1)
                newton = at - np.log1p(excess / np.where(wanted < 0.5, tail, -tail)) * own / density
            within = (newton > low) & (newton < high)
            step = np.where(within, newton, (low + high) / 2)
            hit = (np.abs(excess) <= _EXACT * tail + _ROUNDING * wanted) | (step == at)
            y[active] = np.where(hit, at, step)
            # A step squares the error, so the last one needs no check.
            going = ~(hit | (within & (np.abs(excess) <= _CLOSE * tail)))
            active, low, high, wanted, at = (a[going] for a in (active, low, high, wanted, step))
            if not len(active):
                break
        return y.reshape(levels.shape)


def _guess(wanted: Floats, y: Floats, levels: Floats, heights: Floats) -> Floats:
    """Interpolate the inverse between two points, by the rational quadratic that has its slopes."""
    with np.errstate(all="ignore"):
        t = (wanted - levels[0]) / (levels[1] - levels[0])
        first, second = np.clip((levels[1] - levels[0]) / (y[1] - y[0]) / heights, 0.02, 50)
        share = (t * t + first * t * (1 - t)) / (1 + (first + second - 2) * t * (1 - t))
    return np.asarray(y[0] + np.where((share >= 0) & (share <= 1), share, 0.5) * (y[1] - y[0]))
