"""Noisy and clean pairs on which the learned model is trained, with the noise's true profile."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from training import noises, scenes
from training.cameras import Pair, camera
from training.fields import LUMA, log_uniform
from training.patterns import pattern
from training.signals import synthetic_signal
from training.truth import true_estimate
from training.volumes import volume
from tvdenoise.arrays import Array
from tvdenoise.discretization.colour import OPPONENT
from tvdenoise.discretization.interpolation import box_means
from tvdenoise.models.learned.picture_weights import Conditions
from tvdenoise.noise.profile import FREQUENCIES, Noise, NoiseEstimate


class Example(NamedTuple):
    """Arrays shaped (planes, *space); `noise` is the noise's deviation at each sample."""

    noisy: Array
    clean: Array
    noise: Array
    conditions: Conditions


def picture_example(rng: Generator, photos: Sequence[Array], side: int, planes: int) -> Example:
    """Make a grey picture, or the luma and chroma of a coloured one."""
    steps = [1, 1]
    if rng.random() < 0.05:
        steps[rng.integers(2)] = int(rng.integers(2, 4))
    clean = scene(rng, photos, side * max(steps), planes)[:: steps[0], :: steps[1]][:side, :side]
    spacing = tuple(map(float, steps))
    if rng.random() < (0.6 if planes == 1 else 0.5):
        return _with_white_noise(rng, to_planes(clean), spacing)
    noisy, clean = map(to_planes, detector_noise(rng, clean))
    estimates = [true_estimate(noise, noisy[0]) for noise in noisy - clean]
    profile = Noise(estimates, (0, 1), planes)
    # The measured profile is never quite the true one.
    levels = profile.sigma * rng.lognormal(-0.02, 0.07, planes)
    noise = profile.relative_deviation(noisy[:, None], 2)[:, 0] * levels[:, None, None]
    return Example(noisy, clean, np.float32(noise), Conditions(estimates, (0, 1), spacing))


def scene(rng: Generator, photos: Sequence[Array], side: int, planes: int) -> Array:
    """Make a clean picture, shaped (side, side, planes)."""
    kind = rng.choice(3, p=[0.76, 0.14, 0.1] if planes == 1 else [0.9, 0.05, 0.05])
    if kind == 0:
        picture = scenes.photograph(rng, photos, side)
        if planes == 1:
            picture = picture @ LUMA
        elif rng.random() < 0.3:
            picture = picture[..., rng.permutation(3)]
        return picture if rng.random() < 0.8 else 1 - picture
    layers = [
        scenes.micrograph(rng, photos, side) if kind == 1 else pattern(rng, side)
        for _ in range(planes if kind == 1 else 1)
    ]
    tint = np.float32(rng.uniform(0.4, 1, planes)) if planes > 1 else 1
    return np.asarray(np.stack(layers, axis=-1).clip(0, 1) * tint)


def detector_noise(rng: Generator, clean: Array) -> Pair:
    """Add the noise of some detector to a picture shaped (side, side, planes)."""
    if rng.random() < (0.15 if clean.shape[2] == 1 else 0.65):
        return camera(rng, clean)
    kinds = noises.shot, noises.shot, noises.correlated, noises.correlated, noises.mosaic
    return kinds[rng.integers(len(kinds))](rng, clean)


def to_planes(picture: Array) -> Array:
    """Turn (side, side, channels) into grey, or luma and chroma, with the planes first."""
    planes = picture @ OPPONENT.T if picture.shape[2] == 3 else picture
    return np.ascontiguousarray(np.moveaxis(planes, 2, 0), np.float32)


def volume_example(rng: Generator, photos: Sequence[Array], side: int) -> Example:
    """Make a volume, at times with thick slices, shot noise or noise that is correlated in them."""
    across, spacing = rng.integers(3), [1.0, 1.0, 1.0]
    if rng.random() < 0.25:
        spacing[across] = log_uniform(rng, 1, 5)
    clean = volume(rng, photos, side, tuple(spacing))[None]
    if rng.random() < 0.6:
        return _with_white_noise(rng, clean, tuple(spacing))
    axes = tuple(axis for axis in range(3) if axis != across)
    return _with_shaped_noise(rng, clean, log_uniform(rng, 0.01, 0.25), axes, tuple(spacing))


def signal_example(rng: Generator, size: int) -> Example:
    """Make a signal with a signal-to-noise ratio between −6 and 40 dB."""
    clean = np.float32(synthetic_signal(rng, max(size, 256))[None, :size])
    sigma = log_uniform(rng, 0.01, 2) if rng.random() < 0.5 else log_uniform(rng, 0.1, 0.7)
    if rng.random() < 0.75:
        return _with_white_noise(rng, clean, (1.0,), sigma)
    return _with_shaped_noise(rng, clean, sigma, (0,), (1.0,))


def _with_white_noise(
    rng: Generator, clean: Array, spacing: tuple[float, ...], sigma: float | None = None
) -> Example:
    sigma = sigma or log_uniform(rng, 1.5 if rng.random() < 0.3 else 10, 65) / 255
    noisy = clean + sigma * rng.standard_normal(clean.shape, np.float32)
    noise = np.full(clean.shape, sigma * rng.lognormal(0, 0.02), np.float32)
    return Example(
        noisy, clean, noise, Conditions([NoiseEstimate(sigma)] * len(clean), (0,), spacing)
    )


def _with_shaped_noise(
    rng: Generator, clean: Array, sigma: float, axes: tuple[int, ...], spacing: tuple[float, ...]
) -> Example:
    """Add noise that grows with the brightness, or is blurred along `axes`, or both."""
    blur = rng.choice([0, log_uniform(rng, 0.4, 1.2)])
    spectrum = np.exp(-((np.pi * blur * FREQUENCIES) ** 2) / 2) + log_uniform(rng, 0.02, 0.3)
    estimate, space = NoiseEstimate(sigma, spectrum), [axis + 1 for axis in axes]
    sides = tuple(clean.shape[axis] for axis in space)
    gains = np.expand_dims(estimate.gains(sides), [k for k in range(clean.ndim) if k not in space])
    draw = np.fft.irfftn(
        np.fft.rfftn(rng.normal(size=clean.shape), axes=space) * gains, sides, space
    )
    dark = log_uniform(rng, 0.01, 1 if blur == 0 else 30) * np.ptp(clean) + 1e-6
    unit = sigma**2 / (clean.mean() - clean.min() + dark)
    noisy = np.float32(clean + draw * np.sqrt(unit * (clean - clean.min() + dark)))
    brightness = box_means(noisy, len(spacing), 9 if len(spacing) == 1 else 3) - clean.min()
    noise = np.sqrt(unit * (np.maximum(brightness, 0) + dark)) * rng.lognormal(-0.02, 0.07)
    return Example(noisy, clean, np.float32(noise), Conditions([estimate], axes, spacing))
