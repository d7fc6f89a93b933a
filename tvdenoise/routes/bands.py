"""Sharing sweeps out among threads; see `tvdenoise.kernels.wavefront`."""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.kernels.wavefront import DEPTH, ITEM


def phases(depths: Array, chunks: int, workers: int) -> list[list[Array]]:
    """Return each thread's tasks in the shrinking bands, and then in the wedges between them.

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
    spans = np.array([(0, 0, *span) for span in shrinking + growing])
    moves = np.array([(0, 0, span[2], -span[3], 0, 0) for span in shrinking + growing])
    depths = depths.take(items, axis=1)[:, :, None]
    tasks = spans + moves * (reached.take(items, axis=1)[:, :, None] - depths)[..., None]
    tasks[..., ITEM], tasks[..., DEPTH] = items[:, None], depths
    parts = [tasks[:, :, :bands], tasks[:, :, bands:]] if growing else [tasks]
    tables = [part.reshape(len(depths), -1, 6) for part in parts]
    return [[t[:, k::workers].copy() for k in range(min(workers, t.shape[1]))] for t in tables]
