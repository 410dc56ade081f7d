"""A long fit names its stages, and an interrupt leaves nothing running."""

import io
import signal
import sys
import threading
import time
from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import grsframework as grs
from grsframework._base import watching
from grsframework._base.jobs import each
from grsframework._conditional.stages import streamed
from grsframework._tables import covariates

RNG = np.random.default_rng(0)
X = RNG.normal(size=(600, 2))
Y = X[:, 0] + RNG.normal(size=600)
PATIENCE = 120  # Seconds, after which a test that waits for a thread has failed.


@pytest.fixture
def screen(monkeypatch):
    """A terminal on which every update shows. The test must make it standard error."""
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr(watching, "_DELAY", 0)
    monkeypatch.setattr(watching, "_REFRESH", 0)
    return screen


def test_stages_are_named_in_order(screen, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen)
    grs.fit_conditional_density(X[:40], Y[:40], kernel=grs.Gaussian())
    shown = screen.getvalue()
    places = [shown.index(f"fitting: {name}") for name in ("centre", "spread", "bins", "shape")]
    assert places == sorted(places)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_an_interrupt_stops_the_threads_of_a_fit(screen, monkeypatch):
    """The signal comes while a member is at work, which then stops well short of its end."""
    monkeypatch.setattr(sys, "stderr", screen)
    before, once, finished = set(threading.enumerate()), threading.Lock(), []
    cross_fit = grs.GRSSolver.cross_fit

    def interrupted(*arguments, **options):
        if threading.current_thread() is threading.main_thread():
            return cross_fit(*arguments, **options)
        if once.acquire(blocking=False):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        watching.ABANDONED.get()[0].wait(PATIENCE)
        finished.append(cross_fit(*arguments, **options))

    monkeypatch.setattr(grs.GRSSolver, "cross_fit", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            grs.fit_conditional_density(X[:60], Y[:60], n_jobs=2)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert not finished
    assert set(threading.enumerate()) <= before


def test_an_error_in_one_piece_stops_the_others():
    started, steps = threading.Event(), []

    def work(fails):
        if fails:
            started.wait(PATIENCE)
            raise ZeroDivisionError
        for step in watching.progress(range(3), "steps"):
            steps.append(step)
            started.set()
            watching.ABANDONED.get()[0].wait(PATIENCE)

    with pytest.raises(ZeroDivisionError):
        each(work, [False, True], 2, "pieces")
    assert steps == [0]


@pytest.mark.slow
def test_an_interrupt_leaves_nothing_on_a_cluster(client, monkeypatch):
    monkeypatch.setattr(covariates, "PILOT_ROWS", 60)
    held = []

    def interrupt(*_):
        held.extend(client.who_has())
        raise KeyboardInterrupt

    monkeypatch.setattr(streamed, "LazyNamed", interrupt)
    fit = partial(grs.fit_conditional_density, kernel=grs.Gaussian())
    with pytest.raises(KeyboardInterrupt) as caught:  # Its traceback keeps every frame alive.
        fit(dd.from_pandas(pd.DataFrame(X, columns=["a", "b"]), npartitions=2), Y)
    assert held
    deadline = time.monotonic() + PATIENCE  # The scheduler hears of a release a moment later.
    while any(client.who_has().values()) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not any(client.who_has().values()), caught
