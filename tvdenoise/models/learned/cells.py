"""Grids of cells, two samples a side, laid out flat for the kernels."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from tvdenoise.arrays import Array, flat_strides
from tvdenoise.discretization.patches import phases
from tvdenoise.kernels.products import CHUNK, ROWS


@dataclass(frozen=True)
class Cells:
    """A grid with a border of one cell, and with room at its end to read a whole last chunk.

    With a `gap`, it holds several grids, each of `run` rows and then so many rows of border.
    """

    shape: tuple[int, ...]
    run: int = 1
    gap: int = 0

    @classmethod
    def over(cls, samples: tuple[int, ...]) -> Self:
        """Return the cells that cover an array of this shape."""
        return cls(tuple(-(-n // 2) for n in samples))

    @property
    def coarse(self) -> Self:
        """The cells of twice the side."""
        return replace(self.over(self.shape), run=-(-self.run // 2), gap=self.gap // 2)

    @cached_property
    def inside(self) -> Array:
        """One flat channel that is 1 in the cells and 0 in their borders."""
        flat = self.blank()
        self.interior(flat)[np.arange(self.shape[0]) % (self.run + self.gap) < self.run] = 1
        return flat

    @cached_property
    def padded(self) -> tuple[int, ...]:
        """The shape with the border."""
        return tuple(n + 2 for n in self.shape)

    @cached_property
    def strides(self) -> Array:
        """The flat distance between neighbours on each axis."""
        return flat_strides(self.padded)

    @cached_property
    def span(self) -> tuple[int, int]:
        """The flat range that holds all cells."""
        first = int(self.strides.sum())
        return first, math.prod(self.padded) - first

    @cached_property
    def length(self) -> int:
        """The length of a flat channel: an odd number of cache lines, to avoid conflicts."""
        return 16 * (-(-(math.prod(self.padded) + CHUNK) // 16) | 1)

    def blank(self, *channels: int, real: DTypeLike = np.float32) -> Array:
        """Return flat channels of zeros."""
        return np.zeros((*channels, self.length), real)

    def with_border(self, flat: Array) -> Array:
        """View flat channels as the grid and its border."""
        return flat[..., : math.prod(self.padded)].reshape(*flat.shape[:-1], *self.padded)

    def interior(self, flat: Array) -> Array:
        """View flat channels as the grid."""
        core: Any = (..., *[slice(1, -1)] * len(self.shape))
        return np.asarray(self.with_border(flat)[core])

    def flat(self, values: Array) -> Array:
        """Lay out values shaped (*channels, *shape), with 0 in the border."""
        flat = self.blank(*values.shape[: values.ndim - len(self.shape)], real=values.dtype)
        self.interior(flat)[...] = values
        return flat

    def split(self, samples: Array) -> Array:
        """Lay out the samples of the grid and its border as (*channels, corners, flat cells)."""
        corners = phases(samples, len(self.shape))
        flat = self.blank(*samples.shape[: -len(self.shape)], len(corners), real=samples.dtype)
        for index, corner in enumerate(corners):
            self.with_border(flat[..., index, :])[...] = corner
        return flat

    def merged(self, flat: Array) -> Array:
        """Undo `split`, for one channel."""
        samples = np.empty([2 * n for n in self.padded], flat.dtype)
        for corner, values in zip(phases(samples, samples.ndim), flat, strict=True):
            corner[...] = self.with_border(values)
        return samples

    def neighbours(self, channels: int) -> Array:
        """Return the flat distance to each channel of each cell within one step."""
        steps = np.indices([3] * len(self.shape)).reshape(len(self.shape), -1) - 1
        return np.add.outer(self.strides @ steps, self.length * np.arange(channels)).ravel()

    def taps(self, side: int) -> Array:
        """Return where the taps of a filter that is centred on a cell lie, in split samples."""
        ndim = len(self.shape)
        steps, corners = np.divmod(np.indices([side] * ndim).reshape(ndim, -1) + 1 - side // 2, 2)
        return np.asarray(
            self.strides @ steps + self.length * np.ravel_multi_index(tuple(corners), [2] * ndim)
        )


def rows(count: int, real: DTypeLike = np.float32) -> Array:
    """Return scratch space for so many channels of one chunk."""
    return np.empty((count, CHUNK), real)


def padded_rows(matrix: Array, real: DTypeLike = np.float32) -> Array:
    """Return a matrix with the rows of zeros added that the kernels need; see `ROWS`."""
    padded = np.zeros((len(matrix) + -len(matrix) % ROWS, matrix.shape[1]), real)
    padded[: len(matrix)] = matrix
    return padded
