"""Long work as its user sees it: progress on a terminal, and an interrupt that ends all of it."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from tqdm import tqdm

T = TypeVar("T")

_DELAY = 2.0  # Work that takes fewer seconds shows nothing.
_REFRESH = 0.1

if TYPE_CHECKING:
    _Tqdm = tqdm[Any]
else:
    _Tqdm = tqdm


class Bar(_Tqdm):
    """A bar without tqdm's monitor thread, which would outlive the work."""

    monitor_interval = 0


class _Status(NamedTuple):
    """The line that names the stages under way, the outermost first."""

    line: Bar
    stages: tuple[str, ...]


_STATUS: ContextVar[_Status | None] = ContextVar("status", default=None)

ABANDONED: ContextVar[tuple[Event, ...]] = ContextVar("abandoned", default=())
"""In a worker thread, the events that say that its result is no longer wanted."""


def on_terminal() -> bool:
    """Tell whether someone is there to watch a progress bar."""
    return sys.stderr is not None and sys.stderr.isatty()


def bar_options() -> dict[str, Any]:
    """Return the options of a bar that waits before it shows, and leaves no trace."""
    return {
        "file": sys.stderr,
        "delay": _DELAY,
        "leave": False,
        "miniters": 0,
        "mininterval": _REFRESH,
    }


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Name a stage on the status line, which the outermost stage opens and closes."""
    if not on_terminal():
        yield
        return
    outer = _STATUS.get()
    if outer is None:
        outer = _Status(Bar(bar_format="{desc} [{elapsed}]", **bar_options()), ())
    token = _STATUS.set(_Status(outer.line, (*outer.stages, name)))
    try:
        _checkpoint()
        yield
    finally:
        _STATUS.reset(token)
        if not outer.stages:
            outer.line.close()


def progress(items: Iterable[T], label: str) -> Iterator[T]:
    """Show a bar on a terminal once a loop has lasted two seconds, and end abandoned work."""
    if on_terminal() and not (isinstance(items, Sequence) and len(items) < 2):
        items = Bar(items, desc=label, **bar_options())
    for item in items:
        _checkpoint()
        yield item


def _checkpoint() -> None:
    if any(event.is_set() for event in ABANDONED.get()):
        raise CancelledError
    if (status := _STATUS.get()) is not None:
        status.line.set_description_str(": ".join(status.stages), refresh=False)
        status.line.update(0)
