"""Find out how a problem uses its samples, by trying it on them."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices, frozen
from grsframework._base.validation import warn
from grsframework._protocols.problem import (
    ProblemLike,
    by_kind,
    call,
    has_measurement,
    optional,
    overrides,
)
from grsframework._routes.design import Layout, linear, row_weights, sample
from grsframework._routes.origins import locate
from grsframework._routes.points import Points, Ripple
from grsframework._routes.start import Start
from grsframework._routes.trace import Outline, outline
from grsframework._routes.weighing import MISFIT
from grsframework._tables.batch import Batch
from grsframework._tables.pilot import PILOT_ROWS

_REPEATS = 10  # Of an average row: rounding its weight to whole repeats then errs by under 5%.
_WITNESSES = 8  # Readings searched for the samples' columns. Later ones are more of the same.
_TRIAL_ROWS = 64  # A measurement that mixes its rows does so among any few.
_REFUSALS = (*MISFIT, AssertionError, TypeError)
"""What NumPy, or a plug-in's own check, raises on samples that should be equally long."""


def resolve(problem: ProblemLike, batch: Batch) -> ProblemLike:
    """Fill in a problem's settings, on rows that are repeated in proportion to their weights."""
    if overrides(problem, "resolve") and any(w is not None for w in batch.weights):
        batch = batch.take([slice(None) if w is None else repeated(w) for w in batch.weights])
    resolved = optional(problem, "resolve", *batch.views())
    if not isinstance(resolved, ProblemLike):
        raise TypeError(f"{type(problem).__name__}.resolve must return a problem")
    return resolved


def repeated(weights: Floats) -> Indices:
    """Return each row once or more: exactly in proportion, if the weights are small integers."""
    shares = weights / weights.sum()
    for least in range(1, _REPEATS + 1):
        counts = shares * least / max(shares.min(), 1 / PILOT_ROWS)
        whole = np.round(counts)
        if whole.sum() <= PILOT_ROWS and np.allclose(counts, whole, rtol=1e-9, atol=0):
            break
    else:
        whole = np.round(shares * _REPEATS * len(weights))
    return np.repeat(np.arange(len(weights)), np.maximum(whole, 1).astype(np.intp))


def discover(problem: ProblemLike, batch: Batch, start: Any, rows: tuple[int, ...]) -> Layout:
    """Return the layout of a resolved problem, given a batch of samples with ``rows`` in all.

    ``start`` is ``"natural"``, ``"zero"``, a number or a function of the points.
    """
    name, samples = type(problem).__name__, batch.views()
    x, weights, u, _ = sample(problem, samples)
    if not len(x):
        raise ValueError(f"{name}.sampling returned no points")
    tables = [x] if u is None else [x, u]
    width = sum(table.shape[1] for table in tables)
    shape = optional(problem, "output_shape", *samples)
    if not isinstance(shape, tuple) or len(shape) > 1 or 0 in shape:
        raise ValueError(f"{name}.output_shape must return () or (k,); it returned {shape!r}")

    measured, doubled = has_measurement(problem), batch + batch
    called = partial(_outline, problem, Points.plain(width), shape)
    methods = ("measurement", "operator") if measured else ("operator",)
    outlines = {method: called(method, batch) for method in methods}

    def follows(method: str) -> tuple[int, ...]:
        return _owners(partial(called, method), batch, outlines[method].sizes, f"{name}.{method}")

    def sampled_at(batch: Batch) -> Floats:
        return sample(problem, batch.views())[0]

    twice, twice_weights, twice_u, _ = sample(problem, doubled.views())
    kinds, crossed = follows("operator"), None
    if measured:
        fixed = _is_on_nodes(name, outlines["measurement"], called("measurement", doubled))
        seen = () if fixed else follows("measurement")
        sampled = None if fixed else seen[0]
        paired = len(seen) == len(kinds) and all(map(partial(_together, batch, rows), seen, kinds))
        if any(len(own.sizes) > 1 for own in outlines.values()):
            of_a, of_t = ([row_weights(batch, i) for i in own] for own in (seen, kinds))
            if not (paired and all(map(np.array_equal, of_a, of_t))):
                raise _unmatched(name, outlines["measurement"], outlines["operator"])
    else:
        fixed = len(twice) == len(x)
        sampled = None if fixed else _owner(lambda b: len(sampled_at(b)), batch, len(x))
        paired = len(kinds) == 1 and sampled is not None and _together(batch, rows, sampled, *kinds)
        if u is not None and twice_u is not None and len(twice_u) == 2 * len(u):
            crossed = _owner(partial(_u_rows, problem), batch, len(u))

    read = [(0, table) for own in outlines.values() for table, _ in own.calls[:_WITNESSES]]
    evidence = [(0, x), *([] if u is None else [(x.shape[1], u)]), *read]
    points = locate(batch, batch.schemas, width, evidence, sampled_at)
    for method, own in outlines.items():
        points.warn_of_numbers((axis for _, axis in own.calls), f"{name}.{method}")
    if measured and sampled is not None:
        for kind, size in enumerate(outlines["measurement"].sizes):
            _warn_of_mixed_rows(problem, Ripple(points, shape), batch, kind, size)

    layout = Layout(
        problem=problem,
        shape=shape,
        points=points,
        sampled=sampled,
        observed=kinds[0],
        crossed=crossed,
        fixed=fixed,
        paired=paired,
        additive=math.isclose(twice_weights.sum(), 2 * weights.sum(), rel_tol=1e-6),
        measured=measured,
        groups=_groups(batch, rows),
        start=None,
        kinds=kinds,
    )
    if isinstance(start, str):
        if start == "zero" or not (measured or overrides(problem, "start")):
            return layout
        start = problem if overrides(problem, "start") else layout.design(batch).best_constant()
    centre, spread = (frozen(np.hstack([f(t, axis=0) for t in tables])) for f in (np.mean, np.std))
    return attrs.evolve(layout, start=Start(start, shape, centre, spread, points.schema))


