"""The automatic fit: checks on the input, and the change to a form free of units and order."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats, columns
from grsframework._base.validation import (
    as_weights,
    count,
    jobs,
    positive,
    refuse_any,
    same_length,
)
from grsframework._conditional.model import ConditionalModel
from grsframework._conditional.stages.continuous import Rows, fit_continuous
from grsframework._tables.covariates import Given, read_table
from grsframework._tables.encoding import training_floats
from grsframework._tables.frames import Schema, is_frame
from grsframework._tables.groups import numbered

_FEWEST_ROWS, _FEWEST_ORDERED_ROWS = 5, 20
_PROBE_ROWS = 200


def fit_conditional_density(
    x: Any,
    y: Any,
    *,
    support: tuple[float | None, float | None] | None = None,
    sample_weight: ArrayLike | None = None,
    resolution: float | None = None,
    ordered: bool = False,
    seed: int = 0,
    groups: Any = None,
    n_jobs: int | None = None,
) -> ConditionalModel:
    r"""Estimate the distribution of ``y`` given ``x``, with nothing to tune.

    .. math:: p(y \mid x) = g(y \mid x)\, f\big(x, G(y \mid x)\big)

    The base :math:`g`, with distribution function :math:`G`, mixes GRS regressions for location
    and scale with one for the probabilities of bins of ``y``. The correction :math:`f` is a GRS
    conditional density on :math:`[0, 1]`. Each stage is fitted to held-out predictions.

    Parameters
    ----------
    x : array of shape (n, d) or (n,), or data frame
        A frame may have text, categories, dates and gaps; see :doc:`/inputs`. A Dask frame is
        read where it lies, and at most 100,000 of its rows are brought into memory.
    y : array of shape (n,), or series
    support : (low, high), optional
        Bounds on ``y``; either may be None or infinite. No probability falls outside.
    sample_weight : array, shape (n,), optional
        Non-negative; only ratios matter.
    resolution : float, optional
        The step to which ``y`` was rounded; by default found from its ties. Each response is
        taken as spread evenly over one step, so the density does not collapse to spikes.
    ordered : bool
        The rows are in time order. Regressions are then validated only on later rows.
    seed : int
        For folds, subsamples and the spreading of ties.
    groups : array or series of labels, shape (n,), optional
        Rows with one label, such as a patient's, are never split between training and
        validation, so the distributions are right for new groups.
    n_jobs : int, optional
        Threads, as in scikit-learn: None is 1 and -1 is every core. It does not change the result.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(1, 3, size=200)
    >>> model = grs.fit_conditional_density(x, rng.gamma(3, x), support=(0, None))
    >>> low, high = model.given([1.2, 2.8]).interval(0.9)
    >>> bool(0 < low[0] and high[0] < high[1])
    True
    """
    seed = count(seed, "seed", 0)
    n_jobs, bounds = jobs(n_jobs), _support(support)
    read = read_table(Given(x, y, None, sample_weight, groups), seed, lambda y, _: _response(y))
    schema, table, sample_weight, stream = read.schema, read.x, read.sample_weight, read.stream
    values, name = _response(read.y)
    same_length(x=table, y=values)
    n = len(values)
    weights = np.ones(n) if sample_weight is None else as_weights(sample_weight, n)
    # A row this much lighter than the heaviest is lost in rounding.
    kept = weights / weights.max() > 1e-15
    advice = f"Widen support={bounds}, or drop those rows."
    outside = (values < bounds[0]) | (values > bounds[1])
    refuse_any(outside & kept, "y", "out-of-support", advice=advice)
    stream = stream and stream.within(bounds).scaled(1 / weights.max())
    table, values, weights = table[kept], values[kept], weights[kept] / weights.max()
    _check_rows(values, ordered)

    subjects = None if read.groups is None else numbered(read.groups[kept])
    rows = Rows(table, schema.fields, weights, subjects, ordered, n_jobs, stream)
    step = None if resolution is None else positive(resolution, "resolution")
    law = fit_continuous(rows, values, bounds, step, seed)
    return ConditionalModel(
        response=name,
        support=bounds,
        resolution=law.resolution,
        rows=len(values) + (stream.count if stream else 0),
        schema=schema,
        law=law,
        probe=table[np.random.default_rng(seed).permutation(len(table))[:_PROBE_ROWS]],
    )


def _response(y: Any) -> tuple[Floats, str | None]:
    """Return the response as a vector, and its name."""
    name = None
    if is_frame(y):
        schema = Schema.learn(y, name="y")
        if schema.indicators.any():
            raise TypeError("y holds text or categories, but a density needs a numeric response.")
        y, name = schema.encode(y, "y"), schema.names[0] if schema.names else None
    table = columns(training_floats(y, "y"))
    if table.shape[1] > 1:
        raise ValueError(
            f"y must be one column, but has {table.shape[1]}. For a joint density of several, use "
            "GRSSolver(ConditionalDensity()).fit(x, y)."
        )
    return table[:, 0], name


def _support(support: Any) -> tuple[float, float]:
    try:
        low, high = (None, None) if support is None else support
        bounds = (-np.inf if low is None else float(low), np.inf if high is None else float(high))
    except (TypeError, ValueError):
        raise TypeError(
            f"support must be a pair (low, high), such as (0, None); got {support!r}."
        ) from None
    if not bounds[0] < bounds[1]:
        raise ValueError(f"support must have low < high; got {support!r}.")
    return bounds


def _check_rows(y: Floats, ordered: bool) -> None:
    fewest = _FEWEST_ORDERED_ROWS if ordered else _FEWEST_ROWS
    if len(y) < fewest:
        raise ValueError(
            f"x and y have too few rows: {len(y)} sample{'s' * (len(y) > 1)} of positive weight, "
            f"where validation needs at least {fewest}."
        )
    if np.ptp(y) == 0:
        raise ValueError(
            f"y is constant (every value is {y[0]:g}), so it has no density. Check that the right "
            "column was passed."
        )
