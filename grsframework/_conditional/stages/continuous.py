"""The law of one continuous response."""

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.distributions import Distributions
from grsframework._conditional.stages import training
from grsframework._conditional.stages.covariates import Covariates, canonical_columns
from grsframework._conditional.stages.predictor import Predictor
from grsframework._conditional.stages.smoother import Committee, Setting
from grsframework._conditional.stages.tuning import Prior
from grsframework._kernels import Gaussian, Matern
from grsframework._protocols.columns import Field
from grsframework._tables.covariates import Stream


@attrs.frozen(eq=False)
class Rows:
    """Encoded covariates, with positive weights and what decides how they are validated."""

    x: Floats
    fields: tuple[Field, ...]
    weights: Floats
    groups: Indices | None = None
    ordered: bool = False
    n_jobs: int | None = None
    stream: Stream | None = None  # The rows that are not in memory.


@attrs.frozen(eq=False)
class Continuous:
    """Maps encoded rows to distributions."""

    covariates: Covariates
    predictor: Predictor
    origin: float
    unit: float
    support: tuple[float, float]
    resolution: float

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Distributions:
        """Return each row's law; ``unknown`` marks the fields, by row, that had a new gap."""
        mixture = self.predictor(self.covariates(x))
        return Distributions(mixture, self.origin, self.unit, self.support, (len(x),))

    def describe(self) -> list[str]:
        """Say what was chosen."""
        predictor = self.predictor
        parts = [
            f"{expert.name} regression, {expert.warp.describe()}, "
            f"{'varying' if expert.gains[1:].any() else 'constant'} scale"
            for expert in predictor.experts
        ]
        parts += ["bins of the response", "fallback that ignores x"]
        shares = sorted(zip(predictor.stack.shares(), parts, strict=True), reverse=True)
        return [
            f"Mixture, with {'constant' if predictor.gate is None else 'varying'} weights and "
            f"{'no' if predictor.shape is None else 'a'} correction of shape:",
            *(f"  {share:4.0%}  {part}" for share, part in shares if share >= 0.005),
        ]


def _indicators(rows: Rows) -> tuple[Indices, Indices]:
    sources, flags = np.zeros((2, rows.x.shape[1]), np.intp)
    for place, field in enumerate(rows.fields):
        sources[list(field.columns)], flags[list(field.columns)] = place, field.kind == "indicators"
    return sources, flags


def fit_continuous(
    rows: Rows, y: Floats, support: tuple[float, float], resolution: float | None, seed: int
) -> Continuous:
    """Fit the law of ``y``, each value of which is spread evenly over ``resolution``."""
    rng, table, weights = np.random.default_rng(seed), rows.x, rows.weights
    sources, flags = _indicators(rows)
    varying = canonical_columns(sources, flags, table, y)
    if not rows.ordered:
        order = np.lexsort((weights, *table.T[varying], y))
        table, y, weights = table[order], y[order], weights[order]
        kept, weights = training.merge_copies(table[:, varying], y, weights)
        table, y = table[kept], y[kept]
    lower, origin, upper = np.quantile(y, [0.05, 0.5, 0.95]).tolist()
    unit = (upper - lower) / 3.3 or float(np.ptp(y))
    step = max(resolution or training.find_resolution(y), training.FINEST * unit)
    limits = ((support[0] - origin) / unit, (support[1] - origin) / unit)
    standard = (y - origin) / unit
    covariates = Covariates.learn(flags > 0, table, varying)
    data = training.Training(
        covariates(table),
        standard,
        training.dequantise(standard, step / unit, limits, rng),
        weights / weights.mean(),
        limits,
        rows.ordered,
        *training.plan(len(y), rows.ordered, rng),
    )
    return Continuous(covariates, Predictor.fit(data, rng), origin, unit, support, step)


@attrs.frozen(eq=False)
class Regressed:
    """Maps encoded rows to the values of a regression: ``(rows, outputs)``."""

    covariates: Covariates
    committee: Committee

    def __call__(self, x: Floats) -> Floats:
        return self.committee(self.covariates(x))


def regress(rows: Rows, target: Floats, seed: int) -> tuple[Regressed, Indices, Floats]:
    """Regress ``(n, k)`` targets of one scale; return also some rows and their held-out values."""
    rng, (sources, flags) = np.random.default_rng(seed), _indicators(rows)
    varying = canonical_columns(sources, flags, rows.x, target[:, 0])
    covariates = Covariates.learn(flags > 0, rows.x, varying)
    x, weights, y = covariates(rows.x), rows.weights / rows.weights.mean(), target[:, 0]
    plan = training.plan(len(x), rows.ordered, rng)
    data = training.Training(x, y, y, weights, (-np.inf, np.inf), rows.ordered, *plan)
    start = Prior.vague(x.shape[1], Gaussian(), Matern(nu=0.5))

    def learn(own: Indices) -> Setting:
        return Setting(start.tuned(x[own], target[own], weights[own], rng, 25), weights, 2000)

    committee, held_out = Committee.fit(data, target, learn)
    return Regressed(covariates, committee), data.checked, held_out
