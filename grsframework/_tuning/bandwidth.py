"""Learning a kernel's open parts by held-out D̂, for a problem that is not least squares.

It is a pattern search on the bandwidths, which moves one column only on clear evidence, and then on
the weights of a sum. Each step is a multiple of the data's own scales, so units do not matter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grsframework._base.arrays import Flags, Floats
from grsframework._kernels import expression
from grsframework._kernels.radial import Radial
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._routes.design import Design
from grsframework._tuning.geometry import Family, Geometry
from grsframework._tuning.relevance import relevant
from grsframework._tuning.selection import Trial
from grsframework._tuning.trials import Judge, Result
from grsframework._tuning.validators import FOLDS, Folds, Validator

SEARCH_ROWS = 3000
"""The search runs on this many rows, and only the overall scale is then fitted to all of them."""

_WEIGHT_STEP, _WEIGHT_MOVES = 5.0, 3  # The factor by which a term's weight moves, and how often.
_MOST_SINGLE = 20  # So many columns are moved singly; any more are screened, and move together.
_WIDEST = 9.0  # In doublings; a column this wide is switched off.
_SCAN = (1, 2.5, -1.5, -3)  # In doublings. Far from the best scale the loss is too flat to walk.
_WIDE_SCAN = (1, 0, -1, -2, -3)  # In doublings from 1, for a bandwidth that may have no units.
# The standard errors that a move must gain: a leap, a step of all columns, and a step of one.
_LEAP, _TOGETHER, _SINGLE = 0.5, 0.2, 1.0
_RESCALE = 0.7  # In doublings: the step by which all the rows refine what the search found.
_SCANNED = 0.7  # The scan of the overall scale finds at least about this share of the gain.
_FEW_CENTRES, _MORE_CENTRES = (60, 150), 250  # The second is tried if the first prove too few.


class Found(NamedTuple):
    """The best trial, its bandwidth, and every trial on the way."""

    result: Result
    bandwidth: Floats
    tried: list[Trial]


class _Search:
    """A pattern search in doublings of a starting bandwidth."""

    def __init__(
        self, judge: Judge, validator: Validator, family: Family, geometry: Geometry, start: Floats
    ) -> None:
        self.judge, self.validator, self.family = judge, validator, family
        self.geometry, self.start, self.at = geometry, start, np.zeros(len(start))
        self.seen = [start]
        self.best = self.last = judge.run(family(start), validator)
        self.tried = [self.best.trial]

    @property
    def bandwidth(self) -> Floats:
        return self._bandwidth(self.at)

    def _bandwidth(self, at: Floats) -> Floats:
        return np.asarray(np.maximum(self.start * 2.0**at, self.geometry.floor))

    def attempt(self, at: Floats, margin: float) -> bool:
        """Move there if it is better."""
        at = np.clip(at, -2 * _WIDEST, _WIDEST)
        bandwidth = self._bandwidth(at)
        if any(np.array_equal(bandwidth, h) for h in self.seen) or not self.geometry.supports(
            bandwidth
        ):
            return False
        self.seen.append(bandwidth)
        kernel = self.family(bandwidth)
        if can.same(kernel, self.best.trial.kernel):  # A part of the kernel may be fixed.
            return False
        self.last = self.judge.run(kernel, self.validator)
        self.tried.append(self.last.trial)
        if better := self.last.beats(self.best, margin):
            self.best, self.at = self.last, at
        return better

    def walk(self, steps: Sequence[Floats], margin: float) -> bool:
        """Take the first of ``steps`` that helps, and repeat it for as long as it does."""
        for step in steps:
            if self.attempt(self.at + step, margin):
                while self.attempt(self.at + step, margin):
                    pass
                return True
        return False


def learn(
    judge: Judge,
    family: Family,
    design: Design,
    final: Validator,
    stand_in: bool,
    needed: float = 0.0,
) -> Found:
    """Choose a family's bandwidths on the ``design`` of the search's rows; score with ``final``.

    With ``stand_in``, a search that was as good as exact is not scored again. It is given up once
    the gain that is ``needed`` to beat another start is out of reach.
    """
    task, careful = final.task, judge.caution > 0
    tried: list[Trial] = []
    rows, geometry = task.shuffled.head(SEARCH_ROWS), Geometry.of(design, family)
    bandwidth = geometry.first(geometry.varies)
    space = task.space(family(bandwidth))
    rank, size = task.rank_in(space), max(map(len, rows.units))
    for centres in (int(np.clip(size / 16, *_FEW_CENTRES)), _MORE_CENTRES):
        centres = min(-(-centres * min(space.block, 3) // space.block), rank or centres)
        few = rank is None and design.side(space) <= 1.5 * centres * space.block
        validator = Folds(task, FOLDS, careful, rows, None if few else centres)
        search = _Search(judge, validator, family, geometry, bandwidth)
        if tried:
            _refine_scale(search, geometry.varies)
        else:
            active = _scan(search, design)
            if needed > 0 and -search.best.score < _SCANNED * needed:
                return Found(search.best, search.bandwidth, search.tried)
            if search.best.score < 0:  # Else the start leaves nothing for these kernels to find.
                _walk(search, active)
        bandwidth, trial, tried = search.bandwidth, search.best.trial, tried + search.tried
        if few or validator.resolves(trial.kernel, trial.lams[trial.index]):
            if stand_in and max(task.rows) <= SEARCH_ROWS:
                best = _weighted(judge, validator, search.best, tried)
                return Found(best, bandwidth, tried)
            break
        if centres == rank or space.block > 3:
            break
    if rank is not None and max(task.rows) > SEARCH_ROWS:
        # More rows support a narrower kernel than the subsample did; fewer centres, a wider one.
        wide = final if task.complete else Folds(task, FOLDS, careful, task.shuffled, rank)
        search = _Search(judge, wide, family, geometry, bandwidth)
        step = np.where(geometry.varies, _RESCALE, 0.0)
        search.walk([-step, step], _LEAP)
        bandwidth, tried = search.bandwidth, tried + search.tried
        if wide is final:
            best = _weighted(judge, final, search.best, tried)
            return Found(best, bandwidth, tried)
    result = judge.run(family(bandwidth), final)
    tried.append(result.trial)
    return Found(_weighted(judge, final, result, tried), bandwidth, tried)


def _scan(search: _Search, design: Design) -> Flags:
    """Try some distant scales; return the columns that the best kernel then uses."""
    varies = search.geometry.varies
    for doublings in _SCAN:
        search.attempt(np.where(varies, float(doublings), 0.0), _LEAP)
    if not _has_lengths(search.family.kernel):
        for doublings in _WIDE_SCAN:
            search.attempt(np.where(varies, doublings - np.log2(search.start), 0.0), _LEAP)
    return _screened(search, design)


def _together(geometry: Geometry, active: Flags) -> list[Floats]:
    """Return a step for the active columns that are on nodes, and one for the others."""
    steps = (active & geometry.on_nodes, active & ~geometry.on_nodes)
    return [step.astype(np.float64) for step in steps if step.any()]


def _walk(search: _Search, active: Flags) -> None:
    """Move the active columns together, then one by one, and then together in half steps."""
    steps = _together(search.geometry, active)
    for step in steps * len(steps):
        search.walk([step, -step], _TOGETHER)
    single = np.eye(len(active))[active]
    if len(steps) < len(single) <= _MOST_SINGLE:
        # Switch idle columns off. Then narrow those that it clearly hurt to widen.
        before, needed = search.best, []
        for column in single:
            if not search.walk([2 * column], _SINGLE) and search.best.beats(search.last, _SINGLE):
                needed.append(column)
        for column in needed:
            search.walk([-column], _SINGLE)
        if search.best is not before:
            for step in steps:
                search.walk([-step, step], _TOGETHER)
    _refine_scale(search, active)


def _refine_scale(search: _Search, active: Flags) -> None:
    for step in _together(search.geometry, active):
        search.walk([-step / 2, step / 2], _TOGETHER)


def _has_lengths(kernel: KernelLike) -> bool:
    """Tell whether each open bandwidth is known to be a length in its column's units."""
    leaves = (part for part in expression.parts(kernel) if len(list(expression.parts(part))) == 1)
    return all(isinstance(leaf, Radial) or not can.needs_bandwidth(leaf) for leaf in leaves)


