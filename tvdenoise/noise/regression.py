"""From the features of a picture to its noise, by a small trained network.

Fine texture looks much like correlated noise, and no hand-set threshold told them apart. The
network was fitted by ``training/noise.py``, to simulated noise on the training photographs and on
synthetic pictures. The thresholds below were chosen by judgement.
"""

from functools import cache
from importlib import resources

import numpy as np

from tvdenoise.arrays import Array, load_npz
from tvdenoise.noise.features import BIN_EDGES, Features
from tvdenoise.noise.profile import FREQUENCIES, NoiseEstimate, VarianceCurve

FORMAT = 1
# Taking texture for correlated noise does far more harm than the reverse, so it needs 4 to 1 odds.
_LOG_ODDS = np.log(4)
# Log excess of coarse detail over fine: chance explains the first, and the second means structure.
_EXCESSES = 0.2, 0.6

SPECTRUM = slice(0, len(FREQUENCIES))
CURVE = slice(SPECTRUM.stop, SPECTRUM.stop + len(BIN_EDGES) - 1)
WHITE_LEVEL, IS_WHITE, IS_EVEN = range(CURVE.stop, CURVE.stop + 3)
"""Indices of the network's outputs: log amplitudes, and log-odds of white and of uniform noise."""


def inputs(planes: list[Features | None], index: int) -> Array:
    """Return one plane's features, followed by the luma's, or for the luma by a chroma's."""
    plane, other = planes[index], planes[int(index == 0)] if len(planes) > 1 else None
    assert plane is not None
    context = np.zeros(len(plane.overall) + 3)
    if other is not None:
        context[:] = [*other.overall, np.log(other.unit / plane.unit), index == 0, index > 0]
    return np.concatenate([plane.overall, plane.by_bin.ravel(), context]).clip(-12, 12)


def estimates_of(planes: list[Features | None]) -> list[NoiseEstimate]:
    """Estimate the noise of each plane of a picture. It is white in all of them, or in none."""
    outs = {k: _predict(inputs(planes, k)) for k, plane in enumerate(planes) if plane is not None}
    is_white = sum(out[IS_WHITE] + _LOG_ODDS for out in outs.values()) > 0
    return [
        NoiseEstimate(0.0) if plane is None else _estimate(plane, outs[k], is_white)
        for k, plane in enumerate(planes)
    ]


def _estimate(plane: Features, out: Array, is_white: bool) -> NoiseEstimate:
    curve, level = None, float(np.exp(out[WHITE_LEVEL]))
    if out[IS_EVEN] < 0:
        variances = np.exp(2 * out[CURVE])
        if is_white:
            # The regression flattens the steepest curves. Measure clearly white bins directly.
            (fine, excesses), guesses = plane.fine_levels(), out[CURVE] + out[WHITE_LEVEL]
            trust = np.interp(excesses, _EXCESSES, (1, 0))
            variances = np.exp(2 * (guesses + trust * np.maximum(fine - guesses, 0)))
            level = float(np.sqrt(variances @ np.diff(BIN_EDGES)))
        knots, first = np.unique(plane.brightness, return_index=True)
        if len(knots) > 2:
            curve = VarianceCurve(knots, variances[first] / (variances @ np.diff(BIN_EDGES)))
    if is_white:
        return NoiseEstimate(plane.unit * level, None, curve)
    spectrum = np.exp(out[SPECTRUM])
    return NoiseEstimate(plane.unit * deviation(spectrum), spectrum / spectrum.max(), curve)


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
    """Standardise, apply two hidden layers, then a linear one to their output and the features."""
    (scale, mean), *hidden, (last, bias) = _layers()
    values = features = features * scale + mean
    for matrix, shift in hidden:
        values = np.einsum("ij,j->i", matrix, values) + shift
        values *= (1 + np.tanh(values / 2)) / 2
    return np.asarray(np.einsum("ij,j->i", last, np.concatenate([values, features])) + bias)
