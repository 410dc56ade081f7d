"""The kernels that the tuner made: on learned coordinates, and with their starts."""

import math
from collections.abc import Callable, Iterator
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Axes, Floats, columns
from grsframework._base.fields import alike
from grsframework._kernels import Gaussian
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.kernel import Kernel, Sum
from grsframework._protocols.mixture import MixtureDensity
from grsframework._storage.legacy.format2.coordinates import Coordinates

_DAY, _WEEK = 1.0, 7.0


@final
@attrs.frozen(eq=False, repr=False)
class Mapped(Kernel):
    """``t(a) kernel(coordinates(a), coordinates(b)) t(b)``.

    The taper ``t = q / (q + level)`` makes functions fade as fast as the density ``q`` does, and
    is 1 if there is none. A derivative is a central difference over ``steps``, one for each column:
    for a rough kernel, which has none, a wide step gives the slope over that window.
    """

    kernel: KernelLike
    coordinates: Coordinates
    steps: Floats
    taper: MixtureDensity | None = None
    level: float = 0.0

    def __repr__(self) -> str:
        return repr(self.kernel)

    def __call__(self, a: Floats, b: Floats, /) -> Floats:
        left = self.coordinates(a)
        values = self.kernel(left, left if b is a else self.coordinates(b))
        if self.taper is None:
            return values
        first, second = (1 - self.level / (self.taper.pdf(t) + self.level) for t in (a, b))
        return np.asarray(first[:, None] * values * second)

    @property
    def bound(self) -> float:
        return self.kernel.bound

    @property
    def gradient_bound(self) -> float:
        raise TypeError(
            "this learned kernel bends its columns, so it cannot be made curl-free. Use "
            "CurlFree(Gaussian(kernel.bandwidth)), or CurlFree(Gaussian()) to learn the bandwidth"
        )

    def derivative(self, a: Floats, b: Floats, da: Axes, db: Axes) -> Floats:
        if not da:
            return self.derivative(b, a, db, da).T if db else self(a, b)
        step = np.zeros(a.shape[1])
        step[da[0]] = self._step_in(da[0])
        above, below = (self.derivative(a + sign * step, b, da[1:], db) for sign in (1, -1))
        return np.asarray((above - below) / (2 * step[da[0]]))

    def _step_in(self, column: int) -> float:
        """Step whole days by whole weeks: no row shows the weekly cycle between two of them."""
        periods = self.coordinates.periods[self.coordinates.cyclic == column]
        step = float(self.steps[column])
        return _WEEK * math.ceil(step / _WEEK) if _WEEK in periods and _DAY not in periods else step


@final
@attrs.frozen(eq=False, repr=False)
class Learned(Kernel):
    """A kernel from the tuner, with the ``start`` and the ``reference`` that it was chosen for.

    ``bandwidth`` is about how far each encoded column must move to matter.
    """

    kernel: KernelLike
    bandwidth: tuple[float, ...]
    encoded_width: int
    start: Callable[[Floats], Any] | None = None
    reference: MixtureDensity | None = None

    def __repr__(self) -> str:
        shares: dict[str, float] = {}
        for name, bound in _parts(self.kernel):
            shares[name] = shares.get(name, 0.0) + bound
        parts = " + ".join(
            f"{bound:.2g} * {name}" if len(shares) > 1 else name for name, bound in shares.items()
        )
        return f"Learned({parts}{'' if self.start is None else f', from {self.start!r}'})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Learned) and alike(self.kernel, other.kernel)

    def __hash__(self) -> int:
        return hash(self.bound)

    def __call__(self, a: ArrayLike, b: ArrayLike, /) -> Floats:
        first = self._table(a)
        return self.kernel(first, first if b is a else self._table(b))

    def _table(self, points: ArrayLike) -> Floats:
        table = columns(points)
        if table.shape[1] != len(self.bandwidth):
            raise ValueError(
                f"the kernel was learned on {len(self.bandwidth)} encoded columns, but the points "
                f"have {table.shape[1]}. Leave the kernel out, to learn one for these"
            )
        return table

    @property
    def bound(self) -> float:
        return self.kernel.bound

    def derivative(self, a: ArrayLike, b: ArrayLike, da: Axes, db: Axes) -> Floats:
        return can.matrix(self.kernel, self._table(a), self._table(b), da, db)

    @property
    def gradient_bound(self) -> float:
        return can.gradient_bound(self.kernel)

    def _gradient_product(self, a: Floats, b: Floats, da: Axes, db: Axes, c: Floats) -> Floats:
        return can.gradient_product(self.kernel, a, b, da, db, c)

    @property
    def superseded(self) -> bool:
        """Whether it suits only what a fitted start left over, so that a solver must learn anew."""
        return self.start is not None

    @property
    def needs_bandwidth(self) -> bool:
        return False

    def with_bandwidth(self, bandwidth: ArrayLike) -> Gaussian:
        """Return a plain Gaussian, since nothing else that was learned suits another bandwidth."""
        return Gaussian(bandwidth)

    def split(self, y_columns: int) -> tuple[KernelLike, KernelLike] | None:
        return can.split(self.kernel, y_columns)


def _parts(kernel: KernelLike) -> Iterator[tuple[str, float]]:
    """Yield the kind and the bound of each term of a sum."""
    if isinstance(kernel, Sum):
        yield from (*_parts(kernel.left), *_parts(kernel.right))
    elif isinstance(kernel, Mapped):
        yield from _parts(kernel.kernel)
    else:
        yield repr(kernel).split(" * ", 1)[-1], kernel.bound
