"""TIFF, with its dialects: BigTIFF, ImageJ, OME and GeoTIFF.

Each series, and each level of a pyramid, is a part. An uncompressed file gets its new pixels in
place. Any other is written page by page with its own tags. Either way, a dialect's metadata
survives without being understood.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from tifffile import PHOTOMETRIC, RESUNIT, TiffFile, TiffPage, TiffPageSeries

from tvdenoise.io import messages
from tvdenoise.io.document import Document, FileError, Hints, Metadata, Part, warn
from tvdenoise.io.images.picture import upright
from tvdenoise.io.lazy import Lazy
from tvdenoise.io.limits import check_fits
from tvdenoise.io.original import Original
from tvdenoise.io.tiff import damage, gdal, in_place, links
from tvdenoise.io.tiff import exif as tiff_exif
from tvdenoise.io.tiff.axes import is_palette, series_part, shift_chroma
from tvdenoise.io.tiff.lazy import VENDOR_KINDS
from tvdenoise.io.tiff.pages import DESCRIPTION, Page, Tag, page_of_floats, record_page, write_pages

_XMP, _ICC_PROFILE, _LAYERS = 700, 34675, 37724
# Dialects that keep a private block between the TIFF header and the first page.
_HEADER_BLOCKS = {"scanimage": "ScanImage header", "micromanager": "Micro-Manager header"}
_CLASSIC_LIMIT = 2**32 - 2**26
_PHOTOMETRICS = {"rgb": "rgb", "cmyk": "separated", "inverse": "miniswhite"}


@dataclass(frozen=True)
class _Extras:
    pages: list[Page]
    byteorder: str = "<"
    bigtiff: bool = False
    lab: frozenset[int] = frozenset()  # the parts whose chroma was shifted
    locations: in_place.PixelLocations | None = None
    ome: links.Links | None = None
    lost: tuple[str, ...] = ()  # the metadata that is lost if the pages are rewritten
    found_by_name: str = ""  # the input's name, if readers find its data set's files by name


def read(path: Path, hints: Hints) -> Document:
    """Read every series of this one file."""
    with messages.collected() as logged:
        tiff, ome = _open(path)
        with tiff:
            document = _read(tiff, ome, Original.at(path), hints)
    # tifffile objects to the lowest float32, which is a usual no-data value.
    logged = [message for message in logged if "GDAL_NODATA" not in message]
    damage.check_log(logged, path.stat().st_size)
    for message in dict.fromkeys(logged):
        warn(f"the TIFF is irregular: {message}")
    if logged and not document.native:  # rewriting the pages mends them and loses nothing
        assert isinstance(document.extras, _Extras)
        return replace(document, extras=replace(document.extras, locations=None))
    return document


def _read(tiff: TiffFile, ome: links.Links | None, original: Original, hints: Hints) -> Document:
    numbered = [
        (number, level)
        for number, series in enumerate(tiff.series)
        for level in series.levels
        if not gdal.is_mask(level)
    ]
    levels = [level for _, level in numbered]
    damage.check_whole(tiff, levels)
    if not hints.lazy:
        for level in levels:
            shape = (*level.shape, 3) if is_palette(level) else level.shape
            check_fits(shape, level.dtype.itemsize)
        check_fits((sum(level.size for level in levels),), 1)
    try:
        parts = tuple(series_part(tiff, level, number, hints.lazy) for number, level in numbered)
    except NotImplementedError as error:
        raise FileError(f"it cannot be decoded ({error}); save it as a plain TIFF") from error
    if not hints.takes_all:
        parts = tuple(gdal.masked(part, tiff) for part in parts)

    # The later pages of an old ScanImage file of over 2 GiB have no directory that can be reached.
    if (kind := tiff.series[0].kind) in VENDOR_KINDS or tiff.pages[-1].is_virtual:
        pages, metadata, lost = _plain_pages(parts), Metadata(), [f"{kind.upper()} metadata"]
    else:
        pages = _pages(tiff, levels)
        metadata = _metadata(tiff.pages.first, pages[0])
        lost = [name for flag, name in _HEADER_BLOCKS.items() if flag in tiff.pages.first.flags]
        lost += [name for page in pages for each in (page, *page.children) for name in each.lost]
    lab = (n for n, level in enumerate(levels) if level.keyframe.photometric == PHOTOMETRIC.CIELAB)
    is_linked = bool(ome and ome.is_shared)
    extras = _Extras(
        pages,
        tiff.byteorder,
        tiff.is_bigtiff,
        frozenset(lab),
        in_place.find(tiff, levels, original),
        ome,
        tuple(dict.fromkeys(lost)),
        original.path.name if is_linked and tiff.pages.first.is_micromanager else "",
    )
    native = extras.lost + ("mask",) * any(map(gdal.is_mask, tiff.series))
    return Document(parts, metadata, extras=extras, native=native, is_linked=is_linked)


def adapt(document: Document) -> Document:
    """Accept any pictures and stacks."""
    if any("Y" not in part.axes for part in document.parts):
        raise FileError("TIFF cannot hold a signal; write .csv or .npy instead")
    if any(part.samples.dtype.kind == "c" for part in document.parts):
        raise FileError("TIFF readers take no complex numbers; write .npy or .nii instead")
    document = upright(document)
    metadata = document.metadata
    texts, block = tiff_exif.from_exif(metadata.exif) if metadata.exif else ({}, None)
    tags: list[Tag] = [(code, 2, 0, text.encode(), True) for code, text in texts.items()]
    if metadata.xmp:
        tags.append((_XMP, 1, len(metadata.xmp), metadata.xmp, True))
    shared: dict[str, Any] = {"iccprofile": metadata.icc_profile, "resolution": metadata.dpi}
    pages = [
        replace(page, options=shared | page.options, tags=tags, block=None if number else block)
        for number, page in enumerate(_plain_pages(document.parts))
    ]
    return replace(document, extras=_Extras(pages, block.byteorder if block else "<"))


def as_floats(document: Document) -> Document:
    """Prepare to write every page anew, with its new type."""
    extras = document.extras
    assert isinstance(extras, _Extras)
    if extras.lab:
        raise FileError("Lab colours are not written as float32; leave --dtype out, or write .npy")
    if extras.lost:
        warn(f"its {' and '.join(extras.lost)} cannot be kept with float32 samples")
    ome = extras.ome
    if ome:
        if ome.is_shared:
            warn("all files of an OME data set need one type; give each --dtype float32")
        ome = replace(ome, xml=links.as_floats(ome.xml), alone=links.as_floats(ome.alone))
    pages = list(map(page_of_floats, extras.pages))
    return replace(document, extras=replace(extras, pages=pages, locations=None, ome=ome, lost=()))


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Write every page as it was stored, with its new pixels."""
    extras = document.extras
    assert isinstance(extras, _Extras)
    arrays = [
        shift_chroma(part.samples, part.axes) if number in extras.lab else part.samples
        for number, part in enumerate(document.parts)
    ]
    pages, locations = extras.pages, extras.locations
    text = extras.ome.description(name, document.companions) if extras.ome else None
    if extras.found_by_name not in ("", name):
        warn(
            "readers of Micro-Manager gather a data set by its names, and may mix noisy and "
            "denoised files; write to another folder"
        )
    if any(tag[0] == _LAYERS for page in pages for tag in page.tags):
        warn(
            "its Photoshop layers keep the old pixels, and Photoshop shows those; flatten it first"
        )
    if locations and locations.original.is_intact and locations.holds(arrays):
        in_place.write(file, locations, arrays, extras.byteorder, text)
        return

    if extras.lost:
        warn(
            f"its {' and '.join(extras.lost)} cannot be kept, as the pixels have to move; "
            "only an uncompressed TIFF in strips keeps everything"
        )
    if text is not None:
        pages = [_with_ome_xml(page, text) for page in pages]
    # Make the arrays contiguous, so that each page is a view and not a copy.
    arrays = [a if isinstance(a, Lazy) else np.ascontiguousarray(a) for a in arrays]
    # Compression can make data larger, LZW by up to a half. ImageJ's one-page stacks have no limit.
    size = sum(array.nbytes for array in arrays) * (1.5 if "compression" in pages[0].options else 1)
    big = extras.bigtiff or (size > _CLASSIC_LIMIT and not pages[0].options.get("truncate"))
    if big and not extras.bigtiff and any(page.directories or page.block for page in pages):
        warn("its EXIF is left out, since it has grown into a BigTIFF")
        pages = [replace(page, directories={}, block=None) for page in pages]
    write_pages(file, pages, arrays, extras.byteorder, big)


