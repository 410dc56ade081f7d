"""The batch of joint distributions that a model of several responses returns."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import cached_property
from numbers import Integral
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.stats import qmc

from grsframework._base.arrays import Floats, Indices
from grsframework._base.validation import quiet
from grsframework._conditional.laws import averaging
from grsframework._conditional.laws.batch import RandomState, length, levels, reals, selected
from grsframework._conditional.laws.distributions import Distributions, batch_of, law_of
from grsframework._protocols.distribution import by_name
from grsframework._tables.responses import ResponseReader

Link = Callable[[Floats, Floats | None], Distributions]

# This many laws are held at once.
_BLOCK = 8192
# A marginal averages over 2 to this power of paths through the earlier responses, per two of those.
_PATHS, _MOST_PATHS = 6, 8
# The paths are spread wider than the law by this factor, and weighted back, to reach its tails.
_WIDER = 1.25
# A normal score further out than this says no more.
_FARTHEST_LEVEL = 1e-5


def normal_score(levels: Floats) -> Floats:
    return np.asarray(special.ndtri(np.clip(levels, _FARTHEST_LEVEL, 1 - _FARTHEST_LEVEL)))


def shown(dist: Distributions, y: Floats) -> Floats:
    """Return what later links see of a response: its value, and its normal score given the past."""
    return np.stack([y, normal_score(dist.cdf(y) - dist.pmf(y) / 2)], axis=-1)


@final
@attrs.frozen(eq=False, repr=False)
class JointDistributions:
    """One joint distribution of ``k`` responses for each row passed to ``given``.

    The responses are the last axis and the batch is the one before it. So ``logpdf(y)`` pairs an
    ``(n, k)`` table with the ``n`` rows, and ``logpdf(points[:, None])`` evaluates every row at
    every point. Rows are selected as from :class:`Distributions`.

    Attributes
    ----------
    names : tuple of str, or None
        The names of the responses, if they had any.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x, noise = rng.uniform(0, 4, size=120), rng.normal(size=(120, 2))
    >>> y = 10 * np.column_stack([x, -x]) + noise.cumsum(axis=1)
    >>> dist = grs.fit_conditional_density(x, y).given([1.0, 3.0])
    >>> dist.mean().round(-1)
    array([[ 10., -10.],
           [ 30., -30.]])
    >>> dist.rvs((500, 2), random_state=0).shape
    (500, 2, 2)
    >>> dist.marginal(1)
    Distributions(shape=(2,))
    """

    names: tuple[str, ...] | None
    _links: tuple[Link, ...]  # Each is given x and what the responses before it show.
    _order: tuple[int, ...]
    _x: Floats
    _unknown: Floats | None
    _shape: tuple[int, ...]
    _reader: ResponseReader = attrs.field(factory=ResponseReader, kw_only=True)

    def __repr__(self) -> str:
        return f"JointDistributions(shape={self._shape}, responses={len(self._order)})"

    def __len__(self) -> int:
        return length(self._shape)

    def __getitem__(self, index: Any) -> "JointDistributions":
        rows = selected(self._shape, index)
        own = np.atleast_1d(rows)
        unknown = None if self._unknown is None else self._unknown[own]
        chosen = attrs.evolve(self, x=self._x[own], unknown=unknown, shape=np.shape(rows))
        return attrs.evolve(chosen, reader=self._reader.take(own))

    def __iter__(self) -> Iterator["JointDistributions"]:
        return (self[index] for index in range(len(self)))

    @property
    def responses(self) -> int:
        """The number of responses, ``k``."""
        return len(self._order)

    def pdf(self, y: ArrayLike) -> Floats:
        """Return the joint density at ``y``."""
        return np.exp(self.logpdf(y))

    def logpdf(self, y: ArrayLike) -> Floats:
        """Return the joint log-density. A frame's columns are matched by name."""
        values, k = reals(by_name(self._reader.read(y, "y"), self.names), "y"), self.responses
        fits = values.shape[-1:] == (k,) and (
            self._shape in ((), (1,)) or values.shape[-2:-1] in ((), (1,), self._shape)
        )
        if not fits:
            raise ValueError(
                f"y has shape {values.shape}, but must end with ({len(self._x)}, {k}): one row for "
                "each distribution. Pass y[:, None] to evaluate every row at every point."
            )
        shape = np.broadcast_shapes(values.shape[:-1], self._shape)
        points = np.broadcast_to(values, (*shape, k)).reshape(-1, k)
        finite, logs = np.isfinite(points), np.zeros(len(points))
        for block, rows in self._blocks(shape):
            own = np.where(finite[block], points[block], 0)
            for place, dist in self._walk(rows, own, own[:, :0]):
                logs[block] += dist.logpdf(own[:, place])
        logs = np.select(
            [np.isnan(points).any(axis=1), finite.all(axis=1)], [np.nan, logs], -np.inf
        )
        return logs.reshape(shape)[()]

    def rvs(
        self, size: int | tuple[int, ...] | None = None, random_state: RandomState = None
    ) -> Floats:
        """Draw once from each distribution, or for ``size=(m, n)`` an array ``(m, n, k)``."""
        return self._draw(levels(self._shape, size, random_state, self.responses))

    def mean(self) -> Floats:
        """Return the means, with the responses on the last axis."""
        return np.stack([self.marginal(j).mean() for j in range(self.responses)], axis=-1)

    def marginal(self, j: int | str) -> Distributions:
        """Return the distributions of one response, by its position or its name.

        They are those of the joint law, integrated numerically over the other responses.
        """
        k = self.responses
        if isinstance(j, str) and j in (self.names or ()):
            j = (self.names or ()).index(j)
        if isinstance(j, bool) or not isinstance(j, Integral) or not -k <= int(j) < k:
            names = f" or one of {list(self.names)}" if self.names else ""
            raise ValueError(f"j must be a position from 0 to {k - 1}{names}; got {j!r}.")
        place = int(j) % k
        first = place == self._order[0] or not len(self._x)  # An empty batch has no paths.
        batch = self._links[0](self._x, self._unknown) if first else self._marginals[place]
        batch = attrs.evolve(batch, reader=self._reader.marginal(place))
        return batch if self._shape else batch[0]

    def _draw(self, levels: Floats) -> Floats:
        """Return the values whose quantile levels, each given those before it, are ``levels``."""
        flat = levels.reshape(-1, self.responses)
        values = np.zeros_like(flat)
        if not len(flat):
            return values.reshape(levels.shape)
        past = self._first_steps(flat[:, self._order[0]].reshape(-1, len(self._x))).reshape(-1, 2)
        values[:, self._order[0]] = past[:, 0]
        for block, rows in self._blocks(levels.shape[:-1]):
            for place, dist in self._walk(rows, values[block], past[block]):
                values[block, place] = dist.ppf(flat[block, place])
        return values.reshape(levels.shape)

    def _first_steps(self, levels: Floats) -> Floats:
        """Return what the first response shows at ``(m, rows)`` levels, which share their laws."""
        first = self._links[0](self._x, self._unknown)
        return shown(first, first.ppf(levels))

    @cached_property
    def _marginals(self) -> dict[int, Distributions]:
        k, n = self.responses, len(self._x)
        power = min(_PATHS + (k - 2) // 2, _MOST_PATHS)
        z = _WIDER * special.ndtri(
            qmc.Sobol(k - 1, scramble=False).random_base2(power) + 0.5 / 2**power
        )
        logs = np.cumsum(z**2 * (_WIDER**-2 - 1) / 2, axis=1)
        parts: dict[int, list[averaging.Summary]] = {place: [] for place in self._order[1:]}
        likes, firsts = {}, self._first_steps(special.ndtr(z[:, :1])).swapaxes(0, 1)
        for block in np.array_split(np.arange(n), -(-n * len(z) // _BLOCK)):
            values = np.zeros((len(block) * len(z), k))
            walk = self._walk(np.repeat(block, len(z)), values, firsts[block].reshape(-1, 2))
            for step, (place, dist) in enumerate(walk, 1):
                weights = np.tile(special.softmax(logs[:, step - 1]), (len(block), 1))
                likes[place] = law_of(dist)
                parts[place].append(averaging.summarise(likes[place], weights))
                if step < k - 1:
                    values[:, place] = dist.ppf(np.tile(special.ndtr(z[:, step]), len(block)))
        joined = {j: averaging.Summary(*map(np.vstack, zip(*parts[j], strict=True))) for j in parts}
        return {j: batch_of(averaging.averaged(likes[j], joined[j])) for j in parts}

    def _blocks(self, shape: tuple[int, ...]) -> Iterator[tuple[slice, Indices]]:
        """Cover points of this shape, once flattened, and give the row of each."""
        total = int(np.prod(shape))
        for first in range(0, total, _BLOCK):
            block = slice(first, min(first + _BLOCK, total))
            yield block, np.arange(block.start, block.stop) % len(self._x)

    def _walk(
        self, rows: Indices, values: Floats, past: Floats
    ) -> Iterator[tuple[int, Distributions]]:
        """Yield the place and laws of each response after those that ``past`` shows.

        A response's ``values`` are read at the next step.
        """
        done = past.shape[1] // 2
        for link, place in zip(self._links[done:], self._order[done:], strict=True):
            # On a grid, and at the first link, many points share one law.
            keys = np.column_stack([rows, past])
            _, first, copies = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            unknown = None if self._unknown is None else self._unknown[rows[first]]
            unknown = unknown if unknown is None else np.pad(unknown, [(0, 0), (0, past.shape[1])])
            # The first link has warned of x; an unlikely earlier response is no cause to.
            with quiet() if past.shape[1] else nullcontext():
                distinct = link(np.column_stack([self._x[rows[first]], past[first]]), unknown)
            dist = distinct[copies.ravel()]
            yield place, dist
            if place != self._order[-1]:
                past = np.column_stack([past, shown(dist, values[:, place])])
