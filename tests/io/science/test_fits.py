"""FITS, read back with Astropy."""

import numpy as np
import pytest
from astropy.io import fits

from tvdenoise import io

pytestmark = pytest.mark.filterwarnings("error")

STEP = np.tile([100, 100, 300, 300], (4, 1))


@pytest.mark.parametrize("name", ["in.fits", "in.fits.gz"])
def test_only_science_images_change(name, rng, command):
    wcs = fits.Header({"CTYPE1": "RA---TAN", "CRVAL1": 250.4, "DATAMAX": 300.0})
    others = [fits.ImageHDU(rng.random((4, 4)), name=each) for each in ("ERR", "DQ", "VAR_POISSON")]
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 5, 2])])
    science = [fits.ImageHDU(STEP * 1.0, wcs, name="SCI", ver=n) for n in (1, 2)]
    fits.HDUList([fits.PrimaryHDU(), science[0], *others, table, science[1]]).writeto(
        name, checksum=True
    )
    run = command("denoise", name, "--weight", 20, "--tol", 0.001)
    assert "left alone: ERR, DQ, VAR_POISSON" in run.stderr
    with fits.open(name) as before, fits.open(name.replace("in.", "in.denoised.")) as after:
        assert [(unit.verify_checksum(), unit.verify_datasum()) for unit in after] == [(1, 1)] * 7
        assert all(fits.HDUDiff(before[n], after[n]).identical for n in range(2, 6))
        for unit in (after[1], after[6]):
            np.testing.assert_allclose(unit.data[0], [110, 110, 290, 290], atol=0.01)
            assert (unit.header["CRVAL1"], round(unit.header["DATAMAX"])) == (250.4, 290)
            assert "tv, weight 20" in str(unit.header["HISTORY"])


def test_scaling_and_blanks_are_kept(command):
    unit = fits.PrimaryHDU(np.array([0, 0, -99, 400, 400], "i2"))
    unit.header.update(BSCALE=0.5, BZERO=1000, BLANK=-99)
    unit.writeto("in.fits")
    command("denoise", "in.fits", "--weight", 20)
    np.testing.assert_equal(fits.getdata("in.denoised.fits"), [1010, 1010, np.nan, 1190, 1190])
    assert fits.getheader("in.denoised.fits")["BITPIX"] == 16


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "f4"])
def test_every_type_comes_back_exactly(dtype, kind, tmp_path, rng, rewrite):
    unit = kind(rng.uniform(0, 120, (20, 30)).astype(dtype), fits.Header({"OBJECT": "M13"}))
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto(tmp_path / "in.fits", checksum=True)
    target = rewrite(tmp_path / "in.fits", lambda data: data[::-1])
    with fits.open(tmp_path / "in.fits") as before, fits.open(target, checksum=True) as after:
        np.testing.assert_equal(after[1].data, before[1].data[::-1])
        assert (type(after[1]), after[1].data.dtype) == (kind, before[1].data.dtype)
        assert after[1].header["OBJECT"] == "M13"


@pytest.mark.parametrize(
    ("shape", "cards", "axes"),
    [
        ((5, 6, 7), {}, "ZYX"),
        ((3, 6, 7), {}, "QYX"),
        ((1, 5, 6, 7), {"CTYPE3": "FREQ", "CTYPE4": "STOKES"}, "QEYX"),
        ((5, 6, 7), {"CTYPE3": "Wavelength"}, "EYX"),
        ((5, 6, 7), {"CTYPE1": "AWAV"}, "YXE"),
        ((5, 6, 7), {"CTYPE3": "TDB"}, "TYX"),
        ((5, 6, 7), {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}, "QYX"),
        ((5, 6, 7), {"CTYPE1": "X", "CTYPE2": "Y", "CTYPE3": "DEPTH"}, "ZYX"),
        ((4, 6, 7), {"CTYPE1": "MULTISPE", "CTYPE2": "MULTISPE", "CTYPE3": "LINEAR"}, "QQX"),
        ((6, 7), {"CTYPE1": "LINEAR", "WAT0_001": "system=equispec"}, "QX"),
        ((6, 7), {"CTYPE1": "MULTISPE"}, "QX"),
    ],
)
def test_planes_of_a_cube_are_told_from_depth(shape, cards, axes, tmp_path):
    fits.writeto(tmp_path / "in.fits", np.zeros(shape), fits.Header(cards))
    assert io.read(tmp_path / "in.fits").parts[0].axes == axes


