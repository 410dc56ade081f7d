"""The batch of distributions that a conditional model returns."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._conditional.laws import regions
from grsframework._conditional.laws.mixture import Mixture


@final
@attrs.frozen(eq=False, repr=False)
class Distributions:
    """One distribution of the response for each row passed to :meth:`ConditionalModel.given`.

    It behaves as a frozen ``scipy.stats`` distribution with parameters of shape ``(n,)``: the batch
    is the last axis. So ``pdf(y)`` pairs ``n`` responses with the ``n`` rows, and
    ``pdf(grid[:, None])`` has shape ``(len(grid), n)``. A slice, mask or index array selects a
    smaller batch; an integer selects a single distribution, which has no batch axis.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(0, 4, size=150)
    >>> dist = grs.fit_conditional_density(x, 10 * x + rng.normal(size=150)).given([1.0, 3.0])
    >>> dist.mean().round()
    array([10., 30.])
    >>> dist.pdf(np.linspace(0, 40, 5)[:, None]).shape
    (5, 2)
    >>> round(float(dist[0].cdf(dist[0].ppf(0.9))), 6)
    0.9
    """

    _mixture: Mixture
    _origin: float
    _unit: float
    _bounds: tuple[float, float]
    _shape: tuple[int, ...]

    def __repr__(self) -> str:
        return f"Distributions(shape={self._shape})"

    def __len__(self) -> int:
        if not self._shape:
            raise TypeError("a single distribution has no length; select with a slice for a batch")
        return self._shape[0]

    def __getitem__(self, index: Any) -> "Distributions":
        rows = np.arange(len(self))[index]
        if np.ndim(rows) > 1:
            raise IndexError(f"a batch has one axis, but the index gives shape {rows.shape}")
        mixture = self._mixture.take(np.atleast_1d(rows))
        return attrs.evolve(self, mixture=mixture, shape=np.shape(rows))

    def __iter__(self) -> Iterator["Distributions"]:
        return (self[index] for index in range(len(self)))

    def pdf(self, y: ArrayLike) -> Floats:
        """Return the density at ``y``."""
        return np.exp(self.logpdf(y))

    def logpdf(self, y: ArrayLike) -> Floats:
        """Return the log-density, which is finite throughout the support."""
        logs: Floats = self._map(Mixture.logpdf, self._standard(y), "y") - np.log(self._unit)
        return logs

    def cdf(self, y: ArrayLike) -> Floats:
        """Return the probability of at most ``y``."""
        return self._map(Mixture.cdf, self._standard(y), "y")

    def sf(self, y: ArrayLike) -> Floats:
        """Return ``1 - cdf(y)``."""
        return 1 - self.cdf(y)

    def ppf(self, q: ArrayLike) -> Floats:
        """Return the quantiles at ``q``; NaN where that is outside ``[0, 1]``."""
        return self._original(self._map(Mixture.ppf, _reals(q, "q"), "q"))

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: int | np.random.Generator | np.random.RandomState | None = None,
    ) -> Floats:
        """Draw once from each distribution, or an array of a ``size`` such as ``(1000, n)``."""
        legacy = isinstance(random_state, np.random.RandomState)
        rng: Any = random_state if legacy else np.random.default_rng(random_state)
        levels = np.asarray(rng.random(self._shape if size is None else size))
        if self._shape not in ((), (1,), levels.shape[-1:]):
            raise ValueError(
                f"size must end with the length of the batch, {len(self)}, but is {size}. "
                f"For k draws from each distribution, pass size=(k, {len(self)})."
            )
        return self.ppf(np.maximum(levels, 2.0**-54))

    def mean(self) -> Floats:
        """Return the means."""
        return self._original(self._moments[0])

    def var(self) -> Floats:
        """Return the variances."""
        return self.std() ** 2

    def std(self) -> Floats:
        """Return the standard deviations."""
        deviations: Floats = self._unit * np.sqrt(self._moments[1])
        return deviations

    def median(self) -> Floats:
        """Return the medians."""
        return self.ppf(0.5)

    def support(self) -> tuple[float, float]:
        """Return the ends of the support, which all rows share."""
        return self._bounds

    def interval(self, confidence: ArrayLike) -> tuple[Floats, Floats]:
        """Return the ends of the interval that leaves equal probability on either side."""
        level = _reals(confidence, "confidence")
        if not np.all((level >= 0) & (level <= 1)):
            raise ValueError(f"confidence must be between 0 and 1, such as 0.9; got {level}")
        return self.ppf((1 - level) / 2), self.ppf((1 + level) / 2)

    def highest_density(self, confidence: float) -> list[Floats]:
        """Return for each row the shortest set of that probability, as ``(k, 2)`` interval ends.

        The list has one entry for a single distribution too.
        """
        if np.ndim(confidence) or not 0 < confidence < 1:
            raise ValueError(f"confidence must be a number between 0 and 1; got {confidence}")
        return [self._original(regions.highest_density(t, confidence)) for t in self._tables()]

    def mode(self) -> Floats:
        """Return the point of highest density of each distribution."""
        peaks = [y[pdf.argmax()] for y, pdf, _ in self._tables()]
        return self._original(np.reshape(peaks, self._shape))

    def modes(self, least_mass: float = 0.05) -> list[Floats]:
        """Return for each row its separate peaks, the highest first.

        A peak counts if the density dips by 30% between it and any higher one, and the valleys
        on either side enclose a probability of ``least_mass``.
        """
        return [self._original(regions.modes(table, least_mass)) for table in self._tables()]

    @cached_property
    def _moments(self) -> Floats:
        parts = [part.moments() for _, part in self._parts(4 * self._landmarks)]
        return np.hstack([np.empty((2, 0)), *parts]).reshape(2, *self._shape)

    @property
    def _landmarks(self) -> int:
        return len(self._mixture.knots) + 15 * self._mixture.components

    def _tables(self) -> Iterator[regions.Table]:
        for _, part in self._parts(regions.STEPS * self._landmarks):
            yield from regions.tabulate(part)

    def _parts(self, points: int) -> Iterator[tuple[slice, Mixture]]:
        """Cover the batch with parts that can be evaluated at so many points for each row."""
        for rows in blocks(len(self._mixture), points * self._mixture.components, BLOCK_BYTES):
            yield rows, self._mixture.take(rows)

    def _map(self, f: Callable[[Mixture, Floats], Floats], values: Floats, name: str) -> Floats:
        n = len(self._mixture)
        try:
            shape = np.broadcast_shapes(values.shape, self._shape)
        except ValueError:
            raise ValueError(
                f"{name} has shape {values.shape}, but the batch of {n} is the last axis. Pass one "
                f"value for each row, or {name}[:, None] to evaluate every row at every value."
            ) from None
        paired = n > 1 and values.shape[-1:] == (n,)
        if 0 in shape:
            return np.empty(shape)
        table = values.reshape(-1, n if paired else 1)
        out = np.empty((len(table), n))
        for rows, part in self._parts(max(len(table), self._landmarks // 2)):
            for points in blocks(len(table), len(part) * part.components, BLOCK_BYTES):
                out[points, rows] = f(part, table[points, rows if paired else slice(None)])
        return out.reshape(shape)[()]

    def _standard(self, y: ArrayLike) -> Floats:
        return np.asarray((_reals(y, "y") - self._origin) / self._unit)

    def _original(self, standard: Floats) -> Floats:
        # Clipping undoes the rounding that could carry an end of the support outside it.
        return np.clip(self._origin + self._unit * standard, *self._bounds)


def _reals(values: ArrayLike, name: str) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, but has values of type {array.dtype}.")
    return array.astype(np.float64, copy=False)
