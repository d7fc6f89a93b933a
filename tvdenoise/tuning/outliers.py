"""An estimate of the data without its outliers, against which weights for ℓ1 are judged.

A line is a narrow peak of a signal, as in a spectrum. The constants were chosen by judgement.
"""

from collections.abc import Iterator

import numpy as np

from tvdenoise.arrays import Array, lower_envelope

# A sample is an outlier if its residual from the median is this many times its neighbours'.
_LIMIT = 8.0
# Beside its top, a line falls by at least this fraction of the top's height. A spike has no flanks.
_FLANK = 0.1
# The weight on a line, and the samples spared beside it. Under ℓ1 a weight below ½ changes nothing.
_SPARING, _MARGIN = 0.25, 2
# The weight's greatest change per sample. A step of 1 or more would move a sample on a slope.
_RAMP = 0.5
# The sides of a narrow and a wide median, by the number of axes.
_SIDES = {1: (7, 15), 2: (3, 5), 3: (3, 3)}


def without_outliers(patches: Array, ndim: int) -> Array:
    """Replace the outliers in patches, whose last `ndim` axes are space, by local medians."""
    cleaned = _cleaned(patches, ndim)
    if ndim == 1:
        for row in np.ndindex(patches.shape[:-1]):
            for run, is_line in list(_runs(patches[row], cleaned[row])):
                if is_line:
                    cleaned[row][run] = patches[row][run]
    return cleaned


def without_holes(patches: Array, present: Array) -> Array:
    """Fill missing samples in (items, channels, patches, *space), so that they bias no median."""
    from scipy.ndimage import distance_transform_edt

    ndim, filled = patches.ndim - 3, patches.copy()
    apart = [sum(patches.shape[3:])] + [1] * ndim
    for item in np.flatnonzero(~present.reshape(len(present), -1).all(axis=1)):
        missing = ~present[item, 0]
        nearest = distance_transform_edt(missing, apart, False, return_indices=True)
        # The nearest sample may be an outlier, and its copies would make a cluster.
        guess = _median(patches[item][:, *nearest], _SIDES[min(ndim, 3)][1], ndim)
        np.copyto(filled[item], guess, where=missing)
    return filled


def spike_weights(signals: Array, weights: Array) -> Array:
    """Turn each signal's weight into a map along it, higher at wide spikes and lower on lines.

    No constant weight w would do: it flattens every peak to a width of 2w, whatever its shape.
    """
    maps = np.repeat(weights[:, None, None], signals.shape[-1], axis=2)
    climb = _RAMP * np.arange(signals.shape[-1])
    for signal, cleaned, (row,) in zip(
        signals[:, 0], _cleaned(signals, 1)[:, 0], maps, strict=True
    ):
        spared, raised = np.full(len(row), np.inf), np.zeros(len(row))
        runs = list(_runs(signal, cleaned))
        for run in (run for run, is_line in runs if is_line):
            spared[max(run.start - _MARGIN, 0) : run.stop + _MARGIN] = _SPARING
        if np.isfinite(spared).any():
            np.minimum(row, lower_envelope(spared, climb), out=row)
        for run in (run for run, is_line in runs if not is_line):
            width = run.stop - run.start
            around = slice(max(run.start - width, 0), run.stop + width - 1)
            if row[around].min() < width / 2 + 0.1:
                raised[around] = np.maximum(raised[around], (width + 1) / 2)
        if raised.any():
            np.maximum(row, -lower_envelope(-raised, climb), out=row)
    return maps


def _cleaned(patches: Array, ndim: int) -> Array:
    narrow, wide = _SIDES[min(ndim, 3)]
    # Twice, since one pass leaves clusters of outliers behind.
    smooth = _median(_median(patches, narrow, ndim), narrow, ndim)
    misses = np.abs(patches - smooth)
    usual = np.quantile(misses.reshape(len(patches), -1), 0.6, axis=1)
    scale = np.maximum(_median(misses, wide, ndim).T, usual).T
    return np.where(misses > _LIMIT * scale, smooth, patches)


def _median(values: Array, side: int, ndim: int) -> Array:
    from scipy.ndimage import median_filter

    size = (1,) * (values.ndim - ndim) + (side,) * ndim
    return np.asarray(median_filter(values, size, mode="mirror"))


def _runs(signal: Array, cleaned: Array) -> Iterator[tuple[slice, bool]]:
    """Yield each run of outliers of one sign, and whether it is the top of a line."""
    excess = signal - cleaned
    signs = np.sign(excess)
    edges = np.flatnonzero(np.diff(signs, prepend=0, append=0))
    around = np.pad(cleaned, 3, "edge")
    for start, stop in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        if sign := signs[start]:
            falls = around[start + 2] - around[start], around[stop + 3] - around[stop + 5]
            height = np.abs(excess[start:stop]).max()
            yield slice(start, stop), bool(min(sign * fall for fall in falls) > _FLANK * height)
