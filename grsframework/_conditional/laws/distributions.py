"""The batch of distributions that a conditional model returns."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, Protocol, cast, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats
from grsframework._base.validation import count
from grsframework._conditional.laws import integrals, regions
from grsframework._conditional.laws.batch import Batch, RandomState, levels, reals
from grsframework._conditional.laws.law import Law
from grsframework._conditional.laws.mixture import Mixture

# A level this close to the top of a jump, relative to its tail, counts as being there.
_TIE = 1e-10


@final
@attrs.frozen(eq=False, repr=False)
class Distributions(Batch):
    """One distribution of the response for each row passed to :meth:`ConditionalModel.given`.

    It behaves as a frozen ``scipy.stats`` distribution with parameters of shape ``(n,)``: the batch
    is the last axis. So ``pdf(y)`` pairs ``n`` responses with the ``n`` rows, and
    ``pdf(grid[:, None])`` has shape ``(len(grid), n)``. A slice, mask or index array selects a
    smaller batch; an integer selects a single distribution, which has no batch axis.

    An *atom* is a value with positive probability. There ``pdf`` equals ``pmf``, ``cdf`` jumps, and
    ``ppf`` and ``rvs`` return the value exactly.

    If the response is a duration, results are in days, and arguments are durations or days.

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

    # Stored models whose means and variances came from the slow rule keep getting them from it.
    _thorough: bool = False

    def pdf(self, y: ArrayLike) -> Floats:
        """Return the density at ``y`` or, at an atom, its probability."""
        return np.exp(self.logpdf(y))

    def logpdf(self, y: ArrayLike) -> Floats:
        """Return the logarithm of :meth:`pdf`, which is finite at every possible value."""
        logs = self._map(lambda law, at: law.logpdf(at), self._standard(y), "y")
        return cast(Floats, logs - np.log(self._unit))

    def pmf(self, y: ArrayLike) -> Floats:
        """Return the probability of exactly ``y``, which is 0 except at an atom."""
        return self._map(lambda law, at: law.pmf(at), self._standard(y), "y")

    def cdf(self, y: ArrayLike) -> Floats:
        """Return the probability of at most ``y``."""
        return self._map(lambda law, at: law.cdf(at), self._standard(y), "y")

    def sf(self, y: ArrayLike) -> Floats:
        """Return the probability of more than ``y``, precisely however small it is."""
        return self._map(lambda law, at: _turned(law, at, False), self._standard(y), "y")

    def logcdf(self, y: ArrayLike) -> Floats:
        """Return the logarithm of :meth:`cdf`, also where that rounds to 0 or to 1."""
        return self._map(lambda law, at: _logs(law, at)[0], self._standard(y), "y")

    def logsf(self, y: ArrayLike) -> Floats:
        """Return the logarithm of :meth:`sf`, also where that rounds to 0 or to 1."""
        return self._map(lambda law, at: _logs(law, at)[1], self._standard(y), "y")

    def ppf(self, q: ArrayLike) -> Floats:
        """Return the least values where ``cdf`` reaches ``q``; NaN for ``q`` outside [0, 1]."""
        return self._original(self._map(lambda law, at: law.ppf(at), self._untied(q, -1), "q"))

    def isf(self, q: ArrayLike) -> Floats:
        """Return the least values where ``sf`` is down to ``q``: ``ppf(1 - q)``, but precise."""
        found = self._map(lambda law, at: law.mirrored().ppf(at), self._untied(q, 1), "q")
        return self._original(-found)

    def rvs(
        self, size: int | tuple[int, ...] | None = None, random_state: RandomState = None
    ) -> Floats:
        """Draw once from each distribution, or an array of a ``size`` such as ``(1000, n)``."""
        return self.ppf(levels(self._shape, size, random_state))

    def mean(self) -> Floats:
        """Return the means."""
        return self._original(self._means)

    def var(self) -> Floats:
        """Return the variances."""
        return self.std() ** 2

    def std(self) -> Floats:
        """Return the standard deviations."""
        return self._unit * np.sqrt(self._variances)

    def median(self) -> Floats:
        """Return the medians."""
        return self.ppf(0.5)

    def stats(self, moments: str = "mv") -> Floats | tuple[Floats, ...]:
        """Return, of mean, variance, skewness and excess kurtosis, those named in ``"mvsk"``."""
        if not isinstance(moments, str) or not moments or set(moments) - set("mvsk"):
            raise ValueError(f"moments must be made of the letters 'mvsk'; got {moments!r}.")
        ways: dict[str, Callable[[], Floats]] = {
            "m": self.mean,
            "v": self.var,
            "s": lambda: self._central(3) / self._variances**1.5,
            "k": lambda: self._central(4) / self._variances**2 - 3,
        }
        found = tuple(way() for letter, way in ways.items() if letter in moments)
        return found if len(found) > 1 else found[0]

    def moment(self, order: int) -> Floats:
        """Return the mean of ``y ** order``."""
        power = count(order, "order", 0)
        return self.expect(lambda y: y**power)

    def entropy(self) -> Floats:
        """Return the mean of ``-logpdf``, in nats."""
        return cast(Floats, np.log(self._unit) - self._average(lambda _, law, y: law.logpdf(y)))

    def expect(
        self,
        func: Callable[[Floats], ArrayLike] | None = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
        conditional: bool = False,
    ) -> Floats:
        """Return the mean of ``func(y)``, counting 0 where ``y`` is outside ``[lb, ub]``.

        ``func`` is the identity by default, and is much quicker if it takes arrays. The bounds may
        differ by row. With ``conditional``, the result is divided by the probability between them.
        """
        given = (-np.inf if lb is None else lb, np.inf if ub is None else ub)
        n = len(self._mixture)
        if any(np.shape(end) not in ((), (1,), (n,)) for end in given):
            raise ValueError(
                f"lb and ub must be numbers, or have one value for each of the {n} rows; "
                f"got shapes {np.shape(given[0])} and {np.shape(given[1])}."
            )
        ends = np.array([np.broadcast_to(self._standard(end, "lb and ub"), n) for end in given])

        def average(rows: slice, law: Law) -> Floats:
            y, masses = law.nodes(ends[:, rows])
            own = masses * ((y >= ends[0, rows]) & (y <= ends[1, rows]))
            values, used = np.zeros_like(y), own > 0
            values[used] = _applied(func or np.asarray, self._original(y[used]))
            return np.asarray(
                np.sum(own * values, axis=0) / (own if conditional else masses).sum(0)
            )

        return self._each(average, 4 * self._mixture.detail)

    def support(self) -> tuple[float, float]:
        """Return the ends of the support, which all rows share."""
        return self._bounds

    def interval(self, confidence: ArrayLike) -> tuple[Floats, Floats]:
        """Return the ends, both included, that leave at most equal probability on either side."""
        level = reals(confidence, "confidence")
        if not np.all((level >= 0) & (level <= 1)):
            raise ValueError(f"confidence must be between 0 and 1, such as 0.9; got {level}")
        return self.ppf((1 - level) / 2), self.ppf((1 + level) / 2)

    def highest_density(self, confidence: float) -> list[Floats]:
        """Return for each row the shortest set of that probability, as ``(k, 2)`` interval ends.

        The list has one entry for a single distribution too. Atoms have no length, so they enter
        first, the likeliest ahead, and can take the set past ``confidence``.
        """
        if np.ndim(confidence) or not 0 < confidence < 1:
            raise ValueError(f"confidence must be a number between 0 and 1; got {confidence}")
        return [self._original(regions.highest_density(t, confidence)) for t in self._tables()]

    def mode(self) -> Floats:
        """Return each distribution's likeliest atom or, without any, its densest point."""
        return self._original(np.reshape(list(map(regions.mode, self._tables())), self._shape))

    def modes(self, least_mass: float = 0.05) -> list[Floats]:
        """Return for each row its heaps and then its separate peaks, the highest first.

        A peak counts if the density dips by 30% between it and any higher one, and the valleys
        on either side enclose a probability of ``least_mass``. A heap needs that much too.
        """
        return [self._original(regions.modes(table, least_mass)) for table in self._tables()]

    def _crps(self, y: Floats) -> Floats:
        """Serve :func:`grsframework.scores.crps`, given one value for each row."""
        batch = self
        if len(self._mixture) not in (1, len(y)):
            raise ValueError(
                f"dist must be one distribution, or one for each of the {len(y)} rows of y, "
                f"but its batch has shape {self._shape}."
            )
        if len(self._mixture) != len(y):
            every = self._mixture.take(np.zeros(len(y), np.intp))
            batch = attrs.evolve(self, mixture=every, shape=y.shape)
        at = self._standard(y)
        scores = batch._each(lambda rows, law: integrals.crps(law, at[rows]), integrals.POINTS)
        return self._unit * scores

    def _mean_height(self) -> Floats:
        """Serve :func:`grsframework.scores.cde_loss` with the mean of ``pdf``."""
        return self._average(lambda _, law, y: np.exp(law.logpdf(y))) / self._unit

    @cached_property
    def _means(self) -> Floats:
        if self._thorough:
            return self._average(lambda _rows, _law, y: y)
        return self._each(lambda _, law: integrals.mean(law), integrals.POINTS)

    @cached_property
    def _variances(self) -> Floats:
        if self._thorough:
            return self._central(2)
        means = np.atleast_1d(self._means)
        return self._each(lambda rows, law: integrals.variance(law, means[rows]), integrals.POINTS)

    def _central(self, power: int) -> Floats:
        means = np.atleast_1d(self._means)
        return self._average(lambda rows, _, y: (y - means[rows]) ** power)

    def _average(self, f: Callable[[slice, Law, Floats], Floats]) -> Floats:
        def average(rows: slice, law: Law) -> Floats:
            y, masses = law.nodes(np.empty((0, len(law))))
            values = np.where(masses > 0, f(rows, law, y), 0)
            return np.asarray(np.average(values, axis=0, weights=masses))

        return self._each(average, 4 * self._mixture.detail)

    def _tables(self) -> Iterator[regions.Table]:
        for _, part in self._parts(regions.STEPS * self._mixture.detail):
            yield from regions.tabulate(part)

    def _untied(self, q: ArrayLike, side: int) -> Floats:
        """Move levels a hair, so that ``ppf(cdf(k))`` and ``isf(sf(k))`` are the atom ``k``."""
        q = reals(q, "q")
        if not self._mixture.atomic:
            return q
        moved = q + side * (_TIE * np.minimum(q, 1 - q) + 4 * np.spacing(q))
        return np.where((q > 0) & (q < 1), np.clip(moved, q / 2, np.nextafter(1, 0)), q)


