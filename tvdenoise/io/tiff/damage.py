"""Telling a TIFF that is cut short, which tifffile would pad or shorten, from a whole one."""

import math
import re
from collections.abc import Sequence

from tifffile import COMPRESSION, TiffFile, TiffPageSeries

from tvdenoise.io.document import damaged

# The greatest compression ratio that each scheme can reach by design.
_GREATEST_RATIOS: dict[int, float] = {
    COMPRESSION.PACKBITS: 64,
    COMPRESSION.DEFLATE: 1032,
    COMPRESSION.ADOBE_DEFLATE: 1032,
    COMPRESSION.LZW: 4096,
    COMPRESSION.JPEG: 4096,
    COMPRESSION.LZMA: 8192,
    COMPRESSION.ZSTD: 32768,
}


def check_whole(tiff: TiffFile, levels: Sequence[TiffPageSeries]) -> None:
    """Raise `FileError` if the file holds less than it declares."""
    if not levels or not all(level.size for level in levels):
        raise damaged("TIFF", "it has no pixels")
    file = tiff.filehandle
    for level in levels:
        if _is_overstated(level, file.size):
            shape = " × ".join(map(str, level.shape))
            detail = f"it declares {shape} samples, over the limit of what its bytes can hold"
            raise damaged("TIFF", detail)
    # An interrupted copy into a preallocated file ends in zeros, which read as an empty page.
    last = tiff.pages[-1]
    if not any(last.dataoffsets) and not (last.keyframe and last.keyframe.is_tiled):
        raise damaged("TIFF", "its last pages are blank, as after an unfinished copy")

    file.seek(tiff.pages.next_page_offset or 0)
    stated = int((tiff.imagej_metadata or {}).get("images", 0))
    found = sum(level.size // math.prod(level.keyframe.shape[-2:]) for level in levels)
    if any(file.read(tiff.tiff.offsetsize)) or found < stated:
        raise damaged("TIFF", "some of its pages are missing")
    for page in (page for level in levels for page in level):
        if page is None:
            raise damaged("TIFF", "some of its planes are missing")
        key = page.keyframe or page.aspage()
        if len(page.dataoffsets) < math.prod(key.chunked) and not key.is_contiguous:
            raise damaged("TIFF", "some of its strips or tiles are missing")
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        if max(ends) > file.size:
            raise damaged("TIFF", "it ends before its last pixel")


def check_log(messages: Sequence[str], size: int) -> None:
    """Raise `FileError` if what tifffile has logged shows that the file was cut."""
    for message in messages:
        # An offset just past the end means truncation. Any other bad offset is a writer's bug.
        lost = re.search(r"invalid value offset (\d+)", message)
        if lost and 8 <= int(lost[1]) < 2 * size:
            raise damaged("TIFF", "it ends before its metadata")


def _is_overstated(level: TiffPageSeries, size: int) -> bool:
    key = level.keyframe
    if len(key.dataoffsets) < math.prod(key.chunked) and not key.is_contiguous:
        return False  # `check_whole` reports the missing strips, which is more precise
    if not all(key.databytecounts):
        return False  # a sparse file leaves its blank tiles out
    bits = key.bitspersample if isinstance(key.bitspersample, int) else 4
    # Subsampled colour has as little as one sample a pixel.
    sample_bytes = bits / 8 / (key.samplesperpixel if key.is_subsampled else 1)
    if key.compression == COMPRESSION.NONE:
        return bool((key.size if key.is_tiled else level.size) * sample_bytes > size)
    ratio = _GREATEST_RATIOS.get(key.compression, math.inf)
    return bool(key.size * sample_bytes > ratio * sum(key.databytecounts))
