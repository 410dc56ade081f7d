"""The debiased estimate of a linear functional of a regression."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from grsframework._base.arrays import Axes, Floats, columns
from grsframework._base.blocks import progress
from grsframework._base.validation import count, same_length, warn
from grsframework._kernels import Gaussian, Matern, Standardised
from grsframework._problems import Regression
from grsframework._protocols.problem import ProblemLike
from grsframework._regularisers import Tikhonov
from grsframework._routes.design import Design, Layout
from grsframework._routes.layout import discover, resolve
from grsframework._routes.low_rank import Basis, LowRank
from grsframework._routes.restarts import rescalings
from grsframework._routes.space import Space, Term
from grsframework._routes.start import Start
from grsframework._solver.solver import GRSSolver
from grsframework._tables.batch import Batch
from grsframework._tables.folds import Shuffled
from grsframework._tables.pairing import computed
from grsframework._tables.reader import Reader, sample_names
from grsframework._tuning.coordinates import learn_coordinates
from grsframework.inference._results import Effect, as_confidence

_CENTRES = 600  # An exact fit's worth at ordinary sizes, for a fraction of a second a fold.
_FEWEST_ROWS = 4  # In each fold.
_UNDERSMOOTHING = 2  # Of the representer's λ, whose cautious choice leaves too much bias.
_MOST_STRETCH = 3  # A representer that seems to be shrunk more than this is mostly noise.
_LOST_STRETCH = 20  # Poor overlap gives under 10; with none, the weights never catch up with T.
_MOST_CURVES = 8  # Each costs as much as the smooth kernel does.
_IDLE = 6  # A column whose bandwidth is this many times the narrowest has no fine detail.
_ADDITIVE_SHARE = 0.7  # Enough to follow a jump, while the smooth part keeps the interactions.


def debiased(
    problem: ProblemLike,
    x: ArrayLike,
    y: ArrayLike,
    *,
    confidence: float = 0.95,
    folds: int = 5,
    seed: int = 0,
    groups: Any = None,
) -> Effect:
    r"""Estimate :math:`\theta = E[T \gamma(X)]`, where :math:`\gamma(x) = E[Y \mid X = x]`.

    The problem's own fit is the Riesz representer :math:`\alpha`, and

    .. math:: \hat\theta = \frac1n \sum_i T \hat\gamma_i + \hat\alpha_i (y_i - \hat\gamma_i)

    errs by the product of the two fits' errors. Each row is scored by fits on the other folds;
    their kernels and :math:`\lambda` are chosen once, on all the rows. The standard error counts
    each response's whole weight in :math:`\hat\theta`, through :math:`\hat\gamma` too, and the
    noise of a normaliser that the problem's ``resolve`` fits, such as the share treated.

    Parameters
    ----------
    problem : Problem
        It takes ``(x,)`` and samples its rows, and its ``operator`` is :math:`T`.
    x : array or data frame, shape (n, d)
    y : array, shape (n,)
    confidence : float
    folds : int
    seed : int
    groups : array, shape (n,), optional
        Rows of one group share a fold, and may have correlated errors.

    Examples
    --------
    >>> class AverageSlope(grs.Problem):
    ...     def sampling(self, x):
    ...         return grs.S1(x)
    ...     def operator(self, f, x):
    ...         return f.derivative(x, 0)
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(200, 2))
    >>> y = 2 * x[:, 0] + np.cos(x[:, 1]) + 0.3 * rng.normal(size=200)
    >>> round(grs.inference.debiased(AverageSlope(), x, y).value, 1)
    2.0
    """
    confidence, folds = as_confidence(confidence), count(folds, "folds", 2)
    solver = GRSSolver(problem, seed=seed, link="identity")
    x, y, groups = computed({"x": x, "y": y, "groups": groups})
    rows = _read(problem, x, y, groups, seed)
    if rows.count < _FEWEST_ROWS * folds:
        raise ValueError(
            f"{folds} folds need at least {_FEWEST_ROWS * folds} "
            f"{'groups' if rows.grouped else 'rows'}, but there are {rows.count}. Give more, or "
            "fewer folds"
        )
    parts = [rows.fold(index, folds, held_out=True) for index in range(folds)]
    representer = solver.fit(x, groups=groups)
    alpha = _Folded.of(
        representer._layout(_covariates(rows.batch)),
        representer._space,
        representer.lam / _UNDERSMOOTHING,
        representer.rank,
        list(map(_covariates, parts)),
        seed,
    )
    value, shares = _cross_fit(problem, alpha, _regression(rows.batch, parts, seed))
    error = math.sqrt(len(shares) * np.var(shares, ddof=1))
    margin = error * float(stats.t.isf((1 - confidence) / 2, len(shares) - 1))
    return Effect(value, error, (value - margin, value + margin), confidence)


def _read(problem: ProblemLike, x: Any, y: Any, groups: Any, seed: int) -> Shuffled:
    """Return the shuffled rows, once it is clear that they and the problem suit a functional."""
    name = type(problem).__name__
    try:
        sample_names(problem, 1)
    except TypeError as error:
        raise TypeError(
            f"debiased needs a problem that takes only (x,), and {name} does not"
        ) from error
    # Both fits must see x as the problem does.
    reader, own = Reader.learn(Regression(), (x, y), [None]), Reader.learn(problem, (x,), [None])
    reader = attrs.evolve(reader, schemas=(*own.schemas, reader.schemas[1]))
    batch = reader.read((x, y), groups=groups)
    same_length(x=batch.samples[0], y=batch.samples[1])
    if columns(batch.samples[1]).shape[1] > 1:
        raise ValueError(
            "y must be one column of numbers. For a class, pass its indicator, as in y == 'yes'"
        )
    covariates = _covariates(batch)
    layout = discover(resolve(problem, covariates), covariates, "zero", (len(batch.samples[0]),))
    design = layout.design(covariates)
    whole = design.u is None and np.array_equal(design.x, batch.samples[0])
    if layout.measured or layout.shape or not whole or np.ptp(design.x_weights):
        raise ValueError(
            f"debiased needs a scalar problem whose sampling is S1(x), with no weights and no "
            f"measurement, and {name} is not one. For a subgroup, multiply the operator by its "
            "indicator"
        )
    if not any(reading.matrix.count_nonzero() for reading in design.readings):
        raise ValueError(
            f"{name}.operator is zero at every row, so there is nothing to estimate. Check that "
            "its subgroup has rows, and that its two sides differ"
        )
    return Shuffled.of(batch, seed)


def _covariates(batch: Batch) -> Batch:
    return Batch(batch.samples[:1], batch.weights[:1], batch.schemas[:1], batch.subjects[:1])


def _regression(batch: Batch, folds: Sequence[Batch], seed: int) -> "_Folded":
    """Learn γ's space. It has few parameters, so it learns little of the noise that it sees."""
    (x, y), groups = batch.samples, batch.subjects[0] if batch.subjects else None
    coordinates = learn_coordinates(batch.schemas[0].fields, x)
    solver = GRSSolver(Regression(), seed=seed, start="natural")
    select = partial(solver.select, coordinates(x), y, groups=groups)
    smooth: Any = select(kernels=[Gaussian(), Matern(nu=2.5)]).kernel
    additive = _additive(np.array(smooth.bandwidth))
    found = select(kernels=[smooth, (1 - _ADDITIVE_SHARE) * smooth + _ADDITIVE_SHARE * additive])
    space = Space(Standardised(found.kernel, _coordinates=coordinates))
    layout = discover(found.problem, batch, "natural", (len(x), len(y)))
    return _Folded.of(layout, space, found.lam, found.rank, folds, seed)


