"""What the formats read and written through Pillow have in common."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, ImageFile

from tvdenoise.io.document import Document, Metadata
from tvdenoise.io.images.picture import EXIF_PREFIX, picture_part
from tvdenoise.io.limits import check_fits
from tvdenoise.machine import hold_during_fork

_LIFTING = threading.Lock()
hold_during_fork(_LIFTING)


@contextmanager
def unlimited() -> Iterator[None]:
    """Lift Pillow's global limit on pixels, just while a header is read. JPEG's class checks it."""
    with _LIFTING:
        limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        try:
            yield
        finally:
            Image.MAX_IMAGE_PIXELS = limit


def decode(image: ImageFile.ImageFile) -> Document:
    """Decode a picture that was opened with a Pillow plugin class, such as `JpegImageFile`.

    `PIL.Image.open` refuses anything over 179 megapixels. Here `check_fits` decides.
    """
    mode = {"P": "RGBA" if image.has_transparency_data else "RGB"}.get(image.mode, image.mode)
    check_fits((image.height, image.width, Image.getmodebands(mode)), 1)
    pixels = np.asarray(image if mode == image.mode else image.convert(mode))
    if pixels.dtype == bool:
        pixels = pixels != 0  # Pillow's true is the byte 255
    info = image.info
    dpi = tuple(map(float, info.get("dpi", ())))
    metadata = Metadata(
        info.get("icc_profile"),
        info.get("exif", b"").removeprefix(EXIF_PREFIX) or None,
        info.get("xmp"),
        (dpi[0], dpi[1]) if dpi and all(dots > 0 for dots in dpi) else None,
    )
    part = picture_part(pixels, "cmyk" if mode == "CMYK" else None)
    return Document((part,), metadata)


def encode(file: BinaryIO, document: Document, name: str, **options: Any) -> None:
    """Write a picture and its metadata in Pillow's format `name`, with that format's options."""
    part, metadata = document.parts[0], document.metadata
    if part.color == "cmyk":
        image = Image.frombytes("CMYK", part.samples.shape[1::-1], part.samples.tobytes())
    else:
        image = Image.fromarray(part.samples)
    known = {
        "icc_profile": metadata.icc_profile,
        "exif": metadata.exif and EXIF_PREFIX + metadata.exif,
        "xmp": metadata.xmp,
        "dpi": metadata.dpi,
    }
    # Given a real file, Pillow writes to its descriptor, where a short write can go unnoticed.
    encoded = io.BytesIO()
    image.save(encoded, name, **{key: value for key, value in known.items() if value}, **options)
    file.write(encoded.getbuffer())
