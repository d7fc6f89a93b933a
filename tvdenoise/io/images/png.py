"""PNG at every depth and colour type.

libpng decodes and encodes the pixels, since Pillow cuts 16-bit colour to 8 bits. libpng returns no
metadata here, so the other chunks are copied from the input.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import imagecodecs
import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.io import messages, previews
from tvdenoise.io.document import Document, FileError, Hints, Metadata, damaged, warn
from tvdenoise.io.images.picture import (
    EXIF_PREFIX,
    FINEST_METRIC_DPI,
    METRES_AN_INCH,
    as_picture,
    check_sides,
    limit_dpi,
    picture_part,
)
from tvdenoise.io.limits import check_fits

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER = struct.Struct(">IIBBBBB")
_GREY, _RGB, _PALETTE, _GREY_ALPHA, _RGBA = 0, 2, 3, 4, 6
_COLOR_TYPES = (_GREY, _GREY_ALPHA, _RGB, _RGBA)  # for 1 to 4 samples per pixel
_XMP_KEY = b"XML:com.adobe.xmp\0\0\0\0\0"
_RAW_PROFILE = b"Raw profile type"  # how ImageMagick and GIMP keep EXIF: in hexadecimal text
_LARGEST_PROFILE = 2**26
_LONGEST_SIDE = 1_000_000  # libpng's limit
# A chunk whose name ends in a capital is "unsafe to copy" to new pixels. These ones stay valid.
_STILL_VALID = (
    *(b"IHDR", b"PLTE", b"tRNS", b"gAMA", b"cHRM", b"sRGB", b"iCCP", b"cICP", b"mDCV", b"cLLI"),
    *(b"sBIT", b"bKGD", b"hIST", b"sPLT", b"tIME", b"pCAL", b"sCAL", b"sTER"),
)
_TEXT = (b"tEXt", b"zTXt", b"iTXt")


class _Chunk(NamedTuple):
    kind: bytes
    body: bytes


def read(path: Path, hints: Hints) -> Document:
    """Read the pixels, with a palette turned to colours and any transparency to alpha."""
    content = path.read_bytes()
    width, height, depth, color_type, *_ = _HEADER.unpack_from(content, 16)
    count = 3 if color_type == _PALETTE else _COLOR_TYPES.index(color_type) + 1
    check_fits((height, width, count), 2 if depth == 16 else 1)
    if max(width, height) > _LONGEST_SIDE:
        raise FileError(f"it has over {_LONGEST_SIDE:,} pixels a side; convert it to TIFF first")
    chunks = list(_split(content))
    if any(chunk.kind == b"acTL" for chunk in chunks):
        raise FileError("it is an animation; save its frames as pictures or as a TIFF stack")
    needed = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
    with messages.collected() as logged:
        pixels = imagecodecs.png_decode(_join(chunk for chunk in chunks if chunk.kind in needed))
    for message in dict.fromkeys(logged):
        if "Interlace" not in message:  # a harmless warning on every interlaced file
            warn(f"the PNG is irregular: {message.removeprefix('PNG warning: ')}")
    if color_type == _PALETTE and _is_grey(dict(chunks)):
        pixels = pixels[..., 0] if pixels.shape[-1] == 3 else pixels[..., 2:]
    bits = depth if depth < 8 and color_type == _GREY else None
    if bits:
        pixels //= 255 // (2**bits - 1)  # libpng stretched them to 8 bits
    extras = [_blanked(chunk) for chunk in chunks if chunk.kind not in (b"IDAT", b"IEND")]
    has_text = any(kind in _TEXT and not body.startswith(_XMP_KEY) for kind, body in extras)
    part, native = picture_part(pixels, bits=bits), ("text",) if has_text else ()
    return Document((part,), _metadata(extras), extras=extras, native=native)


def adapt(document: Document) -> Document:
    """Accept a grey or RGB picture of up to 16 bits."""
    picture = limit_dpi(as_picture(document, "PNG", depth=16), "PNG", FINEST_METRIC_DPI)
    check_sides(picture.parts[0], "PNG", _LONGEST_SIDE)
    return replace(picture, extras=list(_metadata_chunks(picture.metadata)))


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Write new pixels among the document's other chunks."""
    assert isinstance(document.extras, list)
    part = document.parts[0]
    pixels, chunks = np.atleast_3d(part.samples), document.extras
    found = dict(chunks)
    if stale := [kind for kind in found if kind[3:].isupper() and kind not in _STILL_VALID]:
        names = b", ".join(stale).decode("latin-1")
        warn(f"chunks that describe the old pixels are left out: {names}")
        chunks = [chunk for chunk in chunks if chunk.kind not in stale]
    if b"IHDR" in found and _HEADER.unpack(found[b"IHDR"])[3] == _PALETTE:
        chunks = list(_without_palette(chunks, found[b"PLTE"], 1 if part.color == "grey" else 3))
    elif b"tRNS" in found and part.alpha and len(found[b"tRNS"]) == 2 * part.alpha[0]:
        pixels = _keyed(pixels, np.frombuffer(found[b"tRNS"], ">u2"))

    height, width, count = pixels.shape
    depth = part.bits or 8 * pixels.dtype.itemsize
    header = _HEADER.pack(width, height, depth, _COLOR_TYPES[count - 1], 0, 0, 0)
    if depth < 8:
        # Rows of packed pixels are filtered and compressed exactly as rows of 8-bit grey are.
        planes = np.unpackbits(pixels, axis=-1)[..., -depth:]
        pixels = np.packbits(planes.reshape(height, -1), axis=-1)
    elif count == 1:
        pixels = pixels[..., 0]
    # Denoised pictures are mostly runs: this is as small as the default, in a fifth of the time.
    encoded = imagecodecs.png_encode(
        np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("=")),
        level=1,
        strategy=imagecodecs.PNG.STRATEGY.RLE,
        filter=imagecodecs.PNG.FILTER.PAETH,
    )
    kept = [chunk for chunk in chunks if chunk.kind != b"IHDR"]
    body = [chunk for chunk in _split(bytes(encoded)) if chunk.kind in (b"IDAT", b"IEND")]
    file.write(_join([_Chunk(b"IHDR", header), *kept, *body]))


