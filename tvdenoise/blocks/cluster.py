"""A store in the memory of a cluster's workers, which need share no disk."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import numpy as np
from dask import delayed

from tvdenoise.arrays import Array, Box
from tvdenoise.blocks.executors import OnCluster
from tvdenoise.blocks.store import TASK_RESULT, Outputs, Piece, Task, Window


class ClusterStore:
    """A `BlockStore` of futures. Dask spills them to disk, and computes again any that it loses."""

    def __init__(self, client: Any) -> None:
        self._client, self._execute = client, OnCluster(client)
        self._steps: dict[str, list[Any]] = {}

    def run(self, step: str, tasks: Sequence[Task], label: str) -> list[Array]:
        """Do the tasks of a step, and return their task results."""
        calls = [self._call(partial(_compact, function), inputs) for function, inputs in tasks]
        self._steps[step] = self._client.compute(calls)
        results = [self._piece(Piece(step, index, TASK_RESULT)) for index in range(len(tasks))]
        return self._execute(results, label)

    def lazy(self, window: Window) -> Any:
        """Return a window as a delayed array."""
        return self._call(np.asarray, [window])

    def fetch(self, windows: Sequence[Window]) -> list[Array]:
        """Bring small windows to this process."""
        return self._execute([self.lazy(window) for window in windows], "sampling")

    def holds(self, step: str, count: int) -> bool:
        """Tell whether a step has been run, and not deleted."""
        return len(self._steps.get(step, ())) == count

    def keep_only(self, steps: Collection[str]) -> None:
        """Delete the outputs of all other steps."""
        self._steps = {step: outputs for step, outputs in self._steps.items() if step in steps}

    def recall(self, topic: str) -> None:
        """Return None, since futures do not outlive their client."""

    def remember(self, topic: str, journal: dict[str, Any]) -> None:
        """Do nothing, since no later run could use it."""

    def _call(self, function: Callable[..., Any], inputs: Sequence[Any]) -> Any:
        """Delay a function. It puts its own windows together, and so is free to change them."""
        layouts: list[tuple[Window, list[Box]] | None] = []
        parts = []
        for item in inputs:
            if isinstance(item, Window):
                pieces = list(item.pieces())
                layouts.append((item, [place for place, _ in pieces]))
                parts += [self._piece(piece) for _, piece in pieces]
            else:
                layouts.append(None)
                parts.append(self._piece(item) if isinstance(item, Piece) else item)
        return delayed(partial(_apply, function, layouts), pure=False)(*parts)

    def _piece(self, piece: Piece) -> Any:
        # A task of its own runs where the block lies, so that only the piece travels.
        return delayed(partial(_cut, piece), pure=False)(self._steps[piece.step][piece.index])


def _compact(function: Callable[..., Outputs], *inputs: Any) -> Outputs:
    """Do a task, and copy the cores that it saves, so that their windows are freed."""
    return {name: np.ascontiguousarray(values) for name, values in function(*inputs).items()}


def _cut(piece: Piece, outputs: Outputs) -> Array:
    part = outputs[piece.name][piece.box]
    # A view would keep its whole block alive, unknown to the worker's count of memory.
    return part if part.size == outputs[piece.name].size else part.copy()


def _apply(
    function: Callable[..., Any], layouts: list[tuple[Window, list[Box]] | None], *parts: Array
) -> Any:
    queue = iter(parts)
    inputs = [
        next(queue) if layout is None else layout[0].assemble(zip(layout[1], queue, strict=False))
        for layout in layouts
    ]
    return function(*inputs)
