"""What a fit settles before any search: the link, the automatic kernel, and a kernel's columns."""

from collections.abc import Sequence

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._kernels import (
    Categorical,
    Gaussian,
    Linear,
    Matern,
    Standardised,
    Trees,
    Warped,
    expression,
)
from grsframework._kernels.learned import Learned
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.columns import Field, restricted
from grsframework._protocols.kernel import Kernel, On, Sum
from grsframework._routes.design import Design
from grsframework._tables.cells import listing
from grsframework._tuning.coordinates import steps
from grsframework._tuning.nodes import off_nodes
from grsframework._tuning.task import Task

_FEWEST_READ = 10  # Fewer rows that read f leave too few to hold out.
_WINDOW = 0.1  # In deviations of a column: a rough term's slope is taken over this to either side.


def is_ratio(design: Design) -> bool:
    """Tell whether ``T`` is a weighted sample away from the sampled points, so ``f`` is a ratio."""
    layout = design.layout
    if layout.measured or layout.fixed or layout.outputs > 1 or design.u is not None:
        return False
    readings = [reading for reading in design.readings if reading.matrix.nnz]
    positive = all(not r.axes and r.matrix.data.min() >= 0 for r in readings)
    return bool(readings) and positive and design.response is None


def is_weighted_regression(task: Task) -> bool:
    """Tell whether each reading is ``a f(x)`` at one point, which ``y / a`` is a response for."""
    measurement, layout = task.design.measurement, task.layout
    if measurement is None or measurement.response is None or task.link == "log":
        return False
    counts = len(measurement.readings), len(layout.kinds), measurement.components, layout.outputs
    if max(counts) > 1:
        return False
    (reading,) = measurement.readings
    points_read = np.bincount(reading.matrix.nonzero()[0], minlength=1)
    return bool(not reading.axes and points_read.max() == 1 and points_read.sum() >= _FEWEST_READ)


def reads_off_a_grid(design: Design) -> bool:
    """Tell whether ``T`` reads between the nodes of a grid, whose values recur in many points.

    A classifier would then learn to know the nodes by sight, and nothing of ``f``.
    """
    return design.layout.width > 1 and off_nodes(design)


def automatic_kernel(task: Task, trees: bool) -> KernelLike:
    """Return the expression that stands for no kernel.

    Trees follow the responses so closely that only their own tuner can validate a λ under them.
    A row of a likelihood tells too little for the many parameters of a warping to be learned.
    """
    design = task.design
    if (measurement := design.measurement) is not None and not is_weighted_regression(task):
        if measurement.response is None:
            return Standardised(Gaussian())
        order = max(len(reading.axes) for reading in measurement.readings)
        return Standardised(Linear() + Gaussian() + Matern(nu=order + 1.5))
    if measurement is None and design.response is None and task.link == "identity":
        return Standardised(Gaussian())
    if measurement is None and reads_off_a_grid(design):
        return Standardised(Gaussian())
    kernel: Kernel = Standardised(Linear() + Gaussian() + Matern(nu=0.5))
    if task.link == "identity":
        kernel += Warped(Gaussian() + Matern(nu=1.5))
    kernel += Categorical()
    return kernel + Trees() if trees else kernel


def reads_fields(kernel: KernelLike) -> bool:
    """Tell whether a part of the kernel minds what kind each column is."""
    kinds = Standardised | Warped | Trees | Categorical
    return any(isinstance(part, kinds) for part in expression.parts(kernel))


def on_table(kernel: KernelLike, task: Task) -> KernelLike:
    """Return the kernel with its columns found among the task's, and its bound holding there."""
    schema = task.layout.points.schema
    names = schema.names or ("",) * len(schema.columns)
    groups = [field.places for field in schema.fields]
    found = _placed(kernel, names, groups, task.layout.fields)
    if found is None:
        raise ValueError(
            "Categorical() found no column of categories. Name the columns whose numbers are "
            "labels, as in Categorical().on('shop')"
        )
    if _has_linear_part(found):
        found = expression.covering(found, task.design.every_column())
    return found


def _has_linear_part(kernel: KernelLike) -> bool:
    return any(isinstance(part, Linear) for part in expression.parts(kernel))


def _placed(
    kernel: KernelLike,
    names: Sequence[str],
    groups: Sequence[tuple[int, ...]],
    fields: Sequence[Field],
    picked: bool = False,
) -> KernelLike | None:
    """Resolve each `on`, where source column ``names[i]`` is encoded as ``groups[i]``.

    Category effects vanish from a table that has neither categories nor dates.
    """
    if isinstance(kernel, Learned):
        return kernel
    if isinstance(kernel, Categorical) and kernel.needs_bandwidth:
        if picked:
            return Categorical(_named=True)
        return kernel if any(f.kind in ("indicators", "codes", "date") for f in fields) else None
    if isinstance(kernel, Sum):
        # Columns that were picked for a whole sum are not thereby said to be labels.
        left, right = (_placed(k, names, groups, fields) for k in (kernel.left, kernel.right))
        if left is None or right is None:
            return right if left is None else left
        return kernel if left is kernel.left and right is kernel.right else Sum(left, right)
    if isinstance(kernel, On):
        chosen = [_source(kernel, column, names) for column in kernel.columns]
        places = tuple(place for source in chosen for place in groups[source])
        own = [tuple(map(places.index, groups[source])) for source in chosen]
        inner = _placed(
            kernel.kernel, [names[s] for s in chosen], own, restricted(fields, places), True
        )
        return attrs.evolve(kernel, kernel=inner or kernel.kernel, places=places)
    if isinstance(kernel, Standardised | Warped):
        if any(isinstance(part, On) for part in expression.parts(kernel)):
            raise ValueError(
                f"{kernel!r} makes columns of its own, so on() goes outside it, as in "
                f"{type(kernel).__name__}(Gaussian()).on('age')"
            )
        return kernel
    return expression.rebuilt(kernel, lambda k: _placed(k, names, groups, fields, picked) or k)


def _source(kernel: On, column: int | str, names: Sequence[str]) -> int:
    if not isinstance(column, str):
        if not -len(names) <= column < len(names):
            raise ValueError(f"{kernel!r} asks for column {column}, but there are {len(names)}")
        return column % len(names)
    if not column or column not in names:
        known = [name for name in names if name]
        found = f"there are {listing(known)}" if known else "the columns have no names"
        raise ValueError(f"{kernel!r} asks for the column {column!r}, but {found}")
    return names.index(column)


def as_learned(kernel: KernelLike, bandwidth: Floats, task: Task) -> Learned:
    """Return an automatic kernel, with what a later fit must know to repeat this one."""
    fields, points = task.layout.fields, task.design.every_column()
    return Learned(
        kernel,
        tuple(np.asarray(bandwidth).tolist()),
        task.source.reader.schemas[0].width,
        steps(fields, points, _WINDOW),
        task.link,
        task.has_mixture,
    )
