"""A second opinion on the noise's level, which lowers it where a dense pattern was measured.

Each test bounds the level from above, whatever was measured: independent noise widens every hump
of a histogram, fills the spectrum between its lines, and cannot be predicted.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.patches import cut_patches, patch_corners, patch_shape
from tvdenoise.noise.differences import second_differences
from tvdenoise.noise.profile import Noise, NoiseEstimate

LEVELS = "lowered, since the data jumps between distinct levels"
TONES = "lowered, since much of the roughness is predictable"
BASELINE = "lowered, since narrow lines stand on a quiet baseline"
ALL_VARIANCE = "nearly all of the variance, so any pattern as fine as noise goes with it"

# A bound acts if it is below the level by this factor, and by more than chance allows.
_FACTOR, _CHANCE = 2.0, 1e-3
_SAMPLES, _FEWEST, _BINS = 4096, 8, 64
# Humps must be this many of their deviations apart. The parts of a flat histogram are √12 apart.
_APART = 4.5
# Kurtosis − skewness² is 1 for two levels and at most 1.8 for equally likely ones. It is at least 3
# for infinitely divisible noise: Gaussian, Laplace's, counts, speckle, a photomultiplier's.
_HUMPED, _U_SHAPED = 2.5, 1.6
# Quantiles at the end of a histogram, and how far the others are from the first if the data is two
# equally likely levels under unit Gaussian noise.
_END, _END_WIDTHS = np.array([0.002, 0.05, 0.2]), np.array([1.37, 2.4])
# Second differences with this skew are one-sided, and this much greater at stride 2 are of lines
# that have a width. Independent pulses give a ratio of 1, and lines of deviation 0.5 give 1.4.
_SKEWED, _WIDE = 0.5, 1.25
# Three humps or more that span this many of the data's deviations taper off, as counts do.
# Equally likely levels span less than √12.
_TAPERING = 4.0
# The fraction of the variance that is nearly all of it.
_NEARLY_ALL = 0.9

Bound = tuple[Array, str]
"""Each item's new level, which is infinite if the old one stands, and the caveat for it."""


def checked_signals(
    estimates: Sequence[NoiseEstimate], signals: Array, roughness: Array
) -> list[NoiseEstimate]:
    """Lower the estimates that the rows contradict. No sample may be missing.

    `roughness` is the level of their second differences, which periodic pulses raise too.
    """
    if (size := signals.shape[1]) < _FEWEST:
        return list(estimates)
    sigma = np.array([estimate.sigma for estimate in estimates])
    is_white = np.array([estimate.spectrum is None for estimate in estimates])
    frames = _frames(signals, size if size <= _SAMPLES else 256, 16)
    bounds = [*_humps(frames, np.maximum(sigma, roughness))]
    # Shot noise is quiet on the baseline too, which its curve allows for.
    bounds += _baseline(frames, sigma * [estimate.is_even for estimate in estimates])
    # Long frames resolve close tones, and short ones follow tones that glide.
    for length in (_SAMPLES, 128)[: 1 + (size >= 256)]:
        bounds += _lines(_frames(signals, length, 4), sigma, is_white)
    # Correlated noise can be predicted too, so its level stands.
    bounds += _prediction(_frames(signals, size if size < 24 else 16, 8), sigma * is_white)
    return _lowered(estimates, bounds)


