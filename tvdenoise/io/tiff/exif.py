"""A TIFF's EXIF and GPS directories, which tifffile reads but cannot write."""

import struct
from contextlib import suppress
from typing import IO, NamedTuple

from PIL import Image
from PIL.TiffImagePlugin import ImageFileDirectory_v2 as Directory
from tifffile import TiffPage

from tvdenoise.io import previews
from tvdenoise.io.document import warn
from tvdenoise.io.images.picture import BROKEN_EXIF, EXIF_ERRORS, EXIF_PREFIX, ORIENTATION

#: The tags that point at the two directories.
POINTERS = frozenset({34665, 34853})
#: The text tags that EXIF keeps beside a TIFF's own: description, make, model, software, date,
#: artist and copyright.
TEXT_TAGS = (270, 271, 272, 305, 306, 315, 33432)

_INTEROPERABILITY = 40965  # a pointer to a third directory, which would dangle
_EXIF, _MAKER_NOTE = 34665, 37500
# These MakerNotes use offsets relative to their own start. Any other breaks when it is moved.
_RELOCATABLE = (b"Nikon\0\2", b"OLYMPUS\0", b"OM SYSTEM\0", b"FUJIFILM", b"Apple iOS", b"PENTAX ")


class Block(NamedTuple):
    """EXIF from another format. It has a TIFF header, so at a file's start its offsets hold."""

    content: bytes
    byteorder: str
    offsets: dict[int, int]


def read_directories(file: IO[bytes], page: TiffPage) -> tuple[dict[int, Directory], list[str]]:
    """Read a page's EXIF and GPS directories, and list the contents that cannot be moved."""
    start = file.read(16)
    is_big = b"+" in start[2:4]
    # Pillow recognises only a little-endian BigTIFF header, but takes the byte order separately.
    header, order = b"II+\0" + start[4:] if is_big else start[:8], start[:2]
    found, lost = {}, []
    for pointer in filter(page.tags.__contains__, POINTERS):
        stored, copy = Directory(header, order, pointer), Directory(header, order, pointer)
        try:
            file.seek(page.tags[pointer].valueoffset)
            stored.load(file)
            # Only values that were set, and not those merely loaded, are written out again.
            for code in stored.keys() - {_INTEROPERABILITY}:
                if code == _MAKER_NOTE and not bytes(stored[code]).startswith(_RELOCATABLE):
                    lost.append("maker's note")
                    continue
                copy.tagtype[code] = stored.tagtype[code]
                copy[code] = (
                    previews.blanked(bytes(stored[code])) if code == _MAKER_NOTE else stored[code]
                )
            copy.tobytes()  # so that any error comes now, and not after the solve
        except EXIF_ERRORS:
            warn(BROKEN_EXIF)
        else:
            found[pointer] = copy
    return found, lost


def maker_note_span(page: TiffPage) -> list[tuple[int, int]]:
    """Return the offset and the length of the maker's note in a page's EXIF, if it has one."""
    if _EXIF not in page.tags:
        return []
    file, layout = page.parent.filehandle, page.parent.tiff
    file.seek(page.tags[_EXIF].valueoffset)
    with suppress(struct.error):
        (count,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
        fields = layout.byteorder + ("H2xQQ" if layout.is_bigtiff else "H2xII")
        tags = struct.iter_unpack(fields, file.read(min(count, 2**16) * layout.tagsize))
        return [
            (at, size) for code, size, at in tags if code == _MAKER_NOTE and at + size <= file.size
        ]
    return []


def to_exif(page: TiffPage, directories: dict[int, Directory]) -> bytes | None:
    """Gather a page's EXIF into the block that other picture formats hold."""
    exif = Image.Exif()
    for code in TEXT_TAGS:
        value = page.tags.valueof(code)
        describes_layout = code in (270, 305) and (page.is_shaped or page.is_imagej or page.is_ome)
        if isinstance(value, str) and not describes_layout:
            exif[code] = value
    if (orientation := int(page.tags.valueof(ORIENTATION, 1))) != 1:
        exif[ORIENTATION] = orientation
    exif.update({pointer: dict(directory) for pointer, directory in directories.items()})
    try:
        return exif.tobytes().removeprefix(EXIF_PREFIX) if exif else None
    except EXIF_ERRORS:  # a tag of the wrong type, which the TIFF itself can still keep
        return None


def from_exif(content: bytes) -> tuple[dict[int, str], Block | None]:
    """Return the text tags of an EXIF block, and the block if it has directories."""
    exif = Image.Exif()
    exif.load(content)
    texts = {code: exif[code] for code in TEXT_TAGS if isinstance(exif.get(code), str)}
    offsets = {code: exif[code] for code in POINTERS if isinstance(exif.get(code), int)}
    offsets = {code: offset for code, offset in offsets.items() if 8 <= offset < len(content)}
    byteorder = ">" if content.startswith(b"MM") else "<"
    return texts, Block(content + bytes(len(content) % 2), byteorder, offsets) if offsets else None
