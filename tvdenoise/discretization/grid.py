"""The sample grid, with its gradient and divergence.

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
    """Where the samples lie, and which neighbours are linked by a difference.

    Attributes
    ----------
    shape : tuple of int
        The length of each axis of space.
    spacing : tuple of float
        The distance between samples on each axis.
    present : ndarray of bool or None
        False at missing samples, shaped (items, 1, *space). None if none is missing.
    mass : ndarray or None
        Each sample's weight in the data term, shaped (items or 1, 1, *space). None for 1.
    """

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    present: Array | None = None
    mass: Array | None = None

    @property
    def ndim(self) -> int:
        """The number of axes of space."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of samples in one channel of one item, missing ones included."""
        return math.prod(self.shape)

    @property
    def least_mass(self) -> float:
        """The smallest weight in the data term."""
        return 1.0 if self.mass is None else float(self.mass.min())

    @property
    def lipschitz(self) -> float:
        """An upper bound on the eigenvalues of ∇ m⁻¹ ∇ᵀ."""
        gains = [h**-2 for h, length in zip(self.spacing, self.shape, strict=True) if length > 1]
        return 4 * (sum(gains) or 1.0) / self.least_mass

    def count(self, items: int) -> Array:
        """Count the samples that are present in one channel of each item."""
        return np.full(items, float(self.size)) if self.present is None else item_sums(self.present)

    def weigh(self, samples: Array, power: int = 1) -> Array:
        """Multiply samples by a power of their mass."""
        return samples if self.mass is None else samples * self.mass**power

    def link(self, axis: int) -> Array:
        """Tell, for each sample, whether a difference joins it to the next along `axis`."""
        head, tail = along(axis, self.ndim, HEAD), along(axis, self.ndim, TAIL)
        present = self.present
        linked = np.zeros((1, 1, *self.shape) if present is None else present.shape, bool)
        linked[head] = True if present is None else present[head] & present[tail]
        return linked

    @cached_property
    def links(self) -> Array:
        """The `link` of every axis, shaped like a field."""
        return np.stack([self.link(axis) for axis in range(self.ndim)], axis=2)

    def gradient(self, samples: Array) -> Array:
        """Take forward differences; those across the border or at a missing sample are 0."""
        field = np.zeros((*samples.shape[:2], self.ndim, *self.shape))
        for axis, h in enumerate(self.spacing):
            head, tail = along(axis, self.ndim, HEAD), along(axis, self.ndim, TAIL)
            np.subtract(samples[tail], samples[head], out=field[:, :, axis][head], dtype=float)
            if h != 1:
                field[:, :, axis] /= h
        return field if self.present is None else field * self.links

    def divergence(self, field: Array) -> Array:
        """Apply the negative adjoint of `gradient`."""
        if self.present is not None:
            field = field * self.links
        samples = np.zeros((*field.shape[:2], *self.shape))
        for axis, h in enumerate(self.spacing):
            head, tail = along(axis, self.ndim, HEAD), along(axis, self.ndim, TAIL)
            flow = np.divide(field[:, :, axis][head], h, dtype=float)
            samples[head] += flow
            samples[tail] -= flow
        return samples

    def select(self, items: Array) -> "Grid":
        """Keep some of the items."""
        present, mass = (a if a is None else take(a, items) for a in (self.present, self.mass))
        return replace(self, present=present, mass=mass)
