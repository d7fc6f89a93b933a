"""Reading and writing documents whose samples need not fit in memory."""

import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tvdenoise.io import formats, registry
from tvdenoise.io.document import Document, FileError, Part, deferred_messages
from tvdenoise.io.folders import names_store
from tvdenoise.io.limits import check_memory, loaded


def peek(path: Path) -> Document | None:
    """Open a file lazily and silently, or return None if that fails; `read` reports errors."""
    file, _ = registry.locate(path)
    with suppress(FileError, OSError), deferred_messages(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if registry.format_of(file).streamed and file.is_file() and file.suffix.lower() != ".gz":
            return formats.read(path, lazy=True)
    return None


def read(path: Path, **hints: Any) -> Document:
    """Read like `tvdenoise.io.read`, but leave the samples on the disk where that can be done."""
    return formats.read(path, lazy=names_store(path) or peek(path) is not None, **hints)


def placeholder(part: Part) -> Part:
    """Return a placeholder for a part: zeros in the shape of its `data`, which use no memory."""
    shape = list(part.samples.shape)
    if part.alpha:
        shape[part.axes.index("S")] -= len(part.alpha)
    blank = np.broadcast_to(np.zeros((), part.samples.dtype), shape)
    return replace(part, samples=blank, alpha=(), missing=())


def check_format(path: Path, document: Document) -> None:
    """Raise `FileError` before any long work if `write` could not write this document."""
    if not formats.target_format(path, document).streamed:
        size = sum(part.samples.nbytes for part in document.parts)
        check_memory(4 * size, f"{size:,} bytes, to be written in a format that takes them at once")
        document = loaded(document)
    formats.check_format(path, document)


def write(path: Path, document: Document) -> None:
    """Write a file whole or not at all; if its format allows, a few megabytes at a time."""
    is_streamed = formats.target_format(path, document).streamed
    formats.write(path, document if is_streamed else loaded(document))
