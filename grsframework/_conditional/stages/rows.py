"""Encoded covariates, put in random order and given the coordinates that the tuner works in."""

import operator
from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.continuous import snapped
from grsframework._kernels.coordinates import Coordinates
from grsframework._protocols.columns import Field
from grsframework._routes.design import row_weights
from grsframework._tables.batch import Batch
from grsframework._tables.covariates import Stream
from grsframework._tuning.coordinates import learn_coordinates
from grsframework._tuning.effects import Summariser, Sums, with_effects
from grsframework._tuning.plan import Plan, Sample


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

    @property
    def sources(self) -> Indices:
        """The field that each encoded column is part of."""
        sources = np.zeros(self.x.shape[1], np.intp)
        for place, field in enumerate(self.fields):
            sources[[*field.columns, *([] if field.gap is None else [field.gap])]] = place
        return sources

    @property
    def used(self) -> Floats:
        """The columns that something may be learned from."""
        return self.x[:, [self.fields[place].kind != "ignored" for place in self.sources]]


def shuffled(rows: Rows, target: Floats, kept: Indices, seed: int) -> tuple[Indices, Plan]:
    """Return the ``kept`` rows in an order that does not depend on the given one, and a plan."""
    if not rows.ordered:
        kept = kept[np.lexsort((rows.weights[kept], *rows.used[kept].T, *target[kept].T))]
    order = kept[np.random.default_rng(seed).permutation(len(kept))]
    if rows.ordered:
        return order, Plan.forward(order)
    return order, Plan.of(len(order), None if rows.groups is None else rows.groups[order])


def as_sample(
    rows: Rows,
    order: Indices,
    weights: Floats,
    target: Floats,
    plan: Plan,
    seed: int,
    of_response: Callable[[Floats], Floats],
) -> tuple[Coordinates, Sample]:
    """Learn the coordinates, in which large categories have their effects on ``target``.

    ``of_response`` makes the target from a raw response, for the rows that are not in memory.
    """
    x, unit, everything = rows.x[order], weights.mean(), None
    if (stream := rows.stream) is not None:

        def everything(summarise: Summariser) -> Sums:
            rest: Sums = stream.reduce(partial(_sums, summarise, of_response, unit), operator.add)
            return rest + summarise(x, target, weights / unit)

    plain = learn_coordinates(rows.fields, x, flagged="common")
    coordinates, table = with_effects(
        plain, rows.fields, x, target, weights / unit, plan.units, everything
    )
    return coordinates, Sample.of(
        snapped(table), target, weights / unit, plan, seed, coordinates.originals, rows.n_jobs
    )


def _sums(
    summarise: Summariser,
    of_response: Callable[[Floats], Floats],
    unit: float,
    batch: Batch,
    *_: object,
) -> Sums:
    x, y = batch.samples
    return summarise(np.asarray(x), of_response(np.asarray(y)), row_weights(batch, 0) / unit)