def _outline(
    problem: ProblemLike, points: Points, shape: tuple[int, ...], method: str, batch: Batch
) -> Outline:
    """Outline a method. NumPy's errors inside it do not say what it was given, so a note does."""
    own = linear(problem, method, batch.views(), points, shape)
    try:
        return outline(own)
    except MISFIT as error:
        if not str(error).startswith(own.name):
            axes = ", ".join(["functions", *map(str, shape), "points"])
            error.add_note(
                f"In {own.name}, f(points) has the shape ({axes}), and the samples have "
                f"{', '.join(str(rows.shape) for rows in batch.samples)}. Text or a category takes "
                "a column for each level."
            )
        raise


def _is_on_nodes(name: str, once: Outline, twice: Outline) -> bool:
    """Tell whether a measurement keeps its length when the rows are doubled; refuse a bad one."""
    if not once.calls:
        raise ValueError(f"{name}.measurement never evaluates f")
    if twice.components != once.components:
        raise ValueError(
            f"{name}.measurement returned the wrong shape: "
            f"(..., {once.components}, {sum(once.sizes)}). Put the observations on the last axis, "
            "with their components before them"
        )
    return twice.sizes == once.sizes


def _unmatched(name: str, measurement: Outline, operator: Outline) -> ValueError:
    return ValueError(
        f"{name}.measurement and {name}.operator must return the same kinds of reading in the same "
        "order, each with one value for each row of a sample; they returned arrays of the lengths "
        f"{list(measurement.sizes)} and {list(operator.sizes)}"
    )


def _warn_of_mixed_rows(problem: Any, f: Ripple, batch: Batch, kind: int, size: int) -> None:
    """Warn if ``A f`` at some of the ``size`` rows changes when earlier rows are left out."""

    def at(rows: slice) -> Floats:
        part = batch.take([rows if len(s) == size else slice(None) for s in batch.samples])
        return np.asarray(by_kind(call(problem, "measurement", f, *part.views()))[kind])

    stop = min(size, _TRIAL_ROWS)
    try:
        among, alone = at(slice(stop))[..., stop // 2 :], at(slice(stop // 2, stop))
    except _REFUSALS:
        return
    if not np.allclose(alone, among, atol=1e-6 * np.abs(among).max()):
        warn(
            f"{type(problem).__name__}.measurement gives a row a value that depends on the other "
            "rows, so folds and chunks of them are fitted wrongly. Put what a row needs in its own "
            "columns, and statistics of the sample in resolve."
        )


def _u_rows(problem: ProblemLike, batch: Batch) -> int:
    return len(sample(problem, batch.views())[3])


def _together(batch: Batch, rows: tuple[int, ...], first: int, second: int) -> bool:
    return rows[first] == rows[second] and len(batch.samples[first]) == len(batch.samples[second])


def _groups(batch: Batch, rows: tuple[int, ...]) -> dict[tuple[int, ...], float]:
    """Group the samples that have the same length and weights, and give each its mean weight."""
    weights = [row_weights(batch, i) for i in range(len(rows))]
    return {
        tuple(j for j, w in enumerate(weights) if rows[j] == count and np.array_equal(w, own)): (
            float(own.mean())
        )
        for count, own in zip(rows, weights, strict=True)
    }


def _owners(
    called: Callable[[Batch], Outline], batch: Batch, sizes: tuple[int, ...], name: str
) -> tuple[int, ...]:
    """Return the sample that each kind of reading, now of ``sizes`` observations, follows."""

    def count(kind: int, batch: Batch) -> int:
        return called(batch).sizes[kind]

    owners = []
    for kind, size in enumerate(sizes):
        owner = _owner(partial(count, kind), batch, size, several=len(sizes) > 1)
        if owner is None:
            raise ValueError(
                f"{name} returned the wrong shape: its last axis must have one value for each row "
                f"of a sample, and {size} is the length of none"
            )
        owners.append(owner)
    return tuple(owners)


def _owner(
    count: Callable[[Batch], int], batch: Batch, size: int, several: bool = False
) -> int | None:
    """Return the sample that ``count``, now ``size``, has one item for each row of, if any.

    Among samples of that length, it is the one whose doubling doubles the count. Each of
    ``several`` kinds of reading may have a set of samples, which can only be doubled together.
    """
    matches = tuple(i for i, rows in enumerate(batch.samples) if len(rows) == size)
    if len(matches) <= 1:
        return matches[0] if matches else None

    def doubles(samples: tuple[int, ...]) -> bool:
        twice = np.tile(np.arange(size), 2)
        rows = [twice if i in samples else slice(None) for i in range(len(batch.samples))]
        try:
            return count(batch.take(rows)) == 2 * size
        except _REFUSALS:  # These samples share their rows with another.
            return False

    numbers = range(1, len(matches) if several else 2)
    sets = (own for number in numbers for own in itertools.combinations(matches, number))
    owners = next(filter(doubles, sets), matches)
    first, *others = (batch.weights[i] for i in owners)
    if not all(np.array_equal(first, other) for other in others):  # type: ignore[arg-type]
        raise ValueError("these samples share their rows, so sample_weight must be one array")
    return owners[0]
