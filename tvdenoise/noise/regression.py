"""From the features of a picture to its noise, by a small trained network.

Fine texture looks much like correlated noise, and no hand-set threshold told them apart. The
network was fitted to simulated noise by ``training/noise.py``.
"""

from functools import cache
from importlib import resources

import numpy as np

from tvdenoise.arrays import Array, load_npz
from tvdenoise.noise.features import BIN_EDGES, Features
from tvdenoise.noise.profile import FREQUENCIES, NoiseEstimate, VarianceCurve

FORMAT = 1
# Taking texture for correlated noise does far more harm than the reverse, so it needs 4 to 1 odds.
_SURE = np.log(4)
# The logarithms by which coarse detail exceeds the finest: by chance, and where there is structure.
_TILTS = 0.2, 0.6

SPECTRUM = slice(0, len(FREQUENCIES))
CURVE = slice(SPECTRUM.stop, SPECTRUM.stop + len(BIN_EDGES) - 1)
WHITE_LEVEL, IS_WHITE, IS_EVEN = range(CURVE.stop, CURVE.stop + 3)
"""The outputs: logarithms of amplitudes, and two log-odds."""


def inputs(planes: list[Features | None], index: int) -> Array:
    """Return the features of one plane, followed by those of the luma, or for luma of a chroma."""
    own, other = planes[index], planes[int(index == 0)] if len(planes) > 1 else None
    assert own is not None
    context = np.zeros(len(own.overall) + 3)
    if other is not None:
        context[:] = [*other.overall, np.log(other.unit / own.unit), index == 0, index > 0]
    return np.concatenate([own.overall, own.by_bin.ravel(), context]).clip(-12, 12)


def estimates_of(planes: list[Features | None]) -> list[NoiseEstimate]:
    """Estimate the noise of each plane of a picture. It is white in all of them, or in none."""
    outs = {k: _predict(inputs(planes, k)) for k, own in enumerate(planes) if own is not None}
    is_white = sum(out[IS_WHITE] + _SURE for out in outs.values()) > 0
    return [
        NoiseEstimate(0.0) if own is None else _estimate(own, outs[k], is_white)
        for k, own in enumerate(planes)
    ]


def _estimate(own: Features, out: Array, is_white: bool) -> NoiseEstimate:
    curve, level = None, float(np.exp(out[WHITE_LEVEL]))
    if out[IS_EVEN] < 0:
        variances = np.exp(2 * out[CURVE])
        if is_white:
            # The regression flattens the steepest curves. Where a bin is plainly white, read it.
            (plain, tilts), guesses = own.plain_levels(), out[CURVE] + out[WHITE_LEVEL]
            trust = np.interp(tilts, _TILTS, (1, 0))
            variances = np.exp(2 * (guesses + trust * np.maximum(plain - guesses, 0)))
            level = float(np.sqrt(variances @ np.diff(BIN_EDGES)))
        knots, first = np.unique(own.brightness, return_index=True)
        if len(knots) > 2:
            curve = VarianceCurve(knots, variances[first] / (variances @ np.diff(BIN_EDGES)))
    if is_white:
        return NoiseEstimate(own.unit * level, None, curve)
    spectrum = np.exp(out[SPECTRUM])
    return NoiseEstimate(own.unit * deviation(spectrum), spectrum / spectrum.max(), curve)


def deviation(spectrum: Array) -> float:
    """Return the RMS of a picture's noise that has these amplitudes at `FREQUENCIES`."""
    rates = (np.arange(32) + 0.5) / 32
    amplitudes = NoiseEstimate(1.0, spectrum).amplitudes(np.hypot.outer(rates, rates))
    return float(np.sqrt(np.mean(amplitudes**2)))


@cache
def _layers() -> list[tuple[Array, Array]]:
    stored = load_npz(resources.files(__package__) / "regression.npz")
    if stored.pop("format") != FORMAT:
        raise ValueError("The noise regression is of another release; reinstall tvdenoise.")
    return [
        (stored[f"matrix {k}"] * stored[f"scale {k}"].astype(float), stored[f"bias {k}"])
        for k in range(len(stored) // 3)
    ]


def _predict(features: Array) -> Array:
    """Standardise, apply two hidden layers, and read both them and the features."""
    (spread, mean), *hidden, (last, bias) = _layers()
    values = features = features * spread + mean
    for matrix, shift in hidden:
        values = np.einsum("ij,j->i", matrix, values) + shift
        values *= (1 + np.tanh(values / 2)) / 2
    return np.asarray(np.einsum("ij,j->i", last, np.concatenate([values, features])) + bias)
