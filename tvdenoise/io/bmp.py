"""Windows bitmaps."""

from pathlib import Path
from typing import BinaryIO

import imagecodecs
from PIL.BmpImagePlugin import BmpImageFile

from tvdenoise.io.document import Document, Hints, warn
from tvdenoise.io.picture import METRES_AN_INCH, as_picture
from tvdenoise.io.pillow import decode, encode

_VERSION_5_HEADER = 124


def read(path: Path, hints: Hints) -> Document:
    """Read the pixels, with a palette turned to colours."""
    with path.open("rb") as file:
        header = file.read(14 + _VERSION_5_HEADER)
    if header[14] == _VERSION_5_HEADER and header[70:74] == b"DEBM":  # "embedded", little-endian
        warn("the ICC profile of a BMP is not kept; save it as PNG or TIFF first to keep it")
    with BmpImageFile(path) as image:
        return decode(image)


def adapt(document: Document) -> Document:
    """Accept an 8-bit picture."""
    picture = as_picture(document, "BMP")
    if picture.metadata.icc_profile or picture.metadata.exif:
        warn("BMP keeps no ICC profile or EXIF; write .png or .tif to keep them")
    return picture


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Write an uncompressed bitmap."""
    part, dpi = document.parts[0], document.metadata.dpi
    if not part.alpha:
        encode(file, document, "BMP")
        return
    # Pillow would use the old header, under which readers take alpha for padding.
    rgba = part.samples.take([0, 0, 0, 1] if part.color == "grey" else [0, 1, 2, 3], axis=-1)
    file.write(imagecodecs.bmp_encode(rgba, ppm=round(dpi[0] / METRES_AN_INCH) if dpi else None))
