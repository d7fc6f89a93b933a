"""Amounts of memory: what is free, and what a user writes."""

import re
from contextlib import suppress
from pathlib import Path

from tvdenoise.io.limits import memory_limit

_CONTAINER_USE = Path("/sys/fs/cgroup/memory.stat")


def free_memory() -> int:
    """Return the bytes that this machine, or this container, can still give."""
    import psutil

    used = 0
    with suppress(OSError, TypeError):
        used = int(re.search(r"^anon (\d+)", _CONTAINER_USE.read_text(), re.MULTILINE)[1])  # type: ignore[index]
    return max(min(int(psutil.virtual_memory().available), memory_limit() - used), 1 << 28)
