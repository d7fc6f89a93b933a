"""The block store, in which the tasks of one step save their arrays for the next step."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from tvdenoise.arrays import Array, Box, Shape
from tvdenoise.blocks.tiling import Tiling, sides, within

Outputs = dict[str, Array]
"""The arrays that a task saves, by name. `TASK_RESULT` is small, and goes back to the caller."""

TASK_RESULT = "note"  # Its file name in format 1.
ALL = slice(None)


@dataclass(frozen=True)
class Piece:
    """An array that task `index` of a step has saved, or a part of it."""

    step: str
    index: int
    name: str
    box: Box = ()


@dataclass(frozen=True)
class Window:
    """An array to be put together from pieces, each given with its place; NaN between them."""

    shape: Shape
    dtype: np.dtype[Any]
    pieces: Callable[[], Iterable[tuple[Box, Piece]]]
    has_holes: bool = False

    def assemble(self, parts: Iterable[tuple[Box, Array]]) -> Array:
        """Put each part in its place."""
        whole = np.empty(self.shape, self.dtype)
        if self.has_holes:
            whole.fill(np.nan)
        for place, part in parts:
            whole[place] = part
        return whole


@dataclass(frozen=True)
class Tiles:
    """A large array, of which each task of a step has saved one box, with `depth` channels."""

    step: str
    name: str
    tiling: Tiling
    depth: int
    dtype: np.dtype[Any]

    def window(self, box: Box, channels: slice = ALL) -> Window:
        """Return any box of the array."""
        depth = len(range(self.depth)[channels])
        return Window((depth, *sides(box)), self.dtype, partial(self._pieces, box, channels))

    def _pieces(self, box: Box, channels: slice) -> Iterator[tuple[Box, Piece]]:
        for index, common in self.tiling.overlaps(box):
            part = channels, *within(common, self.tiling.box(index))
            yield (ALL, *within(common, box)), Piece(self.step, index, self.name, part)


class Task(NamedTuple):
    """A function, and its arguments: pieces and windows, and lastly delayed arrays."""

    function: Callable[..., Outputs]
    inputs: Sequence[Any] = ()


class BlockStore(Protocol):
    """Runs steps on Dask, and holds their outputs."""

    def run(self, step: str, tasks: Sequence[Task], label: str) -> list[Array]:
        """Do the tasks of a step, unless they have been done, and return their task results."""

    def lazy(self, window: Window) -> Any:
        """Return a window as a delayed array."""

    def fetch(self, windows: Sequence[Window]) -> list[Array]:
        """Bring small windows to this process."""

    def holds(self, step: str, count: int) -> bool:
        """Tell whether the outputs of all `count` tasks of a step are present and intact."""

    def keep_only(self, steps: Collection[str]) -> None:
        """Delete the outputs of all other steps."""

    def recall(self, topic: str) -> Any:
        """Return what was last remembered on a topic, perhaps by an earlier run, or None."""

    def remember(self, topic: str, journal: dict[str, Any]) -> None:
        """Keep a small JSON object for a later run."""
