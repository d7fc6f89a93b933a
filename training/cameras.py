"""A simulated camera, from the light on its sensor to a JPEG file."""

import io

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from training.fields import LUMA, blur, log_uniform, random_field
from tvdenoise.arrays import Array

Pair = tuple[Array, Array]

# Bilinear interpolation of the colours of a mosaic.
_GREEN = np.float32([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
_RED_OR_BLUE = np.float32([[1, 2, 1], [2, 4, 2], [1, 2, 1]]) / 4


def camera(rng: Generator, clean: Array) -> Pair:
    """Photograph a scene, shaped (side, side, channels). Return it with and without noise."""
    scene = np.broadcast_to(blur(clean, log_uniform(rng, 0.35, 1.6)), (*clean.shape[:2], 3))
    noisy, expected = _developed(rng, scene * np.float32(log_uniform(rng, 0.3, 1.15)))
    noise = noisy - expected
    luma = noise @ LUMA
    chroma = noise - luma
    if rng.random() < 0.4:
        luma = blur(luma, rng.uniform(0.4, 1))
    if rng.random() < 0.8:
        grey = expected @ LUMA
        edges = blur(np.abs(blur(grey, 0.8) - blur(grey, 2)), rng.uniform(1, 3)) / (
            luma.std() + 1e-9
        )
        spared = rng.choice([0, rng.random(), 1]) * np.tanh(edges * log_uniform(rng, 0.3, 3))
        luma = _reduced(rng, luma, np.float32(spared), rng.uniform(0.1, 1))
        chroma = blur(chroma, log_uniform(rng, 0.4, 3))
        chroma = _reduced(rng, chroma, np.float32(spared / 3), rng.uniform(0.05, 1))
    if rng.random() < 0.35:  # Interpolation along edges, and contrast enhancement, follow detail.
        grey = expected @ LUMA
        detail = np.log(blur(np.abs(blur(grey, 1) - blur(grey, 3)), 3) + 0.003)
        luma = luma * np.exp(np.float32(rng.uniform(0, 0.45)) * (detail - detail.mean()))
    if rng.random() < 0.6:
        amount, width, grey = rng.uniform(0.2, 1.5), rng.uniform(0.6, 1.6), expected @ LUMA
        luma = luma + rng.choice([0.3, 1]) * amount * (luma - blur(luma, width))
        expected = expected + amount * (grey - blur(grey, width))
    pair = np.float32(expected + luma + chroma), np.float32(expected)
    if rng.random() < 0.8:
        pair = compressed(rng, pair, 85)
    if rng.random() < 0.45:
        pair = compressed(rng, pair, 60)
    if clean.shape[2] == 3:
        return pair
    mixing = LUMA if rng.random() < 0.6 else np.eye(3, dtype=np.float32)[:, [rng.integers(3)]]
    return pair[0] @ mixing, pair[1] @ mixing


def _developed(rng: Generator, scene: Array) -> Pair:
    """Count photons behind a mosaic, then balance the colours and apply a tone curve."""
    side, gamma = len(scene), rng.uniform(1.8, 2.6)
    balance = np.float32([rng.uniform(1, 2.6), 1, rng.uniform(1.2, 3)])
    saturation = rng.uniform(1, 2.1)
    matrix = np.float32(saturation * np.eye(3) + (1 - saturation) * np.array([0.25, 0.6, 0.15]))
    linear = scene ** np.float32(gamma)
    light = np.maximum(linear @ np.linalg.inv(matrix).T, 0) / balance
    sites = np.add.outer(np.arange(side) % 2, np.arange(side) % 2)
    raw = np.take_along_axis(light, sites[..., None], axis=2)[..., 0]
    peak, read = log_uniform(rng, 30, 8000), log_uniform(rng, 0.7, 5)
    noise = np.sqrt(peak * raw + read**2) / peak * rng.standard_normal(raw.shape, np.float32)
    if rng.random() < 0.15:
        noise += rng.uniform(0, 0.25) * read / peak * rng.standard_normal((side, 1), np.float32)
    if rng.random() < 0.2:  # The lens's shading is made up for by gain.
        noise *= np.exp(rng.uniform(0, 0.3) * random_field(rng, side, 4))
    noise = demosaic(np.float32(noise * balance[sites]), rng.choice([0, 0.7, 1, 1])) @ matrix.T
    toe, contrast = log_uniform(rng, 0.002, 0.05), rng.choice([0, rng.uniform(0, 0.9)])

    def toned(values: Array) -> Array:
        black = toe ** (1 / gamma)
        tone = np.maximum(values + toe, toe / 2, dtype=np.float32) ** np.float32(1 / gamma)
        tone = np.minimum((tone - black) / ((1 + toe) ** (1 / gamma) - black), 1)
        return np.float32(tone + contrast * tone * (1 - tone) * (2 * tone - 1))

    return toned(linear + noise), toned(linear)


def demosaic(raw: Array, detail: float) -> Array:
    """Interpolate an RGGB mosaic. Red and blue take the fraction `detail` of the green's detail."""
    masks = np.zeros((3, *raw.shape), np.float32)
    masks[0, ::2, ::2] = masks[1, ::2, 1::2] = masks[1, 1::2, ::2] = masks[2, 1::2, 1::2] = 1
    green, detail = ndimage.convolve(raw * masks[1], _GREEN, mode="mirror"), float(detail)
    if detail:
        around = sum(np.roll(raw, shift, axis) for shift in (-2, 2) for axis in (0, 1)) / 4
        green += detail / 2 * (1 - masks[1]) * (raw - around)
    red, blue = (
        detail * green
        + ndimage.convolve((raw - detail * green) * mask, _RED_OR_BLUE, mode="mirror")
        for mask in masks[::2]
    )
    return np.stack([red, green, blue], axis=-1)


def _reduced(rng: Generator, noise: Array, spared: Array, least: float) -> Array:
    """Keep part of each finer scale, and more at edges, as a camera's noise reduction does."""
    rest, total, coring = noise, np.zeros_like(noise), rng.choice([0, 0, rng.uniform(0.3, 2)])
    for width, kept in zip((0.9, 1.8, 3.5), np.sort(rng.uniform(least, 1, 3)), strict=True):
        smooth = blur(rest, width)
        band, kept = rest - smooth, np.float32(kept * (least if width < 1 else 1) ** 0.5)
        if coring:  # What stands out is taken for detail, and stays as specks.
            power = band**2
            kept = kept + (1 - kept) * power / (
                power + np.float32(4 * coring * power.mean() + 1e-20)
            )
        total += band * (kept + (1 - kept) * spared)
        rest = smooth
    return np.asarray(total + rest)


def compressed(rng: Generator, pictures: tuple[Array, ...], least_quality: int) -> Pair:
    """Save pictures alike as JPEG, and read them back. Half the time they are then cropped.

    The clean one is compressed too, since the detail that JPEG loses is not noise to remove.
    """
    top, left = rng.integers(16, size=2) * rng.integers(2)
    quality, subsampling = int(rng.integers(least_quality, 99)), int(rng.choice([0, 1, 2, 2]))
    found = []
    for picture in pictures:
        padded = np.pad(picture, [(top, 0), (left, 0), (0, 0)], "edge").squeeze()
        image, file = Image.fromarray(np.uint8(padded.clip(0, 1) * 255 + 0.5)), io.BytesIO()
        image.save(file, "JPEG", quality=quality, subsampling=subsampling)
        found.append(np.atleast_3d(Image.open(file))[top:, left:] / np.float32(255))
    return found[0], found[-1]
