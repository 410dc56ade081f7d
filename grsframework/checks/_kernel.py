"""The laws of a kernel, on a table of points."""

import math

import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats, columns, frozen
from grsframework._base.validation import as_floats, positive
from grsframework._kernels.learned import Learned
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework.checks._derivatives import check_derivatives
from grsframework.checks._law import broken, returned, row, worst

_TOLERANCE = 1e-6  # Relative to the largest entry: the root of a rounded distance is off by 1e-8.
_MOST_POINTS = 400
_MOST_SIDE = 1200


def check_kernel(kernel: KernelLike, points: ArrayLike, *, seed: int = 0) -> None:
    r"""Check that a kernel is symmetric, positive semidefinite and within its bound.

    Each entry must also depend on its own two rows alone. Where the kernel has them,
    ``derivative`` is compared with finite differences up to second order in each argument,
    ``gradient_bound`` with those derivatives, and the factors from ``split`` with the kernel.
    A derivative that the kernel refuses with an error is skipped. So are those of a kernel from an
    automatic fit, which are slopes over a window.

    Parameters
    ----------
    kernel : Kernel
        Scalar, or matrix-valued like :class:`~grsframework.CurlFree`.
    points : array, shape (n, d) or (n,)
        Typical inputs: the laws are tested only there. A few dozen are enough. Of more than 400,
        the check takes each column's extremes and a random choice of the rest.
    seed : int
        Fixes the choice of points and derivatives.

    Raises
    ------
    AssertionError
        Naming the law, the points that break it, and by how much.

    Examples
    --------
    >>> points = np.random.default_rng(0).normal(size=(40, 2))
    >>> grs.checks.check_kernel(grs.Matern([0.5, 2.0], nu=2.5), points)
    """
    if isinstance(kernel, type) or not callable(kernel):
        raise TypeError(f"kernel must be an instance, such as Gaussian(1.0); got {kernel!r}.")
    rng = np.random.default_rng(seed)
    z = columns(as_floats(points, "points"))
    if len(z) < 2:
        raise ValueError("points has 1 row, and the laws are about pairs; give a few dozen rows.")
    outputs = _blocks(kernel, frozen(z[:1]), frozen(z[:1])).shape[-1]
    z = frozen(_thinned(z, min(_MOST_POINTS, max(2, _MOST_SIDE // outputs)), rng))
    gram = _blocks(kernel, z, z)
    _check_symmetry(kernel, z, gram)
    _check_rows(kernel, z, gram)
    _check_definiteness(kernel, gram)
    _check_bound(kernel, "bound", z, np.einsum("iijk->ijk", gram))
    if outputs == 1:
        _check_split(kernel, z, gram[:, :, 0, 0])
    if hasattr(kernel, "derivative") and not isinstance(kernel, Learned):
        check_derivatives(kernel, z, rng)
        _check_gradient_bound(kernel, z[:10])


def _thinned(z: Floats, most: int, rng: np.random.Generator) -> Floats:
    if len(z) <= most:
        return z
    order = [*z.argmin(axis=0), *z.argmax(axis=0), *rng.choice(len(z), most, replace=False)]
    return z[list(dict.fromkeys(order))[:most]]


def _blocks(kernel: KernelLike, a: Floats, b: Floats) -> Floats:
    """The kernel as ``(len(a), len(b), k, k)``, with ``k = 1`` for a scalar one."""
    shape, d = (len(a), len(b)), a.shape[1]
    call = f"kernel(a, b), on {len(a)} and {len(b)} rows,"
    values = np.asarray(kernel(a, b))
    if values.ndim == 4:
        return returned(kernel, call, values, (*shape, d, d))
    return returned(kernel, call, values, shape)[:, :, None, None]


def _agree(kernel: KernelLike, law: str, a: Floats, b: Floats, got: Floats, other: Floats) -> None:
    gaps = np.abs(got - other)
    if gaps.max() > _TOLERANCE * np.abs(got).max():
        at = worst(gaps)
        broken(
            kernel,
            law,
            f"at a={row(a[at[0]])} and b={row(b[at[1]])} the two are {got[at]:.6g} and "
            f"{other[at]:.6g}, a gap of {gaps[at]:.3g}.",
        )


def _check_symmetry(kernel: KernelLike, z: Floats, gram: Floats) -> None:
    _agree(kernel, "symmetry, k(a, b) = k(b, a)", z, z, gram, gram.transpose(1, 0, 3, 2))


def _check_rows(kernel: KernelLike, z: Floats, gram: Floats) -> None:
    left, right = slice(len(z) // 3, None), slice(None, None, -2)
    law = "k(a, b) is the same whatever other rows are passed"
    alone = _blocks(kernel, frozen(z[left]), frozen(z[right]))
    _agree(kernel, law, z[left], z[right], gram[left, right], alone)


def _check_definiteness(kernel: KernelLike, gram: Floats) -> None:
    side = len(gram) * gram.shape[-1]
    values, vectors = np.linalg.eigh(gram.swapaxes(1, 2).reshape(side, side))
    if values[0] < -_TOLERANCE * math.sqrt(side) * np.abs(gram).max():
        broken(
            kernel,
            "positive semidefiniteness",
            f"on {len(gram)} of the points the Gram matrix has the eigenvalue {values[0]:.6g} "
            f"(the largest is {values[-1]:.6g}), with the eigenvector {row(vectors[:, 0])}.",
        )


def _check_bound(kernel: KernelLike, name: str, z: Floats, diagonal: Floats) -> None:
    stated, law = getattr(kernel, name, None), f"the diagonal is at most {name}"
    try:
        stated = positive(stated, name)
    except (TypeError, ValueError) as refusal:
        broken(kernel, law, str(refusal))
    sizes = np.linalg.eigvalsh(diagonal)[:, -1]
    if sizes.max() > stated * (1 + _TOLERANCE):
        broken(
            kernel,
            law,
            f"it states {name} = {stated:.6g}, but a = b = {row(z[sizes.argmax()])} gives "
            f"{sizes.max():.6g}, which is {sizes.max() / stated:.4g} times as much.",
        )


def _check_gradient_bound(kernel: KernelLike, z: Floats) -> None:
    try:
        can.gradient_bound(kernel)
        mixed = can.gradient_matrix(kernel, z, z, (), ())
    except (NotImplementedError, TypeError, ValueError):
        return
    _check_bound(kernel, "gradient_bound", z, np.einsum("ijik->ijk", mixed))


def _check_split(kernel: KernelLike, z: Floats, gram: Floats) -> None:
    for y_columns in range(1, min(z.shape[1], 4)):
        if (factors := can.split(kernel, y_columns)) is not None:
            x, y = z[:, :-y_columns], z[:, -y_columns:]
            product = _blocks(factors[0], x, x) * _blocks(factors[1], y, y)
            law = f"the kernel is the product of the factors from split({y_columns})"
            _agree(kernel, law, z, z, gram, product[:, :, 0, 0])
