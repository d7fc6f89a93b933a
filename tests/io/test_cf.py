"""The CF conventions mean the same in NetCDF, in Zarr and on a DataArray."""

import warnings

import netCDF4
import numpy as np
import pytest
import xarray as xr

import tvdenoise
from tvdenoise import io
from tvdenoise.preprocessing.containers import unwrap

pytestmark = pytest.mark.filterwarnings(
    "ignore:Consolidated metadata", "ignore:.*Zarr V3 spec", "ignore:.*multiple fill values"
)

N = 5
COUNT, LETTERS = np.arange(N), list("abcde")
DATES = np.datetime64("2020-01-01", "ns") + COUNT * np.timedelta64(1, "D")
GRID = np.add.outer(COUNT, COUNT / 2)


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def along(dim, values=COUNT, **attributes):
    return {dim: (dim, values, attributes)}


def descriptions(array):
    """Describe an array in memory, in each format, and as xarray reads it back."""
    dataset = array.to_dataset()
    dataset.to_netcdf("a.nc")
    dataset.to_netcdf("classic.nc", format="NETCDF4_CLASSIC")
    dataset.to_zarr("2.zarr", zarr_format=2)
    dataset.to_zarr("3.zarr", zarr_format=3)
    paths = "a.nc", "classic.nc", "2.zarr", "3.zarr", f"3.zarr/{array.name}"
    found = {path: io.read(path).parts[0].description for path in paths}
    arrays = {"memory": array, "decoded": xr.load_dataset("a.nc")[array.name]}
    arrays["raw"] = xr.load_dataset("a.nc", decode_times=False, mask_and_scale=False)[array.name]
    return found | {key: unwrap(a, {}, False).keywords["description"] for key, a in arrays.items()}


@pytest.mark.parametrize(
    ("dims", "coords", "axes"),
    [
        ("member_id lat lon", along("member_id"), "RYX"),
        ("time level lat lon", {"time": DATES}, "TzYX"),
        ("time depth lat lon", {}, "TzYX"),
        ("Time bottom_top_stag south_north west_east_stag", {}, "TzYX"),
        ("z y x", {}, "ZYX"),
        ("height y x", along("height", positive="up"), "zYX"),
        ("a y x", along("a", axis="T"), "TYX"),
        ("a y x", along("a", units="days since 2000-01-01"), "TYX"),
        ("a y x", {"a": DATES - DATES[0]}, "TYX"),
        ("a y x", {"a": xr.date_range("2000", periods=N, calendar="360_day")}, "TYX"),
        ("a y x", along("a", standard_name="realization"), "RYX"),
        ("a y x", along("a", units="hPa"), "zYX"),
        ("a y x", {"a": LETTERS}, "RYX"),
        ("a b c0", along("b", units="degrees_north") | along("c0", units="degrees_east"), "QYX"),
        ("time site", {"time": [f"2020-0{month}" for month in COUNT + 1]}, "TR"),
        ("buoy obs", {"time": ("obs", DATES)}, "QT"),
        ("buoy obs", {"code": ("buoy", LETTERS, {"cf_role": "trajectory_id"})}, "RX"),
        ("a cells", {"lat": ("cells", COUNT), "lon": ("cells", COUNT)}, "XR"),
        ("scan0 ray", {"time": ("scan0", DATES), "lat": (("scan0", "ray"), GRID)}, "YX"),
        ("time wavelength", {}, "TE"),
        ("time m_z", {}, "TE"),
        ("channel", {}, "X"),
        ("time", {"time": DATES}, "T"),
    ],
)
def test_every_container_gives_the_same_axes(dims, coords, axes, rng):
    array = xr.DataArray(rng.random([N] * len(axes)), coords, dims.split(), name="v")
    found = descriptions(array)
    assert {key: each.axes for key, each in found.items()} == dict.fromkeys(found, axes)


