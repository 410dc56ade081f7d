"""A problem applied to samples: everything that a route needs, and nothing about the kernel."""

import math
from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats, Indices, Samples, pairs
from grsframework._protocols import capabilities as can
from grsframework._protocols.columns import Field
from grsframework._protocols.problem import Function, ProblemLike, call, optional, overrides
from grsframework._protocols.sampling import S1, S2
from grsframework._routes.measurement import Measurement, bound_of_gram, multiples
from grsframework._routes.points import Points
from grsframework._routes.space import Space, Term
from grsframework._routes.start import Start
from grsframework._routes.trace import Linear, Reading, Traced, trace
from grsframework._routes.weighing import Weighing
from grsframework._tables.batch import Batch

_BOUND_ROWS = 64  # These show the size of a measurement well enough to place a grid of λ.
_POINTS_PER_ROW = 4  # A decomposition costs as much as the kernel on this many times its rows.


def sample(problem: ProblemLike, samples: Samples) -> tuple[Floats, Floats, Floats | None, Floats]:
    """Return a problem's ``x``, its weights, ``u`` (None under S1) and its normalised weights."""
    name = f"{type(problem).__name__}.sampling"
    try:
        points = call(problem, "sampling", *samples)
    except ValueError as error:
        if str(error).startswith(("S1's", "S2's")):
            raise ValueError(f"in {name}, {error}") from error
        raise
    if isinstance(points, S1):
        return points.z, points.weights, None, np.ones(1)
    if isinstance(points, S2):
        return points.x, points.x_weights, points.u, points.u_weights / points.u_weights.sum()
    raise TypeError(f"{name} must return S1(z) or S2(x, u); it returned {type(points).__name__}")


def linear(
    problem: ProblemLike, method: str, samples: Samples, points: Points, shape: tuple[int, ...]
) -> Linear:
    """Return a problem's ``operator`` or ``measurement`` on some samples, as a map of ``f``."""
    name, may_be_vector = f"{type(problem).__name__}.{method}", method == "measurement"
    return Linear(lambda f: call(problem, method, f, *samples), name, points, shape, may_be_vector)


