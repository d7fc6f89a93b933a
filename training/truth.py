"""The profile of simulated noise, measured on the noise alone."""

from functools import cache

import numpy as np
from scipy import fft

from tvdenoise.arrays import Array
from tvdenoise.discretization.interpolation import box_means
from tvdenoise.noise.profile import FREQUENCIES, NoiseEstimate, VarianceCurve

_BINS = np.array([0, 0.2, 0.45, 0.7, 0.9, 0.97, 1])


def true_estimate(noise: Array, brightness: Array) -> NoiseEstimate:
    """Describe the noise of one square plane, with a variance curve against `brightness`."""
    brightness = box_means(brightness, 2, 5)
    order = np.argsort(brightness, axis=None)
    bins = np.split(order, (_BINS[1:-1] * len(order)).astype(int))
    squares = np.square(noise, dtype=float).ravel() + 1e-12
    knots = np.array([brightness.flat[part].mean() for part in bins]) + 1e-6 * np.arange(len(bins))
    variances = np.array([squares[part].mean() for part in bins]) / squares.mean()
    curve = VarianceCurve(knots, np.maximum(variances, 0.01))
    spectrum = true_spectrum(noise / np.sqrt(curve(brightness)))
    return NoiseEstimate(float(np.sqrt(squares.mean())), spectrum, curve)


def true_spectrum(noise: Array) -> Array:
    """Return the relative amplitudes of one square plane at `FREQUENCIES`."""
    spectrum = np.sqrt(_rings(len(noise)) @ fft.dctn(noise, norm="ortho").ravel() ** 2) + 1e-9
    return np.asarray(spectrum / spectrum.max())


@cache
def _rings(side: int) -> Array:
    """Return the weights that average a cosine spectrum about each of `FREQUENCIES`."""
    radius = np.hypot.outer(np.arange(side), np.arange(side)).ravel() / side
    rings = np.array([np.interp(radius, FREQUENCIES, row) for row in np.eye(len(FREQUENCIES))])
    rings[:, 0] = 0
    return np.asarray(rings / rings.sum(axis=1, keepdims=True), np.float32)
