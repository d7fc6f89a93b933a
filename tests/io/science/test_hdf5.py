"""HDF5, NetCDF-4 and NeXus, read back with h5py."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from tvdenoise import io

STEP = np.tile([0.0, 0, 200, 200], (4, 1))
SMOOTHED = [10, 10, 190, 190]
EXACT = ("--weight", 20, "--tol", 0.001)


def test_the_main_dataset_changes_and_all_else_is_copied(rng, command):
    with h5py.File("scan.h5", "w", userblock_size=512) as file:
        data = file.create_dataset("entry/data", data=STEP, compression="gzip", chunks=(2, 3))
        data.attrs["units"] = "counts"
        file["entry/mask"], file["angles"] = STEP > 0, (angles := rng.random(4))
        file["alias"], file["soft"] = data, h5py.SoftLink("/entry/data")
    assert command("denoise", "scan.h5", *EXACT).status == 0
    with h5py.File("scan.denoised.h5") as after:
        data = after["soft"]
        np.testing.assert_allclose(data[0], SMOOTHED, atol=0.01)
        assert (data.compression, data.chunks, data.attrs["units"]) == ("gzip", (2, 3), "counts")
        assert after["angles"][:].tolist() == angles.tolist()


def test_one_of_several_datasets_has_to_be_named(command):
    with h5py.File("scan.h5", "w") as file:
        file["entry/a"] = file["entry/b"] = STEP
    assert "as in scan.h5/entry/a" in command("denoise", "scan.h5").stderr
    assert "its datasets are: entry/a, entry/b" in command("denoise", "scan.h5/c").stderr
    assert "overwrite the input" in command("denoise", "scan.h5/entry/b", "-o", "scan.h5").stderr
    command("denoise", "scan.h5/entry/b", *EXACT)
    with h5py.File("scan.denoised.h5") as after:
        np.testing.assert_allclose(
            [after["entry/a"][0], after["entry/b"][0]], [STEP[0], SMOOTHED], atol=0.01
        )


def test_nexus_names_its_signal(tmp_path):
    with h5py.File(tmp_path / "scan.nxs", "w") as file:
        file["entry/plot/counts"], file["entry/dark"] = STEP, np.zeros((9, 9, 9))
        file["entry/plot"].attrs["signal"] = "counts"
    np.testing.assert_equal(io.read(tmp_path / "scan.nxs").parts[0].data, STEP)


def test_netcdf_is_unpacked_and_keeps_times_and_holes_apart(command):
    packed = np.stack([STEP * 2, STEP * 2 + 1000]).astype("i2")
    packed[:, 0], packed[:, 1] = -999, 30000
    with h5py.File("in.nc", "w") as file:
        field = file.create_dataset("tas", data=packed)
        field.attrs.update(_FillValue=np.int16(-999), valid_max=np.int16(9999))
        field.attrs.update(scale_factor=0.5, add_offset=273.0)
        for dimension, name, length in zip(
            field.dims, ["time", "rlat", "rlon"], packed.shape, strict=True
        ):
            file[name] = np.arange(length)
            file[name].make_scale(name)
            dimension.attach_scale(file[name])
    command("denoise", "in.nc", *EXACT)
    packed[:, 2:] += np.array([20, 20, -20, -20], "i2")
    with h5py.File("in.denoised.nc") as after:
        np.testing.assert_array_equal(after["tas"][:], packed, strict=True)


@pytest.mark.parametrize(("fill", "data"), [(-1, [0, None]), (0, [0, -1]), (None, [0, -1])])
def test_a_chosen_fill_value_is_missing(fill, data, tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file.create_dataset("a", data=[0, -1], fillvalue=fill)
    assert io.read(tmp_path / "in.h5").parts[0].data.tolist() == data


@pytest.mark.parametrize("name", ["linked", "virtual", "raw"])
def test_samples_in_another_file_are_never_overwritten(name, command):
    with h5py.File("frames.h5", "w") as file:
        file["data"] = STEP
    STEP.tofile("frames.raw")
    layout = h5py.VirtualLayout(STEP.shape, float)
    layout[:] = h5py.VirtualSource("frames.h5", "data", STEP.shape)
    with h5py.File("master.h5", "w") as file:
        file["linked"] = h5py.ExternalLink("frames.h5", "data")
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("raw", STEP.shape, float, external=[("frames.raw", 0, STEP.nbytes)])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    run = command("denoise", f"master.h5/{name}", *EXACT)
    assert (run.status, "other file" in run.stderr) == (1, True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_actual_range_is_renewed_in_unpacked_values(command):
    with h5py.File("in.nc", "w") as file:
        file["tas"] = np.vstack([STEP * 2, np.full(4, -999)]).astype("i2")
        file["tas"].attrs.update(_FillValue=np.int16(-999), scale_factor=0.5, add_offset=3.0)
        file["tas"].attrs["actual_range"] = np.array([3, 203], "f4")
    command("denoise", "in.nc", *EXACT)
    with h5py.File("in.denoised.nc") as after:
        expected = np.array([13, 193], "f4")
        np.testing.assert_array_equal(after["tas"].attrs["actual_range"], expected, strict=True)


def test_the_levels_of_big_data_viewer_follow_the_finest(command):
    source = Path(__file__).parents[1] / "cases" / "pyramid.h5"
    assert "warning" not in command("denoise", source, "-o", "out.h5").stderr
    with h5py.File(source) as before, h5py.File("out.h5") as after:
        levels = [after[f"t00000/s00/{level}/cells"][:] for level in range(3)]
        removed = levels[0].view("u2") - before["t00000/s00/0/cells"][:].view("u2").astype(float)
    assert 0 < abs(removed).max() < 2**13  # and so there is no seam at 32,768
    np.testing.assert_array_equal(levels[1], levels[0][::2, ::2, ::2], strict=True)
    np.testing.assert_array_equal(levels[2], levels[0][::4, ::4, ::4], strict=True)


def test_means_are_renewed_and_other_data_of_their_shape_is_only_named(rng, command):
    def binned(data):
        return data.reshape(8, 2, 8, 2).mean(axis=(1, 3))

    fine, other = rng.normal(size=(16, 16)), rng.normal(size=(8, 8))
    with h5py.File("in.h5", "w") as file:
        file.update(scan1=fine, binned=binned(fine), scan2=other)
    assert "stay noisy: scan2" in command("denoise", "in.h5/scan1", "--weight", 1).stderr
    with h5py.File("in.denoised.h5") as after:
        np.testing.assert_allclose(after["binned"], binned(after["scan1"][:]))
        np.testing.assert_array_equal(after["scan2"], other)


def test_a_virtual_dataset_follows_its_source_or_is_named(command):
    with h5py.File("in.h5", "w") as file:
        file["data"] = STEP
        for name, source in (("view", "."), ("far", "frames.h5")):
            layout = h5py.VirtualLayout(STEP.shape, float)
            layout[:] = h5py.VirtualSource(source, "data", STEP.shape)
            file.create_virtual_dataset(name, layout)
    assert "beside the output: far\n" in command("denoise", "in.h5/data", *EXACT).stderr
    with h5py.File("in.denoised.h5") as after:
        np.testing.assert_allclose(after["view"][0], SMOOTHED, atol=0.01)


@pytest.mark.parametrize(("target", "dtype"), [("data", "u2"), ("notes", "f4")])
def test_only_a_reference_to_the_dataset_itself_prevents_floats(target, dtype, rng, command):
    with h5py.File("in.h5", "w") as file:
        file["data"] = rng.poisson(0.3, (64, 64)).astype("u2")
        file.attrs["notes"] = file.create_group("notes").ref
        rows = np.array([(0, file[target].ref)], [("start", "i4"), ("series", h5py.ref_dtype)])
        file["table"] = rows
    command("denoise", "in.h5")
    with h5py.File("in.denoised.h5") as after:
        assert (after["data"].dtype, after[after["table"][0]["series"]].name) == (
            dtype,
            f"/{target}",
        )
