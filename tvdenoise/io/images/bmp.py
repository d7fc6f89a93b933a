"""Windows bitmaps.

In a true-colour bitmap the new pixels take the place of the old, which keeps what Pillow would
drop: the header's version, the colour space, the ICC profile, and the fourth byte of each pixel.
"""

import struct
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from tvdenoise.arrays import Array
from tvdenoise.io.document import Document, Hints, warn
from tvdenoise.io.images.picture import FINEST_METRIC_DPI, METRES_AN_INCH, as_picture, limit_dpi
from tvdenoise.io.images.pillow import decode, encode

_FILE_HEADER, _VERSION_5_HEADER = 14, 124


def read(path: Path, hints: Hints) -> Document:
    """Read the pixels, with a palette turned to colours."""
    with BmpImageFile(path) as image:
        (tile,) = image.tile
        document = decode(image)
    content = path.read_bytes()
    metadata = replace(document.metadata, icc_profile=_profile(content))
    assert isinstance(tile.args, tuple)
    is_true_color = set("RGB") <= set(tile.args[0]) <= set("RGBAX")
    return replace(document, metadata=metadata, extras=(content, tile) if is_true_color else None)


def adapt(document: Document) -> Document:
    """Accept an 8-bit picture."""
    return limit_dpi(as_picture(document, "BMP"), "BMP", FINEST_METRIC_DPI)


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Write an uncompressed bitmap."""
    part, metadata = document.parts[0], document.metadata
    if isinstance(document.extras, tuple):
        content, tile = document.extras
        file.write(_with_pixels(content, part.samples, tile.offset, *tile.args))
        return
    if metadata.icc_profile or metadata.exif:
        warn("BMP keeps no ICC profile or EXIF; write .png or .tif to keep them")
    if not part.alpha:
        encode(file, document, "BMP")
        return
    # Pillow would write a BITMAPINFOHEADER, with which readers take alpha for padding.
    rgba = part.samples.take([0, 0, 0, 1] if part.color == "grey" else [0, 1, 2, 3], axis=-1)
    density = round(metadata.dpi[0] / METRES_AN_INCH) if metadata.dpi else None
    file.write(imagecodecs.bmp_encode(rgba, ppm=density))


def _with_pixels(
    content: bytes, pixels: Array, offset: int, order: str, stride: int, direction: int
) -> bytearray:
    """Put colours into a bitmap whose pixels have their bytes in `order`, such as BGRX."""
    output = bytearray(content)
    shape = (*pixels.shape[:2], len(order))
    stored = np.ndarray(shape, np.uint8, output, offset, (stride, len(order), 1))
    stored[::direction, :, [order.index(color) for color in "RGB"]] = pixels[..., :3]
    return output


def _profile(content: bytes) -> bytes | None:
    # The colour space's name is "MBED", as a little-endian number.
    if content[_FILE_HEADER] != _VERSION_5_HEADER or content[70:74] != b"DEBM":
        return None
    offset, size = struct.unpack_from("<II", content, 126)
    return content[_FILE_HEADER + offset : _FILE_HEADER + offset + size] or None
