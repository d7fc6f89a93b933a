"""What the axes and samples of a TIFF series mean."""

from functools import lru_cache
from xml.etree import ElementTree

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPage, TiffPageSeries

from tvdenoise.arrays import Array
from tvdenoise.io.document import Color, FileError, Part, warn
from tvdenoise.io.tiff import gdal
from tvdenoise.io.tiff.lazy import lazy_samples
from tvdenoise.preprocessing.description import Kind
from tvdenoise.preprocessing.description.axes import channel_axis_of

_PHOTOMETRIC, _PAGE_NUMBER = 262, 297
_MICROMETRES = {
    **dict.fromkeys(["µm", "μm", "um", "micron", "microns", "\\u00B5m"], 1.0),
    **{"pm": 1e-6, "Å": 1e-4, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25400.0},
}


def series_part(tiff: TiffFile, series: TiffPageSeries, number: int, lazy: bool) -> Part:
    """Decode `series`, which is the file's series `number` or a reduced copy of that."""
    page = series.keyframe
    if page.photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW):
        raise FileError("it holds raw sensor data; develop it into a picture first")
    if series.dtype.kind == "c":
        raise FileError("it holds complex numbers; save each real quantity as a TIFF of its own")
    kinds = _kinds(tiff, series, number)
    if lazy and (is_palette(series) or page.photometric == PHOTOMETRIC.CIELAB):
        if kinds:
            raise FileError(
                "it holds classes, which smoothing would destroy; name the image instead"
            )
        raise FileError("palette and Lab colours cannot be read in pieces; save it as RGB first")
    missing = gdal.no_data(tiff)
    if missing and series.dtype.kind == "f":  # for a sparse file's absent tiles
        page.nodata = missing[0]
    samples, axes = lazy_samples(tiff, series) if lazy else series.asarray(), _axes(tiff, series)
    spacing = _spacing(tiff, series, number, axes)
    if is_palette(series):
        if missing:
            warn("its palette becomes colours, among which its no-data value is not kept")
        return Part(_colors(samples, series), axes + "S", "rgb", spacing=spacing, kinds=kinds)

    alpha = _alpha(page) if "S" in axes else ()
    if page.photometric == PHOTOMETRIC.CIELAB:
        samples = shift_chroma(samples, axes)
    return Part(
        samples,
        axes,
        _color(page, len(alpha)) if "S" in axes or page.samplesperpixel == 1 else "other",
        alpha,
        premultiplied=bool(alpha) and EXTRASAMPLE.ASSOCALPHA in page.extrasamples,
        spacing=spacing,
        missing=missing,
        bits=packed_bits(page),
        names=_names(tiff, series, number, axes),
        kinds=kinds,
    )


def is_palette(series: TiffPageSeries) -> bool:
    """Whether the samples are indices of colours, and not intensities with a display ramp."""
    page = series.keyframe
    if page.photometric != PHOTOMETRIC.PALETTE or page.colormap is None:
        return False
    if series.kind not in ("imagej", "ome"):
        return not all(plane and _grey_ramp(plane.aspage()) for plane in series)
    # Microscopy programs store a display LUT as a palette. Unlike a true palette, a LUT is smooth.
    colors = page.colormap.astype(float)
    return bool(np.mean(abs(np.diff(colors)).max(axis=0) > colors.max() / 16) > 0.02)


def _grey_ramp(page: TiffPage) -> Color | None:
    """Return "grey" or "inverse" if a palette is a linear ramp between black and white."""
    if page.colormap is None or page.samplesperpixel > 1:
        return None
    table = page.colormap[:, : 1 << page.bitspersample]
    levels, ramp = table / max(table.max(), 1), np.linspace(0, 1, table.shape[1])
    ramps: dict[Color, Array] = {"grey": ramp, "inverse": ramp[::-1]}
    return next((name for name in ramps if abs(levels - ramps[name]).max() < 1 / 510), None)


def packed_bits(page: TiffPage) -> int | None:
    """Return the depth of unsigned samples that do not fill their type, such as 4 or 12."""
    if page.dtype is None or page.dtype.kind != "u" or not isinstance(page.bitspersample, int):
        return None
    return page.bitspersample if page.bitspersample < 8 * page.dtype.itemsize else None


def shift_chroma(samples: Array, axes: str) -> Array:
    """Convert Lab's a and b between two's complement and offset binary, which has no jump at 0."""
    if "S" not in axes or samples.dtype.kind != "u":
        return samples
    shifted = samples.copy()
    np.moveaxis(shifted, axes.index("S"), 0)[1:3] ^= 1 << (8 * samples.itemsize - 1)
    return shifted


def _axes(tiff: TiffFile, series: TiffPageSeries) -> str:
    axes, page = series.axes, series.keyframe
    if page.axes.endswith("S") and "S" not in axes and series.shape[-1] == page.samplesperpixel:
        axes = axes[:-1] + "S"
    if series.kind == "scanimage":
        return axes.replace("I", "T")
    # A plain sequence of grey planes is a volume, unless they are numbered as a document's pages.
    numbered = _PAGE_NUMBER in page.tags or page.is_multipage
    if axes in ("IYX", "QYX") and not (numbered or is_palette(series) or _is_ome_part(tiff)):
        return "ZYX"
    return axes


def _is_ome_part(tiff: TiffFile) -> bool:
    return tiff.pages.first.is_ome and not tiff.is_ome


def _alpha(page: TiffPage) -> tuple[int, ...]:
    if page.photometric == PHOTOMETRIC.RGB and page.samplesperpixel == 4 and not page.extrasamples:
        return (3,)
    first = page.samplesperpixel - len(page.extrasamples)
    kinds = enumerate(page.extrasamples, first)
    return tuple(index for index, kind in kinds if kind != EXTRASAMPLE.UNSPECIFIED)


