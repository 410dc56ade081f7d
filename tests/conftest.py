"""Fixtures that tests of several parts share."""

import pytest


@pytest.fixture
def client():
    """Two worker processes, on this machine's loopback address."""
    import dask
    import distributed

    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",  # Else two clusters compete for one port.
        "scheduler_kwargs": {"dashboard": False},
        "worker_dashboard_address": "127.0.0.1:0",
        "memory_limit": None,  # Else a worker pauses on a machine with little memory.
    }
    # A busy machine may take longer than the usual 30 seconds to start a worker.
    patient = {f"distributed.comm.timeouts.{name}": "300s" for name in ("connect", "tcp")}
    patient["distributed.deploy.lost-worker-timeout"] = "300s"  # Else it is not restarted.
    with (
        dask.config.set(patient),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client
