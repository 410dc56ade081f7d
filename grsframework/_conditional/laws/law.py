"""What :class:`Distributions` asks of the batch of laws inside it."""

from typing import Protocol, Self

from grsframework._base.arrays import Floats, Indices


class Law(Protocol):
    """One law for each row. Points have shape ``(m, rows)`` or ``(m, 1)``."""

    def __len__(self) -> int: ...

    @property
    def support(self) -> tuple[float, float]:
        """The ends of the interval that holds all the probability."""

    @property
    def components(self) -> int:
        """The floats that evaluating one point takes."""

    @property
    def step(self) -> float:
        """The spacing of the lattice on which all values lie, or 0 if there is none."""

    @property
    def detail(self) -> int:
        """About how many landmarks one row has."""

    @property
    def atomic(self) -> bool:
        """Whether any value has positive probability."""

    def mirrored(self) -> "Law":
        """Return the laws of minus the response, whose lower tails are these upper ones."""

    def take(self, rows: slice | Indices) -> Self:
        """Return some rows."""

    def pmf(self, y: Floats) -> Floats:
        """Return the probability of exactly ``y``."""

    def logpdf(self, y: Floats) -> Floats:
        """Return the log-probability of an atom, and elsewhere the log-density."""

    def cdf(self, y: Floats) -> Floats:
        """Return the probability of at most ``y``."""

    def logcdf(self, y: Floats) -> Floats:
        """Return its logarithm, also where it underflows."""

    def ppf(self, q: Floats) -> Floats:
        """Return the least values at which ``cdf`` reaches ``q``."""

    def curve(self, y: Floats, rows: slice | Indices = ...) -> tuple[Floats, Floats]:
        """Return ``cdf`` and the slope of a smooth curve through it, for ``y`` on any lattice.

        ``rows`` are those of the columns of ``y``.
        """

    def marks(self) -> Floats:
        """Return a few values for each row that span its mass, and enclose each heap."""

    def snap(self, y: Floats) -> Floats:
        """Return the last point of the lattice that is at most ``y``; without one, ``y``."""

    def tidy(self, y: Floats) -> Floats:
        """Return ``y``, with values that miss the lattice only by rounding put on it."""

    def landmarks(self) -> Floats:
        """Return many sorted values for each row, which resolve its detail."""

    def nodes(self, breaks: Floats) -> tuple[Floats, Floats]:
        """Return values and masses for the mean of any function that is smooth between breaks."""
