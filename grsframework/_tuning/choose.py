"""The choice of kernel, start and λ.

Open parts are learned by marginal likelihood wherever the problem is least squares (a regression,
a measurement, a Newton step), and by held-out D̂ elsewhere.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.blocks import progress
from grsframework._base.budget import EXACT_ROWS
from grsframework._base.validation import count, warn
from grsframework._kernels import Trees, Warped, expression
from grsframework._kernels.learned import Learned
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._routes.design import Design
from grsframework._routes.exact import Exact, Gram
from grsframework._routes.filters import is_tikhonov
from grsframework._routes.low_rank import LowRank
from grsframework._routes.restarts import restarts
from grsframework._tuning import automatic, bandwidth, through_measurement, validated
from grsframework._tuning.geometry import Family
from grsframework._tuning.sample import Sample
from grsframework._tuning.selection import Selection, Trial
from grsframework._tuning.task import Task
from grsframework._tuning.trials import Judge, Result, is_least_squares
from grsframework._tuning.validators import FOLDS, EachRow, Folds, HeldOut, Validator

Validation = int | Literal["loo"] | Sequence[Any] | None

_FEWEST_ROWS = 3  # Two to fit on, and one to hold out.
# A natural start that was resolved on the rows is judged on them too, which flatters it by about
# this many rows' loss.
_OPTIMISM = 10


class Choice(NamedTuple):
    """A kernel, the task that it belongs to, what was tried, and the system if that was built."""

    task: Task
    kernel: KernelLike
    selection: Selection | None = None
    system: Exact | LowRank | None = None


class _Candidate(NamedTuple):
    task: Task
    best: Trial
    score: float
    tried: list[Trial]
    system: Exact | LowRank | None = None
    grams: tuple[Gram, ...] = ()

    @classmethod
    def of(cls, task: Task, result: Result) -> "_Candidate":
        return cls(task, result.trial, result.score, [result.trial], result.system, result.grams)


def is_open(kernel: KernelLike | None) -> bool:
    """Tell whether the kernel, or a part of it, is left to be learned."""
    return kernel is None or can.needs_bandwidth(kernel)


def has_rows(task: Task) -> bool:
    """Tell whether the task is a regression, or has Newton steps that are."""
    return not task.layout.measured and (task.link == "log" or task.design.response is not None)


def learns_from_rows(task: Task, kernel: KernelLike | None) -> bool:
    """Tell whether the marginal likelihood of those rows can fill in a kernel's open parts."""
    scalar = kernel is None or can.potential(kernel) is None
    return scalar and has_rows(task) and not automatic.reads_off_a_grid(task.design)


def require_rows(task: Task) -> None:
    """Refuse data that are too few to hold any out."""
    if len(task.layout.kinds) > 1 and max(task.rows) >= _FEWEST_ROWS:
        return  # One kind of reading may be as rare as an initial value.
    if min(task.rows) < _FEWEST_ROWS:
        name = task.source.reader.names[task.rows.index(min(task.rows))]
        raise ValueError(
            f"{name} has too few rows to choose the kernel or lam: {min(task.rows)} sample(s), "
            f"and {_FEWEST_ROWS} are needed. Give more rows, or both a kernel and lam"
        )


def choose(
    task: Task,
    kernels: Sequence[KernelLike | None],
    lams: Floats | None,
    validation: Validation = None,
    caution: float = 1.0,
) -> Choice:
    """Score each candidate, first learning what is left out of it."""
    require_rows(task)
    search = _Search(lams, validation, caution, alone=len(kernels) == 1)
    tried: list[Trial] = []
    best: _Candidate | None = None
    known: tuple[Gram, ...] = ()
    for place, kernel in enumerate(progress(kernels, "kernels")):
        found = search.run(task, kernel, known)
        tried, known = tried + found.tried, found.grams
        if best is None or found.score < best.score:
            best, winner = found, place
    assert best is not None, "there is at least one candidate"
    lam = best.best.lams[best.best.index]
    if lams is not None and len(lams) > 2 and lam in (lams.min(), lams.max()):
        warn(f"the best lam, {lam:g}, is on the edge of its grid; widen lams or leave it out.")
    if len(kernels) > 2 and winner in (0, len(kernels) - 1):
        warn(f"the best kernel, {kernels[winner]!r}, is on the edge of its grid; widen kernels.")
    selection = Selection(tuple(tried), tried.index(best.best))
    return Choice(best.task, best.best.kernel, selection, best.system)


