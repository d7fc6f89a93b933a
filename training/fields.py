"""Random numbers, random fields and filters, from which scenes and noise are made."""

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import fft, ndimage

from tvdenoise.arrays import Array

LUMA = np.float32([[0.3], [0.59], [0.11]])


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def blur(picture: Array, width: float) -> Array:
    """Blur the first two axes by a Gaussian."""
    return np.asarray(ndimage.gaussian_filter(picture, width, axes=(0, 1), truncate=3))


def random_field(rng: Generator, side: int, slope: float) -> Array:
    """Draw a Gaussian field of unit variance whose amplitude falls as frequency^−slope."""
    radius = np.hypot.outer(fft.fftfreq(side), fft.rfftfreq(side)) + log_uniform(rng, 0.004, 0.04)
    spectrum = fft.rfft2(rng.standard_normal((side, side), np.float32)) * np.float32(radius**-slope)
    field = fft.irfft2(spectrum, (side, side))
    return np.asarray((field - field.mean()) / field.std())


def stretched(picture: Array) -> Array:
    """Scale to [0, 1]."""
    return np.asarray((picture - picture.min()) / (np.ptp(picture) + 1e-9), np.float32)


def resized(picture: Array, side: int, method: Image.Resampling) -> Array:
    """Resample (rows, columns, channels) to a square."""
    images = (Image.fromarray(np.float32(plane)) for plane in np.moveaxis(picture, 2, 0))
    return np.stack([image.resize((side, side), method) for image in images], axis=-1)
