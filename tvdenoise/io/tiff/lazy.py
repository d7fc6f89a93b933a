"""The series of a TIFF that is too large to decode at once: reading and writing it in pieces."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TiffFile, TiffPage, TiffPageSeries

from tvdenoise.arrays import Array, Box, Shape
from tvdenoise.io.document import FileError, damaged
from tvdenoise.io.lazy import RUN, Lazy, RawArray, boxes, runs, whole

#: Dialects whose pages cannot be rewritten: they are irregular, or their tags hold file offsets.
VENDOR_KINDS = ("lsm", "stk", "ndpi", "eer", "mdgel")
# A page in compressed strips must be encoded whole, so a larger one is written in tiles.
_LARGEST_STRIPED, _TILE = 1 << 26, (512, 512)


@dataclass(frozen=True, eq=False)
class TiffArray(Lazy):
    """A series in strips or tiles. `offsets` has the file offset of each page's IFD."""

    path: Path
    offsets: Array
    page_shape: Shape
    blank: float  # the value of an absent strip or tile

    def __getitem__(self, box: Box) -> Array:
        inner = _page_axes(self.shape, self.page_shape)
        outer = [axis for axis in range(len(box)) if axis not in inner]
        offsets = self.offsets.reshape([self.shape[axis] for axis in outer])
        slices = iter(box[axis] for axis in inner)
        region = tuple(next(slices) if length > 1 else slice(0, 1) for length in self.page_shape)
        wanted = offsets[tuple(box[axis] for axis in outer)].ravel().tolist()
        planes = np.full((len(wanted), *(r.stop - r.start for r in region)), self.blank, self.dtype)
        try:
            with TiffFile(self.path, _useframes=False, _multifile=False) as tiff:
                for plane, offset in zip(planes, wanted, strict=True):
                    tiff.filehandle.seek(offset)
                    _decode(TiffPage(tiff, index=0), region, plane)
        except (OSError, MemoryError):
            raise
        except Exception as error:  # Each codec raises its own type of exception.
            raise damaged("TIFF", f"a strip or tile cannot be decoded: {error}") from error
        return planes.reshape([part.stop - part.start for part in box])


def lazy_samples(tiff: TiffFile, series: TiffPageSeries) -> Any:
    """Return a stand-in for ``series.asarray()``."""
    path, page = Path(tiff.filehandle.path).resolve(), series.keyframe
    if series.dataoffset is not None and series.transform is None:
        dtype = series.dtype.newbyteorder(tiff.byteorder)
        return RawArray.at(path, series.dataoffset, series.shape, dtype)
    offsets = [None if plane is None else plane.offset for plane in series]
    if not all(offsets) or series.kind in VENDOR_KINDS:
        raise FileError("its kind of TIFF cannot be read in pieces; convert it to OME-TIFF or Zarr")
    chunks = [1] * len(series.shape)
    lengths = [n for n, full in zip(_segment(page), page.shaped, strict=True) if full > 1]
    if page.is_final:  # The page is raw and contiguous, so any rows of it can be read.
        lengths = [min(length, 64) for length in lengths[:1]] + lengths[1:]
    for axis, length in zip(_page_axes(series.shape, page.shaped), lengths, strict=True):
        chunks[axis] = min(length, series.shape[axis])
    return TiffArray(
        series.shape, tuple(chunks), series.dtype, path, np.array(offsets), page.shaped, page.nodata
    )


def streamed(
    samples: Lazy, shape: Shape, planes: int | slice, options: dict[str, Any]
) -> dict[str, Any]:
    """Return the arguments with which `TiffWriter.write` writes pages of this shape in pieces."""
    count = samples.size // math.prod(shape)
    inner = _page_axes(samples.shape, shape)
    options = {**options, "dtype": samples.dtype, "maxworkers": 1}
    if isinstance(planes, slice):
        region, options["shape"] = whole(samples.shape), (count, *shape)
    else:
        region, options["shape"] = plane_box(samples.shape, shape, planes), shape
    is_packed = bool(options.get("bitspersample")) or samples.dtype.kind == "b"
    is_large = math.prod(shape) * samples.itemsize > _LARGEST_STRIPED
    if "compression" in options and is_large and not is_packed:
        options.setdefault("tile", _TILE)
    if options.get("tile"):
        return {**options, "data": _tiles(samples, region, shape, options)}
    if "compression" in options or is_packed:
        sides = tuple(n if axis in inner else 1 for axis, n in enumerate(samples.shape))
        return {**options, "data": (samples[box].reshape(shape) for box in boxes(region, sides))}
    return {**options, "data": runs(samples, region)}