@attrs.frozen(eq=False)
class _Search:
    """What the user fixed of the search. Only a candidate that is ``alone`` may fit a start."""

    lams: Floats | None
    validation: Validation
    caution: float
    alone: bool
    _validators: dict[int, tuple[Task, Validator]] = attrs.field(factory=dict, init=False)

    @property
    def is_free(self) -> bool:
        """Whether λ and the way to validate it are the tuner's to choose."""
        return self.alone and self.lams is None and self.validation is None

    def run(self, task: Task, stated: KernelLike | None, known: tuple[Gram, ...]) -> _Candidate:
        """Learn what is open in a kernel, by the best means that the problem allows; score it."""
        kernel = automatic.automatic_kernel(task, self.is_free) if stated is None else stated
        kernel = automatic.on_table(kernel, task)
        scalar, has_open_parts = can.potential(kernel) is None, can.needs_bandwidth(kernel)
        if scalar and task.layout.measured and is_least_squares(task.design):
            noise_is_open = self.is_free and not isinstance(kernel, Learned)
            if has_open_parts or noise_is_open:
                return self._measured(task, kernel)
        if not has_open_parts:
            return self._scored(task, kernel, self.lams, known)
        if learns_from_rows(task, kernel):
            return self._by_marginal_likelihood(task, kernel)
        if has_rows(task) and task.link == "log":
            return self._scored(task, self._learned_without_link(task, kernel), self.lams)
        return self._by_held_out_loss(task, kernel)

    def _by_marginal_likelihood(self, task: Task, kernel: KernelLike) -> _Candidate:
        if self.is_free:
            trial = validated.choose(task, kernel)
            return _Candidate(task, trial, 0.0, [trial])
        whole, _, _ = validated.learn(task, Sample.of(task), kernel)
        return self._scored(task, whole.kernel, self.lams)

    def _learned_without_link(self, task: Task, kernel: KernelLike) -> KernelLike:
        linear = attrs.evolve(task, link="identity")
        done = attrs.evolve(self, lams=None)._by_held_out_loss(linear, kernel).best.kernel
        return attrs.evolve(done, link="log") if isinstance(done, Learned) else done

    def validator(self, task: Task) -> Validator:
        """Return the way to validate a task, which keeps its folds from one kernel to the next."""
        if id(task) not in self._validators:
            self._validators[id(task)] = task, _validator(task, self.validation, self.caution > 0)
        return self._validators[id(task)][1]

    def _scored(
        self, task: Task, kernel: KernelLike, lams: Floats | None, known: tuple[Gram, ...] = ()
    ) -> _Candidate:
        """Score a finished kernel along a path of λ."""
        if task.link == "log" and has_rows(task):
            sample = Sample.of(task)
            splits = list(map(sample.split, task.at_hand.folds(self._folds())))
            trial = validated.cross_validate(task, sample, kernel, splits, lams)
            return _Candidate(task, trial, float(trial.losses[trial.index]), [trial])
        if task.link == "log":
            trial = through_measurement.log_trial(task, kernel, lams, self._folds(), self.caution)[
                0
            ]
            return _Candidate(task, trial, float(trial.losses[trial.index]), [trial])
        judge = Judge(lams, self.caution, np.ones(task.layout.outputs))
        return _Candidate.of(task, judge.run(kernel, self.validator(task), known))

    def _folds(self) -> int:
        if isinstance(self.validation, str | tuple | list):
            raise ValueError("with link='log', validation must be a number of folds")
        return FOLDS if self.validation is None else count(self.validation, "validation", 2)

    def _measured(self, task: Task, kernel: KernelLike) -> _Candidate:
        """Learn from readings through a measurement, with a noise level for each kind."""
        if not automatic.is_weighted_regression(task):
            _refuse(kernel, Trees, task, "reads f through a measurement")
        task, done, lams = through_measurement.learn(task, kernel)
        return self._scored(task, done, lams if self.is_free else self.lams)

    def _through_identity(self, task: Task, kernel: KernelLike) -> _Candidate:
        """Choose the kernel for ``f₀ (1 + h)``, then widen it and choose λ for ``f₀ exp(h)``."""
        linear = attrs.evolve(task, link="identity")
        done = attrs.evolve(self, lams=None).run(linear, kernel, ()).best.kernel
        done = attrs.evolve(done, link="log") if isinstance(done, Learned) else done
        tried, best = through_measurement.widened(
            task, done, self.lams, self._folds(), self.caution
        )
        return _Candidate(task, best, float(best.losses[best.index]), tried)

    def _by_held_out_loss(self, task: Task, kernel: KernelLike) -> _Candidate:
        """Search for bandwidths from the natural start, and from any fitted one."""
        if task.link == "log":
            return self._through_identity(task, kernel)
        reason = "is not a least-squares problem"
        if automatic.is_ratio(task.design):
            reason += " unless link='log'"
        _refuse(kernel, Trees | Warped, task, reason)
        design = _search_design(task)
        scales = bandwidth.output_scales(design, Family.of(kernel, design, task.reference))
        judge, started = Judge(self.lams, self.caution, scales), None
        may_fit_start = self.alone and task.settings.fits_start and automatic.reads_fields(kernel)
        if may_fit_start and not task.has_mixture:
            started = task.with_fitted_start()
        if started is None:
            return self._searched(task, kernel, judge, task.has_mixture)

        fitted = self._searched(started, kernel, judge, True)
        natural_loss = _loss_of_start(task, scales)
        if task.layout.problem is not task.stated:
            natural_loss += _OPTIMISM * abs(natural_loss) / max(task.rows)
        needed = natural_loss - (_loss_of_start(started, scales) + fitted.score)
        natural = self._searched(task, kernel, judge, True, needed)
        return natural if -natural.score >= needed else fitted

    def _searched(
        self, task: Task, kernel: KernelLike, judge: Judge, mixtures: bool, needed: float = 0.0
    ) -> _Candidate:
        """Search from one start. A fit that tried ``mixtures`` must say whether it kept one."""
        design = _search_design(task)
        family = Family.of(kernel, design, task.reference)
        stand_in = self.validation is None and self.alone
        found = bandwidth.learn(judge, family, design, self.validator(task), stand_in, needed)

        def as_learned(trial: Trial) -> Trial:
            widths = family.widths_of(trial.kernel, found.bandwidth)
            return attrs.evolve(trial, kernel=automatic.as_learned(trial.kernel, widths, task))

        tried = found.tried
        if family.coordinates is not None or (mixtures and automatic.reads_fields(kernel)):
            tried = list(map(as_learned, tried))
        own = tried[found.tried.index(found.result.trial)]
        return _Candidate(task, own, found.result.score, tried, found.result.system)


