"""Cross-fitting: each row is predicted by a fit that did not see it."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats, Indices, frozen, places_among
from grsframework._base.blocks import progress
from grsframework._base.validation import as_weights, count
from grsframework._protocols.capabilities import KernelLike
from grsframework._routes.design import Design
from grsframework._solver.estimate import Estimate
from grsframework._solver.kernels import usable
from grsframework._solver.results import as_estimates
from grsframework._tables.batch import Batch
from grsframework._tables.folds import Fold, Shuffled
from grsframework._tables.reader import per_sample
from grsframework._tables.sources import InMemory, backend_of, in_memory
from grsframework._tuning import automatic, validated
from grsframework._tuning.choose import Choice, is_open, learns_from_rows, require_rows
from grsframework._tuning.sample import Sample
from grsframework._tuning.selection import Selection
from grsframework._tuning.task import Task

if TYPE_CHECKING:
    from grsframework._solver.solver import GRSSolver

Folding: TypeAlias = int | Iterable[tuple[ArrayLike, ArrayLike]]

_LAYOUT_ROWS = 1001  # Enough to see how a problem uses samples of one length.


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
    before_refit : tuple of Estimate
        With ``refit=True``, the fits that gave the held-out values; otherwise empty.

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
    before_refit: tuple[Estimate, ...] = attrs.field(default=(), repr=False)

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
    kept = list(map(_with_weight, weights, source.rows))
    fitted = InMemory(source.reader, everything)
    if tuple(map(len, kept)) != tuple(source.rows):
        fitted = InMemory(source.reader, everything.take(kept))
    chosen = _folds(folds, everything, solver.seed)
    own = [Fold(_among(fold.train, kept), _among(fold.held, kept)) for fold in chosen]
    if not all(len(rows) for fold in own for rows in fold.train):
        raise ValueError("one of the folds has no training rows of any weight; use fewer folds")

    fits = _fits(solver, fitted, own, lams, refit)
    unseen, final = zip(*fits, strict=True)
    held_out, which = _held_out(unseen, source.batch, chosen)
    return CrossFit(final, held_out, which, unseen if refit else ())


class _Fit(NamedTuple):
    """The estimate that has not seen a fold, and the one that stands for it in the end."""

    unseen: Estimate
    final: Estimate


def _with_weight(weights: Floats | None, rows: int) -> Indices:
    return np.arange(rows) if weights is None else np.flatnonzero(weights)


def _folds(folds: Folding, batch: Batch, seed: int) -> list[Fold]:
    if isinstance(folds, Iterable) and not isinstance(folds, str):
        return _given_folds(folds, batch)
    wanted, rows = count(folds, "folds", 2), Shuffled.of(batch, seed)
    if rows.count < wanted:
        units = "groups" if rows.grouped else "distinct rows"
        raise ValueError(f"{wanted} folds need as many {units}, but there are {rows.count}")
    return rows.folds(wanted)


def _given_folds(pairs: Iterable[Any], batch: Batch) -> list[Fold]:
    rows, samples = len(batch.samples[0]), len(batch.samples)
    if any(len(sample) != rows for sample in batch.samples):
        raise ValueError("pairs of row numbers need samples of one length; give a number of folds")
    found = []
    for pair in pairs:
        sides = list(map(np.asarray, pair)) if isinstance(pair, Iterable) else []
        if len(sides) != 2 or not all(_are_row_numbers(side, rows) for side in sides):
            raise ValueError(
                "folds must be a number, or pairs (train, test) of non-empty arrays of row numbers "
                f"below {rows}"
            )
        train, test = (side.astype(np.intp) for side in sides)
        if np.isin(train, test).any():
            raise ValueError("a row is in both the train and the test part of one of the folds")
        found.append(Fold((train,) * samples, (test,) * samples))
    if not found:
        raise ValueError("folds is empty; give a number, or at least one pair (train, test)")
    return found


def _are_row_numbers(side: Any, rows: int) -> bool:
    if side.dtype.kind not in "iu" or side.ndim != 1 or not len(side):
        return False
    return bool(side.min() >= 0 and side.max() < rows)


def _among(rows: tuple[Indices, ...], kept: Sequence[Indices]) -> tuple[Indices, ...]:
    """Number each sample's rows by their place among the ``kept`` ones, dropping the others."""
    return tuple(map(places_among, rows, kept))


