"""What follows the picture in a JPEG: a motion photo's video, a gain map, a maker's notes.

Readers find these by counting back from the end of the file, or through the Multi-Picture index.
So they are copied in one piece, and the index is corrected.
"""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from tvdenoise.io import previews
from tvdenoise.io.document import warn

_INDEX, _LISTING = b"MPF\0", b"Container:Directory"
_ENTRIES, _END, _APP2 = 0xB002, 0xD9, 0xE2
# Within entropy-coded data, 0xFF is followed only by 0 or by a restart marker.
_MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")
_XMP_PROPERTIES = re.compile(
    rb"(?s)<(\w*Container:Directory)\b.*?</\1>"
    rb"""|\s(?:\w+:(?:MotionPhoto|MicroVideo)\w*|hdrgm:\w+)=(["']).*?\2"""
    rb"|<(\w+:(?:MotionPhoto|MicroVideo)\w*|hdrgm:\w+)>.*?</\3>"
)


class Appendix(NamedTuple):
    """The bytes after the EOI marker, with the XMP and the MPF index that list them."""

    content: bytes = b""
    xmp: bytes | None = None
    index_segment: bytes = b""

    @property
    def name(self) -> str:
        """A name for the content, for use in warnings; empty if the content is only padding."""
        if b"ftyp" in self.content:
            return "video"
        return "appended data" if self.content.strip(b"\0\xff\r\n ") else ""

    def after(self, picture: bytes) -> bytes:
        """Return `picture` with the content appended, and its copy of the MPF index corrected."""
        output = bytearray(picture + self.content)
        if self.index_segment:
            base = picture.index(self.index_segment) + len(_INDEX)
            fields, entries = _entries(self.index_segment)
            first, *others = (base + entry for entry in entries)
            struct.pack_into(fields, output, first, len(picture), 0)
            for entry in others:
                size, distance = struct.unpack_from(fields, output, entry)
                struct.pack_into(fields, output, entry, size, len(picture) + distance - base)
        return bytes(output)


def read(content: bytes, xmp: bytes | None) -> Appendix:
    """Return a JPEG's appendix. Pictures in it that the XMP does not list are blanked."""
    found = _find(content, xmp)
    if found.index_segment or _LISTING in (found.xmp or b""):
        return found
    return found._replace(content=previews.blanked(found.content))


def _find(content: bytes, xmp: bytes | None) -> Appendix:
    segments = list(_segments(content))
    end = segments[-1][1].start if segments[-1][0] == _END else len(content)
    spans = (span for code, span in segments if code == _APP2 and content[span][:4] == _INDEX)
    if (span := next(spans, None)) is None:
        return Appendix(content[end:], xmp)
    index, base = bytearray(content[span]), span.start + len(_INDEX)
    try:
        fields, entries = _entries(content[span])
        others = {at: struct.unpack_from(fields, index, len(_INDEX) + at) for at in entries[1:]}
    except (struct.error, StopIteration):
        return Appendix(content[end:], xmp)
    if not others:
        return Appendix(content[end:], xmp)
    is_listed = _LISTING in (xmp or b"")
    if is_listed and all(base + offset >= end for _, offset in others.values()):
        # Until the new picture is known, each offset is relative to the end of the picture.
        for at, (size, offset) in others.items():
            struct.pack_into(fields, index, len(_INDEX) + at, size, base + offset - end)
        return Appendix(content[end:], xmp, bytes(index))
    # Previews and other views would still be noisy.
    warn("only its main picture is kept, not the previews or gain maps that follow it")
    rest = content[max(end, *(base + offset + size for size, offset in others.values())) :]
    return Appendix(rest, xmp if rest and not is_listed else None)


def strip_xmp(xmp: bytes | None) -> bytes | None:
    """Return XMP without the properties that refer to an appendix."""
    return xmp and _XMP_PROPERTIES.sub(b"", xmp)


def _segments(content: bytes) -> Iterator[tuple[int, slice]]:
    """Yield the marker code and the payload's span for each segment, up to and including EOI."""
    at = 2
    while marker := _MARKER.search(content, at):
        code, at = marker[1][0], marker.end()
        if code == _END:
            yield code, slice(at, at)
            return
        body = slice(at + 2, at + int.from_bytes(content[at : at + 2]))
        yield code, body
        at = max(body.stop, at)


def _entries(segment: bytes) -> tuple[str, range]:
    """Return the struct format of an MP entry's size and offset, and each such pair's position."""
    index = segment.removeprefix(_INDEX)
    order = "<" if index.startswith(b"II") else ">"
    (start,) = struct.unpack_from(f"{order}I", index, 4)
    (count,) = struct.unpack_from(f"{order}H", index, start)
    tags = (struct.unpack_from(f"{order}H2xII", index, start + 2 + 12 * n) for n in range(count))
    size, offset = next((size, offset) for code, size, offset in tags if code == _ENTRIES)
    return f"{order}II", range(offset + 4, offset + size, 16)
