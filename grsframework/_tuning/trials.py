"""Trying kernels: the grid of λ, and the rule that picks from noisy losses."""

import math

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.budget import EXACT_ROWS
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.regulariser import is_recurrence
from grsframework._routes.design import Design
from grsframework._routes.exact import Exact, Gram
from grsframework._routes.filters import has_filter
from grsframework._routes.gauss_newton import Linearisation
from grsframework._routes.loss import Losses
from grsframework._routes.low_rank import LowRank
from grsframework._routes.space import Space
from grsframework._tuning.selection import Trial
from grsframework._tuning.task import Task
from grsframework._tuning.validators import Validator

_MOST_PRODUCTS = 256  # An iteration without a decomposition is not searched past this many steps.
_MOST_WORK = 5e8  # Or, under a measurement, past this many multiplications.
_PULLS = 3  # The weight of the most favourable observation, as in an empirical Bernstein bound.


def is_least_squares(design: Design) -> bool:
    """Tell whether D̂ is a squared error less a constant, and so bounded below."""
    return (design.measurement or design).response is not None


def default_lams(task: Task, space: Space) -> Floats:
    """Return a decreasing grid that runs from nearly f₀ to the limit of double precision."""
    design = task.design
    if task.link == "log" and task.layout.measured:
        steps_of_link = Linearisation(design)
        design = steps_of_link.at(steps_of_link.zero)
    regulariser, bound = task.settings.regulariser, design.bound(space)
    # Where b̂ lies outside the span of the sample, the solution cancels two terms of size 1/λ.
    lowest = -9 if task.design.response is None else -12
    grid = 10.0 ** np.arange(2, lowest - 0.1, -1 / 3)
    if not is_recurrence(regulariser):
        return np.asarray(bound * grid)
    # Landweber's λ counts steps whatever the bound is; the ν-method's is on the scale of σ.
    if regulariser.iterations(1e-4, 1.0) != regulariser.iterations(1e-4, 100.0):
        grid *= bound
    most = math.inf
    if not has_filter(regulariser, bound):
        grid, most = 1 / np.round(1.3 ** np.arange(33)), _MOST_PRODUCTS
        if task.layout.measured:  # It is ill-posed, so it gets as many steps as its size allows.
            most = max(most, _MOST_WORK / design.side(space) ** 2)
    elif task.rank_in(space) is None and task.design.side(space) > EXACT_ROWS and space.coupled:
        most = _MOST_PRODUCTS
    steps = np.array([regulariser.iterations(lam, bound) for lam in grid.tolist()])
    last_of_each = np.append(steps[1:] != steps[:-1], True)
    return np.asarray(grid[last_of_each & (steps <= most)])


@attrs.frozen(eq=False)
class Result:
    """A trial, with its chosen λ's cautious score and losses, and a gain too small to pursue."""

    trial: Trial
    score: float
    losses: Losses
    negligible: float
    system: Exact | LowRank | None
    grams: tuple[Gram, ...]

    def beats(self, other: "Result", margin: float) -> bool:
        """Tell whether the score is lower by ``margin`` standard errors of the difference."""
        noise = (self.losses - other.losses).standard_error()[0]
        return bool(self.score < other.score - margin * noise - other.negligible)


@attrs.frozen(eq=False)
class Judge:
    """The rule that picks λ, among ``lams`` if they are given; ``scales`` weight the outputs.

    Except in a regression, D̂ is unbounded below, and a wild fit can show a huge gain. So
    ``caution`` times a margin is added, in three parts. A standard error covers ordinary noise.
    The pull of the most favourable observation covers heavy tails. Half of the largest square
    that ``T`` reads, over n, covers regions where no sampling point happened to fall; being
    quadratic, it bounds the score below.
    """

    lams: Floats | None
    caution: float
    scales: Floats

    def run(self, kernel: KernelLike, validator: Validator, known: tuple[Gram, ...] = ()) -> Result:
        """Score a kernel along the path of λ."""
        task = validator.task
        space = task.space(kernel)
        lams = default_lams(task, space) if self.lams is None else self.lams
        losses, system, grams = validator.score(space, lams, self.scales, known)
        mean, error = losses.mean(), losses.standard_error()
        margin, regression = error, is_least_squares(task.design)
        if not regression:
            rows = len(losses.parts[0][1])
            margin = error + _PULLS * losses.largest_pull() + losses.peak / (2 * rows)
        score = np.nan_to_num(mean + self.caution * margin, nan=np.inf)
        index = int(np.lexsort([-lams, score])[0])
        trial = Trial(kernel, validator.method, lams, mean + validator.baseline, error, index)
        # A fit that gains nothing is f₀, whatever its kernel.
        best = min(score[index], 0.0) if self.caution and self.lams is None else score[index]
        # A regression's loss holds the variance of y, which says nothing of what a gain is worth.
        small = 1e-9 * abs(best) if regression else 0.03 * error[index]
        return Result(trial, float(best), losses.member(index), float(small), system, grams)
