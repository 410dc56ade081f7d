"""The marginal likelihood of readings through a measurement: ``y = A f + noise``.

Derivatives are replaced by differences, so that every reading is a sum of values of ``f``. Each
kind of reading and each output of ``f`` is first put on one scale, so that units do not matter.
"""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse

from grsframework._base import budget
from grsframework._base.arrays import Floats, Indices
from grsframework._kernels import Standardised, expression
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._routes.design import Design
from grsframework._routes.measurement import Measurement
from grsframework._routes.trace import Reading
from grsframework._tuning.hyperparameters import BLOCK_ROWS, Blocks, Evidence, Readings
from grsframework._tuning.open_parts.build import parameterise
from grsframework._tuning.open_parts.combinations import STRONGEST, Wrapped
from grsframework._tuning.open_parts.part import Backward, Part, Request, Table

_STEPS = 60
_FREE_LEVEL = 100  # The variance of the level, over that of the kernel at its first guess.
_ROUNDING = 1e-13
_TYPICAL_ROWS = 128
_STENCIL = 0.01  # In deviations of a column: the half-width of a difference.
_STENCILS_PER_BANDWIDTH = 3  # Under a narrower kernel, a difference is no derivative.


class Measured(NamedTuple):
    """A kernel with Tikhonov's λ for it, where each kind's weights are times its precision."""

    kernel: KernelLike
    ridge: float
    precisions: tuple[float, ...]
    output_variances: tuple[float, ...]


class _WithLevel(Wrapped):
    """A part plus a constant of a large ``variance``, which is no part of the finished kernel.

    Readings less their best constant seem to show that the level cannot vary. Leaving the level
    free sets that aside, as restricted maximum likelihood (REML) does.
    """

    def __init__(self, inner: Part, variance: float) -> None:
        super().__init__(inner, lambda kernel: kernel)
        self.level = variance

    def forward(self, theta: Floats, request: Request) -> tuple[list[Floats], Backward]:
        blocks, backward = self.inner.forward(theta, request)
        return [block + self.level for block in blocks], backward


