"""Cross-fitting: each row is predicted by a fit that did not see it."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats, Indices, frozen
from grsframework._base.blocks import progress
from grsframework._base.validation import as_weights, count
from grsframework._protocols import capabilities as can
from grsframework._routes.design import Design
from grsframework._solver.estimate import Estimate
from grsframework._solver.kernels import usable
from grsframework._solver.results import as_estimates
from grsframework._tables.batch import Batch
from grsframework._tables.folds import Fold, Shuffled
from grsframework._tables.reader import per_sample
from grsframework._tables.sources import InMemory, backend_of, in_memory
from grsframework._tuning import automatic, validated
from grsframework._tuning.choose import Choice, has_rows, is_open, require_rows
from grsframework._tuning.sample import Sample
from grsframework._tuning.selection import Selection
from grsframework._tuning.task import Task

if TYPE_CHECKING:
    from grsframework._solver.solver import GRSSolver

Folding: TypeAlias = int | Iterable[tuple[ArrayLike, ArrayLike]]


@final
@attrs.frozen(eq=False)
class CrossFit:
    """What :meth:`GRSSolver.cross_fit` returns. Calling it gives the mean of the estimates.

    Attributes
    ----------
    estimates : tuple of Estimate
        One for each fold.
    held_out : ndarray, shape (n,) or (n, k)
        For each row, the fit without that row's fold, at the row's own point: ``x`` for a
        regression, and the denominator's for a ratio. If the sampling points are not one for each
        row, it is the point at which :math:`T` reads the row. Under a measurement it is
        :math:`A f` at each observation. A row that no fold holds out has NaN.
    folds : ndarray, shape (n,)
        Which of the estimates held out each of those rows, or -1.

    Examples
    --------
    >>> x = np.linspace(0, 3, 50)
    >>> found = grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0)).cross_fit(x, np.sin(x), lam=1e-8)
    >>> len(found.estimates), found.held_out.shape, found([1.0]).round(2)
    (5, (50,), array([0.84]))
    """

    estimates: tuple[Estimate, ...] = attrs.field(repr=lambda own: f"<{len(own)} estimates>")
    held_out: Floats = attrs.field(converter=frozen, repr=False)
    folds: Indices = attrs.field(repr=False)

    def __call__(self, z: ArrayLike, /) -> Floats:
        """Return the mean of the estimates' raw values."""
        first, *others = (estimate(z) for estimate in self.estimates)
        return sum(others, first) / len(self.estimates)

    def predict(self, z: ArrayLike) -> Floats:
        """Return the mean of the estimates' :meth:`~Estimate.predict`."""
        first, *others = (estimate.predict(z) for estimate in self.estimates)
        return sum(others, first) / len(self.estimates)


def cross_fit(
    solver: "GRSSolver",
    samples: Sequence[Any],
    lams: Floats | None,
    folds: Folding,
    groups: Any,
    sample_weight: Any,
    refit: bool,
) -> CrossFit:
    """Do the work of :meth:`GRSSolver.cross_fit`."""
    if backend_of(*samples):
        raise TypeError("cross_fit needs the samples in memory; compute them first")
    samples, sample_weight, groups = in_memory(solver.problem, samples, sample_weight, groups)
    source = solver._open(samples, None, groups)
    assert isinstance(source, InMemory), "no backend has these samples"
    given = zip(per_sample(sample_weight, len(samples)), source.rows, strict=True)
    weights = tuple(None if w is None else as_weights(w, rows) for w, rows in given)
    everything = attrs.evolve(source.batch, weights=weights)

    # Rows of no weight are in no fit, but they are held out and predicted as the others are.
    kept = [
        np.arange(n) if w is None else np.flatnonzero(w)
        for w, n in zip(weights, source.rows, strict=True)
    ]
    weighted = everything if all(w is None or w.all() for w in weights) else everything.take(kept)
    chosen = _folds(folds, everything, solver.seed)
    own = [Fold(*(_among(side, kept) for side in fold)) for fold in chosen]

    kernel, fits = usable(solver.kernel), None
    if is_open(kernel):
        task = solver._task(InMemory(source.reader, weighted), [kernel], single=True)
        if has_rows(task) and not (kernel and can.potential(kernel)):
            fits = _together(task, kernel, own, lams, refit)
    if fits is None:
        fits = [
            _alone(solver, InMemory(source.reader, weighted), fold, lams, refit)
            for fold in progress(own, "folds")
        ]
    unseen, final = zip(*fits, strict=True)
    return CrossFit(final, *_held_out(unseen, source.batch, chosen))


