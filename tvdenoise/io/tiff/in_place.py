"""Writing an uncompressed TIFF as a copy of its input, with new pixels where the old ones were.

Instruments keep metadata outside the tags, and find it by its position in the file. Only a copy
keeps all such metadata.
"""

import math
import os
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile, TiffPageSeries

from tvdenoise.arrays import Array, Shape
from tvdenoise.io import previews
from tvdenoise.io.document import FileError
from tvdenoise.io.lazy import Lazy, runs, whole
from tvdenoise.io.original import Original
from tvdenoise.io.tiff.axes import is_palette
from tvdenoise.io.tiff.exif import maker_note_span
from tvdenoise.io.tiff.lazy import plane_box
from tvdenoise.io.tiff.pages import DESCRIPTION, PREVIEW_TAGS

Spans = list[tuple[int, int]]  # each an offset, and a length in bytes


@dataclass(frozen=True)
class PixelLocations:
    """Where a file holds the pixels of each part, and its description.

    Attributes
    ----------
    original : Original
        The file.
    parts : list
        For each part, its page shape and each page's spans. A contiguous part has the shape None.
    description : tuple or None
        For ImageDescription: the struct format and position of its count and offset fields, and
        the current offset and count.
    blocks : list
        The spans of metadata that may hold previews.
    """

    original: Original
    parts: list[tuple[Shape | None, list[Spans]]]
    description: tuple[str, int, int, int] | None
    blocks: Spans

    def holds(self, arrays: Sequence[Array | Lazy]) -> bool:
        """Tell whether each array has as many bytes as the samples that it replaces."""
        sizes = [sum(size for spans in planes for _, size in spans) for _, planes in self.parts]
        return sizes == [array.nbytes for array in arrays]


def find(
    tiff: TiffFile, levels: Sequence[TiffPageSeries], original: Original
) -> PixelLocations | None:
    """Locate the pixels, or return None unless all are stored raw, as they are in memory."""
    parts: list[tuple[Shape | None, list[Spans]]] = []
    for level in levels:
        key = level.keyframe
        is_plain = key.compression == key.predictor == key.fillorder == 1 and not key.is_tiled
        is_plain &= key.bitspersample == 8 * level.dtype.itemsize and level.transform is None
        if not is_plain or key.photometric == PHOTOMETRIC.YCBCR or is_palette(level):
            return None
        if level.dataoffset is not None:
            parts.append((None, [[(level.dataoffset, level.nbytes)]]))
            continue
        planes = [_spans(page, key.nbytes) for page in level]
        if not all(planes) or len(planes) * key.size != level.size:
            return None
        parts.append((key.shape, planes))
    description = None
    if tag := tiff.pages.first.tags.get(DESCRIPTION):
        fields = tiff.byteorder + ("QQ" if tiff.is_bigtiff else "II")
        description = fields, tag.offset + 4, tag.valueoffset, tag.count
    blocks: Spans = []
    for key in (level.keyframe for level in levels):
        blocks += [
            (tag.valueoffset, tag.valuebytecount) for tag in key.tags if tag.code in PREVIEW_TAGS
        ]
        blocks += maker_note_span(key)
    return PixelLocations(original, parts, description, blocks)


def write(
    file: BinaryIO,
    locations: PixelLocations,
    arrays: Sequence[Array | Lazy],
    order: Any,
    text: bytes | None,
) -> None:
    """Copy the file, with these samples in the byte `order`, and `text` as its description."""
    locations.original.copy_to(file)
    with locations.original.path.open("rb") as source:
        for offset, length in locations.blocks:
            source.seek(file.seek(offset))
            file.write(previews.blanked(source.read(length)))
    for samples, (shape, planes) in zip(arrays, locations.parts, strict=True):
        dtype = samples.dtype.newbyteorder(order)
        for number, spans in enumerate(planes):
            box = whole(samples.shape) if shape is None else plane_box(samples.shape, shape, number)
            _scatter(file, spans, (np.ascontiguousarray(run, dtype) for run in runs(samples, box)))
    if text is not None and locations.description:
        _set_description(file, text, *locations.description)
    file.seek(0, os.SEEK_END)


def _spans(page: Any, size: int) -> Spans:
    spans = list(zip(page.dataoffsets, page.databytecounts, strict=True))
    starts, lengths = np.array(spans, np.int64).T
    if not starts.all() or lengths.sum() < size:
        return []
    if np.array_equal(starts[1:], (starts + lengths)[:-1]) and page.keyframe.is_contiguous:
        return [(spans[0][0], size)]
    return spans if lengths.sum() == size else []


def _scatter(file: BinaryIO, spans: Spans, pieces: Iterable[Array]) -> None:
    """Write a stream of samples to the spans, one after another."""
    stream, rest = iter(pieces), np.empty(0, np.uint8)
    for offset, length in spans:
        file.seek(offset)
        while length:
            rest = rest if rest.size else next(stream).reshape(-1).view(np.uint8)
            taken, rest = rest[:length], rest[length:]
            file.write(taken.data)
            length -= taken.size


def _set_description(
    file: BinaryIO, text: bytes, fields: str, entry: int, offset: int, room: int
) -> None:
    size = struct.calcsize(fields)
    text = (text + b"\0").ljust(size, b"\0")  # a shorter value would have to be stored inline
    file.seek(offset)
    file.write(bytes(room))
    if len(text) > room:
        offset = 2 * math.ceil(file.seek(0, os.SEEK_END) / 2)
        if offset + len(text) >= 1 << (4 * size):
            raise FileError("its new name does not fit in a full TIFF; write to another folder")
    file.seek(offset)
    file.write(text)
    file.seek(entry)
    file.write(struct.pack(fields, len(text), offset))
