"""The factor that gives an answer to counts or speckle the data's mean again.

Smoothing keeps the mean of stabilised values, which is not that of the readings. So each frame and
channel is multiplied by its factor of greatest likelihood: Σf / Σu for counts, which keeps their
total, and the mean of f/u for speckle, which a few bright points cannot sway.
"""

import numpy as np

from tvdenoise.arrays import Array, leading
from tvdenoise.preprocessing.options import DataOptions
from tvdenoise.solvers.stopping import Units

# Speckle of one look needs 1.78.
_LARGEST_FACTOR = 2.0
# One look passes this ratio to its geometric mean once in 75,000. More is a smoothed-away target.
_LARGEST_RATIO = 20.0


def tolerance(tol: float | None, options: DataOptions) -> float | None:
    """Return the `tol` to solve to, given that any factor will magnify the error."""
    return tol / _LARGEST_FACTOR if tol is not None and options.description.keeps_mean else tol


def likelihood_sums(data: Array, answer: Array, options: DataOptions) -> Array:
    """Stack the factor's numerator and denominator, for arrays of (frames, channels, *space)."""
    space, found = tuple(range(2, data.ndim)), options.description
    known = ~(np.isnan(data) | np.isnan(answer))
    if found.is_speckle:
        known &= data > found.floor
        ratios = data / np.maximum(answer, found.floor)
        np.minimum(ratios, _LARGEST_RATIO, out=ratios)
        return np.array([ratios.sum(space, float, where=known), known.sum(space)])
    parts = (np.subtract(part, float(options.offset), dtype=float) for part in (data, answer))
    return np.array([part.sum(space, where=known) for part in parts])


def factors_of(sums: Array) -> Array:
    """Return the factor of each frame and channel, given its `likelihood_sums`."""
    factors = np.divide(sums[0], sums[1], out=np.ones(sums[0].shape), where=sums[1] > 0)
    return np.asarray(factors.clip(0, _LARGEST_FACTOR))


def rescale(answer: Array, factors: Array, options: DataOptions) -> None:
    """Multiply (frames, channels, *space) in place, about the offset. A factor of 1 is exact."""
    change = np.subtract(answer, float(options.offset), dtype=float)
    change *= leading(factors - 1, answer.ndim)
    answer += change


def added_error(factors: Array, bound: float | None, units: Units) -> float:
    """Return by how much `rescale` raises an error bound.

    Its result is under three times the size for which `Scaling.units` allows one rounding.
    """
    return max(float(factors.max()) - 1, 0) * (bound or 0) + 3 * float(units.rounding.max())
