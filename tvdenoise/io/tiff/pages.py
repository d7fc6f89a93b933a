"""Recording how each page of a TIFF is stored, and writing it the same way."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, RESUNIT, TIFF, TiffPage, TiffWriter

from tvdenoise.arrays import Array
from tvdenoise.io import previews
from tvdenoise.io.lazy import Lazy
from tvdenoise.io.tiff import gdal, links
from tvdenoise.io.tiff.axes import decoded_photometric, packed_bits
from tvdenoise.io.tiff.exif import Block
from tvdenoise.io.tiff.lazy import streamed

Tag = tuple[Any, int, int, Any, bool]

DESCRIPTION = 270
#: XMP, Photoshop's resources, and GDAL's metadata.
PREVIEW_TAGS = (700, 34377, gdal.METADATA)

_SUBFILE_TYPE, _COLORMAP = 254, 320
_LOSSLESS = ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "LZMA", "ZSTD")
# Tags that the writer makes from its options, or that describe the old encoding.
_REMADE = {_SUBFILE_TYPE, 282, 283, 296, 288, 289, 292, 293, 347, *range(512, 522), 530, 50674}
_YCBCR_TAGS = {529, 531, 532}
_SAMPLE_LIMITS = {280, 281, 340, 341}
# Tags that only the first of a run of pages has: description, software, date, ImageJ metadata.
_ONCE = {DESCRIPTION, 305, 306, 50838, 50839}
_POINTER_TYPES = (13, 18)
# Tags of integer type that hold file offsets: two of Olympus and one of TVIPS.
_POINTER_TAGS = (33471, 33560, 37706)
# Hamamatsu's description gives the position of each calibration table.
_TABLE_POSITION = re.compile(rb'(Scaling[XY]ScalingFile=")[#*+]?\d+,\d+')
_COREL_ALPHA = 999
_COLORS = {PHOTOMETRIC.RGB: 3, PHOTOMETRIC.YCBCR: 3, PHOTOMETRIC.SEPARATED: 4}


@dataclass
class Page:
    """A page, or a run of pages that share their tags and must stay in one block.

    Attributes
    ----------
    options : dict
        For `tifffile.TiffWriter.write`.
    tags : list
        The other tags, encoded.
    shape : tuple of int
        The shape of one page's pixels.
    source : (int, int or slice) or ndarray
        The index of its part and its planes in that part, or its pixels if it is not denoised.
    directories : dict
        Its EXIF and GPS directories, by the code of the tag that points at each.
    children : list of Page
        Its SubIFDs, which hold reduced copies.
    lost : list of str
        Names of its metadata that cannot be moved to another offset in a file.
    block : Block or None
        In place of `directories`, the EXIF of another picture format.
    """

    options: dict[str, Any]
    tags: list[Tag]
    shape: tuple[int, ...]
    source: tuple[int, int | slice] | Array
    directories: dict[int, Any] = field(default_factory=dict)
    children: list["Page"] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)
    block: Block | None = None


def record_page(page: TiffPage, source: tuple[int, int | slice] | Array, as_rgb: bool) -> Page:
    """Record the options and tags of `page`. `as_rgb` says that its palette has been applied."""
    photometric = PHOTOMETRIC.RGB if as_rgb else PHOTOMETRIC(decoded_photometric(page))
    options: dict[str, Any] = {"photometric": photometric, "metadata": None}
    if _SUBFILE_TYPE in page.tags:
        options["subfiletype"] = page.subfiletype
    if photometric == PHOTOMETRIC.PALETTE:
        options["colormap"] = page.colormap
    if page.samplesperpixel > 1:
        options |= {"planarconfig": page.planarconfig, "extrasamples": _extra_samples(page)}
    if page.is_tiled and page.tilelength % 16 == page.tilewidth % 16 == 0:
        options["tile"] = page.tile
    options["volumetric"] = page.is_volumetric
    resolution = [page.tags.valueof(code) for code in (282, 283)]
    if all(isinstance(ratio, tuple) and len(ratio) == 2 and ratio[1] for ratio in resolution):
        unit = page.resolutionunit if page.resolutionunit in list(RESUNIT) else RESUNIT.NONE
        options |= {"resolution": resolution, "resolutionunit": unit}
    options |= _encoding(page, as_rgb)

    dropped = TIFF.TAG_FILTERED | _REMADE
    if page.photometric == PHOTOMETRIC.PALETTE:  # on a grey page, ColorMap is ImageJ's LUT
        dropped |= {_COLORMAP}
    if photometric != page.photometric:
        dropped |= _YCBCR_TAGS | _SAMPLE_LIMITS | {gdal.NO_DATA}
        if as_rgb and (page.is_shaped or page.is_ome):
            dropped |= {DESCRIPTION}  # it states the old shape
    lost: list[str] = []
    tags = list(_tags(page, dropped, lost))
    return Page(options, tags, (*page.shape, 3) if as_rgb else page.shape, source, lost=lost)


def page_of_floats(page: Page) -> Page:
    """Return a page as it is stored with float32 samples, if it is denoised."""
    page = replace(page, children=list(map(page_of_floats, page.children)))
    if not isinstance(page.source, tuple):
        return page
    options = {name: value for name, value in page.options.items() if name != "bitspersample"}
    tags = [_of_floats(tag) for tag in page.tags if tag[0] not in _SAMPLE_LIMITS]
    if (table := options.pop("colormap", None)) is not None:
        options["photometric"] = PHOTOMETRIC.MINISBLACK
        tags.append((_COLORMAP, 3, table.size, table.ravel().tolist(), False))
    return replace(page, options=options, tags=tags)


def _of_floats(tag: Tag) -> Tag:
    if tag[0] != DESCRIPTION:
        return tag
    text = links.as_floats(tag[3].decode("latin-1")).encode("latin-1")
    return tag[0], tag[1], len(text), text, tag[4]


def write_pages(
    file: BinaryIO, pages: Sequence[Page], arrays: Sequence[Array], byteorder: Any, bigtiff: bool
) -> None:
    """Write `pages` in order, taking their pixels from `arrays`, which has one entry a part."""
    family = [member for page in pages for member in (page, *page.children)]
    with TiffWriter(file, byteorder=byteorder, bigtiff=bigtiff, ome=False) as writer:
        pointers = [list(_place_directories(writer, page)) for page in family]
        for page, pointer_tags in zip(family, pointers, strict=True):
            writer.write(
                **_contents(page, arrays),
                software=False,
                subifds=len(page.children) or None,
                extratags=page.tags + pointer_tags,
            )


def _contents(page: Page, arrays: Sequence[Array | Lazy]) -> dict[str, Any]:
    """Return a page's pixels and options, as arguments for the writer."""
    if not isinstance(page.source, tuple):
        return {"data": page.source, **page.options}
    number, planes = page.source
    samples = arrays[number]
    if isinstance(samples, Lazy):
        return streamed(samples, page.shape, planes, page.options)
    return {"data": samples.reshape(-1, *page.shape)[planes], **page.options}