def test_an_error_plane_is_taken_only_if_named(tmp_path):
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(STEP, name="ERR")]).writeto(tmp_path / "in.fits")
    with pytest.raises(io.FileError, match=r"FILE\.fits/1"):
        io.read(tmp_path / "in.fits")
    np.testing.assert_equal(io.read(tmp_path / "in.fits/err").parts[0].data, STEP)


def test_cards_in_latin_1_come_back_as_they_were(tmp_path, rewrite):
    header = fits.Header([("SITE", "Z#rich", "20 #C"), ("COMMENT", "5 #m")])
    fits.writeto(source := tmp_path / "in.fits", STEP, header)
    source.write_bytes(source.read_bytes().replace(b"#", b"\xfc"))
    before, after = source.read_bytes(), rewrite(source, np.negative).read_bytes()
    cards = [before[at : at + 80] for at in range(0, 2880, 80) if b"\xfc" in before[at : at + 80]]
    assert [card in after for card in cards] == [True, True]
    np.testing.assert_array_equal(np.frombuffer(after, ">i8", STEP.size, 2880), -STEP.ravel())


@pytest.mark.parametrize(
    ("shape", "cards", "is_mosaic"),
    [
        ((6, 8), {"BAYERPAT": "RGGB"}, True),
        ((6, 8), {"COLORTYP": "GBRG"}, True),
        ((5, 6, 8), {"BAYERPAT": "RGGB"}, True),
        ((3, 6, 8), {"BAYERPAT": "RGGB"}, False),
        ((6, 8), {"BAYERPAT": "INVALID", "XBAYROFF": 0}, False),
    ],
)
def test_a_mosaic_is_known_by_its_card(shape, cards, is_mosaic, tmp_path):
    units = [fits.PrimaryHDU(header=fits.Header(cards)), fits.CompImageHDU(np.zeros(shape, "i2"))]
    fits.HDUList(units).writeto(tmp_path / "in.fits")
    part = io.read(tmp_path / "in.fits").parts[0]
    assert (part.is_mosaic, "Z" in part.axes) == (is_mosaic, False)


def test_a_mosaic_of_another_size_is_refused(tmp_path):
    fits.writeto(tmp_path / "in.fits", STEP, fits.Header({"BAYERPAT": "GGRGGBGGBGGR" * 3}))
    with pytest.raises(io.FileError, match="debayer"):
        io.read(tmp_path / "in.fits")


@pytest.mark.parametrize("name", ["APERTURE", "MASKBITS", "PIXELDQ", "DQ1", "FLAGS", "BADPIXMASK"])
def test_a_light_curves_mask_is_no_image_to_denoise(name, tmp_path):
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 5, 2])])
    units = [fits.PrimaryHDU(), table, fits.ImageHDU(STEP, name=name)]
    fits.HDUList(units).writeto(tmp_path / "in.fits")
    with pytest.raises(io.FileError, match=rf"only images are masks.*2 {name}.*columns as CSV"):
        io.read(tmp_path / "in.fits")
    assert io.read(tmp_path / "in.fits/2").parts[0].names == (name,)


def test_missing_none_makes_a_reading_of_the_blank(command):
    unit = fits.PrimaryHDU(np.array([0, 0, 400, 400], "i2"))
    unit.header.update(BSCALE=0.5, BLANK=0)
    unit.writeto("in.fits")
    command("denoise", "in.fits", "--weight", 20, "--missing", "none")
    np.testing.assert_equal(fits.getdata("in.denoised.fits"), [10, 10, 190, 190])
