"""WebP, lossless unless it was lossy before."""

from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import imagecodecs

from tvdenoise.io import riff
from tvdenoise.io.document import Document, FileError, Hints, Metadata, damaged, warn
from tvdenoise.io.images.jpeg import QUALITY
from tvdenoise.io.images.picture import EXIF_PREFIX, as_picture, check_sides, picture_part
from tvdenoise.io.images.pillow import encode
from tvdenoise.io.limits import check_fits

_LONGEST_SIDE = 16383
_KEPT = {b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ICCP", b"EXIF", b"XMP "}


def read(path: Path, hints: Hints) -> Document:
    """Read a still picture. Pillow is no use here, as it refuses the largest ones."""
    content = path.read_bytes()
    if (end := 8 + int.from_bytes(content[4:8], "little")) > len(content):
        raise damaged("WebP", "it ends before its last chunk")
    chunks = {kind: content[span] for kind, span in riff.chunks(content[:end])}
    if b"ANIM" in chunks:
        raise FileError("it is an animation; save its frames as pictures or as a TIFF stack")
    check_fits((*_size(chunks), 3), 1)
    exif = chunks.get(b"EXIF", b"").removeprefix(EXIF_PREFIX)
    metadata = Metadata(chunks.get(b"ICCP"), exif or None, chunks.get(b"XMP "))
    part = picture_part(imagecodecs.webp_decode(content))
    if others := sorted(chunks.keys() - _KEPT):
        warn(f"its private chunks are left out: {b', '.join(others).decode('latin-1')}")
    return Document((part,), metadata, extras="lossless" if b"VP8L" in chunks else "lossy")


def adapt(document: Document) -> Document:
    """Accept an 8-bit picture. Grey becomes RGB, which is all that WebP has."""
    picture = as_picture(document, "WebP")
    check_sides(picture.parts[0], "WebP", _LONGEST_SIDE)
    return replace(picture, extras="lossy" if document.format == "JPEG" else "lossless")


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Write with exact alpha, and with the colours under transparent pixels kept."""
    if document.extras == "lossless":
        encode(file, document, "WEBP", lossless=True, exact=True, quality=25)  # quality is effort
    else:
        encode(file, document, "WEBP", quality=QUALITY, exact=True)


def _size(chunks: dict[bytes, bytes]) -> tuple[int, int]:
    """Return height and width, which both kinds of bit stream state in 14 bits each."""
    if b"VP8L" in chunks:
        packed = int.from_bytes(chunks[b"VP8L"][1:5], "little")
        return (packed >> 14 & _LONGEST_SIDE) + 1, (packed & _LONGEST_SIDE) + 1
    packed = int.from_bytes(chunks[b"VP8 "][6:10], "little")
    return packed >> 16 & _LONGEST_SIDE, packed & _LONGEST_SIDE