def _screened(search: _Search, design: Design) -> Flags:
    """Try the relevant columns alone, and return those that the best kernel then uses."""
    geometry = search.geometry
    flags = relevant(design, search.family)
    if (
        flags is None
        or not (active := geometry.varies & flags).any()
        or flags[geometry.varies].all()
    ):
        return geometry.varies
    alone = np.where(
        active, np.log2(geometry.first(active) / search.start), _WIDEST * geometry.varies
    )
    moved = [search.attempt(alone + doublings * active, 0.0) for doublings in (0, -1.5)]
    return active if any(moved) else geometry.varies


def _weighted(judge: Judge, validator: Validator, best: Result, tried: list[Trial]) -> Result:
    """Move the weight of each term of a sum in turn, for as long as that helps."""
    terms = expression.summands(best.trial.kernel)
    if len(terms) == 1:
        return best
    for place in range(len(terms)):
        for factor in (1 / _WEIGHT_STEP, _WEIGHT_STEP):
            before = best
            for _ in range(_WEIGHT_MOVES):
                moved = list(terms)
                moved[place] = expression.scaled(terms[place], factor)
                result = judge.run(expression.added(moved), validator)
                tried.append(result.trial)
                if not result.beats(best, _TOGETHER):
                    break
                best, terms = result, moved
            if best is not before:
                break
    return best


def output_scales(design: Design, family: Family) -> Floats:
    """Return the weights that put the outputs on one scale, whatever their units.

    An output that is only differentiated in columns of infinite bandwidth gets none.
    """
    if design.layout.outputs == 1 or can.potential(family.kernel):
        return np.ones(design.layout.outputs)
    if design.response is not None:
        size = np.mean(design.response**2, axis=0)
    else:
        geometry, size = Geometry.of(design, family), np.zeros(design.layout.outputs)
        first = np.where(geometry.varies, geometry.first(geometry.varies), np.inf)
        bandwidth = np.array(family.in_own_units(first))
        for term in design.target:
            size += np.sum(
                (term.coefficients / np.prod(bandwidth[list(term.axes)])) ** 2, (0, 1, 3)
            )
        size *= len(design.weights)
    return np.asarray(np.divide(1, size, out=np.zeros_like(size), where=size > 0))
