"""JPEG: grey, RGB and CMYK."""

from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from PIL.JpegImagePlugin import JpegImageFile

from tvdenoise.io.document import Document, Hints, warn
from tvdenoise.io.picture import EXIF_PREFIX, as_picture
from tvdenoise.io.pillow import check_sides, decode, encode

QUALITY = 95

_LONGEST_SIDE = 65500
_LARGEST_SEGMENT = 65533
_XMP_PREFIX = b"http://ns.adobe.com/xap/1.0/\0"
# Segments that the encoder writes afresh, or that point into the old file.
_REWRITTEN = (b"JFIF", b"JFXX", EXIF_PREFIX, _XMP_PREFIX, b"ICC_PROFILE", b"Adobe", b"MPF\0")


def read(path: Path, hints: Hints) -> Document:
    """Read the pixels as stored. The EXIF orientation goes with them, and so still applies."""
    with JpegImageFile(path) as image:
        if "mp" in image.info:
            warn("only its main picture is kept, not the previews or gain maps that follow it")
        segments = [
            bytes([0xFF, 0xFE if marker == "COM" else 0xE0 + int(marker.removeprefix("APP"))])
            + (len(body) + 2).to_bytes(2)
            + body
            for marker, body in image.applist
            if not body.startswith(_REWRITTEN)
        ]
        document = decode(image, extras=b"".join(segments))
        if image.info.get("jfif_unit"):
            return document
    # Without a JFIF unit Pillow reports the EXIF resolution, which is kept anyway, or invents 72.
    if image.getexif().get(282):
        return document
    return replace(document, metadata=replace(document.metadata, dpi=None))


def adapt(document: Document) -> Document:
    """Accept an opaque 8-bit picture."""
    picture = as_picture(document, "JPEG", alpha=False, cmyk=True)
    check_sides(picture.parts[0], "JPEG", _LONGEST_SIDE)
    metadata = picture.metadata
    if len(metadata.exif or b"") + len(EXIF_PREFIX) > _LARGEST_SEGMENT:
        warn("its EXIF is too long for JPEG, and is left out; write .png or .tif to keep it")
        metadata = replace(metadata, exif=None)
    if len(metadata.xmp or b"") + len(_XMP_PREFIX) > _LARGEST_SEGMENT:
        warn("its XMP is too long for JPEG, and is left out; write .png or .tif to keep it")
        metadata = replace(metadata, xmp=None)
    return replace(picture, metadata=metadata, extras=b"")


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Write at high quality, with colour at full resolution."""
    encode(file, document, "JPEG", quality=QUALITY, subsampling="4:4:4", extra=document.extras)
