"""Joining long signals across their missing samples, however many tiles those may span.

As in memory, the samples of each signal move to its front, are smoothed there, and move back.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from tvdenoise.arrays import Array, Box
from tvdenoise.blocks.arrangement import Arrangement
from tvdenoise.blocks.budget import Budget
from tvdenoise.blocks.store import ALL, TASK_RESULT, BlockStore, Outputs, Piece, Task, Tiles, Window
from tvdenoise.blocks.tiling import Tiling, sides
from tvdenoise.discretization.packing import Packing

# The samples in three forms, and their order in two.
_VALUE_BYTES = 64


@dataclass(frozen=True, eq=False)
class Joined:
    """Signals with their missing samples taken out.

    Attributes
    ----------
    arrangement : Arrangement
        The roles of the axes.
    original, tiles : Tiles
        The signals with their missing samples, and without.
    starts : ndarray or None
        If signals span several tiles: where the samples of each tile begin once they are joined,
        shaped (frames, tiles of a frame + 1, channels).
    """

    arrangement: Arrangement
    original: Tiles
    tiles: Tiles
    starts: Array | None

    @classmethod
    def of(
        cls, data: Tiles, arrangement: Arrangement, store: BlockStore, budget: Budget
    ) -> "Joined":
        """Pack the samples within each tile, and then join the tiles."""
        most = min(budget.bytes // _VALUE_BYTES, budget.values) / data.depth
        shape = arrangement.shape
        tiling = Tiling.fit(shape, lambda box: math.prod(box) <= most, first=range(len(shape) - 1))
        name, along = "x".join(map(str, tiling.counts)), tiling.counts[-1]
        tasks = [Task(partial(_pack, arrangement), [data.window(box)]) for box in tiling]
        counts = store.run(f"packed-{name}", tasks, "joining")
        tiles = Tiles(f"packed-{name}", "samples", tiling, data.depth, data.dtype)
        if along == 1:
            return cls(arrangement, data, tiles, None)

        ends = np.reshape(counts, (-1, along, data.depth)).cumsum(axis=1)
        starts = np.pad(ends, [(0, 0), (1, 0), (0, 0)])
        tasks = []
        for index, box in enumerate(tiling):
            frame = index // along
            pieces = partial(_packed_pieces, tiles.step, frame * along, starts[frame], box)
            tasks.append(Task(_keep, [Window((data.depth, *sides(box)), data.dtype, pieces, True)]))
        store.run(f"joined-{name}", tasks, "joining")
        tiles = Tiles(f"joined-{name}", "samples", tiling, data.depth, data.dtype)
        return cls(arrangement, data, tiles, starts)

    def reopen(self, answer: Tiles, store: BlockStore) -> Tiles:
        """Move the answer's samples back to their places."""
        tiling = self.tiles.tiling
        tasks = []
        for index, box in enumerate(tiling):
            window = answer.window(box)
            if self.starts is not None:
                frame, place = divmod(index, tiling.counts[-1])
                pieces = partial(_joined_pieces, answer, self.starts[frame, place : place + 2], box)
                window = Window(window.shape, window.dtype, pieces, True)
            inputs = self.original.window(box), window
            tasks.append(Task(partial(_unpack, self.arrangement), inputs))
        step = f"{answer.step}-{self.tiles.step}"
        store.run(step, tasks, "parting")
        return Tiles(step, "samples", tiling, answer.depth, answer.dtype)


def _pack(arrangement: Arrangement, samples: Array) -> Outputs:
    missing = arrangement.missing(samples)
    packed = Packing.of(~missing).pack(np.where(missing, np.nan, samples))
    return {"samples": packed, TASK_RESULT: (~missing).reshape(len(samples), -1).sum(axis=1)}


def _keep(samples: Array) -> Outputs:
    return {"samples": samples, TASK_RESULT: np.zeros(1)}


def _unpack(arrangement: Arrangement, original: Array, packed: Array) -> Outputs:
    missing = arrangement.missing(original)
    return _keep(np.where(missing, original, Packing.of(~missing).unpack(packed)))


def _row(channel: int, box: Box, start: int, stop: int) -> Box:
    return (slice(channel, channel + 1), *[ALL] * (len(box) - 1), slice(start, stop))


def _packed_pieces(step: str, first: int, starts: Array, box: Box) -> Iterator[tuple[Box, Piece]]:
    """Find a box of the joined signals in tiles that have each been packed on their own."""
    wanted = box[-1]
    for channel, edges in enumerate(starts.T):
        lows, highs = np.maximum(edges[:-1], wanted.start), np.minimum(edges[1:], wanted.stop)
        for tile in np.flatnonzero(lows < highs).tolist():
            span = np.array([lows[tile], highs[tile]])
            source = _row(channel, box, *(span - edges[tile]).tolist())
            place = _row(channel, box, *(span - wanted.start).tolist())
            yield place, Piece(step, first + tile, "samples", source)


def _joined_pieces(answer: Tiles, span: Array, box: Box) -> Iterator[tuple[Box, Piece]]:
    """Find the samples of one packed tile in the joined answer."""
    for channel, (start, stop) in enumerate(span.T.tolist()):
        if start < stop:
            row = slice(channel, channel + 1)
            for place, piece in answer.window((*box[:-1], slice(start, stop)), row).pieces():
                yield (row, *place[1:]), piece
