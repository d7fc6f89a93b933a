"""A small array of patches that stands in for the whole, when the weight is chosen."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import cast

import numpy as np

from tvdenoise.arrays import Array, Box, Shape
from tvdenoise.background import report_step
from tvdenoise.blocks.arrangement import Arrangement
from tvdenoise.blocks.budget import Budget
from tvdenoise.blocks.statistics import ChunkedSource, refuse_unusable, statistics_pass
from tvdenoise.blocks.store import TASK_RESULT, BlockStore, Task
from tvdenoise.discretization.patches import patch_corners, patch_shape
from tvdenoise.options import NeedsWholeError, Options
from tvdenoise.preprocessing import intake
from tvdenoise.preprocessing.description.infer import describe
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.preprocessing.stabilisers import Stabiliser
from tvdenoise.readings import blank
from tvdenoise.tuning.counts import calibrated

_VALUES, _PATCHES = 1 << 21, 32
# Noise is measured in squares of this side, which should not straddle the joins.
_ALIGNMENT = 16


def sample_of(
    source: ChunkedSource,
    options: Options,
    read: Callable[[list[Box]], Iterable[Array]],
    workplace: Callable[[], AbstractContextManager[tuple[BlockStore, Budget]]] | None = None,
) -> Prepared:
    """Prepare a sample of an array, with no copy in a store. `read` returns boxes of the array.

    If most patches are blank, a statistics pass finds others. It runs on the store that
    `workplace` opens, or by default in this thread.
    """
    arrangement = Arrangement.of(source.shape, source.dtype, options)
    channels = slice(0, arrangement.layout.channels)

    def fetch(boxes: list[Box]) -> list[Array]:
        arrays = read([arrangement.place(box, channels) for box in boxes])
        return [arrangement.to_store(np.array(intake.real_array(array))) for array in arrays]

    def peaks() -> Array:
        here = cast(BlockStore, _ResultsOnly()), Budget.local(None, options.threads)
        with workplace() if workplace else nullcontext(here) as (store, budget):
            return statistics_pass(source, arrangement, store, budget).peaks

    boxes, patches = choose_patches(arrangement, fetch, peaks)
    options = described_by(mosaic(arrangement, patches), arrangement, options)
    for patch, box in zip(patches, boxes, strict=True):
        blank(patch, options.description)
        refuse_unusable(arrangement, patch, box, options.are_counts)
    array = mosaic(arrangement, patches)
    return prepared_sample(array, arrangement, calibrated_on(array, arrangement, options))


class _ResultsOnly:
    """As much of a `BlockStore` as the statistics pass uses. The samples are dropped."""

    def run(self, step: str, tasks: Sequence[Task], label: str) -> list[Array]:
        results: list[Array] = []
        for task in tasks:
            report_step(label, len(results), len(tasks))
            results.append(task.function()[TASK_RESULT])
        return results


def choose_patches(
    arrangement: Arrangement, fetch: Callable[[list[Box]], list[Array]], peaks: Callable[[], Array]
) -> tuple[list[Box], list[Array]]:
    """Return boxes from all over the array, and their samples.

    Their places follow from the array's shape, so the weight is the same for any memory limit.

    Parameters
    ----------
    arrangement : Arrangement
        The roles of the axes.
    fetch : callable
        Gets boxes of the array, in the order of the store.
    peaks : callable
        Returns `Statistics.peaks`, which are needed only if most of the array is blank.
    """
    shape, channels = arrangement.shape, arrangement.layout.channels
    room = max(_VALUES // channels, 1 << 14)
    patch = shape if math.prod(shape) <= room else _patch(arrangement, room // _PATCHES)
    count = min(max(2 * _VALUES // (channels * math.prod(patch)), 4), _PATCHES)

    def cut(corners: Array) -> list[tuple[Box, Array]]:
        boxes = [tuple(map(slice, c.tolist(), (c + patch).tolist())) for c in corners]
        return list(zip(boxes, fetch(boxes), strict=True))

    patches = cut(patch_corners(shape, patch, count))
    varying = [(box, samples) for box, samples in patches if _varies(samples)]
    if len(varying) < len(patches) / 4 and len(places := peaks()):
        places = places[:: -(-len(places) // (count - len(varying)))]
        varying += cut(np.clip(places - np.array(patch) // 2, 0, np.subtract(shape, patch)))
    chosen = varying or patches
    return [box for box, _ in chosen], [samples for _, samples in chosen]


def mosaic(arrangement: Arrangement, patches: list[Array]) -> Array:
    """Lay patches end to end with NaN between them, as one frame on the caller's axes."""
    frames = np.concatenate([arrangement.to_batch(intake.real_array(patch)) for patch in patches])
    joined = _end_to_end(frames, _longest(arrangement))
    shape = (1,) * (len(arrangement.shape) - arrangement.ndim) + joined.shape[1:]
    return arrangement.to_caller(joined.reshape(-1, *shape))


def described_by(
    array: Array, arrangement: Arrangement, options: Options, extremes: Array | None = None
) -> Options:
    """Complete the description from a mosaic, and refuse data that blocks cannot take."""
    layout = replace(arrangement.layout, shape=array.shape)
    found = describe(array, layout, options, options.is_automatic, extremes)
    found = replace(found, held=())  # Blocks solve every sample of a hold.
    if found.needs_whole:
        what = "A sensor's colour mosaic" if found.is_mosaic else "An angle that wraps around"
        raise NeedsWholeError(
            f"{what} cannot be solved in blocks; cut it into parts that fit in memory, "
            "or give a weight to smooth its bare numbers."
        )
    return replace(options, description=found)


def calibrated_on(array: Array, arrangement: Arrangement, options: Options) -> Options:
    """Do `calibrated` on a mosaic."""
    layout = arrangement.layout
    # The roles of the axes were inferred from the whole shape, and the mosaic's is different.
    roles = replace(options, channel_axis=layout.channel_axis, axes=layout.space)
    found = calibrated(array, roles)
    return replace(options, gain=found.gain, offset=found.offset, description=found.description)


def prepared_sample(
    array: Array, arrangement: Arrangement, options: Options, stabiliser: Stabiliser | None = None
) -> Prepared:
    """Prepare a mosaic."""
    layout = replace(arrangement.layout, shape=array.shape)
    return Prepared(array, options, layout=layout, stabiliser=stabiliser)


def _longest(arrangement: Arrangement) -> int:
    return int(np.argsort(arrangement.shape[-arrangement.ndim :], kind="stable")[-1])


def _patch(arrangement: Arrangement, size: int) -> Shape:
    shape, ndim, longest = arrangement.shape, arrangement.ndim, _longest(arrangement)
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
