"""Warnings for a plug-in whose loss cannot tell good fits from bad ones.

The loss sees ``f`` only through ``A f``, or at the sampling points. It is no guide if ``T`` reads
``f`` somewhere else, if ``A`` hides even a trend, or if the fit is mostly what ``A`` all but hides.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import linalg, spatial

from grsframework._base.arrays import Axes, Floats
from grsframework._base.validation import warn
from grsframework._kernels.differences import spreads
from grsframework._routes.design import Design
from grsframework._routes.gauss_newton import Linearisation
from grsframework._routes.measurement import Measurement
from grsframework._routes.trace import Reading
from grsframework._solver.estimate import Estimate
from grsframework._tuning import nodes
from grsframework._tuning.systems import systems_like
from grsframework._tuning.task import Task

_ROWS = 1000  # Of each table of points: enough to measure a share or a mean square.
_FAR, _NEAR = 3.0, 0.25  # A point is unseen beyond so many usual gaps, and so many deviations.
_UNSEEN_SHARE = 0.2  # Of the weight in T.
_DETECTED = 4.0  # The squared z-score from which a trend shows in the readings.
_HIDDEN = 0.1  # A function is hidden if A passes under this share of its square.
_UNSTABLE = 0.25  # The standard error of an estimate, as a share of its size.
_FEWEST_ROWS = 6  # Three in each half.


def warn_if_unguided(estimate: Estimate, task: Task) -> None:
    """Warn if the kernel and λ of an estimate were chosen by a loss that says too little."""
    problem = type(task.layout.problem)
    if problem.__module__.startswith("grsframework."):  # These check their own assumptions.
        return
    design, name = task.shuffled_design, problem.__name__
    measurement = design.measurement
    if (share := _unseen_share(design)) > _UNSEEN_SHARE:
        seen_by = "sampling" if measurement is None else "measurement"
        warn(
            f"{name}.operator puts {share:.0%} of its weight far from every point of "
            f"{name}.{seen_by}. The loss rewards any growth there, so it cannot tell good fits "
            f"from bad. Give {seen_by} points that cover those of the operator, or drop the rows "
            "that have no overlap."
        )
    elif measurement is not None and measurement.readings and task.shuffled.count >= _FEWEST_ROWS:
        trends = _Trends(design, measurement)
        if (column := trends.hidden(estimate)) is not None:
            warn(
                f"{name}.measurement all but hides a trend in {column}, so the readings cannot "
                "tell good fits from bad. Give readings that depend on it, such as values on a "
                "boundary or a stronger instrument, or a start that has the right trend."
            )
        elif trends.is_mostly_hidden(estimate) and _is_unstable(estimate, task):
            warn(
                f"most of this estimate is hidden by {name}.measurement, and two halves of the "
                "rows disagree on it, so the readings cannot tell good fits from bad. Give more or "
                "more precise readings, a start near the function, or link='log' if it is "
                "positive. inference.band shows where it is determined."
            )


def _unseen_share(design: Design) -> float:
    """Return the share of the weight in ``T`` that lies far from all the points of the square."""
    measurement = design.measurement
    read = [reading for reading in design.readings if reading.matrix.nnz]
    if design.u is not None or not read or (measurement or design).response is not None:
        return 0.0
    tables = [design.x] if measurement is None else [r.used for r in measurement.readings]
    seen = np.unique(np.vstack([design.x[:0], *tables]), axis=0)
    points = np.vstack([reading.points for reading in read])
    by_output = np.concatenate([design.weights @ abs(reading.matrix) for reading in read])
    masses = by_output.reshape(len(points), -1).sum(axis=1)
    if len(seen) < 2 or not masses.any():
        return 0.0
    rng, units = np.random.default_rng(0), spreads(np.vstack([seen, points]))
    tree = spatial.KDTree(seen / units)
    gaps = np.asarray(tree.query(rng.permutation(seen)[:_ROWS] / units, 2)[0])[:, 1]
    distances = tree.query(rng.choice(points, _ROWS, p=masses / masses.sum()) / units)[0]
    return float(np.mean(distances > max(_NEAR, _FAR * np.quantile(gaps, 0.95))))


def _through(readings: Sequence[Reading], f: Callable[[Floats, Axes], Floats]) -> Floats:
    return np.asarray(np.sum([r.matrix @ f(r.points, r.axes).ravel() for r in readings], axis=0))


class _Trends:
    """What ``A`` makes of a constant, and of a line in each numeric column, both of size 1."""

    def __init__(self, design: Design, measurement: Measurement) -> None:
        self.design, self.measurement = design, measurement
        every, self.outputs = design.every_column(), design.layout.outputs
        self.centres, self.units = every.mean(axis=0), spreads(every)
        numeric = (f.columns[0] for f in design.layout.fields if f.kind in ("number", "date"))
        self.columns = [column for column in numeric if np.ptp(every[:, column])]
        probes = [[self._seen(j, c) for c in (None, *self.columns)] for j in range(self.outputs)]
        self.images = np.array(probes)  # Outputs, the constant and then the lines, rows of A.
        self.gains = np.sum(self.images**2, axis=2).max(axis=1)

    def _seen(self, output: int, column: int | None) -> Floats:
        def probe(points: Floats, axes: Axes) -> Floats:
            values = np.zeros((len(points), self.outputs))
            if column is None:
                values[:, output] = not axes
            elif not axes:
                values[:, output] = (points[:, column] - self.centres[column]) / self.units[column]
            elif axes == (column,):
                values[:, output] = 1 / self.units[column]
            return values

        return self.measurement.roots * _through(self.measurement.readings, probe)

    def _beyond_constants(self, images: Floats) -> Floats:
        """Return the squared norm of what no constant function explains."""
        sizes = np.sqrt(np.where(self.gains > 0, self.gains, 1.0))
        basis = linalg.orth(self.images[:, 0].T / sizes)
        return np.asarray(np.sum((images - images @ basis @ basis.T) ** 2, axis=-1))

    def _of(self, estimate: Estimate) -> Floats:
        return self.measurement.roots * _through(self.measurement.readings, estimate._values)

    def hidden(self, estimate: Estimate) -> str | None:
        """Name a column whose line would be lost in the noise, though as large as the readings."""
        passed, noise_share = self._beyond_constants(self.images[:, 1:]), 1.0
        if (values := self.measurement.values) is not None:
            y = self.measurement.roots * values.ravel()
            noise = float(np.sum((y - self._of(estimate)) ** 2))
            noise_share = min(1.0, noise / (float(self._beyond_constants(y)) or 1.0))
        detectable = min(_HIDDEN, _DETECTED * noise_share / len(self.design.weights))
        lost = np.any(passed <= detectable * self.gains[:, None], axis=0)
        if not lost.any():
            return None
        return repr(estimate._schema.encoded_names[self.columns[lost.argmax()]])

    def is_mostly_hidden(self, estimate: Estimate) -> bool:
        """Tell whether ``A`` passes far less of the estimate than of a constant or a line."""
        values = estimate._values(self.design.x[:_ROWS], ()).reshape(-1, self.outputs)
        expected = self.gains @ np.mean(values**2, axis=0)
        return bool(np.sum(self._of(estimate) ** 2) < _HIDDEN * expected)


def _is_unstable(estimate: Estimate, task: Task) -> bool:
    """Tell whether fits to two halves of the rows differ by much of the estimate's size."""
    space, points, fits = estimate._space, task.shuffled_design.x[:_ROWS], []
    system = systems_like(task, space, task.shuffled_design)
    for half in map(partial(nodes.fold_design, task.layout, task.shuffled, 0, 2), (True, False)):
        design = half
        if estimate.link == "log":
            steps = Linearisation(half)
            design = steps.at(steps.h_of(space, estimate._terms))
        path = system(design).path(estimate.regulariser, np.array([estimate.lam]))
        fits.append(space.values(path.terms, points)[..., 0])
    values = estimate._values(points, ()).reshape(len(points), -1)
    error = (fits[0] - fits[1]) / 2 * (values if estimate.link == "log" else 1)
    return bool(np.linalg.norm(error) > _UNSTABLE * np.linalg.norm(values))