def _folds(folds: Folding, batch: Batch, seed: int) -> list[Fold]:
    if not isinstance(folds, Iterable) or isinstance(folds, str):
        wanted, rows = count(folds, "folds", 2), Shuffled.of(batch, seed)
        if rows.count < wanted:
            units = "groups" if rows.grouped else "distinct rows"
            raise ValueError(f"{wanted} folds need as many {units}, but there are {rows.count}")
        return rows.folds(wanted)
    lengths = {len(sample) for sample in batch.samples}
    if len(lengths) > 1:
        raise ValueError("pairs of row numbers need samples of one length; give a number of folds")
    (rows_in_all,), found = lengths, []
    for pair in folds:
        sides = [np.asarray(side) for side in pair] if isinstance(pair, Iterable) else []
        valid = all(s.dtype.kind in "iu" and s.ndim == 1 and len(s) for s in sides)
        if (
            len(sides) != 2
            or not valid
            or not all(0 <= s.min() <= s.max() < rows_in_all for s in sides)
        ):
            raise ValueError(
                "folds must be a number, or pairs (train, test) of non-empty arrays of row numbers "
                f"below {rows_in_all}"
            )
        if np.isin(*sides).any():
            raise ValueError("a row is in both the train and the test part of one of the folds")
        found.append(Fold(*((side.astype(np.intp),) * len(batch.samples) for side in sides)))
    if not found:
        raise ValueError("folds is empty; give a number, or at least one pair (train, test)")
    return found


def _among(rows: tuple[Indices, ...], kept: Sequence[Indices]) -> tuple[Indices, ...]:
    """Number each sample's rows by their place among the ``kept`` ones, dropping the others."""
    return tuple(np.flatnonzero(np.isin(k, own)) for own, k in zip(rows, kept, strict=True))


def _together(
    task: Task, stated: Any, folds: Sequence[Fold], lams: Floats | None, refit: bool
) -> list[tuple[Estimate, Estimate]]:
    """Fit the folds of a regression or a likelihood, which share their held-out rows' verdict."""
    require_rows(task)
    kernel = automatic.automatic_kernel(task, trees=True) if stated is None else stated
    sample, lam = Sample.of(task), None if lams is None else float(lams[0])
    splits, fits = list(map(sample.split, folds)), []
    for fit in validated.cross_fit(
        task, automatic.on_table(kernel, task), sample, splits, lam, refit
    ):
        choice = Choice(task, fit.trial.kernel, Selection((fit.trial,), 0))
        unseen, final = (
            as_estimates(choice, np.array([fit.lam]), s)[0] for s in (fit.unseen, fit.final)
        )
        fits.append((unseen, final))
    return fits


def _alone(
    solver: "GRSSolver", source: InMemory, fold: Fold, lams: Floats | None, refit: bool
) -> tuple[Estimate, Estimate]:
    unseen = solver._fit(attrs.evolve(source, batch=source.batch.take(fold.train)), lams)
    if not refit:
        return unseen, unseen
    start = "natural" if solver.start == "auto" and is_open(solver.kernel) else solver.start
    again = attrs.evolve(solver, kernel=unseen.kernel, start=start, link=unseen.link)
    rows = [np.union1d(*both) for both in zip(*fold, strict=True)]
    return unseen, again._fit(
        attrs.evolve(source, batch=source.batch.take(rows)), np.array([unseen.lam])
    )


def _held_out(
    estimates: Sequence[Estimate], batch: Batch, folds: Sequence[Fold]
) -> tuple[Floats, Indices]:
    """Return each row's value under the fit that held it out, and which fit that is."""
    batch = estimates[0]._reader.shaped(batch)
    layout = estimates[0]._layout(
        batch.take([slice(_LAYOUT_ROWS)] * len(batch.samples)) if _even(batch) else batch
    )
    at_sampling = layout.sampled is not None and layout.design(batch.take(folds[0].held)).u is None
    owners = (layout.sampled or 0,) if at_sampling and not layout.measured else layout.kinds
    firsts = np.cumsum([0, *(len(batch.samples[owner]) for owner in owners)])
    values, which = None, np.full(firsts[-1], -1)
    for index, (estimate, fold) in enumerate(zip(estimates, folds, strict=True)):
        design = attrs.evolve(layout, problem=estimate.problem).design(batch.take(fold.held))
        own = _at_rows(estimate, design, at_sampling)
        rows = np.concatenate(
            [first + fold.held[o] for first, o in zip(firsts, owners, strict=False)]
        )
        values = np.full((firsts[-1], *own.shape[1:]), np.nan) if values is None else values
        values[rows], which[rows] = own, index
    assert values is not None, "there is at least one fold"
    which.setflags(write=False)
    return values, which


_LAYOUT_ROWS = 1001  # Enough to see how a problem uses samples of one length.


def _even(batch: Batch) -> bool:
    return len(batch.groups()) == 1


def _at_rows(estimate: Estimate, design: Design, at_sampling: bool) -> Floats:
    rows, measurement = len(design.weights), design.measurement
    if measurement is None and at_sampling:
        return estimate._values(design.x, ())
    readings = design.readings
    if measurement is not None and len(measurement.weights) == rows:
        readings = measurement.readings
    elif len(readings) == 1 and len(readings[0].points) == rows and not readings[0].axes:
        return estimate._values(readings[0].points, ())
    parts = [r.matrix @ estimate._values(r.points, r.axes).ravel() for r in readings]
    values = np.reshape(np.sum(parts, axis=0), (rows, -1)) if parts else np.zeros((rows, 1))
    return values[:, 0] if values.shape[1] == 1 else values
