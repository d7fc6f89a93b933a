"""An energy laid out as the flat arrays and bands that the sweeping kernels take."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Energy
from tvdenoise.routes.threads import Threads

_CHUNK = 2048
_CACHED_SAMPLES = 131_072
_LINE, _PAGE = 64, 4096
# Tikhonov is Huber's penalty with a threshold that no gradient reaches.
_NO_CAP = 1e15
_SINGLE_WEIGHTS = 1e-30, 1e20


def packed_links(links: Iterable[Array], count: int) -> Array:
    """Pack `count` boolean arrays of one channel's shape into the bits of one flat array."""
    bits = np.min_scalar_type(2**count - 1).type
    packed: Any = bits(0)
    for bit, link in enumerate(links):
        packed = packed | link.view(np.uint8) * bits(1 << bit)
    return np.asarray(packed).reshape(len(packed), -1)


class Workspace:
    """The memory layout of one compiled solve; see `tvdenoise.kernels.stencil`."""

    def __init__(self, energy: Energy, threads: Threads) -> None:
        self.energy, self.threads = energy, threads
        items, channels, *shape = energy.data.shape
        size = energy.grid.size
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        chunk = max(_CHUNK, strides[0])
        self.chunks = -(-size // chunk)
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
        self._plans: dict[bytes, list[list[Array]]] = {}

    def zeros(self, real: type) -> Array:
        """Allocate a work array. Each starts at its own offset in a page, to share the cache."""
        length, itemsize = self._pad + self._pitch * self.origins.size, np.dtype(real).itemsize
        memory: Array = np.zeros(length + _PAGE // itemsize, real)
        self._allocations += 1
        skip = (self._allocations * 9 * _LINE - memory.ctypes.data) % _PAGE // itemsize
        return memory[skip : skip + length]

    def view(self, work: Array) -> Array:
        """View a work array in the shape of the samples."""
        rows = work[self._pad :].reshape(-1, self._pitch)[:, : self.energy.grid.size]
        return rows.reshape(self.energy.data.shape)

    def flat(self, values: Array, real: type) -> Array:
        """Spread an array over one channel of each item, or of one item if all share it."""
        spread = np.broadcast_to(values, (len(values), 1, *self.energy.grid.shape))
        return np.array(spread, dtype=real, order="C").reshape(len(values), -1)

    def penalty(self, real: type) -> tuple[Array, Array | None, Array, Any]:
        """Return the weights, the weight map, the bends and the cap; see `shrinkage`."""
        penalty = self.energy.penalty
        weight_map = None if penalty.uniform else self.flat(_held(penalty.weight, real), real)
        bends: Array = (penalty.bends * np.ones(self.energy.items)).astype(real)
        cap = real(_NO_CAP if penalty.beta > 1 else 1)
        return _held(self.energy.mean_weights, real).astype(real), weight_map, bends, cap

    def depths(self, counts: Array) -> Iterator[Array]:
        """Split each item's count of iterations into sweeps that stay in cache."""
        cached = _CACHED_SAMPLES // (int(self.chunk) * self.origins.shape[1])
        deepest = 64 if self.chunks == 1 else max(4, min(cached, self.chunks // 8, 16))
        for sweeps in range(-(-int(counts.max()) // deepest), 0, -1):
            depths = -(-counts // sweeps)
            counts = counts - depths
            yield depths

    def sweep(
        self, kernel: Callable[..., None], arguments: tuple[Any, ...], depths: Array, cost: int = 1
    ) -> None:
        """Call `kernel(tasks, *arguments)` until each item is `depths[item]` iterations on."""
        updates = cost * int(depths.sum()) * self.data[0].size
        key = depths.tobytes() + bytes([cost])
        if key not in self._plans:
            self._plans = {key: _plan(depths, self.chunks, self.threads.useful(updates))}
        for shares in self._plans[key]:
            self.threads.run(lambda tasks: kernel(tasks, *arguments), shares, updates)


def _held(weights: Array, real: type) -> Array:
    """Lower the weights that float32 cannot work with. The field stays feasible."""
    least, most = _SINGLE_WEIGHTS
    return np.minimum(weights * (weights >= least), most) if real is np.float32 else weights


def _plan(depths: Array, chunks: int, workers: int) -> list[list[Array]]:
    """Share out the shrinking bands, then the wedges; see `tvdenoise.kernels.wavefront`."""
    items = np.flatnonzero(depths)
    bands = max(1, min(workers, chunks // (2 * int(depths.max()) + 1)))
    if len(items) % workers == 0 or len(items) > 8 * workers:
        bands = 1
    edges = [chunks * band // bands for band in range(bands + 1)]
    shrinking = [(edges[k], edges[k + 1], int(k > 0), int(k < bands - 1)) for k in range(bands)]
    growing = [(edge, edge, -1, -1) for edge in edges[1:-1]]
    phases = []
    for spans in filter(None, (shrinking, growing)):
        tasks = np.empty((len(items), len(spans), 6), np.int64)
        tasks[..., 0], tasks[..., 1], tasks[..., 2:] = items[:, None], depths[items, None], spans
        rows = tasks.reshape(-1, 6)
        phases.append([rows[k::workers].copy() for k in range(min(workers, len(rows)))])
    return phases


def _round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple
