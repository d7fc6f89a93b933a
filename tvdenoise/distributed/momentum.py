"""FISTA whose momentum can be put down at the end of one round and taken up in the next."""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.distributed.tiling import Box, trailing
from tvdenoise.routes.fista import DualFista


class CarriedFista(DualFista):
    """Without its momentum, news would cross a wide flat region many times more slowly."""

    def take_up(self, ahead: Array, age: int) -> None:
        """Go on from this extrapolated field, `age` iterations after the momentum was dropped."""
        self._ages[:] = age
        self._periods[:] = age + 1  # The rounds decide when to drop it, for all blocks at once.
        for axis, component in zip(self._axes, np.moveaxis(ahead, 2, 0), strict=True):
            self._space.view(axis.ahead)[...] = component

    def extrapolation(self, core: Box) -> Array:
        """Return a copy of the extrapolated field in a box."""
        return np.stack([self._space.view(a.ahead)[trailing(core)] for a in self._axes], axis=2)

    def finish(self) -> Array:
        """Return p and end the run. The extrapolation goes first, to make room for the copy."""
        self._axes = tuple(axis._replace(ahead=axis.dual) for axis in self._axes)
        return np.ascontiguousarray(self.dual_field())
