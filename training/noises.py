"""Simulated noise. Each kind returns a noisy (side, side, channels) and its expected value."""

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import fft, ndimage

from training.cameras import Pair, compressed, demosaic
from training.fields import blur, log_uniform, random_field, resized
from tvdenoise.arrays import Array


def _normal(rng: Generator, like: Array) -> Array:
    return rng.standard_normal(like.shape, np.float32)


def weak(rng: Generator, clean: Array) -> Pair:
    """Add a little white noise, or none."""
    sigma = log_uniform(rng, 0.3, 10) / 255 * rng.choice([1, 0.02, 0], p=[0.8, 0.1, 0.1])
    return clean + sigma * _normal(rng, clean), clean


def white(rng: Generator, clean: Array) -> Pair:
    """Add white Gaussian noise of constant variance."""
    gains = np.float32(rng.uniform(0.3, 1, clean.shape[2]) if rng.random() < 0.15 else 1)
    return clean + log_uniform(rng, 4, 100) / 255 * gains * _normal(rng, clean), clean


def heavy(rng: Generator, clean: Array) -> Pair:
    """Add white noise that is not Gaussian: heavy-tailed, uniform or skewed."""
    kind, shape = rng.integers(5), clean.shape
    if kind < 2:
        draws = rng.standard_t(log_uniform(rng, 2.8, 10), shape)
    elif kind == 2:
        draws = rng.laplace(size=shape)
    else:
        draws = rng.random(shape) if kind == 3 else rng.gamma(log_uniform(rng, 1, 10), size=shape)
    sigma = log_uniform(rng, 2, 50) / 255
    return np.float32(clean + sigma * (draws - draws.mean()) / draws.std()), clean


def shot(rng: Generator, clean: Array) -> Pair:
    """Count photons, with the spread of a detector's gain and its read noise."""
    peak = log_uniform(rng, 4, 5000 if rng.random() < 0.85 else 1e6)
    counts = np.float32(rng.poisson(peak * clean))
    variance = rng.choice([0, 0.2, 1]) * counts + rng.choice([0, log_uniform(rng, 0.05, 100)])
    counts += np.sqrt(variance) * _normal(rng, clean)
    if rng.random() < 0.15:  # Each pixel of a CMOS sensor has its own read noise.
        counts += log_uniform(rng, 0.5, 4) * np.exp(0.4 * _normal(rng, clean)) * _normal(rng, clean)
    return np.float32(counts / peak), clean


def photons(rng: Generator, clean: Array) -> Pair:
    """Count a few photons in a photomultiplier, whose pulses vary and spill along the line."""
    peak = log_uniform(rng, 0.7, 60)
    counts = np.float32(rng.poisson(peak * clean))
    if rng.random() < 0.75:
        shape = log_uniform(rng, 0.7, 12)
        counts = np.float32(rng.gamma(shape * counts) / shape)
        counts += rng.choice([0, log_uniform(rng, 0.01, 0.4)]) * _normal(rng, clean)
    noise = counts / peak - clean
    if rng.random() < 0.5:
        spill, axis = rng.uniform(0, 0.4), rng.integers(2)
        noise, clean = ((1 - spill) * a + spill * np.roll(a, 1, axis) for a in (noise, clean))
    return np.float32(clean + noise), np.float32(clean)


def rician(rng: Generator, clean: Array) -> Pair:
    """Take the magnitude of complex noise, as MRI does, at times from part of k-space."""
    sigma, side = np.float32(log_uniform(rng, 1.5, 35) / 255), len(clean)
    parts = [_normal(rng, clean) for _ in range(2)]
    if rng.random() < 0.35:
        passed = np.abs(fft.fftfreq(side)) < rng.uniform(0.25, 0.5)
        gains = np.float32(np.outer(passed, passed))
        parts, clean = [_coloured(p, gains) for p in parts], blur(clean, 0.7)
    if rng.random() < 0.4:  # Parallel imaging.
        sigma = sigma * np.exp(rng.uniform(0, 0.5) * random_field(rng, side, 4))[..., None]
    return np.hypot(clean + sigma * parts[0], sigma * parts[1]), np.hypot(clean, 1.15 * sigma)


