"""From a kernel expression to the tree of its parts."""

from functools import partial

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._kernels import Categorical, Linear, Separable, Standardised, Warped, expression
from grsframework._kernels.radial import Radial
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.columns import plain, restricted
from grsframework._protocols.kernel import On, Product, Scaled, Sum
from grsframework._tuning.coordinates import Skew, learn_coordinates
from grsframework._tuning.open_parts.bandwidths import OfAnyKernel, OfLinear, OfRadial
from grsframework._tuning.open_parts.categories import OfCategories, factors
from grsframework._tuning.open_parts.combinations import OfProduct, OfSum, Wrapped
from grsframework._tuning.open_parts.part import Part, Table
from grsframework._tuning.open_parts.warping import OfWarped


def parameterise(kernel: KernelLike, table: Table, y: Floats | None, seed: int) -> Part:
    """Return the kernel as a part with a free overall weight.

    ``y`` are the responses at the table's points, if they have any, for a first guess.
    """
    part = _Builder(y, seed).build(kernel, table)
    return part if part.weighted else OfSum([part])


@attrs.frozen(eq=False)
class _Builder:
    y: Floats | None
    seed: int

    def build(self, kernel: KernelLike, table: Table) -> Part:
        if not can.needs_bandwidth(kernel):
            return OfAnyKernel(kernel, table)
        if isinstance(kernel, Sum):
            terms = map(_without_factor, expression.summands(kernel))
            return OfSum([self.build(term, table) for term in terms])
        if isinstance(kernel, Scaled):
            wrap = partial(Scaled, scale=kernel.scale)
            return Wrapped(self.build(kernel.kernel, table), wrap, kernel.scale)
        if isinstance(kernel, Product):
            return OfProduct(self.build(kernel.left, table), self.build(kernel.right, table))
        if isinstance(kernel, Radial):
            return OfRadial(kernel, table)
        if isinstance(kernel, Linear):
            return OfLinear(kernel, table)
        if isinstance(kernel, On | Separable | Standardised | Warped | Categorical):
            if table.movable:
                raise TypeError(
                    f"{kernel!r} reads a table's own columns, so it cannot go inside Warped. Put "
                    "it outside, as in Warped(Gaussian()).on('age')"
                )
            return self._on_columns(kernel, table)
        return OfAnyKernel(kernel, table)

    def _on_columns(
        self, kernel: On | Separable | Standardised | Warped | Categorical, table: Table
    ) -> Part:
        width = table.points.shape[1]
        if isinstance(kernel, On):
            inner = self.build(kernel.kernel, _columns(table, kernel._places(width)))
            return Wrapped(inner, lambda done: attrs.evolve(kernel, kernel=done))
        if isinstance(kernel, Separable):
            cut = width - kernel.y_columns
            left = self.build(kernel.kx, _columns(table, list(range(cut))))
            right = self.build(kernel.ky, _columns(table, list(range(cut, width))))
            return OfProduct(left, right, partial(Separable, y_columns=kernel.y_columns))
        if isinstance(kernel, Standardised):
            return self._standardised(kernel, table)
        if isinstance(kernel, Warped):
            return OfWarped(kernel, table, self.y, self.seed, self.build)
        return OfCategories(factors(table.fields, table.every, kernel._named), table)

    def _standardised(self, kernel: Standardised, table: Table) -> Part:
        # A warp would bend the axis on which a measurement integrates or differentiates.
        skew: Skew = "copied" if self.y is not None else "kept"
        coordinates = learn_coordinates(table.fields, table.every, skew, "common")
        points, every = coordinates(table.points), coordinates(table.every)
        floor = None if table.floor is None else coordinates.standardised(table.floor)
        inner = Table(points, every, plain(points.shape[1]), False, table.stencils, None, floor)
        inner = inner._replace(rough_start=table.rough_start)
        own = expression.covering(kernel.kernel, every)
        return Wrapped(self.build(own, inner), partial(Standardised, _coordinates=coordinates))


def _without_factor(term: KernelLike) -> KernelLike:
    return _without_factor(term.kernel) if isinstance(term, Scaled) else term


def _columns(table: Table, places: list[int]) -> Table:
    def own(values: Floats | None) -> Floats | None:
        return None if values is None else np.asarray(values)[places]

    return table._replace(
        points=table.points[:, places],
        every=table.every[:, places],
        fields=restricted(table.fields, places),
        bandwidth=own(table.bandwidth),
        floor=own(table.floor),
    )
