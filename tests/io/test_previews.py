"""No thumbnail or preview in an output shows the old pixels."""

import base64
import struct
from io import BytesIO
from pathlib import Path

import numpy as np
import pydicom
import pytest
import tifffile
from PIL import Image, PngImagePlugin

from tvdenoise import io

CASES = Path(__file__).parent / "cases"
PHOTO = Image.fromarray(np.random.default_rng(0).integers(0, 256, (24, 32, 3), np.uint8))
PHOTO.save(_file := BytesIO(), "JPEG")
PREVIEW = _file.getvalue()
PIXELS = PREVIEW[-200:-100]
XMP = (
    b'<x xmp:Rating="5"><xmp:Thumbnails><xmpGImg:image>%s</xmpGImg:image></xmp:Thumbnails></x>'
    % (base64.b64encode(PREVIEW))
)
RESOURCE = b"8BIM\x04\x0c\0\0" + (28 + len(PREVIEW)).to_bytes(4) + bytes(28) + PREVIEW


def halve(data):
    return data // 2


def directory(tags, link=0):
    entries = b"".join(struct.pack("<HHII", *tag) for tag in tags)
    return struct.pack("<H", len(tags)) + entries + struct.pack("<I", link)


def exif(thumbnail, starts=513, lengths=514):
    """EXIF with an artist, a maker's note that holds a preview, and a thumbnail."""
    note = b"OLYMPUS\0" + PREVIEW
    first = directory([(315, 2, 3, int.from_bytes(b"me", "little")), (34665, 4, 1, 38)], 56)
    second = directory([(starts, 4, 1, 86 + len(note)), (lengths, 4, 1, len(thumbnail))])
    exif_ifd = directory([(37500, 7, len(note), 86)])
    return b"Exif\0\0II*\0\x08\0\0\0" + first + exif_ifd + second + note + thumbnail


def segment(code, body):
    return bytes([0xFF, code]) + (len(body) + 2).to_bytes(2) + body


def assert_no_preview(path):
    content = Path(path).read_bytes()
    assert PIXELS not in content
    assert base64.b64encode(PREVIEW)[-200:-100] not in content


def test_an_object_that_is_filled_in_leaves_the_thumbnail_too(command):
    flags = "--mask", CASES / "thumbnail_mask.png", "--fill", "-o", "out.jpg"
    assert command("denoise", CASES / "thumbnail.jpg", *flags).status == 0
    assert (CASES / "thumbnail.jpg").read_bytes().count(b"\xff\xd8\xff") == 2
    assert Path("out.jpg").read_bytes().count(b"\xff\xd8\xff") == 1
    after = Image.open("out.jpg").getexif()
    assert (after[274], after.get_ifd(-1)) == (1, {})


@pytest.mark.parametrize("thumbnail", [exif(PREVIEW), exif(PIXELS, 273, 279)], ids=["JPEG", "raw"])
@pytest.mark.parametrize("target", ["jpg", "png", "webp", "tif"])
@pytest.mark.parametrize("source", ["jpg", "png", "webp"])
def test_exif_and_xmp_keep_all_but_their_previews(source, target, thumbnail, tmp_path, rewrite):
    text = PngImagePlugin.PngInfo()
    text.add_itxt("XML:com.adobe.xmp", XMP.decode())
    PHOTO.rotate(180).save(tmp_path / f"in.{source}", exif=thumbnail, xmp=XMP, pnginfo=text)
    assert_no_preview(output := rewrite(tmp_path / f"in.{source}", halve, f"out.{target}"))
    assert Image.open(output).getexif()[315] == "me"
    assert b'xmp:Rating="5"' in output.read_bytes()


def test_previews_in_other_segments_and_after_the_picture(tmp_path, rewrite):
    extended = b'<x GImage:Data="%s" kept="yes"/>' % base64.b64encode(PREVIEW)
    header = b"http://ns.adobe.com/xmp/extension/\0".ljust(75, b"0")
    segments = [
        segment(0xED, b"Photoshop 3.0\0" + RESOURCE),
        *(segment(0xE1, header + half) for half in (extended[:300], extended[300:])),
        *(segment(0xE3, half) for half in (PREVIEW[:700], PREVIEW[700:])),
    ]
    PHOTO.rotate(180).save(source := tmp_path / "in.jpg")
    source.write_bytes(
        b"\xff\xd8" + b"".join(segments) + source.read_bytes()[2:] + PREVIEW + b"SEFT"
    )
    assert_no_preview(output := rewrite(source, halve))
    assert output.read_bytes().endswith(b"SEFT")
    assert b'kept="yes"' in output.read_bytes()


def test_a_video_would_show_what_was_filled_in(tmp_path):
    PHOTO.save(source := tmp_path / "in.jpg")
    source.write_bytes(source.read_bytes() + b"\0\0\0\x18ftypmp42 frames")
    document = io.read(source)
    with pytest.warns(io.FileWarning, match="video is left out"):
        io.write(tmp_path / "out.jpg", document.with_data([document.parts[0].data // 2], fill=True))
    assert b"ftyp" not in (tmp_path / "out.jpg").read_bytes()


def test_exif_that_a_png_holds_as_text(tmp_path, rewrite):
    text, block = PngImagePlugin.PngInfo(), exif(PREVIEW)
    text.add_text("Raw profile type exif", f"\nexif\n{len(block):8}\n{block.hex()}\n", zip=True)
    PHOTO.save(tmp_path / "in.png", pnginfo=text)
    after = Image.open(rewrite(tmp_path / "in.png", halve))
    assert after.getexif()[315] == "me"
    assert PIXELS.hex() not in after.info["Raw profile type exif"].replace("\n", "")


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_tiff_loses_its_previews_and_old_statistics(compression, tmp_path, rewrite):
    gdal = '<GDALMetadata><Item name="STATISTICS_MEAN">9</Item><Item>b</Item></GDALMetadata>'
    tags = [(700, 1, len(XMP), XMP), (34377, 1, len(RESOURCE), RESOURCE), (42112, 2, 0, gdal)]
    tifffile.imwrite(
        tmp_path / "in.tif", np.asarray(PHOTO), extratags=tags, compression=compression
    )
    assert_no_preview(output := rewrite(tmp_path / "in.tif", halve))
    with tifffile.TiffFile(output) as after:
        assert after.pages.first.tags[42112].value.count("<Item") == 1


def test_a_makers_note_in_a_tiff(tmp_path, rewrite):
    PHOTO.save(tmp_path / "in.tif", exif=exif(b""))
    assert PIXELS in (tmp_path / "in.tif").read_bytes()
    assert_no_preview(rewrite(tmp_path / "in.tif", halve))


def test_a_dicom_icon_is_left_out(tmp_path, rewrite):
    dataset, icon = pydicom.Dataset(), pydicom.Dataset()
    dataset.SOPClassUID, dataset.IconImageSequence = pydicom.uid.CTImageStorage, [icon]
    dataset.set_pixel_data(np.asarray(PHOTO), "RGB", 8)
    icon.add_new("PixelData", "OB", PIXELS)
    dataset.save_as(tmp_path / "in.dcm", enforce_file_format=True)
    assert_no_preview(rewrite(tmp_path / "in.dcm", halve))
