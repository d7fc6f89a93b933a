"""The statistics pass: copy the input to the store, and find the range of each channel."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tvdenoise.arrays import Array, Box, Shape
from tvdenoise.blocks.arrangement import Arrangement
from tvdenoise.blocks.budget import Budget
from tvdenoise.blocks.store import TASK_RESULT, BlockStore, Outputs, Task, Tiles
from tvdenoise.blocks.tiling import Tiling, sides
from tvdenoise.preprocessing import intake, means, restoring
from tvdenoise.preprocessing.description import Description
from tvdenoise.preprocessing.options import DataOptions
from tvdenoise.preprocessing.stabilisers import count_sums
from tvdenoise.readings import blank

# Copying gains nothing from boxes larger than this, and threads share out small ones better.
_COPIED_VALUES = 1 << 22


@dataclass(frozen=True)
class ChunkedSource:
    """An array that can be read box by box, in the caller's order of axes.

    Attributes
    ----------
    shape, chunks : tuple of int
        Its shape, and that of the boxes in which it is stored.
    dtype : dtype
        A type that holds its values, and NaN if any can be masked.
    readers : callable
        Given a tiling of it, returns for each box a delayed array or a function that reads it.
    """

    shape: Shape
    chunks: Shape
    dtype: np.dtype[Any]
    readers: Callable[[Tiling], list[Any]]


class Statistics(NamedTuple):
    """The input in the store, and what was found in each channel.

    `peaks` has a row for each tile that is not constant, with the place of its greatest value.
    """

    tiles: Tiles
    low: Array
    high: Array
    counts: Array
    peaks: Array


def copying_bytes(values: int, dtype: np.dtype[Any]) -> int:
    """Bound the memory that it takes to decode or encode some values, and to convert them."""
    return values * (4 * dtype.itemsize + 12)


def copying_tiling(
    shape: Shape, units: Shape, dtype: np.dtype[Any], budget: Budget, depth: int = 1
) -> Tiling:
    """Group the chunks of an array into boxes that a task can copy, `depth` values to a sample."""

    def fits(box: Shape) -> bool:
        values = depth * math.prod(box)
        small = values <= min(_COPIED_VALUES, budget.values)
        return small and copying_bytes(values, dtype) <= budget.bytes

    return Tiling.fit(shape, fits, units)


def statistics_pass(
    source: ChunkedSource,
    arrangement: Arrangement,
    store: BlockStore,
    budget: Budget,
    are_counts: bool = False,
) -> Statistics:
    """Read the source once, so that it is decoded once, and every round sees the same data."""
    channels = arrangement.layout.channels
    units = arrangement.pick(source.chunks)
    tiling = copying_tiling(arrangement.shape, units, source.dtype, budget, channels)
    in_source = Tiling(arrangement.place(tiling.edges, (0, channels)))
    readers = dict(
        zip(map(_corner, map(arrangement.pick, in_source)), source.readers(in_source), strict=True)
    )
    tasks = []
    for box in tiling:
        reader = readers[_corner(box)]
        take = partial(_take, arrangement, box, source.dtype, are_counts)
        is_delayed = hasattr(reader, "dask")
        tasks.append(Task(take, [reader]) if is_delayed else Task(partial(_read, take, reader)))
    step = "input-" + "x".join(map(str, tiling.counts))
    return _gathered(Tiles(step, "samples", tiling, channels, source.dtype), tasks, store)


def readings_pass(
    data: Tiles, arrangement: Arrangement, store: BlockStore, options: DataOptions
) -> Statistics:
    """Copy the input in the store again, with NaN for its flags and labels."""
    dtype = np.dtype(intake.output_type(data.dtype))
    take = partial(_take_readings, arrangement, options.description, dtype, options.are_counts)
    tasks = [Task(partial(take, box), [data.window(box)]) for box in data.tiling]
    return _gathered(replace(data, step=f"readings-{data.step}", dtype=dtype), tasks, store)


def _take_readings(
    arrangement: Arrangement,
    description: Description,
    dtype: np.dtype[Any],
    are_counts: bool,
    box: Box,
    samples: Array,
) -> Outputs:
    blank(samples := samples.astype(dtype), description)
    return _take(arrangement, box, dtype, are_counts, arrangement.to_caller(samples))


def _gathered(tiles: Tiles, tasks: list[Task], store: BlockStore) -> Statistics:
    results, channels = np.array(store.run(tiles.step, tasks, "reading")), tiles.depth
    low, high, counts = results[:, : 3 * channels].reshape(-1, 3, channels).swapaxes(0, 1)
    peaks = results[(low < high).any(axis=1), 3 * channels :].astype(np.int64)
    low, high = (np.nan_to_num(ends) for ends in (np.fmin.reduce(low), np.fmax.reduce(high)))
    return Statistics(tiles, low, high, counts.sum(axis=0), peaks)


def _corner(box: Box) -> Shape:
    return tuple(part.start for part in box)


def _read(take: Callable[[Array], Outputs], reader: Callable[[], Array]) -> Outputs:
    return take(reader())


def _take(
    arrangement: Arrangement, box: Box, dtype: np.dtype[Any], are_counts: bool, values: Array
) -> Outputs:
    if np.ma.is_masked(values):
        values = intake.real_array(values)
    samples = np.ascontiguousarray(arrangement.to_store(np.asarray(values)), dtype)
    rows = samples.reshape(len(samples), -1)
    low, high = rows.min(axis=1).astype(float), rows.max(axis=1).astype(float)
    counts = np.full(len(rows), rows.shape[1])
    if not np.isfinite([low, high]).all() or (are_counts and low.min() < 0):
        refuse_unusable(arrangement, samples, box, are_counts)
        low, high = np.fmin.reduce(rows, axis=1), np.fmax.reduce(rows, axis=1)
        counts -= arrangement.missing(rows).sum(axis=1)
    varying = np.argmax(low < high)
    peak = np.unravel_index(np.argmax(rows[varying] == high[varying]), sides(box))
    result = np.concatenate([low, high, counts, np.add(peak, _corner(box))], dtype=float)
    return {"samples": samples, TASK_RESULT: result}


def refuse_unusable(arrangement: Arrangement, samples: Array, box: Box, are_counts: bool) -> None:
    """Do `intake.refuse_unusable` for a box from the store."""
    corner = arrangement.place(_corner(box), 0)
    intake.refuse_unusable(arrangement.to_caller(samples), are_counts=are_counts, corner=corner)


def sum_counts(
    tiles: Tiles, arrangement: Arrangement, offset: float, store: BlockStore, *, by_frame: bool
) -> Array:
    """Return the `count_sums` of each frame, or of all as one."""
    count = partial(_count, arrangement, offset, by_frame)
    tasks = [Task(count, [tiles.window(box)]) for box in tiles.tiling]
    results = store.run(f"counts-{tiles.step}", tasks, "counting")
    if not by_frame:
        return np.asarray(np.sum(results, axis=0))
    return _by_frame(arrangement, tiles.tiling, results)


def _by_frame(arrangement: Arrangement, tiling: Tiling, results: list[Array]) -> Array:
    sums = np.zeros((2, math.prod(arrangement.shape[: -arrangement.ndim]), results[0].shape[-1]))
    for box, result in zip(tiling, results, strict=True):
        sums[:, arrangement.frames(box)] += result
    return sums


def _count(arrangement: Arrangement, offset: float, by_frame: bool, samples: Array) -> Outputs:
    batch, missing = (
        arrangement.to_batch(part)[:, : arrangement.layout.used]
        for part in (samples, arrangement.missing(samples))
    )
    sums = count_sums(batch, ~missing, offset)
    return {TASK_RESULT: sums if by_frame else sums.sum(axis=1, keepdims=True)}


def means_pass(
    data: Tiles, answer: Tiles, arrangement: Arrangement, store: BlockStore, options: DataOptions
) -> tuple[Tiles, Array]:
    """Copy the answer in the store, scaled to the data's mean. Also return the factors."""
    # Tasks may be sent to a cluster, where a callback could not follow.
    options = DataOptions(
        offset=options.offset, bounds=options.bounds, description=options.description
    )
    add = partial(_likelihood_sums, arrangement, options)
    tasks = [Task(add, [data.window(box), answer.window(box)]) for box in answer.tiling]
    results = store.run(f"sums-{answer.step}", tasks, "adding up")
    factors = means.factors_of(_by_frame(arrangement, answer.tiling, results))
    scale, step = partial(_rescaled, arrangement, options), f"scaled-{answer.step}"
    tasks = [
        Task(partial(scale, factors[arrangement.frames(box)]), [answer.window(box)])
        for box in answer.tiling
    ]
    store.run(step, tasks, "scaling")
    return replace(answer, step=step, name="answer"), factors


def _likelihood_sums(arrangement: Arrangement, options: DataOptions, *parts: Array) -> Outputs:
    data, answer = map(arrangement.to_batch, parts)
    return {TASK_RESULT: means.likelihood_sums(data, answer, options)}


def _rescaled(
    arrangement: Arrangement, options: DataOptions, factors: Array, answer: Array
) -> Outputs:
    means.rescale(batch := arrangement.to_batch(answer).copy(), factors, options)
    restoring.confine(batch[:, : arrangement.layout.used], options.limits)
    answer = np.ascontiguousarray(arrangement.from_batch(batch, answer.shape[1:]))
    return {"answer": answer, TASK_RESULT: np.zeros(0)}
