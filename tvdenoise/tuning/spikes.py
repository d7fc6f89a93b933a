"""Finding hot and dead pixels, cosmic rays and spikes, by one rule in any number of dimensions.

As in van Dokkum's "Cosmic-Ray Rejection by Laplacian Edge Detection", a spike is told from a star
or a spectral line by its sharp edge: whatever came through the instrument has flanks. The
constants were set on made data and on the training photographs and micrographs.
"""

import math
from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import Array, item_sums, per_item
from tvdenoise.discretization.interpolation import interpolated

# The side of the running median, and the most samples in a spike of a picture or a volume.
_SIDE, _LARGEST = 7, 20
# The noise is measured on about this many samples around each, less those beyond `_CLIP` σ.
_WINDOW, _CLIP = 200, 4.0
# In σ: the least height of a spike's samples, and of those that continue it into a line.
_LEAST, _FAINT = 3.0, 2.0
# A sample lower than this fraction of its neighbour is that one's flank.
_CORE = 1 / 3
# A spike exceeds its highest neighbour by this fraction of its rise above their mean.
_CLEAR = 1 / 3
# The highest flank of a lone spike, as a fraction of its height. A Gaussian peak has 0.29 or more
# if it is 1.5 samples wide at half its height.
_FLANK = 0.2
# Specks are texture, or photons, where they cover more than this fraction of so many samples.
_DENSEST, _REGION, _MANY = 0.06, 1000, 0.1
# A ring whose upper quartile is this many σ holds texture, against which its group is judged.
_ROUGH = 1.5
# Fewer samples than this are not dense, and do not show that values come in steps.
_FEWEST = 10
_FALSE_DISCOVERIES, _PASSES, _TINY = 0.05, 3, 1e-30


class _Peaks(NamedTuple):
    """Samples of small groups that stand out, with the verdicts on their groups."""

    places: tuple[Array, ...]
    scores: Array  # the height, in σ
    is_spike: Array
    has_flanks: Array


def despiked(items: Array, marked: Array | None = None, gain: float = 0.0) -> tuple[Array, Array]:
    """Interpolate over the spikes of (items, *space), and return the result and where they were.

    NaN stays, but where `marked` says that a spike is known to be. `gain` is the size of a count.

    Examples
    --------
    >>> signal = np.random.default_rng(0).normal(100, 1, (1, 50))
    >>> signal[0, 10] += 40
    >>> signal[0, 30:35] += 10, 30, 40, 30, 10
    >>> np.flatnonzero(despiked(signal)[1])
    array([10])
    """
    spikes = np.zeros(items.shape, bool) if marked is None else marked.copy()
    gaps = np.isnan(items) & ~spikes
    if items.ndim == 2 and (gaps[:, :-1] > gaps[:, 1:]).any():  # A solve joins signals too.
        order = np.argsort(gaps, axis=1, kind="stable")
        items, spikes = (np.take_along_axis(each, order, 1) for each in (items, spikes))
        filled, spikes = despiked(items, spikes, gain)
        back = np.argsort(order, axis=1)
        return np.take_along_axis(filled, back, 1), np.take_along_axis(spikes, back, 1)
    spikes &= per_item(item_sums(~np.isnan(items)) > 0, items.ndim)
    # A pass uncovers the faint parts of a track, and what a greater spike has hidden.
    for _ in range(_PASSES):
        count = np.count_nonzero(spikes)
        for peaks in _peaks(*_normalised(items, spikes, gain)):
            spikes[peaks.places] |= _are_significant(peaks, item_sums(~gaps))
        if np.count_nonzero(spikes) == count:
            break
    return _filled(items, spikes), spikes


def are_specks(mask: Array) -> Array:
    """Keep of a mask, shaped (items, *space), the groups that are small enough to be spikes."""
    labels = _labels(mask)
    largest = _SIDE // 2 if mask.ndim == 2 else _LARGEST
    return np.asarray(mask & (np.bincount(labels.ravel()) <= largest)[labels])


def share_of_points(items: Array) -> float:
    """Return the fraction of the variance, spikes aside, that lies in small peaks with flanks."""
    values, step = _normalised(items, despiked(items)[1], 0.0)
    excess = values - _background(values)
    points = sum(
        np.sum(excess[peaks.places][peaks.has_flanks & (peaks.scores > _CLIP)] ** 2)
        for peaks in _peaks(values, step)
    )
    return float(points / max(np.nansum(values**2), _TINY))


