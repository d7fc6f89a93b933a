"""Reading and writing documents whose samples need not fit in memory."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tvdenoise.io import formats
from tvdenoise.io.document import Document, FileError, Part
from tvdenoise.io.folders import names_store
from tvdenoise.io.lazy import Lazy, whole
from tvdenoise.io.limits import check_memory

_STREAMED = ("NPY", "TIFF")


def peek(path: Path) -> Document | None:
    """Open a file without its samples; or return None, and leave any fault for `read` to name."""
    with suppress(FileError, OSError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if formats.format_of(path).name in _STREAMED and path.is_file():
            return formats.read(path, lazy=True)
    return None


def read(path: Path, *, missing: Sequence[str] = (), **table_hints: Any) -> Document:
    """Read like `tvdenoise.io.read`, but leave the samples of Zarr, NPY and TIFF on the disk."""
    if not names_store(path):
        lazy = peek(path) is not None
        return formats.read(path, missing=missing, lazy=lazy, **table_hints)
    from tvdenoise.io.arrays import zarr_store

    if hint := next(filter(table_hints.get, table_hints), None):
        raise FileError(f"--{hint.replace('_', '-')} is for tables, not for Zarr; leave it out")
    return formats.with_markers(zarr_store.read(path), missing)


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
    is_streamed = formats.format_of(path).name in _STREAMED
    formats.write(path, document if is_streamed else _gathered(document))


def _gathered(document: Document) -> Document:
    parts = tuple(
        replace(part, samples=part.samples[whole(part.samples.shape)])
        if isinstance(part.samples, Lazy)
        else part
        for part in document.parts
    )
    return replace(document, parts=parts)