def _split(content: bytes) -> Iterator[_Chunk]:
    start, kind = len(_SIGNATURE), b""
    while kind != b"IEND":
        size, kind = int.from_bytes(content[start : start + 4]), content[start + 4 : start + 8]
        end = start + 8 + size
        if end + 4 > len(content):
            raise damaged("PNG", "it ends before its last chunk")
        body = content[start + 8 : end]
        if zlib.crc32(body, zlib.crc32(kind)) == int.from_bytes(content[end : end + 4]):
            yield _Chunk(kind, body)
        elif kind[:1].isupper() or kind == b"tRNS":
            raise damaged("PNG", "a checksum is wrong")
        else:
            warn(f"its {kind.decode('latin-1')} chunk is damaged, and is left out")
        start = end + 4


def _join(chunks: Iterable[_Chunk]) -> bytes:
    pieces = [_SIGNATURE]
    for kind, body in chunks:
        checksum = zlib.crc32(body, zlib.crc32(kind))
        pieces += [len(body).to_bytes(4), kind, body, checksum.to_bytes(4)]
    return b"".join(pieces)


def _blanked(chunk: _Chunk) -> _Chunk:
    """Return a chunk with any embedded preview blanked."""
    if chunk.kind == b"eXIf":
        return _Chunk(chunk.kind, _blanked_profile(chunk.body))
    key, _, text = chunk.body.partition(b"\0")
    if chunk.kind not in _TEXT or not key.startswith((_RAW_PROFILE, _XMP_KEY.rstrip(b"\0"))):
        is_metadata = chunk.kind[:1].islower() and chunk.kind not in _STILL_VALID
        return _Chunk(chunk.kind, previews.blanked(chunk.body)) if is_metadata else chunk
    is_compressed = chunk.kind == b"zTXt" or (chunk.kind == b"iTXt" and text.startswith(b"\1"))
    text = text[2:].split(b"\0", 2)[-1] if chunk.kind == b"iTXt" else text[is_compressed:]
    with suppress(zlib.error, ValueError):
        text = zlib.decompressobj().decompress(text, _LARGEST_PROFILE) if is_compressed else text
        if not key.startswith(_RAW_PROFILE):
            new = previews.blanked(text)
            return chunk if new == text else _Chunk(b"iTXt", _XMP_KEY + new)
        _, name, size, digits = text.split(b"\n", 3)
        if (new := _blanked_profile(old := bytes.fromhex(digits.decode()))) != old:
            lines = b"", name, size, new.hex("\n", -36).encode(), b""
            return _Chunk(b"zTXt", key + b"\0\0" + zlib.compress(b"\n".join(lines)))
    return chunk


