"""Clean volumes in [0, 1]: tissue, spots and fibres, and photographs that move."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage

from training.fields import log_uniform
from training.scenes import photograph
from tvdenoise.arrays import Array


def volume(
    rng: Generator, photographs: Sequence[Array], side: int, spacing: tuple[float, ...]
) -> Array:
    """Make a cube whose voxels have this spacing."""

    def field(slope: float, knee: float) -> Array:
        rates = np.meshgrid(*(fft.fftfreq(side, h) for h in spacing), indexing="ij", sparse=True)
        gains = (sum(rate**2 for rate in rates)[..., : side // 2 + 1] + knee**2) ** (-slope / 2)
        white = rng.standard_normal((side,) * 3, np.float32)
        values = fft.irfftn(fft.rfftn(white) * np.float32(gains / gains.max()), white.shape)
        return np.asarray((values - values.mean()) / values.std())

    def smooth() -> Array:
        return field(rng.uniform(3, 7), log_uniform(rng, 0.015, 0.09))

    kind = rng.choice(["tissue", "photograph", "spots", "fibres"], p=[0.4, 0.35, 0.1, 0.15])
    if kind == "tissue":
        levels = np.sort(rng.normal(0, 1, rng.integers(2, 8)))
        edges = (levels[:, None] + [0, log_uniform(rng, 0.02, 0.6)]).ravel()
        shades = np.roll(rng.random(len(levels)).repeat(2), 1)
        values = np.interp(smooth(), np.maximum.accumulate(edges), shades)
        values *= 1 + log_uniform(rng, 0.01, 0.2) * field(rng.uniform(1.3, 2.5), 0.03)
    elif kind == "photograph":
        picture = photograph(rng, photographs, 2 * side)[..., 1]
        turn = np.linalg.qr(rng.normal(size=(3, 3)))[0] if rng.random() < 0.7 else np.eye(3)
        places = np.tensordot(rng.permutation(turn)[:2] * spacing, np.indices((side,) * 3), 1)
        places += log_uniform(rng, 0.3, 5) * np.stack([field(5, 0.02), field(5, 0.02)])
        values = ndimage.map_coordinates(picture, places, order=1, mode="mirror")
        values *= 1 + log_uniform(rng, 0.01, 0.2) * field(rng.uniform(1.5, 3), 0.03)
    elif kind == "spots":
        values = np.zeros((side,) * 3)
        count = 1 + int(side**3 * log_uniform(rng, 1e-4, 0.01))
        values[tuple(rng.integers(side, size=(3, count)))] = rng.lognormal(0, 0.5, count)
        values = ndimage.gaussian_filter(values, log_uniform(rng, 0.6, 2.5) / np.array(spacing))
    else:
        distances = smooth() ** 2 + rng.integers(2) * smooth() ** 2
        values = np.exp(-distances / log_uniform(rng, 0.01, 0.2)) * np.exp(0.4 * smooth())
    values = ndimage.gaussian_filter(np.float32(values), rng.uniform(0.25, 0.9))
    return np.asarray(np.maximum(values, 0) / (values.max() + 1e-9))
