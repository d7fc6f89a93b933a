"""HDF5, with NetCDF-4 and NeXus. The file is copied, and one dataset in the copy is rewritten."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.io.arrays.dimensions import named_part
from tvdenoise.io.document import Document, FileError, Hints, Part, damaged, note, warn
from tvdenoise.io.lazy import RUN, Box, Lazy, Shape, boxes, run_boxes, run_shape, whole
from tvdenoise.io.original import Original
from tvdenoise.io.registry import not_a
from tvdenoise.io.science import datasets
from tvdenoise.io.science.coding import Coding, voxel_spacing
from tvdenoise.io.science.datasets import numbers, text

_LOSSY_FILTERS = {6: "scale-offset", 32013: "ZFP", 32017: "SZ", 32019: "JPEG", 32024: "SZ3"}

with suppress(ImportError):
    import_module("hdf5plugin")  # registers the detectors' compressions, if it is there


@dataclass(frozen=True, eq=False)
class _Dataset(Lazy):
    path: Path
    name: str

    def __getitem__(self, box: Box) -> Array:
        with _open(self.path) as file:
            try:
                return np.asarray(file[self.name][box]).view(self.dtype)
            except OSError as error:
                raise damaged("HDF5", f"a chunk cannot be decoded: {error}") from error


@dataclass(frozen=True)
class _Storage:
    original: Original
    stored: _Dataset
    coding: Coding
    has_links: bool


def read(path: Path, hints: Hints) -> Document:
    """Open the main dataset, or the one named. Its values are unpacked as CF describes."""
    if not h5py.is_hdf5(path):
        raise not_a("HDF5")
    with _open(path) as file:
        name, others = datasets.choose(file, hints.array, path.name)
        dataset = file[name]
        _check_own(dataset, file, name)
        dtype = dataset.dtype
        if text(dataset.attrs.get("_Unsigned")).lower() == "true":
            dtype = np.dtype(dtype.str.replace("i", "u"))
        chunks = dataset.chunks or run_shape(dataset.shape)
        stored: Any = _Dataset(dataset.shape, chunks, dtype, path.resolve(), name)
        part, coding = _part(dataset, stored), _coding(dataset, dtype)
        storage = _Storage(Original.at(path), stored, coding, datasets.has_outside_links(file))
    if others:
        note(f"{path.name}: denoising {name}, and copying all else")
    return Document((coding.decoded(part),), extras=storage, native=("attributes and other data",))


def adapt(document: Document) -> Document:
    """Accept any one array, as the dataset ``data``."""
    document.only_part("HDF5")
    return replace(document, extras=None)


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Copy the file and rewrite its dataset, or make a new one around an array."""
    storage, part = document.extras, document.parts[0]
    if not isinstance(storage, _Storage):
        _create(file, part)
        return
    if storage.has_links:
        warn("it links to other files, which are neither denoised nor copied; keep them beside it")
    storage.original.copy_to(file)
    with h5py.File(file, "r+") as copy:
        dataset = copy[storage.stored.name]
        if lossy := [_LOSSY_FILTERS[code] for code in _filters(dataset) if code in _LOSSY_FILTERS]:
            warn(f"its {lossy[0]} filter may round the output, which the bound does not cover")
        for box in boxes(whole(dataset.shape), _step(dataset.shape, storage.stored.chunks)):
            new = storage.coding.encode_box(part.samples, storage.stored, box)
            dataset[box] = np.ascontiguousarray(new).view(dataset.dtype)
    file.seek(0, 2)


def _open(path: Path) -> Any:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "to lock" in str(error) or "already open" in str(error):
            raise FileError("another program has it open for writing; close it there") from error
        raise


def _check_own(dataset: Any, file: Any, name: str) -> None:
    """Refuse samples that lie in another file: writing to the copy would overwrite them there."""
    if dataset.file != file:
        inside = f"{dataset.file.filename}{dataset.name}"
        raise FileError(f"{name} is a link to another file; denoise {inside} instead")
    if dataset.is_virtual or dataset.external:
        raise FileError(
            f"the samples of {name} lie in other files or datasets; denoise those, or save it "
            "as a plain dataset"
        )
    if absent := [code for code in _filters(dataset) if not h5py.h5z.filter_avail(code)]:
        raise FileError(
            f"it is compressed with the HDF5 filter {absent[0]}, which is not installed; install "
            "the package hdf5plugin"
        )


