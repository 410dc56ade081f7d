"""Learning a bandwidth per column, for any problem.

A regression, however it is written, has a marginal likelihood with a cheap gradient. Every other
problem gets a pattern search on cross-validated D̂, which moves one column only on clear evidence.
Each step is a multiple of the data's own scales, so the result does not depend on units.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy.spatial.distance import cdist

from grsframework._base.arrays import Floats
from grsframework._kernels import Gaussian, Matern, median_heuristic
from grsframework._kernels.radial import Radial
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._routes.design import Design
from grsframework._tuning.evidence import learn_bandwidth
from grsframework._tuning.nodes import off_nodes
from grsframework._tuning.selection import Trial
from grsframework._tuning.task import Task
from grsframework._tuning.trials import Judge, Result
from grsframework._tuning.validators import Folds, Validator

_EVIDENCE_ROWS = 500
_SEARCH_ROWS = 3000
_MOST_COLUMNS = 20  # Beyond this, a search column by column mostly fits noise.
_WIDEST = 9.0  # In doublings; a column this wide is switched off.


class Geometry:
    """The scales of a design's columns, and the narrowest bandwidths that it can support."""

    def __init__(self, design: Design) -> None:
        x, u = design.x, design.u
        read = [reading.used for reading in design.readings]
        tables = [x] if u is None else [x, u]
        columns = [column for table in tables for column in table.T]
        observed = np.vstack([np.zeros((0, len(columns))), *read[:4]])
        # Nodes say where the integral is taken, not how finely the function varies.
        self.on_nodes = np.arange(len(columns)) >= (0 if design.layout.fixed else x.shape[1])
        self.nodes = tables[-1] if off_nodes(design) else None
        self.observed = observed[:256, -tables[-1].shape[1] :]
        self.varies = np.array([np.ptp(column) > 0 for column in columns])
        if len(observed):
            for j in np.flatnonzero(self.on_nodes | ~self.varies):
                columns[j] = observed[:, j] if np.ptp(observed[:, j]) else columns[j]
                self.varies[j] = np.ptp(columns[j]) > 0

        spread = np.array(list(map(_spread, columns)))
        rows = self.varies & ~self.on_nodes
        self.base = spread * np.where(rows, np.sqrt(2 * rows.sum()), 1)

        # Below the step of a rounded column, a density or a derivative would be all spikes.
        steps = [np.diff(np.unique(column)) for column in columns]
        self.floor = np.array([np.median(step) if len(step) else 0.0 for step in steps])
        sharp = self.on_nodes.copy()
        sharp[[axis for reading in design.readings for axis in reading.axes]] = True
        self.floor *= np.where(sharp, 1.0, 0.25)
        self.base = np.maximum(self.base, self.floor)
        while not self.supports(self.base):
            self.base = self.base * np.where(self.on_nodes, 1.5, 1)

    def supports(self, bandwidth: Floats) -> bool:
        """Tell whether the nodes see a bump at most observations; if not, D̂ cannot penalise it."""
        if self.nodes is None or not len(self.observed):
            return True
        widths = bandwidth[-self.nodes.shape[1] :]
        nearest = cdist(self.observed / widths, self.nodes / widths).min(axis=1)
        return bool(np.quantile(nearest, 0.9) <= 0.5 * np.sqrt(len(widths)))


def _spread(column: Floats) -> float:
    """Return the median heuristic on 100 order statistics; so wide as to be off, if constant."""
    if not np.ptp(column):
        return 1e8 * max(1.0, abs(float(column[0])))
    places = np.linspace(0, len(column) - 1, min(len(column), 100)).round().astype(int)
    return float(median_heuristic(np.sort(column)[places])[0])


class _Search:
    """A pattern search in doublings of a starting bandwidth."""

    def __init__(
        self,
        judge: Judge,
        validator: Validator,
        family: KernelLike,
        geometry: Geometry,
        start: Floats,
    ) -> None:
        self.judge, self.validator, self.family = judge, validator, family
        self.geometry, self.start = geometry, start
        self.at, self.seen = np.zeros(len(start)), [can.with_bandwidth(family, start)]
        self.best = self.last = judge.run(self.seen[0], validator)
        self.tried = [self.best.trial]

    @property
    def bandwidth(self) -> Floats:
        return self._bandwidth(self.at)

    def _bandwidth(self, at: Floats) -> Floats:
        return np.asarray(np.maximum(self.start * 2.0**at, self.geometry.floor))

    def attempt(self, at: Floats, margin: float = 0.0) -> bool:
        """Move there if it is better."""
        bandwidth = self._bandwidth(np.clip(at, -2 * _WIDEST, _WIDEST))
        kernel = can.with_bandwidth(self.family, bandwidth)
        if any(can.same(kernel, k) for k in self.seen) or not self.geometry.supports(bandwidth):
            return False
        self.seen.append(kernel)
        self.last = self.judge.run(kernel, self.validator)
        self.tried.append(self.last.trial)
        if better := self.last.beats(self.best, margin):
            self.best, self.at = self.last, np.clip(at, -2 * _WIDEST, _WIDEST)
        return better

    def walk(self, steps: Sequence[Floats], margin: float = 0.0) -> bool:
        """Take the first of ``steps`` that helps, and repeat it for as long as it does."""
        for step in steps:
            if self.attempt(self.at + step, margin):
                while self.attempt(self.at + step, margin):
                    pass
                return True
        return False