@attrs.frozen(eq=False)
class Layout:
    """How a resolved problem uses its samples; the same for every fold and chunk of them.

    The rows of ``L̂`` are the sampling points or, if the problem is ``measured``, the observations
    of ``A``. ``sampled`` and ``observed`` are the samples whose rows those of ``L̂`` and the
    observations of ``T`` follow, as ``u`` follows those of ``crossed``. ``fixed`` ones are nodes
    that follow no rows. ``paired`` says that row ``i`` of ``L̂`` and observation ``i`` come from
    the same row. An ``additive`` sampling gives twice the rows twice the weight. ``groups`` are
    the samples that share their rows, with their mean weight.

    With several kinds of reading, the observations of one kind follow those of another. ``kinds``
    has the sample that each kind follows, the first of which is ``observed``. ``precisions``
    multiply the weights of each kind's observations; as with any weights, only ratios matter.
    """

    problem: ProblemLike
    shape: tuple[int, ...]
    points: Points
    sampled: int | None
    observed: int
    crossed: int | None
    fixed: bool
    paired: bool
    additive: bool
    measured: bool
    groups: dict[tuple[int, ...], float]
    start: Start | None
    kinds: tuple[int, ...]
    precisions: tuple[float, ...] | None = None

    @property
    def outputs(self) -> int:
        return math.prod(self.shape)

    @property
    def width(self) -> int:
        return self.points.width

    @property
    def fields(self) -> tuple[Field, ...]:
        """What the columns of the points stand for: those of ``x``, then those of ``u``."""
        return self.points.fields

    def design(self, batch: Batch) -> "Design":
        """Apply the problem to a batch."""
        x, x_weights, u, u_weights = sample(self.problem, batch.views())
        weights = self.stacked_weights(batch, self.kinds)
        if self.measured:
            if u is not None:  # These points only place centres, so each need appear only once.
                index = np.arange(max(len(x), len(u)) if len(x) else 0)
                x = np.hstack([x[index % max(1, len(x))], u[index * _stride(len(u)) % len(u)]])
            return Design(self, batch, x, np.ones(len(x)), None, np.ones(1), weights)
        if self.crossed is not None and (of_rows := batch.weights[self.crossed]) is not None:
            u_weights = u_weights * of_rows / (u_weights @ of_rows)
        return Design(self, batch, x, self._weighed(batch, x_weights), u, u_weights, weights)

    def stacked_weights(self, batch: Batch, samples: Sequence[int]) -> Floats:
        """Return the weights of the observations, given the sample that each kind follows."""
        weights = [row_weights(batch, sample) for sample in samples]
        if self.precisions is not None:
            weights = [p * w for p, w in zip(self.precisions, weights, strict=True)]
        return np.concatenate(weights)

    def weighing(self, batch: Batch) -> Weighing:
        """Return the means to find which rows of a batch its sampling points come from."""
        groups = tuple(sorted(self.groups, key=lambda group: self.observed not in group))
        return Weighing(lambda b: sample(self.problem, b.views())[:2], batch, groups, self.additive)

    def _weighed(self, batch: Batch, own: Floats) -> Floats:
        """Multiply the sampling's own weights by those of the rows.

        Weights that the sampling normalises are made to grow with the rows, so that batches add
        and subtract.
        """
        weighted = any(weights is not None for weights in batch.weights)
        if self.fixed:
            rows = row_weights(batch, self.observed)
            summed = self.weighing(batch).at_nodes(rows) if weighted and len(rows) else own
            if summed is None:
                raise self._unweighable()
            return summed if self.additive else summed * (_mass(rows) / summed.sum())
        if not self.additive and len(own):
            own = own * (max(1, len(batch.samples[self.sampled or 0])) / own.sum())
        if not weighted:
            return own
        if self.sampled is not None:
            return own * row_weights(batch, self.sampled)
        weighing = self.weighing(batch)
        if (owners := weighing.owners()) is None:
            raise self._unweighable()
        shares = [row_weights(batch, group[0]) / self.groups[group] for group in weighing.groups]
        return np.asarray(own * np.concatenate(shares)[owners])

    def _unweighable(self) -> ValueError:
        return ValueError(
            f"sample_weight cannot be applied: {type(self.problem).__name__}.sampling gives points "
            "that depend on several rows at once. Make each row's points from that row alone, "
            "fixing whatever they share in resolve, and give samples that share their rows one "
            "array of weights"
        )


def row_weights(batch: Batch, sample: int) -> Floats:
    """Return the weights of one sample's rows, which are one unless they were given."""
    given = batch.weights[sample]
    return np.ones(len(batch.samples[sample])) if given is None else given


def _mass(weights: Floats) -> float:
    """Return the total weight, kept above zero so that an empty batch can be divided by it."""
    return max(float(weights.sum()), float(np.finfo(float).tiny) * 1e20)


def _stride(count: int) -> int:
    """Return a step that visits each of ``count`` places, in an order far from their own."""
    return next(s for s in range(round(0.618 * count), 2 * count) if math.gcd(s, count) == 1)


