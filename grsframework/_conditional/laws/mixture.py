"""A batch of predictive densities on the standardised axis. Points have shape ``(m, rows)``."""

from functools import cached_property
from typing import final

import attrs
import numpy as np
from scipy import special

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.pieces import Normals, Polyline, locate


@final
@attrs.frozen(eq=False)
class Mixture:
    """The density ``g(y) · shape(G(y))``, where ``g`` sums the pieces and ``G`` is its integral.

    ``shape`` is a density on ``[0, 1]``, so the product has mass one. The last of ``normals`` is
    the widest, and has some weight in every row.
    """

    normals: tuple[Normals, ...]
    knots: Floats
    bumps: Floats
    bump_weights: Floats
    shape: Polyline | None = None

    def __len__(self) -> int:
        return len(self.bump_weights)

    @property
    def support(self) -> tuple[float, float]:
        return self.normals[-1].support

    @property
    def components(self) -> int:
        """The number of normal components, which sets the memory that one point needs."""
        return sum(part.weights.shape[1] for part in self.normals)

    def take(self, rows: slice | Indices) -> "Mixture":
        """Return some rows."""
        normals = tuple(part.take(rows) for part in self.normals)
        shape = self.shape and Polyline(self.shape.knots, self.shape.heights[rows])
        return Mixture(normals, self.knots, self.bumps, self.bump_weights[rows], shape)

    def logpdf(self, y: Floats) -> Floats:
        """Return the log-density, which falls as a parabola where the density underflows."""
        inside = np.clip(y, *self.support)
        density = self._base_pdf(inside)
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(density)
            if (faint := density < 1e-280).any():
                widest = special.logsumexp(self.normals[-1].log_terms(inside), axis=-1)
                logs = np.where(faint, widest, logs)
        if self.shape is not None:
            logs += np.log(self.shape.pdf(self._base_cdf(inside)))
        return np.where((y < self.support[0]) | (y > self.support[1]), -np.inf, logs)

    def pdf(self, y: Floats) -> Floats:
        """Return the density."""
        return np.exp(self.logpdf(y))

    def cdf(self, y: Floats) -> Floats:
        """Return the distribution function."""
        levels = self._base_cdf(np.clip(y, *self.support))
        levels = levels if self.shape is None else np.minimum(self.shape.cdf(levels), 1)
        return np.where(y >= self.support[1], 1.0, np.where(y <= self.support[0], 0.0, levels))

    def ppf(self, q: Floats) -> Floats:
        """Return quantiles, by Newton's method within a bracket that shrinks at each step."""
        q = np.broadcast_to(q, (len(q), len(self)))
        inner = (q > 0) & (q < 1)
        levels = np.where(inner, q, 0.5)
        levels = levels if self.shape is None else self.shape.ppf(levels)
        marks = self.landmarks(every=8)
        index, rows = locate(self._base_cdf(marks), levels), np.arange(len(self))
        low, high = marks[index, rows], marks[index + 1, rows]
        y, active = (low + high) / 2, np.arange(len(q))
        for _ in range(100):
            at, wanted = y[active], levels[active]
            excess = self._base_cdf(at) - wanted
            low, high = np.where(excess < 0, at, low), np.where(excess < 0, high, at)
            with np.errstate(all="ignore"):
                newton = at - excess / self._base_pdf(at)
            step = np.where((newton > low) & (newton < high), newton, (low + high) / 2)
            tolerance = 1e-11 * np.minimum(wanted, 1 - wanted) + 1e-15 * wanted
            done = (np.abs(excess) <= tolerance) | (step == at)
            y[active] = np.where(done, at, step)
            going = ~done.all(axis=1)
            active, low, high = active[going], low[going], high[going]
            if not len(active):
                break
        return np.select([inner, q == 0, q == 1], [y, *self.support], np.nan)

    def landmarks(self, every: int = 1) -> Floats:
        """Return sorted points that span each row's mass and resolve its detail."""
        marks = [part.landmarks() for part in self.normals]
        marks.append(np.repeat(self.knots[::every, None], len(self), axis=1))
        return np.sort(np.clip(np.vstack(marks), *self.support), axis=0)

    def moments(self) -> Floats:
        """Return the means and the variances, by Gauss's rule between landmarks."""
        marks, (nodes, weights) = self.landmarks(), np.polynomial.legendre.leggauss(4)
        half = np.diff(marks, axis=0) / 2
        y = np.vstack([marks[:-1] + half * (1 + node) for node in nodes])
        mass = self.pdf(y) * np.vstack([half * weight for weight in weights])
        mean = np.average(y, axis=0, weights=mass)
        return np.array([mean, np.average((y - mean) ** 2, axis=0, weights=mass)])

    @cached_property
    def _binned(self) -> Polyline:
        return Polyline(self.knots, self.bump_weights @ self.bumps)

    def _base_pdf(self, y: Floats) -> Floats:
        return sum((part.pdf(y) for part in self.normals), self._binned.pdf(y))

    def _base_cdf(self, y: Floats) -> Floats:
        return np.clip(sum((part.cdf(y) for part in self.normals), self._binned.cdf(y)), 0, 1)
