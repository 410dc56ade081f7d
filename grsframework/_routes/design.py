"""A problem applied to samples: everything that a route needs, and nothing about the kernel."""

import math
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats, Samples, pairs
from grsframework._protocols.problem import Function, ProblemLike, optional, overrides
from grsframework._protocols.sampling import S1, S2
from grsframework._routes.space import Space, Term
from grsframework._routes.start import Start
from grsframework._routes.trace import Reading, trace
from grsframework._tables.batch import Batch


def sample(problem: ProblemLike, samples: Samples) -> tuple[Floats, Floats, Floats | None, Floats]:
    """Return a problem's ``x``, its weights, ``u`` (None under S1) and its normalised weights."""
    name = f"{type(problem).__name__}.sampling"
    try:
        points = problem.sampling(*samples)
    except ValueError as error:
        if str(error).startswith(("S1's", "S2's")):
            raise ValueError(f"in {name}, {error}") from error
        raise
    if isinstance(points, S1):
        return points.z, points.weights, None, np.ones(1)
    if isinstance(points, S2):
        return points.x, points.x_weights, points.u, points.u_weights / points.u_weights.sum()
    raise TypeError(f"{name} must return S1(z) or S2(x, u); it returned {type(points).__name__}")


@attrs.frozen(eq=False)
class Layout:
    """How a resolved problem uses its samples; the same for every fold and chunk of them.

    ``sampled`` and ``observed`` are the samples whose rows the sampling points and the
    observations of ``T`` follow. ``fixed`` sampling points are nodes that follow no rows.
    ``paired`` says that sampling point ``i`` and observation ``i`` come from the same row.
    """

    problem: ProblemLike
    shape: tuple[int, ...]
    width: int
    sampled: int | None
    observed: int
    fixed: bool
    paired: bool
    start: Start | None

    @property
    def outputs(self) -> int:
        return math.prod(self.shape)

    def design(self, batch: Batch) -> "Design":
        """Apply the problem to a batch."""
        x, x_weights, u, u_weights = sample(self.problem, batch.views())
        given = batch.weights[self.observed]
        weights = np.ones(len(batch.samples[self.observed])) if given is None else given
        if self.fixed:
            # Nodes weigh as much as the batch's rows, so that batches add and subtract.
            mass = max(weights.sum(), np.finfo(float).tiny * 1e20)
            x_weights = x_weights * (mass / x_weights.sum())
        elif self.sampled is not None and (of_rows := batch.weights[self.sampled]) is not None:
            x_weights = x_weights * of_rows
        return Design(self, batch, x, x_weights, u, u_weights, weights)


@attrs.frozen(eq=False, slots=False)
class Design:
    """The weighted sampling points of ``L̂`` and the weighted observations of ``b̂``."""

    layout: Layout
    batch: Batch
    x: Floats
    x_weights: Floats
    u: Floats | None
    u_weights: Floats
    weights: Floats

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
        layout, samples = self.layout, self.batch.views()
        name = f"{type(layout.problem).__name__}.operator"
        rows, readings = trace(
            lambda f: layout.problem.operator(f, *samples), name, layout.width, layout.shape
        )
        if rows != len(self.weights):
            raise ValueError(
                f"{name} returned the wrong shape: {rows} values on its last axis, for "
                f"{len(self.weights)} observations"
            )
        return readings

    @cached_property
    def target(self) -> tuple[Term, ...]:
        """``b̂``, from the problem's own builder if it has one and the rows weigh the same."""
        layout, total = self.layout, self.weights.sum()
        if not total:
            return ()
        if overrides(layout.problem, "b_hat") and self.batch.weights[layout.observed] is None:
            name = f"{type(layout.problem).__name__}.b_hat"
            readings, weights = trace(self._b_hat, name, layout.width, layout.shape)[1], np.ones(1)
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
        if not self.layout.paired or self.u is not None or not self.x_weights.all():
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

    def points_in(self, space: Space) -> tuple[Floats, Floats, Floats | None]:
        """Return ``x``, its normalised weights and ``u``; pairs if the kernel does not separate."""
        if self.u is None or space.factors(self.u):
            return self.x, self.x_weights / self.x_weights.sum(), self.u
        return pairs(self.x, self.u), self.measure.ravel(), None

    def side(self, space: Space) -> int:
        """Return the side of the largest Gram matrix that an exact fit decomposes."""
        sides = (len(self.x) * space.block, len(self.u_weights))
        return max(sides) if space.factors(self.u) else math.prod(sides)
