"""Clean pictures that are all fine structure, and could be mistaken for noise."""

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont

from training.fields import blur, log_uniform, random_field, stretched
from tvdenoise.arrays import Array


def pattern(rng: Generator, side: int) -> Array:
    """Make a grey picture in [0, 1]."""
    makers = (
        _texture,
        _texture,
        _strokes,
        _lattice,
        _lattice,
        printed,
        _grains,
        _code,
        _dither,
        _stars,
    )
    picture = np.float32(makers[rng.integers(len(makers))](rng, side))
    if rng.random() < 0.45:
        picture = blur(picture, rng.uniform(0.3, 1.1))
    picture, contrast = stretched(picture), log_uniform(rng, 0.3, 1)
    picture = picture if rng.random() < 0.6 else 1 - picture
    if rng.random() < 0.2:  # Uneven light.
        picture = stretched(picture + 0.1 * random_field(rng, side, 3))
    return np.float32(contrast * picture + rng.uniform(0, 1 - contrast))


def _texture(rng: Generator, side: int) -> Array:
    field = random_field(rng, side, rng.uniform(0.7, 1.8))
    if rng.random() < 0.4:  # Stones or bark, lit from one side, with shadows between them.
        field = np.abs(blur(field, rng.uniform(0.5, 1.5))) ** rng.uniform(0.4, 1)
        field += rng.uniform(0, 2) * (field - np.roll(field, 1, rng.integers(2)))
    return np.asarray(field * np.exp(rng.uniform(0, 0.5) * random_field(rng, side, 1.5)))


def _strokes(rng: Generator, side: int) -> Array:
    """Draw grass, fur or a line drawing."""
    image = Image.new("L", (2 * side, 2 * side))
    draw, length = ImageDraw.Draw(image), log_uniform(rng, 8, 80)
    heading, scatter, width = rng.uniform(0, np.pi), log_uniform(rng, 0.2, 3), rng.integers(2, 6)
    x, y, turn, shade = rng.random((4, int(log_uniform(rng, 0.2, 2) * side**2 / length)))
    angle, x, y = heading + scatter * turn, 2 * side * x, 2 * side * y
    lines = np.c_[x, y, x + length * np.cos(angle), y + length * np.sin(angle), 255 * shade]
    for *ends, grey in lines.tolist():
        draw.line(ends, int(grey), int(width))
    return np.asarray(image.reduce(2))


def _lattice(rng: Generator, side: int) -> Array:
    """Draw a grating, a weave, a screened halftone or a zone plate."""
    rows, columns = np.mgrid[:side, :side].astype(np.float32)
    rate, count = 2 * np.pi / log_uniform(rng, 2, 12), rng.integers(1, 4)
    angles = rng.choice([0, np.pi / 4, rng.uniform(0, np.pi)]) + np.pi * np.arange(count) / count
    warp = rng.choice([0, 0.3, 1.5]) * random_field(rng, side, 2)
    warp += (rng.random() < 0.15) * rng.uniform(0.3, 1.5) * (rows**2 + columns**2) / side
    rates = rate * rng.uniform(0.5, 1.3, count) ** rng.integers(2)
    waves = sum(
        np.cos(r * (rows * np.cos(a) + columns * np.sin(a)) + warp)
        for r, a in zip(rates, angles, strict=True)
    )
    shading = rng.choice([0, 0.5]) * random_field(rng, side, 2)
    return np.asarray(np.tanh(log_uniform(rng, 0.02, 100) * (waves + shading)))


def printed(rng: Generator, side: int, largest: int = 16) -> Array:
    """Draw lines of random letters, from 0 to 255."""
    image, size = Image.new("L", (min(side, 96), min(side, 96))), int(rng.integers(5, largest))
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(size)
    draw.fontmode = "1" if rng.random() < 0.3 else "L"
    letters = list("abcdefghiklmnoprstuvwy 0123456789 ABEGMR  ")
    for top in range(0, image.height, size + int(rng.integers(-1, 3))):
        draw.text((0, top), "".join(rng.choice(letters, 2 * image.width // size)), 255, font)
    return np.pad(np.asarray(image)[:91, :91], (0, side), "wrap")[:side, :side]


def _grains(rng: Generator, side: int) -> Array:
    """Draw pores, with two phases or three."""
    field = blur(rng.standard_normal((side, side), np.float32), log_uniform(rng, 0.5, 3))
    levels = rng.uniform(-1.5, 1.5, rng.integers(1, 3)) * field.std()
    return np.asarray(sum(rng.uniform(0.3, 1) * (field > level) for level in levels))


def _code(rng: Generator, side: int) -> Array:
    """Draw bits, a sparse mask, bars, or cells of random shades."""
    cells = [int(rng.choice([1, 1, 2, 3, 4, 6, 8]))] * 2
    cells[0] = side if rng.random() < 0.1 else cells[0]
    shape = [side // cell + 1 for cell in cells]
    if rng.random() < 0.6:
        shades = rng.random(shape) < rng.choice([0.5, log_uniform(rng, 0.005, 0.5)])
    else:  # Single samples of many shades would be noise itself.
        shades = rng.integers(rng.choice([3, 4] if cells[0] == 1 else [4, 8, 256]), size=shape)
    return np.rot90(shades.repeat(cells[0], 0).repeat(cells[1], 1)[:side, :side], rng.integers(2))


def _dither(rng: Generator, side: int) -> Array:
    """Render a smooth scene in two shades, by error diffusion, a matrix or chance."""
    tone, kind = stretched(random_field(rng, side, rng.uniform(1.3, 3))), rng.integers(4)
    if kind < 2:
        return np.asarray(Image.fromarray(np.uint8(255 * tone)).convert("1"))
    matrix = np.array([[0, 2], [3, 1]])
    for _ in range(rng.integers(1, 3)):
        matrix = np.block([[4 * matrix, 4 * matrix + 2], [4 * matrix + 3, 4 * matrix + 1]])
    ordered = np.pad((matrix + 0.5) / matrix.size, (0, side), "wrap")[:side, :side]
    return np.asarray(tone > (ordered if kind == 2 else rng.random((side, side))))


def _stars(rng: Generator, side: int) -> Array:
    sky, count = np.zeros((side, side), np.float32), int(side**2 * log_uniform(rng, 0.005, 0.4))
    fluxes = rng.lognormal(0, rng.uniform(0, 1.5), count)
    np.add.at(sky, tuple(rng.integers(side, size=(2, count))), fluxes)
    return blur(sky, log_uniform(rng, 0.55, 1.6))
