"""On two worker processes."""

import json
import threading

import dask.array as da
import numpy as np
import psutil
import pytest
import zarr
from distributed import futures_of

import tvdenoise


@pytest.mark.parametrize(
    ("shape", "chunks"),
    [((120, 130), ((3, 50, 1, 2, 64), (7, 2, 100, 21))), ((16, 18, 20), (5, 18, 2))],
    ids=["uneven", "thinner than the halo"],
)
def test_no_seams_at_a_high_weight(shape, chunks, client, phantom, rms):
    data = phantom(*shape)
    result = tvdenoise.solve(da.from_array(data, chunks), 0.3)
    exact = tvdenoise.solve(data, 0.3, tol=1e-3)
    answer = result.data.compute()
    assert result.converged
    assert result.data.chunks == da.from_array(data, chunks).chunks
    assert len(futures_of(result.data)) == result.data.npartitions
    assert rms(answer, exact.data) <= result.error_bound + exact.error_bound
    assert abs(answer - exact.data).max() < 0.02


def test_gaps_channels_and_the_automatic_weight(client, phantom, rms):
    data = phantom(2, 4000)
    data[0, 500:2500] = np.nan
    result = tvdenoise.solve(da.from_array(data, 500), channel_axis=0)
    exact = tvdenoise.solve(data, channel_axis=0)
    assert result.weight == pytest.approx(exact.weight)
    assert rms(result.data.compute(), exact.data) <= result.error_bound + exact.error_bound


def test_threads_are_not_ours_to_set(client):
    with pytest.raises(ValueError, match="workers"):
        tvdenoise.solve(da.ones(9), 1, workers=2)


def test_the_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    ports = [port for process in processes for port in process.net_connections()]
    assert {port.laddr.ip for port in ports if port.status == "LISTEN"} == {"127.0.0.1"}


def test_a_cluster_that_cannot_do_the_work_is_refused(cluster, client, command, monkeypatch):
    zarr.create_array("in.zarr", data=np.arange(4.0))
    monkeypatch.setattr(tvdenoise, "__version__", "0.0.0")
    run = command("denoise", "in.zarr", "--scheduler", cluster.scheduler_address)
    assert (run.status, "lacks tvdenoise 0.0.0" in run.stderr) == (1, True)


def test_a_store_survives_a_worker_killed_in_mid_round(
    cluster, client, command, phantom, rms, tmp_path
):
    data = phantom(240, 300)
    zarr.create_array(tmp_path / "big.zarr", data=data, chunks=(9, 133))
    victim, finished, killed = next(iter(cluster.workers.values())).pid, threading.Event(), []

    def kill():
        while not finished.wait(0.005):
            if any(tmp_path.glob(".clean.zarr.partial/*/part-0/round-*/*/note.npy")):
                killed.append(psutil.Process(victim).kill())
                return

    killer = threading.Thread(target=kill)
    killer.start()
    flags = "--scheduler", cluster.scheduler_address, "--memory", "8MB", "--json"
    run = command("denoise", "big.zarr", "-o", "clean.zarr", "--weight", 0.3, *flags)
    finished.set()
    killer.join()
    assert (run.status, len(killed)) == (0, 1), run.stderr
    exact = tvdenoise.solve(data, 0.3, tol=2e-3)
    bound = json.loads(run.stdout)["error_bound"]
    assert rms(zarr.open_array("clean.zarr")[...], exact.data) <= bound + exact.error_bound


def test_an_array_survives_the_loss_of_a_worker_and_its_blocks(cluster, client, phantom, rms):
    data, killed = phantom(70, 80), []

    def kill(record):
        if not killed:
            holders = [worker for worker, keys in client.has_what().items() if keys]
            nanny = next(n for n in cluster.workers.values() if n.worker_address in holders)
            killed.append(psutil.Process(nanny.pid).kill())

    result = tvdenoise.solve(da.from_array(data, 30), 0.3, callback=kill)
    exact = tvdenoise.solve(data, 0.3, tol=1e-3)
    assert killed
    assert rms(result.data.compute(), exact.data) <= result.error_bound + exact.error_bound
