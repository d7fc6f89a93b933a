"""The widget in a real viewer."""

import threading
from importlib import resources

import numpy as np
import pytest

import tvdenoise
from tvdenoise.kernels.threads import Threads

PATIENCE = 600


@pytest.fixture
def viewer(make_napari_viewer):
    return make_napari_viewer()


@pytest.fixture
def widget(viewer, npe2pm):
    """The widget as napari makes it from the manifest. Its thread ends before the viewer does."""
    npe2pm.register(str(resources.files("tvdenoise.ui.napari") / "napari.yaml"))
    _, widget = viewer.window.add_plugin_dock_widget("tvdenoise", "Denoise")
    yield widget
    widget.worker.cancel()
    widget.worker.join()


@pytest.fixture
def denoise(widget, qtbot):
    def denoise():
        widget.start.native.click()
        qtbot.waitUntil(lambda: widget.start.enabled, timeout=1000 * PATIENCE)

    return denoise


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=float)))


def test_a_layer_is_solved_with_its_scale_and_axes(viewer, widget, denoise, rng):
    assert not widget.start.enabled
    clean = np.zeros((2, 8, 40, 40))
    clean[:, 2:6, 10:30, 10:30] = 100
    noisy = rng.normal(clean, 10).astype(np.float32)
    looks = {"translate": (0, 5, 6, 7), "colormap": "green", "axis_labels": tuple("TZYX")}
    units = "s", "um", "nm", "nm"
    layer = viewer.add_image(noisy, name="cell", scale=(60, 0.6, 200, 200), units=units, **looks)
    assert [box.value for box in widget.axes] == [False, True, True, True]
    widget.strength.value = 1.5
    denoise()

    added = viewer.layers["cell denoised"]
    expected = tvdenoise.solve(noisy, axes=(1, 2, 3), spacing=(3, 1, 1), strength=1.5)
    np.testing.assert_allclose(added.metadata["tvdenoise"]["weight"], expected.weight)
    assert rms(added.data - expected.data) <= 2 * expected.error_bound
    assert rms(added.data - clean) < 5
    for name in ("scale", "translate", "contrast_limits", "axis_labels", "units"):
        assert list(getattr(added, name)) == list(getattr(layer, name))
    assert added.colormap.name == "green"
    assert "Found noise of" in widget.status.value
    assert widget.layer.value.name == "cell"
    assert widget.strength.value == 1.5


def test_a_colour_picture_keeps_its_type(viewer, widget, denoise, rng):
    noisy = rng.normal((200, 60, 90), 10, (64, 64, 3)).round().astype(np.uint8)
    viewer.add_image([noisy, noisy[::2, ::2]], rgb=True, multiscale=True)
    denoise()
    added = viewer.layers[1]
    assert (added.rgb, added.data.dtype, added.data.shape) == (True, np.uint8, noisy.shape)
    assert rms(added.data - (200, 60, 90)) < 3


def test_cancel_adds_nothing_and_the_next_run_works(viewer, widget, denoise, qtbot, monkeypatch):
    began, gate, threads, run = threading.Event(), threading.Event(), set(), Threads.run

    def held(*arguments):
        threads.add(threading.current_thread().name)
        began.set()
        gate.wait(PATIENCE)
        run(*arguments)

    monkeypatch.setattr(Threads, "run", held)
    viewer.add_image(np.random.default_rng(0).normal(0, 1, (64, 64)))
    widget.start.native.click()
    task = widget.worker.current
    try:
        assert began.wait(PATIENCE)
        qtbot.waitUntil(lambda: "Choosing" in widget.status.value, timeout=1000 * PATIENCE)
        assert not widget.progress.native.isHidden()
        assert not widget.start.enabled
        widget.cancel.native.click()
    finally:
        gate.set()
    widget.worker.join()
    assert (task.value, widget.status.value, len(viewer.layers)) == (None, "Cancelled.", 1)
    assert threads == {"tvdenoise-worker"}
    denoise()
    assert len(viewer.layers) == 2


def test_errors_are_told_and_add_nothing(viewer, widget, denoise):
    samples = np.ones((32, 32))
    viewer.add_image(samples, contrast_limits=(0, 1))
    samples[3, 4] = np.inf
    denoise()
    assert "infinite at index (3, 4)" in widget.status.value
    for box in widget.axes:
        box.value = False
    denoise()
    assert "No axis is ticked" in widget.status.value
    assert len(viewer.layers) == 1
