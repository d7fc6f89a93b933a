"""TIFF, with its dialects: BigTIFF, ImageJ, OME and GeoTIFF.

Each series, and each level of a pyramid, is a part. The file is written back page by page with
its own tags, so a dialect's metadata survives without being understood.
"""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO
from xml.sax.saxutils import quoteattr

import numpy as np
from tifffile import PHOTOMETRIC, RESUNIT, TiffFile, TiffPage, TiffPageSeries

from tvdenoise.io.document import Document, FileError, Hints, Metadata, Part, damaged, warn
from tvdenoise.io.images.picture import upright
from tvdenoise.io.lazy import Lazy
from tvdenoise.io.limits import check_fits
from tvdenoise.io.tiff import exif as tiff_exif
from tvdenoise.io.tiff.axes import is_palette, series_part, shift_chroma
from tvdenoise.io.tiff.pages import DESCRIPTION, Page, Tag, remember, write_pages

_XMP, _ICC_PROFILE = 700, 34675
# Their private tags hold file positions, which a rewritten file would make nonsense of.
_VENDOR_KINDS = ("lsm", "stk", "ndpi", "eer", "mdgel")
_CLASSIC_LIMIT = 2**32 - 2**26
_OME_LINK = re.compile(rb'(<(?:\w+:)?UUID\s+FileName=)"[^"]*"\s*>([^<]*)')
_PHOTOMETRICS = {"rgb": "rgb", "cmyk": "separated", "inverse": "miniswhite"}

# tifffile has one logger for all threads, and each read must hear only of its own file.
_messages: ContextVar[list[str] | None] = ContextVar("messages", default=None)


@dataclass(frozen=True)
class _Storage:
    pages: list[Page]
    byteorder: str = "<"
    bigtiff: bool = False
    lab: frozenset[int] = frozenset()  # the parts whose chroma was shifted


def read(path: Path, hints: Hints) -> Document:
    """Read every series of this one file."""
    with _complaints(path.stat().st_size), _open(path) as tiff:
        levels = [
            (number, level)
            for number, series in enumerate(tiff.series)
            for level in series.levels
            if not level.keyframe.is_mask and level.keyframe.photometric != PHOTOMETRIC.MASK
        ]
        _check_whole(tiff, [level for _, level in levels], hints.lazy)
        try:
            parts = tuple(series_part(tiff, level, number, hints.lazy) for number, level in levels)
        except NotImplementedError as error:
            raise FileError(f"it cannot be decoded ({error}); save it as a plain TIFF") from error
        if (kind := tiff.series[0].kind) in _VENDOR_KINDS:
            warn(f"its pixels and axes are kept, but not its {kind.upper()} metadata")
            return adapt(Document(parts))
        storage = _storage(tiff, [level for _, level in levels])
        return Document(parts, _metadata(tiff.pages.first, storage.pages[0]), extras=storage)