def _fits(
    solver: "GRSSolver", source: InMemory, folds: Sequence[Fold], lams: Floats | None, refit: bool
) -> list[_Fit]:
    kernel = usable(solver.kernel)
    if is_open(kernel):
        task = solver._task(source, [kernel], single=True)
        if learns_from_rows(task, kernel):
            return _together(task, kernel, folds, lams, refit)
    return [_alone(solver, source, fold, lams, refit) for fold in progress(folds, "folds")]


def _together(
    task: Task, kernel: KernelLike | None, folds: Sequence[Fold], lams: Floats | None, refit: bool
) -> list[_Fit]:
    """Fit the folds of a regression or a likelihood, which share their held-out rows' verdict."""
    require_rows(task)
    if kernel is None:
        kernel = automatic.automatic_kernel(task, trees=True)
    kernel, sample = automatic.on_table(kernel, task), Sample.of(task)
    splits = list(map(sample.split, folds))
    lam = None if lams is None else float(lams[0])
    fits = []
    for fit in validated.cross_fit(task, kernel, sample, splits, lam, refit):
        choice = Choice(task, fit.trial.kernel, Selection((fit.trial,), 0))
        (unseen,) = as_estimates(choice, np.array([fit.lam]), fit.unseen)
        (final,) = as_estimates(choice, np.array([fit.lam]), fit.final)
        fits.append(_Fit(unseen, final))
    return fits


def _alone(
    solver: "GRSSolver", source: InMemory, fold: Fold, lams: Floats | None, refit: bool
) -> _Fit:
    """Fit one fold as :meth:`GRSSolver.fit` would."""
    train = source.batch.take(fold.train)
    labels = [keys for keys in train.subjects if keys is not None]
    if any(np.ptp(keys) == 0 for keys in labels):
        train = attrs.evolve(train, subjects=())  # One group is left, so its rows are the units.
    unseen = solver._fit(attrs.evolve(source, batch=train), lams)
    if not refit:
        return _Fit(unseen, unseen)
    link: Any = unseen.link
    again = attrs.evolve(solver, kernel=unseen.kernel, link=link)
    if solver.start == "auto" and is_open(solver.kernel):
        again = attrs.evolve(again, start="natural")
    both = source.batch.take(list(map(np.union1d, fold.train, fold.held)))
    return _Fit(unseen, again._fit(attrs.evolve(source, batch=both), np.array([unseen.lam])))


def _held_out(
    estimates: Sequence[Estimate], batch: Batch, folds: Sequence[Fold]
) -> tuple[Floats, Indices]:
    """Return each row's value under the fit that held it out, and which fit that is."""
    batch = probe = estimates[0]._reader.shaped(batch)
    if len(batch.groups()) == 1:
        probe = batch.take([slice(_LAYOUT_ROWS)] * len(batch.samples))
    layout = estimates[0]._layout(probe)
    designs = [
        attrs.evolve(layout, problem=estimate.problem).design(batch.take(fold.held))
        for estimate, fold in zip(estimates, folds, strict=True)
    ]

    # The values belong to the rows of these samples, one after another.
    if layout.sampled is not None and designs[0].u is None and not layout.measured:
        owners: tuple[int, ...] = (layout.sampled,)
        found = [own._values(design.x, ()) for own, design in zip(estimates, designs, strict=True)]
    else:
        owners = layout.kinds
        found = list(map(_as_read, estimates, designs))

    *firsts, total = np.cumsum([0, *(len(batch.samples[owner]) for owner in owners)])
    values, which = np.full((total, *found[0].shape[1:]), np.nan), np.full(total, -1)
    for index, (fold, own) in enumerate(zip(folds, found, strict=True)):
        places = [first + fold.held[owner] for first, owner in zip(firsts, owners, strict=True)]
        rows = np.concatenate(places)
        values[rows], which[rows] = own, index
    which.setflags(write=False)
    return values, which


def _as_read(estimate: Estimate, design: Design) -> Floats:
    """Return for each observation ``A f``, or ``f`` at the one point that is read, or ``T f``."""
    rows, measurement, readings = len(design.weights), design.measurement, design.readings
    if measurement is not None and len(measurement.weights) == rows:
        readings = measurement.readings
    elif len(readings) == 1 and len(readings[0].points) == rows and not readings[0].axes:
        return estimate._values(readings[0].points, ())
    if not readings:
        return np.zeros(rows)
    parts = [r.matrix @ estimate._values(r.points, r.axes).ravel() for r in readings]
    values = np.reshape(np.sum(parts, axis=0), (rows, -1))
    return values[:, 0] if values.shape[1] == 1 else values
