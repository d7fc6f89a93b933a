"""Between the caller's order of axes, that of the store, and that of the solvers."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from tvdenoise.arrays import Array, Box, Shape
from tvdenoise.blocks.store import ALL, Tiles, Window
from tvdenoise.options import ONE_WEIGHT, Options, not_in_blocks
from tvdenoise.preprocessing import intake
from tvdenoise.preprocessing.layout import Layout
from tvdenoise.preprocessing.options import amounts

EntryT = TypeVar("EntryT")


@dataclass(frozen=True)
class Arrangement:
    """The store holds (channels, *frames, *space), and solvers take (frames, channels, *space)."""

    layout: Layout

    @classmethod
    def of(cls, shape: Shape, dtype: np.dtype[Any], options: Options) -> "Arrangement":
        """Read the options against the data's shape, and refuse what blocks cannot take."""
        intake.output_type(dtype)
        intake.check_shape(shape)
        layout = Layout.of(shape, options)
        one_sample = tuple(n if k == layout.channel_axis else 1 for k, n in enumerate(shape))
        for name in ("weight", "sigma"):
            if (value := getattr(options, name)) is not None:
                lengths = amounts(name, value).shape[::-1]
                axes = list(zip(lengths, shape[::-1], one_sample[::-1], strict=False))
                if all(n in (1, whole) for n, whole, _ in axes) and any(n > k for n, _, k in axes):
                    raise not_in_blocks(
                        f"A {name} that varies in space or between frames", ONE_WEIGHT
                    )
                replace(layout, shape=one_sample).broadcast(name, value)
        return cls(layout)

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

    def pick(self, entries: tuple[EntryT, ...]) -> tuple[EntryT, ...]:
        """Take one entry for each of the caller's axes, and keep those of the axes that are cut."""
        return tuple(entries[axis] for axis in self.axes)

    def place(self, entries: tuple[EntryT, ...], channels: EntryT) -> tuple[EntryT, ...]:
        """Undo `pick`, given the entry for the channels."""
        found = dict(zip(self.axes, entries, strict=True))
        return tuple(found.get(axis, channels) for axis in range(len(self.layout.shape)))

    def frames(self, box: Box) -> Array:
        """Return the numbers of the frames that a box touches."""
        numbers = np.zeros(1, np.intp)
        for part, length in zip(box[: -self.ndim], self.shape, strict=False):
            numbers = np.add.outer(numbers * length, np.arange(part.start, part.stop)).ravel()
        return numbers

    def to_store(self, array: Array) -> Array:
        """View a box of the caller's array in the order of the store."""
        if self.layout.channel_axis is None:
            return array.transpose(self.axes)[None]
        return array.transpose(self.layout.channel_axis, *self.axes)

    def to_caller(self, array: Array) -> Array:
        """Undo `to_store`."""
        if self.layout.channel_axis is None:
            return np.asarray(array[0].transpose(np.argsort(self.axes)))
        return array.transpose(np.argsort([self.layout.channel_axis, *self.axes]))

    def window(self, tiles: Tiles, box: Box) -> Window:
        """Return the window that `to_caller` turns into a box of the caller's array."""
        channel_axis = self.layout.channel_axis
        return tiles.window(self.pick(box), ALL if channel_axis is None else box[channel_axis])

    def to_batch(self, array: Array) -> Array:
        """Turn an array from the store into (frames, channels, *space)."""
        return array.reshape(len(array), -1, *array.shape[-self.ndim :]).swapaxes(0, 1)

    def from_batch(self, batch: Array, shape: Shape) -> Array:
        """Undo `to_batch`, for a box of this shape."""
        return batch.swapaxes(0, 1).reshape(-1, *shape)

    def missing(self, array: Array) -> Array:
        """Mark the missing samples of an array from the store. Coupled channels share theirs."""
        missing: Array = np.isnan(array)
        if self.layout.coupling != "separate":
            missing[: self.layout.used] = missing[: self.layout.used].any(axis=0)
        return missing
