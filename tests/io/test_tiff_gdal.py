"""What GDAL masks and names in a TIFF. The files are laid out as GDAL writes them."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from tvdenoise import io
from tvdenoise.io.limits import loaded

pytestmark = pytest.mark.filterwarnings("error::tvdenoise.io.FileWarning")

GEO = [(33550, "d", 3, (30, 30, 0)), (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32613))]
# Under weight 20, a pair of columns moves by 10 towards each neighbouring pair that it touches.
ROWS = np.tile(np.array([100, 100, 200, 200, 7, 50, 50], "u1"), (6, 1))
AROUND, ACROSS = [110, 110, 190, 190, 7, 50, 50], [110, 110, 180, 180, 42, 42, 42]
VALID = ROWS != 7
EXACT = ("--weight", 20, "--tol", 0.001)


def save(path, pixels, mask=None, tags=(), **options):
    with tifffile.TiffWriter(path, shaped=False) as writer:
        writer.write(pixels, extratags=[*GEO, *tags], **options)
        if mask is not None:
            writer.write(mask, subfiletype=4, photometric="mask", compression="zlib")
    return path


def metadata(name, texts):
    items = "".join(f'<Item name="{name}" sample="{n}">{text}</Item>' for n, text in texts.items())
    return [(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>")]


@pytest.mark.parametrize("in_blocks", [False, True])
@pytest.mark.parametrize("kind", ["page", "page of bands", "alpha"])
def test_what_gdal_masks_stays_and_never_spreads(kind, in_blocks, command, monkeypatch):
    if kind == "page":
        save("in.tif", ROWS, VALID)
    elif kind == "alpha":
        save("in.tif", np.dstack([ROWS, VALID * np.uint8(255)]), extrasamples=["unassalpha"])
    else:
        save("in.tif", np.stack([ROWS] * 2), VALID, planarconfig="separate", compression="lzw")
    monkeypatch.setattr("tvdenoise.files.large.fits", lambda *_: not in_blocks)
    assert command("denoise", "in.tif", *EXACT).status == 0
    with tifffile.TiffFile("in.denoised.tif") as after:
        pixels, last = after.pages.first.asarray(), after.pages[-1].asarray()
    assert ((pixels[..., 0] if kind == "alpha" else pixels) == AROUND).all()
    np.testing.assert_equal(last[..., 1] > 0 if kind == "alpha" else last, VALID)


def test_missing_none_overrules_the_mask(command):
    command("denoise", save("in.tif", ROWS, VALID), "--missing", "none", *EXACT)
    # The 7 rises by twice the weight, to meet the 50s at (7 + 100 + 20) / 3.
    assert (tifffile.imread("in.denoised.tif") == ACROSS).all()


def test_a_mask_beside_the_file_counts_and_is_named(command):
    tifffile.imwrite("in.tif.msk", VALID * np.uint8(255), compression="zlib")
    assert "copy that" in command("denoise", save("in.tif", ROWS), *EXACT).stderr
    assert (tifffile.imread("in.denoised.tif") == AROUND).all()


def test_each_overview_has_its_own_mask(tmp_path):
    valid = np.arange(64).reshape(8, 8) % 3 > 0
    with tifffile.TiffWriter(tmp_path / "in.tif", shaped=False) as writer:
        for step in (1, 2):
            writer.write(np.ones((8 // step,) * 2, "f4"), subfiletype=step - 1)
            writer.write(valid[::step, ::step], subfiletype=3 + step, photometric="mask")
    masks = [part.data.mask.tolist() for part in io.read(tmp_path / "in.tif").parts]
    assert masks == [(~valid).tolist(), (~valid[::2, ::2]).tolist()]


def test_a_pictures_alpha_masks_nothing(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", np.zeros((5, 6, 4), "u1"), extrasamples=["unassalpha"])
    assert not np.ma.is_masked(io.read(tmp_path / "in.tif").parts[0].data)


def test_masks_and_nan_hold_in_a_stack(command):
    for name in ("a.tif", "b.tif"):
        save(name, ROWS.astype("f4"), VALID, [(42113, "s", 0, "nan")])
    assert command("denoise", "a.tif", "b.tif", "--stack", "-o", "out", *EXACT).status == 0
    np.testing.assert_allclose(tifffile.imread(Path("out/b.tif")), [AROUND] * 6, atol=0.01)


def test_another_format_gets_the_samples_and_a_warning(tmp_path):
    document = io.read(save(tmp_path / "in.tif", ROWS, VALID))
    with pytest.warns(io.FileWarning, match="cannot keep its mask"):
        io.write(tmp_path / "out.npy", document)
    np.testing.assert_equal(np.load(tmp_path / "out.npy"), ROWS)


@pytest.mark.parametrize("lazy", [False, True])
def test_the_lowest_float_marks_samples_and_absent_tiles(lazy, tmp_path):
    tile, tags = np.ones((16, 16), "f4"), [(42113, "s", 0, "-3.4028234663852886e+38")]
    tile[0, 0] = np.finfo("f4").min
    layout = {"shape": (16, 32), "dtype": "f4", "tile": (16, 16), "compression": "zlib"}
    path = save(tmp_path / "in.tif", iter([tile, None]), tags=tags, **layout)
    assert loaded(io.read(path, lazy=lazy)).parts[0].data.count() == 16 * 16 - 1


def test_bands_and_channels_have_their_names(tmp_path):
    bands, tags = np.ones((5, 6, 3), "u2"), metadata("DESCRIPTION", {0: "B02", 2: "SCL"})
    path = save(tmp_path / "in.tif", bands, None, tags, photometric=1, planarconfig="contig")
    assert io.read(path).parts[0].names == ("B02", "2", "SCL")
    described = {"axes": "CYX", "Channel": {"Name": ["DAPI", "cell mask"]}}
    tifffile.imwrite(tmp_path / "in.ome.tif", np.ones((2, 5, 6), "u2"), metadata=described)
    assert io.read(tmp_path / "in.ome.tif").parts[0].names == ("DAPI", "cell mask")


def test_a_map_with_a_palette_or_called_thematic_holds_labels(tmp_path, rng):
    colours = rng.integers(0, 256, (3, 256), "u2") * 257
    palette = save(tmp_path / "a.tif", ROWS, colormap=colours)
    thematic = save(tmp_path / "b.tif", ROWS, tags=metadata("LAYER_TYPE", {0: "thematic"}))
    assert [io.read(path).parts[0].kinds for path in (palette, thematic)] == [("label",)] * 2
    with pytest.raises(io.FileError, match="holds classes"):
        io.read(palette, lazy=True)
