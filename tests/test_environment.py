"""The process around a fit: its warning filters, its joblib settings and its memory."""

import threading
import tracemalloc
import warnings

import joblib
import numpy as np
import pytest

import grsframework as grs
from grsframework._base.jobs import each
from grsframework._base.validation import quiet, warn
from grsframework._tables import opening
from grsframework.estimators import GRSRegressor

X = np.random.default_rng(0).normal(size=(30, 2))
SOLVER = grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0), start="natural")


def test_leaving_rows_out_never_touches_the_filters():
    seen = []

    class Watched(grs.Problem):
        def __init__(self, mean=0.0):
            self.mean = mean

        def resolve(self, x, y):
            seen.append(list(warnings.filters))
            return Watched(y.mean())

        def sampling(self, x, y):
            return grs.S1(x)

        def operator(self, f, x, y):
            return f(x) * y

        def start(self, points):
            return self.mean

    grs.GRSSolver(Watched(), SOLVER.kernel, start="natural").leave_one_out(X, X[:, 0], lam=1)
    assert len(seen) > len(X)
    assert all(filters == warnings.filters for filters in seen)


def test_one_quiet_thread_silences_no_other():
    other = threading.Thread(target=warn, args=["other"])
    with warnings.catch_warnings(record=True, action="always") as caught, quiet():
        warn("own")
        other.start()
        other.join()
    assert [str(warning.message) for warning in caught] == ["other"]


@pytest.mark.parametrize("jobs", [None, 2])
@pytest.mark.parametrize(
    "config",
    [{"prefer": "processes"}, {"backend": "loky", "n_jobs": 2}, {"backend": "multiprocessing"}],
)
def test_work_shares_memory_under_any_joblib_configuration(config, jobs):
    done = []
    with joblib.parallel_config(**config):
        each(done.append, range(4), jobs, "items")
    assert sorted(done) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "call",
    [
        lambda x: grs.fit_conditional_density(x, range(len(x))),
        lambda x: SOLVER.fit(x, range(len(x)), lam=1),
        lambda x: GRSRegressor().fit(x, [0, 1]),
        lambda x: SOLVER.fit(X, X[:, 0], lam=1)(x),
        lambda x: grs.timeseries.lagged(x, target=0),
    ],
)
@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.broadcast_to(np.int8(0), (10**6, 10)), "memory"),
        ([[0] * 1000] * 10**4, "memory"),
        ([[0] * 100_001] * 20, "transpose"),
    ],
    ids=["array", "list", "wide list"],
)
def test_an_array_past_a_limit_is_refused_before_allocating(call, x, message, monkeypatch):
    monkeypatch.setattr(opening, "memory_limit", lambda: 2**26)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            call(x)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()
