"""Few counts survive their way into a file, and ordinary data keeps its type."""

from pathlib import Path

import h5py
import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
import xarray as xr
import zarr
from astropy.io import fits
from PIL import Image

import tvdenoise
from tvdenoise import io

FEW_PHOTONS = Path(__file__).parents[1] / "io" / "cases" / "few_photons.tif"
LOOK_UP = np.outer([0, 257, 0], np.arange(256)).astype("u2")


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def rates(mean):
    return mean * (1 + 0.8 * np.sin(np.add.outer(np.arange(96) / 17, np.arange(128) / 23)))


@pytest.fixture
def counts(rng):
    return rng.poisson(rates(0.3)).astype("u2")


@pytest.fixture(params=["in memory", "in blocks"])
def denoise(request, command, monkeypatch):
    """The command, which has to succeed, by either backend."""
    if request.param == "in blocks":
        monkeypatch.setattr("tvdenoise.files.large.fits", lambda *_: False)

    def denoise(*arguments):
        run = command("denoise", *arguments)
        assert run.status == 0, run.stderr
        return run

    return denoise


def save_scaled_nifti(name, data):
    image = nibabel.Nifti1Image(data.astype("i2") * 1, np.diag([2, 2, 2, 1]))
    image.header.set_slope_inter(1, 1000)
    nibabel.save(image, name)


def save_hdf5(name, data):
    with h5py.File(name, "w") as file:
        file.create_dataset("scan/counts", data=data, compression="gzip")


def save_packed_fits(name, data):
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(data)]).writeto(name, checksum=True)


FORMATS = {
    "a.npy": (np.save, np.load),
    "a.tif": (tifffile.imwrite, tifffile.imread),
    "lzw.tif": (
        lambda n, d: tifffile.imwrite(n, d, compression="lzw", predictor=True),
        tifffile.imread,
    ),
    "wide.tif": (lambda n, d: tifffile.imwrite(n, d.astype(">i4")), tifffile.imread),
    "packed.tif": (lambda n, d: tifffile.imwrite(n, d, bitspersample=12), tifffile.imread),
    "a.mrc": (mrcfile.write, mrcfile.read),
    "a.fits": (fits.writeto, fits.getdata),
    "a.fits.fz": (save_packed_fits, lambda n: fits.getdata(n, checksum=True)),
    "a.nii.gz": (save_scaled_nifti, lambda n: nibabel.load(n).get_fdata(dtype="f4") - 1000),
    "a.h5": (save_hdf5, lambda n: h5py.File(n)["scan/counts"][:]),
    "a.zarr": (zarr.save_array, zarr.load),
}


@pytest.mark.filterwarnings("error::astropy.utils.exceptions.AstropyWarning")
@pytest.mark.parametrize("name", FORMATS)
def test_few_counts_come_back_as_floats_or_keep_their_sum(name, counts, denoise):
    save, load = FORMATS[name]
    save(name, counts)
    assert "written as float32" in denoise(name, "-o", "auto/").stderr
    after = load(f"auto/{name}")
    assert after.dtype.name == "float32"
    assert after.sum() == pytest.approx(counts.sum(), rel=0.002)
    assert rms(after - rates(0.3)) < rms(counts - rates(0.3)) / 2

    assert "float32" not in denoise(name, "-o", "same/", "--dtype", "same").stderr
    rounded = load(f"same/{name}")
    assert rounded.dtype == load(name).dtype
    assert rounded.sum() == pytest.approx(counts.sum(), abs=1)
    assert abs(rounded - after).max() < 1.1


@pytest.mark.parametrize("model", ["tv", "tikhonov", "huber", "learned"])
def test_the_photons_of_a_stack_survive_every_model(model, denoise):
    (record,) = denoise(FEW_PHOTONS, "-o", "out.tif", "--model", model, "--json").records
    assert (record["dtype"], record["output_dtype"]) == ("uint16", "float32")
    with tifffile.TiffFile("out.tif") as after:
        assert (after.series[0].kind, after.series[0].axes) == ("imagej", "ZYX")
        assert after.asarray().sum() == pytest.approx(tifffile.imread(FEW_PHOTONS).sum(), rel=0.01)


