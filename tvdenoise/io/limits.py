"""Refusing, from its header alone, a file that cannot fit in memory."""

import math
from dataclasses import replace

from tvdenoise.io.document import Document, FileError
from tvdenoise.io.lazy import Lazy, whole
from tvdenoise.machine import memory_limits

#: The least that a solve holds for each sample beyond its input and output: four float32 arrays.
WORKING_BYTES = 16

_FITS_ANYWHERE = 2**28


def memory_limit() -> int:
    """Return the bytes of memory that this machine has, or allows this process."""
    import psutil

    return min([int(psutil.virtual_memory().total), *(limit for limit, _ in memory_limits())])


def check_fits(shape: tuple[int, ...], itemsize: int) -> None:
    """Raise `FileError` if an array of this shape and sample size is too large to denoise."""
    needed = math.prod(shape) * (2 * itemsize + WORKING_BYTES)
    check_memory(needed, f"{' × '.join(map(str, shape))} samples")


def gathered(document: Document) -> Document:
    """Return a document with all its samples in memory."""
    parts = tuple(
        replace(part, samples=part.samples[whole(part.samples.shape)])
        if isinstance(part.samples, Lazy)
        else part
        for part in document.parts
    )
    return replace(document, parts=parts)


def check_memory(needed: int, declared: str) -> None:
    """Raise `FileError` if what a header has `declared` needs more bytes than there are."""
    if needed > _FITS_ANYWHERE and needed > (limit := memory_limit()):
        raise FileError(
            f"its header declares {declared}, which need {needed / 2**30:,.1f} GiB, over the "
            f"limit of {limit / 2**30:.1f} GiB (the memory allowed here); if the header is "
            "right, cut the file into pieces"
        )
