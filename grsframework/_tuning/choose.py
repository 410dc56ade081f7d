"""The choice of kernel, start and λ."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.blocks import progress
from grsframework._base.validation import count, warn
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._routes.exact import Exact, Gram
from grsframework._routes.filters import is_tikhonov
from grsframework._routes.low_rank import LowRank
from grsframework._routes.restarts import restarts
from grsframework._tuning import automatic, bandwidth
from grsframework._tuning.geometry import Family, Suited
from grsframework._tuning.selection import Selection, Trial
from grsframework._tuning.task import EXACT_ROWS, Task
from grsframework._tuning.trials import Judge, Result
from grsframework._tuning.validators import FOLDS, EachRow, Folds, HeldOut, Validator

Validation = int | Literal["loo"] | Sequence[Any] | None

_FEWEST_ROWS = 3  # Two to fit on, and one to hold out.


class Choice(NamedTuple):
    """The system to solve, the task that it belongs to, and what was tried on the way."""

    task: Task
    kernel: KernelLike
    system: Exact | LowRank
    selection: Selection | None

    @classmethod
    def given(cls, task: Task, kernel: KernelLike) -> "Choice":
        """Take the user's kernel as it is."""
        return cls(task, kernel, task.system(task.space(kernel)), None)


def is_open(kernel: KernelLike | None) -> bool:
    """Tell whether the kernel, or its bandwidth, is left to be learned."""
    return kernel is None or can.needs_bandwidth(kernel)


def choose(
    task: Task,
    kernels: Sequence[KernelLike | None],
    lams: Floats | None,
    validation: Validation = None,
    caution: float = 1.0,
) -> Choice:
    """Score each candidate, first learning what is left out of it."""
    if min(task.rows) < _FEWEST_ROWS:
        name = task.source.reader.names[task.rows.index(min(task.rows))]
        raise ValueError(
            f"{name} has too few rows to choose the kernel or lam: {min(task.rows)} sample(s), "
            f"and {_FEWEST_ROWS} are needed. Give more rows, or both a kernel and lam"
        )
    judge = Judge(lams, caution, np.ones(task.layout.outputs))
    validator = _validator(task, validation, caution > 0)
    stand_in = validation is None and len(kernels) == 1
    tried: list[Trial] = []
    best: Result | None = None
    known: tuple[Gram, ...] = ()
    for place, kernel in enumerate(progress(kernels, "kernels")):
        if kernel is None:
            result, trials, task = automatic.learn(judge, validator, len(kernels) == 1, stand_in)
        elif can.needs_bandwidth(kernel):
            design = automatic.search_design(task)
            family = (
                Family.suited(design, task.reference, kernel.radial)
                if isinstance(kernel, Suited)
                else Family(kernel)
            )
            result, _, trials = bandwidth.learn(judge, family, design, validator, stand_in)
        else:
            result = judge.run(kernel, validator, known)
            trials, known = [result.trial], result.grams
        tried += trials
        if best is None or result.score < best.score:
            best, winner = result, place
    assert best is not None, "there is at least one candidate"
    lam = best.trial.lams[best.trial.index]
    if lams is not None and len(lams) > 2 and lam in (lams.min(), lams.max()):
        warn(f"the best lam, {lam:g}, is on the edge of its grid; widen lams or leave it out.")
    if len(kernels) > 2 and winner in (0, len(kernels) - 1):
        warn(f"the best kernel, {kernels[winner]!r}, is on the edge of its grid; widen kernels.")
    system = best.system or task.system(task.space(best.trial.kernel))
    return Choice(task, best.trial.kernel, system, Selection(tuple(tried), tried.index(best.trial)))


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
