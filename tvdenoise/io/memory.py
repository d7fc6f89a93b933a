"""How much memory there is to work in, and whether some arrays stay within it."""

from tvdenoise.machine import memory_limits

#: What Python and the libraries take before any array is made.
PROGRAM_BYTES = 350_000_000

_ALWAYS_FREE = 1 << 28


def free_memory() -> int:
    """Return the bytes that this machine can still give this process."""
    import psutil

    left = (limit - held for limit, held in memory_limits())
    return max(min([int(psutil.virtual_memory().available), *left]), _ALWAYS_FREE)


def for_arrays(memory: int) -> int:
    """Return the part of a process's memory that is left for arrays; never less than a quarter."""
    return max(memory - PROGRAM_BYTES, memory // 4)


def fits(needed: int, memory: int | None) -> bool:
    """Tell whether arrays of so many bytes stay within `memory`, or by default what is free."""
    if memory is not None:
        return needed <= for_arrays(memory)
    return needed <= _ALWAYS_FREE or needed <= 0.8 * free_memory()
