"""The order in which a sweep visits its chunks.

An iteration has two half steps. The primal one, on a chunk, reads the dual variables of that
chunk and the one before; the dual one reads the primal variables of that chunk and the one
after. So iteration t + 1 can follow one chunk behind iteration t while the data is in cache.
The front advances by a run of several chunks at once.

A task is a band of chunks whose ends move by one chunk an iteration. Bands that shrink run
side by side, and bands that grow then fill the wedges left between them. Each chunk sees the
same arithmetic however the bands are drawn, so results do not depend on the number of threads.
"""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.kernels.compiler import inline
from tvdenoise.kernels.stencil import Index, Span

# The columns of a task. An end's move is 1 (inwards), 0 (at the array's border) or −1.
ITEM, DEPTH, LOW, HIGH, LOW_MOVE, HIGH_MOVE = range(6)


@inline
def fronts(task: Array, run: int) -> range:
    """Return the leading iteration's positions, which are the same in every band."""
    return range((task[LOW] - 1) // run * run, task[HIGH] + task[DEPTH] * 2, run)


@inline
def _samples(first: int, stop: int, chunk: Index, size: Index) -> Span:
    if stop <= first:
        return np.uint64(0), np.uint64(0)
    end = np.uint64(stop) * chunk
    # The last chunk takes the remainder, since a loop that is too short is not vectorised.
    return np.uint64(first) * chunk, end if end + chunk <= size else size


@inline
def half_steps(
    task: Array, front: int, run: int, level: int, chunk: Index, size: Index
) -> tuple[Span, Span]:
    """Return the samples, maybe none, for the primal and the dual half of iteration `level`."""
    low = task[LOW] + task[LOW_MOVE] * level
    high = task[HIGH] - task[HIGH_MOVE] * level
    first, stop = front - level, front - level + run
    dual_low, dual_high = low - (task[LOW_MOVE] < 0), high - (task[HIGH_MOVE] > 0)
    return (
        _samples(max(first + 1, low), min(stop + 1, high), chunk, size),
        _samples(max(first, dual_low), min(stop, dual_high), chunk, size),
    )
