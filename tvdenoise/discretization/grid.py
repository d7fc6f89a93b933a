"""The sample grid.

Samples have the shape (items, channels, *space): the items are independent problems, and
the channels of one item share their edges. A field holds a vector at each sample, and has
the shape (items, channels, axes, *space).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from tvdenoise.arrays import Array, item_sums, take


def along(axis: int, ndim: int, part: slice) -> tuple[Any, ...]:
    """Index `part` of one of the last `ndim` axes."""
    return (..., part, *[slice(None)] * (ndim - 1 - axis))


HEAD, TAIL = slice(None, -1), slice(1, None)


def trapezoid_mass(shape: tuple[int, ...]) -> Array:
    """Return the product of each axis' trapezoid weights, which are ½ at its two ends."""
    factors = [np.ones(length) for length in shape]
    for factor in factors:
        if factor.size > 1:
            factor[[0, -1]] = 0.5
    return np.asarray(reduce(np.multiply.outer, factors))[None, None]


@dataclass(frozen=True, eq=False)
class Grid:
    """Where the samples lie, and which neighbours are joined by an edge.

    Attributes
    ----------
    shape : tuple of int
        The length of each axis of space.
    spacing : tuple of float
        The distance between samples on each axis.
    present : ndarray of bool or None
        False at missing samples, shaped (items, 1, *space). None if none is missing.
    """

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    present: Array | None = None

    @property
    def ndim(self) -> int:
        """The number of axes of space."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of samples in one channel of one item, missing ones included."""
        return math.prod(self.shape)

    @property
    def mesh_width(self) -> float:
        """The h of Walkington's energy, in which the longest side has length 1."""
        return 1 / max(max(self.shape) - 1, 1)

    def count(self, items: int) -> Array:
        """Count the samples that are present in one channel of each item."""
        return np.full(items, float(self.size)) if self.present is None else item_sums(self.present)

    def edge_mask(self, axis: int) -> Array:
        """Tell, for each sample, whether an edge joins it to the next along `axis`."""
        head, tail = along(axis, self.ndim, HEAD), along(axis, self.ndim, TAIL)
        present = self.present
        mask = np.zeros((1, 1, *self.shape) if present is None else present.shape, bool)
        mask[head] = True if present is None else present[head] & present[tail]
        return mask

    @cached_property
    def edges(self) -> Array:
        """The `edge_mask` of every axis, shaped like a field."""
        return np.stack([self.edge_mask(axis) for axis in range(self.ndim)], axis=2)

    def select(self, items: Array) -> "Grid":
        """Keep some of the items."""
        return self if self.present is None else replace(self, present=take(self.present, items))
