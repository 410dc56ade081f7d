"""The log link under a measurement: the loss stays ``D̂``, and each step linearises ``f``.

Near ``f = f₀ exp(h)``, the next function is ``f (1 + h_new − h)``. So a step is the same problem with
the measurement ``J = A diag(f)``, from the start ``1 − h`` (the Gauss–Newton method).
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import attrs
import numpy as np
from scipy import sparse

from grsframework._base.arrays import Floats
from grsframework._routes.design import Design
from grsframework._routes.filters import Path
from grsframework._routes.likelihood import log_start, newton
from grsframework._routes.measurement import Measurement
from grsframework._routes.space import Space, Term
from grsframework._routes.trace import Reading


@attrs.frozen(eq=False, slots=False)
class _Jacobian(Measurement):
    offset: Floats | None = None

    @cached_property
    def start_values(self) -> Floats | None:
        return self.offset


@attrs.frozen(eq=False, slots=False)
class _Step(Design):
    jacobian: Measurement
    pull: tuple[Term, ...]

    @cached_property
    def measurement(self) -> Measurement | None:
        return self.jacobian

    @cached_property
    def target(self) -> tuple[Term, ...]:
        return self.pull


class Linearisation:
    """The steps of one design. ``h`` is held at the ``points`` that ``A`` and ``T`` read."""

    def __init__(self, design: Design) -> None:
        assert design.measurement is not None, "without a measurement the loss is logistic"
        self.design, self.measurement = design, design.measurement
        readings, target = self.measurement.readings, design.target
        read: Sequence[Reading | Term] = (*readings, *target)
        if any(own.axes for own in read):
            raise ValueError(
                f"link='log' needs a problem that reads only values of f, and "
                f"{type(design.layout.problem).__name__} takes derivatives. Use link='identity'"
            )
        self.points = np.vstack([own.points for own in read])
        self._ends = np.cumsum([len(own.points) for own in read])[:-1]
        self._log_start = log_start(design, self.points)

    @property
    def zero(self) -> Floats:
        """The ``h`` of the start."""
        return np.zeros_like(self._log_start)

    def at(self, h: Floats) -> Design:
        """Return the design whose solution is the next ``h``."""
        design, own = self.design, self.measurement
        values, starts = (
            np.split(np.exp(self._log_start + h), self._ends),
            np.split(1 - h, self._ends),
        )
        readings = tuple(
            attrs.evolve(reading, matrix=sparse.csr_array(reading.matrix * f.ravel()))
            for reading, f in zip(own.readings, values, strict=False)
        )
        offset = sum(r.matrix @ start.ravel() for r, start in zip(readings, starts, strict=False))
        offset = np.reshape(offset, (-1, own.components))
        jacobian = _Jacobian(readings, own.weights, own.components, None, own.values, offset)
        pull = tuple(
            attrs.evolve(term, coefficients=term.coefficients * f[:, None, :, None])
            for term, f in zip(design.target, values[len(readings) :], strict=True)
        )
        fields = (getattr(design, field.name) for field in attrs.fields(Design))
        return _Step(*fields, jacobian, pull)  # type: ignore[call-arg]

    def minimise(
        self, space: Space, solve: Callable[[Design], Path], h: Floats, tolerance: float
    ) -> tuple[Path, Floats]:
        """Run the likelihood loop from ``h``; return the solution and its own ``h``."""

        def step(at: Floats) -> tuple[tuple[Path, Floats], Floats]:
            path = solve(self.at(at))
            values = space.values(path.terms, self.points)[..., 0]
            return (path, values), values

        return newton(step, h, tolerance)
