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
from grsframework._conditional.laws.stack import vague
from grsframework._conditional.responses.odds import Continuation
from grsframework._conditional.responses.shares import Pooled, Ranked


@final
@attrs.frozen(eq=False)
class Vague:
    """A wide law that ignores ``x``, for a part of the response that too few rows show."""

    centre: float
    width: float
    support: tuple[float, float]

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Distributions:
        axis = Warp.straight(self.centre + np.array([-self.width, self.width]))
        return batch_of(Mixture.of(vague(axis, self.support, np.ones((len(x), 1)))))

    def describe(self) -> list[str]:
        """Say what was chosen."""
        return []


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
class Heaped:
    """Sorted ``atoms``, and then a ``base`` law for all other values.

    ``shares`` gives the probabilities of the parts numbered ``seen``. Training saw no other part,
    and each has its constant entry of ``floors``.
    """

    base: Conditional
    atoms: Floats
    shares: Continuation | Pooled | Ranked | None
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
    return ", ".join(f"{atom + 0:g}" for atom in atoms[:most]) + more
