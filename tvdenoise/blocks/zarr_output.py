"""Filling a Zarr store on Dask: the finest level from the answer, and each other from the last."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from dask import delayed

from tvdenoise.arrays import Array, Box
from tvdenoise.blocks.budget import Budget, too_little
from tvdenoise.blocks.executors import Executor
from tvdenoise.blocks.statistics import copying_bytes, copying_tiling
from tvdenoise.blocks.tiling import Tiling, sides
from tvdenoise.io import Part
from tvdenoise.io.arrays import pyramid
from tvdenoise.io.arrays.zarr_store import ZarrArray


def check_units(shape: tuple[int, ...], unit: tuple[int, ...], dtype: Any, budget: Budget) -> None:
    """Refuse an array whose smallest piece, a chunk or a shard, is too large for a task."""
    needed = copying_bytes(math.prod(map(min, shape, unit)), dtype)
    if needed > budget.bytes:
        raise too_little(f"one stored chunk of {'×'.join(map(str, unit))}", needed, budget)


def fill(levels: list[ZarrArray], part: Part, execute: Executor, budget: Budget) -> None:
    """Write a part's samples to the first array, and their means to the coarser ones."""
    for number, level in enumerate(levels):
        read: Callable[[Box], Array] = part.samples.__getitem__
        if number:
            read = partial(_means, pyramid.finer_than(levels, number), level, part.missing, budget)
        # Whole files to a task, since Zarr has no locks.
        tiling = copying_tiling(level.shape, level.files, level.dtype, budget)
        tasks = [delayed(partial(_write, level, read, box), pure=False)() for box in tiling]
        execute(tasks, f"writing level {number}" if number else "writing")


def _write(level: ZarrArray, read: Callable[[Box], Array], box: Box) -> None:
    level[box] = read(box)


def _means(
    finer: ZarrArray, level: ZarrArray, missing: tuple[float, ...], budget: Budget, box: Box
) -> Array:
    """Average the samples of a finer level under each of a box, a few at a time."""
    factors = [fine / coarse for fine, coarse in zip(finer.shape, level.shape, strict=True)]
    most = budget.bytes / 2 / copying_bytes(1, np.dtype(float)) / math.prod(factors)
    means: Array = np.empty(sides(box), level.dtype)
    for piece in Tiling.fit(sides(box), lambda shape: math.prod(shape) <= most):
        place = (
            slice(p.start + b.start, p.stop + b.start) for p, b in zip(piece, box, strict=True)
        )
        means[piece] = pyramid.means(finer, level, missing, tuple(place))
    return means
