"""Features of a picture's flattest blocks, from which `regression` estimates its noise.

Blocks are chosen for their flatness on half of their cosine coefficients and measured on the
rest, which avoids bias (N. Ponomarenko et al., "An Automatic Approach to Lossy Compression of
AVIRIS Images"). This is done in bins of brightness (M. Colom and A. Buades, "Analysis and Extension
of the Ponomarenko et al. Method") and at two scales. Every feature is a ratio, free of units.
The constants were chosen by judgement, and changing one means refitting the regression.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tvdenoise.arrays import Array

SIDE = 16
"""The side of a patch, which gives four 8×8 blocks, and one more when halved in resolution."""

FEWEST_BLOCKS = 32

BIN_EDGES = np.array([0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.88, 0.96, 0.99, 1])
"""Quantiles of brightness. The top ones are narrow, since a micrograph's content lies there."""

# Values within this fraction of the contrast count as equal, since luma and chroma are rounded.
_TIE = 1e-5
_FEWEST_CHOSEN = 6

_INDEX = np.arange(8)
_COSINES = np.cos(np.pi / 8 * np.outer(_INDEX, _INDEX + 0.5)) / np.sqrt([[8], *[[4]] * 7])
_TRANSFORM = np.kron(_COSINES, _COSINES).astype(np.float32)
_DOWN, _ACROSS = np.indices((8, 8)).reshape(2, -1)
_RADIUS = np.hypot(_DOWN, _ACROSS) / 8
_ODD = (_DOWN + _ACROSS) % 2 == 1


def _band(low: float, high: float) -> Array:
    return (low < _RADIUS) & (high >= _RADIUS)


def _means(*sets: Array) -> Array:
    return np.array([mask / mask.sum() for mask in sets], np.float32).T


_ACTIVITY = _means(_ODD, _band(0, 0.6))
_RINGS = _means(*(_band(*ends) & ~_ODD for ends in pairwise([0, 0.26, 0.4, 0.6, 0.76, 0.95, 2])))
_BANDS = _means(*(_band(*ends) & ~_ODD for ends in pairwise([0, 0.4, 0.72, 2])), _band(0.6, 2))
_DIRECTIONS = _means(*(_band(0.3, 0.9) & way for way in (_DOWN > 2 * _ACROSS, _ACROSS > 2 * _DOWN)))
_DETAIL = _band(0.2, 2)


class Features(NamedTuple):
    """The features of one plane.

    Attributes
    ----------
    unit : float
        The standard deviation to which the features are relative.
    overall, by_bin : ndarray
        The features of all blocks together, and of each bin of brightness.
    brightness : ndarray
        The mean brightness of each bin.
    bins : list of ndarray
        The blocks in each bin, numbered as by `blocks_of`.
    """

    unit: float
    overall: Array
    by_bin: Array
    brightness: Array
    bins: list[Array]

    def fine_levels(self) -> tuple[Array, Array]:
        """Return each bin's log amplitude at high frequencies, and the excess at lower ones."""
        low, middle, high, finest = self.by_bin[:, 3:7].T
        return np.minimum(high, finest), np.maximum(low, middle) - high


def blocks_of(patches: Array) -> Array:
    """Cut (patches, 16, 16) into rows of 64 samples."""
    return patches.reshape(-1, 2, 8, 2, 8).swapaxes(2, 3).reshape(-1, 64)