def _open(path: Path) -> tuple[TiffFile, links.Links | None]:
    """Open a TIFF as if it had no links to other files, and return those too."""
    tiff = TiffFile(path, is_mmstack=False, is_ndtiff=False)
    try:
        ome = links.find(tiff, path)
    except BaseException:
        tiff.close()
        raise
    if ome is None:
        return tiff, None
    tiff.close()
    flags: dict[str, Any] = {"omexml": ome.alone} if ome.alone else {"is_ome": False}
    if not ome.alone:
        flags["is_imagej"] = False  # the ImageJ metadata describes the whole data set
    return TiffFile(path, is_mmstack=False, is_ndtiff=False, **flags), ome


def _plain_pages(parts: tuple[Part, ...]) -> list[Page]:
    return [Page(_options(part), [], part.samples.shape, (n, 0)) for n, part in enumerate(parts)]


def _pages(tiff: TiffFile, levels: list[TiffPageSeries]) -> list[Page]:
    owners = {
        page.offset: (number, plane)
        for number, level in enumerate(levels)
        for plane, page in enumerate(level)
        if page is not None
    }

    def record(page: TiffPage) -> Page | None:
        if page.offset not in owners:
            return record_page(page, page.asarray(), as_rgb=False)
        number, plane = owners[page.offset]
        level = levels[number]
        # Readers of these dialects expect all planes to follow the first contiguously.
        in_one_block = level.kind in ("imagej", "shaped") and len(level.levels) == 1
        in_one_block &= level.dataoffset is not None and not page.subifds and not page.is_subifd
        if in_one_block and plane:
            return None
        planes = slice(None) if in_one_block else plane
        recorded = record_page(page, (number, planes), is_palette(level))
        if level.is_truncated:
            recorded.options["truncate"] = True
        if any(code in page.tags for code in tiff_exif.POINTERS):
            with Path(tiff.filehandle.path).open("rb") as file:
                recorded.directories, lost = tiff_exif.read_directories(file, page)
                recorded.lost += lost
        return recorded

    pages = []
    for stored in (page.aspage() for page in tiff.pages):
        if page := record(stored):
            page.children = [child for sub in stored.pages or () if (child := record(sub.aspage()))]
            pages.append(page)
    return pages


