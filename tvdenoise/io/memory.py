"""How much memory there is to work in, and whether an array can be solved within it."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from tvdenoise.io.document import Part
from tvdenoise.io.limits import memory_limit

#: What Python and the libraries take before any array is made.
PROGRAM_BYTES = 350_000_000

_ALWAYS_FREE = 1 << 28
_CONTAINER_USE = Path("/sys/fs/cgroup/memory.stat")


def free_memory() -> int:
    """Return the bytes that this machine, or this container, can still give."""
    import psutil

    used = 0
    with suppress(OSError):
        if found := re.search(r"^anon (\d+)", _CONTAINER_USE.read_text(), re.MULTILINE):
            used = int(found[1])
    return max(min(int(psutil.virtual_memory().available), memory_limit() - used), _ALWAYS_FREE)


def for_arrays(memory: int) -> int:
    """Return the part of a process's memory that is left for arrays; never less than a quarter."""
    return max(memory - PROGRAM_BYTES, memory // 4)


def fits(parts: Iterable[Part], memory: int | None) -> bool:
    """Tell whether a solve of whole parts is likely to stay within `memory`, or what is free."""
    needed = 0
    for part in parts:
        itemsize, kind = part.samples.dtype.itemsize, part.samples.dtype.kind
        is_single = itemsize <= (4 if kind == "f" else 2)
        needed += part.samples.size * (2 * itemsize + (48 if is_single else 80))
    if memory is not None:
        return needed <= for_arrays(memory)
    return needed <= _ALWAYS_FREE or needed <= 0.8 * free_memory()
