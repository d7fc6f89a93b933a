"""Measuring the noise of each item of a batch. The constants were chosen by judgement."""

import math
from dataclasses import replace

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.patches import cut_patches, patch_corners
from tvdenoise.noise import differences
from tvdenoise.noise.features import SIDE, features_of
from tvdenoise.noise.network import estimates_of
from tvdenoise.noise.profile import Noise, NoiseEstimate
from tvdenoise.noise.signals import signal_noise

_MOST_SAMPLES = 1 << 18
_SIGNAL_PATCH = 1 << 12
# A picture with room for fewer patches than this gets overlapping ones.
_FEW_PATCHES, _FEWEST_PATCHES = 36, 8


def measure(data: Array, grid: Grid, planes: int = 1, *, has_outliers: bool = False) -> Noise:
    """Estimate the noise of each item, pooled over its channels.

    `data` is shaped (items, channels, *space), and `grid` marks its missing samples. Each run of
    `planes` items is one colour picture. With `has_outliers`, pictures are measured by second
    differences alone, which are less sensitive to outliers.
    """
    axes: tuple[int, ...]
    if grid.ndim == 1:
        patch = (grid.size if grid.size <= _MOST_SAMPLES else _SIGNAL_PATCH,)
        axes, signals = (0,), _cut(data, grid, patch, _corners(grid.shape, patch))
        estimates = signal_noise(signals.reshape(len(data), -1).astype(float))
    else:
        axes = slice_axes(grid)
        estimates = []
        for first in range(0, len(data), planes):
            items = np.arange(first, first + planes)
            estimates += _picture_noise(
                data[first : first + planes], grid.select(items), has_outliers
            )
    if data.shape[1] > 1:  # Joint channels have no one brightness.
        estimates = [replace(estimate, curve=None, level_map=None) for estimate in estimates]
    return Noise(estimates, axes, planes)


def slice_axes(grid: Grid) -> tuple[int, ...]:
    """Return the two axes on whose planes a volume is measured: the finest, then the longest."""
    merits = [
        (n >= SIDE, -h, n, k) for k, (n, h) in enumerate(zip(grid.shape, grid.spacing, strict=True))
    ]
    return tuple(sorted(merit[-1] for merit in sorted(merits)[-2:]))


def whole_patches(planes: Array, grid: Grid) -> Array:
    """Return (planes, patches, SIDE, SIDE) from all over a picture, with no missing sample."""
    patch = tuple(SIDE if axis in slice_axes(grid) else 1 for axis in range(grid.ndim))
    if any(np.less(grid.shape, patch)):
        return np.empty((len(planes), 0, SIDE, SIDE))
    corners = _corners(grid.shape, patch)
    for step in (SIDE // 2, SIDE // 4):
        if len(corners) < _FEW_PATCHES * (step / (SIDE // 2)) ** 2:
            starts = (
                range(0, n - s + 1, min(s, step)) for n, s in zip(grid.shape, patch, strict=True)
            )
            corners = np.stack(np.meshgrid(*starts, indexing="ij"), -1).reshape(-1, grid.ndim)
    patches = _cut(planes, grid, patch, corners).reshape(len(planes), -1, SIDE, SIDE)
    return patches if grid.present is None else patches[:, ~np.isnan(patches).any(axis=(0, 2, 3))]


def _picture_noise(planes: Array, grid: Grid, has_outliers: bool) -> list[NoiseEstimate]:
    patches = whole_patches(planes, grid)
    if patches.shape[1] >= _FEWEST_PATCHES and not has_outliers:
        if len(planes) == 1 and (photons := differences.single_photons(patches[0])):
            return [photons]
        if (features := features_of(patches)) is None:
            return [NoiseEstimate(0.0)] * len(planes)
        return estimates_of(features)
    axes = slice_axes(grid)
    patch = tuple(min(n, 64) if axis in axes else 1 for axis, n in enumerate(grid.shape))
    stacks = _cut(planes, grid, patch, _corners(grid.shape, patch)).astype(float)
    shape = [patch[axis] for axis in axes]
    return [differences.picture_noise(stack.reshape(-1, *shape)) for stack in stacks]


def _corners(shape: tuple[int, ...], patch: tuple[int, ...]) -> Array:
    return patch_corners(shape, patch, max(1, _MOST_SAMPLES // math.prod(patch)))


def _cut(data: Array, grid: Grid, patch: tuple[int, ...], corners: Array) -> Array:
    """Cut patches from each item, with NaN at missing samples."""
    patches = cut_patches(data, patch, corners)
    if grid.present is None:
        return patches
    return np.where(cut_patches(grid.present, patch, corners), patches, np.nan)