def checked(noise: Noise, data: Array, grid: Grid) -> Noise:
    """Lower the estimates that pictures or volumes contradict, and note where all is noise.

    `data` is shaped (items, channels, *space). Signals are checked as they are measured.
    """
    estimates = list(noise.estimates)
    if grid.ndim > 1 and grid.size >= _FEWEST:
        patch = patch_shape(grid.shape, _SAMPLES if grid.ndim > 2 else 1024)
        corners = patch_corners(grid.shape, patch, 4 * _SAMPLES // math.prod(patch))
        patches, space = cut_patches(data, patch, corners), tuple(range(-grid.ndim, 0))
        usable = np.ptp(patches, space) > 0
        if grid.present is not None:
            usable &= cut_patches(grid.present, patch, corners).all(space)
        for item in np.flatnonzero(usable.any(axis=(1, 2))):
            estimates[item] = _checked_picture(estimates[item], patches[item][usable[item]])
    # Chroma may well be all noise, so a picture's planes are judged together.
    variances = np.array([estimate.sigma**2 for estimate in estimates]), _variances(data, grid)
    taken, whole = (values.reshape(-1, noise.planes).sum(axis=1) for values in variances)
    for item in np.flatnonzero(((taken > _NEARLY_ALL * whole) & (whole > 0)).repeat(noise.planes)):
        estimates[item] = replace(estimates[item], caveat=estimates[item].caveat or ALL_VARIANCE)
    return replace(noise, estimates=estimates)


def _checked_picture(estimate: NoiseEstimate, patches: Array) -> NoiseEstimate:
    sigma, is_white = np.array([estimate.sigma]), np.array([estimate.spectrum is None])
    patches = patches[None].astype(float)
    rows = patches.reshape(1, -1, patches.shape[-1])[:, :: 3 if patches.size > 2 * _SAMPLES else 1]
    return _lowered([estimate], [*_humps(rows, sigma), *_lines(patches, sigma, is_white)])[0]


def _variances(data: Array, grid: Grid) -> Array:
    """Return each item's variance, from a spread of its samples."""
    stride = 1 + 2 * (grid.size // (2 * _SAMPLES))
    samples = data.reshape(*data.shape[:2], -1)[..., ::stride]
    if grid.present is None:
        return np.asarray(samples.var(axis=2).mean(axis=1))
    present = grid.present.reshape(len(grid.present), 1, -1)[..., ::stride]
    present = present | ~present.any(axis=2, keepdims=True)
    return np.asarray(samples.var(axis=2, where=present).mean(axis=1))


def _lowered(estimates: Sequence[NoiseEstimate], bounds: list[Bound]) -> list[NoiseEstimate]:
    found = list(estimates)
    for levels, caveat in bounds:
        for item in np.flatnonzero(np.isfinite(levels)):
            if levels[item] < found[item].sigma:
                found[item] = NoiseEstimate(float(levels[item]), caveat=caveat)
    return found


def _margin(freedom: float) -> float:
    """Return how far a bound must be below the level. P(χ/√ν < r) is about (r√e)^ν at most."""
    return float(_FACTOR * _CHANCE ** (-1 / freedom))


def _frames(signals: Array, length: int, most: int) -> Array:
    """Return (rows, frames, samples), spread evenly along the rows."""
    patch = (min(length, signals.shape[1]),)
    return cut_patches(signals[:, None], patch, patch_corners(signals.shape[1:], patch, most))[:, 0]


def _humps(frames: Array, sigma: Array) -> Iterator[Bound]:
    """Bound the level by the humps in the histograms of (items, frames, samples)."""
    frames = (frames - frames.mean(axis=(1, 2), keepdims=True)).astype(np.float32)
    rows = frames.reshape(len(frames), -1)
    if rows.shape[1] >= _BINS:
        levels, some = np.full(len(rows), np.inf), np.flatnonzero(_pearson(rows) < _U_SHAPED)
        levels[some] = _end_width(rows[some], sigma[some])
        yield levels, LEVELS
    now, before = frames[..., 1:], frames[..., :-1]
    together, apart = (np.einsum("ijk,ijk->i", before, x) for x in (now, before))
    # Differences undo a drift, and the error of prediction undoes a first-order filter.
    best = together / np.where(apart > 0, apart, 1)
    for pole in (np.zeros_like(best), np.ones_like(best), best) if now.size else ():
        rows = (now - pole[:, None, None] * before).reshape(len(frames), -1)
        gain = np.hypot(1, pole)
        if glitches := rows.shape[1] // 1000:
            rows.sort(axis=1)
            rows = rows[:, glitches:-glitches]
        levels = np.full(len(rows), np.inf)
        if (some := np.flatnonzero(_pearson(rows) < _HUMPED)).size:
            levels[some] = _hump_width(rows[some], _step(frames[some]), (gain * sigma)[some])
        yield levels / gain, LEVELS


def _pearson(rows: Array) -> Array:
    """Return each row's kurtosis − skewness², or infinity if it is constant."""
    rows = rows - rows.mean(axis=1, keepdims=True)
    squares = rows * rows
    second = squares.mean(axis=1, dtype=float)
    third, fourth = (np.einsum("ij,ij->i", squares, x) / rows.shape[1] for x in (rows, squares))
    found = np.full(len(rows), np.inf)
    np.divide(fourth * second - third**2, second**3, out=found, where=fourth > 0)
    return found


def _end_width(rows: Array, sigma: Array) -> Array:
    """Return the blur of the ends of U-shaped histograms, if both are too sharp for `sigma`.

    Slow transitions fill the valley between two levels, but only noise reaches beyond them.
    """
    tips, ends, count = _ends(rows)
    # A tip of no width is clipping.
    acts = (ends.max(axis=0) * _margin(count) < sigma) & (tips.min(axis=0) > 1e-4 * sigma)
    return np.where(acts, tips.max(axis=0), np.inf)


def _ends(rows: Array) -> tuple[Array, Array, int]:
    """Return two readings of the blur of the low and the high ends, and the samples in an end."""
    rows, places = np.sort(rows), (_END * rows.shape[1]).astype(np.intp)
    both = np.stack([rows[:, places], -rows[:, -1 - places]])
    tips, ends = np.moveaxis((both[..., 1:] - both[..., :1]) / _END_WIDTHS, 2, 0)
    return tips, ends, places[2]


def _baseline(frames: Array, sigma: Array) -> Iterator[Bound]:
    """Bound the level by the blur of the baseline under a forest of lines, which point one way."""
    if frames[0].size < 4 * _BINS:
        return
    near, far = (second_differences(frames, k).reshape(len(frames), -1) for k in (1, 2))
    size = np.sqrt(np.mean(near**2, axis=1))
    third = np.einsum("ij,ij,ij->i", near, near, near) / near.shape[1]
    is_lined = (abs(third) > _SKEWED * size**3) & (far.std(axis=1) > _WIDE * size)
    if (some := np.flatnonzero(is_lined)).size:
        tips, ends, count = _ends(-np.sign(third[some, None]) * frames[some].reshape(len(some), -1))
        # The end of a baseline is Gaussian. That of counts or speckle is cut off.
        acts = (ends[0] * _margin(count) < sigma[some]) & (2 * tips[0] > ends[0]) & (ends[0] > 0)
        levels = np.full(len(frames), np.inf)
        levels[some[acts]] = np.minimum(tips[0], ends[0])[acts]
        yield levels, BASELINE


def _step(frames: Array) -> Array:
    """Return the mean step between each item's distinct values."""
    gaps = np.diff(np.sort(frames.reshape(len(frames), -1)))
    span = gaps.sum(axis=1)
    return np.asarray(span / np.count_nonzero(gaps > 1e-6 * span[:, None], axis=1).clip(1))


def _hump_width(rows: Array, step: Array, sigma: Array) -> Array:
    """Return each row's least deviation of a hump, if the pooled one is too small for `sigma`."""
    size, found = rows.shape[1], np.full(len(rows), np.inf)
    bins = min(max(size // 4, 8), _BINS)
    rows = np.subtract(rows, rows.min(axis=1, keepdims=True), dtype=float)
    # Bins wider than the data's step hide the humps of quantisation.
    width = np.maximum(rows.max(axis=1) / (bins - 1), 1.5 * step)
    places = (rows / width[:, None] + 0.5).astype(np.intp)
    counts = _sums(places, bins)
    rim = np.minimum(_running_max(counts), _running_max(counts[:, ::-1])[:, ::-1])
    # The root of a count has a deviation of 1/2.
    is_hump = (3 * counts >= rim) | (np.sqrt(rim) - np.sqrt(counts) < 2)
    if not (split := np.flatnonzero(~is_hump.all(axis=1))).size:
        return found
    rows, is_hump, index = rows[split], is_hump[split], np.arange(bins)
    left = _running_max(is_hump * index)
    right = bins - 1 - _running_max(is_hump[:, ::-1] * index)[:, ::-1]
    labels = np.cumsum(is_hump & ~np.pad(is_hump, [(0, 0), (1, 0)])[:, :-1], axis=1) - 1
    labels += right - index < index - left  # Each half of a valley joins the hump beside it.
    labels = np.take_along_axis(labels, places[split], axis=1)
    members, totals, squares = (_sums(labels, bins, values) for values in (None, rows, rows**2))
    means, is_used = totals / np.maximum(members, 1), members > 0
    widths = np.sqrt(np.maximum(squares - totals * means, 0) / np.maximum(members - 1, 1))
    narrowest, spread = widths.min(axis=1, where=is_used, initial=np.inf), rows.std(axis=1)
    is_apart = np.diff(means) > _APART * (widths[:, 1:] + widths[:, :-1]) / 2
    pooled = np.sqrt(np.sum(members * widths**2, axis=1) / size)
    is_pattern = pooled * _margin(size / 2) < sigma[split]
    is_pattern &= is_apart.all(axis=1, where=is_used[:, 1:])
    is_pattern &= ~is_used[:, 2] | (means.max(axis=1) - means[:, 0] < _TAPERING * spread)
    # A hump of no width is a count of zero, or clipping.
    found[split] = np.where(is_pattern & (narrowest > 1e-5 * spread), narrowest, np.inf)
    return found


def _running_max(rows: Array) -> Array:
    return np.asarray(np.maximum.accumulate(rows, axis=1))


def _sums(labels: Array, count: int, values: Array | None = None) -> Array:
    """Sum the values, or count the samples, of each label in each row."""
    flat = (labels + count * np.arange(len(labels))[:, None]).ravel()
    weights = None if values is None else values.ravel()
    return np.bincount(flat, weights, count * len(labels)).reshape(-1, count)


def _lines(patches: Array, sigma: Array, is_white: Array) -> Iterator[Bound]:
    """Bound the level by the floor of the spectra of (items, patches, *space).

    The floor is taken in each band of each patch and then averaged, so that noise may vary with
    frequency and from place to place.
    """
    shape, space = patches.shape[2:], tuple(range(2, patches.ndim))
    if math.prod(shape) < 32:
        return
    taper = reduce(np.multiply.outer, [np.blackman(side + 2)[1:-1] for side in shape])
    tapered = (patches - patches.mean(space, keepdims=True)) * (taper / np.linalg.norm(taper))
    power = np.abs(np.fft.rfftn(tapered.astype(np.float32), axes=space)) ** 2
    band = patch_shape(power.shape[2:], 64)
    corners = patch_corners(power.shape[2:], band, power[0, 0].size)
    cells = np.sort(cut_patches(power, band, corners).reshape(*power.shape[:2], len(corners), -1))
    # Noise's power is exponentially distributed, with its lower quartile at ln(4/3) of its mean.
    floors, means = cells[..., cells.shape[3] // 4] / math.log(4 / 3), cells.mean(axis=3)
    middles = (corners + np.divide(band, 2)) / shape
    is_low = np.all(np.minimum(middles, 1 - middles) * shape <= band, axis=1)
    # Correlated noise may be as steep as a line in the lowest bands.
    floor = np.where(is_low & ~is_white[:, None, None], means, floors).mean(axis=(1, 2))
    level = np.sqrt(floor)
    # The lines must be there: else these patches are merely quieter than the rest.
    lines = means[..., ~is_low] if not is_low.all() else means
    most = np.minimum(sigma, np.sqrt(lines.mean(axis=(1, 2))))
    yield np.where(level * _margin(cells[0].size / 4) < most, level, np.inf), TONES


def _prediction(frames: Array, sigma: Array) -> Iterator[Bound]:
    """Bound the level by Pisarenko's method, in (items, frames, samples) too short for a spectrum.

    A symmetric filter of three taps can cancel a tone, and one of five a chirp or two tones. The
    first is worth trying only where the samples are few.
    """
    roughness = np.sqrt(np.mean(np.diff(frames, 2) ** 2, axis=(1, 2)) / 6)
    for half in (1, 2) if frames.shape[1] == 1 else (2,):
        size = frames.shape[2] - 2 * half
        taps = [frames[..., k : k + size] for k in range(2 * half + 1)]
        pairs = [(taps[k] + taps[-1 - k]) / math.sqrt(2) for k in range(half)]
        columns = np.stack([taps[half], *pairs], axis=2)
        columns -= columns.mean(axis=3, keepdims=True)
        columns /= np.where(roughness > 0, roughness, 1)[:, None, None, None]
        least = np.linalg.eigvalsh(columns @ columns.swapaxes(2, 3))[..., 0]
        freedom = size - half - 1
        level = roughness * np.sqrt(np.maximum(least.mean(axis=1), 0) / freedom)
        acts = level * _margin(freedom * frames.shape[1]) < np.minimum(sigma, roughness)
        yield np.where(acts, level, np.inf), TONES
