"""The noise of each item of a batch."""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.grid import Grid
from tvdenoise.tuning import blocks, differences
from tvdenoise.tuning.patches import cut_patches, patch_corners
from tvdenoise.tuning.spectrum import Noise, Reading

_MOST_SAMPLES = 1 << 18
_SIGNAL_PATCH = 1 << 12


def measure_noise(data: Array, grid: Grid, planes: int = 1, *, plain: bool = False) -> Noise:
    """Estimate the noise of each item, pooled over its channels.

    Parameters
    ----------
    data : ndarray
        Shaped (items, channels, *space).
    grid : Grid
        Tells which samples are missing.
    planes : int
        How many items in a row are the planes of one colour picture.
    plain : bool
        Whether to measure pictures by differences alone, which stray outliers mislead less.

    Returns
    -------
    Noise
    """
    if grid.ndim == 1:
        patch = (min(grid.size, _SIGNAL_PATCH if grid.size > _MOST_SAMPLES else _MOST_SAMPLES),)
        signals = _sample(data, grid, patch)
        found = [differences.signal_noise(signal[~np.isnan(signal)]) for signal in signals]
    else:
        # Volumes are measured on slices, along the two longest axes.
        sliced = np.argsort(grid.shape, kind="stable")[-2:]
        sides = [min(n, blocks.SIDE) if axis in sliced else 1 for axis, n in enumerate(grid.shape)]
        if grid.size < blocks.FEWEST_BLOCKS * blocks.SIDE**2:
            sides = [n if axis in sliced else 1 for axis, n in enumerate(grid.shape)]
        shape = [sides[axis] for axis in sorted(sliced)]
        stacks = _sample(data, grid, tuple(sides)).reshape(len(data), -1, *shape)
        spreads = np.array([_spread(stack) for stack in stacks])
        contrasts = np.repeat(spreads.reshape(-1, planes).max(axis=1), planes)
        found = []
        for item, stack in enumerate(stacks):
            luma = found[item - item % planes] if item % planes else None
            found.append(_picture_noise(stack, contrasts[item], luma, plain))
    sigmas, spectra, _ = zip(*found, strict=True)
    return Noise(np.array(sigmas), np.array(spectra))


def _sample(data: Array, grid: Grid, patch: tuple[int, ...]) -> Array:
    """Return a row of float64 patches for each item, with NaN at missing samples."""
    corners = patch_corners(grid.shape, patch, max(1, _MOST_SAMPLES // int(np.prod(patch))))
    patches = cut_patches(data, patch, corners).astype(float)
    if grid.present is not None:
        patches = np.where(cut_patches(grid.present, patch, corners), patches, np.nan)
    return patches.reshape(len(data), -1)


def _spread(stack: Array) -> float:
    values = stack.ravel()[::7]
    values = values[~np.isnan(values)]
    return float(values.std()) + 1e-300 if values.size else 1e-300


def _picture_noise(stack: Array, contrast: float, luma: Reading | None, plain: bool) -> Reading:
    if stack.shape[1:] == (blocks.SIDE, blocks.SIDE) and not plain:
        whole = ~np.isnan(stack).any(axis=(1, 2))
        if whole.sum() >= blocks.FEWEST_BLOCKS:
            return blocks.block_noise(stack[whole], contrast, luma)
    return Reading(differences.small_picture_noise(stack))
