"""JPEG, WebP and BMP, and changes from one picture format to another."""

import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps

from tvdenoise import io

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
MAKE, ORIENTATION, EXIF, GPS, ISO, LATITUDE_SIDE = 271, 274, 34665, 34853, 34855, 1


def ramp(channels=3):
    down, across = np.mgrid[:24, :32]
    planes = [40 + 4 * down, 30 + 5 * across, 200 - 2 * down - 2 * across, 20 + down + across]
    return np.stack(planes[:channels], axis=-1).astype(np.uint8)


def photo(path, orientation=1):
    exif = Image.Exif()
    exif.update(
        {MAKE: "Maker", ORIENTATION: orientation, EXIF: {ISO: 800}, GPS: {LATITUDE_SIDE: "N"}}
    )
    options = {"exif": exif.tobytes(), "icc_profile": PROFILE, "dpi": (300, 300)}
    Image.fromarray(ramp()).save(
        path, **options, **({} if path.suffix == ".tif" else {"quality": 98})
    )
    return path


def shown(path):
    with Image.open(path) as image:
        return np.asarray(ImageOps.exif_transpose(image), float)


@pytest.mark.parametrize("target", ["jpg", "webp", "png", "tif"])
@pytest.mark.parametrize("source", ["jpg", "webp", "png", "tif"])
def test_exif_and_profile_pass_between_formats(source, target, tmp_path, rewrite):
    before = photo(tmp_path / f"in.{source}", orientation=6)
    after = rewrite(before, lambda data: data + 10.0, f"out.{target}")
    assert abs(shown(after) - shown(before) - 10).mean() < 1.5
    with Image.open(after) as image:
        exif = image.getexif()
        assert (exif[MAKE], exif.get_ifd(EXIF)[ISO]) == ("Maker", 800)
        assert exif.get_ifd(GPS)[LATITUDE_SIDE] == "N"
        assert image.info["icc_profile"] == PROFILE
        if "webp" not in (source, target):
            assert tuple(map(float, image.info["dpi"])) == pytest.approx((300, 300), abs=0.01)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_way_up_survives_a_format_without_exif(orientation, tmp_path, rewrite):
    source = photo(tmp_path / "in.png", orientation)
    with pytest.warns(io.FileWarning, match="BMP keeps no ICC profile or EXIF"):
        target = rewrite(source, lambda data: data, "out.bmp")
    np.testing.assert_equal(shown(target), shown(source))


def test_cmyk_and_other_segments_survive_jpeg(tmp_path, rewrite):
    caption = b"\xff\xed\x00\x17Photoshop 3.0\x00caption"
    inks = Image.frombytes("CMYK", (32, 24), ramp(4).tobytes())
    inks.save(tmp_path / "in.jpg", quality=98, comment="note", extra=caption)
    target = rewrite(tmp_path / "in.jpg", lambda data: data + 10.0)
    image = Image.open(target)
    assert (image.mode, image.info["comment"]) == ("CMYK", b"note")
    assert abs(np.asarray(image, float) - ramp(4) - 10).mean() < 1
    assert target.read_bytes().count(caption) == 1


