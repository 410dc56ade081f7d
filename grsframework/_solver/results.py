"""From solutions to the estimates that users get."""

import attrs
import numpy as np

from grsframework._base.arrays import Floats, frozen
from grsframework._protocols.regulariser import is_recurrence
from grsframework._solver.estimate import Estimate
from grsframework._tuning.choose import Choice
from grsframework._tuning.systems import Solved
from grsframework._tuning.task import Task

_SHARE_ROWS = 500


def as_estimates(choice: Choice, lams: Floats, solved: Solved) -> tuple[Estimate, ...]:
    """Return an estimate for each λ."""
    task, (path, rank, spectrum) = choice.task, solved
    layout, regulariser = task.layout, task.settings.regulariser
    estimates = []
    for index, lam in enumerate(lams.tolist()):
        steps = None
        if path.steps is not None and is_recurrence(regulariser):
            steps = frozen(
                path.steps[: regulariser.iterations(lam / spectrum.curvature, spectrum.bound)]
            )
        estimate = Estimate(
            problem=layout.problem,
            kernel=choice.kernel,
            regulariser=regulariser,
            lam=lam,
            route=path.route,
            rank=rank,
            selection=choice.selection,
            steps=steps,
            terms=path.member(index).terms,
            start=layout.start,
            shape=layout.shape,
            width=layout.width,
            reader=task.source.reader,
            block_bytes=task.settings.budget,
            points=layout.points.schema,
            link=task.link,
            spectrum=spectrum,
        )
        if task.has_mixture or (choice.selection and layout.start and task.link == "identity"):
            estimate = attrs.evolve(estimate, start_share=_share_of_start(estimate, task))
        estimates.append(estimate)
    return tuple(estimates)


def _share_of_start(estimate: Estimate, task: Task) -> float:
    if task.layout.start is None:
        return 0.0
    points = task.shuffled_design.every_column()[:_SHARE_ROWS]
    start = task.layout.start.values(points)
    rest = estimate._values(points, ()).reshape(start.shape) - start
    return float(np.sum(start**2) / (np.sum(start**2) + np.sum(rest**2) or 1))
