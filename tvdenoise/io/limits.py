"""Refusing, from its header alone, a file that is too large, too compressed or too nested."""

import math
from dataclasses import replace

from tvdenoise.io.document import Document, FileError
from tvdenoise.io.lazy import Lazy, whole
from tvdenoise.machine import memory_limits

#: The least memory per sample that a solve needs beyond its input and output: four float32 arrays.
WORKING_BYTES = 16

#: The greatest nesting depth of groups.
DEEPEST = 100

_FITS_ANYWHERE = 2**28
# Any file may unpack to 64 MiB, and beyond that to 100 times its size. Workbooks reach about 30.
_FREELY_UNPACKED, _MOST_EXPANSION = 2**26, 100


def memory_limit() -> int:
    """Return the bytes of memory that this machine has, or allows this process."""
    import psutil

    return min([int(psutil.virtual_memory().total), *(limit for limit, _ in memory_limits())])


def check_fits(shape: tuple[int, ...], itemsize: int) -> None:
    """Raise `FileError` if an array of this shape and sample size is too large to denoise."""
    needed = math.prod(shape) * (2 * itemsize + WORKING_BYTES)
    check_memory(needed, f"{' × '.join(map(str, shape))} samples")


def loaded(document: Document) -> Document:
    """Return a document with all its samples in memory."""
    parts = tuple(
        replace(part, samples=part.samples[whole(part.samples.shape)])
        if isinstance(part.samples, Lazy)
        else part
        for part in document.parts
    )
    return replace(document, parts=parts)


def check_memory(needed: int, declared: str) -> None:
    """Raise `FileError` if `needed` bytes exceed the memory limit. `declared` names the data."""
    if needed > _FITS_ANYWHERE and needed > (limit := memory_limit()):
        raise FileError(
            f"its header declares {declared}, which need {needed / 2**30:,.1f} GiB, over the "
            f"limit of {limit / 2**30:.1f} GiB (the memory allowed here); if the header is "
            "right, cut the file into pieces"
        )


def check_expansion(unpacked: int, size: int) -> None:
    """Raise `FileError` if a file of `size` bytes unpacks to far more than real files do."""
    if unpacked > max(_FREELY_UNPACKED, _MOST_EXPANSION * size):
        raise FileError(
            f"its {size:,} bytes unpack to {unpacked:,} or more, over the limit of "
            f"{_MOST_EXPANSION} times a file's size; save only its data in a new file"
        )


def too_deep() -> FileError:
    """Return the error for a file whose contents are nested too deeply."""
    return FileError(
        f"its contents are nested over the limit of {DEEPEST} levels; save a flatter file"
    )
