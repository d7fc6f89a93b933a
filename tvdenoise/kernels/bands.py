"""Sharing sweeps out among threads; see `tvdenoise.kernels.wavefront`."""

from collections.abc import Iterator

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.kernels.wavefront import DEPTH, HIGH, HIGH_MOVE, ITEM, LOW, LOW_MOVE


def phases(depths: Array, chunks: int, workers: int) -> Iterator[list[Array]]:
    """Yield each thread's tasks in the shrinking bands, and then in the wedges between them.

    `depths[sweep, item]` counts iterations. A thread's tasks have one table for each sweep,
    and each band goes on where it ended in the sweep before, so no thread waits in between.
    """
    reached = depths.cumsum(axis=0)
    (items,) = reached[-1].nonzero()
    bands = max(1, min(workers, chunks // (2 * int(reached.max()) + 1)))
    if len(items) % workers == 0 or len(items) > 8 * workers:
        bands = 1
    edges = [chunks * band // bands for band in range(bands + 1)]
    shrinking = [(edges[k], edges[k + 1], int(k > 0), int(k < bands - 1)) for k in range(bands)]
    growing = [(edge, edge, -1, -1) for edge in edges[1:-1]]
    before = (reached - depths)[:, items, None]
    for spans in filter(None, (shrinking, growing)):
        tasks = np.empty((len(depths), len(items), len(spans), 6), np.int64)
        tasks[..., ITEM], tasks[..., DEPTH] = items[:, None], depths[:, items, None]
        tasks[..., LOW:] = spans
        tasks[..., LOW] += tasks[..., LOW_MOVE] * before
        tasks[..., HIGH] -= tasks[..., HIGH_MOVE] * before
        rows = tasks.reshape(len(depths), -1, 6)
        yield [rows[:, k::workers].copy() for k in range(min(workers, rows.shape[1]))]
