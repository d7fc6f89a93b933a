"""How many tasks run at once, and how much each may hold."""

import math
import warnings
from dataclasses import dataclass

from tvdenoise.io.memory import free_memory

#: What Python, Numba, Dask and Zarr take before any array is made.
PROGRAM_BYTES = 350_000_000

# Smaller blocks would be mostly halo, and larger ones gain next to nothing.
_LEAST_BYTES, _MOST_BYTES = 1 << 26, 1 << 30
# A worker begins to spill at 60 % of its limit, and has blocks to hold besides.
_WORKER_SHARE = 0.4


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
    values: float = math.inf

    @classmethod
    def local(cls, memory: int | None, threads: int) -> "Budget":
        """Share out the memory of this process; by default, up to half of what is free."""
        if memory is None:
            # A power of two, so that a resumed run is likely to cut the same blocks.
            memory = 1 << (free_memory() // 2).bit_length() - 1
        elif memory - PROGRAM_BYTES < memory // 4:
            warnings.warn(
                f"the program itself takes up to {PROGRAM_BYTES // 10**6} MB, so only the blocks "
                "can be kept within --memory; allow 500MB or more to cover both",
                stacklevel=1,
            )
        arrays = max(memory - PROGRAM_BYTES, memory // 4)
        slots = max(1, min(threads, arrays // _LEAST_BYTES))
        return cls(slots, min(arrays // slots, _MOST_BYTES))

    @classmethod
    def remote(cls, threads: int, memory: int) -> "Budget":
        """Plan for a cluster's threads, given the least memory behind one, or 0 if unlimited."""
        return cls(threads, min(int(_WORKER_SHARE * memory) or _MOST_BYTES, _MOST_BYTES))


def too_little(what: str, needed: int, budget: Budget) -> ValueError:
    """Return the error for something that cannot be cut small enough."""
    return ValueError(
        f"{what} needs {needed / 1e6:,.2f} MB, and a task has {budget.bytes / 1e6:,.2f} MB; "
        "allow more memory, or use fewer threads"
    )
