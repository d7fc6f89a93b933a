"""The command on Zarr stores."""

import json
from pathlib import Path

import numpy as np
import pytest
import zarr

import tvdenoise

SMALL = "--memory", "16MB"


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def write_image(group, data, version, scale=(1, 2.0, 0.5, 0.5)):
    """Write CZYX data as an OME-Zarr image with three levels and labels."""
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    datasets = []
    for level, factor in enumerate([1, 2, 4]):
        group.create_array(f"s{level}", data=data[..., ::factor, ::factor], chunks=(1, 5, 16, 16))
        sizes = np.multiply(scale, [1, 1, factor, factor]).tolist()
        steps = [{"type": "scale", "scale": sizes}]
        datasets.append({"path": f"s{level}", "coordinateTransformations": steps})

    def annotate(node, attributes):
        node.attrs.update({"ome": {"version": "0.5", **attributes}} if version == 3 else attributes)

    annotate(group, {"multiscales": [{"axes": axes, "datasets": datasets}]})
    labels = group.create_group("labels")
    annotate(labels, {"labels": ["cells"]})
    cells = labels.create_group("cells")
    annotate(cells, {"multiscales": [{"axes": axes, "datasets": datasets[:1]}], "image-label": {}})
    cells.create_array("s0", data=(data % 5).astype("u1"))


@pytest.mark.parametrize(
    "storage",
    [
        {"zarr_format": 2, "chunks": (1, 50, 60), "fill_value": None},
        {"zarr_format": 3, "chunks": (7, 11, 13)},
        {"zarr_format": 3, "chunks": (5, 10, 10), "shards": (10, 20, 30)},
    ],
    ids=["planes", "uneven", "sharded"],
)
def test_an_array_keeps_its_storage_and_attributes(storage, command, phantom, rms, tmp_path):
    data = phantom(30, 50, 60)
    noisy = zarr.create_array("big.zarr", data=data, attributes={"beam": [1, "keV"]}, **storage)
    before = contents("big.zarr")
    run = command("denoise", "big.zarr", *SMALL, "--json", "--log", "log.csv")
    (record,) = run.records
    clean = zarr.open_array("big.denoised.zarr")
    exact = tvdenoise.solve(data, model="tv", tol=1e-3)  # The memory is too small for any other.
    assert clean.metadata.to_dict() == noisy.metadata.to_dict()
    assert (record["shape"], record["converged"]) == ([30, 50, 60], True)
    assert record["weight"] == pytest.approx(exact.weight)
    assert rms(clean[...], exact.data) <= record["error_bound"] + exact.error_bound
    assert contents("big.zarr") == before
    assert {path.name for path in tmp_path.iterdir()} == {
        "big.zarr",
        "big.denoised.zarr",
        "log.csv",
    }


@pytest.mark.parametrize("version", [2, 3])
def test_ome_axes_scale_pyramid_and_labels(version, command, phantom, rms):
    data = (10_000 + 10_000 * phantom(2, 12, 40, 45)).astype("u2")
    write_image(zarr.create_group("in.ome.zarr", zarr_format=version), data, version)
    run = command("denoise", "-v", "in.ome.zarr", "--weight", "800,1500", *SMALL, "--json")
    noisy, clean = zarr.open_group("in.ome.zarr"), zarr.open_group("in.denoised.ome.zarr")
    weight = np.reshape([800, 1500], (2, 1, 1, 1))
    exact = tvdenoise.solve(data, weight, channel_axis=0, spacing=(4, 1, 1), tol=5)
    assert "CZYX, smoothed along ZYX at spacing 4:1:1" in run.stderr
    assert rms(clean["s0"][...], exact.data) <= run.records[0]["error_bound"] + 5 + 0.5
    for finer, coarser in [("s0", "s1"), ("s1", "s2")]:
        values = clean[finer][...].astype(float)
        even = np.pad(values, [(0, 0)] * 3 + [(0, values.shape[-1] % 2)], "edge")
        means = even.reshape(2, 12, even.shape[2] // 2, 2, -1, 2).mean(axis=(3, 5))
        assert abs(clean[coarser][...] - means).max() <= 0.5
    assert clean.attrs.asdict() == noisy.attrs.asdict()
    np.testing.assert_array_equal(clean["labels/cells/s0"], noisy["labels/cells/s0"])


def test_every_image_of_a_plate_is_denoised(command, phantom):
    plate = zarr.create_group("plate.zarr")
    data = (10_000 + 10_000 * phantom(1, 5, 16, 16)).astype("u2")
    for well in ("A/1", "B/1"):
        write_image(plate.create_group(well), data, 3)
    assert len(command("denoise", "plate.zarr", "-o", "o.zarr", "--json").records) == 2
    clean = zarr.open_group("o.zarr")
    np.testing.assert_array_equal(clean["A/1/s0"], clean["B/1/s0"])
    assert np.diff(clean["A/1/s0"][...].astype(float)).std() < np.diff(data.astype(float)).std() / 2


def test_named_dimensions_and_marks_of_no_data(command):
    data = np.zeros((2, 4, 4), "i2")
    data[1], data[:, :, 2:], data[0, 0] = 500, data[:, :, 2:] + [[[100]], [[600]]], -9999
    group = zarr.create_group("sea.zarr")
    group.create_array("time", data=np.arange(2.0), dimension_names=["time"])
    names, marks = ["time", "lat", "lon"], {"missing_value": -9999}
    group.create_array("heat", data=data, dimension_names=names, attributes=marks)
    assert command("denoise", "sea.zarr", "-o", "o.zarr", "--weight", 20, "--tol", 0.01).status == 0
    clean = zarr.open_group("o.zarr")
    assert clean["heat"][0].tolist() == [[-9999] * 4] + [[10, 10, 90, 90]] * 3
    assert clean["heat"][1].tolist() == [[510, 510, 590, 590]] * 4
    assert clean["time"][...].tolist() == [0, 1]


def test_one_array_of_many_has_to_be_named(command):
    group = zarr.create_group("two.zarr")
    for name in "ab":
        group.create_array(name, data=np.array([0.0, 0, 4, 4]))
    run = command("denoise", "two.zarr")
    assert (run.status, "two.zarr/a" in run.stderr) == (1, True)
    assert command("denoise", "two.zarr/b", "-o", "b.npy", "--weight", 1).status == 0
    assert np.load("b.npy") == pytest.approx([0.5, 0.5, 3.5, 3.5])


def test_a_folder_of_stores_is_a_batch(command):
    for name in "ab":
        zarr.create_array(f"in/{name}.zarr", data=np.array([0.0, 0, 4, 4]))
    assert len(command("denoise", "in", "-o", "out", "--weight", 1, "--json").records) == 2
    assert zarr.open_array("out/b.zarr")[...] == pytest.approx([0.5, 0.5, 3.5, 3.5])
    assert "skipped 2 of 2" in command("denoise", "in", "-o", "out", "--skip-existing").stderr


@pytest.fixture
def store(command):
    zarr.create_array("in.zarr", data=np.array([0.0, 0, 4, 4]), chunks=(2,))


def test_only_our_own_unchanged_output_is_replaced(store, command):
    for weight in (1, 2):
        assert command("denoise", "in.zarr", "-o", "out.zarr", "--weight", weight).status == 0
    assert zarr.open_array("out.zarr")[...] == pytest.approx([1, 1, 3, 3])
    Path("out.zarr/notes.txt").write_text("mine")
    zarr.create_array("theirs.zarr", data=np.ones(3))
    Path("plain.zarr").mkdir()
    Path("plain.zarr/thesis.tex").write_text("mine")
    for name in ("out.zarr", "theirs.zarr", "plain.zarr"):
        before = contents(name)
        run = command("denoise", "in.zarr", "-o", name)
        assert (run.status, "remove it yourself" in run.stderr) == (1, True)
        assert contents(name) == before


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (["-o", "in.zarr"], 2, "would overwrite the input"),
        (["-o", "in.zarr/c/inner.zarr"], 2, "inside"),
        (["--log", "in.zarr/log.csv"], 2, "inside"),
        (["--memory", "lots"], 2, "such as 500MB"),
        (["--scheduler", "tcp://127.0.0.1:1", "--workers", 2], 2, "--workers"),
        (["--model", "tgv"], 1, "model='tgv' is not supported"),
        (["--plot", "a.png"], 1, "--plot is not supported"),
        (["--columns", "a"], 1, "for tables"),
        (["--memory", "1kB"], 1, "allow more memory"),
    ],
)
def test_refusals_leave_nothing_behind(flags, status, words, store, command, tmp_path):
    before = contents("in.zarr")
    run = command("denoise", "in.zarr", *flags)
    assert (run.status, words in run.stderr) == (status, True), run.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["in.zarr"]
    assert contents("in.zarr") == before


@pytest.mark.parametrize("name", ["c/1", "zarr.json"])
def test_damage_is_named(name, store, command):
    Path("in.zarr", name).write_bytes(b"broken")
    run = command("denoise", "in.zarr")
    assert (run.status, "damaged" in run.stderr) == (1, True)


def test_without_the_extra_the_error_gives_the_command(store, command, monkeypatch):
    monkeypatch.setattr("tvdenoise.files.large.find_spec", lambda name: None)
    assert 'pip install ".[distributed]"' in command("denoise", "in.zarr").stderr


def test_too_little_disk_is_found_out_first(command):
    zarr.create_array("huge.zarr", shape=(200_000,) * 3, chunks=(64,) * 3, dtype="u1")
    run = command("denoise", "huge.zarr")
    assert (run.status, "GB of disk" in run.stderr) == (1, True)


def test_the_bar_counts_the_blocks_of_each_step(store, command, monkeypatch):
    shown = []
    monkeypatch.setattr(
        "tvdenoise_cli.progress.ProgressBar._draw", lambda bar: shown.append(bar._name + bar._step)
    )
    command("denoise", "in.zarr", "--weight", 1)
    finished = [name for name in shown if name.endswith("1 of 1")]
    assert finished == [f"in.zarr: {step}, 1 of 1" for step in ("reading", "round 1", "writing")]


def test_a_lossy_codec_is_warned_of(command):
    from numcodecs import Quantize

    data = np.array([0.0, 0, 4, 4])
    zarr.create_array("in.zarr", data=data, zarr_format=2, filters=[Quantize(1, "f8")])
    assert "quantize codec" in command("denoise", "in.zarr").stderr
    assert json.loads(Path("in.denoised.zarr/.zarray").read_text())["filters"]
