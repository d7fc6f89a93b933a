"""Joining signals across their missing samples."""

from dataclasses import dataclass

import numpy as np

from tvdenoise.arrays import Array


@dataclass(frozen=True, eq=False)
class Packing:
    """Moves the samples of each signal to its front, and the missing ones to its end."""

    order: Array

    @classmethod
    def of(cls, present: Array) -> "Packing":
        """Make the packing for signals shaped (items, 1, length)."""
        return cls(np.argsort(~present, axis=-1, kind="stable"))

    def pack(self, values: Array) -> Array:
        """Pack an array that varies along the signals, or return one that does not."""
        return values if values.shape[-1] == 1 else np.take_along_axis(values, self.order, axis=-1)

    def unpack(self, packed: Array) -> Array:
        """Undo `pack`."""
        values = np.empty_like(packed)
        np.put_along_axis(values, self.order, packed, axis=-1)
        return values
