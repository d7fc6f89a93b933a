"""`solve` and `estimate_noise` for Dask arrays."""

import math
import os
import shutil
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.base import get_scheduler

from tvdenoise.arrays import Array, Box
from tvdenoise.background import report_step, running
from tvdenoise.blocks.arrangement import Arrangement
from tvdenoise.blocks.backend import solve_in_blocks
from tvdenoise.blocks.budget import Budget
from tvdenoise.blocks.cluster import ClusterStore
from tvdenoise.blocks.disk import DiskStore, load, temporary_folder
from tvdenoise.blocks.executors import OnThreads, capacity, unwatched
from tvdenoise.blocks.sample import sample_of
from tvdenoise.blocks.statistics import ChunkedSource
from tvdenoise.blocks.store import BlockStore, Tiles
from tvdenoise.blocks.tiling import Tiling, sides
from tvdenoise.in_memory import solve_in_memory
from tvdenoise.io import memory
from tvdenoise.options import BlockOptions, NeedsWholeError, Options
from tvdenoise.preprocessing import intake
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.result import Result

# Small chunks are merged into blocks, but never into fewer than this.
_FEWEST_BLOCKS = 8
_WHOLE_BYTES = 200  # an ample allowance a sample, for unwrapping and solving in memory


def solve_dask(data: Any, options: BlockOptions) -> Result:
    """Denoise a Dask array now, and return one with the same chunks that holds the answer."""
    try:
        return _solve_blocks(data, options)
    except NeedsWholeError:
        if not memory.fits(_WHOLE_BYTES * data.size, None):
            raise
    result = solve_in_memory(data.compute(), options)
    return replace(result, data=da.from_array(result.data, data.chunks))


def _solve_blocks(data: Any, options: BlockOptions) -> Result:
    source = _source(data)
    arrangement = Arrangement.of(source.shape, source.dtype, options)
    with _workplace(data, options) as (store, budget):
        result, _, tiles = solve_in_blocks(source, arrangement, options, store, budget)
        store.keep_only([tiles.step])
        answer = _as_dask(store, tiles, arrangement, data.chunks)
    if result.description.leaves_some or _is_masked(data):  # Their answer is NaN.
        answer = da.where(da.isnan(answer), da.ma.getdata(data).astype(answer.dtype), answer)
    if _is_masked(data):
        answer = da.ma.masked_array(answer, da.ma.getmaskarray(data))
    return replace(result, data=answer)


def sample_dask(data: Any, options: Options) -> Prepared:
    """Prepare the patches on which `solve` would measure the noise of a Dask array."""

    def read(boxes: list[Box]) -> list[Array]:
        return list(dask.compute(*(data[box] for box in boxes)))

    return sample_of(_source(data), options, read, partial(_workplace, data, options))


class _Scratch(DiskStore):
    """A store in a temporary folder, which goes when the last array that reads it does."""

    def __init__(self, execute: OnThreads) -> None:
        super().__init__(temporary_folder(), execute)
        self.remove = weakref.finalize(self, _remove, self.folder, os.getpid())

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy in another process may read the folder, but does not own it.
        return DiskStore, (self.folder, None)


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a fork of it
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _workplace(data: Any, options: Options) -> Iterator[tuple[BlockStore, Budget]]:
    """Work wherever Dask would compute `data`."""
    scheduler = get_scheduler(collections=[data])
    client = getattr(scheduler, "__self__", None)
    values = min(max(math.prod(data.chunksize), data.size / _FEWEST_BLOCKS), Budget.values)
    if hasattr(client, "scheduler_info"):
        if options.workers is not None:
            raise ValueError(
                "workers counts local threads, and a cluster has its own; leave it out."
            )
        yield ClusterStore(client), replace(Budget.remote(capacity(client)), values=values)
        return
    budget = replace(Budget.local(None, options.threads), values=values)
    watch = report_step if running() else unwatched
    scratch = _Scratch(OnThreads(budget.slots, watch, scheduler))
    try:
        yield scratch, budget
    except BaseException:
        scratch.remove()
        raise


def _is_masked(data: Any) -> bool:
    return isinstance(da.utils.meta_from_array(data), np.ma.MaskedArray)


def _source(data: Any) -> ChunkedSource:
    if any(math.isnan(length) for length in data.shape):
        raise ValueError("The data's chunks have unknown sizes; call its compute_chunk_sizes().")

    def readers(tiling: Tiling) -> list[Any]:
        return list(data.rechunk(tiling.chunks, method="tasks").to_delayed().ravel())

    dtype = np.dtype(intake.output_type(data.dtype))
    # Integers are kept as they are, which takes less room, unless they may have to be NaN.
    is_plain = data.dtype.kind in "iu" and not _is_masked(data)
    return ChunkedSource(data.shape, data.chunksize, data.dtype if is_plain else dtype, readers)


def _as_dask(store: BlockStore, answer: Tiles, arrangement: Arrangement, chunks: Any) -> Any:
    """Return the answer in the caller's chunks: persisted on a cluster, or read from scratch."""
    meta = np.empty((0,) * len(chunks), answer.dtype)
    if isinstance(store, DiskStore):
        read = partial(_read_chunk, store, answer, arrangement)
        return da.map_blocks(read, chunks=chunks, meta=meta, name=store.folder.name)
    tiling = Tiling(arrangement.place(answer.tiling.edges, (0, answer.depth)))
    turn = dask.delayed(partial(arrangement.to_caller), pure=False)
    blocks = [
        da.from_delayed(turn(store.lazy(arrangement.window(answer, box))), sides(box), meta=meta)
        for box in tiling
    ]
    for axis, count in reversed(list(enumerate(tiling.counts))):
        blocks = [da.concatenate(blocks[k : k + count], axis) for k in range(0, len(blocks), count)]
    return blocks[0].rechunk(chunks, method="tasks").persist()


def _read_chunk(
    store: DiskStore, answer: Tiles, arrangement: Arrangement, block_info: Any
) -> Array:
    box: Box = tuple(slice(*ends) for ends in block_info[None]["array-location"])
    return arrangement.to_caller(load(store.folder, arrangement.window(answer, box)))
