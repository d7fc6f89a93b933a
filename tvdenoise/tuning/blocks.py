"""The noise level and spectrum of a picture, from the cosine spectra of small blocks."""

import math

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.tuning.spectrum import BAND_EDGES, WHITE

SIDE = 16
FEWEST_BLOCKS = 16
# In white noise, middling frequencies seldom have this many times the power of the finest.
_WHITE_TILT = 1.5
# What `unevenness` comes to by chance, where the noise is the same everywhere.
_EVEN = 1.15
# The most by which the noise is taken to exceed the detail of the quietest blocks.
_MOST_UNEVEN = 2.5

_INDEX = np.arange(SIDE)
_COSINES = np.cos(np.pi / SIDE * np.outer(_INDEX, _INDEX + 0.5)) * math.sqrt(2 / SIDE)
_COSINES[0] /= math.sqrt(2)
_RADIUS = np.hypot.outer(_INDEX, _INDEX).ravel() / SIDE
_BANDS = (BAND_EDGES[:-1, None] < _RADIUS) & (BAND_EDGES[1:, None] >= _RADIUS)
_DETAIL = _BANDS[1:].any(axis=0)
_ODD = np.add.outer(_INDEX, _INDEX).ravel() % 2 == 1
# Middling frequencies, and two halves of the finest ones.
_PROBES = np.array([_BANDS[1] | _BANDS[2], _BANDS[4] & _ODD, _BANDS[4] & ~_ODD])


def block_noise(blocks: Array, contrast: float, is_chroma: bool) -> tuple[float, Array]:
    """Return the deviation and the spectrum of the noise.

    White noise is measured at the highest frequencies. A camera's noise has little there, so
    it is measured band by band in the flattest quarter of the blocks; but texture looks much
    the same, and so that measure counts only as far as `_evidence` allows.

    Parameters
    ----------
    blocks : ndarray
        Shaped (blocks, SIDE, SIDE), with no missing sample.
    contrast : float
        The standard deviation of the whole picture.
    is_chroma : bool
        Whether the blocks are from a chroma plane.
    """
    rows, columns = (np.mean(np.diff(blocks, axis=axis) == 0, axis=(1, 2)) for axis in (1, 2))
    repeats = (rows + columns) / 2
    lively = repeats < 0.8
    if lively.mean() < 0.05:
        return 0.0, WHITE
    power = (_COSINES @ blocks @ _COSINES.T).reshape(len(blocks), -1) ** 2
    # Blocks that repeat values far more than the rest are borders, highlights or drawings.
    usual = lively & (repeats <= np.median(repeats[lively]) + 0.15)
    sigma, spectrum = _fit(power[usual], contrast, is_chroma)
    return min(sigma, _ceiling(blocks[lively], power[lively], is_chroma)), spectrum


def _ceiling(blocks: Array, power: Array, is_chroma: bool) -> float:
    """Limit the noise by the quietest blocks: fine texture passes for noise, but not in the sky."""
    lows, highs = blocks.min(axis=(1, 2)), blocks.max(axis=(1, 2))
    unclipped = (lows > lows.min()) & (highs < highs.max())
    if is_chroma or unclipped.sum() < FEWEST_BLOCKS:
        return math.inf
    detail = power[unclipped] @ _DETAIL / _DETAIL.sum()
    return _MOST_UNEVEN * math.sqrt(np.quantile(detail, 0.15))


def _fit(power: Array, contrast: float, is_chroma: bool) -> tuple[float, Array]:
    white = _white_level(power)
    bands = _means(power, _BANDS)
    activity = (bands[:, 1] * bands[:, 2]) ** 0.25
    flat = bands[_lowest(activity, 0.25)]
    spectrum = np.sqrt(
        [_typical(band, members) for band, members in zip(flat.T, _BANDS, strict=True)]
    )
    if len(power) < 2 * FEWEST_BLOCKS or not (white and spectrum.all()):
        return white, WHITE
    least, quarter = np.quantile(activity, [0.03, 0.25])
    unevenness = float(quarter / (least + 1e-300))
    trust = _evidence(spectrum, unevenness, contrast)
    if not trust:
        return white, WHITE
    # The lowest band is mostly picture, so it may rise only as the next two suggest.
    spectrum[0] = min(spectrum[0], spectrum[1] * max(spectrum[1] / spectrum[2], 1) ** 0.55)
    # Noise varies with brightness, so the flattest blocks are also the quietest. Chroma has
    # little detail of its own, so there more of the difference between blocks is noise.
    spectrum *= max(unevenness / _EVEN, 1) ** (1.5 if is_chroma else 0.5)
    spectrum = white * (spectrum / white) ** trust
    return _deviation(spectrum), spectrum / spectrum[0]


def _white_level(power: Array) -> float:
    """Measure the finest detail of the blocks that look most like white noise.

    Each half of that detail picks the blocks in which the other half is measured, so that the
    picking does not bias the level.
    """
    coarse, *halves = _means(power, _PROBES).T
    levels, tilts = [], []
    for half, other in (halves, halves[::-1]):
        tilt = coarse / (half + 1e-300)
        chosen = _lowest(tilt, max(0.2, float(np.mean(tilt < _WHITE_TILT))))
        levels += [other[chosen]]
        tilts += [tilt[chosen]]
    level = np.concatenate(levels)
    # If not even these blocks are white, part of their finest detail is picture too.
    excess = max(float(np.median(tilts[0])) / (2 * _WHITE_TILT), 1)
    return math.sqrt(level[level <= 2 * np.median(level)].mean()) / math.sqrt(math.sqrt(excess))


def _evidence(spectrum: Array, unevenness: float, contrast: float) -> float:
    """Rate from 0 to 1 how surely this spectrum is that of correlated noise."""
    middle = math.sqrt(spectrum[1] * spectrum[2])
    coloured = np.interp(middle / spectrum[4], [1.5, 2.5], [0, 1])
    # Noise is everywhere, so it sets a floor on which many blocks lie.
    everywhere = np.interp(unevenness, [1.9, 2.5], [1, 0])
    # So is grass; but that is no faint part of its picture, nor does its spectrum level off.
    faint = np.interp(_deviation(spectrum) / contrast, [0.3, 0.5], [1, 0])
    levels_off = np.interp(spectrum[0] / spectrum[1], [1.5, 1.8], [1, 0])
    return float(coloured * everywhere * max(faint, levels_off))


def _means(power: Array, sets: Array) -> Array:
    return np.asarray(power @ (sets.T / sets.sum(axis=1)))


def _lowest(values: Array, share: float) -> Array:
    return np.argsort(values, kind="stable")[: max(int(share * len(values)), FEWEST_BLOCKS)]


def _typical(means: Array, members: Array) -> float:
    """Return the median of mean squares, corrected for the skew of the χ² distribution."""
    return float(np.median(means) / (1 - 2 / (9 * members.sum())) ** 3)


def _deviation(spectrum: Array) -> float:
    return math.sqrt(np.average(spectrum**2, weights=_BANDS.sum(axis=1)))
