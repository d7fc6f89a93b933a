"""NumPy's array files."""

import math
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

from tvdenoise.arrays import NPY_HEADER_LOCK, Array
from tvdenoise.io.document import Color, Document, FileError, Hints, Part, damaged
from tvdenoise.io.lazy import Lazy, RawArray, runs, whole
from tvdenoise.io.limits import check_fits
from tvdenoise.preprocessing.description import Description
from tvdenoise.preprocessing.description.axes import names_for

_COLORS: dict[int, Color] = {1: "grey", 3: "rgb", 4: "rgb"}


def bare_part(array: Array) -> Part:
    """Wrap an array that names no axes, guessing them from its shape as `solve` does."""
    if array.ndim == 3 and array.shape[-1] in (3, 4):
        return Part(array, "YXS", "unknown")
    return Part(array, "ZYX"[-array.ndim :].rjust(array.ndim, "Q"), "unknown")


def described_part(samples: Array, stated: Description) -> Part:
    """Wrap an array with what its file states. Without axes, it is a `bare_part`."""
    axes = stated.axes
    colours = samples.shape[axes.index("S")] if "S" in axes else 1
    part = Part(samples, axes, _COLORS.get(colours, "other"), (3,) if colours == 4 else ())
    return replace(part if axes else bare_part(samples), names=stated.names, kinds=stated.kinds)


def dimension_names(part: Part) -> list[str] | None:
    """Return the names under which to store a part's axes, unless those are only a guess."""
    if part.color == "unknown":
        return None
    # The name "s" is read back as RGB, so other samples of a pixel are named as channels.
    return names_for(part.axes if part.color == "rgb" else part.axes.replace("S", "C"))


def read(path: Path, hints: Hints) -> Document:
    """Read an array of numbers. Nothing is ever unpickled."""
    with path.open("rb") as file:
        with NPY_HEADER_LOCK:
            if np.lib.format.read_magic(file) == (1, 0):
                shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
            else:
                shape, fortran, dtype = np.lib.format.read_array_header_2_0(file)
        if dtype.hasobject:
            raise FileError("it holds pickled objects, which are never loaded; save plain numbers")
        if dtype.kind not in "biufc":
            raise FileError(f"it holds values of type {dtype}; save each as an array of its own")
        if not shape:
            raise FileError("it holds a single number, and a signal needs an axis")
        if not hints.lazy:
            check_fits(shape, dtype.itemsize)
        if file.tell() + math.prod(shape) * dtype.itemsize > path.stat().st_size:
            raise damaged("NPY", "it ends before its last sample")
        if hints.lazy:
            raw = RawArray.at(path, file.tell(), shape, dtype, fortran=fortran)
            return Document((bare_part(cast(Array, raw)),))
        samples = np.fromfile(file, dtype, math.prod(shape))
    return Document((bare_part(samples.reshape(shape, order="F" if fortran else "C")),))


def adapt(document: Document) -> Document:
    """Accept any one array."""
    document.only_part("NPY")
    return document


def as_floats(document: Document) -> Document:
    """Return the document unchanged, since `write` makes a new header for any dtype."""
    return document


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Write the samples in their own type and byte order."""
    samples: Array | Lazy = document.parts[0].samples
    if not isinstance(samples, Lazy):
        np.save(file, samples, allow_pickle=False)
        return
    header = {"descr": np.lib.format.dtype_to_descr(samples.dtype), "shape": samples.shape}
    np.lib.format.write_array_header_1_0(file, {**header, "fortran_order": False})
    for run in runs(samples, whole(samples.shape)):
        file.write(np.ascontiguousarray(run).data)
