"""Find out how a problem uses its samples, by trying it on them."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from grsframework._base.arrays import Samples, frozen
from grsframework._protocols.problem import ProblemLike, optional, overrides
from grsframework._routes.design import Layout, sample
from grsframework._routes.start import Start
from grsframework._routes.trace import observations
from grsframework._tables.batch import Batch


def discover(problem: ProblemLike, batch: Batch, start: Any, rows: tuple[int, ...]) -> Layout:
    """Return the layout of a resolved problem, given a batch of samples with ``rows`` in all.

    ``start`` is ``"natural"``, ``"zero"``, a number or a function of the points.
    """
    name, samples = type(problem).__name__, batch.views()
    x, _, u, _ = sample(problem, samples)
    if not len(x):
        raise ValueError(f"{name}.sampling returned no points")
    tables = [x] if u is None else [x, u]
    width = sum(table.shape[1] for table in tables)
    shape = optional(problem, "output_shape", *samples)
    if not isinstance(shape, tuple) or len(shape) > 1 or 0 in shape:
        raise ValueError(f"{name}.output_shape must return () or (k,); it returned {shape!r}")

    def count_points(samples: Samples) -> int:
        return len(sample(problem, samples)[0])

    def count_observations(samples: Samples) -> int:
        operator = f"{name}.operator"
        return observations(lambda f: problem.operator(f, *samples), operator, width, shape)

    fixed = count_points((batch + batch).views()) == len(x)
    sampled = None if fixed else _owner(count_points, batch)
    observed = _owner(count_observations, batch)
    if observed is None:
        raise ValueError(
            f"{name}.operator returned the wrong shape: its last axis must have one value for "
            f"each row of a sample, and {count_observations(samples)} is the length of none"
        )
    if sampled is None and not fixed and any(w is not None for w in batch.weights):
        raise ValueError(
            f"sample_weight cannot be applied: {name}.sampling does not return one point per row. "
            "Return every row, with zero weights in S1 for those that do not count"
        )
    paired = (
        sampled is not None
        and rows[sampled] == rows[observed]
        and _together(batch, sampled, observed)
    )

    if isinstance(start, str):
        start = problem if start == "natural" and overrides(problem, "start") else None
    if start is not None:
        centre, spread = (np.hstack([f(t, axis=0) for t in tables]) for f in (np.mean, np.std))
        start = Start(start, shape, frozen(centre), frozen(spread))
    return Layout(problem, shape, width, sampled, observed, fixed, paired, start)


def _together(batch: Batch, first: int, second: int) -> bool:
    return len(batch.samples[first]) == len(batch.samples[second])


def _owner(count: Callable[[Samples], int], batch: Batch) -> int | None:
    """Return the sample that ``count`` has one item for each row of, if there is one."""
    samples = batch.views()
    size = count(samples)
    matches = [i for i, rows in enumerate(samples) if len(rows) == size]
    if len(matches) > 1:
        for i in matches:
            # A problem whose samples share their rows fails here, in a way of its own.
            with suppress(Exception):
                doubled = np.concatenate([samples[i]] * 2)
                if count((*samples[:i], doubled, *samples[i + 1 :])) == 2 * size:
                    return i
        first, *others = (batch.weights[i] for i in matches)
        if not all(np.array_equal(first, other) for other in others):  # type: ignore[arg-type]
            raise ValueError("these samples share their rows, so sample_weight must be one array")
    return matches[0] if matches else None
