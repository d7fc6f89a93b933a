"""Refusing, from its header alone, a file that cannot fit in memory."""

import math
from contextlib import suppress
from pathlib import Path

from tvdenoise.io.document import FileError

#: The least that a solve holds for each sample beyond its input and output: four float32 arrays.
WORKING_BYTES = 16

_FITS_ANYWHERE = 2**28
_CONTAINER_LIMITS = ("memory.max", "memory/memory.limit_in_bytes")  # cgroups 2 and 1


def memory_limit() -> int:
    """Return the bytes of memory that this machine, or this container, has."""
    import psutil

    total = int(psutil.virtual_memory().total)
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            total = min(total, int(Path("/sys/fs/cgroup", name).read_text()))
    return total


def check_fits(shape: tuple[int, ...], itemsize: int) -> None:
    """Raise `FileError` if an array of this shape and sample size is too large to denoise."""
    needed = math.prod(shape) * (2 * itemsize + WORKING_BYTES)
    check_memory(needed, f"{' × '.join(map(str, shape))} samples")


def check_memory(needed: int, declared: str) -> None:
    """Raise `FileError` if what a header has `declared` needs more bytes than there are."""
    if needed > _FITS_ANYWHERE and needed > (limit := memory_limit()):
        raise FileError(
            f"its header declares {declared}, which need {needed / 2**30:,.1f} GiB, over the "
            f"limit of {limit / 2**30:.1f} GiB (this machine's memory); if the header is right, "
            "cut the file into pieces"
        )