def _blanked_profile(block: bytes) -> bytes:
    exif = block.removeprefix(EXIF_PREFIX)
    if not exif.startswith((b"II", b"MM")):
        return previews.blanked(block)
    return block.removesuffix(exif) + previews.blanked_exif(exif)


def _keyed(pixels: Array, key: Array) -> Array:
    """Turn alpha back into the transparent colour key of the tRNS chunk."""
    colors, clear = pixels[..., :-1].copy(), pixels[..., -1] == 0
    colors[(colors == key).all(axis=-1), -1] ^= 1  # an opaque pixel must not equal the key
    colors[clear] = key
    return colors


def _is_grey(found: dict[bytes, bytes]) -> bool:
    """Tell whether a palette has only greys, and no profile that needs three colours."""
    palette = found[b"PLTE"]
    return palette[::3] == palette[1::3] == palette[2::3] and b"iCCP" not in found


def _without_palette(chunks: list[_Chunk], palette: bytes, colors: int) -> Iterator[_Chunk]:
    """Convert bKGD from a palette index to a colour, and drop the other palette chunks."""
    for kind, body in chunks:
        if kind == b"bKGD":
            color = palette[3 * body[0] : 3 * body[0] + colors]
            yield _Chunk(kind, b"".join(level.to_bytes(2) for level in color))
        elif kind not in (b"PLTE", b"tRNS", b"hIST", b"sBIT"):
            yield _Chunk(kind, body)


def _metadata(chunks: list[_Chunk]) -> Metadata:
    found = dict(chunks)
    profile = dpi = None
    if b"iCCP" in found:
        compressed = found[b"iCCP"].partition(b"\0")[2][1:]
        with suppress(zlib.error):  # viewers pass over a broken profile too
            profile = zlib.decompressobj().decompress(compressed, _LARGEST_PROFILE)
    if found.get(b"pHYs", b"")[8:] == b"\1":
        across, down = struct.unpack_from(">II", found[b"pHYs"])
        dpi = (across * METRES_AN_INCH, down * METRES_AN_INCH)
    packets = (body for kind, body in chunks if kind == b"iTXt" and body.startswith(_XMP_KEY))
    xmp = next(packets, b"").removeprefix(_XMP_KEY)
    exif = found.get(b"eXIf", b"").removeprefix(EXIF_PREFIX)
    return Metadata(profile, exif or None, xmp or None, dpi)


def _metadata_chunks(metadata: Metadata) -> Iterator[_Chunk]:
    if metadata.icc_profile:
        yield _Chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc_profile))
    if metadata.dpi:
        across, down = (round(dots / METRES_AN_INCH) for dots in metadata.dpi)
        yield _Chunk(b"pHYs", struct.pack(">IIB", across, down, 1))
    if metadata.exif:
        yield _Chunk(b"eXIf", metadata.exif)
    if metadata.xmp:
        yield _Chunk(b"iTXt", _XMP_KEY + metadata.xmp)