def _search_design(task: Task) -> Design:
    rows = task.shuffled.head(bandwidth.SEARCH_ROWS)
    return task.shuffled_design if rows is task.shuffled else task.layout.design(rows.batch)


def _loss_of_start(task: Task, scales: Floats) -> float:
    rows = task.shuffled.head(bandwidth.SEARCH_ROWS)
    return Folds(task, FOLDS, True, rows).loss_of_start(scales)


def _refuse(kernel: KernelLike, kinds: Any, task: Task, reason: str) -> None:
    for part in expression.parts(kernel):
        if isinstance(part, kinds) and can.needs_bandwidth(part):
            problem = type(task.layout.problem).__name__
            raise ValueError(
                f"{type(part).__name__} cannot be learned for {problem}, which {reason}. Leave it "
                "out, or give the kernel of a regression that learned it"
            )


def _validator(task: Task, validation: Validation, careful: bool) -> Validator:
    if validation is None:
        rank, regulariser = task.settings.rank, task.settings.regulariser
        exact = rank is None or (rank == "auto" and max(task.rows) <= EXACT_ROWS)
        cheap = exact and task.design.response is not None and is_tikhonov(regulariser, 1.0)
        if cheap and not task.shuffled.has_copies:
            return EachRow(task)
        validation = FOLDS
    if isinstance(validation, tuple | list):
        return HeldOut(task, task.source.reader.read(validation), careful)
    if isinstance(validation, str) and validation == "loo":
        return EachRow(task, restarts(task.stated, task.whole_design))
    folds = count(validation, "validation (or 'loo', or a tuple of samples)", 2)
    return Folds(task, folds, careful, task.shuffled)