@pytest.mark.parametrize("suffix", ["webp", "bmp"])
def test_lossless_pictures_stay_exact_with_their_alpha(suffix, tmp_path, rng, rewrite):
    pixels = rng.integers(0, 256, (6, 5, 4), np.uint8)
    pixels[0, :, 3] = 0
    source = tmp_path / f"in.{suffix}"
    if suffix == "bmp":
        source.write_bytes(imagecodecs.bmp_encode(pixels))
    else:
        Image.fromarray(pixels).save(source, lossless=True, exact=True)
    np.testing.assert_equal(shown(rewrite(source, lambda data: data // 2)), pixels // [2, 2, 2, 1])


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB"])
def test_bitmaps_of_every_mode(mode, tmp_path, rewrite):
    picture = Image.fromarray(ramp()).convert(mode)
    picture.save(tmp_path / "in.bmp", dpi=(200, 200))
    after = Image.open(rewrite(tmp_path / "in.bmp", lambda data: data[::-1]))
    np.testing.assert_equal(
        np.asarray(after.convert("RGB")), np.asarray(picture.convert("RGB"))[::-1]
    )
    assert after.info["dpi"] == pytest.approx((200, 200), abs=0.01)


@pytest.mark.parametrize("suffix", ["jpg", "bmp", "webp"])
def test_pillows_limit_on_pixels_does_not_apply(suffix, tmp_path, monkeypatch):
    Image.fromarray(ramp()).save(tmp_path / f"in.{suffix}")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert io.read(tmp_path / f"in.{suffix}").parts[0].data.shape == (24, 32, 3)
    assert Image.MAX_IMAGE_PIXELS == 10


@pytest.mark.parametrize(
    ("pixels", "options", "name", "message"),
    [
        (np.zeros((8, 8), "f4"), {}, "out.png", r"float32 .* write \.tif or \.npy"),
        (np.zeros((8, 8), "i2"), {}, "out.png", "int16"),
        (np.zeros((8, 8), "u2"), {}, "out.jpg", r"16-bit .* write \.png or \.tif"),
        (np.zeros((5, 8, 8), "u1"), {}, "out.jpg", "a stack"),
        (np.zeros((5, 8, 8), "u1"), {}, "out.csv", "cannot hold an array"),
        (ramp(4), {"photometric": "rgb"}, "out.jpg", "transparency"),
        (ramp(4), {"photometric": "separated"}, "out.png", "CMYK"),
        (ramp(3), {"photometric": "cielab"}, "out.png", "kind of channels"),
        (ramp(3), {}, "out.wav", "sample rate"),
    ],
)
def test_a_lossy_change_of_format_is_refused(pixels, options, name, message, tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", pixels, **options)
    with pytest.raises(io.FileError, match=message):
        io.write(tmp_path / name, io.read(tmp_path / "in.tif"))
    assert not (tmp_path / name).exists()


def test_white_stays_white_on_leaving_tiff(tmp_path, rewrite):
    levels = np.array([[0, 15, 5]], "u1")
    tifffile.imwrite(tmp_path / "in.tif", levels, photometric="miniswhite", bitspersample=4)
    assert shown(rewrite(tmp_path / "in.tif", lambda data: data, "out.png")).tolist() == [
        [255, 0, 170]
    ]


@pytest.mark.parametrize("bits", [24, 32])
@pytest.mark.parametrize("top_down", [False, True])
def test_a_bitmap_keeps_its_profile_and_its_spare_bytes(bits, top_down, tmp_path, rewrite):
    def bitmap(blue):
        rows = (bytes([level, 8, 6, 77]) for level in blue)  # one pixel, and a byte to fill
        header = struct.pack("<IiiHH24x16x4s", 124, 1, -2 if top_down else 2, 1, bits, b"DEBM")
        header += struct.pack("<52xII4x", 124 + 8, len(PROFILE))
        return (
            b"BM"
            + struct.pack("<I4xI", 146 + len(PROFILE), 138)
            + header
            + b"".join(rows)
            + PROFILE
        )

    (tmp_path / "in.bmp").write_bytes(bitmap([10, 20]))
    top_bluer = np.array([[[0, 0, 5]], [[0, 0, 0]]])
    after = rewrite(tmp_path / "in.bmp", lambda data: data + top_bluer)
    assert after.read_bytes() == bitmap([15, 20] if top_down else [10, 25])
    with Image.open(rewrite(after, lambda data: data, "out.png")) as image:
        assert image.info["icc_profile"] == PROFILE


@pytest.mark.parametrize("target", ["png", "tif", "webp"])
def test_malformed_exif_does_not_stop_a_change_of_format(target, tmp_path, rewrite):
    Image.fromarray(ramp()).save(tmp_path / "in.jpg", exif=b"Exif\0\0not what it claims")
    with pytest.warns(io.FileWarning, match="EXIF is malformed"):
        after = rewrite(tmp_path / "in.jpg", lambda data: data, f"out.{target}")
    assert abs(shown(after) - ramp()).mean() < 3


def test_a_jpeg_too_short_for_its_header_is_not_padded(tmp_path):
    content = imagecodecs.jpeg8_encode(ramp())
    size = struct.pack(">HH", 24, 32)
    (tmp_path / "in.jpg").write_bytes(content.replace(size, struct.pack(">HH", 2000, 2000), 1))
    with pytest.raises(io.FileError, match="too short for 2000 × 2000"):
        io.read(tmp_path / "in.jpg")


def test_a_deep_jpeg_is_not_called_damaged(tmp_path):
    (tmp_path / "in.jpg").write_bytes(
        imagecodecs.jpeg8_encode(ramp().astype("u2"), bitspersample=12)
    )
    with pytest.raises(io.FileError, match="more than 8 bits"):
        io.read(tmp_path / "in.jpg")


def test_exif_in_several_segments_is_kept(tmp_path, rewrite):
    exif = Image.Exif()
    exif[MAKE] = "long" * 20_000
    block = exif.tobytes()[6:]
    segments = b"".join(
        b"\xff\xe1" + (len(piece) + 8).to_bytes(2) + b"Exif\0\0" + piece
        for piece in (block[:50_000], block[50_000:])
    )
    Image.fromarray(ramp()).save(tmp_path / "in.jpg", extra=segments)
    with Image.open(rewrite(tmp_path / "in.jpg", lambda data: data / 2)) as after:
        assert after.getexif()[MAKE] == exif[MAKE]


@pytest.mark.parametrize(("name", "dpi"), [("a.jpg", 254_000), ("a.png", 2e8), ("a.bmp", 2e8)])
def test_a_resolution_too_fine_for_the_format_is_left_out(tmp_path, rewrite, name, dpi):
    tifffile.imwrite(tmp_path / "in.tif", ramp(), resolution=(dpi, dpi), resolutionunit="inch")
    with pytest.warns(io.FileWarning, match="resolution is too fine"):
        target = rewrite(tmp_path / "in.tif", lambda data: data / 2, name)
    with Image.open(target) as after:
        assert after.info.get("dpi", (96, 96)) == pytest.approx((96, 96), abs=0.1)
