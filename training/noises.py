"""Simulated noise. Each function returns a noisy picture and its expected value, in [0, 1]."""

import io

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from training.scenes import blur, log_uniform, random_field
from tvdenoise.arrays import Array

Pair = tuple[Array, Array]

# Bilinear interpolation of the colours of a mosaic.
_GREEN = np.float32([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
_RED_OR_BLUE = np.float32([[1, 2, 1], [2, 4, 2], [1, 2, 1]]) / 4


def white(rng: Generator, clean: Array) -> Pair:
    """Add white noise of constant variance."""
    sigma = log_uniform(rng, 0.7, 70) / 255
    return clean + sigma * rng.standard_normal(clean.shape, np.float32), clean


def shot(rng: Generator, clean: Array) -> Pair:
    """Count photons, with the spread of a detector's gain and its read noise."""
    peak = log_uniform(rng, 4, 3000)
    counts = np.float32(rng.poisson(peak * clean))
    variance = rng.choice([0, 0.2, 1]) * counts + rng.choice([0, log_uniform(rng, 0.05, 30)])
    counts += np.sqrt(variance) * rng.standard_normal(clean.shape, np.float32)
    return np.float32(counts / peak), clean


def rician(rng: Generator, clean: Array) -> Pair:
    """Take the magnitude of complex noise, as MRI does."""
    sigma = log_uniform(rng, 1.5, 25) / 255
    real, imaginary = sigma * rng.standard_normal((2, *clean.shape), np.float32)
    return np.hypot(clean + real, imaginary), np.hypot(clean, 1.15 * sigma)


def correlated(rng: Generator, clean: Array) -> Pair:
    """Add white or shot noise that optics, electronics or resampling have blurred."""
    noisy, _ = (white if rng.random() < 0.4 else shot)(rng, clean)
    noise, kind = noisy - clean, rng.integers(4)
    if kind == 0:  # Along the lines of a scan.
        blurred = ndimage.gaussian_filter1d(noise, rng.uniform(0.35, 1), rng.integers(2))
    elif kind == 1:
        blurred = ndimage.uniform_filter(noise, rng.integers(2, 4), axes=(0, 1))
    else:
        blurred = blur(noise, log_uniform(rng, 0.4, 1.3))
    blurred = blurred + rng.choice([0, 0, log_uniform(rng, 0.02, 0.3)]) * noise
    return clean + blurred * np.sqrt(noise.std() / (blurred.std() + 1e-12)), clean


def mosaic_channel(rng: Generator, clean: Array) -> Pair:
    """Take one channel of a colour sensor's picture of a grey scene, as wide-field cameras do."""
    noisy, _ = shot(rng, clean)
    channel, detail = rng.integers(3), rng.choice([0, 0, 0.7])
    noise = demosaic(noisy - clean, detail)[..., channel]
    return clean + noise, clean


def demosaic(raw: Array, detail: float) -> Array:
    """Interpolate an RGGB mosaic. Red and blue take the fraction `detail` of the green's detail."""
    masks = np.zeros((3, *raw.shape), np.float32)
    masks[0, ::2, ::2] = masks[1, ::2, 1::2] = masks[1, 1::2, ::2] = masks[2, 1::2, 1::2] = 1
    green = ndimage.convolve(raw * masks[1], _GREEN, mode="mirror")
    if detail:
        around = sum(np.roll(raw, shift, axis) for shift in (-2, 2) for axis in (0, 1)) / 4
        green += detail / 2 * (1 - masks[1]) * (raw - around)
    red, blue = (
        detail * green
        + ndimage.convolve((raw - detail * green) * mask, _RED_OR_BLUE, mode="mirror")
        for mask in masks[::2]
    )
    return np.stack([red, green, blue], axis=-1)


def camera(rng: Generator, clean: Array) -> Pair:
    """Pass RGB through a camera: mosaic, shot noise, colour, tone, noise reduction and JPEG."""
    balance = np.float32([rng.uniform(1.5, 2.4), 1, rng.uniform(1.3, 2.4)])
    saturation = rng.uniform(1.2, 2)
    matrix = np.float32(saturation * np.eye(3) + (1 - saturation) * np.array([0.25, 0.6, 0.15]))
    linear = (blur(clean, rng.uniform(0.4, 1)) * rng.uniform(0.5, 1)) ** 2.2
    light = np.maximum(linear @ np.linalg.inv(matrix).T, 0) / balance
    sites = np.add.outer(np.arange(clean.shape[0]) % 2, np.arange(clean.shape[1]) % 2)
    raw = np.take_along_axis(light, sites[..., None], axis=2)[..., 0]
    peak, read = log_uniform(rng, 100, 5000), log_uniform(rng, 0.7, 4)
    noise = np.sqrt(peak * raw + read**2) / peak * rng.standard_normal(raw.shape, np.float32)

    detail, toe = rng.choice([0, 0.7, 1, 1]), log_uniform(rng, 0.002, 0.02)
    colour_noise = demosaic(np.float32(noise * balance[sites]), detail) @ matrix.T
    expected = (linear + toe) ** (1 / 2.2)
    noise = np.maximum(linear + colour_noise + toe, toe / 2) ** (1 / 2.2) - expected
    luma = (noise @ np.float32([0.3, 0.59, 0.11]))[..., None]
    chroma = noise - luma
    if rng.random() < 0.75:
        chroma = blur(chroma, log_uniform(rng, 0.5, 2.2))
    if rng.random() < 0.5:
        luma = blur(luma, rng.uniform(0.4, 0.9))
    if rng.random() < 0.5:
        luma = luma + rng.uniform(0.3, 1.5) * (luma - blur(luma, 1))
    black = toe ** (1 / 2.2)
    expected = np.float32((expected - black) / (1 - black))
    noisy = expected + (luma + chroma) / (1 - black)
    return (jpeg(rng, noisy, 85) if rng.random() < 0.7 else np.float32(noisy)), expected


def reduced(rng: Generator, noisy: Array, expected: Array) -> Array:
    """Take away part of the finer noise, scale by scale, as a camera's own noise reduction does."""
    noise = noisy - expected
    smooth = noise
    for width in (1, 2.5, 6):
        kept = rng.uniform(0.55, 1)
        smooth = kept * smooth + (1 - kept) * blur(smooth, width)
    return np.float32(expected + smooth * noise.std() / (smooth.std() + 1e-12))


def patchy(rng: Generator, noisy: Array, expected: Array, least: float) -> Array:
    """Vary the noise from place to place, like a camera that smooths flat parts the most."""
    grey = expected.mean(axis=2)
    detail = np.log(blur(np.abs(blur(grey, 1) - blur(grey, 3)), 3) + 0.003)
    change = (least + rng.uniform(0, 0.35)) * (detail - detail.mean())
    change += rng.uniform(0, 0.3) * random_field(rng, len(grey), 2)
    return np.float32(expected + (noisy - expected) * np.exp(change)[..., None])


def jpeg(rng: Generator, picture: Array, least_quality: int) -> Array:
    """Compress and decompress, with the blocks at any offset, as in a crop."""
    top, left = rng.integers(8, size=2)
    border = [(top, 0), (left, 0)] + [(0, 0)] * (picture.ndim - 2)
    samples, file = np.uint8(np.pad(picture, border, "edge").clip(0, 1) * 255 + 0.5), io.BytesIO()
    quality, subsampling = int(rng.integers(least_quality, 99)), int(rng.integers(3))
    Image.fromarray(samples).save(file, "JPEG", quality=quality, subsampling=subsampling)
    return np.asarray(Image.open(file))[top:, left:] / np.float32(255)
