"""Fixtures that tests of several parts share."""

import pytest


@pytest.fixture
def client():
    """Two worker processes, on this machine's loopback address."""
    import distributed

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client
