"""Fitted laws with atoms, each built on a simpler one. They map encoded rows to distributions."""

from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._base.warp import Warp
from grsframework._conditional.laws.distributions import (
    Conditional,
    Distributions,
    batch_of,
    law_of,
)
from grsframework._conditional.laws.heaps import Gathered, Hurdle
from grsframework._conditional.laws.lattice import Grid, Lattice
from grsframework._conditional.laws.mixture import Mixture
from grsframework._conditional.laws.pieces import Normals, Polyline
from grsframework._conditional.responses.shares import Shares

# The weights and widths of a law that ignores x: a body, and tails that keep outliers possible.
_VAGUE = np.array([[0.9, 0.09, 0.01], [1.0, 3.0, 10.0]])


@final
@attrs.frozen(eq=False)
class Vague:
    """A wide law that ignores ``x``, for a part of the response that too few rows show."""

    centre: float
    width: float
    support: tuple[float, float]

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Distributions:
        weights, widths = np.ones((len(x), 1)) * _VAGUE[:, None]
        axis = Warp.straight(self.centre + np.array([-self.width, self.width]))
        return batch_of(Mixture.of(Normals(axis, self.support, weights, 0 * weights, widths)))

    def describe(self) -> list[str]:
        """Say what was chosen."""
        return []


@final
@attrs.frozen(eq=False)
class Blended:
    """An even mixture of two continuous laws, of which only the first may have bumps or a shape."""

    first: Conditional
    second: Conditional

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Distributions:
        one, other = (law_of(law(x, unknown)) for law in (self.first, self.second))
        normals = [attrs.evolve(p, weights=p.weights / 2) for p in other.normals + one.normals]
        shape = one.shape and Polyline(one.shape.knots, (1 + one.shape.heights) / 2)
        return batch_of(Mixture(tuple(normals), one.knots, one.bumps, one.bump_weights / 2, shape))

    def describe(self) -> list[str]:
        """Say what was chosen."""
        return [*self.first.describe(), "Averaged with a location and a scale on a learned axis"]


@final
@attrs.frozen(eq=False)
class Rounded:
    """A ``latent`` law of the place on a lattice, rounded."""

    latent: Conditional
    grid: Grid

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Distributions:
        return batch_of(Lattice(law_of(self.latent(x, unknown)), self.grid))

    def describe(self) -> list[str]:
        """Say what was chosen."""
        return [f"Atoms every {self.grid.step:g}", *self.latent.describe()]


@final
@attrs.frozen(eq=False)
class Ranked:
    """The probabilities of ``count`` ordered levels, from a ``latent`` law of their ranks."""

    latent: Conditional
    count: int

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Floats:
        levels = self.latent(x, unknown).cdf(np.arange(self.count + 1)[:, None] - 0.5)
        return np.maximum(np.diff(levels, axis=0), np.finfo(float).eps).T


@final
@attrs.frozen(eq=False)
class Heaped:
    """Sorted ``atoms``, and then a ``base`` law for all other values.

    ``shares`` gives the probabilities of the parts numbered ``seen``. Training saw no other part,
    and each has its constant entry of ``floors``.
    """

    base: Conditional
    atoms: Floats
    shares: Shares | Ranked | None
    seen: Indices
    floors: Floats

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Distributions:
        shares = np.tile(self.floors, (len(x), 1))
        own = 1.0 if self.shares is None else self.shares(x, unknown)
        shares[:, self.seen] = own * (1 - self.floors.sum())
        return batch_of(Hurdle(law_of(self.base(x, unknown)), self.atoms, shares))

    def describe(self) -> list[str]:
        """Say what was chosen."""
        return [
            f"Atoms, each with its own probability: {_listed(self.atoms)}",
            *self.base.describe(),
        ]


@final
@attrs.frozen(eq=False)
class Pulled:
    """A ``base`` law, some of whose probability near each of ``atoms`` is moved onto it."""

    base: Conditional
    atoms: Floats
    cells: Floats
    pulls: Floats

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Distributions:
        return batch_of(Gathered(law_of(self.base(x, unknown)), self.atoms, self.cells, self.pulls))

    def describe(self) -> list[str]:
        """Say what was chosen."""
        return [f"Atoms that draw on nearby values: {_listed(self.atoms)}", *self.base.describe()]


def _listed(atoms: Floats, most: int = 12) -> str:
    more = f" and {len(atoms) - most} more" if len(atoms) > most else ""
    return ", ".join(f"{atom:g}" for atom in atoms[:most]) + more
