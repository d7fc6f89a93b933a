"""What the preview and the plugin do with data, as far as it needs no browser and no Qt."""

import shlex
from pathlib import Path

import dask.array
import numpy as np
import pytest
import zarr
from PIL import Image, ImageOps

import tvdenoise
from tvdenoise.background import BackgroundTask, running
from tvdenoise.files.paths import Job
from tvdenoise.files.request import Request
from tvdenoise.ui.napari import layers
from tvdenoise.ui.preview import preview_array
from tvdenoise.ui.preview.opened_input import Controls, OpenedInput


def open_input(path, options=None, **request):
    job = Job(Path(path), Path(path).with_stem("out"))
    return OpenedInput(
        job, Request(options or {}, **request), [str(job.source), "-o", str(job.target)]
    )


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=float)))


@pytest.fixture
def volume(rng):
    z, y, x = np.mgrid[:40, :96, :96]
    return rng.normal(100 + 60.0 * (np.hypot(np.hypot(y - 48, x - 40), 2 * z - 40) < 30), 12)


@pytest.mark.parametrize("kind", ["memory", "blocks", "blank"])
def test_a_view_is_what_the_command_writes_there(kind, volume, tmp_path, command, monkeypatch):
    monkeypatch.setitem(preview_array._MAX_WHOLE, 3, 1000)
    place = (20, 21), (32, 64), (40, 72)
    if kind == "blank":  # The usual patches all miss the data.
        monkeypatch.setattr("tvdenoise.blocks.sample._VALUES", 1 << 14)
        volume = np.pad(volume[14:26, 32:64, 40:72], [(14, 14), (32, 200), (40, 200)])
    path = tmp_path / ("a.npy" if kind == "memory" else "a.zarr")
    (np.save if kind == "memory" else zarr.save_array)(path, volume.astype(np.float32))
    opened = open_input(path)
    (array,) = opened.arrays
    assert (array.in_blocks, array.is_whole) == (kind != "memory", False)
    assert opened.models[0] == "auto"
    assert ("tgv" in opened.models) == (kind == "memory")
    view = array.solve(place, "tv", 1.5)
    assert list(tmp_path.iterdir()) == [path]

    assert command(*shlex.split(opened.command(Controls("tv", 1.5)))[1:]).status == 0
    box = tuple(slice(*ends) for ends in place)
    written = (np.load if kind == "memory" else zarr.load)(opened.job.target)[box]
    assert rms(view.data - written) < 0.1 * rms(volume[box] - written)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_photograph_is_shown_upright(orientation, tmp_path, rng):
    picture, exif = Image.fromarray(rng.integers(0, 255, (6, 9, 3), np.uint8)), Image.Exif()
    exif[0x0112] = orientation
    picture.save(tmp_path / "a.png", exif=exif)
    (array,) = open_input(tmp_path / "a.png").arrays
    shown = array.read(array.region({})).transpose(*array.drawn, array.colours)
    shown = np.flip(shown, np.flatnonzero(array.is_reversed))
    np.testing.assert_array_equal(shown, ImageOps.exif_transpose(Image.open(tmp_path / "a.png")))


def test_only_models_that_suit_the_flags_are_offered(tmp_path):
    np.save(tmp_path / "a.npy", np.arange(50.0))
    models = open_input(tmp_path / "a.npy", {"noise": "impulse"}).models
    assert models == ["auto", "tv", "huber", "tgv"]


def test_a_cancelled_save_writes_nothing(volume, tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", volume)
    monkeypatch.setattr(
        "tvdenoise.in_memory.calibrated", lambda _, same: running().cancel() or same
    )
    opened = open_input(tmp_path / "a.npy")
    task = opened.save(Controls("tv", 1))
    opened.saver.join()
    assert (task.value, task.error) == (None, None)
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-"], "cannot use a pipe"),
        (["."], "holds 2 inputs"),
        (["a.npy", "-o", "a.npy"], "would overwrite the input"),
        (["a.npy", "--noise", "pink"], "There is no noise 'pink'"),
    ],
)
def test_wrong_usage_is_refused_before_anything_listens(arguments, message, command):
    for name in "ab":
        np.save(name, np.arange(50.0))
    run = command("preview", *arguments)
    assert (run.status, run.stdout) == (2, b"")
    assert message in run.stderr


def test_a_layer_that_was_changed_in_place_is_measured_again(volume):
    denoiser, plane = layers.Denoiser(), volume[0]
    values = layers.WidgetValues((0, 1), (1, 1), False, "gaussian", "tv", 1)
    before = denoiser.run(plane, values).sigma
    plane *= 4
    assert denoiser.run(plane, values).sigma == pytest.approx(4 * before, rel=0.01)


def test_a_lazy_layer_beyond_memory_is_solved_in_blocks(volume, monkeypatch):
    monkeypatch.setattr(layers, "_fits", lambda *_: False)
    values = layers.WidgetValues((0, 1, 2), (0.4, 0.2, 0.2), False, "gaussian", "tv", 1)
    task = BackgroundTask(lambda: layers.Denoiser().run(dask.array.from_array(volume, 48), values))
    task.run()
    assert isinstance(task.value.data, dask.array.Array)
    assert task.fraction == 1
    expected = tvdenoise.solve(volume, task.value.weight, spacing=(2, 1, 1))
    distance = rms(task.value.data.compute() - expected.data)
    assert distance <= task.value.error_bound + expected.error_bound


def test_an_rgb_layer_keeps_its_type_and_its_photons(rng):
    counts = rng.poisson(0.3, (64, 64, 3)).astype("u1")
    values = layers.WidgetValues((0, 1), (1, 1), True, "gaussian", "tikhonov", 1)
    colours = layers.Denoiser().run(counts, values).data
    assert (colours.dtype, colours.sum()) == ("u1", pytest.approx(counts.sum(), rel=0.01))
    lazy = layers._quantize_like(dask.array.full(counts.shape, 0.25, chunks=32), counts)
    assert lazy.sum().compute() == counts.size / 4
