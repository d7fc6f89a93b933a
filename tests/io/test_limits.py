"""Small files that unpack to a great deal, or nest very deep, cost little memory."""

import gzip
import tracemalloc
import zipfile
from contextlib import contextmanager

import h5py
import numpy as np
import openpyxl
import pydicom
import pytest
import zarr

from tvdenoise import io

ZEROS = gzip.compress(bytes(1 << 24)) * 64  # a gibibyte
VOLUME = np.arange(60, dtype="f4").reshape(3, 4, 5)


@contextmanager
def in_little_memory():
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 2**27
    finally:
        tracemalloc.stop()


def refused(path, words):
    with in_little_memory(), pytest.raises(io.FileError, match=words):
        io.read(path)


@pytest.mark.parametrize("suffix", ["nii", "mrc", "fits", "nii.gz", "mrc.gz", "fits.gz"])
def test_only_what_the_header_declares_is_read(suffix, tmp_path, rewrite):
    io.write(path := tmp_path / f"in.{suffix}", VOLUME)
    with path.open("ab") as file:
        file.write(ZEROS) if suffix.endswith("gz") else file.truncate(2**30)
    with in_little_memory(), pytest.warns(io.FileWarning, match="over 16 MiB follow"):
        output = rewrite(path, np.negative, f"out.{suffix}")
    np.testing.assert_array_equal(io.read(output).parts[0].data, -VOLUME)


@pytest.mark.parametrize("suffix", ["nii", "mrc", "fits"])
def test_a_short_trailer_is_kept(suffix, tmp_path, rewrite):
    io.write(path := tmp_path / f"in.{suffix}", VOLUME)
    path.write_bytes(path.read_bytes() + b"a note")
    assert rewrite(path, np.negative).read_bytes().endswith(b"a note")


def test_a_header_that_goes_on_and_on(tmp_path):
    io.write(plain := tmp_path / "in.mrc", VOLUME)
    header = bytearray(plain.read_bytes()[:1024])
    header[92:96] = (2**29).to_bytes(4, "little")  # the length of the extended header
    (tmp_path / "in.mrc.gz").write_bytes(gzip.compress(header) + ZEROS)
    refused(tmp_path / "in.mrc.gz", "limit of 100 times")
    blanks = gzip.compress(b"SIMPLE  = ".ljust(1 << 24)) * 12
    (tmp_path / "in.fits.gz").write_bytes(blanks)
    refused(tmp_path / "in.fits.gz", "limit of 100 times")


@pytest.mark.parametrize("member", ["xl/sharedStrings.xml", "xl/media/image1.png"])
def test_a_workbook_that_expands(member, tmp_path):
    openpyxl.Workbook().save(path := tmp_path / "in.xlsx")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(member, bytes(70_000_000))
    refused(path, "limit of 100 times")


def test_a_sheet_that_is_all_blanks_up_to_its_last_column(tmp_path):
    book = openpyxl.Workbook()
    for row in range(1, 3000):
        book.active.cell(row, 2**14, row)
    book.save(tmp_path / "in.xlsx")
    refused(tmp_path / "in.xlsx", "limit of 100 times")


def test_a_deflated_dicom_that_expands(tmp_path):
    dataset = pydicom.Dataset()
    dataset.SOPClassUID = pydicom.uid.CTImageStorage
    dataset.set_pixel_data(np.eye(4, dtype="u1"), "MONOCHROME2", 8)
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.DeflatedExplicitVRLittleEndian
    dataset.DataSetTrailingPadding = bytes(70_000_000)
    dataset.save_as(tmp_path / "in.dcm", enforce_file_format=True)
    refused(tmp_path / "in.dcm", "limit of 100 times")


@pytest.mark.parametrize(("size", "chunks"), [(9, (2**28,)), (2**28, (2**10,)), (2**28, None)])
def test_a_dataset_or_a_chunk_that_is_only_declared(size, chunks, tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file.create_dataset("a", (size,), "f8", maxshape=chunks and (None,), chunks=chunks)
    refused(tmp_path / "in.h5", "limit of 100 times")


@pytest.mark.parametrize("depth", [100, 101, 1200])
def test_groups_nest_up_to_the_limit(depth, tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["g/" * depth + "data"] = VOLUME
    if depth > 100:
        refused(tmp_path / "in.h5", "limit of 100 levels")
    else:
        np.testing.assert_array_equal(io.read(tmp_path / "in.h5").parts[0].data, VOLUME)


def test_a_store_that_nests_too_deep(tmp_path):
    zarr.create_array(tmp_path / "in.zarr", name="g/" * 102 + "data", data=VOLUME)
    refused(tmp_path / "in.zarr", "limit of 100 levels")
