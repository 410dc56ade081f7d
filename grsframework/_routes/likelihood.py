"""The likelihood loop: Newton's method, in which each step is a reweighted solve under the filter.

The function ``h`` in the kernel's space enters a loss through its values at some rows. Near the
present ``h`` that loss is a weighted sum of squares, so the next ``h`` is a regression. With
Tikhonov's filter the steps converge to the minimiser of ``loss + λ ‖h‖²``; with any other, to a
function that the filter reproduces from its own working response.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol, Self, TypeVar

import attrs
import numpy as np
from scipy import special

from grsframework._base.arrays import Floats, Indices, pairs
from grsframework._protocols.regulariser import Regulariser
from grsframework._routes.design import Design
from grsframework._routes.rows import Rows, Solution

T = TypeVar("T")

_MOST_STEPS = 50
_LONGEST_STEP = 2.0  # In h. The quadratic approximation says little beyond this.
_LEAST_CURVATURE = 1e-3  # Of its largest value. It shortens steps, but moves no minimiser.
_TINY = 1e-300

PRECISE, ROUGH = 1e-6, 2e-2
"""How little ``h`` must move for the loop to end: for an estimate, and for a trial."""


class Working(NamedTuple):
    """A weighted regression: ``(rows, outputs)`` targets and a weight for each row."""

    y: Floats
    weights: Floats


class Likelihood(Protocol):
    """A loss of ``h`` at some points: the sum of the rows' `losses` over the total weight."""

    @property
    def points(self) -> Floats: ...

    @property
    def weights(self) -> Floats: ...

    @property
    def outputs(self) -> int: ...

    def take(self, rows: Indices) -> Self:
        """Keep some rows."""

    def shifted(self, offset: Floats) -> Self:
        """Return the loss of ``offset + h``."""

    def working(self, h: Floats) -> Working:
        """Return the regression that agrees with the loss to second order at ``h``."""

    def losses(self, h: Floats) -> Floats:
        """Return each row's weighted loss; ``h`` has shape ``(rows, outputs)``."""


@attrs.frozen(eq=False)
class Squares:
    """The identity link: ``f = f₀ + h``, and the loss is ``‖y − h‖²`` for ``y`` less the start."""

    points: Floats
    y: Floats
    weights: Floats

    @property
    def outputs(self) -> int:
        return int(self.y.shape[1])

    def take(self, rows: Indices) -> "Squares":
        return Squares(self.points[rows], self.y[rows], self.weights[rows])

    def shifted(self, offset: Floats) -> "Squares":
        return attrs.evolve(self, y=self.y - offset)

    def working(self, h: Floats) -> Working:
        return Working(self.y, self.weights)

    def losses(self, h: Floats) -> Floats:
        return np.asarray(self.weights * np.sum((self.y - h) ** 2, axis=1))


class Totals(NamedTuple):
    """The mass of the sampling points, and of ``T`` for each output, before normalising."""

    sampled: float
    observed: float
    read: Floats
    gross: float  # The same for the absolute values of T's coefficients.

    @classmethod
    def of(cls, design: Design) -> "Totals":
        k = design.layout.outputs
        read = [(design.weights @ r.matrix).reshape(-1, k).sum(axis=0) for r in design.readings]
        gross = sum(float(np.sum(design.weights @ abs(r.matrix))) for r in design.readings)
        return cls(design.x_weights.sum(), design.weights.sum(), sum(read, np.zeros(k)), gross)

    def plus(self, other: "Totals") -> "Totals":
        """Add the totals of another part of the data."""
        return Totals(*map(operator.add, self, other))

    @property
    def mean(self) -> Floats:
        """``T 1``, which is the mean of ``f``."""
        return self.read / self.observed


