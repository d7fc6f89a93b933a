"""Local means, and a first guess at missing samples."""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.convolution import Subscript


def interpolated(samples: Array, known: Array) -> Array:
    """Fill (items, channels, *space) where it is not known. A channel with no sample stays."""
    ndim = samples.ndim - 2
    known = known | ~known.any(axis=tuple(range(2, samples.ndim)), keepdims=True)
    if known.all():
        return samples
    if ndim == 1:
        return _joined(samples, np.broadcast_to(known, samples.shape))
    coverage = box_means(known.astype(samples.dtype), ndim, 3)
    is_near = coverage > 0
    guess = box_means(samples * known, ndim, 3) / np.where(is_near, coverage, 1)
    if not is_near.all():
        halved: Subscript = (..., *[slice(None, None, 2)] * ndim)
        coarse = interpolated(guess[halved], is_near[halved])
        doubled: Subscript = (..., *np.ix_(*(np.arange(n) // 2 for n in samples.shape[2:])))
        guess = np.where(is_near, guess, box_means(coarse[doubled], ndim, 3))
    return np.where(known, samples, guess)


def _joined(signals: Array, known: Array) -> Array:
    """Draw a straight line across each hole, and a level one from each end."""
    filled, places = signals.copy(), np.arange(signals.shape[-1])
    for index in zip(*np.nonzero(~known.all(axis=-1)), strict=True):
        filled[index] = np.interp(places, places[known[index]], signals[index][known[index]])
    return filled


def box_means(values: Array, ndim: int, side: int) -> Array:
    """Average over boxes of an odd side in the last `ndim` axes, with the border repeated.

    SciPy has this too, but importing it would add a third to the time of a short command.
    """
    for axis in range(values.ndim - ndim, values.ndim):
        border = [(side // 2,) * 2 if k == axis else (0, 0) for k in range(values.ndim)]
        padded, length = np.pad(values, border, "edge").swapaxes(0, axis), values.shape[axis]
        values = padded[:length].copy(order="K")
        for shift in range(1, side):
            values += padded[shift : shift + length]
        values = values.swapaxes(0, axis)
    return np.asarray(values / side**ndim)
