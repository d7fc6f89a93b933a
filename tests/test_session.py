"""Many solves of one array, and following them from another thread."""

import threading
import warnings

import numpy as np
import pytest

import tvdenoise
from tvdenoise import session as module
from tvdenoise.background import BackgroundTask, Worker, checkpoint, running
from tvdenoise.options import Options
from tvdenoise.session import Session

PATIENCE = 300


def rms(values):
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


@pytest.fixture
def scene():
    """Discs on a ramp that is so steep that a box has a range of its own."""
    y, x = np.mgrid[:160, :192]
    return 20.0 + 2 * x + 40 * (np.hypot(x % 48 - 24, y % 40 - 20) < 13)


@pytest.mark.parametrize("model", ["tv", "tikhonov", "huber", "learned"])
def test_the_whole_is_solved_as_by_solve(model, scene, rng):
    noisy = rng.normal(scene, 10)
    found = Session(noisy, Options()).solve(model, 0.8)
    expected = tvdenoise.solve(noisy, model=model, strength=0.8)
    assert found.weight == pytest.approx(expected.weight, rel=1e-12)
    assert rms(found.data - expected.data) <= found.error_bound + expected.error_bound


def test_noise_is_measured_once_and_each_weight_chosen_once(scene, rng, monkeypatch):
    calls = []
    for name in ("noise_of", "settle_options"):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, f=real, n=name: calls.append(n) or f(*a))
    monkeypatch.setattr("tvdenoise.tuning.settings.noise_of", pytest.fail)
    session = Session(rng.normal(scene, 10), Options())
    for model in ("tv", "tikhonov", "tv"):
        session.solve(model, 0.5)
        session.solve(model, 1, (slice(0, 64), slice(0, 64)))
    assert (calls.count("noise_of"), calls.count("settle_options")) == (1, 2)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("model", ["tv", "huber", "learned"])
@pytest.mark.parametrize("kind", ["shot", "counts", "tiny", "colour"])
def test_the_middle_of_a_box_is_that_of_the_whole(model, kind, scene, rng):
    if kind == "colour":
        scene = scene[..., None] * [1, 0.7, 0.4]
    noisy = rng.poisson(scene).astype(float)
    unit = 1e-9 if kind == "tiny" else 1
    noisy = noisy * unit if kind == "counts" else (noisy + 5000) * unit
    options = Options(noise="poisson" if kind == "counts" else "gaussian", tol=0.02 * unit)
    session = Session(noisy, options)
    whole = session.solve(model).data[:, 128:]
    box = (slice(0, 160), slice(96, 192), slice(0, 3))[: noisy.ndim]
    part = session.solve(model, 1, box).data[:, 32:]
    assert rms(part - whole) < 0.02 * rms(whole - noisy[:, 128:])


def test_a_frame_and_channel_keep_their_own_weight(scene, rng):
    levels = np.array([[2, 6], [12, 25], [4, 9]]).reshape(3, 2, 1, 1)
    noisy = rng.normal(scene[:96, :96], levels, (3, 2, 96, 96))
    session = Session(noisy, Options(channel_axis=1, axes=(2, 3)))
    whole = session.solve("tv")
    one = session.solve("tv", 1, (slice(1, 2), slice(1, 2), slice(0, 96), slice(0, 96)))
    assert one.weight.item() == whole.weight[1, 1].item()
    assert one.sigma.item() == pytest.approx(25, rel=0.15)
    assert rms(one.data - whole.data[1, 1]) <= one.error_bound + 6**0.5 * whole.error_bound


def test_a_box_of_an_uneven_signal_keeps_its_positions(rng):
    times = np.cumsum(rng.uniform(0.1, 3, 2000))
    noisy = rng.normal(np.repeat(rng.normal(0, 5, 40), 50), 1)
    session = Session(noisy, Options(positions=times))
    whole, part = session.solve("tv"), session.solve("tv", 1, (slice(500, 1500),))
    np.testing.assert_allclose(part.data[200:800], whole.data[700:1300], atol=1e-9)


def test_a_near_weight_starts_from_the_last_answer_and_is_still_proved(scene, rng):
    noisy = rng.normal(scene, 10)
    session = Session(noisy, Options())
    session.solve("tv")
    warm = session.solve("tv", 1.05)
    assert warm.iterations < tvdenoise.solve(noisy, warm.weight).iterations
    exact = tvdenoise.solve(noisy, warm.weight, tol=1e-3)
    assert rms(warm.data - exact.data) <= warm.error_bound + 1e-3


def test_a_task_keeps_its_warnings_and_errors(scene, rng):
    noisy = rng.normal(scene, 10)
    capped = BackgroundTask(lambda: tvdenoise.solve(noisy, 50, max_iter=1))
    refused = BackgroundTask(lambda: Session(noisy, Options(noise="impulse")).solve("tikhonov"))
    with warnings.catch_warnings(action="error"):
        capped.run()
        refused.run()
    assert "cap of 1 iterations" in capped.warnings[0]
    assert "needs a penalty that keeps edges" in str(refused.error)


@pytest.mark.parametrize("model", ["tv", "learned"])
@pytest.mark.parametrize("calls", [1, 2, 4])
def test_a_cancelled_solve_gives_nothing_and_spoils_nothing(model, calls, scene, rng, monkeypatch):
    from tvdenoise.kernels.threads import Threads

    noisy, run, seen = rng.normal(scene, 10), Threads.run, []

    def cancel_and_run(*arguments):
        seen.append(None)
        if len(seen) == calls:
            running().cancel()
        run(*arguments)

    session = Session(noisy, Options())
    task = BackgroundTask(lambda: session.solve(model))
    with monkeypatch.context() as patch:
        patch.setattr(Threads, "run", cancel_and_run)
        task.run()
    assert (task.value, task.error, len(seen)) == (None, None, calls)
    found, expected = session.solve(model), tvdenoise.solve(noisy, model=model)
    assert found.weight == expected.weight
    assert rms(found.data - expected.data) <= found.error_bound + expected.error_bound


def test_a_worker_keeps_order_and_does_only_the_newest_that_waits():
    finished, gate = [], threading.Event()
    worker = Worker()
    worker.submit(lambda: gate.wait(PATIENCE) and finished.append("first"))
    dropped = worker.submit(lambda: finished.append("second"))
    worker.submit(lambda: finished.append("third"))
    gate.set()
    worker.join()
    assert finished == ["first", "third"]
    assert dropped.is_cancelled
    assert dropped.finished.is_set()


def test_cancelling_a_worker_ends_its_task():
    began, gate = threading.Event(), threading.Event()

    def work():
        began.set()
        gate.wait(PATIENCE)
        checkpoint()
        return "too late"

    worker = Worker()
    task = worker.submit(work)
    assert began.wait(PATIENCE)
    worker.cancel()
    gate.set()
    worker.join()
    assert task.value is None
    assert worker.current is None
