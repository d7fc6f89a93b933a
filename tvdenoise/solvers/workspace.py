"""An energy laid out as the flat arrays and bands that the sweeping kernels take."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from tvdenoise.arrays import Array, flat_strides
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.functions import Radial
from tvdenoise.discretization.grid import Grid, along
from tvdenoise.kernels.bands import phases
from tvdenoise.kernels.threads import Threads

# Short chunks keep the wedges small, and long runs of them spread the cost of starting a loop.
_CHUNK, _RUN = 512, 8192
# A loop's last few samples round differently, so only an array's end may cut a vector short.
_VECTOR = 128
_DEEPEST = 48
_CACHED_SAMPLES = 131_072
_PAGE, _STAGGER = 4096, 9 * 64
# Tikhonov is Huber's penalty with a threshold that no gradient reaches.
_NO_CAP = 1e15
_SINGLE_WEIGHTS = 1e-30, 1e20


def kernel_exponent(penalty: Radial) -> float | None:
    """Return the exponent as the kernels take it: None for those that need no powers."""
    return None if penalty.exponent in (1, 2) else float(penalty.exponent)


def grid_edges(grid: Grid) -> Array:
    """Return the `packed_edges` of a grid's axes."""
    if grid.present is not None:
        return packed_edges(map(grid.edge_mask, range(grid.ndim)), grid.ndim)
    whole = 2**grid.ndim - 1
    packed = np.full(grid.shape, whole, np.min_scalar_type(whole))
    for axis in range(grid.ndim):
        packed[along(axis, grid.ndim, slice(-1, None))] ^= 1 << axis
    return packed.reshape(1, -1)


def packed_edges(edges: Iterable[Array], count: int) -> Array:
    """Pack `count` boolean arrays of one channel's shape into the bits of one flat array."""
    bits = np.min_scalar_type(2**count - 1).type
    packed: Any = bits(0)
    for bit, edge_mask in enumerate(edges):
        packed = packed | edge_mask.view(np.uint8) * bits(1 << bit)
    return np.asarray(packed).reshape(len(packed), -1)


class Field(NamedTuple):
    """A work array for each component, where each channel begins in them, and the grid's shape."""

    flows: list[Array]
    origins: Array
    shape: tuple[int, ...]


class Sweep(NamedTuple):
    """Calls of `kernel(tasks, *arguments)` that take each item `depths[item]` iterations on.

    One of its iterations takes as long as `cost` plain ones.
    """

    kernel: Callable[..., None]
    arguments: tuple[Any, ...]
    depths: Array
    cost: int


class Workspace:
    """The memory layout of one compiled solve; see `tvdenoise.kernels.stencil`."""

    def __init__(self, energy: Energy, threads: Threads) -> None:
        self.energy, self.threads = energy, threads
        items, channels = energy.data.shape[:2]
        size = energy.grid.size
        strides = flat_strides(energy.grid.shape).tolist()
        chunk = max(_CHUNK, _round_up(strides[0], _VECTOR))
        self.run = max(1, _RUN // chunk)
        self.chunks = max(1, size // chunk)
        self.chunk = np.uint64(chunk)
        self.strides = [np.uint64(stride) for stride in strides]
        self._pad = _round_up(strides[0], 16)
        self._pitch = _round_up(size, 16) + self._pad
        starts = self._pad + self._pitch * np.arange(items * channels, dtype=np.uint64)
        self.origins = starts.reshape(items, channels)
        # A read-only view, so that read-only input needs no second compilation.
        self.data = energy.data.reshape(items, channels, size)
        self.data.flags.writeable = False
        self._allocations = 0

    def zeros(self, real: type) -> Array:
        """Allocate a work array."""
        return np.asarray(self.many_zeros(real, 1)[0])

    def many_zeros(self, real: type, count: int) -> Array:
        """Allocate work arrays as rows. Their offsets in a page differ, to avoid cache conflicts.

        They lie in one block, which the allocator keeps for the next call or serves in huge
        pages. Small blocks come back a page at a time, and that can take as long as the solve.
        """
        length, itemsize = self._pad + self._pitch * self.origins.size, np.dtype(real).itemsize
        pitch = (_round_up(length * itemsize, _PAGE) + _STAGGER) // itemsize
        block: Array = np.zeros(count * pitch + _PAGE // itemsize, real)
        offset = self._allocations * _STAGGER - block.__array_interface__["data"][0]
        self._allocations += count
        return block[offset % _PAGE // itemsize :][: count * pitch].reshape(count, -1)[:, :length]

    def view(self, work: Array) -> Array:
        """View a work array in the shape of the samples, or rows of them as a vector field."""
        rows = work[..., self._pad :].reshape(*work.shape[:-1], -1, self._pitch)
        shaped = rows[..., : self.energy.grid.size].reshape(
            *work.shape[:-1], *self.energy.data.shape
        )
        return shaped if work.ndim == 1 else np.moveaxis(shaped, 0, 2)

    def flat(self, values: Array, real: type) -> Array:
        """Spread an array over one channel of each item, or of one item if all share it."""
        spread = np.broadcast_to(values, (len(values), 1, *self.energy.grid.shape))
        return np.array(spread, dtype=real, order="C").reshape(len(values), -1)

    def penalty(self, real: type) -> tuple[Array, Array | None, Array, Any]:
        """Return the weights, the weight map, the thresholds and the cap; see `shrinkage`."""
        penalty = self.energy.penalty
        weight_map = (
            None if penalty.uniform else self.flat(_representable(penalty.weight, real), real)
        )
        thresholds: Array = np.full(self.energy.items, penalty.threshold, real)
        cap = real(_NO_CAP if penalty.exponent > 1 else 1)
        return (
            _representable(self.energy.mean_weights, real).astype(real),
            weight_map,
            thresholds,
            cap,
        )

    def depths(self, counts: Array, cost: int) -> Iterator[Array]:
        """Split each item's count of iterations into sweeps that stay in cache; see `Sweep`."""
        deepest = min(_CACHED_SAMPLES // (int(self.chunk) * self.origins.shape[1]), _DEEPEST)
        shared = min(deepest, self.chunks // 6)  # Or the wedges would be much of the work.
        updates = cost * int(np.minimum(counts, shared).sum()) * self.data[0].size
        if self.threads.useful(updates) > 1:
            deepest = shared
        deepest = _DEEPEST if self.chunks <= self.run else max(deepest, 4)
        for sweeps in range(-(-int(counts.max()) // deepest), 0, -1):
            depths = -(-counts // sweeps)
            counts = counts - depths
            yield depths

    def sweep(self, *sweeps: Sweep) -> None:
        """Run some sweeps one after the other, each band in one thread."""
        depths = np.array([sweep.depths for sweep in sweeps], np.int64)
        updates = sum(sweep.cost * int(sweep.depths.sum()) for sweep in sweeps) * self.data[0].size

        def run(tables: Array) -> None:
            for sweep, tasks in zip(sweeps, tables, strict=True):
                sweep.kernel(tasks, *sweep.arguments)

        for parts in phases(depths, self.chunks, self.threads.useful(updates)):
            self.threads.run(run, parts, updates)


def _representable(weights: Array, real: type) -> Array:
    """Lower the weights that float32 cannot work with. The field stays feasible."""
    least, most = _SINGLE_WEIGHTS
    return np.minimum(weights * (weights >= least), most) if real is np.float32 else weights


def _round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple
