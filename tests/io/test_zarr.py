"""Zarr through `read` and `write`, and as xarray writes it."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr

from tvdenoise import io

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def test_a_store_is_read_and_written_like_a_file(tmp_path, rewrite):
    data = np.arange(48, dtype="u2").reshape(6, 8)
    group = zarr.create_group(tmp_path / "in.zarr")
    group.create_array("0", data=data, chunks=(4, 4))
    group.create_array("1", data=data[::2, ::2])
    levels = [{"path": "0"}, {"path": "1"}]
    group.attrs["multiscales"] = [{"axes": ["y", "x"], "datasets": levels}]
    after = zarr.open_group(rewrite(tmp_path / "in.zarr", lambda data: data * 4))
    np.testing.assert_equal(after["0"][:], 4 * data)
    np.testing.assert_equal(after["1"][:], data.reshape(3, 2, 4, 2).sum(axis=(1, 3)))
    io.write(tmp_path / "bare.zarr", data)
    np.testing.assert_equal(zarr.open_array(tmp_path / "bare.zarr")[:], data)
    with pytest.raises(OSError, match="not an unchanged output"):
        io.write(tmp_path / "in.zarr", data)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(("dtype", "mark"), [("f4", -9999), ("i2", -9999), ("f4", 0)])
def test_no_data_stays_missing_and_times_stay_apart(version, dtype, mark, command):
    field = np.ones((2, 6, 6)) * [[[10]], [[50]]]
    field[:, 2, 3] = np.nan
    encoding = {"tas": {"_FillValue": mark, "dtype": dtype}}
    dataset = xarray.Dataset({"tas": (("time", "rlat", "rlon"), field)})
    dataset.to_zarr("in.zarr", zarr_format=version, encoding=encoding)
    assert command("denoise", "in.zarr", "--weight", 5).status == 0
    np.testing.assert_allclose(xarray.open_zarr("in.denoised.zarr").tas, field, atol=1e-3)


def test_each_station_is_a_signal_in_time(command):
    levels = np.array([[0.0, 0, 8, 8], [50, 50, 50, 50]]).T
    zarr.create_array("in.zarr", data=levels, dimension_names=["time", "sensor"])
    command("denoise", "in.zarr", "--weight", 2)
    np.testing.assert_allclose(zarr.open_array("in.denoised.zarr")[:].T, [[1, 1, 7, 7], [50] * 4])


@pytest.mark.parametrize("version", [2, 3])
def test_an_unknown_codec_is_not_called_damage(version, command):
    zarr.create_array("in.zarr", data=np.ones((4, 4)), zarr_format=version)
    described = Path("in.zarr", ".zarray" if version == 2 else "zarr.json")
    text = json.dumps(json.loads(described.read_text()))
    described.write_text(text.replace('"zstd"', '"novel"'))
    message = command("denoise", "in.zarr").stderr
    assert [word in message for word in ("novel", "install", "damaged")] == [True, True, False]


@pytest.mark.parametrize("marks", [{}, {"image-label": {}}])
def test_a_level_named_on_its_own_is_described_by_its_image(marks, tmp_path):
    image = {"axes": list("cyx"), "datasets": [{"path": "0"}]}
    channels = {"channels": [{"label": "DAPI"}, {"label": "mask"}]}
    attributes = {"multiscales": [image], "omero": channels, **marks}
    group = zarr.create_group(tmp_path / "in.zarr", zarr_format=2, attributes=attributes)
    group.create_array("0", data=np.ones((2, 5, 5)))
    (part,) = io.read(tmp_path / "in.zarr/0").parts
    assert (part.axes, part.names, part.kinds) == ("CYX", ("DAPI", "mask"), ("label",) * len(marks))
