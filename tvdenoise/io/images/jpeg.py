"""JPEG: grey, RGB and CMYK."""

import io
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

from PIL.JpegImagePlugin import JpegImageFile

from tvdenoise.io import previews
from tvdenoise.io.document import Document, FileError, Hints, damaged, warn
from tvdenoise.io.images import appendix
from tvdenoise.io.images.picture import EXIF_ERRORS, EXIF_PREFIX, as_picture, check_sides, limit_dpi
from tvdenoise.io.images.pillow import decode, encode, unlimited
from tvdenoise.io.limits import check_fits

QUALITY = 95

_LONGEST_SIDE = 65500
_MAX_DPI = 65535
_X_RESOLUTION = 282
_LARGEST_SEGMENT = 65533
_XMP_PREFIX = b"http://ns.adobe.com/xap/1.0/\0"
_XMP_EXTENSION, _EXTENSION_HEADER = b"http://ns.adobe.com/xmp/extension/\0", 75
# Segments that the encoder writes afresh, or that point into the old file.
_REWRITTEN = (b"JFIF", b"JFXX", EXIF_PREFIX, _XMP_PREFIX, b"ICC_PROFILE", b"Adobe", b"MPF\0")


class _Extras(NamedTuple):
    segments: bytes = b""
    appended: appendix.Appendix = appendix.Appendix()


def read(path: Path, hints: Hints) -> Document:
    """Read the pixels unrotated. The EXIF orientation is kept, so it still applies."""
    with _open(path) as image:
        # Each 8×8 block takes at least one bit. The decoder would paint missing blocks grey.
        check_fits((image.height, image.width, image.layers), 1)
        if image.width * image.height > 64 * 8 * path.stat().st_size:
            raise damaged("JPEG", f"it is too short for {image.width} × {image.height} pixels")
        segments = _blanked([each for each in image.applist if not each[1].startswith(_REWRITTEN)])
        document = decode(image)
        appended = appendix.read(path.read_bytes(), document.metadata.xmp)
        document = replace(
            document,
            metadata=replace(document.metadata, xmp=appendix.strip_xmp(document.metadata.xmp)),
            extras=_Extras(b"".join(segments), appended),
            native=(appended.name,) if appended.name else (),
        )
        if image.info.get("jfif_unit"):
            return document
    # Without a JFIF unit Pillow reports the EXIF resolution, which is kept anyway, or invents 72.
    with suppress(*EXIF_ERRORS):
        if image.getexif().get(_X_RESOLUTION):
            return document
    return replace(document, metadata=replace(document.metadata, dpi=None))


def adapt(document: Document) -> Document:
    """Accept an opaque 8-bit picture."""
    picture = limit_dpi(as_picture(document, "JPEG", alpha=False, cmyk=True), "JPEG", _MAX_DPI)
    check_sides(picture.parts[0], "JPEG", _LONGEST_SIDE)
    metadata = picture.metadata
    if len(metadata.exif or b"") + len(EXIF_PREFIX) > _LARGEST_SEGMENT:
        warn("its EXIF is too long for JPEG, and is left out; write .png or .tif to keep it")
        metadata = replace(metadata, exif=None)
    if len(metadata.xmp or b"") + len(_XMP_PREFIX) > _LARGEST_SEGMENT:
        warn("its XMP is too long for JPEG, and is left out; write .png or .tif to keep it")
        metadata = replace(metadata, xmp=None)
    return replace(picture, metadata=metadata, extras=_Extras())


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Write at high quality, with colour at full resolution."""
    assert isinstance(document.extras, _Extras)
    metadata, (segments, appended) = document.metadata, document.extras
    if document.is_filled and appended.name:
        warn(f"its {appended.name} is left out, as that may still show what was filled in")
        appended = appendix.Appendix()
    if appended.xmp:
        metadata = replace(metadata, xmp=previews.blanked(appended.xmp))
    if appended.index_segment:
        segments += _segment("APP2", appended.index_segment)
    room = _LARGEST_SEGMENT - len(EXIF_PREFIX)
    if (exif := metadata.exif) and len(exif) > room:
        # The EXIF spanned several segments, which Pillow joins on reading but will not write.
        pieces = (exif[start : start + room] for start in range(0, len(exif), room))
        segments = b"".join(_segment("APP1", EXIF_PREFIX + piece) for piece in pieces) + segments
        metadata = replace(metadata, exif=None)
    if max(metadata.dpi or (0,)) > _MAX_DPI:  # too large for JFIF; the EXIF still states it
        metadata = replace(metadata, dpi=None)
    document = replace(document, metadata=metadata)
    picture = io.BytesIO()
    encode(picture, document, "JPEG", quality=QUALITY, subsampling="4:4:4", extra=segments)
    file.write(appended.after(picture.getvalue()))


def _blanked(segments: list[tuple[str, bytes]]) -> Iterator[bytes]:
    """Encode segments without their previews, which may run on from one into the next."""
    starts = [_EXTENSION_HEADER * body.startswith(_XMP_EXTENSION) for _, body in segments]
    pieces = (body[start:] for (_, body), start in zip(segments, starts, strict=True))
    joined = io.BytesIO(previews.blanked(b"".join(pieces)))
    for (marker, body), start in zip(segments, starts, strict=True):
        yield _segment(marker, body[:start] + joined.read(len(body[start:])))


def _segment(marker: str, body: bytes) -> bytes:
    code = 0xFE if marker == "COM" else 0xE0 + int(marker.removeprefix("APP"))
    return bytes([0xFF, code]) + (len(body) + 2).to_bytes(2) + body


def _open(path: Path) -> JpegImageFile:
    try:
        with unlimited():
            return JpegImageFile(path)
    except SyntaxError as error:
        if "-bit layers" not in str(error):
            raise
        raise FileError("it is a JPEG of more than 8 bits; convert it to TIFF first") from error
