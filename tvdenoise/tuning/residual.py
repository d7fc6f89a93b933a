"""A look at what was removed, which should be noise and nothing more."""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.patches import cut_patches, patch_corners, patch_shape
from tvdenoise.noise.profile import Noise
from tvdenoise.staging.stage import Stage

_ITEMS, _PATCHES, _PATCH_SIZE, _FEWEST = 12, 12, 1024, 128
# What is removed may be this many times the noise, whose estimate errs low.
_EXCESS = 1.6
# So small a share of the frequencies may hold this many times the power that noise has there.
_PEAK_SHARE, _PEAK = 0.02, 12.0
# Removing less than this share of the noise harms nothing, whatever its shape.
_SLIGHT = 0.3


def fault_in_removed(stage: Stage, answer: Array, noise: Noise) -> str | None:
    """Say what was removed besides noise, if anything. `answer` is shaped as the stage's data."""
    if stage.grid.size < _FEWEST:
        return None
    patch = patch_shape(stage.grid.shape, _PATCH_SIZE)
    corners = patch_corners(stage.grid.shape, patch, _PATCHES)
    axes = tuple(range(-len(patch), 0))
    for item in range(0, len(answer), -(-len(answer) // _ITEMS)):
        reading, own = noise.readings[item], slice(item, item + 1)
        before, after = (cut_patches(a[own], patch, corners) for a in (stage.data, answer))
        removed = np.subtract(before, after, dtype=float)
        if (present := stage.grid.select(np.array([item])).present) is not None:
            removed *= cut_patches(present, patch, corners)
        size = float(np.sqrt(np.mean(removed**2)))
        if size <= max(_SLIGHT * reading.sigma, 100 * stage.rounding[item] / stage.scale[item]):
            continue
        if size > _EXCESS * reading.sigma * (1.5 if reading.curve or reading.doubt else 1):
            removed_rms, sigma = (value * stage.scale[item] for value in (size, reading.sigma))
            return f"Far more was removed ({removed_rms:.3g}) than the noise ({sigma:.3g})"
        power = np.mean(np.abs(np.fft.rfftn(removed, axes=axes)) ** 2, axis=(0, 1, 2))
        power = np.sort(power / np.maximum(reading.gains(patch), 1) ** 2, axis=None)
        if power[-max(int(_PEAK_SHARE * len(power)), 3) :].mean() > _PEAK * power.mean():
            return "What was removed holds structure, not only noise"
    return None
