"""A kernel as an expression: its parts, its terms, and its names and bounds on a table."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from grsframework._base.arrays import Floats
from grsframework._kernels.composite import CurlFree, Separable
from grsframework._kernels.linear import Linear
from grsframework._kernels.partitions import Cells, Partitions
from grsframework._kernels.periodic import Periodic
from grsframework._kernels.radial import Radial
from grsframework._kernels.standardised import Standardised, Tapered
from grsframework._kernels.stationary import Matern
from grsframework._kernels.warped import Warped
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.kernel import On, Product, Scaled, Sum

# Each of these is linear in the one kernel that it holds.
_WRAPPERS = (Scaled, On, Standardised, Warped, Tapered)


def _slots(kernel: object) -> tuple[str, ...]:
    """Return the names of the fields that hold other kernels."""
    if isinstance(kernel, Sum | Product):
        return ("left", "right")
    if isinstance(kernel, Separable):
        return ("kx", "ky")
    if isinstance(kernel, (*_WRAPPERS, CurlFree)) or hasattr(kernel, "_wraps_expression"):
        return ("kernel",)
    return ()


def parts(kernel: KernelLike) -> Iterator[KernelLike]:
    """Yield the kernel, and every kernel inside it."""
    yield kernel
    for slot in _slots(kernel):
        yield from parts(getattr(kernel, slot))


def rebuilt(kernel: Any, change: Callable[[KernelLike], KernelLike]) -> KernelLike:
    """Return the kernel with ``change`` applied to each kernel directly inside it."""
    changed = {slot: change(getattr(kernel, slot)) for slot in _slots(kernel)}
    if any(part is not getattr(kernel, slot) for slot, part in changed.items()):
        kernel = attrs.evolve(kernel, **changed)
    result: KernelLike = kernel
    return result


def summands(kernel: KernelLike) -> list[KernelLike]:
    """Return the terms of the outermost sum, with any factor in front of it multiplied in."""
    if isinstance(kernel, Sum):
        return summands(kernel.left) + summands(kernel.right)
    if isinstance(kernel, Scaled):
        return [scaled(term, kernel.scale) for term in summands(kernel.kernel)]
    if hasattr(kernel, "_wraps_expression"):
        return summands(kernel.kernel)  # type: ignore[attr-defined]
    return [kernel]


def expanded(kernel: KernelLike) -> list[KernelLike]:
    """Return the terms of the kernel once the sums inside its wrappers are multiplied out too."""
    terms: list[KernelLike] = []
    for term in summands(kernel):
        if isinstance(term, _WRAPPERS):
            terms += [attrs.evolve(term, kernel=inner) for inner in expanded(term.kernel)]
        else:
            terms.append(term)
    return terms


def added(terms: Sequence[KernelLike]) -> KernelLike:
    """Return the sum of one or more kernels."""
    return reduce(Sum, terms)


def scaled(kernel: KernelLike, factor: float) -> KernelLike:
    """Return ``factor * kernel``, with the factor merged into those of its terms."""
    if isinstance(kernel, Sum):
        return Sum(scaled(kernel.left, factor), scaled(kernel.right, factor))
    if isinstance(kernel, Scaled):
        return Scaled(kernel.kernel, float(factor * kernel.scale))
    return Scaled(kernel, float(factor))


def smoothness(kernel: KernelLike) -> float:
    """Return the total order from which on the kernel has no derivatives."""
    if _slots(kernel):
        return min(smoothness(getattr(kernel, slot)) for slot in _slots(kernel))
    if isinstance(kernel, Radial):
        return kernel._derivatives
    return math.inf if hasattr(kernel, "derivative") else 1


def covering(kernel: KernelLike, points: Floats) -> KernelLike:
    """Return the kernel with the bound of each linear part raised to hold at ``points``."""
    if not any(isinstance(part, Linear) for part in parts(kernel)):
        return kernel
    if isinstance(kernel, Linear):
        return kernel._covering(points)
    if isinstance(kernel, Separable):
        left, right = np.hsplit(points, [-kernel.y_columns])
        return attrs.evolve(kernel, kx=covering(kernel.kx, left), ky=covering(kernel.ky, right))
    if isinstance(kernel, On):
        points = kernel.transform(points)
    elif isinstance(kernel, Standardised | Warped):
        learned = kernel._coordinates if isinstance(kernel, Standardised) else kernel._warping
        if learned is None:
            return kernel
        points = learned(points)
    return rebuilt(kernel, lambda part: covering(part, points))


def is_sparse(term: KernelLike) -> bool:
    """Tell whether one term of a sum has the sparse features of :class:`Partitions`."""
    return is_sparse(term.kernel) if isinstance(term, Scaled | On) else isinstance(term, Partitions)


def cells(term: Any, points: Floats) -> Cells:
    """Return the cells of each row under a term that `is_sparse`."""
    if isinstance(term, Partitions):
        return term._cells(points)
    return cells(term.kernel, term.transform(points) if isinstance(term, On) else points)


def loadings(term: Any) -> sparse.csr_array:
    """Return the features of each cell under a term that `is_sparse`."""
    if isinstance(term, Partitions):
        return term._loadings
    inner = loadings(term.kernel)
    return inner * term.scale**0.5 if isinstance(term, Scaled) else inner


def by_storage(kernel: KernelLike) -> tuple[KernelLike | None, list[KernelLike]]:
    """Return the sum of the terms that are not sparse, if there are any, and the sparse terms."""
    terms = summands(kernel)
    dense = [term for term in terms if not is_sparse(term)]
    if len(dense) == len(terms):
        return kernel, []
    return added(dense) if dense else None, list(filter(is_sparse, terms))


def written(kernel: KernelLike) -> str:
    """Return the kernel as a short expression, with its weights but without its bandwidths."""
    if isinstance(kernel, Sum):
        return f"{written(kernel.left)} + {written(kernel.right)}"
    if isinstance(kernel, Scaled):
        return f"{kernel.scale:.2g} * {_as_factor(kernel.kernel)}"
    if isinstance(kernel, Product):
        return f"{_as_factor(kernel.left)} * {_as_factor(kernel.right)}"
    if isinstance(kernel, On):
        inner = written(kernel.kernel)
        if isinstance(kernel.kernel, Sum | Scaled | Product):
            inner = f"({inner})"
        return f"{inner}.on({', '.join(map(repr, kernel.columns))})"
    if isinstance(kernel, Tapered) or hasattr(kernel, "_wraps_expression"):
        return written(kernel.kernel)  # type: ignore[attr-defined]
    if slots := _slots(kernel):
        return f"{type(kernel).__name__}({', '.join(written(getattr(kernel, s)) for s in slots)})"
    if isinstance(kernel, Matern):
        return f"Matern(nu={kernel.nu:g})"
    if isinstance(kernel, Periodic):
        return f"Periodic({kernel.period:g})"
    return f"{type(kernel).__name__}()" if isinstance(kernel, Radial | Linear) else repr(kernel)


def _as_factor(kernel: KernelLike) -> str:
    return f"({written(kernel)})" if isinstance(kernel, Sum) else written(kernel)
