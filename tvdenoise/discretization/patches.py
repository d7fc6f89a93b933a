"""Evenly spread patches that stand in for a large item."""

import math
from typing import Any

import numpy as np

from tvdenoise.arrays import Array, Box


def patch_shape(shape: tuple[int, ...], size: int) -> tuple[int, ...]:
    """Return the shape nearest a cube of `size` samples that fits into `shape`."""
    if math.prod(shape) <= size:
        return shape
    sides = list(shape)
    room = float(size)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        sides[axis] = min(shape[axis], max(2, round(room ** (1 / (len(shape) - done)))))
        room /= sides[axis]
    return tuple(sides)


def middle_box(shape: tuple[int, ...], size: int, whole: object = None) -> Box:
    """Return the central patch of about `size` samples, widened to all of the axis `whole`."""
    sides = (shape[k] if k == whole else side for k, side in enumerate(patch_shape(shape, size)))
    return tuple(slice((n - s) // 2, (n + s) // 2) for n, s in zip(shape, sides, strict=True))


def patch_corners(shape: tuple[int, ...], patch: tuple[int, ...], most: int) -> Array:
    """Return the first corners, as rows, of tiles that cover `shape`, or of `most` of them."""
    tiles = [length // side for length, side in zip(shape, patch, strict=True)]
    total = math.prod(tiles)
    chosen = np.arange(total)
    if total > most:
        # One from each stretch of tiles, jittered so that they do not line up in columns.
        jitter = np.arange(most) * (math.sqrt(5) - 1) / 2 % 1
        chosen = np.unique(((np.arange(most) + jitter) * total / most).astype(np.intp))
    margins = [length % side // 2 for length, side in zip(shape, patch, strict=True)]
    return np.stack(np.unravel_index(chosen, tiles), axis=1) * patch + margins


def cut_patches(samples: Array, patch: tuple[int, ...], corners: Array) -> Array:
    """Cut (items, channels, *space) into (items, channels, patches, *patch)."""
    space = tuple(range(2, samples.ndim))
    windows = np.lib.stride_tricks.sliding_window_view(samples, patch, space)
    return np.asarray(windows[(slice(None), slice(None), *corners.T)])


def phases(samples: Array, ndim: int) -> list[Array]:
    """Return a view of the last `ndim` axes for each corner of cells two samples a side."""
    corners: list[Any] = [
        [slice(at, None, 2) for at in corner] for corner in np.ndindex((2,) * ndim)
    ]
    return [samples[(..., *corner)] for corner in corners]
