"""Moving samples to a grid of half the resolution, and a dual field back, a row at a time.

Arrays are flat, and rows are counted on the coarse grid through all channels. Its `shape` comes
with `factors`, which are 2 for a halved axis and 1 for another, and with the fine `strides`.
"""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.kernels.compiler import inline, kernel
from tvdenoise.kernels.stencil import Index


@inline
def _product(values: Array, first: int) -> int:
    """Multiply the entries from `first` on, but for the last."""
    total = 1
    for axis in range(first, len(values) - 1):
        total *= values[axis]
    return total


@inline
def _fine_row(row: int, corner: int, shape: Array, factors: Array, strides: Array) -> Index:
    """Return where, in its channel, one of the fine rows under a coarse row begins."""
    begin = 0
    for axis in range(len(shape) - 2, -1, -1):
        begin += (row % shape[axis] * factors[axis] + corner % factors[axis]) * strides[axis]
        row, corner = row // shape[axis], corner // factors[axis]
    return np.uint64(begin)


@kernel
def average_rows(
    start: int, stop: int, shape: Array, factors: Array, strides: Array, fine: Array, out: Array
) -> None:
    """Write the mean of the samples under each coarse one. `fine` has a row for each channel."""
    length, corners, one = np.uint64(shape[-1]), _product(factors, 0), np.uint64(1)
    factor = out.dtype.type(1 / (corners * factors[-1]))
    for row in range(start, stop):
        values, target = fine[row // _product(shape, 0)], np.uint64(row) * length
        for i in range(length):
            out[target + i] = 0
        for corner in range(corners):
            j = _fine_row(row, corner, shape, factors, strides)
            if factors[-1] == 2:
                for i in range(length):
                    out[target + i] += factor * (values[j + i + i] + values[j + i + i + one])
            else:
                for i in range(length):
                    out[target + i] += factor * values[j + i]


@kernel
def spread_rows(
    start: int,
    stop: int,
    shape: Array,
    factors: Array,
    strides: Array,
    direction: int,
    flow: Array,
    flow_origins: Array,
    out: Array,
    origins: Array,
) -> None:
    """Interpolate a component of the dual field along its axis, and repeat it along the others.

    Both are work arrays, so the flow into a border reads as 0; see `tvdenoise.kernels.stencil`.
    """
    real, length, one = out.dtype.type, np.uint64(shape[-1]), np.uint64(1)
    rows, is_last = _product(shape, 0), direction == len(shape) - 1
    back = one if is_last else np.uint64(_product(shape, direction + 1)) * length
    for row in range(start, stop):
        source = flow_origins[row // rows] + np.uint64(row % rows) * length
        for corner in range(_product(factors, 0)):
            j = origins[row // rows] + _fine_row(row, corner, shape, factors, strides)
            # The first of a pair along the direction lies halfway to the flow before.
            is_first = is_last or corner // _product(factors, direction + 1) % 2 == 0
            even = real(0.5 if is_first and factors[direction] == 2 else 0)
            odd = real(0) if is_last else even
            if factors[-1] == 2:
                for i in range(length):
                    here, before = flow[source + i], flow[source + i - back]
                    out[j + i + i] = here + even * (before - here)
                    out[j + i + i + one] = here + odd * (before - here)
            else:
                for i in range(length):
                    here, before = flow[source + i], flow[source + i - back]
                    out[j + i] = here + even * (before - here)
