"""What GDAL adds to a TIFF: a no-data value, masks, and the names and kinds of bands."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile, TiffPage, TiffPageSeries

from tvdenoise.arrays import Array, Box
from tvdenoise.io.document import Part, warn
from tvdenoise.io.lazy import Lazy, whole
from tvdenoise.io.tiff.lazy import lazy_samples

METADATA, NO_DATA = 42112, 42113


def no_data(tiff: TiffFile) -> tuple[float, ...]:
    """Return the no-data value, if there is one."""
    tag = tiff.pages.first.tags.get(NO_DATA)
    with suppress(ValueError):
        return (float(str(tag.value).replace(",", ".")),) if tag else ()
    return ()


def band_items(page: TiffPage, name: str) -> list[str]:
    """Return an item of the metadata, such as DESCRIPTION, for each band; "" where it lacks."""
    found = {}
    with suppress(ElementTree.ParseError, TypeError):
        items = ElementTree.fromstring(page.tags.valueof(METADATA, ""))
        found = {item.get("sample"): item.text for item in items if item.get("name") == name}
    return [found.get(str(band)) or "" for band in range(page.samplesperpixel)]


def is_mask(level: TiffPageSeries) -> bool:
    """Whether a series is the mask of another."""
    return level.keyframe.is_mask or level.keyframe.photometric == PHOTOMETRIC.MASK


def masked(part: Part, tiff: TiffFile) -> Part:
    """Return a part of one page with its samples masked where GDAL masks them."""
    if part.axes.replace("S", "") != "YX" or (valid := _validity(part, tiff)) is None:
        return part
    stored: Any = part.samples
    is_lazy = isinstance(stored, Lazy)
    chunks = stored.chunks if is_lazy else stored.shape
    samples: Any = _Masked(stored.shape, chunks, stored.dtype, stored, valid, part.axes)
    samples = samples if is_lazy else samples[whole(stored.shape)]
    return replace(part, samples=samples, missing=(*part.missing, math.nan))


def _validity(part: Part, tiff: TiffFile) -> Array | Lazy | None:
    """Return what is 0 at missing pixels: a mask page, a .msk file, or samples ending in alpha."""
    shape = tuple(part.samples.shape[part.axes.index(axis)] for axis in "YX")
    for level in (level for series in tiff.series for level in series.levels):
        if is_mask(level) and level.shape == shape:
            return lazy_samples(tiff, level)  # type: ignore[no-any-return]
    if (path := Path(f"{tiff.filehandle.path}.msk")).is_file():
        with TiffFile(path) as side:
            for level in (level for level in side.series[0].levels if level.shape == shape):
                warn(f"its mask is in {path.name}; copy that to the output's name with .msk added")
                return lazy_samples(side, level)  # type: ignore[no-any-return]
    # GDAL goes by alpha only in grey or RGB of 8 or 16 bits, and only without a no-data value.
    count = part.samples.size // math.prod(shape)
    is_usual = count in (2, 4) and count - 1 in part.alpha and part.samples.dtype.char in "BH"
    return part.samples if is_usual and tiff.is_geotiff and not part.missing else None


@dataclass(frozen=True, eq=False)
class _Masked(Lazy):
    samples: Array | Lazy
    valid: Array | Lazy
    axes: str

    def __getitem__(self, box: Box) -> Array:
        samples, sides = self.samples[box], dict(zip(self.axes, box, strict=True))
        if self.valid.ndim == 3:
            count = self.shape[self.axes.index("S")]
            valid = self.valid[tuple((sides | {"S": slice(count - 1, count)}).values())]
        else:
            valid = self.valid[sides["Y"], sides["X"]]
            valid = np.expand_dims(valid, self.axes.index("S")) if "S" in sides else valid
        return np.ma.MaskedArray(samples, np.broadcast_to(valid == 0, samples.shape).copy())
