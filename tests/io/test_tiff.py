"""TIFF in its many storages and dialects."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile
from PIL import Image

from tvdenoise import io

pytestmark = pytest.mark.filterwarnings("error::tvdenoise.io.FileWarning")

STORAGES = {
    "big-endian": ("u2", (20, 18), {"byteorder": ">"}),
    "signed": ("i1", (20, 18), {"compression": "packbits"}),
    "wide": ("i8", (20, 18), {"compression": "zstd"}),
    "half": ("f2", (20, 18), {}),
    "float predictor": ("f4", (20, 18), {"compression": "lzw", "predictor": True}),
    "bigtiff": ("f8", (20, 18), {"bigtiff": True, "byteorder": ">"}),
    "twelve bits": ("u2", (20, 18), {"bitspersample": 12}),
    "min-is-white": ("u1", (20, 18), {"photometric": "miniswhite"}),
    "tiled": ("u1", (20, 18, 3), {"tile": (16, 16), "compression": "zlib", "predictor": True}),
    "planar": ("u2", (3, 20, 18), {"photometric": "rgb", "planarconfig": "separate"}),
    "bands": ("i2", (20, 18, 5), {"photometric": "minisblack", "planarconfig": "contig"}),
    "pages": ("u1", (5, 20, 18), {"metadata": None}),
    "shaped": ("u1", (2, 5, 20, 18), {"metadata": {"axes": "TZYX", "note": "kept"}}),
    "shaped and compressed": ("u1", (2, 5, 20, 18), {"compression": "zlib"}),
    "volume in one page": ("u1", (5, 16, 16), {"volumetric": True, "tile": (1, 16, 16)}),
    "imagej": ("u2", (2, 5, 2, 20, 18), {"imagej": True, "metadata": {"Info": "kept", "fps": 3}}),
    "imagej in one page": ("u1", (5, 20, 18), {"imagej": True, "truncate": True}),
    "imagej rgb": ("u1", (5, 20, 18, 3), {"imagej": True}),
    "ome": ("u2", (2, 5, 20, 18), {"ome": True, "metadata": {"axes": "CZYX"}}),
}
POSITIONS = {273, 278, 279, 324, 325, 330}


def tags(page):
    return {tag.code: str(tag.value) for tag in page.aspage().tags if tag.code not in POSITIONS}


def halve(data):
    return data // 2


@pytest.mark.parametrize(("dtype", "shape", "options"), STORAGES.values(), ids=STORAGES)
def test_only_the_pixels_change(dtype, shape, options, tmp_path, rng, rewrite):
    pixels = rng.integers(0, 120, shape).astype(dtype)
    tifffile.imwrite(tmp_path / "in.tif", pixels, resolution=(2.5, 2.5), **options)
    target = rewrite(tmp_path / "in.tif", halve)
    with tifffile.TiffFile(tmp_path / "in.tif") as before, tifffile.TiffFile(target) as after:
        np.testing.assert_array_equal(after.asarray(), pixels // 2, strict=True)
        assert (after.byteorder, after.is_bigtiff) == (before.byteorder, before.is_bigtiff)
        assert after.series[0].axes == before.series[0].axes
        assert list(map(tags, after.pages)) == list(map(tags, before.pages))


def test_series_pyramids_and_masks(tmp_path, rng, rewrite):
    full, label = rng.integers(0, 255, (2, 32, 32), "u1"), rng.random((6, 9), "f4") * 9
    mask = full[0] > 99
    with tifffile.TiffWriter(tmp_path / "in.tif", shaped=False) as writer:
        writer.write(full, subifds=1)
        writer.write(full[:, ::2, ::2], subfiletype=1)
        writer.write(label, description="label")
        writer.write(mask, subfiletype=4, photometric="mask")
    with tifffile.TiffFile(rewrite(tmp_path / "in.tif", halve)) as after:
        stack, second, third = after.series
        np.testing.assert_equal(stack.asarray(), full // 2)
        np.testing.assert_equal(stack.levels[1].asarray(), full[:, ::2, ::2] // 2)
        np.testing.assert_equal(second.asarray(), label // 2)
        np.testing.assert_equal(third.asarray(), mask)
        assert second.keyframe.description == "label"


@pytest.mark.parametrize(
    ("options", "spacing"),
    [
        (
            {"imagej": True, "resolution": (4, 4), "metadata": {"spacing": 2.0, "unit": "um"}},
            {"Z": 2, "Y": 0.25, "X": 0.25},
        ),
        (
            {
                "ome": True,
                "metadata": {"PhysicalSizeZ": 2, "PhysicalSizeY": 0.25}
                | {"PhysicalSizeX": 250, "PhysicalSizeXUnit": "nm"},
            },
            {"Z": 2, "Y": 0.25, "X": 0.25},
        ),
        ({"ome": True, "metadata": {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25}}, {}),
    ],
)
def test_calibration_is_read(options, spacing, tmp_path):
    options = options | {"metadata": options["metadata"] | {"axes": "TZCYX"}}
    tifffile.imwrite(tmp_path / "in.tif", np.zeros((2, 3, 2, 5, 6), "u1"), **options)
    (part,) = io.read(tmp_path / "in.tif").parts
    assert (part.axes, part.spacing) == ("TZCYX", pytest.approx(spacing))


def test_ome_points_at_the_new_file(tmp_path, rewrite):
    xml = (
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:1">'
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" SizeX="6" '
        'SizeY="5" SizeZ="1" SizeC="1" SizeT="1"><TiffData IFD="0" PlaneCount="1">'
        '<UUID FileName="in.ome.tif">urn:uuid:1</UUID></TiffData></Pixels></Image></OME>'
    )
    tifffile.imwrite(
        tmp_path / "in.ome.tif", np.full((5, 6), 8, "u1"), description=xml, metadata=None
    )
    with tifffile.TiffFile(rewrite(tmp_path / "in.ome.tif", halve, "a&b.ome.tif")) as after:
        assert after.ome_metadata == xml.replace("in.ome.tif", "a&amp;b.ome.tif")
        assert (after.asarray() == 4).all()


def test_geotiff_keeps_its_place_and_its_holes(tmp_path, rewrite):
    geo = [
        (33550, "d", 3, (30, 30, 0)),
        (33922, "d", 6, (0, 0, 0, 4e5, 5e6, 0)),
        (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32613)),
        (42113, "s", 0, "5"),
    ]
    tifffile.imwrite(tmp_path / "in.tif", np.array([[5, 10, 40]], "i2"), extratags=geo)
    assert io.read(tmp_path / "in.tif").parts[0].data.tolist() == [[None, 10, 40]]
    with tifffile.TiffFile(rewrite(tmp_path / "in.tif", halve)) as after:
        assert after.asarray().tolist() == [[5, 6, 20]]  # half of 10 would have been a hole
        assert after.geotiff_metadata["ProjectedCSTypeGeoKey"] == 32613
        assert after.geotiff_metadata["ModelTiepoint"] == [0, 0, 0, 4e5, 5e6, 0]


def test_a_palette_is_colours_and_a_microscopes_ramp_is_not(tmp_path, rng, rewrite):
    indices, colors = rng.integers(0, 256, (6, 7), "u1"), rng.integers(0, 256, (3, 256), "u2")
    tifffile.imwrite(tmp_path / "map.tif", indices, colormap=colors * 257)
    after = tifffile.imread(rewrite(tmp_path / "map.tif", halve))
    np.testing.assert_array_equal(after, (colors.T[indices] // 2).astype("u1"), strict=True)

    green = np.outer([0, 257, 0], np.arange(256)).astype("u2")
    tifffile.imwrite(tmp_path / "cell.tif", indices, colormap=green, imagej=True)
    with tifffile.TiffFile(rewrite(tmp_path / "cell.tif", halve)) as after:
        np.testing.assert_equal(after.asarray(), indices // 2)
        np.testing.assert_equal(after.pages[0].colormap, green)


def test_each_page_has_its_own_palette(tmp_path):
    with tifffile.TiffWriter(tmp_path / "in.tif", shaped=False) as writer:
        for level in (10, 20):
            writer.write(np.zeros((2, 2), "u1"), colormap=np.full((3, 256), 257 * level, "u2"))
    assert io.read(tmp_path / "in.tif").parts[0].data[:, 0, 0, 0].tolist() == [10, 20]


def test_lab_has_no_jump_between_green_and_red(tmp_path, rewrite):
    signed = np.array([[[50, -2, 3], [60, 2, -3]]], "i1")
    tifffile.imwrite(tmp_path / "in.tif", signed.view("u1"), photometric="cielab")
    target = rewrite(
        tmp_path / "in.tif", lambda data: data.mean(axis=1, keepdims=True).repeat(2, 1)
    )
    assert tifffile.imread(target).tolist() == [[[55, 0, 0]] * 2]


def test_premultiplied_colour_stays_below_alpha(tmp_path, rewrite):
    pixels = np.array([[[10, 10, 10, 15], [10, 10, 10, 255]]], "u1")
    tifffile.imwrite(tmp_path / "in.tif", pixels, photometric="rgb", extrasamples=["assocalpha"])
    after = tifffile.imread(rewrite(tmp_path / "in.tif", lambda data: data * 2))
    assert after.tolist() == [[[15, 15, 15, 15], [20, 20, 20, 255]]]


@pytest.mark.parametrize(("mode", "compression"), [("RGB", "jpeg"), ("1", "group4")])
def test_a_compression_that_cannot_be_repeated_becomes_lossless(
    mode, compression, tmp_path, rewrite
):
    picture = Image.radial_gradient("L").resize((32, 32)).convert(mode)
    picture.save(tmp_path / "in.tif", compression=compression)
    after = Image.open(rewrite(tmp_path / "in.tif", lambda data: np.roll(data, 5, 0)))
    before = np.asarray(Image.open(tmp_path / "in.tif"))
    np.testing.assert_equal(np.asarray(after), np.roll(before, 5, 0))


def test_jpeg_in_ycbcr_comes_back_as_rgb(tmp_path, rewrite):
    tifffile.imwrite(
        tmp_path / "in.tif", np.full((32, 32, 3), (200, 40, 90), "u1"), compression="jpeg"
    )
    after = np.asarray(Image.open(rewrite(tmp_path / "in.tif", halve)))
    assert abs(after - np.array([100, 20, 45])).max() <= 1


@pytest.mark.parametrize("options", [{"metadata": None}, {"imagej": True}, {"ome": True}, {}])
@pytest.mark.parametrize("fraction", [0.3, 0.6, 0.97])
def test_a_stack_cut_short_is_never_read_as_a_smaller_one(options, fraction, tmp_path):
    path = tmp_path / "in.tif"
    tifffile.imwrite(path, np.ones((6, 20, 20), "u1"), **options)
    path.write_bytes(path.read_bytes()[: int(fraction * path.stat().st_size)])
    with pytest.raises(io.FileError, match="cut short"):
        io.read(path)


def test_a_header_beyond_memory_is_refused_undecoded(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", np.ones((4, 4), "u1"), metadata=None)
    with tifffile.TiffFile(tmp_path / "in.tif", mode="r+") as tiff:
        for name in ("ImageWidth", "ImageLength"):
            tiff.pages[0].tags[name].overwrite(2_000_000)
    with pytest.raises(io.FileError, match=r"2000000 × 2000000 samples.*limit"):
        io.read(tmp_path / "in.tif")


def test_missing_tiles_are_not_taken_for_black(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", np.ones((32, 32), "u1"), tile=(16, 16), metadata=None)
    with tifffile.TiffFile(tmp_path / "in.tif", mode="r+") as tiff:
        tiff.pages.first.tags["ImageLength"].overwrite(64)
    with pytest.raises(io.FileError, match="tiles are missing"):
        io.read(tmp_path / "in.tif")


def test_losing_the_place_on_the_map_is_pointed_out(tmp_path, rewrite):
    keys = (34735, 3, 4, (1, 1, 0, 0), False)
    tifffile.imwrite(tmp_path / "in.tif", np.ones((8, 8), "u1"), extratags=[keys])
    with pytest.warns(io.FileWarning, match="map position"):
        rewrite(tmp_path / "in.tif", lambda data: data, "out.png")


def test_a_resolution_of_no_known_unit_is_kept_without_one(tmp_path, rewrite):
    tifffile.imwrite(tmp_path / "in.tif", np.ones((8, 8), "u1"), resolution=(7, 7))
    with tifffile.TiffFile(tmp_path / "in.tif", mode="r+") as tiff:
        tiff.pages.first.tags["ResolutionUnit"].overwrite(0)
    with pytest.warns(io.FileWarning, match="irregular"):
        target = rewrite(tmp_path / "in.tif", lambda data: data + 1)
    with tifffile.TiffFile(target) as tiff:
        assert (tiff.pages.first.resolution, tiff.pages.first.resolutionunit) == ((7, 7), 1)


def test_threads_do_not_hear_of_each_others_damage(tmp_path):
    good, cut = tmp_path / "good.tif", tmp_path / "cut.tif"
    tifffile.imwrite(good, np.zeros((40, 16, 16), np.uint8), compression="zlib")
    tifffile.imwrite(cut, np.zeros((16, 16), np.uint8), software="a name too long to lie inline")
    with tifffile.TiffFile(cut) as tiff:
        pointer = tiff.pages.first.tags["Software"].offset + 8
    content = bytearray(cut.read_bytes())
    content[pointer : pointer + 4] = (len(content) + 4).to_bytes(4, "little")
    cut.write_bytes(content)
    with ThreadPoolExecutor(4) as pool:
        reads = [pool.submit(io.read, path) for path in [good, cut] * 20]
    assert [type(read.exception()) for read in reads] == [type(None), io.FileError] * 20
