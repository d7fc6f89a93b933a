"""Files with flags, labels, angles or a mosaic: what is written, and what the user is told."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray as xr
from numpy.testing import assert_array_equal
from PIL import Image
from reference import rms

Y, X = np.mgrid[:300, :300]
HOLES = (Y % 50 < 6) & (X % 70 < 9)
DEPTH = 1500.0 + 3 * X


@pytest.fixture
def depth(command, rng):
    data = np.where(HOLES, 0, rng.normal(DEPTH, 20)).round().astype("u2")
    tifffile.imwrite("in.tif", data)
    return data


@pytest.mark.parametrize("flags", [(), ("--memory", "4MB"), ("--plot", "plot.png")])
def test_holes_stay_and_are_named_as_inspect_names_them(flags, depth, command):
    run = command("denoise", "in.tif", "--json", *flags)
    answer = tifffile.imread("in.denoised.tif")
    assert_array_equal(answer == 0, HOLES)
    assert rms((answer - DEPTH)[~HOLES]) < 7
    seen = command("inspect", "in.tif", "--json")
    for each in run, seen:
        assert "300×300 picture; left alone: 0 (a flag, not a reading)" in each.stderr
        assert each.records[0]["left_alone"] == [
            {"channel": 1, "kind": "measurement", "flags": [0]}
        ]


def test_missing_none_takes_every_value_for_a_reading(depth, command):
    run = command("denoise", "in.tif", "--missing", "none")
    assert "left alone" not in run.stderr
    assert tifffile.imread("in.denoised.tif")[HOLES].any()


def test_fill_fills_what_was_found(depth, command):
    assert "taken for holes: 0" in command("denoise", "in.tif", "--fill").stderr
    assert abs(tifffile.imread("in.denoised.tif") - DEPTH).max() < 100


@pytest.mark.parametrize("flags", [(), ("--memory", "4MB")])
@pytest.mark.parametrize(("flag", "dtype"), [(2**32 - 1, "u4"), (-1, "i4")])
def test_few_photons_keep_their_flags_and_their_total(flag, dtype, flags, command, rng):
    data = np.where(HOLES, flag, rng.poisson(0.2, X.shape)).astype(dtype)
    np.save("in.npy", data)
    assert command("denoise", "in.npy", *flags).status == 0
    answer = np.load("in.denoised.npy")
    assert_array_equal(answer.astype(float) == flag, HOLES)
    assert answer[~HOLES].sum() == pytest.approx(data[~HOLES].sum(), 0.01)


@pytest.mark.parametrize("flags", [(), ("--memory", "4MB")])
def test_a_file_of_labels_is_refused_unless_a_weight_is_given(flags, command):
    Image.fromarray(np.uint8(255 * HOLES)).save("mask.png")
    run = command("denoise", "mask.png", *flags)
    assert (run.status, [path.name for path in Path().iterdir()]) == (1, ["mask.png"])
    assert "only labels" in run.stderr
    assert "(labels)" in command("inspect", "mask.png").stderr
    assert command("denoise", "mask.png", "--weight", 9, *flags).status == 0


@pytest.mark.parametrize("flags", [(), ("--memory", "8MB"), ("--plot", "plot.png")])
def test_a_channel_of_labels_stays(flags, depth, command):
    data = np.stack([depth, 7 * HOLES + (X > 99)]).astype("u2")
    tifffile.imwrite("in.tif", data, imagej=True, metadata={"axes": "CYX"})
    assert (
        "left alone: channel 2 (labels), 0 in channel 1 (a flag"
        in command("denoise", "in.tif", *flags).stderr
    )
    answer = tifffile.imread("in.denoised.tif")
    assert_array_equal(answer[1], data[1])
    assert rms((answer[0] - DEPTH)[~HOLES]) < 7


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("flags", [(), ("--weight", 50)])
@pytest.mark.parametrize("name", ["wind.nc", "wind.zarr"])
def test_directions_come_out_as_in_a_table(name, flags, command, rng):
    angles = rng.normal(np.linspace(330, 400, 1500), 15) % 360
    wind = xr.Dataset({"wind_direction": ("time", angles)})
    wind.to_zarr(name) if "zarr" in name else wind.to_netcdf(name)
    wind.to_dataframe().to_csv("wind.csv")
    for source in name, "wind.csv":
        assert "as angles" in command("denoise", source, *flags).stderr
    table = np.loadtxt("wind.denoised.csv", delimiter=",", skiprows=1)[:, 1]
    with xr.open_dataset(name.replace(".", ".denoised.")) as answer:
        assert abs((answer.wind_direction - table + 180) % 360 - 180).max() < 1e-6
    assert rms((table - np.linspace(330, 400, 1500) + 180) % 360 - 180) < 4


def test_one_name_for_many_signals_is_not_given_to_each(command, rng):
    xr.Dataset({"level": (("time", "station"), rng.normal(size=(200, 3)))}).to_netcdf("in.nc")
    assert command("denoise", "in.nc", "--plot", "plot.png").status == 0


def test_a_file_with_no_axis_to_smooth_is_refused(command, rng):
    xr.Dataset({"level": (("member", "station"), rng.normal(size=(20, 30)))}).to_netcdf("in.nc")
    assert "is time or space; name some with --axes" in command("denoise", "in.nc").stderr
