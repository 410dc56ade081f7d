"""The debiased estimate of a linear functional of a regression."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from grsframework._base.arrays import Floats, Indices, columns
from grsframework._base.validation import count, quiet, same_length, warn
from grsframework._kernels import Categorical, Gaussian, Matern, Standardised
from grsframework._protocols.kernel import Kernel
from grsframework._protocols.problem import Function, Problem, ProblemLike
from grsframework._protocols.sampling import S1
from grsframework._regularisers import Tikhonov
from grsframework._routes.design import Design
from grsframework._routes.layout import discover, resolve
from grsframework._routes.low_rank import Basis, LowRank
from grsframework._routes.restarts import rescalings
from grsframework._routes.space import Term
from grsframework._solver.cross_fit import CrossFit
from grsframework._solver.estimate import Estimate
from grsframework._solver.solver import GRSSolver
from grsframework._tables.batch import Batch
from grsframework._tables.folds import Shuffled
from grsframework._tables.pairing import computed
from grsframework._tables.reader import Reader, sample_names
from grsframework.inference._results import Effect, as_confidence

_CENTRES = 600  # An exact fit's worth at ordinary sizes, for a fraction of a second a fold.
_FEWEST_ROWS = 4  # In each fold.
_UNDERSMOOTHING = 2  # Of the representer's λ, whose cautious choice leaves too much bias.
_MOST_STRETCH = 3  # A representer that seems to be shrunk more than this is mostly noise.
_LOST_STRETCH = 20  # Poor overlap gives under 10; with none, the weights never catch up with T.
_MOST_CURVES = 8  # Each costs as much as the smooth kernel does.
_IDLE = 6  # A column whose bandwidth is this many times the narrowest has no fine detail.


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
    batch = _read(problem, x, y, groups)
    rows = Shuffled.of(batch, seed)
    if rows.count < _FEWEST_ROWS * folds:
        raise ValueError(
            f"{folds} folds need at least {_FEWEST_ROWS * folds} "
            f"{'groups' if rows.grouped else 'rows'}, but there are {rows.count}. Give more, or "
            "fewer folds"
        )
    pairs = [(fold.train[0], fold.held[0]) for fold in rows.folds(folds)]
    representer = solver.fit(x, groups=groups)
    with quiet():  # Whatever there is to say of x has been said.
        regression = _regression(problem, batch, x, groups, seed)
        weights = _again(representer, seed).cross_fit(
            x, lam=representer.lam / _UNDERSMOOTHING, folds=pairs
        )
        fits = _again(regression, seed).cross_fit(
            x, batch.samples[1], lam=regression.lam, folds=pairs
        )
    layout, covariates = representer._layout(_covariates(batch)), _covariates(batch)
    held = [rows for _, rows in pairs]
    designs = [layout.design(covariates.take([own])) for own in held]

    alpha = _stretched(problem, weights, designs, held)
    applied = _applied(fits, designs, held)
    residuals = np.ravel(batch.samples[1]) - fits.held_out
    value = float(np.mean(applied + alpha * residuals))

    alpha = alpha + _through_the_regression(regression, batch, designs, held, alpha, seed)
    whole = layout.design(covariates)
    of_rows = (applied + alpha * residuals - value) / len(alpha) + value * rescalings(
        problem, whole
    )
    shares = np.bincount(np.unique(whole.units()[1], return_inverse=True)[1], of_rows)
    error = math.sqrt(len(shares) * np.var(shares, ddof=1))
    margin = error * float(stats.t.isf((1 - confidence) / 2, len(shares) - 1))
    return Effect(value, error, (value - margin, value + margin), confidence)


def _read(problem: ProblemLike, x: Any, y: Any, groups: Any) -> Batch:
    """Return the rows, once it is clear that they and the problem suit a functional."""
    name = type(problem).__name__
    try:
        sample_names(problem, 1)
    except TypeError as error:
        raise TypeError(
            f"debiased needs a problem that takes only (x,), and {name} does not"
        ) from error
    reader = Reader.learn(_Outcome.read_as(problem), (x, y), [None])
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
    return batch


def _covariates(batch: Batch) -> Batch:
    return Batch(batch.samples[:1], batch.weights[:1], batch.schemas[:1], batch.subjects[:1])


@attrs.frozen
class _Outcome(Problem):
    """The regression of ``y`` on ``x``, with ``x`` encoded as another problem's is."""

    any_encoding: bool  # type: ignore[misc]
    allow_gaps: bool  # type: ignore[misc]
    mean: float = 0.0

    same_columns: ClassVar[bool] = False

    @classmethod
    def read_as(cls, problem: ProblemLike) -> "_Outcome":
        return cls(getattr(problem, "any_encoding", False), getattr(problem, "allow_gaps", True))

    def resolve(self, x: Floats, y: Floats) -> "_Outcome":
        return attrs.evolve(self, mean=float(np.mean(y)))

    def sampling(self, x: Floats, y: Floats) -> S1:
        return S1(x)

    def operator(self, f: Function, x: Floats, y: Floats) -> Floats:
        return f(x) * y.ravel()

    def start(self, points: Floats) -> float:
        return self.mean