@attrs.frozen(eq=False)
class Logistic:
    """The log link: ``f = f₀ exp(h)``, and the loss is that of logistic regression.

    It tells the points that ``T`` reads (``successes``) from the sampling points (``failures``),
    with equal mass on each side, by the log odds ``offsets + h = log(f / T 1)``. In expectation it
    is least where ``E[φ f] = E[T φ]`` for all ``φ``, which is the problem's own identity.
    """

    points: Floats
    failures: Floats
    successes: Floats
    offsets: Floats

    @classmethod
    def of(cls, design: Design, totals: Totals | None = None) -> "tuple[Logistic, Indices]":
        """Return the loss of a design, or of one part of data with these ``totals``.

        Also return whose each row is: a sampling row, or after those an observation.
        """
        totals, k = totals or Totals.of(design), design.layout.outputs
        _check_positive(design, totals)
        x = design.x if design.u is None else pairs(design.x, design.u)
        failures = np.outer(design.x_weights, design.u_weights).ravel() / totals.sampled
        points, successes = [x], [np.zeros((len(x), k))]
        owners = [np.repeat(np.arange(len(design.x)), len(design.u_weights))]
        for reading in design.readings:
            masses = (design.weights @ reading.matrix).reshape(-1, k) / totals.read
            if design.layout.paired and np.array_equal(reading.points, x):
                successes[0] += masses
                continue
            entries, used = reading.matrix.tocoo(), masses.any(axis=1)
            readers = np.zeros(len(masses), np.intp)
            readers[entries.col // k] = entries.row
            points.append(reading.points[used])
            successes.append(masses[used])
            owners.append(len(design.x) + readers[used])
        table = np.vstack(points)
        failures = np.pad(failures, (0, len(table) - len(x)))
        offsets = log_start(design, table) - np.log(totals.mean)
        return cls(table, failures, np.vstack(successes), offsets), np.concatenate(owners)

    @property
    def weights(self) -> Floats:
        return np.asarray((self.failures + np.abs(self.successes).mean(axis=1)) / 2)

    @property
    def outputs(self) -> int:
        return int(self.successes.shape[1])

    @property
    def is_binary(self) -> bool:
        """Whether each row is on one side only, so that its variance follows from its mean."""
        return not np.any((self.failures > 0) & self.successes.any(axis=1))

    def take(self, rows: Indices) -> "Logistic":
        return Logistic(*(part[rows] for part in attrs.astuple(self, recurse=False)))

    def shifted(self, offset: Floats) -> "Logistic":
        return attrs.evolve(self, offsets=self.offsets + offset)

    def working(self, h: Floats) -> Working:
        chance, failures = special.expit(self.offsets + h), self.failures[:, None]
        slopes = self.successes * (1 - chance) - failures * chance
        variances = np.maximum(chance * (1 - chance), _LEAST_CURVATURE / 4)
        # The outputs share one Gram matrix, so each takes the largest curvature among them.
        curvatures = np.max((failures + np.abs(self.successes)) * variances, axis=1, keepdims=True)
        steps = np.divide(slopes, curvatures, out=np.zeros_like(slopes), where=curvatures > 0)
        return Working(h + steps, 2 * curvatures[:, 0])

    def losses(self, h: Floats) -> Floats:
        odds = self.offsets + h
        logs = self.successes * special.log_expit(odds)
        logs += self.failures[:, None] * special.log_expit(-odds)
        return np.asarray(-4 * logs.sum(axis=1))


def _check_positive(design: Design, totals: Totals) -> None:
    name = type(design.layout.problem).__name__
    if any(reading.axes for reading in design.readings):
        raise ValueError(
            f"link='log' needs a problem that reads only values of f, and {name}.operator takes "
            "derivatives. Use link='identity'"
        )
    if not np.all(totals.mean > 1e-12 * totals.gross / totals.observed):
        raise ValueError(
            f"link='log' needs a positive function, but by {name}.operator its mean is "
            f"{totals.mean.min():.3g}. Use link='identity'"
        )


def log_start(design: Design, points: Floats) -> Floats:
    """Return ``log f₀`` at some points; with no start, ``f₀`` is 1."""
    start = design.layout.start
    if start is None:
        return np.zeros((len(points), design.layout.outputs))
    values = start.values(points)
    if len(values) and (values.min() < 0 or not values.any()):
        raise ValueError(
            f"link='log' multiplies the start by exp(h), so the start must be positive; it reaches "
            f"{values.min():.3g}. Give a positive number or function as start"
        )
    return np.asarray(np.log(np.maximum(values, _TINY)))


def newton(step: Callable[[Floats], tuple[T, Floats]], h: Floats, tolerance: float) -> T:
    """Iterate ``step``, which gives a solution and its values, from ``h`` until they agree."""
    share, before = 1.0, np.zeros_like(h)
    for _ in range(_MOST_STEPS):
        solution, values = step(h)
        move = values - h
        size = float(np.abs(move).max())
        if size <= tolerance:
            break
        # A step that undoes most of the last one is the sign of a cycle, which shorter steps end.
        if np.vdot(move, before) < -0.5 * np.vdot(before, before):
            share /= 2
        h, before = h + share * min(1.0, _LONGEST_STEP / size) * move, move
    return solution


def minimise(
    likelihood: Likelihood,
    rows: Rows,
    used: Floats,
    regulariser: Regulariser,
    lams: Floats,
    ridge: float,
    tolerance: float = PRECISE,
    h: Floats | None = None,
) -> list[Solution]:
    """Return the fit for each λ, to the rows times their entries of ``used``.

    ``ridge`` is Tikhonov's λ for about the same fit, and ``h`` a first guess.
    """
    if isinstance(likelihood, Squares):
        found = rows.solve(likelihood.y, likelihood.weights * used, regulariser, lams, ridge)
        return [found.member(index) for index in range(len(lams))]
    total = likelihood.weights @ used

    def step(lam: float, h: Floats) -> tuple[Solution, Floats]:
        y, weights = likelihood.working(h)
        curvature = float(weights @ used / total)  # A solve takes its weights to sum to one.
        own = np.array([lam / curvature])
        found = rows.solve(y, weights * used, regulariser, own, ridge / curvature)
        values = found.values[..., 0]
        return Solution.known(found.path, values), values

    if h is None:
        h = np.zeros((len(used), likelihood.outputs))
    solutions: list[Solution] = []
    for lam in lams.tolist():
        solutions.append(newton(partial(step, lam), h, tolerance))
        h = solutions[-1].values
    return solutions
