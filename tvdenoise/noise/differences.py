"""The level of white noise from second differences, which a smooth trend does not disturb."""

import math

import numpy as np

from tvdenoise.arrays import Array, rms
from tvdenoise.noise.profile import NoiseEstimate, VarianceCurve

FEW_BLOCKS = "too few whole blocks to tell more than its level"
FEW_SAMPLES = "too few samples to tell it from detail"
# An estimate from fewer differences gets a caveat. Chosen by judgement.
_FEWEST = 30
_INDEPENDENT = 1.15  # Second differences of independent samples agree this well at any stride.
# The 80th percentile of |x|, and the RMS of x within ±3, for a standard normal x.
_PERCENTILE, _RMS_WITHIN_3 = 1.2816, 0.9866


def second_differences(signals: Array, stride: int = 1) -> Array:
    """Return second differences along the last axis, scaled to keep white noise's deviation."""
    first = signals[..., stride:] - signals[..., :-stride]
    second: Array = first[..., stride:] - first[..., :-stride]
    second /= math.sqrt(6)
    return second


def clipped_rms(rows: Array) -> Array:
    """Return each row's 3σ-clipped RMS, ignoring NaN. A median would be 0 on a quantised trace."""
    if not rows.size:
        return np.zeros(len(rows))
    # In place, since for a batch of signals allocation costs more than the sums.
    sizes, each = np.abs(rows), np.arange(len(rows))
    sizes.sort(axis=1)
    squares = np.square(sizes)
    np.cumsum(squares, axis=1, out=squares)
    counts = np.count_nonzero(~np.isnan(sizes), axis=1)
    level = sizes[each, (0.8 * (counts - 1)).astype(int)] / _PERCENTILE
    for _ in range(4):
        # The margin keeps quantised values that sit on the limit from flipping with the units.
        kept = np.maximum(np.count_nonzero(sizes <= 3.0001 * level[:, None], axis=1), 1)
        level = np.sqrt(squares[each, kept - 1] / kept) / _RMS_WITHIN_3
    return np.asarray(np.where(counts > 0, level, 0))


def picture_noise(pictures: Array) -> NoiseEstimate:
    """Measure a stack of pictures that are too small, or too full of NaN, for whole blocks."""
    residuals = second_differences(second_differences(pictures).swapaxes(1, 2))
    if np.count_nonzero(~np.isnan(residuals)) < _FEWEST:
        residuals = second_differences(pictures[~np.isnan(pictures)])
    count = int(np.count_nonzero(~np.isnan(residuals)))
    sigma = float(clipped_rms(residuals.reshape(1, -1))[0])
    return NoiseEstimate(sigma, caveat=count_caveat(count) or FEW_BLOCKS)


def single_photons(patches: Array) -> NoiseEstimate | None:
    """Return the noise of patches that hold independent counts of 0 and 1, and otherwise None.

    They look like a random mask, which has no noise at all, but are far more common. Print and
    halftones differ in that their neighbours are not independent.
    """
    low, high = patches.min(), patches.max()
    if not all(np.all((some == low) | (some == high)) for some in (patches[::16], patches)):
        return None
    both = patches, patches.swapaxes(1, 2)
    levels = [rms(second_differences(each, stride)) for each in both for stride in (1, 2, 3)]
    if max(levels) >= _INDEPENDENT * min(levels):
        return None
    # The variance follows the light, but no place is sure to be dark.
    variances = np.array([0.1, 0.1 + 0.9 / np.mean(patches == high)])
    return NoiseEstimate(min(levels), curve=VarianceCurve(np.array([low, high], float), variances))


def count_caveat(count: int) -> str:
    """Return the caveat for an estimate from `count` differences; empty if they suffice."""
    return FEW_SAMPLES if count < _FEWEST else ""
