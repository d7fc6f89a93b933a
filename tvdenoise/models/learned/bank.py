"""The penalty ½ Σ w (Ku)² on a picture or a volume, where K is a bank of small filters."""

import math
from dataclasses import dataclass

import numpy as np

from tvdenoise.arrays import Array, Box, flat_strides
from tvdenoise.kernels.filter_bank import add_normal
from tvdenoise.kernels.products import CHUNK, ROWS
from tvdenoise.kernels.threads import Threads
from tvdenoise.models.learned.borders import fold, mirror

_BAND = 128 * CHUNK
# The rough cost of one sample, in updates of total variation. It only sets the number of threads.
_COST = 16


@dataclass(frozen=True)
class FlatLayout:
    """The flat layout of an array, padded for the filters and for reading a whole last chunk."""

    shape: tuple[int, ...]
    radius: int

    @property
    def widths(self) -> list[tuple[int, int]]:
        """The border of each axis."""
        row = math.prod(n + 2 * self.radius for n in self.shape[1:])
        others = [(self.radius, self.radius)] * (len(self.shape) - 1)
        return [(self.radius, self.radius - (-CHUNK // row)), *others]

    @property
    def padded(self) -> tuple[int, ...]:
        """The shape with the border."""
        return tuple(n + sum(width) for n, width in zip(self.shape, self.widths, strict=True))

    @property
    def core(self) -> Box:
        """Where the array lies within `padded`."""
        return tuple(slice(self.radius, self.radius + n) for n in self.shape)

    @property
    def strides(self) -> Array:
        """The flat distance between neighbours on each axis."""
        return flat_strides(self.padded)

    @property
    def offsets(self) -> Array:
        """The flat distance to each tap of a filter."""
        taps = np.indices([2 * self.radius + 1] * len(self.shape)).reshape(len(self.shape), -1)
        return np.asarray(self.strides @ (taps - self.radius))

    @property
    def span(self) -> tuple[int, int]:
        """The flat range that holds all of the array."""
        first = self.radius * int(self.strides.sum())
        return first, first + int(self.strides @ np.subtract(self.shape, 1)) + 1


@dataclass(frozen=True, eq=False)
class BankPenalty:
    """The weights w = cap · (code/255)² of each filter at each sample, stored as byte codes.

    Attributes
    ----------
    filters : ndarray
        Shaped (filters, taps).
    codes : ndarray
        Shaped (filters, *layout.padded), and 0 in the border.
    """

    layout: FlatLayout
    filters: Array
    codes: Array
    cap: float

    @property
    def curvature(self) -> float:
        """A bound on the norm of `normal`, for ‖K‖ ≤ 1: mirroring doubles ‖u‖² on each axis.

        Training scales K on a grid of frequencies, so ‖K‖ may be a little over 1 (1.03 in colour).
        The mirror images lie mostly outside the data, which leaves ample slack for that.
        """
        return float(self.cap * 2 ** len(self.layout.shape))

    def normal(self, samples: Array, threads: Threads) -> Array:
        """Return KᵀWK · samples, in their precision."""
        widths, offsets, (first, last) = self.layout.widths, self.layout.offsets, self.layout.span
        padded, real = mirror(samples, widths), samples.dtype
        out = np.zeros(padded.shape, real)
        count, taps = self.filters.shape
        matrix = np.asarray(self.filters - self.filters.mean(1, float, keepdims=True), real)
        back = np.zeros((taps + -taps % ROWS, count), real)
        back[:taps] = matrix.T * (self.cap / 255**2)
        arrays = padded.ravel(), out.ravel(), self.codes.reshape(count, -1)
        transposed = back, CHUNK * np.arange(count)
        band = max(_BAND, (2 * first // CHUNK + 1) * CHUNK)

        def work(starts: range) -> None:
            scratch = np.empty((count, CHUNK), real), np.empty((len(back), CHUNK), real)
            for start in starts:
                if not threads.halt[0]:
                    span = start, min(start + band, last)
                    add_normal(span, *arrays, (matrix, offsets), transposed, scratch)

        # A band adds to its neighbours' samples too, so even and odd bands take turns.
        for parity in (0, 1):
            starts = range(first + parity * band, last, 2 * band)
            jobs = min(threads.useful(_COST * samples.size), len(starts))
            threads.run(work, [starts[k::jobs] for k in range(jobs)], _COST * samples.size)
        return fold(out, widths)
