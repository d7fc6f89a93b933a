"""Files that may be wrapped in gzip, and the raw samples within them."""

import gzip
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, cast

import numpy as np

from tvdenoise.arrays import Shape
from tvdenoise.io.document import FileError, damaged, warn
from tvdenoise.io.lazy import RawArray, whole
from tvdenoise.io.limits import check_expansion, check_fits

_GREATEST_RATIO = 1032  # of Deflate
_PIECE = _LONGEST_TRAILER = 1 << 24


class Contents(NamedTuple):
    """A file's samples in C order, and the bytes around them."""

    before: bytes
    samples: Any
    after: bytes


def is_gzipped(path: Path) -> bool:
    """Tell whether a file is in gzip, whatever its name."""
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def open_input(path: Path) -> BinaryIO:
    """Open a file for reading, through gzip if it is compressed."""
    return cast(BinaryIO, gzip.open(path)) if is_gzipped(path) else path.open("rb")


@contextmanager
def open_output(file: BinaryIO, name: str) -> Iterator[BinaryIO]:
    """Yield `file` for writing, wrapped in gzip if `name` ends in ``.gz``."""
    if not name.lower().endswith(".gz"):
        yield file
        return
    # Higher levels take several times as long, and gain a few per cent on measured data.
    with gzip.GzipFile("", "wb", 2, file, mtime=0) as gzipped:
        yield cast(BinaryIO, gzipped)


def trailer(file: BinaryIO, start: bytes = b"") -> bytes:
    """Read the bytes after the declared data. If there are too many, warn and drop them."""
    rest = start + file.read(_LONGEST_TRAILER + 1 - len(start))
    if len(rest) <= _LONGEST_TRAILER:
        return rest
    warn(f"over {_LONGEST_TRAILER >> 20} MiB follow what its header declares, and are left out")
    return b""


def check_holds(name: str, declared: int, size: int, gzipped: bool) -> None:
    """Raise `FileError` if a file of `size` bytes cannot hold `declared` bytes of content."""
    if declared > size * (_GREATEST_RATIO if gzipped else 1):
        raise damaged(name, f"it is too short for the {declared:,} bytes that it declares")


def contents(
    path: Path, name: str, offset: int, shape: Shape, dtype: np.dtype[Any], lazy: bool
) -> Contents:
    """Read a file of the format `name`, whose header puts samples at `offset`."""
    if not shape or min(shape) < 1 or offset < 0:
        raise damaged(name, f"its header declares the shape {shape} at byte {offset}")
    size, gzipped = math.prod(shape) * dtype.itemsize, is_gzipped(path)
    check_holds(name, offset + size, path.stat().st_size, gzipped)
    check_expansion(offset, path.stat().st_size)
    if gzipped or not lazy:
        try:
            check_fits(shape, dtype.itemsize)
        except FileError as error:
            if not gzipped:
                raise
            cause = str(error).partition(";")[0]
            raise FileError(f"{cause}; unpack it with gunzip, to be solved in blocks") from None
    with open_input(path) as file:
        before = file.read(offset)
        samples: Any
        if gzipped:
            samples = np.empty(shape, dtype)
            flat = samples.reshape(-1).view(np.uint8)
            pieces = (flat[at : at + _PIECE] for at in range(0, size, _PIECE))
            if sum(map(cast(gzip.GzipFile, file).readinto, pieces)) < size:
                raise damaged(name, "it ends before its last sample")
        else:
            samples = RawArray.at(path, offset, shape, dtype)
            samples = samples if lazy else samples[whole(shape)]
            file.seek(size, os.SEEK_CUR)
        return Contents(before, samples, trailer(file))
