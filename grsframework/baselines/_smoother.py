"""What the baselines share: each is ``Σ_j w_j(x) k_Y(y, c_j)``, and is selected by D̂."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats, columns, frozen
from grsframework._base.blocks import BLOCK_BYTES, blocks, progress
from grsframework._base.fields import check_count
from grsframework._base.validation import same_length
from grsframework._kernels import Gaussian, Separable
from grsframework._protocols import reference as references
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.distribution import one_column
from grsframework._protocols.reference import Reference, check_reference
from grsframework._tables.frames import Schema
from grsframework.baselines._grids import kernel_grid

# The mass is summed on a lattice of this many points to a bandwidth, this many bandwidths around
# each centre.
_LATTICE_DENSITY, _LATTICE_REACH = 16, 6


def _response(y: ArrayLike) -> Floats:
    return frozen(one_column(y, "y"))


def _papers_kernel(_instance: object, _field: object, kernel: Any) -> None:
    if not (
        isinstance(kernel, Separable)
        and isinstance(kernel.kx, Gaussian)
        and isinstance(kernel.ky, Gaussian)
        and kernel.ky.normalised
        and np.size(kernel.ky.bandwidth or ()) == 1
        and not kernel.needs_bandwidth
    ):
        raise TypeError(
            "kernel must be Separable(Gaussian(hx), Gaussian(hy, normalised=True)), as "
            f"kernel_grid(x, y) makes them; got {kernel!r}."
        )


@attrs.frozen(eq=False, slots=False)
class Smoother(ABC):
    """A conditional density that is a weighted sum of normal densities in ``y``."""

    x: Any = attrs.field(repr=False)
    y: Floats = attrs.field(converter=_response, repr=False)
    kernel: Separable = attrs.field(validator=_papers_kernel)
    reference: Reference | None = attrs.field(
        default=None, kw_only=True, validator=check_reference, repr=False
    )
    nodes: int = attrs.field(default=50, kw_only=True, validator=check_count, repr=False)
    normalise: bool = attrs.field(default=False, kw_only=True)
    _schema: Schema = attrs.field(
        default=attrs.Factory(lambda self: Schema.learn(self.x), takes_self=True),
        alias="_schema",
        kw_only=True,
        repr=False,
    )

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "x", frozen(self._schema.encode(self.x)))
        same_length(x=self.x, y=self.y)
        if self.y.min() == self.y.max():
            raise ValueError("y is constant, so it has no density; it needs two distinct values.")
        if (widths := self._bandwidths[0].size) not in (1, self.x.shape[1]):
            raise ValueError(
                f"kernel has {widths} bandwidths for x, but x has shape {self.x.shape}."
            )

    def __call__(self, z: ArrayLike) -> Floats:
        """Return the density at each row ``[x, y]`` of ``z``, with shape ``(len(z),)``."""
        z = Schema.join(self._schema, Schema.learn(self.y)).encode(z, "z")
        out = np.empty(len(z))
        for rows in blocks(len(z), len(self.x), BLOCK_BYTES):
            weights = self._weights(self._row_weights(z[rows, :-1]))
            out[rows] = self._pairs(weights, self._sections(z[rows, -1]))
        return out

    def grid(self, x: ArrayLike, u: ArrayLike) -> Floats:
        """Return the density of each ``u`` given each row of ``x``: shape ``(len(x), len(u))``."""
        x, sections = self._schema.encode(x), self._sections(one_column(u, "u"))
        out = np.empty((len(x), len(sections)))
        for rows in blocks(len(x), len(self.x), BLOCK_BYTES):
            out[rows] = self._clip(self._weights(self._row_weights(x[rows])) @ sections.T)
        return out

    def loss(self, x: ArrayLike, y: ArrayLike) -> float:
        r"""Return the paper's :math:`\hat D` on a sample, comparable with an estimate's loss.

        .. math:: \hat D = \frac{1}{n n_u} \sum_{i,j} f(x_i, u_j)^2
                           - \frac2n \sum_i f(x_i, y_i)\, q_U(y_i)
        """
        return float(self._losses(x, y, lambda: [self])[0])

    @abstractmethod
    def _row_weights(self, x: Floats) -> Floats:
        """Return the weight of each training row for each row of ``x``."""

    def _centre_weights(self, row_weights: Floats) -> Floats:
        return row_weights

    @property
    def _row_penalty(self) -> float:
        """What the row weights depend on, besides the kernel in ``x``."""
        return 0.0

    @property
    def _centres(self) -> Floats:
        return self.y

    @functools.cached_property
    def _reference(self) -> Reference:
        return references.resolved(self.reference, self.y, "y", 0.0)

    @property
    def _nodes(self) -> Floats:
        return references.nodes(self._reference, self.nodes, 1)[:, 0]

    @property
    def _bandwidths(self) -> tuple[Floats, float]:
        kx, ky = self.kernel.kx, self.kernel.ky
        assert isinstance(kx, Gaussian)
        assert isinstance(ky, Gaussian)
        return np.asarray(kx.bandwidth), float(np.asarray(ky.bandwidth).item())

    def _weights(self, row_weights: Floats) -> Floats:
        """Return the centres' weights, divided by the mass of the positive part if asked to."""
        weights = self._centre_weights(row_weights)
        if not self.normalise:
            return weights
        # Scaling first keeps the tiny weights of a far-away row from underflowing.
        weights = weights / np.abs(weights).max(axis=1, keepdims=True)
        step, origin = self._bandwidths[1] / _LATTICE_DENSITY, self._centres.min()
        reach = _LATTICE_DENSITY * _LATTICE_REACH
        cells = np.round((self._centres[:, None] - origin) / step) + np.arange(-reach, reach + 1)
        lattice, mass = origin + step * np.unique(cells), np.zeros((len(weights), 1))
        for part in blocks(len(lattice), max(weights.shape), BLOCK_BYTES):
            mass += step * self._clip(weights @ self._sections(lattice[part]).T).sum(1)[:, None]
        # A row with no positive part says nothing about y, so it gets equal weights.
        equal = np.full_like(weights, 1 / weights.shape[1])
        return np.asarray(np.divide(weights, mass, out=equal, where=mass > 0))

    def _sections(self, y: Floats) -> Floats:
        return self.kernel.ky(columns(y), columns(self._centres))

    def _pairs(self, weights: Floats, sections: Floats) -> Floats:
        return self._clip(np.einsum("ij,ij->i", weights, sections))

    def _clip(self, values: Floats) -> Floats:
        return np.maximum(values, 0) if self.normalise else values

    def _losses(
        self, x: ArrayLike, y: ArrayLike, fits: Callable[[], Iterable["Smoother"]]
    ) -> Floats:
        """Return D̂ for fits that differ from this one only in their kernels and penalties."""
        x, y = self._schema.encode(x), one_column(y, "y")
        same_length(x=x, y=y)
        parts = [
            len(y[rows]) * self._block_losses(x[rows], y[rows], fits())
            for rows in blocks(len(x), len(self.x), BLOCK_BYTES)
        ]
        return np.asarray(np.sum(parts, axis=0) / len(x))

    def _block_losses(self, x: Floats, y: Floats, fits: Iterable["Smoother"]) -> Floats:
        # Neighbours in a grid share the work in x, and all share that in y.
        u, heights = self._nodes, references.density(self._reference, y)
        in_x: dict[float, Floats] = {}
        in_y: dict[KernelLike, tuple[Floats, Floats]] = {}
        losses, kx = [], None
        for fit in fits:
            if fit.kernel.kx != kx:
                in_x, kx = {}, fit.kernel.kx
            if fit._row_penalty not in in_x:
                in_x[fit._row_penalty] = fit._row_weights(x)
            if fit.kernel.ky not in in_y:
                in_y[fit.kernel.ky] = fit._sections(u), fit._sections(y)
            weights, (at_u, at_y) = fit._weights(in_x[fit._row_penalty]), in_y[fit.kernel.ky]
            square = np.mean(fit._clip(weights @ at_u.T) ** 2)
            losses.append(square - 2 * np.mean(fit._pairs(weights, at_y) * heights))
        return np.array(losses)

    @classmethod
    def _select(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        validation: tuple[ArrayLike, ArrayLike],
        kernels: Iterable[Separable] | None,
        penalties: Sequence[Iterable[float]],
        **settings: Any,
    ) -> Self:
        """Return the first of the candidates with the least validation loss."""
        if not isinstance(validation, tuple | list) or len(validation) != 2:
            raise TypeError(
                "validation must be a pair (x, y) of held-out rows; "
                f"got a {type(validation).__name__}."
            )
        settings["_schema"] = schema = Schema.learn(x)
        x_val = schema.encode(validation[0], "the validation x")
        y_val = one_column(validation[1], "the validation y")
        x, y = schema.encode(x), _response(y)
        kernels = kernel_grid(x, y) if kernels is None else kernels
        grid: list[tuple[Any, ...]] = list(product(kernels, *penalties))
        if not grid:
            raise ValueError("kernels and lams must each hold at least one candidate.")

        def fits() -> Iterable[Self]:
            return (cls(x, y, *point, **settings) for point in progress(grid, cls.__name__))

        losses = cls(x, y, *grid[0], **settings)._losses(x_val, y_val, fits)
        return cls(x, y, *grid[losses.argmin()], **settings)
