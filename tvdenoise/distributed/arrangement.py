"""Between the caller's order of axes, that of the shelf, and that of the solvers."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.distributed.shelf import ALL, Tiles, Window
from tvdenoise.distributed.tiling import Box, Shape
from tvdenoise.preprocessing.layout import Layout

Entry = TypeVar("Entry")


@dataclass(frozen=True)
class Arrangement:
    """The shelf holds (channels, *frames, *space), and solvers take (frames, channels, *space)."""

    layout: Layout

    @property
    def axes(self) -> list[int]:
        """The caller's axes that are cut: those of the frames, then those of space."""
        return [axis for axis in self.layout.order if axis != self.layout.channel_axis]

    @property
    def shape(self) -> Shape:
        """The length of each of them."""
        return self.pick(self.layout.shape)

    @property
    def ndim(self) -> int:
        """The number of axes of space."""
        return len(self.layout.space)

    def pick(self, entries: tuple[Entry, ...]) -> tuple[Entry, ...]:
        """Take one entry for each of the caller's axes, and keep those of the axes that are cut."""
        return tuple(entries[axis] for axis in self.axes)

    def place(self, entries: tuple[Entry, ...], channels: Entry) -> tuple[Entry, ...]:
        """Undo `pick`, given the entry for the channels."""
        found = dict(zip(self.axes, entries, strict=True))
        return tuple(found.get(axis, channels) for axis in range(len(self.layout.shape)))

    def to_shelf(self, array: Array) -> Array:
        """View a box of the caller's array in the order of the shelf."""
        if self.layout.channel_axis is None:
            return array.transpose(self.axes)[None]
        return array.transpose(self.layout.channel_axis, *self.axes)

    def to_caller(self, array: Array) -> Array:
        """Undo `to_shelf`."""
        if self.layout.channel_axis is None:
            return np.asarray(array[0].transpose(np.argsort(self.axes)))
        return array.transpose(np.argsort([self.layout.channel_axis, *self.axes]))

    def window(self, tiles: Tiles, box: Box) -> Window:
        """Return the window that `to_caller` turns into a box of the caller's array."""
        channel_axis = self.layout.channel_axis
        return tiles.window(self.pick(box), ALL if channel_axis is None else box[channel_axis])

    def to_batch(self, array: Array) -> Array:
        """Turn an array from the shelf into (frames, channels, *space)."""
        return array.reshape(len(array), -1, *array.shape[-self.ndim :]).swapaxes(0, 1)

    def from_batch(self, batch: Array, shape: Shape) -> Array:
        """Undo `to_batch`, for a box of this shape."""
        return batch.swapaxes(0, 1).reshape(-1, *shape)

    def missing(self, array: Array) -> Array:
        """Mark the missing samples of an array from the shelf. Coupled channels share theirs."""
        missing: Array = np.isnan(array)
        if self.layout.coupling != "separate":
            missing[: self.layout.used] = missing[: self.layout.used].any(axis=0)
        return missing
