"""Independent pieces of work, on as many threads as the user allows."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from grsframework._base.blocks import progress

T = TypeVar("T")
R = TypeVar("R")


def each(work: Callable[[T], R], items: Sequence[T], jobs: int | None, label: str) -> list[R]:
    """Return ``work`` of each item, in order. ``jobs`` follows scikit-learn's ``n_jobs``.

    No piece may draw from a generator that another uses, or the result would depend on ``jobs``.
    """
    if jobs == 1 or len(items) < 2:
        return [work(item) for item in progress(items, label)]
    import joblib

    # Both are stated, since a caller's parallel_config would fill in the one left out.
    pool = joblib.Parallel(jobs, prefer="threads", require="sharedmem")
    done: list[R] = pool(joblib.delayed(work)(item) for item in progress(items, label))
    return done