def _color(page: TiffPage, alphas: int) -> Color:
    kinds: dict[tuple[int, int], Color] = {
        (PHOTOMETRIC.MINISBLACK, 1): "grey",
        (PHOTOMETRIC.PALETTE, 1): _grey_ramp(page) or "grey",
        (PHOTOMETRIC.MINISWHITE, 1): "inverse",
        (PHOTOMETRIC.RGB, 3): "rgb",
        (PHOTOMETRIC.SEPARATED, 4): "cmyk",
    }
    return kinds.get((decoded_photometric(page), page.samplesperpixel - alphas), "other")


def decoded_photometric(page: TiffPage) -> int:
    """Return the colour space of the decoded samples: the JPEG decoder turns YCbCr into RGB."""
    if _PHOTOMETRIC not in page.tags and page.bitspersample != 1 and not page.photometric:
        return PHOTOMETRIC.MINISBLACK  # tifffile's default, white at zero, suits only a fax
    is_jpeg = page.compression in (6, 7, 33007, 34892)
    if page.photometric == PHOTOMETRIC.YCBCR and is_jpeg and page.planarconfig == 1:
        return PHOTOMETRIC.RGB
    return page.photometric


def _colors(indices: Array, series: TiffPageSeries) -> Array:
    if series.keyframe.samplesperpixel > 1:
        raise FileError("it has both a palette and transparency; save it as RGBA first")
    # Pages of one series may each have their own palette, or leave it to the first.
    colormaps = [page.aspage().colormap if page else None for page in series]
    tables = np.array([series.keyframe.colormap if table is None else table for table in colormaps])
    # A ColorMap has 16 bits, but most programs scale 8-bit colours by one of these factors.
    for factor in (257, 256, 1):
        if not (tables % factor).any() and tables.max() <= 255 * factor:
            tables = (tables // factor).astype(np.uint8)
            break
    planes = zip(tables, indices.reshape(len(tables), -1), strict=True)
    colors = [table.T.take(plane, axis=0) for table, plane in planes]
    return np.concatenate(colors).reshape(*indices.shape, 3)


def _kinds(tiff: TiffFile, series: TiffPageSeries, number: int) -> tuple[Kind, ...]:
    """Return "label" for a map of classes: one with a palette, or one that is called thematic."""
    is_thematic = set(gdal.band_items(tiff.series[number].keyframe, "LAYER_TYPE")) == {"thematic"}
    return ("label",) if is_thematic or (tiff.is_geotiff and is_palette(series)) else ()


def _names(tiff: TiffFile, series: TiffPageSeries, number: int, axes: str) -> tuple[str, ...]:
    """Return the names of OME's channels or of GDAL's bands, if any has one."""
    if (pixels := _ome_pixels(tiff, series, number)) is not None:
        names = [channel.get("Name", "") for channel in pixels.findall("{*}Channel")]
    else:
        names = gdal.band_items(tiff.series[number].keyframe, "DESCRIPTION")
    axis = channel_axis_of(axes)
    if not any(names) or len(names) != (1 if axis is None else series.shape[axis]):
        return ()
    alpha = _alpha(series.keyframe)
    return tuple(name or str(n + 1) for n, name in enumerate(names) if n not in alpha)


def _ome_pixels(tiff: TiffFile, series: TiffPageSeries, number: int) -> ElementTree.Element | None:
    if series.kind != "ome" or not tiff.ome_metadata:
        return None
    # tifffile makes no series for an Image that has no TiffData.
    images = _ome_images(tiff.ome_metadata)
    return images[number] if len(images) == len(tiff.series) else None


@lru_cache(maxsize=1)  # a plate has thousands of series
def _ome_images(xml: str) -> list[ElementTree.Element]:
    return ElementTree.fromstring(xml).findall(".//{*}Pixels[{*}TiffData]")


def _reduction(full: int, reduced: int) -> float:
    """Return a pyramid level's downsampling factor: an integer if one fits the rounded length."""
    likely = 2 ** round(np.log2(full / reduced)), round(full / reduced)
    return next((n for n in likely if n and abs(full / n - reduced) < 1), full / reduced)


def _spacing(tiff: TiffFile, series: TiffPageSeries, number: int, axes: str) -> dict[str, float]:
    """Return the voxel's size in one unit, if the file gives it for every axis of space."""
    sizes: dict[str, tuple[float, str]] = {}
    if (pixels := _ome_pixels(tiff, series, number)) is not None:
        lengths = dict(zip(axes, series.shape, strict=True))
        for axis in lengths.keys() & set("ZYX"):
            if size := pixels.get(f"PhysicalSize{axis}"):
                step = float(size) * _reduction(int(pixels.attrib[f"Size{axis}"]), lengths[axis])
                sizes[axis] = (step, pixels.get(f"PhysicalSize{axis}Unit", "µm"))
    elif series.kind != "ome" and (imagej := tiff.imagej_metadata):
        unit = imagej.get("unit", "")
        across, down = series.keyframe.resolution
        if across and down and (unit or "spacing" in imagej):
            sizes["X"] = (1 / across, unit)
            sizes["Y"] = (1 / down, imagej.get("yunit", unit))
            sizes["Z"] = (abs(float(imagej.get("spacing", 1))), imagej.get("zunit", unit))
    space = [axis for axis in axes if axis in "ZYX"]
    if not all(axis in sizes and 0 < sizes[axis][0] < np.inf for axis in space):
        return {}
    units = {sizes[axis][1] for axis in space}
    if len(units) > 1 and not units <= _MICROMETRES.keys():
        return {}
    return {axis: sizes[axis][0] * _MICROMETRES.get(sizes[axis][1], 1) for axis in space}
