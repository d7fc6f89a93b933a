"""The noise level from second differences: for signals, and pictures too small for blocks."""

import math
from functools import cache, partial

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.tuning.spectrum import BAND_CENTRES, Reading

_FLAT_RUN = 16
_ENOUGH = 50
# The 80th percentile of |x|, and the RMS of x within ±3, for a standard normal x.
_PERCENTILE, _CLIPPED_RMS = 1.2816, 0.9866
# Levels that agree within this factor form a plateau.
_PLATEAU = 1.27
_FAINT, _EARLY = 0.25, 1.4


def signal_noise(signal: Array) -> Reading:
    """Measure the noise of one signal.

    Second differences at a growing stride see more and more of correlated noise, and then no
    more, whereas what they see of a signal keeps growing or swings. So the level at a longer
    stride is believed only if it begins a plateau. Any bounded signal levels off in the end, at
    its own spread; so a plateau that is no faint part of that must come early and last long.
    """
    signal = _without_flat_runs(signal)
    level = cache(partial(_level, signal))
    for stride in (1, 2, 3, 4):
        if level(1) == 0 or len(signal) < 4 * _ENOUGH * stride:
            break
        near = [level(s) for s in (stride, (3 * stride + 1) // 2, 2 * stride)]
        if max(near) > _PLATEAU * min(near):
            continue
        far = [level(3 * stride), level(4 * stride)]
        is_faint = max(near) < _FAINT * signal.std()
        is_plain = max(near) < _EARLY * level(2) and max(far) < _PLATEAU * min(near)
        if min(far) * _PLATEAU > min(near) and (is_faint or is_plain):
            if near[1] < _PLATEAU**0.5 * level(1):
                break
            return Reading(near[1], _blurred_spectrum(level(1) / near[1]), 1.0)
    return Reading(level(1))


def small_picture_noise(planes: Array) -> float:
    """Return the deviation of white noise in a stack of pictures, where NaN is missing."""
    residuals = np.diff(np.diff(planes, 2, axis=-1), 2, axis=-2) / 6
    residuals = residuals[~np.isnan(residuals)]
    if residuals.size < _ENOUGH:
        return _level(planes[~np.isnan(planes)], 1)
    return _robust_spread(residuals)


def _level(signal: Array, stride: int) -> float:
    first = signal[stride:] - signal[:-stride]
    return _robust_spread(first[stride:] - first[:-stride]) / math.sqrt(6)


def _robust_spread(residuals: Array) -> float:
    """Return the RMS without outliers. A median would see nothing in a quantised trace."""
    if not residuals.size:
        return 0.0
    sizes = np.sort(np.abs(residuals))
    squares = np.cumsum(sizes**2)
    spread = float(sizes[int(0.8 * (len(sizes) - 1))]) / _PERCENTILE
    for _ in range(4):
        # The margin keeps quantised values that sit on the limit from flipping with the units.
        kept = int(np.searchsorted(sizes, 3.0001 * spread, side="right"))
        spread = math.sqrt(squares[kept - 1] / kept) / _CLIPPED_RMS
    return spread


def _without_flat_runs(signal: Array) -> Array:
    """Drop padding and clipped stretches, unless they are all that the signal is made of."""
    starts = np.flatnonzero(np.diff(signal, prepend=np.nan))
    lengths = np.diff(starts, append=len(signal))
    rest = signal[np.repeat(lengths < _FLAT_RUN, lengths)]
    return rest if len(rest) > max(_FLAT_RUN, len(signal) // 20) else signal


def _blurred_spectrum(share: float) -> Array:
    """Return the spectrum of blurred white noise of which adjacent samples show this share."""
    neighbour = np.linspace(0.99, 0.01, 99)
    shares = np.sqrt(1 - 4 / 3 * neighbour + neighbour**4 / 3)
    blur_squared = -1 / (4 * math.log(np.interp(share, shares, neighbour)))
    return np.asarray(np.exp(-blur_squared * (np.pi * BAND_CENTRES) ** 2 / 2))