@pytest.mark.parametrize(
    ("attributes", "kinds", "name"),
    [
        ({"flag_values": [1, 2], "flag_meanings": "land sea"}, ("label",), "v"),
        ({"flag_masks": [1, 2]}, ("label",), "v"),
        ({"flag_values": [251, 254], "valid_range": [0, 100]}, (), "v"),
        (
            {"standard_name": "wind_to_direction", "units": "degree"},
            ("angle",),
            "wind_to_direction",
        ),
        ({"standard_name": "air_temperature", "units": "degree"}, (), "v"),
        ({"long_name": "cloud mask"}, (), "cloud mask"),
    ],
)
def test_every_container_gives_the_same_kind(attributes, kinds, name):
    array = xr.DataArray(np.ones(N, "i2"), {"time": DATES}, name="v", attrs=attributes)
    assert {(each.kinds, each.names) for each in descriptions(array).values()} == {(kinds, (name,))}


def test_a_coordinate_of_text_names_the_channels():
    array = xr.DataArray(np.ones((3, N, N)), {"band": ["red", "nir", "QA"]}, ("band", "y", "x"))
    assert {each.names for each in descriptions(array.rename("v")).values()} == {
        ("red", "nir", "QA")
    }


def test_an_enumerated_type_holds_labels():
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("x", 2)
        cloud = file.createEnumType("u1", "cloud", {"clear": 0, "cirrus": 1})
        file.createVariable("sky", cloud, "x", fill_value=0)[:] = [0, 1]
    stated = unwrap(xr.load_dataarray("a.nc"), {}, False).keywords["description"]
    assert io.read("a.nc").parts[0].kinds == stated.kinds == ("label",)


@pytest.mark.parametrize("suffix", ["h5", "zarr"])
def test_the_roles_survive_a_change_of_format(suffix, command, rng):
    dims = "member", "time", "plev", "wavelength", "lat", "lon"
    xr.DataArray(rng.random([2] * 6), dims=dims, name="v").to_netcdf("a.nc")
    assert command("denoise", "a.nc", "-o", f"b.{suffix}", "--weight", 1).status == 0
    assert io.read(f"b.{suffix}").parts[0].axes == "RTzEYX"


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_bounds_coordinates_and_flags_are_not_the_signal(name, rng):
    levels = rng.random((N, 2))
    dataset = xr.Dataset(
        {"level": (("time", "site"), levels), "spans": (("time", "end"), levels + 1)},
        along("time", bounds="spans"),
    )
    dataset["state"] = ("time", "site"), levels.astype("i1"), {"flag_values": [0, 1]}
    (dataset.to_netcdf if name == "a.nc" else dataset.to_zarr)(name)
    np.testing.assert_array_equal(io.read(name).parts[0].data, levels)


PACKED = {"scale_factor": 0.01, "add_offset": 280.0}
CODINGS = [
    ("i2", False, PACKED, [-32767]),
    ("i2", None, PACKED, [-32767]),
    ("f4", False, {}, [netCDF4.default_fillvals["f4"]]),
    ("f8", None, {"missing_value": [-1.0, -2.0]}, [-1, -2, netCDF4.default_fillvals["f8"]]),
    ("u1", None, {}, [255]),
    ("u2", False, {}, [65535]),
    ("i4", -9, {"missing_value": -8}, [-9, -8, -2147483647]),
    ("i2", -9, PACKED | {"valid_range": [0, 100]}, [-9, -1, 0, 100, 101]),
    ("i2", -9, {"scale_factor": np.float32(-0.1), "valid_min": 3}, [2, 3]),
    ("i2", -9, {"scale_factor": 0.01, "valid_range": [0.0, 10000.0]}, [10000, 10001]),
    ("f4", np.nan, {"valid_max": np.float32(99.9)}, [99.9, 100]),
    ("i1", -1, {"_Unsigned": "true", "valid_range": np.int8([0, -6])}, [-1, -5, -6, -100]),
]


