"""How many tasks run at once, and how much each may hold."""

import warnings
from dataclasses import dataclass

from tvdenoise.io.memory import PROGRAM_BYTES, for_arrays, free_memory

# Blocks smaller than the first would be mostly halo. The second is for workers without a limit.
_LEAST_BYTES, _USUAL_BYTES = 1 << 26, 1 << 30
# Larger blocks gain next to nothing, and lose more when a run is interrupted.
_MOST_VALUES = 1 << 24
# Threads' heaps, and a first run's compiler, keep some of what they have freed.
_LOCAL_FRACTION = 0.85
# A worker begins to spill at 60 % of its limit, and has blocks to hold besides.
_WORKER_FRACTION = 0.4


@dataclass(frozen=True)
class Budget:
    """The limits of one run.

    Attributes
    ----------
    slots : int
        The tasks that run at once.
    bytes : int
        The memory of each.
    values : float
        The most values that a task should take on, whatever its memory.
    """

    slots: int
    bytes: int
    values: float = _MOST_VALUES

    @classmethod
    def local(cls, memory: int | None, threads: int) -> "Budget":
        """Share out the memory of this process; by default, up to half of what is free."""
        if memory is None:
            # A power of two, so that a resumed run is likely to cut the same blocks.
            memory = 1 << (free_memory() // 2).bit_length() - 1
        elif for_arrays(memory) + PROGRAM_BYTES > memory:
            warnings.warn(
                f"the program itself takes up to {PROGRAM_BYTES // 10**6} MB, so only the blocks "
                "can be kept within --memory; allow 500MB or more to cover both",
                stacklevel=1,
            )
        arrays = int(_LOCAL_FRACTION * for_arrays(memory))
        slots = max(1, min(threads, arrays // _LEAST_BYTES))
        return cls(slots, arrays // slots)

    @classmethod
    def remote(cls, workers: list[tuple[int, int]], memory: int | None = None) -> "Budget":
        """Plan for workers, given as threads and memory limits, each to stay within `memory`."""
        sizes = [int(_WORKER_FRACTION * limit) // threads for threads, limit in workers if limit]
        sizes += [for_arrays(memory) // threads for threads, _ in workers if memory]
        return cls(sum(threads for threads, _ in workers), min(sizes, default=_USUAL_BYTES))


def too_little(what: str, needed: int, budget: Budget) -> ValueError:
    """Return the error for something that cannot be cut small enough."""
    return ValueError(
        f"{what} needs {needed / 1e6:,.2f} MB, and a task has {budget.bytes / 1e6:,.2f} MB; "
        "allow more memory, or use fewer threads"
    )