def _additive(bandwidths: Floats) -> Any:
    """Return a sum of rough kernels, one on each of the columns with the narrowest bandwidths.

    A jump or a kink in one confounder is too fine for a kernel on all the columns, and what γ̂
    misses of a confounder becomes bias.
    """
    kept = np.argsort(bandwidths, kind="stable")[:_MOST_CURVES]
    kept = kept[bandwidths[kept] < _IDLE * bandwidths.min()]
    shares = 1 / bandwidths[kept] / np.sum(1 / bandwidths[kept])
    terms = [
        share * Matern(1.0, nu=1.5).on(int(j))
        for share, j in zip(shares.tolist(), kept, strict=True)
    ]
    return sum(terms[1:], terms[0])


@attrs.frozen(eq=False)
class _Folded:
    """One problem on each fold, with the system and the fit of the rows outside each."""

    whole: Design
    designs: list[Design]
    systems: list[LowRank]
    lam: float

    @classmethod
    def of(
        cls,
        layout: Layout,
        space: Space,
        lam: float,
        rank: int | None,
        folds: Sequence[Batch],
        seed: int,
    ) -> "_Folded":
        whole, designs = layout.design(sum(folds[1:], folds[0])), list(map(layout.design, folds))
        basis = Basis.choose(space, whole, rank or _CENTRES, len(whole.x), seed)
        parts = list(map(basis.moments, designs))
        total = sum(parts[1:], parts[0])
        systems = [LowRank(basis, total - part) for part in progress(parts, "folds")]
        return cls(whole, designs, systems, lam)

    def held_out(self, designs: Sequence[Design]) -> tuple[Floats, Floats]:
        """Return each row's value of the fit without its fold, and the designs' ``T`` of it."""
        values, applied = [], []
        for system, design in zip(self.systems, designs, strict=True):
            terms = system.path(Tikhonov(), np.array([self.lam])).terms
            fit = partial(_evaluate, system.space, terms, self.whole.layout.start)
            values.append(fit(design.x, ()))
            parts = (
                reading.matrix @ fit(reading.points, reading.axes) for reading in design.readings
            )
            applied.append(sum(parts, np.zeros(len(design.x))))
        return np.concatenate(values), np.concatenate(applied)


