"""The noise level and spectrum of a picture, from the cosine spectra of small blocks."""

import math

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.tuning.spectrum import BAND_EDGES, WHITE

SIDE = 16
FEWEST_BLOCKS = 16

_INDEX = np.arange(SIDE)
_COSINES = np.cos(np.pi / SIDE * np.outer(_INDEX, _INDEX + 0.5)) * math.sqrt(2 / SIDE)
_COSINES[0] /= math.sqrt(2)
_RADIUS = np.hypot.outer(_INDEX, _INDEX).ravel() / SIDE
_BANDS = (BAND_EDGES[:-1, None] < _RADIUS) & (BAND_EDGES[1:, None] >= _RADIUS)
_ODD = np.add.outer(_INDEX, _INDEX).ravel() % 2 == 1
# Three disjoint sets: two to tell the blocks with least structure, and one to measure them.
_PROBES = np.array([_BANDS[1] | _BANDS[2], (_RADIUS > 0.7) & _ODD, (_RADIUS > 0.7) & ~_ODD])


def block_noise(blocks: Array, contrast: float) -> tuple[float, Array]:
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
    """
    blocks = _unclipped(blocks)
    if not len(blocks):
        return 0.0, WHITE
    power = (_COSINES @ blocks @ _COSINES.T).reshape(len(blocks), -1) ** 2
    coarse, fine, other_fine = _means(power, _PROBES).T
    white = math.sqrt(_typical(other_fine[_lowest_quarter(coarse / (fine + 1e-300))], _PROBES[2]))

    bands = _means(power, _BANDS)
    activity = (bands[:, 1] * bands[:, 2]) ** 0.25
    flat = bands[_lowest_quarter(activity)]
    spectrum = np.sqrt(
        [_typical(band, members) for band, members in zip(flat.T, _BANDS, strict=True)]
    )
    if len(blocks) < 2 * FEWEST_BLOCKS or not (white and spectrum.all()):
        return white, WHITE
    trust = _evidence(spectrum, activity, contrast)
    # The lowest band is mostly picture, so it may rise only as the next two suggest.
    spectrum[0] = min(spectrum[0], spectrum[1] * max(spectrum[1] / spectrum[2], 1) ** 0.55)
    spectrum = white * (spectrum / white) ** trust
    return _deviation(spectrum), spectrum / spectrum[0]


def _evidence(spectrum: Array, activity: Array, contrast: float) -> float:
    """Rate from 0 to 1 how surely this spectrum is that of correlated noise."""
    middle = math.sqrt(spectrum[1] * spectrum[2])
    coloured = np.interp(middle / spectrum[4], [1.5, 2.5], [0, 1])
    # Noise is everywhere, so it sets a floor on which many blocks lie.
    least, quarter = np.quantile(activity, [0.03, 0.25])
    everywhere = np.interp(quarter / (least + 1e-300), [1.9, 2.5], [1, 0])
    # So is grass; but that is no faint part of its picture, nor does its spectrum level off.
    faint = np.interp(_deviation(spectrum) / contrast, [0.3, 0.5], [1, 0])
    levels_off = np.interp(spectrum[0] / spectrum[1], [1.5, 1.8], [1, 0])
    return float(coloured * everywhere * max(faint, levels_off))


def _unclipped(blocks: Array) -> Array:
    """Drop blocks that repeat values far more than the rest: borders, highlights, drawings."""
    rows, columns = (np.mean(np.diff(blocks, axis=axis) == 0, axis=(1, 2)) for axis in (1, 2))
    repeats = (rows + columns) / 2
    lively = repeats < 0.8
    if lively.mean() < 0.05:
        return blocks[:0]
    return blocks[lively & (repeats <= np.median(repeats[lively]) + 0.15)]


def _means(power: Array, sets: Array) -> Array:
    return np.asarray(power @ (sets.T / sets.sum(axis=1)))


def _lowest_quarter(values: Array) -> Array:
    return np.argsort(values, kind="stable")[: max(len(values) // 4, FEWEST_BLOCKS)]


def _typical(means: Array, members: Array) -> float:
    """Return the median of mean squares, corrected for the skew of the χ² distribution."""
    return float(np.median(means) / (1 - 2 / (9 * members.sum())) ** 3)


def _deviation(spectrum: Array) -> float:
    return math.sqrt(np.average(spectrum**2, weights=_BANDS.sum(axis=1)))