def _filters(dataset: Any) -> list[int]:
    properties = dataset.id.get_create_plist()
    return [properties.get_filter(number)[0] for number in range(properties.get_nfilters())]


def _part(dataset: Any, stored: Array) -> Part:
    part = named_part(stored, datasets.dimension_names(dataset))
    reading = text(dataset.attrs.get("interpretation"))  # NeXus: what the last axes hold
    if inner := {"spectrum": "X", "image": "YX"}.get(reading, "")[-stored.ndim :]:
        part = Part(stored, inner.rjust(stored.ndim, "Q"), "grey")
    sizes = numbers(dataset.attrs.get("element_size_um"))  # Fiji and ilastik
    space = [axis for axis, letter in enumerate(part.axes) if letter in "ZYX"]
    if len(sizes) < len(space) or not space:
        return part
    axes, lengths = "".join(part.axes[k] for k in space), [stored.shape[k] for k in space]
    return replace(part, spacing=voxel_spacing(axes, lengths, sizes[-len(space) :]))


def _coding(dataset: Any, dtype: np.dtype[Any]) -> Coding:
    def stored(name: str) -> list[float]:
        value = np.asarray(dataset.attrs.get(name))
        return numbers(value.view(dtype) if value.dtype == dataset.dtype else value)

    blanks = stored("_FillValue") + stored("missing_value")
    # HDF5's own fill value is 0 unless somebody has chosen one. NetCDF always chooses, but
    # does not mean that of a byte as a mark.
    is_netcdf_byte = dtype.itemsize == 1 and "DIMENSION_LIST" in dataset.attrs
    if not blanks and dataset.fillvalue and not is_netcdf_byte:
        blanks = numbers(np.asarray(dataset.fillvalue, dataset.dtype).view(dtype))
    (slope, *_), (intercept, *_) = (
        numbers(dataset.attrs.get(name)) or [default]
        for name, default in (("scale_factor", 1.0), ("add_offset", 0.0))
    )
    slope = slope or 1.0
    limits = stored("valid_range") or [
        *(stored("valid_min") or [-math.inf]),
        *(stored("valid_max") or [math.inf]),
    ]
    valid = None
    if len(limits) == 2 and any(map(math.isfinite, limits)) and dtype.kind != "c":
        keys = [key for key in ("valid_range", "valid_min", "valid_max") if key in dataset.attrs]
        # Against the convention, many packed files state the range in unpacked values.
        if dtype.kind in "iu" and np.asarray(dataset.attrs[keys[0]]).dtype.kind == "f":
            limits = sorted(np.rint((np.array(limits) - intercept) / slope))
        valid = limits[0], limits[1]
    return Coding(slope, intercept, tuple(b for b in blanks if not math.isnan(b)), valid=valid)


def _step(shape: Shape, chunks: Shape) -> Shape:
    """Return a box of whole chunks, so that each is compressed once."""
    counts = tuple(-(-length // side) for length, side in zip(shape, chunks, strict=True))
    taken = run_shape(counts, max(RUN // math.prod(chunks), 1))
    return tuple(count * side for count, side in zip(taken, chunks, strict=True))


def _create(file: BinaryIO, part: Part) -> None:
    samples = part.samples
    with h5py.File(file, "w") as new:
        dataset = new.create_dataset("data", samples.shape, samples.dtype)
        for box in run_boxes(samples.shape):
            dataset[box] = samples[box]
        if part.color != "unknown":
            # Read back, an axis named s holds colours; any other samples of a pixel are channels.
            names = part.axes if part.color == "rgb" else part.axes.replace("S", "C")
            for dimension, name in zip(dataset.dims, names.lower(), strict=True):
                dimension.label = name
        if part.missing:
            dataset.attrs["missing_value"] = part.missing
    file.seek(0, 2)
