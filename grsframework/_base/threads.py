"""Keeps SciPy's BLAS threads from fighting NumPy's.

The wheels of NumPy and SciPy each bundle an OpenBLAS, whose threads spin for about 0.1 s after a
call. A search alternates between the two many times a second, so each pool waits for cores that
the other is spinning on, and a fit takes several times as long as it would on one thread.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import scipy.linalg
from threadpoolctl import ThreadpoolController

# Decomposing a larger matrix gains more from threads than their spinning costs.
_LARGEST_SIDE = 1500

_lock = threading.Lock()
_limiters: list[Any] = []  # One for each open block; the first remembers the user's setting.


@cache
def _scipy_pool() -> Any:
    """Return the controller of SciPy's own BLAS, which is empty if it shares NumPy's."""
    home, controller = Path(scipy.__file__).resolve().parent, ThreadpoolController()
    bundles = (home.with_name("scipy.libs"), home / ".dylibs")
    paths = (pool["filepath"] for pool in controller.select(user_api="blas").info())
    return controller.select(filepath=[p for p in paths if Path(p).resolve().parent in bundles])


@contextmanager
def serial_scipy(side: int = 0) -> Iterator[None]:
    """Run SciPy's linear algebra on one thread, unless its matrices have a large ``side``."""
    if side > _LARGEST_SIDE:
        yield
        return
    with _lock:
        _limiters.append(None if _limiters else _scipy_pool().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if (limiter := _limiters.pop()) is not None:
                limiter.restore_original_limits()