@attrs.frozen(eq=False, slots=False)
class Design:
    """The weighted sampling points of ``L̂`` and the weighted observations of ``b̂``.

    Under a `measurement`, ``L̂`` is made of that, and ``x`` only shows where the points lie.
    """

    layout: Layout
    batch: Batch
    x: Floats
    x_weights: Floats
    u: Floats | None
    u_weights: Floats
    weights: Floats

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of observations of each kind."""
        return tuple(len(self.batch.samples[sample]) for sample in self.layout.kinds)

    @cached_property
    def kinds(self) -> Indices:
        """The kind of each observation, numbered as in the tuple that the problem returns."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def measure(self) -> Floats:
        """The weight of each sampling point in ``L̂``: ``(len(x), len(u), 1)``."""
        return np.outer(self.x_weights / self.x_weights.sum(), self.u_weights)[:, :, None]

    @cached_property
    def start_values(self) -> Floats | None:
        """f₀ at the sampling points: ``(len(x), len(u), outputs)``."""
        return None if self.layout.start is None else self.layout.start.grid(self.x, self.u)

    @cached_property
    def readings(self) -> tuple[Reading, ...]:
        """``T f`` at each observation."""
        return self._trace("operator", self.sizes).readings

    @cached_property
    def measurement(self) -> Measurement | None:
        """``A f`` at each observation, if the problem has a measurement."""
        layout = self.layout
        if not layout.measured:
            return None
        if layout.sampled is None:
            (rows,), components, readings = self._trace("measurement", None)
            weights = np.full(rows, _mass(self.weights) / rows)
        else:
            samples = (layout.sampled, *layout.kinds[1:])  # Several kinds are always paired.
            sizes = tuple(len(self.batch.samples[sample]) for sample in samples)
            _, components, readings = self._trace("measurement", sizes)
            weights = layout.stacked_weights(self.batch, samples)
        readings, values = tuple(reading for reading in readings if len(reading.points)), None
        if readings and layout.paired and not overrides(layout.problem, "b_hat"):
            values = multiples(readings, self.readings, len(weights), components)
        return Measurement(readings, weights, components, layout.start, values)

    def _trace(self, method: str, sizes: tuple[int, ...] | None) -> Traced:
        layout = self.layout
        own = linear(layout.problem, method, self.batch.views(), layout.points, layout.shape)
        traced = trace(own)
        if sizes not in (None, traced.sizes):
            got, wanted = (" and ".join(map(str, n)) for n in (traced.sizes, sizes or ()))
            raise ValueError(
                f"{own.name} returned the wrong shape: {got} values on its last axis, for "
                f"{wanted} observations. The solver may pass any selection of rows, so compute "
                "the values from the samples that it passes"
            )
        return traced

    @property
    def square_weights(self) -> Floats:
        """The weight of each row of ``L̂``."""
        return self.x_weights if self.measurement is None else self.measurement.weights

    @property
    def seen_start(self) -> Floats | None:
        """f₀ as the rows of ``L̂`` see it; shaped as `seen`."""
        if self.measurement is None:
            return self.start_values
        values = self.measurement.start_values
        return None if values is None else values[:, None]

    def seen(self, start: Start) -> Floats:
        """Return any start as the rows of ``L̂`` see it: ``(rows, len(u), components)``."""
        if self.measurement is None:
            return start.grid(self.x, self.u)
        return self.measurement.of_start(start)[:, None]

    def units(self) -> tuple[Indices, Indices]:
        """Number the independent units behind the rows of ``L̂``, and behind the observations.

        A unit is a group of rows if the user gave groups, and otherwise a row. Kinds of reading
        share their units if they follow the same sample, or samples that seem to share their rows.
        """
        layout, batch, count = self.layout, self.batch, len(self.square_weights)
        weighing, subjects = layout.weighing(batch), batch.subjects or (None,) * len(batch.samples)
        known = np.unique(np.concatenate([[0], *(s for s in subjects if s is not None)]))
        ends = len(known) + np.cumsum(weighing.sizes)
        units = {
            i: np.arange(end - size, end)
            if (own := subjects[i]) is None
            else known.searchsorted(own)
            for group, size, end in zip(weighing.groups, weighing.sizes, ends, strict=True)
            for i in group
        }
        observed = np.concatenate([units[sample] for sample in layout.kinds])
        if layout.measured and len(layout.kinds) > 1:
            return observed, observed
        if layout.sampled is not None:
            return units[layout.sampled], observed
        if layout.fixed or (owners := weighing.owners()) is None:
            return ends[-1] + np.arange(count), observed
        return np.concatenate([units[group[0]] for group in weighing.groups])[owners], observed

    @cached_property
    def target(self) -> tuple[Term, ...]:
        """``b̂``, from the problem's own builder if it has one and the rows weigh the same."""
        layout, total = self.layout, self.weights.sum()
        if not total:
            return ()
        weighted = any(self.batch.weights[sample] is not None for sample in layout.kinds)
        if overrides(layout.problem, "b_hat") and not weighted and layout.precisions is None:
            name = f"{type(layout.problem).__name__}.b_hat"
            readings = trace(Linear(self._b_hat, name, layout.points, layout.shape)).readings
            weights = np.ones(1)
        else:
            readings, weights = self.readings, self.weights / total
        return tuple(
            Term(r.points, (weights @ r.matrix).reshape(-1, 1, layout.outputs, 1), r.axes)
            for r in readings
            if len(r.points)
        )

    def _b_hat(self, f: Function) -> ArrayLike:
        return np.asarray(optional(self.layout.problem, "b_hat", f, *self.batch.views()))[..., None]

    @cached_property
    def response(self) -> Floats | None:
        """``y − f₀``, if this design is a regression: ``T f = y · f(z)`` row by row."""
        plain = self.layout.paired and not self.layout.measured and self.u is None
        if not plain or not self.x_weights.all():
            return None
        n, k = len(self.x), self.layout.outputs
        y = np.zeros((n, k))
        for reading in self.readings:
            entries = reading.matrix.tocoo()
            own = np.array_equal(entries.row, entries.col // k)
            if reading.axes or not own or not np.array_equal(reading.points, self.x):
                return None
            y[entries.row, entries.col % k] = entries.data
        if not np.array_equal(self.weights, self.x_weights):
            y *= (self.weights / self.weights.sum())[:, None] / self.measure[:, 0]
        return y if self.start_values is None else y - self.start_values[:, 0]

    def every_column(self) -> Floats:
        """Return points that show each column's range: those sampled, and some that are read."""
        x = self.x
        if self.u is not None:
            count = max(len(x), len(self.u))
            x = np.hstack([x[np.arange(count) % len(x)], self.u[np.arange(count) % len(self.u)]])
        readings = (self.measurement or self).readings[:4]
        return np.vstack([x, *(r.points for r in readings if not np.array_equal(r.points, x))])

    def best_constant(self) -> Floats:
        """Return the constant function of least loss; zero in a direction that ``A`` cannot see."""
        k, measurement = self.layout.outputs, self.measurement
        sums = (term.coefficients.sum(axis=0).ravel() for term in self.target if not term.axes)
        constant = sum(sums, np.zeros(k))
        if measurement is not None:
            constant = measurement.solve_constant(constant)
        return constant.reshape(self.layout.shape)

    def residual(self, space: Space, terms: Sequence[Term]) -> list[Term]:
        """Return ``b̂ − L̂ f``, for the one function ``f₀ + terms``."""
        start = 0.0 if self.seen_start is None else self.seen_start[..., None]
        if (measurement := self.measurement) is not None:
            f = measurement.of(space, terms) + np.reshape(start, (-1, 1))
            image = measurement.adjoint(-(measurement.roots[:, None] ** 2) * f, space.outputs)
            return [*image, *self.target]
        x, _, u = self.points_in(space)
        f = self.measure[..., None] * (space.grid(terms, self.x, self.u) + start)
        return [Term(x, -f.reshape(len(x), -1, space.outputs, 1), (), u), *self.target]

    def points_in(self, space: Space) -> tuple[Floats, Floats, Floats | None]:
        """Return ``x``, its normalised weights and ``u``; pairs if the kernel does not separate."""
        if self.u is None or space.factors(self.u):
            return self.x, self.x_weights / self.x_weights.sum(), self.u
        return pairs(self.x, self.u), self.measure.ravel(), None

    def side(self, space: Space) -> int:
        """Return the side of the largest Gram matrix that an exact fit decomposes.

        A measurement that reads many points counts as the side that costs as much.
        """
        if (measurement := self.measurement) is not None:
            read = sum(len(reading.points) for reading in measurement.readings) * space.outputs
            return max(len(measurement.roots), read // _POINTS_PER_ROW)
        sides = (len(self.x) * space.block, len(self.u_weights))
        return max(sides) if space.factors(self.u) else math.prod(sides)

    def bound(self, space: Space) -> float:
        """Return about the bound on ``L̂`` that a route will give its filter."""
        bound = can.bound(space.kernel)
        if self.measurement is None:
            return bound
        return bound_of_gram(bound, self._first_of_each_kind(self.measurement).gram(space))

    def _first_of_each_kind(self, measurement: Measurement) -> Measurement:
        """Keep a few observations of each kind, which together have that kind's weight."""
        weights = measurement.weights
        kinds = np.split(np.arange(len(weights)), np.cumsum(self.sizes[:-1], dtype=np.intp))
        kept, scaled = [], []
        for rows in kinds:
            first = rows[:_BOUND_ROWS]
            kept.append(first)
            scaled.append(weights[first] / _mass(weights[first]) * weights[rows].sum())
        return attrs.evolve(measurement.take(np.concatenate(kept)), weights=np.concatenate(scaled))
