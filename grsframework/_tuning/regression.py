"""The space of a regression, however its problem is written.

A committee of spaces is validated on held-out rows. If one exact fit can hold them all and the
noise is near normal, their weighted sum is the kernel. Otherwise the committee's average is the
start, and a last fit to every row adds what it can.
"""

import operator
from functools import partial, reduce

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._kernels import Gaussian
from grsframework._kernels.learned import COARSE_STEP, FINE_STEP, Learned, Mapped, steps_of
from grsframework._kernels.partition import Partition
from grsframework._kernels.smooth import Smooth
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.kernel import Sum
from grsframework._routes.design import Layout
from grsframework._routes.starts import Averaged
from grsframework._tables.batch import Batch
from grsframework._tables.sources import Offsets
from grsframework._tuning import committee, effects, metrics
from grsframework._tuning.committee import Committee
from grsframework._tuning.coordinates import bandwidths, learn_coordinates
from grsframework._tuning.plan import Plan, Sample
from grsframework._tuning.task import EXACT_ROWS, Task

# Past this many rows a single brief split learns the kernel, in a quarter of the time. On fewer,
# the rows that it leaves unused cost too much accuracy.
_SPLIT_ROWS = 1200
_CONSTANT = 1e9  # A bandwidth at which a Gaussian kernel is constant.
# A sum of kernels chases outliers as eagerly as its keenest part does, and an average does not. So
# errors past this kurtosis (a normal law has 3) are averaged, unless too small to be noise.
_HEAVY_TAILS, _LEAST_NOISE = 5.0, 0.005


def learn_space(
    task: Task, may_fit_start: bool, sets_lam: bool, must_fit_start: bool = False
) -> tuple[Learned, float]:
    """Return a kernel of bound 1, and the least λ that the noise in the data allows for it.

    Trees follow the responses so closely that no λ can be validated under them afterwards. So
    they join the kernel only if the caller ``sets_lam`` from that least value.
    """
    design, rows, fields = task.shuffled_design, task.shuffled, task.layout.fields
    assert design.response is not None, "only a regression comes here"
    exact = task.rank_in(task.space(Gaussian(1.0))) is None and len(design.x) <= EXACT_ROWS
    large = any(map(effects.is_large, fields))
    averaged = may_fit_start and task.settings.rank == "auto" and (large or not exact)
    averaged |= must_fit_start
    units, weights = rows.units[task.layout.sampled or 0], design.x_weights
    kept = np.arange(len(units))
    if rows.has_copies and not rows.grouped:  # Copies would pass for a response without noise.
        kept = np.unique(units, return_index=True)[1]
        weights = np.asarray(np.bincount(units, weights)[units], dtype=np.float64)
    distinct = max(task.rows) * len(kept) / len(units)
    kept = kept[: None if averaged else EXACT_ROWS]
    x, response, weights = design.x[kept], design.response[kept], weights[kept]
    groups = units[kept] if rows.grouped else None
    plan = Plan.of(len(x), groups)
    if _SPLIT_ROWS < len(x) <= EXACT_ROWS:
        plan = Plan.once(plan.units)
    mean = response[0] + np.average(response - response[0], axis=0, weights=weights)
    sizes = np.sqrt(np.average((response - mean) ** 2, axis=0, weights=weights))
    sizes, unit = np.where(sizes > 0, sizes, 1.0), weights.mean()
    coordinates = plain = learn_coordinates(fields, x, flagged="common" if averaged else "every")
    target, table = response / sizes, plain(x)
    if averaged:
        everything = None if task.complete else partial(_everything, task, sizes, unit)
        coordinates, table = effects.with_effects(
            plain, fields, x, target, weights / unit, plan.units, everything
        )
    data = Sample.of(table, target, weights / unit, plan, task.settings.seed, coordinates.originals)
    found = committee.regress(data, trees=averaged or (exact and sets_lam))
    errors = found.held_out - target[plan.checked]
    noise = np.mean(errors**2)
    if noise > _LEAST_NOISE and np.mean(errors**4) > _HEAVY_TAILS * noise**2:
        averaged |= may_fit_start and sets_lam and task.settings.rank == "auto"
        found = _for_long_tails(data, found, groups) if averaged else found
    widths = bandwidths(coordinates, found.relevance, x.shape[1])
    width = task.source.reader.schemas[0].width
    if averaged:
        # The effects have seen the responses, so the last fit is kept from reading them.
        kernel = found.members[0].kernels[-1].only([0]).on_first(max(plain.width, 1))
        start = Averaged(coordinates, found.function, sizes, task.layout.start)
        smooth = Mapped(kernel.only([0], 1 / kernel.bound), plain, steps_of(x, FINE_STEP))
        # After exact fits to every row there is nothing left to add.
        return Learned(smooth, widths, width, start), float(max(task.rows) <= EXACT_ROWS)
    parts = _parts(found, float(np.mean((mean / sizes) ** 2) / max(noise, 1e-8)))
    total = sum(part.bound for part, _ in parts)
    mapped: list[KernelLike] = [
        Mapped(
            reduce(Sum, [_times(k, 1 / total) for k, own in parts if own == step]),
            plain,
            steps_of(x, step),
        )
        for step in dict.fromkeys(step for _, step in parts)
    ]
    return Learned(reduce(Sum, mapped), widths, width), 1 / (total * distinct)


def _for_long_tails(data: Sample, found: Committee, groups: Indices | None) -> Committee:
    """Add a tamed member. Lest a few rows decide the weights, hold out all, and square no error."""
    if data.plan.brief:
        data = data._replace(plan=Plan.of(len(data.x), groups))
        found = committee.regress(data)
    return Committee.of(data, [*found.members, *committee.tamed(data)], absolute=True)


def _parts(found: Committee, constant: float) -> list[tuple[Smooth | Partition, float]]:
    """Return the members' kernels, in units of the noise, each with the step of its derivative."""
    parts: list[tuple[Smooth | Partition, float]] = []
    for member, weight in zip(found.members, found.weights, strict=True):
        for kernel in (fit.kernel for fit in member.fits if weight):
            share = weight / len(member.fits)
            if isinstance(kernel, Partition):
                parts.append((attrs.evolve(kernel, scale=kernel.scale * share), COARSE_STEP))
                continue
            for i, family in enumerate(kernel.families):
                step = COARSE_STEP if family == metrics.FAMILIES[1] else FINE_STEP
                parts.append((kernel.only([i], share), step))
    if constant > 1e-6:  # The start is not the mean, so the kernel must make up the difference.
        flat = Smooth.vague(found.kernels[0].columns, Gaussian())
        flat = attrs.evolve(flat, bandwidths=flat.bandwidths * _CONSTANT)
        parts.append((flat.only([0], constant), FINE_STEP))
    return parts


def _times(kernel: Smooth | Partition, scale: float) -> KernelLike:
    if isinstance(kernel, Partition):
        return attrs.evolve(kernel, scale=kernel.scale * scale)
    return kernel.only([0], scale)


def _everything(
    task: Task, sizes: Floats, unit: float, summarise: effects.Summariser
) -> effects.Sums:
    sums: effects.Sums = task.source.reduce(
        partial(_sums, task.layout, sizes, unit, summarise), operator.add
    )
    return sums


def _sums(
    layout: Layout,
    sizes: Floats,
    unit: float,
    summarise: effects.Summariser,
    batch: Batch,
    _: Offsets,
) -> effects.Sums:
    design = layout.design(batch)
    response = design.response if len(design.x) else np.zeros((0, len(sizes)))
    assert response is not None, "every part of a regression is one"
    return summarise(design.x, response / sizes, design.x_weights / unit)