def learn(
    judge: Judge, family: KernelLike | None, final: Validator, stand_in: bool
) -> tuple[Result, list[Trial], Judge]:
    """Choose the bandwidths of a family, or the family too, and score the result with ``final``.

    With ``stand_in``, a search that was as good as exact is not scored again.
    """
    task, careful = final.task, judge.caution > 0
    tried: list[Trial] = []
    rows = task.shuffled.head(_SEARCH_ROWS)
    design = task.shuffled_design if rows is task.shuffled else task.layout.design(rows.batch)
    geometry = Geometry(design)
    if not can.potential(family or Gaussian()):
        judge = attrs.evolve(
            judge, scales=_output_scales(design, np.where(geometry.varies, geometry.base, np.inf))
        )

    found = _by_evidence(task, family, geometry)
    family, bandwidth = found or (family or Gaussian(), geometry.base)
    space = task.space(can.with_bandwidth(family, bandwidth))
    rank, size = task.rank_in(space), max(map(len, rows.units))
    # Few centres are enough for most kernels. More are tried only if these prove too few.
    for centres in () if found else (int(np.clip(size / 16, 60, 150)), 250):
        centres = min(-(-centres * min(space.block, 3) // space.block), rank or centres)
        few = rank is None and design.side(space) <= 1.5 * centres * space.block
        validator = Folds(task, 5, careful, rows, None if few else centres)
        search = _Search(judge, validator, family, geometry, bandwidth)
        _by_pattern(search, thorough=bandwidth is geometry.base)
        tried += search.tried
        bandwidth, trial = search.bandwidth, search.best.trial
        if few or validator.resolves(trial.kernel, trial.lams[trial.index]):
            if stand_in and max(task.rows) <= _SEARCH_ROWS:
                return search.best, tried, judge
            break
        if centres == rank or space.block > 3:
            break
    if rank is not None and max(task.rows) > _SEARCH_ROWS:
        # More rows support a narrower kernel than the subsample did; fewer centres, a wider one.
        wide = final if task.complete else Folds(task, 5, careful, task.shuffled, rank)
        search = _Search(judge, wide, family, geometry, bandwidth)
        search.walk([-0.7 * geometry.varies, 0.7 * geometry.varies], 0.5)
        tried += search.tried
        if wide is final:
            return search.best, tried, judge
        bandwidth = search.bandwidth
    result = judge.run(can.with_bandwidth(family, bandwidth), final)
    return result, [*tried, result.trial], judge


def _by_pattern(search: _Search, thorough: bool) -> None:
    geometry = search.geometry
    every = geometry.varies.astype(float)
    parts = [p for p in (every * geometry.on_nodes, every * ~geometry.on_nodes) if p.any()]
    if thorough:
        for doublings in (1, -1.5, -3):  # A scan first: far from the best scale the loss is flat.
            search.attempt(doublings * every, 0.5)
        for part in parts * len(parts):
            search.walk([part, -part], 0.2)
    single = np.eye(len(every))[geometry.varies]
    if thorough and len(parts) < len(single) <= _MOST_COLUMNS:
        # Switch idle columns off. Then narrow those that it clearly hurt to widen.
        before, active = search.best, []
        for column in single:
            if not search.walk([2 * column], 1.0) and search.best.beats(search.last, 1.0):
                active.append(column)
        for column in active:
            search.walk([-column], 1.0)
        for part in parts if search.best is not before else ():
            search.walk([-part, part], 0.2)
    for part in parts:
        search.walk([-part / 2, part / 2], 0.2)


def _by_evidence(
    task: Task, family: KernelLike | None, geometry: Geometry
) -> tuple[KernelLike, Floats] | None:
    if task.design.response is None or not isinstance(family, Radial | None):
        return None
    design, varies = task.layout.design(task.shuffled.distinct(_EVIDENCE_ROWS)), geometry.varies
    if design.response is None:
        return None
    size = np.sqrt(np.mean(design.response**2, axis=0))
    if not (size.any() and varies.any()):
        return family or Gaussian(), geometry.base
    response = design.response[:, size > 0] / size[size > 0]
    z, weights = design.x[:, varies], design.x_weights / design.x_weights.mean()
    base, fits = geometry.base[varies], []
    # Fine detail looks like noise from a wide start, so few columns get narrow starts too.
    starts = [base / factor for factor in (1, 6, 30)[: max(1, 4 - len(base))]]
    # A Gaussian is far the best on smooth functions, and far the worst on kinks and jumps.
    for candidate in [family] if family else [Gaussian(), Matern(nu=1.5)]:
        found = (learn_bandwidth(candidate, z, response, weights, start) for start in starts)
        widths, _, cost = min(found, key=lambda fit: fit[2])
        bandwidth, starts = geometry.base.copy(), [widths]
        bandwidth[varies] = widths
        fits.append((cost, candidate, bandwidth))
    return min(fits, key=lambda fit: fit[0])[1:]


def _output_scales(design: Design, bandwidth: Floats) -> Floats:
    """Return the weights that put the outputs on one scale, whatever their units.

    An output that is only differentiated in columns of infinite bandwidth gets none.
    """
    if design.layout.outputs == 1:
        return np.ones(1)
    if design.response is not None:
        size = np.mean(design.response**2, axis=0)
    else:
        size = np.zeros(design.layout.outputs)
        for term in design.target:
            size += np.sum(
                (term.coefficients / np.prod(bandwidth[list(term.axes)])) ** 2, (0, 1, 3)
            )
        size *= len(design.weights)
    return np.asarray(np.divide(1, size, out=np.zeros_like(size), where=size > 0))
