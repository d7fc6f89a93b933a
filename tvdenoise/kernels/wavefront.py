"""The order in which a sweep visits its chunks.

An iteration has two half steps. The primal one, on a chunk, reads the dual variables of that
chunk and the one before; the dual one reads the primal variables of that chunk and the one
after. So iteration t + 1 can follow one chunk behind iteration t while the data is in cache.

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
def fronts(task: Array) -> tuple[int, int, int]:
    """Return the range of the leading iteration's position, and the number of iterations."""
    return task[LOW] - 1, task[HIGH] + 2 * task[DEPTH], task[DEPTH]


@inline
def half_steps(task: Array, front: int, level: int, chunk: Index, size: Index) -> tuple[Span, Span]:
    """Return the samples, maybe none, for the primal and the dual half of iteration `level`."""
    low = task[LOW] + task[LOW_MOVE] * level
    high = task[HIGH] - task[HIGH_MOVE] * level
    index = front - level
    none = np.uint64(0)
    start = stop = dual_start = dual_stop = none
    if low <= index + 1 < high:
        start = np.uint64(index + 1) * chunk
        stop = min(start + chunk, size)
    if low - (task[LOW_MOVE] < 0) <= index < high - (task[HIGH_MOVE] > 0):
        dual_start = np.uint64(index) * chunk
        dual_stop = min(dual_start + chunk, size)
    return (start, stop), (dual_start, dual_stop)