def save(dtype, fill, attributes, special):
    """Write `special` numbers among ordinary ones, and return what netCDF4 reads."""
    stored = np.array([40, 40, 60, 60, *special, 40, 60], dtype)
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("time", len(stored))
        variable = file.createVariable("v", dtype, "time", fill_value=fill)
        variable[:] = stored
        variable.setncatts(attributes)
    with netCDF4.Dataset("a.nc") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return file["v"][:]


def holes(data):
    return np.ma.getmaskarray(np.ma.masked_invalid(data)).tolist()


@pytest.mark.parametrize("coding", CODINGS)
def test_what_netcdf4_masks_is_missing_and_stays_so(coding, command):
    expected = save(*coding)
    data = io.read("a.nc").parts[0].data
    assert holes(data) == holes(expected)
    np.testing.assert_allclose(data[~np.array(holes(data))], expected.compressed(), rtol=1e-6)
    for dtype in ("same", "float32"):
        assert command("denoise", "a.nc", "--weight", 0.04, "--dtype", dtype).status == 0
        with netCDF4.Dataset("a.denoised.nc") as after:
            assert holes(after["v"][:]) == holes(expected)


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize("options", [{}, {"mask_and_scale": False}, {"chunks": 3}])
def test_what_netcdf4_masks_is_missing_in_a_data_array(coding, options):
    expected = save(*coding)
    with xr.open_dataarray("a.nc", **options) as array:
        assert holes(np.asarray(unwrap(array, {}, True).data)) == holes(expected)


@pytest.mark.parametrize("coding", CODINGS[6:])
@pytest.mark.parametrize("version", [2, 3])
def test_what_netcdf4_masks_is_missing_in_a_store_and_stays_so(coding, version, command):
    expected = save(*coding)
    xr.load_dataset("a.nc", mask_and_scale=False).to_zarr("a.zarr", zarr_format=version)
    assert holes(io.read("a.zarr").parts[0].data) == holes(expected)
    for dtype in ("same", "float32"):
        assert command("denoise", "a.zarr", "--weight", 4, "--dtype", dtype).status == 0
        assert holes(io.read("a.denoised.zarr").parts[0].data) == holes(expected)
        with xr.open_zarr("a.denoised.zarr") as after:  # a weight of 4 raises the first pair by 2
            assert after.v[0] == pytest.approx(expected[0] + (expected[2] - expected[0]) / 10)


def test_a_range_in_unpacked_values_is_understood():
    save("i2", -9, PACKED | {"valid_range": np.float32([270, 290])}, [1000, 1001])
    expected = [False] * 5 + [True, False, False]
    assert holes(io.read("a.nc").parts[0].data) == expected
    assert holes(unwrap(xr.load_dataarray("a.nc"), {}, False).data) == expected


def test_a_double_marks_the_nearest_float32():
    array = xr.DataArray(np.float32([0, 0, -999.9, 1, 1]), attrs={"missing_value": -999.9})
    np.testing.assert_allclose(tvdenoise.denoise(array, 0.5), [0.25, 0.25, -999.9, 0.75, 0.75])


def test_a_range_that_arithmetic_has_left_behind_is_ignored():
    celsius = xr.DataArray([0.0, 0, 1, 1], attrs={"valid_range": [200, 330]})
    np.testing.assert_allclose(tvdenoise.denoise(celsius, 0.5), [0.25, 0.25, 0.75, 0.75])


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_missing_none_makes_a_reading_of_every_number(name, command):
    attributes = {"missing_value": np.int16(0), "valid_max": np.int16(50), "scale_factor": 2.0}
    dataset = xr.Dataset({"v": ("time", np.int16([0, 0, 100, 100]), attributes)})
    (dataset.to_netcdf if name == "a.nc" else dataset.to_zarr)(name)
    command("denoise", name, "--weight", 1e4, "--missing", "none", "-o", f"new{name}")
    with xr.open_dataset(f"new{name}", mask_and_scale=False) as after:
        assert after.v.values.tolist() == [50] * 4