def _normalised(items: Array, spikes: Array, gain: float) -> tuple[Array, Array]:
    """Fill, centre and scale each item, and give the step in which its values come."""
    rows = np.sort(np.where(spikes, np.nan, items).reshape(len(items), -1).astype(float), axis=1)
    middle = rows[np.arange(len(rows)), np.count_nonzero(~np.isnan(rows), axis=1) // 2]
    size = np.fmax.reduce(abs(rows), axis=1, initial=np.finfo(float).tiny)
    rows, middle = rows / size[:, None], middle / size
    steps = np.diff(rows, axis=1)
    step = np.min(steps, axis=1, where=steps > 0, initial=1)
    step *= np.count_nonzero(abs(rows - middle[:, None]) > 0, axis=1) >= _FEWEST
    step = np.maximum(step, np.maximum(gain / size, 8 * np.finfo(items.dtype).eps))
    values = _filled(items, spikes) / per_item(size, items.ndim) - per_item(middle, items.ndim)
    return values.astype(np.float32), step


def _filled(items: Array, spikes: Array) -> Array:
    if not spikes.any():
        return items
    known = ~(spikes | np.isnan(items))
    guess = interpolated(np.where(known, items, 0).astype(float)[:, None], known[:, None])
    return np.where(spikes, guess[:, 0].astype(items.dtype), items)


def _peaks(values: Array, step: Array) -> list[_Peaks]:
    """Judge the peaks, and then the dips."""
    excess = values - _background(values)
    sigma = _deviation(values, excess)
    return [_judged(sign * values, sign * excess, sigma, step) for sign in (1, -1)]


def _background(values: Array) -> Array:
    """Take a running median along each axis in turn, which keeps edges and corners."""
    for axis in range(1, values.ndim):
        border = [(_SIDE // 2 * (k == axis),) * 2 for k in range(values.ndim)]
        padded = np.pad(values, border, constant_values=np.nan)
        values = _quantile(np.lib.stride_tricks.sliding_window_view(padded, _SIDE, axis), 0.5)
    return values


def _quantile(rows: Array, fraction: float) -> Array:
    """Return a quantile along the last axis, NaN aside. NumPy's own takes one row at a time."""
    rows = np.sort(rows, axis=-1)
    last = np.full(rows.shape[:-1], rows.shape[-1] - 1)
    short = np.isnan(rows[..., -1])
    last[short] -= np.isnan(rows[short]).sum(-1)
    middle = rows[..., int(fraction * (rows.shape[-1] - 1))].copy()
    ranks = fraction * last[short, None]
    low, high = (
        np.take_along_axis(rows[short], end(ranks).astype(int), -1) for end in (np.floor, np.ceil)
    )
    middle[short] = (low + high)[:, 0] / 2
    return middle


def _deviation(values: Array, excess: Array) -> Array:
    """Return the local σ, from the mean size of the residuals that are not outliers."""
    # On a slope every sample is its own median, so there it is compared with its neighbours' mean.
    before, after = (values - np.roll(values, shift, -1) for shift in (1, -1))
    sizes = abs(np.where((excess == 0) & (before * after != 0), (before + after) / 2, excess))
    sigma: Array = np.full(1, np.inf, np.float32)
    for _ in range(4):
        kept = sizes <= _CLIP * sigma
        total, count = (_local_mean(each, _WINDOW) for each in (np.where(kept, sizes, 0), kept))
        sigma = math.sqrt(math.pi / 2) * abs(total) / np.maximum(count, 1e-6)
    return sigma


def _local_mean(values: Array, samples: int) -> Array:
    from scipy.ndimage import uniform_filter

    side = round(samples ** (1 / (values.ndim - 1)) / 2) * 2 + 1
    return np.asarray(uniform_filter(values, (1, *[side] * (values.ndim - 1)), np.float32))


def _labels(mask: Array) -> Array:
    from scipy.ndimage import label

    touching = np.zeros((3,) * mask.ndim, bool)
    touching[1] = True
    return np.asarray(label(mask, touching)[0])


def _judged(values: Array, excess: Array, sigma: Array, step: Array) -> _Peaks:
    """Group the samples that stand above the background, and compare each group with its ring."""
    from scipy.ndimage import maximum_filter
    from scipy.special import ndtri

    ndim, excess = values.ndim - 1, np.nan_to_num(excess)
    box, radius = (1, *[3] * ndim), 3 if ndim == 1 else 2
    is_core = excess > _CORE * maximum_filter(excess, box)
    mask = are_specks(is_core & (excess > _FAINT * sigma)) & (excess > _LEAST * sigma)
    places = np.nonzero(mask)
    groups = _labels(mask)[places] - 1
    sizes = np.bincount(groups)
    offsets = np.indices((2 * radius + 1,) * ndim).reshape(ndim, -1)
    is_face, is_near = (abs(offsets - radius).sum(0) == 1), (abs(offsets - radius).max(0) == 1)

    def around(array: Array, hidden: Array) -> Array:
        """Return the neighbours of each sample of the mask as a row, with NaN for the hidden."""
        border = [(0, 0)] + [(radius, radius)] * ndim
        padded = np.pad(np.where(hidden, np.nan, array), border, constant_values=np.nan)
        moved = (at[:, None] + offset for at, offset in zip(places[1:], offsets, strict=True))
        return np.asarray(padded[places[0][:, None], *moved])

    def mean(table: Array) -> Array:
        table = table if table.ndim > 1 else table[:, None]
        counts = np.bincount(groups, np.sum(~np.isnan(table), axis=1))
        return np.bincount(groups, np.nansum(table, axis=1)) / np.where(counts, counts, np.nan)

    def greatest(column: Array) -> Array:
        found = np.full(len(sizes), -np.inf)
        np.fmax.at(found, groups, column)
        return found

    ring, top = around(values, mask), greatest(values[places])
    faces, near, item = ring[:, is_face], ring[:, is_near], greatest(places[0]).astype(int)
    roughness = mean(_quantile(around(abs(excess), mask | np.isnan(values)), 0.75))
    noise = mean(sigma[places])
    noise = np.where(roughness > _ROUGH * noise, roughness, noise) * math.sqrt(1 + 1 / len(is_face))
    rise, high = np.fmax(top - mean(ring), _TINY), mask & (excess > _CLIP * sigma)
    is_dense = mean(_local_mean(high, _REGION)[places]) > _DENSEST
    is_dense &= item_sums(high)[item] >= _FEWEST
    # Dense specks are photons or texture. If many are, so are their like where the light is dim.
    dense, total = (np.bincount(item, each)[item] for each in (is_dense, is_dense * rise))
    photon = total / np.maximum(dense, 1) * (is_dense | (dense > _MANY * np.bincount(item)[item]))
    # Counts and speckle have a long tail, which at z deviations reaches noise·z + tail·z². The
    # step sets it by Bernstein's inequality, and the skew by the Cornish–Fisher expansion.
    tail = np.maximum(np.maximum(step[item], photon) / 3, _skew(excess, sigma)[item] / 6 * noise)
    scores = 2 * rise / (noise + np.sqrt(noise**2 + 4 * tail * rise))

    # A peak that lies between samples has a wider top and lower flanks, and fewer open faces.
    base, exposed = mean(around(values, maximum_filter(mask, box))), mean(~np.isnan(faces))
    surplus = mean(faces) - base - _FLANK * exposed**2 * (mean(values[places]) - base)
    # Where nearly all clear peaks are spikes, a faint flank is more likely to be noise.
    is_high = scores > _CLIP
    sharp, peaks = (np.bincount(item, each) for each in (is_high & (surplus <= 0), is_high))
    error = noise / np.sqrt(np.maximum(2 * ndim * sizes * exposed, 1))
    has_flanks = surplus > error * ndtri(np.maximum(sharp / (peaks + 1), 0.5))[item]
    # The tip of a corner or a line has a neighbour nearly as high.
    is_clear = top - greatest(np.fmax.reduce(near, axis=1)) > _CLEAR * (top - mean(near))
    is_spike = is_clear & ~has_flanks
    return _Peaks(places, scores[groups], is_spike[groups], has_flanks[groups])


def _skew(excess: Array, sigma: Array) -> Array:
    """Return each item's skewness, from the mean's distance to the median, less its own error."""
    count = excess[0].size
    deviates = np.clip(excess / np.maximum(sigma, _TINY), -_LEAST, _LEAST)
    return np.asarray(6 * (item_sums(deviates) / count - 2 / math.sqrt(count)))


def _are_significant(peaks: _Peaks, counts: Array) -> Array:
    """Apply Benjamini and Hochberg's rule to each item: the more spikes, the lower they may be."""
    from scipy.special import ndtr

    item, scores = peaks.places[0], peaks.scores * peaks.is_spike
    ordered = scores[np.lexsort((-scores, item))]
    ranks = 1 + np.arange(len(item)) - np.searchsorted(item, item)
    # The first few must be beyond doubt, or every tenth signal of pure noise would have one.
    passes = counts[item] * ndtr(-ordered) <= _FALSE_DISCOVERIES * np.maximum(ranks - 4, 0.02)
    least = np.full(len(counts), np.inf)
    np.minimum.at(least, item[passes], ordered[passes])
    return np.asarray(scores >= least[item])