def _extra_samples(page: TiffPage) -> list[int] | None:
    """Return the kinds of a page's extra samples, mended where they break the standard."""
    known = {kind.value: kind for kind in EXTRASAMPLE} | {_COREL_ALPHA: EXTRASAMPLE.UNASSALPHA}
    kinds: list[int] = [known.get(kind, EXTRASAMPLE.UNSPECIFIED) for kind in page.extrasamples]
    if kinds and page.photometric in _COLORS:
        count = page.samplesperpixel - _COLORS[PHOTOMETRIC(page.photometric)]
        kinds = (kinds + [EXTRASAMPLE.UNSPECIFIED] * count)[: max(count, 0)]
    return kinds or None


def _encoding(page: TiffPage, as_rgb: bool) -> dict[str, Any]:
    """Keep a lossless compression; put Deflate in place of any other, to add no loss."""
    if not as_rgb and (bits := packed_bits(page)):
        return {"bitspersample": bits}  # tifffile cannot both pack and compress
    if page.compression == COMPRESSION.NONE:
        return {}
    if page.compression not in [COMPRESSION[name] for name in _LOSSLESS]:
        return {"compression": COMPRESSION.ADOBE_DEFLATE}
    # The floating-point predictor is the only one that tifffile applies to floats.
    predictor = page.predictor != 1 and page.dtype is not None and page.dtype.kind != "b"
    wide = page.dtype is not None and page.dtype.kind in "iu" and page.dtype.itemsize > 4
    return {"compression": page.compression, "predictor": predictor and not wide}


def _tags(page: TiffPage, dropped: frozenset[int], lost: list[str]) -> Iterator[Tag]:
    file = page.parent.filehandle
    for tag in page.tags:
        if tag.code in dropped:
            continue
        if tag.dtype in _POINTER_TYPES or tag.code in _POINTER_TAGS:
            lost.append(f"private directory {tag.name}")
            continue
        # The stored bytes, since tifffile's decoded values do not all encode back the same.
        file.seek(tag.valueoffset)
        value: Any = file.read(tag.valuebytecount)
        if tag.dtype in (5, 10):  # tifffile miscounts fractions that are given as bytes
            kind = page.parent.byteorder + ("u4" if tag.dtype == 5 else "i4")
            value = np.frombuffer(value, kind).tolist()
        if tag.code in PREVIEW_TAGS and isinstance(value, bytes):
            value = previews.blanked(value)
        if tag.code == DESCRIPTION and _TABLE_POSITION.search(value):
            lost.append("Hamamatsu calibration tables")
            value = _TABLE_POSITION.sub(rb"\1", value)
        yield tag.code, int(tag.dtype), tag.count, value, tag.code in _ONCE


def _place_directories(writer: TiffWriter, page: Page) -> Iterator[Tag]:
    """Write a page's EXIF directories, and yield the tags that point at them."""
    file = writer.filehandle
    offsets = {}
    if page.block:
        file.write(page.block.content[file.tell() :])
        offsets = dict(page.block.offsets)
    for code, directory in page.directories.items():
        file.write(bytes(file.tell() % 2))
        offsets[code] = file.tell()
        file.write(directory.tobytes(offsets[code]))
    for code, offset in offsets.items():
        # Give the tag by name, since tifffile refuses to write a pointer tag given by code.
        yield TIFF.TAGS[code], 16 if writer.tiff.is_bigtiff else 4, 1, offset, False
