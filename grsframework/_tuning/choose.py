"""The choice of kernel and λ among candidates."""

from collections.abc import Sequence
from typing import Any, Literal

from grsframework._base.arrays import Floats
from grsframework._base.blocks import progress
from grsframework._base.validation import count, warn
from grsframework._protocols import capabilities as can
from grsframework._protocols.capabilities import KernelLike
from grsframework._routes.filters import is_tikhonov
from grsframework._tuning.bandwidth import learn
from grsframework._tuning.selection import Selection
from grsframework._tuning.task import EXACT_ROWS, Task
from grsframework._tuning.trials import Trials
from grsframework._tuning.validators import EachRow, Folds, HeldOut, Validator

Validation = int | Literal["loo"] | Sequence[Any] | None

_FEWEST_ROWS = 3


def choose(
    task: Task,
    kernels: Sequence[KernelLike | None],
    lams: Floats | None,
    validation: Validation,
    caution: float,
) -> Selection:
    """Score each candidate, first learning its bandwidth where that is left out."""
    if min(task.rows) < _FEWEST_ROWS:
        name = task.source.reader.names[task.rows.index(min(task.rows))]
        raise ValueError(
            f"{name} has too few rows to choose the kernel or lam: {min(task.rows)} sample(s), "
            f"and {_FEWEST_ROWS} are needed. Give more rows, or both a kernel and lam"
        )
    trials, validator = Trials(task, lams, caution), _validator(task, validation, caution > 0)
    results = [
        learn(trials, kernel, validator, stand_in=validation is None and len(kernels) == 1)
        if kernel is None or can.needs_bandwidth(kernel)
        else trials.run(kernel, validator)
        for kernel in progress(kernels, "kernels")
    ]
    winner = min(range(len(results)), key=lambda place: results[place].score)
    selection = trials.selection(results[winner])
    lam = selection.best.lams[selection.best.index]
    if lams is not None and len(lams) > 2 and lam in (lams.min(), lams.max()):
        warn(f"the best lam, {lam:g}, is on the edge of its grid; widen lams or leave it out.")
    if len(kernels) > 2 and winner in (0, len(kernels) - 1):
        warn(f"the best kernel, {kernels[winner]!r}, is on the edge of its grid; widen kernels.")
    return selection


def _validator(task: Task, validation: Validation, careful: bool) -> Validator:
    if validation is None:
        exact = task.rank is None or (task.rank == "auto" and max(task.rows) <= EXACT_ROWS)
        cheap = exact and task.design.response is not None and is_tikhonov(task.regulariser, 1.0)
        return EachRow(task) if cheap and not task.shuffled.has_copies else Folds(task, 5, careful)
    if isinstance(validation, tuple | list):
        return HeldOut(task, task.source.reader.read(validation), careful)
    if isinstance(validation, str) and validation == "loo":
        return EachRow(task)
    return Folds(
        task, count(validation, "validation (or 'loo', or a tuple of samples)", 2), careful
    )
