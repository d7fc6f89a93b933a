"""Anscombe's map, which stabilises the variance of photon counts."""

import math
from dataclasses import dataclass

import numpy as np

from tvdenoise.arrays import Array, leading
from tvdenoise.preprocessing.layout import Layout
from tvdenoise.preprocessing.options import DataOptions


def count_sums(batch: Array, present: Array | bool, offset: float) -> Array:
    """Stack the readings' sum above the offset and their number, for each frame and channel."""
    space, light = tuple(range(2, batch.ndim)), np.subtract(batch, offset, dtype=float)
    totals = np.maximum(light, 0, out=light).sum(space, where=present)
    return np.array([totals, np.broadcast_to(present, batch.shape).sum(space)])


@dataclass(frozen=True, eq=False)
class Anscombe:
    """The map z = 2·√(level·(counts + 3/8)), after which Poisson noise has a constant variance.

    Readings are gain × counts + offset, and z is multiplied by the gain. Its slope is about 1 at
    `level`, the mean count, so weights keep the units of the readings. `level` is shaped (frames,
    channels), as are the first axes of all other arrays here.
    """

    level: Array
    gain: float = 1.0
    offset: float = 0.0

    @classmethod
    def of(cls, layout: Layout, sums: Array, options: DataOptions) -> "Anscombe":
        """Fit the level to `count_sums`."""
        means = sums[0] / float(options.gain) / np.maximum(sums[1], 1)
        return cls(layout.shared(means + 3 / 8), float(options.gain), float(options.offset))

    def _root(self, like: Array) -> Array:
        return leading(np.sqrt(self.level), like.ndim).astype(like.dtype)

    def forward(self, readings: Array) -> Array:
        """Stabilise readings. Those that read noise has taken far below the offset become 0."""
        counts = np.maximum((readings - self.offset) / self.gain + 3 / 8, 0)
        return np.asarray(2 * self.gain * self._root(counts) * np.sqrt(counts))

    def inverse(self, stabilised: Array) -> Array:
        """Return the mean reading whose stabilised noise has this mean.

        The formula is from M. Mäkitalo and A. Foi, "A Closed-Form Approximation of the Exact
        Unbiased Inverse of the Anscombe Variance-Stabilizing Transformation".
        """
        root = math.sqrt(3 / 2)
        z = np.maximum(stabilised / self.gain / self._root(stabilised), root)
        counts = z**2 / 4 - 1 / 8 + (root / 4 + (5 * root / 8 / z - 11 / 8) / z) / z
        return np.asarray(self.gain * np.maximum(counts, 0) + self.offset)

    def preimage(self, readings: Array) -> Array:
        """Undo `inverse` by bisection. It never falls below the offset, so that gives −∞."""
        is_inside = (readings > self.offset) & (readings < np.inf)
        wanted = np.where(is_inside, readings, self.offset)
        low, high = 0 * self.level, self.forward(wanted + self.gain)
        for _ in range(60):
            middle = (low + high) / 2
            is_low = self.inverse(middle) < wanted
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return np.where(is_inside, high, np.where(readings > self.offset, np.inf, -np.inf))

    def steepest(self, highest: Array) -> Array:
        """Bound the slope of `inverse` up to a stabilised value.

        In its variable z the slope is z/2 and terms in 1/z, whose sum is greatest at z = √(3/2),
        where it is 0.273.
        """
        root = np.sqrt(self.level)
        return np.asarray((highest / self.gain / root / 2 + 0.3) / root)
