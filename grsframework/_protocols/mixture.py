"""A fitted reference density: a mixture of normals on warped columns, with heavy tails."""

from functools import cached_property
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from grsframework._base.arrays import Floats, columns
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._base.fields import alike
from grsframework._base.shuffle import halton
from grsframework._base.warp import Warp

TAIL_WIDTH = 2.0
"""The scale of the last component, a product of Cauchy densities, on the warped columns."""

_MARGIN = 0.05  # Of the range, at each end: that of the uniform reference that this stands in for.
_QUANTILE_NODES = 20_000  # These place a quantile to within about 0.001 of its level.
# A density is held between these logarithms, so that it is positive and its fourth power finite.
_LOG_RANGE = (-700.0, 150.0)


@final
@attrs.frozen(eq=False, repr=False, slots=False)
class MixtureDensity:
    """The density of ``x`` when its ``warps`` follow a mixture.

    Component ``k`` is normal, with ``(warped − means[k]) @ whiteners[k]`` standard; the whiteners
    are upper triangular. ``weights`` has one more entry, for the heavy tails.
    """

    warps: tuple[Warp, ...]
    weights: Floats
    means: Floats
    whiteners: Floats

    def __repr__(self) -> str:
        return f"a fitted mixture of {len(self.means)} normal{'s' * (len(self.means) > 1)}"

    def __eq__(self, other: object) -> bool:
        return alike(self, other)

    def __hash__(self) -> int:
        return hash(self.warps)

    @property
    def low(self) -> float | tuple[float, ...]:
        """The lower corner of a box around the rows that it was fitted to, as `Uniform` has."""
        return self._corner(-_MARGIN)

    @property
    def high(self) -> float | tuple[float, ...]:
        """The upper corner of that box."""
        return self._corner(1 + _MARGIN)

    def _corner(self, share: float) -> float | tuple[float, ...]:
        ends = tuple(warp.low + share * (warp.high - warp.low) for warp in self.warps)
        return ends[0] if len(ends) == 1 else ends

    def warped(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the warped columns, and the slope of each warp."""
        both = list(zip(self.warps, x.T, strict=True))
        return np.array([w(c) for w, c in both]).T, np.array([w.slope(c) for w, c in both]).T

    def terms(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the log of each weighted component at warped rows, and the whitened rows."""
        white = (u - self.means[:, None]) @ self.whiteners
        sizes = np.log(np.einsum("kii->ki", self.whiteners)).sum(axis=1)
        normal = (
            sizes - (np.einsum("knd,knd->nk", white, white) + u.shape[1] * np.log(2 * np.pi)) / 2
        )
        tail = -2 * np.log(np.hypot(1, u / TAIL_WIDTH)).sum(axis=1)
        tail -= u.shape[1] * np.log(np.pi * TAIL_WIDTH)
        return np.column_stack([normal, tail]) + np.log(self.weights), white

    def pdf(self, x: ArrayLike, /) -> Floats:
        """Return the density at each row, which is never zero."""
        (u, slopes), out = self.warped(columns(x)), np.empty(len(columns(x)))
        for rows in blocks(len(u), self.means.size, BLOCK_BYTES):
            out[rows] = special.logsumexp(self.terms(u[rows])[0], axis=1)
        return np.asarray(np.exp(np.clip(out + np.log(slopes).sum(axis=1), *_LOG_RANGE)))

    def ppf(self, q: ArrayLike, /) -> Floats:
        """Return about each column's own quantiles at ``q``, elementwise, as `Uniform` does."""
        points, weights = self.rule(_QUANTILE_NODES)
        levels, index = np.broadcast_arrays(q, np.squeeze(np.arange(len(self.warps))))
        out = np.empty(levels.shape)
        for j, order in enumerate(np.argsort(points, axis=0).T):
            below = np.cumsum(weights[order]) - weights[order] / 2
            out[index == j] = np.interp(levels[index == j], below, points[order, j])
        return out

    def score(self, x: Floats, continuous: bool = False) -> Floats:
        """Return the gradient of the log-density, or a ``continuous`` one where the warps end."""
        (u, slopes), out = self.warped(x), np.empty(x.shape)
        for rows in blocks(len(u), self.means.size, BLOCK_BYTES):
            logs, white = self.terms(u[rows])
            shares = special.softmax(logs, axis=1)
            out[rows] = -np.einsum(
                "nk,knd->nd", shares[:, :-1], white @ self.whiteners.swapaxes(1, 2)
            )
            out[rows] -= shares[:, -1:] * 2 * u[rows] / (TAIL_WIDTH**2 + u[rows] ** 2)
        change = Warp.faded_change if continuous else Warp.log_slope_change
        bends = np.array([change(w, c) for w, c in zip(self.warps, x.T, strict=True)]).T
        return np.asarray(out * slopes + bends)

    def rule(self, count: int) -> tuple[Floats, Floats]:
        """Return about ``count`` quadrature nodes and their weights; any run of them is even."""
        sizes = np.ceil(self.weights * count).astype(int)
        owner = np.repeat(np.arange(len(sizes)), sizes)
        place = np.concatenate([(np.arange(size) + 0.5) / size for size in sizes])
        # Not a lattice: its points lie on a few planes, between which a fit could grow unseen.
        d = len(self.warps)
        levels = place[:, None] if d == 1 else halton(len(owner), d)
        order = np.argsort(place, kind="stable")
        points = self._from_levels(owner, np.asarray(levels, float))
        return points[order], (self.weights / sizes)[owner][order]

    def rvs(self, size: int, random_state: Any = None) -> Floats:
        """Draw ``size`` rows."""
        rng = np.random.default_rng(random_state)
        owner = rng.choice(len(self.weights), size, p=self.weights)
        return self._from_levels(owner, rng.random((size, len(self.warps))))

    @cached_property
    def _roots(self) -> Floats:
        return np.asarray(np.linalg.inv(self.whiteners), dtype=np.float64)

    def _from_levels(self, owner: Any, levels: Floats) -> Floats:
        u = TAIL_WIDTH * np.tan(np.pi * (levels - 0.5))
        for k, (mean, root) in enumerate(zip(self.means, self._roots, strict=True)):
            u[owner == k] = mean + special.ndtri(levels[owner == k]) @ root
        return np.array([warp.inverse(c) for warp, c in zip(self.warps, u.T, strict=True)]).T
