"""Array types, and the pieces that make arrays safe to keep in frozen values."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
Samples: TypeAlias = tuple[Floats, ...]
Axes: TypeAlias = tuple[int, ...]


def frozen(values: ArrayLike) -> Floats:
    """Return a read-only float64 copy, so that later edits to ``values`` change nothing."""
    array = np.array(values, dtype=np.float64, order="C")
    array.setflags(write=False)
    return array


def rounded(values: Floats, bits: int = 16) -> Floats:
    """Round standardised values, so that a search takes the same path in any units."""
    return np.asarray(np.round(values * 2.0**bits) / 2.0**bits, dtype=np.float64)


def columns(values: ArrayLike) -> Floats:
    """View ``values`` as a table: shape ``(n,)`` is one column."""
    array = np.asarray(values, dtype=np.float64)
    return array.reshape(-1, 1) if array.ndim < 2 else array


def indicated(x: Floats, places: Indices) -> Indices:
    """Return which of some columns of indicators is set in each row, or -1 if none is."""
    are_adjacent = np.all(np.diff(places) == 1)
    own = x[:, places[0] : places[-1] + 1] if are_adjacent else x[:, places]
    found = own.argmax(axis=1)
    return np.where(own[np.arange(len(own)), found] > 0, found, -1)


def pairs(x: Floats, u: Floats) -> Floats:
    """Return every row ``[x_i, u_j]``, with ``j`` running fastest."""
    return np.hstack([np.repeat(x, len(u), axis=0), np.tile(u, (len(x), 1))])


def numbers(values: ArrayLike | None) -> tuple[float, ...] | None:
    """Return one or several numbers as a tuple, which hashes and compares by value."""
    return None if values is None else tuple(np.ravel(np.asarray(values, dtype=float)).tolist())


def places_among(rows: Indices, kept: Indices) -> Indices:
    """Return the places of some rows among the sorted ``kept`` ones, dropping the others."""
    return np.flatnonzero(np.isin(kept, rows))