def _again(estimate: Estimate, seed: int) -> GRSSolver:
    return GRSSolver(estimate.problem, estimate.kernel, seed=seed, start="natural")


def _regression(problem: ProblemLike, batch: Batch, x: Any, groups: Any, seed: int) -> Estimate:
    """Learn γ's kernel. It has few parameters, so it learns little of the noise that it sees.

    A jump or a kink in one confounder is too fine for a kernel on all the columns, and what γ̂
    misses of a confounder becomes bias. So each column that matters gets a rough term too.
    """

    def fit(kernel: Kernel) -> Estimate:
        solver = GRSSolver(_Outcome.read_as(problem), kernel, seed=seed)
        return solver.fit(x, batch.samples[1], groups=groups)

    smooth = Standardised(Gaussian()) + Categorical()
    first = fit(smooth)
    curves = [Standardised(Matern(1.0, nu=1.5)).on(j) for j in _narrowest(first, batch)]
    return fit(sum(curves, smooth)) if curves else first


def _narrowest(smooth: Estimate, batch: Batch) -> list[int]:
    """Return the places, in the user's table, of the numbers with the narrowest bandwidths."""
    x, widths = batch.samples[0], {}
    bandwidth = smooth.kernel.bandwidth  # type: ignore[attr-defined]
    for place, field in enumerate(batch.schemas[0].fields):
        if field.kind in ("number", "date") and len(np.unique(x[:, field.columns[0]])) > 2:
            widths[place] = bandwidth[field.columns[0]] / x[:, field.columns[0]].std()
    kept = sorted(widths, key=widths.__getitem__)[:_MOST_CURVES]
    return sorted(place for place in kept if widths[place] < _IDLE * widths[kept[0]])


def _applied(fits: CrossFit, designs: Sequence[Design], held: Sequence[Indices]) -> Floats:
    """Return ``T``, at each row, of the fit that held that row out."""
    applied = np.zeros(len(fits.held_out))
    for estimate, design, rows in zip(fits.estimates, designs, held, strict=True):
        for reading in design.readings:
            applied[rows] += reading.matrix @ estimate._values(reading.points, reading.axes)
    return applied


def _stretched(
    problem: ProblemLike, fits: CrossFit, designs: Sequence[Design], held: Sequence[Indices]
) -> Floats:
    """Return the held-out α̂, stretched to ``E[α²] = E[T α]``, which undoes its shrinkage."""
    weights, applied = fits.held_out, _applied(fits, designs, held)
    stretch = applied.sum() / (weights @ weights) if weights.any() else np.inf
    if stretch > _LOST_STRETCH:
        warn(
            f"no weighting of the rows seems to stand for {type(problem).__name__}.operator. "
            "It may read the regression where there are few or no rows, as when the arms do not "
            "overlap. The effect then rests on extrapolation, and its interval is too narrow."
        )
    return np.asarray(weights * np.clip(stretch, 0, _MOST_STRETCH))


def _through_the_regression(
    regression: Estimate,
    batch: Batch,
    designs: Sequence[Design],
    held: Sequence[Indices],
    alpha: Floats,
    seed: int,
) -> Floats:
    """Return the weight that each response has by being in the other folds' regressions.

    A fold adds ``Σ T γ̂ − α̂ γ̂`` to the estimate. That is linear in the responses that γ̂ saw, and
    their weights are the same system's fit to this functional. They vanish only if α̂ is exact.
    """
    space, layout, x = regression._space, regression._layout(batch), batch.samples[0]
    basis = Basis.choose(space, layout.design(batch), regression.rank or _CENTRES, len(x), seed)
    parts = [basis.moments(layout.design(batch.take([rows, rows]))) for rows in held]
    everything, total = sum(parts[1:], parts[0]), np.zeros(len(x))
    for part, design, rows in zip(parts, designs, held, strict=True):
        missed = [*design.target, Term(design.x, -alpha[rows, None, None, None] / len(rows))]
        system = LowRank(basis, everything - part).aimed_at(missed)
        terms = system.path(Tikhonov(), np.array([regression.lam])).terms
        seen = np.delete(np.arange(len(x)), rows)
        total[seen] += space.values(terms, x[seen]).ravel() * len(rows) / len(seen)
    return total