@pytest.mark.parametrize(("mean", "offset"), [(0.01, 0), (0.3, 1000), (1.1, 0), (6.4, 0)])
def test_a_format_without_floats_keeps_local_sums(mean, offset, rng, denoise):
    data = (rng.poisson(mean, (96, 128)) + offset).astype("u2")
    Image.fromarray(data).save("in.png")
    denoise("in.png", "--weight", 9, "--tol", 0.001)
    errors = np.asarray(Image.open("in.denoised.png")) - tvdenoise.denoise(data, 9, tol=0.001)
    assert abs(errors.reshape(12, 8, 16, 8).sum(axis=(1, 3))).max() < 1.2
    assert abs(errors.sum()) < 2


def test_each_colour_keeps_its_photons_and_the_picture_its_type(counts, rng, denoise):
    colours = np.dstack([rng.poisson(100, counts.shape), counts, 0 * counts]).astype("u1")
    tifffile.imwrite("in.tif", colours)
    denoise("in.tif", "--coupling", "separate")
    after = tifffile.imread("in.denoised.tif")
    assert after.dtype == "u1"
    np.testing.assert_allclose(after.sum(axis=(0, 1)), colours.sum(axis=(0, 1)), atol=2)


def test_rounding_draws_no_stripes_and_pays_for_what_it_clips(rng):
    old = rng.poisson(0.25, (40, 64, 64)).astype("u1")
    even = io.Part(old, "TYX").with_data(np.full(old.shape, 0.25)).samples
    # Independent draws would give these means deviations of 0.009 and 0.07.
    assert max(even.mean(axis=axes).std() for axes in [(0, 1), (0, 2), (1, 2)]) < 0.015
    assert even.mean(axis=0).std() < 0.08
    values = rng.normal(0.1, 0.1, old.shape)
    assert io.Part(old, "TYX").with_data(values).samples.sum() == pytest.approx(values.sum(), abs=2)


def test_dicom_keeps_the_sum_in_its_own_scaling(counts, denoise):
    dataset = pydicom.Dataset()
    dataset.SOPClassUID = pydicom.uid.NuclearMedicineImageStorage
    dataset.set_pixel_data(counts, "MONOCHROME2", 16)
    dataset.RescaleSlope, dataset.RescaleIntercept = 7.5, -100
    dataset.save_as("in.dcm", enforce_file_format=True)
    assert "undoes some of the denoising" in denoise("in.dcm").stderr
    assert pydicom.dcmread("in.denoised.dcm").pixel_array.sum() == pytest.approx(
        counts.sum(), abs=1
    )


@pytest.mark.parametrize("flags", [[], ["--weight", 0.4], ["--weight", 9], ["--dtype", "same"]])
def test_ordinary_noise_is_rounded_to_the_nearest(flags, rng, denoise):
    np.save("in.npy", rng.normal(rates(100), 8).round().clip(0, 255).astype("u1"))
    denoise("in.npy", "-o", "exact.npy", *flags, "--dtype", "float32")
    denoise("in.npy", *flags)
    expected = np.load("exact.npy").round().clip(0, 255).astype("u1")
    np.testing.assert_array_equal(np.load("in.denoised.npy"), expected, strict=True)


def test_a_drawing_keeps_its_type(denoise):
    np.save("in.npy", (rates(1) > 1).astype("u1") * 200)
    denoise("in.npy", "--weight", 3)
    assert np.load("in.denoised.npy").dtype == "u1"


def test_the_slices_of_a_stack_become_floats_together(counts, denoise):
    Path("in").mkdir()
    for number, plane in enumerate(counts.reshape(3, 32, 128)):
        tifffile.imwrite(f"in/{number}.tif", plane)
    denoise("in", "--stack", "-o", "out")
    after = tifffile.imread(sorted(Path("out").iterdir()))
    assert (after.dtype, after.sum()) == ("f4", pytest.approx(counts.sum(), rel=0.002))


def test_a_tiff_of_floats_keeps_its_dialect(counts, denoise):
    tifffile.imwrite("a.ome.tif", counts, metadata={"PhysicalSizeX": 0.5, "SignificantBits": 12})
    tifffile.imwrite("green.tif", counts.astype("u1"), imagej=True, colormap=LOOK_UP)
    denoise("a.ome.tif", "green.tif")
    pixels = tifffile.xml2dict(tifffile.tiffcomment("a.denoised.ome.tif"))["OME"]["Image"]["Pixels"]
    assert (pixels["Type"], pixels["PhysicalSizeX"]) == ("float", 0.5)
    assert "SignificantBits" not in pixels
    with tifffile.TiffFile("green.denoised.tif") as after:
        assert (after.is_imagej, after.asarray().dtype) == (True, "f4")
        np.testing.assert_array_equal(after.pages.first.colormap, LOOK_UP)


