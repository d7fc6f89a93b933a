"""A real cluster, and noisy data."""

import numpy as np
import pytest


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """Two worker processes on the loopback interface."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit="2GB",
        local_directory=tmp_path_factory.mktemp("workers"),
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    from distributed import Client

    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture
def phantom(rng):
    """Make a float32 array in [0, 1] with a slanted edge and a ball, and noise of 0.1."""

    def phantom(*shape):
        grid = np.meshgrid(*(np.linspace(0, 1, length) for length in shape), indexing="ij")
        ball = sum((axis - 0.4) ** 2 for axis in grid) < 0.1
        clean = 0.2 + 0.3 * (sum(grid) > 0.55 * len(shape)) + 0.4 * ball
        return rng.normal(clean, 0.1).astype(np.float32)

    return phantom


@pytest.fixture
def rms():
    def rms(first, second):
        assert np.array_equal(np.isnan(first), np.isnan(second))
        return np.sqrt(np.nanmean(np.subtract(first, second, dtype=float) ** 2))

    return rms
