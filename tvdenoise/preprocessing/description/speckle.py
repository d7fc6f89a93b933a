"""Telling speckle: strong noise that is proportional to the level, over a wide range of levels."""

import math

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.patches import cut_patches, patch_corners
from tvdenoise.preprocessing.layout import Layout

# Samples are compared this far apart, since radar and ultrasound are oversampled.
_SIDE, _LAG = 8, 2
_GLANCE, _PATCHES, _FEWEST, _BINS = 64, 2048, 48, 5
# The thresholds lie between made speckle and noisy photographs, micrographs and counts.
_WEAKEST = 0.08  # The mean step of the logarithm. Amplitudes of 16 looks have 0.1.
_SCATTER = 1.8  # The ratio of its quartiles among the patches. Texture is more uneven.
_EDGES = 2.0  # A middle level whose step is this many times that of both ends holds only edges.
_RANGE = 2.5  # The ratio of bright to dark.
_DRIFT = 0.1  # The power of that ratio by which the step may vary. For shot noise it is ½.


def speckle_floor(array: Array, layout: Layout, kinds: tuple[str, ...] = ()) -> float:
    """Return half the least positive value if all channels but labels are speckled, or else 0.

    >>> from tvdenoise.preprocessing.options import DataOptions
    >>> rng, scene = np.random.default_rng(0), np.tile(np.geomspace(5, 500, 96), (96, 1))
    >>> layout = Layout.of(scene.shape, DataOptions())
    >>> [speckle_floor(noisy, layout) > 0 for noisy in (rng.gamma(4, scene), rng.poisson(scene))]
    [True, False]
    """
    axes = [axis for axis in sorted(layout.space) if array.shape[axis] >= _SIDE][-2:]
    if len(axes) < 2:
        return 0.0
    smoothed = layout.without_alpha(array)
    channels = layout.by_channel(smoothed)
    patch = tuple(_SIDE if k in axes else 1 for k in range(array.ndim) if k != layout.channel_axis)
    chosen = [each for k, each in enumerate(channels) if "label" not in kinds[k : k + 1]]
    if not chosen or np.fmin.reduce(smoothed, None) < 0:
        return 0.0
    if not all(_is_speckled(each, patch) for each in chosen):
        return 0.0
    return float(smoothed.min(where=smoothed > 0, initial=np.inf)) / 2


def _is_speckled(channel: Array, patch: tuple[int, ...]) -> bool:
    _, steps = _levels_and_steps(channel, patch, _GLANCE)
    if len(steps) and np.sort(steps)[len(steps) // 4] < 0.75 * _WEAKEST:  # Most pictures end here.
        return False
    levels, steps = _levels_and_steps(channel, patch, _PATCHES)
    if len(steps) < _FEWEST:
        return False
    lower, upper = np.quantile(steps, [0.25, 0.75])
    if lower < _WEAKEST or upper > _SCATTER * lower:
        return False
    # Bins of equal width, so that a small dark or bright part has a say. Edges raise a step.
    few = _FEWEST // 8
    dark, bright = np.sort(levels)[[few, -1 - few]]
    bins = np.digitize(levels, np.linspace(dark, bright, _BINS + 1)[1:-1])
    members = [inside for k in range(_BINS) if (inside := bins == k).sum() >= few]
    span = np.ptp([np.median(levels[inside]) for inside in members])
    sizes = np.log([np.quantile(steps[inside], 0.25) + 1e-9 for inside in members])
    drift = np.ptp(sizes[sizes < max(sizes[0], sizes[-1]) + math.log(_EDGES)])
    return bool(span > math.log(_RANGE) and drift < _DRIFT * span)


def _levels_and_steps(channel: Array, patch: tuple[int, ...], most: int) -> tuple[Array, Array]:
    """Return the mean logarithm of evenly spread patches, and its mean step within each."""
    corners = patch_corners(channel.shape, patch, most)
    patches = cut_patches(channel[None, None], patch, corners).reshape(-1, _SIDE, _SIDE)
    # Rounding leaves speckle a few zeros. Blank parts and few counts have more.
    patches = np.where((patches > 0) & (patches < np.inf), patches, np.nan)
    logs = np.log(patches[np.isnan(patches).mean(axis=(1, 2)) < 0.05])
    steps = logs[:, _LAG:] - logs[:, :-_LAG]
    steps = (steps[..., _LAG:] - steps[..., :-_LAG]) / 2  # A mixed difference passes over slopes.
    return np.nanmean(logs, axis=(1, 2)), np.nanmean(abs(steps), axis=(1, 2))