class Conditional(Protocol):
    """A fitted law of the response, on encoded covariates."""

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Distributions:
        """Return each row's law; ``unknown`` marks the fields, by row, that had a new gap."""

    def describe(self) -> list[str]:
        """Say what was chosen, in lines for the summary."""


def law_of(dist: Distributions) -> Any:
    """Return the laws of a batch in the response's own units, for building other laws on."""
    law = dist._mixture
    return law.moved(dist._origin, dist._unit, dist._bounds) if isinstance(law, Mixture) else law


def batch_of(law: Law) -> Distributions:
    """Undo :func:`law_of`."""
    return Distributions(law, 0.0, 1.0, law.support, (len(law),))


def _applied(func: Callable[[Floats], ArrayLike], y: Floats) -> ArrayLike:
    try:
        return func(y)
    except (TypeError, ValueError):  # What ``math.log(y)`` and ``max(y, 0)`` raise for an array.
        return np.array([func(value) for value in y])


def _turned(law: Law, y: Floats, log: bool) -> Floats:
    """Return the probability of more than ``y``, as the lower tail of minus the response."""
    mirrored, before = law.mirrored(), np.nextafter(-y, -np.inf) if law.atomic else -y
    return mirrored.logcdf(before) if log else mirrored.cdf(before)


def _logs(law: Law, y: Floats) -> Floats:
    """Return ``logcdf`` and ``logsf``, each from whichever tail is the smaller."""
    tails = np.array([law.logcdf(y), _turned(law, y, True)])
    return np.where(tails > -0.5, np.log1p(-np.exp(np.minimum(tails[::-1], -0.5))), tails)