def correlated(rng: Generator, clean: Array) -> Pair:
    """Add white or shot noise that optics, electronics or resampling have blurred."""
    noisy, _ = (white if rng.random() < 0.4 else shot)(rng, clean)
    noise, kind = noisy - clean, rng.integers(6)
    if kind == 0:  # Along the lines of a scan.
        blurred = ndimage.gaussian_filter1d(noise, rng.uniform(0.35, 1.2), rng.integers(2))
    elif kind == 1:
        blurred = ndimage.uniform_filter(noise, rng.integers(2, 4), axes=(0, 1))
    elif kind == 2:  # The whole picture was enlarged, or shifted by part of a pixel.
        cut, method = round(len(clean) / rng.uniform(1.02, 2.2)), rng.integers(4)
        noisy, clean = (
            resized(a[:cut, :cut], len(clean), Image.Resampling(method)) for a in (noisy, clean)
        )
        return noisy, clean
    elif kind == 3:  # Fine noise on top of blotches.
        blotches = blur(noise, log_uniform(rng, 0.8, 3))
        blurred = noise + log_uniform(rng, 0.2, 1.5) * blotches * noise.std() / blotches.std()
    else:
        blurred = blur(noise, log_uniform(rng, 0.4, 1.5))
    blurred = blurred + rng.choice([0, 0, log_uniform(rng, 0.02, 0.3)]) * noise
    return np.float32(clean + blurred * np.sqrt(noise.std() / (blurred.std() + 1e-12))), clean


def mosaic(rng: Generator, clean: Array) -> Pair:
    """Take a colour sensor's picture with no other processing, as wide-field cameras do."""
    noisy, grey = shot(rng, clean.mean(axis=2))
    noise = demosaic(noisy - grey, rng.choice([0, 0, 0.7, 1]))
    if clean.shape[2] == 1:
        noise = noise[..., [rng.integers(3)]] if rng.random() < 0.8 else noise.mean(2)[..., None]
    return clean + noise, clean


def speckle(rng: Generator, clean: Array) -> Pair:
    """Multiply by the speckle of radar, ultrasound or OCT, as power, amplitude or decibels."""
    looks, power = log_uniform(rng, 1, 30), clean ** log_uniform(rng, 1, 3) + 0.002
    if rng.random() < 0.5:
        gain = np.float32(rng.gamma(looks, 1 / looks, clean.shape))
    else:
        widths = [log_uniform(rng, 0.3, 1.2), log_uniform(rng, 0.3, 1.2), 0]
        waves = (_normal(rng, clean) for _ in range(2 * min(round(looks**0.5), 3)))
        gain = sum(ndimage.gaussian_filter(wave, widths) ** 2 for wave in waves)
    exponent = rng.choice([1, 0.5, 0.25, 0])
    if exponent:
        gain, clean = gain**exponent, power**exponent
        return np.float32(clean * gain / gain.mean()), np.float32(clean)
    decibels, clean = np.log(gain + 1e-6), np.log(power + rng.choice([0, 0.02])) / 8 + 0.9
    return np.float32(clean + (decibels - decibels.mean()) / 8), np.float32(clean)


def tomographic(rng: Generator, clean: Array) -> Pair:
    """Add the noise of filtered back-projection, which is streaky and worst in the middle."""
    side, rates = len(clean), 2 * fft.fftfreq(len(clean))
    radius, angle = np.hypot.outer(rates, rates), np.arctan2.outer(rates, rates)
    cutoff = log_uniform(rng, 0.6, 3)
    window = np.cos(np.pi / 2 * np.minimum(radius / cutoff, 1)) ** rng.choice([0.5, 1, 2])
    ramp = np.sqrt(radius) * window * np.sinc(radius / 2) ** rng.integers(3) + 0.01
    noise, heading, rise = np.zeros_like(clean), rng.uniform(0, np.pi), rng.uniform(0.2, 2.5)
    for turn in (heading, heading + np.pi / 2):
        centre, widths = rng.uniform(0.3, 0.7, 2), rng.uniform(0.2, 0.6, 2)
        down, across = (((np.arange(side) / side - centre[k]) / widths[k]) ** 2 for k in (0, 1))
        level = np.exp(rise * np.exp(-np.add.outer(down, across)) + rng.normal(0, 0.6))[..., None]
        noise += level * _coloured(_normal(rng, clean), np.float32(ramp * np.cos(angle - turn)))
    clean = blur(clean, rng.uniform(0.3, 1))
    return np.float32(clean + log_uniform(rng, 1.5, 40) / 255 * noise / noise.std()), clean


def uneven(rng: Generator, clean: Array) -> Pair:
    """Add noise whose level varies from place to place, as after flat-fielding or stacking."""
    noisy, clean = (white, shot, correlated)[rng.integers(3)](rng, clean)
    field = random_field(rng, len(clean), rng.uniform(3, 5))
    field = np.sign(field) if rng.random() < 0.2 else field
    return np.float32(
        clean + (noisy - clean) * np.exp(rng.uniform(0.1, 0.6) * field)[..., None]
    ), clean


def jpeg(rng: Generator, clean: Array) -> Pair:
    """Compress a picture that has white or shot noise."""
    return compressed(rng, (weak, white, shot)[rng.integers(3)](rng, clean), 60)


def _coloured(noise: Array, gains: Array) -> Array:
    spectrum = fft.rfft2(noise, axes=(0, 1)) * np.abs(gains[:, : len(gains) // 2 + 1, None])
    return np.asarray(fft.irfft2(spectrum, gains.shape, axes=(0, 1)) / np.sqrt(np.mean(gains**2)))
