"""The log link under a measurement: the loss stays ``D̂``, and each step linearises ``f``.

Near ``f = f₀ exp(h)``, the next function is ``f (1 + h_new − h)``. So a step is the same problem
with the measurement ``J = A diag(f)``, from the start ``1 − h`` (the Gauss–Newton method).
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse

from grsframework._base.arrays import Floats, Indices
from grsframework._protocols.regulariser import Regulariser
from grsframework._routes.design import Design
from grsframework._routes.exact import Exact
from grsframework._routes.filters import Path
from grsframework._routes.likelihood import log_start, newton
from grsframework._routes.loss import Losses, squares
from grsframework._routes.low_rank import LowRank
from grsframework._routes.measurement import Measurement
from grsframework._routes.space import Space, Term
from grsframework._routes.trace import Reading

System = Exact | LowRank

_UNSETTLED = 0.05  # A last step that changes f by this share of its peak has not come to rest.
_LARGEST_LOG = 100.0  # So that the loss of even a wild fit is finite.


@attrs.frozen(eq=False, slots=False)
class _Jacobian(Measurement):
    offset: Floats | None = None

    @cached_property
    def start_values(self) -> Floats | None:
        return self.offset


@attrs.frozen(eq=False, slots=False)
class _Step(Design):
    jacobian: Measurement
    scaled_readings: Callable[[], tuple[Reading, ...]]

    @cached_property
    def readings(self) -> tuple[Reading, ...]:
        return self.scaled_readings()

    @cached_property
    def measurement(self) -> Measurement | None:
        return self.jacobian

    @cached_property
    def target(self) -> tuple[Term, ...]:
        shares, shape = self.weights / self.weights.sum(), (-1, 1, self.layout.outputs, 1)
        read = (reading for reading in self.readings if len(reading.points))
        return tuple(Term(r.points, (shares @ r.matrix).reshape(shape)) for r in read)


class Minimum(NamedTuple):
    """The last step's solution, its values, and whether the steps had come to rest."""

    path: Path
    h: Floats
    settled: bool


class Linearisation:
    """The steps of one design. ``h`` is held at the ``points`` that ``A`` and ``T`` read."""

    def __init__(self, design: Design) -> None:
        assert design.measurement is not None, "without a measurement the loss is logistic"
        self.design, self.measurement = design, design.measurement
        read = (*self.measurement.readings, *design.readings)
        if any(own.axes for own in read):
            raise ValueError(
                f"link='log' needs a problem that reads only values of f, and "
                f"{type(design.layout.problem).__name__} takes derivatives. Use link='identity'"
            )
        stacked = np.vstack([own.points for own in read])
        self.points, places = np.unique(stacked, axis=0, return_inverse=True)
        places_read = np.split(places.ravel(), np.cumsum([len(own.points) for own in read])[:-1])
        count = len(self.measurement.readings)
        self._of_measurement, self._of_operator = places_read[:count], places_read[count:]
        self._log_start = log_start(design, self.points)

    @property
    def zero(self) -> Floats:
        """The ``h`` of the start."""
        return np.zeros_like(self._log_start)

    def values(self, h: Floats) -> Floats:
        """Return ``f₀ exp(h)``."""
        return np.exp(self._log_start + np.minimum(h, _LARGEST_LOG))

    def at(self, h: Floats) -> Design:
        """Return the design whose solution is the next ``h``."""
        design, own, f = self.design, self.measurement, self.values(h)
        readings = _times(own.readings, self._of_measurement, f)
        offset = _applied(readings, self._of_measurement, 1 - h).reshape(-1, own.components)
        jacobian = _Jacobian(readings, own.weights, own.components, None, own.values, offset)
        fields = (getattr(design, field.name) for field in attrs.fields(Design))
        operator = partial(_times, design.readings, self._of_operator, f)
        return _Step(*fields, jacobian, operator)  # type: ignore[call-arg]

    def losses(self, h: Floats) -> Losses:
        """Return ``D̂(f₀ exp(h)) − D̂(f₀)``, observation by observation."""
        design, own, change = self.design, self.measurement, self.values(h) - self.values(0 * h)
        seen = _applied(own.readings, self._of_measurement, change)
        square = squares(design, seen.reshape(-1, 1, own.components, 1), np.ones(1))
        applied = _applied(design.readings, self._of_operator, change)
        return Losses.of(design, square, applied[:, None])

    def h_of(self, space: Space, terms: Sequence[Term]) -> Floats:
        """Evaluate one function of the kernel's space at the points."""
        return space.values(terms, self.points)[..., 0]

    def minimise(
        self,
        system: Callable[[Design], System],
        regulariser: Regulariser,
        lam: float,
        h: Floats,
        tolerance: float,
    ) -> Minimum:
        """Run the likelihood loop from ``h``, with the ``system`` of each step."""

        def step(at: Floats) -> tuple[Minimum, Floats]:
            own = system(self.at(at))
            path = own.path(regulariser, np.array([lam]))
            reached = self.h_of(own.space, path.terms)
            gap = np.abs(self.values(reached) - self.values(at)).max()
            settled = bool(gap <= _UNSETTLED * self.values(at).max())
            return Minimum(path, reached, settled), reached

        return newton(step, h, tolerance)


def _times(
    readings: Sequence[Reading], places: Sequence[Indices], f: Floats
) -> tuple[Reading, ...]:
    """Return the readings of ``f`` times a function, given ``f`` at the ``places`` of each."""
    return tuple(
        attrs.evolve(reading, matrix=sparse.csr_array(reading.matrix * f[own].ravel()))
        for reading, own in zip(readings, places, strict=True)
    )


def _applied(readings: Sequence[Reading], places: Sequence[Indices], values: Floats) -> Floats:
    parts = [r.matrix @ values[own].ravel() for r, own in zip(readings, places, strict=True)]
    return np.asarray(np.sum(parts, axis=0))
