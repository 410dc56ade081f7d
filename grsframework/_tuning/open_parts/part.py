"""What the search for a marginal likelihood asks of each part of a kernel."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from grsframework._base.arrays import Flags, Floats, Indices
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.columns import Field

Pair = tuple[Indices, Indices]
"""The points of the rows and of the columns of one block of a kernel matrix."""


class Table(NamedTuple):
    """The points that a part sees, and what their columns stand for.

    Whatever is learned from covariates alone comes from the larger sample ``every``. The points are
    ``movable`` if they are themselves learned, and ``stencils`` if a measurement takes differences
    between them, which rounding would spoil. ``bandwidth`` is what an earlier search found.
    """

    points: Floats
    every: Floats
    fields: tuple[Field, ...]
    movable: bool = False
    stencils: bool = False
    bandwidth: Floats | None = None
    floor: Floats | None = None
    """The narrowest bandwidth that the data can resolve in each column."""
    rough_start: float = 1.0
    """The multiple of the usual first bandwidth at which a kernel with no derivatives starts."""


class Request(NamedTuple):
    """The blocks to evaluate, in ``dtype``, at ``moved`` points if the table's are movable."""

    pairs: Sequence[Pair]
    dtype: Any
    moved: Floats | None = None


class Gradient(NamedTuple):
    """A gradient in a part's parameters, and in its points if they were moved."""

    parameters: Floats
    points: Floats | None = None


Backward = Callable[[Sequence[Floats]], Gradient]
"""Takes the gradient of a cost in each block to its gradient in what the blocks came from."""


class Part(ABC):
    """A kernel as a function of some parameters, nearly all of which are logarithms.

    At ``start`` its diagonal is about 1, unless it is ``weighted``: it then has weights of its own.
    ``units`` are the optimiser's steps, which even out the curvature.
    """

    start: Floats
    lower: Floats
    upper: Floats
    units: Floats
    weighted: bool = False

    @abstractmethod
    def forward(self, theta: Floats, request: Request) -> tuple[list[Floats], Backward]:
        """Return the blocks, which the caller leaves unchanged, and the way back from them."""

    @abstractmethod
    def prior(self, theta: Floats) -> tuple[float, Floats]:
        """Return minus the log prior density, up to a constant, and its gradient."""

    @abstractmethod
    def kernel(self, theta: Floats) -> KernelLike:
        """Return the finished kernel, which is `forward`'s divided by `height`."""

    def height(self, theta: Floats) -> float:
        """Return what the finished kernel must be multiplied by to give `forward`'s values."""
        return 1.0

    def variance(self, theta: Floats) -> float:
        """Return about the largest value that `forward` gives."""
        return 1.0

    def leaps(self) -> list[list[Floats]]:
        """List, for each inner part, moves from the start that no gradient would lead to."""
        return []

    def are_weights(self) -> Flags:
        """Tell which parameters are the logarithms of a sum's weights."""
        return np.zeros(len(self.start), bool)


class Joined(Part, ABC):
    """A part whose parameters are ``own`` ones followed by those of each of its ``children``."""

    def __init__(self, children: Sequence[Part], own: Sequence[Floats]) -> None:
        """``own`` has the start, the lower and upper bounds and the units of its own parameters."""
        self.children = children
        inner = [(c.start, c.lower, c.upper, c.units) for c in children]
        self.start, self.lower, self.upper, self.units = map(
            np.concatenate, zip(own, *inner, strict=True)
        )
        self._ends = np.cumsum([len(own[0]), *(len(child.start) for child in children)])

    def split(self, theta: Floats) -> tuple[Floats, list[tuple[Part, Floats]]]:
        """Return its own parameters, and each child with its parameters."""
        own, *inner = np.split(theta, self._ends[:-1])
        return own, list(zip(self.children, inner, strict=True))

    def own_prior(self, own: Floats) -> tuple[float, Floats]:
        """Return the `prior` of its own parameters."""
        return 0.0, np.zeros_like(own)

    def prior(self, theta: Floats) -> tuple[float, Floats]:
        own, inner = self.split(theta)
        costs, slopes = zip(self.own_prior(own), *(c.prior(t) for c, t in inner), strict=True)
        return sum(costs), np.concatenate(slopes)

    def leaps(self) -> list[list[Floats]]:
        size, found = len(self.start), []
        for child, last in zip(self.children, self._ends[1:], strict=True):
            padding = (last - len(child.start), size - last)
            found += [[np.pad(move, padding) for move in moves] for moves in child.leaps()]
        return found

    def are_weights(self) -> Flags:
        own = np.zeros(self._ends[0], bool)
        return np.concatenate([own, *(child.are_weights() for child in self.children)])


NO_PARAMETERS = (np.zeros(0),) * 4


def parameters(start: Floats, lower: Any, upper: Any, unit: Any = 1.0) -> list[Floats]:
    """Return the ``own`` argument of :class:`Joined`."""
    return [np.broadcast_to(v, len(start)).astype(np.float64) for v in (start, lower, upper, unit)]


def summed(gradients: Sequence[Gradient], own: Floats) -> Gradient:
    """Join a part's ``own`` gradient to those of children that all see its points."""
    moved = [gradient.points for gradient in gradients if gradient.points is not None]
    joined = np.concatenate([own, *(gradient.parameters for gradient in gradients)])
    return Gradient(joined, np.sum(moved, axis=0) if moved else None)
