"""Checks that only noise was removed. The thresholds were chosen by judgement."""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.colour import pooled
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.patches import cut_patches, patch_corners, patch_shape
from tvdenoise.noise.profile import Noise
from tvdenoise.preprocessing.prepared import Prepared

_ITEMS, _PATCHES, _PATCH_SIZE, _FEWEST = 12, 12, 1024, 128
# What is removed may be this many times the noise, whose estimate errs low.
_EXCESS = 1.6
# The strongest `_PEAK_FRACTION` of the frequencies may have `_PEAK` times the mean power.
# Correlated noise has peaks of its own, such as those of JPEG's blocks.
_PEAK_FRACTION, _PEAK, _CORRELATED_PEAK = 0.02, 12.0, 48.0
# Removing less than this fraction of the noise harms nothing, whatever its shape.
_SLIGHT = 0.3
# The greatest overshoot, as a fraction of the data's range, and misfit, in noise variances. Trials
# with correct kernels stayed below both. The last is the fraction of the roughness added as noise.
_RINGING, _MISFIT, _LEAST_MISFIT = 0.15, 4.0, 0.1


def fault_in_removed(prepared: Prepared, answer: Array, noise: Noise) -> str | None:
    """Say what was removed besides noise, if anything. `answer` is shaped as the items."""
    if prepared.grid.size < _FEWEST:
        return None
    patch = patch_shape(prepared.grid.shape, _PATCH_SIZE)
    corners = patch_corners(prepared.grid.shape, patch, _PATCHES)
    axes = tuple(range(-len(patch), 0))
    for item in range(0, len(answer), -(-len(answer) // _ITEMS)):
        estimate, one = noise.estimates[item], slice(item, item + 1)
        before, after = (cut_patches(a[one], patch, corners) for a in (prepared.data, answer))
        removed = np.subtract(before, after, dtype=float)
        if (present := prepared.grid.select(np.array([item])).present) is not None:
            removed *= cut_patches(present, patch, corners)
        size = float(np.sqrt(np.mean(removed**2)))
        if size <= max(_SLIGHT * estimate.sigma, 100 * prepared.rounding[item]):
            continue
        if size > _EXCESS * estimate.sigma * (
            1 if estimate.is_even and not estimate.caveat else 1.5
        ):
            rms, sigma = (value * prepared.scaling.unit[item] for value in (size, estimate.sigma))
            return f"Far more was removed ({rms:.3g}) than the noise ({sigma:.3g})"
        power = np.mean(np.abs(np.fft.rfftn(removed, axes=axes)) ** 2, axis=(0, 1, 2))
        power = np.sort(power / np.maximum(estimate.gains(patch), 1) ** 2, axis=None)
        most = _PEAK if estimate.spectrum is None else _CORRELATED_PEAK
        if power[-max(int(_PEAK_FRACTION * len(power)), 3) :].mean() > most * power.mean():
            return "What was removed holds structure, not only noise"
    return None


def fault_in_deblurred(
    prepared: Prepared, energy: Energy, answer: Array, misfit: Array, noise: Noise | None
) -> str | None:
    """Report ringing or a large misfit, which show that the kernel is too wide for the data."""
    lumas = (values[:: energy.planes] for values in (prepared.data, answer))
    data, answer = (values.reshape(len(values), -1) for values in lumas)
    # Sharpening raises peaks or deepens dips, but only ringing does much of both.
    low, high = np.quantile(answer, [0.01, 0.99], axis=1)
    beyond = np.minimum(high - data.max(1), data.min(1) - low)
    if (beyond > _RINGING * np.ptp(data, axis=1) + 1e-6 * np.abs(data).max(1)).any():
        return "The answer swings far beyond the data on both sides"
    if noise is not None:
        roughness = energy.roughness()
        variances = pooled(noise.sigma**2, energy.planes) + (_LEAST_MISFIT * roughness) ** 2
        if (2 * misfit > _MISFIT * variances * energy.counts)[roughness > 0].any():
            return "Blurred again, the answer is much farther from the data than noise explains"
    return None
