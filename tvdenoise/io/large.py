"""Reading and writing documents whose samples need not fit in memory."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.io import formats
from tvdenoise.io.atomic import atomic_write
from tvdenoise.io.document import Document, FileError, Part
from tvdenoise.io.folders import names_store
from tvdenoise.io.lazy import Lazy, RawArray, runs, whole
from tvdenoise.io.limits import check_memory
from tvdenoise.io.npy import bare_part

_STREAMED = ("NPY",)


def peek(path: Path) -> Document | None:
    """Open a file without its samples; or return None, and leave any fault for `read` to name."""
    with suppress(Exception), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if formats.format_of(path).name in _STREAMED and path.is_file():
            mapped = np.load(path, mmap_mode="r")
            if mapped.dtype.kind in "biuf" and mapped.ndim:
                fortran = not mapped.flags.c_contiguous
                raw = RawArray.at(path, mapped.offset, mapped.shape, mapped.dtype, fortran=fortran)
                return Document((bare_part(cast(Array, raw)),), format="NPY")
    return None


def read(
    path: Path,
    *,
    columns: Sequence[str] = (),
    missing: Sequence[str] = (),
    decimal: str | None = None,
) -> Document:
    """Read like `tvdenoise.io.read`, but leave the samples of Zarr, NPY and TIFF on the disk."""
    if names_store(path):
        from tvdenoise.io import zarr_store

        document = zarr_store.read(path)
    elif (opened := peek(path)) is None:
        return formats.read(path, columns=columns, missing=missing, decimal=decimal)
    else:
        document = opened
    if columns or decimal:
        raise FileError("--columns and --decimal are for tables; leave them out")
    markers = tuple(map(formats._marker, missing))
    parts = tuple(replace(part, missing=part.missing + markers) for part in document.parts)
    return replace(document, parts=parts)


def outline(part: Part) -> Part:
    """Return a part with no alpha, whose samples take no room and have the shape of its `data`."""
    shape = list(part.samples.shape)
    if part.alpha:
        shape[part.axes.index("S")] -= len(part.alpha)
    blank = np.broadcast_to(np.zeros((), part.samples.dtype), shape)
    return replace(part, samples=blank, alpha=(), missing=())


def check_format(path: Path, document: Document) -> None:
    """Raise `FileError` before any long work if `write` could not write this document."""
    if formats.format_of(path).name not in _STREAMED:
        size = sum(part.samples.nbytes for part in document.parts)
        check_memory(4 * size, f"{size:,} bytes, to be written in a format that takes them at once")
        document = _gathered(document)
    formats.check_format(path, document)


def write(path: Path, document: Document) -> None:
    """Write a file whole or not at all; NPY and TIFF a few megabytes at a time."""
    if formats.format_of(path).name not in _STREAMED:
        formats.write(path, _gathered(document))
        return
    samples: Any = document.only_part("NPY").samples
    header = {"descr": np.lib.format.dtype_to_descr(samples.dtype), "shape": samples.shape}
    with atomic_write(path) as file:
        np.lib.format.write_array_header_1_0(file, {**header, "fortran_order": False})
        for run in runs(samples, whole(samples.shape)):
            file.write(np.ascontiguousarray(run).data)


def _gathered(document: Document) -> Document:
    parts = tuple(
        replace(part, samples=part.samples[whole(part.samples.shape)])
        if isinstance(part.samples, Lazy)
        else part
        for part in document.parts
    )
    return replace(document, parts=parts)
