"""Growing a kernel's trees again, on rows that are never all in one place.

The pilot sets every weight in the kernel. But trees gain far more from further rows than bandwidths
do, so their pools are drawn from all the rows, as they are in memory.
"""

import attrs
import numpy as np

from grsframework._base import budget
from grsframework._base.arrays import Floats
from grsframework._kernels import Trees, expression
from grsframework._kernels.learned import Learned
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._regularisers import Tikhonov
from grsframework._routes.likelihood import Likelihood
from grsframework._tables.pilot import between_keys
from grsframework._tuning.boosting import Pools
from grsframework._tuning.least_squares import is_effects, with_trees
from grsframework._tuning.sample import Sample
from grsframework._tuning.systems import solve
from grsframework._tuning.task import Task

_TYPICAL_ROWS = 256
_FEWEST_DRAWN = 30


def regrown(task: Task, kernel: KernelLike, stated: KernelLike | None, ridge: float) -> KernelLike:
    """Return the kernel with new trees of the same mean variance; those ``stated`` are kept.

    ``ridge`` is Tikhonov's λ for a fit to every row.
    """
    given = [] if stated is None else [part._forest for part in _trees_in(stated)]

    def opened(part: KernelLike) -> KernelLike:
        if isinstance(part, Trees) and part._forest not in given:
            return Trees()
        return expression.rebuilt(part, opened)

    terms = expression.summands(kernel)
    if task.in_memory or all(opened(term) is term for term in terms):
        return kernel
    if (pools := _pools(task)) is None:
        return kernel
    if effects := list(filter(is_effects, terms)):
        pools = _beside(pools, task, expression.added(effects), ridge)
    typical = pools.held.points[:_TYPICAL_ROWS]

    def again(term: KernelLike) -> KernelLike:
        if opened(term) is term:
            return term
        grown = with_trees(opened(term), pools, task.layout.fields, task.settings.seed)
        before, after = (_mean_variance(own, typical) for own in (term, grown))
        return expression.scaled(grown, before / after) if before and after else term

    whole = expression.added(list(map(again, terms)))
    return kernel.only(whole) if isinstance(kernel, Learned) else whole


def _trees_in(kernel: KernelLike) -> list[Trees]:
    return [part for part in expression.parts(kernel) if isinstance(part, Trees)]


def _mean_variance(kernel: KernelLike, points: Floats) -> float:
    return float(can.diagonal(kernel, points).mean())


def _pools(task: Task) -> Pools | None:
    """Hold out the rows of the lowest random keys, and spread the pools over the other keys.

    There are none if one sample is so short that a draw might miss it.
    """
    total = max(task.rows)
    rows = total - budget.held_out_rows(min(total, budget.MOST_POOLED_ROWS))
    held_share, share = 1 - rows / total, budget.pool_rows(rows) / total
    if min(task.rows) * min(held_share, share) < _FEWEST_DRAWN:
        return None
    starts = np.linspace(held_share, 1 - share, budget.pool_count(rows))

    def between(low: float, high: float) -> Likelihood:
        batch = task.source.reader.shaped(between_keys(task.source, low, high, task.settings.seed))
        return Sample.of(attrs.evolve(task, pilot=batch)).likelihood

    def draw(number: int) -> Likelihood:
        return between(starts[number], starts[number] + share)

    return Pools(draw, rows, between(0, held_share))


def _beside(pools: Pools, task: Task, effects: KernelLike, ridge: float) -> Pools:
    """Return the pools with the categories' effects, fitted to every row, as their offset."""
    plain = attrs.evolve(task, settings=attrs.evolve(task.settings, regulariser=Tikhonov()))
    terms, space = solve(plain, effects, np.array([ridge])).path.terms, task.space(effects)
    return pools.changed(lambda own: own.shifted(space.values(terms, own.points)[..., 0]))