def _evaluate(
    space: Space, terms: Sequence[Term], start: Start | None, points: Floats, axes: Axes
) -> Floats:
    values = space.values(terms, points, axes)[..., 0]
    return np.ravel(values if start is None else values + start.values(points, axes))


def _cross_fit(problem: ProblemLike, alpha: _Folded, gamma: _Folded) -> tuple[float, Floats]:
    """Return the estimate, and each independent unit's share of its error."""
    weights, of_weights = alpha.held_out(alpha.designs)
    # The representer has E[α²] = E[T α]; stretching the fit to that undoes its shrinkage.
    stretch = of_weights.sum() / (weights @ weights) if weights.any() else np.inf
    if stretch > _LOST_STRETCH:
        warn(
            f"no weighting of the rows seems to stand for {type(problem).__name__}.operator. "
            "It may read the regression where there are few or no rows, as when the arms do not "
            "overlap. The effect then rests on extrapolation, and its interval is too narrow."
        )
    weights *= np.clip(stretch, 0, _MOST_STRETCH)
    fitted, applied = gamma.held_out(alpha.designs)
    residuals = np.ravel(gamma.whole.batch.samples[1]) - fitted
    value = float(np.mean(applied + weights * residuals))
    weights = weights + _through_the_regression(gamma, alpha.designs, weights)
    shares = (applied + weights * residuals - value) / len(weights)
    shares += value * rescalings(problem, alpha.whole)
    units = np.unique(alpha.whole.units()[1], return_inverse=True)[1]
    return value, np.asarray(np.bincount(units, shares), dtype=np.float64)


def _through_the_regression(gamma: _Folded, designs: Sequence[Design], weights: Floats) -> Floats:
    """Return the weight that each response has by being in the other folds' regressions.

    A fold adds ``Σ T γ̂ − α̂ γ̂`` to the estimate. That is linear in the responses that γ̂ saw, and
    their weights are the same system's fit to this functional. They vanish only if α̂ is exact.
    """
    x, total = gamma.whole.x, np.zeros(len(weights))
    fold = np.repeat(np.arange(len(designs)), [len(design.x) for design in designs])
    for index, (system, design) in enumerate(zip(gamma.systems, designs, strict=True)):
        held = fold == index
        missed = [*design.target, Term(design.x, -weights[held, None, None, None] / held.sum())]
        terms = system.aimed_at(missed).path(Tikhonov(), np.array([gamma.lam])).terms
        total[~held] += (
            _evaluate(system.space, terms, None, x[~held], ()) * held.sum() / np.sum(~held)
        )
    return total
