"""A learned kernel on new samples.

Its λ was chosen for what a fitted start leaves over, which is often nothing. Under the old start
the new rows would then hardly count, so the start is fitted to them.
"""

from typing import Any

from grsframework._kernels.learned import Learned
from grsframework._routes.starts import Averaged
from grsframework._tuning.regression import learn_space
from grsframework._tuning.starts import fitted_start
from grsframework._tuning.task import Task


def restarted(task: Task, kernel: Learned) -> Task:
    """Fit the kind of start that the kernel was chosen for, if the task's problem has that kind."""
    if kernel.start is None or task.layout.measured:
        return task
    regression = task.design.response is not None
    start: Any = None
    if regression and isinstance(kernel.start, Averaged):
        start = learn_space(task, True, True, must_fit_start=True)[0].start
    elif not regression and task.reference is None:
        units = task.shuffled.units[task.layout.observed]
        start = fitted_start(task.shuffled_design, units, task.settings.seed)
    if start is None and task.layout.start is None:
        start = task.design.best_constant()
    return task if start is None else task.starting_from(start)
