"""Maps that stabilise the noise's variance: Anscombe's for counts, a logarithm for speckle."""

import math
from abc import ABC, abstractmethod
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
class Stabiliser(ABC):
    """A rising map, whose slope is about 1 at `level`, so that weights keep the readings' units.

    `level` is the mean of (readings − offset)/gain. It is shaped (frames, channels), as are the
    first axes of all other arrays here. Readings below `floor` are raised to it.
    """

    level: Array
    gain: float = 1.0
    offset: float = 0.0
    floor: float = -math.inf

    @staticmethod
    def of(layout: Layout, sums: Array, options: DataOptions) -> "Stabiliser":
        """Fit the level to `count_sums`."""
        gain, offset, found = float(options.gain), float(options.offset), options.description
        means = sums[0] / gain / np.maximum(sums[1], 1)
        if found.is_speckle:
            return Logarithm(layout.shared(means + found.floor), floor=found.floor)
        read = found.read_noise / gain
        return Anscombe(layout.shared(means + 3 / 8 + read**2), gain, offset, found.floor, read)

    @abstractmethod
    def forward(self, readings: Array) -> Array:
        """Stabilise readings."""

    @abstractmethod
    def inverse(self, stabilised: Array) -> Array:
        """Return the readings for denoised values."""

    @abstractmethod
    def preimage(self, readings: Array) -> Array:
        """Undo `inverse`. It never falls below the offset, so that gives −∞."""

    @abstractmethod
    def steepest(self, highest: Array) -> Array:
        """Bound the slope of `inverse` up to a stabilised value."""

    @abstractmethod
    def rounding(self, magnitude: Array) -> Array:
        """Bound the rounding of both maps, in multiples of ε, for stabilised values this large."""


@dataclass(frozen=True, eq=False)
class Anscombe(Stabiliser):
    """The map z = 2·√(level·(counts + 3/8 + read²)), after which shot noise has one variance.

    Readings are gain × counts + offset, and z is multiplied by the gain. `read` is the deviation of
    any read noise, in counts. Counts + read² then have a variance equal to their mean.
    """

    read: float = 0.0

    def _root(self, like: Array) -> Array:
        return leading(np.sqrt(self.level), like.ndim).astype(like.dtype)

    def forward(self, readings: Array) -> Array:
        """See `Stabiliser`."""
        counts = (np.maximum(readings, self.floor) - self.offset) / self.gain
        counts = np.maximum(counts + (3 / 8 + self.read**2), 0)
        return np.asarray(2 * self.gain * self._root(counts) * np.sqrt(counts))

    def inverse(self, stabilised: Array) -> Array:
        """Return the mean reading whose stabilised noise has this mean.

        The formula is from M. Mäkitalo and A. Foi, "A Closed-Form Approximation of the Exact
        Unbiased Inverse of the Anscombe Variance-Stabilizing Transformation".
        """
        root = math.sqrt(3 / 2)
        z = np.maximum(stabilised / self.gain / self._root(stabilised), root)
        counts = z**2 / 4 - 1 / 8 + (root / 4 + (5 * root / 8 / z - 11 / 8) / z) / z
        return np.asarray(self.gain * np.maximum(counts - self.read**2, 0) + self.offset)

    def preimage(self, readings: Array) -> Array:
        """See `Stabiliser`. It is found by bisection."""
        is_inside = (readings > self.offset) & (readings < np.inf)
        wanted = np.where(is_inside, readings, self.offset)
        low, high = 0 * self.level, self.forward(wanted + self.gain)
        for _ in range(60):
            middle = (low + high) / 2
            is_low = self.inverse(middle) < wanted
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return np.where(is_inside, high, np.where(readings > self.offset, np.inf, -np.inf))

    def steepest(self, highest: Array) -> Array:
        """See `Stabiliser`.

        In its variable z the slope is z/2 and terms in 1/z, whose sum is greatest at z = √(3/2),
        where it is 0.273.
        """
        root = np.sqrt(self.level)
        return np.asarray((highest / self.gain / root / 2 + 0.3) / root)

    def rounding(self, magnitude: Array) -> Array:
        """See `Stabiliser`.

        With r = ε/2, and for readings not below the offset, the forward map costs 8r of the
        stabilised value and the inverse 12r. Rounding the offset costs r times a slope of
        √(level/⅜) at most. Read noise adds terms that cancel, at a slope of 5·√level at most.
        """
        shift = abs(self.offset)
        if self.floor > -math.inf:
            shift = 3 * shift + 12 * self.gain * (self.read**2 + 1)
        return np.asarray(10 * magnitude + np.sqrt(self.level) * shift)


@dataclass(frozen=True, eq=False)
class Logarithm(Stabiliser):
    """The map z = level·log(readings/level), after which speckle has a constant variance."""

    def forward(self, readings: Array) -> Array:
        """See `Stabiliser`."""
        level = leading(self.level, readings.ndim).astype(readings.dtype)
        return np.asarray(level * np.log(np.maximum(readings, self.floor) / level))

    def inverse(self, stabilised: Array) -> Array:
        """See `Stabiliser`. This gives the geometric mean; `means` makes it the arithmetic one."""
        level = leading(self.level, stabilised.ndim)
        return np.asarray(level * np.exp(stabilised / level))

    def preimage(self, readings: Array) -> Array:
        """See `Stabiliser`."""
        with np.errstate(divide="ignore"):
            return np.asarray(self.level * np.log(np.maximum(readings, 0) / self.level))

    def steepest(self, highest: Array) -> Array:
        """See `Stabiliser`."""
        return np.asarray(np.exp(highest / self.level))

    def rounding(self, magnitude: Array) -> Array:
        """See `Stabiliser`. NumPy's log and exp are within 4ε, and each map rounds thrice more."""
        return np.asarray(8 * (magnitude + self.level))
