"""The signal of a NeXus, NWB or HDF5 image file, and its axes."""

import h5py
import numpy as np
import pytest

from tvdenoise import io

SIGNAL = np.arange(30.0).reshape(5, 6)


@pytest.fixture
def file(tmp_path):
    """An open file with a monitor and a calibration, both larger than the signal."""
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["entry/instrument/flatfield"] = file["entry/monitor/data"] = np.ones((9, 9, 9))
        file["entry/monitor"].attrs.update(NX_class="NXmonitor", signal="data")
        yield file


def read(file, name=""):
    path = file.filename
    file.close()
    return io.read(f"{path}/{name}").parts[0]


def plot(file, name="entry/plot", **attributes):
    group = file.create_group(name)
    group.attrs.update(NX_class=np.bytes_("NXdata"), **attributes)
    return group


@pytest.mark.parametrize("way", ["named", "marked", "marked in text", "soft link", "alone"])
def test_the_signal_is_that_of_nxdata(way, file):
    group = plot(file, **({"signal": "counts"} if way in ("named", "soft link") else {}))
    file["entry/instrument/counts"] = SIGNAL
    link = h5py.SoftLink("/entry/instrument/counts")
    group["counts"] = link if way == "soft link" else file[link.path]
    group["errors" if way == "alone" else "other"] = -SIGNAL
    if way.startswith("marked"):
        group["counts"].attrs["signal"] = 1 if way == "marked" else "1"
        group["other"].attrs["signal"] = 2
    np.testing.assert_array_equal(read(file).data, SIGNAL)


@pytest.mark.parametrize("has_default", [True, False])
def test_the_default_settles_between_entries(has_default, file):
    plot(file)["data"], plot(file, "second/plot")["data"] = -SIGNAL, SIGNAL
    if has_default:
        file.attrs["default"] = "second"
        np.testing.assert_array_equal(read(file).data, SIGNAL)
    else:
        with pytest.raises(io.FileError, match="entry/plot/data, second/plot/data"):
            read(file)


@pytest.mark.parametrize("way", ["external", "soft link", "virtual", "named"])
def test_absent_frames_are_named_and_no_calibration_takes_their_place(way, file):
    group, frames = plot(file), h5py.ExternalLink("frames_01.h5", "/data")
    if way == "virtual":
        layout = h5py.VirtualLayout((5, 6), float)
        layout[:] = h5py.VirtualSource(frames.filename, "data", (5, 6))
        group.create_virtual_dataset("data", layout)
    else:
        file["entry/instrument/far"] = frames
        group["data_01"] = h5py.SoftLink("/entry/instrument/far") if way == "soft link" else frames
    with pytest.raises(io.FileError, match=r"frames_01\.h5"):
        read(file, "entry/plot/data_01" if way == "named" else "")


def test_an_empty_nxdata_is_refused_but_a_calibration_can_be_named(file):
    plot(file)
    path = file.filename
    with pytest.raises(io.FileError, match="no dataset of measurements"):
        read(file)
    assert io.read(f"{path}/entry/instrument").parts[0].data.shape == (9, 9, 9)


@pytest.mark.parametrize(
    ("of_group", "of_signal", "axes"),
    [
        ({"axes": ["delay", ".", "."]}, {}, "TYX"),
        ({"axes": "delay", "delay_indices": 2}, {}, "YXT"),
        ({}, {"axes": "energy:y:x"}, "EYX"),
        ({"axes": ["delay", ".", "."]}, {"interpretation": "image"}, "TYX"),
        ({}, {"interpretation": "spectrum"}, "QQX"),
    ],
)
def test_the_axes_of_nxdata(of_group, of_signal, axes, file):
    group = plot(file, signal="counts", **of_group)
    group["counts"], group["delay"] = np.ones((5, 5, 5)), np.arange(5.0)
    group["counts"].attrs.update(of_signal)
    group["delay"].attrs["units"] = "ms"
    assert read(file).axes == axes


def series(file, path, kind, data):
    file.attrs["nwb_version"] = "2.7.0"
    file[f"{path}/data"], file[f"{path}/timestamps"] = data, np.arange(len(data), dtype=float)
    file[path].attrs["neurodata_type"] = kind


@pytest.mark.parametrize(
    ("kind", "shape", "axes"),
    [
        ("TimeSeries", (5,), "T"),
        ("RoiResponseSeries", (5, 6), "TC"),
        ("SpikeEventSeries", (5, 4, 6), "RCT"),
        ("TwoPhotonSeries", (5, 6, 6), "TYX"),
        ("TwoPhotonSeries", (5, 6, 6, 3), "TYXZ"),
        ("ImageSeries", (5, 6, 6, 3), "TYXS"),
    ],
)
def test_the_axes_of_a_time_series(kind, shape, axes, file):
    series(file, "acquisition/wanted", kind, np.ones(shape))
    series(file, "acquisition/trials", "IntervalSeries", np.ones(500, "i1"))
    series(file, "stimulus/templates/film", "ImageSeries", np.ones((9, 9, 9, 3)))
    part = read(file)
    assert (part.data.shape, part.axes, part.names) == (shape, axes, ("wanted",))


def test_each_electrode_is_smoothed_along_time(command):
    with h5py.File("in.nwb", "w") as file:
        series(file, "acquisition/raw", "ElectricalSeries", np.int16([[0, 0, 8, 8], [50] * 4]).T)
    command("denoise", "in.nwb", "--weight", 2)
    with h5py.File("in.denoised.nwb") as after:
        assert after["acquisition/raw/data"][:].T.tolist() == [[1, 1, 7, 7], [50] * 4]


def test_an_array_alone_makes_no_nwb_file(tmp_path):
    with pytest.raises(io.FileError, match=r"write \.h5"):
        io.write(tmp_path / "out.nwb", SIGNAL)


@pytest.mark.parametrize(
    ("attributes", "axes", "kinds"),
    [
        ({"IMAGE_SUBCLASS": "IMAGE_INDEXED"}, "YX", ("label",)),
        ({"IMAGE_SUBCLASS": "IMAGE_TRUECOLOR", "INTERLACE_MODE": "INTERLACE_PLANE"}, "SYX", ()),
    ],
)
def test_an_hdf5_image(attributes, axes, kinds, tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["image"], file["colours"] = np.ones((3, 5, 6)[-len(axes) :], "u1"), np.ones((256, 3))
        file["image"].attrs.update(CLASS="IMAGE", **attributes)
        file["colours"].attrs["CLASS"] = "PALETTE"
        part = read(file)
    assert (part.names, part.axes, part.kinds) == (("image",), axes, kinds)


@pytest.mark.parametrize(("stated", "value"), [("", 65535), ("uint16", 65535), ("int16", -1)])
def test_big_data_viewer_is_unsigned_unless_it_says_otherwise(stated, value, tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["t00000/s00/0/cells"] = np.full((2, 5, 6), -1, "i2")
        file.create_group("s00").attrs.update({"dataType": stated} if stated else {})
        assert set(read(file).data.flat) == {value}
