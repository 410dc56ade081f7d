"""The whole space of a problem that came with no kernel: its start, its kernel and λ."""

import attrs
import numpy as np

from grsframework._kernels.learned import Learned
from grsframework._routes.design import Design
from grsframework._routes.filters import is_tikhonov
from grsframework._tuning import bandwidth, regression
from grsframework._tuning.geometry import Family
from grsframework._tuning.selection import Trial
from grsframework._tuning.starts import fitted_start
from grsframework._tuning.task import Task
from grsframework._tuning.trials import Judge, Result, default_lams
from grsframework._tuning.validators import Validator

# Beyond this many rows a whole path of λ costs more than learning the kernel did.
_PATH_ROWS = 1000
_NOISE_FREE = 1e-7  # Below this ratio of noise to signal, the evidence was held at its limit.


def search_design(task: Task) -> Design:
    """Return the design of the rows that a search for bandwidths runs on."""
    rows = task.shuffled.head(bandwidth.SEARCH_ROWS)
    return task.shuffled_design if rows is task.shuffled else task.layout.design(rows.batch)


def learn(
    judge: Judge, validator: Validator, alone: bool, stand_in: bool
) -> tuple[Result, list[Trial], Task]:
    """Return the best trial, every trial, and the task with the start that they were made from.

    Only a candidate that is ``alone`` may fit a start, since the others would not share it.
    """
    task = validator.task
    may_fit_start = alone and task.settings.fits_start
    if task.design.response is not None:
        return _of_regression(judge, validator, may_fit_start and judge.lams is None)
    start = None
    if may_fit_start and task.reference is None and not task.layout.measured:
        start = fitted_start(
            task.shuffled_design, task.shuffled.units[task.layout.observed], task.settings.seed
        )
    if start is not None:
        task = task.starting_from(start)
        validator = validator.on(task)
    design = search_design(task)
    family = Family.suited(design, task.reference, flagged="every" if start is None else "common")
    result, widths, tried = bandwidth.learn(judge, family, design, validator, stand_in)
    if start is None and family.coordinates is None:
        return result, tried, task
    width = task.source.reader.schemas[0].width
    kernel = Learned(result.trial.kernel, family.in_own_units(widths), width, start, task.reference)
    best = attrs.evolve(result.trial, kernel=kernel)
    tried = [best if trial is result.trial else trial for trial in tried]
    return attrs.evolve(result, trial=best), tried, task


def _of_regression(
    judge: Judge, validator: Validator, may_fit_start: bool
) -> tuple[Result, list[Trial], Task]:
    task = validator.task
    judge = attrs.evolve(judge, scales=bandwidth.output_scales(task.design, np.ones(0)))
    tikhonov = is_tikhonov(task.settings.regulariser, 1.0)
    kernel, least = regression.learn_space(task, may_fit_start, tikhonov and judge.lams is None)
    if kernel.start is not None:
        task = task.starting_from(kernel.start)
        validator = validator.on(task)
    noisy = least * max(task.rows) > _NOISE_FREE
    if judge.lams is None and noisy and tikhonov:
        # The kernel has seen the rows that validate λ, so they would favour too small a one.
        grid = (
            default_lams(task, task.space(kernel)) if max(task.rows) <= _PATH_ROWS else np.zeros(0)
        )
        judge = attrs.evolve(judge, lams=np.append(grid[grid > 1.5 * least], least), caution=0.0)
    result = judge.run(kernel, validator)
    return result, [result.trial], task
