"""NPY and TIFF files that do not fit in memory come back as a solve in memory writes them."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

SMALL = "--memory", "4MB"
SETTINGS = "--weight", 8, "--tol", 0.3, "--json"


@pytest.fixture
def both_ways(command, monkeypatch):
    """Denoise a file in memory and in blocks, under one name in two folders."""

    def both_ways(name, *flags):
        assert command("denoise", name, "-o", "whole/", *SETTINGS, *flags).status == 0
        monkeypatch.setattr(
            "tvdenoise.files.job.solve_in_memory", lambda *_, **__: pytest.fail("in memory")
        )
        run = command("denoise", name, "-o", "blocks/", *SETTINGS, *SMALL, *flags)
        assert run.status == 0, run.stderr
        assert [path.name for path in Path("blocks").iterdir()] == [name]
        return Path("whole", name), Path("blocks", name)

    return both_ways


def assert_close(first, second):
    """Each is within 0.3 of the minimiser, and then 0.5 of that for being rounded."""
    assert (first.shape, first.dtype) == (second.shape, second.dtype)
    limit = 0.6 if first.dtype.kind == "f" else 0.9
    assert np.sqrt(np.mean(np.subtract(first, second, dtype=float) ** 2)) <= limit


def grey(phantom, shape, dtype="u2"):
    return (100 * phantom(*shape) + 50).astype(dtype)


@pytest.mark.parametrize(
    ("shape", "dtype", "order"),
    [((30, 40, 50), ">u2", "F"), ((200, 150, 4), "u1", "C"), ((90_000,), "f8", "C")],
)
def test_npy(shape, dtype, order, both_ways, phantom):
    np.save("a.npy", np.asarray(grey(phantom, shape, dtype), order=order))
    assert_close(*map(np.load, both_ways("a.npy")))


def test_marked_samples_stay_as_they_are(both_ways, phantom):
    data = grey(phantom, (200, 300))
    data[50:90, ::3] = 0
    np.save("a.npy", data)
    whole, blocks = map(np.load, both_ways("a.npy", "--missing", 0))
    assert_close(whole, blocks)
    np.testing.assert_array_equal(blocks == 0, data == 0)


IMAGEJ = {"imagej": True, "resolution": (2, 2), "metadata": {"axes": "ZCYX", "spacing": 1.5}}
OME = {"ome": True, "metadata": {"axes": "TZYX", "PhysicalSizeX": 0.5, "Name": "cells"}}


@pytest.mark.parametrize(
    ("shape", "dtype", "storage"),
    [
        ((10, 2, 50, 60), "u2", {**IMAGEJ, "byteorder": ">"}),
        ((10, 2, 50, 60), "f4", {**IMAGEJ, "compression": "zlib", "rowsperstrip": 7}),
        ((2, 10, 50, 60), "u2", {**OME, "tile": (32, 16), "compression": "lzw", "predictor": True}),
        ((200, 150, 4), "u1", {"photometric": "rgb", "tile": (48, 32), "description": "slide"}),
        ((4, 200, 150), "u1", {"photometric": "rgb", "planarconfig": 2, "compression": "zlib"}),
        ((20, 50, 60), "u2", {"volumetric": True, "tile": (8, 16, 16), "bigtiff": True}),
        ((200, 300), "u2", {"bitspersample": 12, "rowsperstrip": 50}),
    ],
)
def test_tiff(shape, dtype, storage, both_ways, phantom):
    tifffile.imwrite("a.tif", grey(phantom, shape, dtype), **storage)
    whole, blocks = both_ways("a.tif")
    with tifffile.TiffFile(whole) as expected, tifffile.TiffFile(blocks) as found:
        assert_close(expected.asarray(), found.asarray())
        assert len(found.pages) == len(expected.pages)
        for ours, theirs in zip(found.pages.first.tags, expected.pages.first.tags, strict=True):
            if not ours.name.endswith(("Offsets", "ByteCounts")):
                assert (ours.code, ours.value) == (theirs.code, theirs.value)


def test_separate_pages_and_a_pyramid(both_ways, phantom):
    data = grey(phantom, (5, 100, 120))
    with tifffile.TiffWriter("a.tif", ome=False) as writer:
        for plane in data:
            writer.write(plane, subifds=1, metadata=None)
            writer.write(plane[::2, ::2], subfiletype=1, metadata=None)
    whole, blocks = both_ways("a.tif")
    for level in (0, 1):
        assert_close(tifffile.imread(whole, level=level), tifffile.imread(blocks, level=level))


def test_a_huge_compressed_page_becomes_tiles(both_ways, phantom, monkeypatch):
    monkeypatch.setattr("tvdenoise.io.tiff.lazy._LARGEST_STRIPED", 1000)
    tifffile.imwrite("a.tif", grey(phantom, (60, 700)), compression="zlib")
    whole, blocks = both_ways("a.tif")
    assert_close(tifffile.imread(whole), tifffile.imread(blocks))
    with tifffile.TiffFile(blocks) as found:
        assert found.pages.first.is_tiled


def test_formats_convert_through_zarr(command):
    data = np.zeros((6, 8), "u1")
    data[:, 4:] = 200
    tifffile.imwrite("a.tif", data)
    assert command("denoise", "a.tif", "-o", "a.zarr", "--weight", 40, "--tol", 0.01).status == 0
    assert zarr.open_array("a.zarr")[...].tolist() == [[10] * 4 + [190] * 4] * 6
    for name in ("b.tif", "b.png"):
        assert command("denoise", "a.zarr", "-o", name, "--weight", 0).status == 0
        assert command("denoise", name, "-o", "c.npy", "--weight", 0).status == 0
        assert np.load("c.npy").tolist() == [[10] * 4 + [190] * 4] * 6


def test_a_picture_beyond_the_given_memory_is_solved_in_blocks(both_ways, phantom):
    from PIL import Image

    Image.fromarray(grey(phantom, (200, 300), "u1")).save("a.png")
    assert_close(*(np.asarray(Image.open(path)) for path in both_ways("a.png")))


@pytest.mark.parametrize("name", ["a.npy", "a.tif"])
def test_a_file_cut_short_is_refused(name, command, phantom):
    (np.save if name == "a.npy" else tifffile.imwrite)(name, grey(phantom, (200, 300)))
    Path(name).write_bytes(Path(name).read_bytes()[:-999])
    run = command("denoise", name, *SMALL)
    assert (run.status, "cut short" in run.stderr) == (1, True)