def features_of(patches: Array, luma: Array) -> Features | None:
    """Return the features of patches, binned by `luma`; None if nearly all blocks are blank."""
    contrast = float(max(patches[::3].std(), luma[::3].std())) or 1.0
    patches = np.asarray((patches - patches[0, 0, 0]) / contrast, np.float32)
    blocks, brightness = blocks_of(patches), blocks_of(luma).mean(axis=1, dtype=float)
    kept = _noisy_blocks(blocks)
    if len(kept) < max(FEWEST_BLOCKS // 2, len(blocks) // 50):
        return None
    # Rounding keeps the order of equally bright blocks the same in any units.
    ranks = np.round((brightness[kept] - brightness[kept].min()) / contrast * 4099)
    kept = kept[np.argsort(ranks, kind="stable")]
    blocks, brightness = blocks[kept], brightness[kept]
    coefficients = blocks @ _TRANSFORM.T
    power = coefficients**2 + np.float32(_TIE**2)
    activity, bands = power @ _ACTIVITY, power @ _BANDS
    unit = bands[_lowest(activity[:, 0], 0.25), 1:3].mean(dtype=float)

    bins = [_bin(len(kept), *ends) for ends in pairwise(BIN_EDGES)]
    means = np.array([brightness[part].mean() for part in bins])
    lowest = blocks <= blocks.min() + _TIE
    rows = np.array([_bin_features(activity[part], bands[part]) / unit for part in bins])
    rise = (means - means[0]) / contrast / math.sqrt(unit)
    clipped = [lowest[part].mean() for part in bins]
    by_bin = np.column_stack([np.log(rows) / 2, np.log1p(rise), rise / (rise[-1] + 1), clipped])

    # With the curve divided out, the flattest blocks are no longer simply the darkest.
    curve = np.interp(
        np.arange(len(kept)), [(b.start + b.stop) / 2 for b in bins], rows[:, 4:6].mean(1)
    )
    levels = np.zeros(4 * len(patches), np.float32)
    levels[kept] = curve * unit
    whole = levels.reshape(-1, 4).all(axis=1)
    whole = whole if whole.any() else levels.reshape(-1, 4).any(axis=1)
    halved = patches[whole, ::2] + patches[whole, 1::2]
    halved = (halved[:, :, ::2] + halved[:, :, 1::2]).reshape(-1, 64) / 2
    patch_levels = levels.reshape(-1, 4)[whole].mean(1)[:, None]
    coarse = ((halved @ _TRANSFORM.T) ** 2 + _TIE**2) / patch_levels
    even = power / levels[kept, None]
    shapes = _shapes(coefficients)
    overall: list[ArrayLike] = [
        _ring_features(even, (0.01, 0.05, 0.2, 0.5, 1), shapes),
        _ring_features(coarse, (0.03, 0.15, 0.5, 1)),
        _ring_features(power / unit, (0.01, 0.08)),
        [math.log(unit) / 2, math.log(len(kept)) / 2, len(kept) / len(levels)],
    ]
    members = [kept[part] for part in bins]
    return Features(contrast * math.sqrt(unit), np.concatenate(overall), by_bin, means, members)


def _noisy_blocks(blocks: Array) -> Array:
    """Return the indices of the blocks that are neither blank nor saturated."""
    squares = blocks.reshape(-1, 8, 8)
    moves = np.abs(squares[:, ::2] - squares[:, 1::2]).reshape(len(blocks), 32)
    moves += np.abs(squares[:, :, ::2] - squares[:, :, 1::2]).swapaxes(1, 2).reshape(-1, 32)
    varying = moves.sum(axis=1) > _TIE
    if varying.mean() > 0.995 and np.count_nonzero(blocks >= blocks.max() - _TIE) < 16:
        return np.flatnonzero(varying)
    steps = np.abs(np.diff(squares, axis=1)).max(axis=2), np.abs(np.diff(squares)).max(axis=1)
    # A block on the edge of a mask has a line or a corner of equal samples.
    corners = np.ptp(squares.reshape(-1, 2, 4, 2, 4)[:, :, :3, :, :3], axis=(2, 4))
    whole = np.minimum(*steps).min(axis=1) > _TIE
    whole &= (corners.min(axis=(1, 2)) > _TIE) & (np.mean(blocks >= blocks.max() - _TIE, 1) < 0.1)
    return np.flatnonzero(whole if whole.sum() > 0.4 * varying.sum() else varying)


def _bin(count: int, low: float, high: float) -> slice:
    stop = max(round(high * count), _FEWEST_CHOSEN)
    return slice(min(round(low * count), stop - _FEWEST_CHOSEN), stop)


def _lowest(values: Array, fraction: float) -> Array:
    return np.argsort(values)[: max(int(fraction * len(values)), _FEWEST_CHOSEN)]


def _bin_features(activity: Array, bands: Array) -> Array:
    order = _lowest(activity[:, 0], 0.5)
    fewer = order[: max(len(order) // 5, _FEWEST_CHOSEN // 2)]
    finest = bands[_lowest(activity[:, 1], 0.3), 3].mean()
    return np.array(
        [*bands[fewer, :3].mean(0), *bands[order, :3].mean(0), finest, bands[:, 3].mean()]
    )


def _shapes(coefficients: Array) -> Array:
    """Return the skewness and the kurtosis of each block's detail, which tell lines from grain."""
    detail = (coefficients * _DETAIL) @ _TRANSFORM
    squares = detail * detail
    variances = squares.mean(axis=1) + np.float32(_TIE**2)
    third, fourth = (np.einsum("ij,ij->i", squares, factor) / 64 for factor in (detail, squares))
    return np.column_stack([third / variances**1.5, fourth / variances**2 - 3])


def _ring_features(
    power: Array, fractions: tuple[float, ...], shapes: Array | None = None
) -> Array:
    """Describe the flattest blocks' spectra. Noise has the same one in each block, with no peak."""
    order = np.argsort(power @ _ACTIVITY[:, 0])
    rings, sides = power @ _RINGS, np.log(power @ _DIRECTIONS)
    logs, tilt, found = np.log(rings), sides[:, 0] - sides[:, 1], []
    for fraction in fractions:
        chosen = order[: max(int(fraction * len(order)), _FEWEST_CHOSEN)]
        spectrum = power[chosen].mean(axis=0)
        peak = np.max(spectrum[_DETAIL] * _RADIUS[_DETAIL] ** 2) / spectrum[_DETAIL].mean()
        found += [np.log(rings[chosen].mean(axis=0)) / 2, logs[chosen][:, [1, 2, 4]].std(axis=0)]
        found += [[math.log(peak), abs(tilt[chosen].mean()), tilt[chosen].std()]]
        found += [] if shapes is None else [shapes[chosen].mean(axis=0)]
    return np.concatenate(found)
