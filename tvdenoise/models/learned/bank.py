"""The penalty ½ Σ w (Ku)² on a picture or a volume, where K is a bank of small filters.

Each filter is centred on every cell of two samples a side. The sums over the cells, scaled to keep
white noise as strong, are the samples of the next level, which has filters of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from tvdenoise.arrays import Array, stack
from tvdenoise.discretization.quadratic_form import Product
from tvdenoise.kernels.filter_bank import add_normal
from tvdenoise.kernels.products import CHUNK
from tvdenoise.kernels.threads import Threads
from tvdenoise.models.learned.borders import fold, mirror
from tvdenoise.models.learned.cells import Cells, padded_rows, rows

SIDES = {2: 6, 3: 4}
"""The side of the filters, by the number of axes."""

_BAND = 16 * CHUNK


def pyramid(shape: tuple[int, ...], levels: int) -> list[Cells]:
    """Return the cells of each level, for samples of this shape."""
    return [Cells.over(tuple(-(-n >> level) for n in shape)) for level in range(levels)]


@dataclass(frozen=True, eq=False)
class BankPenalty:
    """The weights w = cap · (code/255)² of each filter in each cell, stored as byte codes.

    Attributes
    ----------
    shape : tuple of int
        The shape of the samples.
    filters : sequence of ndarray
        For each level, shaped (filters, taps).
    codes : sequence of ndarray
        For each level, a flat channel of its `Cells` for each filter, with 0 in the border.
    """

    shape: tuple[int, ...]
    filters: Sequence[Array]
    codes: Sequence[Array]
    cap: float

    @cached_property
    def _cells(self) -> list[Cells]:
        return pyramid(self.shape, len(self.filters))

    @cached_property
    def _banks(self) -> list[Array]:
        return [bank - bank.mean(1, float, keepdims=True) for bank in self.filters]

    @cached_property
    def curvature(self) -> float:
        """A bound on the norm of `normal`, by each bank's norm and how often it reads a sample."""
        total, gain, sizes, side = 0.0, 1, self.shape, SIDES[len(self.shape)]
        for bank, cells in zip(self._banks, self._cells, strict=True):
            axes = (mirror(np.arange(n), [(side // 2 - 1, side // 2 - 1 + n % 2)]) for n in sizes)
            windows = (np.lib.stride_tricks.sliding_window_view(axis, side)[::2] for axis in axes)
            reads = math.prod(int(np.bincount(each.ravel()).max()) for each in windows)
            total += gain * reads * float(np.linalg.norm(bank, 2)) ** 2
            # The sample at an odd end enters its cell's sum twice.
            gain, sizes = gain * 2 ** sum(n % 2 for n in sizes), cells.shape
        return self.cap * total

    def stacked(self, others: Sequence[Self]) -> Product:
        """See `Matrix`."""
        return lambda rows, threads: stack(
            [each.normal(row, threads) for each, row in zip([self, *others], rows, strict=True)]
        )

    def normal(self, samples: Array, threads: Threads, level: int = 0) -> Array:
        """Return KᵀWK · samples, in their precision."""
        cells, widths = self._cells[level], [(2, 2 + n % 2) for n in samples.shape]
        split = cells.split(mirror(samples, widths))
        is_last = level + 1 == len(self.filters)
        coarse = 0 if is_last else self.normal(cells.interior(split).mean(0), threads, level + 1)
        out = np.zeros_like(split)
        cells.interior(out)[...] = coarse
        del coarse
        self._add(level, split, out, threads)
        del split
        return fold(cells.merged(out), widths)

    def _add(self, level: int, split: Array, out: Array, threads: Threads) -> None:
        cells, bank, real = self._cells[level], self._banks[level], split.dtype
        count, (first, last) = len(bank), cells.span
        back = padded_rows(bank.T * (self.cap / 255**2), real)
        arrays = split.ravel(), out.ravel(), self.codes[level]
        forth = bank.astype(real), cells.taps(SIDES[len(self.shape)])
        transposed = back, CHUNK * np.arange(count)
        band, cost = max(_BAND, (2 * first // CHUNK + 1) * CHUNK), self.codes[level].size

        def work(starts: range) -> None:
            scratch = rows(count, real), rows(len(back), real)
            for start in starts:
                if not threads.halt[0]:
                    span = start, min(start + band, last)
                    add_normal(span, *arrays, forth, transposed, scratch)

        # A band adds to its neighbours' samples too, so even and odd bands take turns.
        for parity in (0, 1):
            starts = range(first + parity * band, last, 2 * band)
            jobs = min(threads.useful(cost), len(starts))
            threads.run(work, [starts[k::jobs] for k in range(jobs)], cost)
