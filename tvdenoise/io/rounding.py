"""Rounding to whole numbers in a way that keeps local sums, and telling when that is needed.

Every function takes arrays whose last two axes are a picture, or whose one axis is a signal.
"""

import numpy as np

from tvdenoise.arrays import Array

_RUN, _MOST_RUNS = 64, 1024
# The fraction by which rounding may shift a run's sum on average: relative to the whole sum, and
# relative to the sum above the darkest level, which may be a camera's offset.
_OF_SUM, _OF_SUM_ABOVE_DARK = 0.01, 0.05
_TILE, _PATHS = 16, 256
_TILES_AT_ONCE = 256  # few enough to stay in the CPU cache


def shifts_sums(values: Array, old: Array) -> bool:
    """Tell whether rounding to the nearest would shift local sums, as it does with few counts.

    >>> counts = np.array([0, 1, 0, 0])
    >>> shifts_sums(np.full(4, 0.25), counts), shifts_sums(np.full(4, 90.25), 361 * counts)
    (True, False)
    """
    new, before = _runs(values), _runs(old)
    absent = np.isnan(new)
    lows = before.min(axis=1, where=~absent, initial=before.max())
    is_noisy = lows < before.max(axis=1, where=~absent, initial=before.min())
    if not is_noisy.any():
        return False
    new, dark = new[is_noisy], np.quantile(lows[is_noisy], 0.05, method="lower").item()
    present = ~absent[is_noisy]
    allowed = _OF_SUM_ABOVE_DARK * abs(new - dark).sum(axis=1, where=present)
    if dark >= 0:
        allowed = np.minimum(allowed, _OF_SUM * abs(new).sum(axis=1, where=present))
    shifts = abs((np.rint(new) - new).sum(axis=1, where=present))
    return bool(np.mean(shifts / np.maximum(allowed, 1e-9)) > 1)


def _runs(values: Array) -> Array:
    """Return runs of consecutive samples as rows. Arrays of one size get the same selection."""
    length = min(_RUN, values.size)
    count = values.size // length
    chosen = np.random.default_rng(0).choice(count, min(count, _MOST_RUNS), replace=False)
    if values.flags.c_contiguous:  # many times as fast
        return np.asarray(values.reshape(-1)[: count * length].reshape(count, length)[chosen])
    return np.asarray(values.flat[length * chosen[:, None] + np.arange(length)])


def diffused(values: Array, low: float, high: float) -> Array:
    """Round each sample up or down within the limits, and pass its error on to the next.

    The error follows a Morton curve through square tiles, so each tile, each of its quadrants and
    so on down keeps its sum to within 1. The quadrants are visited in random order, or a flat
    region would show a pattern. NaN stays NaN.

    >>> diffused(np.full((4, 4), 0.25), 0, 255).reshape(2, 2, 2, 2).sum(axis=(1, 3))
    array([[1., 1.],
           [1., 1.]])
    """
    height, width = (1, *values.shape)[-2:]
    rows, columns = (min(_TILE, 1 << (side - 1).bit_length()) for side in (height, width))
    floors = np.clip(np.floor(values), low, high)
    # A value up to 1 below `low` leaves a negative error, which lowers the samples that follow.
    fractions = np.nan_to_num(np.clip(values, low - 1, high) - floors, copy=False)
    padding = (0, 0), (0, -height % rows), (0, -width % columns)
    planes = np.pad(fractions.reshape(-1, height, width), padding)
    tiles = planes.reshape(-1, rows, planes.shape[2] // columns, columns).swapaxes(1, 2)

    flat = tiles.reshape(-1, rows * columns)
    rng = np.random.default_rng(0)
    paths, carry = _paths(rows, columns, rng), 0.0
    for start in range(0, len(flat), _TILES_AT_ONCE):
        batch = flat[start : start + _TILES_AT_ONCE]
        path = paths[rng.integers(_PATHS, size=len(batch))]
        sums = carry + np.cumsum(np.take_along_axis(batch, path, 1), dtype=float)
        rounded_sums = np.maximum.accumulate(np.maximum(np.floor(sums + 0.5), 0))
        np.put_along_axis(batch, path, np.diff(rounded_sums, prepend=0).reshape(batch.shape), 1)
        carry = sums[-1] - rounded_sums[-1]
    tiles[...] = flat.reshape(tiles.shape)
    return np.asarray(floors + planes[:, :height, :width].reshape(values.shape))


def _paths(rows: int, columns: int, rng: np.random.Generator) -> Array:
    """Return orderings of a tile's flat indices: Morton curves with halves swapped at random."""
    down, across = np.indices((rows, columns))
    bits = range(_TILE.bit_length())
    codes = sum((across >> k & 1) << 2 * k | (down >> k & 1) << 2 * k + 1 for k in bits)
    steps = np.arange(rows * columns)
    swapped = np.tile(steps, (_PATHS, 1))
    for k in range((steps.size - 1).bit_length()):
        swapped ^= rng.integers(2, size=(_PATHS, steps.size >> k + 1))[:, steps >> k + 1] << k
    return np.argsort(codes, axis=None).astype(np.uint8)[swapped]
