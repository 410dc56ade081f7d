"""A scalar kernel's matrix, or its product with coefficients, one term and one tile at a time.

Calling a sum makes several arrays as large as the matrix. Tiles stay in the processor's cache
instead, which is two or three times as fast, and a product never forms the matrix at all.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.blocks import blocks
from grsframework._kernels.learned import Learned
from grsframework._kernels.linear import Linear
from grsframework._kernels.radial import Differences, Tile
from grsframework._kernels.standardised import Standardised
from grsframework._kernels.stationary import Gaussian, Matern
from grsframework._kernels.warped import Warped
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.kernel import On, Scaled, Sum

_TILE_BYTES, _TILE_COLUMNS = 2**19, 1024
_COPIES = 8  # About how many transformed copies of the points are alive at once.


class _Term(NamedTuple):
    """``scale * kernel(a, b)``."""

    scale: float
    kernel: KernelLike
    a: Floats
    b: Floats


def matrix(kernel: KernelLike, a: Floats, b: Floats, budget: int) -> Floats:
    """Return the matrix. Besides it, about ``budget`` bytes are used at a time."""
    out = np.empty((len(a), len(b)))
    first, *others = _terms(_Term(1.0, kernel, a, b))
    for tile, values in _tiles(first, budget):
        np.multiply(values, first.scale, out=out[tile])
    for term in others:
        for tile, values in _tiles(term, budget):
            out[tile] += term.scale * values
    return can.returned(out, out.shape, kernel, "__call__")


def product(kernel: KernelLike, a: Floats, b: Floats, c: Floats, budget: int) -> Floats:
    """Return the matrix times ``c``, which has shape ``(len(b), k)``."""
    out = np.zeros((len(a), c.shape[1]))
    for rows in blocks(len(a), _COPIES * a.shape[1], budget):
        own = out[rows]
        for term in _terms(_Term(1.0, kernel, a[rows], b)):
            scaled = term.scale * c
            if type(term.kernel) is Linear:
                left, right = (term.kernel._features(points, ()) for points in (term.a, term.b))
                own += left @ (right.T @ scaled)
                continue
            for (some, others), values in _tiles(term, budget):
                own[some] += values @ scaled[others]
    return can.returned(out, out.shape, kernel, "__call__")


def _terms(whole: _Term) -> Iterator[_Term]:
    """Take sums apart, and move the points as each wrapper would."""
    scale, kernel, a, b = whole
    if isinstance(kernel, Sum):
        yield from _terms(whole._replace(kernel=kernel.left))
        yield from _terms(whole._replace(kernel=kernel.right))
    elif isinstance(kernel, Scaled):
        yield from _terms(_Term(scale * kernel.scale, kernel.kernel, a, b))
    elif isinstance(kernel, Learned):
        yield from _terms(_Term(scale, kernel.kernel, kernel.table(a), kernel.table(b)))
    elif isinstance(kernel, On | Standardised | Warped):
        move = kernel.transform if isinstance(kernel, On) else kernel._transform
        left = move(a)
        yield from _terms(_Term(scale, kernel.kernel, left, left if b is a else move(b)))
    else:
        yield whole


def _tiles(term: _Term, budget: int) -> Iterator[tuple[Tile, Floats]]:
    """Yield the values of a term, without its scale. Any other kernel is called on whole rows."""
    _, kernel, a, b = term
    if type(kernel) is Gaussian or type(kernel) is Matern:
        r, small = Differences(kernel, a, b), min(budget, _TILE_BYTES)
        for others in blocks(len(b), 1, 8 * _TILE_COLUMNS):
            for rows in blocks(len(a), others.stop - others.start, small):
                yield (rows, others), kernel._values(r, (rows, others))
    else:
        for rows in blocks(len(a), len(b), budget):
            yield (rows, slice(None)), can.matrix(kernel, a[rows], b)