def plane_box(shape: Shape, page_shape: Shape, number: int) -> Box:
    """Return the box of a series that its page `number` holds."""
    inner = _page_axes(shape, page_shape)
    outer = [1 if axis in inner else length for axis, length in enumerate(shape)]
    return tuple(
        slice(0, length) if axis in inner else slice(int(at), int(at) + 1)
        for axis, (length, at) in enumerate(
            zip(shape, np.unravel_index(number, outer), strict=True)
        )
    )


def _page_axes(shape: Shape, page_shape: Shape) -> list[int]:
    """Return the axes of a series that lie within a page, leaving out any of length 1."""
    lengths = [length for length in page_shape if length > 1]
    long = [axis for axis, length in enumerate(shape) if length > 1]
    axes = long[len(long) - len(lengths) :]
    if [shape[axis] for axis in axes] != lengths:
        raise FileError("its pages do not follow its axes; save it again as a plain stack")
    return axes


def _segment(page: TiffPage) -> Shape:
    """Return a strip's or tile's shape: (planar samples, depth, rows, columns, contig samples)."""
    if page.is_tiled:
        return 1, page.tiledepth, page.tilelength, page.tilewidth, page.shaped[4]
    return 1, 1, min(page.rowsperstrip, page.imagelength), *page.shaped[3:]


def _decode(page: TiffPage, region: Box, out: Array) -> None:
    """Decode the strips or tiles that meet a region of a page."""
    file = page.parent.filehandle
    if page.is_final:
        dtype = np.dtype(page.dtype).newbyteorder(page.parent.byteorder)
        out[...] = RawArray.at(Path(file.path), page.dataoffsets[0], page.shaped, dtype)[region]
        return
    sides = _segment(page)
    counts = [-(-length // side) for length, side in zip(page.shaped, sides, strict=True)]
    spans = (range(r.start // n, -(-r.stop // n)) for r, n in zip(region, sides, strict=True))
    for place in product(*spans):
        index = int(np.ravel_multi_index(place, counts))
        corner = np.multiply(place, sides)
        low = np.maximum(corner, [part.start for part in region])
        high = np.minimum(corner + sides, [part.stop for part in region])
        into = tuple(
            slice(a - r.start, b - r.start) for a, b, r in zip(low, high, region, strict=True)
        )
        if not (page.dataoffsets[index] and page.databytecounts[index]):
            continue
        file.seek(page.dataoffsets[index])
        data = file.read(page.databytecounts[index])
        segment: Any = page.decode(data, index, jpegtables=page.jpegtables)[0]
        out[into] = segment[None][tuple(map(slice, low - corner, high - corner))]


def _tiles(samples: Lazy, region: Box, shape: Shape, options: dict[str, Any]) -> Iterator[Array]:
    """Yield the tiles of pages in the order of the file, fetching many of a row at once."""
    is_interleaved = options.get("planarconfig") in (1, "contig")
    tile = (*options["tile"], *shape[-1:] * is_interleaved)
    padded = (1,) * (len(shape) - len(tile)) + tile
    across = len(shape) - 1 - is_interleaved
    band = list(padded)
    band[across] *= max(RUN // math.prod(tile), 1)

    inner = iter(_page_axes(samples.shape, shape))
    owners = [next(inner) if length > 1 else None for length in shape]
    step = tuple(band[owners.index(k)] if k in owners else 1 for k in range(len(region)))
    for box in boxes(region, step):
        row = samples[box].reshape([1 if k is None else box[k].stop - box[k].start for k in owners])
        for piece in boxes(whole(row.shape), padded):
            yield row[piece].reshape(row[piece].shape[-len(tile) :])
