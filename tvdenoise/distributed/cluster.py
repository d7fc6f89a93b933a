"""A shelf in the memory of a cluster's workers, which need share no disk."""

from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

from dask import delayed

from tvdenoise.arrays import Array
from tvdenoise.distributed.executors import OnCluster
from tvdenoise.distributed.shelf import NOTE, Kept, Piece, Task, Window


class ClusterShelf:
    """A `Shelf` of futures. Dask spills them to disk, and computes again any that it loses."""

    def __init__(self, client: Any) -> None:
        self._client, self._execute = client, OnCluster(client)
        self._steps: dict[str, list[Any]] = {}

    def run(self, step: str, tasks: Sequence[Task], label: str) -> list[Array]:
        """Do the tasks of a step, and return their notes."""
        calls = [
            delayed(function, pure=False)(*map(self._argument, inputs))
            for function, inputs in tasks
        ]
        self._steps[step] = self._client.compute(calls)
        notes = [self._argument(Piece(step, index, NOTE)) for index in range(len(tasks))]
        return self._execute(notes, label)

    def lazy(self, window: Window) -> Any:
        """Return a window as a delayed array."""
        pieces = list(window.pieces())
        join = partial(_join, window, [place for place, _ in pieces])
        return delayed(join, pure=False)(*(self._argument(piece) for _, piece in pieces))

    def fetch(self, windows: Sequence[Window]) -> list[Array]:
        """Bring small windows to this process."""
        return self._execute([self.lazy(window) for window in windows], "sampling")

    def holds(self, step: str, count: int) -> bool:
        """Tell whether a step has been run, and not let go of."""
        return len(self._steps.get(step, ())) == count

    def keep_only(self, steps: Collection[str]) -> None:
        """Let go of what all other steps have left."""
        self._steps = {step: kept for step, kept in self._steps.items() if step in steps}

    def recall(self) -> None:
        """Return None, since futures do not outlive their client."""

    def remember(self, journal: Any) -> None:
        """Do nothing, since no later run could use it."""

    def _argument(self, item: Any) -> Any:
        if isinstance(item, Window):
            return self.lazy(item)
        if isinstance(item, Piece):
            # A task of its own runs where the block lies, so that only the piece travels.
            return delayed(partial(_cut, item), pure=False)(self._steps[item.step][item.index])
        return item


def _cut(piece: Piece, kept: Kept) -> Array:
    return kept[piece.name][piece.box].copy()


def _join(window: Window, places: list[Any], *parts: Array) -> Array:
    return window.assemble(zip(places, parts, strict=True))
