"""How often denoising makes nearly clean data worse: ``python benchmarks/harm.py DATA [GROUP...]``.

`datasets` describes DATA. The made patterns share no code with those that the estimator is
trained on.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import heading, row
from datasets import Pair, clean_signals, clean_volume, gain, load
from scipy import ndimage, signal
from skimage import data, transform

from tvdenoise import denoise
from tvdenoise.arrays import Array

# The pictures that come with scikit-image, but for one of the night sky, which is far from clean.
BUNDLED = (
    "astronaut", "brick", "camera", "cell", "chelsea", "clock", "coffee", "coins", "grass",
    "gravel", "immunohistochemistry", "microaneurysms", "moon", "page", "rocket", "text",
)  # fmt: skip
# Weak noise: in grey levels for real pictures, and otherwise as a fraction of the deviation.
GREY_LEVELS, FRACTIONS = (2, 5), (0.02, 0.05)

Named = Iterator[tuple[str, Array]]


def real_pictures(folder: Path) -> Named:
    """Yield photographs, micrographs and a brain."""
    for name in BUNDLED:
        yield name, getattr(data, name)()[:512, :512].astype(float)
    for kind, pattern in [
        ("grey", "*.png"),
        ("colour", "*.png"),
        ("microscopy", "*_clean.png"),
        ("camera_noise", "*_mean.png"),
    ]:
        for index, picture in enumerate(load(folder / kind, pattern)):
            yield f"{kind} {index}", picture
    yield "brain", clean_volume(folder)


def real_signals(folder: Path) -> Named:
    """Yield recordings and long tones."""
    yield from clean_signals(folder).items()
    for period in (2.5, 4, 7, 16):
        yield f"tone of period {period}", np.sin(2 * np.pi * np.arange(4000) / period)


def dense_signals(rng: np.random.Generator) -> Named:
    """Yield codes, short sines, chirps and combs."""
    for size, hold in [(64, 1), (300, 1), (2000, 1), (2000, 2), (2000, 3), (2000, 5)]:
        yield f"{size} bits held for {hold}", rng.integers(0, 2, size // hold).repeat(hold)
    yield "Manchester code", np.outer(rng.choice([-1, 1], 500), [1, -1]).ravel()
    yield "rare bits", rng.random(2000) < 0.15
    yield "bits on a drift", rng.integers(0, 2, 2000) + np.linspace(0, 2, 2000)
    yield "bits through a filter", signal.lfilter([0.7], [1, -0.3], rng.integers(0, 2, 2000))
    for levels, hold in [(3, 1), (4, 1), (4, 2), (8, 1)]:
        yield f"{levels} levels held for {hold}", rng.integers(0, levels, 1500).repeat(hold)
    yield "uneven levels", rng.choice([0, 1, 2.7, 3.3], 1500)
    for size, period in [(17, 3.3), (17, 5), (17, 8), (17, 17), (12, 6), (23, 4.4), (40, 3.1)]:
        phases = 2 * np.pi * (np.arange(size) / period + rng.random())
        yield f"sine of {size} samples and period {period}", np.sin(phases)
    for size, top in [(100, 0.4), (500, 0.5), (4000, 0.25), (4000, 0.5)]:
        yield f"chirp of {size} samples to {top}", signal.chirp(np.arange(size), 0, size, top)
    for count in (5, 20, 60):
        rates = np.linspace(0, 0.5, count + 2)[1:-1, None] * 0.987
        phases = 2 * np.pi * (rates * np.arange(4000) + rng.random((count, 1)))
        yield f"comb of {count} tones", np.sin(phases).sum(axis=0)
    for pitch in (3, 7):
        lines = np.where(np.arange(2000) % pitch, 0, rng.uniform(0.5, 1, 2000))
        yield f"comb of lines {pitch} apart", lines
    lines = rng.exponential(size=2000) * (rng.random(2000) < 0.15)
    yield "forest of lines", ndimage.gaussian_filter1d(lines, 0.7)


def dense_pictures(rng: np.random.Generator, side: int = 128) -> Named:
    """Yield halftones, stars, masks, print and gratings."""
    shape, (y, x) = (side, side), np.indices((side, side))
    tones = transform.resize(data.camera(), shape)
    yield "random dither", tones > rng.random(shape)
    yield "error diffusion", _error_diffusion(tones)
    bayer = np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]])
    yield "ordered dither", 16 * tones > bayer[y % 4, x % 4] + 0.5
    screen = 0.5 + (np.cos(0.9 * x + 0.5 * y) + np.cos(0.5 * x - 0.9 * y)) / 4
    yield "screened halftone", tones > screen
    yield "scanned halftone", ndimage.gaussian_filter(1.0 * (tones > screen), 0.6)
    for density, width in [(0.02, 0.8), (0.1, 0.7), (0.2, 1.2)]:
        stars = rng.lognormal(0, 1, shape) * (rng.random(shape) < density)
        yield f"stars at {density}", ndimage.gaussian_filter(stars, width)
    for density in (0.02, 0.1, 0.5):
        yield f"mask at {density}", rng.random(shape) < density
    yield "code of 2×2 cells", rng.integers(0, 2, shape)[y // 2, x // 2]
    yield "code of 4 levels", rng.integers(0, 4, shape)
    glyphs = np.pad(rng.random((26, 5, 3)) < 0.55, [(0, 0), (0, 1), (0, 1)])
    page = glyphs[rng.integers(0, 26, shape)[y // 6, x // 4], y % 6, x % 4]
    yield "small print", ~page
    yield "scanned small print", ndimage.gaussian_filter(1.0 - page, 0.5)
    yield "grating", np.sin(2.1 * x + 0.8 * y)
    yield "weave", np.sin(1.9 * x) * np.sin(2.3 * y) + np.sin(0.7 * x - 2.6 * y)
    yield "zone plate", np.cos(np.pi * (x**2 + y**2) / (2 * side))


def dense_volumes(rng: np.random.Generator, side: int = 32) -> Named:
    """Yield porous solids, masks and a lattice."""
    shape = (side,) * 3
    for width in (0.6, 1, 2):
        solid = ndimage.gaussian_filter(rng.normal(size=shape), width) > 0
        yield f"pores of {width}", solid
        yield f"scanned pores of {width}", ndimage.gaussian_filter(1.0 * solid, 0.5)
    yield "mask at 0.1", rng.random(shape) < 0.1
    yield "lattice", np.cos(1.7 * np.indices(shape)).sum(axis=0)


def _error_diffusion(tones: Array) -> Array:
    """Dither by Floyd and Steinberg's method."""
    work = np.pad(tones, 1)
    for i, j in np.ndindex(tones.shape):
        error = work[i + 1, j + 1] - (work[i + 1, j + 1] > 0.5)
        work[i + 1, j + 1] -= error
        work[i + 1, j + 2] += error * 7 / 16
        work[i + 2, j : j + 3] += error * np.array([3, 5, 1]) / 16
    return work[1:-1, 1:-1]


