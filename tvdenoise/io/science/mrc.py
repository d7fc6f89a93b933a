"""MRC maps, tomograms and stacks. Of the header, only the statistics change."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from mrcfile import utils
from mrcfile.dtypes import HEADER_DTYPE

from tvdenoise.arrays import Array
from tvdenoise.io.document import Document, FileError, Hints, Part, damaged
from tvdenoise.io.lazy import Lazy, as_type, run_boxes, runs, whole
from tvdenoise.io.registry import not_a, suffix_of
from tvdenoise.io.science import gzip_io
from tvdenoise.io.science.coding import Coding, voxel_spacing

# Particles and tilt series, whatever their space group says.
_STACK_SUFFIXES = (".mrcs", ".st", ".ali")
# Maps and tomograms, which some programs leave in space group 0.
_VOLUME_SUFFIXES = (".map", ".rec")
_IMOD, _IMOD_AT = 1146047817, 152
_FOURIER_MODES = (3, 4)
_MODES = (0, 1, 2, 3, 4, 6, 12, 16, 101)
_WIDER = {"bool": "i1", "uint8": "u2"}


@dataclass(frozen=True)
class _Extras:
    header: Any
    contents: gzip_io.Contents


def read(path: Path, hints: Hints) -> Document:
    """Read a picture, a volume, or a stack of either."""
    header = _header(path)
    if header.mode in _FOURIER_MODES:
        raise FileError("it holds a Fourier transform; denoise the map in real space instead")
    try:
        dtype = utils.data_dtype_from_header(header)
    except ValueError:
        raise FileError(f"its mode {header.mode} cannot be read; convert it to mode 2") from None
    shape = tuple(map(int, utils.data_shape_from_header(header)))
    if math.prod(shape) != math.prod(int(header[name]) for name in ("nx", "ny", "nz")):
        raise damaged("MRC", "its sections do not make up whole volumes")
    offset = header.nbytes + int(header.nsymbt)
    if offset < header.nbytes:
        raise damaged("MRC", "its extended header has a negative length")
    contents = gzip_io.contents(path, "MRC", offset, shape, dtype, hints.lazy)
    if header.mode == 0 and _is_unsigned(header, contents.samples):
        contents = contents._replace(samples=as_type(contents.samples, "u1"))
    axes = "QZYX"[-len(shape) :]
    if axes == "ZYX" and _is_stack(header, suffix_of(path).removesuffix(".gz")):
        axes = "QYX"
    spacing = voxel_spacing(axes[::-1], shape[::-1], _voxel(header))
    part = Part(contents.samples, axes, "grey", spacing=spacing)
    return Document((part,), extras=_Extras(header, contents), native=("MRC header",))


def adapt(document: Document) -> Document:
    """Accept a grey picture, a volume, or a stack of either."""
    part = document.only_part("MRC")
    shape, name = part.samples.shape, part.samples.dtype.name
    if not part.axes.endswith("YX") or (len(shape) > 3 and part.axes[1:] != "ZYX"):
        raise FileError("MRC holds only grey pictures and volumes; write .npy or .h5 instead")
    dtype = np.dtype(_WIDER.get(name, name))
    if dtype.name not in ("int8", "int16", "uint16", "float16", "float32"):
        raise FileError(f"MRC cannot hold {name} samples; write .npy or .h5 instead")
    header: Any = np.zeros((), HEADER_DTYPE).view(np.recarray)
    header.map, header.nversion, header.cellb = b"MAP ", 20141, (90, 90, 90)
    header.machst = utils.machine_stamp_from_byte_order("=")
    header.mapc, header.mapr, header.maps = 1, 2, 3
    header.mode = utils.mode_from_dtype(dtype)
    header.nx, header.ny, header.nz = shape[-1], shape[-2], math.prod(shape[:-2])
    header.mx, header.my, header.mz = shape[-1], shape[-2], shape[-3] if "Z" in part.axes else 1
    header.ispg = 0 if part.axes[-3:] != "ZYX" else 1 if len(shape) == 3 else 401
    contents = gzip_io.Contents(header.tobytes(), np.broadcast_to(np.zeros((), dtype), shape), b"")
    # The voxel's size is left unstated, since its unit is not known to be the ångström.
    native = (*document.native, *["voxel size"] * bool(part.spacing and not document.native))
    return replace(document, extras=_Extras(header, contents), native=native)


def as_floats(document: Document) -> Document:
    """Set the header's mode to float32."""
    extras = document.extras
    assert isinstance(extras, _Extras)
    header = extras.header.copy()
    header.mode = utils.mode_from_dtype(np.dtype("f4"))
    samples = as_type(extras.contents.samples, utils.data_dtype_from_header(header))
    return replace(document, extras=_Extras(header, extras.contents._replace(samples=samples)))


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Write the old headers with new statistics, and the new samples."""
    extras, samples = document.extras, document.parts[0].samples
    assert isinstance(extras, _Extras)
    header, (before, old, after) = extras.header.copy(), extras.contents
    header.dmin, header.dmax, header.dmean, header.rms = _statistics(samples)
    with gzip_io.open_output(file, name) as output:
        output.write(header.tobytes() + before[header.nbytes :])
        output.writelines(run.data for run in Coding().runs(samples, old))
        output.write(after)


def _header(path: Path) -> Any:
    """Read the header in the byte order that gives valid fields: old stamps are often wrong."""
    with gzip_io.open_input(path) as file:
        head = file.read(HEADER_DTYPE.itemsize)
    if len(head) < HEADER_DTYPE.itemsize:
        raise damaged("MRC", "it ends within its header")
    headers = [
        np.rec.array(head, HEADER_DTYPE.newbyteorder(order), shape=()).copy() for order in "<>"
    ]
    valid = [h for h in headers if h.mode in _MODES and min(h.nx, h.ny, h.nz) > 0]
    if not valid:
        raise damaged("MRC", "its header is unsound") if head[208:211] == b"MAP" else not_a("MRC")
    return min(valid, key=lambda header: int(header.nx) * int(header.ny) * int(header.nz))


def _is_unsigned(header: Any, signed: Array | Lazy) -> bool:
    """Tell whether bytes are unsigned, as they were in many programs before MRC2014."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_AT)
    if stamp == _IMOD:
        return not flags & 1
    if header.dmin < header.dmax and (header.dmin < 0 or header.dmax > 127):
        return bool(header.dmin >= 0)
    # The range is unstated or fits both. The wrong reading tears the values in two.
    boxes = list(run_boxes(signed.shape))
    middle = signed[boxes[len(boxes) // 2]]
    return bool(middle.view("u1").std() < middle.std())


def _is_stack(header: Any, suffix: str) -> bool:
    """Tell separate images from the sections of a volume."""
    if suffix in _STACK_SUFFIXES or header.ispg != 0:
        return suffix in _STACK_SUFFIXES
    # MRC2014 gives a stack mz = 1, but movies and tilt series often have mz = nz too.
    is_cube = header.nx == header.ny == header.nz
    return not (header.mz == header.nz and (is_cube or suffix in _VOLUME_SUFFIXES))


def _voxel(header: Any) -> list[float]:
    """Return the voxel's size along columns, rows and sections, which may be any of X, Y, Z."""
    cell, counts = header.cella.item(), (int(header.mx), int(header.my), int(header.mz))
    sizes = [length / count if count else 0 for length, count in zip(cell, counts, strict=True)]
    order = [int(header[name]) - 1 for name in ("mapc", "mapr", "maps")]
    return [sizes[axis] for axis in order] if sorted(order) == [0, 1, 2] else sizes


def _statistics(samples: Array | Lazy) -> tuple[float, float, float, float]:
    """Return the least, the greatest, the mean and the RMS deviation, in one pass."""
    rows = []
    for run in runs(samples, whole(samples.shape)):
        if (values := run[np.isfinite(run)].astype(float)).size:
            rows.append((values.size, values.min(), values.max(), values.mean(), values.var()))
    if not rows:
        return 0, -1, -2, -1  # MRC's values for "statistics not determined"
    counts, lows, highs, means, variances = np.transpose(rows)
    mean = np.average(means, weights=counts)
    variance = np.average(variances + (means - mean) ** 2, weights=counts)
    return lows.min(), highs.max(), mean, math.sqrt(variance)
