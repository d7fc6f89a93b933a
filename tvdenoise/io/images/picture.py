"""A single 2-D picture, as PNG, JPEG, WebP and BMP hold it, and conversion to those formats."""

import re
import struct
from dataclasses import replace

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.io.document import Color, Document, FileError, Metadata, Part, warn
from tvdenoise.io.samples import sample_range

EXIF_PREFIX = b"Exif\0\0"
METRES_AN_INCH = 0.0254
#: The highest resolution in PNG and BMP, which both store pixels per metre in 31 bits.
FINEST_METRIC_DPI = int((2**31 - 1) * METRES_AN_INCH)
ORIENTATION = 274
#: What Pillow raises on non-standard EXIF, which many cameras and editors write.
EXIF_ERRORS = (SyntaxError, ValueError, TypeError, AttributeError, OSError, struct.error)
BROKEN_EXIF = "its EXIF is malformed, and is left out"

# For each EXIF orientation: whether to swap the axes, then the steps down and across.
_ORIENTATIONS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}


def picture_part(pixels: Array, color: Color | None = None, bits: int | None = None) -> Part:
    """Wrap pixels of shape (H, W[, S]). Unless it is CMYK, an even S ends with alpha."""
    if pixels.ndim == 2:
        return Part(pixels, "YX", "grey", bits=bits)
    count = pixels.shape[-1]
    alpha = (count - 1,) if count % 2 == 0 and color != "cmyk" else ()
    return Part(pixels, "YXS", color or ("grey" if count < 3 else "rgb"), alpha, bits=bits)


def as_picture(
    document: Document, target: str, *, depth: int = 8, alpha: bool = True, cmyk: bool = False
) -> Document:
    """Turn a document into one upright picture for the format `target`, or raise `FileError`.

    Parameters
    ----------
    document : Document
        From any other format.
    target : str
        The format's name, for messages.
    depth : int
        The format's greatest number of bits per sample.
    alpha, cmyk : bool
        Whether the format can hold transparency, and CMYK.

    Returns
    -------
    Document
        One part of shape (H, W[, S]) and type uint8 or uint16.
    """
    part = document.only_part(target)
    pixels, axes = part.samples, part.axes
    if "S" in axes:
        pixels, axes = np.moveaxis(pixels, axes.index("S"), -1), axes.replace("S", "")
    count = pixels.shape[-1] if "S" in part.axes else 1
    colors = count - len(part.alpha)

    def refuse(what: str, remedy: str = ".tif or .npy") -> FileError:
        return FileError(f"{target} cannot hold {what}; write {remedy} instead")

    if axes != "YX":
        if "Y" not in axes:
            raise refuse("a signal", ".csv or .npy")
        raise refuse(f"a stack of shape {part.samples.shape}")
    if pixels.dtype.kind not in "bu" or pixels.dtype.itemsize > 2:
        raise refuse(f"{pixels.dtype.name} samples without losing range or depth")
    if 8 * pixels.dtype.itemsize > depth:
        raise refuse("16-bit samples without losing depth", ".png or .tif")
    expected = {"grey": 1, "inverse": 1, "rgb": 3, "cmyk": 4 if cmyk else 0, "unknown": colors}
    if colors != expected.get(part.color) or part.alpha not in ((), (colors,)) or count > 4:
        raise refuse("CMYK" if part.color == "cmyk" else "this file's kind of channels", ".tif")

    picture = picture_part(_as_shown(pixels, part), "cmyk" if part.color == "cmyk" else None)
    if picture.alpha and picture.samples[..., -1].min() < sample_range(picture.samples.dtype)[1]:
        if part.premultiplied:
            raise refuse("premultiplied transparency", ".tif")
        if not alpha:
            raise refuse("transparency", ".png or .tif")
    elif picture.alpha and not alpha:
        picture = picture_part(picture.samples[..., :3] if count == 4 else picture.samples[..., 0])
    if part.spacing or part.missing or document.metadata.georeferenced:
        warn(f"{target} keeps no calibration, map position or no-data value; write .tif for those")
    return upright(Document((picture,), document.metadata))


def check_sides(part: Part, name: str, longest: int) -> None:
    """Raise `FileError` if a picture has a side longer than the format `name` allows."""
    if max(part.samples.shape[:2]) > longest:
        raise FileError(f"{name} cannot hold more than {longest} pixels a side; write .tif instead")


def limit_dpi(document: Document, name: str, finest: float) -> Document:
    """Leave out a resolution, such as a microscope's, that the format `name` cannot state."""
    if max(document.metadata.dpi or (0,)) <= finest:
        return document
    warn(f"its resolution is too fine for {name}, and is left out; write .tif to keep it")
    return replace(document, metadata=replace(document.metadata, dpi=None))


def upright(document: Document) -> Document:
    """Apply a picture's EXIF orientation to its pixels, since not every viewer would."""
    metadata, part = document.metadata, document.parts[0]
    if not metadata.exif or not part.axes.startswith("YX"):
        return document
    from PIL import Image

    exif, transform, block = Image.Exif(), (False, 1, 1), None
    try:
        exif.load(metadata.exif)
        if exif.get(ORIENTATION) not in _ORIENTATIONS:
            return document
        transform = _ORIENTATIONS[exif[ORIENTATION]]
        block = _exif_upright(metadata.exif)
    except EXIF_ERRORS:
        warn(BROKEN_EXIF)
    swap, down, across = transform
    pixels = (part.samples.swapaxes(0, 1) if swap else part.samples)[::down, ::across]
    metadata = Metadata(
        metadata.icc_profile,
        block,
        _xmp_upright(metadata.xmp),
        metadata.dpi[::-1] if swap and metadata.dpi else metadata.dpi,
    )
    return replace(document, parts=(replace(part, samples=pixels),), metadata=metadata)


def _exif_upright(exif: bytes) -> bytes:
    """Set the orientation to 1 in place, since moving any bytes would break a MakerNote."""
    order, block = "<" if exif.startswith(b"II") else ">", bytearray(exif)
    (start,) = struct.unpack_from(f"{order}I", block, 4)
    (count,) = struct.unpack_from(f"{order}H", block, start)
    for entry in range(start + 2, start + 2 + 12 * count, 12):
        if struct.unpack_from(f"{order}H", block, entry) == (ORIENTATION,):
            struct.pack_into(f"{order}HIH2x", block, entry + 2, 3, 1, 1)
    return bytes(block)


def _xmp_upright(xmp: bytes | None) -> bytes | None:
    return xmp and re.sub(rb'(tiff:Orientation(?:="|>))\d', rb"\g<1>1", xmp)


def _as_shown(pixels: Array, part: Part) -> Array:
    """Make 0 black, and scale depths below 8 bits up to 8. Deeper samples are not scaled."""
    top = sample_range(pixels.dtype, part.bits)[1]
    if top < 255:
        pixels, top = np.rint(pixels * (255 / top)).astype(np.uint8), 255
    if part.color == "inverse":
        pixels = pixels.copy()
        grey = np.atleast_3d(pixels)[..., 0]
        grey[...] = top - grey
    return pixels
