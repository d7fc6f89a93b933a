"""Clean pictures in [0, 1]: photographs, micrographs and drawings."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from training.fields import blur, log_uniform, random_field, stretched
from tvdenoise.arrays import Array


def load_photographs(folder: Path) -> list[Array]:
    """Read a folder's PNG files as 8-bit RGB."""
    paths = sorted(folder.glob("*.png"))
    if not paths:
        raise SystemExit(f"{folder} has no PNG files; name the folder of training photographs")
    return [np.asarray(Image.open(path).convert("RGB")) for path in paths]


def photograph(
    rng: Generator, photographs: Sequence[Array], side: int, zoom: float | None = None
) -> Array:
    """Cut a square of RGB from a photograph, rotated, and at times enlarged or sharpened."""
    picture = photographs[rng.integers(len(photographs))]
    zoom = zoom or (log_uniform(rng, 1, 4) if rng.random() < 0.3 else 1)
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


def micrograph(rng: Generator, photographs: Sequence[Array], side: int) -> Array:
    """Make a grey picture of spots, fibres or tissue on a dark ground, blurred as by a lens."""
    kind = rng.integers(4)
    if kind == 0:
        picture = np.zeros((side, side), np.float32)
        count, spread = 1 + int(side**2 * log_uniform(rng, 3e-4, 0.06)), log_uniform(rng, 0.1, 3)
        picture[tuple(rng.integers(side, size=(2, count)))] = rng.lognormal(0, spread, count)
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


def spots(rng: Generator, shape: tuple[int, ...]) -> Array:
    """Make stars or particles of one width, whose median peak is 1, on a ground of 0."""
    width, values = log_uniform(rng, 0.7, 3), np.zeros(shape, np.float32)
    density = log_uniform(rng, 1e-3, 0.03) / (width ** len(shape) * 3 ** (len(shape) - 2))
    count = 1 + int(values.size * density)
    heights = rng.lognormal(0, log_uniform(rng, 0.1, 1.2), count)
    values[tuple(rng.integers(shape, size=(count, len(shape))).T)] = heights
    values = ndimage.gaussian_filter(values, width * rng.lognormal(0, 0.08, len(shape)))
    return np.asarray(values * (width * np.sqrt(2 * np.pi)) ** len(shape), np.float32)


def drawing(rng: Generator, side: int) -> Array:
    """Make a grey picture with no texture: a constant, a ramp, flat regions, or their sum."""
    rows, columns = np.ogrid[:side, :side]
    picture = rng.choice([0, 0, 1]) * (rng.normal() * rows + rng.normal() * columns) / side
    if rng.random() < 0.25:
        picture = picture + blur(random_field(rng, side, 4), 2)
    for _ in range(rng.choice([0, 2, 5, 15])):
        down, across = (
            (axis - rng.uniform(0, side)) / log_uniform(rng, 3, side / 2)
            for axis in (rows, columns)
        )
        power = rng.choice([2, 40])
        picture = picture + rng.normal() * (np.abs(down) ** power + np.abs(across) ** power < 1)
    picture, contrast = stretched(picture), log_uniform(rng, 0.1, 1)
    picture = blur(picture, rng.choice([0, rng.uniform(0.4, 2)]))
    return np.float32(contrast * picture + rng.uniform(0.02, 1) * (1 - contrast))
