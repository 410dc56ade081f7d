"""Independent pieces of work, on as many threads as the user allows."""

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from threading import Event
from typing import TypeVar

from grsframework._base.watching import ABANDONED, progress

T = TypeVar("T")
R = TypeVar("R")

_SPELL = 0.1  # In seconds.


def each(work: Callable[[T], R], items: Sequence[T], jobs: int | None, label: str) -> list[R]:
    """Return ``work`` of each item, in order. ``jobs`` follows scikit-learn's ``n_jobs``.

    No piece may draw from a generator that another uses, or the result would depend on ``jobs``.
    After an error or an interrupt, the other pieces stop at their next step, and are waited for.
    """
    if len(items) < 2 or (threads := _threads(jobs)) == 1:
        return [work(item) for item in progress(items, label)]
    submitted, abandoned = Event(), Event()

    def run(item: T) -> R:
        submitted.wait()  # The pool loses track of a thread if it is interrupted in starting it.
        ABANDONED.set((*ABANDONED.get(), abandoned))
        return work(item)

    # The threads of joblib's own pool would work on after an interrupt.
    pool = ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(copy_context().run, run, item) for item in items]
        submitted.set()
        pending = set(futures)
        for _ in progress(futures, label):
            finished = _first_to_finish(pending)
            pending.remove(finished)
            finished.result()
        return [future.result() for future in futures]
    finally:
        abandoned.set()
        submitted.set()
        pool.shutdown(cancel_futures=True)


def _first_to_finish(futures: set[Future[R]]) -> Future[R]:
    """Wait in short spells: an interrupt that comes just as a wait begins does not end it."""
    while True:
        if done := wait(futures, _SPELL, FIRST_COMPLETED).done:
            return done.pop()


def _threads(jobs: int | None) -> int:
    if jobs == 1:
        return 1
    import joblib

    # Both are stated, since a caller's parallel_config would fill in the one left out.
    stated = joblib.Parallel(jobs, prefer="threads", require="sharedmem").n_jobs
    return int(stated if stated > 0 else max(joblib.cpu_count() + 1 + stated, 1))