def _metadata(page: TiffPage, recorded: Page) -> Metadata:
    values = {code: value for code, _, _, value, _ in recorded.tags}
    dpi = None
    if recorded.options.get("resolutionunit", RESUNIT.NONE) != RESUNIT.NONE:
        dpi = page.get_resolution(RESUNIT.INCH)
    exif = tiff_exif.to_exif(page, recorded.directories)
    return Metadata(values.get(_ICC_PROFILE), exif, values.get(_XMP), dpi, page.is_geotiff)


def _options(part: Part) -> dict[str, Any]:
    """Return the `TiffWriter.write` options for a part that has no pages to copy them from."""
    options: dict[str, Any] = {"photometric": _PHOTOMETRICS.get(part.color, "minisblack")}
    if "S" in part.axes:
        options["planarconfig"] = "contig" if part.axes.endswith("S") else "separate"
        if part.color == "unknown":
            options["photometric"] = "rgb"
    if part.alpha:
        options["extrasamples"] = ["unassalpha"]
    metadata = None if part.axes in ("YX", "YXS") else {"axes": part.axes}
    return options | {"bitspersample": part.bits, "metadata": metadata}


def _with_ome_xml(page: Page, xml: bytes) -> Page:
    """Replace a page's OME-XML with `xml`, or drop that tag if `xml` is empty."""
    tags = []
    for tag in page.tags:
        if tag[0] != DESCRIPTION or not tag[3].rstrip(b"\0 \r\n").endswith(b"OME>"):
            tags.append(tag)
        elif xml:
            tags.append((*tag[:3], xml, tag[4]))
    return replace(page, tags=tags)
