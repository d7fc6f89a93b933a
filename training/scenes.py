"""Clean pictures in [0, 1]: photographs, micrographs, textures and drawings."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import fft, ndimage

from tvdenoise.arrays import Array


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def load_photographs(folder: Path) -> list[Array]:
    """Read a folder's PNG files as 8-bit RGB."""
    paths = sorted(folder.glob("*.png"))
    if not paths:
        raise SystemExit(f"{folder} has no PNG files; name the folder of training photographs")
    return [np.asarray(Image.open(path).convert("RGB")) for path in paths]


def photograph(rng: Generator, photographs: Sequence[Array], side: int) -> Array:
    """Cut a square of RGB from a photograph, rotated, and at times enlarged or sharpened."""
    picture = photographs[rng.integers(len(photographs))]
    zoom = log_uniform(rng, 1, 4) if rng.random() < 0.3 else 1
    cut = min(round(side / zoom), *picture.shape[:2])
    top, left = (rng.integers(length - cut + 1) for length in picture.shape[:2])
    picture = picture[top : top + cut, left : left + cut]
    if cut != side:
        picture = np.asarray(
            Image.fromarray(picture).resize((side, side), Image.Resampling.LANCZOS)
        )
    picture = np.rot90(picture, rng.integers(4))[:: rng.choice([-1, 1])] / np.float32(255)
    if rng.random() < 0.15:
        picture = picture + rng.uniform(0.3, 1) * (picture - blur(picture, 1))
    return np.clip(picture, 0, 1, dtype=np.float32)


def blur(picture: Array, width: float) -> Array:
    """Blur the first two axes by a Gaussian."""
    return np.asarray(ndimage.gaussian_filter(picture, width, axes=(0, 1), truncate=3))


def random_field(rng: Generator, side: int, slope: float) -> Array:
    """Draw a Gaussian field of unit variance whose amplitude falls as frequency^−slope."""
    radius = np.hypot.outer(fft.fftfreq(side), fft.rfftfreq(side)) + log_uniform(rng, 0.004, 0.04)
    spectrum = fft.rfft2(rng.standard_normal((side, side), np.float32)) * np.float32(radius**-slope)
    field = fft.irfft2(spectrum, (side, side))
    return np.asarray((field - field.mean()) / field.std())


def micrograph(rng: Generator, photographs: Sequence[Array], side: int) -> Array:
    """Make a grey picture of spots, fibres or tissue on a dark ground, blurred as by a lens."""
    kind = rng.integers(4)
    if kind == 0:
        picture = np.zeros((side, side), np.float32)
        count = 1 + int(side**2 * log_uniform(rng, 3e-4, 0.06))
        picture[tuple(rng.integers(side, size=(2, count)))] = rng.lognormal(0, rng.random(), count)
    elif kind == 1:
        picture = np.exp(-((random_field(rng, side, 2) / log_uniform(rng, 0.03, 0.3)) ** 2))
    else:
        picture = photograph(rng, photographs, side)[..., 1] ** log_uniform(rng, 1, 4)
    if rng.random() < 0.6:
        edge = random_field(rng, side, 2.5) - rng.uniform(-0.5, 1.2)
        picture = picture * np.clip(edge * log_uniform(rng, 1, 20), 0, 1)
    picture = blur(np.float32(picture), log_uniform(rng, 0.6, 2.5))
    if rng.random() < 0.5:  # Light from out of focus.
        picture += rng.uniform(0, 1.5) * blur(picture, 5)
    ground = log_uniform(rng, 0.002, 0.15)
    return np.float32(ground + (1 - ground) * picture / (picture.max() + 1e-9))


def pattern(rng: Generator, side: int) -> Array:
    """Make a grey picture that is all fine structure, and could be mistaken for noise."""
    makers = _texture, _texture, _strokes, _lattice, _print, _grains
    picture = np.float32(makers[rng.integers(len(makers))](rng, side))
    if rng.random() < 0.6:
        picture = blur(picture, rng.uniform(0.3, 1.1))
    picture = (picture - picture.min()) / (np.ptp(picture) + 1e-9)
    contrast = log_uniform(rng, 0.3, 1)
    picture = picture if rng.random() < 0.5 else 1 - picture
    return np.float32(contrast * picture + rng.uniform(0, 1 - contrast))


def _texture(rng: Generator, side: int) -> Array:
    field = random_field(rng, side, rng.uniform(0.7, 1.6))
    return np.asarray(field * np.exp(rng.uniform(0, 0.5) * random_field(rng, side, 1.5)))


def _strokes(rng: Generator, side: int) -> Array:
    """Draw grass, fur or a line drawing."""
    image = Image.new("L", (2 * side, 2 * side))
    draw, length = ImageDraw.Draw(image), log_uniform(rng, 6, 60)
    heading, scatter, width = rng.uniform(0, np.pi), log_uniform(rng, 0.2, 3), rng.integers(2, 6)
    for x, y, turn, shade in rng.random((int(log_uniform(rng, 0.2, 2) * side**2 / length), 4)):
        angle = heading + scatter * turn
        start = 2 * side * x, 2 * side * y
        end = start[0] + length * np.cos(angle), start[1] + length * np.sin(angle)
        draw.line([start, end], int(255 * shade), int(width))
    return np.asarray(image.reduce(2))


def _lattice(rng: Generator, side: int) -> Array:
    """Draw a grating, a weave or a halftone."""
    rows, columns = np.mgrid[:side, :side].astype(np.float32)
    rate, count = 2 * np.pi / log_uniform(rng, 2.2, 12), rng.integers(1, 4)
    angles = rng.choice([0, np.pi / 4, rng.uniform(0, np.pi)]) + np.pi * np.arange(count) / count
    warp = rng.choice([0, 0.3, 1.5]) * random_field(rng, side, 2)
    waves = sum(np.cos(rate * (rows * np.cos(a) + columns * np.sin(a)) + warp) for a in angles)
    shading = rng.choice([0, 0.5]) * random_field(rng, side, 2)
    return np.asarray(np.tanh(log_uniform(rng, 0.3, 10) * (waves + shading)))


def _print(rng: Generator, side: int) -> Array:
    image, size = Image.new("L", (side, side)), int(rng.integers(6, 16))
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(size)
    letters = list("abcdefghiklmnoprstuvwy 0123456789 ABEGMR  ")
    for top in range(0, side, size + int(rng.integers(3))):
        draw.text((0, top), "".join(rng.choice(letters, 2 * side // size)), 255, font)
    return np.asarray(image)


def _grains(rng: Generator, side: int) -> Array:
    """Draw pores, or cells of random shades."""
    if rng.random() < 0.6:
        field = blur(rng.standard_normal((side, side), np.float32), log_uniform(rng, 0.8, 3))
        return np.asarray(field > rng.uniform(-1, 1) * field.std())
    cell = int(rng.integers(2, 9))
    shades = rng.integers(rng.choice([2, 4, 256]), size=(side // cell + 1,) * 2)
    return np.asarray(shades.repeat(cell, 0).repeat(cell, 1)[:side, :side])