def test_floats_are_not_bought_with_an_instruments_metadata(counts, denoise):
    olympus = io.read(FEW_PHOTONS.with_name("olympus.tif"))
    counts = np.resize(counts, olympus.parts[0].samples.shape)
    io.write("in.tif", olympus.with_data([counts]))
    denoise("in.tif")
    after = tifffile.imread("in.denoised.tif")
    assert (after.dtype.kind, after.sum()) == ("u", pytest.approx(counts.sum(), abs=1))
    assert "cannot be kept" in denoise("in.tif", "--dtype", "float32").stderr


def test_a_dataset_of_floats_keeps_its_names_scales_and_holes(counts, denoise):
    counts[:4] = 9999
    with h5py.File("in.nc", "w") as file:
        file["alias"] = field = file.create_dataset("hits", data=counts)
        field.attrs.update(_FillValue=np.uint16(9999), scale_factor=0.5, units="photons")
        for dimension, name in zip(field.dims, "yx", strict=True):
            file[name] = np.arange(counts.shape["yx".index(name)])
            file[name].make_scale(name)
            dimension.attach_scale(file[name])
    denoise("in.nc")
    with h5py.File("in.denoised.nc") as after:
        field = after["hits"]
        assert (field == after["alias"], field.dtype, field.attrs["units"]) == (
            True,
            "f4",
            "photons",
        )
        assert [dimension[0].name for dimension in field.dims] == ["/y", "/x"]
        assert (field.attrs["_FillValue"].dtype, set(field[:4].flat)) == ("f4", {9999})
        assert field[4:].sum() == pytest.approx(counts[4:].sum(), rel=0.005)


def test_a_dataset_that_is_referred_to_stays_in_its_place(counts, denoise):
    with h5py.File("in.h5", "w") as file:
        file.attrs["best"] = file.create_dataset("a", data=counts).ref
    denoise("in.h5")
    with h5py.File("in.denoised.h5") as after:
        assert after[after.attrs["best"]][:].sum() == pytest.approx(counts.sum(), abs=1)


def test_a_blank_of_fits_becomes_nan(counts, denoise):
    data = counts.astype("i2")
    data[:4] = -99
    fits.writeto("in.fits", data, fits.Header({"BLANK": -99}))
    denoise("in.fits")
    after, header = fits.getdata("in.denoised.fits", header=True)
    assert (np.isnan(after) == (data == -99)).all()
    assert (header["BITPIX"], "BLANK" in header) == (-32, False)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", [2, 3])
def test_xarray_reads_a_store_of_floats_with_its_new_range(version, counts, command):
    holes = np.where(np.arange(96)[:, None] < 4, np.nan, counts)
    before = xr.DataArray(holes, dims=["y", "x"], name="hits", attrs={"actual_range": [0, 9]})
    encoding = {"hits": {"dtype": "u1", "_FillValue": 255}}
    before.to_dataset().to_zarr(
        "in.zarr", zarr_format=version, encoding=encoding, consolidated=True
    )
    assert command("denoise", "in.zarr").status == 0
    after = xr.open_zarr("in.denoised.zarr", consolidated=True)["hits"].load()
    assert (after.isnull() == before.isnull()).all()
    assert float(after.sum()) == pytest.approx(float(before.sum()), rel=0.005)
    assert after.attrs["actual_range"] == [after.min(), after.max()]
    assert 0 < after.min() < 0.5


@pytest.mark.parametrize(
    ("source", "target", "words"),
    [
        ("in.npy", "out.png", "PNG is not written as float32"),
        ("in.npy", "out.csv", "not written as float32"),
        ("complex.npy", "out.npy", "complex"),
    ],
)
def test_floats_that_cannot_be_written_are_refused_before_the_solve(
    source, target, words, counts, command, monkeypatch
):
    monkeypatch.setattr(
        "tvdenoise.files.job.solve_in_memory", lambda *_, **__: pytest.fail("it solved")
    )
    np.save("in.npy", counts)
    np.save("complex.npy", counts + 1j)
    run = command("denoise", source, "-o", target, "--dtype", "float32")
    assert (run.status, words in run.stderr, Path(target).exists()) == (1, True, False)
    assert command("denoise", source, "--dtype", "float64").status == 2
