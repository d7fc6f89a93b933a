"""A small array of patches that stands in for the whole, when the weight is chosen."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.patches import patch_corners, patch_shape
from tvdenoise.distributed.arrangement import Arrangement
from tvdenoise.distributed.tiling import Box, Shape
from tvdenoise.options import Options
from tvdenoise.staging import intake
from tvdenoise.staging.stage import Stage

_VALUES, _PATCHES = 1 << 21, 32
# Noise is measured in squares of this side, which should not straddle the joins.
_ALIGNMENT = 16


def staged_sample(
    arrangement: Arrangement,
    fetch: Callable[[list[Box]], list[Array]],
    peaks: Callable[[], Array],
    options: Options,
) -> Stage:
    """Stage patches from all over the array as one frame, end to end with NaN between them.

    Their places follow from the array's shape, so the weight does not depend on the memory.

    Parameters
    ----------
    arrangement : Arrangement
        The roles of the axes.
    fetch : callable
        Gets boxes of the array, in the order of the shelf.
    peaks : callable
        Returns `Survey.peaks`, which are needed only if most of the array is blank.
    options : Options
        Those of the solve.
    """
    shape, ndim, channels = arrangement.shape, arrangement.ndim, arrangement.layout.channels
    room = max(_VALUES // channels, 1 << 14)
    longest = int(np.argsort(shape[-ndim:], kind="stable")[-1])
    patch = shape if math.prod(shape) <= room else _patch(shape, ndim, longest, room // _PATCHES)
    count = min(max(2 * _VALUES // (channels * math.prod(patch)), 4), _PATCHES)

    def cut(corners: Array) -> list[Array]:
        return fetch([tuple(map(slice, c.tolist(), (c + patch).tolist())) for c in corners])

    patches = cut(patch_corners(shape, patch, count))
    lively = [samples for samples in patches if _varies(samples)]
    if len(lively) < len(patches) / 4 and len(places := peaks()):
        places = places[:: -(-len(places) // (count - len(lively)))]
        lively += cut(np.clip(places - np.array(patch) // 2, 0, np.subtract(shape, patch)))

    frames = np.concatenate([arrangement.to_batch(intake.real_array(p)) for p in lively or patches])
    mosaic = _end_to_end(frames, longest)
    own_shape = (1,) * (len(shape) - ndim) + mosaic.shape[1:]
    array = arrangement.to_caller(mosaic.reshape(-1, *own_shape))
    return Stage(array, replace(arrangement.layout, shape=array.shape), options)


def _patch(shape: Shape, ndim: int, longest: int, size: int) -> Shape:
    space = list(patch_shape(shape[-ndim:], size))
    for axis in np.argsort(shape[-ndim:], kind="stable")[-2:]:
        aligned = -(-space[axis] // _ALIGNMENT) * _ALIGNMENT - (axis == longest)
        space[axis] = min(int(aligned), shape[-ndim:][axis])
    frames = size // math.prod(space)
    batch = patch_shape(shape[:-ndim], frames) if frames > 1 else (1,) * (len(shape) - ndim)
    return (*batch, *space)


def _varies(patch: Array) -> bool:
    rows = patch.reshape(len(patch), -1)
    return bool((np.fmin.reduce(rows, axis=1) < np.fmax.reduce(rows, axis=1)).any())


def _end_to_end(frames: Array, axis: int) -> Array:
    """Join (frames, channels, *space) along an axis of space, as (channels, *space)."""
    border = [(0, int(k == 2 + axis)) for k in range(frames.ndim)]
    parted = np.moveaxis(np.pad(frames, border, constant_values=np.nan), 0, 1 + axis)
    joined = parted.reshape(*parted.shape[: 1 + axis], -1, *parted.shape[3 + axis :])
    return np.delete(joined, -1, 1 + axis)
