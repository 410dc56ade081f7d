"""SciPy's thread count, as threadpoolctl reads it, is lowered for a block and always restored."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import grsframework as grs
from grsframework._base.threads import serial_scipy


def counts():
    pools = [pool for pool in threadpool_info() if pool["internal_api"] == "openblas"]
    return [
        [pool["num_threads"] for pool in pools if f"{name}.libs" in pool["filepath"]]
        for name in ("numpy", "scipy")
    ]


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2, "blas"):
        if counts() != [[2], [2]]:
            pytest.skip("NumPy and SciPy do not each bundle an OpenBLAS")
        yield


def test_only_scipy_is_limited_and_only_for_small_matrices():
    with serial_scipy(100):
        assert counts() == [[2], [1]]
    with serial_scipy(10_000):
        assert counts() == [[2], [2]]


def test_the_count_returns_when_the_last_of_overlapping_blocks_ends():
    first, second = serial_scipy(), serial_scipy()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert counts() == [[2], [1]]
    second.__exit__(None, None, None)
    assert counts() == [[2], [2]]


def test_the_count_returns_after_an_error():
    with pytest.raises(KeyboardInterrupt), serial_scipy():
        raise KeyboardInterrupt
    assert counts() == [[2], [2]]


@pytest.mark.slow
def test_fits_in_several_threads_leave_the_count_alone():
    x = np.random.default_rng(0).normal(size=(4, 40))
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(grs.GRSSolver(grs.Regression()).fit, x, np.sin(x)))
    assert counts() == [[2], [2]]