def cases(folder: Path, seed: int = 0) -> dict[str, dict[str, Pair]]:
    """Return the noisy and clean data of each case, by its group and its name."""
    rng = np.random.default_rng(seed)
    groups = {
        "Real pictures": real_pictures(folder),
        "Real signals": real_signals(folder),
        "Dense signals": dense_signals(rng),
        "Dense pictures": dense_pictures(rng),
        "Dense volumes": dense_volumes(rng),
    }
    found: dict[str, dict[str, Pair]] = {group: {} for group in groups}
    for group, members in groups.items():
        is_grey = group == "Real pictures"
        for name, values in members:
            clean = np.asarray(values, float)
            for level in GREY_LEVELS if is_grey else FRACTIONS:
                noisy = rng.normal(clean, level * (1 if is_grey else clean.std()))
                found[group][f"{name}, noise {level}"] = noisy, clean
    return found


def harm(folder: Path, *groups: str) -> None:
    """Print how many answers are worse than their input, in the named groups or in all."""
    heading(
        "Weak noise on", "Model", "Cases", "Worse by 0.5 dB", "By 2 dB", "Median gain", "Least",
        "Worst case",
    )  # fmt: skip
    chosen = {
        group: pairs for group, pairs in cases(folder).items() if group in (groups or [group])
    }
    for model in ("tv", "auto"):
        everything: dict[str, float] = {}
        for group, pairs in chosen.items():
            with warnings.catch_warnings(action="ignore"):
                gains = {k: gain(denoise(n, model=model), n, c) for k, (n, c) in pairs.items()}
            everything |= {f"{group}: {name}": value for name, value in gains.items()}
            _summary(group, model, gains)
        _summary("All", model, everything)


def _summary(group: str, model: str, gains: dict[str, float]) -> None:
    values = np.array([*gains.values()])
    row(
        group, model, len(values), sum(values < -0.5), sum(values < -2),
        f"{np.median(values):+.2f}", f"{values.min():+.2f}", [*gains][values.argmin()],
    )  # fmt: skip


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    harm(Path(sys.argv[1]), *sys.argv[2:])