def learn(
    design: Design, kernel: KernelLike, share_seen: float, scale_outputs: bool, seed: int
) -> Measured:
    """Learn from a design whose rows are in random order, and a ``share_seen`` of all."""
    whole, k = design.measurement, design.layout.outputs
    assert whole is not None, "only a measurement comes here"
    assert whole.response is not None, "and only one that is least squares"
    chosen = _fair_sample(design.kinds, budget.evidence_rows(len(design.kinds)), seed)
    measurement, every = whole.take(chosen), design.every_column()
    spreads = np.where(np.ptp(every, axis=0) > 0, every.std(axis=0), 1.0)

    # A row of A with nothing in it says nothing of f.
    sizes = sum(_sizes(reading, spreads, k) for reading in measurement.readings)
    used = np.flatnonzero(np.any(sizes, axis=1))
    observations = chosen[used // whole.components]
    y, sizes = whole.response[chosen].ravel()[used], np.asarray(sizes)[used]
    kinds, weights = design.kinds[observations], whole.weights[observations]

    raw = np.asarray(whole.values)[chosen].ravel()[used]
    units = _units(y, raw, sizes.sum(axis=1), kinds, len(design.sizes))
    output_units = np.sqrt(np.mean((sizes / units[kinds, None]) ** 2, axis=0))
    if not scale_outputs or not output_units.all():
        output_units = np.full(k, np.linalg.norm(output_units) or 1.0)
    points, matrix = _as_values(measurement, _STENCIL * spreads, k)
    matrix = sparse.csr_array(sparse.diags_array(1 / units[kinds]) @ matrix[used])
    maps = tuple(sparse.csr_array(matrix[:, j::k] / output_units[j]) for j in range(k))

    stencils = any(reading.axes for reading in measurement.readings)
    floor = _spacing(measurement, every.shape[1])
    if stencils:
        floor = np.maximum(floor, _STENCILS_PER_BANDWIDTH * _STENCIL * spreads)
    table = Table(points, every, design.layout.fields, stencils=stencils, floor=floor)
    relative = weights / np.bincount(kinds, weights)[kinds] * np.bincount(kinds)[kinds]
    readings = Readings((y / units[kinds])[:, None], relative, kinds=kinds, maps=maps)
    part, order = parameterise(kernel, table, None, seed), np.arange(len(y))
    evidence = Evidence(part, readings, scale_outputs)

    # The first guess comes from the commonest kind alone. An exact kind would raise the weights
    # without limit, and a narrow kernel would then pass for the noise of the others.
    commonest = np.bincount(kinds, y != 0).argmax()
    few = Blocks.of(order[kinds == commonest][:BLOCK_ROWS])
    theta = evidence.amplified(evidence.start, few)
    if isinstance(getattr(design.layout.start, "source", None), np.ndarray):  # A fitted constant.
        level = min(_FREE_LEVEL * part.variance(theta[: len(part.start)]), STRONGEST)
        evidence = Evidence(_WithLevel(part, level), readings, scale_outputs)
    theta = evidence.leap(theta, few)
    theta = evidence.maximise(theta, Blocks.of(order), _STEPS)[0]

    # Weighted by these precisions, a reading of average weight has noise of variance 1.
    noise = evidence.noise(theta) * units[kinds] ** 2
    variances = evidence.output_variances(theta) / output_units**2
    precisions = np.ones(len(design.sizes))
    for kind in np.unique(kinds):
        own = kinds == kind
        precisions[kind] = weights[own].sum() / (weights[own] ** 2 @ noise[own])
    total = float(precisions[design.kinds] @ whole.weights) / share_seen
    return Measured(
        expression.scaled(_size_outside(evidence.kernel(theta), points), variances.max()),
        1 / total,
        tuple((precisions / precisions.max()).tolist()),
        tuple((variances / variances.max()).tolist()),
    )


def _size_outside(kernel: KernelLike, points: Floats) -> KernelLike:
    """Write a sum on standardised columns as a factor times one whose weights add to about 1."""
    if not isinstance(kernel, Standardised):
        return kernel
    size = float(can.diagonal(kernel, points[:: 1 + len(points) // _TYPICAL_ROWS]).mean())
    inner = expression.scaled(kernel.kernel, 1 / size)
    return expression.scaled(attrs.evolve(kernel, kernel=inner), size)


def _fair_sample(kinds: Indices, count: int, seed: int) -> Indices:
    """Return about ``count`` observations in random order, with enough of even a rare kind."""
    sizes = np.bincount(kinds)
    within = np.arange(len(kinds)) - np.searchsorted(kinds, kinds)
    quotas = np.maximum(count * sizes / sizes.sum(), count / 4 / len(sizes))
    return np.random.default_rng(seed).permutation(np.flatnonzero(within < quotas[kinds]))


def _units(y: Floats, raw: Floats, sizes: Floats, kinds: Indices, count: int) -> Floats:
    """Return the size of each kind's ``y``, which are its ``raw`` readings less the start's.

    A kind that the start meets exactly gets the size that the others imply for what it reads.
    """
    rows = np.maximum(np.bincount(kinds, minlength=count), 1)
    left, whole, read = (np.sqrt(np.bincount(kinds, v**2, count) / rows) for v in (y, raw, sizes))
    read[read == 0] = 1
    known = left > _ROUNDING * whole
    amplitude = np.max(left[known] / read[known]) if known.any() else 1.0
    return np.where(known, left, amplitude * read)


def _sizes(reading: Reading, spreads: Floats, outputs: int) -> Floats:
    """Return about what each row reads of each output, for a function of size 1."""
    per_output = np.tile(np.eye(outputs), (len(reading.points), 1))
    return np.asarray(abs(reading.matrix) @ per_output / np.prod(spreads[list(reading.axes)]))


def _as_values(
    measurement: Measurement, steps: Floats, outputs: int
) -> tuple[Floats, sparse.csr_array]:
    """Return distinct points, and ``A`` as a matrix on the values there, outputs fastest."""
    tables, matrices = [], []
    for reading in measurement.readings:
        stencil = [(np.zeros(len(steps)), 1.0)]
        for axis in reading.axes:
            unit = np.eye(len(steps))[axis]
            stencil = [
                (shift + side * unit, side * factor / (2 * steps[axis]))
                for shift, factor in stencil
                for side in (1, -1)
            ]
        tables += [reading.points + shift * steps for shift, _ in stencil]
        matrices += [factor * reading.matrix for _, factor in stencil]
    points, places = np.unique(np.vstack(tables), axis=0, return_inverse=True)
    entries = sparse.hstack(matrices).tocoo()
    columns = places.ravel()[entries.col // outputs] * outputs + entries.col % outputs
    shape = (entries.shape[0], len(points) * outputs)
    return points, sparse.csr_array((entries.data, (entries.row, columns)), shape=shape)


def _spacing(measurement: Measurement, width: int) -> Floats:
    """Return the step between the nodes of any quadrature rule, below which nothing is resolved."""
    floor = np.zeros(width)
    for reading in measurement.readings:
        if np.diff(reading.matrix.indptr).max() > 2 * reading.per_point:
            gaps = [np.diff(np.unique(column)) for column in reading.points.T]
            floor = np.maximum(floor, [np.median(gap) if len(gap) else 0.0 for gap in gaps])
    return floor
