"""The bookkeeping of a batch of laws: selecting rows, broadcasting, units and blocks."""

from collections.abc import Callable, Iterator
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats, Indices
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._base.validation import refuse_masked
from grsframework._conditional.laws.law import Law
from grsframework._tables.responses import ResponseReader

RandomState = int | np.random.Generator | np.random.RandomState | None


@attrs.frozen(eq=False, repr=False)
class Batch:
    """The laws of ``origin + unit * y``, where ``y`` follows ``mixture``."""

    _mixture: Law
    _origin: float
    _unit: float
    _bounds: tuple[float, float]
    _shape: tuple[int, ...]
    _reader: ResponseReader = attrs.field(factory=ResponseReader, kw_only=True)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self._shape})"

    def __len__(self) -> int:
        return length(self._shape)

    def __getitem__(self, index: Any) -> Self:
        rows = selected(self._shape, index)
        mixture = self._mixture.take(np.atleast_1d(rows))
        reader = self._reader.take(np.atleast_1d(rows))
        return attrs.evolve(self, mixture=mixture, shape=np.shape(rows), reader=reader)

    def __iter__(self) -> Iterator[Self]:
        return (self[index] for index in range(len(self)))

    def _parts(self, points: int) -> Iterator[tuple[slice, Law]]:
        """Cover the batch with parts that can be evaluated at so many points for each row."""
        law = self._mixture
        for rows in blocks(len(law), points * law.components + 2 * law.detail, BLOCK_BYTES):
            yield rows, law.take(rows)

    def _each(self, f: Callable[[slice, Law], Floats], points: int) -> Floats:
        """Return one number for each row, in the shape of the batch."""
        parts = [f(rows, part) for rows, part in self._parts(points)]
        return np.concatenate([np.empty(0), *parts]).reshape(self._shape)[()]

    def _map(self, f: Callable[[Law, Floats], Floats], values: Floats, name: str) -> Floats:
        n = len(self._mixture)
        try:
            shape = np.broadcast_shapes(values.shape, self._shape)
        except ValueError:
            raise ValueError(
                f"{name} has shape {values.shape}, but the batch of {n} is the last axis. Pass one "
                f"value for each row, or {name}[:, None] to evaluate every row at every value."
            ) from None
        paired = n > 1 and values.shape[-1:] == (n,)
        if 0 in shape:
            return np.empty(shape)
        table = values.reshape(-1, n if paired else 1)
        out = np.empty((len(table), n))
        for rows, part in self._parts(3 * max(len(table), 16)):
            for points in blocks(len(table), 2 * len(part) * (part.components + 4), BLOCK_BYTES):
                out[points, rows] = f(part, table[points, rows if paired else slice(None)])
        return out.reshape(shape)[()]

    def _standard(self, y: ArrayLike, name: str = "y") -> Floats:
        values = reals(self._reader.read(y, name), name)
        return self._mixture.tidy(np.asarray((values - self._origin) / self._unit))

    def _original(self, standard: Floats) -> Floats:
        # Clipping undoes the rounding that could carry an end of the support outside it.
        return np.clip(self._origin + self._unit * standard, *self._bounds)


def length(shape: tuple[int, ...]) -> int:
    """Return the length of a batch of this shape."""
    if not shape:
        raise TypeError("a single distribution has no length; select with a slice for a batch")
    return shape[0]


def selected(shape: tuple[int, ...], index: Any) -> Indices:
    """Return the rows that ``index`` selects."""
    rows: Indices = np.arange(length(shape))[index]
    if np.ndim(rows) > 1:
        raise IndexError(f"a batch has one axis, but the index gives shape {rows.shape}")
    return rows


def levels(
    shape: tuple[int, ...], size: int | tuple[int, ...] | None, seed: RandomState, *more: int
) -> Floats:
    """Draw uniform levels for a batch of this shape, with any ``more`` axes at the end."""
    rng: Any = seed if isinstance(seed, np.random.RandomState) else np.random.default_rng(seed)
    wanted = shape if size is None else tuple(np.atleast_1d(size).tolist())
    if shape not in ((), (1,), wanted[-1:]):
        raise ValueError(
            f"size must end with the length of the batch, {shape[0]}, but is {size}. "
            f"For k draws from each distribution, pass size=(k, {shape[0]})."
        )
    return np.asarray(np.maximum(rng.random((*wanted, *more)), 2.0**-54))


def reals(values: ArrayLike, name: str) -> Floats:
    """Return ``values`` as floats, which may be infinite or NaN."""
    refuse_masked(values, name)
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, but has values of type {array.dtype}.")
    return array.astype(np.float64, copy=False)
