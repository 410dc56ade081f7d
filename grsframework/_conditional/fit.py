"""The automatic fit: checks on the input, and the change to a form free of units and order."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats
from grsframework._base.validation import as_weights, count, jobs, quiet, same_length, warn
from grsframework._base.watching import stage
from grsframework._conditional.laws.distributions import Conditional
from grsframework._conditional.model import ConditionalModel
from grsframework._conditional.responses.chain import Chain, fit_chain
from grsframework._conditional.responses.reading import Support, read_ends, read_responses
from grsframework._conditional.responses.scalar import fit_scalar
from grsframework._conditional.stages.rows import Rows
from grsframework._problems import Regression
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.regulariser import Regulariser
from grsframework._regularisers import Tikhonov
from grsframework._solver.solver import GRSSolver
from grsframework._tables.covariates import Given, read_table
from grsframework._tables.frames import Schema
from grsframework._tables.groups import numbered

_PROBE_ROWS = 200


def fit_conditional_density(
    x: Any,
    y: Any,
    *,
    support: Support | Sequence[Support | None] | None = None,
    sample_weight: ArrayLike | None = None,
    resolution: float | None = None,
    ordered: bool = False,
    seed: int = 0,
    groups: Any = None,
    n_jobs: int | None = None,
    atoms: Literal["auto"] | ArrayLike | None = None,
    upper: ArrayLike | None = None,
    kernel: KernelLike | None = None,
    regulariser: Regulariser | None = None,
) -> ConditionalModel:
    r"""Estimate the distribution of ``y`` given ``x``, with nothing to tune.

    .. math:: p(y \mid x) = g(y \mid x)\, f\big(x, G(y \mid x)\big)

    The base :math:`g`, with distribution function :math:`G`, mixes normals around stacked GRS
    regressions with a regression for the probabilities of bins of ``y``. The correction :math:`f`,
    a GRS conditional density on :math:`[0, 1]`, is kept if it helps. Each stage is fitted to
    held-out predictions. :doc:`/conditional` has the method and its limits.

    Parameters
    ----------
    x : array of shape (n, d) or (n,), or data frame
        A frame may have text, categories, dates and gaps; see :doc:`/inputs`. A Dask frame is
        read where it lies: see :doc:`/large_data`.
    y : array of shape (n,) or (n, k), series or data frame
        Several columns get a joint law; see :doc:`/responses`. Durations are fitted in days.
    support : (low, high), optional
        Bounds on ``y``; either may be None or infinite. No probability falls outside.
        Several responses share one pair, or have a list of one each.
    sample_weight : array, shape (n,), optional
        Non-negative; only ratios matter.
    resolution : float, optional
        The step to which ``y`` was rounded; by default found from its ties. Each response is
        taken as spread evenly over one step, so the density does not collapse to spikes.
    ordered : bool
        The rows are in time order. Regressions are then validated only on later rows, and a trend
        is followed beyond the data; see :doc:`/time`.
    seed : int
        For folds, subsamples and the spreading of ties.
    groups : array or series of labels, shape (n,), optional
        Rows with one label, such as a patient's, are never split between training and
        validation, so the distributions are right for new groups.
    n_jobs : int, optional
        Threads, as in scikit-learn: None is 1 and -1 is every core. It does not change the result.
    atoms : "auto" or sequence of float, optional
        Values with positive probability. ``"auto"`` finds heaps and lattices, such as counts. By
        default only a heap on a stated bound is one, and so are a few unevenly spaced levels.
    upper : array of shape (n,), or series, optional
        For censored rows: the response lies between ``y`` and ``upper``, either of which may be
        infinite. Equal ends are an exact observation.
    kernel : Kernel, optional
        The kernel of the regression for the centre; whatever it leaves open is learned. By default
        the terms of the automatic kernel are fitted one by one, and stacked.
    regulariser : Regulariser, optional
        The filter of every kernel fit; by default :class:`Tikhonov`, which is the quickest.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(1, 3, size=200)
    >>> model = grs.fit_conditional_density(x, rng.gamma(3, x), support=(0, None))
    >>> low, high = model.given([1.2, 2.8]).interval(0.9)
    >>> bool(0 < low[0] and high[0] < high[1])
    True
    """
    seed, n_jobs = count(seed, "seed", 0), jobs(n_jobs)
    checked = GRSSolver(Regression(), kernel, regulariser or Tikhonov())
    with stage("reading"):
        read = read_table(Given(x, y, upper, sample_weight, groups), seed, read_ends)
    ends = read_ends(read.y, read.upper)
    low, names = ends.low, ends.names
    same_length(x=read.x, y=low)
    _warn_of_response_in(read.schema, read.x, dict(zip(names or (), low.T, strict=False)))
    n = len(low)
    weights = np.ones(n) if read.sample_weight is None else as_weights(read.sample_weight, n)
    # A row this much lighter than the heaviest is lost in rounding.
    kept = weights / weights.max() > 1e-15
    responses = read_responses(ends, kept, support, resolution, atoms, ordered)
    bounds = (min(y.support[0] for y in responses), max(y.support[1] for y in responses))
    stream = read.stream and read.stream.within(bounds).scaled(1 / weights.max())
    table, subjects = read.x[kept], None if read.groups is None else numbered(read.groups[kept])
    weights = weights[kept] / weights.max()

    rows = Rows(
        table, read.schema, weights, subjects, ordered, n_jobs, stream, kernel, checked.regulariser
    )
    law: Conditional | Chain
    # The table has been read, and the inner fits' own targets are not the user's.
    with quiet(), stage("fitting"):
        if len(responses) > 1:
            law, step = fit_chain(rows, responses, names, seed)
        else:
            law, step = fit_scalar(rows, responses[0], seed)
    return ConditionalModel(
        response=", ".join(names) if names else None,
        support=bounds,
        resolution=step,
        rows=len(table) + (stream.count if stream else 0),
        schema=read.schema,
        law=law,
        probe=table[np.random.default_rng(seed).permutation(len(table))[:_PROBE_ROWS]],
        responses=ends.columns,
    )


def _warn_of_response_in(schema: Schema, x: Floats, responses: dict[str, Floats]) -> None:
    for column, field in zip(schema.columns, schema.fields, strict=True):
        name = column.name
        if name in responses and np.array_equal(x[:, field.columns[0]], responses[name]):
            warn(f"x holds the response {name!r}, so the fit will only copy it. Drop it from x.")
