"""NIfTI-1 and NIfTI-2. The header and its extensions are copied byte for byte."""

import io
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import nibabel
import numpy as np

from tvdenoise.io.document import Document, FileError, Hints, Part, damaged
from tvdenoise.io.lazy import as_type, transposed
from tvdenoise.io.registry import not_a
from tvdenoise.io.science import gzip_io
from tvdenoise.io.science.coding import Coding, voxel_spacing
from tvdenoise.preprocessing.description.words import kind_of

_AXES = "XYZTCQQ"
# Codes of intent. FSL keeps the components of a vector on the fourth axis, in place of time.
_LABELS, _CIFTI, _MESHES = (1002, 1003), range(3000, 3100), (1008, 1009, 2002)
_VECTORS = (*range(1004, 1008), 1010, *range(2003, 2010))
# How BIDS and dcm2niix name a phase image. A bare "phase" may be a contrast agent's.
_PHASE = re.compile(r"(?:^|_)part-phase_|_(?:ph|phasediff)$")
_LONGEST_SIDE = 32767  # of NIfTI-1
_WIDER = {"bool": "u1", "float16": "f4"}


@dataclass(frozen=True)
class _Extras:
    contents: gzip_io.Contents
    coding: Coding
    order: tuple[int, ...]  # the part's axes in the file's order, the slowest first


def read(path: Path, hints: Hints) -> Document:
    """Read the values, scaled, with nibabel's order of axes: X, Y, Z, T."""
    with gzip_io.open_input(path) as file:
        header = _parsed(file.read(nibabel.Nifti2Header.sizeof_hdr))
    if (intent := int(header["intent_code"])) in _LABELS:
        raise FileError("it holds labels, which smoothing would destroy; name the image instead")
    if intent in _CIFTI:
        raise FileError("it is CIFTI, whose values lie on no grid; name a volume instead")
    if intent in _MESHES:
        raise FileError("it holds a mesh, whose values lie on no grid; name a volume instead")
    if not 1 <= header["dim"][0] <= len(_AXES):
        raise damaged("NIfTI", f"its header declares {header['dim'][0]} axes")
    shape, dtype = tuple(map(int, header.get_data_shape())), header.get_data_dtype()
    colours = (len(dtype.names),) if dtype.names else ()
    if not colours and (dtype.kind not in "iufc" or dtype.name in ("float128", "complex256")):
        label = header.get_value_label("datatype")
        raise FileError(f"its samples are of the type {label}; save it as float32 or float64")
    offset = max(header.get_data_offset(), header.single_vox_offset)
    stored = np.dtype("u1") if colours else dtype
    contents = gzip_io.contents(path, "NIfTI", offset, shape[::-1] + colours, stored, hints.lazy)

    slope, intercept = (None, None) if colours else header.get_slope_inter()
    coding = Coding(slope or 1.0, intercept or 0.0)
    order = (*reversed(range(len(shape))), *[len(shape)] * len(colours))  # its own inverse
    axes = "XYZC" if len(shape) == 4 and intent in _VECTORS else _AXES[: len(shape)]
    axes += "S" * len(colours)
    stem = path.name.partition(".")[0]
    # Only the last word says what the image is: "dir-AP" before it names no direction map.
    name = stem.rpartition("_")[2].replace("dseg", "segmentation")
    part = Part(
        transposed(contents.samples, order),
        axes,
        "rgb" if colours else "grey",
        alpha=(3,) if colours == (4,) else (),
        spacing=voxel_spacing(axes, shape, header.get_zooms()),
        names=(name,) if kind_of(name) else (),
        kinds=("angle",) if _PHASE.search(stem) else (),
    )
    extras = _Extras(contents, coding, order)
    return Document((coding.decoded(part),), extras=extras, native=("NIfTI header",))


def adapt(document: Document) -> Document:
    """Accept one array without colours. It gets a voxel size, but no qform or sform."""
    part = document.only_part("NIfTI")
    if "S" in part.axes or part.samples.ndim > len(_AXES):
        raise FileError("NIfTI is written only without colours; write .tif or .npy instead")
    # A bare array keeps its order of axes, as in nibabel. Named axes are sorted to X, Y, Z, T.
    order = list(range(part.samples.ndim))
    if part.color != "unknown":
        order.sort(key=lambda axis: "XYZT".find(part.axes[axis]) % 5)
    shape = [part.samples.shape[axis] for axis in order]
    sizes = [part.spacing.get(part.axes[axis], 1.0) for axis in order]
    space = sum(axis in "XYZ" for axis in part.axes)
    if part.color != "unknown" and space < min(3, len(order)):  # or time would be read as depth
        shape[space:space], sizes[space:space] = [1] * (3 - space), [1.0] * (3 - space)

    is_long = max(part.samples.shape) > _LONGEST_SIDE
    header = nibabel.Nifti2Header() if is_long else nibabel.Nifti1Header()
    dtype = np.dtype(_WIDER.get(part.samples.dtype.name, part.samples.dtype.name))
    header.set_data_dtype(dtype)
    header.set_data_shape(shape)
    header.set_zooms(sizes)
    header.write_to(before := io.BytesIO())
    blank = transposed(np.broadcast_to(np.zeros((), dtype), part.samples.shape), order[::-1])
    contents = gzip_io.Contents(before.getvalue(), blank, b"")
    return replace(document, extras=_Extras(contents, Coding(), tuple(order[::-1])))


def as_floats(document: Document) -> Document:
    """Set the header's datatype to float32. The slope and the intercept stay."""
    extras = document.extras
    assert isinstance(extras, _Extras)
    if "S" in document.parts[0].axes:
        raise FileError("NIfTI has no colours in float32; leave --dtype out, or write .npy")
    before, old, after = extras.contents
    header = _parsed(before)
    header.set_data_dtype("f4")
    before = header.binaryblock + before[header.sizeof_hdr :]
    contents = gzip_io.Contents(before, as_type(old, header.get_data_dtype()), after)
    return replace(document, extras=replace(extras, contents=contents))


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Write the old header, and the new values under its scaling."""
    extras = document.extras
    assert isinstance(extras, _Extras)
    before, old, after = extras.contents
    values = transposed(document.parts[0].samples, extras.order)
    with gzip_io.open_output(file, name) as output:
        output.write(before)
        output.writelines(run.data for run in extras.coding.runs(values, old))
        output.write(after)


def _parsed(head: bytes) -> Any:
    for kind in (nibabel.Nifti1Header, nibabel.Nifti2Header):
        size = kind.sizeof_hdr
        if size in (int.from_bytes(head[:4], "little"), int.from_bytes(head[:4], "big")):
            if len(head) < size:
                raise damaged("NIfTI", "it ends within its header")
            header = kind(head[:size], check=False)
            if header["magic"] == kind.single_magic:
                return header
    raise not_a("NIfTI")