def adapt(document: Document) -> Document:
    """Accept any pictures and stacks."""
    if any("Y" not in part.axes for part in document.parts):
        raise FileError("TIFF cannot hold a signal; write .csv or .npy instead")
    document = upright(document)
    metadata = document.metadata
    texts, directories = tiff_exif.from_exif(metadata.exif) if metadata.exif else ({}, {})
    tags: list[Tag] = [(code, 2, 0, text.encode(), True) for code, text in texts.items()]
    if metadata.xmp:
        tags.append((_XMP, 1, len(metadata.xmp), metadata.xmp, True))
    shared: dict[str, Any] = {"iccprofile": metadata.icc_profile, "resolution": metadata.dpi}
    pages = [
        Page(shared | _options(part), tags, part.samples.shape, (number, 0), directories)
        for number, part in enumerate(document.parts)
    ]
    # The directories are encoded in the byte order that they came in.
    byteorder = ">" if directories and metadata.exif and metadata.exif[:2] == b"MM" else "<"
    return replace(document, extras=_Storage(pages, byteorder))


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Write every page as it was stored, with its new pixels."""
    storage = document.extras
    assert isinstance(storage, _Storage)
    arrays = [
        shift_chroma(part.samples, part.axes) if number in storage.lab else part.samples
        for number, part in enumerate(document.parts)
    ]
    # Contiguous, so that a page is a mere view.
    arrays = [a if isinstance(a, Lazy) else np.ascontiguousarray(a) for a in arrays]
    pages = [replace(page, tags=[_renamed(t, name) for t in page.tags]) for page in storage.pages]
    # Compression can make data larger, LZW by up to a half. ImageJ's one-page stacks have no limit.
    size = sum(array.nbytes for array in arrays) * (1.5 if "compression" in pages[0].options else 1)
    big = storage.bigtiff or (size > _CLASSIC_LIMIT and not pages[0].options.get("truncate"))
    if big and not storage.bigtiff and any(page.directories for page in pages):
        warn("its EXIF is left out, since it has grown into a BigTIFF")
        pages = [replace(page, directories={}) for page in pages]
    write_pages(file, pages, arrays, storage.byteorder, big)


def _open(path: Path) -> TiffFile:
    """Open a TIFF without following its links to other files."""
    tiff = TiffFile(path, is_mmstack=False, is_ndtiff=False)
    xml = (tiff.ome_metadata or "").encode()
    if len({uuid for _, uuid in _OME_LINK.findall(xml)}) <= 1 and b"BinaryOnly" not in xml:
        return tiff
    tiff.close()
    warn("it is one file of an OME data set, so each of its planes is denoised on its own")
    return TiffFile(path, is_mmstack=False, is_ndtiff=False, is_ome=False)


def _check_whole(tiff: TiffFile, levels: list[TiffPageSeries], lazy: bool) -> None:
    """Refuse a file that is too large or cut short, which tifffile would pad or shorten."""
    if not levels or not all(level.size for level in levels):
        raise damaged("TIFF", "it has no pixels")
    if not lazy:
        for level in levels:
            shape = (*level.shape, 3) if is_palette(level) else level.shape
            check_fits(shape, level.dtype.itemsize)
        check_fits((sum(level.size for level in levels),), 1)

    file = tiff.filehandle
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


def _storage(tiff: TiffFile, levels: list[TiffPageSeries]) -> _Storage:
    owners = {
        page.offset: (number, plane)
        for number, level in enumerate(levels)
        for plane, page in enumerate(level)
        if page is not None
    }

    def note(page: TiffPage) -> Page | None:
        if page.offset not in owners:
            return remember(page, page.asarray(), as_rgb=False)
        number, plane = owners[page.offset]
        level = levels[number]
        # The readers of these dialects find every plane by counting on from the first.
        in_one_block = level.kind in ("imagej", "shaped") and len(level.levels) == 1
        in_one_block &= level.dataoffset is not None and not page.subifds and not page.is_subifd
        if in_one_block and plane:
            return None
        noted = remember(page, (number, slice(None) if in_one_block else plane), is_palette(level))
        if level.is_truncated:
            noted.options["truncate"] = True
        if any(code in page.tags for code in tiff_exif.POINTERS):
            with Path(tiff.filehandle.path).open("rb") as file:
                noted.directories = tiff_exif.read_directories(file, page.offset)
        return noted

    pages = []
    for stored in (page.aspage() for page in tiff.pages):
        if page := note(stored):
            page.children = [child for sub in stored.pages or () if (child := note(sub.aspage()))]
            pages.append(page)
    lab = (n for n, level in enumerate(levels) if level.keyframe.photometric == PHOTOMETRIC.CIELAB)
    return _Storage(pages, tiff.byteorder, tiff.is_bigtiff, frozenset(lab))


def _metadata(page: TiffPage, noted: Page) -> Metadata:
    values = {code: value for code, _, _, value, _ in noted.tags}
    dpi = None
    if noted.options.get("resolutionunit", RESUNIT.NONE) != RESUNIT.NONE:
        dpi = page.get_resolution(RESUNIT.INCH)
    exif = tiff_exif.to_exif(page, noted.directories)
    return Metadata(values.get(_ICC_PROFILE), exif, values.get(_XMP), dpi, page.is_geotiff)


def _options(part: Part) -> dict[str, Any]:
    """Say how to store a part that comes from elsewhere."""
    options: dict[str, Any] = {"photometric": _PHOTOMETRICS.get(part.color, "minisblack")}
    if "S" in part.axes:
        options["planarconfig"] = "contig" if part.axes.endswith("S") else "separate"
        if part.color == "unknown":
            options["photometric"] = "rgb"
    if part.alpha:
        options["extrasamples"] = ["unassalpha"]
    metadata = None if part.axes in ("YX", "YXS") else {"axes": part.axes}
    return options | {"bitspersample": part.bits, "metadata": metadata}


def _renamed(tag: Tag, name: str) -> Tag:
    """Point OME's links at the new file. Left alone, they lead readers back to the noisy one."""
    code, kind, count, value, once = tag
    if code != DESCRIPTION or len({uuid for _, uuid in _OME_LINK.findall(value)}) != 1:
        return tag
    quoted = quoteattr(name).encode()
    value = _OME_LINK.sub(lambda link: link[1] + quoted + b">" + link[2], value)
    return code, kind, count, value, once


@contextmanager
def _complaints(size: int) -> Iterator[None]:
    """Turn what tifffile logs into warnings, unless the read fails and says more by itself."""
    messages: list[str] = []
    token = _messages.set(messages)
    try:
        yield
    finally:
        _messages.reset(token)
    for message in dict.fromkeys(messages):
        # A tag just past the end was cut off. One that points anywhere else is some program's slip.
        lost = re.search(r"invalid value offset (\d+)", message)
        if lost and 8 <= int(lost[1]) < 2 * size:
            raise damaged("TIFF", "it ends before its metadata")
        warn(f"the TIFF is irregular: {message}")


def _divert(record: logging.LogRecord) -> bool:
    """Hand a record to the read under way in this thread, or else let it be logged."""
    if (messages := _messages.get()) is not None:
        messages.append(re.sub(r"<tifffile\.[^>]*> ?", "", record.getMessage()))
    return messages is None


logging.getLogger("tifffile").addFilter(_divert)
