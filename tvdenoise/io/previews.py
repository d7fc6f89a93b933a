"""Blanking the metadata that shows the old pixels: thumbnails, previews and statistics.

Blanking changes no length or offset in a block, since MakerNotes rely on absolute offsets.
"""

import re
import struct
from collections.abc import Iterator
from contextlib import suppress

_JPEG_START = re.compile(rb"\xff\xd8(?=\xff[\xc0-\xc4\xdb\xe0-\xef\xfe])")
_SCAN, _END = b"\xff\xda", b"\xff\xd9"
_IN_XML = re.compile(
    rb"(?s)<((?:xmp|xap):Thumbnails)>(?:(?!<\1>).)*?</\1>"
    # JPEG and PNG in base64, except a portrait's depth map.
    rb"""|(?<=["'>])(?<!Depth:Data=")(?<!Depth:Data>)(?<!Confidence=")\s{0,80}"""
    rb"(?:/9j/|iVBORw0KGgo)(?:[\w+/=\s]|&#x?\w+;){64,}+"
    rb"""|<Item name="STATISTICS_[^<]{0,200}</Item>"""  # GDAL computes them again
)
# Every match of _IN_XML contains one of these, which are much faster to search for in a video.
_XML_KEYWORDS = b":Thumbnails>", b"/9j/", b"iVBORw0KGgo", b"STATISTICS_"
# Photoshop's two thumbnail resources (unnamed), and a plug-in resource ID to replace their IDs.
_RESOURCE, _UNUSED = re.compile(rb"8BIM\x04[\x09\x0c]\0\0"), b"8BIM\x13\x87"
# The tags of a thumbnail's offsets and lengths, for a JPEG thumbnail and for one in strips.
_SPANS = (513, 514), (273, 279)


def blanked(block: bytes) -> bytes:
    """Return a block of any kind of metadata with its embedded pictures blanked."""
    content = bytearray(block)
    if any(keyword in block for keyword in _XML_KEYWORDS):
        content[:] = _IN_XML.sub(lambda found: b" " * len(found[0]), block)
    for found in _RESOURCE.finditer(block):
        content[found.start() : found.start() + len(_UNUSED)] = _UNUSED
        _zero(content, found.end() + 4, int.from_bytes(block[found.end() : found.end() + 4]))
    for start, end in _jpeg_streams(block):
        _zero(content, start, end - start)
    return bytes(content)


def blanked_exif(exif: bytes) -> bytes:
    """Return EXIF with its thumbnail (IFD1) and any MakerNote preview blanked."""
    order, content = "<" if exif.startswith(b"II") else ">", bytearray(blanked(exif))
    with suppress(struct.error):
        (first,) = struct.unpack_from(f"{order}I", exif, 4)
        link = first + 2 + 12 * struct.unpack_from(f"{order}H", exif, first)[0]
        (second,) = struct.unpack_from(f"{order}I", exif, link)
        _zero(content, link, 4)
        tags = dict(_integers(exif, order, second)) if second else {}
        for starts, lengths in _SPANS:
            for start, length in zip(tags.get(starts, ()), tags.get(lengths, ()), strict=False):
                _zero(content, start, length)
    return bytes(content)


def _integers(exif: bytes, order: str, directory: int) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Yield the code and the values of each tag in `_SPANS`."""
    (count,) = struct.unpack_from(f"{order}H", exif, directory)
    for entry in range(directory + 2, directory + 2 + 12 * count, 12):
        code, kind, number, offset = struct.unpack_from(f"{order}HHII", exif, entry)
        if any(code in pair for pair in _SPANS):
            fields = struct.Struct(f"{order}{number}{'H' if kind == 3 else 'I'}")
            yield code, fields.unpack_from(exif, offset if fields.size > 4 else entry + 8)


def _jpeg_streams(block: bytes) -> Iterator[tuple[int, int]]:
    """Yield the start and the end of each embedded JPEG whose segments lead to a scan."""
    at = 0
    while found := _JPEG_START.search(block, at):
        at = found.end()
        while block.startswith(b"\xff", at) and not block.startswith(_SCAN, at):
            at += 2 + int.from_bytes(block[at + 2 : at + 4])
        if block.startswith(_SCAN, at):
            end = block.find(_END, at)
            at = len(block) if end < 0 else end + len(_END)
            yield found.start(), at


def _zero(content: bytearray, start: int, length: int) -> None:
    content[start : start + length] = bytes(len(content[start : start + length]))
