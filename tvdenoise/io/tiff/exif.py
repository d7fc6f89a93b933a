"""A TIFF's EXIF and GPS directories, which tifffile reads but cannot write."""

import io
from typing import IO

from PIL import Image
from PIL.TiffImagePlugin import ImageFileDirectory_v2 as Directory
from tifffile import TiffPage

from tvdenoise.io.document import warn
from tvdenoise.io.images.picture import BROKEN_EXIF, EXIF_ERRORS, EXIF_PREFIX, ORIENTATION

#: The tags that point at the two directories.
POINTERS = frozenset({34665, 34853})
#: The text tags that EXIF keeps beside a TIFF's own: description, make, model, software, date,
#: artist and copyright.
TEXT_TAGS = (270, 271, 272, 305, 306, 315, 33432)

_INTEROPERABILITY = 40965  # a pointer to a third directory, which would dangle


def read_directories(file: IO[bytes], offset: int | None = None) -> dict[int, Directory]:
    """Read the directories that the page at `offset`, or the first page, points at."""
    file.seek(0)
    header = file.read(8)
    if header[2:4] == b"+\0":
        header += file.read(8)
    page = Directory(header)
    file.seek(page.next if offset is None else offset)
    page.load(file)
    found = {}
    for pointer in POINTERS.intersection(page):
        stored, copy = Directory(header, group=pointer), Directory(header, group=pointer)
        try:
            file.seek(page[pointer])
            stored.load(file)
            # Only values that were set, and not those merely loaded, are written out again.
            for code in stored.keys() - {_INTEROPERABILITY}:
                copy.tagtype[code] = stored.tagtype[code]
                copy[code] = stored[code]
            copy.tobytes()  # fails now, if ever, and not after the solve
        except EXIF_ERRORS:
            warn(BROKEN_EXIF)
        else:
            found[pointer] = copy
    return found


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


def from_exif(block: bytes) -> tuple[dict[int, str], dict[int, Directory]]:
    """Take an EXIF block apart into text tags and directories."""
    exif = Image.Exif()
    exif.load(block)
    texts = {code: exif[code] for code in TEXT_TAGS if isinstance(exif.get(code), str)}
    return texts, read_directories(io.BytesIO(block))
