"""Columns that need no mixture, as they are normal around a linear function of the others.

Each component would pay for them again, and so few columns with a shape would get few components.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from grsframework._base.arrays import Flags, Floats
from grsframework._protocols.mixture import MixtureDensity
from grsframework._tuning.em import Fit, WarpedRows, afresh, parameters

_FEWEST_COMPONENTS = 3  # With fewer, a fit hardly shows which columns have a shape.
_MOST_COLUMNS = 30  # With more, a mixture of several components is out of reach anyway.
_FEWEST_ROWS = 10  # For each column.


class Rest(NamedTuple):
    """Given the ``shaped`` columns ``a``, the others are ``N([a, 1] @ slopes, noise)``."""

    rows: WarpedRows
    shaped: Flags
    slopes: Floats
    noise: Floats

    @classmethod
    def of(cls, fit: Fit, penalty: float, rng: np.random.Generator) -> "Rest | None":
        """Return the columns in which the components of a fit do not differ, if there are any."""
        rows, (n, d) = fit.rows, fit.rows.u.shape
        if not 2 < d <= min(_MOST_COLUMNS, n / _FEWEST_ROWS):
            return None
        if len(fit.density.means) < _FEWEST_COMPONENTS:
            fit = afresh(rows, "full", _FEWEST_COMPONENTS, rng)
        if (shaped := _shaped(fit, penalty)).all():
            return None
        return cls.regressed(rows, shaped)

    @classmethod
    def regressed(cls, rows: WarpedRows, shaped: Flags) -> "Rest":
        """Fit the other columns to the ``shaped`` ones, by least squares."""
        roots = np.sqrt(rows.weights * rows.inside)[:, None]
        given = np.column_stack([rows.u[:, shaped], np.ones(len(roots))]) * roots
        slopes = np.linalg.lstsq(given, rows.u[:, ~shaped] * roots, rcond=None)[0]
        errors = rows.u[:, ~shaped] * roots - given @ slopes
        noise = errors.T @ errors / np.sum(roots**2)
        noise += np.diag(np.maximum(rows.floor[~shaped] - noise.diagonal(), 0) + 1e-9)
        return cls(rows, shaped, slopes, noise)

    @property
    def shaping(self) -> WarpedRows:
        """The shaped columns alone, with all that the warps gain and cost."""
        rows, kept = self.rows, self.shaped
        warps = tuple(rows.warps[column] for column in np.flatnonzero(kept))
        return rows._replace(warps=warps, u=rows.u[:, kept], floor=rows.floor[kept])

    def merit(self, penalty: float) -> float:
        """Return what the other columns add to the merit of a fit to the shaped ones."""
        u, d = self.rows.u, len(self.shaped)
        errors = u[:, ~self.shaped] - u[:, self.shaped] @ self.slopes[:-1] - self.slopes[-1]
        squares = np.sum(errors * np.linalg.solve(self.noise, errors.T).T, axis=1)
        logs = -(squares + np.linalg.slogdet(2 * np.pi * self.noise)[1]) / 2
        size = parameters("full", 1, d) - parameters("full", 1, int(self.shaped.sum()))
        return float(self.rows.weights @ logs - penalty * size)

    def joined(self, density: MixtureDensity) -> MixtureDensity:
        """Return the mixture on every column, from one on the shaped columns."""
        onto, others = np.eye(len(self.shaped))[self.shaped], np.eye(len(self.shaped))[~self.shaped]
        onto += self.slopes[:-1] @ others
        roots = np.linalg.inv(density.whiteners) @ onto
        covariances = roots.swapaxes(1, 2) @ roots + others.T @ self.noise @ others
        whiteners = np.triu(np.linalg.inv(np.linalg.cholesky(covariances)).swapaxes(1, 2))
        means = density.means @ onto + self.slopes[-1] @ others
        return MixtureDensity(self.rows.warps, density.weights, means, whiteners)


def _shaped(fit: Fit, penalty: float) -> Flags:
    """Drop columns one by one, while the components gain less from them than they cost."""
    u, d = fit.rows.u, fit.rows.u.shape[1]
    shares = special.softmax(fit.logs, axis=1)[:, :-1].T * fit.rows.weights + 1e-12
    sizes = np.append(-shares.sum(axis=1), shares.sum())
    covariances = np.array([np.cov(u.T, aweights=own, ddof=0) for own in [*shares, shares.sum(0)]])
    covariances += np.diag(fit.rows.floor + 1e-9)
    kept, count = np.ones(d, bool), len(shares)
    for left in range(d, 1, -1):
        precisions = np.linalg.inv(covariances[:, kept][:, :, kept])
        gains = -sizes @ np.log(np.einsum("kii->ki", precisions)) / 2
        if gains.min() > penalty * (count - 1) * (left + 1):
            break
        kept[np.flatnonzero(kept)[gains.argmin()]] = False
    return kept
