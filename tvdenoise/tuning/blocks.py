"""The noise level and spectrum of a picture, from the cosine spectra of small blocks."""

import math

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.tuning.spectrum import BAND_EDGES, Reading

SIDE = 16
FEWEST_BLOCKS = 16
# In white noise, middling frequencies seldom have this many times the power of the finest.
_WHITE_TILT = 1.5
# What `unevenness` comes to by chance, where the noise is the same everywhere, and the most
# that a camera's noise is seen to give.
_EVEN, _UNEVEN = 1.15, 1.9
# The most by which the noise is taken to exceed the detail of the quietest blocks.
_MOST_UNEVEN = 2.5
# Values this share of the contrast apart are equal, but for the rounding of luma and chroma.
_TIE = 1e-5

_INDEX = np.arange(SIDE)
_COSINES = np.cos(np.pi / SIDE * np.outer(_INDEX, _INDEX + 0.5)) * math.sqrt(2 / SIDE)
_COSINES[0] /= math.sqrt(2)
_RADIUS = np.hypot.outer(_INDEX, _INDEX).ravel() / SIDE
_BANDS = (BAND_EDGES[:-1, None] < _RADIUS) & (BAND_EDGES[1:, None] >= _RADIUS)
_DETAIL = _BANDS[1:].any(axis=0)
_ODD = np.add.outer(_INDEX, _INDEX).ravel() % 2 == 1
# Middling frequencies, and two halves of the finest ones.
_PROBES = np.array([_BANDS[1] | _BANDS[2], _BANDS[4] & _ODD, _BANDS[4] & ~_ODD])


def block_noise(blocks: Array, contrast: float, luma: Reading | None) -> Reading:
    """Measure the noise of one plane.

    White noise is measured at the highest frequencies. A camera's noise has little there, so
    it is measured band by band in the flattest quarter of the blocks; but texture looks much
    the same, and so that measure counts only as far as `_evidence` allows.

    Parameters
    ----------
    blocks : ndarray
        Shaped (blocks, SIDE, SIDE), with no missing sample.
    contrast : float
        The standard deviation of the whole picture.
    luma : Reading or None
        If the blocks are from a chroma plane, what was found in the same picture's luma.
    """
    tie = _TIE * contrast
    tiles = blocks.reshape(-1, 4, SIDE // 4, 4, SIDE // 4)
    blank = np.mean(abs(tiles - tiles[:, :, :1, :, :1]).sum(axis=4).sum(axis=2) <= tie, axis=(1, 2))
    clipped = np.mean((blocks <= blocks.min() + tie) | (blocks >= blocks.max() - tie), axis=(1, 2))
    lively = blank < 0.5
    if lively.mean() < 0.05:
        return Reading(0.0)
    # Borders, drawings and highlights have less than their share of the noise.
    silent = blank + clipped
    blocks = blocks[lively & (silent <= np.median(silent[lively]) + 0.1)]
    power = (_COSINES @ blocks @ _COSINES.T).reshape(len(blocks), -1) ** 2
    found = _fit(power, contrast, luma)
    # Fine texture passes for noise, but the sky beside it does not.
    quiet = math.sqrt(np.quantile(power @ _DETAIL / _DETAIL.sum(), 0.15))
    return found if luma else found._replace(sigma=min(found.sigma, _MOST_UNEVEN * quiet))


def _fit(power: Array, contrast: float, luma: Reading | None) -> Reading:
    white = _white_level(power)
    bands = _means(power, _BANDS)
    activity = (bands[:, 1] * bands[:, 2]) ** 0.25
    flat = bands[_lowest(activity, 0.25)]
    spectrum = np.sqrt(
        [_typical(band, members) for band, members in zip(flat.T, _BANDS, strict=True)]
    )
    if len(power) < 2 * FEWEST_BLOCKS or not (white and spectrum.all()):
        return Reading(white)
    least, quarter = np.quantile(activity, [0.03, 0.25])
    unevenness = float(quarter / (least + 1e-300))
    trust = _evidence(spectrum, unevenness, contrast, 0 if luma is None else luma.trust)
    if not trust:
        return Reading(white)
    # The lowest band is mostly picture, so it may rise only as the next two suggest.
    spectrum[0] = min(spectrum[0], spectrum[1] * max(spectrum[1] / spectrum[2], 1) ** 0.55)
    # Noise varies with brightness, so the flattest blocks are also the quietest. Chroma has
    # little detail of its own, so there more of the difference between blocks is noise.
    spectrum *= (np.clip(unevenness, _EVEN, _UNEVEN) / _EVEN) ** (0.5 if luma is None else 1.5)
    spectrum = white * (spectrum / white) ** trust
    return Reading(_deviation(spectrum), spectrum / spectrum[0], trust)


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


def _evidence(spectrum: Array, unevenness: float, contrast: float, prior: float) -> float:
    """Rate from 0 to 1 how surely this spectrum is that of correlated noise."""
    middle = math.sqrt(spectrum[1] * spectrum[2])
    coloured = np.interp(middle / spectrum[4], [1.5, 2.5], [0, 1])
    # Noise is everywhere, so it sets a floor on which many blocks lie. Luma can vouch for that.
    everywhere = max(prior, float(np.interp(unevenness, [_UNEVEN, 2.5], [1, 0])))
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
