"""HDF5, with NetCDF-4, NeXus and NWB. The file is copied, and one dataset in it is rewritten."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from tvdenoise.arrays import Array, Box
from tvdenoise.errors import listed
from tvdenoise.io.arrays.npy import described_part, dimension_names
from tvdenoise.io.document import Document, FileError, Hints, Part, damaged, log_info, warn
from tvdenoise.io.lazy import Lazy, as_type, run_boxes
from tvdenoise.io.limits import check_expansion
from tvdenoise.io.original import Original
from tvdenoise.io.registry import not_a
from tvdenoise.io.science import datasets, hdf5_axes, hdf5_copy, hdf5_signal
from tvdenoise.io.science.coding import Coding, voxel_spacing
from tvdenoise.preprocessing.description import cf

_LOSSY_FILTERS = {6: "scale-offset", 32013: "ZFP", 32017: "SZ", 32019: "JPEG", 32024: "SZ3"}

with suppress(ImportError):
    import_module("hdf5plugin")  # if installed, registers the filters that detectors use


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
class _Extras:
    original: Original
    stored: _Dataset
    coding: Coding


def read(path: Path, hints: Hints) -> Document:
    """Open the main dataset, or the one named. Its values are unpacked as CF describes."""
    if not h5py.is_hdf5(path):
        raise not_a("HDF5")
    with _open(path) as file:
        name, others = hdf5_signal.choose(file, hints.array, path.name)
        dataset = file[name]
        _check_rewritable(dataset, file, name)
        samples = datasets.Reader.of(dataset)
        chunks, dtype = samples.chunks, samples.dtype
        check_expansion(_unstored_bytes(dataset), path.stat().st_size)
        stored: Any = _Dataset(dataset.shape, chunks, dtype, path.resolve(), name)
        part, coding = _part(dataset, stored), _coding(dataset, hints)
        datasets.links(file)  # raises now if groups nest too deeply for `write`
        extras = _Extras(Original.at(path), stored, coding)
    if others:
        log_info(f"{path.name}: denoising {name}, and copying all else")
    return Document((coding.decoded(part),), extras=extras, native=("attributes and other data",))


def adapt(document: Document) -> Document:
    """Accept any one array, as the dataset ``data``."""
    document.only_part("HDF5")
    return replace(document, extras=None)


def as_floats(document: Document) -> Document:
    """Return the document, unless pyramid levels or references prevent a change of dtype."""
    extras = document.extras
    assert isinstance(extras, _Extras)
    name = extras.stored.name
    with _open(extras.original.path) as file:
        levels = hdf5_copy.coarser_levels(file, name, extras.coding)
        if levels or hdf5_copy.has_references(file, name):
            what = "coarser levels" if levels else "references"
            raise FileError(f"its {what} need the type of {name}; leave --dtype out, or write .npy")
    return document


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Copy the file and rewrite its dataset, or make a new one around an array."""
    extras, part = document.extras, document.parts[0]
    if not isinstance(extras, _Extras):
        if name.lower().endswith(".nwb"):
            raise FileError("NWB needs the details of a session, which this lacks; write .h5")
        _create(file, part)
        return
    extras.original.copy_to(file)
    old, name, coding = extras.stored, extras.stored.name, extras.coding
    with h5py.File(file, "r+") as copy:
        if elsewhere := listed(datasets.external_names(copy), datasets.MOST_NAMED):
            warn(
                "what lies in other files is neither denoised nor copied, and reads as absent or "
                f"zero unless they are beside the output: {elsewhere}"
            )
        levels = hdf5_copy.coarser_levels(copy, name, coding)
        if document.is_retyped:
            hdf5_copy.recreate_as_floats(copy, name, coding)
            old = as_type(old, "f4")
        dataset = copy[name]
        codes = datasets.filters(dataset)
        if lossy := [kind for code, kind in _LOSSY_FILTERS.items() if code in codes]:
            warn(f"its {lossy[0]} filter may round the output, which the bound does not cover")
        for box in hdf5_copy.chunked_boxes(dataset):
            new = coding.encode_box(part.samples, old, box)
            dataset[box] = np.ascontiguousarray(new).view(dataset.dtype)
        hdf5_copy.update_range(dataset, coding)
        hdf5_copy.update_levels(copy, levels)
    file.seek(0, 2)


def _open(path: Path) -> Any:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "to lock" in str(error) or "already open" in str(error):
            raise FileError("another program has it open for writing; close it there") from error
        raise


def _check_rewritable(dataset: Any, file: Any, name: str) -> None:
    """Refuse samples that lie in another file: writing to the copy would overwrite them there."""
    if dataset.file != file:
        inside = f"{dataset.file.filename}{dataset.name}"
        raise FileError(f"{name} is a link to another file; denoise {inside} instead")
    if dataset.is_virtual or dataset.external:
        sources = dataset.external or [(each.file_name,) for each in dataset.virtual_sources()]
        files = listed(sorted({source[0] for source in sources} - {"."}), datasets.MOST_NAMED)
        where = f"other files ({files})" if files else "other datasets"
        raise FileError(
            f"the samples of {name} lie in {where}; denoise those, or save it as a plain dataset"
        )
    if absent := datasets.absent_filters(dataset):
        raise FileError(
            f"it is compressed with the HDF5 filter {absent[0]}, which is not installed; install "
            "the package hdf5plugin"
        )


def _unstored_bytes(dataset: Any) -> int:
    """Return the bytes declared but never written, or a chunk's excess over the whole dataset."""
    if not dataset.chunks:
        return int(dataset.nbytes - dataset.id.get_storage_size())
    chunk = math.prod(dataset.chunks) * dataset.dtype.itemsize
    return int(max(dataset.nbytes - chunk * dataset.id.get_num_chunks(), chunk - dataset.nbytes))


def _part(dataset: Any, stored: Array) -> Part:
    part = described_part(stored, hdf5_axes.describe(dataset))
    sizes = cf.numbers(dataset.attrs.get("element_size_um"))  # Fiji and ilastik
    space = [axis for axis, letter in enumerate(part.axes) if letter in "ZYX"]
    if len(sizes) < len(space) or not space:
        return part
    axes, lengths = "".join(part.axes[k] for k in space), [stored.shape[k] for k in space]
    return replace(part, spacing=voxel_spacing(axes, lengths, sizes[-len(space) :]))


def _coding(dataset: Any, hints: Hints) -> Coding:
    fill = dataset.fillvalue or None  # HDF5's is 0 unless the writer set one
    # Old NetCDF files carry no mark, but set the fill value. That is wrong only for bytes.
    is_old_byte = dataset.dtype.itemsize == 1 and "DIMENSION_LIST" in dataset.attrs
    if "_NCProperties" in dataset.file.attrs or is_old_byte:
        fill = cf.DEFAULT_FILLS.get(dataset.dtype.str[1:])
    slope, intercept, blanks, valid = cf.packing(datasets.attributes(dataset), dataset.dtype, fill)
    if hints.takes_all:
        return Coding(slope, intercept)
    return Coding(slope, intercept, blanks, valid=valid)


def _create(file: BinaryIO, part: Part) -> None:
    samples = part.samples
    with h5py.File(file, "w") as new:
        dataset = new.create_dataset("data", samples.shape, samples.dtype)
        for box in run_boxes(samples.shape):
            dataset[box] = samples[box]
        for dimension, name in zip(dataset.dims, dimension_names(part) or (), strict=False):
            dimension.label = name
        if part.missing:
            dataset.attrs["missing_value"] = part.missing
    file.seek(0, 2)
