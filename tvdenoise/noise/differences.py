"""The level of white noise from second differences, which a smooth trend does not disturb."""

import math

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.noise.profile import NoiseEstimate

ENOUGH = 30
"""Fewer differences than this tell too little."""

# The 80th percentile of |x|, and the RMS of x within ±3, for a standard normal x.
_PERCENTILE, _CLIPPED_RMS = 1.2816, 0.9866


def second_differences(signals: Array, stride: int = 1) -> Array:
    """Return those along the last axis, scaled to keep the deviation of white noise."""
    first = signals[..., stride:] - signals[..., :-stride]
    second: Array = first[..., stride:] - first[..., :-stride]
    second /= math.sqrt(6)
    return second


def robust_spread(rows: Array) -> Array:
    """Return each row's RMS without outliers or NaN. A median sees nothing in a quantised trace."""
    if not rows.size:
        return np.zeros(len(rows))
    # In place, since fresh memory costs a batch of signals more than the sums do.
    sizes, each = np.abs(rows), np.arange(len(rows))
    sizes.sort(axis=1)
    squares = np.square(sizes)
    np.cumsum(squares, axis=1, out=squares)
    counts = np.count_nonzero(~np.isnan(sizes), axis=1)
    spread = sizes[each, (0.8 * (counts - 1)).astype(int)] / _PERCENTILE
    for _ in range(4):
        # The margin keeps quantised values that sit on the limit from flipping with the units.
        kept = np.maximum(np.count_nonzero(sizes <= 3.0001 * spread[:, None], axis=1), 1)
        spread = np.sqrt(squares[each, kept - 1] / kept) / _CLIPPED_RMS
    return np.asarray(np.where(counts > 0, spread, 0))


def picture_noise(pictures: Array) -> NoiseEstimate:
    """Measure a stack of pictures that are too small, or too full of NaN, for whole blocks."""
    residuals = second_differences(second_differences(pictures).swapaxes(1, 2))
    if np.count_nonzero(~np.isnan(residuals)) < ENOUGH:
        residuals = second_differences(pictures[~np.isnan(pictures)])
    count = int(np.count_nonzero(~np.isnan(residuals)))
    sigma = float(robust_spread(residuals.reshape(1, -1))[0])
    return NoiseEstimate(
        sigma, caveat=shortage(count) or "too few whole blocks to tell more than its level"
    )


def shortage(count: int) -> str:
    """Return the doubt that so few differences leave, if any."""
    return "too few samples to tell it from detail" if count < ENOUGH else ""
