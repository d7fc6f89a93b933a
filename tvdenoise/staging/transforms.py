"""Changes of variable: luma and chroma, photon counts, and signals with gaps."""

import math
from dataclasses import dataclass

import numpy as np

from tvdenoise.arrays import Array

# Orthonormal, so that white noise stays white and distances are those of RGB.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def mix_channels(matrix: Array, batch: Array) -> Array:
    """Multiply the channels of each sample by a small matrix."""
    mixed = np.zeros(batch.shape, batch.dtype)
    for (row, column), factor in np.ndenumerate(matrix):
        if factor:
            mixed[:, row] += float(factor) * batch[:, column]
    return mixed


@dataclass(frozen=True, eq=False)
class Anscombe:
    """The map z = 2·√(level·(counts + 3/8)), after which Poisson noise has one spread.

    Readings are gain × counts + offset, and z is multiplied by the gain. Its slope is about 1 at
    `level`, the mean count, so weights keep the units of the readings.
    """

    level: Array
    gain: float = 1.0
    offset: float = 0.0

    def forward(self, readings: Array) -> Array:
        """Stabilise readings. Those that read noise has taken below the offset count as least."""
        counts = np.maximum((readings - self.offset) / self.gain + 3 / 8, 0)
        return np.asarray(2 * self.gain * np.sqrt(self.level) * np.sqrt(counts))

    def inverse(self, stabilised: Array) -> Array:
        """Return the mean reading whose stabilised noise has this mean.

        The formula is from M. Mäkitalo and A. Foi, "A Closed-Form Approximation of the Exact
        Unbiased Inverse of the Anscombe Variance-Stabilizing Transformation".
        """
        root = math.sqrt(3 / 2)
        z = np.maximum(stabilised / self.gain / np.sqrt(self.level), root)
        counts = z**2 / 4 - 1 / 8 + (root / 4 + (5 * root / 8 / z - 11 / 8) / z) / z
        return np.asarray(self.gain * np.maximum(counts, 0) + self.offset)

    def preimage(self, readings: Array) -> Array:
        """Undo `inverse` by bisection. No reading lies below the offset, so that is no limit."""
        is_inside = (readings > self.offset) & (readings < np.inf)
        wanted = np.where(is_inside, readings, self.offset)
        low, high = 0 * self.level, self.forward(wanted + self.gain)
        for _ in range(60):
            middle = (low + high) / 2
            is_low = self.inverse(middle) < wanted
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return np.where(is_inside, high, np.where(readings > self.offset, np.inf, -np.inf))

    def steepest(self, highest: Array) -> Array:
        """Bound the slope of `inverse` up to a stabilised value."""
        root = np.sqrt(self.level)
        return np.asarray((highest / self.gain / root / 2 + 0.3) / root)


@dataclass(frozen=True, eq=False)
class Packing:
    """Moves the samples of each signal to its front, which joins it across its gaps."""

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
